"""Runs the rules' tests on literal values, and replaces invented nodes whose value is known.

SQL sees only ids, so each test on values becomes an internal predicate. Rules collect the terms
that the test is asked about, and Python tests each collected term once.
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
    """An evaluator for the conditions in rules that depend on a literal's value.

    SQL sees only the ids of terms, so it cannot test, say, whether a number is in a range. The
    attribute `rules` therefore has the given rules with each such test replaced by an internal
    predicate. `extend` runs the tests in Python, and adds the terms that pass as facts of those
    predicates.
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
        """Return the internal predicates that `extend` reads, as keys into `Model.counts`."""
        atoms = (*(asked for asked, _ in self._tests.values()), _VALUED)
        return list(map(self._model.helper_key, atoms))

    def extend(self) -> None:
        """Test the literals collected since the last call, and add those that pass as facts.

        If none passes, do the other pending work instead: where a rule has equated an invented node
        with a value, replace the node by that value.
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
        """Yield the rule with an internal predicate in place of each test on literal values.

        Also yield rules that collect the terms to test.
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
        """Return two helper atoms: one holds the terms to test, the other the terms that pass."""
        if guard not in self._tests:
            name = Helper(f"{guard.predicate} {' '.join(guard.args)}")
            names = tuple(variables([guard]))
            asked = names if guard.predicate is Guard.CLASH else names[:1]
            self._tests[guard] = Atom(part_of(name, "asked"), asked), Atom(name, names)
        return self._tests[guard]

    def _size(self, atom: Atom) -> int:
        return self._model.counts[self._model.helper_key(atom)]

    def _passing(self, guard: Atom, asked: Atom, table: str, since: int) -> Iterator[Sequence[int]]:
        """Yield the ids in `asked` that pass the test `guard`, skipping those already tested.

        The untested rows are those whose round column `r` is at least `since`.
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
        """Insert `rows` of ids as facts of the atom `passing`; return the name of their table."""
        model, width = self._model, len(passing.args)
        id, given = model.ids[passing.predicate], model.engine.table_of(rows, width)
        outputs = "".join(f"CAST(c{i} AS BIGINT) AS c{i + 1}, " for i in range(width))
        select = f"SELECT CAST({id} AS BIGINT) AS c0, {outputs}{2 * model.round + 2} AS r"
        insert_new(model, f"rel{width}", f"{select} FROM ({given}) g", {id})
        return f"rel{width}"


def _equalities(rule: Rule) -> Iterator[Rule]:
    """Split a rule that concludes `x = y` into a rule for each way to make the two terms equal.

    If neither term is a literal, they get an owl:sameAs link. If one is an invented node and the
    other a literal, the node is marked to be replaced by the literal. Under unique names there are
    no links, and any term can replace an invented node. A rule that concludes no equality is
    yielded unchanged.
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
