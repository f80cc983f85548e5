"""Runs transforms: each once, over a peer's stored data, as a plain store would."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from rps.engine.engine import Engine
from rps.engine.facts import FETCHED, StoredFacts
from rps.engine.ids import BLANK
from rps.engine.layout import TRIPLES, empty, union_all
from rps.engine.tables import Table
from rps.errors import InputError
from rps.evaluation.display import Display
from rps.evaluation.export import write_graph
from rps.evaluation.graph import Graph
from rps.evaluation.results import Evaluation
from rps.evaluation.rows import on_tables
from rps.formats.mappings import Construct
from rps.formats.sheets import is_column
from rps.integration.data import TRANSFORMS, Data
from rps.integration.services import Caller, call_services
from rps.logic.budget import Budget
from rps.logic.goals import Goals, needs_of
from rps.logic.rules import as_triple
from rps.logic.walks import walk_paths
from rps.sources.staging import Content, Input
from sparql import algebra
from sparql.algebra import BGP, Pattern, Query
from sparql.passes.join_patterns import join_patterns
from sparql.passes.push_bindings import push_bindings
from sparql.passes.push_filters import push_filters
from sparql.passes.rename_apart import rename_apart
from sparql.scope import Demand, patterns_of
from sparql.terms import Row, is_variable
from sparql.trees import walk

if TYPE_CHECKING:
    from rps.sources.endpoint import Remote

_EVERYTHING = BGP((("?s", "?p", "?o"),))


def transform_files(data: Data, store: StoredFacts) -> None:
    """Each peer's own transforms, and then the system's over all those peers together."""
    names = [peer.name for peer in data.peers if not peer.endpoint]
    for name, scope in [*((name, [name]) for name in names), (TRANSFORMS, names)]:
        if constructs := data.transforms.get(name):
            inputs = [i for i, source in enumerate(store.sources) if source.peer in scope]
            said = Caller(data, store.warnings), store.notes
            _run(store, constructs, inputs, _output(store, name, constructs), *said)


def transform_endpoints(
    data: Data, store: StoredFacts, remotes: list["Remote"], warnings: list[str], notes: list[str]
) -> list["Remote"]:
    """Returns the endpoints that are still to be asked.

    A blank node's label means nothing in another reply. So where a transform passes one on, all
    the endpoint's triples are read with it, and stand in for the endpoint.
    """
    if not (data.keeps_whole and data.integrated):
        data.copied = set()
        for remote in (remote for remote in remotes if remote.peer.transforms):
            _transform_endpoint(store, remote, Caller(data, warnings), notes)
    return [remote for remote in remotes if remote.peer.name not in data.copied]


def over_tables(query: Query, tables: Sequence[Table]) -> Query | None:
    """The query on the tables themselves, if it reads nothing but their columns."""
    has_service = any(isinstance(node, algebra.Service) for node in walk(query.pattern))
    pattern = None if query.dataset or has_service else on_tables(_joined(query.pattern), tables)
    return replace(query, pattern=pattern) if pattern else None


def may_write_columns(query: Query) -> bool:
    return any(is_variable(verb) or is_column(verb) for _, verb, _ in query.template)


def empty_notes(constructs: Sequence[Construct], sizes: Sequence[int]) -> list[str]:
    """Of a file of SHACL rules, most never apply."""
    idle = [c for c, size in zip(constructs, sizes, strict=True) if not size]
    idle = (
        idle[:1] if idle and not any(sizes) and idle[0].order else [c for c in idle if not c.order]
    )
    return [f"the {c.origin} gives no triple; compare its IRIs with the data's" for c in idle]


@contextmanager
def no_graph(engine: Engine) -> Iterator[Graph]:
    triples = f"({empty(TRIPLES, 'f')}) t"
    with closing(Graph(engine, triples, None, among=f"SELECT c0 AS id FROM {triples}")) as graph:
        yield graph


def _transform_endpoint(
    store: StoredFacts, remote: "Remote", caller: Caller, notes: list[str]
) -> None:
    from rps.fetching.gather import gather
    from rps.fetching.supply import Peers

    data, name = caller.data, remote.peer.name
    constructs, options = data.transforms[name], data.options
    for query, origin, _ in constructs:
        if query.dataset or _reads_graphs(query):
            raise InputError(
                f"{origin}: FROM and GRAPH read the named graphs of files; name an endpoint's with"
                " the key 'graph' of its peer"
            )
    output = _output(store, name, constructs)
    for needs in (_needs([construct.query for construct in constructs]), needs_of([_EVERYTHING])):
        data.progress(f"asking {name} for what its transforms read")
        store.remove(output)
        peers, rules = (
            Peers(store, [remote], options.allow_partial),
            walk_paths(needs.rules, needs.paths),
        )
        gather(rules, needs, peers, Budget(options.max_size, options.max_time), selective=False)
        caller.warnings.extend(peers.failures)
        store.replace_fetched(peers.triples())
        _run(store, constructs, [FETCHED], output, caller, notes)
        if name in data.copied:
            store.keep_fetched(output)
        elif _passes_blanks(store, output):
            data.copied.add(name)
            continue
        break
    store.replace_fetched([])


def _passes_blanks(store: StoredFacts, output: int) -> bool:
    def blanks(source: int) -> str:
        ends = (
            f"SELECT {c} AS id FROM stored_triple WHERE f = {source} AND {c} >= {BLANK}"
            for c in ("c0", "c2")
        )
        return f"({' UNION ALL '.join(ends)})"

    return bool(
        store.engine.rows(
            f"SELECT 1 FROM {blanks(output)} a JOIN {blanks(FETCHED)} b USING (id) LIMIT 1"
        )
    )


def _output(store: StoredFacts, peer: str, constructs: Sequence[Construct]) -> int:
    """The number of the source that holds what the peer's transforms give."""
    source = Input(peer, Path(constructs[0].query.source), kind=Content.TRANSFORMED)
    if source not in store.sources:
        store.sources.append(source)
    return store.sources.index(source)


def _run(
    store: StoredFacts,
    constructs: Sequence[Construct],
    inputs: list[int],
    output: int,
    caller: Caller,
    notes: list[str],
) -> None:
    tables = [store.sheets[number] for number in inputs if number in store.sheets]
    only_tables, sizes = len(tables) == len(inputs), []
    for query, origin, _ in constructs:
        caller.data.progress(f"running the {origin}")
        direct = over_tables(query, tables) if only_tables else None
        opened = no_graph(store.engine) if direct else _graph(store, query, [*inputs, output])
        with opened as graph:
            ready = direct or _prepared(query, graph, caller)
            written = list(write_graph(graph, ready, notes))
        store.add_lines(output, [file for file, size in written if size])
        sizes.append(sum(size for _, size in written))
        only_tables = only_tables and not may_write_columns(query)
    notes += empty_notes(constructs, sizes)


def _prepared(query: Query, graph: Graph, caller: Caller) -> Query:
    def solve(pattern: Pattern) -> list[Row]:
        select = replace(query, form="SELECT", pattern=pattern, template=())
        return [
            row for batch in Evaluation(graph, select, {}, Display(), []).batches() for row in batch
        ]

    pattern = call_services(caller, _joined(query.pattern), solve)
    return replace(query, pattern=push_bindings(push_filters(pattern)))


def _graph(store: StoredFacts, query: Query, sources: list[int]) -> closing[Graph]:
    """Of the sources' triples that the query could match."""
    engine, quads = store.engine, None
    source = f"stored_triple WHERE f IN ({', '.join(map(str, sources))})"
    if query.dataset:
        source = f"{store.quads(query.dataset.default, sources)} WHERE true"
    verbs = {triple[1] for atom in _needs([query]).atoms if (triple := as_triple(atom))}
    if not any(map(is_variable, verbs)):
        ids = store.ids(verbs)
        source += f" AND c1 IN ({', '.join(['-1', *(str(ids[verb]) for verb in verbs)])})"
    engine.create("read_triple", f"SELECT DISTINCT c0, c1, c2 FROM {source}")
    among = [f"SELECT c{i} AS id FROM read_triple" for i in range(3)]
    if _reads_graphs(query):
        quads = store.quads(query.dataset.named if query.dataset else None, sources)
        among += [f"SELECT c{i} AS id FROM {quads}" for i in range(4)]
    return closing(Graph(engine, "read_triple", None, quads, union_all(among)))


def _joined(pattern: Pattern) -> Pattern:
    return join_patterns(rename_apart(pattern))


def _needs(queries: Sequence[Query]) -> Goals:
    return needs_of([bgp for query in queries for bgp, _ in patterns_of(query.pattern, Demand())])


def _reads_graphs(query: Query) -> bool:
    return any(isinstance(node, algebra.Graph) for node in walk(query.pattern))
