"""Finds the extra rows that a query gets when an OPTIONAL joins on a node that an axiom implies.

In `?x :parent ?y OPTIONAL { ?y a ?c }`, the parent may be implied by an axiom and have no name to
join on. So each OPTIONAL is tried as part of one pattern with the required triples.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from rps.logic.cases import check_cases, subsets
from rps.logic.places import Places
from rps.logic.unnamed import apart
from sparql.algebra import (
    BGP,
    Distinct,
    Exists,
    Extend,
    Filter,
    Join,
    LeftJoin,
    Minus,
    Pattern,
    Project,
    conjuncts,
    filtered,
    join,
)
from sparql.passes.join_patterns import join_patterns
from sparql.terms import Term, hidden
from sparql.trees import bottom_up, expressions, map_own_terms, mentioned, read_by

Layer = LeftJoin | Minus | Filter | Extend  # an operator within a group


def unnamed_rows(
    layers: Sequence[Layer],
    parts: Sequence[Pattern],
    kept: frozenset[Term],
    places: Places,
    numbers: Iterator[int],
) -> Iterator[Pattern]:
    """Yield patterns for the extra rows that come from joining OPTIONALs on unnamed elements.

    An unnamed element is a node that an axiom implies, such as ?y in `?x :parent ?y OPTIONAL { ?y a
    ?c }` if everyone has a parent. The query's group is the join of `parts`, with the operators
    `layers` applied to it. Each pattern covers one choice of which variables match unnamed
    elements, and which OPTIONALs match.

    Variables in `kept` never match an unnamed element, and `places` says which others can.
    `numbers` supplies numbers for new variables. A row counts once, and only if no other row agrees
    with it and binds more.
    """
    bgp = next((part for part in parts if type(part) is BGP), BGP())
    others = [part for part in parts if part is not bgp]
    opened = places.open_variables(bgp, kept.union(*(other.variables for other in others)))
    shared = opened.intersection(name for layer in layers for name in optional_part(layer))
    linked = [part for part in apart(bgp, opened)[1] if shared.intersection(part.variables)]
    names = [name for part in linked for name in part.variables if name in opened]
    for unnamed in map(frozenset, subsets(names)):
        own = [part for part in linked if unnamed.intersection(part.variables)]
        if own and all(shared & unnamed & part.certain for part in own):
            rest = apart(bgp, opened.intersection(join(own).variables))[0]
            case = _Case(layers, join(own), unnamed, kept, numbers)
            yield from case.rows(join([rest, *others]), places)


def peeled(pattern: Pattern) -> tuple[list[Layer], Pattern]:
    """Return a group's OPTIONAL, MINUS, FILTER and BIND operators, and the pattern under them.

    The innermost operator comes first.
    """
    layers: list[Layer] = []
    while isinstance(pattern, Layer):
        layers.insert(0, pattern)
        pattern = pattern.pattern
    return layers, pattern


def stacked(layers: Sequence[Layer], core: Pattern) -> Pattern:
    """Wrap `core` in OPTIONAL, MINUS, FILTER and BIND operators (`layers`), innermost first.

    This is the reverse of `peeled`.
    """
    for layer in layers:
        core = replace(layer, pattern=core)
    return core


def optional_part(layer: Layer) -> set[Term]:
    """Return the variables that an OPTIONAL mentions, and the empty set for any other operator."""
    return _mentioned(layer) if isinstance(layer, LeftJoin) else set()


@dataclass(frozen=True)
class _Case:
    """Builds a query's rows for one choice of variables that match nodes which axioms imply.

    `unnamed` has the chosen variables, and `required` the non-optional triples that are connected
    to them. `layers` are the OPTIONAL, MINUS, FILTER and BIND operators of their `{ }` group.
    """

    layers: Sequence[Layer]
    required: Pattern
    unnamed: frozenset[Term]
    kept: frozenset[Term]
    numbers: Iterator[int]

    def rows(self, rest: Pattern, places: Places) -> Iterator[Pattern]:
        """Yield a pattern for each combination of matching and non-matching OPTIONALs.

        Only OPTIONALs that use a variable in `self.unnamed` are varied. Those variables match nodes
        that an axiom implies but no triple names. `rest` is the non-optional part of the group that
        is not in `self.required`.
        """
        optionals = {i: one for i, one in enumerate(self.layers) if isinstance(one, LeftJoin)}
        sharing = {i: one for i, one in optionals.items() if self.unnamed & optional_part(one)}
        able = {i: one for i, one in sharing.items() if self._may_match(one, places)}
        check_cases(2 ** (len(able) + len(self.unnamed)))
        for chosen in subsets(list(able)):
            rows, matched = join([rest, self._matches([])]), list[LeftJoin]()
            for i, layer in enumerate(self.layers):
                if i in chosen:
                    matched.append(able[i])
                    both = Join((rows, self._matches(matched)))
                    rows = filtered(both, conjuncts(able[i].condition))
                elif i not in sharing:
                    rows = replace(layer, pattern=rows)
            better = [self._matches(matched, name) for name in sorted(self.unnamed)]
            for one in (able[i] for i in able if i not in chosen):
                better.append(filtered(self._matches([*matched, one]), conjuncts(one.condition)))
            yield filtered(rows, [Exists(one, negated=True) for one in better])

    def _may_match(self, optional: LeftJoin, places: Places) -> bool:
        """Return whether the OPTIONAL can match when it is joined on nodes that axioms imply."""
        tested = {name for expression in expressions(optional) for name in read_by(expression)}
        shared = self.unnamed & optional_part(optional)
        return not tested & shared and all(places.may_hold(optional.right, v) for v in shared)

    def _matches(self, optionals: Sequence[LeftJoin], named: Term | None = None) -> Pattern:
        """Return a SELECT DISTINCT over the inner join of `required` and the `optionals`.

        The `unnamed` variables are not selected, so they may match nodes that axioms only imply.
        The exception is `named`, if given, which is selected under a new name.
        """
        both = join_patterns(Join((self.required, *(one.right for one in optionals))))
        names = {name: hidden(f"unnamed{next(self.numbers)}") for name in sorted(self.unnamed)}
        read = self.kept.union(self.required.variables, *map(self._read_beside, optionals))
        header = [v for v in both.variables if v in read and (v not in names or v == named)]
        both = bottom_up(both, lambda node: map_own_terms(node, lambda t: names.get(t, t)))
        return Distinct(Project(both, tuple(names.get(name, name) for name in header)))

    def _read_beside(self, optional: LeftJoin) -> set[Term]:
        """Return the variables used around an OPTIONAL, which its matches must therefore keep.

        These are the variables of its own FILTER, and of the other operators in the same `{ }`
        group.
        """
        others = (_mentioned(layer) for layer in self.layers if layer is not optional)
        return set[Term]().union(*others, *map(read_by, expressions(optional)))


def _mentioned(layer: Layer) -> set[Term]:
    """Return the variables in the operator's own part: for `A OPTIONAL { B }`, those of B."""
    return mentioned(replace(layer, pattern=BGP()))
