"""Proves a triple that a transform made, from the triples or table cells in its input."""

import re
from collections.abc import Iterable, Iterator
from functools import partial

from rps.base.log import Log
from rps.engine import inventory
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
from rps.proofs.constructed import can_give, cells_around, grounds_of_triple
from rps.proofs.proof import RULE, STORED, Step
from rps.proofs.rows import Grounds, grounds_of
from rps.sources.loading import with_cells
from sparql.algebra import BGP, Pattern, Query, Service
from sparql.passes.push_bindings import push_bindings
from sparql.passes.push_filters import push_filters
from sparql.terms import Triple
from sparql.trees import walk


def transform_steps(task: Task, facts: Iterable[Atom]) -> dict[Atom, Step]:
    """Return {fact: proof} for each of the `facts` that a transform produced.

    A fact is skipped if a peer's own data contains it too.
    """
    if not any(one.kind is Content.TRANSFORMED for one in task.stored.inputs):
        return {}
    steps = {}
    for fact in facts:
        number = _holder(task.stored, triple) if (triple := as_triple(fact)) else None
        if triple and number is not None and task.stored.inputs[number].kind is Content.TRANSFORMED:
            steps[fact] = _made(task, triple, number, seen=frozenset())
    return steps


def _made(task: Task, triple: Triple, output: int, seen: frozenset[Triple]) -> Step:
    """Return the proof of a triple that a transform wrote, from the triples that it read.

    `output` is the index of the transforms' results in `task.stored.inputs`. `seen` holds the
    triples that are being proved further up, to avoid a circular proof. If it is unclear which
    input triples gave the triple, the proof only names the transforms and files that may have given
    it.
    """
    peer = task.stored.inputs[output].peer
    constructs = [one for one in task.declared.transforms[peer] if can_give(one.query, triple)]
    is_live = any(source.name == peer for source in task.declared.live)
    stored, inputs = _read_by(task.stored, peer, output)
    for construct in () if is_live or triple in seen else constructs:
        grounds = _grounds(stored, inputs, output, construct, triple)
        if grounds and not grounds.is_ambiguous:
            premises = (_premise(task, stored, one, seen | {triple}) for one in _triples(grounds))
            source = _source([construct], peer)
            return Step(Atom(TRIPLE, triple), RULE, source, tuple(filter(None, premises)))
    files = dict.fromkeys(str(stored.inputs[number]) for number in inputs if number != output)
    read = f", from {', '.join(files)}" * bool(files)
    return Step(Atom(TRIPLE, triple), RULE, _source(constructs, peer) + read)


def _read_by(stored: StoredFacts, peer: str, output: int) -> tuple[StoredFacts, list[int]]:
    """Return the data that a peer's transforms read, so that they can be run again for a proof.

    The first result is `stored`, plus the cells of tables that only transforms may read. The second
    lists the peer's inputs, as indexes into `stored.inputs`. It includes `output`, the transforms'
    own results, since one transform may read what another wrote.
    """
    earlier = enumerate(stored.inputs[: output + 1])
    inputs = [n for n, one in earlier if peer in (one.peer, TRANSFORMS) and one.peer[0] != "("]
    hidden = [n for n in inputs if n in stored.sheets and not stored.sheets[n].keep_cells]
    return with_cells(stored.branch(), hidden) if hidden else stored, sorted({*inputs, output})


def _grounds(
    stored: StoredFacts, inputs: list[int], output: int, construct: Construct, triple: Triple
) -> Grounds | None:
    """Return the pattern matches from which the transform makes the triple, or None.

    `inputs` are the numbers of the inputs that the transform reads, and `output` that of its
    results. A transform with a SERVICE is not run again, so it gives None.
    """
    query = normalised(construct.query)
    if any(isinstance(node, Service) for node in walk(query.pattern)):
        return None
    with graph_for(stored, query, inputs) as graph:
        solve = partial(_solutions, graph, query)
        found = grounds_of_triple(query, triple, solve)
        if not (found and found.is_ambiguous):
            return found
        cells = cells_around(query, triple, partial(_solutions_in_output, stored, output))
        return None if cells is None else grounds_of(query.pattern, cells, solve)


def _solutions_in_output(stored: StoredFacts, output: int, pattern: Pattern) -> Batches:
    """Evaluate a pattern over what the transforms wrote, which is input number `output`."""
    query = Query("SELECT", pattern)
    with graph_for(stored, query, [output]) as graph:
        yield from _solutions(graph, query, pattern)


def _solutions(graph: Graph, query: Query, pattern: Pattern) -> Batches:
    """Evaluate a pattern of the query over the graph, and return the rows in batches."""
    select = selecting(query, push_bindings(push_filters(pattern)))
    return Evaluation(graph, select, {}, Display(made_nodes=True), Log()).batches()


def _triples(grounds: Grounds) -> Iterator[Triple]:
    """Yield each distinct triple that the patterns in `grounds` have matched."""
    found: dict[Triple, None] = {}
    for patterns, solution in grounds.matches:
        for s, p, o in (t for one in patterns if isinstance(one, BGP) for t in one.triples):
            found[solution.get(s, s), solution.get(p, p), solution.get(o, o)] = None
    return iter(found)


def _premise(
    task: Task, stored: StoredFacts, triple: Triple, seen: frozenset[Triple]
) -> Step | None:
    """Return the step for a triple that a transform read, or None if no input has the triple."""
    if (number := _holder(stored, triple)) is None:
        return None  # such as a row's number, which no graph holds
    if stored.inputs[number].kind is Content.TRANSFORMED:
        return _made(task, triple, number, seen)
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
