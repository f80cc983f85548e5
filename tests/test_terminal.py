"""What a person sees and types."""

import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import rps
from tests.support import rps_command, write

P = "PREFIX : <http://e.org/> PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> "


def test_values_are_shown_as_people_write_them(tmp_path):
    data = write(
        tmp_path,
        d_ttl="@prefix ex: <http://e.org/> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> .\n"
        'ex:a ex:v 28 ; ex:w "1979-05-25"^^xsd:date . ex:b ex:v 1.5 ; ex:w "東京"@ja .\n'
        'ex:c ex:v -100 ; ex:w "28", "a\\u001B[2J", "x"^^ex:unit .',
    )
    done = rps_command("query", "--data", data, "SELECT ?w ?v ?s { ?s ex:w ?w ; ex:v ?v }")
    assert done.stdout.splitlines()[2:] == [
        "1979-05-25      28  ex:a",
        '"28"          -100  ex:c',
        "a\\x1b[2J      -100  ex:c",
        '"x"^^ex:unit  -100  ex:c',
        "東京 @ja       1.5  ex:b",
    ]


def test_a_query_may_use_the_prefixes_of_the_files(tmp_path):
    files = write(
        tmp_path,
        a_ttl="# PREFIX x: <c:>\nPREFIX : <a:> :s :p :o .",
        b_ttl="PREFIX : <b:> :s :p :o .",
        c_rdf='<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:x="http://x/">'
        '<x:T r:about="a:s"/></r:RDF>',
        d_jsonld='{"@context": {"j": "http://j/"}, "@id": "a:s", "j:p": 1}',
    )
    system = rps.System(files)
    assert system.query("ASK { ?s rdf:type x:T ; j:p 1 }")
    assert "PREFIX j: <http://j/>" in str(system.rewrite("ASK { ?s j:p 1 }"))
    assert not system.query("PREFIX j: <other:> ASK { ?s j:p 1 }")
    with pytest.raises(rps.InputError, match="query:1: the prefix ':' is <a:> or <b:> in diff"):
        system.query("ASK { :s ?p ?o }")


@pytest.mark.parametrize(
    ("pattern", "note"),
    [
        ("?x a :Persn", "has the class :Persn; did you mean :Person?"),
        ("?x a :Person OPTIONAL { ?x :knows+/rdfs:lable ?n }", "did you mean rdfs:label?"),
        ("?x a :Person FILTER NOT EXISTS { ?x <http://other/knows> [] }", "did you mean :knows?"),
        ("?x :freind ?y", "did you mean :friend?"),
        ("?x :zzz ?y", "has the property :zzz"),
        ("?x a :Person OPTIONAL { ?x :zzz ?y }", None),
        ("?x a :Unused", None),
        ("?x :friend :nobody", "no triple that the query reads has :nobody"),
        ("?x :friend :a", None),
    ],
)
def test_a_name_that_nothing_has_gets_a_note(pattern, note, tmp_path):
    data, mapping = write(
        tmp_path,
        d_ttl=P + ':a a :Person ; :knows :b . :b rdfs:label "B" . :Unused a rdfs:Class .',
        m_rq=P + "CONSTRUCT { ?x :friend ?y } WHERE { ?x :knows ?y }",
    )
    notes = rps.System([data], mappings=[mapping]).query(f"SELECT * {{ {pattern} }}").notes
    assert [text.endswith(note) for text in notes] == [True] * bool(note)


def test_an_endpoint_is_asked_before_a_name_is_doubted(oxigraphs, tmp_path):
    far, near = write(tmp_path, far_ttl=P + ":a a :Persons .", near_ttl=P + ":b a :Person .")
    system = rps.System([oxigraphs[0].peer("far", [far]), near])
    assert system.query("ASK { :b a :Persons }").notes == []
    assert "did you mean :Person?" in system.query("ASK { :b a :Persn }").notes[0]


def test_progress_shows_on_a_terminal_alone(study):
    arguments = "query", "-s", study / "rps.toml", study / "learners-l4all.rq"
    ours, theirs = pty.openpty()
    command, shown = [sys.executable, "-m", "rps", *arguments], b""
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=theirs, env=environment
    ) as process:
        os.close(theirs)
        with suppress(OSError):
            while piece := os.read(ours, 1 << 16):
                shown += piece
        rows = process.stdout.read().decode()
    os.close(ours)
    piped = rps_command(*arguments)
    assert b"sorting" in shown and b"0:00:0" in shown
    assert rows == piped.stdout and "sorting" not in piped.stderr


def test_init_works_out_what_each_file_is(tmp_path):
    (folder := tmp_path / "my data").mkdir()
    write(
        folder,
        people_ttl=P + ":a :knows :b .",
        people_jsonld='{"@context": "https://e.org/c", "@id": "http://e.org/b", "knows": "C"}',
        context_json='{"@context": {"knows": "http://e.org/knows"}}',
        staff_csv="name;boss\nDi;E\n",
        staff_rq=P + "CONSTRUCT { :d :knows ?b } WHERE { ?r <urn:rps:column:boss> ?b }",
        more_ru=P + "INSERT DATA { :f :knows :g }",
        schema_owl=P + ":friend rdfs:subPropertyOf :met .",
        m_rq=P + "# select\nCONSTRUCT { ?x :friend ?y } WHERE { ?x :knows ?y }",
        m_tsv="subject_id\tpredicate_id\tobject_id\rhttp://e.org/met\tskos:broadMatch\thttp://e.org/saw\r",
        r_dlgp="<http://e.org/end>(X, Y) :- <http://e.org/saw>(X, Y).",
        ask_rq="SELECT (COUNT(*) AS ?n) { ?x :end ?y }",
        notes_md="# Not RDF\n\nat all",
    )
    done = rps_command("init", "my data", cwd=tmp_path)
    assert (done.returncode, "notes.md: left out" in done.stderr) == (0, True)
    system = rps.System.load(tmp_path / "rps.toml")
    assert [row.n.value for row in system.query(system.examples[0])] == [4]
    assert "it exists" in rps_command("init", "my data", cwd=tmp_path).stderr
    refused = rps_command("init", folder / "notes.md", "-o", tmp_path / "other.toml")
    assert (refused.returncode, (tmp_path / "other.toml").exists()) == (2, False)
    rps_command("init", "http://127.0.0.1:9/sparql", "-o", tmp_path / "other.toml")
    assert rps.System.load(tmp_path / "other.toml").peers[0].endpoint == "http://127.0.0.1:9/sparql"


def test_the_shell_completes():
    script = """eval "$(rps completion bash)"
        COMP_WORDS=(rps query --str) COMP_CWORD=2
        _rps_completion rps; echo "${COMPREPLY[@]}"
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", script], env=os.environ | {"PATH": path}, capture_output=True
    )
    assert done.stdout.split() == [b"--strategy", b"--strict"]
