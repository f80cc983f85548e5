"""Rewrites a query into a few nonrecursive rules that also find matches among invented nodes.

A *tree witness* is a part of the query that can match among nulls, the values that rules invent. It
has an atom that stands in for that part on the stored data. Its *interior* is the variables that
match the nulls.
"""

from collections.abc import Sequence

from automata.graphs import reachable
from rps.logic.budget import Budget
from rps.logic.predicates import part_of
from rps.logic.rules import Atom, Rule, variables
from rps.logic.witnesses import Witness
from sparql.terms import Term


def split(rule: Rule, witnesses: Sequence[Witness], name: str, budget: Budget) -> list[Rule]:
    """Return rules that match the rule's body on stored data, even where it needs invented nodes.

    Each of the `witnesses` is a part of the body that can match such nodes, with an atom that can
    stand in for it. The rules cover every choice between matching an atom directly and using a
    stand-in.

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
    """A builder of `rules`: one predicate for each part of a body that may match invented nodes."""

    def __init__(self, rule: Rule, witnesses: Sequence[Witness], name: str, budget: Budget) -> None:
        self.rules: list[Rule] = []
        self._rule = rule
        self._witnesses = witnesses
        self._name = name
        self._budget = budget
        self._parts: dict[frozenset[Atom], Atom] = {}

    def conjunction(self, atoms: list[Atom], fixed: set[Term]) -> list[Atom]:
        """Replace each connected part of `atoms` that may match invented nodes by one new atom.

        The variables in `fixed` must not match such nodes.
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
        """Define a new predicate that matches the connected `atoms`, and return an atom for it.

        `open_variables` may match invented nodes. Pick the atom that splits the rest most evenly.
        Add one rule that matches this atom in the data, and one for each witness that covers it.
        In each rule, `conjunction` splits the remaining atoms again.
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
