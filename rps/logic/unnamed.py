"""Rewrites a basic graph pattern to include the solutions that need unnamed elements.

An *unnamed element* is a thing that an axiom implies but does not name. If every person has a
parent, `SELECT ?x { ?x :parent ?y }` returns every person, even if no parent is stored.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

from automata.graphs import components
from automata.regex import nonempty
from rps.errors import InputError
from rps.logic.cases import subsets
from rps.logic.goals import Goal
from rps.logic.places import Places
from sparql.algebra import BGP, Exists, Pattern, filtered, join, union
from sparql.passes.shorten_paths import shorten_paths
from sparql.scope import Demand
from sparql.terms import Term

MOST_OPEN = 8  # linked variables that may match unnamed elements, where duplicates matter

Named = Callable[[BGP], Pattern]


def with_unnamed(
    bgp: BGP, demand: Demand, places: Places, named: Named = lambda bgp: bgp
) -> Pattern:
    """Rewrite a basic graph pattern so that it can also match nodes that axioms only imply.

    If every person has a parent, `?x :parent ?y` matches every person. Where that parent is such an
    *unnamed element*, ?y stays unbound. Only variables that the rest of the query (`demand`) never
    reads may match unnamed elements. Property paths may pass through them too.

    `places` says where unnamed elements can occur. `named` builds the pattern that matches a part
    of `bgp` against named nodes alone.

    A solution with unbound variables counts once, and is dropped if another solution extends it. So
    the count does not depend on how many nodes the rules invent. These are the minimal partial
    answers of Lutz and Przybyłko (2022).
    """
    bgp = shorten_paths(bgp, demand)
    opened = places.open_variables(bgp, demand.variables)
    if not (opened or any(places.lie_inside(path.path) for path in bgp.paths)):
        return named(bgp)

    def all_named(part: BGP) -> Pattern:
        return _with_detours(part, places, named)

    rest, linked = apart(bgp, opened)
    parts = [all_named(rest)] if rest.triples or rest.paths else []
    for part in linked:
        if demand.duplicates:
            parts.append(union(_counted(part, opened, all_named)))
        else:
            parts.append(goal_of(part, opened))
    return join(parts)


def apart(bgp: BGP, opened: set[Term]) -> tuple[BGP, list[BGP]]:
    """Split `bgp` into groups of triple patterns that are connected by the variables `opened`.

    Return (rest, groups), where `rest` has the patterns that use none of these variables. Property
    paths are treated like triple patterns. The `opened` variables are those that may match a node
    that an axiom implies but does not name.
    """

    def with_any(names: Collection[Term], is_wanted: bool = True) -> BGP:
        triples = [t for t in bgp.triples if any(term in names for term in t) == is_wanted]
        paths = [p for p in bgp.paths if (p.subject in names or p.object in names) == is_wanted]
        return BGP(tuple(triples), tuple(paths))

    neighbours = {
        name: [other for other in with_any([name]).variables if other in opened]
        for name in bgp.variables
        if name in opened
    }
    rest = with_any(opened, is_wanted=False)
    bounds = tuple(pair for pair in bgp.bounds if pair[0] in rest.variables)
    rest = replace(bgp, triples=rest.triples, paths=rest.paths, bounds=bounds)
    return rest, [with_any(names) for names in components(neighbours)]


def _counted(part: BGP, opened: set[Term], named: Named) -> Iterator[Pattern]:
    """Yield patterns whose UNION gives each solution of `part` once, without needing DISTINCT.

    A variable in `opened` may match a node that an axiom implies but does not name, and is then
    left unbound. One pattern is yielded for each choice of variables to leave unbound.

    For `?x :parent ?y` with ?y opened, there are two patterns. The first, `named(part)`, finds the
    named parents. The second finds each ?x that must have a parent, but has no named one.
    """
    own = [name for name in part.variables if name in opened]
    if len(own) > MOST_OPEN:
        raise InputError(
            f"more than {MOST_OPEN} linked variables of one pattern may match unnamed elements,"
            " which is too many ways to count; add DISTINCT, or select some of them"
        )

    def solutions(unnamed: Sequence[Term]) -> Pattern:
        return goal_of(part, unnamed) if unnamed else named(part)

    for unnamed in subsets(own):
        better = [solutions([other for other in unnamed if other != name]) for name in unnamed]
        yield filtered(solutions(unnamed), [Exists(one, negated=True) for one in better])


def goal_of(part: BGP, unnamed: Collection[Term] = ()) -> Goal:
    """Return `part` as a SELECT DISTINCT subquery (a `Goal`) that hides the variables `unnamed`.

    The hidden variables may match any node, even one that an axiom implies but does not name.
    """
    answers = (name for name in part.variables if name not in unnamed)
    return Goal(part.triples, part.paths, answers=tuple(answers))


def _with_detours(bgp: BGP, places: Places, named: Named) -> Pattern:
    """Rewrite `bgp` so that its property paths can also cross nodes that axioms only imply.

    If only such unnamed nodes connect the two ends of a path, that pair of ends counts once.
    `named` builds the pattern that matches a part of `bgp` against named nodes alone.
    """
    deep = [path for path in bgp.paths if places.lie_inside(path.path)]
    if not deep:
        return named(bgp)
    rest = replace(bgp, paths=tuple(path for path in bgp.paths if path not in deep), bounds=())
    parts = [named(rest)] if rest.triples or rest.paths else []
    for path in deep:
        direct = named(BGP(paths=(path,)))
        every = goal_of(BGP(paths=(path._replace(path=nonempty(path.path)),)))
        parts.append(union([direct, filtered(every, [Exists(direct, negated=True)])]))
    return join(parts)
