"""Summarises the peers' data in a `Profile`, so that a rewriting can omit what cannot match."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

from rps.chase import decoding, lookup
from rps.chase.fixpoint import chase
from rps.chase.model import Model
from rps.engine import inventory
from rps.integration.declared import Declared
from rps.integration.reasoning import reason, stored_model
from rps.integration.task import Task
from rps.logic.goals import Goals
from rps.logic.predicates import Helper, answer, is_helper
from rps.logic.relevance import applicable, relevant
from rps.logic.rules import LINK, Atom, Relation, Rule, generic, is_rdf, renamed, vocabulary
from rps.logic.unique_names import linking
from rps.rewriting.derived_links import Links, Pair, joining, links_for, without_joins
from rps.rewriting.profile import Profile
from rps.sources.source import with_match
from sparql.algebra import BGP, Call, Filter
from sparql.terms import SAME_AS, TYPE, Row, Term, is_iri


def survey(task: Task, goals: Goals, *, prune: bool) -> Profile:
    """Summarise each source for the query rewriter: its predicates, blank nodes and sameAs links.

    `goals` is the query to rewrite, in the form of rules. With `prune`, the summary lets the
    rewriter drop patterns that no source can match (Dimartino, section 3.5.3).
    """
    rules, stored, live = task.rules_for(goals), task.stored, task.connections
    local = {relation: blanks for relation, (_, blanks) in inventory.relations(stored).items()}
    profile = Profile({None: local}, prune, has_links=LINK in local)
    profile.has_links |= any(connection.estimate([LINK])[LINK] for connection in live)
    profile.with_literals = inventory.with_literals(stored) if prune and not live else None
    profile.literal_forms = lambda verbs: inventory.literal_forms(stored, verbs).union(
        *(connection.literal_forms(verbs) for connection in live)
    )
    if profile.has_links or linking(rules):
        _survey_links(task, profile, vocabulary(rules) | {TYPE, SAME_AS})
    named = [renamed(rule, profile.aliases) for rule in rules] if profile.aliases else rules
    read = {a.relation for rule in relevant(named, [*goals.relations, LINK]) for a in rule.atoms}
    under_aliases = {
        (alias, arity)
        for name, arity in (*read, LINK, (TYPE, 2))
        for alias in profile.alias_groups.get(name, [name])
    }
    for connection in live:
        profile.sites[connection.service] = connection.contents(
            sorted(filter(is_rdf, under_aliases))
        )
    if not prune:
        return for_any_data(task.declared, profile)
    profile.partial, profile.suffices = task.options.allow_partial, partial(_suffices, task)
    profile.links = _derived_links(task, named, profile)
    return profile


def survey_all(task: Task, goals: Goals) -> Profile:
    """Summarise the local data for the query rewriter, without contacting any remote source.

    The summary says which predicates, blank nodes and owl:sameAs links occur. Unlike `survey`, this
    treats the loaded triples and the triples fetched so far as one dataset.
    """
    offline = replace(task, stored=task.with_fetched()).asking([], None)
    return survey(offline, goals, prune=True)


def for_any_data(declared: Declared, profile: Profile) -> Profile:
    """Update `profile` for a query rewriting that must work on any data, and return it.

    `profile` tells the rewriter how to follow owl:sameAs links. With `--allow-partial`, it is set
    to ignore links that rules derive by a join, such as "same email, so same person". Stored links,
    and properties that rules copy to sameAs, are still followed.
    """
    rules = [renamed(rule, profile.aliases) for rule in linking(declared.theory.rules)]
    profile.partial = declared.options.allow_partial
    if profile.partial and joining(rules):
        profile.links = without_joins(rules, stored=profile.has_links)
    return profile


def _derived_links(task: Task, rules: list[Rule], profile: Profile) -> Links | None:
    """Return a property path that approximates the owl:sameAs links that `rules` derive.

    The path is chosen to fit the present data. It is needed only if a rule derives links by a join,
    such as "same email, so same person". Otherwise return None.
    """
    rules = applicable(linking(rules), _given(profile))
    if not joining(rules):
        return None
    link = generic(LINK)
    head = Atom(answer(), link.args)
    model = reason(task.apart(), Goals([head], [Rule((link,), (head,))])).model

    @cache
    def edges(predicate: Term) -> list[Pair]:
        names = profile.alias_groups.get(predicate, [predicate])
        return inventory.stored_edges(model.stored, names, task.default_graphs)

    return links_for(rules, lookup.groups(model), edges)


def _given(profile: Profile) -> Callable[[Relation], bool]:
    return lambda relation: not is_helper(relation[0]) and profile.has(relation)


def _suffices(task: Task, goals: Goals, program: list[Rule]) -> bool:
    """Return whether the rules `program` give `goals` the same answers as full reasoning does.

    The test runs both on the present data, so it says nothing about other data.
    """

    def answers(model: Model) -> list[set[Row]]:
        return [set(decoding.answers(model, head, canonical=False).rows) for head in goals.heads]

    certain = answers(reason(apart := task.apart(), goals).model)
    chase(model := stored_model(task, task.with_fetched()), program, None, task.log.progress)
    return not apart.log.warnings and answers(model) == certain


def _survey_links(task: Task, profile: Profile, terms: set[Term]) -> None:
    """Record in `profile` how the data uses owl:sameAs, for the query rewriter.

    - The aliases (other IRIs) of each of the `terms`.
    - Whether any sameAs triple has a literal as its object.
    - Which predicates have subjects or objects with aliases, but only if all sources are loaded.
    """
    head = Atom(Helper("aliases"), ("?x", "?y"))
    asked = sorted(term for term in terms if is_iri(term)) if task.connections else []
    seeds = [Rule((), (Atom(Helper("values"), (term,)),)) for term in asked]
    linked = Goals(
        [head], [*seeds, Rule((Atom(Helper("values"), ("?x",)), Atom(SAME_AS, head.args)), (head,))]
    )
    model = reason(task, linked).model
    for group in lookup.groups(model, terms):
        ordered = sorted(
            group, key=lambda term: (term != TYPE, term != SAME_AS, term not in terms, term)
        )
        iris = [term for term in ordered if is_iri(term)]
        profile.alias_groups.update(dict.fromkeys(group, iris))
    profile.links_to_literals = lookup.links_to_literals(model)
    to_literal = Filter(BGP((("?s", "?t", "?o"),)), Call("ISLITERAL", ("?o",)))
    for connection in task.connections:
        profile.links_to_literals |= bool(with_match(connection, [SAME_AS], to_literal))
    if not task.connections:
        profile.linked = lookup.linked_ends(model)
