"""What several test modules need."""

import csv
import gzip
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pyoxigraph as ox
import pytest

CASES = sorted(path.parent for path in Path(__file__).parent.glob("cases/*/rps.toml"))
ROOT = Path(__file__).parent.parent


def require(found, what):
    """Skip for want of a server or of data, except in CI."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return found


def third_party(name):
    folder = os.environ.get("RPS_DATA")
    require(folder and Path(folder, name).exists(), f"the third-party data ({name}); set RPS_DATA")
    return Path(folder, name).resolve()


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@contextmanager
def shown_on_failure(text):
    """Hypothesis prints the notes of its second try, which may go another way."""
    try:
        yield
    except AssertionError as error:
        error.add_note(text)
        raise


def rows(result):
    """A result's rows as tuples of N-Triples terms. A true ASK has one empty row."""
    lines = result.write("tsv").split("\n")[:-1]
    return (
        [()] * result.askAnswer
        if result.type == "ASK"
        else [tuple(line.split("\t")) for line in lines[1:]]
    )


def named(found):
    """In order, and without the rows that hold a blank node."""
    return sorted(row for row in found if not any(term[:1] == "_" for term in row))


def expected_rows(case):
    first, *lines = (case / "expected.tsv").read_text().splitlines()
    return [()] if first == "true" else sorted(tuple(line.split("\t")) for line in lines)


def plain_store(files):
    store = ox.Store()
    for file in files:
        store.load(
            path=file,
            format=ox.RdfFormat.from_extension(Path(file).suffix[1:]) or ox.RdfFormat.RDF_XML,
        )
    return store


def on_oxigraph(store, query):
    result = store.query(str(query))
    if isinstance(result, ox.QueryBoolean):
        return [()] * bool(result)
    return [tuple("" if term is None else str(term) for term in row) for row in result]


def on_rdflib(files, query):
    import rdflib

    graph = rdflib.Graph()
    for file in files:
        graph.parse(file)
    result = graph.query(str(query))
    return (
        [()] * result.askAnswer
        if result.type == "ASK"
        else [tuple(t.n3() if t is not None else "" for t in row) for row in result]
    )


def rps_command(*arguments, **options):
    command = [sys.executable, "-m", "rps", *map(str, arguments)]
    done = subprocess.run(
        command, **{"capture_output": True, "text": True, "timeout": 120} | options
    )
    assert "Traceback" not in (done.stderr or "")
    return done


def write(folder, **files):
    """Write files, named with the last underscore for the dot, and return their paths."""
    paths = [folder / ".".join(name.rsplit("_", 1)) for name in files]
    for path, content in zip(paths, files.values(), strict=True):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return paths if paths[1:] else paths[0]


def lubm_answers(number):
    (file,) = third_party("lubm/answers").glob(f"answers_query{number}.csv*")
    with (gzip.open if file.suffix == ".gz" else open)(file, "rt") as lines:
        return sorted(tuple(row) for row in list(csv.reader(lines))[1:] if row)


def bare_values(found):
    return sorted(tuple(term[1:-1] for term in row) for row in found)
