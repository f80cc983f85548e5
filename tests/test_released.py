"""What programs and files written for commit 2a7985c rely on.

It passes on that commit. Add to it for a later release, but change nothing that is here.
"""

import dataclasses
import json
import subprocess
import sys
import urllib.request
from pathlib import Path
from urllib.parse import urlencode

import pytest
import rdflib

import rps
from casestudy import endpoints

P = "PREFIX : <http://example.org/> "
WHO = P + "SELECT DISTINCT ?who { ?who :actsIn ?film ; a :Person } ORDER BY ?who"
EX = rdflib.Namespace("http://example.org/")
FILES = {
    "rps.toml": """
        mappings = ["mappings.rq", "aligned.sssom.tsv"]
        ontologies = "schema.ttl"
        rules = ["extra.dlgp"]
        examples = ["who.rq"]
        min_confidence = 0.5
        [peers.films]
        files = ["films.ttl", "more/*.nt"]
        skolemize = false
        base = "http://example.org/"
    """,
    "films.ttl": P + ":Alien :actor <Ripley> .",
    "more/cast.nt": f"<{EX.Alien}> <{EX.cast}> <{EX.Dallas}> .\n",
    "mappings.rq": P + "\nCONSTRUCT { ?who :actsIn ?film ; :plays [] } WHERE { ?film :actor ?who }",
    "aligned.sssom.tsv": (
        "#curie_map:\n#  ex: http://example.org/\n"
        "subject_id\tpredicate_id\tobject_id\tconfidence\n"
        "ex:cast\trdfs:subPropertyOf\tex:actor\t0.9\n"
    ),
    "schema.ttl": P + ":actsIn <http://www.w3.org/2000/01/rdf-schema#domain> :Actor .",
    "extra.dlgp": "@prefix : <http://example.org/>\n:Person(X) :- :Actor(X).\n",
    "who.rq": WHO,
}
SHARED_FLAGS = """-s --system --data --endpoint --mappings --ontology --rules --strict
    --skip-invalid --allow-partial --refresh --min-confidence --max-depth --max-size --max-time
    --engine --master --memory-limit --threads --spill"""
FLAGS = {
    "materialize": "-o --output --canonical --parts",
    "query": """--strategy auto chase rewrite --format table csv tsv json xml turtle nt
        --canonical --no-blanks --explain""",
    "rewrite": "--to sparql c2rpq nfa ucq ndl datalog sql --no-prune",
    "check": "--json --all",
    "explain": "--bind --format text json dot",
    "align": "-o --output --threshold",
    "serve": "--port --host --materialize --cors --timeout --workers --queue --worker-memory",
    "tgds": "",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "more").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)


def command(*arguments):
    return subprocess.run([sys.executable, "-m", "rps", *arguments], capture_output=True, text=True)


def test_classes_keep_their_fields_in_order():
    fields = {
        rps.Peer: """name files skolemize base endpoint graph timeout username_env password_env
            token_env void""",
        rps.Options: """skip_invalid min_confidence allow_partial strict only_peers refresh engine
            master memory_limit threads spill max_size max_time max_depth""",
    }
    for kind, names in fields.items():
        own = [field.name for field in dataclasses.fields(kind)]
        assert own[: len(names.split())] == names.split()
    errors = rps.RpsError, rps.PeerError, rps.InputError, rps.NotRewritable
    assert [error.exit_status for error in errors] == [1, 1, 2, 3]
    assert all(issubclass(error, rps.RpsError) for error in errors)


def test_results():
    with rps.System.load(path="rps.toml", options=rps.Options(strict=True)) as system:
        result = system.query(
            query=Path("who.rq"), strategy="chase", canonical=True, no_blanks=True, strict=True
        )
        graph = system.query(P + "CONSTRUCT WHERE { ?who a :Person }").graph
        assert system.query(P + "ASK { :Ripley :plays [] }", "rewrite").askAnswer is True
    assert isinstance(result, rps.Result) and isinstance(result, rdflib.query.Result)
    assert [(row.who, row["who"], row[0]) for row in result] == [(EX.Dallas,) * 3, (EX.Ripley,) * 3]
    assert [row.asdict() for row in result] == [{"who": EX.Dallas}, {"who": EX.Ripley}]
    assert result.bindings == [{rdflib.Variable("who"): who} for who in (EX.Dallas, EX.Ripley)]
    assert (result.complete, result.warnings, len(result), len(graph)) == (True, [], 2, 2)
    assert (result.cells(), isinstance(result.plan, str)) == ([[":Dallas"], [":Ripley"]], True)
    assert result.write(format="csv").split() == ["who", str(EX.Dallas), str(EX.Ripley)]
    assert b"Ripley" in result.serialize(format="json")


def test_the_other_methods():
    towns = rdflib.Graph().parse(data=P + ":Paris a :Town .")
    peers = {"films": rps.Peer("other", ["films.ttl"], base=str(EX)), "towns": towns}
    system = rps.System(peers, mappings=["mappings.rq"], ontologies=[], rules=[], examples=[])
    system.on_progress(report=(heard := []).append)
    summary = system.materialize(output="out.nt", canonical=False, parts=False)
    assert (summary.read, summary.derived, summary.written, summary.not_rdf) == (2, 2, 4, 0)
    assert summary.complete and not summary.warnings and heard
    rewriting = system.rewrite(query=P + "ASK { ?who :actsIn [] }", to="sparql", prune=False)
    assert ":actor" in str(rewriting) and rewriting.complete and not rewriting.warnings
    proof = system.explain(what=P + "SELECT * { ?who :actsIn ?film }", row={"who": EX.Ripley})
    assert "mappings.rq:2" in str(proof) and json.loads(proof.write("json"))
    assert system.check().ok and "peers" in json.loads(system.check().json())
    assert system.align(threshold=0.5).rows == []
    assert ":actsIn" in system.tgds() and system.prefixes[""] == str(EX)
    assert [peer.name for peer in system.peers] == ["films", "towns"]
    system.close()


@pytest.mark.parametrize("name", FLAGS)
def test_flags(name):
    offered = command(name, "--help").stdout.translate(str.maketrans("[]|,", "    ")).split()
    assert {*SHARED_FLAGS.split(), *FLAGS[name].split()} <= set(offered)


def test_exit_statuses():
    done = command("query", "who.rq", "--format", "tsv")
    assert (done.returncode, done.stdout) == (0, f"?who\n<{EX.Dallas}>\n<{EX.Ripley}>\n")
    assert command("query", "ASK {").returncode == 2
    assert command("rewrite", "--to", "ucq", P + "SELECT * { ?x :actor+ ?y }").returncode == 3


def test_the_keys_of_an_endpoint():
    Path("void.ttl").write_text("")
    Path("rps.toml").write_text("""
        [peers.one]
        endpoint = "http://127.0.0.1/sparql"
        graph = ["urn:one"]
        timeout = 5
        username_env = "NAME"
        password_env = "PASSWORD"
        [peers.other]
        endpoint = "http://127.0.0.1/sparql"
        token_env = "TOKEN"
        void = "void.ttl"
    """)
    one, other = rps.System.load().peers
    assert (one.graphs, one.timeout, other.token_env) == (("urn:one",), 5, "TOKEN")


def test_routes():
    def ask(path, body=None, media="application/x-www-form-urlencoded"):
        headers = {"Content-Type": media, "Accept": "text/csv, */*;q=0.1"}
        request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", body, headers)
        with urllib.request.urlopen(request, timeout=60) as reply:
            return reply.read().decode()

    port, form = endpoints.free_port(), urlencode({"query": WHO})
    serve = [sys.executable, "-m", "rps", "serve", "--port", str(port), "--workers", "1"]
    with endpoints.listening(serve, port):
        replies = {
            ask(f"/sparql?{form}"),
            ask("/sparql", form.encode()),
            ask("/sparql", WHO.encode(), "application/sparql-query"),
        }
        assert replies == {f"who\r\n{EX.Dallas}\r\n{EX.Ripley}\r\n"}
        assert "sd:Service" in ask("/sparql") and "<html" in ask("/")
        assert json.loads(ask("/health")) == {"status": "ok"}
        assert json.loads(ask("/api/system"))["examples"][0]["name"] == "who"
        assert ":actor" in ask("/api/rewrite", form.encode())
        asked = json.dumps({"query": WHO, "row": {"who": f"<{EX.Ripley}>"}})
        assert "mappings.rq:2" in ask("/api/explain", asked.encode(), "application/json")
