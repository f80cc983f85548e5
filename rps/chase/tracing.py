"""Records how a run of the rules went, so that its saved result can be updated later."""

from collections.abc import Callable, Iterable
from hashlib import sha256

from rps.chase.model import Model
from rps.chase.shapes import Instance
from rps.chase.trace import Round, Trace
from rps.engine.layout import TRIPLES, columns, empty, verb
from rps.logic.predicates import Helper


def begin(trace: Trace, model: Model, rules: Iterable[Instance]) -> None:
    """Start recording a run of the `rules`, so that its result can be updated later.

    Add a hash of the rules to `trace`, and create the tables of facts that they use. Each table
    also gets a companion, `made_<table>`, to log the facts added by mappings that create blank
    nodes.
    """
    trace.programs.append(digest(rules := list(rules)))
    trace.is_regular &= not any(rule.shape.nulls and not rule.shape.mapping for rule in rules)
    for table in {row.table for rule in rules for row in (*rule.shape.body, *rule.shape.head)}:
        model.ensure(table)
    for table in model.tables - trace.tables:
        made = f"SELECT *, CAST(0 AS UBIGINT) AS firing FROM ({empty(table, 'stage')})"
        model.engine.create(f"made_{table}", made)
    trace.tables |= model.tables


def attempt(trace: Trace, model: Model, kind: Round, add: Callable[[], None]) -> None:
    """Call `add` to apply the rules once, and record that round in `trace` if it added a fact."""
    start, merges, counts = model.round + 1, model.merges, model.counts.copy()
    add()
    if model.fresh:
        trace.merges = trace.merges if trace.rounds else merges
        trace.rounds.append(kind)
        trace.starts.append(start)
        trace.counts.append(counts)


def close(trace: Trace, model: Model) -> None:
    """Finish recording a run of the rules, so that its result can be updated later.

    Each fact in `model` is marked with the stage of the run that derived it. A new stage begins
    whenever a step depends on some facts being absent, as a negation does. Facts that are only
    intermediate results are copied to the tables `helper_<table>`.
    """
    trace.is_regular &= not trace.rounds or trace.merges == model.merges
    trace.counts.append(model.counts.copy())
    trace.helpers = {name: id for name, id in model.ids.items() if isinstance(name, Helper)}
    stage = " + ".join(["0", *(f"CAST(r >= {2 * start} AS INTEGER)" for start in trace.starts)])
    for table in trace.tables:
        rows = f"SELECT {', '.join(columns(table))}, 2 * ({stage}) + r % 2 AS r FROM {table}"
        model.engine.create(table, f"{rows} ORDER BY {verb(table)}")
        if table != TRIPLES:
            model.engine.create(f"helper_{table}", f"FROM {table} WHERE {trace.is_helper}")


def digest(rules: Iterable[Instance]) -> str:
    """Return a hash of the rules that does not depend on their order."""
    shapes: dict[object, list[tuple[int, ...]]] = {}
    for rule in rules:
        shapes.setdefault(rule.shape, []).append(rule.constants)
    texts = sorted(f"{shape} {sorted(set(constants))}" for shape, constants in shapes.items())
    return sha256("\n".join(texts).encode()).hexdigest()
