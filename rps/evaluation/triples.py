"""Matches triple patterns: by index lookups while the matches are few, and otherwise by scans."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from rps.evaluation import workspace
from rps.evaluation.index import OBJECT, PREDICATE, SUBJECT, Sorted, Statistics
from rps.evaluation.relations import NOTHING, Aliasing, Column, Relation, listed
from rps.evaluation.values import NODES, Kind, both
from rps.evaluation.workspace import Workspace
from sparql.terms import Term, Triple, is_variable

Coded: TypeAlias = tuple[Term | int, ...]  # a pattern with ids for its constants
Few: TypeAlias = Mapping[Term, frozenset[int]]  # the only entities that matter, by variable

_GUESSED_FAN = 10


def matches(work: Workspace, triples: Sequence[Triple], few: Few) -> list[Relation]:
    """Match the triple patterns in the graph, and return partial results for the caller to join.

    `few` maps some variables to the only term ids that the caller needs. Matches with other ids may
    be left out. The join is the evaluation of the patterns as in Dimartino, Definition 2.4.
    """
    find = work.dictionary.entity
    rest: list[Coded] = []
    for triple in triples:
        coded = [term if is_variable(term) else find(term) for term in triple]
        if None in coded:
            return [NOTHING]
        rest.append(tuple([term for term in coded if term is not None]))
    relations = []
    while rest and (found := _Lookup(work, rest).run(few)):
        relations.append(found)
        few = {name: ids for name, ids in few.items() if name not in found.columns}
    return relations + [_scan(work, pattern) for pattern in rest]


def in_named_graphs(work: Workspace, triples: Sequence[Triple], graph: Term) -> list[Relation]:
    """Return a relation for each triple pattern, matched in the named graphs as they are stored.

    `graph` is the name of a graph, or a variable that gets bound to the name.
    """
    dictionary, size = work.dictionary, work.graph.quads
    relations = []
    for quad in [(*triple, graph) for triple in triples]:
        ids = [term if is_variable(term) else dictionary.find(term) for term in quad]
        coded = tuple(-1 if id is None else id for id in ids)
        aliasing = Aliasing.EACH if dictionary.has_groups else Aliasing.ONE
        columns = {
            term: Column(work.name(term), dictionary.all_kinds, aliasing=aliasing, fan=_GUESSED_FAN)
            for term in filter(is_variable, quad)
        }
        estimate = size / _GUESSED_FAN ** (2 * (len(quad) - sum(map(is_variable, quad))))
        sql = _select(columns, coded, work.quads)
        relations.append(Relation(sql, columns, max(estimate, 1), unique=True))
    return relations


def graph_names(work: Workspace, *variables: Term) -> Relation:
    """Return a row for each named graph, with all the variables bound to the graph's name."""
    kinds = work.dictionary.all_kinds & NODES
    columns = {v: Column(work.name(v), kinds, aliasing=Aliasing.EACH, fan=1) for v in variables}
    outputs = listed({column.name: "g" for column in columns.values()})
    sql = f"SELECT DISTINCT {outputs} FROM {work.quads}"
    return Relation(sql, columns, _GUESSED_FAN, unique=True)


def _scan(work: Workspace, pattern: Coded) -> Relation:
    """Return the matches of one triple pattern, as a SELECT on the table of all triples."""
    size, by_position = _statistics(work, pattern)
    columns = {}
    for position, term in enumerate(pattern):
        if isinstance(term, str):
            statistics = by_position[position]
            aliasing = work.aliasing_of(term, statistics.linked)
            is_end = pattern.index(term) != PREDICATE
            columns[term] = Column(
                work.name(term),
                statistics.kinds,
                aliasing=aliasing,
                span=statistics.span,
                distinct=statistics.distinct,
                fan=statistics.fan,
                sized=is_end and aliasing is Aliasing.PENDING,
            )
    return (
        Relation(_select(columns, pattern, "edge"), columns, size, unique=True) if size else NOTHING
    )


def _select(columns: Mapping[Term, Column], pattern: Coded, source: str) -> str:
    first: dict[Term, str] = {}
    tests = []
    for column, term in zip("spog", pattern, strict=False):
        other = first.setdefault(term, column) if isinstance(term, str) else str(term)
        tests += [f"{column} = {other}"] * (other != column)
    outputs = {columns[name].name: place for name, place in first.items()}
    outputs |= {c.group_size: f"{first[name]}_n" for name, c in columns.items() if c.sized}
    return f"SELECT {listed(outputs)} FROM {source} WHERE {both(*tests)}"


def _statistics(work: Workspace, pattern: Coded) -> tuple[int, dict[int, Statistics]]:
    """Return an upper bound on a triple pattern's matches, and statistics for each variable.

    The statistics are keyed by the variable's position: subject, predicate or object.
    """
    dictionary, size = work.dictionary, work.graph.size
    places = [i for i, term in enumerate(pattern) if isinstance(term, str)]
    if len(places) == len(pattern):
        span, terms, linked = (0, len(dictionary)), len(dictionary), dictionary.has_groups
        objects = Statistics(dictionary.all_kinds, span, terms, _GUESSED_FAN, linked)
        predicates = replace(
            objects, kinds=frozenset({Kind.IRI}), distinct=100, fan=max(size / 10, 2)
        )
        predicates = replace(predicates, linked=work.graph.has_linked_predicates)
        return size, dict(
            enumerate((replace(objects, kinds=objects.kinds & NODES), predicates, objects))
        )
    end = OBJECT if SUBJECT in places and OBJECT not in places else SUBJECT
    table, key = _sorted(work, pattern, end), pattern[end]
    rows = table.find(key) if isinstance(key, int) else table.rows
    return len(rows), {position: table.statistics(rows, position) for position in places}


def _sorted(work: Workspace, pattern: Coded, end: int) -> Sorted:
    predicate = pattern[PREDICATE]
    return work.graph.index.by(predicate if isinstance(predicate, int) else None, end)


@dataclass
class _Step:
    """A triple pattern that could be joined next, with the results of its index lookups.

    `table` is a sorted index of triples. For each row joined so far, `places` has the range of
    positions in `table` whose triples may match.
    """

    pattern: Coded
    table: Sorted
    places: list[range]  # for each row so far, its candidates' row numbers in `table`

    @property
    def cost(self) -> int:
        return sum(map(len, self.places))


class _Lookup:
    """An index join in Python, which starts at a constant or at a variable with few values.

    Each pattern that gets joined is removed from the caller's list `patterns`.
    """

    def __init__(self, work: Workspace, patterns: list[Coded]) -> None:
        self._work = work
        self._patterns = patterns
        self._variables: list[Term] = []
        self._rows: list[tuple[int, ...]] = [()]

    def run(self, few: Few) -> Relation | None:
        """Join the triple patterns one by one by index lookups, while the result stays small.

        Return the joined rows, or None if no pattern could be joined. `few` maps some variables to
        the term ids that they can take, which serve as starting points.
        """
        before = len(self._patterns)
        starts = sorted(few, key=lambda name: len(few[name]))
        for start in [*(name for name in starts if len(few[name]) <= workspace.FEW), None]:
            self._variables = [start] if start else []
            self._rows = [(id,) for id in sorted(few[start])] if start else [()]
            while self._patterns and (step := self._cheapest()):
                self._take(step)
            if len(self._patterns) < before:
                return self._work.known(self._variables, self._rows) if self._rows else NOTHING
        return None

    def _cheapest(self) -> _Step | None:
        """Return a pattern to join next that has few triples to check; None if all have many."""
        best, least = None, workspace.FEW
        for step in self._steps():
            if (cost := step.cost) < least:
                best, least = step, cost
            if least <= len(self._rows):
                break
        return best

    def _steps(self) -> Iterator[_Step]:
        """Yield a candidate index lookup for each triple pattern that can be joined next.

        A pattern can be looked up by a subject or object that the rows so far bind or, if they bind
        nothing yet, by a constant.
        """
        for pattern in self._patterns:
            ends = [end for end in (SUBJECT, OBJECT) if pattern[end] in self._variables]
            if not self._variables:
                ends = [end for end in (SUBJECT, OBJECT) if isinstance(pattern[end], int)]
            for end in ends:
                table, term = _sorted(self._work, pattern, end), pattern[end]
                if isinstance(term, int):
                    yield _Step(pattern, table, [table.find(term)] * len(self._rows))
                else:
                    place = self._variables.index(term)
                    yield _Step(pattern, table, [table.find(row[place]) for row in self._rows])

    def _take(self, step: _Step) -> None:
        """Join the rows so far with the step's pattern."""
        self._patterns.remove(step.pattern)
        pairs = zip(self._rows, step.places, strict=True)
        found = [(row, place) for row, places in pairs for place in places]
        for term, ids in zip(step.pattern, step.table.views, strict=True):
            if isinstance(term, int):
                found = [(row, place) for row, place in found if ids[place] == term]
            elif term in self._variables:
                i = self._variables.index(term)
                found = [(row, place) for row, place in found if ids[place] == row[i]]
            else:
                self._variables.append(term)
                found = [((*row, ids[place]), place) for row, place in found]
        self._rows = [row for row, _ in found]
