"""Handles the parts of rules that depend on a literal's value, which SQL cannot see in an id.

For a test such as "?age is at least 18", extra rules collect the values of ?age. Python tests each
value once, and stores those that pass as facts for the rule to join with.

If a rule concludes that a blank node invented by rules equals a literal, the node is replaced by
that literal.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from rps.chase.datalog import insert_new
from rps.chase.model import Model
from rps.engine.ids import MAPPING_NULL, is_node
from rps.engine.layout import Key, columns
from rps.logic.guards import ON_VALUES, decide, equated, identifies, is_equating
from rps.logic.predicates import Guard, Helper, part_of
from rps.logic.rules import Atom, Rule, variables
from sparql.datatypes import Value, value_of
from sparql.terms import Term, is_variable

_IS_VALUE = Helper("is_value")  # relates a null to the term that it must be
_VALUED = Atom(_IS_VALUE, ("?null", "?value"))


class Values:
    """An evaluator for tests on literal values in rules, such as "?age is at least 18".

    Rules run in SQL, which sees only the ids of terms. So the attribute `rules` has the given rules
    with each such test replaced by a lookup of the terms that pass. `extend` runs the tests in
    Python, and adds those terms to the model.
    """

    def __init__(self, model: Model, rules: Sequence[Rule]) -> None:
        self._model = model
        self._tests: dict[Atom, tuple[Atom, Atom]] = {}  # for each guard, its two helpers
        # For each guard: how many terms have been tested, and the least `r` of the untested terms.
        self._asked: dict[Atom, tuple[int, int]] = {}
        self._lexical_forms: dict[Value, list[int]] = {}
        cases = (case for rule in rules for case in _equalities(rule))
        self.rules = [new for rule in cases for new in self._without_tests(rule)]

    @property
    def reads(self) -> list[Key]:
        """Return the keys in `Model.counts` of the facts that give `extend` work to do.

        These facts list the terms to test, and the invented nodes to replace by a value.
        """
        atoms = (*(asked for asked, _ in self._tests.values()), _VALUED)
        return list(map(self._model.helper_key, atoms))

    def extend(self) -> None:
        """Run the tests on the literals collected since the last call; store those that pass.

        If no new literal passes, apply the equalities that rules have derived instead: a blank node
        that a rule invented is replaced by the value that it was found to equal.
        """
        model, grown = self._model, set()
        for guard, (asked, passing) in self._tests.items():
            table, size = f"rel{len(asked.args)}", self._size(asked)
            before, since = self._asked.get(guard, (0, 0))
            self._asked[guard] = size, 2 * model.round + 2
            if size != before and (rows := list(self._passing(guard, asked, table, since))):
                grown.add(self._add(passing, rows))
        if grown:
            model.end_round(grown)
        elif self._size(_VALUED):
            pairs = (
                f"SELECT c1 AS id, c2 AS rep FROM rel2 WHERE c0 = {model.ids[_IS_VALUE]} AND c1 >="
                f" {MAPPING_NULL} AND c1 > c2"
            )
            # A null whose value is itself to be replaced waits for the next round.
            ready = f"rep NOT IN (SELECT id FROM ({pairs}) later)"
            model.substitute(f"SELECT id, rep FROM ({pairs}) now WHERE {ready}")

    def _without_tests(self, rule: Rule) -> Iterator[Rule]:
        """Yield a version of the rule that looks up the results of its tests on literal values.

        Each test, such as "?age is at least 18", becomes an atom that matches the terms known to
        pass. Extra rules are also yielded, which collect the terms for `extend` to test.
        """
        tests = [guard for guard in rule.guards if guard.predicate in ON_VALUES]
        if not tests:
            yield rule
            return
        body = [atom for atom in rule.body if atom not in tests]
        for guard in tests:
            names = variables([guard])
            if not names:
                body += [] if decide(guard) else [Atom(Helper("never"), ())]
                continue
            places = {name: f"?{i}" for i, name in enumerate(names)}
            asked, passing = self._helpers(guard.under(places))
            if guard.predicate is Guard.CLASH:
                apart = Atom(Guard.DIFFERENT, guard.args)
                for term in guard.args:  # only a pair with a literal can clash
                    pairs = (*rule.atoms, apart, Atom(Guard.LITERAL, (term,)))
                    yield Rule(pairs, (Atom(asked.predicate, tuple(names)),))
            else:
                for name in names:
                    holder = next(atom for atom in rule.atoms if name in atom.args)
                    yield Rule((holder,), (Atom(asked.predicate, (name,)),))
            body.append(Atom(passing.predicate, tuple(names)))
        yield replace(rule, body=tuple(body))

    def _helpers(self, guard: Atom) -> tuple[Atom, Atom]:
        """Return the two atoms whose facts are the input and the output of the test `guard`.

        The first atom's facts are the terms to test. The second atom's facts are those that pass.
        """
        if guard not in self._tests:
            name = Helper(f"{guard.predicate} {' '.join(guard.args)}")
            names = tuple(variables([guard]))
            asked = names if guard.predicate is Guard.CLASH else names[:1]
            self._tests[guard] = Atom(part_of(name, "asked"), asked), Atom(name, names)
        return self._tests[guard]

    def _size(self, atom: Atom) -> int:
        return self._model.counts[self._model.helper_key(atom)]

    def _passing(self, guard: Atom, asked: Atom, table: str, since: int) -> Iterator[Sequence[int]]:
        """Run the test `guard` on newly collected terms, and yield the rows of ids that pass.

        The terms to test are the facts of the atom `asked`, in `table`. A fact is new if its column
        `r`, which says when it was added, is at least `since`.
        """
        names, model = columns(table)[1:], self._model
        joins = " ".join(f"JOIN terms t{name} ON t{name}.id = x.{name}" for name in names)
        some_literal = " OR ".join(f"NOT {is_node(f'x.{name}')}" for name in names)
        where = f"x.c0 = {model.ids[asked.predicate]} AND r >= {since} AND ({some_literal})"
        if guard.predicate in (Guard.TYPED, Guard.TWINS):
            where += " AND tc1.term LIKE '%>'"
        outputs = ", ".join([*(f"x.{name}" for name in names), *(f"t{n}.term" for n in names)])
        for row in model.engine.rows(f"SELECT {outputs} FROM {table} x {joins} WHERE {where}"):
            ids, terms = row[: len(names)], row[len(names) :]
            if guard.predicate is Guard.TWINS and len(variables([guard])) == 2:
                yield from self._twins(ids[0], terms[0])
            elif decide(guard.under(dict(zip(asked.args, terms, strict=True)))):
                yield ids

    def _twins(self, id: int, term: Term) -> Iterator[tuple[int, int]]:
        """Pair a literal with each literal of the same value seen so far, and then remember it.

        For example, if 2.50 was seen, 2.5 yields the ids of (2.5, 2.50) and of (2.50, 2.5).
        """
        others = self._lexical_forms.setdefault(value_of(term), [])
        if id not in others:
            yield from (pair for other in others for pair in ((id, other), (other, id)))
            others.append(id)

    def _add(self, passing: Atom, rows: list[Sequence[int]]) -> str:
        """Record the ids that passed a test as facts, and return the name of the table written.

        Each of `rows` becomes a fact with the predicate of the atom `passing`.
        """
        model, width = self._model, len(passing.args)
        id, given = model.ids[passing.predicate], model.engine.table_of(rows, width)
        outputs = "".join(f"CAST(c{i} AS BIGINT) AS c{i + 1}, " for i in range(width))
        select = f"SELECT CAST({id} AS BIGINT) AS c0, {outputs}{2 * model.round + 2} AS r"
        insert_new(model, f"rel{width}", f"{select} FROM ({given}) g", {id})
        return f"rel{width}"


def _equalities(rule: Rule) -> Iterator[Rule]:
    """Split a rule that concludes `x = y` into one rule for each way to make the terms equal.

    - If neither term is a literal, the two are linked by owl:sameAs.
    - If one is a literal and the other a blank node that a rule invented, the node is marked to be
      replaced by the literal.

    If the rule assumes that different IRIs name different things (`identifies`), there are no
    links, and any term can replace an invented node. A rule with another conclusion is yielded
    unchanged.
    """
    if not (pair := equated(rule)):
        yield rule
        return
    rest = [atom for atom in rule.body if not is_equating(atom)]
    apart, links = Atom(Guard.DIFFERENT, pair), not identifies(rule)
    if links:
        yield replace(rule, body=(*rest, apart, *(Atom(Guard.NODE, (term,)) for term in pair)))
    for null, value in (pair, pair[::-1]):
        if is_variable(null):
            tests = Atom(Guard.NULL, (null,)), Atom(Guard.LITERAL, (value,)) if links else apart
            yield Rule((*rest, *tests), (Atom(_IS_VALUE, (null, value)),), rule.origins)
