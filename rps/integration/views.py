"""Evaluates views between rounds of rules, and adds their solutions as facts.

A *view* is a SPARQL pattern that atoms cannot express, such as a negation or an aggregate. Rules
read it as if it were a predicate. Its *leaves* are its basic graph patterns.

Views are ranked in levels (strata), so that a negation waits until the facts that it tests are
complete. A view is evaluated once its level is reached, and again whenever the facts of its leaves
change.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial

from rps.base.log import Log
from rps.base.remarks import Remark
from rps.chase.datalog import insert_new
from rps.chase.model import Model
from rps.engine.ids import made_id
from rps.engine.layout import TRIPLES, Key, columns, empty, row_of, union_all
from rps.engine.terms import learn
from rps.errors import InputError
from rps.evaluation.export import write_solutions
from rps.evaluation.graph import Graph
from rps.integration.view_failures import Tracing, as_remarks
from rps.logic.batches import Batch, alone, batches_of
from rps.logic.goals import Goal
from rps.logic.rules import Atom, Rule
from rps.logic.strata import TRANSFORM, Strata
from rps.logic.views import View, views_in
from sparql.passes.push_filters import push_filters

_MOST_RETURNS = 12  # how often a view that may feed itself can add new facts


@contextmanager
def leaves_of(model: Model, views: Sequence[View]) -> Iterator[tuple[Graph, dict[Goal, str]]]:
    """Provide the inputs for evaluating the SPARQL patterns `views` on the facts in `model`.

    This context manager yields a pair. The first item is a temporary graph with no triples, whose
    term dictionary has the terms needed. The second maps each basic graph pattern in `views` to a
    SQL query for its matches.
    """
    batches, answers = list(map(alone, views)), dict[Goal, str]()
    with closing(_graph_of_terms(model, batches)) as graph:
        for batch in batches:
            answers |= _answers(model, graph, batch)
        yield graph, answers


class Views:
    """An evaluator for the parts of mappings that need full SPARQL, such as FILTERs or aggregates.

    Each such part is a *view*. Its solutions are added to `model` as facts, which the rules then
    read. An instance serves one run of the rules.
    """

    def __init__(self, model: Model, rules: Sequence[Rule], strata: Strata) -> None:
        self._model = model
        self._strata = strata
        self._views = views_in(rules)
        self._level = 0  # the highest stratum that is open
        self._seen: dict[View, object] = {}  # the state of each view's leaves at its evaluation
        self._returns = dict.fromkeys(self._views, 0)
        self.remarks: dict[str, list[Remark]] = {}  # on each view's last evaluation, by its name

    def extend(self, settled: bool) -> None:
        """Evaluate the views whose inputs have changed, and add their new solutions as facts.

        A view is a SPARQL pattern that rules read as a predicate. Views are ranked in levels
        (strata), so that a negation waits until its inputs are complete. The next level can start
        only if `settled`, which says that the rules have nothing more to derive for now.
        """
        levels, model = self._strata.levels, self._model
        while self._views:
            open_views = (view for view in self._views if levels[view] <= self._level)
            if due := [view for view in open_views if self._seen.get(view) != self._state(view)]:
                self._evaluate(due)
            if model.fresh or not settled or self._level >= max(levels.values()):
                return
            self._level += 1

    def _state(self, view: View) -> object:
        """Return a value that changes whenever the inputs of the SPARQL pattern `view` do."""
        return self._model.merges, [self._model.counts[key] for key in self._keys(view)]

    def _keys(self, view: View) -> list[Key]:
        return list(map(self._model.helper_key, view.leaves))

    def _size(self, view: View) -> int:
        return sum(self._model.counts[key] for key in self._keys(view))

    def _evaluate(self, views: list[View]) -> None:
        self._model.end_round(self._solve(views))

    def _solve(self, views: list[View]) -> set[str]:
        """Add the solutions of the SPARQL patterns `views` as facts; return the grown tables."""
        model, grown = self._model, set()
        by_table: dict[str, list[Batch]] = {}
        for batch in (batches := batches_of(views, self._size)):
            by_table.setdefault(row_of(batch.views[0].atom).table, []).append(batch)
        tracing = Tracing(views, self._size)
        self.remarks |= {view: [] for view in views}
        with closing(_graph_of_terms(model, [*batches, *tracing.batches])) as graph:
            for view, remark in tracing.remarks(graph, partial(_answers, model, graph)):
                self.remarks[view].append(remark)
            for table, own in by_table.items():
                facts = _solved_facts(model, graph, own, self.remarks)
                if self._add(table, [view for batch in own for view in batch.views], facts):
                    grown.add(table)
        model.engine.drop("solved")
        return grown

    def _add(self, table: str, views: list[View], facts: str) -> int:
        """Insert the rows of the SELECT `facts` that are new, and return their number."""
        model = self._model
        if negating := [view for view in views if view in self._seen and view.definition.negated]:
            self._check_nothing_lost(table, negating, facts)
        self._seen.update({view: self._state(view) for view in views})
        added = insert_new(model, table, facts, {model.ids[view] for view in views})
        if added and (doubtful := [view for view in views if view in self._strata.doubtful]):
            self._count_returns(table, doubtful)
        return added

    def _count_returns(self, table: str, views: list[View]) -> None:
        """Count the rounds in which each of `views` added rows; raise InputError after too many.

        That stops a mapping's SPARQL pattern that keeps computing new terms from its own results.
        """
        new = f"SELECT c0 FROM {table} WHERE r >= {2 * self._model.round + 2}"
        for view in self._among(views, new):
            self._returns[view] += 1
            if self._returns[view] > _MOST_RETURNS:
                raise InputError(
                    f"{view.definition.origin}: the terms that it computes come back to it, through"
                    " sameAs or a class, and give new ones again and again. Break that cycle, or"
                    f" {TRANSFORM}"
                )

    def _check_nothing_lost(self, table: str, views: list[View], facts: str) -> None:
        """Raise InputError if evaluating the SPARQL patterns `views` again has lost a solution.

        New sameAs links can cause such a loss, by changing what a pattern negates or counts.
        `table` holds the earlier solutions, and `facts` is a SQL query for the current solutions.
        """
        same = " AND ".join(f"o.{name} = n.{name}" for name in columns(table))
        earlier = _facts_of(self._model, table, views)
        lost = f"SELECT o.c0 FROM ({earlier}) o ANTI JOIN ({facts}) n ON {same}"
        for view in self._among(views, lost):
            raise InputError(
                f"{view.definition.origin}: it negates or counts what sameAs links then change, and"
                f" those links follow from a negation or a count. Break that cycle, or {TRANSFORM}"
            )

    def _among(self, views: list[View], select: str) -> list[View]:
        """Return the members of `views` whose ids occur in column c0 of the SQL query `select`."""
        found = {id for (id,) in self._model.engine.rows(f"SELECT DISTINCT c0 FROM ({select}) v")}
        return [view for view in views if self._model.ids[view] in found]


def _graph_of_terms(model: Model, batches: Sequence[Batch]) -> Graph:
    """Return an empty graph whose term dictionary covers the SPARQL patterns in `batches`.

    The dictionary has the terms that the patterns match in `model`. A batch evaluates several
    similar patterns together, and tags each row with a literal that identifies its pattern. The
    dictionary has these tags too.
    """
    by_table: dict[str, set[str]] = {}
    for leaf in (leaf for batch in batches for own in batch.leaves.values() for leaf in own):
        if model.counts[key := model.helper_key(leaf)]:
            by_table.setdefault(key[0], set()).add(leaf.predicate)
    tags = {tag for batch in batches for tag in batch.tags}
    tag_ids = model.stored.ids(tags)
    listed = model.listed(((-1,), *((tag_ids[tag],) for tag in sorted(tags))))
    ids = [f"SELECT CAST(c0 AS BIGINT) AS id FROM {listed} t"]
    for table, names in by_table.items():
        facts = _facts_of(model, table, names)
        ids += [f"SELECT {column} AS id FROM ({facts}) f" for column in columns(table)[1:]]
    model.engine.create("leaf_terms", f"SELECT DISTINCT id FROM ({union_all(ids)}) u")
    triples, links = f"({empty(TRIPLES, 'r')}) t", "same" if model.has_groups else None
    return Graph(model.engine, triples, links, among="SELECT id FROM leaf_terms")


def _facts_of(model: Model, table: str, helpers: Iterable[str]) -> str:
    """Return SQL for the rows of `table` whose predicate (column c0) is one of `helpers`.

    `helpers` are predicates that hold intermediate results, such as the matches of a pattern.
    """
    listed = model.listed(tuple(sorted((model.ids[name],) for name in helpers)))
    return f"SELECT * FROM {table} WHERE c0 IN (SELECT c0 FROM {listed} h)"


def _answers(model: Model, graph: Graph, batch: Batch) -> dict[Goal, str]:
    """Store the matches of each basic graph pattern in `batch` in a new table of `graph`.

    Return a SELECT of that table for each pattern. `batch` is a group of similar SPARQL patterns
    that are evaluated together, and `model` has the facts that they match.
    """
    ids = model.stored.ids(batch.tags)
    tags = [ids[tag] for tag in batch.tags] or [0]
    return {
        goal: graph.answers(_tagged_facts(model, leaves, tags), len(goal.answers))
        for goal, leaves in batch.leaves.items()
    }


def _tagged_facts(model: Model, leaves: Sequence[Atom], tags: Sequence[int]) -> str | None:
    """Return one SELECT of the facts of all the atoms `leaves`, or None if there are no facts.

    `tags` has a number for each atom. It is added as the last column, to tell which atom a row came
    from.
    """
    held = tuple(
        (model.ids[leaf.predicate], tag)
        for leaf, tag in zip(leaves, tags, strict=True)
        if model.counts[model.helper_key(leaf)]
    )
    if not held:
        return None
    table = row_of(leaves[0]).table
    values = [*(f"f.{column}" for column in columns(table)[1:]), "CAST(t.c1 AS BIGINT)"]
    outputs = ", ".join(f"{value} AS c{i}" for i, value in enumerate(values))
    return f"SELECT {outputs} FROM {table} f JOIN {model.listed(held)} t ON t.c0 = f.c0"


def _solved_facts(
    model: Model, graph: Graph, batches: Sequence[Batch], remarks: dict[str, list[Remark]]
) -> str:
    """Evaluate groups of SPARQL patterns, and return SQL for their solutions as rows of ids.

    Each of the `batches` is a group of similar patterns. All the patterns must have the same number
    of output variables. The solutions are written to the table `solved`, which the returned SQL
    reads. Messages for the user are added to `remarks`, under the pattern's name.
    """
    engine, width = model.engine, len(batches[0].views[0].definition.header)
    names, files, selects = [f"c{i}" for i in range(width)], [], []
    for batch in batches:
        files.append(file := engine.scratch())
        pattern, base = push_filters(batch.pattern), batch.views[0].definition.base
        write_solutions(graph, pattern, _answers(model, graph, batch), base, file, log := Log())
        for view in batch.views:
            remarks[view] += as_remarks(log, batch)
        lines = engine.table_in(file, len(pattern.variables) + 1)
        owners = model.listed(tuple(enumerate(model.ids[view] for view in batch.views)))
        number = f"CAST(replace(s.c{width}, '\"', '') AS BIGINT)" if batch.tags else "0"
        outputs = ", ".join(["CAST(o.c1 AS BIGINT) AS owner", *(f"s.{name}" for name in names)])
        selects.append(f"SELECT {outputs} FROM ({lines}) s JOIN {owners} o ON o.c0 = {number}")
    engine.create("solved", union_all(selects))
    for file in files:
        file.unlink()
    if names:
        every = union_all([f"SELECT {name} AS term FROM solved" for name in names])
        learn(engine, f"SELECT DISTINCT term FROM ({every}) e WHERE {made_id('term')} IS NULL")
    return _encoded(model, names)


def _encoded(model: Model, names: list[str]) -> str:
    """Return SQL that converts the solutions in the table `solved` from RDF terms to ids.

    `names` are the columns that hold terms. Terms that owl:sameAs links get the same id. The rows
    are laid out as facts, for the next round of rules to read.
    """
    ids = "".join(f", coalesce({made_id(n)}, {model.engine.encode(n)}) AS {n}" for n in names)
    joins = "".join(f" LEFT JOIN same s{name} ON s{name}.id = x.{name}" for name in names)
    outputs = ["x.owner AS c0"]
    outputs += [f"coalesce(s{name}.rep, x.{name}) AS c{i + 1}" for i, name in enumerate(names)]
    source = f"(SELECT owner{ids} FROM solved) x{joins}"
    return f"SELECT {', '.join(outputs)}, {2 * model.round + 2} AS r FROM {source}"
