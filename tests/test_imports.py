"""What a new process imports."""

import subprocess
import sys

import pytest

from tests.support import write

FACT = '<a:s> <a:p> "x" .\n'
# A function that Oxigraph evaluates, and an error of the engine.
USES = """
import sys, rps
with rps.System([sys.argv[1]]) as system:
    query = "SELECT (MD5(?o) AS ?m) { ?s <a:p> ?o . ?s ?p ?o }"
    print(system.query(query).write("csv").split()[1])
try:
    rps.System([sys.argv[1]], options=rps.Options(memory_limit="1MB")).read_files()
except rps.RpsError as error:
    print(str(error).partition(",")[0])
"""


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


@pytest.mark.parametrize(("known", "has_package"), [("", False), ("no release", True)])
def test_duckdb_works_with_its_python_layer_and_without(known, has_package, tmp_path):
    choose = f"import rps.engine.library; rps.engine.library._STANDS_ALONE = {known!r}"
    code = f"{choose}{USES}print('duckdb' in sys.modules)"
    said = python(code, write(tmp_path, d_nt=FACT))
    assert said == ["9dd4e461268c8034f5c8564e155c67a6", "out of memory", str(has_package)]
