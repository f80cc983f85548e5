"""Rewrites one query for one system."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from rps.errors import InputError, NotRewritable
from rps.formats.sheets import is_column
from rps.integration.caveats import add_caveats, caveats_for_any_data
from rps.integration.data import Data
from rps.integration.reasoning import start
from rps.logic.goals import Goal, Goals, needs_of
from rps.logic.relevance import goal_for, relevant
from rps.logic.rules import LINK, TRIPLE, Rule, blame, triple_atom
from rps.pipeline.datasets import graph_notes, reads_graphs
from rps.pipeline.patterns import (
    Setting,
    Translation,
    rewrite_patterns,
    rewriter,
    substituted,
    with_pattern,
)
from rps.pipeline.question import Question
from rps.pipeline.surveying import for_any_data, survey
from rps.rewriting.profile import Profile
from rps.rewriting.targets import FOR_THIS_DATA
from rps.sources.staging import Content
from sparql import c2rpq, html
from sparql.algebra import BGP, Dataset, Query, modifiers
from sparql.passes.join_patterns import join_patterns
from sparql.passes.rename_apart import rename_apart
from sparql.printer import print_query
from sparql.scope import Demand, demand_of, patterns_of
from sparql.terms import STANDARD_PREFIXES, is_blank

_EVERYTHING = BGP((("?s", "?p", "?o"),))


@dataclass(frozen=True)
class Rewriting:
    """`str()` gives the text.

    It is exact for the axioms that are used; `warnings` names the others.
    """

    text: str
    target: str
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    drawing: str = field(default="", repr=False)  # of the automata, in SVG

    @property
    def complete(self) -> bool:
        return not self.warnings

    def __str__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        shown = self.drawing or html.element("pre", self.text)
        return shown + html.messages(self.warnings, self.notes)


def rewrite(
    data: Data, question: Question, target: str, *, prune: bool, dialect: str = "standard"
) -> Rewriting:
    query = question.query
    if dialect != "standard" and (target != "sparql" or question.rules):
        raise InputError("--dialect is for a SPARQL query and --to sparql; leave it out")
    if question.rules is None:
        query = replace(query, pattern=join_patterns(rename_apart(query.pattern)))
        question = Question(query)
    patterns = [bgp for bgp, _ in patterns_of(query.pattern, Demand())]
    patterns += [_EVERYTHING] * (query.form == "DESCRIBE")
    needs = question.goals() if question.rules else needs_of(patterns)
    warnings, notes, profile = _profile(data, needs, query.dataset, prune)
    try:
        made = _rewriting(data, question, needs, profile, target, dialect)
    except NotRewritable as refusal:
        raise type(refusal)(f"{refusal}{_way_out(data, refusal)}") from None
    return replace(made, warnings=(*warnings, *made.warnings), notes=(*notes, *made.notes))


def _way_out(data: Data, refusal: NotRewritable) -> str:
    if "\n  axiom in" not in str(refusal):
        return ""
    ways = ["`rps query` answers this query"]
    ways += ["with peers, only what their data sets off counts"] * (not data.peers)
    ways += ["--allow-partial leaves such axioms out"] * (not data.options.allow_partial)
    return "\n" + "; ".join(ways)


def _rewriting(
    data: Data, question: Question, needs: Goals, profile: Profile, target: str, dialect: str
) -> Rewriting:
    if target == "sparql":
        notes = _unstored(data, needs)
        made = _sparql(data, question, profile, dialect)
        return replace(made, notes=(*notes, *made.notes))
    query = question.query
    goals = needs if question.rules else _goals(data, query, profile, target)
    own, prefixes = rewriter(data, goals, profile, []), data.theory.prefixes | dict(query.prefixes)
    drawing = ""
    if target == "c2rpq":
        own.refuse_views("a path query")
        pairs = zip(goals.heads, own.formulas(), strict=True)
        text = "".join(c2rpq.show_query(goal.args, formula, prefixes) for goal, formula in pairs)
    elif target == "nfa":
        text, drawing = own.nfa(prefixes)
    else:
        text = own.text(target, prefixes)
    return Rewriting(text, target, tuple(own.warnings), tuple(_lasting(own.notes)), drawing)


def _lasting(comments: Sequence[str]) -> list[str]:
    """What the text says in a comment, where it has one, is worth a note if the data may change."""
    note = (
        "the rewriting is exact for the peers' data as it is now; rewrite again when that changes"
    )
    return [note] * any(comment.startswith(FOR_THIS_DATA) for comment in comments)


def _goals(data: Data, query: Query, profile: Profile, target: str) -> Goals:
    """For the targets that hold the certain answers of patterns, and no operator."""
    top = modifiers(query.pattern)
    is_bare = isinstance(top.rest, BGP) and not (top.slice or top.order or query.dataset)
    if target not in ("c2rpq", "nfa") and not (is_bare and query.form in ("SELECT", "ASK")):
        raise NotRewritable(
            f"--to {target} holds one basic graph pattern, and this query has operators; use --to"
            " sparql"
        )
    patterns = []
    for bgp, demand in patterns_of(query.pattern, demand_of(query)):
        names = dict.fromkeys((*query.pattern.variables, *bgp.variables))
        answers = [name for name in names if name in bgp.certain and name in demand.variables]
        patterns.append(Goal(bgp.triples, bgp.paths, answers=tuple(answers)))
    return Translation(data, query, profile).goals_of(patterns)


def _profile(
    data: Data, goals: Goals, dataset: Dataset | None, prune: bool
) -> tuple[list[str], list[str], Profile]:
    states_links = data.theory.states_links or any(fact.relation == LINK for _, fact in data.facts)
    warnings, notes = ([], []) if prune and data.peers else caveats_for_any_data(data, goals)
    if not data.peers and not states_links:
        return warnings, [*data.theory.notes, *notes], for_any_data(data, Profile(prune=False))
    run = start(data, dataset)
    profile = survey(run, goals, prune=prune and bool(data.peers), endpoints=True)
    if not data.peers:
        profile.sites, profile.linked, profile.with_literals = {}, None, None
    if run.peers and run.peers.failures:
        raise NotRewritable(run.peers.failures[0])
    if prune and data.peers:
        add_caveats(run, goals)
    return [*run.warnings, *warnings], [*run.notes, *notes], profile


def _sparql(data: Data, question: Question, profile: Profile, dialect: str) -> Rewriting:
    query, facts = question.query, _stated_facts(data)
    if query.form == "DESCRIBE":
        everything = replace(query, pattern=_EVERYTHING)
        if profile.federated or not Translation(data, everything, profile, facts).is_idle:
            raise NotRewritable("DESCRIBE sees no entailed triple in a store; use `rps query`")
    if reads_graphs(query) and profile.federated:
        raise NotRewritable(
            "GRAPH reads the named graphs of files, and this system has endpoints; use `rps query`"
        )
    setting = Setting(data, profile, facts)
    if question.rules is None:
        demand = demand_of(query)
        demand = replace(demand, duplicates=demand.duplicates and query.form != "SELECT")
        rewritten = rewrite_patterns(setting, query, demand, data.options.keep_blanks)
    else:
        own = rewriter(data, question.goals(), profile, facts)
        rewritten = substituted(setting, query, query.pattern, [question.goal], own)
    dataset = query.dataset
    if profile.federated and rewritten.in_place:
        (remote,) = data.remotes_for(dataset)
        dataset = (
            Dataset(tuple(f"<{g}>" for g in remote.peer.graphs)) if remote.peer.graphs else None
        )
    query = replace(with_pattern(query, rewritten), dataset=dataset)
    prefixes, comments = STANDARD_PREFIXES | data.theory.prefixes, list(rewritten.comments)
    warnings: list[str] = []
    if dialect == "virtuoso":
        from rps.pipeline.dialects import on_virtuoso

        printed = partial(print_query, spare_prefixes=prefixes)
        query, steps, warnings = on_virtuoso(data, question.query, query, printed)
        comments += [f"{FOR_THIS_DATA}\n  the repeats of a path, here {steps}"] * bool(steps)
    text = print_query(query, prefixes, comments)
    notes = graph_notes(data.theory, question.query, rewritten.follows_links)
    notes = [*rewritten.notes, *notes, *_lasting(comments)]
    return Rewriting(text, "sparql", (*rewritten.warnings, *warnings), tuple(notes))


def _unstored(data: Data, needs: Goals) -> list[str]:
    """Refuse a query that reads what a transform gives, and note one that reads a table."""
    rules = relevant([*needs.rules, *data.theory.rules], [*needs.relations, *needs.steps, LINK])
    reads = [LINK, *needs.steps, *(goal_for(atom) for rule in rules for atom in rule.atoms)]
    constructs = [construct for own in data.transforms.values() for construct in own]
    givers = [
        Rule((), tuple(triple_atom(*triple) for triple in query.template), (origin,))
        for query, origin, _ in constructs
    ]
    if read := relevant(givers, reads):
        raise NotRewritable(
            "no store holds what a transform gives; list it under 'mappings', or use `rps query`:"
            + blame(read)
        )
    has_tables = any(source.kind is Content.TABLE for source in data.sources)
    reads_tables = has_tables and any(is_column(name) or name == TRIPLE for name, _ in reads)
    return [
        "it reads the triples of tables; `rps materialize --table FILE` writes them"
    ] * reads_tables


def _stated_facts(data: Data) -> list[Rule]:
    """The facts of rule and alignment files, which no store holds, as rules."""
    if names := [peer.name for peer in data.peers if peer.skolemize]:
        raise NotRewritable(
            f"a store that holds the files of {', '.join(names)} has blank nodes where `skolemize`"
            " gives IRIs; use `rps query`"
        )
    facts = [Rule((), (fact,), (origin,)) for origin, fact in data.facts]
    if unreadable := [
        r for r in facts if r.head[0].relation == LINK or any(map(is_blank, r.head[0].args))
    ]:
        raise NotRewritable(
            "no store holds these sameAs links or blank nodes; put them in a peer's"
            f" RDF:{blame(unreadable)}"
        )
    return facts
