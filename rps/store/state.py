"""Writes what a system has loaded and derived to a folder, and reads that back.

tables.duckdb   the stored facts, the model and the graph
terms.txt       the graph's terms, in the order of their ids
*.npy           the graph's dictionary and indexes, which readers memory-map and so share
patch.duckdb    after updates, the rows that the tables have gained and lost
state.json      the rest, and the checksums of all the files
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

from rps.base.dates import now
from rps.base.log import Log
from rps.base.memo import Memo
from rps.base.options import Options
from rps.base.remarks import Remark
from rps.chase.lookup import blank_ends
from rps.chase.model import Model
from rps.engine.duck import DuckDB, local
from rps.engine.facts import NamedGraphs, StoredFacts
from rps.engine.inputs import Content, Input
from rps.engine.layout import TRIPLES
from rps.engine.terms import TermIds
from rps.errors import RpsError
from rps.evaluation.dictionary import Arrays
from rps.evaluation.graph import Graph
from rps.formats.printing import show_rule
from rps.formats.text import stamp_of
from rps.integration import caveats
from rps.integration.declared import Declared
from rps.integration.following import Selection
from rps.integration.graphs import GraphBuilder, everything
from rps.integration.integrated import Integrated
from rps.integration.loaded import Loaded, read_inputs, with_hierarchy, with_stated_facts
from rps.integration.task import Earlier, start
from rps.logic.planning import Plan
from rps.logic.relevance import goal_for
from rps.sources.staging import named_graphs
from rps.store import checksums
from rps.store.fingerprint import Fingerprint

State: TypeAlias = dict[str, Any]

PATCH = "patch.duckdb"
DAMAGE = OSError, ValueError, KeyError, TypeError, RpsError  # what reading a damaged state raises

# The arrays in use, by their files, which are never written again.
_mapped: WeakValueDictionary[object, np.ndarray] = WeakValueDictionary()


@dataclass(frozen=True)
class Persisted:
    """The contents of a store: the loaded data, and the whole integrated graph.

    `whole` is None if any source is live, that is, asked anew for each query.
    """

    loaded: Loaded
    whole: Integrated | None


class Attachment:
    """The DuckDB connection to the saved tables. It stays open, so an update reuses its cache."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._engine: DuckDB | None = None

    def fresh(self, salt: int) -> DuckDB:
        """Close the current engine, and return a new, empty one that hashes terms with `salt`."""
        self.close()
        self._engine = DuckDB(self._options)
        self._engine.salt = salt
        return self._engine

    def on(self, folder: Path, state: State) -> DuckDB:
        """Return an engine that has the tables saved in `folder`, and no others."""
        file, engine = folder / "tables.duckdb", self._engine
        if not (engine and engine.has_attached(file)):
            engine = self.fresh(state["salt"])
        engine.attach(file, folder / PATCH if PATCH in state["files"] else None)
        return engine

    def close(self) -> None:
        if self._engine:
            self._engine.close()
        self._engine = None


def compute(declared: Declared, engine: DuckDB, log: Log) -> Persisted:
    """Load the data, and derive all that follows from it.

    If any source is live, load the other sources but build no graph.
    """
    versions, said = declared.data_versions(), log.apart()
    log.progress("reading the peers")
    stored = read_inputs(declared, engine, said)
    loaded = Loaded(declared, stored, versions, (), said.warnings, said.notes)
    if declared.live:
        return Persisted(replace(loaded, stored=with_hierarchy(declared, stored, log)), None)
    stored, links = with_stated_facts(declared, stored, log)
    stored = with_hierarchy(declared, stored, log)
    with builder_for(loaded := replace(loaded, stored=stored, links=links), log) as builder:
        return Persisted(loaded, builder.build(everything().atoms, quads=True))


@contextmanager
def builder_for(loaded: Loaded, log: Log) -> Iterator[GraphBuilder]:
    """Open a `GraphBuilder` that derives all the triples that follow from the loaded data.

    The builder keeps a trace of its work, so that the graph can be updated when the data changes.
    """
    with start(loaded, Earlier(Memo()), log.apart()) as task:
        yield GraphBuilder(task, everything(), traced=True)


def selection_of(builder: GraphBuilder, state: State) -> Selection:
    """Work out again which rules were applied to build a saved graph, and return them.

    `state` is the graph's `state.json`. It says which IRI the rules used for each set of owl:sameAs
    aliases.
    """
    every = Selection([], aliases=state["aliases"]).renamed(
        builder.rules_reading(everything().atoms)
    )
    return Selection(builder.select(every), every, state["aliases"])


def save(persisted: Persisted, inputs: Fingerprint, folder: Path) -> None:
    loaded, whole = persisted.loaded, persisted.whole
    stored, options = loaded.stored, loaded.declared.options
    state = of_loaded(loaded, inputs, range(len(loaded.declared.inputs)))
    tables = ["terms", *(f"stored_{table}" for table in stored.tables)]
    tables += ["stored_quad"] * stored.named_graphs.is_read
    if whole:
        model, plan = whole.model, whole.chosen.plan
        tables += [
            *model.tables,
            "same",
            *Graph.TABLES,
            *(model.trace.side_tables if model.trace else ()),
        ]
        for name, array in whole.graph.arrays():
            np.save(folder / f"{name}.npy", array)
        state |= {
            "graph": whole.graph.save(folder / "terms.txt"),
            "model": model.state(),
            "trace": model.trace.state() if model.trace and not whole.warnings else None,
            "aliases": whole.chosen.aliases,
            "method": plan.method,
            "limits": _limits(options) if plan.endless or plan.completion else None,
            "walked": whole.chosen.walked,
            "warnings": whole.warnings,
            "held": [show_rule(rule, {}) for rule in whole.held],
            "remarks": whole.remarks,
            "blanks": list(blank_ends(model, TRIPLES)),  # after updates, some more
        }
    local((whole.model if whole else stored).engine).save(tables, folder / "tables.duckdb")
    write(state | findings(persisted), folder)


def of_loaded(loaded: Loaded, inputs: Fingerprint, numbers: Iterable[int]) -> State:
    """Return the entries of a store's `state.json` that describe the loaded data.

    `inputs` is the fingerprint of the input files. `numbers` has, for each of
    `loaded.declared.inputs`, the id that marks its rows in the saved tables.
    """
    stored = loaded.stored
    files = [str(one.content) if isinstance(one.content, Path) else "" for one in stored.inputs]
    return {
        "date": now(),
        "inputs": asdict(inputs),
        "numbers": list(numbers),
        "stored": {
            "inputs": [[i.peer, f, i.kind.name] for i, f in zip(stored.inputs, files, strict=True)],
            "tables": sorted(stored.tables),
            "has_quads": stored.named_graphs.is_read,
            "hierarchy": stored.hierarchy_warnings,
            "warnings": loaded.warnings,
            "notes": loaded.notes,
            "widths": [[files.index(str(file)), width] for file, width in stored.widths.items()],
        },
        "salt": stored.engine.salt,
        "contexts": dict(loaded.declared.contexts.used),
        "links": [list(fact.args) for _, fact in loaded.links],
    }


def findings(persisted: Persisted) -> State:
    """Run the checks that must read all the data, and return their results for `state.json`.

    The result is empty if `persisted` has no integrated graph. Otherwise it has two keys:

    - "gaps" maps axioms that rules cannot fully express to whether this data may lose answers.
    - "holds_axioms" says whether a data file seems to contain ontology axioms.
    """
    if not persisted.whole:
        return {}
    with start(persisted.loaded, Earlier(Memo()), Log()) as task:
        gaps, holds_axioms = caveats.findings(task, persisted.whole)
    return {"gaps": gaps, "holds_axioms": holds_axioms}


def write(state: State, folder: Path) -> State:
    """Write `state.json`, with the checksums of the other files, and return its content."""
    text = json.dumps(state | {"files": checksums.entries(folder, state.get("files", {}))})
    (folder / "state.json").write_text(checksums.sealed(text))
    return dict(json.loads(text))


def read(folder: Path, options: Options) -> State | None:
    """Read and verify the `state.json` in `folder`, or return None if it is out of date.

    It is out of date if a JSON-LD context has changed. It is also out of date if the limits on
    reasoning affected the saved result, and `options` now has other limits.
    """
    state: State = json.loads(checksums.unsealed((folder / "state.json").read_text()))
    checksums.verify(folder, state["files"])
    if state.get("limits") not in (None, _limits(options)):
        return None
    if any(stamp_of(Path(file)) != stamp for file, stamp in state["contexts"].items()):
        return None
    return state


def completed(persisted: Persisted, log: Log) -> Persisted:
    """Return the saved data, completed with the facts from rule files and alignment files.

    Normally the store has saved these facts, and `persisted` is returned unchanged. With a live
    source they are added here instead, since its current data decides whether an alignment row
    links two individuals.
    """
    if persisted.whole:
        return persisted
    loaded = persisted.loaded
    stored, links = with_stated_facts(loaded.declared, loaded.stored, log)
    return Persisted(replace(loaded, stored=stored, links=links), None)


def take_up(
    declared: Declared, state: State, numbers: Iterable[int], folder: Path, attachment: Attachment
) -> Persisted:
    """Open the data and graph saved in `folder`, without checking that they are up to date.

    `state` is the folder's `state.json`. `numbers` has, for each of `declared.inputs`, the id that
    marks its rows in the saved tables.
    """
    versions, arrays = declared.data_versions(), _arrays(state, folder)
    declared.contexts.used |= state["contexts"]
    given, own = dict(zip(numbers, declared.inputs, strict=True)), state["stored"]
    linked = set(map(tuple, state["links"]))
    loaded = Loaded(
        declared,
        _stored(attachment.on(folder, state), given, own),
        versions,
        [entry for entry in declared.theory.untyped if entry[1].args in linked],
        tuple(own["warnings"]),
        tuple(own["notes"]),
        state.get("holds_axioms"),
        state.get("gaps", {}),
    )
    return Persisted(loaded, _whole(loaded, state, folder, arrays) if "graph" in state else None)


def _stored(engine: DuckDB, given: Mapping[int, Input], own: State) -> StoredFacts:
    inputs = tuple(
        given.get(number) or Input(peer, Path(file) if file else [], kind=Content[kind])
        for number, (peer, file, kind) in enumerate(own["inputs"])
    )
    return StoredFacts(
        engine,
        TermIds(engine),
        NamedGraphs(engine, None if own["has_quads"] else partial(named_graphs, inputs)),
        inputs,
        frozenset(own["tables"]),
        widths={Path(str(inputs[number])): width for number, width in own["widths"]},
        is_empty=False,
        hierarchy_warnings=None if own["hierarchy"] is None else tuple(own["hierarchy"]),
    )


def _whole(loaded: Loaded, state: State, folder: Path, arrays: Arrays) -> Integrated:
    graph = Graph.restored(loaded.stored.engine, folder / "terms.txt", arrays, state["graph"])
    model = Model.restored(loaded.stored, state["model"])
    with builder_for(loaded, Log()) as builder:
        chosen = builder.unplanned(selection_of(builder, state), model)
    plan = Plan(state["method"], chosen.live if state["method"] == "chase" else [])
    mappings = (rule for rule in chosen.live if rule.mapping and state["held"])
    return Integrated(
        graph,
        model,
        replace(chosen, walked=state["walked"], plan=plan),
        reads={goal_for(atom): atom for atom in everything().atoms},
        stopped=tuple(state["warnings"]),
        held=[rule for rule in mappings if show_rule(rule, {}) in state["held"]],
        remarks={view: [Remark(*one) for one in own] for view, own in state["remarks"].items()},
    )


def _arrays(state: State, folder: Path) -> Arrays:
    arrays = {}
    for file in (folder / name for name in state["files"] if name.endswith(".npy")):
        status = file.stat()
        key = file.stem, status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
        if (array := _mapped.get(key)) is None:
            array = _mapped[key] = np.asarray(np.load(file, mmap_mode="r"))
        arrays[file.stem] = array
    return arrays


def _limits(options: Options) -> list[float]:
    return [options.max_depth, options.max_size, float(options.max_time)]
