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
    """Yield the sample facts for finding the superclasses or superproperties of `name`.

    They are one member of the class, or one triple of the property, plus the ontology's facts
    `background`. Each individual, including the rules' `constants`, is replaced by a copy that is
    private to test `number`, so that tests do not affect each other.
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
    """Return the plan with rules that never join the sample facts of two different tests."""

    def refined(groups: Groups) -> Plan | None:
        better = plan.refined(groups)
        return better and _apart(better)

    return replace(plan, rules=list(map(in_one_world, plan.rules)), refined=refined)


def _asking(name: Relation, found: Atom) -> Rule:
    """Return a rule that reports which tested classes or properties imply `name`.

    Each test is a numbered set of sample facts, with one member of a class or one triple of a
    property. If the sample Actor turns out to be a Person (`name`), the rule derives `found(n,
    Person)`, where `n` is the number of Actor's test.
    """
    atom = generic(name)
    return Rule((Atom(_TESTED, (found.args[0], *atom.args)), atom), (_with(found, name[0]),))


def _with(found: Atom, name: Term) -> Atom:
    return found.under({found.args[1]: name})
