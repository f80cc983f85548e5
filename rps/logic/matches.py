"""Builds rules that collect the triples that a query's patterns can match.

The query can then run on a graph of just those triples.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

from rps.logic.goals import Goals
from rps.logic.predicates import Helper, Listed
from rps.logic.projection import AsItStands
from rps.logic.relevance import relevant
from rps.logic.rules import TRIPLE, Atom, Relation, Rule, as_triple, variables
from rps.logic.sideways import Reading, Sideways
from rps.logic.walks import walk_paths
from sparql.terms import is_variable

MATCHED: Relation = Helper("matched"), 3  # a triple that the query may use


def collecting(needs: Goals, stand_ins: Mapping[Atom, Atom], sideways: Sideways) -> list[Rule]:
    """Return rules that copy each triple that a query may use into the relation `MATCHED`.

    `needs` has the query's basic graph patterns as rules, and `sideways` picks their join order.
    Each triple pattern is matched only for the values that earlier ones bind.

    `stand_ins` maps some triple patterns to cheaper atoms, which omit unused variables. Those atoms
    are derived instead, and are not copied into `MATCHED`. The caller must evaluate all the
    returned rules in full.
    """
    helpers = [r for r in walk_paths(needs.rules, needs.paths) if r.head[0] not in needs.heads]
    result: dict[Rule, None] = {}
    for rule in (rule for rule in needs.rules if rule.head[0] in needs.heads):
        for reading in sideways.readings(None, [stand_ins.get(a, a) for a in rule.atoms]):
            result |= dict.fromkeys(_collected(reading, helpers, stand_ins.values()))
    return list(result)


def is_anchored(needs: Goals) -> bool:
    """Return whether a query is likely to match few triples, because constants restrict it.

    `needs` has the query's basic graph patterns as rules. Each pattern must have a list such as
    VALUES, or a triple with a constant subject or object, as in `:alice :knows ?x`. The constant in
    `?s ?p :bob` does not count, since the predicate is a variable.
    """

    def has_constant(atom: Atom) -> bool:
        ends = atom.args[:1] if atom.predicate == TRIPLE else atom.args
        return isinstance(atom.predicate, Listed) or not all(map(is_variable, ends))

    bodies = [rule.atoms for rule in needs.rules if rule.head[0] in needs.heads]
    return any(bodies) and all(any(map(has_constant, body)) for body in bodies if body)


def _collected(
    reading: Reading, helpers: Sequence[Rule], stand_ins: Collection[Atom]
) -> Iterator[Rule]:
    """Yield rules that copy the matches of one triple pattern into the relation `MATCHED`.

    `reading` has the pattern, and the earlier patterns that restrict its variables. For a property
    path, the triples of each step are copied. `helpers` has the rules that define the paths.
    """
    atom, body = reading.atom, (*reading.given_by, reading.atom)
    if not atom.is_helper:
        yield Rule(body, (_matched(atom),))
        return
    is_in_part = reading.place is not None
    if is_in_part or atom in stand_ins:
        yield Rule(body, (Atom(Helper("used"), tuple(variables([atom]))),))
    for rule in relevant(helpers, [atom.relation]):
        for step in (step for step in rule.atoms if not step.is_helper):
            read = Atom(AsItStands(step.predicate), step.args) if is_in_part else step
            yield Rule((read,), (_matched(step),))


def _matched(atom: Atom) -> Atom:
    return Atom(MATCHED[0], as_triple(atom) or ())
