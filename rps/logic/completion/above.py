"""Finds the superclasses and superproperties that the axioms of an ontology imply."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from rps.base.garbage import no_collection
from rps.logic.budget import Budget
from rps.logic.completion.choices import open_gaps
from rps.logic.completion.graph import Graph
from rps.logic.completion.normal_form import UNDECIDED, normal_form
from rps.logic.predicates import Helper
from rps.logic.rules import NOTHING, Atom, Gap, Relation, Rule, Theory
from sparql.terms import Term

_END = Helper("end")  # the class of the other end of a tested property


@dataclass(frozen=True)
class Above:
    """The inferred superclasses and superproperties, with the reasons why some may be missing."""

    found: dict[Relation, set[Term]]  # for each tested class or property, the names above it
    undecided: list[Relation]  # for these, a rule that completion cannot apply may add more
    open_gaps: list[Gap]  # the axioms with "or" that may add more
    is_finished: bool = True  # no limit was passed


@no_collection()
def find_above(
    rules: Sequence[Rule],
    theory: Theory,
    tested: Collection[Relation],
    wanted: Collection[Relation],
    budget: Budget,
) -> Above:
    """Find the superclasses of each class in `tested`, and the superproperties of each property.

    Only the classes and properties in `wanted` are reported, plus owl:Nothing for a class that can
    have no members. `theory` supplies the axioms that `rules` cannot fully express, such as those
    with "or".
    """
    graph = Graph(normal_form([*rules, *_role_tests(tested, wanted)]), budget)
    classes = {NOTHING, *(name for name, arity in wanted if arity == 1)}
    roles = {_has(name): name for name, arity in wanted if arity == 2}
    nodes = {(name, n): graph.node([name if n == 1 else _start(name)]) for name, n in tested}
    graph.refine()
    is_finished = not graph.is_stopped
    found = {
        (name, arity): classes & node.classes
        if arity == 1
        else {roles[role] for role in roles.keys() & node.classes}
        for (name, arity), node in nodes.items()
    }
    undecided = [name for name, node in nodes.items() if UNDECIDED in node.classes]
    members = {name: node for (name, arity), node in nodes.items() if arity == 1 and is_finished}
    return Above(found, undecided, open_gaps(rules, theory, members, classes, budget), is_finished)


def _role_tests(tested: Collection[Relation], wanted: Collection[Relation]) -> Iterator[Rule]:
    """Yield rules that let a reasoner for subclasses find subproperties too.

    The rules define two kinds of class. Each member of `_start(p)` has a p edge to a marked node,
    for p in `tested`. Everything with a q edge to a marked node is in `_has(q)`, for q in `wanted`.
    So p is a subproperty of q if `_start(p)` is a subclass of `_has(q)`.
    """
    for name in (name for name, arity in tested if arity == 2):
        yield Rule((Atom(_start(name), ("?x",)),), _edge_to_end(name))
    for name in (name for name, arity in wanted if arity == 2):
        yield Rule(_edge_to_end(name), (Atom(_has(name), ("?x",)),))


def _edge_to_end(name: Term) -> tuple[Atom, Atom]:
    return Atom(name, ("?x", "?y")), Atom(_END, ("?y",))


def _start(name: Term) -> Helper:
    return Helper(f"start {name}")


def _has(name: Term) -> Helper:
    return Helper(f"has {name}")
