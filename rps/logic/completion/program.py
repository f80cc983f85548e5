"""Divides rules between the chase, which runs on the data, and a reasoner for unnamed elements.

Unnamed elements are the nodes that axioms imply but no triple names. Usually the axioms are
rewritten into plain rules that need no such nodes (*saturation*). Where that fails, as with the
many inverses and chains of the Relation Ontology, this reasoner takes over (*completion*, in
`individuals.py`). Its job is easier: the rewritten rules must suit any data, but it handles only
the data at hand.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

from rps.logic.completion.normal_form import (
    Axioms,
    connected_parts,
    needs_names,
    normal_form,
    role_word,
)
from rps.logic.completion.roles import Role
from rps.logic.flow import unnamed_elements
from rps.logic.guards import equated
from rps.logic.predicates import Helper
from rps.logic.rules import ANY_TRIPLE, TRIPLE, Atom, Relation, Rule, variables
from sparql.terms import Term, is_variable


@dataclass(frozen=True)
class Program:
    """The axioms for reasoning about unnamed elements: nodes that are implied but not named.

    The reasoner `Individuals` applies these axioms between rounds of the chase, which applies the
    other rules to the data.
    """

    axioms: Axioms
    relations: frozenset[Relation]  # the classes and properties that the axioms are about
    read_roles: frozenset[str]  # the properties whose edges between named terms are needed

    def is_sure_of(self, relation: Relation) -> bool:
        """Return whether this program is guaranteed to find every fact of the relation.

        That is true of a class, and of a property that no property chain implies.
        """
        name, arity = relation
        return arity == 1 or (arity == 2 and self.axioms.roles.is_simple(Role(name)))


def divided(
    rules: Sequence[Rule], goals: Collection[Relation], reads: Collection[Relation]
) -> tuple[list[Rule], Program] | None:
    """Split the rules into those to run on the data, and a `Program` for unnamed elements.

    The `Program` has the axioms for a separate reasoner, which handles the nodes that axioms imply
    but no triple names. `goals` are the relations that hold a query's answers, and `reads` any
    others whose facts the caller wants; both are wanted for named terms only. Return None if a rule
    may match an unnamed element but that reasoner cannot express the rule.
    """
    unnamed, division = unnamed_elements(rules), _Division()
    for rule in rules:
        open_ends = {name for name in variables(rule.body) if unnamed.reaches(name, rule.body)}
        if rule.head[0].relation in goals:
            open_ends -= set(rule.frontier)
        is_axiom = rule.implies_unnamed or role_word(rule) or equated(rule)
        if is_axiom or not open_ends.isdisjoint(rule.frontier):
            division.add_axiom(rule)
        elif not division.add_reader(rule, open_ends):
            return None
    axioms = normal_form(division.axioms, rising=division.rising)
    if axioms.left_out:
        return None
    atoms = [atom for rule in division.axioms for atom in (*rule.atoms, *rule.head)]
    relations = frozenset(atom.relation for atom in atoms if len(atom.args) in (1, 2))
    read = {*goals, *reads, *division.read}
    roles = (name for name, arity in (relations if ANY_TRIPLE in read else read) if arity == 2)
    return division.chased, Program(axioms, relations, frozenset(roles))


class _Division:
    """An accumulator that sorts rules into two lists, which may overlap.

    The rules in `chased` run on the data. Those in `axioms` go to the reasoner for unnamed
    elements, the nodes that axioms imply but no triple names.
    """

    def __init__(self) -> None:
        self.chased: list[Rule] = []
        self.axioms: list[Rule] = []
        self.rising: set[str] = set()  # the helpers for matches that touch no named variable
        self.read: set[Relation] = set()  # what the chase alone reads
        self._numbers = count()

    def add_axiom(self, rule: Rule) -> None:
        """Add a rule to `self.axioms`, which the reasoner for unnamed elements applies.

        Unless the rule implies new nodes, it is also added to `self.chased`, to run on the data.
        """
        if not rule.implies_unnamed:
            self.chased.append(rule)
        if needs_names(rule):  # such as a key, which completion leaves to the chase
            self.read.update(atom.relation for atom in rule.atoms)
        self.axioms.append(replace(rule, body=tuple(self._without_constants(rule.body))))

    def add_reader(self, rule: Rule, open_ends: set[Term]) -> bool:
        """Add a rule whose body may match unnamed elements, rewritten so that it runs on the data.

        `open_ends` are the variables that may match unnamed elements (nodes that axioms only
        imply). Each connected group of body atoms with such variables is replaced by a new class,
        defined in `self.axioms`: for an open `y`, `p(x, y), C(y)` becomes `New(x)`. Return False if
        a group has two variables outside `open_ends`, or a variable as a predicate or class.
        """
        body = [atom for atom in rule.body if open_ends.isdisjoint(atom.args)]
        self.read.update(atom.relation for atom in body)
        touching = [atom for atom in rule.body if not open_ends.isdisjoint(atom.args)]
        for part in connected_parts(touching, open_ends):
            named = [name for name in variables(part) if name not in open_ends]
            if named[1:] or any(atom.predicate == TRIPLE for atom in part):
                return False
            helper = Atom(Helper(f"open{next(self._numbers)}"), (*named, *variables(part))[:1])
            if not named:
                self.rising.add(helper.predicate)
            self.add_axiom(Rule(tuple(part), (helper,), rule.origins))
            body.append(helper)
        self.chased.append(replace(rule, body=tuple(body)))
        return True

    def _without_constants(self, atoms: Sequence[Atom]) -> Iterator[Atom]:
        """Yield the atoms with each constant replaced by a variable that only it can match.

        `p(x, :a)` becomes `is_a(y), p(x, y)`. The fact `is_a(:a)` is added to `self.chased`, the
        rules to run on the data.
        """
        for atom in atoms:
            names = {}
            for term in () if atom.is_guard else (t for t in atom.args if not is_variable(t)):
                names[term], only = f"?.constant{next(self._numbers)}", Helper(f"is {term}")
                self.chased.append(Rule((), (Atom(only, (term,)),)))
                yield Atom(only, (names[term],))
            yield atom.under(names)
