"""Turns rules into the few simple kinds of axiom that `graph.py` applies (Kazakov, 2009).

That works for every OWL axiom that has no "or", no individual and no literal. It also works for any
other rule whose body and head are trees. The remaining rules are not applied. The nodes where one
of them might fire get the class `UNDECIDED`.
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
    """Axioms in a few simple forms, such as `A ⊑ B` and `A ⊑ p some B`, indexed by the class A.

    `A ⊑ B` says that every A is a B. A member of `p some B` has a p value that is a B. A member of
    `p only B` has no p value outside B, and a member of `p max 1 B` has at most one p value in B.
    A member of `p some Self` has a p edge to itself.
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
    """Translate the rules into `Axioms`, which say the same about unnamed elements.

    A rule with no head concludes owl:Nothing. If a rule cannot be translated, the nodes where it
    could apply get the class `UNDECIDED`. A node with one of the `rising` classes passes that class
    to its parents in the graph, and so to all its ancestors.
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
        """Add the axiom "each A has at most one p-neighbour that is a B".

        The original rule equates two such neighbours, y and z. `half` has just the conditions on x
        and y: `A(x), p(x, y), B(y)`. Raise `_NoTree` if the rule does not fit this axiom.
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
        """Return the properties of a body like `p(x, y), q(x, y)`, which joins just two nodes.

        Return the empty set for any other body, or if a property chain implies p or q.
        """
        ends = variables(body)
        is_parallel = len(ends) == 2 and all(sorted(atom.args) == sorted(ends) for atom in body)
        if not is_parallel or not body[1:] or any(atom.is_guard for atom in body):
            return frozenset()
        roles = frozenset(Role(atom.predicate, atom.args[0] != ends[0]) for atom in body)
        return roles if all(map(self.axioms.roles.is_simple, roles)) else frozenset()

    def _condition(self, atoms: Sequence[Atom], root: Term, result: Class | None = None) -> Class:
        """Return a class for the values of the variable `root` that match the body `atoms`.

        For `A(x), p(x, y), B(y)` and the root x, that is `A and (p some B)`. The axioms that define
        the class are added. If `result` is given, it is used as that class.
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
        """Return one class C such that `C(root)` implies the head `atoms`, adding its axioms.

        An empty head gives owl:Nothing.
        """
        if (key := (atoms, root)) not in self._named:
            classes = self._concluded(atoms or [Atom(NOTHING, (root,))], root)
            self._named[key] = object() if classes[1:] else classes[0]
            if classes[1:]:
                self.axioms.supers[self._named[key]] = classes
        return self._named[key]

    def _concluded(self, atoms: Sequence[Atom], root: Term) -> list[Class]:
        """Translate the head `atoms` into the classes that they give the variable `root`.

        For example, `A(x), p(x, y), B(y)` gives x the classes A and `p some B`.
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
        """Split tree-shaped atoms at the variable `root`, into its classes and its branches.

        A branch is (property or inverse, neighbour, the atoms under that neighbour). Raise _NoTree
        unless the atoms are a tree of variables.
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
        """Return the class of the nodes x with `name(x, x)`; raise _NoTree if it could miss some.

        For an atom in a rule's body (`is_body`), matches could be missed if a property chain
        implies `name`. For an atom in a head, they could if `name` or one of its superproperties
        has an "at most one" axiom.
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
        """Add axioms that give the class `UNDECIDED` to each node where `rule` might apply.

        This is the fallback for a rule that cannot be translated into axioms. A node gets the class
        if every predicate of some connected part of the rule's body occurs at that node, or at the
        nodes that its edges lead to, directly or not.
        """
        for part in connected_parts(rule.atoms, set(variables(rule.atoms))):
            has_names = not all(is_variable(term) for atom in part for term in atom.args)
            if not has_names and all(len(atom.args) in (1, 2) for atom in part):
                self._include(self._all_of(list(map(self._occurrence, part))), UNDECIDED)

    def _occurrence(self, atom: Atom) -> Class:
        """Return a helper class that means "the atom's predicate occurs at or below this node".

        A node that matches the atom gets the class. So does each node with a path of edges to it.
        """
        name = Helper(f"occurs {atom.relation}")
        if name not in self.axioms.rising:
            self.axioms.rising.add(name)
            self._condition([Atom(atom.predicate, ("?x", "?y")[: len(atom.args)])], "?x", name)
        return name


def _reads_one_class(rule: Rule) -> bool:
    """Return whether the body is A(x), as it is in most rules."""
    if len(rule.body) != 1 or rule.body[0].is_guard:
        return False
    return len(rule.body[0].args) == 1 and is_variable(rule.body[0].args[0])


def needs_names(rule: Rule) -> bool:
    """Return whether the rule fires only on a literal, or on two different named terms.

    Such a rule says nothing of nodes that axioms only imply, so it is not translated into `Axioms`.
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
