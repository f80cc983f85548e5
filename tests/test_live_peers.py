"""A live database among other peers, and its connection over time."""

import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
import urllib3

import rps
from casestudy import endpoints
from rps.sources.virtual import connection
from tests.databases import ALL, PASSWORD, SERVERS, Relay, on_server
from tests.live import EX, PREFIXES, asked, checked, obda, system_of
from tests.support import rows, write

DIGITS = "CREATE TABLE d (n int); INSERT INTO d VALUES " + ", ".join(f"({n})" for n in range(30))
MANY = f"""{DIGITS}; CREATE TABLE t (id int PRIMARY KEY, name varchar(30));
    INSERT INTO t SELECT a.n * 900 + b.n * 30 + c.n, 'a name of some length' FROM d a, d b, d c"""
NAMES = ("t", ":{id} :name {name}")
EVERY_NAME = "SELECT * { ?s :name ?n }"
_SUM = " + ".join(f"{alias}.n" for alias in "abcdefgh")
ENDLESS = (f"SELECT max({_SUM}) AS id FROM d a, d b, d c, d d, d e, d f, d g, d h", ":{id} a :Slow")


def is_running(kind, url):
    """Whether the server still works on the endless query, after a moment to stop it."""
    listing = {
        "postgresql": "SELECT query FROM pg_stat_activity WHERE state = 'active'",
        "mysql": "SELECT info FROM information_schema.processlist WHERE info IS NOT NULL",
    }[kind.dialect]
    return any("d h" in text and "LIMIT 0" not in text for (text,) in kind.rows(url, listing))


def soon(holds):
    deadline = time.monotonic() + 20
    while not holds() and time.monotonic() < deadline:
        time.sleep(0.05)
    return holds()


@pytest.mark.parametrize("kind", ["sqlite", "duckdb"], indirect=True)
def test_a_join_with_another_peer_sends_keys_in_batches(kind):
    liked = write(Path(), l_nt="".join(f"<{EX}me> <{EX}likes> <{EX}{i}> .\n" for i in range(450)))
    with system_of(kind.create(MANY), NAMES, others=[liked]) as system:
        live = checked(system, "SELECT * { :me :likes ?s . ?s :name ?n }")
    keyed = [sql for sql in live.statements if " IN (" in sql]
    assert len(live.rows) == 450 and len(keyed) == 3 and "27,000 rows" not in live.plan


def test_two_databases_with_links_between_them(sqlite, duckdb, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parts = "CREATE TABLE p (id int, of int, same int); INSERT INTO p VALUES {}"
    one = sqlite.create(parts.format("(1, 2, NULL), (2, 3, NULL), (3, NULL, 7)"))
    other = duckdb.create(parts.format("(7, 8, NULL), (8, 9, NULL)"))
    own = ("p", ":a{id} :partOf :a{of} ; owl:sameAs :b{same}")
    peer = rps.Peer("other", database=other, rml=obda(("p", ":b{id} :partOf :b{of}"), name="b"))
    with system_of(one, own, others=[peer], axioms=":partOf a owl:TransitiveProperty .") as system:
        wholes = checked(system, "SELECT ?w { :a1 :partOf ?w }").rows
    assert sorted(wholes) == [(f"<{EX}{name}>",) for name in ("a2", "a3", "b7", "b8", "b9")]


def test_the_direct_mapping_is_live_too(sqlite, tmp_path):
    url = sqlite.create(f"{MANY} LIMIT 3")
    with rps.System([rps.Peer("db", database=url, base=EX)]) as system:
        assert checked(system, f"SELECT * {{ <{EX}t/id=2> ?p ?o }}").is_whole
        # A row of a table with no key is a blank node, which only a load can number.
        loaded = asked(system, f"SELECT * {{ ?row <{EX}d#n> 3 }}")
        assert len(loaded.rows) == 1 and "peer 'db' is loaded, since" in loaded.plan


def test_a_query_that_would_hold_too_many_rows_loads_the_peer(sqlite, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(connection, "MOST_HELD", 5_000)
    with system_of(sqlite.create(MANY), NAMES) as system:
        assert len(asked(system, EVERY_NAME).rows) == 27_000  # which are streamed
        found = asked(system, "SELECT (SUM(STRLEN(?n)) AS ?l) { ?s :name ?n }")
    assert found.rows[0][0].startswith('"567000"') and "over 5,000 of its rows" in found.plan


def test_a_limit_above_a_local_filter_reads_few_rows(sqlite, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    query = "SELECT ?s {{ ?s :name ?n FILTER REGEX(STR(?s), '{}') }} LIMIT 5"
    with system_of(sqlite.create(MANY), NAMES) as system:
        common, rare = (asked(system, query.format(regex)) for regex in ("1|2", "(2699[12])$"))
    assert (len(common.rows), len(rare.rows)) == (5, 2)
    assert "2,000 rows" in common.plan and "27,000 rows" not in common.plan


def test_an_invalid_iri_is_the_same_error_as_in_a_load(sqlite, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url = sqlite.create("CREATE TABLE t (id int, u text); INSERT INTO t VALUES (1, 'a:b c')")
    refused = pytest.raises(rps.InputError, match=r"row 1 .* <a:b c>.*--skip-invalid")
    with system_of(url, ("t", ":{id} :page <{u}>")) as system, refused:
        asked(system, "SELECT * { ?s :page ?u }")


@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_each_query_sees_the_changes_before_it(kind):
    url = kind.create("CREATE TABLE t (id int PRIMARY KEY, name varchar(9))")
    with system_of(url, NAMES) as system:
        for i in range(3):
            assert len(asked(system, EVERY_NAME).rows) == len(asked(system, EVERY_NAME).rows) == i
            kind.run(url, f"INSERT INTO t VALUES ({i}, 'a')")
        keyless = "CREATE TABLE t (id int, name int); INSERT INTO t VALUES (1, 2), (1, 2)"
        kind.run(url, f"DROP TABLE t; {keyless}")
        assert len(checked(system, EVERY_NAME).rows) == 1


@pytest.mark.parametrize("kind", SERVERS, indirect=True)
def test_one_query_sees_one_snapshot(kind, monkeypatch):
    url, original = kind.create(MANY), connection.DatabaseConnection.look_up
    liked = write(Path(), l_nt="".join(f"<{EX}me> <{EX}likes> <{EX}{i}> .\n" for i in range(450)))

    def look_up_and_delete(*arguments):
        found = original(*arguments)
        kind.run(url, "DELETE FROM t")
        return found

    monkeypatch.setattr(connection.DatabaseConnection, "look_up", look_up_and_delete)
    with system_of(url, NAMES, others=[liked]) as system:
        query = "SELECT * { :me :likes ?s . ?s :name ?n }"
        assert [len(asked(system, query).rows) for _ in range(2)] == [450, 0]


@pytest.mark.parametrize("kind", SERVERS, indirect=True)
def test_a_connection_is_used_again_and_replaced_once_it_is_lost(kind):
    with closing(Relay(kind.create(MANY))) as relay, system_of(relay.url, NAMES) as system:
        for _ in range(3):
            assert asked(system, "ASK { :5 :name ?n }").rows
        assert relay.connections == 1
        relay.cut()
        assert asked(system, "ASK { :5 :name ?n }").rows
        with system.stream(PREFIXES + EVERY_NAME) as stream:
            assert len(next(stream.batches())) < 27_000
        assert len(asked(system, EVERY_NAME).rows) == 27_000


@pytest.mark.parametrize("kind", SERVERS, indirect=True)
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_lost_connection_never_gives_a_short_answer(kind):
    url = kind.create(MANY).replace("owner@", "reader@").replace("root@", "reader@")
    other = write(Path(), o_nt=f'<{EX}x> <{EX}name> "here" .\n')
    keys = {"password_env": "DB_PASSWORD"}
    with pytest.MonkeyPatch.context() as patch, closing(Relay(url)) as relay:
        patch.setenv("DB_PASSWORD", PASSWORD)
        relay.cuts_after = 400_000
        failure = pytest.raises(rps.PeerError, match="peer 'db'")
        with system_of(relay.url, NAMES, **keys) as system, failure as caught:
            asked(system, EVERY_NAME)
        assert PASSWORD not in str(caught.value)
        for others, expected in ([], []), ([other], [(f"<{EX}x>", '"here"')]):
            relay.received, partial = 0, rps.Options(allow_partial=True)
            with system_of(relay.url, NAMES, others=others, options=partial, **keys) as system:
                result = system.query(PREFIXES + EVERY_NAME)
            assert rows(result) == expected and "left out peer 'db'" in result.warnings[0]


@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_a_time_out_stops_the_statement(kind):
    with system_of(url := kind.create(MANY), NAMES, ENDLESS, timeout=0.5) as system:
        with pytest.raises(
            rps.PeerError, match=r"peer 'db'.*within 0.5 s; raise its key 'timeout'"
        ):
            asked(system, "ASK { ?x a :Slow }")
        assert not hasattr(kind, "port") or soon(lambda: not is_running(kind, url))
        assert asked(system, "ASK { :5 :name ?n }").rows


@pytest.mark.parametrize("kind", SERVERS, indirect=True)
def test_a_server_that_hangs_is_given_up(kind):
    url = kind.create(MANY)
    with closing(Relay(url)) as relay, system_of(relay.url, NAMES, timeout=0.5) as system:
        assert asked(system, "ASK { :5 :name ?n }").rows
        relay.is_stalled = True
        with pytest.raises(rps.PeerError, match="peer 'db'"):
            asked(system, "ASK { :5 :name ?n }")


@pytest.mark.parametrize("kind", SERVERS, indirect=True)
def test_ctrl_c_stops_the_statement(kind):
    given = ["--rml", obda(ENDLESS), "--database", url := kind.create(DIGITS)]
    command = [sys.executable, "-m", "rps", "query", *given, PREFIXES + "ASK { ?x a :Slow }"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert soon(lambda: is_running(kind, url))
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=20)[1]
    assert soon(lambda: not is_running(kind, url))


@pytest.mark.parametrize("kind", [on_server("postgresql")], indirect=True)
def test_a_graph_that_is_integrated_keeps_what_the_server_held_then(kind):
    with system_of(url := kind.create(f"{MANY} LIMIT 2"), NAMES) as system:
        system.integrate()
        kind.run(url, "DELETE FROM t")
        assert len(asked(system, EVERY_NAME).rows) == 2
        system.integrate()
        assert not asked(system, EVERY_NAME).rows


@pytest.mark.parametrize("kind", SERVERS, indirect=True)
def test_the_server_keeps_its_connection_and_outlives_a_restart_and_a_time_out(kind):
    def ask(query):
        form = {"query": PREFIXES + query}
        reply = urllib3.request(
            "GET", f"http://127.0.0.1:{port}/sparql", fields=form, retries=False
        )
        return reply.status, reply.data.decode()

    with closing(Relay(url := kind.create(MANY))) as relay:
        given = ["--rml", obda(NAMES, ENDLESS), "--database", relay.url, "--workers", "1"]
        command = [sys.executable, "-m", "rps", "serve", *given, "--timeout", "3", "--port"]
        with endpoints.listening([*command, str(port := endpoints.free_port())], port):
            assert all(ask("ASK { :5 :name ?n }")[0] == 200 for _ in range(3))
            assert relay.connections == 1 and relay.received < 100_000
            relay.cut()
            assert "true" in ask("ASK { :5 :name ?n }")[1]
            status, said = ask("ASK { ?x a :Slow }")
            assert (status, "no reply in the time" in said) == (502, True)
            assert soon(lambda: not is_running(kind, url))


@pytest.mark.parametrize("kind", ["sqlite", on_server("postgresql")], indirect=True)
def test_nothing_is_remembered_of_a_view_that_reads_the_clock(kind):
    now = {"sqlite": "(julianday('now') - 2440587.5) * 86400"}.get(
        kind.dialect, "date_part('epoch', now())"
    )
    url = kind.create("CREATE TABLE t (name text, due float8)")
    kind.run(url, f"CREATE VIEW v AS SELECT name FROM t WHERE due < {now}")
    with system_of(url, ("v", ":{name} a :Due")) as system:
        query = "SELECT (STR(?x) AS ?text) { ?x a :Due }"
        asked(system, query)  # the first query is slow
        kind.run(url, f"INSERT INTO t VALUES ('b c', {now} + 0.5)")
        assert soon(lambda: asked(system, query).rows) == [(f'"{EX}b%20c"',)]


def test_an_invalid_iri_late_in_a_stream_names_the_way_out(sqlite, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = "SELECT 'urn:' || id || iif(id = 26999, ' ', '') AS u FROM t"
    refused = pytest.raises(rps.RpsError, match=r"<urn:26999 >.*--skip-invalid")
    with system_of(sqlite.create(MANY), (source, "<{u}> a :C")) as system, refused:
        asked(system, "SELECT * { ?s a :C }")


def test_skip_invalid_loads_the_peer_only_for_what_may_be_invalid(sqlite, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url = sqlite.create("CREATE TABLE t (id int, u text); INSERT INTO t VALUES (1, 'a:b c')")
    maps, options = ("t", ":{id} a :C ; :page <{u}>"), rps.Options(skip_invalid=True)
    with system_of(url, maps, options=options) as system:
        assert asked(system, "SELECT * { ?s a :C }").is_whole
        result = system.query(PREFIXES + "SELECT ?s { ?s :page ?u }")
    assert not rows(result) and "left out" in result.warnings[0]
