"""Builds the profile of the peers that a rewriting is tailored to."""

from rps.chase import lookup
from rps.integration.reasoning import Run, reason
from rps.logic.goals import Goals
from rps.logic.predicates import Helper
from rps.logic.relevance import relevant
from rps.logic.rules import LINK, Atom, Rule, is_rdf, vocabulary
from rps.rewriting.profile import Profile
from sparql.terms import SAME_AS, TYPE, Term, is_iri


def survey(run: Run, goals: Goals, *, prune: bool, endpoints: bool) -> Profile:
    """With `endpoints`, they are probed; without, the store is taken to hold all the data."""
    rules = run.rules_for(goals)
    local = {relation: blanks for relation, (_, blanks) in lookup.relations(run.store).items()}
    profile = Profile({None: local}, prune, has_links=LINK in local)
    remotes = run.remotes if endpoints else []
    profile.has_links |= any(remote.sizes([LINK])[LINK] for remote in remotes)
    profile.with_literals = lookup.with_literals(run.store) if prune and not remotes else None
    profile.literal_forms = lambda verbs: lookup.literal_forms(run.store, verbs).union(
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
    return profile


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
