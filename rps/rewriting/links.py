"""Rewrites a query so that it also matches across the sameAs links in the data."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import count, product

from automata.regex import Alt, Symbol, alt, factors, nullable, plus, seq, star, substitute, symbols
from rps.errors import NotRewritable
from rps.logic.relevance import relevant
from rps.logic.rules import Rule, blame
from rps.logic.views import View, is_passed_on, may_be_node
from rps.rewriting.profile import Profile
from rps.rewriting.recursion import Solver
from sparql.c2rpq import (
    Edge,
    Formula,
    Join,
    Service,
    Subquery,
    Test,
    Union,
    join,
    needed_by,
    union,
    variables,
    walk,
)
from sparql.paths import PropertyPath, Step, inverse, last_steps, step
from sparql.terms import TYPE, Term, is_iri, is_literal, is_variable


def link_path(solver: Solver, profile: Profile) -> PropertyPath:
    """Return a property path that follows one owl:sameAs link, in either direction.

    A link is a stored sameAs triple, or a triple of a property that rules copy to sameAs.
    """
    if profile.links_to_literals:
        raise NotRewritable(
            "a peer has owl:sameAs to a literal, which a path cannot tell from a link; use `rps"
            " query`"
        )
    if profile.links:
        return substitute(profile.links.path, lambda edge: _with_aliases(edge, profile))
    relation = solver.program.roots[-1]
    try:
        one_way = solver.over_stored(step(relation[0]))
    except NotRewritable:
        one_way = seq()
    choices = one_way.parts if isinstance(one_way, Alt) else [one_way]
    if not all(isinstance(choice, Symbol) for choice in choices):
        rules = sorted(
            relevant(solver.program.rules, [relation]),
            key=lambda rule: rule.head[0].relation != relation,
        )
        raise NotRewritable(unfollowed(rules))
    one_way = substitute(one_way, lambda edge: _with_aliases(edge, profile))
    return alt(one_way, inverse(one_way))


def unfollowed(rules: Iterable[Rule]) -> str:
    """Return a message that no property path can follow the sameAs links that `rules` derive."""
    return f"no path follows the sameAs links that are derived by:{blame(rules)}"


class Linker:
    """A rewriter that makes a query match across owl:sameAs links, by adding property paths.

    `link` is the path of one link, such as `owl:sameAs|^owl:sameAs`. The rewriter inserts `link*`
    where patterns join.

    Pass `on_graph` if the query goes to a single triple store whose data has every term of an
    answer. That allows a shorter query, since `link*` matches each term of the data with itself.
    """

    def __init__(self, link: PropertyPath, profile: Profile, *, on_graph: bool) -> None:
        self._link, self._closure = link, star(link)
        self._on_graph = on_graph
        self._profile = profile
        self._numbers = count()
        predicates = {edge.predicate for edge in symbols(link)}
        places = product(profile.sites, predicates, (False, True))
        blank = [site for site, predicate, end in places if profile.has_blank(site, predicate, end)]
        if profile.federated and any(blank):
            raise NotRewritable(
                f"sameAs links the blank nodes of <{max(filter(None, blank))}>, which SERVICE"
                " cannot pass on"
            )
        self._via = plus(link) if blank or not profile.sites else None

    def follow(self, formula: Formula, needed: set[Term]) -> Formula:
        """Rewrite a pattern so that it matches across owl:sameAs links.

        Each variable in `needed` gets every IRI that is the same as its value. Other variables only
        have to join, which takes fewer paths. If ?y is not needed, `?x :p ?y . ?y :q ?z` follows
        the links from ?y in one of the two triple patterns, instead of both.
        """
        if isinstance(formula, Edge):
            follow = self._any_edge if isinstance(formula.verb, str) else self._edge
            return follow(formula, needed)
        if isinstance(formula, Subquery):
            return self._subquery(formula, needed)
        assert not isinstance(formula, Service)
        if isinstance(formula, Union):
            return union(self.follow(part, needed) for part in formula.parts)
        pairs = zip(formula.parts, _ranging(formula, needed), strict=True)
        parts = [self.follow(*pair) for pair in pairs]
        tests = [self._test(test) for test in formula.tests]
        if self._on_graph and all(is_variable(value) for _, value in formula.binds):
            hops = [Edge(value, self._closure, name) for name, value in formula.binds]
            return join([*parts, *hops], (), tests)
        cases = []
        for direct in product((True, False), repeat=len(formula.binds)):
            chosen = list(zip(formula.binds, direct, strict=True))
            if not any(is_literal(value) for (_, value), same in chosen if not same):
                hops = [
                    Edge(value, plus(self._link), name)
                    for (name, value), same in chosen
                    if not same
                ]
                cases.append(join([*parts, *hops], [bind for bind, same in chosen if same], tests))
        return union(cases)

    def _subquery(self, call: Subquery, needed: set[Term]) -> Formula:
        """Rewrite the subquery `call` so that its columns also match across owl:sameAs links.

        The result is a union of copies of the subquery. In each copy, a column matches either
        directly or through links. A constant may instead be replaced by each IRI known to be the
        same.

        These columns stay as they are:

        - a column of literals;
        - a variable that occurs once and is not in `needed`;
        - a column that the subquery passes on unused, if it has no LIMIT or OFFSET.
        """
        view, profile, choices = call.name, self._profile, []
        assert isinstance(view, View)
        for name, term in zip(view.definition.header, call.terms, strict=True):
            is_idle = _is_idle(term, needed) and call.terms.count(term) == 1
            if (
                is_idle
                or is_literal(term)
                or is_passed_on(view, name)
                or not may_be_node(view, name)
            ):
                choices.append([term])
            elif not is_variable(term) and profile.sites and profile.prune:
                choices.append(profile.alias_groups.get(term, [term]))
            else:
                choices.append([term, f"?.stored{next(self._numbers)}"])
        cases = []
        for own in product(*choices):
            moved = [pair for pair in zip(own, call.terms, strict=True) if pair[0] != pair[1]]
            hops = [Edge(one, plus(self._link), other) for one, other in moved if is_variable(one)]
            cases.append(join([Subquery(view, own), *hops]))
        return union(cases)

    def _test(self, test: Test) -> Test:
        return replace(test, via=self._via) if test.kind == "named" else test

    def _edge(self, edge: Edge, needed: set[Term]) -> Formula:
        assert not isinstance(edge.verb, str)
        target, at_start = edge.object, not _is_idle(edge.subject, needed)
        if edge.verb == step(TYPE) and not (isinstance(target, str) and is_variable(target)):
            classes = [target] if isinstance(target, str) else target
            names = [name for one in classes for name in self._profile.alias_groups.get(one, [one])]
            target, at_end = tuple(names) if len(names) > 1 else names[0], False
        else:
            at_end = edge.subject == target or not _is_idle(target, needed)
        return Edge(edge.subject, self._path(edge.verb, at_start, at_end), target)

    def _path(self, path: PropertyPath, at_start: bool, at_end: bool) -> PropertyPath:
        """Rewrite `path` so that it can cross any number of owl:sameAs links between its steps.

        With `at_start`, it can also cross links before the first step, and with `at_end` after the
        last. For example, `:p/:q` with `at_end` becomes `:p/link*/:q/link*`.
        """
        if at_end:
            steps = substitute(path, lambda e: seq(self._with_aliases(e), self._after(e)))
            first = last_steps(inverse(path)) if at_start else ()
            is_linked = nullable(path) or self._closure in map(self._after, first)
            return seq(self._closure, steps) if is_linked else steps
        steps = substitute(path, lambda e: seq(self._before(e), self._with_aliases(e)))
        if at_start:
            return seq(steps, self._closure) if nullable(path) else steps
        first_part, *rest = factors(steps) or [steps]
        return seq(*rest) if first_part == self._closure else steps

    def _with_aliases(self, edge: Step) -> PropertyPath:
        return _with_aliases(edge, self._profile)

    def _before(self, edge: Step) -> PropertyPath:
        return self._after(replace(edge, backward=not edge.backward))

    def _after(self, edge: Step) -> PropertyPath:
        """Return the path to append to the step `edge`, to follow owl:sameAs links from its end.

        That is `link*`, or the empty path if the terms that the step reaches are known to have no
        links.
        """
        linked = self._profile.linked
        aliases = self._profile.alias_groups.get(edge.predicate, [edge.predicate])
        if linked is None or any((name, not edge.backward) in linked for name in aliases):
            return self._closure
        return seq()

    def _any_edge(self, edge: Edge, needed: set[Term]) -> Formula:
        """Rewrite a triple pattern with a variable predicate to match across owl:sameAs links.

        The result is a union of all combinations in which subject, predicate and object each match
        either directly or through links. One of them for `?s ?p ?o` is `?t ?p ?o . ?t link+ ?s`. A
        literal always matches directly, and so does a variable that occurs once and is not in
        `needed`.
        """
        terms = [str(term) for term in (edge.subject, edge.verb, edge.object)]
        choices = []
        for term in terms:
            idle = is_literal(term) or (
                is_variable(term) and term not in needed and terms.count(term) == 1
            )
            choices.append([term] if idle else [term, f"?.stored{next(self._numbers)}"])
        cases = []
        for stored in product(*choices):
            pairs = zip(stored, terms, strict=True)
            hops = [Edge(one, plus(self._link), other) for one, other in pairs if one != other]
            cases.append(join([Edge(*stored), *hops]))
        return union(cases)


def _ranging(formula: Join, needed: set[Term]) -> list[set[Term]]:
    """Return, for each part of a join, the variables from which to follow owl:sameAs links.

    `needed` has the variables that are used outside the join. Any other variable only has to join,
    so one of the parts can skip the links for it. That is the part in which skipping saves the most
    paths.
    """
    ranging = needed_by(formula, needed)
    exact = tuple(test for test in formula.tests if test.kind not in ("named", "node"))
    free = variables(formula) - needed - variables(Join((), formula.binds, exact))
    for name in free:
        savings = [_closures_at(name, part) for part in formula.parts]
        ranging[savings.index(max(savings))].discard(name)
    return ranging


def _closures_at(name: Term, formula: Formula) -> int:
    """Count the triple patterns that need an extra path to follow sameAs links from `name`."""
    edges = (node for node in walk(formula) if isinstance(node, Edge))
    return sum(
        name in (edge.subject, edge.object)
        and (isinstance(edge.verb, str) or not nullable(edge.verb))
        for edge in edges
    )


def _is_idle(end: Term | tuple[Term, ...], needed: set[Term]) -> bool:
    """Return whether the aliases of `end`, a pattern's subject or object, can be ignored.

    They can if it is a literal, or a variable that is not in `needed`.
    """
    return isinstance(end, str) and (is_literal(end) or (is_variable(end) and end not in needed))


def _with_aliases(edge: Step, profile: Profile) -> PropertyPath:
    names = [
        name for name in profile.alias_groups.get(edge.predicate, [edge.predicate]) if is_iri(name)
    ]
    held = [
        name for name in names if not (profile.sites and profile.prune) or profile.holders(name)
    ]
    return alt(*(step(name, edge.backward) for name in held or names[:1]))
