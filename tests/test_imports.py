"""What a new process imports."""

import subprocess
import sys

from tests.support import write

FACT = '<a:s> <a:p> "x" .\n'


def python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


def test_the_public_names_are_there_before_their_modules():
    code = "import rps, sys; print('rps.api.system' in sys.modules, {*rps.__all__} <= {*dir(rps)})"
    assert python(f"{code}; from rps import *; print(System.__name__)") == ["False True", "System"]


def test_materialising_imports_no_library_that_it_does_without(tmp_path):
    data = write(tmp_path, d_nt=FACT)
    code = "import sys; from rps.cli import main; main(); print(*sys.modules, sep='\\n')"
    modules = python(code, "materialize", "--data", data, "-o", tmp_path / "out.nt")
    assert (tmp_path / "out.nt").read_text() == FACT
    assert {"numpy", "rdflib", "rich", "lark", "urllib3"}.isdisjoint(modules)


def test_duckdb_2_0_0_gets_its_last_collections(tmp_path):
    """Without them, that release prints a list of leaks."""
    code = (
        "import atexit, duckdb, gc; from rps.cli import main; duckdb.__version__ = '2.0.0';"
        " atexit.register(lambda: print(gc.get_freeze_count() <= before));"
        " main(); before = gc.get_freeze_count()"
    )
    assert python(code, "tgds", "--data", write(tmp_path, d_nt=FACT))[-1] == "True"
