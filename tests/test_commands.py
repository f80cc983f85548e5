"""Each folder of commands/ has a shell line, `cmd`, and what it must print.

`expected.tsv` has the rows, in any order. `expected.re` matches both outputs and then `exit N`.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

FOLDERS = sorted(file.parent for file in Path(__file__).parent.glob("commands/*/cmd"))


def lines(text):
    """TSV may write an integer in full or bare."""
    return sorted(re.sub(r'"(-?\d+)"\^\^<[^>]*#integer>', r"\1", text).strip("\n").split("\n"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_command(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-o", "pipefail", "cmd"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        timeout=120,
    )
    if (table := folder / "expected.tsv").exists():
        assert (done.returncode, lines(done.stdout)) == (0, lines(table.read_text())), done.stderr
    else:
        said = f"{done.stdout}{done.stderr}exit {done.returncode}\n"
        assert re.search((folder / "expected.re").read_text().strip(), said, re.DOTALL), said
