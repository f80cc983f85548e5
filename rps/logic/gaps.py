"""Finds which of the axioms that rules cannot express could give a query more answers.

Such an axiom needs an "or" (it is not Horn), as in "every parent is a mother or a father". It is
recorded as a `Gap`, which has a condition (`body`) and alternative conclusions (`options`).
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias

from rps.logic.consequences import SELF, Consequences, is_linear
from rps.logic.guards import equated
from rps.logic.predicates import Helper, is_helper
from rps.logic.relevance import applicable, goal_for, relevant, sources_of
from rps.logic.rules import LINK, THING, Atom, Gap, Relation, Rule, Theory, variables
from rps.logic.unique_names import needed_rules

_BROKEN = Atom(Helper("broken"), ())

_News: TypeAlias = dict[Gap, list[list[Atom]]]  # for each option of a gap, the facts it would add


def bearing(
    gaps: Sequence[Gap],
    rules: Sequence[Rule],
    constraints: Sequence[Rule],
    goals: Sequence[Relation],
    stored: Callable[[Relation], bool],
) -> list[Gap]:
    """Return the "or" axioms (`gaps`) that could add facts to the classes and properties `goals`.

    The reasoner ignores axioms such as "every A is a B or a C", so the caller warns of those
    returned. An axiom is returned only if both of these hold:

    - The data can trigger it. `stored` says which relations have facts in the data.
    - One of its alternatives leads to `goals` or to owl:sameAs, and every other does so too or may
      violate `constraints`. Otherwise, a harmless alternative could always be chosen.
    """
    choices = [Rule(gap.body, gap.options) for gap in gaps]
    denials = [Rule(rule.body, (_BROKEN,)) for rule in constraints]
    live = set(applicable([*rules, *denials, *choices], stored))
    steps = [rule for rule in (*rules, *denials) if rule in live]
    follows = Consequences(steps)
    triggered = (gap for gap, choice in zip(gaps, choices, strict=True) if choice in live)
    news = {gap: _added(gap, follows) for gap in triggered}
    disjoint = _Disjointness([rule for rule in steps if _is_disjointness(rule)], follows, news)
    others = [rule for rule in steps if not _is_disjointness(rule)]
    forced = _leading_to([*goals, _BROKEN.relation], news, others, all, disjoint)
    return _leading_to(goals, {gap: news[gap] for gap in forced}, others, any)


def read_by(goals: Sequence[Relation], rules: Sequence[Rule]) -> set[Relation]:
    """Return the relations `goals`, and every relation that is read in deriving their facts."""
    return {*goals, *(goal_for(atom) for rule in relevant(rules, goals) for atom in rule.atoms)}


def _added(gap: Gap, follows: Consequences) -> list[list[Atom]]:
    """Return, for each alternative of an "or" axiom, the facts that choosing it would add."""
    term = gap.term or ""
    known = {THING, *gap.sure, *follows.classes(gap.body, term)}
    return [follows.of([option], term, known) for option in gap.options]


class _Disjointness:
    """The pairs of disjoint classes, for finding which alternatives of an "or" they rule out."""

    def __init__(self, denials: Sequence[Rule], follows: Consequences, news: _News) -> None:
        self._follows = follows
        self._opposites: dict[str, set[str]] = {}
        for one, other in (pair for rule in denials for pair in (rule.body, rule.body[::-1])):
            self._opposites.setdefault(one.predicate, set()).add(other.predicate)
        self._chosen_by: dict[str, set[Gap]] = {}
        for gap, options in news.items():
            for fact in (fact for facts in options for fact in facts):
                self._chosen_by.setdefault(fact.predicate, set()).add(gap)

    def rules_out(self, gap: Gap, facts: Iterable[Atom]) -> bool:
        """Return whether a disjointness axiom could forbid one alternative of the "or" axiom `gap`.

        `facts` are what the alternative would add. Take "every Parent is a Mother or a Father": if
        Mother is disjoint with Male, the alternative Mother is forbidden for a Parent that is Male.
        Such a clash is ignored if it is on the Parent itself and being Male already decides the
        axiom (`_settles`), as when every Male is a Father.
        """
        return any(
            fact.args != (SELF,) or not self._settles(gap, other)
            for fact in facts
            for other in (self._opposites.get(fact.predicate, ()) if len(fact.args) == 1 else ())
        )

    @property
    def classes(self) -> list[Relation]:
        """Return the classes that are disjoint with some other class."""
        return [(name, 1) for name in self._opposites]

    def _settles(self, gap: Gap, name: str) -> bool:
        """Return whether the class `name` alone decides the outcome of the "or" axiom `gap`.

        Take "every Parent is a Mother or a Father". The class Mother decides it, since its members
        satisfy the axiom already. So does a class that is disjoint with both Mother and Father.
        """
        classes = self._follows.classes([Atom(name, (SELF,))], SELF)
        tests = (met for met in gap.met if all(atom.args == (gap.term,) for atom in met))
        if any(all(atom.predicate in classes for atom in met) for met in tests):
            return True
        if self._chosen_by.get(name, set()) - {gap}:
            return False  # another gap may have chosen this class, and may have to choose again
        barred = {other for own in classes for other in self._opposites.get(own, ())}
        options = (self._follows.classes([option], gap.term or "") for option in gap.options)
        return all(barred & own for own in options)


def _is_disjointness(rule: Rule) -> bool:
    """Return whether the rule says that two classes have no member in common."""
    is_pair = rule.head == (_BROKEN,) and len(rule.body) == len(rule.atoms) == 2
    return is_pair and rule.body[0].args == rule.body[1].args == tuple(variables(rule.body)[:1])


def _leading_to(
    goals: Sequence[Relation],
    news: _News,
    rules: Sequence[Rule],
    enough: Callable[[list[bool]], bool],
    disjoint: _Disjointness | None = None,
) -> list[Gap]:
    """Return the "or" axioms that may affect the facts of the classes and properties `goals`.

    `news` maps each axiom to the facts that each of its alternatives would add. `enough` is `all`
    or `any`, and says how many of an axiom's alternatives must matter. An alternative matters if it
    adds:

    - a fact of `goals`, or an owl:sameAs triple;
    - a fact that is read by a rule which `goals` depend on, unless that rule has just one simple
      condition (`is_linear`), since `news` already includes what such rules derive;
    - or a fact that is read by another axiom in the result.

    With `disjoint`, an alternative also matters if a disjointness axiom may forbid it.
    """
    written = {fact.relation for own in news.values() for facts in own for fact in facts}
    found: list[Gap] = []
    while len(found) < len(news):
        wanted = [*goals, *(goal_for(atom) for gap in found for atom in gap.body)]
        clashing = disjoint.classes if disjoint else []
        joins = (rule for rule in needed_rules(rules, [*wanted, *clashing]) if not is_linear(rule))
        read = {*wanted, LINK, *(goal_for(atom) for rule in joins for atom in rule.atoms)}
        reached = {source for relation in read for source in sources_of(relation, written)}

        def matters(gap: Gap, facts: list[Atom], reached: set[Relation] = reached) -> bool:
            is_read = any(fact.relation in reached for fact in facts)
            return is_read or bool(disjoint and disjoint.rules_out(gap, facts))

        more = [gap for gap in news if enough([matters(gap, facts) for facts in news[gap]])]
        if len(more) == len(found):
            break
        found = more
    return found


def contradictable(minimums: Mapping[Gap, Atom], theory: Theory) -> list[Gap]:
    """Return the minimum cardinalities that a maximum cardinality in `theory` could contradict.

    For example, "at least 3 children" could conflict with "at most 2 relatives". A minimum is
    returned if its property, or a superproperty, has any maximum. `minimums` maps each minimum
    cardinality axiom to an atom of the property that it counts.
    """
    if not minimums:
        return []
    counting = [rule.body for rule in (*theory.rules, *theory.constraints) if equated(rule)]
    counting += (gap.body for gap in theory.gaps if gap.merges)
    counted = {atom.predicate for body in counting for atom in body if len(atom.args) == 2}
    follows = Consequences(theory.rules)
    return [
        gap
        for gap, edge in minimums.items()
        if any(atom.predicate in counted for atom in follows.of([edge], gap.body[0].args[0]))
    ]


def idle_rules(rules: list[Rule]) -> set[Rule]:
    """Return the rules that can be dropped because of an intermediate result that is of no use.

    An intermediate result is a predicate that `rps` adds for its own rules (`Helper`). A rule is
    returned if it needs one that can never be derived. It is also returned if it derives only
    intermediate results on which no constraint, class or property depends.
    """
    rules = [rule for rule in rules if any(atom.is_helper for atom in (*rule.body, *rule.head))]
    live = applicable(rules, lambda relation: not is_helper(relation[0]))
    ends = [rule for rule in live if not rule.head or not all(a.is_helper for a in rule.head)]
    read = [atom.relation for rule in ends for atom in rule.body if atom.is_helper]
    needed = relevant([r for r in live if all(a.is_helper for a in r.head)], read)
    return set(rules).difference(ends, needed)
