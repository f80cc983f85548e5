"""Bad input and bad luck end in a clear message and the right exit status, and lose nothing."""

import os
import resource
import signal
import subprocess
import sys
import time

import pytest

import rps
from casestudy.generator import generate
from tests.support import rps_command, write

DATA = "<a:x> <a:p> <a:y> .\n"
RDF = '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
LAUGHS = "".join(f'<!ENTITY e{i} "{f"&e{i - 1};" * 10}">' for i in range(1, 9))
BAD_FILES = {
    "n-triples": ("peers", "a.nt", DATA + "<a:x> <a:p> .\n", "a.nt:2: not valid N-Triples"),
    "turtle prefix": ("peers", "a.ttl", DATA + "ex:x <a:p> <a:y> .\n", "a.ttl:2: .*prefix ex:"),
    "latin-1": (
        "peers",
        "a.ttl",
        b'\n<a:x> <a:p> "\xe9" .',
        "a.ttl:2: the text is not valid UTF-8",
    ),
    "cut gzip": (
        "peers",
        "a.nt.gz",
        b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\x03\xb3",
        "damaged or cut short",
    ),
    "cut xml": ("peers", "a.rdf", RDF + "\n<rdf:Description>", "a.rdf:2: not well-formed"),
    "html": ("peers", "a.ttl", "<!DOCTYPE html><html></html>", "an HTML page"),
    "remote context": (
        "peers",
        "a.jsonld",
        '{"@context": "http://127.0.0.1:9/c", "@id": "a:x"}',
        "never fetched",
    ),
    "external entity": (
        "peers",
        "a.rdf",
        f'<!DOCTYPE r [<!ENTITY e SYSTEM "e.txt">]>{RDF}&e;</rdf:RDF>',
        "external",
    ),
    "entity bomb": (
        "peers",
        "a.rdf",
        f'<!DOCTYPE r [<!ENTITY e0 "ha">{LAUGHS}]>{RDF}&e8;</rdf:RDF>',
        "expands to",
    ),
    "deep json": ("peers", "a.jsonld", '{"a:p":' * 5000 + "1" + "}" * 5000, "nests more than"),
    "ragged csv": ("peers", "r.csv", "a,b\nc\n", "r.csv:2: 1 values"),
    "unbound": (
        "mappings",
        "m.rq",
        "\nCONSTRUCT { ?x <a:q> ?n } WHERE { ?x <a:p> ?y }",
        r"m.rq:2: \?n is in the",
    ),
    "filter": (
        "mappings",
        "m.rq",
        "CONSTRUCT { ?x <a:q> 1 } WHERE { ?x ?p ?y\nFILTER (?y < RAND()) }",
        "m.rq:1: RAND.*--transform",
    ),
    "mapping prefix": (
        "mappings",
        "m.rq",
        "CONSTRUCT { ?x a ex:A } WHERE { ?x ?p ?y }",
        "m.rq:1: unknown prefix 'ex:'",
    ),
    "curie": (
        "mappings",
        "m.tsv",
        "subject_id\tpredicate_id\tobject_id\nA:1\tskos:exactMatch\tB:1",
        "m.tsv:2: the prefix",
    ),
    "dlgp": ("rules", "r.dlgp", "p(X) :- q(X).\np(X :- q(X).", "r.dlgp:2: "),
    "owl/xml": (
        "ontologies",
        "o.owl",
        '<Ontology xmlns="http://www.w3.org/2002/07/owl#"/>',
        "OWL/XML",
    ),
    "functional": ("ontologies", "o.owl", "Prefix(:=<a:>)\nOntology()", "functional syntax"),
    "manchester": ("ontologies", "o.owl", "Prefix: : <a:>\nClass: A", "Manchester"),
}
BAD_CONFIGS = {
    'mapings = ["a.nt"]': "rps.toml:1: unknown key 'mapings'; did you mean 'mappings'",
    '[peers.a]\nfiles = ["b.nt"]': r"rps.toml:2: .*b.nt: no such file",
    "[peers.a]\nfiles = 1": "rps.toml:2: 'files' takes a list",
    "[peers.a\n": "rps.toml:1: not valid TOML",
    '[peers.a]\nendpoint = "http://me:secret@127.0.0.1/"': "holds credentials; name them",
}
BAD_QUERIES = {
    "SELECT ?x {\n?x ex:p ?y }": "query:2: unknown prefix 'ex:'",
    "SELECT ?x { ?x ?p }": "query:1: expected",
    "SELECT ?x { ?x ?p ?o\nFILTER (nonsense(?o)) }": "query:2: ",
    "DELETE WHERE { ?s ?p ?o }": "read-only",
    "ASK " + "{" * 5000 + "}" * 5000: "nest more than",
}


@pytest.mark.parametrize("name", BAD_FILES)
def test_bad_file(name, tmp_path):
    role, file, content, message = BAD_FILES[name]
    (tmp_path / file).write_bytes(content if isinstance(content, bytes) else content.encode())
    output = write(tmp_path, out_nt=DATA)
    with pytest.raises(rps.InputError, match=message):
        rps.System(**{role: [tmp_path / file]}).materialize(output)
    assert output.read_text() == DATA


@pytest.mark.parametrize("text", BAD_CONFIGS)
def test_bad_config(text, tmp_path):
    with pytest.raises(rps.InputError, match=BAD_CONFIGS[text]):
        rps.System.load(write(tmp_path, rps_toml=text))


@pytest.mark.parametrize("text", BAD_QUERIES, ids=BAD_QUERIES.values())
def test_bad_query(text):
    with pytest.raises(rps.InputError, match=BAD_QUERIES[text]):
        rps.System().query(text)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["query", "ASK {}"], 2, "rps.toml: no such file"),
        (["query", "--data", "b.nt", "ASK {}"], 2, "b.nt: no such file"),
        (["query", "--data", "a.nt", "q.rq"], 2, "q.rq: no such file"),
        (["materialize", "--data", "a.nt", "-o", "a.nt"], 2, "one of the system's inputs"),
        (["materialize", "--data", "a.nt", "-o", "out.ntt"], 2, "did you mean '.nt'"),
        (
            ["rewrite", "--data", "a.nt", "--to", "ucq", "ASK { ?x <a:p>+ ?y }"],
            3,
            "use --to sparql",
        ),
    ],
)
def test_exit_status(arguments, status, message, tmp_path):
    write(tmp_path, a_nt=DATA)
    done = rps_command(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (status, "")
    assert message in done.stderr


@pytest.mark.parametrize("name", ["out.nt", "out.rdf"])
def test_full_disk(name, tmp_path):
    """A limit on the size of files makes the same writes fail."""

    def little_room():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    system, output = generate(tmp_path / "system"), tmp_path / name
    output.write_text(DATA)
    done = rps_command("materialize", "-s", system, "-o", output, preexec_fn=little_room)
    assert done.returncode == 1
    assert "cannot be written: File too large" in done.stderr
    assert output.read_text() == DATA
    assert sorted(os.listdir(tmp_path)) == [name, "system"]


def test_full_standard_output(tmp_path):
    with open("/dev/full", "w") as full:
        arguments = "query", "--data", write(tmp_path, a_nt=DATA), "ASK {}"
        done = rps_command(*arguments, capture_output=False, stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 1
    assert "No space left" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_interrupt(number, tmp_path):
    chain = "".join(f"<a:{i}> <a:p> <a:{i + 1}> .\n" for i in range(30_000))
    transitive = "CONSTRUCT { ?x <a:p> ?z } WHERE { ?x <a:p> ?y . ?y <a:p> ?z }"
    data, mappings, output = write(tmp_path, a_nt=chain, m_rq=transitive, out_nt=DATA)
    (spill := tmp_path / "spill").mkdir()
    arguments = [
        "--data",
        data,
        "--mappings",
        mappings,
        "-o",
        output,
        "--spill",
        spill,
        "--threads",
        "1",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "rps", "materialize", *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not os.listdir(spill):
            time.sleep(0.05)
        time.sleep(1)
        process.send_signal(number)
        assert (
            process.communicate(timeout=60)[1].strip() == "interrupted; no output file was changed"
        )
    assert process.returncode == 130
    assert output.read_text() == DATA
    assert not os.listdir(spill)
