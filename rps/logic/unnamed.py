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
    """Rewrite a basic graph pattern so that it also finds the matches that need unnamed elements.

    `places` says where unnamed elements can occur. A path may visit one. A variable may match one
    if the rest of the query (`demand`) does not read the variable. `named` takes a part of `bgp`
    and returns the pattern for its matches without unnamed elements.

    A variable that matches an unnamed element is left unbound. The solution counts once, and only
    if no other solution agrees with it and binds more: a minimal partial answer (Lutz and
    Przybyłko, 2022). So the count does not depend on how many unnamed elements the rules invent.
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
    """Split `bgp` by `opened`, the variables that may match unnamed elements.

    Return the triples and paths with no opened variable, and a list of groups of the others.
    Triples or paths that share an opened variable are in the same group.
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
    """Yield patterns whose union has each solution of `part` once, for queries without DISTINCT.

    The `opened` variables may match unnamed elements: things that axioms imply but do not name.
    There is one pattern for each subset of those variables. It leaves that subset unbound, and
    excludes solutions in which one of them could be bound. `named(part)` is the pattern for the
    empty subset.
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
    """Return `part` as a `Goal`: a SELECT DISTINCT of all its variables except `unnamed`.

    The variables in `unnamed` may match anything, including unnamed elements.
    """
    answers = (name for name in part.variables if name not in unnamed)
    return Goal(part.triples, part.paths, answers=tuple(answers))


def _with_detours(bgp: BGP, places: Places, named: Named) -> Pattern:
    """Rewrite `bgp` so that its paths may also pass through unnamed elements.

    A pair of ends that is connected only through unnamed elements counts once. `named` takes a part
    of `bgp` and returns the pattern for its matches without unnamed elements.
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
