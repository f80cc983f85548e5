"""Notes on IRIs in a query that the system does not know, or knows under a similar name."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import cache, partial

from automata.regex import symbols
from rps.engine import inventory
from rps.engine.layout import TRIPLES
from rps.errors import PeerError
from rps.evaluation.graph import Graph
from rps.evaluation.index import OBJECT, SUBJECT
from rps.formats.axioms import SUB_CLASS
from rps.formats.sheets import ROW_PROPERTIES, is_column
from rps.integration.task import Task
from rps.integration.twins import missed_twins, twin_notes
from rps.logic.relevance import goal_for
from rps.logic.rules import NOTHING, THING, Relation, triple_atom, vocabulary
from rps.sources.source import Connection, Lookup, MustLoad
from sparql.algebra import BGP, Pattern, Query, Service, Values, union
from sparql.surprises import with_list_arguments
from sparql.terms import STANDARD_PREFIXES, TYPE, Term, is_iri, local_name, shorten
from sparql.trees import own_terms, walk

_MOST = 3
_BUILT_IN = {THING, NOTHING, TYPE}


def hints(
    task: Task, query: Query, graph: Graph | None, prefixes: Mapping[str, str], is_empty: bool
) -> list[str]:
    """Return notes on the query's classes, properties and other IRIs that may be mistyped.

    An unknown class or property gets a note if a similar name is known, if the result `is_empty`,
    or if it looks like a property function (it takes a list). `graph` is the graph that the query
    ran on, if any. Names in it count as known.
    """
    patterns = list(_patterns(query.pattern))
    prefixes = {**STANDARD_PREFIXES, **prefixes}
    listed = _listed_names(query.pattern, patterns) if is_empty else []
    names = list(dict.fromkeys([*(name for bgp in patterns for name in _names(bgp)), *listed]))
    notes = list(_unlinked(task, patterns, prefixes)) if task.theory.untyped else []
    twins = missed_twins(task, _reads(patterns, names), _constants(query.pattern, names))
    absent = [name for name in names if not (graph and _holds(graph, name))]
    for name, near in _unknown(task, absent) if absent and not query.dataset else ():
        kind = "class" if name[1] == 1 else "property"
        said = f"no peer, mapping or ontology has the {kind} {shorten(name[0], prefixes)}"
        near = twins.pop(name[0], near)
        if hidden := _only_for_transforms(task, name[0]):
            notes.append(f"{said}; {hidden}")
        elif name[0] in with_list_arguments(query.pattern) and not near:
            notes.append(f"{said}; if it is a property function, write it in SPARQL 1.1")
        elif near or is_empty:
            notes.append(said + _suggestion(near, prefixes))
    if is_empty and not (notes or twins or query.dataset):
        notes += _unknown_ends(
            task, _ends(query.pattern, patterns) - {n for n, _ in names}, prefixes
        )
    return [*notes, *twin_notes(twins)]


def _listed_names(pattern: Pattern, patterns: list[BGP]) -> list[Relation]:
    """Return the classes and properties that the query supplies through VALUES.

    For example, `VALUES ?p { :knows } ?s ?p ?o` gives the property `:knows`. `patterns` has the
    basic graph patterns of `pattern`.
    """
    triples = [triple for bgp in patterns for triple in bgp.triples]
    arities = {p: 2 for _, p, _ in triples} | {o: 1 for _, p, o in triples if p == TYPE}
    blocks = (node for node in walk(pattern) if isinstance(node, Values))
    cells = (
        pair for one in blocks for row in one.rows for pair in zip(one.header, row, strict=True)
    )
    return [
        (term, arities[variable])
        for variable, term in cells
        if term and is_iri(term) and variable in arities and term not in _BUILT_IN
    ]


def _ends(pattern: Pattern, patterns: list[BGP]) -> set[Term]:
    """Return the IRIs that occur in VALUES, or as the subject or object of a triple or a path."""
    terms = [t for bgp in patterns for s, _, o in (*bgp.triples, *bgp.paths) for t in (s, o)]
    terms += (t for node in walk(pattern) if isinstance(node, Values) for t in own_terms(node))
    return set(filter(is_iri, terms)) if patterns else set()


def _unknown_ends(task: Task, terms: set[Term], prefixes: Mapping[str, str]) -> Iterator[str]:
    """Yield a note for the user on each IRI in `terms` that occurs in neither data nor rules.

    `terms` has a query's subjects and objects. Only the first few unknown IRIs are reported, with a
    similar IRI as a suggestion if there is one.
    """
    if not (terms := terms - inventory.at_an_end(task.stored, terms) - _BUILT_IN):
        return
    atoms = [atom for rule in task.theory.rules for atom in (*rule.atoms, *rule.head)]
    known = _known(task)
    terms -= {name for name, _ in known} | {term for atom in atoms for term in atom.args}
    for term in _in_no_live_source(task, sorted(terms)[:_MOST]):
        said = f"no triple that the query reads has {shorten(term, prefixes)}"
        if any(map(str.isdigit, local_name(term))):  # a similar number is another thing
            yield said
            continue
        near = _nearest((term, 1), known) or _nearest((term, 2), known)
        yield said + _suggestion(inventory.similar_iri(task.stored, term) or near, prefixes)


def _in_no_live_source(task: Task, terms: list[Term]) -> list[Term]:
    """Return the `terms` that no live source has as a subject or object; [] if a source fails."""
    with suppress(PeerError, MustLoad):
        for connection in task.connections:
            terms = [term for term in terms if not _is_at_an_end(connection, term)]
        return terms
    return []


def _is_at_an_end(connection: Connection, term: Term) -> bool:
    """Return whether the source has `term` as a subject or an object; True if it refuses to say."""
    ends = BGP(((term, "?p", "?other"),)), BGP((("?other", "?p", term),))
    return connection.try_look_up(Lookup(union(ends), ("?p",), limit=1)) != []


def _suggestion(near: Term | None, prefixes: Mapping[str, str]) -> str:
    return f"; did you mean {shorten(near, prefixes)}?" if near else ""


def _known(task: Task) -> set[Relation]:
    """Return the classes and properties of the files, the ontologies and the rules."""
    theory = task.theory
    ruled = (atom.relation for rule in theory.rules for atom in (*rule.atoms, *rule.head))
    return {*inventory.relations(task.stored), *task.stored.unloaded, *theory.signature, *ruled}


def _only_for_transforms(task: Task, name: Term) -> str | None:
    """Return a message if the property `name` is hidden from queries, or else None.

    Some properties of a table's rows, such as the row number, can be read only by a transform (a
    query that converts a peer's data as it is loaded).
    """
    if name in ROW_PROPERTIES:
        return "only a transform sees it"
    hiding = [peer.name for peer in task.loaded.declared.parts.peers if not peer.keep_cells]
    if hiding and is_column(name):
        return f"peer '{hiding[0]}' has keep_cells = false, so only transforms see its cells"
    return None


def _unknown(task: Task, names: list[Relation]) -> Iterator[tuple[Relation, Term | None]]:
    """Yield (name, suggestion) for the first few of `names` that the system does not know.

    Such a class or property is in no peer, mapping or ontology. The suggestion is a known name that
    is similar, or None.
    """
    ruled = vocabulary(task.theory.rules)
    if not (names := [name for name in names if name[0] not in ruled]):
        return
    known, live = _known(task), cache(partial(_live_vocabulary, task))
    for name in _nowhere(task, [name for name in names if name not in known])[:_MOST]:
        yield name, _nearest(name, known) or _nearest(name, live())


def _live_vocabulary(task: Task) -> set[Relation]:
    """Return the classes and properties of the live sources, as far as they are cheap to find."""
    with suppress(PeerError, MustLoad):
        return {name for one in task.connections for name in one.vocabulary(some=True)}
    return set()


def _reads(patterns: list[BGP], names: list[Relation]) -> set[Relation]:
    """Return the classes and properties in `names`, plus those in the triple patterns.

    The result includes `ANY_TRIPLE` if there is a pattern like `?s ?p ?o`, and `ANY_CLASS` if there
    is one like `?s a ?class`.
    """
    return {*names, *(goal_for(triple_atom(*t)) for pattern in patterns for t in pattern.triples)}


def _constants(pattern: Pattern, names: list[Relation]) -> set[Term]:
    """Return the IRIs of a pattern, other than those of its classes and properties."""
    terms = {term for node in walk(pattern) for term in own_terms(node) if is_iri(term)}
    return terms - {name for name, _ in names}


def _patterns(pattern: Pattern) -> Iterator[BGP]:
    nodes = list(walk(pattern))
    sent = {id(node) for call in nodes if isinstance(call, Service) for node in walk(call)}
    return (node for node in nodes if isinstance(node, BGP) and id(node) not in sent)


def _names(pattern: BGP) -> Iterator[Relation]:
    found = [(o, 1) if p == TYPE else (p, 2) for _, p, o in pattern.triples]
    found += [(end, 1) for s, p, o in pattern.triples if p == SUB_CLASS for end in (s, o)]
    found += [(step.predicate, 2) for _, path, _ in pattern.paths for step in symbols(path)]
    return (name for name in found if name[0] and is_iri(name[0]) and name[0] not in _BUILT_IN)


def _holds(graph: Graph, name: Relation) -> bool:
    """Return whether the graph has a member of the class, or a triple with the property."""
    id, is_a = graph.dictionary.entity(name[0]), graph.dictionary.entity(TYPE)
    if id is None or name[1] == 2:
        return id is not None and bool(graph.index.by(id, SUBJECT).rows)
    return is_a is not None and bool(graph.index.by(is_a, OBJECT).find(id))


def _nowhere(task: Task, names: list[Relation]) -> list[Relation]:
    """Return those of the classes and properties in `names` that the data does not mention.

    The caller has already ruled out the names that loaded triples use as classes or properties.
    This drops those that are a loaded subject or object, or that a live source has triples for.
    Return [] if a live source fails.
    """
    for place in (0, 2) if names else ():
        rows = inventory.stored_rows(task.stored, TRIPLES, [place], [[name] for name, _ in names])
        names = [name for name in names if all(name[0] != row[place] for _, row in rows)]
    with suppress(PeerError):
        for connection in task.connections if names else ():
            names = [name for name, size in connection.estimate(names).items() if not size]
        return names
    return []


def _nearest(name: Relation, known: set[Relation]) -> Term | None:
    """Return the known class or property whose local name is most like the name's, if any is."""
    alike = sorted(other for other, arity in known if arity == name[1] and is_iri(other))
    alike.sort(key=lambda other: other[:-1].removesuffix(local_name(other)) in name[0])
    by_name = {local_name(other).lower(): other for other in alike}
    found = get_close_matches(local_name(name[0]).lower(), by_name, 1, 0.75)
    return by_name[found[0]] if found else None


def _unlinked(task: Task, patterns: list[BGP], prefixes: Mapping[str, str]) -> Iterator[str]:
    """Yield a note if the query asks about an IRI whose alignment was not used as owl:sameAs.

    An alignment file may say that :a matches :b. That counts as owl:sameAs only if the data
    describes :a or :b as a thing, and not just as a class or property. Otherwise `:a ?p ?o` does
    not show the triples of :b, which may surprise the user.
    """
    subjects = {
        triple[0] for pattern in patterns for triple in pattern.triples if is_iri(triple[0])
    }
    links = {link for _, link in task.loaded.links} if subjects else set()
    for origin, link in task.theory.untyped if subjects else ():
        if link not in links and (asked := subjects.intersection(link.args)):
            yield (
                f"the {origin} is no link, since no peer uses its IRIs as individuals, so what is"
                f" said of {shorten(min(asked), prefixes)} itself is not shared; state an"
                " owl:sameAs link to share it"
            )
