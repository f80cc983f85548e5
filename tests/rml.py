"""Helpers that write triples maps and their sources to the current folder, and query them."""

import json
from pathlib import Path

import pytest

import rps
from tests.support import rows, write

PREFIXES = """@prefix rr: <http://www.w3.org/ns/r2rml#> . @prefix : <urn:x:> .
    @prefix rml: <http://semweb.mmlab.be/ns/rml#> . @prefix new: <http://w3id.org/rml/> .
"""
PEOPLE = "id,name\n1,Ann\n2,Bo\n"
NAMES = [("<urn:1>", '"Ann"'), ("<urn:2>", '"Bo"')]
JSON = json.dumps({"all": [{"id": 1, "name": "Ann"}, {"id": 2, "name": "Bo"}, {"id": 3}]})
VALUES = "SELECT ?s ?o { ?s <urn:v> ?o }"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files(**contents):
    return write(Path(), **contents)


def yarrrml(source=("p.csv~csv",), value="$(name)", subject="urn:$(id)", **more):
    own = {"sources": [source], "s": subject, "po": [{"p": "urn:v", "o": value}], **more}
    return files(m_yml=json.dumps({"mappings": {"people": own}}))


def ask(mapping, query=VALUES, options=None, **peer):
    with rps.System([rps.Peer("p", rml=mapping, **peer)], options=options) as system:
        return system.query(query)


def answers(*arguments, **more):
    return sorted(rows(ask(*arguments, **more)))
