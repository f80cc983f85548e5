"""What Windows and some mounted disks lack: links, uvloop, and POSIX's processes and signals."""

import os
import tomllib

import duckdb
import psutil
import pytest
from packaging.requirements import Requirement

import rps
from rps.sources import staging
from tests import servers
from tests.support import ROOT, rows, write

FACT = '<a:s> <a:p> "one" .\n'
# As `sitecustomize`, this takes from a new process what Windows does not have.
WITHOUT_POSIX = """
import os, psutil, signal, sys
sys.modules.update(dict.fromkeys(["uvloop", "resource", "fcntl"]))
del os.killpg, os.fork, os.register_at_fork, os.posix_fadvise, signal.SIGHUP
"""


@pytest.fixture
def no_links(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(1, "no links here")

    monkeypatch.setattr(os, "symlink", refuse)
    monkeypatch.setattr(os, "link", refuse)


@pytest.mark.parametrize("name", ["plain", "d[a]t*"])
def test_files_are_read_without_links(name, no_links, tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "_LARGE_TABLE", 0)
    lines, quads, misnamed, relation, table = (
        tmp_path / f"{name}.{ending}" for ending in ("nt", "nq", "nt.gz", "csv", "parquet")
    )
    write(tmp_path, data_nt='<a:s> <a:p> "what the name matches as a glob" .\n')
    lines.write_text('_:b <a:p> "line" .\n')
    quads.write_text('<a:s> <a:p> "quad" <a:g> .\n')
    misnamed.write_text('<a:s> <a:p> "not packed" .\n')
    relation.write_text("key,value\n")
    duckdb.connect().execute(f"COPY (SELECT 'cell' AS c) TO '{table}' (FORMAT parquet)")
    with rps.System([lines, lines, quads, misnamed, table]) as system:
        found = [text for (text,) in rows(system.query("SELECT ?o { ?s ?p ?o } ORDER BY ?o"))]
    assert found == ['"cell"', '"line"', '"line"', '"not packed"', '"quad"']
    assert rps.System([relation]).check().peers[0].triples == 1
    assert all(file.exists() for file in (lines, quads, misnamed, relation, table))


def test_a_store_is_updated_without_links(no_links, tmp_path):
    many = "".join(f'<a:s{i}> <a:q> "{i}" .\n' for i in range(200))
    files = write(tmp_path, many_nt=many, few_nt=FACT)
    with rps.System(files, options=rps.Options(store=tmp_path / "store")) as system:
        assert len(system.query("SELECT * { ?s <a:p> ?o }")) == 1
        files[1].write_text(FACT + FACT.replace("one", "two"))
        assert len(system.query("SELECT * { ?s <a:p> ?o }")) == 2


def test_no_extra_needs_uvloop_on_windows():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (text for own in project["optional-dependencies"].values() for text in own)
    (uvloop,) = (Requirement(text) for text in extras if text.startswith("uvloop"))
    assert not uvloop.marker.evaluate({"sys_platform": "win32"})


def test_the_server_runs_without_posix(tmp_path, monkeypatch):
    data, _ = write(tmp_path, d_nt=FACT, sitecustomize_py=WITHOUT_POSIX)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), str(ROOT)]))
    with servers.serving("--data", data, "--workers", "1") as (address, process):
        assert servers.ask(address + "/sparql", "SELECT ?o { ?s ?p ?o }")[2] == '?o\n"one"\n'
        (worker,) = psutil.Process(process.pid).children()
        process.terminate()
        assert process.wait(20) == 0 and not worker.is_running()
