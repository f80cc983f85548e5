"""Translates rules into a few simple forms of axiom for the reasoner in `graph.py`.

The forms are those of Kazakov (2009). They cover every OWL axiom that has no "or", no individual
and no literal. They also cover a rule whose body and head are tree-shaped, with the variables as
nodes and the properties as edges. Any other rule is left out, and the nodes where it might apply
are marked with the class `UNDECIDED`.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from automata.graphs import components
from rps.logic.at_most import Only, at_most_one
from rps.logic.completion.roles import Role, Roles, inverse
from rps.logic.grammars import chain
from rps.logic.guards import ON_VALUES, equated
from rps.logic.predicates import Guard, Helper
from rps.logic.rules import NOTHING, Atom, Rule, variables
from sparql.terms import Term, is_variable

Class: TypeAlias = Hashable  # the IRI of a class, or something that stands for an expression

UNDECIDED = Helper("undecided")  # the class of nodes at or below which a rule was not applied

ANYTHING = Helper("anything")  # unlike owl:Thing, it holds of literals too

# The guards that any unnamed element passes, which count as its classes.
UNNAMED = (Guard.NODE, Guard.NULL)
_NAMED = (Guard.STORED, Guard.VISIBLE, Guard.NAMED)  # the guards that none passes


@dataclass
class Axioms:
    """A set of axioms in a few simple forms, such as "every A is a B", indexed by the class A.

    The fields' comments write that axiom as `A ⊑ B`, and use these class expressions:

    - `p some B`: has a p value that is a B.
    - `p only B`: all its p values are in B.
    - `p max 1 B`: has at most one p value in B.
    - `p some Self`: has a p edge to itself.
    """

    roles: Roles
    supers: dict[Class, list[Class]] = field(default_factory=dict)  # A ⊑ B
    pairs: dict[Class, dict[Class, Class]] = field(default_factory=dict)  # A and B ⊑ C
    # A ⊑ role some (B and C and …)
    some: dict[Class, tuple[Role, frozenset[Class]]] = field(default_factory=dict)
    only: dict[Class, list[tuple[Role, Class]]] = field(default_factory=dict)  # A ⊑ role only B
    at_most: dict[Class, list[tuple[Role, Class]]] = field(default_factory=dict)  # A ⊑ role max 1 B
    loops: dict[Class, Role] = field(default_factory=dict)  # A ⊑ role some Self
    # Some roles, and the class of any node that has them all on one edge.
    together: list[tuple[frozenset[Role], Class]] = field(default_factory=list)
    # The classes that pass from a node to its parent, whatever the edge.
    rising: set[Class] = field(default_factory=lambda: {NOTHING, UNDECIDED})
    left_out: list[Rule] = field(default_factory=list)  # the rules that have no normal form


class _NoTree(Exception):
    """The signal that a rule cannot be written as `Axioms`, as when its body is not a tree."""


def normal_form(rules: Iterable[Rule], rising: Iterable[Class] = ()) -> Axioms:
    """Translate rules into `Axioms`, for reasoning about things that exist but have no name.

    An example is the parent in "every person has a parent". The reasoner keeps such a thing as a
    child node of the node that implies it. A child passes each class in `rising` up to all its
    ancestors.

    A rule with no head concludes owl:Nothing. If a rule cannot be translated, the nodes where it
    might apply get the class `UNDECIDED`.
    """
    about_roles, others = [], []
    for rule in rules:
        if word := role_word(rule):
            about_roles.append((word, Role(rule.head[0].predicate)))
        else:
            others.append(rule)
    translator = _Translator(Axioms(Roles(about_roles)))
    translator.axioms.rising.update(rising)
    # "At most one" comes first, since it decides which roles may loop.
    for rule in sorted(others, key=lambda rule: not equated(rule)):
        translator.add(rule)
    translator.relate_loops()
    return translator.axioms


def role_word(rule: Rule) -> list[Role] | None:
    """Return the sequence of properties in the body of a property chain or subproperty rule.

    `parent(x, y), brother(y, z) → uncle(x, z)` gives [parent, brother]. Any other kind of rule
    gives None.
    """
    if len(rule.head) != 1 or len(rule.head[0].args) != 2 or rule.guards:
        return None
    steps = chain(rule.body, *rule.head[0].args)
    return [Role(step.predicate, step.backward) for step in steps] if steps else None


def loop_class(name: str) -> Helper:
    """Return the class of the nodes that a property relates to themselves."""
    return Helper(f"loop {name}")


class _Translator:
    """Translates rules, one at a time, into the simple axiom forms of `Axioms`."""

    def __init__(self, axioms: Axioms) -> None:
        self.axioms = axioms
        self._named: dict[Hashable, Class] = {}  # the helper class of each expression
        self._counted: set[str] = set()  # the properties with an "at most one"

    def add(self, rule: Rule) -> None:
        try:
            if _reads_one_class(rule):
                (name, (root,)), *_ = rule.body
                self._include(name, self._conclusion(rule.head, root))
            elif not needs_names(rule):
                self._translate(rule)
        except _NoTree:
            self.axioms.left_out.append(rule)
            self._watch(rule)

    def relate_loops(self) -> None:
        """Add axioms that apply subproperty and disjointness axioms to self-edges like `p(x, x)`.

        For example, if p is a subproperty of q, then a node with `p(x, x)` also has `q(x, x)`.
        """
        for roles, name in self.axioms.together:
            self._include(self._all_of([self._loop(role.predicate) for role in roles]), name)
        for name, role in list(self.axioms.loops.items()):
            for upper in self.axioms.roles.above(role):
                self._include(name, self._loop(upper.predicate))

    def _translate(self, rule: Rule) -> None:
        if halves := at_most_one(rule, Only("only")):
            self._at_most_one(halves[0])
            return
        roots = rule.frontier if rule.head else variables(rule.body)[:1]
        if len(roots) != 1:
            raise _NoTree
        conclusion = self._conclusion(rule.head, roots[0])
        if conclusion in self.axioms.rising and (roles := self._parallel_edges(rule.body)):
            self.axioms.together.append((roles, conclusion))
        else:
            self._condition(rule.body, roots[0], conclusion)

    def _at_most_one(self, half: Rule) -> None:
        """Add the axiom "each A has at most one p value that is a B", or raise `_NoTree`.

        As a rule, that axiom says that two such values y and z of one x are equal. `half` is that
        rule without z: its body is `A(x), p(x, y), B(y)`. `_NoTree` is raised if the body has
        another shape, or if a property chain implies p.
        """
        node, neighbour = half.head[0].args
        _, branches = self._split(half.body, node, is_body=True)
        if len(branches) != 1 or not self.axioms.roles.is_simple(branches[0][0]):
            raise _NoTree
        ((role, _, far),) = branches
        near = [atom for atom in half.body if neighbour not in atom.args]
        kind = role, self._condition(far, neighbour)
        self.axioms.at_most.setdefault(self._condition(near, node), []).append(kind)
        self._counted.add(role.predicate)

    def _parallel_edges(self, body: Sequence[Atom]) -> frozenset[Role]:
        """Return {p, q} for a body like `p(x, y), q(x, y)`, whose atoms link the same two nodes.

        Return the empty set for any other body, or if a property chain implies p or q.
        """
        ends = variables(body)
        is_parallel = len(ends) == 2 and all(sorted(atom.args) == sorted(ends) for atom in body)
        if not is_parallel or not body[1:] or any(atom.is_guard for atom in body):
            return frozenset()
        roles = frozenset(Role(atom.predicate, atom.args[0] != ends[0]) for atom in body)
        return roles if all(map(self.axioms.roles.is_simple, roles)) else frozenset()

    def _condition(self, atoms: Sequence[Atom], root: Term, result: Class | None = None) -> Class:
        """Turn the `atoms` of a rule's body into a class: the nodes that match them as `root`.

        For `A(x), p(x, y), B(y)` with the root x, the class is "an A that has a p value in B".
        Axioms are added that put each such node in the class. The class is `result`, if that is
        given.
        """
        classes, branches = self._split(atoms, root, is_body=True)
        fillers = [(role, self._condition(rest, other)) for role, other, rest in branches]
        if result is not None and len(fillers) == 1 and not classes:
            ((role, filler),) = fillers
            self.axioms.only.setdefault(filler, []).append((inverse(role), result))
            return result
        whole = self._all_of([*classes, *(self._some(*pair) for pair in fillers)])
        if result is None:
            return whole
        self._include(whole, result)
        return result

    def _conclusion(self, atoms: tuple[Atom, ...], root: Term) -> Class:
        """Turn the `atoms` of a rule's head into one class, for the variable `root`.

        For `A(x), B(x)` with the root x, return a new class, and add the axioms that its members
        are in A and in B. An empty head gives owl:Nothing.
        """
        if (key := (atoms, root)) not in self._named:
            classes = self._concluded(atoms or [Atom(NOTHING, (root,))], root)
            self._named[key] = object() if classes[1:] else classes[0]
            if classes[1:]:
                self.axioms.supers[self._named[key]] = classes
        return self._named[key]

    def _concluded(self, atoms: Sequence[Atom], root: Term) -> list[Class]:
        """Return the classes that the `atoms` of a rule's head give to the variable `root`.

        For example, `A(x), p(x, y), B(y)` gives x two classes: A, and "has a p value that is a B".
        """
        classes, branches = self._split(atoms, root, is_body=False)
        for role, other, rest in branches:
            child = role, frozenset(self._concluded(rest, other))
            if child not in self._named:
                self._named[child] = object()
                self.axioms.some[self._named[child]] = child
            classes.append(self._named[child])
        return classes

    def _split(
        self, atoms: Sequence[Atom], root: Term, *, is_body: bool
    ) -> tuple[list[Class], list[tuple[Role, Term, list[Atom]]]]:
        """Return the classes that `atoms` give the variable `root`, and the edges that touch it.

        An edge is (property or its inverse, the variable at the other end, the atoms beyond it).
        For `A(x), p(x, y), B(y)` with the root x, the result is `[A]` and `[(p, y, [B(y)])]`. Raise
        `_NoTree` unless the atoms link their variables into a tree.
        """
        classes, edges, rest = list[Class](), list[tuple[Role, Term]](), list[Atom]()
        for atom in atoms:
            if (atom.is_guard and atom.predicate not in UNNAMED) or len(atom.args) not in (1, 2):
                raise _NoTree
            if root not in atom.args:
                rest.append(atom)
            elif len(atom.args) == 1:
                classes.append(atom.predicate)
            elif atom.args[0] == atom.args[1]:
                classes.append(self._checked_loop(atom.predicate, is_body))
            else:
                is_backward = atom.args[1] == root
                edges.append((Role(atom.predicate, is_backward), atom.args[not is_backward]))
        branches, seen = [], set[Term]()
        for role, other in edges:
            own, rest, names = _connected(other, rest)
            if not seen.isdisjoint(names) or not is_variable(other):
                raise _NoTree
            seen |= names
            branches.append((role, other, own))
        if rest:
            raise _NoTree
        return classes, branches

    def _checked_loop(self, name: str, is_body: bool) -> Class:
        """Return the class of the nodes that the property `name` links to themselves.

        Raise `_NoTree` where reasoning with this class would be incomplete. In a rule's body
        (`is_body`), that is when a property chain implies `name`. In a head, it is when `name` or a
        superproperty has an "at most one" axiom.
        """
        roles = self.axioms.roles
        is_counted = any(role.predicate in self._counted for role in roles.above(Role(name)))
        if not roles.is_simple(Role(name)) if is_body else is_counted:
            raise _NoTree
        return self._loop(name)

    def _loop(self, name: str) -> Class:
        self.axioms.loops[loop := loop_class(name)] = Role(name)
        return loop

    def _some(self, role: Role, filler: Class) -> Class:
        """Return a class for `role some filler`: the nodes with a `role` edge to a `filler`."""
        if (key := ("some", role, filler)) not in self._named:
            self._named[key] = object()
            self.axioms.only.setdefault(filler, []).append((inverse(role), self._named[key]))
        return self._named[key]

    def _all_of(self, classes: Sequence[Class]) -> Class:
        """Return a class for the intersection of `classes`, adding the axioms that define it."""
        whole, *others = dict.fromkeys(classes or [ANYTHING])
        pairs = self.axioms.pairs
        for other in others:
            both = pairs.setdefault(whole, {}).setdefault(other, object())
            pairs.setdefault(other, {})[whole] = both
            whole = both
        return whole

    def _include(self, lower: Class, upper: Class) -> None:
        self.axioms.supers.setdefault(lower, []).append(upper)

    def _watch(self, rule: Rule) -> None:
        """Mark the nodes where an untranslatable `rule` might apply, with the class `UNDECIDED`.

        The added axioms make only a rough test. For the body `A(x), p(x, y)`, they mark a node if
        both A and p occur at that node or at its descendants. Parts of the body that share no
        variable are tested separately.
        """
        for part in connected_parts(rule.atoms, set(variables(rule.atoms))):
            has_names = not all(is_variable(term) for atom in part for term in atom.args)
            if not has_names and all(len(atom.args) in (1, 2) for atom in part):
                self._include(self._all_of(list(map(self._occurrence, part))), UNDECIDED)

    def _occurrence(self, atom: Atom) -> Class:
        """Return a new class that marks the nodes from which the atom's predicate can be reached.

        For `p(x, y)`, the class holds each node that has a p edge, and all the ancestors of that
        node.
        """
        name = Helper(f"occurs {atom.relation}")
        if name not in self.axioms.rising:
            self.axioms.rising.add(name)
            self._condition([Atom(atom.predicate, ("?x", "?y")[: len(atom.args)])], "?x", name)
        return name


def _reads_one_class(rule: Rule) -> bool:
    """Return whether the rule's body is a single pattern like `?x a :A`, as in most rules."""
    if len(rule.body) != 1 or rule.body[0].is_guard:
        return False
    return len(rule.body[0].args) == 1 and is_variable(rule.body[0].args[0])


def needs_names(rule: Rule) -> bool:
    """Return whether the rule needs a literal, or two different named terms, in order to match.

    `Axioms` leave such a rule out. They describe things with no name, such as the parent in "every
    person has a parent".
    """
    guards = rule.guards
    named = {guard.args[0] for guard in guards if guard.predicate in _NAMED}
    apart = [equated(rule), *(g.args for g in guards if g.predicate is Guard.DIFFERENT)]
    reads_literal = any(g.predicate in ON_VALUES or g.predicate is Guard.LITERAL for g in guards)
    return reads_literal or any(pair and named.issuperset(pair) for pair in apart)


def _connected(start: Term, atoms: list[Atom]) -> tuple[list[Atom], list[Atom], set[Term]]:
    """Return the atoms that are connected to a term, the other atoms, and the terms reached."""
    names, own = {start}, list[Atom]()
    while near := [atom for atom in atoms if not names.isdisjoint(atom.args)]:
        names.update(term for atom in near for term in atom.args)
        own, atoms = own + near, [atom for atom in atoms if atom not in near]
    return own, atoms, names


def connected_parts(atoms: Sequence[Atom], through: set[Term]) -> list[list[Atom]]:
    """Group the atoms, so that any two atoms that share a variable of `through` are together."""
    return components({a: [b for b in atoms if through & {*a.args} & {*b.args}] for a in atoms})
