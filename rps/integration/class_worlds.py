"""Finds superclasses by applying the rules to sample facts: slow, but works for all rules.

To test the class `Actor`, it states only `Actor(a)`, and applies the rules. If `Person(a)` follows,
`Person` is a superclass. A property is tested likewise, with one triple. The separate set of facts
for each test is called a *world*.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from rps.base.log import Log
from rps.base.options import Options
from rps.chase import decoding
from rps.chase.model import Model
from rps.engine.duck import DuckDB
from rps.engine.facts import StoredFacts
from rps.engine.inputs import Input
from rps.integration.following import Selection, follow
from rps.logic.planning import Groups, Plan, WhenToComplete, plan_graph
from rps.logic.predicates import Helper, answer
from rps.logic.rules import NOTHING, THING, TRIPLE, Atom, Relation, Rule, Theory, generic
from rps.logic.terminology import constants_in, module
from rps.logic.top import with_top
from rps.logic.worlds import COPY, WITHIN, in_one_world
from sparql.terms import Term, is_literal, literal

_BROKEN, _TESTED = Atom(Helper("broken"), ()), Helper("tested")


def above_by_chase(
    rules: Sequence[Rule],
    theory: Theory,
    tested: Sequence[Relation],
    wanted: Collection[Relation],
    options: Options,
    log: Log,
) -> dict[Relation, set[Term]]:
    """Find what each class or property in `tested` implies, by applying `rules` to a sample fact.

    Map each one to its superclasses or superproperties, keeping only `wanted` and owl:Nothing.
    `theory` gives the facts about the individuals that the rules name.
    """
    rules = [rule if rule.head else replace(rule, head=(_BROKEN,)) for rule in rules]
    rules = [r for r in with_top(rules) if all(atom.predicate != TRIPLE for atom in r.body)]
    rules, background = module(rules, theory, tested, [*wanted, _BROKEN.relation])
    facts = (*background, *(atom for rule in rules for atom in rule.head))
    present = {(THING, 1), *tested, *(fact.relation for fact in facts)}
    names, constants = sorted(present.intersection(wanted)), constants_in(rules)
    worlds = [f for i, name in enumerate(tested) for f in _world(i, name, constants, background)]
    found = Atom(answer(), ("?world", "?above"))
    asking = [_asking(name, found) for name in names]
    asking.append(Rule((Atom(_BROKEN.predicate, found.args[:1]),), (_with(found, NOTHING),)))
    above: dict[Relation, set[Term]] = {name: set() for name in tested}
    with closing(DuckDB(options)) as engine:
        model = Model(StoredFacts.none(engine).with_input(Input("", worlds)))
        plan = _apart(plan_graph(rules, names, options.max_time, WhenToComplete.NEVER))
        log.warn(*follow(model, Selection(rules), plan, options, log).warnings)
        follow(model, Selection(asking), Plan("chase", asking), options, log)
        for world, name in decoding.answers(model, found, canonical=False).rows:
            above[tested[int(str(world).strip('"'))]].add(str(name))
    return above


def _world(
    number: int, name: Relation, constants: list[Term], background: list[Atom]
) -> Iterator[Atom]:
    """Yield the sample facts from which to derive the superclasses or superproperties of `name`.

    For the class Actor, they are `Actor(a)` for a new individual `a`, plus the ontology's facts
    `background`. A property gets one sample triple instead.

    Many such samples are processed together, and `number` identifies this one. To keep them apart,
    each has its own copy of every individual, including those that the rules name (`constants`).
    """
    world, tested = literal(str(number)), generic(name)
    others = (term for fact in background for term in fact.args if not is_literal(term))
    terms = dict.fromkeys([*tested.args, *constants, *others])
    copies = {term: f"<urn:rps:world:{number}:{i}>" for i, term in enumerate(terms)}
    yield from (fact.under(copies) for fact in (tested, *background))
    yield Atom(_TESTED, (world, *tested.under(copies).args))
    yield from (Atom(COPY, (world, term, copies[term])) for term in constants)
    for copy in copies.values():
        yield from (Atom(WITHIN, (copy, world)), Atom(THING, (copy,)))


def _apart(plan: Plan) -> Plan:
    """Return the plan with its rules restricted to match within one set of sample facts at a time.

    Each class or property gets its own set of sample facts, from which its superclasses or
    superproperties are derived. A join across two sets would give false results.
    """

    def refined(groups: Groups) -> Plan | None:
        better = plan.refined(groups)
        return better and _apart(better)

    return replace(plan, rules=list(map(in_one_world, plan.rules)), refined=refined)


def _asking(name: Relation, found: Atom) -> Rule:
    """Return a rule that finds the subclasses or subproperties of `name` from their sample facts.

    For example, sample number 3 states only that `a` is an Actor. If `name` is Person, and `a` has
    turned out to be a Person, the rule derives `found(3, Person)`.
    """
    atom = generic(name)
    return Rule((Atom(_TESTED, (found.args[0], *atom.args)), atom), (_with(found, name[0]),))


def _with(found: Atom, name: Term) -> Atom:
    return found.under({found.args[1]: name})
