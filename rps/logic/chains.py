"""Follows transitive properties, property chains and query paths through unnamed elements.

An unnamed element is a node that an axiom says exists, but that no triple names. The reasoner
(`Saturation`) handles such nodes only in rules where one body atom has all the variables. A
property chain, such as "`?x :parent ?y . ?y :brother ?z` implies `?x :uncle ?z`", has no such atom.

So each property or path that chains define (a *role*) gets an automaton, which accepts the edge
sequences that imply it. OWL 2's restrictions on chains ensure that the automaton exists (Horrocks,
Kutz and Sattler, 2006). Each transition becomes a rule about a single edge, which the reasoner can
apply.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count

from automata.graphs import components, reachable
from automata.nfa import Nfa, State, from_regex, trim
from automata.regex import alt, plus, symbols
from rps.errors import TooLarge
from rps.logic.budget import Budget
from rps.logic.flow import Flow
from rps.logic.grammars import chain, language
from rps.logic.pebbles import IS_NULL, Pebbled, Pebbles
from rps.logic.predicates import Answer, Guard, Helper, Walked, part_of
from rps.logic.rules import Atom, Rule, blame, generic, variables
from rps.logic.segments import Segment, Segments, accepting, move_atom
from rps.logic.walks import is_copy, is_transitivity
from sparql.paths import PropertyPath, Step, inverse, step
from sparql.terms import Term, is_variable

_MOST_STEPS = 3_000  # the limit on the total size of the automata


def is_walk(rule: Rule) -> bool:
    """Return whether the rule helps to evaluate a property path of a query or a mapping.

    Such a path is translated into rules that each follow one edge.
    """
    return isinstance(rule.head[0].predicate, Walked)


def word_of(rule: Rule) -> list[Step] | None:
    """Return the body of a property chain rule as the steps of a property path.

    If the rule derives `?x :r ?z` from `?x :p ?y . ?z :q ?y`, the steps are `:p` and `^:q`. Return
    None unless the rule derives one edge from a path between that edge's ends.
    """
    if len(rule.head) != 1 or len(rule.head[0].args) != 2 or rule.guards or not rule.body:
        return None
    return chain(rule.body, *rule.head[0].args)


class Chains:
    """A rewriter that lets the reasoner follow property chains through implied nodes.

    A property chain is a rule such as "`:parent/:brother` implies `:uncle`". An implied node is one
    that an axiom says exists, but that no triple names. This class builds automata that follow the
    chains one edge at a time.

    In this class, a *role* is a property that such a chain derives, a superproperty of it, or a
    property path of a query or mapping.
    """

    def __init__(self, rules: Sequence[Rule], unnamed: Flow, budget: Budget) -> None:
        self._unnamed, self._budget = unnamed, budget
        self.rules = [rule for rule in rules if is_walk(rule) or self._is_chain(rule)]
        copies = [r for r in rules if is_copy(r) and word_of(r)] if self.rules else []
        above: dict[str, list[str]] = {}
        for rule in copies:
            above.setdefault(rule.body[0].predicate, []).append(rule.head[0].predicate)
        roles = reachable((rule.head[0].predicate for rule in self.rules), above)
        self._defining = dict.fromkeys(
            [*self.rules, *(rule for rule in copies if rule.body[0].predicate in roles)]
        )
        self._words: dict[str, list[list[Step]]] = {name: [] for name in roles}
        for rule in self._defining:
            self._words[rule.head[0].predicate].append(word_of(rule) or [])
        self._parts = {
            name: [s.predicate for w in ws for s in w] for name, ws in self._words.items()
        }
        self._cycle = {name: group for group in components(self._parts) for name in group}
        self._languages: dict[str, PropertyPath] = {}
        self._walks: dict[tuple[Step, frozenset[Atom]], str | None] = {}
        self._automata: dict[Step, Nfa[Step]] = {}
        self._segments: dict[str, Segments] = {}  # by role, built when first needed
        self._pebbles: list[Pebbles] = []
        self._read: dict[str, None] = {}  # the paths that rules still read after `rolled_up`
        self._numbers, self._size = count(), 0
        self.helpers: list[Rule] = []  # the rules for the classes that `rolled_up` introduces

    def rolled_up(self, rule: Rule, answers: set[Term]) -> Rule | None:
        """Rewrite a rule so that it also matches where a property chain leads to an implied node.

        An implied node is one that an axiom says exists, but that no triple names. Chains derive no
        edges for such nodes, so the original rule would miss matches. For example, if ?y is used
        nowhere else, `?x :r ?y . ?y a :C` becomes `?x a :New`. Rules in `helpers` define `:New` as
        the terms from which `:r` leads to a `:C`. More complex bodies go to `_pebbled`.

        The variables in `answers` are assumed never to match implied nodes. Return None if the rule
        cannot be rewritten, as when its head needs a variable that may match one.
        """
        if is_copy(rule) and not is_walk(rule):
            self._note_paths(rule.body)
        if rule in self._defining or not any(map(self._is_role, rule.body)):
            return rule
        open_ends = {v for v in variables(rule.body) if self._unnamed.reaches(v, rule.body)}
        open_ends -= answers
        body, kept = list(rule.body), set(variables(rule.head))
        while any(self._is_role(atom) and open_ends.intersection(atom.args) for atom in body):
            ends = (one for one in _branches(body, kept) if not any(map(self._is_role, one[2])))
            if not (branch := next(ends, None)):
                return self._pebbled(replace(rule, body=tuple(body)), open_ends)
            root, edge, tests = branch
            leaf = edge.args[edge.args[0] == root]
            way = Step(edge.predicate, backward=edge.args[0] != root)
            named = [test.under({leaf: "?y"}) for test in tests]
            if not is_variable(leaf):
                named.append(Atom(Helper(f"is {leaf}"), ("?y",)))
                self.helpers.append(Rule((), (named[-1].under({"?y": leaf}),), rule.origins))
            name = self._walk(way, frozenset(named), rule.origins, alone=len(body) == 1)
            if name is None:
                return rule
            body = [Atom(name, (root,)), *(a for a in body if a != edge and a not in tests)]
        self._note_paths(body)
        return replace(rule, body=tuple(body))

    def behind(self, rule: Rule) -> list[Rule]:
        """Return the property chain rules on which the rule's body depends, directly or not."""
        return self._of(reachable([a.predicate for a in rule.body], self._parts))

    def local_rules(self, heads: Iterable[Atom]) -> Iterator[Rule]:
        """Yield rules that follow property chains and paths through implied nodes, edge by edge.

        An implied node is one that a rule says exists, as in "every person has a parent". `heads`
        are the conclusions of such rules. The reasoner (`Saturation`) uses the yielded rules only
        to derive other rules; they never run on the data.
        """
        yield from (r for r in self.rules if is_transitivity(r) and self._is_closure(_role(r)))
        for role in self._detoured():
            self._segments_of(role)
        yield from (rule for one in self._segments.values() for rule in one.local_rules())
        yield from (rule for one in self._pebbles for rule in one.local_rules())
        for atom in dict.fromkeys(generic(head.relation) for head in heads if self._pebbles):
            for term in atom.args:
                yield Rule((atom, Atom(Guard.INNER, (term,))), (Atom(IS_NULL, (term,)),))

    def named_rules(self, derived: Sequence[Rule]) -> Iterator[Rule]:
        """Turn the rules that the reasoner has `derived` into rules that can run on the data.

        A path may pass through nodes that axioms imply but no triple names. Some derived rules
        describe just one piece of such a path, using `Segment` or `Pebbled` predicates. These rules
        are replaced by rules that match the whole path. All other rules are yielded unchanged.
        """
        for rule in derived:
            if not any(
                isinstance(a.predicate, Segment | Pebbled) for a in (*rule.body, *rule.head)
            ):
                yield rule
        detoured = self._detoured()
        for role, segments in self._segments.items():
            nfa, rules = segments.with_detours(derived)
            yield from rules
            if rules and role in detoured:
                yield from accepting(role, nfa, segments.origins)
        for pebbles in self._pebbles:
            yield from pebbles.named_rules(derived)

    def _note_paths(self, body: Iterable[Atom]) -> None:
        """Record the property paths that the body reads, to follow them through invented nodes."""
        self._read |= {a.predicate: None for a in body if isinstance(a.predicate, Walked)}

    def _detoured(self) -> dict[str, None]:
        """Return the properties and paths that may connect two stored terms via invented nodes.

        The result is a dict used as an ordered set.
        """
        own = (_role(rule) for rule in self.rules if not is_walk(rule))
        return {role: None for role in own if not self._is_closure(role)} | self._read

    def _segments_of(self, role: str) -> Segments:
        if role not in self._segments:
            origins = next((rule.origins for rule in self._of([role])), ())
            self._segments[role] = Segments(role, self._automaton(Step(role)), origins)
        return self._segments[role]

    def _pebbled(self, rule: Rule, open_ends: set[Term]) -> Rule | None:
        """Rewrite a rule so that it also matches where several edges meet at an implied node.

        An implied node is one that an axiom says exists, but that no triple names. `open_ends` are
        the variables that may match such nodes. The body atoms that use these variables are
        replaced by one atom with a new predicate, which a `Pebbles` object defines.

        Return None if the rule's head uses one of `open_ends`. Also return None if an atom to
        replace is neither an edge nor a test of a single variable.
        """
        own = [atom for atom in rule.body if open_ends.intersection(atom.args)]
        walks = [atom for atom in own if len(atom.args) == 2 and not atom.is_guard]
        tests = [atom for atom in own if atom not in walks]
        opened = [name for name in variables(own) if name in open_ends]
        if open_ends.intersection(variables(rule.head)) or any(variables([a])[1:] for a in tests):
            return None
        outer = tuple(name for name in variables(own) if name not in open_ends)
        head = Atom(Helper(f"linked{next(self._numbers)}"), outer)
        paired = [(atom, self._segments_of(atom.predicate)) for atom in walks]
        self._pebbles.append(Pebbles(head, paired, tests, opened, rule.origins, self._budget))
        self._note_paths(rule.body)
        return replace(rule, body=(head, *(atom for atom in rule.body if atom not in own)))

    def _is_chain(self, rule: Rule) -> bool:
        """Return whether `rule` is a property chain that may pass through an implied node.

        An implied node is one that an axiom says exists, but that no triple names.
        """
        names = variables(rule.body) if rule.body[1:] and word_of(rule) else ()
        return any(self._unnamed.reaches(name, rule.body) for name in names)

    def _is_role(self, atom: Atom) -> bool:
        return atom.predicate in self._words and len(atom.args) == 2

    def _is_closure(self, role: str) -> bool:
        """Return whether every property chain that helps to derive `role` is just transitivity.

        Transitivity is the chain "`:p/:p` implies `:p`". `role` is a property or a property path.
        """
        return all(map(is_transitivity, self._of(reachable([role], self._parts))))

    def _walk(
        self, way: Step, tests: frozenset[Atom], origins: tuple[str, ...], alone: bool
    ) -> str | None:
        """Define and return a class of the terms from which `way` leads to a match of `tests`.

        `way` is a property, its inverse or a path. For `:p` and the test `?y a :C`, the class has
        each ?x with `?x :p ?y . ?y a :C`. Its rules follow the property chains that imply `way` one
        edge at a time, and are added to `self.helpers`.

        `alone` says that the `way` edge is the whole body of the rule being rewritten. In that
        case, return None if direct edges already find every ?x, since no class is needed.
        """
        is_path = isinstance(way.predicate, Walked)  # a live source must send every match of a path
        nfa = self._automaton(way, shortest=not (tests or is_path))
        if (
            alone
            and not (tests or is_path)
            and all(move[2] in nfa.finals for move in nfa.transitions)
        ):
            return None
        if (way, tests) not in self._walks:
            name = self._walks[way, tests] = Helper(f"reach{next(self._numbers)}")
            same = _alike(nfa)
            for source, label, target in (m for m in nfa.transitions if same[m[0]] == m[0]):
                head, move = (Atom(part_of(name, source), ("?x",)),), move_atom(label, "?x", "?y")
                if target in nfa.finals:
                    self.helpers.append(Rule((move, *sorted(tests)), head, origins))
                if target in same:
                    onward = Atom(part_of(name, same[target]), ("?y",))
                    self.helpers.append(Rule((move, onward), head, origins))
            self._watch(len(nfa.transitions))
        return part_of(self._walks[way, tests] or "", nfa.start)

    def _automaton(self, way: Step, shortest: bool = False) -> Nfa[Step]:
        """Return an automaton that accepts the edge sequences that imply the path step `way`.

        For example, if `:p` is transitive, the automaton for `:p` accepts `:p+`. With `shortest`,
        it has no transitions out of its final states, so it stops at the first match.
        """
        if way not in self._automata:
            path = self._language(way.predicate)
            self._automata[way] = from_regex(inverse(path) if way.backward else path)
        nfa = self._automata[way]
        moves = (move for move in nfa.transitions if not (shortest and move[0] in nfa.finals))
        return trim(replace(nfa, transitions=tuple(moves)))

    def _language(self, role: str) -> PropertyPath:
        """Return a property path for all the sequences of edges that imply the property `role`.

        For example, if the chain `p/q` implies p, the result for p is `p/q*`. Within the result, p
        means only the direct edges, which no chain derives. Raise TooLarge if no property path can
        express the chains.
        """
        if role not in self._words:
            return step(role)
        if role not in self._languages:
            if [Step(role)] * 2 in self._words[role] and self._is_closure(role):
                return self._languages.setdefault(role, plus(step(role)))
            words = {name: self._words[name] for name in self._cycle[role]}
            path = language(role, words, _own_step, self._language, self._budget.check)
            if path is None:
                raise TooLarge(f"these chains are no regular language:{blame(self._of(words))}")
            self._watch(sum(1 for _ in symbols(path)))
            self._languages[role] = path
        return self._languages[role]

    def _of(self, roles: Container[str]) -> list[Rule]:
        """Return the property chain rules that derive any of the properties or paths in `roles`."""
        return [rule for rule in self.rules if rule.head[0].predicate in roles]

    def _watch(self, steps: int) -> None:
        """Add `steps` to the total size of the automata, and raise TooLarge past the limit."""
        self._size += steps
        if self._size > _MOST_STEPS:
            raise TooLarge(
                "the automata for the property chains that meet unnamed elements grow too"
                f" large:{blame(self.rules)}"
            )


def _branches(body: list[Atom], kept: set[Term]) -> Iterator[tuple[Term, Atom, list[Atom]]]:
    """Yield each edge of a rule's body that leads to a dead end, as (start, edge, tests).

    In `?x :p ?y . ?y a :C`, ?y is a dead end: ?x is the start, `?x :p ?y` is the edge, and `?y a
    :C` is the only test. A dead end is a constant, or a variable that only this edge connects to
    other variables. The variables in `kept` are never dead ends.
    """
    for edge in (atom for atom in body if len(atom.args) == 2 and not atom.is_guard):
        for root, leaf in (edge.args, edge.args[::-1]):
            tests = [a for a in body if a != edge and leaf in a.args] if is_variable(leaf) else []
            is_leaf = (
                leaf != root and leaf not in kept and all(variables([a]) == [leaf] for a in tests)
            )
            if is_leaf and (is_variable(root) or is_variable(leaf)):
                yield root, edge, tests


def _alike(nfa: Nfa[Step]) -> dict[State, State]:
    """Map each state to the first state that has the same transitions, so the two can be merged.

    The start state comes first, and is always in the result. Any other state is left out if no
    transition leaves it.
    """
    first: dict[frozenset[tuple[PropertyPath, State]], State] = {}
    return {state: first.setdefault(moves, state) for state, moves in nfa.moves.items()}


def _role(rule: Rule) -> str:
    return rule.head[0].predicate


def _own_step(role: str) -> PropertyPath:
    """Return a property path that matches one direct edge of the property `role`.

    A direct edge is one that needs no property chain. `role` may also be a predicate made up to
    hold the matches of a query or of a property path. Such a predicate has no direct edges, so its
    path matches nothing.
    """
    return alt() if isinstance(role, Walked | Answer) else step(role)
