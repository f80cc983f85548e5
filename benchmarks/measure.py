"""Times whole processes."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median

RPS = Path(sys.executable).with_name("rps")
BASELINE = [sys.executable, "-c", "import rdflib.plugins.sparql, duckdb"]
SLOW = 40  # seconds for a round, beyond which it is not repeated
_REFUSED = 3  # the exit status of `rps` where a query has no rewriting

# A child starts with its parent's peak memory, so a small process stands between.
_STOPWATCH = """
import os, signal, sys, time
start = time.perf_counter()
child = os.spawnvp(os.P_NOWAIT, sys.argv[1], sys.argv[1:])
def stop(*_):
    print("stopped after 15 minutes", file=sys.stderr)
    os.kill(child, 9)
signal.signal(signal.SIGALRM, stop)
signal.alarm(900)
_, status, usage = os.wait4(child, 0)
processor = usage.ru_utime + usage.ru_stime
print("\\n", time.perf_counter() - start, usage.ru_maxrss, processor, file=sys.stderr)
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float
    output: str
    errors: str
    processor: float = 0  # seconds, in all its threads and child processes


@dataclass(frozen=True)
class Row:
    """`ours` and `theirs` are seconds."""

    workload: str
    ours: float
    peer: str
    theirs: float
    note: str = ""


@dataclass(frozen=True)
class Attempt:
    """A run that may have given no result; `failure` then says why."""

    seconds: float
    output: str
    failure: str = ""


def race(*commands, runs=3, aside=()):
    """The median time and the peak memory of each command.

    They take turns, so that drift hits all alike. The files `aside` are renamed before each round.
    """

    def one_round(number):
        for file in filter(Path.exists, aside):
            file.rename(f"{file}.{number}")
        return [_once(command) for command in commands]

    rounds = [one_round(0)]
    slow = sum(timing.seconds for timing in rounds[0]) > SLOW
    rounds += map(one_round, range(1, 1 if slow else runs))
    return [
        Timing(
            median(t.seconds for t in own),
            max(t.megabytes for t in own),
            own[-1].output,
            own[-1].errors,
            median(t.processor for t in own),
        )
        for own in zip(*rounds, strict=True)
    ]


def attempt(command, seconds, megabytes):
    """Time a command, and stop it once it passes that time or that resident memory."""
    ended, passed = threading.Event(), []

    def watch():
        while not passed and not ended.wait(0.05):
            if time.perf_counter() - start > seconds:
                passed.append(f"over {seconds} s")
            elif _resident_megabytes(process.pid) > megabytes:
                passed.append(f"over {megabytes:,} MB")
        process.kill()

    # A process that is killed cannot remove its own temporary files.
    with tempfile.TemporaryDirectory() as spill:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"TMPDIR": spill},
        )
        threading.Thread(target=watch).start()
        try:
            output, errors = process.communicate()
        finally:
            ended.set()
        taken = time.perf_counter() - start
    if passed or process.returncode == _REFUSED:
        return Attempt(taken, "", passed[0] if passed else "refused")
    if process.returncode:
        raise SystemExit(f"{command[0]} failed:\n{errors[-3000:]}")
    return Attempt(taken, output)


def require_equal(ours, theirs, what):
    if ours != theirs:
        raise SystemExit(f"{what}: the results differ, so the times mean nothing")


def data(name):
    if not os.environ.get("RPS_DATA"):
        raise SystemExit("set RPS_DATA to the folder of third-party data; see docs/architecture.md")
    return Path(os.environ["RPS_DATA"], name).resolve()


def write_lines(file, lines):
    with file.open("w") as out:
        out.writelines(f"{line}\n" for line in lines)
    return file


def _once(command):
    done = subprocess.run(
        [sys.executable, "-S", "-c", _STOPWATCH, *map(str, command)], capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"{command[0]} failed:\n{done.stderr[-3000:]}")
    seconds, kilobytes, processor = done.stderr.split()[-3:]
    return Timing(float(seconds), int(kilobytes) / 1000, done.stdout, done.stderr, float(processor))


def _resident_megabytes(pid):
    with suppress(OSError):  # the process has just ended
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
    return 0
