"""Rewrites a query's patterns so that a triple store with no reasoner gives the same answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from automata.regex import Seq, Symbol, is_nothing, nonempty, nullable, substitute, symbols
from rps.errors import NotRewritable
from rps.evaluation.aggregates import ALIASES_NOTE
from rps.evaluation.aliases import alias_use_of, read_in
from rps.integration.declared import Declared
from rps.logic import flow
from rps.logic.budget import Budget
from rps.logic.goals import Goal, Goals, goals_of, needs_of
from rps.logic.guards import binds_names_only
from rps.logic.minting import needs_base
from rps.logic.places import Places
from rps.logic.relaxing import passes_made_nodes
from rps.logic.relevance import relevant
from rps.logic.rules import LINK, Atom, Rule, blame, renamed, triple_atom, variables
from rps.logic.unique_names import linking
from rps.logic.unnamed import with_unnamed
from rps.logic.unnamed_joins import join_on_unnamed
from rps.logic.views import View, views_in
from rps.pipeline.made_nodes import LosesSolutions, check_made_nodes
from rps.pipeline.views import subquery
from rps.rewriting.profile import Profile
from rps.rewriting.rewriter import Rewriter
from sparql import c2rpq
from sparql.algebra import (
    BGP,
    UNIT,
    Call,
    Distinct,
    Exists,
    Extend,
    Filter,
    Path,
    Pattern,
    Project,
    Query,
    filtered,
    modifiers,
    union,
)
from sparql.formulas import to_algebra
from sparql.passes.shorten_paths import shorten_paths
from sparql.passes.split_paths import split_paths
from sparql.paths import inverse, last_steps
from sparql.scope import Demand, patterns_of, replace_patterns
from sparql.service import holders, place
from sparql.terms import SAME_AS, Term, hidden, is_variable
from sparql.trees import bottom_up, map_own_terms, walk


@dataclass(frozen=True)
class Rewritten:
    """A rewritten pattern over stored triples, with its comments, notes and warnings."""

    pattern: Pattern
    comments: list[str]  # what the rewriting assumes
    notes: list[str]
    follows_links: bool
    in_place: bool = True  # the pattern needs no SERVICE clause
    bases: frozenset[str] = frozenset()  # the base IRIs that its views need
    warnings: tuple[str, ...] = ()


def with_pattern(query: Query, rewritten: Rewritten) -> Query:
    """Return `query` with the rewritten pattern, and the BASE that its IRI() calls need."""
    bases = rewritten.bases.union([query.base] if needs_base(query.pattern) else [])
    if len(bases) > 1:
        raise NotRewritable(
            "IRI() may meet relative IRIs under different bases, and a query has one; give the"
            " mapping files and the query the same BASE"
        )
    return replace(query, pattern=rewritten.pattern, base=min(bases, default=query.base))


def rewriter(declared: Declared, goals: Goals, profile: Profile, facts: Sequence[Rule]) -> Rewriter:
    budget = Budget(declared.options.max_size, declared.options.max_time)
    return Rewriter(
        goals, [*declared.theory.rules, *facts], profile, budget, declared.theory.has_top
    )


@dataclass(frozen=True)
class Setting:
    """The inputs for rewriting a query: the system's rules, and a summary of its data."""

    declared: Declared
    profile: Profile
    facts: Sequence[Rule] = ()
    in_place: bool | None = None  # whether no SERVICE is needed; None until that is decided
    in_view: bool = False  # inside a view, a pattern also matches facts with literal subjects


def rewrite_patterns(setting: Setting, query: Query, demand: Demand, shows_made: bool) -> Rewritten:
    """Rewrite each basic graph pattern of `query` so that answering it needs no reasoner.

    `demand` says which variables the caller reads, and whether duplicates matter. `shows_made` is
    true if the result should include rows with blank nodes that mappings create. Call `normalised`
    on the query first.
    """
    declared, profile, facts = setting.declared, setting.profile, setting.facts
    translation = Translation(declared, query, profile, facts)
    if translation.is_idle and not profile.federated:
        return Rewritten(query.pattern, [], [], False)
    notes = check_made_nodes(query, demand, translation.may_be_made, shows_made)
    places = Places([]) if setting.in_view else translation.places
    pattern, warnings = join_on_unnamed(query.pattern, demand, places)
    pattern = _replaced(pattern, demand, translation.goals_for)
    patterns = list(dict.fromkeys(node for node in walk(pattern) if isinstance(node, Goal)))
    if not setting.in_view:
        translation.refuse_steps_from_literals(patterns)
    goals = goals_of(patterns) if setting.in_view else translation.goals_of(patterns)
    own = rewriter(declared, goals, profile, facts)
    own.warnings += warnings
    if translation.follows_links and alias_use_of(query.pattern).counted:
        notes.append(ALIASES_NOTE.replace("--canonical", "`rps query --canonical`"))
    return replace(
        substituted(setting, query, pattern, patterns, own),
        notes=notes,
        follows_links=translation.follows_links,
    )


def substituted(
    setting: Setting, query: Query, pattern: Pattern, goals: Sequence[Goal], own: Rewriter
) -> Rewritten:
    """Replace the subqueries `goals` in `pattern` by patterns that need no reasoner.

    Each goal is a basic graph pattern with chosen output variables, and `own` rewrites it. If the
    data is spread over several sources, the triple patterns that read an endpoint are wrapped in
    SERVICE.
    """
    formulas, profile, comments = own.formulas(), own.profile, own.notes
    local = profile.federated and _reads_files(formulas, own)
    in_place = not profile.federated or (len(setting.declared.sources) == 1 and not local)
    in_place = in_place if setting.in_place is None else setting.in_place
    if not in_place:
        formulas = place(
            [(f, goal.answers) for f, goal in zip(formulas, goals, strict=True)],
            profile,
            own.budget.check,
        )
        comments += [
            "Patterns outside SERVICE read the files and ontologies of the system."
        ] * local
    written = partial(_view_pattern, replace(setting, in_place=in_place, in_view=True), own)
    top = modifiers(pattern)
    is_set = top.unique or query.form == "ASK"
    alone = top.rest if is_set and not (top.slice and top.slice.start) else None
    patterns = {}
    for goal, formula in zip(goals, formulas, strict=True):
        found = to_algebra(formula, set(goal.answers), written)
        patterns[goal] = found if goal == alone else _as_set(found, goal.answers)
    pattern = bottom_up(pattern, lambda node: patterns[node] if isinstance(node, Goal) else node)
    comments, warnings = list(dict.fromkeys(comments)), tuple(dict.fromkeys(own.warnings))
    return Rewritten(pattern, comments, [], False, in_place, frozenset(own.bases), warnings)


def _reads_files(formulas: Sequence[c2rpq.Formula], own: Rewriter) -> bool:
    nodes = [node for formula in formulas for node in c2rpq.walk(formula)]
    if any(isinstance(n, c2rpq.Edge) and None in holders(n, own.profile) for n in nodes):
        return True
    leaves = [leaf.relation for view in views_in(own.rules) for leaf in view.leaves]
    read = (atom for rule in relevant(own.rules, leaves) for atom in rule.atoms)
    return any(atom.relation in own.profile.sites[None] for atom in read)


def _view_pattern(setting: Setting, own: Rewriter, call: c2rpq.Subquery) -> Pattern:
    view = call.name
    assert isinstance(view, View)
    readers = [rule for rule in own.rules if view in views_in([rule])]
    is_open = not all(binds_names_only(r, name) for r in readers for name in _read(r, view))
    has_blanks = any(any(held.values()) for site, held in own.profile.sites.items() if site)
    if is_open and has_blanks and not setting.in_place:
        raise NotRewritable(
            "an endpoint's blank nodes may pass from one SERVICE call to another, which cannot"
            f" match their labels; use `rps query` for:{blame(readers)}"
        )

    def rewrite(query: Query) -> Pattern:
        demand = Demand(frozenset(query.pattern.variables))
        inner = rewrite_patterns(setting, query, demand, any(map(passes_made_nodes, readers)))
        own.notes += inner.comments
        own.warnings += inner.warnings
        own.bases.update(inner.bases, [query.base] if needs_base(query.pattern) else [])
        return inner.pattern

    return subquery(view, call.terms, own.profile, own.rules, rewrite)


def _read(rule: Rule, view: View) -> list[Term]:
    return variables(atom for atom in rule.body if atom.predicate == view)


def _replaced(
    pattern: Pattern, demand: Demand, replacement: Callable[[BGP, Demand], Pattern]
) -> Pattern:
    """Replace each basic graph pattern in `pattern` by the result of calling `replacement` on it.

    `replacement` also gets a `Demand`, which says what the query needs from that part: which
    variables, and whether duplicates matter. `demand` says the same for all of `pattern`. An
    outermost LIMIT makes duplicates matter only if it comes with ORDER BY or OFFSET.
    """
    top = modifiers(pattern)
    if top.slice and not top.slice.start and not top.order:
        return replace(top.slice, pattern=replace_patterns(top.slice.pattern, demand, replacement))
    return replace_patterns(pattern, demand, replacement)


def _as_set(pattern: Pattern, answers: tuple[Term, ...]) -> Pattern:
    if isinstance(pattern, BGP) and not pattern.paths and set(pattern.variables) == set(answers):
        return pattern
    return Distinct(Project(pattern, answers)) if answers else Filter(UNIT, Exists(pattern))


class Translation:
    """A translator that turns a query's basic graph patterns into subqueries, ready for rewriting.

    Each subquery is a `Goal`, which acts like a SELECT DISTINCT. The translator adds operators
    around it to keep duplicates where the query needs them, and to count the owl:sameAs aliases of
    an entity as one.
    """

    def __init__(
        self, declared: Declared, query: Query, profile: Profile, facts: Sequence[Rule] = ()
    ) -> None:
        needs = needs_of([bgp for bgp, _ in patterns_of(query.pattern, Demand())])
        selected = rewriter(declared, needs, profile, facts).rules
        asking = {rule.head[0].relation for rule in needs.rules}
        self._rules = rules = [rule for rule in selected if rule.head[0].relation not in asking]
        self._profile = profile
        self.places, self._made = Places(rules, lambda _: profile.aliases), flow.made_nodes(rules)
        self._literals = flow.literals(rules, profile.literal_at)
        self._each = alias_use_of(query.pattern).each
        self.follows_links = profile.follows_links(rules)
        self.is_idle = not rules and not self.follows_links

    def goals_of(self, patterns: Sequence[Goal]) -> Goals:
        return goals_of(
            patterns,
            self.places,
            literal=lambda name, atoms: self._literals.reaches(name, self._renamed(atoms)),
        )

    def refuse_steps_from_literals(self, patterns: Sequence[Goal]) -> None:
        """Raise LosesSolutions if a property path could follow a fact with a literal subject.

        A rule may derive a fact such as `"abc" :p ?o`. It is not valid RDF, but the rewritten path
        would follow it anyway. The check is skipped if it is unknown which properties have literal
        values.
        """
        paths = (path for goal in patterns for _, path, _ in goal.paths)
        steps = {step for path in paths for step in symbols(path)}
        for step in steps if self._profile.with_literals is not None else ():
            atoms = self._renamed([triple_atom("?from", step.predicate or "?any", "?to")])
            if self._literals.reaches("?from", atoms):
                raise LosesSolutions(
                    f"a rule gives {step.predicate or 'a property'} a literal as its subject, and a"
                    " path cannot leave those steps out; use `rps query`"
                )

    def may_be_made(self, bgp: BGP, variable: Term) -> bool:
        """Return whether `variable` may match, in `bgp`, a blank node that a mapping creates."""
        atoms = self._atoms(bgp)
        if any(variable in atom.args for atom in atoms):
            return self._made.reaches(variable, atoms)
        paths = [path for path in bgp.paths if variable in (path.subject, path.object)]
        return all(self._ends_in_made(path, variable) for path in paths)

    def goals_for(self, bgp: BGP, demand: Demand) -> Pattern:
        if isinstance(bgp, Goal):
            return self._once_an_entity(bgp) if demand.duplicates else bgp
        if not demand.duplicates:
            answers = [name for name in bgp.variables if name in demand.variables]
            return self._goal(shorten_paths(bgp, demand), answers)
        return self._once_an_entity(with_unnamed(bgp, demand, self.places, self._with_duplicates))

    def _atoms(self, bgp: BGP) -> list[Atom]:
        return self._renamed([triple_atom(*triple) for triple in bgp.triples])

    def _renamed(self, atoms: list[Atom]) -> list[Atom]:
        return list(renamed(Rule(tuple(atoms), ()), self._profile.aliases).body)

    def _ends_in_made(self, path: Path, variable: Term) -> bool:
        if nullable(path.path) and all(map(is_variable, (path.subject, path.object))):
            return bool(self._made)
        toward = path.path if variable == path.object else inverse(path.path)
        for step in last_steps(toward):
            ends = ("?to", "?from") if step.backward else ("?from", "?to")
            atoms = self._renamed([triple_atom(ends[0], step.predicate or "?any", ends[1])])
            if self._made.reaches("?to", atoms):
                return True
        return False

    def _with_duplicates(self, bgp: BGP) -> Pattern:
        """Translate `bgp` into SELECT DISTINCT subqueries (`Goal`s) without losing duplicates.

        Paths such as `p|q` can match twice, so they are first split into unions and joins. Each
        subquery then selects all its variables.
        """
        return bottom_up(
            split_paths(bgp), lambda p: self._goal(p, p.variables) if isinstance(p, BGP) else p
        )

    def _goal(self, bgp: BGP, answers: Sequence[Term]) -> Pattern:
        """Return a pattern that acts as `SELECT DISTINCT answers WHERE { bgp }`.

        The result is usually one `Goal`, a subquery that will be rewritten using the rules. But `:a
        :p* ?x` with zero steps must give only `:a`, and a `Goal` would add its owl:sameAs aliases.
        Where that matters, the zero-step case gets its own branch of a UNION.
        """

        def is_spelt(end: Term) -> bool:
            return not is_variable(end) or (end in answers and end in self._each)

        empty = (path for path in bgp.paths if nullable(path.path) and path.subject != path.object)
        doubtful = (path for path in empty if is_spelt(path.subject) and is_spelt(path.object))
        path = next(doubtful, None) if self.follows_links else None
        if path is None:
            return Goal(bgp.triples, bgp.paths, answers=tuple(answers))
        others = tuple(other for other in bgp.paths if other is not path)
        step = path._replace(path=nonempty(substitute(path.path, Symbol)))
        stepping = BGP(bgp.triples, (*others, step))
        cases = [] if is_nothing(step.path) else [self._goal(stepping, answers)]
        kept, gone = sorted((path.subject, path.object), key=is_variable)
        if is_variable(gone):
            stay = (Path(kept, Seq(()), kept),) if is_variable(kept) else ()
            merged = map_own_terms(
                BGP(bgp.triples, others + stay), lambda term: kept if term == gone else term
            )
            assert isinstance(merged, BGP)
            cases.append(
                Extend(self._goal(merged, [name for name in answers if name != gone]), gone, kept)
            )
        if answers:
            return Distinct(Project(union(cases), tuple(answers)))
        return _as_set(union(cases), ())

    def _once_an_entity(self, pattern: Pattern) -> Pattern:
        """Add FILTERs so that an entity with several owl:sameAs aliases gives only one row.

        The row that is kept has the canonical IRI: the alias that sorts first. Variables for which
        the query needs every alias are not filtered. Raise LosesSolutions if owl:sameAs may link
        blank nodes, which cannot be sorted.
        """
        each = self._each | read_in(pattern)
        names = [name for name in pattern.variables if self.follows_links and name not in each]
        read = {atom.relation for rule in linking(self._rules) for atom in rule.atoms} | {LINK}
        places = ((relation, i) for relation in read for i in range(relation[1]))
        if names and any(self._profile.blank_at(*place) for place in places):
            raise LosesSolutions(
                "sameAs links blank nodes, which a query cannot put in order to count them once"
            )
        conditions = []
        for name in names:
            other = hidden(f"lesser{name}")
            lesser = Call("<", (Call("STR", (other,)), Call("STR", (name,))))
            found = Filter(Goal(((name, SAME_AS, other),), answers=(name, other)), lesser)
            unbound = [] if name in pattern.certain else [Call("!", (Call("BOUND", (name,)),))]
            least = Exists(found, negated=True)
            conditions.append(Call("||", (*unbound, least)) if unbound else least)
        return filtered(pattern, conditions)
