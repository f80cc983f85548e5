"""Finds the extra rows that a query gets when an OPTIONAL joins on a node that has no name.

Take `?x :parent ?y OPTIONAL { ?y a ?c }` and the axiom "everyone has a parent". The parent ?y
exists, but may have no name, so an ordinary join on ?y misses it. This module therefore matches the
OPTIONAL's triples and the required triples together, as one pattern.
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
    """Yield patterns for the rows that a `{ }` group gains when OPTIONALs join on nameless nodes.

    In `?x :parent ?y OPTIONAL { ?y a ?c }`, ?y may be such a node (an unnamed element) if an axiom
    says that everyone has a parent. Each yielded pattern covers one choice of which variables are
    unnamed, and which OPTIONALs match. A row counts once, and is dropped if another row extends it
    with more bindings.

    - `parts`: the patterns that the group joins.
    - `layers`: the group's OPTIONAL, MINUS, FILTER and BIND operators.
    - `kept`: the variables that must match ordinary terms.
    - `places`: tells which other variables may be unnamed.
    - `numbers`: supplies numbers for new variables.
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
    """One case of a query's `{ }` group: the variables in `unnamed` match nodes that have no name.

    Such a node exists only because an axiom says so, as in "everyone has a parent". `required` has
    the non-optional triples that are connected to those variables. `layers` has the group's
    OPTIONAL, MINUS, FILTER and BIND operators.
    """

    layers: Sequence[Layer]
    required: Pattern
    unnamed: frozenset[Term]
    kept: frozenset[Term]
    numbers: Iterator[int]

    def rows(self, rest: Pattern, places: Places) -> Iterator[Pattern]:
        """Yield a pattern for each choice of which OPTIONALs match and which do not.

        The choice covers only the OPTIONALs that use a variable in `self.unnamed`, and so join on a
        node that an axiom implies but does not name. The group's non-optional part is split in two:
        `self.required` and `rest`.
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
        """Return whether the OPTIONAL can match if the variables in `self.unnamed` are nameless.

        Those variables stand for nodes that an axiom implies but no triple names. The answer is no
        if the OPTIONAL's FILTER reads a variable that is among them.
        """
        tested = {name for expression in expressions(optional) for name in read_by(expression)}
        shared = self.unnamed & optional_part(optional)
        return not tested & shared and all(places.may_hold(optional.right, v) for v in shared)

    def _matches(self, optionals: Sequence[LeftJoin], named: Term | None = None) -> Pattern:
        """Return a SELECT DISTINCT that joins `self.required` with the patterns of `optionals`.

        The variables in `self.unnamed` are left out of the SELECT list. That lets them match nodes
        that an axiom implies but no triple names. To select one of them anyway, under a new
        variable name, pass it as `named`.
        """
        both = join_patterns(Join((self.required, *(one.right for one in optionals))))
        names = {name: hidden(f"unnamed{next(self.numbers)}") for name in sorted(self.unnamed)}
        read = self.kept.union(self.required.variables, *map(self._read_beside, optionals))
        header = [v for v in both.variables if v in read and (v not in names or v == named)]
        both = bottom_up(both, lambda node: map_own_terms(node, lambda t: names.get(t, t)))
        return Distinct(Project(both, tuple(names.get(name, name) for name in header)))

    def _read_beside(self, optional: LeftJoin) -> set[Term]:
        """Return the variables that are used next to an OPTIONAL, and so may need its bindings.

        These are the variables of its own FILTER, and of every other OPTIONAL, MINUS, FILTER and
        BIND in the same `{ }` group.
        """
        others = (_mentioned(layer) for layer in self.layers if layer is not optional)
        return set[Term]().union(*others, *map(read_by, expressions(optional)))


def _mentioned(layer: Layer) -> set[Term]:
    """Return the variables in the operator's own part: for `A OPTIONAL { B }`, those of B."""
    return mentioned(replace(layer, pattern=BGP()))
