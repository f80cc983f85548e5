"""The Python API gives whole answers or an error, however its streams and processes are used."""

import copy
import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import rps
from tests.support import write

EVERYTHING = "SELECT * { ?s ?p ?o }"
SIZE = 25_000  # more than a batch


@pytest.fixture
def system(tmp_path):
    data = write(tmp_path, d_nt="".join(f"<a:s{i}> <a:p> <a:o{i}> .\n" for i in range(SIZE)))
    with rps.System([data]) as system:
        yield system


@pytest.mark.parametrize("taken", [0, 1])
def test_a_stream_cannot_be_read_after_its_block(taken, system):
    with system.stream(EVERYTHING) as stream:
        batches = stream.batches()
        for _ in range(taken):
            next(batches)
    with pytest.raises(rps.InputError, match="closed"):
        list(batches)


def test_a_stream_is_not_written_twice_or_in_part(system):
    with system.stream(EVERYTHING) as stream:
        assert "".join(stream.write("csv")).count("\n") == SIZE + 1
        with pytest.raises(rps.InputError, match="has been read"):
            list(stream.write("csv"))
    with system.stream(EVERYTHING) as stream:
        first = next(stream.batches())
        with pytest.raises(rps.InputError, match="has been read"):
            list(stream.cells())
        assert len(first) + sum(map(len, stream.batches())) == SIZE


def test_an_ask_is_true_each_time_it_is_written(system):
    with system.stream("ASK { ?s ?p ?o }") as stream:
        written = ["".join(stream.write("csv")) for _ in range(2)]
    assert [*written, "".join(stream.write("csv"))] == [written[0]] * 3 and "true" in written[0]


def test_another_thread_may_finish_a_stream(system):
    def pieces():
        with system.stream(EVERYTHING) as stream:
            yield from stream.write("csv")

    body = pieces()
    first = next(body)
    with ThreadPoolExecutor(1) as other:
        assert (first + other.submit("".join, body).result(60)).count("\n") == SIZE + 1
        assert other.submit(system.query, "ASK { ?s ?p ?o }").result(60).askAnswer
    assert system.query("ASK { ?s ?p ?o }").askAnswer


def test_closing_a_system_closes_its_stream(system):
    with system.stream(EVERYTHING) as stream:
        system.close()
        with pytest.raises(rps.InputError, match="closed"):
            list(stream.batches())
    assert len(system.query(EVERYTHING)) == SIZE


def test_a_result_can_be_copied_and_pickled(system):
    result = system.query(f"{EVERYTHING} LIMIT 3")
    for other in (copy.copy(result), pickle.loads(pickle.dumps(result))):
        assert list(other) == list(result) and other.complete


FORKING = """
import os, sys, rps
system = rps.System([sys.argv[1]], options=rps.Options(store=sys.argv[2] or None))
query = "SELECT * { ?s ?p ?o FILTER (?s != ?o) }"
system.query(query)
with system.stream(query) as stream:
    if os.fork() == 0:
        print("child", len(system.query(query)), flush=True)
        sys.exit()
    os.wait()
    print("stream", sum(map(len, stream.batches())))
print("parent", len(system.query("SELECT * { ?s <a:p>+ ?o }")))
"""


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.parametrize("store", ["", "kept"])
def test_a_forked_child_answers_and_leaves_its_parent_whole(store, system, tmp_path):
    command = [sys.executable, "-c", FORKING, tmp_path / "d.nt", store]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.stdout.splitlines() == [f"{who} {SIZE}" for who in ("child", "stream", "parent")]
    assert done.stderr == ""


def test_each_returned_type_is_exported(tmp_path):
    files = write(tmp_path, a_nt="<a:s> <a:p> <a:o> .\n", b_nt="<a:t> <a:p> <a:o> .\n")
    system = rps.System(files)
    with system.stream(EVERYTHING) as stream:
        assert isinstance(stream, rps.Stream)
    assert isinstance(system.rewrite(EVERYTHING), rps.Rewriting)
    assert isinstance(system.materialize(tmp_path / "out.nt"), rps.Summary)
    assert isinstance(system.explain("<a:s> <a:p> <a:o>"), rps.Proof)
    assert isinstance(system.check(), rps.Report)
    assert isinstance(system.align(), rps.Proposals)
