"""Orders the atoms of a rule's body, so that earlier atoms give values to later ones.

In `parent(:ann, ?y), brother(?y, ?z)`, `brother` is needed only for the values of ?y that `parent`
finds. This is known as *sideways information passing*.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

from rps.logic.predicates import Listed
from rps.logic.relevance import goal_for
from rps.logic.rules import TRIPLE, Atom, Relation, as_triple, variables
from sparql.terms import TYPE, Term, is_variable

_MOST_FILTERS = 6  # this many first atoms of a body may restrict the values for any later atom


@dataclass(frozen=True)
class Reading:
    """A way to look up one body atom: by the known values of one term, or by reading it all."""

    atom: Atom
    place: int | None = None  # that term's index in `terms_of(atom)`; None if read whole
    given_by: tuple[Atom, ...] = ()  # earlier atoms, whose matches give the values
    is_anchored: bool = False  # whether the values follow from a constant, and so are likely few


@dataclass(frozen=True)
class Sideways:
    """A planner that chooses the join order for the atoms of a rule's body.

    `size` estimates a relation's number of facts. Any order is correct, so rough sizes are enough.
    `growing` has the relations that may be far larger than the data, which are read late.
    """

    growing: Collection[Relation]
    size: Callable[[Relation], float]

    def readings(self, start: Atom | None, *bodies: Sequence[Atom]) -> Iterator[Reading]:
        """Choose an order for each body's atoms, and yield how to look up each atom in that order.

        The variables of `start` have known values from the beginning.
        """
        done = [start] if start else []
        binders = dict.fromkeys(variables(done), tuple(done))  # the atoms that bind each variable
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
        """Return a sort key for choosing the next atom to join: the lowest key wins.

        `bound` has the variables that earlier atoms bind. In order of priority, prefer an atom
        with:

        - a constant or a bound variable;
        - a relation that cannot grow far larger than the data;
        - few unbound variables;
        - a constant or bound subject;
        - a small relation.
        """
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
    """Choose how to look up an atom's facts: by a constant, by a bound variable, or by a full scan.

    - `binders` maps each bound variable to the earlier atoms that give its values.
    - `anchored` has the variables that likely have few values, because they are reached from a
      constant, like ?y in `parent(:ann, ?y)`.
    - `first` has the first few atoms in the join order, which may narrow the values further.
    """
    if (place := _best_place(atom, binders)) is None:
        return Reading(atom)
    if not is_variable(term := terms_of(atom)[place]):
        return Reading(atom, place, is_anchored=True)
    return Reading(atom, place, _connected(term, [*binders[term], *first]), term in anchored)


def _key(reading: Reading) -> Term:
    """Return the atom's lookup key: the constant or bound variable that `reading` selects on."""
    return terms_of(reading.atom)[reading.place or 0]


def _best_place(atom: Atom, bound: Collection[Term]) -> int | None:
    """Choose a constant or `bound` variable of the atom as its lookup key, and return its index.

    The index is into `terms_of(atom)`: for a triple, 0 is the subject and 2 the object. A constant
    is preferred to a variable, and then a subject to an object. Return None if no term qualifies.
    """
    terms = terms_of(atom)
    places = list(range(len(terms)))
    if as_triple(atom):
        places = [0, 2][: len(atom.args)]
        places += [1] * (atom.predicate == TRIPLE and terms[1] != TYPE)
    constants = (i for i in places if not is_variable(terms[i]))
    return next(constants, next((i for i in places if terms[i] in bound), None))


def _connected(name: Term, atoms: list[Atom]) -> tuple[Atom, ...]:
    """Return the atoms that are connected to the variable `name` through shared variables."""
    names, found = {name}, dict[Atom, None]()
    while new := [a for a in atoms if a not in found and not names.isdisjoint(a.args)]:
        found |= dict.fromkeys(new)
        names.update(variables(new))
    return tuple(found)
