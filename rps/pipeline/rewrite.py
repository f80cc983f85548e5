"""Implements `rps rewrite`: builds a query that needs no reasoner, and prints it with comments."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial

from rps.base.log import Log
from rps.engine.inputs import CLASSIFIED, Content
from rps.errors import InputError, NotRewritable
from rps.formats.sheets import is_column
from rps.integration.caveats import Caveats, add_caveats, caveats_for_any_data
from rps.integration.declared import Declared
from rps.integration.loaded import Stated
from rps.integration.task import Task
from rps.integration.wanting import reads_hierarchy
from rps.logic.goals import Goal, Goals, needs_of
from rps.logic.guards import equated, identifies
from rps.logic.relevance import goal_for, relevant
from rps.logic.rules import LINK, TRIPLE, Rule, blame, triple_atom
from rps.logic.unique_names import linking
from rps.pipeline.datasets import graph_notes, reads_graphs
from rps.pipeline.needs import independent_parts
from rps.pipeline.patterns import (
    Rewritten,
    Setting,
    Translation,
    rewrite_patterns,
    rewriter,
    substituted,
    with_pattern,
)
from rps.pipeline.question import Question, normalised
from rps.pipeline.surveying import for_any_data, survey
from rps.rewriting.profile import Profile
from rps.rewriting.rewriter import FOR_THIS_DATA
from rps.rewriting.targets import as_nfa, as_text, refuse_views
from sparql import c2rpq, html
from sparql.algebra import BGP, Dataset, Query, modifiers
from sparql.errors import EndpointError
from sparql.passes.exists_as_joins import exists_as_joins
from sparql.passes.flatten_exists import flatten_exists
from sparql.printer import print_query
from sparql.scope import Demand, demand_of, patterns_of
from sparql.terms import STANDARD_PREFIXES, is_blank

Start = Callable[[Dataset | None], AbstractContextManager[Task]]

_COMMENT_MARKS = {"sparql": "#", "c2rpq": "#", "nfa": "//", "sql": "--"}  # the rest are DLGP
_LONG = 50_000  # characters of a rewriting
_EVERYTHING = BGP((("?s", "?p", "?o"),))


@dataclass(frozen=True)
class Rewriting:
    """A rewritten query, which needs no reasoner to run. `str()` gives its text.

    It gives exactly the answers that follow from the axioms it uses. `warnings` names any axioms
    that were left out.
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
    declared: Declared,
    start: Start,
    question: Question,
    target: str,
    *,
    prune: bool,
    same_as: bool,
    dialect: str,
    log: Log,
) -> Rewriting:
    """Rewrite a query so that it needs no reasoner, and write it in the language `target`.

    With `prune`, drop the parts that cannot match the current data. With `same_as`, the rewritten
    query follows owl:sameAs links even if the data has none yet. `start` is called to open the data
    for reading.
    """
    if dialect != "standard" and (target != "sparql" or question.rules):
        raise InputError("--dialect is for a SPARQL query and --to sparql; leave it out")
    if question.rules is None:
        question = Question(normalised(question.query))
    needs, reads_data = _needs(question), declared.sources or _states_links(declared)
    caveats = Caveats([], [], [])
    if not (prune and declared.sources):
        caveats = caveats_for_any_data(declared, needs)
        log.warn(*caveats.warnings)
        log.note(*declared.theory.notes, *caveats.notes)
    with start(question.query.dataset) if reads_data else nullcontext() as task:
        profile = _profile(task, needs, prune) if task else Profile(prune=False)
        if same_as:
            profile.has_links, profile.linked = True, None
        profile = profile if task else for_any_data(declared, profile)
        try:
            if target == "sparql":
                text, drawing = _sparql(declared, task, question, profile, dialect, log), ""
            else:
                text, drawing = _other(declared, question, profile, target, log)
        except NotRewritable as refusal:
            raise type(refusal)(f"{refusal}{_way_out(declared, refusal)}") from None
    log.insist(declared.options.strict)
    text = _comments([*_assumed(declared, profile), *caveats.assumptions], target) + text
    return Rewriting(text, target, log.warnings, log.notes, drawing)


def _needs(question: Question) -> Goals:
    if question.rules:
        return question.goals()
    patterns = [bgp for bgp, _ in patterns_of(question.query.pattern, Demand())]
    needs = needs_of(patterns + [_EVERYTHING] * (question.query.form == "DESCRIBE"))
    return replace(needs, reads_by_part=independent_parts(question.query))


def _states_links(declared: Declared) -> bool:
    theory = declared.theory
    return theory.states_links or any(fact.relation == LINK for _, fact in theory.facts)


def _way_out(declared: Declared, refusal: NotRewritable) -> str:
    """Return advice to append to the error `refusal` if an axiom caused it, and otherwise ""."""
    if "\n  axiom in" not in str(refusal):
        return ""
    ways = ["`rps query` answers this query"]
    ways += ["with peers, only what their data sets off counts"] * (not declared.sources)
    axioms = (rule.origins[0] for rule in linking(declared.theory.rules) if equated(rule))
    is_linking = any(origin in str(refusal) for origin in axioms)
    ways += ["--unique-names lets no axiom make two IRIs the same"] * is_linking
    ways += ["--allow-partial leaves such axioms out"] * (not declared.options.allow_partial)
    return "\n" + "; ".join(ways)


def _other(
    declared: Declared, question: Question, profile: Profile, target: str, log: Log
) -> tuple[str, str]:
    """Return the rewriting's text in a `target` other than SPARQL, and a drawing.

    The drawing shows the automaton if the target is `nfa`, and is otherwise "".
    """
    query = question.query
    goals = question.goals() if question.rules else _goals(declared, query, profile, target)
    own = rewriter(declared, goals, profile, [])
    prefixes, drawing = declared.theory.prefixes | dict(query.prefixes), ""
    if target == "c2rpq":
        refuse_views(own, "a path query")
        pairs = zip(goals.heads, own.formulas(), strict=True)
        text = "".join(c2rpq.show_query(goal.args, formula, prefixes) for goal, formula in pairs)
    elif target == "nfa":
        text, drawing = as_nfa(own, prefixes)
    else:
        text = as_text(own, target, prefixes)
    log.warn(*own.warnings)
    log.note(*_lasting(own.notes))
    return _comments(own.notes, target) + text, drawing


def _comments(texts: Sequence[str], target: str) -> str:
    """Return the texts as comment lines of the target language."""
    mark = _COMMENT_MARKS.get(target, "%")
    return "".join(f"{mark} {line}\n" for text in texts for line in text.splitlines())


def _assumed(declared: Declared, profile: Profile) -> list[str]:
    """Return the comments that state a rewriting's assumptions about the data and its names."""
    comments = []
    if profile.sites and profile.prune:
        comments.append("Pruned for the peers' data as it is now. --no-prune keeps every branch.")
    if declared.options.unique_names and any(map(identifies, declared.theory.rules)):
        comments.append("Assumes unique names: no axiom makes two IRIs the same.")
    return comments


def _lasting(comments: Sequence[str]) -> list[str]:
    """Return a note if a comment of the rewriting says that it holds only for today's data."""
    note = (
        "the rewriting is exact for the peers' data as it is now; rewrite again when that changes"
    )
    return [note] * any(comment.startswith(FOR_THIS_DATA) for comment in comments)


def _goals(declared: Declared, query: Query, profile: Profile, target: str) -> Goals:
    """Convert each basic graph pattern of the query to rules that derive its answers.

    This prepares a rewriting into a `target` language other than SPARQL. The targets `c2rpq` and
    `nfa` show each pattern separately, so they accept any query. The others raise NotRewritable
    unless the query is a SELECT or ASK over a single basic graph pattern.
    """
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
    return Translation(declared, query, profile).goals_of(patterns)


def _profile(task: Task, goals: Goals, prune: bool) -> Profile:
    has_peers = bool(task.declared.sources)
    profile = survey(task, goals, prune=prune and has_peers)
    if not has_peers:
        profile.sites, profile.linked, profile.with_literals = {}, None, None
    if task.connections and task.fetcher().failures:
        raise NotRewritable(task.fetcher().failures[0])
    if prune and has_peers:
        add_caveats(task, goals, aliases=profile.aliases)
    return profile


def _sparql(
    declared: Declared,
    task: Task | None,
    question: Question,
    profile: Profile,
    dialect: str,
    log: Log,
) -> str:
    log.note(*_unstored(declared, _needs(question)))
    stated = [*(task.loaded.links if task else ()), *_hierarchy(declared, question, log)]
    setting = Setting(declared, profile, _stated_facts(declared, stated))
    prefixes = STANDARD_PREFIXES | declared.theory.prefixes
    printed = partial(print_query, spare_prefixes=prefixes)
    rewritten = _rewritten(setting, question)
    if task and profile.prune and not rewritten.in_place and len(declared.sources) == 1:
        alone = _on_the_endpoint_alone(task, setting, question, printed, dialect)
        rewritten = alone or rewritten
    query = _with_dataset(task, question.query, rewritten)
    comments = [*_about_the_store(declared, rewritten), *rewritten.comments]
    log.warn(*rewritten.warnings)
    if dialect == "virtuoso":
        from rps.pipeline.dialects import on_virtuoso

        query, steps = on_virtuoso(task, question.query, query, printed, log)
        comments += [f"{FOR_THIS_DATA}\n  the repeats of a path, here {steps}"] * bool(steps)
    log.note(
        *rewritten.notes, *graph_notes(declared.theory, question.query, rewritten.follows_links)
    )
    log.note(*_lasting(comments))
    if len(text := print_query(query, prefixes, comments)) > _LONG:
        log.note(f"the rewriting has {len(text):,} characters; if it runs slowly, use `rps query`")
    return text


def _about_the_store(declared: Declared, rewritten: Rewritten) -> list[str]:
    """Return the comments on what the store that runs a SPARQL rewriting must hold."""
    comments = []
    if declared.parts.ontologies and not declared.live:
        comments.append("Facts that an ontology states count only if the store holds that file.")
    if not (declared.sources or rewritten.follows_links):
        comments.append("Follows no owl:sameAs link. --same-as makes it follow them.")
    return comments


def _with_dataset(task: Task | None, query: Query, rewritten: Rewritten) -> Query:
    """Return the rewritten query, with FROM set to the peer's graphs if it runs on an endpoint."""
    pattern = flatten_exists(exists_as_joins(rewritten.pattern))
    query = with_pattern(query, replace(rewritten, pattern=pattern))
    if not (task and task.connections and rewritten.in_place):
        return query
    (connection,) = task.connections
    graphs = tuple(f"<{graph}>" for graph in connection.graphs)
    return replace(query, dataset=Dataset(graphs) if graphs else None)


def _on_the_endpoint_alone(
    task: Task, setting: Setting, question: Question, printed: Callable[[Query], str], dialect: str
) -> Rewritten | None:
    """Try to rewrite the query so that it reads only the endpoint, and no ontology file.

    The axioms are still used for reasoning, but the triples in ontology files no longer count as
    data. To check that this changes no row, the rewriting is run on the endpoint and compared with
    `rps query`. Return None if the run fails or the rows differ. For the Virtuoso dialect, that
    check happens later, after translation.
    """
    from rps.pipeline.trying import expected_rows, remote_rows

    if question.rules is not None:
        return None
    profile = replace(setting.profile, sites={**setting.profile.sites, None: {}})
    with suppress(NotRewritable, EndpointError):
        alone = _rewritten(replace(setting, profile=profile), question)
        query = _with_dataset(task, question.query, alone)
        if dialect == "virtuoso" or (
            remote_rows(task, printed, query) == expected_rows(task, question.query)
        ):
            said = "Reads none of the ontologies' own triples, which now change no row."
            return replace(alone, comments=[*alone.comments, said])
    return None


def _rewritten(setting: Setting, question: Question) -> Rewritten:
    query, declared, profile = question.query, setting.declared, setting.profile
    if query.form == "DESCRIBE":
        everything = replace(query, pattern=_EVERYTHING)
        if (
            profile.federated
            or not Translation(declared, everything, profile, setting.facts).is_idle
        ):
            raise NotRewritable("DESCRIBE sees no entailed triple in a store; use `rps query`")
    if reads_graphs(query) and profile.federated:
        raise NotRewritable(
            "GRAPH reads only the named graphs of files, and a source here is live; use `rps query`"
        )
    if question.rules is not None:
        own = rewriter(declared, question.goals(), profile, setting.facts)
        return substituted(setting, query, query.pattern, [question.goal], own)
    demand = demand_of(query)
    demand = replace(demand, duplicates=demand.duplicates and query.form != "SELECT")
    return rewrite_patterns(setting, query, demand, declared.options.keep_blanks)


def _unstored(declared: Declared, needs: Goals) -> list[str]:
    """Check whether the query reads triples that are generated, and so are in no peer's RDF files.

    A triple store that runs the rewriting would lack them. Return notes that say how to export the
    triples of tables and of RML mappings, if these are needed. Raise NotRewritable if the query
    reads the output of a transform (a CONSTRUCT that converts a peer's data). `needs` has the
    query's patterns.
    """
    rules = relevant([*needs.rules, *declared.theory.rules], [*needs.relations, *needs.steps, LINK])
    reads = [LINK, *needs.steps, *(goal_for(atom) for rule in rules for atom in rule.atoms)]
    constructs = [construct for own in declared.transforms.values() for construct in own]
    givers = [
        Rule((), tuple(triple_atom(*triple) for triple in query.template), (origin,))
        for query, origin, _ in constructs
    ]
    if read := relevant(givers, reads):
        raise NotRewritable(
            "no store holds what a transform gives; list it under 'mappings', or use `rps query`:"
            + blame(read)
        )
    has_tables = any(one.kind is Content.TABLE for one in declared.inputs)
    reads_tables = has_tables and any(is_column(name) or name == TRIPLE for name, _ in reads)
    has_maps = any(one.kind is Content.MAPPED for one in declared.inputs)
    notes = {
        "it reads the triples of tables; `rps materialize --table FILE` writes them": reads_tables,
        "it reads what triples maps give; `rps materialize --rml FILE` writes that": has_maps,
    }
    return [note for note, applies in notes.items() if applies]


def _hierarchy(declared: Declared, question: Question, log: Log) -> list[Stated]:
    """Return the inferred rdfs:subClassOf and rdfs:subPropertyOf triples, if they are needed.

    They are needed if the option --classify is on and the query may match them.
    """
    if not (declared.options.classify and reads_hierarchy(declared.theory, _needs(question))):
        return []
    log.warn(*declared.hierarchy().warnings)
    return [(CLASSIFIED, triple_atom(*triple)) for triple in sorted(declared.hierarchy().triples)]


def _stated_facts(declared: Declared, more: Sequence[Stated]) -> list[Rule]:
    """Return the facts stated in rule and alignment files, and in `more`, as rules with no body.

    The triple store that runs the rewriting lacks these facts, so they must be built into the
    query. Raise NotRewritable if a fact is an owl:sameAs triple or has a blank node. Raise it too
    if a peer has `skolemize` set, since the store would have blank nodes in place of that peer's
    IRIs.
    """
    if names := [peer.name for peer in declared.parts.peers if peer.skolemize]:
        raise NotRewritable(
            f"a store that holds the files of {', '.join(names)} has blank nodes where `skolemize`"
            " gives IRIs; use `rps query`"
        )
    facts = [Rule((), (fact,), (origin,)) for origin, fact in (*declared.theory.facts, *more)]
    if unreadable := [
        r for r in facts if r.head[0].relation == LINK or any(map(is_blank, r.head[0].args))
    ]:
        raise NotRewritable(
            "no store holds these sameAs links or blank nodes; put them in a peer's"
            f" RDF:{blame(unreadable)}"
        )
    return facts
