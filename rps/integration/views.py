"""Evaluates views during the chase, each when its turn has come and its leaves have changed."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from rps.chase.datalog import insert_new
from rps.chase.decoding import facts_of
from rps.chase.model import Key, Model
from rps.engine.ids import made_id
from rps.engine.layout import TRIPLES, columns, empty, row_of, union_all
from rps.engine.terms import learn
from rps.errors import InputError
from rps.evaluation.export import write_solutions
from rps.evaluation.graph import Graph
from rps.logic.goals import Goal
from rps.logic.rules import Rule
from rps.logic.strata import TRANSFORM, Strata
from rps.logic.views import View, views_in
from sparql.passes.push_filters import push_filters

_MOST_RETURNS = 12  # of a view that may feed itself, with new terms each time


@contextmanager
def leaves_of(model: Model, views: Sequence[View]) -> Iterator[tuple[Graph, dict[Goal, str]]]:
    """A graph with no triple but the terms of the views' leaves, and the answers of those."""
    leaves = {goal: leaf for view in views for goal, leaf in view.definition.leaves.items()}
    facts = {leaf: facts_of(model, leaf) for leaf in leaves.values()}
    ids = ["SELECT CAST(-1 AS BIGINT) AS id"]
    for leaf, select in facts.items():
        ids += [f"SELECT c{i} AS id FROM ({select}) f" for i in range(len(leaf.args)) if select]
    triples, links = f"({empty(TRIPLES, 'r')}) t", "same" if model.has_groups else None
    with closing(Graph(model.engine, triples, links, among=union_all(ids))) as graph:
        tables = {leaf: graph.answers(select, len(leaf.args)) for leaf, select in facts.items()}
        yield graph, {goal: tables[leaf] for goal, leaf in leaves.items() if isinstance(goal, Goal)}


class Views:
    def __init__(self, model: Model, rules: Sequence[Rule], strata: Strata) -> None:
        self._model = model
        self._strata = strata
        self._views = views_in(rules)
        self._level = 0
        self._seen: dict[View, object] = {}
        self._returns = dict.fromkeys(self._views, 0)

    def extend(self, settled: bool) -> None:
        """Add a round of their facts, if any is new. `settled` says that no rule adds more."""
        levels, model = self._strata.levels, self._model
        while self._views:
            open_views = (view for view in self._views if levels[view] <= self._level)
            if due := [view for view in open_views if self._seen.get(view) != self._state(view)]:
                self._evaluate(due)
            if model.fresh or not settled or self._level >= max(levels.values()):
                return
            self._level += 1

    def _state(self, view: View) -> object:
        return self._model.merges, [self._model.counts[key] for key in self._keys(view)]

    def _keys(self, view: View) -> list[Key]:
        return list(map(self._model.helper_key, view.leaves))

    def _evaluate(self, views: list[View]) -> None:
        self._model.end_round(self._solve(views))

    def _solve(self, views: list[View]) -> set[str]:
        """Returns the tables that grew."""
        with leaves_of(self._model, views) as (graph, answers):
            return {row_of(view.atom).table for view in views if self._add(view, graph, answers)}

    def _add(self, view: View, graph: Graph, answers: dict[Goal, str]) -> bool:
        model, engine, definition = self._model, self._model.engine, view.definition
        file, is_first = engine.scratch(), view not in self._seen
        self._seen[view] = self._state(view)
        write_solutions(graph, push_filters(definition.pattern), answers, definition.base, file)
        engine.create("solved", engine.table_in(file, len(definition.header) + 1))
        file.unlink()
        names = [f"c{i}" for i in range(len(definition.header))]
        if names:
            every = union_all([f"SELECT {name} AS term FROM solved" for name in names])
            learn(engine, f"SELECT DISTINCT term FROM ({every}) e WHERE {made_id('term')} IS NULL")
        table, facts = row_of(view.atom).table, self._facts(view, names)
        if not is_first and definition.negated:
            self._check_kept(view, facts)
        added = insert_new(model, table, facts, {model.ids[view]})
        engine.drop("solved")
        self._returns[view] += bool(added) and view in self._strata.doubtful
        if self._returns[view] > _MOST_RETURNS:
            raise InputError(
                f"{definition.origin}: the terms that it computes come back to it, through sameAs"
                f" or a class, and give new ones again and again. Break that cycle, or {TRANSFORM}"
            )
        return bool(added)

    def _facts(self, view: View, names: list[str]) -> str:
        """The rows of `solved`, as the model holds them."""
        model = self._model
        ids = "".join(f"coalesce({made_id(n)}, {model.engine.encode(n)}) AS {n}, " for n in names)
        joins = "".join(f" LEFT JOIN same s{name} ON s{name}.id = x.{name}" for name in names)
        outputs = [f"CAST({model.ids[view]} AS BIGINT) AS c0"]
        outputs += [f"coalesce(s{name}.rep, x.{name}) AS c{i + 1}" for i, name in enumerate(names)]
        source = f"(SELECT {ids}1 AS one FROM solved) x{joins}"
        return f"SELECT {', '.join(outputs)}, {2 * model.round + 2} AS r FROM {source}"

    def _check_kept(self, view: View, facts: str) -> None:
        model, table = self._model, row_of(view.atom).table
        same = " AND ".join(f"o.{name} = n.{name}" for name in columns(table))
        earlier = f"(SELECT * FROM {table} WHERE c0 = {model.ids[view]}) o"
        if model.engine.rows(f"SELECT 1 FROM {earlier} ANTI JOIN ({facts}) n ON {same} LIMIT 1"):
            raise InputError(
                f"{view.definition.origin}: it negates or counts what sameAs links then change, and"
                f" those links follow from a negation or a count. Break that cycle, or {TRANSFORM}"
            )
