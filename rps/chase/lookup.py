"""Questions about the stored data as it stands."""

from collections.abc import Collection, Iterable, Sequence
from typing import TypeAlias

from rps.chase.model import Model
from rps.engine.facts import Store
from rps.engine.ids import BLANK, is_node, is_of
from rps.engine.layout import TRIPLES, columns
from rps.engine.terms import hashes
from rps.logic.guards import Sort
from rps.logic.rules import ANY_TRIPLE, Atom, Relation
from sparql.terms import SAME_AS, TYPE, Term, Triple

# A predicate, a class or None, and whether the subject is blank, and the object.
BlankEnd: TypeAlias = tuple[int, int | None, bool, bool]


def stored_rows(
    store: Store, table: str, places: Sequence[int] = (), keys: Iterable[Sequence[Term]] = ()
) -> list[tuple[int, tuple[Term, ...]]]:
    """The facts, each with its source, that have one of the keys at the given columns."""
    if store.is_empty or table not in store.tables:
        return []
    engine, source = store.engine, f"stored_{table} x"
    if places:
        on = " AND ".join(
            f"x.c{place} = {engine.encode(f'k.c{i}')}" for i, place in enumerate(places)
        )
        source += f" SEMI JOIN ({engine.table_of(keys, len(places))}) k ON {on}"
    texts = ", ".join(f"t{name}.term" for name in columns(table))
    joins = " ".join(f"JOIN terms t{name} ON t{name}.id = x.{name}" for name in columns(table))
    return [
        (row[0], row[1:])
        for row in engine.rows(f"SELECT f, {texts} FROM {source} {joins} ORDER BY f, {texts}")
    ]


def stored_edges(
    store: Store, predicates: Iterable[Term], graphs: Sequence[Term] | None
) -> list[tuple[Term, Term]]:
    where = f"c1 IN ({_encoded(store, predicates)})"
    edges = f"SELECT DISTINCT c0, c2 FROM {store.default_graph(graphs)} WHERE {where}"
    joins = "JOIN terms s ON s.id = c0 JOIN terms o ON o.id = c2"
    return sorted(store.engine.rows(f"SELECT s.term, o.term FROM ({edges}) e {joins}"))


def relations(store: Store, sources: Sequence[int] = ()) -> dict[Relation, tuple[int, set[int]]]:
    """For each relation in the sources (or in all): its size, and where it holds blanks."""
    found: dict[Relation, tuple[int, set[int]]] = {}
    if store.is_empty:
        return found
    views = [(t, "c0", columns(t)[1:], "true") for t in sorted(store.tables - {TRIPLES})]
    views += [
        (TRIPLES, "c1", ["c0", "c2"], "true"),
        (TRIPLES, "c2", ["c0"], f"c1 = {store.ids([TYPE])[TYPE]}"),
    ]
    for table, key, args, where in views:
        where += f" AND f IN ({', '.join(map(str, sources))})" * bool(sources)
        tops = "".join(f", max({name}) AS m{name}" for name in args)
        grouped = (
            f"SELECT {key} AS id, count(*) AS n{tops} FROM stored_{table} WHERE {where} GROUP BY"
            f" {key}"
        )
        named = f"SELECT t.term, g.* FROM ({grouped}) g JOIN terms t ON t.id = g.id"
        for name, _, count, *highest in store.engine.rows(named):
            found[name, len(args)] = count, {i for i, top in enumerate(highest) if top >= BLANK}
    if properties := [entry for relation, entry in found.items() if relation[1] == 2]:
        found[ANY_TRIPLE] = (
            sum(count for count, _ in properties),
            {2 * i for _, blanks in properties for i in blanks},
        )
    return found


def of_relations(store: Store, kinds: Collection[Relation]) -> str:
    """A test for the triples of those properties and classes."""
    ids = hashes(store.engine, [TYPE, *(name for name, _ in kinds)])
    verbs, classes = (", ".join(str(ids[n]) for n, own in kinds if own == i) for i in (2, 1))
    return f"(c1 IN ({verbs}) OR c1 = {ids[TYPE]} AND c2 IN ({classes}))"


def stating(
    store: Store, sources: Sequence[int], kinds: Collection[Relation], names: Iterable[Term] | None
) -> list[tuple[int, Triple]]:
    """Some triples of those relations in the sources, with one of the names at an end if given."""
    where = of_relations(store, kinds)
    if names is not None:
        listed = _encoded(store, names)
        where += f" AND (c0 IN ({listed}) OR c2 IN ({listed}))"
    found = f"SELECT * FROM stored_triple WHERE f IN ({', '.join(map(str, sources))}) AND {where}"
    if not store.engine.rows(f"{found} LIMIT 1"):  # which spares three tables of all terms
        return []
    joins = " ".join(f"JOIN terms t{i} ON t{i}.id = c{i}" for i in range(3))
    select = f"SELECT f, t0.term, t1.term, t2.term FROM ({found}) x {joins}"
    rows = store.engine.rows(f"{select} ORDER BY 1, 2, 3, 4 LIMIT 10000")
    return [(number, (s, p, o)) for number, s, p, o in rows]


def linked(store: Store, terms: Iterable[Term]) -> set[Term]:
    """Those of the terms that stand in a stored sameAs triple."""
    links = f"stored_triple WHERE c1 = {store.ids([SAME_AS])[SAME_AS]} AND c0 <> c2"
    ends = f"SELECT c0 FROM {links} UNION ALL SELECT c2 FROM {links}"
    select = f"SELECT term FROM terms WHERE id IN ({ends}) AND id IN ({_encoded(store, terms)})"
    return {term for (term,) in store.engine.rows(select)}


def _encoded(store: Store, terms: Iterable[Term]) -> str:
    given = store.engine.table_of(([term] for term in ("", *terms)), 1)
    return f"SELECT {store.engine.encode('g.c0')} FROM ({given}) g"


def size_of(model: Model, helper: Atom) -> int:
    return model.counts[model.helper_key(helper)]


def sample(
    store: Store, size: int, defining: Collection[Relation], label: Term
) -> tuple[dict[int, list[Triple]], bool]:
    """By source, up to `size` triples of each property and class, and whether that left any out.

    They are those with the least subject ids, so that the samples of two sources hold the same
    subjects. The triples of the `defining` relations are all given, with the labels of their terms.
    """
    ids, whole = store.ids([TYPE, label]), of_relations(store, defining)
    ends = " UNION ALL ".join(f"SELECT {c} FROM stored_triple WHERE {whole}" for c in ("c0", "c2"))
    whole = f"({whole} OR c1 = {ids[label]} AND c0 IN ({ends}))"
    group = f"f, c1, CASE WHEN c1 = {ids[TYPE]} THEN c2 END"
    place = f"row_number() OVER (PARTITION BY {group} ORDER BY c0, c2)"
    ranked = (
        f"SELECT *, {place} AS n FROM stored_triple WHERE NOT {whole}"
        f" UNION ALL SELECT *, 0 FROM stored_triple WHERE {whole}"
    )
    joins = " ".join(f"JOIN terms t{i} ON t{i}.id = c{i}" for i in range(3))
    rows = store.engine.rows(
        f"SELECT f, n, t0.term, t1.term, t2.term FROM ({ranked}) x {joins} WHERE n <= {size + 1}"
    )
    found: dict[int, list[Triple]] = {}
    for source, _, s, p, o in sorted(rows):
        found.setdefault(source, []).append((s, p, o))
    return found, any(row[1] > size for row in rows)


def source_sizes(store: Store) -> dict[int, int]:
    """The number of facts that each source states."""
    every = " UNION ALL ".join(f"SELECT f FROM stored_{table}" for table in sorted(store.tables))
    return dict(store.engine.rows(f"SELECT f, count(*) FROM ({every}) e GROUP BY f"))


def with_literals(store: Store) -> set[Term]:
    """The predicates that have a literal as an object."""
    found = f"SELECT DISTINCT c1 FROM stored_triple WHERE NOT {is_node('c2')}"
    return {
        name for (name,) in store.engine.rows(f"SELECT term FROM ({found}) x JOIN terms ON id = c1")
    }


def literal_forms(store: Store, predicates: Iterable[Term]) -> set[Term]:
    """A literal for each datatype and language among the objects of the predicates."""
    ids = ", ".join(["-1", *(str(store.ids([name])[name]) for name in predicates)])
    objects = f"SELECT c2 FROM stored_triple WHERE c1 IN ({ids}) AND NOT {is_node('c2')}"
    tag = """regexp_extract(term, '[^"]*$', 0)"""
    found = store.engine.rows(f"SELECT DISTINCT {tag} FROM terms WHERE id IN ({objects})")
    return {f'""{suffix}' for (suffix,) in found}


def blank_ends(model: Model, triples: str) -> set[BlankEnd]:
    """Where those triples of the model hold a blank node of a peer."""
    subject, object = (is_of(Sort.BLANK, name) for name in ("c0", "c2"))
    kind = f"CASE WHEN c1 = {model.ids[TYPE]} THEN c2 END"
    found = (
        f"SELECT DISTINCT c1, {kind} AS k, {subject} AS s, {object} AS o FROM {triples}"
        f" WHERE {subject} OR {object}"
    )
    return set(model.engine.rows(found))


def blank_places(model: Model, rows: Iterable[BlankEnd]) -> set[tuple[Relation, int]]:
    """The same, for the relations that its rules name."""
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
    """The predicates with a linked term as a subject (False) or as an object (True)."""
    linked = "SELECT c1 FROM stored_triple WHERE {} IN (SELECT id FROM same)"
    select = f"SELECT DISTINCT term FROM ({linked}) x JOIN terms ON id = c1"
    return {
        (name, end == "c2")
        for end in ("c0", "c2")
        for (name,) in model.engine.rows(select.format(end))
    }


def together(model: Model, rivals: Sequence[tuple[str, str]]) -> list[list[str]]:
    """Given helper classes, each with a kind: the sets of one kind that some term is in."""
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
    """The sameAs groups that hold one of the terms, or all of a size.

    The members of each are sorted.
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
