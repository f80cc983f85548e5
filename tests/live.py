"""Asks a database live, and checks the answer against the same database when it is loaded."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import rps
from tests.support import write

EX = "http://e/"
PREFIXES = f"PREFIX : <{EX}> PREFIX owl: <http://www.w3.org/2002/07/owl#> "


@dataclass
class Asked:
    rows: list
    plan: str

    @property
    def statements(self):
        return re.findall(
            r"(?ms)^peer '\w+': [\d,]+ rows in [\d,.]+ ms: (.*?)$(?=\npeer|\Z|\n[a-z0-9])",
            self.plan,
        )

    @property
    def sql(self):
        """The last statement, without the quotes and schemas of its names."""
        return re.sub(r'["`](main|public|db\w{32})["`]\.|["`]', "", self.statements[-1])

    @property
    def is_whole(self):
        """One statement gave the answer."""
        return bool(re.search(r"(?m)answered whole by peer \w+$", self.plan))


def obda(*maps, name="m"):
    """Write a mapping in the working folder. Each is a table or a query, and its triples."""
    sources = (own if " " in own else f"SELECT * FROM {own}" for own, _ in maps)
    entries = (
        f"mappingId m{i}\ntarget {target} .\nsource {source}\n"
        for i, (source, (_, target)) in enumerate(zip(sources, maps, strict=True))
    )
    prefixes = (
        f": {EX}\nxsd: http://www.w3.org/2001/XMLSchema#\nowl: http://www.w3.org/2002/07/owl#"
    )
    body = "\n".join(entries)
    text = f"[PrefixDeclaration]\n{prefixes}\n\n[MappingDeclaration] @collection [[\n{body}]]\n"
    return write(Path(), **{f"{name}_obda": text})


def asked(system, query, strategy="auto"):
    with system.stream(PREFIXES + query, strategy) as stream:
        rows = [row for batch in stream.batches() for row in batch]
        assert stream.complete, stream.warnings
        return Asked(rows, stream.plan)


def checked(system, query):
    """Ask live, and assert that the loaded data gives the same bag."""
    live = asked(system, query)
    assert "is loaded" not in live.plan, live.plan
    found, expected = bag(live.rows), bag(asked(system, query, "chase").rows)
    assert found == expected, (query, found - expected, expected - found)
    return live


def bag(rows):
    return Counter(tuple("_:" if term and term[0] == "_" else term for term in row) for row in rows)


def system_of(url, *maps, axioms=None, others=(), options=None, **keys):
    peer = rps.Peer("db", database=url, rml=obda(*maps), **keys)
    rdfs = "PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> "
    ontologies = [write(Path(), axioms_ttl=PREFIXES + rdfs + axioms)] if axioms else []
    return rps.System([peer, *others], ontologies=ontologies, options=options)
