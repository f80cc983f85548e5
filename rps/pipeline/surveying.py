"""Builds the profile of the peers that a rewriting is tailored to."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

from rps.chase import decoding, lookup
from rps.chase.fixpoint import chase
from rps.chase.model import Model
from rps.engine import inventory
from rps.integration.data import Data
from rps.integration.reasoning import Run, reason
from rps.logic.goals import Goals
from rps.logic.predicates import Helper, answer, is_helper
from rps.logic.relevance import applicable, relevant
from rps.logic.rules import LINK, Atom, Relation, Rule, generic, is_rdf, renamed, vocabulary
from rps.rewriting.derived_links import Links, Pair, joining, links_for, without_joins
from rps.rewriting.profile import Profile
from sparql.terms import SAME_AS, TYPE, Row, Term, is_iri


def survey(run: Run, goals: Goals, *, prune: bool, endpoints: bool) -> Profile:
    """With `endpoints`, they are probed; without, the store is taken to hold all the data.

    A rewriting then drops what no peer can match (Dimartino, section 3.5.3).
    """
    rules = run.rules_for(goals)
    local = {relation: blanks for relation, (_, blanks) in inventory.relations(run.store).items()}
    profile = Profile({None: local}, prune, has_links=LINK in local)
    remotes = run.remotes if endpoints else []
    profile.has_links |= any(remote.sizes([LINK])[LINK] for remote in remotes)
    profile.with_literals = inventory.with_literals(run.store) if prune and not remotes else None
    profile.literal_forms = lambda verbs: inventory.literal_forms(run.store, verbs).union(
        *(remote.forms(verbs) for remote in remotes)
    )
    terms = vocabulary(rules) | {TYPE, SAME_AS}
    if profile.has_links or relevant(rules, [LINK]):
        _survey_links(run, profile, terms, endpoints=bool(remotes))
    run.aliases = profile.aliases
    read = {
        atom.relation
        for rule in relevant(run.respelled(rules), [*goals.relations, LINK])
        for atom in rule.atoms
    }
    spelled = {
        (spelling, arity)
        for name, arity in (*read, LINK, (TYPE, 2))
        for spelling in profile.spellings.get(name, [name])
    }
    for remote in remotes:
        profile.sites[remote.endpoint.service_url] = remote.contents(
            sorted(filter(is_rdf, spelled))
        )
    if not prune:
        return for_any_data(run.data, profile)
    profile.partial, profile.suffices = run.data.options.allow_partial, partial(_suffices, run)
    profile.links = _derived_links(run, rules, profile)
    return profile


def for_any_data(data: Data, profile: Profile) -> Profile:
    rules = [renamed(rule, profile.aliases) for rule in relevant(data.theory.rules, [LINK])]
    profile.partial = data.options.allow_partial
    if profile.partial and joining(rules):
        profile.links = without_joins(rules, stored=profile.has_links)
    return profile


def _derived_links(run: Run, rules: list[Rule], profile: Profile) -> Links | None:
    rules = applicable(relevant(run.respelled(rules), [LINK]), _given(profile))
    if not joining(rules):
        return None
    link = generic(LINK)
    model = reason(
        _apart(run), Goals([head := Atom(answer(), link.args)], [Rule((link,), (head,))])
    )

    @cache
    def edges(predicate: Term) -> list[Pair]:
        names = profile.spellings.get(predicate, [predicate])
        return inventory.stored_edges(
            run.store, names, run.dataset.default if run.dataset else None
        )

    return links_for(rules, lookup.groups(model), edges)


def _given(profile: Profile) -> Callable[[Relation], bool]:
    return lambda relation: not is_helper(relation[0]) and profile.has(relation)


def _apart(run: Run) -> Run:
    if run.remotes:
        run.connect()
    return replace(run, warnings=[], notes=[], steps=[])


def _suffices(run: Run, goals: Goals, program: list[Rule]) -> bool:
    def answers(model: Model) -> list[set[Row]]:
        return [set(decoding.answers(model, head, canonical=False).rows) for head in goals.heads]

    certain = answers(reason(apart := _apart(run), goals))
    chase(model := run.model(), program, None, run.data.progress)
    return not apart.warnings and answers(model) == certain


def _survey_links(run: Run, profile: Profile, terms: set[Term], *, endpoints: bool) -> None:
    head = Atom(Helper("spellings"), ("?x", "?y"))
    asked = sorted(term for term in terms if is_iri(term)) if endpoints else []
    seeds = [Rule((), (Atom(Helper("values"), (term,)),)) for term in asked]
    linked = Goals(
        [head], [*seeds, Rule((Atom(Helper("values"), ("?x",)), Atom(SAME_AS, head.args)), (head,))]
    )
    model = reason(run, linked, fetch=endpoints)
    for group in lookup.groups(model, terms):
        ordered = sorted(
            group, key=lambda term: (term != TYPE, term != SAME_AS, term not in terms, term)
        )
        iris = [term for term in ordered if is_iri(term)]
        profile.spellings.update(dict.fromkeys(group, iris))
    profile.links_to_literals = lookup.links_to_literals(model)
    if endpoints:
        for remote in run.remotes:
            profile.links_to_literals |= bool(
                remote.matching([SAME_AS], "?s ?t ?o FILTER isLiteral(?o)")
            )
    else:
        profile.linked = lookup.linked_ends(model)
