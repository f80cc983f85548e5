"""Computes the class and property hierarchy that the axioms imply, for `--classify`.

A fast reasoner (`rps.logic.completion`) does most of the work, but cannot apply some rules, such as
a rule about an individual. A slower one (`class_worlds`) handles just the classes and properties
whose members could trigger those rules.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from rps.base.garbage import no_collection
from rps.base.log import Log
from rps.base.options import Options
from rps.formats.axioms import SAME_CLASS, SAME_PROPERTY, SUB_CLASS, SUB_PROPERTY
from rps.logic.budget import Budget
from rps.logic.completion.above import find_above
from rps.logic.guards import equated
from rps.logic.rules import NOTHING, THING, Atom, Relation, Rule, Theory, listed
from rps.logic.terminology import constants_in, signature, terminology, within_reach
from sparql.terms import OWL, Term, Triple

_THING: Relation = (THING, 1)
_DIFFERING = f"<{OWL}differentFrom>", f"<{OWL}AllDifferent>"
_DIFFERENT = (
    "--classify may miss a class that can have no member, since it does not use owl:differentFrom"
    " or owl:AllDifferent"
)


@dataclass(frozen=True)
class Hierarchy:
    """The class and property hierarchy that the axioms imply, and warnings if it is incomplete."""

    triples: Sequence[Triple]
    warnings: tuple[str, ...]


@no_collection()
def classify(theory: Theory, options: Options) -> Hierarchy:
    """Return the subclass, subproperty and equivalence triples that the axioms imply."""
    rules, log = terminology(theory), Log()
    names = [_THING, *sorted(signature(theory, rules))]
    return Hierarchy(list(_triples(above(rules, theory, names, names, options, log))), log.warnings)


def unsatisfiable(theory: Theory, classes: Collection[Term], options: Options) -> set[Term]:
    """Return the classes, among those given, that can have no member."""
    tested = [(name, 1) for name in sorted(classes)]
    found = _entailed(
        terminology(theory), replace(theory, gaps=[], minimums=[]), tested, [], options, Log()
    )
    return {name for (name, _), own in found.items() if NOTHING in own}


def above(
    rules: Sequence[Rule],
    theory: Theory,
    tested: Sequence[Relation],
    wanted: Collection[Relation],
    options: Options,
    log: Log,
) -> dict[Relation, set[Term]]:
    """Return the superclasses or superproperties, among `wanted`, of each name in `tested`.

    A class that can have no member also gets owl:Nothing as a superclass. If the axioms contradict
    each other, no class gets owl:Nothing.
    """
    found = _entailed(rules, theory, tested, wanted, options, log)
    empty = [own for own in found.values() if NOTHING in own]
    if empty and _is_contradictory(rules, theory, options):
        for own in empty:
            own.remove(NOTHING)
    return found


def _entailed(
    rules: Sequence[Rule],
    theory: Theory,
    tested: Sequence[Relation],
    wanted: Collection[Relation],
    options: Options,
    log: Log,
) -> dict[Relation, set[Term]]:
    """Return the superclasses or superproperties, among `wanted`, of each name in `tested`.

    Warn if a limit, or an axiom that is not applied in full, may hide more.
    """
    budget = Budget(options.max_size, options.max_time)
    completed = find_above(rules, theory, tested, wanted, budget)
    found, open_gaps = completed.found, completed.open_gaps
    if not completed.is_finished:
        log.warn(
            "--classify was stopped at a limit, so what follows only from ranges, inverse or"
            " functional properties or owl:allValuesFrom may be missing; raise --max-time or"
            " --max-size"
        )
    elif completed.undecided:
        from rps.integration.class_worlds import above_by_chase

        own = log.apart()
        chased = above_by_chase(rules, theory, completed.undecided, wanted, options, own)
        found |= {name: found[name] | more for name, more in chased.items()}
        log.warn(*(f"--classify: {warning}" for warning in own.warnings))
        reached = within_reach(rules, theory, completed.undecided)
        open_gaps = [*open_gaps, *(g for g in theory.class_gaps() if _may_match(g.body, reached))]
        log.warn(*[_DIFFERENT] * _may_equate_different(rules, theory, reached))
    if texts := list(dict.fromkeys(gap.text for gap in open_gaps)):
        log.warn(
            "--classify may miss subclasses, since it does no reasoning by cases and no counting,"
            f" as for:{listed(texts, most=3)}"
        )
    return found


def _may_match(body: Sequence[Atom], reached: set[Relation]) -> bool:
    return all(atom.is_guard or atom.relation in reached for atom in body)


def _may_equate_different(rules: Sequence[Rule], theory: Theory, reached: set[Relation]) -> bool:
    """Return whether the rules might derive owl:sameAs for individuals that are declared different.

    This is a rough test, which does not compare the individuals. It considers only rules whose
    bodies read nothing but `reached`, the classes and properties that may have facts.
    """
    may_equate = any(equated(rule) and _may_match(rule.body, reached) for rule in rules)
    differ = (fact.predicate in _DIFFERING for fact in theory.assertions())
    return may_equate and bool(constants_in(rules)) and any(differ)


def _is_contradictory(rules: Sequence[Rule], theory: Theory, options: Options) -> bool:
    """Return whether the axioms lead to a contradiction.

    If the axioms name individuals, the facts about those individuals count too.
    """
    if constants_in(rules):
        from rps.integration.class_worlds import above_by_chase

        return NOTHING in above_by_chase(rules, theory, [_THING], [], options, Log())[_THING]
    return NOTHING in _entailed(rules, Theory(), [_THING], [], options, Log())[_THING]


def _triples(found: Mapping[Relation, set[Term]]) -> Iterator[Triple]:
    """Yield the subclass, subproperty and equivalence triples for a computed hierarchy.

    `found` maps each class or property to its superclasses or superproperties.
    """
    classes = {name: own for (name, arity), own in found.items() if arity == 1}
    classes[NOTHING] = {*classes, NOTHING}
    roles = {name: own - {NOTHING} for (name, arity), own in found.items() if arity == 2}
    for below, same, names in (
        (SUB_CLASS, SAME_CLASS, classes),
        (SUB_PROPERTY, SAME_PROPERTY, roles),
    ):
        for name, own in names.items():
            yield from [(name, below, other) for other in own]
            yield from [(name, same, other) for other in own if name in names.get(other, ())]
