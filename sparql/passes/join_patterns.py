"""Merges the triple patterns of a group into one basic graph pattern."""

from dataclasses import replace

from sparql.algebra import BGP, Extend, Filter, Join, LeftJoin, Minus, Pattern, join
from sparql.trees import bottom_up, expressions, is_volatile, read_by


def join_patterns(pattern: Pattern) -> Pattern:
    """Merge the basic graph patterns of each join.

    Triples after an OPTIONAL, MINUS, BIND or FILTER move in front of it: `A OPTIONAL { B } C`
    becomes `A C OPTIONAL { B }`. For that, A must always bind each variable that both C and the
    operator mention (Pérez, Arenas and Gutierrez, 2009).
    """
    return bottom_up(pattern, lambda node: _merged(node.parts) if isinstance(node, Join) else node)


def _merged(given: tuple[Pattern, ...]) -> Pattern:
    flat = join(given)
    parts = list(flat.parts) if isinstance(flat, Join) else [flat]
    basic = [part for part in parts if isinstance(part, BGP)]
    if not basic:
        return flat
    first, others = parts.index(basic[0]), [part for part in parts if not isinstance(part, BGP)]
    triples = tuple(triple for bgp in basic for triple in bgp.triples)
    merged = BGP(triples, tuple(path for bgp in basic for path in bgp.paths))
    for i, part in enumerate(others):
        if sunk := _sunk(merged, part):
            return join([*others[:i], sunk, *others[i + 1 :]])
    return join([*others[:first], merged, *others[first:]])


def _sunk(bgp: BGP, host: Pattern) -> Pattern | None:
    """Join `bgp` to the pattern `host`, by merging it into a basic graph pattern inside `host`.

    For example, C merged into `A OPTIONAL { B }` gives `A C OPTIONAL { B }`. Return None if no
    basic graph pattern shares a variable with `bgp`, or if the move could change the solutions.
    """
    if isinstance(host, BGP):
        linked = not bgp.certain.isdisjoint(host.variables)
        return BGP(host.triples + bgp.triples, host.paths + bgp.paths) if linked else None
    if isinstance(host, Join):
        for i, part in enumerate(host.parts):
            if sunk := _sunk(bgp, part):
                return Join((*host.parts[:i], sunk, *host.parts[i + 1 :]))
    if isinstance(host, LeftJoin | Minus | Extend | Filter) and commutes(bgp, host):
        sunk = _sunk(bgp, host.pattern)
        return sunk and replace(host, pattern=sunk)
    return None


def commutes(other: Pattern, host: LeftJoin | Minus | Extend | Filter) -> bool:
    """Return whether `other` can be joined before the operator `host` applies, instead of after."""
    named = {name for expression in expressions(host) for name in read_by(expression)}
    if isinstance(host, LeftJoin | Minus):
        named.update(host.right.variables)
    if isinstance(host, Extend):
        named.add(host.variable)
    volatile = any(map(is_volatile, expressions(host)))
    return not volatile and named.intersection(other.variables) <= host.pattern.certain
