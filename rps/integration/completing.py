"""Derives the consequences of "there exists" axioms, without creating nodes for what exists.

For example, if every parent has some child, and whoever has a child is an adult, then each parent
is an adult. The method is called *completion*.
"""

from collections.abc import Iterator

from rps.base.garbage import no_collection
from rps.base.options import Options
from rps.chase.datalog import insert_new
from rps.chase.model import Model
from rps.engine.ids import sort_of
from rps.engine.layout import Row, columns, row_of
from rps.logic.budget import Budget
from rps.logic.completion.individuals import Fact, Individuals
from rps.logic.completion.normal_form import UNNAMED
from rps.logic.completion.program import Program
from rps.logic.guards import PASSES
from rps.logic.rules import generic
from sparql.terms import is_variable


class CompletionRunner:
    """A reasoner that adds the consequences of "there exists" axioms, between rounds of rules.

    It adds only facts about known terms, and creates no node for the thing that must exist.
    """

    def __init__(self, model: Model, program: Program, options: Options) -> None:
        self._model, self._program = model, program
        self._budget = Budget(options.max_size, options.max_time)
        self._rows = {relation: row_of(generic(relation)) for relation in program.relations}
        self._merges, self._round = model.merges, 0  # from this round on, facts are new
        self._individuals, self._known = Individuals(program, self._budget), set[Fact]()
        if model.trace:
            model.trace.is_regular = False  # so a store builds anew after a change

    def shortfall(self) -> str:
        """Return why this reasoner may have missed some facts, or "" if it missed none."""
        return self._individuals.shortfall()

    @no_collection()
    def extend(self) -> None:
        """Add the consequences of "there exists" axioms for the facts added since the last call.

        This counts as one round of rule application if it adds any fact.
        """
        model = self._model
        if self._merges != model.merges:  # links have changed the ids of terms
            self._individuals, self._known = Individuals(self._program, self._budget), set()
            self._merges, self._round = model.merges, 0
        if self._round > model.round:
            return
        model.resolve({t for row in self._rows.values() for t in row.terms if not is_variable(t)})
        given = list(self._new_facts())
        self._known.update(given)
        self._individuals.complete([*given, *_sorts(given)])
        self._round = model.round + 1
        by_table: dict[str, list[tuple[int, ...]]] = {}
        for fact in set(self._individuals.facts()) - self._known:
            row = self._rows[fact.predicate, len(fact.args)]
            by_table.setdefault(row.table, []).append(self._ids(row, fact.args))
        for table, rows in by_table.items():
            new = f"SELECT *, {2 * model.round + 2} AS r FROM {model.listed(tuple(rows))} a"
            insert_new(model, table, new, {None})
        if by_table:
            model.end_round(by_table)

    def _new_facts(self) -> Iterator[Fact]:
        """Yield the facts added since `extend` last ran, for the relations that the axioms use."""
        model, groups = self._model, dict[Row, dict[tuple[int, ...], list[str]]]()
        for (name, _), row in self._rows.items():
            if model.counts[model.key(row)]:
                outline = Row(row.table, tuple(t if is_variable(t) else "" for t in row.terms))
                constants = tuple(model.ids[t] for t in row.terms if not is_variable(t))
                groups.setdefault(outline, {}).setdefault(constants, []).append(name)
        for (table, terms), names in groups.items():
            fixed = [c for c, term in zip(columns(table), terms, strict=True) if not term]
            free = [c for c in columns(table) if c not in fixed]
            same = " AND ".join(f"f.{c} = k.c{i}" for i, c in enumerate(fixed))
            for found in model.engine.rows(
                f"SELECT {', '.join(fixed + free)} FROM {table} f SEMI JOIN"
                f" {model.listed(tuple(names))} k ON {same} WHERE r >= {2 * self._round}"
            ):
                yield from (Fact(n, found[len(fixed) :]) for n in names[found[: len(fixed)]])

    def _ids(self, row: Row, args: tuple[int, ...]) -> tuple[int, ...]:
        """Return a fact as a tuple of term ids, to insert into its table.

        `row` is the fact's template. Its variables are filled from `args` in order, and its
        constants are replaced by their ids.
        """
        values = iter(args)
        return tuple(next(values) if is_variable(t) else self._model.ids[t] for t in row.terms)


def _sorts(facts: list[Fact]) -> Iterator[Fact]:
    """Yield facts that say what sort of term each argument of the `facts` is.

    A term gets a `Guard.NODE` fact unless it is a literal. It also gets a `Guard.NULL` fact if a
    mapping or an axiom invented it.
    """
    for term in {term for fact in facts for term in fact.args}:
        guards = (guard for guard in UNNAMED if sort_of(term) in PASSES[guard])
        yield from (Fact(guard, (term,)) for guard in guards)
