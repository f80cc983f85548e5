"""Takes one step in the place of many, where nothing reads where a path ends."""

from collections import Counter
from dataclasses import replace

from automata.regex import Repeat
from sparql.algebra import BGP, Path
from sparql.scope import Demand
from sparql.terms import is_variable


def shorten_paths(bgp: BGP, demand: Demand) -> BGP:
    """Replace `p+` by `p` where one end is local to the path, and duplicates do not matter.

    A term starts a path of `p` if and only if it starts a step, so no closure is needed.
    """
    ends = [end for path in bgp.paths for end in (path.subject, path.object)]
    uses = Counter([*ends, *(term for triple in bgp.triples for term in triple)])
    local = {end for end in ends if is_variable(end) and uses[end] == 1} - demand.variables

    def shortened(path: Path) -> Path:
        own, has_local_end = path.path, not local.isdisjoint((path.subject, path.object))
        if has_local_end and isinstance(own, Repeat) and not own.optional:
            return path._replace(path=own.body)
        return path

    return bgp if demand.duplicates else replace(bgp, paths=tuple(map(shortened, bgp.paths)))
