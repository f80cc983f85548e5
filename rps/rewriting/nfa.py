"""Draws, for each class and property in a query, an automaton of the data paths that imply it.

This is Definition 4.7 in Dimartino's thesis.
"""

from functools import partial

from automata.dot import to_dot
from automata.nfa import Nfa, State, from_regex, trim
from automata.regex import Symbol, seq
from automata.svg import to_svg
from rps.errors import NotRewritable
from rps.logic.predicates import Helper, is_helper
from rps.logic.rules import Relation, Rule, blame, variables
from rps.rewriting.program import Derived
from rps.rewriting.recursion import Solver
from sparql.paths import PropertyPath, Step, show_path, step
from sparql.terms import shorten

_MEMBER, _ANYTHING = "member", "⊤"


def to_nfa(solver: Solver, prefixes: dict[str, str]) -> tuple[str, str]:
    """Draw an automaton for each class and property in the query, and return it as (DOT, SVG).

    The automaton accepts the paths in the data that imply the class or property. Its states are
    classes, and its transitions come from axioms:

    - "Every Professor is a Teacher" goes from Teacher to Professor and follows no triple.
    - "Whoever teaches a Course is a Teacher" goes from Teacher to Course along `teaches`.
    - "Whoever teaches anything is a Teacher" goes from Teacher to ⊤ ("anything") along `teaches`.

    A path is accepted when it reaches ⊤, or a node whose stored rdf:type is the current state. See
    Dimartino, Definitions 4.7 and 4.8.
    """
    rules: dict[Relation, list[Rule]] = {}
    for rule in solver.program.rules:
        rules.setdefault(rule.head[0].relation, []).append(rule)

    def name(predicate: State) -> str:
        assert isinstance(predicate, str)
        stored = Derived.original(predicate)
        return stored.name if isinstance(stored, Helper) else shorten(stored, prefixes)

    queries = [rule for goal in solver.program.goals for rule in rules.get(goal.relation, ())]
    automata = []
    relations = (atom.relation for query in queries for atom in query.atoms)
    for predicate, arity in dict.fromkeys(relations):
        if arity not in (1, 2):
            raise NotRewritable(
                "an automaton stands for a class or a property, and this query needs more; use --to"
                " c2rpq"
            )
        if arity == 2:
            nfa = from_regex(solver.over_stored(step(predicate)))
        else:
            nfa = _of_class(predicate, rules, solver)
            moves = tuple((name(a), label, name(b)) for a, label, b in nfa.transitions)
            nfa = Nfa(name(predicate), nfa.finals, moves)
        automata.append((name(predicate), trim(nfa)))
    label = partial(show_path, name=name)
    return to_dot(automata, label), "".join(to_svg(title, nfa, label) for title, nfa in automata)


def _of_class(start: str, rules: dict[Relation, list[Rule]], solver: Solver) -> Nfa[Step]:
    moves: list[tuple[State, PropertyPath, State]] = []
    states = {start}
    queue = [start]
    for state in queue:
        if not is_helper(state):
            moves.append((state, step(state), _MEMBER))
        for rule in rules.get((state, 1), ()):
            inner = next((atom for atom in rule.atoms if len(atom.args) == 1), None)
            edges = [atom for atom in rule.atoms if atom != inner]
            subject = rule.head[0].args[0]
            loose = [
                name
                for name in variables(edges)
                if name != subject and sum(name in a.args for a in edges) == 1
            ]
            if not inner and not loose:
                raise NotRewritable(
                    f"this is not a chain of roles, so no automaton reads it:{blame([rule])}"
                )
            label = solver.over_stored(
                seq(
                    *map(
                        Symbol,
                        solver.word(rule, edges, subject, (inner.args if inner else loose)[0]),
                    )
                )
            )
            if (
                inner
                and not inner.is_helper
                and Derived.original(state) == inner.predicate
                and not edges
            ):
                moves.append((state, step(inner.predicate), _MEMBER))
                continue
            moves.append((state, label, inner.predicate if inner else _ANYTHING))
            if inner and inner.predicate not in states:
                states.add(inner.predicate)
                queue.append(inner.predicate)
    return Nfa(start, (_MEMBER, _ANYTHING), tuple(moves))
