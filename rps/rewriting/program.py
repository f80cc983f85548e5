"""Turns a query and its rules into plain Datalog, the first step for every output language."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from automata.regex import Symbol, substitute, symbols
from rps.errors import NotRewritable, TooLarge
from rps.logic.bridges import bridges, for_each_class
from rps.logic.budget import Budget
from rps.logic.goals import Goals
from rps.logic.guards import equated, on_stored_terms, settled
from rps.logic.implied import drop_implied
from rps.logic.predicates import Twin, is_helper
from rps.logic.relevance import applicable, relevant
from rps.logic.rules import LINK, TRIPLE, Atom, Relation, Rule, blame, generic, renamed
from rps.logic.saturation import Saturated, saturate
from rps.logic.top import with_top
from rps.logic.unique_names import needed_rules
from rps.logic.walks import split_empty
from rps.rewriting.profile import Profile
from sparql.paths import PropertyPath, Step
from sparql.terms import TYPE, is_variable


class Derived(Twin):
    """A predicate for all facts of the predicate `of`, whether stored or derived.

    The original predicate then means only the stored facts.
    """


class Obstacle(NamedTuple):
    """A record of some rules whose consequences a query rewriting cannot fully capture.

    `refusal` is the error to raise if the user does not accept incomplete answers.
    """

    refusal: NotRewritable
    rules: Sequence[Rule]


@dataclass(frozen=True)
class Program:
    """A Datalog program that answers a query. Each rule derives one atom and invents no node.

    The facts of a predicate come from `rules`, from a property path in `paths`, or else from the
    data.
    """

    rules: list[Rule]
    goals: list[Atom]
    paths: dict[str, PropertyPath]
    has_links: bool
    # What the goals need apart from the rules' bodies: the steps of paths, and sameAs.
    roots: list[Relation]
    left_out: Sequence[Obstacle] = ()


def select_rules(
    goals: Goals, rules: Sequence[Rule], profile: Profile, *, top: bool
) -> tuple[Goals, list[Rule]]:
    """Select the rules that can help to answer a query, and return the query (`goals`) with them.

    Where owl:sameAs links several IRIs, the returned rules and paths use just one of them. With
    `top`, also add the rules that derive the members of owl:Thing.
    """
    every = [*goals.rules, *rules]
    if aliases := profile.aliases:
        every = [renamed(rule, aliases) for rule in every]
        goals = replace(
            goals, paths={name: _renamed(path, aliases) for name, path in goals.paths.items()}
        )
    wanted = [*goals.relations, *goals.steps, LINK]
    if top:
        every = with_top(every)
    every = for_each_class(needed_rules(every, wanted), goals.steps)
    live = _live(every, goals.paths, profile)
    return goals, needed_rules(live, wanted)


def to_datalog(
    goals: Goals, rules: Sequence[Rule], profile: Profile, budget: Budget, *, lenient: bool = False
) -> Program:
    """Turn the rules from `select_rules` into Datalog: rules that invent no nodes.

    If that could lose answers, raise NotRewritable or, with `lenient`, list the rules at fault in
    the result's `left_out`.
    """
    has_links = profile.follows_links(rules)
    paths = dict(goals.paths)
    if has_links or profile.federated or any(invents_terms(rule) for rule in rules):
        rules = [case for rule in rules for case in split_empty(rule, paths, budget)]
    roots = [*goals.steps, *[LINK] * has_links]
    reading = [Rule((generic(relation),), ()) for relation in roots]
    saturated, left_out = _saturated(rules, goals, budget, lenient)
    if left_out and not lenient:
        raise left_out[0].refusal
    for relation in saturated.on_mapping_nulls.intersection(goals.steps):
        guilty = relevant([rule for rule in rules if rule.makes_nodes], [relation]) or rules
        raise NotRewritable(f"a repeated path would pass through the nulls of:{blame(guilty)}")
    plain = on_stored_terms([*saturated.rules, *bridges([*rules, *reading])])
    plain = [kept for rule in plain if (kept := settled(rule))]
    wanted = [*goals.relations, *roots]
    needed = _needed(drop_implied(_needed(plain, wanted)), wanted)
    return Program(needed, goals.heads, paths, has_links, roots, left_out)


def _saturated(
    rules: Sequence[Rule], goals: Goals, budget: Budget, lenient: bool
) -> tuple[Saturated, list[Obstacle]]:
    """Replace the rules that invent nodes by Datalog rules, which invent none.

    Also return an `Obstacle` for each group of rules whose consequences may be lost. Raise TooLarge
    if the work exceeds `budget`. With `lenient`, first retry without the node-inventing rules that
    are not mappings, such as "every person has some parent".
    """
    try:
        saturated = saturate(rules, goals.relations, budget, keep_mappings=False, lazy=lenient)
    except TooLarge as refusal:
        if not lenient or not (existential := [rule for rule in rules if rule.implies_unnamed]):
            raise
        others = [rule for rule in rules if not rule.implies_unnamed]
        saturated, left_out = _saturated(others, goals, budget, lenient)
        return saturated, [Obstacle(refusal, existential), *left_out]
    kinds = [kind for _, kind in saturated.rivals] if lenient else []
    unmerged = [rule for rule in rules if equated(rule)] if len(set(kinds)) < len(kinds) else []
    if not (inexact := [*saturated.inexact, *unmerged]):
        return saturated, []
    why = "these join or equate unnamed elements in a way that no rewriting follows"
    return saturated, [Obstacle(NotRewritable(f"{why}:{blame(inexact)}"), inexact)]


def separate_stored(program: Program, profile: Profile) -> Program:
    """Give stored facts and derived facts different predicates.

    If rules derive `p`, they now read and write `Derived(p)`, and `p` means only the stored facts.
    A new rule copies `p` to `Derived(p)`. Rules that cannot match the peers' data are dropped.
    """
    written = dict.fromkeys(
        rule.head[0].relation for rule in program.rules if not rule.head[0].is_helper
    )

    def twin(atom: Atom) -> Atom:
        return Atom(Derived(atom.predicate), atom.args) if atom.relation in written else atom

    def twin_step(edge: Step) -> PropertyPath:
        return Symbol(replace(edge, predicate=twin(Atom(edge.predicate, ("", ""))).predicate))

    rules = [Rule((atom,), (twin(atom),)) for atom in map(generic, written)]
    rules += [
        Rule(tuple(map(twin, rule.body)), (twin(rule.head[0]),), rule.origins)
        for rule in program.rules
    ]
    rules = _live(rules, program.paths, profile)
    paths = {name: substitute(path, twin_step) for name, path in program.paths.items()}
    return replace(
        program,
        rules=rules,
        paths=paths,
        roots=[twin(generic(root)).relation for root in program.roots],
    )


def invents_terms(rule: Rule) -> bool:
    """Return whether the rule can derive a fact about a term that is not in the stored graph."""
    constants = any(not is_variable(term) for atom in rule.head for term in atom.args)
    variable_class = any(atom.predicate == TRIPLE for atom in rule.body)
    return constants or variable_class or rule.makes_nodes or not rule.body


def _live(rules: list[Rule], paths: dict[str, PropertyPath], profile: Profile) -> list[Rule]:
    def is_given(relation: Relation) -> bool:
        return relation[0] in paths or (not is_helper(relation[0]) and profile.has(relation))

    return applicable(rules, is_given)


def _needed(rules: list[Rule], wanted: list[Relation]) -> list[Rule]:
    """Return the rules that the `wanted` relations depend on, directly or indirectly.

    Predicates are compared exactly, so `?s ?p ?o` does not depend on a rule that derives `:knows`.
    The caller must have added the rules from `bridges`, which copy facts between those two forms.
    """
    writers: dict[Relation, list[Rule]] = {}
    for rule in rules:
        writers.setdefault(rule.head[0].relation, []).append(rule)
    queue, kept = list(wanted), []
    for relation in queue:
        for rule in writers.pop(relation, ()):
            kept.append(rule)
            queue += [atom.relation for atom in rule.atoms]
    return kept


def _renamed(path: PropertyPath, aliases: dict[str, str]) -> PropertyPath:
    if any(aliases.get(edge.predicate) == TYPE for edge in symbols(path)):
        raise NotRewritable(
            "a repeated path follows a predicate that is the same as rdf:type; use `rps query`"
        )
    return substitute(
        path,
        lambda edge: Symbol(replace(edge, predicate=aliases.get(edge.predicate, edge.predicate))),
    )
