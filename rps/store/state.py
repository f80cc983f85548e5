"""Writes what a system has loaded and derived to a folder, and takes it up from there.

tables.duckdb   the stored facts, the model and the graph
terms.txt       the graph's terms, in the order of their ids
*.npy           its dictionary and indexes, which readers map and so share
patch.duckdb    after updates, the rows that those tables have gained and lost
state.json      the rest
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

from rps.chase.lookup import blank_ends
from rps.chase.model import Model
from rps.engine.duck import DuckDB
from rps.engine.facts import StoredFacts
from rps.engine.layout import TRIPLES
from rps.errors import RpsError
from rps.evaluation.dictionary import Arrays
from rps.evaluation.graph import Graph
from rps.formats.printing import show_rule
from rps.formats.text import stamp_of
from rps.integration import graphs
from rps.integration.caveats import add_caveats
from rps.integration.data import Data
from rps.integration.reasoning import Run, start
from rps.logic.planning import Plan
from rps.logic.rules import Gap
from rps.sources.staging import Input
from rps.store.fingerprint import Fingerprint
from rps.store.snapshots import now

State: TypeAlias = dict[str, Any]
PATCH = "patch.duckdb"
DAMAGE = OSError, ValueError, KeyError, TypeError, RpsError  # what reading a damaged state raises
# The arrays in use, by their files, which are never written again.
_mapped: WeakValueDictionary[object, np.ndarray] = WeakValueDictionary()


def compute(data: Data) -> tuple[StoredFacts, graphs.Integrated | None]:
    """Where an endpoint is asked live, only the files are read."""
    data.close()
    if data.remotes:
        data.adopt(store := data.read())
        return store, None
    data.keeps_whole = True
    run = start(data)
    run.store.is_traced = True
    try:
        return run.store, graphs.whole(run)
    finally:
        run.store.is_traced = False


def save(
    data: Data,
    store: StoredFacts,
    whole: graphs.Integrated | None,
    inputs: Fingerprint,
    folder: Path,
) -> None:
    state = of_store(data, store, inputs, range(len(data.sources)))
    tables = store.own_tables
    if whole:
        tables += [*whole.model.tables, "same", *whole.graph.TABLES, *whole.trace_tables]
        for name, array in whole.graph.arrays():
            np.save(folder / f"{name}.npy", array)
        state |= {
            "graph": whole.graph.save(folder / "terms.txt"),
            "model": whole.model.state(),
            "trace": whole.trace.state() if whole.trace and not whole.warnings else None,
            "aliases": whole.aliases_in_rules,
            "method": whole.plan.method,
            "limits": _limits(data) if whole.plan.endless else None,
            "walked": sorted(whole.walked),
            "warnings": whole.warnings,
            "held": [show_rule(rule, {}) for rule in whole.held],
            "blanks": list(blank_ends(whole.model, TRIPLES)),  # after updates, some more
        }
    store.engine.local.save(tables, folder / "tables.duckdb")
    write(state | (findings(data) if whole else {}), folder)


def of_store(data: Data, store: StoredFacts, inputs: Fingerprint, numbers: Iterable[int]) -> State:
    """`numbers` are those that the store has for the sources."""
    return {
        "date": now(),
        "inputs": asdict(inputs),
        "numbers": list(numbers),
        "store": store.state(),
        "salt": store.engine.salt,
        "contexts": dict(data.contexts.used),
        "links": [list(fact.args) for fact in data.instance_links],
    }


def write(state: State, folder: Path) -> None:
    (folder / "state.json").write_text(json.dumps(state | {"sizes": _sizes(folder)}))


def read(data: Data, folder: Path) -> State | None:
    """None if a JSON-LD context has changed, or a limit that its chase met."""
    state: State = json.loads((folder / "state.json").read_text())
    if state["sizes"] != _sizes(folder):
        raise ValueError("a file is missing or cut short")
    if state.get("limits") not in (None, _limits(data)):
        return None
    if any(stamp_of(Path(file)) != stamp for file, stamp in state["contexts"].items()):
        return None
    return state


def restore(data: Data, folder: Path) -> str | None:
    """Returns its date, if it can be read."""
    if not (state := read(data, folder)):
        return None
    store = take_up(data, state, dict(zip(state["numbers"], data.sources, strict=True)), folder)
    try:
        if "graph" not in state:
            data.add_facts(store)
    except BaseException:
        data.close()
        raise
    return str(state["date"])


def take_up(data: Data, state: State, sources: Mapping[int, Input], folder: Path) -> StoredFacts:
    file, patch = folder / "tables.duckdb", folder / PATCH
    arrays = _arrays(state, folder)  # while the last graph holds those that it shares
    spare = data.give_up_engine(lambda engine: engine.local.has_attached(file))
    data.contexts.used |= state["contexts"]
    engine = spare.local if spare else DuckDB(data.options)
    try:
        engine.salt = state["salt"]
        engine.attach(file, patch if PATCH in state["sizes"] else None)
        store = StoredFacts.restored(engine, sources, state["store"])
        data.adopt(store, state.get("holds_axioms"))
        if "graph" in state:
            _restore_whole(data, store, state, folder, arrays)
    except BaseException:
        if data.is_loaded:
            data.close()
        else:
            engine.close()
        raise
    return store


def _arrays(state: State, folder: Path) -> Arrays:
    arrays = {}
    for file in (folder / name for name in state["sizes"] if name.endswith(".npy")):
        status = file.stat()
        key = file.stem, status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
        if (array := _mapped.get(key)) is None:
            array = _mapped[key] = np.asarray(np.load(file, mmap_mode="r"))
        arrays[file.stem] = array
    return arrays


def _restore_whole(
    data: Data, store: StoredFacts, state: State, folder: Path, arrays: Arrays
) -> None:
    graph = Graph.restored(store.engine, folder / "terms.txt", arrays, state["graph"])
    links = set(map(tuple, state["links"]))
    data.use_links([entry for entry in data.theory.untyped if entry[1].args in links])
    run = Run(data, store, [], aliases=state["aliases"])
    whole = graphs.reopened(run, graph, Model.restored(store, state["model"]))
    whole.plan = Plan(state["method"], whole.live if state["method"] == "chase" else [])
    whole.walked, whole.warnings = set(state["walked"]), state["warnings"]
    mappings = (rule for rule in whole.live if rule.mapping and state["held"])
    whole.held = [rule for rule in mappings if show_rule(rule, {}) in state["held"]]
    known = state["gaps"]
    data.open_gaps = {gap: known[gap.text] for gap in data.theory.gaps if gap.text in known}
    data.keeps_whole, data.integrated = True, whole


def findings(data: Data) -> dict[str, Any]:
    """What warnings and notes rest on, and would take a pass over the data to find again."""
    add_caveats(start(data), None)
    by_text: dict[str, list[Gap]] = {}
    for gap in data.theory.gaps:
        by_text.setdefault(gap.text, []).append(gap)
    verdicts = {text: {data.open_gaps.get(gap) for gap in own} for text, own in by_text.items()}
    agreed = {text: True in own for text, own in verdicts.items() if own in ({True}, {False})}
    return {"gaps": agreed, "holds_axioms": data.holds_axioms(data.data_files())}


def _limits(data: Data) -> list[float]:
    return [data.options.max_depth, float(data.options.max_time)]


def _sizes(folder: Path) -> dict[str, int]:
    return {f.name: f.stat().st_size for f in folder.iterdir() if f.suffix in _SUFFIXES}


_SUFFIXES = (".duckdb", ".npy", ".txt")
