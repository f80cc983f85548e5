"""Updates the last saved graph in place, when only the peers' files have changed."""

import os
import shutil
import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

from rps.base.log import Log
from rps.chase.lookup import BlankEnd, blank_ends, together
from rps.chase.trace import Trace
from rps.engine.duck import local
from rps.engine.facts import StoredFacts
from rps.engine.inputs import FACTS, Input
from rps.engine.inventory import of_relations
from rps.engine.layout import TRIPLES
from rps.evaluation.dictionary import Arrays
from rps.formats.axioms import STATING
from rps.formats.json_ld import naming_all_missing
from rps.formats.printing import show_rule
from rps.integration.declared import Declared
from rps.integration.graphs import walks_over_blanks
from rps.integration.held_back import held_back
from rps.integration.integrated import Integrated
from rps.integration.loaded import Loaded, Stated, read_inputs, with_hierarchy, with_stated_facts
from rps.integration.reasoning import triggerable_rules
from rps.logic.rules import Rule
from rps.logic.strata import stratify
from rps.sources.loading import load
from rps.store import state as states
from rps.store.fingerprint import Fingerprint
from rps.store.maintenance.amending import amend
from rps.store.maintenance.changes import QUADS, Changes, take_changes
from rps.store.maintenance.limits import Rebuild
from rps.store.maintenance.revision import Revision
from rps.store.maintenance.stages import rechase
from rps.store.state import PATCH, Attachment, State

_NO_INPUT = Input(FACTS, [])


def update(
    declared: Declared, inputs: Fingerprint, last: Path, attachment: Attachment, log: Log
) -> Callable[[Path], None]:
    """Compute an incremental update of the store in the folder `last`, for the changed inputs.

    Return a function that writes the updated store to a new folder. Raise Rebuild if the store must
    be built from scratch instead.
    """
    try:
        old = states.read(last, declared.options)
        if not old or old["inputs"]["theory"] != inputs.theory:
            raise Rebuild("the rules or the options have changed")
        if "graph" in old and not old["trace"]:
            raise Rebuild("its chase cannot be taken up again")
        numbers = _numbers(old, inputs)
        before = states.take_up(declared, old, numbers, last, attachment)
    except states.DAMAGE:
        raise Rebuild("its state is damaged, or of another release") from None
    loaded, whole = before.loaded, before.whole
    database = local(loaded.stored.engine)
    log.progress("reading what has changed")
    database.expect_few_rows()
    if declared.converts or declared.theory.untyped or loaded.warnings or loaded.notes:
        numbers = list(range(len(numbers)))
        loaded, stated = _read_all(loaded, whole is not None, log)
    else:
        versions = dict(zip(old["numbers"], old["inputs"]["versions"], strict=True))
        pairs = zip(numbers, inputs.versions, strict=True)
        changed = {number for number, version in pairs if versions.get(number) != version}
        loaded, stated = _read_some(loaded, numbers, changed, versions.keys() - {*numbers}, log)
    state, arrays = old | states.of_loaded(loaded, inputs, numbers), dict[str, np.ndarray]()
    if whole:
        log.progress("updating the store")
        revised, new_arrays = database.in_one_go(partial(_revise, loaded, whole, old, stated))
        state, arrays = state | revised, dict(new_arrays)
    must_reopen = whole and (declared.theory.gaps or any(state["walked"].values()))
    if must_reopen and sys.platform == "win32":
        raise Rebuild("the update must be opened before it is put in place, which Windows forbids")

    def write(folder: Path) -> None:
        database.save_changes(folder / PATCH)
        for name, array in arrays.items():
            np.save(folder / f"{name}.npy", array)
        for name in old["files"].keys() - os.listdir(folder):
            _share(last / name, folder / name)
        written = states.write(state, folder)
        if must_reopen:
            _look_again(declared, written, folder, attachment)

    return write


def _numbers(old: State, inputs: Fingerprint) -> list[int]:
    """Return a number for each input: its number in the `old` state, or else a new one.

    Numbers must not change, since they are part of the labels of blank nodes.
    """
    earlier: dict[str, list[int]] = {}
    for place, number in zip(old["inputs"]["places"], old["numbers"], strict=True):
        earlier.setdefault(place, []).append(number)
    new = count(len(old["stored"]["inputs"]))
    return [earlier[place].pop(0) if earlier.get(place) else next(new) for place in inputs.places]


def _read_some(
    loaded: Loaded, numbers: list[int], changed: set[int], gone: set[int], log: Log
) -> tuple[Loaded, Changes]:
    """Update the stored facts by rereading the `changed` inputs and dropping the `gone` inputs.

    An input, such as a file, is identified by a number that stays the same across updates.
    `numbers` lists these for the current inputs, in order. Return the updated data, and the facts
    added and removed.
    """
    stored, said = loaded.stored, log.apart()
    given = dict(zip(numbers, loaded.declared.inputs, strict=True))
    size = max(len(stored.inputs), max(numbers, default=0) + 1)
    wanted = [given[number] if number in changed else _NO_INPUT for number in range(size)]
    naming = naming_all_missing(
        ((one.content, one.base) for one in wanted), loaded.declared.contexts
    )
    with closing(local(stored.engine).aside()) as engine, naming:
        read = load(engine, wanted, replace(loaded.declared.options, allow_partial=False), said)
        stated = take_changes(stored, read, changed | gone)
    by_number = dict(enumerate(stored.inputs)) | dict.fromkeys(gone, _NO_INPUT) | given
    files = {one.content for one in given.values()}
    stored = replace(
        stored,
        inputs=tuple(by_number[number] for number in range(size)),
        widths={file: n for file, n in {**stored.widths, **read.widths}.items() if file in files},
    )
    return replace(loaded, stored=stored, warnings=said.warnings, notes=said.notes), stated


def _read_all(loaded: Loaded, with_facts: bool, log: Log) -> tuple[Loaded, Changes]:
    """Update the stored facts by rereading all inputs; return the updated data and the changes.

    This is for cases where an unchanged input may matter too: when there are transforms,
    equivalences whose meaning depends on the data, or warnings or notes from loading. If
    `with_facts` is true, the facts written in rule and alignment files are read too.
    """
    said, links = log.apart(), list[Stated]()
    with closing(local(loaded.stored.engine).aside()) as engine:
        read = read_inputs(loaded.declared, engine, said)
        if with_facts:
            read, links = with_stated_facts(loaded.declared, read, log)
        read = with_hierarchy(loaded.declared, read, log)
        stated = take_changes(loaded.stored, read, None)
    stored = replace(loaded.stored, inputs=read.inputs, widths=read.widths)
    new = replace(loaded, stored=stored, links=links, warnings=said.warnings, notes=said.notes)
    return new, stated


def _revise(loaded: Loaded, whole: Integrated, old: State, stated: Changes) -> tuple[State, Arrays]:
    """Update the derived facts and the graph to reflect `stated`, the changes to the stored facts.

    `old` is the content of the store's `state.json` before the update. Return the new entries for
    that file, and the NumPy arrays to save for the graph. Raise Rebuild if the changes affect which
    rules apply.
    """
    stored = loaded.stored
    with states.builder_for(loaded, Log()) as builder:
        selection = states.selection_of(builder, old)
        chosen = builder.choose(selection, whole.model, walk=bool(old["walked"]))
    model, plan = Revision.of(stored, old["model"], Trace.restored(old["trace"])), chosen.plan
    remarks = rechase(model, [*plan.rules, *selection.links], stratify(selection.rules), stated)
    is_refined = plan.refined(together(model, plan.rivals)) is not None
    if is_refined or not set(triggerable_rules(selection, model)) <= set(chosen.live):
        raise Rebuild("other rules apply now")
    blanks = {*map(tuple, old["blanks"]), *blank_ends(model, "came_triple")}
    held = _held_back(model, whole, blanks)
    model.commit()
    arrays = amend(whole.graph, model, QUADS in stated.tables)
    revised = {
        "graph": whole.graph.state(),
        "model": model.state(),
        "trace": model.trace.state(),
        "walked": chosen.walked,
        "held": [show_rule(rule, {}) for rule in held],
        "remarks": {view: own for view, own in {**whole.remarks, **remarks}.items() if own},
        "blanks": list(blanks),
        "gaps": {},
        "holds_axioms": None if _states_axioms(stored, stated) else old["holds_axioms"],
    }
    return revised, arrays


def _states_axioms(stored: StoredFacts, stated: Changes) -> bool:
    rows = f"FROM stated_triple WHERE {of_relations(stored, STATING)} LIMIT 1"
    return TRIPLES in stated.tables and bool(stored.engine.rows(rows))


def _held_back(model: Revision, whole: Integrated, blanks: set[BlankEnd]) -> list[Rule]:
    """Return the mappings that, after an update, skip a match because it would copy a blank node.

    To save time, a mapping that skipped a match before the update stays in the list unchecked. It
    is checked again only if the update removed a fact, or if reasoning now ends in fewer stages.
    """
    sure = set() if model.tally("gone_") or model.next_before else set(whole.held)
    with model.trial():
        found = held_back(model, [rule for rule in whole.chosen.live if rule not in sure], blanks)
    return [rule for rule in whole.chosen.live if rule in sure or rule in found]


def _look_again(declared: Declared, state: State, folder: Path, attachment: Attachment) -> None:
    """Reopen the updated store in `folder`, check it for unapplied axioms, and save the result.

    Raise Rebuild if a property that a mapping makes transitive now links a blank node. Queries read
    such a property as the path `p+`, which would pass through blank nodes that the mapping skips.
    """
    new = states.take_up(declared, state, state["numbers"], folder, attachment)
    if new.whole and walks_over_blanks(new.whole.graph, state["walked"]):
        raise Rebuild("a blank node lies on a path that a mapping closes")
    states.write(state | states.findings(new), folder)


def _share(file: Path, target: Path) -> None:
    """Reuse an unchanged `file` at `target`: by a hard link, or else as a copy."""
    try:
        os.link(file, target)
    except OSError:
        shutil.copyfile(file, target)
