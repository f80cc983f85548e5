"""Runs each transform, a CONSTRUCT that converts a peer's data once, with no reasoning."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import chain, product
from pathlib import Path
from typing import NamedTuple

from rps.base.log import Log
from rps.engine import lines
from rps.engine.duck import local
from rps.engine.engine import Engine
from rps.engine.facts import FETCHED, StoredFacts
from rps.engine.ids import BLANK
from rps.engine.inputs import TRANSFORMS, Content, Input
from rps.engine.layout import TRIPLES, columns, empty, union_all
from rps.engine.spool import Spooled
from rps.engine.tables import Table
from rps.engine.terms import add_rows
from rps.errors import InputError
from rps.evaluation.display import Display
from rps.evaluation.export import Written, write_graph
from rps.evaluation.graph import Graph
from rps.evaluation.results import Evaluation
from rps.evaluation.rows import on_tables
from rps.formats.mappings import Construct
from rps.formats.sheets import ROW_PROPERTIES, is_of_rows
from rps.integration.connections import call_services, deadline_from_now
from rps.integration.declared import Declared
from rps.logic.budget import Budget
from rps.logic.goals import Goals, needs_of
from rps.logic.relevance import goal_for
from rps.logic.rules import Relation, as_triple, triple_atom
from rps.logic.walks import walk_paths
from rps.logic.wanted import ALL, Rest, Wanted
from rps.sources.loading import with_cells
from rps.sources.source import Connection
from rps.sources.tables import write_row_triples
from sparql import algebra
from sparql.algebra import BGP, Pattern, Query
from sparql.passes.join_patterns import join_patterns
from sparql.passes.push_bindings import push_bindings
from sparql.passes.push_filters import push_filters
from sparql.passes.rename_apart import rename_apart
from sparql.scope import Demand, patterns_of
from sparql.terms import Row, Term, Triple, is_blank, is_hidden, is_variable
from sparql.trees import expressions, is_new_each_time, walk

_EVERYTHING = BGP((("?s", "?p", "?o"),))


class Transformed(NamedTuple):
    """The result of running the transforms (CONSTRUCT queries) of endpoints and live databases.

    `stored` has their output, together with the facts that were already stored.
    """

    stored: StoredFacts
    copied: frozenset[str]  # the sources that were read whole, and are not asked again
    log: Log


@dataclass(frozen=True)
class _Setting:
    declared: Declared
    log: Log
    deadline: float  # for requests


def transform_inputs(declared: Declared, stored: StoredFacts, log: Log) -> StoredFacts:
    """Run each loaded peer's transforms, then the system's transforms, and add their output."""
    setting = _Setting(declared, log, deadline_from_now(declared.options))
    names = [source.name for source in declared.sources if source not in declared.live]
    for name, scope in [*((name, [name]) for name in names), (TRANSFORMS, names)]:
        if declared.transforms.get(name):
            inputs = [i for i, one in enumerate(stored.inputs) if one.peer in scope]
            stored = _run(setting, stored, name, inputs)
    return stored


def read_by_transforms(declared: Declared) -> Wanted:
    """Return the classes and properties to load as input for the transforms (CONSTRUCT queries).

    A transform that can run directly on a peer's tables needs no triples loaded.
    """
    has_own = any(own for name, own in declared.transforms.items() if name != TRANSFORMS)
    wanted = Wanted()
    for name, constructs in declared.transforms.items():
        queries = [construct.query for construct in constructs]
        inputs = (one for s in declared.sources for one in s.inputs if name in (s.name, TRANSFORMS))
        only_tables = all(one.kind is Content.TABLE and not one.skolem for one in inputs)
        is_direct = all(
            over_tables(query, []) and not may_write_columns(query) for query in queries
        )
        if any(query.dataset or _reads_graphs(query) for query in queries):
            return ALL
        if not (only_tables and is_direct) or (name == TRANSFORMS and has_own):
            wanted |= Wanted.of(map(goal_for, _needs(queries).atoms))
    return wanted


def invents_terms(declared: Declared) -> bool:
    """Return whether a transform's output differs between runs, as with blank nodes or UUID()."""
    queries = [construct.query for own in declared.transforms.values() for construct in own]
    terms = (term for query in queries for triple in query.template for term in triple)
    return computes_new_values(declared) or any(is_blank(t) or is_hidden(t) for t in terms)


def computes_new_values(declared: Declared) -> bool:
    """Return whether a transform calls a function such as UUID() or NOW(), which never repeats."""
    queries = [construct.query for own in declared.transforms.values() for construct in own]
    used = (one for query in queries for node in walk(query.pattern) for one in expressions(node))
    return any(map(is_new_each_time, used))


def transform_live(
    declared: Declared,
    stored: StoredFacts,
    connections: Sequence[Connection],
    log: Log,
    deadline: float,
) -> Transformed:
    """Run the transforms of the live sources on the sources' current data.

    A source may label the same blank node differently in each reply, so later replies could not be
    joined with a transform's output on that node. If the output has one of the source's blank
    nodes, the whole source is therefore copied in one reply, transformed, and not asked again.
    """
    setting, copied = _Setting(declared, log.apart(), deadline), set()
    for connection in (one for one in connections if declared.transforms[one.name]):
        needs, output = _needs_of_live(declared.transforms[connection.name]), len(stored.inputs)
        result = _run_on_fetched(setting, stored, connection, needs)
        kept = f"SELECT * FROM stored_triple WHERE f <> {FETCHED}"
        if _passes_blanks(result, output):
            copied.add(connection.name)
            result = _run_on_fetched(setting, stored, connection, needs_of([_EVERYTHING]))
            number = f"CASE WHEN f = {FETCHED} THEN {output} ELSE f END"
            kept = f"SELECT c0, c1, c2, {number} AS f FROM stored_triple"
        result.engine.create("stored_triple", kept)
        stored = result
    return Transformed(stored, frozenset(copied), setting.log)


def over_tables(query: Query, tables: Sequence[Table]) -> Query | None:
    """Rewrite a transform's query to read `tables` directly, without turning them into triples.

    Return None if the query reads anything but the tables' columns.
    """
    has_service = any(isinstance(node, algebra.Service) for node in walk(query.pattern))
    pattern = None if query.dataset or has_service else on_tables(_joined(query.pattern), tables)
    return replace(query, pattern=pattern) if pattern else None


def may_write_columns(query: Query) -> bool:
    return any(is_variable(verb) or is_of_rows(verb) for _, verb, _ in query.template)


def empty_notes(constructs: Sequence[Construct], sizes: Sequence[int | None]) -> list[str]:
    """Return a note for each transform that gave no triple.

    `sizes` has each transform's number of triples, or None if it did not run. SHACL rules often
    give nothing, so they get a single note between them, and only if all `sizes` are 0.
    """
    idle = [c for c, size in zip(constructs, sizes, strict=True) if size == 0]
    idle = (
        idle[:1]
        if len(idle) == len(sizes) > 0 and idle[0].order
        else [c for c in idle if not c.order]
    )
    return [f"the {c.origin} gives no triple; compare its IRIs with the data's" for c in idle]


@contextmanager
def no_graph(engine: Engine) -> Iterator[Graph]:
    """Open a graph with no triple, for a query that reads only tables."""
    triples = f"({empty(TRIPLES, 'f')}) t"
    with closing(Graph(engine, triples, None, among=f"SELECT c0 AS id FROM {triples}")) as graph:
        yield graph


def _needs_of_live(constructs: Sequence[Construct]) -> Goals:
    for query, origin, _ in constructs:
        if query.dataset or _reads_graphs(query):
            raise InputError(
                f"{origin}: FROM and GRAPH read the named graphs of files; name an endpoint's with"
                " the key 'graph' of its peer"
            )
    return _needs([construct.query for construct in constructs])


def _run_on_fetched(
    setting: _Setting, stored: StoredFacts, connection: Connection, needs: Goals
) -> StoredFacts:
    """Fetch the triples that a live source's transforms read (`needs`), and run the transforms.

    Return a copy of `stored` with the fetched triples and the output added.
    """
    from rps.fetching.fetcher import Fetcher
    from rps.fetching.gather import gather

    options = setting.declared.options
    setting.log.progress(f"asking {connection.name} for what its transforms read")
    fetcher = Fetcher(stored, [connection], setting.log, options.allow_partial)
    budget = Budget(options.max_size, options.max_time)
    gather(walk_paths(needs.rules, needs.paths), needs, fetcher, budget, selective=False)
    fetched = stored.branch().with_triples(FETCHED, fetcher.triples())
    return _run(setting, fetched, connection.name, [FETCHED])


def _passes_blanks(stored: StoredFacts, output: int) -> bool:
    """Return whether a transform's output has a blank node that was fetched from a live source.

    `output` is the index of that output in `stored.inputs`.
    """

    def blanks(source: int) -> str:
        ends = (
            f"SELECT {c} AS id FROM stored_triple WHERE f = {source} AND {c} >= {BLANK}"
            for c in ("c0", "c2")
        )
        return f"({' UNION ALL '.join(ends)})"

    return bool(
        stored.engine.rows(
            f"SELECT 1 FROM {blanks(output)} a JOIN {blanks(FETCHED)} b USING (id) LIMIT 1"
        )
    )


def _run(setting: _Setting, stored: StoredFacts, peer: str, inputs: list[int]) -> StoredFacts:
    """Run a peer's CONSTRUCT transforms, and return `stored` with their output added.

    `inputs` are the indexes, in `stored.inputs`, of the data that the transforms read.
    """
    constructs, output = setting.declared.transforms[peer], len(stored.inputs)
    file = Path(constructs[0].query.source)
    stored = stored.with_input(Input(peer, file, kind=Content.TRANSFORMED))
    tables = [stored.sheets[number] for number in inputs if number in stored.sheets]
    only_tables, sizes = len(tables) == len(inputs), list[int | None]()
    hidden = [n for n in inputs if n in stored.sheets and not stored.sheets[n].keep_cells]
    shown: list[int] = []  # the hidden tables, once a transform has needed their triples
    for query, origin, _ in constructs:
        template = _template_to_run(query, stored.wanted)
        left_out = (_relation(one) for one in query.template if one not in template)
        stored = replace(stored, unloaded=stored.unloaded.union(left_out))
        if query.template and not template:
            sizes.append(None)
            continue
        setting.log.progress(f"running the {origin}")
        direct = over_tables(query, tables) if only_tables else None
        if hidden and not (direct or shown):
            stored, shown = with_cells(stored, hidden), hidden
        opened = no_graph(stored.engine) if direct else graph_for(stored, query, [*inputs, output])
        with opened as graph:
            ready = direct or _prepared(setting, query, graph)
            written = list(
                write_graph(graph, replace(ready, template=template), origin, setting.log)
            )
            if template != query.template and not any(part.size for part in written):
                # Only the whole template tells whether the transform gives nothing at all.
                written = list(write_graph(graph, ready, origin, setting.log))
        stored = _with_output(stored, output, written)
        sizes.append(sum(part.size for part in written))
        only_tables = only_tables and not may_write_columns(query)
    if shown:
        stored.engine.delete("stored_triple", f"f IN ({', '.join(map(str, shown))})")
    setting.log.note(*empty_notes(constructs, sizes))
    return stored


def _template_to_run(query: Query, wanted: Wanted) -> tuple[Triple, ...]:
    """Return the triples of a CONSTRUCT template that are worth generating.

    `wanted` lists the classes and properties that will be read. If it also says to skip the rest,
    only their triples are returned. Otherwise the whole template is returned.
    """
    if wanted.rest is not Rest.SKIPPED:
        return query.template
    return tuple(one for one in query.template if wanted.overlaps(Wanted.of([_relation(one)])))


def _with_output(stored: StoredFacts, number: int, written: list[Written]) -> StoredFacts:
    """Return `stored` with the files of triples that a transform (a CONSTRUCT query) wrote.

    `number` is the index in `stored.inputs` under which the triples are loaded. A file that neither
    the rules nor the query read may just stay on disk, for `materialize` to copy to its output.
    """
    wanted, files = stored.wanted, {}
    for file, size, triples in (part for part in written if part.size):
        holds = Wanted.of(map(_relation, triples))
        if wanted.rest is Rest.SKIPPED or wanted.overlaps(holds):
            files[file] = number
        else:
            stored = stored.with_spooled(Spooled(file, size, holds))
    return stored.with_lines(files)


def _relation(triple: Triple) -> Relation:
    return goal_for(triple_atom(*triple))


def _prepared(setting: _Setting, query: Query, graph: Graph) -> Query:
    """Fetch the results of the query's SERVICE clauses, and return the query ready to evaluate.

    The query is optimised too: its filters and bindings are pushed down.
    """

    def solve(pattern: Pattern) -> list[Row]:
        select = replace(query, form="SELECT", pattern=pattern, template=())
        return list(chain.from_iterable(Evaluation(graph, select, {}, Display(), Log()).batches()))

    joined = _joined(query.pattern)
    pattern = call_services(setting.declared, setting.log, setting.deadline, joined, solve)
    return replace(query, pattern=push_bindings(push_filters(pattern)))


def graph_for(stored: StoredFacts, query: Query, inputs: list[int]) -> closing[Graph]:
    """Open a temporary graph for a transform's query, with the triples that it could match.

    The triples come from `inputs`, which are indexes into `stored.inputs`.
    """
    engine, quads = stored.engine.aside(), None
    source = f"stored_triple WHERE f IN ({', '.join(map(str, inputs))})"
    if query.dataset:
        source = f"{stored.quads(query.dataset.default, inputs)} WHERE true"
    verbs = {triple[1] for atom in _needs([query]).atoms if (triple := as_triple(atom))}
    if not any(map(is_variable, verbs)):
        ids = stored.ids(verbs)
        source += f" AND c1 IN ({', '.join(['-1', *(str(ids[verb]) for verb in verbs)])})"
    engine.create("read_triple", f"SELECT DISTINCT c0, c1, c2 FROM {source}")
    if not query.dataset:
        tables = [stored.sheets[number] for number in inputs if number in stored.sheets]
        _add_row_triples(engine, tables, [verb for verb in ROW_PROPERTIES if verb in verbs])
    among = [f"SELECT c{i} AS id FROM read_triple" for i in range(3)]
    if _reads_graphs(query):
        quads = stored.quads(query.dataset.named if query.dataset else None, inputs)
        among += [f"SELECT c{i} AS id FROM {quads}" for i in range(4)]
    return closing(Graph(engine, "read_triple", None, quads, union_all(among)))


def _add_row_triples(engine: Engine, tables: Sequence[Table], verbs: Sequence[Term]) -> None:
    """Add triples that state each row's number, or its table's name, for a transform to read.

    `tables` are the data tables that have the rows. `verbs` lists the properties to add:
    `ROW_NUMBER`, `ROW_TABLE` or both. The triples go into `read_triple`, the SQL table that the
    transform's CONSTRUCT query runs on.
    """
    files = {}
    for table, verb in product(tables, verbs):
        if write_row_triples(local(engine), table, verb, file := engine.scratch()):
            files[file] = 0
    if files:
        engine.create("row_triple", empty(TRIPLES, "f"))
        rows = lines.split(engine, engine.lines(files), relabel=False)
        add_rows(engine, rows, columns(TRIPLES), "row_triple")
        engine.append("read_triple", "SELECT DISTINCT c0, c1, c2 FROM row_triple")


def _joined(pattern: Pattern) -> Pattern:
    return join_patterns(rename_apart(pattern))


def _needs(queries: Sequence[Query]) -> Goals:
    return needs_of([bgp for query in queries for bgp, _ in patterns_of(query.pattern, Demand())])


def _reads_graphs(query: Query) -> bool:
    return any(isinstance(node, algebra.Graph) for node in walk(query.pattern))
