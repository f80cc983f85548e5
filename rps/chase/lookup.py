"""Looks up sizes, blank nodes and owl:sameAs aliases in the stored and derived facts."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from rps.chase.model import Model
from rps.engine.ids import is_node, is_of
from rps.logic.guards import Sort
from rps.logic.rules import ANY_TRIPLE, Atom, Relation
from sparql.terms import SAME_AS, TYPE, Term

# A predicate, a class or None, whether the subject is blank, and whether the object is blank.
BlankEnd: TypeAlias = tuple[int, int | None, bool, bool]


def size_of(model: Model, helper: Atom) -> int:
    """Count the facts of a predicate that holds intermediate results, such as a query's answers."""
    return model.counts[model.helper_key(helper)]


def blank_ends(model: Model, triples: str) -> set[BlankEnd]:
    """Return the properties and classes that the SQL table `triples` uses with blank nodes.

    Each item is (property id, class id, subject is blank, object is blank). The class id is None
    unless the property is rdf:type. Only blank nodes from a source's data count.
    """
    subject, object = (is_of(Sort.BLANK, name) for name in ("c0", "c2"))
    kind = f"CASE WHEN c1 = {model.ids[TYPE]} THEN c2 END"
    found = (
        f"SELECT DISTINCT c1, {kind} AS k, {subject} AS s, {object} AS o FROM {triples}"
        f" WHERE {subject} OR {object}"
    )
    return set(model.engine.rows(found))


def blank_places(model: Model, rows: Iterable[BlankEnd]) -> set[tuple[Relation, int]]:
    """Return where blank nodes occur, as pairs of a class or property and an argument position.

    For example, `:a :p _:b` gives position 1 of :p, and position 2 of `ANY_TRIPLE`, which stands
    for `?s ?p ?o`. `rows` is the result of `blank_ends`, which finds the same in terms of ids. Only
    the classes and properties that the rules mention are included.
    """
    names: dict[int | None, list[Term]] = {}
    for term, id in model.ids.items():
        names.setdefault(id, []).append(term)
    places = set()
    for verb, kind, *ends in rows:
        places |= {((name, 1), 0) for name in names.get(kind, ()) if ends[0]}
        for end in (end for end in (0, 1) if ends[end]):
            places |= {(ANY_TRIPLE, 2 * end), *(((name, 2), end) for name in names.get(verb, ()))}
    return places


def linked_ends(model: Model) -> set[tuple[Term, bool]]:
    """Return the predicates whose stored triples have a subject or object with sameAs aliases.

    The result has (predicate, False) for a subject, and (predicate, True) for an object.
    """
    linked = "SELECT c1 FROM stored_triple WHERE {} IN (SELECT id FROM same)"
    select = f"SELECT DISTINCT term FROM ({linked}) x JOIN terms ON id = c1"
    return {
        (name, end == "c2")
        for end in ("c0", "c2")
        for (name,) in model.engine.rows(select.format(end))
    }


def together(model: Model, rivals: Sequence[tuple[str, str]]) -> list[list[str]]:
    """Find the groups of "has some ..." axioms that must share one value for some individual.

    For example, Ann has some mother who is a Doctor, some mother who is a Pilot, and at most one
    mother. So both axioms describe the same mother.

    Each of `rivals` is a pair of names: a generated class of the individuals to which one such
    axiom applies, and the "at most one" rule that limits it. Return each group of two or more of
    these classes that have the same rule and a common member in the facts of `model`.
    """
    kinds = {kind: i for i, (_, kind) in enumerate(rivals)}
    held = [(n, kind) for n, kind in rivals if model.counts["rel1", model.ids.get(n, -1), None]]
    if len(held) < 2:
        return []
    listed = model.listed(tuple((model.ids[name], kinds[kind]) for name, kind in held))
    members = f"(SELECT x.c0, x.c1, k.c1 AS kind FROM rel1 x JOIN {listed} k ON k.c0 = x.c0)"
    # The ids are hashes, so their sum tells the sets apart.
    sums = (
        f"SELECT c1, kind, sum(CAST(c0 AS DECIMAL(38, 0))) AS total FROM {members} m"
        " GROUP BY c1, kind HAVING count(*) > 1"
    )
    samples = f"SELECT min(c1) AS c1, kind FROM ({sums}) s GROUP BY kind, total"
    select = f"SELECT c1, kind, c0 FROM {members} m JOIN ({samples}) s USING (c1, kind)"
    names = {model.ids[name]: name for name, _ in held}
    found: dict[tuple[int, int], list[str]] = {}
    for term, kind, id in model.engine.rows(select):
        found.setdefault((term, kind), []).append(names[id])
    return sorted(map(sorted, found.values()))


def links_to_literals(model: Model) -> bool:
    either = " OR ".join(f"NOT {is_node(name)}" for name in ("c0", "c2"))
    return bool(
        model.engine.rows(
            f"SELECT 1 FROM triple WHERE c1 = {model.ids[SAME_AS]} AND ({either}) LIMIT 1"
        )
    )


def groups(
    model: Model, terms: Iterable[Term] | None = None, at_least: int = 2
) -> list[list[Term]]:
    """Return the owl:sameAs aliases of `terms`, as one sorted list for each entity.

    Terms with no alias are skipped. If `terms` is None, return the list of every entity that has
    `at_least` aliases or more.
    """
    if not model.has_groups:
        return []
    chosen = f"SELECT rep FROM same GROUP BY rep HAVING count(*) >= {at_least}"
    if terms is not None:
        listed = model.engine.table_of(([term] for term in terms), 1)
        chosen = f"SELECT rep FROM same JOIN ({listed}) k ON id = {model.engine.encode('c0')}"
    found: dict[int, list[Term]] = {}
    members = f"SELECT rep, term FROM same s JOIN terms t ON t.id = s.id WHERE rep IN ({chosen})"
    for rep, term in model.engine.rows(members):
        found.setdefault(rep, []).append(term)
    return sorted(map(sorted, found.values()))
