"""Runs the examples of the manual.

A block marked `file=NAME` is saved, a `python` block is run, and a `console` block's commands are
run in order. Their output is compared up to spacing, and `...` stands for any text.
"""

import os
import pkgutil
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from casestudy import endpoints
from rps.cli.commands import app
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if re.search("```(console|python)", p.read_text())],
    ids=lambda p: p.name,
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    ports = {port: str(endpoints.free_port()) for port in ("8000", "8001", "8002")}
    text = re.sub(r"\b800[012]\b", lambda match: ports[match[0]], page.read_text())
    with ExitStack() as servers:
        for kind, name, body in re.findall(r"(?ms)^```(\w+)(?: file=(\S+))?\n(.*?)^```", text):
            if name:
                Path(name).write_text(body)
            elif kind == "python":
                exec(body, {})
            for command, shown in re.findall(
                r"(?m)^\$ (.*\n(?:> .*\n)*)((?:(?!\$ ).*\n)*)", body * (kind == "console")
            ):
                if command.endswith("&\n"):
                    port = int(re.search(r"--port (\d+)", command)[1])
                    servers.enter_context(endpoints.listening(shlex.split(command)[:-1], port))
                    continue
                done = subprocess.run(
                    command.replace("\n> ", "\n"), shell=True, capture_output=True, text=True
                )
                pattern = ".*".join(
                    re.escape(" ".join(part.split())) for part in shown.split("...")
                )
                assert done.returncode == 0, done.stderr
                assert not shown or re.fullmatch(pattern, " ".join(done.stdout.split())), (
                    done.stdout
                )


def test_every_option_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    names = {
        name
        for command in app.commands.values()
        for parameter in command.params
        for name in parameter.opts
    }
    assert [name for name in names if name[0] == "-" and not re.search(rf"{name}\b", manual)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists()
        headings = re.findall(r"(?m)^#+ (.*)", file.read_text()) if anchor else [""]
        assert anchor in [
            heading.lower().replace(".", "").replace(" ", "-") for heading in headings
        ]


def test_each_function_for_the_papers_cites_them():
    names = re.findall(r"`((?:rps|sparql)\.[\w.]+)`", (ROOT / "docs/papers.md").read_text())
    assert len(names) > 15
    for name in names:
        assert re.search("Dimartino|Leandrou|Kikot", pkgutil.resolve_name(name).__doc__), name
