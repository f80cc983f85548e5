"""Translates the basic graph patterns of a query, with their property paths, into rules.

For example, `?x :knows ?y` becomes a rule like `knows(?x, ?y) -> answer(?x, ?y)`. The predicate
`answer` is called the pattern's *goal*.

Some paths need extra rules because they may visit an *unnamed element*: a node that an axiom says
must exist, but that no triple names. The code calls these paths *deep*.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, count

from automata.nfa import from_regex
from automata.regex import Alt, Seq, Symbol, nonempty, nullable, substitute, symbols
from rps.logic.cases import subsets
from rps.logic.homomorphism import unify
from rps.logic.places import Places, type_step
from rps.logic.predicates import Guard, Helper, Listed, Walked, answer, part_of
from rps.logic.rules import TRIPLE, Atom, Relation, Rule, generic, is_rdf, triple_atom
from rps.logic.walks import walk_paths
from sparql.algebra import BGP, Call, Path
from sparql.paths import PropertyPath, Step, inverse, last_steps, step
from sparql.portable import portable
from sparql.terms import TYPE, Term, is_literal, is_variable


@dataclass
class Goals:
    """A query's basic graph patterns, translated into rules that derive their answers.

    `heads` has one atom for each pattern, such as `answer(?x, ?y)`. The facts that match this atom
    are the pattern's answers.
    """

    heads: list[Atom] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    # The property path that each of these binary helpers stands for. They have no rules yet.
    paths: dict[str, PropertyPath] = field(default_factory=dict)
    # FILTER tests that may be applied early, by goal predicate and column.
    filters: dict[str, dict[int, list[Call]]] = field(default_factory=dict)
    patterns: Sequence["Goal"] = ()  # the pattern of each head, if the query is in SPARQL
    # What each part of the query reads, if its answers are the join of those of its parts.
    reads_by_part: tuple[frozenset[Relation], ...] = ()

    @property
    def relations(self) -> list[Relation]:
        return [head.relation for head in self.heads]

    @property
    def steps(self) -> list[Relation]:
        """Return the relations that the property paths follow."""
        return [(edge.predicate, 2) for path in self.paths.values() for edge in symbols(path)]

    @property
    def atoms(self) -> list[Atom]:
        """Return the RDF atoms that the rules read, including one for each step of a path."""
        atoms = [*(atom for rule in self.rules for atom in rule.atoms), *map(generic, self.steps)]
        return [atom for atom in atoms if is_rdf(atom.relation)]


@dataclass(frozen=True)
class Goal(BGP):
    """A basic graph pattern that returns only the variables in `answers`, without duplicates.

    Its other variables may match things that are only known to exist. If every person has a mother,
    then `?x :mother ?m` with the answer ?x returns every person. Such solutions, which follow from
    the data and the rules, are called *certain answers*.
    """

    answers: tuple[Term, ...] = ()

    @cached_property
    def variables(self) -> tuple[Term, ...]:
        return self.answers


def goals_of(
    patterns: Sequence[Goal],
    places: Places | None = None,
    *,
    literal: Callable[[Term, list[Atom]], bool] = lambda *_: False,
) -> Goals:
    """Translate basic graph patterns into rules that derive their answers.

    A variable that has a list of values in its pattern's `bounds` matches only those values.

    `places` tells where the nodes that axioms imply but do not name may occur. Without it, property
    paths skip those nodes.

    `literal(variable, atoms)` says whether a subject variable could match a literal. If so, the
    rule gets a test that rejects literals there.
    """
    translation = _Translation(literal, Places([]) if places is None else places)
    for i, pattern in enumerate(patterns):
        translation.add(Atom(answer(i), pattern.answers), pattern)
    return replace(translation.goals, patterns=patterns)


def unnamed_matches(goals: Goals, places: Places) -> list[Rule]:
    """Return extra rules that let the query's property paths visit unnamed elements.

    An unnamed element is a node that an axiom says must exist, but that no triple names. `places`
    tells where such nodes may occur.
    """
    translation = _Translation(lambda *_: False, places, prefix="deep_")
    for head, pattern in zip(goals.heads, goals.patterns, strict=False):
        if deep_paths(pattern, places):
            translation.add(head, pattern)
    return walk_paths(translation.goals.rules, translation.goals.paths)


def deep_paths(goal: Goal, places: Places) -> list[Path]:
    """Return the property paths of `goal` that may visit an unnamed element.

    An unnamed element is a node that an axiom says must exist, but that no triple names. `places`
    tells where such nodes may occur. A triple pattern `?x a ?class` counts as a path of one step.
    """
    paths = [*goal.paths, *filter(None, map(type_step, goal.triples))]
    ends = places.open_variables(goal, goal.answers) if paths else set()
    return [p for p in paths if ends & {p.subject, p.object} or places.lie_inside(p.path)]


def needs_of(patterns: Sequence[BGP]) -> Goals:
    """Translate patterns into rules for working out which data and which other rules a query needs.

    The rules read every fact that the patterns' solutions use, but do not return those solutions.
    They output only the variables that have a FILTER test which could be sent to a source.
    """
    tested = [
        tuple(dict.fromkeys(v for v, test in bgp.tests if portable(test))) for bgp in patterns
    ]
    pairs = zip(patterns, tested, strict=True)
    return goals_of([Goal(p.triples, p.paths, p.bounds, p.tests, answers) for p, answers in pairs])


class _Translation:
    """A translator from basic graph patterns to rules, which it collects in `goals`."""

    def __init__(
        self, literal: Callable[[Term, list[Atom]], bool], places: Places, prefix: str = ""
    ) -> None:
        self.goals = Goals()
        self._numbers = (f"{prefix}{number}" for number in count())
        self._literal, self._places = literal, places

    def add(self, head: Atom, pattern: Goal) -> None:
        """Add the rules that derive `head` from the matches of the pattern."""
        deep = deep_paths(pattern, self._places)
        triples = (triple for triple in pattern.triples if type_step(triple) not in deep)
        body = self._guarded([triple_atom(*triple) for triple in triples])
        for variable, terms in pattern.bounds:
            body.append(Atom(Listed(f"values{next(self._numbers)}"), (variable,)))
            self.goals.rules += [Rule((), (Atom(body[-1].predicate, (value,)),)) for value in terms]
        plain = [(p.subject, _short(p.path), p.object) for p in pattern.paths if p not in deep]
        self.goals.heads.append(head)
        for atoms, equal in self._with_deep(deep, body):
            paths = [(equal.get(s, s), path, equal.get(o, o)) for s, path, o in plain]
            whole = tuple(dict.fromkeys(self._joined(paths, atoms)))
            self.goals.rules.append(Rule(whole, (head.under(equal),)))
        tests = self.goals.filters[head.predicate] = {}
        for name, test in pattern.tests:
            if name in head.args and (sent := portable(test)):
                tests.setdefault(head.args.index(name), []).append(sent)

    def _with_deep(
        self, deep: list[Path], body: list[Atom]
    ) -> Iterator[tuple[list[Atom], dict[Term, Term]]]:
        """Yield the rule bodies that together match both `body` and the property paths `deep`.

        These paths may visit nodes that axioms imply but do not name. A path like `?x :p* ?y` gives
        two cases: it takes at least one step, or ?x equals ?y. There is one body for each
        combination of cases. It comes with a substitution that makes the ends of its zero-length
        paths equal.
        """
        chained = {path: self._chained(path) for path in deep}
        optional = [path for path in chained if nullable(path.path)]
        for empty in subsets(optional):
            if (equal := unify((path.object, path.subject) for path in empty)) is None:
                continue
            stepping = [atom for path in chained if path not in empty for atom in chained[path]]
            atoms = [atom.under(equal) for atom in (*body, *stepping)]
            for subject, _, object in empty:  # two variable ends must still match a node
                end = equal.get(subject, subject)
                if is_variable(subject) and is_variable(object) and not _binds_node(atoms, end):
                    atoms.append(self._anchored(subject, Seq(()), subject).under(equal))
            yield atoms, equal

    def _chained(self, deep: Path) -> list[Atom]:
        """Add rules that match a property path, and return the atoms to use in place of the path.

        Matches of length zero are left out. The path is compiled to an automaton. Each state gets a
        predicate that matches the rest of the path from that state, and each transition gives rules
        that follow one step.
        """
        path = nonempty(_short(deep.path))
        nfa, name = from_regex(substitute(path, self._any_step)), self._helper("walk")
        x, y, z = "?x", "?y", "?z"
        going_on = {source for source, _, _ in nfa.transitions}
        for source, label, target in nfa.transitions:
            (edge,) = symbols(label)
            first = Atom(edge.predicate, (y, x) if edge.backward else (x, y))
            here, there = (Walked(part_of(name, state).name) for state in (source, target))
            if target in nfa.finals:
                self.goals.rules.append(Rule((first,), (Atom(here, (x, y)),)))
            if target in going_on:
                self.goals.rules.append(Rule((first, Atom(there, (y, z))), (Atom(here, (x, z)),)))
        atom = Atom(Walked(part_of(name, nfa.start).name), (deep.subject, deep.object))
        ends = (deep.subject, inverse(path)), (deep.object, path)
        doubtful = [end for end, toward in ends if self._may_be_literal_subject(end, toward)]
        return [atom, *(Atom(Guard.NODE, (end,)) for end in doubtful)]

    def _may_be_literal_subject(self, end: Term, toward: PropertyPath) -> bool:
        """Return whether `end`, one end of a property path, needs a test that rejects literals.

        It does if it is always the subject of a triple, like ?y in `?x :p/^:q ?y`, and rules could
        derive a literal there. `toward` is the path, written in the direction that leads to `end`.
        """
        steps = list(last_steps(toward))
        atoms = (triple_atom(end, edge.predicate or "?.verb", "?.object") for edge in steps)
        is_subject = all(edge.backward for edge in steps)
        return is_subject and any(self._may_be_literal(end, [atom]) for atom in atoms)

    def _any_step(self, edge: Step) -> PropertyPath:
        """Return a path step like `edge` that also matches nodes that axioms imply but don't name.

        Only `a` and `!(...)` need changing. Each is replaced by a step over a new predicate, whose
        rules are added to `goals`.
        """
        if (plain := self._plain_step(edge)) == Symbol(edge):
            return plain
        (helper,) = symbols(plain)
        for atom, ends in self._places.typed_or_negated(edge):
            head = Atom(helper.predicate, ends[::-1] if edge.backward else ends)
            self.goals.rules.append(Rule((atom,), (head,)))
        return plain

    def _may_be_literal(self, term: Term, atoms: list[Atom]) -> bool:
        return is_literal(term) or (is_variable(term) and self._literal(term, atoms))

    def _guarded(self, atoms: list[Atom]) -> list[Atom]:
        """Return the atoms, plus a "not a literal" test for each subject that could be a literal.

        Rules can derive a fact with a literal subject, but that is no RDF triple and must not
        match.
        """
        subjects = dict.fromkeys(atom.args[0] for atom in atoms)
        doubtful = [subject for subject in subjects if self._may_be_literal(subject, atoms)]
        return [*atoms, *(Atom(Guard.NODE, (subject,)) for subject in doubtful)]

    def _helper(self, kind: str) -> str:
        return Helper(f"{kind}{next(self._numbers)}")

    def _joined(self, paths: list[tuple[Term, PropertyPath, Term]], body: list[Atom]) -> list[Atom]:
        """Return `body` plus atoms that match the `paths`, each given as (subject, path, object).

        A variable at the end of a path gets a test that rejects the nodes which axioms imply but do
        not name.
        """
        for subject, path, object in sorted(paths, key=lambda triple: nullable(triple[1])):
            if not nullable(path):
                body = body + self._atoms(subject, path, object)
            elif any(_binds_node(body, end) for end in (subject, object)):
                body = [*body, self._walked(subject, path, object)]
            else:
                body = [*body, self._anchored(subject, path, object)]
            body += [Atom(Guard.VISIBLE, (end,)) for end in (subject, object) if is_variable(end)]
        return body

    def _anchored(self, subject: Term, path: PropertyPath, object: Term) -> Atom:
        """Add rules for a path that may have length 0, and return the atom for its matches.

        This is for a path like `p*` when no other atom binds either end. At length 0, `:a p* ?y`
        matches only `:a`, and `?x p* ?y` matches every node.
        """
        edge = Atom(self._helper("maybe"), (subject, object))
        end = next((end for end in edge.args if not is_variable(end)), "?.node")
        stay = (Atom(edge.predicate, (end, end)),)
        if is_variable(end):
            self.goals.rules += [
                Rule((Atom(TRIPLE, args),), stay) for args in ((end, "?p", "?o"), ("?s", "?p", end))
            ]
        else:
            self.goals.rules.append(Rule((), stay))
        self.goals.rules.append(
            Rule(tuple(self._joined([(subject, nonempty(path), object)], [])), (edge,))
        )
        return edge

    def _walked(self, subject: Term, path: PropertyPath, object: Term) -> Atom:
        """Return an atom `helper(subject, object)` whose new predicate is a placeholder for `path`.

        The path is recorded in `goals.paths`. Its rules are made later.
        """
        atom = Atom(self._helper("path"), (subject, object))
        self.goals.paths[atom.predicate] = substitute(path, self._plain_step)
        return atom

    def _atoms(self, subject: Term, path: PropertyPath, object: Term) -> list[Atom]:
        """Return the atoms that match a path which cannot have length 0."""
        if isinstance(path, Symbol):
            edge = path.value
            subject, object = (object, subject) if edge.backward else (subject, object)
            if edge.excluded is None:
                return self._guarded([triple_atom(subject, edge.predicate, object)])
            name = f"?.step{next(self._numbers)}"
            return [
                *self._guarded([Atom(TRIPLE, (subject, name, object))]),
                Atom(Guard.OUTSIDE, (name, *edge.excluded)),
            ]
        if isinstance(path, Seq):
            stops = [subject, *(f"?.stop{next(self._numbers)}" for _ in path.parts[1:]), object]
            return self._joined(
                [(stops[i], part, stops[i + 1]) for i, part in enumerate(path.parts)], []
            )
        if isinstance(path, Alt):
            head = Atom(self._helper("either"), (subject, object))
            for part in path.parts:
                self.goals.rules.append(
                    Rule(tuple(self._joined([(subject, part, object)], [])), (head,))
                )
            return [head]
        return [self._walked(subject, path, object)]

    def _plain_step(self, edge: Step) -> PropertyPath:
        """Replace a path step `a` or `!(...)` by a step over a new predicate with the same matches.

        The rule that defines the predicate is added to `goals`. Any other step is returned as it
        is.
        """
        if edge.excluded is None and edge.predicate != TYPE:
            return Symbol(edge)
        head = Atom(self._helper("step"), ("?from", "?to"))
        self.goals.rules.append(Rule(tuple(self._atoms("?from", Symbol(edge), "?to")), (head,)))
        return step(head.predicate)


def _short(path: PropertyPath) -> PropertyPath:
    """Return the simplest form of the path, which matches the same pairs."""
    return substitute(path, Symbol)


def _binds_node(body: list[Atom], term: Term) -> bool:
    """Return whether the term is a variable that the body uses as a subject or an object."""
    atoms = (a for a in body if not a.is_guard and not isinstance(a.predicate, Listed))
    ends = (atom.args[::2] if atom.predicate == TRIPLE else atom.args for atom in atoms)
    return is_variable(term) and term in chain(*ends)
