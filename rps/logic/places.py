"""Finds which variables and paths of a pattern may match an unnamed element.

An *unnamed element* is a thing that an axiom implies but does not name, such as the parent in
"every person has a parent". A variable that may match such an element is called *open*.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

from automata.graphs import reachable
from automata.nfa import State, from_regex
from automata.regex import Symbol, nullable, symbols
from rps.logic.flow import Flow, unnamed_elements
from rps.logic.grammars import chain
from rps.logic.rules import (
    ANY_TRIPLE,
    LINK,
    THING,
    Atom,
    Rule,
    is_rdf,
    renamed,
    triple_atom,
    vocabulary,
)
from sparql.algebra import BGP, Extend, Filter, Join, LeftJoin, Minus, Path, Pattern, Union
from sparql.paths import PropertyPath, Step, inverse, last_steps
from sparql.terms import TYPE, Term, Triple, is_variable
from sparql.trees import operands

FROM, TO = "?from", "?to"  # the ends of an edge

Aliases = Callable[[Iterable[Term]], Mapping[Term, Term]]


class Places:
    """An analysis of which parts of a query may match an unnamed element.

    An unnamed element is a node that exists only because an axiom says so, such as the parent in
    "every person has a parent". When in doubt, the methods answer "may". The object is falsy if
    `rules` imply no such node.

    A query and the rules may use different IRIs for one entity (owl:sameAs). The function `aliases`
    maps the query's IRIs to those that the rules use.
    """

    def __init__(self, rules: Sequence[Rule], aliases: Aliases = lambda _: {}) -> None:
        self._rules, self._aliases = rules, aliases

    def __bool__(self) -> bool:
        return bool(self._flow)

    def open_variables(self, bgp: BGP, kept: Iterable[Term] = ()) -> set[Term]:
        """Return the variables of `bgp` that may match an unnamed element.

        An unnamed element is a node that an axiom implies but no triple names. The variables in
        `kept` are assumed to match ordinary terms, and are left out.

        The result is empty unless some triple or path step can reach an unnamed element. A triple
        `?x a ?class` does not count for this. Nor does a path of length 0, since any other node
        matches it just as well.
        """
        if not self:
            return set()
        found = self._allowed(bgp, kept)
        ends = (way.object for way in _ways(bgp) if self._may_end_there(way.path))
        triples = BGP(tuple(triple for triple in bgp.triples if not type_step(triple)))
        return found if found.intersection([*triples.variables, *ends]) else set()

    def may_hold(self, pattern: Pattern, name: Term) -> bool:
        """Return whether `pattern` may leave variable `name` free to be an unnamed element.

        That is a node that an axiom implies but no triple names. The answer is yes if the pattern
        may bind the variable to such a node, or may leave it unbound.
        """
        if isinstance(pattern, Union | Join):
            quantifier = any if isinstance(pattern, Union) else all
            return quantifier(self.may_hold(part, name) for part in pattern.parts)
        if name not in pattern.certain:
            return True
        if type(pattern) is BGP:
            return name in self._allowed(pattern)
        is_layer = isinstance(pattern, LeftJoin | Minus | Filter | Extend)
        return is_layer and self.may_hold(operands(pattern)[0], name)

    def _allowed(self, bgp: BGP, kept: Iterable[Term] = ()) -> set[Term]:
        """Return the variables that no triple or path of `bgp` restricts to ordinary terms.

        These variables could also match an unnamed element: a node that an axiom implies but no
        triple names. The variables in `kept` count as restricted.
        """
        triples = tuple(triple for triple in bgp.triples if not type_step(triple))
        bgp = BGP(triples, (*bgp.paths, *filter(None, map(type_step, bgp.triples))))
        atoms = self._renamed(triple_atom(*triple) for triple in bgp.triples)
        named = {name for name in BGP(bgp.triples).variables if not self._flow.reaches(name, atoms)}
        found = set(bgp.variables).difference(kept, named)
        ways = [way for way in _ways(bgp) if not self._may_end_there(way.path)]
        while closed := {o for s, path, o in ways if not (nullable(path) and s in found)} & found:
            found -= closed
        return found

    def lie_inside(self, path: PropertyPath) -> bool:
        """Return whether the path may pass through a node that an axiom implies but does not name.

        For example, "everyone has a parent" gives :ann a parent with no name. The path
        `:parent/^:parent` leads from :ann through that parent and back to :ann.
        """
        if not self or not any(map(self._arrives, symbols(path))):
            return False
        onward: dict[State, list[State]] = {}
        moves = [
            (a, step, b) for a, own, b in from_regex(path).transitions for step in symbols(own)
        ]
        for source, _, target in moves:
            onward.setdefault(source, []).append(target)
        inside = reachable([b for _, step, b in moves if self._arrives(step)], onward)
        return any(source in inside and self._leaves(step) for source, step, _ in moves)

    def typed_or_negated(self, step: Step) -> Iterator[tuple[Atom, tuple[Term, Term]]]:
        """Expand the path step `a` or `!(...)` into one atom per class or property it may match.

        Each atom is yielded with the (subject, object) of its triple. For example, `a` may give
        `Person(?from)` with `(?from, Person)`. This covers only the classes and properties of
        unnamed elements: nodes that an axiom implies but no triple names.
        """
        excluded = None if step.excluded is None else set(map(self._name, step.excluded))
        for name, arity in self._flow.relations:
            verb = TYPE if arity == 1 else name
            is_wanted = verb == TYPE if excluded is None else verb not in excluded
            if is_wanted and is_rdf((name, arity)) and (name, arity) not in _NO_EDGES:
                yield Atom(name, (FROM, TO)[:arity]), (FROM, TO if arity == 2 else name)

    def _may_end_there(self, path: PropertyPath) -> bool:
        """Return whether the last step may reach a node that an axiom implies but does not name."""
        return any(map(self._arrives, last_steps(path)))

    def _arrives(self, step: Step) -> bool:
        """Return whether the step may end at a node that an axiom implies but no triple names."""
        end = 0 if step.backward else 1
        return any(self._flow.reaches(ends[end], [atom]) for atom, ends in self._edges(step))

    def _leaves(self, step: Step) -> bool:
        """Return whether the path step may lead from an unnamed element to a named term.

        An unnamed element is a node that an axiom implies but no triple names.
        """
        if not self._arrives(Step(step.predicate, not step.backward, step.excluded)):
            return False
        is_merging = not {LINK, ANY_TRIPLE}.isdisjoint(self._flow.relations)
        return is_merging or any(
            len(atom.args) == 1 or Step(atom.predicate, step.backward) in self._leaving
            for atom, _ in self._edges(step)
        )

    @cached_property
    def _flow(self) -> Flow:
        return unnamed_elements(self._rules)

    @cached_property
    def _leaving(self) -> dict[Step, None]:
        """Return the path steps that may lead from an unnamed element to a named term.

        A step is `p` or `^p`. An unnamed element is a node that an axiom implies but no triple
        names. The dict serves as an ordered set.
        """
        first, above = list[Step](), dict[Step, list[Step]]()
        for rule in self._rules:
            new = rule.existentials if rule.implies_unnamed else []
            for atom in (atom for atom in rule.head if len(atom.args) == 2):
                for backward, (start, end) in enumerate((atom.args, atom.args[::-1])):
                    step = Step(atom.predicate, bool(backward))
                    if end in new or not (start in new or self._flow.reaches(start, rule.body)):
                        continue
                    if word := chain(rule.atoms, start, end):
                        for part in word:
                            above.setdefault(part, []).append(step)
                    else:
                        first.append(step)
        return dict.fromkeys(reachable(first, above))

    def _edges(self, step: Step) -> list[tuple[Atom, tuple[Term, Term]]]:
        """Return the atoms that match the edges of one path step, each with its (subject, object).

        The step `:p` gives just `p(?from, ?to)`. `rdf:type` and a negated set like `!:p` may give
        several atoms.
        """
        if step.excluded is not None or self._name(step.predicate) == TYPE:
            return list(self.typed_or_negated(step))
        return [(Atom(self._name(step.predicate), (FROM, TO)), (FROM, TO))]

    def _name(self, term: Term) -> Term:
        return self._aliases([term]).get(term, term)

    def _renamed(self, atoms: Iterable[Atom]) -> tuple[Atom, ...]:
        rule = Rule(tuple(atoms), ())
        return renamed(rule, self._aliases(vocabulary([rule]))).body


_NO_EDGES = (ANY_TRIPLE, LINK, (THING, 1))


def type_step(triple: Triple) -> Path | None:
    """Convert a triple pattern `?x a ?class` to a one-step path; return None for any other.

    As a path, it lets ?x also match an unnamed element: a node that an axiom implies but no triple
    names.
    """
    subject, verb, object = triple
    is_open = verb == TYPE and is_variable(subject) and is_variable(object) and subject != object
    return Path(subject, Symbol(Step(TYPE)), object) if is_open else None


def _ways(bgp: BGP) -> list[Path]:
    """Return each path of the pattern twice: as written, and reversed."""
    return [*bgp.paths, *(Path(o, inverse(path), s) for s, path, o in bgp.paths)]
