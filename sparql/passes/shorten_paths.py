"""Shortens property paths when the rest of the query does not read where they end."""

from collections import Counter
from dataclasses import replace
from itertools import filterfalse

from automata.regex import nullable
from sparql.algebra import BGP, Path
from sparql.paths import shortest
from sparql.scope import Demand
from sparql.terms import is_variable


def shorten_paths(bgp: BGP, demand: Demand) -> BGP:
    """Shorten each path that ends in a variable which nothing else reads.

    For example, `?x p+ ?unused` becomes `?x p ?unused`. And `?x p* ?unused` is dropped, if another
    triple or path already makes ?x a node of the graph. `demand` says what the rest of the query
    reads, and whether duplicates matter. If they do, nothing changes.
    """
    if demand.duplicates or not bgp.paths:
        return bgp
    ends = [end for path in bgp.paths for end in (path.subject, path.object)]
    uses = Counter([*ends, *(term for triple in bgp.triples for term in triple)])
    local = {end for end in ends if is_variable(end) and uses[end] == 1} - demand.variables
    stepping = (*bgp.triples, *(path for path in bgp.paths if not nullable(path.path)))
    nodes = {end for subject, _, object in stepping for end in (subject, object)}

    def is_idle(path: Path) -> bool:
        own = {path.subject, path.object}
        return nullable(path.path) and bool(own & local and own & nodes)

    def shortened(path: Path) -> Path:
        return path._replace(path=shortest(path.path, path.subject in local, path.object in local))

    if any(map(is_idle, bgp.paths)):
        return shorten_paths(replace(bgp, paths=tuple(filterfalse(is_idle, bgp.paths))), demand)
    return replace(bgp, paths=tuple(map(shortened, bgp.paths)))
