"""The next state from the last one, where only the peers' files have changed."""

import os
import shutil
from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

from rps.chase.lookup import BlankEnd, blank_ends, together
from rps.chase.trace import Trace
from rps.engine.facts import StoredFacts
from rps.engine.inventory import of_relations
from rps.engine.layout import TRIPLES
from rps.evaluation.dictionary import Arrays
from rps.formats.axioms import STATING
from rps.formats.printing import show_rule
from rps.integration import graphs
from rps.integration.data import FACTS, Data
from rps.integration.held_back import held_back
from rps.integration.reasoning import Run, live_rules
from rps.logic.goals import Goals
from rps.logic.rules import Rule
from rps.logic.strata import stratify
from rps.sources.staging import Input
from rps.store import state as states
from rps.store.fingerprint import Fingerprint
from rps.store.maintenance.amending import amend
from rps.store.maintenance.changes import QUADS, Changes, take_changes
from rps.store.maintenance.limits import Rebuild
from rps.store.maintenance.revision import Revision
from rps.store.maintenance.stages import rechase
from rps.store.state import PATCH, State

_NO_SOURCE = Input(FACTS, [])


def update(data: Data, inputs: Fingerprint, last: Path) -> Callable[[Path], None]:
    """Returns what writes the new state, while `data` is open. Raises Rebuild."""
    try:
        old = states.read(data, last)
        if not old or old["inputs"]["theory"] != inputs.theory:
            raise Rebuild("the rules or the options have changed")
        if "graph" in old and not old["trace"]:
            raise Rebuild("its chase cannot be taken up again")
        numbers = _numbers(old, inputs)
        sources = dict(zip(numbers, data.sources, strict=True))
        store = states.take_up(data, old, sources, last)
    except states.DAMAGE:
        raise Rebuild("its state is damaged, or of another release") from None
    known = dict(zip(old["numbers"], old["inputs"]["versions"], strict=True))
    changed = {n for n, own in zip(numbers, inputs.versions, strict=True) if known.get(n) != own}
    data.progress("reading what has changed")
    store.engine.local.expect_few_rows()
    if data.converts or data.theory.untyped or store.warnings or store.notes:
        numbers, stated = list(range(len(numbers))), _read_all(data, store, "graph" in old)
    else:
        stated = _read_some(data, store, sources, changed, known.keys() - sources.keys())
    state = old | states.of_store(data, store, inputs, numbers)
    revise = partial(_revise, data, store, state, stated)
    arrays, walked = store.engine.local.in_one_go(revise) if "graph" in old else ({}, {})

    def write(folder: Path) -> None:
        store.engine.local.save_changes(folder / PATCH)
        for name, array in arrays.items():
            np.save(folder / f"{name}.npy", array)
        for name in old["sizes"].keys() - os.listdir(folder):
            _share(last / name, folder / name)
        states.write(state, folder)
        if "graph" in state and (data.theory.gaps or any(walked.values())):
            _look_again(data, state, walked, folder)

    return write


def _numbers(old: State, inputs: Fingerprint) -> list[int]:
    """A source keeps its number, which is in the labels of its blank nodes."""
    earlier: dict[str, list[int]] = {}
    for place, number in zip(old["inputs"]["places"], old["numbers"], strict=True):
        earlier.setdefault(place, []).append(number)
    new = count(len(old["store"]["sources"]))
    return [earlier[place].pop(0) if earlier.get(place) else next(new) for place in inputs.places]


def _read_some(
    data: Data, store: StoredFacts, sources: dict[int, Input], changed: set[int], gone: set[int]
) -> Changes:
    size = max(len(store.sources), max(sources, default=0) + 1)
    wanted = [sources[number] if number in changed else _NO_SOURCE for number in range(size)]
    with closing(store.engine.local.aside()) as engine:
        read = StoredFacts(engine, wanted, data.options.skip_invalid)
        stated = take_changes(store, read, changed | gone)
    kept = dict(enumerate(store.sources)) | dict.fromkeys(gone, _NO_SOURCE) | sources
    store.sources = [kept[number] for number in range(size)]
    given = {source.content for source in sources.values()}
    store.widths = {file: n for file, n in (store.widths | read.widths).items() if file in given}
    store.warnings, store.notes = read.warnings, read.notes
    return stated


def _read_all(data: Data, store: StoredFacts, with_facts: bool) -> Changes:
    """Where a transform, a link or a message may depend on any file."""
    with closing(store.engine.local.aside()) as engine:
        read = data.read_into(engine)
        if with_facts:
            data.add_facts(read)
        stated = take_changes(store, read, None)
    store.sources, store.widths = read.sources, read.widths
    store.warnings, store.notes = read.warnings, read.notes
    return stated


def _revise(
    data: Data, store: StoredFacts, state: State, stated: Changes
) -> tuple[Arrays, dict[str, bool]]:
    """Update the model, the graph and the state. Returns the new arrays, and what is walked."""
    data.progress("updating the store")
    whole, run = data.integrated, Run(data, store, [], aliases=state["aliases"])
    assert whole is not None
    run.rules_for(Goals())  # which checks the widths of relations
    plan, walked = graphs.replanned(run, whole)
    model = Revision.of(store, state["model"], Trace.restored(state["trace"]))
    rules = [*plan.rules, *run.alias_rules()]
    rechase(model, rules, stratify(whole.rules), stated)
    is_refined = plan.refined(together(model, plan.rivals)) is not None
    if is_refined or not set(live_rules(run, whole.rules, model)) <= set(whole.live):
        raise Rebuild("other rules apply now")
    blanks = {*map(tuple, state["blanks"]), *blank_ends(model, "came_triple")}
    held = _held_back(model, whole, blanks)
    model.commit()
    arrays = amend(whole.graph, model, QUADS in stated.tables)
    state |= {
        "graph": whole.graph.state(),
        "model": model.state(),
        "trace": model.trace.state(),
        "held": [show_rule(rule, {}) for rule in held],
        "blanks": list(blanks),
        "gaps": {},
        "holds_axioms": state["holds_axioms"] if not _states_axioms(store, stated) else None,
    }
    return arrays, walked


def _states_axioms(store: StoredFacts, stated: Changes) -> bool:
    rows = f"FROM stated_triple WHERE {of_relations(store, STATING)} LIMIT 1"
    return TRIPLES in stated.tables and bool(store.engine.rows(rows))


def _held_back(model: Revision, whole: graphs.Integrated, blanks: set[BlankEnd]) -> list[Rule]:
    """One that was held back still is, unless a fact or a stage has gone."""
    sure = set() if model.tally("gone_") or model.next_before else set(whole.held)
    with model.trial():
        found = held_back(model, [rule for rule in whole.live if rule not in sure], blanks)
    return [rule for rule in whole.live if rule in sure or rule in found]


def _look_again(data: Data, state: State, walked: dict[str, bool], folder: Path) -> None:
    """At what only the new graph can tell."""
    states.restore(data, folder)
    assert data.integrated is not None
    if graphs.walks_over_blanks(data.integrated.graph, walked):
        raise Rebuild("a blank node lies on a path that a mapping closes")
    states.write(state | states.findings(data), folder)
    data.close()


def _share(file: Path, target: Path) -> None:
    try:
        os.link(file, target)
    except OSError:
        shutil.copyfile(file, target)
