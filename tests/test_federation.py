"""Endpoint peers give the answers of the same data in files."""

import gzip
import re
import zlib
from contextlib import ExitStack, suppress
from dataclasses import replace

import pytest
from hypothesis import given, note

import rps
from benchmarks.graphs import equivalent
from casestudy import endpoints
from tests import generators, servers, w3c
from tests.support import (
    CASES,
    bare_values,
    expected_rows,
    lubm_answers,
    named,
    on_oxigraph,
    plain_store,
    rows,
    scratch,
    shown_on_failure,
    third_party,
    write,
)

NO_SERVICE_FORM = {
    "federated-path-crosses-peers": "no SERVICE form",
    # Here and in the next, two peers hold links, which may chain.
    "mapping-films": "sameAs.*no SERVICE form",
    "sameas-predicate-and-class": "sameAs.*no SERVICE form",
}


def spread(system, hosts):
    """The same system with its peers on the servers, in turn."""
    peers = [
        hosts[i % len(hosts)].peer(peer.name, peer.files) for i, peer in enumerate(system.peers)
    ]
    return rps.System(
        peers, mappings=system.mappings, ontologies=system.ontologies, rules=system.rules
    )


def by_service(system, query):
    """The rewriting, run by another engine: an empty Oxigraph, or the only endpoint."""
    text = str(system.rewrite(query))
    if "SERVICE" in text or "FROM" not in text:
        return on_oxigraph(
            plain_store([file for peer in system.peers for file in peer.files]), text
        )
    lines = servers.ask(system.peers[0].endpoint, text)[2].splitlines()
    return [()] if lines == ["true"] else [tuple(line.split("\t")) for line in lines[1:]]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_cases(case, oxigraphs, virtuoso):
    for hosts in ([virtuoso, *oxigraphs], oxigraphs):
        system = spread(rps.System.load(case / "rps.toml"), hosts)
        for strategy in ("auto", "chase"):
            assert sorted(
                rows(system.query(case / "query.rq", strategy, no_blanks=True))
            ) == expected_rows(case)
    if case.name in NO_SERVICE_FORM:
        with pytest.raises(rps.NotRewritable, match=NO_SERVICE_FORM[case.name]):
            system.rewrite(case / "query.rq")
    else:
        assert named(by_service(system, case / "query.rq")) == expected_rows(case)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mappings", "elhi", "mixed"])
@given(generators.randoms)
def test_random_systems(kind, oxigraphs, virtuoso, rng):
    count = rng.choice([2, 3])
    world = {
        "mappings": lambda: generators.mapping_world(rng, count),
        "elhi": lambda: generators.ontology_world(rng, "elhi", count),
        "mixed": lambda: generators.mixed_world(rng, count),
    }[kind]()
    hosts = rng.choice([[*oxigraphs, None], [*oxigraphs, oxigraphs[0]], [virtuoso, *oxigraphs]])
    note(f"{world}{hosts}")
    with scratch() as folder:
        files = [peer.files for peer in world.system(folder).peers]
        peers = [
            h.peer(f"p{i}", f) if h else rps.Peer("local", f)
            for i, (h, f) in enumerate(zip(hosts, files, strict=False))
        ]
        with world.system(folder, peers, max_time=3) as system:
            result = system.query(world.sparql(), rng.choice(["auto", "auto", "chase"]))
            with shown_on_failure(result.plan):
                world.check(rows(result))
            with suppress(rps.NotRewritable):
                if (
                    virtuoso not in hosts
                    and len(text := str(system.rewrite(world.sparql()))) < 20_000
                ):
                    note(text)
                    world.check(by_service(system, world.sparql()))


@pytest.mark.slow
@pytest.mark.xdist_group("jena")
@given(generators.randoms)
def test_random_systems_on_jena(jena, qlever, rng):
    note(world := generators.mixed_world(rng, 2))
    with scratch() as folder:
        pairs = zip((jena, qlever), world.system(folder).peers, strict=False)
        peers = [host.peer(peer.name, peer.files) for host, peer in pairs]
        with world.system(folder, peers, max_time=3) as system:
            result = system.query(world.sparql(), rng.choice(["auto", "auto", "chase"]))
            with shown_on_failure(result.plan):
                world.check(rows(result))


def test_case_study(study, oxigraphs, virtuoso, tmp_path):
    local = rps.System.load(study / "rps.toml")
    remote = spread(local, [virtuoso, *oxigraphs])
    for query in local.examples:
        assert rows(remote.query(query)) == rows(local.query(query))
    local.materialize(tmp_path / "local.nt")
    remote.materialize(tmp_path / "remote.nt")
    assert equivalent(tmp_path / "local.nt", tmp_path / "remote.nt")
    query = study / "learners-linkedin.rq"
    assert sorted(by_service(spread(local, oxigraphs), query)) == rows(local.query(query))


@pytest.mark.slow
def test_lubm_over_oxigraph_and_virtuoso(oxigraphs, tmp_path):
    folder = third_party("lubm")
    lines = gzip.decompress((folder / "lubm-1-0.nt.gz").read_bytes()).splitlines(keepends=True)
    one, other = (
        b"".join(line for line in lines if zlib.crc32(line) % 2 == half) for half in (0, 1)
    )
    files = write(tmp_path, one_nt=one, other_nt=other)
    with servers.virtuoso(cap=2000) as capped:
        system = spread(
            rps.System(files, ontologies=[folder / "univ-bench.owl"]), [oxigraphs[0], capped]
        )
        for number in range(1, 15):
            assert bare_values(
                rows(system.query(folder / f"queries/q{number}.rq"))
            ) == lubm_answers(number), number


@pytest.mark.parametrize("entry", w3c.entries("sparql11/service"))
def test_w3c_service(entry, oxigraphs, tmp_path):
    """The example endpoints become local ones, and the one meant to fail a closed port of ours."""
    third_party("w3c")
    with ExitStack() as stack:
        urls = {
            name: stack.enter_context(endpoints.oxigraph(files))[0]
            for name, files in entry.services.items()
        }
        dead = stack.enter_context(servers.proxy("", lambda request: request.reply(404)))[0]

        def local(file):
            text = re.sub(
                r"http://[\w.]*(?:example\d*\.org|endpoint\.org)/sparql",
                lambda m: urls.get(m[0], dead),
                file.read_text(),
            )
            (tmp_path / file.name).write_text(text)
            return tmp_path / file.name

        result = rps.System(map(local, entry.data)).query(local(entry.query))
        assert w3c.agrees(result, local(entry.result))


def traffic(result):
    return [
        tuple(int(n.replace(",", "")) for n in found)
        for found in re.findall(r"(\d+) requests, ([\d,]+) rows", result.plan)
    ]


def test_a_selective_query_fetches_as_much_from_ten_times_the_data(oxigraphs, tmp_path):
    mappings = write(tmp_path, m_rq="CONSTRUCT { ?x <a:r> ?z } WHERE { ?x <a:p> ?y . ?y <a:q> ?z }")
    moved = []
    for size in (300, 3000):
        texts = {
            f"{p}_nt": "".join(f"<a:{i}> <a:{p}> <a:{i + 1}> .\n" for i in range(size))
            for p in "pq"
        }
        system = spread(rps.System(write(tmp_path, **texts), mappings=[mappings]), oxigraphs)
        result = system.query("SELECT ?z { <a:7> <a:r> ?z }")
        assert rows(result) == [("<a:9>",)]
        moved.append(traffic(result))
    assert moved[0] == moved[1]
    assert max(count for _, count in moved[1]) < 5


@pytest.mark.parametrize(
    ("more", "step"), [("", "answered whole by"), (". ?s <a:q> ?y", "joined at")]
)
def test_groups_and_filters_are_pushed(more, step, oxigraphs, tmp_path):
    files = write(
        tmp_path,
        d_ttl="".join(f"<a:{i}> <a:p> <a:x{i}> . <a:x{i}> <a:n> {i} .\n" for i in range(500)),
        e_ttl="".join(f"<a:{i}> <a:q> <a:y> .\n" for i in range(500)),
    )
    result = spread(rps.System(files), oxigraphs).query(
        f"SELECT ?s {{ ?s <a:p> ?x . ?x <a:n> ?n {more} FILTER (?n < 2) }}"
    )
    assert sorted(rows(result)) == [("<a:0>",), ("<a:1>",)]
    assert f"{step} peer d" in result.plan
    assert traffic(result)[0][1] < 5


def test_a_long_path_on_either_server(oxigraphs, virtuoso, tmp_path):
    chain = write(tmp_path, d_nt="".join(f"<a:{i}> <a:p> <a:{i + 1}> .\n" for i in range(150)))
    for host in (oxigraphs[0], virtuoso):
        system = spread(rps.System([chain]), [host])
        assert len(system.query("SELECT ?y { <a:0> <a:p>+ ?y }")) == 150
        assert len(system.query("SELECT * { ?x <a:p>+ ?y }")) == 150 * 151 // 2


def test_what_a_peer_lacked_is_asked_again_unless_its_void_is_complete(oxigraphs, tmp_path):
    before, after, void = write(
        tmp_path,
        d_nt="<a:x> <a:p> <a:y> .\n",
        more_nt="<a:x> <a:q> <a:y> .\n",
        void_ttl="[] <http://rdfs.org/ns/void#property> <a:p> .",
    )
    peer, query = oxigraphs[0].peer("p", [before]), "ASK { ?x <a:q> ?y }"
    whole = rps.System([replace(peer, void=void, void_complete=True)])
    systems = [rps.System([peer]), rps.System([replace(peer, void=void)])]
    assert not any(system.query(query) for system in systems)
    oxigraphs[0].peer("p", [after], peer.graph)
    assert all(system.query(query) for system in (*systems, rps.System([peer])))
    assert traffic(result := whole.query(query)) == [(0, 0)]
    assert not result


@pytest.mark.parametrize("text", ['"} UNION { ?s ?p ?o } #', r"\u0022 } #", "\\", "é\n😀"])
def test_text_from_one_peer_stays_text_at_another(text, oxigraphs, virtuoso, tmp_path):
    quoted = text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    local, remote = write(
        tmp_path,
        a_nt=f'<a:x> <a:p> "{quoted}" .\n',
        b_nt=f'<a:y> <a:q> "{quoted}" .\n<a:z> <a:q> "" .\n',
    )
    for host in (oxigraphs[0], virtuoso):
        system = rps.System([local, host.peer("b", [remote])])
        assert rows(system.query("SELECT ?y { <a:x> <a:p> ?t . ?y <a:q> ?t }")) == [("<a:y>",)]


@pytest.mark.parametrize("strategy", ["auto", "chase"])
def test_a_derived_link_between_predicates(strategy, oxigraphs, tmp_path):
    data, mappings = write(
        tmp_path,
        d_ttl="<a:x> <a:old> <a:y> . <a:old> <a:renamed> <a:new> .",
        m_rq=(
            "CONSTRUCT { ?a <http://www.w3.org/2002/07/owl#sameAs> ?b } WHERE { ?a <a:renamed> ?b }"
        ),
    )
    assert spread(rps.System([data], mappings=[mappings]), oxigraphs).query(
        "ASK { ?s <a:new> ?o }", strategy
    )
