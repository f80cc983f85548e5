"""Translates CONSTRUCT mappings and SHACL rules into the reasoner's own rules.

This runs after all other rules have been read, since the translation depends on them.
"""

from collections.abc import Iterator, Sequence

from rps.errors import InputError
from rps.formats.expectations import case_notes, function_warnings
from rps.formats.mappings import Construct
from rps.formats.sheets import columns_named
from rps.logic.bodies import Bodies
from rps.logic.mappings import mapping_rules
from rps.logic.places import Places
from rps.logic.relevance import relevant
from rps.logic.rules import Rule, Theory
from rps.logic.strata import Dependencies
from rps.logic.views import views_in

_AS_SHACL = "with --transform, the file's rules run once each, in their order"


def add_constructs(constructs: Sequence[Construct], theory: Theory) -> None:
    """Translate CONSTRUCT mappings and SHACL rules into rules, and add them to the theory.

    A mapping that cannot be translated raises InputError. A SHACL rule that cannot be translated is
    only left out and recorded in `theory.unused`, since its file holds much else.
    """
    if not constructs:
        return
    bodies, rules = Bodies(Places(theory.rules)), list[Rule]()
    for query, origin, order in constructs:
        try:
            own = list(mapping_rules(query, origin, bodies))
        except InputError as error:
            if order is None:
                raise
            theory.unused.append(str(error))
            continue
        rules += own
        theory.unused += function_warnings(query)
        theory.notes += case_notes(query)
        theory.notes += [f"{origin} gives no rule: it can never match"] * (not own)
        theory.columns += [(name, origin, needed) for name, needed in columns_named(query)]
    rules += bodies.helpers
    orders = {origin: order for _, origin, order in constructs if order}
    if orders and views_in(rules):
        left_out = dict(_out_of_order([*theory.rules, *rules], orders))
        theory.unused += [f"{origin}: {why}; {_AS_SHACL}" for origin, why in left_out.items()]
        rules = [rule for rule in rules if not (rule.mapping and rule.origins[0] in left_out)]
    mappings = [rule for rule in rules if rule.mapping]
    written = (atom.relation for rule in mappings for atom in rule.head)
    needed = set(relevant(rules, written))
    theory.rules += [rule for rule in rules if rule in needed]


def _out_of_order(
    rules: list[Rule], orders: dict[str, tuple[float, float]]
) -> Iterator[tuple[str, str]]:
    """Yield (location, reason) for each SHACL rule whose result depends on when it runs.

    An example is a rule that tests for the absence of triples that a later rule adds. `orders` maps
    each SHACL rule's location to its sh:order.
    """
    graph = Dependencies(rules)
    cyclic = {view.definition.origin: view for view, _ in graph.refusals()}
    for origin in filter(orders.__contains__, cyclic):
        yield origin, "it negates, or computes from, what follows from it"
    for view in graph.views:
        origin, negated = view.definition.origin, view.definition.negated
        if negated and origin in orders and origin not in cyclic:
            feeding = relevant(rules, [leaf.relation for leaf in negated])
            if any(r.mapping and orders.get(r.origins[0], ()) > orders[origin] for r in feeding):
                yield origin, "it negates what a rule of a later sh:order gives"
