"""The entailed hierarchy of classes and properties.

Each class gets a world with one member, and each property a world with one edge. What the chase
then says of that member or edge lies above.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

from automata.graphs import reachable
from rps.base.log import Log
from rps.base.options import Options
from rps.chase import decoding
from rps.chase.model import Model
from rps.engine.engine import Engine
from rps.engine.facts import StoredFacts
from rps.engine.inputs import Input
from rps.formats.axioms import SAME_CLASS, SAME_PROPERTY, SUB_CLASS, SUB_PROPERTY
from rps.integration.following import Selection, follow
from rps.logic.planning import Groups, Plan, plan_graph
from rps.logic.predicates import Helper, answer
from rps.logic.relevance import relevant
from rps.logic.rules import LINK, NOTHING, THING, TRIPLE, Atom, Relation, Rule, Theory, generic
from rps.logic.top import with_top
from rps.logic.views import views_in
from rps.logic.worlds import COPY, WITHIN, constants_of, in_one_world
from sparql.terms import OWL, RDF, RDFS, XSD, Term, is_iri, is_literal, literal

_BROKEN, _TESTED = Atom(Helper("broken"), ()), Helper("tested")
_EMPTY: Relation = (THING, 1)  # its world has only what the axioms say of their individuals


def classify(engine: Engine, theory: Theory, options: Options, log: Log) -> list[Atom]:
    """Return the entailed hierarchy as facts. The engine must be empty.

    Correspondences between two classes or two properties take part. Other mappings do not, since
    they skip blank nodes.
    """
    theory = replace(theory, rules=[*theory.rules, *_correspondences(theory)])
    return list(_hierarchy(_above(engine, theory, None, options, log)))


def unsatisfiable(
    engine: Engine, theory: Theory, classes: Collection[Term], options: Options, log: Log
) -> set[Term]:
    """Return the classes, among those given, that can have no member. The engine must be empty."""
    above = _above(engine, theory, classes, options, log)
    return {name for (name, _), own in above.items() if NOTHING in own}


def _correspondences(theory: Theory) -> list[Rule]:
    """Return, as axioms, the mappings that put one class or property wholly within another.

    A correspondence that does not say what it relates has a rule for classes and a rule for
    properties. Each counts only if it is joined to a name that is known to be of that kind.
    """
    inclusions = [rule for rule in theory.rules if rule.mapping and _is_inclusion(rule)]
    pairs = {(rule.body[0].relation, rule.head[0].relation) for rule in inclusions}
    readings = Counter((below, above) for (below, _), (above, _) in pairs)
    axioms = [rule for rule in (*theory.rules, *theory.constraints) if not rule.mapping]
    known = {atom.relation for rule in axioms for atom in (*rule.atoms, *rule.head)}
    neighbours: dict[Relation, list[Relation]] = {}
    for below, above in pairs:
        neighbours.setdefault(below, []).append(above)
        neighbours.setdefault(above, []).append(below)
        if readings[below[0], above[0]] == 1:
            known.add(below)
    joined = reachable(known | theory.signature, neighbours)
    return [replace(rule, mapping=False) for rule in inclusions if rule.body[0].relation in joined]


def _is_inclusion(rule: Rule) -> bool:
    """Return whether a rule is C(x) → D(x) or p(x, y) → q(x, y), with no other condition."""
    if len(rule.body) != 1 or len(rule.head) != 1 or rule.body[0].args != rule.head[0].args:
        return False
    is_general = len(rule.frontier) == len(rule.head[0].args)
    return is_general and _is_name(rule.body[0].relation) and _is_name(rule.head[0].relation)


def _above(
    engine: Engine, theory: Theory, only: Collection[Term] | None, options: Options, log: Log
) -> dict[Relation, set[Term]]:
    """Return what lies above each class and property.

    With `only`, it looks at those classes alone, and for nothing but owl:Nothing.
    """
    rules = [*theory.rules, *(replace(rule, head=(_BROKEN,)) for rule in theory.constraints)]
    rules = [rule for rule in rules if not rule.mapping and not views_in([rule])]
    mentioned = {atom.relation for rule in rules for atom in (*rule.atoms, *rule.head)}
    names = sorted({_EMPTY, *filter(_is_name, mentioned | theory.signature)})
    rules = [r for r in with_top(rules) if all(atom.predicate != TRIPLE for atom in r.body)]
    if only is not None:
        names = sorted((name, 1) for name in only)
        rules = relevant(rules, [_BROKEN.relation, LINK])
    constants = sorted({term for rule in rules for term in constants_of(rule)})
    background = _about(constants, theory, {*mentioned, LINK})
    worlds = [f for i, name in enumerate(names) for f in _world(i, name, constants, background)]
    model = Model(StoredFacts.none(engine).with_input(Input("", worlds)))
    plan = _apart(plan_graph(rules, names, options.max_time))
    log.warn(*follow(model, Selection(rules), plan, options, log).warnings)
    found = Atom(answer(), ("?world", "?above"))
    asking = [_asking(name, found) for name in names if only is None]
    asking.append(Rule((Atom(_BROKEN.predicate, found.args[:1]),), (_with(found, NOTHING),)))
    follow(model, Selection(asking), Plan("chase", asking), options, log)
    above: dict[Relation, set[Term]] = {name: set() for name in names}
    for world, name in decoding.answers(model, found, canonical=False).rows:
        above[names[int(str(world).strip('"'))]].add(str(name))
    return above


def _is_name(relation: Relation) -> bool:
    name, arity = relation
    is_built_in = name.startswith((RDF, RDFS, OWL, XSD), 1)
    return arity in (1, 2) and is_iri(name) and not is_built_in


def _about(constants: list[Term], theory: Theory, read: set[Relation]) -> list[Atom]:
    """Return what the ontologies state of the individuals that axioms name, and those near."""
    facts = [fact for fact in theory.assertions if fact.relation in read] if constants else []
    edges: dict[Term, list[Term]] = {}
    for fact in facts:
        nodes = [term for term in fact.args if not is_literal(term)]
        for term in nodes:
            edges.setdefault(term, []).extend(nodes)
    near = reachable(constants, edges)
    return [fact for fact in facts if fact.args[0] in near]


def _world(
    number: int, name: Relation, constants: list[Term], background: list[Atom]
) -> Iterator[Atom]:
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
    def refined(groups: Groups) -> Plan | None:
        better = plan.refined(groups)
        return better and _apart(better)

    return replace(plan, rules=list(map(in_one_world, plan.rules)), refined=refined)


def _asking(name: Relation, found: Atom) -> Rule:
    atom = generic(name)
    return Rule((Atom(_TESTED, (found.args[0], *atom.args)), atom), (_with(found, name[0]),))


def _with(found: Atom, name: Term) -> Atom:
    return found.under({found.args[1]: name})


def _hierarchy(above: dict[Relation, set[Term]]) -> Iterator[Atom]:
    """Yield the facts. Axioms that contradict each other make no class empty."""
    is_consistent = NOTHING not in above[_EMPTY]
    classes = {name: own for (name, arity), own in above.items() if arity == 1}
    for own in classes.values():
        own -= set() if is_consistent else {NOTHING}
    classes[NOTHING] = {*classes, NOTHING}
    roles = {name: own - {NOTHING} for (name, arity), own in above.items() if arity == 2}
    for below, same, names in (
        (SUB_CLASS, SAME_CLASS, classes),
        (SUB_PROPERTY, SAME_PROPERTY, roles),
    ):
        for name, own in names.items():
            for other in sorted(own):
                yield Atom(below, (name, other))
                if name in names.get(other, ()):
                    yield Atom(same, (name, other))
