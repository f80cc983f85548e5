"""Builds the rules into a part of a query, so that a source can evaluate that part by itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from rps.base.log import Log
from rps.errors import NotRewritable
from rps.fetching.owner import Owner, owner_of
from rps.fetching.session import Session
from rps.integration.held_back import held_back_notes
from rps.integration.task import Task
from rps.logic.flow import Flow, literals
from rps.logic.goals import Goals
from rps.logic.guards import Sort, blocked_bodies, stopping
from rps.logic.places import Places
from rps.logic.relevance import relevant
from rps.logic.rules import Rule, blame
from rps.logic.views import carriers, views_in
from rps.pipeline.needs import needs_of_part
from rps.sources.source import Contents
from sparql.algebra import BGP, Pattern, Query
from sparql.errors import Inexpressible
from sparql.passes.exists_as_joins import exists_as_joins
from sparql.passes.split_paths import split_paths
from sparql.scope import Demand, patterns_of
from sparql.terms import Term
from sparql.trees import bottom_up

# Unfolding can grow exponentially. Past these limits, the rules are left to the chase.
_MOST_ATOMS, _MOST_SECONDS = 5_000, 2.0


@dataclass(frozen=True)
class Unfolded:
    """A part of a query, rewritten so that one source alone gives all its solutions."""

    pattern: Pattern
    session: Session  # of that source
    log: Log  # the notes and steps to report if the pattern is used


def unfold(
    task: Task, part: Pattern, demand: Demand, needs: Goals, only_willing: bool = False
) -> Unfolded | None:
    """Build the rules into `part` of a query, so that one endpoint or database can answer it alone.

    If every Actor is a Person, `?x a :Person` becomes a UNION of the two classes. The UNION is made
    DISTINCT, so the operators around it see the same solutions as with reasoning. Return None if no
    single source has all the data, or if no exact rewriting is found.

    `needs` has the patterns of `part`, written as rules. `demand` says what the rest of the query
    reads from `part`. With `only_willing`, use only a source whose `prefers_pushdown` is true, such
    as a database.
    """
    log = Log()
    if not (owner := owner_of(task.rules_for(needs), needs, task.fetcher())):
        return None
    if only_willing and not owner.session.connection.prefers_pushdown:
        return None
    if not (owner.rules or owner.facts):
        return Unfolded(part, owner.session, log)
    places, unread = Places(owner.rules), set(part.variables) - demand.variables
    if any(unread & places.open_variables(bgp) for bgp, _ in patterns_of(part, demand)):
        return None  # the source's rows would bind each variable, and so lack unnamed elements
    session = owner.session
    found = task.fetcher().each([(session, lambda: session.connection.contents(owner.reads))])
    if not found:
        return None
    held = _held_back(owner.rules, contents := found[0][1])
    if any(rule.atoms[1:] or views_in([rule]) for rule in held):
        return None  # only the triples can tell whether a note is due
    if not (pattern := _rewritten(task, part, owner, contents)):
        return None
    log.note(*held_back_notes(held))
    log.step(f"unfolded {len(owner.rules):,} rules:{blame(owner.rules)}")
    return Unfolded(pattern, session, log)


def _rewritten(task: Task, part: Pattern, owner: Owner, contents: Contents) -> Pattern | None:
    """Rewrite `part` for the source `owner`, in operators that sources are likely to accept.

    `contents` has the source's classes and properties. Return None if no simple, exact rewriting is
    found.
    """
    from rps.pipeline.patterns import Setting, rewrite_patterns
    from rps.rewriting.profile import Profile

    options = replace(task.options, max_size=_MOST_ATOMS, max_time=_MOST_SECONDS)
    declared = replace(task.declared, options=options)
    profile = Profile({None: contents}, with_literals=_with_literals(task, part, owner))
    setting = Setting(declared, profile, owner.facts)
    demand = Demand(frozenset(part.variables), duplicates=True)
    try:
        rewritten = rewrite_patterns(setting, Query("SELECT", part), demand, shows_made=True)
    except (NotRewritable, Inexpressible, RecursionError):
        return None
    if rewritten.comments or rewritten.warnings or rewritten.follows_links:
        return None
    plain = bottom_up(rewritten.pattern, lambda p: split_paths(p) if type(p) is BGP else p)
    return exists_as_joins(plain)


def _with_literals(task: Task, part: Pattern, owner: Owner) -> set[Term] | None:
    """Return the properties that may have literal objects in the source `owner`.

    A rule such as owl:inverseOf can turn a literal into a subject, and a property path must stop at
    that literal. If no path in `part` can meet such a subject, skip the check and return None.
    """
    steps, session = needs_of_part(part).steps, owner.session
    anywhere = literals(owner.rules, lambda position: position[1] == position[0][1] - 1 > 0)
    if not any(anywhere.at((step, 0)) for step in steps):
        return None
    names = {name for name, arity in owner.reads if arity == 2}
    read = {a.predicate for rule in relevant(owner.rules, steps) for a in rule.atoms} & names
    asked = [(session, partial(session.connection.literal_forms, [name])) for name in sorted(read)]
    found = zip(sorted(read), task.fetcher().each(asked), strict=False)
    return names - {name for name, (_, forms) in found if not forms}


def _held_back(rules: Sequence[Rule], contents: Contents) -> list[Rule]:
    """Return the mappings that may skip a match because it has one of the source's blank nodes.

    Mappings copy IRIs and literals from the data, but not blank nodes. `contents` says at which
    arguments of which predicates the source has blank nodes.
    """
    through_views = [rule for view in views_in(rules) for rule in carriers(view)]
    blanks = Flow(
        [*rules, *through_views],
        (),
        stopping(Sort.BLANK),
        lambda position: position[1] in contents.get(position[0], ()),
    )
    return [
        rule
        for rule in rules
        if any(blanks.reaches(name, body) for name, body in blocked_bodies(rule))
    ]
