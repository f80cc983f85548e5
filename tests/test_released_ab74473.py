"""What programs and files written for commit ab74473 rely on, beyond `test_released.py`.

It passes on that commit. Add to it for a later release, but change nothing that is here.
"""

import dataclasses
import inspect
import json
import select
import shutil
import socket
from pathlib import Path
from urllib.parse import unquote, urlencode

import pytest
import rdflib

import rps
from tests import servers
from tests.support import rps_command

P = "PREFIX : <http://example.org/> "
EX = rdflib.Namespace("http://example.org/")
ACTORS = P + "SELECT ?who { ?who :actsIn ?film } ORDER BY ?who"
STORE = Path(__file__).parent / "released" / "store-ab74473.tar.xz"
SNAPSHOT_PORT = 28473  # where the endpoint listened when that store was written
FILES = {
    "rps.toml": """
        mappings = ["mappings.rq", "aligned.sssom.tsv"]
        ontologies = ["schema.ttl"]
        transforms = ["all.rq"]
        keep_blanks = false
        classify = true
        [contexts]
        "urn:context" = "context.json"
        [predicates]
        "skos:closeMatch" = "equivalent"
        [peers.films]
        files = ["films.trig", "more.jsonld"]
        [peers.staff]
        tables = ["staff.csv"]
        transforms = ["staff.rq"]
    """,
    "films.trig": P + ":old { :Alien :actor :Ripley ; :year 1979 } :new { :Heat :cast :Neil }",
    "more.jsonld": json.dumps(
        {"@context": "urn:context", "@id": str(EX.Alien), "title": "Alien"},
    ),
    "context.json": json.dumps({"@context": {"title": str(EX.title)}}),
    "staff.csv": "name,age\nAda,36\n",
    "staff.rq": P + "CONSTRUCT { :staff :name ?name } WHERE { ?row <urn:rps:column:name> ?name }",
    "all.rq": P + "CONSTRUCT { ?film a :Film } WHERE { ?film :year ?year }",
    "mappings.rq": P + "\nCONSTRUCT { ?who :actsIn ?film ; :plays [] } WHERE { ?film :actor ?who }",
    "aligned.sssom.tsv": (
        "#curie_map:\n#  ex: http://example.org/\n"
        "subject_id\tpredicate_id\tobject_id\tsubject_type\tobject_type\n"
        "ex:cast\tskos:closeMatch\tex:actor\towl object property\towl object property\n"
    ),
    "schema.ttl": P
    + """PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>
        :Film rdfs:subClassOf :Work . :Work rdfs:subClassOf :Thing .""",
}
SHARED_FLAGS = """--table --transform --context --fetch-contexts --predicate --store --keep-blanks
    --classify"""
FLAGS = {
    "materialize": "--derived-only --graph-per-peer",
    "rewrite": "--dialect standard virtuoso",
    **dict.fromkeys(["query", "check", "explain", "align", "serve", "tgds"], ""),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def system():
    with rps.System.load() as system:
        yield system


def test_classes_keep_their_fields_in_order():
    fields = {
        rps.Peer: """name files skolemize base endpoint graph timeout username_env password_env
            token_env void tables transforms void_complete digest headers_env user_agent services
            wrapper snapshot""",
        rps.Options: """skip_invalid min_confidence allow_partial strict only_peers refresh engine
            master memory_limit threads spill max_size max_time max_depth keep_blanks classify
            store contexts predicates fetch_contexts""",
    }
    for kind, names in fields.items():
        own = [field.name for field in dataclasses.fields(kind)]
        assert own[: len(names.split())] == names.split()


def test_methods_keep_their_arguments():
    asking = "canonical no_blanks strict default_graphs named_graphs initBindings initNs"
    # Those that may be given by position, and then the others.
    arguments = {
        "__init__": ("peers", "mappings ontologies rules examples transforms options"),
        "query": ("query strategy", asking),
        "stream": ("query strategy", asking),
        "rewrite": ("query to", "prune dialect"),
        "materialize": ("output", "canonical parts derived_only graph_per_peer"),
    }
    for name, (positional, keywords) in arguments.items():
        own = list(inspect.signature(getattr(rps.System, name)).parameters)[1:]
        assert own[: len(positional.split())] == positional.split()
        assert set(keywords.split()) <= set(own)


def test_the_keys_of_files_and_tables(system):
    def values(pattern):
        return {str(row.x) for row in system.query(f"{P} SELECT ?x {{ {pattern} }}")}

    assert values(":staff :name ?x") == {"Ada"}
    assert values(":Alien :title ?x") == {"Alien"}
    assert values("?x a :Work") == {str(EX.Alien)}
    assert values(":Heat :actor ?x") == {str(EX.Neil)}
    assert str(EX.Thing) in values(f":Film <{rdflib.RDFS.subClassOf}> ?x")
    assert [file.name for file in system.transforms] == ["all.rq"]


def test_the_keys_of_an_endpoint():
    Path("void.ttl").write_text("")
    with servers.proxy("", lambda request: request.reply(500)) as (url, seen):
        Path("rps.toml").write_text(f"""
            store = "kept"
            keep_blanks = true
            [peers.one]
            endpoint = "{url}"
            username_env = "NAME"
            password_env = "PASSWORD"
            digest = true
            headers_env = {{ X-Key = "KEY" }}
            user_agent = "films/1"
            void = "void.ttl"
            void_complete = true
            services = ["urn:labels"]
            snapshot = true
        """)
        system = rps.System.load()
    (one,) = system.peers
    assert (one.digest, one.void_complete, one.snapshot, seen) == (True, True, True, [])
    assert (dict(one.headers_env), one.user_agent) == ({"X-Key": "KEY"}, "films/1")
    assert list(one.services) == ["urn:labels"]
    assert (Path(system.options.store).name, system.options.keep_blanks) == ("kept", True)


def test_the_arguments_of_a_query(system):
    def first_column(query, **arguments):
        return [row[0] for row in system.query(query, **arguments)]

    assert first_column(ACTORS) == [EX.Neil, EX.Ripley]
    assert first_column(ACTORS, default_graphs=[str(EX.old)]) == [EX.Ripley]
    assert first_column(ACTORS, initBindings={"film": EX.Heat}) == [EX.Neil]
    assert first_column("SELECT ?x { e:Heat e:actor ?x }", initNs={"e": EX}) == [EX.Neil]
    graphs = "SELECT DISTINCT ?g { GRAPH ?g { ?s ?p ?o } }"
    assert first_column(graphs, named_graphs=[str(EX.new)]) == [EX.new]


def test_notes_and_frames(system):
    hidden = system.query(P + "SELECT ?part { :Ripley :plays ?part }")
    assert (len(hidden), hidden.complete) == (0, True)
    assert any("--keep-blanks" in note for note in hidden.notes)
    years = system.query(P + "SELECT ?year { ?film :year ?year }")
    assert years.to_arrow().to_pydict() == {"year": [1979]}
    assert years.to_pandas()["year"].tolist() == years.to_polars()["year"].to_list() == [1979]
    assert "1979" in years._repr_html_()


def test_streams(system):
    with system.stream(query=ACTORS, strategy="chase", strict=True) as stream:
        assert (stream.type, list(stream.variables)) == ("SELECT", ["?who"])
        assert (stream.complete, stream.warnings, stream.prefixes[""]) == (True, [], str(EX))
        found = [tuple(row) for batch in stream.batches() for row in batch]
        assert found == [(f"<{EX.Neil}>",), (f"<{EX.Ripley}>",)]
        assert isinstance(stream.notes, list) and isinstance(stream.plan, str)
    with system.stream(ACTORS) as stream:
        assert "".join(stream.write(format="csv")).split() == ["who", str(EX.Neil), str(EX.Ripley)]
    with system.stream(ACTORS) as stream:
        cells = [row for batch in stream.cells(plain=True) for row in batch]
        assert cells == [["ex:Neil"], ["ex:Ripley"]]


def test_the_other_methods(system):
    system.read_files()
    assert system.integrate() == []
    assert (EX.Ripley, EX.actsIn, EX.Alien) in system.graph()
    assert {"prefixes", "examples", "peers", "mappings"} <= system.overview().keys()
    summary = system.materialize("derived.nt", derived_only=True)
    derived = rdflib.Graph().parse("derived.nt")
    assert (EX.Ripley, EX.actsIn, EX.Alien) in derived and (None, EX.year, None) not in derived
    assert summary.complete and all(isinstance(note, str) for note in summary.notes)
    system.materialize("peers.nq", graph_per_peer=True)
    assert "films> ." in Path("peers.nq").read_text()
    with rps.System(["films.trig"], mappings=["mappings.rq"]) as plain:
        rewriting = plain.rewrite(ACTORS, dialect="virtuoso")
    assert ":actor" in rewriting.text and (rewriting.target, list(rewriting.notes)) == (
        "sparql",
        [],
    )


@pytest.mark.parametrize("name", FLAGS)
def test_flags(name):
    offered = rps_command(name, "--help").stdout.translate(str.maketrans("[]|,", "    ")).split()
    assert {*SHARED_FLAGS.split(), *FLAGS[name].split()} <= set(offered)


def test_the_new_commands():
    assert rps_command("init", "films.trig", "mappings.rq", "-o", "new.toml").returncode == 0
    done = rps_command("query", "--system", "new.toml", "--format", "csv", ACTORS)
    assert done.stdout.split() == ["who", str(EX.Ripley)]
    assert "_RPS_COMPLETE" in rps_command("completion", "bash").stdout


def test_routes():
    def ask(query, headers=(), **fields):
        form = urlencode({"query": query, **fields}).encode()
        return servers.fetch(f"{url}/sparql", form, {"Accept": "text/csv", **dict(headers)})

    with servers.serving("--workers", "1") as (url, _):
        assert ask(ACTORS, **{"default-graph-uri": EX.new})[2].split() == ["who", str(EX.Neil)]
        graphs = "SELECT DISTINCT ?g { GRAPH ?g { ?s ?p ?o } }"
        assert ask(graphs, **{"named-graph-uri": EX.old})[2].split() == ["g", str(EX.old)]
        _, headers, _ = ask(P + "SELECT * { :Ripley :plays ?part }", {"X-RPS-Plan": "1"})
        assert "--keep-blanks" in unquote(headers["X-RPS-Notes"]) and headers["X-RPS-Plan"]


def test_a_store_of_that_release_opens_with_its_snapshot(tmp_path):
    """The archive is a system's folder after one `rps query`; its endpoint is gone.

    Only one thing in it was edited: the snapshot's path in state.json was made relative.
    """
    shutil.unpack_archive(STORE, tmp_path / "old")
    place = P + "SELECT ?title ?town { :Brazil :title ?title ; :shotAt [ :town ?town ] }"
    with socket.create_server(("127.0.0.1", SNAPSHOT_PORT)) as silent:
        for _ in range(2):  # the second time, the store is as this release has left it
            with rps.System.load("old/rps.toml", rps.Options(max_time=5)) as system:
                actors = system.query(ACTORS)
                assert [row.who for row in actors] == [EX.Ripley, EX.Sam]
                assert list(system.query(place)) == [(rdflib.Literal("Brazil", "en"), EX.London)]
                assert len(system.query("SELECT * { ?s ?p ?o }")) == 7
            assert actors.complete
            assert any("snapshot of 2026-12-25" in note for note in actors.notes)
        callers, _, _ = select.select([silent], [], [], 0)
        assert not callers
