"""Traces a triple made by a transform back to the triples or table cells that it was made from.

A *transform* is a CONSTRUCT query that converts a source's data once, as it is loaded.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

from rps.base.log import Log
from rps.engine import inventory
from rps.engine.duck import local
from rps.engine.facts import StoredFacts
from rps.engine.inputs import TRANSFORMS, Content, Input
from rps.engine.layout import TRIPLES
from rps.evaluation.display import Display
from rps.evaluation.graph import Graph
from rps.evaluation.results import Evaluation
from rps.formats.mappings import Construct
from rps.integration.task import Task
from rps.integration.transforms import graph_for
from rps.logic.rules import TRIPLE, Atom, as_triple
from rps.pipeline.planning import Batches, selecting
from rps.pipeline.question import normalised
from rps.proofs.constructed import can_give, grounds_of_triple
from rps.proofs.new_nodes import fits_of, without_new_nodes
from rps.proofs.proof import RULE, STORED, Step
from rps.proofs.rows import Cells, Grounds, filled, grounds_of
from rps.sources.loading import with_cells
from rps.sources.tables import load_tables
from sparql.algebra import BGP, Pattern, Query, Service
from sparql.passes.push_bindings import push_bindings
from sparql.passes.push_filters import push_filters
from sparql.terms import Triple, is_variable
from sparql.trees import walk

_ReadBy = Callable[[int], tuple[StoredFacts, list[int]]]
_ALIKE = (
    "the {} makes several new nodes with the same triples, so it is not known which row gave this"
    " node; the proof shows the first such row"
)


def transform_steps(task: Task, facts: Iterable[Atom]) -> dict[Atom, Step]:
    """Return {fact: proof} for those `facts` that a transform produced.

    A transform is a CONSTRUCT query that converts a source's data as it is loaded. A fact that is
    also in the original data is skipped.
    """
    if not any(one.kind is Content.TRANSFORMED for one in task.stored.inputs):
        return {}
    steps, read_by = {}, cache(partial(_read_by, task.stored))
    for fact in facts:
        number = _holder(task.stored, triple) if (triple := as_triple(fact)) else None
        if triple and number is not None and task.stored.inputs[number].kind is Content.TRANSFORMED:
            steps[fact] = _made(task, read_by, triple, number, seen=frozenset())
    return steps


def _made(
    task: Task, read_by: _ReadBy, triple: Triple, output: int, seen: frozenset[Triple]
) -> Step:
    """Prove a triple that a transform (a CONSTRUCT run on loading) made, from the triples it read.

    `task.stored.inputs[output]` is the transforms' output that has the triple. `seen` holds the
    triples whose proofs are in progress, to avoid a circular proof. If the exact input triples
    cannot be determined, the proof just names the possible transforms and files. `read_by` is
    `_read_by` with a cache, so that a proof loads each table once.
    """
    peer = task.stored.inputs[output].peer
    constructs = [one for one in task.declared.transforms[peer] if can_give(one.query, triple)]
    is_live = any(source.name == peer for source in task.declared.live)
    stored, inputs = read_by(output)
    to_run = [] if is_live or triple in seen else constructs
    for construct, fits in zip(to_run, _best_fits(stored, output, to_run, triple), strict=True):
        if grounds := _grounds(stored, inputs, construct.query, triple, fits):
            task.log.warn(*[_ALIKE.format(construct.origin)] * bool(fits and grounds.has_others))
            prove = partial(_premise, task, read_by, stored, seen | {triple})
            premises = map(prove, _triples(grounds))
            source = _source([construct], peer)
            return Step(Atom(TRIPLE, triple), RULE, source, tuple(filter(None, premises)))
    files = dict.fromkeys(str(stored.inputs[number]) for number in inputs if number != output)
    read = f", from {', '.join(files)}" * bool(files)
    return Step(Atom(TRIPLE, triple), RULE, _source(constructs, peer) + read)


def _read_by(stored: StoredFacts, output: int) -> tuple[StoredFacts, list[int]]:
    """Return the data needed to run a peer's transforms (its CONSTRUCT queries) again for a proof.

    The result is (facts, indexes). `facts` is `stored`, plus the table cells that are hidden from
    ordinary queries. `indexes` says which of `stored.inputs` the transforms read. It includes
    `output`, the index of their own results, since one transform may read what another wrote.
    """
    peer, earlier = stored.inputs[output].peer, enumerate(stored.inputs[: output + 1])
    inputs = [n for n, one in earlier if peer in (one.peer, TRANSFORMS) and one.peer[0] != "("]
    if any(stored.inputs[n].kind is Content.TABLE and n not in stored.sheets for n in inputs):
        # A store persists what the transforms gave, but not the tables that they read.
        stored = replace(stored, sheets=load_tables(local(stored.engine), stored.inputs))
    hidden = [n for n in inputs if n in stored.sheets and not stored.sheets[n].keep_cells]
    return with_cells(stored.branch(), hidden) if hidden else stored, sorted({*inputs, output})


def _best_fits(
    stored: StoredFacts, output: int, constructs: Sequence[Construct], triple: Triple
) -> list[list[Cells]]:
    """Work out from which variable values each CONSTRUCT query may have made `triple`.

    This is for a triple with a newly created node. For the template `?p :address [ :city ?c ]`, the
    triples about the blank node in `stored.inputs[output]` give ?p and ?c. Only the candidates that
    explain the most of those triples are kept. Return a list of candidates for each query; for a
    triple with no new node, the lists are empty.
    """

    @cache
    def find(pattern: Triple) -> list[Triple]:
        places = [place for place, term in enumerate(pattern) if not is_variable(term)]
        rows = inventory.stored_rows(stored, TRIPLES, places, [[pattern[i] for i in places]])
        return [(s, p, o) for number, (s, p, o) in rows if number == output]

    fits = [list(fits_of(construct.query, triple, find)) for construct in constructs]
    best = max((fit.size for own in fits for fit in own), default=0)
    return [[fit.cells for fit in own if fit.size == best] for own in fits]


def _grounds(
    stored: StoredFacts, inputs: list[int], query: Query, triple: Triple, fits: Sequence[Cells]
) -> Grounds | None:
    """Run the CONSTRUCT `query` again, and return the matches of its WHERE that give `triple`.

    The query reads the `stored.inputs` with the indexes `inputs`. If the triple has a newly created
    node, `fits` are guesses at the variable values behind it, and are tried first. Return None if
    the matches are missing or ambiguous. A query with a SERVICE is not run again, and gives None.
    """
    query = normalised(query)
    if any(isinstance(node, Service) for node in walk(query.pattern)):
        return None
    with graph_for(stored, query, inputs) as graph:
        solve = partial(_solutions, graph, query)
        for cells in fits:
            if (found := grounds_of(query.pattern, cells, solve)) and not found.is_ambiguous:
                return found
        found = grounds_of_triple(without_new_nodes(query), triple, solve)
        return found if found and not found.is_ambiguous else None


def _solutions(graph: Graph, query: Query, pattern: Pattern) -> Batches:
    """Evaluate a pattern of the query over the graph, and return the rows in batches."""
    select = selecting(query, push_bindings(push_filters(pattern)))
    return Evaluation(graph, select, {}, Display(made_nodes=True), Log()).batches()


def _triples(grounds: Grounds) -> Iterator[Triple]:
    """Yield each distinct triple that the patterns in `grounds` have matched."""
    found: dict[Triple, None] = {}
    for patterns, solution in grounds.matches:
        for triple in (t for one in patterns if isinstance(one, BGP) for t in one.triples):
            found[filled(triple, solution)] = None
    return iter(found)


def _premise(
    task: Task, read_by: _ReadBy, stored: StoredFacts, seen: frozenset[Triple], triple: Triple
) -> Step | None:
    """Return the proof of a triple that a transform (a CONSTRUCT run on loading) has read.

    The proof names the triple's source, or shows how a transform made it. Return None if the triple
    is in none of the loaded data.
    """
    if (number := _holder(stored, triple)) is None:
        return None  # such as a row's number, which no graph holds
    if stored.inputs[number].kind is Content.TRANSFORMED:
        return _made(task, read_by, triple, number, seen)
    return Step(Atom(TRIPLE, triple), STORED, _place(stored.inputs[number], triple))


def _holder(stored: StoredFacts, triple: Triple) -> int | None:
    """Return the index in `stored.inputs` of the first file or graph with the triple, or None."""
    return next((n for n, _ in inventory.stored_rows(stored, TRIPLES, range(3), [triple])), None)


def _place(holder: Input, triple: Triple) -> str:
    """Describe where a stored triple comes from, as in "shop (sales.csv, row 2)".

    `holder` is the input that has the triple. Only a table's cell has a row.
    """
    row = re.search(r"(\d+)>?$", triple[0]) if holder.kind is Content.TABLE else None
    return f"{holder.peer} ({holder}{f', row {row[1]}' if row else ''})"


def _source(constructs: Iterable[Construct], peer: str) -> str:
    """Describe where the transforms are written, as in "transform at sales.rq:2, of peer shop"."""
    origins = " or ".join(construct.origin for construct in constructs)
    return origins if peer == TRANSFORMS else f"{origins}, of peer {peer}"
