"""Looks up, counts and samples the stored facts, before any rule applies."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from rps.engine.engine import starts
from rps.engine.facts import StoredFacts
from rps.engine.ids import BLANK, is_node
from rps.engine.layout import TRIPLES, columns
from rps.engine.terms import hashes
from rps.logic.rules import ANY_TRIPLE, Relation
from sparql.terms import SAME_AS, TYPE, Term, Triple, local_name


def stored_rows(
    stored: StoredFacts, table: str, places: Sequence[int] = (), keys: Iterable[Sequence[Term]] = ()
) -> list[tuple[int, tuple[Term, ...]]]:
    """Return the stored facts of `table`, each as (number of the input it came from, terms).

    An input is one loaded thing, such as a file. `places`, if given, lists column numbers to filter
    on, and `keys` lists the allowed values. For example, `places=[0, 1]` and `keys=[(s, p)]` select
    the triples with subject s and predicate p.
    """
    if stored.is_empty or table not in stored.tables:
        return []
    engine, source = stored.engine, f"stored_{table} x"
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
    stored: StoredFacts, predicates: Iterable[Term], graphs: Sequence[Term] | None
) -> list[tuple[Term, Term]]:
    """Return the (subject, object) pairs of the stored triples that have one of `predicates`.

    `graphs` are the named graphs in a query's FROM, or None for all triples.
    """
    where = f"c1 IN ({_encoded(stored, predicates)})"
    edges = f"SELECT DISTINCT c0, c2 FROM {stored.default_graph(graphs)} WHERE {where}"
    joins = "JOIN terms s ON s.id = c0 JOIN terms o ON o.id = c2"
    return sorted(stored.engine.rows(f"SELECT s.term, o.term FROM ({edges}) e {joins}"))


def named_relations(stored: StoredFacts) -> set[Relation]:
    """Return the classes and properties that have stored facts, other than rdf:type itself."""
    return relations(stored).keys() - {ANY_TRIPLE, (TYPE, 2)}


def relations(
    stored: StoredFacts, inputs: Sequence[int] = ()
) -> dict[Relation, tuple[int, set[int]]]:
    """Map each class and property to (number of facts, argument positions with a blank node).

    For example, `(knows, 2): (10, {1})` means that the two-argument `knows` has ten facts, and that
    some object is a blank node. If `inputs` is given, only the facts of the inputs with those
    numbers count.
    """
    found: dict[Relation, tuple[int, set[int]]] = {}
    if stored.is_empty:
        return found
    views = [(t, "c0", columns(t)[1:], "true") for t in sorted(stored.tables - {TRIPLES})]
    views += [
        (TRIPLES, "c1", ["c0", "c2"], "true"),
        (TRIPLES, "c2", ["c0"], f"c1 = {stored.ids([TYPE])[TYPE]}"),
    ]
    for table, key, args, where in views:
        where += f" AND f IN ({', '.join(map(str, inputs))})" * bool(inputs)
        tops = "".join(f", max({name}) AS m{name}" for name in args)
        grouped = (
            f"SELECT {key} AS id, count(*) AS n{tops} FROM stored_{table} WHERE {where} GROUP BY"
            f" {key}"
        )
        named = f"SELECT t.term, g.* FROM ({grouped}) g JOIN terms t ON t.id = g.id"
        for name, _, count, *highest in stored.engine.rows(named):
            found[name, len(args)] = count, {i for i, top in enumerate(highest) if top >= BLANK}
    if properties := [entry for relation, entry in found.items() if relation[1] == 2]:
        found[ANY_TRIPLE] = (
            sum(count for count, _ in properties),
            {2 * i for _, blanks in properties for i in blanks},
        )
    return found


def of_relations(stored: StoredFacts, kinds: Collection[Relation]) -> str:
    """Return the SQL test that a triple (c0, c1, c2) uses a property or class among `kinds`."""
    ids = hashes(stored.engine, [TYPE, *(name for name, _ in kinds)])
    verbs, classes = (", ".join(str(ids[n]) for n, own in kinds if own == i) for i in (2, 1))
    return f"(c1 IN ({verbs}) OR c1 = {ids[TYPE]} AND c2 IN ({classes}))"


def stating(
    stored: StoredFacts,
    inputs: Sequence[int],
    kinds: Collection[Relation],
    names: Iterable[Term] | None,
) -> list[tuple[int, Triple]]:
    """Return up to 10,000 stored triples that use one of the properties or classes in `kinds`.

    `inputs` has the indexes of the loaded files or other inputs to search, and each result is
    (index, triple). If `names` is given, it must contain the triple's subject or object.
    """
    where = of_relations(stored, kinds)
    if names is not None:
        listed = _encoded(stored, names)
        where += f" AND (c0 IN ({listed}) OR c2 IN ({listed}))"
    found = f"SELECT * FROM stored_triple WHERE f IN ({', '.join(map(str, inputs))}) AND {where}"
    if not stored.engine.rows(f"{found} LIMIT 1"):  # spares three joins with the dictionary
        return []
    joins = " ".join(f"JOIN terms t{i} ON t{i}.id = c{i}" for i in range(3))
    select = f"SELECT f, t0.term, t1.term, t2.term FROM ({found}) x {joins}"
    rows = stored.engine.rows(f"{select} ORDER BY 1, 2, 3, 4 LIMIT 10000")
    return [(number, (s, p, o)) for number, s, p, o in rows]


def linked(stored: StoredFacts, terms: Iterable[Term]) -> set[Term]:
    """Return those of `terms` that are the subject or object of a stored owl:sameAs triple."""
    links = f"stored_triple WHERE c1 = {stored.ids([SAME_AS])[SAME_AS]} AND c0 <> c2"
    ends = f"SELECT c0 FROM {links} UNION ALL SELECT c2 FROM {links}"
    select = f"SELECT term FROM terms WHERE id IN ({ends}) AND id IN ({_encoded(stored, terms)})"
    return {term for (term,) in stored.engine.rows(select)}


def _encoded(stored: StoredFacts, terms: Iterable[Term]) -> str:
    given = stored.engine.table_of(([term] for term in ("", *terms)), 1)
    return f"SELECT {stored.engine.encode('g.c0')} FROM ({given}) g"


def sample(
    stored: StoredFacts, size: int, defining: Collection[Relation], label: Term
) -> tuple[dict[int, list[Triple]], bool]:
    """Sample the triples of each input, such as a file; return (samples, whether a limit was hit).

    The samples are keyed by the input's index. Each has up to `size` + 1 triples for each property
    and class, and the limit is hit if any has more than `size`. The lowest subject ids are taken,
    so that the samples of different inputs share subjects.

    The properties and classes in `defining` are returned in full. So are the `label` triples of
    their subjects and objects.
    """
    ids, whole = stored.ids([TYPE, label]), of_relations(stored, defining)
    ends = " UNION ALL ".join(f"SELECT {c} FROM stored_triple WHERE {whole}" for c in ("c0", "c2"))
    whole = f"({whole} OR c1 = {ids[label]} AND c0 IN ({ends}))"
    group = f"f, c1, CASE WHEN c1 = {ids[TYPE]} THEN c2 END"
    place = f"row_number() OVER (PARTITION BY {group} ORDER BY c0, c2)"
    ranked = (
        f"SELECT *, {place} AS n FROM stored_triple WHERE NOT {whole}"
        f" UNION ALL SELECT *, 0 FROM stored_triple WHERE {whole}"
    )
    joins = " ".join(f"JOIN terms t{i} ON t{i}.id = c{i}" for i in range(3))
    rows = stored.engine.rows(
        f"SELECT f, n, t0.term, t1.term, t2.term FROM ({ranked}) x {joins} WHERE n <= {size + 1}"
    )
    found: dict[int, list[Triple]] = {}
    for source, _, s, p, o in sorted(rows):
        found.setdefault(source, []).append((s, p, o))
    return found, any(row[1] > size for row in rows)


def sizes_by_peer(stored: StoredFacts) -> Counter[str]:
    """Return the number of stored facts that each peer (data source) contributes, by its name."""
    every = " UNION ALL ".join(f"SELECT f FROM stored_{table}" for table in sorted(stored.tables))
    sizes = Counter[str]()
    for number, size in stored.engine.rows(f"SELECT f, count(*) FROM ({every}) e GROUP BY f"):
        sizes[stored.inputs[number].peer] += size
    return sizes


def with_literals(stored: StoredFacts) -> set[Term]:
    """Return the predicates that have a literal as an object."""
    found = f"SELECT DISTINCT c1 FROM stored_triple WHERE NOT {is_node('c2')}"
    return {
        name
        for (name,) in stored.engine.rows(f"SELECT term FROM ({found}) x JOIN terms ON id = c1")
    }


def typed_objects(stored: StoredFacts, predicates: Iterable[Term], but: str) -> set[Term]:
    """Return the typed literals that are objects of `predicates`, unless they match `but`.

    `but` is a regular expression that is searched for in the N-Triples text.
    """
    objects = f"SELECT c2 FROM stored_triple WHERE c1 IN ({_encoded(stored, predicates)})"
    wanted = f"""term LIKE '"%>' AND regexp_extract(term, '{but}', 0) = ''"""
    found = stored.engine.rows(f"SELECT term FROM terms WHERE id IN ({objects}) AND {wanted}")
    return {term for (term,) in found}


def literal_forms(stored: StoredFacts, predicates: Iterable[Term]) -> set[Term]:
    """Return the datatypes and languages of the objects of `predicates`, as empty literals.

    For example, `""@en` says that some object is in English.
    """
    if stored.is_empty:
        return set()
    ids = ", ".join(["-1", *(str(stored.ids([name])[name]) for name in predicates)])
    objects = f"SELECT c2 FROM stored_triple WHERE c1 IN ({ids}) AND NOT {is_node('c2')}"
    tag = """regexp_extract(term, '[^"]*$', 0)"""
    found = stored.engine.rows(f"SELECT DISTINCT {tag} FROM terms WHERE id IN ({objects})")
    return {f'""{suffix}' for (suffix,) in found}


def has_any(stored: StoredFacts, terms: Iterable[Term]) -> bool:
    """Return whether any of `terms` is in the dictionary of term ids, as all stored terms are."""
    if stored.is_empty:
        return False
    select = f"SELECT 1 FROM terms WHERE id IN ({_encoded(stored, terms)}) LIMIT 1"
    return bool(stored.engine.rows(select))


def at_an_end(stored: StoredFacts, terms: Collection[Term]) -> set[Term]:
    """Return the terms, among those given, that are the subject or object of a stored triple."""
    if stored.is_empty or not terms:
        return set()
    given = _encoded(stored, terms)
    ends = (f"SELECT {c} FROM stored_triple WHERE {c} IN ({given})" for c in ("c0", "c2"))
    select = f"SELECT term FROM terms WHERE id IN ({' UNION '.join(ends)})"
    return {term for (term,) in stored.engine.rows(select)}


def similar_iri(stored: StoredFacts, iri: Term) -> Term | None:
    """Return a stored IRI of the same namespace that differs in a letter or two, or None."""
    namespace = iri[:-1].removesuffix(name := local_name(iri))
    if stored.is_empty or len(name) < 4:
        return None
    given = stored.engine.table_of([[iri, namespace]], 2)
    alike = "abs(length(term) - length(g.c0)) <= 2 AND substr(term, 1, length(g.c1)) = g.c1"
    select = (
        f"SELECT term FROM terms, ({given}) g WHERE CASE WHEN {alike} THEN"
        " levenshtein(term, g.c0) END IN (1, 2) ORDER BY levenshtein(term, g.c0), term LIMIT 1"
    )
    return next((term for (term,) in stored.engine.rows(select)), None)


def under_both_schemes(stored: StoredFacts, inputs: Sequence[int]) -> list[Term]:
    """Return each http IRI that also occurs with https, in the triples of the numbered `inputs`."""
    if stored.is_empty or not inputs:
        return []
    own = f"stored_triple WHERE f IN ({', '.join(map(str, inputs))})"
    used = " UNION ALL ".join(f"SELECT {name} FROM {own}" for name in columns(TRIPLES))
    secure = f"SELECT term FROM terms WHERE {starts('term', '<https://')} AND id IN ({used})"
    plain = stored.engine.encode("concat('<http', substr(s.term, 7))")
    twins = f"SELECT {plain} FROM ({secure}) s"
    select = f"SELECT term FROM terms WHERE id IN ({twins}) AND id IN ({used}) ORDER BY term"
    return [term for (term,) in stored.engine.rows(select)]
