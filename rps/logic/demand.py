"""Rewrites rules so that they derive only the facts that a query asks for.

The method is *magic sets* (Bancilhon, Maier, Sagiv and Ullman, 1986). Say that a query needs only
Ann's uncles, and the rule is `uncle(x, z) :- parent(x, y), brother(y, z)`. The rewriting adds the
condition `asked(x)` to that rule, and states the fact `asked(:ann)`. Extra rules then ask for the
brothers of Ann's parents, and so on.

Predicates keep their names, so the derived facts are a subset of what the original rules derive. A
relation is derived *whole* if all its facts are, and *in part* if only those for the asked values
are.

owl:sameAs is always derived whole. It applies to the `asked` facts too, so asking about :ann also
finds the facts stated under her other IRIs.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

from rps.logic.growth import cycles, growing
from rps.logic.predicates import Helper
from rps.logic.projection import AsItStands
from rps.logic.relevance import ANY_CLASS, goal_for, sources_of
from rps.logic.rules import ANY_TRIPLE, LINK, Atom, Relation, Rule, is_rdf, single_headed
from rps.logic.sideways import Reading, Sideways, terms_of
from rps.logic.tails import walk_for
from rps.logic.views import View, spine
from sparql.algebra import BGP, Group
from sparql.trees import walk


@dataclass(frozen=True)
class Program:
    """The result of `on_demand`: rules rewritten to derive little more than what a query needs."""

    rules: list[Rule]
    # The helpers that say for which values a mapping makes its nodes.
    triggers: frozenset[Helper]
    saves: bool  # whether some relation is derived only for some values, or only in some columns


def on_demand(
    rules: Sequence[Rule], wanted: Iterable[Relation], sizes: Mapping[Relation, int]
) -> Program:
    """Rewrite the rules to derive only the facts that the `wanted` relations need (magic sets).

    `sizes` has each relation's number of stored facts.

    A rule that invents blank nodes applies only where its conclusion does not hold yet. So the
    facts for checking that conclusion are derived too.
    """
    single, whole = list(single_headed(rules)), dict.fromkeys([*wanted, LINK])
    while True:  # start again while a relation is asked for both whole and in part
        transformation = _Transformation(single, sizes, whole)
        program = transformation.run()
        if not transformation.has_idle_calls:
            return program
        whole |= dict.fromkeys(transformation.derived_whole)


def sideways_for(rules: Sequence[Rule], sizes: Mapping[Relation, int]) -> Sideways:
    """Return the planner that orders the body atoms of these rules, by estimated sizes."""
    derived: dict[Relation, int] = {}
    for rule in rules:
        least = min((sizes.get(atom.relation, 0) for atom in rule.atoms), default=1)
        for atom in rule.head:
            derived[atom.relation] = derived.get(atom.relation, 0) + least

    def size(relation: Relation) -> float:
        known = sizes.get(relation, 0) + derived.get(relation, 0)
        return inf if relation in derived and not known else known

    return Sideways(growing(rules), size)


class _Call(NamedTuple):
    """A request to derive the facts of a relation: all, or only those with given values.

    `place` is the index of the restricted term, such as 0 for "the uncles of these subjects", or
    None for all facts. The values are known only when the rules run: see `_Transformation._ask`.
    """

    relation: Relation
    place: int | None = None


class _Transformation:
    """One pass of the magic-sets rewriting, which makes rules derive only the facts asked for.

    `whole` lists the relations that are already known to be needed in full.
    """

    def __init__(
        self, rules: list[Rule], sizes: Mapping[Relation, int], whole: Iterable[Relation]
    ) -> None:
        self._rules = rules
        self._sideways = sideways_for(rules, sizes)
        self._cycles = cycles(rules)
        self._whole = list(whole)
        self._writers: dict[Relation, list[tuple[Rule, Atom]]] = {}
        for rule in rules:
            for atom in rule.head:
                self._writers.setdefault(goal_for(atom), []).append((rule, atom))
        self._calls: dict[_Call, Helper] = {}  # the helper holds the values that the call asks for
        self._waiting: list[_Call] = []
        self._result: dict[Rule, None] = {}
        self._triggers: set[Helper] = set()
        self._is_given_whole = _covering(self._whole)

    @property
    def derived_whole(self) -> list[Relation]:
        return [call.relation for call in self._calls if call.place is None]

    @property
    def has_idle_calls(self) -> bool:
        """Return whether some relation is requested both in full and for specific values only.

        The request for specific values is then wasted work, so `on_demand` starts again without it.
        """
        is_whole = _covering(self.derived_whole)
        return any(call.place is not None and is_whole(call.relation) for call in self._calls)

    def run(self) -> Program:
        """Rewrite the rules, and return the resulting program.

        Start from the relations that are needed in full, and work back through the rules that
        derive them.
        """
        for relation in self._whole:
            self._ask(_Call(relation))
        for call in self._waiting:
            if isinstance(view := call.relation[0], View):
                self._answer_by_view(call, view)
            elif not self._answer_by_walk(call):
                self._answer_by_rules(call)
        rules = list(map(_plain, self._result))
        saves = rules != list(self._result) or any(call.place is not None for call in self._calls)
        return Program(rules, frozenset(self._triggers), saves)

    def _ask(self, call: _Call) -> Helper:
        """Queue a request to derive facts, if it is new, and return a predicate for its values.

        For a request such as "the uncles of certain people", the predicate might be `asked1`. The
        fact `asked1(:ann)` then says that Ann's uncles are needed.
        """
        if call not in self._calls:
            self._calls[call] = Helper(f"asked{len(self._calls)}")
            self._waiting.append(call)
        return self._calls[call]

    def _deriving(self, relation: Relation) -> Iterator[tuple[Rule, Atom]]:
        """Yield each rule that may derive facts of the relation, with the head atom that does."""
        for source in sources_of(relation, self._writers):
            yield from self._writers.get(source, ())

    def _answer_by_rules(self, call: _Call) -> None:
        """Add the rules that derive `call.relation` to the rewritten program.

        If `call` asks only about certain values, such as the uncles of :ann, each rule gets a
        condition that restricts it to those values.
        """
        for rule, head in self._deriving(call.relation):
            if call.place is None or not rule.atoms:
                self._add(None, rule)
            # A node can be asked about only once it has been made.
            elif (term := terms_of(head)[call.place]) not in rule.existentials:
                self._add(Atom(self._calls[call], (term,)), rule)
                if rule.existentials:
                    self._triggers.add(self._calls[call])

    def _answer_by_walk(self, call: _Call) -> bool:
        """Try to serve the request `call` for a recursive property by a graph traversal.

        For example, `ancestor(:ann, ?z)` only needs parent edges to be followed from :ann. Add
        rules for that traversal and return True, or return False if the property's rules do not
        allow it. See `tails.py`.
        """
        if call.place is None or call.relation[1] != 2:
            return False
        own = [rule for rule, _ in self._writers.get(call.relation, ())]
        if not (walk := walk_for(own, self._rules, known=int(call.place != 0))):
            return False
        self._result |= dict.fromkeys(walk.rules(self._calls[call]))
        for start, atoms in walk.steps(self._calls[call]):
            for reading in self._sideways.readings(start, atoms):
                self._pass(replace(reading, is_anchored=False))
        return True

    def _answer_by_view(self, call: _Call, view: View) -> None:
        """Request the facts that are needed to evaluate the SPARQL pattern `view`.

        `call` says which of its solutions are wanted: all, or those with given values in one
        column. Those values can narrow the requests for the pattern's required triples. Other
        triples, such as those inside OPTIONAL, are requested in full.
        """
        definition = view.definition
        nodes = list(spine(definition.pattern))
        matched = [] if any(isinstance(node, Group) for node in nodes) else nodes
        on_spine = []
        for node in walk(definition.pattern):
            if isinstance(node, BGP) and (leaf := definition.leaves.get(node)):
                if any(node is other for other in matched):
                    on_spine.append(leaf)
                else:
                    self._ask(_Call(leaf.relation))
        start = None
        if call.place is not None:
            start = Atom(self._calls[call], (definition.header[call.place],))
        for reading in self._sideways.readings(start, on_spine):
            self._pass(reading)

    def _add(self, start: Atom | None, rule: Rule) -> None:
        """Add `rule` to the rewritten program, and request the facts that its body reads.

        `start` is an optional extra condition, such as `asked(?x)`, that restricts the rule to the
        values that are needed.

        For a recursive rule such as `ancestor(x, z) :- parent(x, y), ancestor(y, z)`, `parent` is
        normally requested in full. Requesting it value by value would cost an extra round of rule
        applications at each step of the recursion.
        """
        guarded = replace(rule, body=(start, *rule.body)) if start else rule
        if guarded in self._result:
            return
        self._result[guarded] = None
        cycle = self._cycles[goal_for(rule.head[0])]
        outside = [atom for atom in rule.atoms if self._cycles[goal_for(atom)] != cycle]
        is_recursive = len(outside) < len(rule.atoms)
        checked = rule.head if rule.existentials else ()
        for reading in self._sideways.readings(start, rule.atoms, checked):
            is_a_step = is_recursive and reading.atom in outside
            self._pass(replace(reading, is_anchored=False) if is_a_step else reading)

    def _pass(self, reading: Reading) -> None:
        """Request the facts that one atom of a rule's body needs (`reading.atom`).

        If an argument's values are known, from a constant or from earlier atoms, and restricting to
        them may save work, request only the facts with those values. Otherwise request all the
        facts of the atom's relation.
        """
        relation, place = goal_for(reading.atom), reading.place
        if not (isinstance(relation[0], View) or next(self._deriving(relation), None)):
            return
        is_worthwhile = reading.is_anchored or relation in self._sideways.growing
        if place is None or not is_worthwhile or self._is_given_whole(relation):
            self._ask(_Call(relation))
            return
        value = Atom(self._ask(_Call(relation, place)), (terms_of(reading.atom)[place],))
        if value not in reading.given_by:
            self._result[Rule(reading.given_by, (value,))] = None


def _covering(whole: Iterable[Relation]) -> Callable[[Relation], bool]:
    """Return a function that tells whether a relation is one of those in `whole`.

    `ANY_CLASS` in `whole` stands for every class, and `ANY_TRIPLE` for every class and property.
    """
    given = set(whole)

    def is_covered(relation: Relation) -> bool:
        is_class = is_rdf(relation) and relation[1] == 1
        is_triple = is_rdf(relation) and ANY_TRIPLE in given
        return relation in given or is_triple or (is_class and ANY_CLASS in given)

    return is_covered


def _plain(rule: Rule) -> Rule:
    """Return the rule with each body predicate `AsItStands(p)` unwrapped to plain `p`.

    The wrapper means "read the facts that p has anyway, and request no more". It matters only while
    the rules are being rewritten.
    """
    body = (Atom(AsItStands.original(atom.predicate), atom.args) for atom in rule.body)
    return replace(rule, body=tuple(dict.fromkeys(body)))
