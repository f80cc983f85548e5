"""Divides rules between two reasoners: one for the data, and one for unnamed elements.

Unnamed elements are nodes that axioms imply but no triple names. Usually they need no reasoner of
their own, because the axioms can be rewritten into rules that do without them (*saturation*). That
fails on some ontologies, such as the Relation Ontology with its many inverses and chains.

The reasoner in `individuals.py` (*completion*) then handles the unnamed elements. Its job is easier
than saturation: it deals with the data at hand, while rewritten rules must suit any data.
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
    """The axioms for `Individuals`, the reasoner for nodes that axioms imply but do not name.

    That reasoner takes turns with the chase, the loop that applies the other rules to the data.
    """

    axioms: Axioms
    relations: frozenset[Relation]  # the classes and properties that the axioms are about
    read_roles: frozenset[str]  # the properties whose edges between named terms are needed

    def is_sure_of(self, relation: Relation) -> bool:
        """Return whether reasoning with these axioms is sure to find every fact of `relation`.

        This holds for any class, and for any property that no property chain implies.
        """
        name, arity = relation
        return arity == 1 or (arity == 2 and self.axioms.roles.is_simple(Role(name)))


def divided(
    rules: Sequence[Rule], goals: Collection[Relation], reads: Collection[Relation]
) -> tuple[list[Rule], Program] | None:
    """Split `rules` in two: rules to run on the data, and axioms for a separate reasoner.

    That reasoner handles the nodes that axioms imply but no triple names, and its axioms are
    returned as a `Program`. Return None if it cannot express a rule that may match such a node.

    `goals` are the relations that hold the query's answers. `reads` are any other relations that
    the caller will read. For all of these, only facts about named nodes are needed.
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
        """Hand a rule to the reasoner for implied, unnamed nodes, by adding it to `self.axioms`.

        A rule that implies no new node is also added to `self.chased`, to run on the data.
        """
        if not rule.implies_unnamed:
            self.chased.append(rule)
        if needs_names(rule):  # such as a key, which completion leaves to the chase
            self.read.update(atom.relation for atom in rule.atoms)
        self.axioms.append(replace(rule, body=tuple(self._without_constants(rule.body))))

    def add_reader(self, rule: Rule, open_ends: set[Term]) -> bool:
        """Add a rule whose body may match implied, unnamed nodes, in a form that runs on the data.

        `open_ends` are the variables that may match such nodes. Each group of patterns connected by
        these variables is replaced by a new class, which is defined in `self.axioms`. If ?y is
        open, `?x :p ?y . ?y a :C` becomes `?x a :New`.

        Return False if a group cannot become a class: it has more than one variable outside
        `open_ends`, or a variable as a predicate or class.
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
        """Yield the atoms with each constant replaced by a variable that can match nothing else.

        `?x :p :a` becomes `?x :p ?y . ?y a :OnlyA`, with a new class. The fact `:a a :OnlyA` is
        added to `self.chased`, the rules to run on the data.
        """
        for atom in atoms:
            names = {}
            for term in () if atom.is_guard else (t for t in atom.args if not is_variable(t)):
                names[term], only = f"?.constant{next(self._numbers)}", Helper(f"is {term}")
                self.chased.append(Rule((), (Atom(only, (term,)),)))
                yield Atom(only, (names[term],))
            yield atom.under(names)
