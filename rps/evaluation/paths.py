"""Evaluates the paths `*`, `+` and `?` by walking the path's automaton outward from a known end."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from automata.nfa import Nfa, from_regex
from automata.regex import Symbol, nullable
from rps.engine.layout import union_all
from rps.evaluation import workspace
from rps.evaluation.constants import table
from rps.evaluation.index import OBJECT, SUBJECT
from rps.evaluation.joins import join, semi_join, union
from rps.evaluation.relations import NOTHING, UNIT, Aliasing, Column, Relation, listed
from rps.evaluation.reshaping import collapsed, entities, expand_aliases
from rps.evaluation.triples import graph_names
from rps.evaluation.workspace import Workspace
from sparql.algebra import Path, Values
from sparql.paths import Step, inverse
from sparql.terms import Term, is_variable

_LONGEST_WALK = 300_000  # pairs that a walk over the index may find


@dataclass(frozen=True)
class Edges:
    """The edges that a path may follow.

    They are in the integrated graph or, if `graph` is set, in the named graph that this variable is
    bound to.
    """

    work: Workspace
    graph: Term | None = None

    def id(self, term: Term) -> int:
        """Return the id that stands for the term in these edges, or -1 if the term is unknown."""
        dictionary = self.work.dictionary
        found = dictionary.find(term) if self.graph else dictionary.entity(term)
        return -1 if found is None else found

    @property
    def source(self) -> str:
        """Return a SQL table of the edges, with the columns s, p, o and g."""
        return self.work.quads if self.graph else "(SELECT *, 0 AS g FROM edge)"

    def along(self, step: Step) -> str:
        """Return a SELECT of the edges that match one step of a property path, such as `^:p`.

        Its columns are x (where the step starts), y (where it ends) and g (the graph).
        """
        test = (
            f"p = {self.id(step.predicate)}" if step.excluded is None else self._not_excluded(step)
        )
        ends = "o AS x, s AS y" if step.backward else "s AS x, o AS y"
        return f"SELECT {ends}, g FROM {self.source} WHERE {test}"

    def _not_excluded(self, step: Step) -> str:
        """Return a SQL condition that the predicate in column p matches a step like `!(:a|:b)`.

        If owl:sameAs gives a predicate several IRIs, it is excluded only if the step lists them
        all.
        """
        dictionary = self.work.dictionary
        ids = {id for term in step.excluded or () if (id := dictionary.find(term)) is not None}
        if not self.graph and not self.work.alias_use.canonical:
            groups = {int(dictionary.entities[id]) for id in ids}
            ids = {rep for rep in groups if ids.issuperset(dictionary.aliases(rep))}
        return f"p NOT IN ({', '.join(map(str, sorted({-1, *ids})))})"

    def column(self, variable: Term) -> Column:
        """Return the `Column` metadata for a variable at one end of a path over these edges."""
        work, linked = self.work, self.work.dictionary.has_groups
        aliasing = work.aliasing_of(variable, linked)
        if self.graph and aliasing is Aliasing.PENDING:
            aliasing = Aliasing.EACH
        return Column(work.name(variable), work.dictionary.all_kinds, aliasing=aliasing, fan=5)


def pairs(edges: Edges, written: Path, seeds: Mapping[Term, Relation]) -> Relation:
    """Return the matches of the path pattern `written`, with each (start, end) pair once.

    `seeds` maps a variable to a relation that the result will be joined with. A match may be left
    out if it cannot join with that relation.
    """
    start, path, end = written
    if _effort(end, seeds) < _effort(start, seeds):
        start, path, end = end, inverse(path), start
    work, nfa = edges.work, from_regex(path)
    seed = None if edges.graph else seeds.get(start)
    if seed and seed.columns[start].computed and seed.columns[start].among is None:
        seed = None
    known = seed.columns[start].among if seed else None
    known = known if is_variable(start) else frozenset({edges.id(start)})
    found = None if known is None or edges.graph else _walked(edges, nfa, known)
    names = [start, end] if is_variable(start) and is_variable(end) and start != end else None
    if found is not None:
        with_steps = _of_pairs(edges, found, start, end)
    else:
        starts = entities(seed, start) if seed and known is None else _select_ids(known)
        with_steps = _of_select(edges, _closure(edges, nfa, starts), start, end)
    if not nullable(path):
        return with_steps
    zero_length = _zero_length(edges, start, end, seed)
    if zero_length.rows is not None and with_steps.rows is not None and not names:
        rows = sorted({*zero_length.rows, *with_steps.rows})
        return (
            work.known(list(zero_length.columns or with_steps.columns), rows) if rows else NOTHING
        )
    if names and {start, end} <= work.alias_use.each:
        with_steps = expand_aliases(work, with_steps)
    return collapsed(union(work, [zero_length, with_steps]), duplicates=False)


def effort(path: Path, seeds: Mapping[Term, Relation]) -> float:
    """Estimate the cost of a property path, as the number of nodes to start searching from.

    Return -1 if its subject or object is a constant. `seeds` maps some variables to a relation with
    their possible values.
    """
    return min(_effort(path.subject, seeds), _effort(path.object, seeds))


def _effort(end: Term, seeds: Mapping[Term, Relation]) -> float:
    return -1 if not is_variable(end) else seeds[end].size if end in seeds else float("inf")


def _select_ids(ids: frozenset[int] | None) -> str | None:
    return None if ids is None else f"SELECT unnest(CAST('{sorted(ids)}' AS INTEGER[])) AS id"


def _moves(nfa: Nfa[Step]) -> Iterator[tuple[int, Step, int]]:
    for source, label, target in nfa.transitions:
        assert isinstance(label, Symbol) and isinstance(source, int) and isinstance(target, int)
        yield source, label.value, target


def _walked(edges: Edges, nfa: Nfa[Step], starts: frozenset[int]) -> set[tuple[int, int]] | None:
    """Follow a path in Python from the ids `starts`, and return the (start, end) pairs.

    `nfa` is the path's automaton, and only matches of one or more steps count. Return None if SQL
    must do the work: the search grows too large, or the path has a negated property set.
    """
    moves = list(_moves(nfa))
    if any(step.excluded is not None for _, step, _ in moves):
        return None
    leaving: dict[object, list[tuple[Step, int, int]]] = {}
    for source, step, target in moves:
        leaving.setdefault(source, []).append((step, edges.id(step.predicate), target))
    seen: set[tuple[int, int, object]] = set()
    level = [(id, id, nfa.start) for id in starts]
    while level:
        reached: list[tuple[int, int, object]] = []
        for start, node, state in level:
            for step, predicate, target in leaving.get(state, ()):
                here, there = (OBJECT, SUBJECT) if step.backward else (SUBJECT, OBJECT)
                triples = edges.work.graph.index.by(predicate, here)
                places = triples.find(node)
                if len(reached) + len(places) >= 5 * workspace.FEW or len(seen) > _LONGEST_WALK:
                    return None
                reached += [(start, triples.views[there][place], target) for place in places]
        level = [entry for entry in set(reached) if entry not in seen]
        seen.update(level)
    return {(start, node) for start, node, state in seen if state in nfa.finals}


def _closure(edges: Edges, nfa: Nfa[Step], starts: str | None) -> str:
    """Return a recursive SELECT of the matches of a path: start x, end y and graph g, each once.

    `nfa` is the path's automaton, and only matches of one or more steps count. `starts`, if given,
    is a SELECT of the ids that x may have.
    """
    moves = [
        f"SELECT {source} AS source, {target} AS target, * FROM ({edges.along(step)})"
        for source, step, target in _moves(nfa)
    ]
    seeded = f" AND x IN ({starts})" if starts else ""
    first = f"SELECT DISTINCT x, y, g, target AS state FROM move WHERE source = {nfa.start}{seeded}"
    again = (
        "SELECT w.x, m.y, w.g, m.target FROM walk w "
        "JOIN move m ON m.x = w.y AND m.source = w.state AND m.g = w.g"
    )
    return (
        f"WITH RECURSIVE move AS MATERIALIZED ({union_all(moves)}), walk AS ({first} UNION {again})"
        f" SELECT DISTINCT x, y, g FROM walk WHERE state IN ({', '.join(map(str, nfa.finals))})"
    )


def _of_pairs(edges: Edges, found: set[tuple[int, int]], start: Term, end: Term) -> Relation:
    """Turn `found`, the (start, end) ids of a path's matches, into a relation.

    `start` and `end` are the path's ends. Only those that are variables get a column.
    """
    if not is_variable(end) or start == end:
        wanted = None if is_variable(end) else edges.id(end)
        found = {(x, y) for x, y in found if y == (x if wanted is None else wanted)}
    places = {term: i for i, term in enumerate((start, end)) if is_variable(term)}
    rows = [tuple([pair[i] for i in places.values()]) for pair in sorted(found)]
    return edges.work.known(list(places), rows) if rows else NOTHING


def _of_select(edges: Edges, select: str, start: Term, end: Term) -> Relation:
    """Turn a SELECT of x, y and g into a relation over the path's variables."""
    test = "x = y" if start == end else "true" if is_variable(end) else f"y = {edges.id(end)}"
    named = {term: c for term, c in ((start, "x"), (end, "y"), (edges.graph, "g")) if term}
    columns = {term: edges.column(term) for term in filter(is_variable, named)}
    outputs = listed({column.name: named[term] for term, column in columns.items()})
    sql = f"SELECT {outputs} FROM ({select}) WHERE {test}"
    return edges.work.kept(Relation(sql, columns, unique=True))


def _zero_length(edges: Edges, start: Term, end: Term, seed: Relation | None) -> Relation:
    """Return the matches of a path of no steps, in which `start` and `end` are the same term.

    If either end is a constant, that constant is the term. Otherwise every node of the graph
    matches. `seed`, if given, is a relation with the only values of `start` that matter.
    """
    work, graphs = edges.work, UNIT
    if edges.graph:
        graphs = graph_names(work, edges.graph)
    if not is_variable(start):
        if not is_variable(end):
            return graphs if start == end else NOTHING
        is_node = edges.graph is None and (id := edges.id(start)) >= 0
        if is_node and (end not in work.alias_use.each or work.dictionary.sizes[id] == 1):
            return work.known([end], [(id,)])
        return join(work, graphs, table(work, Values((end,), ((start,),))))
    nodes = " UNION ".join(f"SELECT {c} AS x, {c} AS y, g FROM {edges.source}" for c in "so")
    columns = {term: edges.column(term) for term in (start, edges.graph) if term}
    outputs = listed({c.name: "g" if term == edges.graph else "x" for term, c in columns.items()})
    relation = Relation(f"SELECT {outputs} FROM ({nodes})", columns, len(work.dictionary))
    if seed and not seed.columns[start].computed:
        column = replace(columns[start], aliasing=Aliasing.ONE)
        wanted = f"SELECT id AS {column.name} FROM ({entities(seed, start)})"
        relation = semi_join(
            work, relation, Relation(wanted, {start: column}, seed.size), anti=False
        )
    if start == end:
        return relation
    other, source = edges.column(end), work.name(start)
    if {start, end} <= work.alias_use.each:
        relation = expand_aliases(work, relation)
        other = replace(other, aliasing=relation.columns[start].aliasing)
    return relation.with_column(end, other).selected(given={other.name: f"a.{source}"})
