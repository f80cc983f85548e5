"""Writes what a system has loaded and derived to a folder, and takes it up from there.

tables.duckdb   the stored facts, the model and the graph
terms.txt       the graph's terms, in the order of their ids
*.npy           its dictionary and indexes, which readers map and so share
state.json      the rest
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rps.chase.duck import DuckDB
from rps.chase.model import Model
from rps.chase.store import Store
from rps.evaluation.graph import Graph
from rps.formats.printing import show_rule
from rps.formats.text import stamp_of
from rps.integration import graphs
from rps.integration.caveats import add_caveats
from rps.integration.data import Data
from rps.integration.reasoning import Run, start
from rps.keeping.snapshots import now
from rps.logic.planning import Plan
from rps.logic.rules import Gap


def compute(data: Data) -> tuple[Store, graphs.Integrated | None]:
    """Where an endpoint is asked live, only the files are read."""
    data.close()
    if data.remotes:
        data.adopt(store := data.read())
        return store, None
    data.keeps_whole = True
    run = start(data)
    whole = graphs.whole(run)
    return run.store, whole


def save(data: Data, store: Store, whole: graphs.Integrated | None, folder: Path) -> None:
    state: dict[str, Any] = {"date": now(), "store": store.state(), "salt": store.engine.salt}
    state["contexts"], tables = data.contexts.used, store.own_tables
    if whole:
        tables += [*whole.model.tables, "same", *whole.graph.TABLES]
        for name, array in whole.graph.arrays():
            np.save(folder / f"{name}.npy", array)
        state |= {
            "graph": whole.graph.save(folder / "terms.txt"),
            "model": whole.model.state(),
            "aliases": whole.aliases_in_rules,
            "method": whole.plan.method,
            "limits": _limits(data) if whole.plan.endless else None,
            "walked": sorted(whole.walked),
            "warnings": whole.warnings,
            "held": [show_rule(rule, {}) for rule in whole.held],
            "links": [list(fact.args) for fact in data.instance_links],
        }
    store.engine.local.save(tables, folder / "tables.duckdb")
    if whole:
        state |= _findings(data)
    state["sizes"] = _sizes(folder)
    (folder / "state.json").write_text(json.dumps(state))


def restore(data: Data, folder: Path) -> str | None:
    """Returns its date, or None if a JSON-LD context has changed, or a limit that its chase met."""
    state = json.loads((folder / "state.json").read_text())
    if state["sizes"] != _sizes(folder):
        raise ValueError("a file is missing or cut short")
    if state.get("limits") not in (None, _limits(data)):
        return None
    if any(stamp_of(Path(file)) != stamp for file, stamp in state["contexts"].items()):
        return None
    data.close()
    data.contexts.used |= state["contexts"]
    engine = DuckDB(data.options)
    try:
        engine.salt = state["salt"]
        engine.attach(folder / "tables.duckdb")
        store = Store.restored(engine, data.sources, state["store"])
        if "graph" in state:
            _restore_whole(data, store, state, folder)
        else:
            data.add_facts(store)
            data.adopt(store)
    except BaseException:
        if data.is_loaded:
            data.close()
        else:
            engine.close()
        raise
    return str(state["date"])


def _restore_whole(data: Data, store: Store, state: Mapping[str, Any], folder: Path) -> None:
    files = (folder / name for name in state["sizes"] if name.endswith(".npy"))
    arrays = {file.stem: np.asarray(np.load(file, mmap_mode="r")) for file in files}
    graph = Graph.restored(store.engine, folder / "terms.txt", arrays, state["graph"])
    links = set(map(tuple, state["links"]))
    data.use_links([entry for entry in data.theory.untyped if entry[1].args in links])
    data.adopt(store, state["holds_axioms"])
    run = Run(data, store, [], aliases=state["aliases"])
    whole = graphs.reopened(run, graph, Model.restored(store, state["model"]))
    whole.plan = Plan(state["method"], whole.live if state["method"] == "chase" else [])
    whole.walked, whole.warnings = set(state["walked"]), state["warnings"]
    mappings = (rule for rule in whole.live if rule.mapping and state["held"])
    whole.held = [rule for rule in mappings if show_rule(rule, {}) in state["held"]]
    known = state["gaps"]
    data.open_gaps = {gap: known[gap.text] for gap in data.theory.gaps if gap.text in known}
    data.keeps_whole, data.integrated = True, whole


def _findings(data: Data) -> dict[str, Any]:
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
