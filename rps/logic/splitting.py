"""Rewrites a query into a few nonrecursive rules that also find matches on invented nodes.

An invented node, or null, is a node that rules imply but no triple names. If every Parent has some
child, a Parent ?x matches `child(?x, ?y)` with a null for ?y. Such a part of the query is a *tree
witness*. It has a substitute atom to match on the stored data. Its *interior* is the variables that
match nulls, here ?y.
"""

from collections.abc import Sequence

from automata.graphs import reachable
from rps.logic.budget import Budget
from rps.logic.predicates import part_of
from rps.logic.rules import Atom, Rule, variables
from rps.logic.witnesses import Witness
from sparql.terms import Term


def split(rule: Rule, witnesses: Sequence[Witness], name: str, budget: Budget) -> list[Rule]:
    """Rewrite `rule` into rules that run on stored data, but also cover matches on invented nodes.

    An invented node is one that an axiom implies. If every Parent has some child, a Parent ?x
    matches `child(?x, ?y)` though no such triple is stored. Each of the `witnesses` is a group of
    body atoms that can match in this way, with one substitute atom to match in the data. The result
    covers every choice between matching an atom directly and using a substitute.

    Like the splitters of STypeS (Kikot et al., 2018), this cuts the query near its middle, and then
    cuts each part again, which makes a tree decomposition of logarithmic depth. The parts are
    independent and each is defined once. So for tree-like queries (of bounded treewidth) the rules
    have polynomial size, where a union of all the choices would be exponential.
    """
    splitter = _Splitter(rule, witnesses, name, budget)
    body = splitter.conjunction(list(rule.atoms), set(variables(rule.head)))
    covered = {atom for witness in witnesses for atom in witness.covered}
    guards = [guard for guard in rule.guards if guard not in covered]
    return [Rule((*body, *guards), rule.head, rule.origins, rule.mapping), *splitter.rules]


class _Splitter:
    """The state of one call of `split`, which cuts a rule's body into subqueries.

    Each subquery that may match invented nodes (nodes that axioms imply) gets a new predicate.
    `rules` collects the definitions of these predicates.
    """

    def __init__(self, rule: Rule, witnesses: Sequence[Witness], name: str, budget: Budget) -> None:
        self.rules: list[Rule] = []
        self._rule = rule
        self._witnesses = witnesses
        self._name = name
        self._budget = budget
        self._parts: dict[frozenset[Atom], Atom] = {}

    def conjunction(self, atoms: list[Atom], fixed: set[Term]) -> list[Atom]:
        """Return `atoms` with each subquery that may match invented nodes replaced by one new atom.

        Invented nodes are those that axioms imply but no triple names. A subquery is a group of
        atoms joined by variables that may match such nodes. The variables in `fixed` must not match
        them.
        """
        usable = [
            w
            for w in self._witnesses
            if not w.interior & fixed and w.interior & {*variables(atoms)}
        ]
        open_variables = {variable for witness in usable for variable in witness.interior}
        result = []
        for part in _connected(atoms, open_variables):
            is_open = open_variables.intersection(variables(part))
            result.append(self._part(part, open_variables) if is_open else part[0])
        return result

    def _part(self, atoms: list[Atom], open_variables: set[Term]) -> Atom:
        """Define a new predicate for the subquery `atoms`, and return an atom to use in its place.

        The atoms are joined by `open_variables`, which may match nodes that axioms imply but no
        triple names. The subquery is cut at the atom that divides it most evenly. The new predicate
        gets one rule for each way to match that atom: directly in the data, or through a substitute
        atom (`Witness`) that covers such nodes. In each rule, the remaining atoms are cut
        recursively.
        """
        key = frozenset(atoms)
        if key in self._parts:
            return self._parts[key]
        outside = {
            *variables([*self._rule.head, *(atom for atom in self._rule.atoms if atom not in key)])
        }
        outside |= {v for v in variables(self._rule.guards) if v not in open_variables}
        roots = tuple(variable for variable in variables(atoms) if variable in outside)
        head = self._parts[key] = Atom(part_of(self._name, len(self._parts)), roots)
        usable = [w for w in self._witnesses if w.interior <= set(variables(atoms)) - set(roots)]

        def balance(atom: Atom) -> tuple[int, int]:
            parts = _connected(
                [other for other in atoms if other != atom], open_variables - set(atom.args)
            )
            return max(map(len, parts), default=0), sum(
                atom in witness.covered for witness in usable
            )

        middle = min(atoms, key=balance)
        witnessed = [(w.atom, w.covered) for w in usable if middle in w.covered]
        for chosen, covered in [(middle, {middle}), *witnessed]:
            rest = self.conjunction(
                [atom for atom in atoms if atom not in covered], {*roots, *chosen.args}
            )
            self.rules.append(Rule((chosen, *rest), (head,), self._rule.origins))
        self._budget.check(len(self.rules))
        return head


def _connected(atoms: list[Atom], through: set[Term]) -> list[list[Atom]]:
    """Group the atoms into parts that are connected through the variables in `through`."""
    edges: dict[Atom | Term, list[Atom | Term]] = {}
    for atom in atoms:
        for term in through.intersection(atom.args):
            edges.setdefault(atom, []).append(term)
            edges.setdefault(term, []).append(atom)
    parts = []
    while atoms:
        reached = reachable([atoms[0]], edges)
        parts.append([atom for atom in atoms if atom in reached])
        atoms = [atom for atom in atoms if atom not in reached]
    return parts
