"""Passes values sideways: from the atoms of a body that are read first, to those read later."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

from rps.logic.predicates import Listed
from rps.logic.relevance import goal_for
from rps.logic.rules import TRIPLE, Atom, Relation, as_triple, variables
from sparql.terms import TYPE, Term, is_variable

_MOST_FILTERS = 6  # of the first atoms of a body, which narrow the values of all later ones


@dataclass(frozen=True)
class Reading:
    """How one atom of a body is read: for which values of which of its `terms_of`."""

    atom: Atom
    place: int | None = None  # None if it is read whole
    given_by: tuple[Atom, ...] = ()  # their matches have all the values that matter
    is_anchored: bool = False  # those values follow from a constant, and so are likely to be few


@dataclass(frozen=True)
class Sideways:
    """Chooses the order of bodies. Any order is right, so it may rest on rough sizes."""

    growing: Collection[Relation]
    size: Callable[[Relation], float]

    def readings(self, start: Atom | None, *bodies: Sequence[Atom]) -> Iterator[Reading]:
        """Yield how each atom is read, body after body, where `start` gives the first values."""
        done = [start] if start else []
        binders = dict.fromkeys(variables(done), tuple(done))  # the atoms behind each value
        anchored = set(binders)
        for body in bodies:
            waiting = list(body)
            while waiting:
                atom = min(waiting, key=lambda one: self._rank(one, binders))
                waiting.remove(atom)
                reading = _reading(atom, binders, anchored, done[:_MOST_FILTERS])
                yield reading
                if reading.is_anchored or isinstance(atom.predicate, Listed):
                    anchored.update(variables([atom]))
                before = () if reading.place is None else binders.get(_key(reading), ())
                for name in variables([atom]):
                    binders.setdefault(name, (*before, atom))
                done.append(atom)

    def _rank(self, atom: Atom, bound: Collection[Term]) -> tuple[bool, bool, int, bool, float]:
        """Rank first what known values reach, and of that what cannot grow and binds least."""
        place = _best_place(atom, bound)
        is_reached = place is not None or isinstance(atom.predicate, Listed)
        unbound = sum(name not in bound for name in variables([atom])) if is_reached else 0
        relation = goal_for(atom)
        return not is_reached, relation in self.growing, unbound, place != 0, self.size(relation)


def terms_of(atom: Atom) -> tuple[Term, ...]:
    """Return the subject, predicate and object of an RDF atom, and the arguments of any other."""
    return as_triple(atom) or atom.args


def _reading(
    atom: Atom, binders: dict[Term, tuple[Atom, ...]], anchored: set[Term], first: list[Atom]
) -> Reading:
    if (place := _best_place(atom, binders)) is None:
        return Reading(atom)
    if not is_variable(term := terms_of(atom)[place]):
        return Reading(atom, place, is_anchored=True)
    return Reading(atom, place, _connected(term, [*binders[term], *first]), term in anchored)


def _key(reading: Reading) -> Term:
    return terms_of(reading.atom)[reading.place or 0]


def _best_place(atom: Atom, bound: Collection[Term]) -> int | None:
    """Return the place of a constant, or else of a bound variable, with subjects first."""
    terms = terms_of(atom)
    places = list(range(len(terms)))
    if as_triple(atom):
        places = [0, 2][: len(atom.args)]
        places += [1] * (atom.predicate == TRIPLE and terms[1] != TYPE)
    constants = (i for i in places if not is_variable(terms[i]))
    return next(constants, next((i for i in places if terms[i] in bound), None))


def _connected(name: Term, atoms: list[Atom]) -> tuple[Atom, ...]:
    """Return the atoms that variables connect with the named variable."""
    names, found = {name}, dict[Atom, None]()
    while new := [a for a in atoms if a not in found and not names.isdisjoint(a.args)]:
        found |= dict.fromkeys(new)
        names.update(variables(new))
    return tuple(found)
