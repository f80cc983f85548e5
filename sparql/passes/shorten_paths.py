"""Takes one step in the place of many, where nothing reads where a path ends."""

from collections import Counter
from dataclasses import replace

from sparql.algebra import BGP, Path
from sparql.paths import shortest
from sparql.scope import Demand
from sparql.terms import is_variable


def shorten_paths(bgp: BGP, demand: Demand) -> BGP:
    """Shorten each path that has a local end, such as `p+` to `p`, if duplicates do not matter."""
    ends = [end for path in bgp.paths for end in (path.subject, path.object)]
    uses = Counter([*ends, *(term for triple in bgp.triples for term in triple)])
    local = {end for end in ends if is_variable(end) and uses[end] == 1} - demand.variables

    def shortened(path: Path) -> Path:
        own = shortest(path.path, path.subject in local, path.object in local)
        return path._replace(path=own)

    if demand.duplicates or not bgp.paths:
        return bgp
    return replace(bgp, paths=tuple(map(shortened, bgp.paths)))
