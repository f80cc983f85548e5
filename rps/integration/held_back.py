"""Finds the mappings that skipped a match because they do not copy a peer's blank node."""

from collections.abc import Sequence

from rps.chase import decoding, lookup
from rps.chase.fixpoint import chase
from rps.chase.model import Model
from rps.engine.layout import TRIPLES
from rps.logic.flow import Flow
from rps.logic.guards import Sort, blocked_bodies, is_frontier_guard, stopping
from rps.logic.predicates import Helper
from rps.logic.rules import Atom, Rule
from sparql.terms import literal

_HELD = Atom(Helper("held"), ("?rule",))


def held_back(
    model: Model, rules: Sequence[Rule], ends: set[lookup.BlankEnd] | None = None
) -> list[Rule]:
    """Return the mappings in `rules` that skipped a match because it would copy a blank node.

    Only blank nodes from a source's data count. `model` must already hold all the facts that
    `rules` derive, intermediate results included. This call adds some bookkeeping facts to it.

    `ends` lists the properties and classes that occur with blank nodes in `model` (see
    `blank_ends`). By default they are looked up.
    """
    guarded = [rule for rule in rules if rule.mapping and any(map(is_frontier_guard, rule.guards))]
    if not guarded:
        return []
    if ends is None:
        ends = lookup.blank_ends(model, TRIPLES)
    if not (blanks := lookup.blank_places(model, ends)):
        return []
    flow = Flow([], (), stopping(Sort.BLANK), lambda p: p in blanks or p[0][1] > 2 or _is_helper(p))
    probes = [
        Rule(body, (Atom(_HELD.predicate, (literal(str(i)),)),))
        for i, rule in enumerate(guarded)
        for name, body in blocked_bodies(rule)
        if flow.reaches(name, body)
    ]
    if not probes:
        return []
    chase(model, probes, None, lambda _: None)
    facts = decoding.facts_of(model, _HELD)
    found = {id for (id,) in model.engine.rows(facts)} if facts else set()
    return [rule for i, rule in enumerate(guarded) if model.ids.get(literal(str(i))) in found]


def held_back_notes(rules: Sequence[Rule]) -> list[str]:
    """Return a note telling the user that the mappings `rules` skipped a source's blank nodes.

    The result is a list with that one note, or an empty list if there are no rules.
    """
    origins = list(dict.fromkeys(rule.origins[0] for rule in rules))
    more = f", and {len(origins) - 3} more" * (len(origins) > 3)
    where = ", the ".join(origins[:3]) + more
    note = f"blank nodes of the peers do not cross the {where}; --keep-blanks lets them"
    return [note] if origins else []


def _is_helper(position: tuple[tuple[str, int], int]) -> bool:
    return Atom(position[0][0], ()).is_helper
