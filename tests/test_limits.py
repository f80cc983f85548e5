"""Queries at the limits that the manual states, large results, and Ctrl-C."""

import signal
import subprocess
import sys
import time

import pytest

import rps
from tests.support import rows, write

P = "PREFIX : <a:> "


def each(form, times):
    return " ".join(form.replace("#", str(i)) for i in range(times))


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    data = write(tmp_path_factory.mktemp("limits"), d_ttl=P + ":x :p :x ; :n 1 . :y :n 2 .")
    with rps.System([data]) as system:
        yield system


LARGE = {  # in each, ?s is :x alone
    "values": f"VALUES ?s {{ :x {each(':other#', 100_000)} }} ?s :n ?n",
    "in": f"?s :n ?n FILTER (?s IN ({each(':other#,', 10_000)} :x))",
    "or": f"?s :n ?n FILTER ({each('?n = -# ||', 1500)} ?n = 1)",
    "union": f"{each('{ ?s :q# ?o } UNION', 3000)} {{ ?s :p ?o }}",
    "triples": each("?s :p ?o# .", 300),
    "path": f"?s {each(':p/', 300)}:p ?o",
    "optional": f"?s :p ?o {each('OPTIONAL { ?s :n ?n# }', 150)}",
    "bind": f"?s :p ?o {each('BIND (# AS ?b#)', 300)}",
    "sum": f"?s :n ?n FILTER ({each('?n +', 200)} 0 = 200)",
    "groups": "{ " * 63 + "?s :p ?o" + " }" * 63,
    "subqueries": "{ SELECT DISTINCT ?s { " * 31 + "?s :p ?o" + " } }" * 31,
    "exists": "?s :p ?o FILTER EXISTS { " * 30 + "?s :n 1" + " }" * 30,
    "calls": f"?s :n ?n FILTER ({'ABS(' * 55}?n{')' * 55} = 1)",
    "text": f"?s :p ?o FILTER (STRLEN('{'x' * 1_999_000}') > 0)",
}


@pytest.mark.parametrize("name", LARGE)
def test_a_large_query_is_answered_and_rewritten(system, name):
    query = f"{P}SELECT ?s {{ {LARGE[name]} }}"
    assert rows(system.query(query)) == [("<a:x>",)]
    assert "SELECT" in str(system.rewrite(query))


TOO_LARGE = {
    "more than 2,000,000 characters": f"FILTER ('{'x' * 2_000_000}')",
    "nest more than 64": "{ " * 64 + " }" * 64,
    "brackets nest more": f"FILTER {'(' * 5000}1{')' * 5000}",
    "more than 1,000 operators": each("OPTIONAL { ?s :n ?n# }", 1001),
    "operators work on one another": f"FILTER ({each('# +', 50_000)} 1)",
}


@pytest.mark.parametrize("message", TOO_LARGE)
def test_a_larger_one_is_refused(system, message):
    with pytest.raises(rps.InputError, match=message):
        system.query(f"{P}ASK {{ {TOO_LARGE[message]} }}")


BILLIONS = " ".join(f"VALUES ?{name} {{ {each('#', 200)} }}" for name in "abcde")


def test_rows_come_before_the_result_is_whole(system):
    with system.stream(f"SELECT * {{ {BILLIONS} }}") as stream:
        assert len(next(stream.batches())[0]) == 5
        with pytest.raises(rps.InputError, match="a stream of this system is open"):
            system.query("ASK {}")
    assert system.query("ASK {}").askAnswer


@pytest.mark.parametrize(
    "query",
    [
        f"ASK {{ {BILLIONS} FILTER (?a + ?b + ?c + ?d + ?e < 0) }}",
        f"SELECT (SUM(?a * ?b + ?c * ?d + ?e) AS ?n) {{ {BILLIONS} }}",
    ],
    ids=["filter", "sum"],
)
def test_ctrl_c_stops_a_query_that_would_take_hours_and_the_system_goes_on(query):
    program = f"""if True:
        import signal, rps
        signal.signal(signal.SIGINT, signal.default_int_handler)
        system = rps.System()
        print(system.query("ASK {{}}").askAnswer, flush=True)
        try:
            system.query({query!r})
        except KeyboardInterrupt:
            print(system.query("ASK {{ FILTER (1 < 2) }}").askAnswer)
    """
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"True\n"
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=30)[0] == b"True\n"
        finally:
            process.kill()
