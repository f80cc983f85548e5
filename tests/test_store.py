"""A store gives what the files give now, and survives what happens to its folder."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy
import pytest
import rdflib
from hypothesis import note

import rps
from rps.store import state
from tests import queries, reference, servers, typed_worlds
from tests.support import rows, scratch, write
from tests.test_operators import Oracle, Skip, ours, tally
from tests.test_random import WORLDS
from tests.worlds import anonymous

P = "PREFIX : <a:> PREFIX owl: <http://www.w3.org/2002/07/owl#> "
QUERY = P + "SELECT ?y { :a :q ?y }"
CONFIG = 'store = "kept"\nmappings = "m.rq"\n[peers.d]\nfiles = "d*.ttl"\n'


@pytest.fixture
def project(tmp_path):
    write(tmp_path, d_ttl=P + ":a :p :b .", m_rq=P + "CONSTRUCT { ?x :q ?y } WHERE { ?x :p ?y }")
    (tmp_path / "rps.toml").write_text(CONFIG)
    return tmp_path


def ask(project, text=QUERY, **options):
    """As a new process would. Returns the rows, and whether it read the peers."""
    with rps.System.load(project / "rps.toml", rps.Options(**options)) as system:
        system.on_progress((said := []).append)
        found = [" ".join(row) for row in rows(system.query(text))]
        return found, any(text.startswith("reading") for text in said)


def command(project, *arguments, before=""):
    code = f"{before}\nfrom rps.cli import main\nmain()"
    return [sys.executable, "-c", code, *arguments, "-s", project / "rps.toml"]


def states(project):
    return sorted(path.name for path in (project / "kept").glob("state-*"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mappings", "links"])
def test_random_queries_after_random_changes(kind):
    def check(rng, counts):
        world = typed_worlds.world(rng, kind)
        with scratch() as folder:
            for _ in range(2):
                note(world)
                world.system(folder, store=folder / "kept").read_files()
                with world.system(folder, store=folder / "kept") as system:
                    oracle = Oracle(world, folder)
                    for _ in range(2):
                        note((query := queries.Generator(rng, kind == "links").query()).ours())
                        with suppress(Skip):
                            expected = oracle.rows(query)
                            assert ours(system, query) == expected
                            counts["compared"] += 1
                world.peers = [rng.sample(own, len(own) * 3 // 4) for own in world.peers]

    tally(check)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["elhi", "mixed", "rl"])
def test_random_ontologies_through_a_store(kind):
    def check(rng, counts):
        note(world := WORLDS[kind](rng))
        with scratch() as folder:
            world.system(folder, store=folder / "kept").read_files()
            with world.system(folder, store=folder / "kept") as kept, world.system(folder) as plain:
                found, expected = (system.query(world.sparql()) for system in (kept, plain))
                assert anonymous(rows(found)) == anonymous(rows(expected))
                assert found.complete <= expected.complete
                certain = reference.answers(world.atoms, world.selected, world.graph(4))
                assert len(found) >= len(certain) or not found.complete
                sizes = [system.materialize(folder / "out.nt").written for system in (kept, plain)]
                assert sizes[0] == sizes[1]
                counts["compared"] += 1

    tally(check)


def test_it_notices_each_kind_of_change(project):
    assert ask(project) == (["<a:b>"], True)
    assert ask(project) == (["<a:b>"], False)
    (project / "d.ttl").touch()
    assert ask(project) == (["<a:b>"], False)
    times = (project / "d.ttl").stat()
    write(project, d_ttl=P + ":a :p :c .")
    os.utime(project / "d.ttl", ns=(times.st_atime_ns, times.st_mtime_ns))
    assert ask(project) == (["<a:c>"], True)
    write(project, d2_ttl=P + ":a :p [] ; :r :d .")
    assert ask(project) == (["<a:c>"], True)
    assert len(ask(project, keep_blanks=True)[0]) == 2
    write(project, m_rq=P + "CONSTRUCT { ?x :q ?y } WHERE { ?x :r ?y }")
    assert ask(project) == (["<a:d>"], True)
    (project / "d2.ttl").unlink()
    assert ask(project) == ([], True)
    assert len(states(project)) == 1


def test_every_task_gives_what_it_gives_without(study, tmp_path):
    def tasks(system):
        text = (study / "learners-l4all.rq").read_text()
        result, summary = system.query(text), system.materialize(tmp_path / "out.nt")
        row = dict(zip(result.vars, next(iter(result)), strict=True))
        proof, report = system.explain(text, row), system.check()
        again = rows(system.query(text, "rewrite")), rows(system.query(text))
        return rows(result), result.notes, summary, str(proof), report.json(), again

    options = rps.Options(store=tmp_path / "kept")
    rps.System.load(study / "rps.toml", options).read_files()
    with rps.System.load(study / "rps.toml", options) as kept:
        kept.on_progress((said := []).append)
        assert tasks(kept) == tasks(rps.System.load(study / "rps.toml"))
    assert "reading the peers" not in said


def test_graphs_tables_and_messages_are_kept(tmp_path):
    trig, lines, table, transform, mapping = write(
        tmp_path,
        d_trig=P + ":g { :a :p :b, [] } :h { :c :p :d }",
        e_nt="<a:e> <a:p> <a:f> .\nnot a triple\n",
        t_csv="name\nAnn\n",
        t_rq=P + "CONSTRUCT { :t :p ?n } WHERE { ?row <urn:rps:column:name> ?n }",
        m_rq=P + "CONSTRUCT { ?x :q ?y } WHERE { ?x :p ?y }",
    )
    peers = [trig, lines, rps.Peer("t", tables=table, transforms=transform)]
    found = []
    for store in (None, tmp_path / "kept", tmp_path / "kept"):
        options = rps.Options(skip_invalid=True, store=store)
        with rps.System(peers, mappings=[mapping], options=options) as system:
            forms = "* { ?x :q ?y }", "?g { GRAPH ?g { :c ?p ?o } }", "* FROM :h { ?x :q ?y }"
            results = [system.query(f"{P}SELECT {form}") for form in forms * 2]
            found.append([(rows(r), r.warnings, r.notes) for r in results])
    assert found[0] == found[1] == found[2]
    assert all(found[0][0])


def test_a_reader_goes_on_while_another_process_updates(project):
    write(project, d_ttl=P + "".join(f":a :p :b{i} ." for i in range(25_000)))
    with rps.System.load(project / "rps.toml") as system:
        with system.stream(QUERY) as stream:
            write(project, d_ttl=P + ":a :p :c .")
            subprocess.run(command(project, "query", QUERY), check=True, capture_output=True)
            assert sum(map(len, stream.batches())) == 25_000
        assert rows(system.query(QUERY)) == [("<a:c>",)]


def test_of_several_writers_one_builds(project):
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(ask, [project] * 4))
    assert sorted(found) == [(["<a:b>"], False)] * 3 + [(["<a:b>"], True)]


@pytest.mark.parametrize("victim", ["numpy.save", "os.fsync", "os.replace", "os.rename"])
def test_a_kill_leaves_the_old_state_or_the_new(victim, project):
    ask(project)
    write(project, d_ttl=P + ":a :p :c .")
    die = f"import os, numpy\n{victim} = lambda *_: os.kill(os.getpid(), 9)"
    done = subprocess.run(command(project, "query", QUERY, before=die), capture_output=True)
    assert done.returncode == -signal.SIGKILL
    write(project, d_ttl=P + ":a :p :b .")
    assert ask(project) == (["<a:b>"], False)
    write(project, d_ttl=P + ":a :p :c .")
    assert ask(project) == (["<a:c>"], victim != "os.rename")


def test_a_full_disk_leaves_the_old_state(project, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    ask(project)
    before = states(project)
    write(project, d_ttl=P + ":a :p :c .")
    monkeypatch.setattr(numpy, "save", full)
    with pytest.raises(rps.RpsError, match="kept: the store cannot be written: No space"):
        ask(project)
    assert states(project) == before
    assert not (project / "kept" / "draft").exists()


@pytest.mark.parametrize("name", ["tables.duckdb", "terms.txt", "kinds.npy", "state.json"])
def test_a_damaged_state_is_built_again(name, project):
    ask(project)
    os.truncate(project / "kept" / states(project)[0] / name, 10)
    assert ask(project) == (["<a:b>"], True)


@pytest.mark.parametrize("name", ["tables.duckdb", "terms.txt", "pso_o.npy", "state.json"])
@pytest.mark.parametrize("is_large", [False, True])
def test_a_damaged_file_of_the_old_size_is_built_again(name, is_large, project, monkeypatch):
    """A small file is checked even if its time of modification is the old one."""
    monkeypatch.setattr("rps.store.checksums._ALWAYS_READ", 0 if is_large else 1 << 30)
    ask(project)
    file = project / "kept" / states(project)[0] / name
    status, content = file.stat(), file.read_bytes()
    middle = len(content) - 4 if name.endswith(".npy") else len(content) // 2
    file.write_bytes(content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :])
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns + is_large * 10**9))
    assert ask(project) == (["<a:b>"], True)


def test_a_file_that_changes_while_it_is_read_is_read_again(project, monkeypatch):
    def compute_and_change(*arguments, compute=state.compute):
        monkeypatch.undo()
        found = compute(*arguments)
        write(project, d_ttl=P + ":a :p :c .")
        return found

    monkeypatch.setattr(state, "compute", compute_and_change)
    assert ask(project) == (["<a:c>"], True)
    write(project, d_ttl=P + ":a :p :b .")
    assert ask(project) == (["<a:b>"], True)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("notes.txt", "mine", "no store, and is not empty"),
        ("FORMAT", "A4", "no store, and is not empty"),
        ("FORMAT", "rdf-peer-system store, version 2\n", "a newer release"),
    ],
)
def test_a_folder_that_is_not_ours_stays_as_it_is(name, text, cause, project):
    (project / "kept").mkdir()
    (project / "kept" / name).write_text(text)
    with pytest.raises(rps.InputError, match=cause):
        ask(project)
    assert [(f.name, f.read_text()) for f in (project / "kept").iterdir()] == [(name, text)]


def test_what_a_store_cannot_keep_is_refused(tmp_path):
    with pytest.raises(rps.InputError, match="save it as a file"):
        rps.System([rdflib.Graph()], options=rps.Options(store=tmp_path))
    with pytest.raises(rps.InputError, match="name one with --store"):
        rps.System([rps.Peer("p", endpoint="http://127.0.0.1:9/", snapshot=True)])


@pytest.mark.parametrize("snapshot", [False, True])
def test_an_endpoint_is_live_or_a_dated_snapshot(snapshot, oxigraphs, project):
    first, later = write(project, e_ttl=P + ":a :p :e ; :r [ :s 1 ] .", f_ttl=P + ":a :p :f .")
    peer = oxigraphs[0].peer("far", [first])
    far = f'[peers.far]\nendpoint = "{peer.endpoint}"\ngraph = "{peer.graph}"\n'
    (project / "rps.toml").write_text(CONFIG + far + "snapshot = true\n" * snapshot)
    assert ask(project) == (["<a:b>", "<a:e>"], True)
    assert len(ask(project, P + "SELECT ?n { :a :r/:s ?n }")[0]) == 1
    oxigraphs[0].peer("far", [later], peer.graph)
    assert ask(project) == (["<a:b>", "<a:e>"] + ["<a:f>"] * (not snapshot), False)
    shutil.rmtree(project / "kept" / states(project)[0])  # as a new release does
    with rps.System.load(project / "rps.toml") as system:
        result = system.query(QUERY)
        assert "SERVICE" in str(system.rewrite(QUERY))
    assert len(result) == 3 - snapshot
    assert any("snapshot of 20" in text for text in result.notes) == snapshot
    assert len(ask(project, refresh=True)[0]) == 3


def test_a_server_takes_up_a_change(project):
    with servers.serving("-s", project / "rps.toml") as (url, _), ThreadPoolExecutor(8) as clients:

        def answers():
            replies = clients.map(servers.ask, [f"{url}/sparql"] * 16, [QUERY] * 16)
            return {(status, body.split()[-1]) for status, _, body in replies}

        assert answers() == {(200, "<a:b>")}
        write(project, d_ttl=P + ":a :p :c .")
        assert answers() == {(200, "<a:c>")}
    assert len(states(project)) == 1


def test_a_transforms_service_is_dated_and_called_again_on_refresh(oxigraphs, project):
    url = oxigraphs[0].url
    call = f"CONSTRUCT {{ :a :p ?id }} WHERE {{ SERVICE <{url}> {{ BIND (STRUUID() AS ?id) }} }}"
    write(project, t_rq=P + call, rps_toml='transforms = "t.rq"\n' + CONFIG)
    first, kept, again = (ask(project, refresh=refresh)[0] for refresh in (False, False, True))
    assert first == kept != again
    (note,) = rps.System.load(project / "rps.toml").query(QUERY).notes
    assert "called its SERVICE on 20" in note
