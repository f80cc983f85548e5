"""Random queries over random databases give the same bag live as on the materialised graph."""

import pytest
from hypothesis import note

import rps
from sparql.datatypes import value_of
from tests import reference, relational, worlds
from tests.databases import ALL
from tests.live import PREFIXES, asked, bag
from tests.support import rows, scratch, write
from tests.tallies import tally
from tests.test_random import WORLDS

QUERIES = 4  # for each database
MOST_ROWS = 5_000
TIMEOUT = 30


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_random_databases(kind):
    counts = tally(lambda rng, counts: compare(kind, rng, counts))
    assert counts["one statement"] > counts["compared"] / 3
    assert counts["with rows"] > counts["compared"] / 4


def compare(database, rng, counts):
    tables = relational.tables(rng)
    note(script := relational.script(rng, tables, database.dialect))
    note(mapping := relational.mapping(rng, tables))
    note(axioms := relational.ontology(rng))
    url = database.borrow(script)
    with scratch() as folder:
        write(folder, mapping_ttl=mapping, axioms_ttl=axioms)
        peer = rps.Peer("db", database=url, rml=folder / "mapping.ttl", timeout=TIMEOUT)
        ontologies = [folder / "axioms.ttl"] * (axioms != relational.TURTLE)
        with rps.System([peer]) as plain:
            plain.materialize(graph := folder / "graph.nt")
        lines = graph.read_text().splitlines()
        terms = sorted({term for line in lines for term in line[:-2].split(" ", 2)[::2]})
        queries = relational.Queries(rng, terms)
        with (
            rps.System([peer], ontologies=ontologies) as live,
            rps.System([graph], ontologies=ontologies) as loaded,
        ):
            for _ in range(QUERIES):
                compare_query(live, loaded, *queries.query(), rng, counts)


def compare_query(live, loaded, query, is_sorted, rng, counts):
    note(query)
    with loaded.stream(PREFIXES + query, "chase") as stream:
        expected = [row for batch in stream.batches() for row in batch]
    if len(expected) > MOST_ROWS or not stream.complete:
        counts["skipped"] += 1
        return
    found, plan = (answer := asked(live, query)).rows, answer.plan
    note(plan)
    assert "refuses" not in plan
    assert bag(found) == bag(expected)
    if is_sorted:
        assert first_values(found) == first_values(expected)
    if rng.random() < 0.3:
        start = rng.randint(0, 2)
        part = asked(live, f"{query} LIMIT 3 OFFSET {start}").rows
        assert len(part) == len(expected[start : start + 3]) and bag(part) <= bag(expected)
        assert not is_sorted or first_values(part) == first_values(expected)[start : start + 3]
    counts["compared"] += 1
    counts["with rows"] += bool(expected)
    counts["one statement"] += answer.is_whole
    counts["loaded"] += "is loaded" in plan


def first_values(rows):
    """Blank nodes have no order, nor have two literals of one value."""
    first = (row[0] or "" for row in rows)
    return [value_of(t).content if t[:1] == '"' else t.partition("_:")[0] for t in first]


@pytest.mark.slow
@pytest.mark.parametrize("world", ["mappings", "dl-lite", "elhi", "mixed"])
def test_reasoning_over_databases_against_the_reference_chase(world, sqlite):
    def check(rng, counts):
        note(made := WORLDS[world](rng))
        with scratch() as folder:
            peers = [as_database(sqlite, folder, f"p{i}", own) for i, own in enumerate(made.peers)]
            with made.system(folder, peers) as system:
                result = system.query(made.sparql())
        assert "is loaded" not in result.plan
        made.check(rows(result), result.complete)
        counts["compared" if result.complete else "skipped"] += 1

    tally(check)


def as_database(sqlite, folder, name, triples):
    """Return a peer with a table for each predicate, class, and kind of subject and object."""

    def split(term):
        """Into a term map and the value of its column."""
        if term[0] == "_":
            return 'rr:template "{%s}" ; rr:termType rr:BlankNode', term[2:]
        if term.startswith(f"<{worlds.EX}"):
            return f'rr:template "{worlds.EX}{{%s}}"', term[len(worlds.EX) + 1 : -1]
        return f"rr:constant {term} # %s\n", ""

    tables = {}
    for s, p, o in triples:
        (subject, a), (object, b) = split(s), split(o)
        object = f"rr:constant {o} # %s\n" if p == reference.TYPE else object
        tables.setdefault((subject % "s", p, object % "o"), []).append(f"('{a}', '{b}')")
    script, mapping = "CREATE TABLE unused (s text);", relational.TURTLE
    for i, ((subject, predicate, object), values) in enumerate(tables.items()):
        script += (
            f"CREATE TABLE t{i} (s text, o text); INSERT INTO t{i} VALUES {', '.join(values)};"
        )
        mapping += f"""[] rr:logicalTable [ rr:tableName "t{i}" ] ; rr:subjectMap [ {subject} ] ;
            rr:predicateObjectMap [ rr:predicate {predicate} ; rr:objectMap [ {object} ] ] ."""
    file = write(folder, **{f"{name}_ttl": mapping}) if tables else ()
    return rps.Peer(name, database=sqlite.create(script), rml=file)
