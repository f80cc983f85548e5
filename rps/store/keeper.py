"""Opens a system's saved graph (the store), and updates it when the system's files change."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from rps.base.log import Log
from rps.engine.inputs import Content
from rps.engine.terms import Collision
from rps.errors import InputError, PeerError
from rps.formats.mappings import Construct
from rps.integration.declared import Declared
from rps.store import state
from rps.store.fingerprint import fingerprint
from rps.store.folder import Folder
from rps.store.snapshots import snapshot_notes, snapshot_warnings, with_snapshots
from rps.store.state import Attachment, Persisted
from sparql.algebra import Service
from sparql.trees import walk

_ATTEMPTS = 4  # to read files that keep changing, after which they are used but not persisted


class Keeper:
    """The manager of a system's saved graph.

    `open` updates the graph if the system's files have changed, and then opens the graph.
    Each `open` invalidates what the previous `open` returned.
    """

    def __init__(self, declared: Declared) -> None:
        options = declared.options
        if options.engine != "duckdb":
            raise InputError("a store is DuckDB's; leave out either --store or --engine")
        copied = {peer.name for peer in declared.parts.peers if peer.snapshot}
        if odd := [one for one in declared.inputs if one.unwatched and one.peer not in copied]:
            has_snapshots = odd[0].kind is Content.MAPPED
            way_out = "give its peer `snapshot = true`" if has_snapshots else "save it as a file"
            raise InputError(
                f"{odd[0]}: a store cannot tell when {odd[0].unwatched} changes; {way_out}"
            )
        self._folder = Folder(Path(options.store or ""))
        self._attachment = Attachment(options)
        self._refresh = options.refresh  # applies to the first `open` only

    def open(self, declare: Callable[[], Declared], salt: int, log: Log) -> Persisted:
        """Return the saved data and graph, updating them first if the files have changed.

        `declare` rereads the system if it changed. `salt` seeds the hash for term ids in a rebuild.
        """
        self._folder.claim()
        try:
            for attempt in range(_ATTEMPTS):
                refresh = self._refresh and not attempt
                declared = with_snapshots(declare(), self._folder, refresh, log)
                opening = _Opening(declared, self._folder, self._attachment, salt, log)
                if opened := opening.run(self._refresh):
                    break
            else:
                opened = self._unpersisted(declared, salt, log)
        except BaseException:
            self.close()
            raise
        self._refresh = False
        warnings = (*opened.loaded.warnings, *snapshot_warnings(declare(), self._folder))
        opened = replace(opened, loaded=replace(opened.loaded, warnings=warnings))
        return _with_notes(opened, snapshot_notes(declare(), self._folder))

    def close(self) -> None:
        self._attachment.close()

    def _unpersisted(self, declared: Declared, salt: int, log: Log) -> Persisted:
        computed = state.compute(declared, self._attachment.fresh(salt), log)
        note = "the files changed while they were read, so nothing was stored"
        return _with_notes(state.completed(computed, log), [note])


class _Opening:
    """One attempt to update and open a saved graph. It fails if an input file changes meanwhile."""

    def __init__(
        self, declared: Declared, folder: Folder, attachment: Attachment, salt: int, log: Log
    ) -> None:
        self._declared, self._folder, self._attachment = declared, folder, attachment
        self._salt, self._log = salt, log
        self._versions = declared.data_versions()
        self._inputs = fingerprint(declared)

    def run(self, refresh: bool) -> Persisted | None:
        declared, folder = self._declared, self._folder
        is_dated = refresh and (_calling_services(declared) or declared.options.fetch_contexts)
        if not (opened := None if is_dated else self._open()):
            with folder.locked(self._log.progress):
                opened = None if is_dated else self._open()
                if not opened and self._is_current():
                    self._advance(None if is_dated else folder.latest())
                    opened = self._open(has_written=True)
        return opened if self._is_current() else None

    def _is_current(self) -> bool:
        return self._declared.is_current() and self._declared.data_versions() == self._versions

    def _advance(self, last: Path | None) -> None:
        """Bring the store up to date with the system's files, by an update or by a full rebuild.

        `last` is the folder of the saved graph to update. Rebuild if it is None, or if the update
        gives up. Also rebuild if `last` was saved for these same files, since there is then no
        change to apply.
        """
        from rps.store.maintenance.limits import Rebuild
        from rps.store.updating import update

        declared, inputs, log = self._declared, self._inputs, self._log
        try:
            if last and not last.name.startswith(f"state-{inputs.key}"):
                self._put(update(declared, inputs, last, self._attachment, log))
                return
        except (Rebuild, Collision) as reason:
            log.progress(f"building the store anew: {reason}")
        computed = state.compute(declared, self._attachment.fresh(self._salt), log)
        self._put(partial(state.save, computed, inputs))

    def _put(self, write: Callable[[Path], None]) -> None:
        if self._is_current():
            self._log.progress("writing the store")
            self._folder.put_state(self._inputs.key, write)

    def _open(self, has_written: bool = False) -> Persisted | None:
        """Open the graph that was saved for the system's current files.

        Return None if it is absent, damaged or has just been removed. Pass `has_written` if the
        caller has just saved it: damage then raises an error, unless the files have changed
        meanwhile.
        """
        declared, folder = self._declared, self._folder.find(self._inputs.key)
        try:
            if not (folder and (found := state.read(folder, declared.options))):
                return None
            opened = state.take_up(declared, found, found["numbers"], folder, self._attachment)
            opened = state.completed(opened, self._log)
        except (PeerError, InputError):
            raise
        except state.DAMAGE:
            self._attachment.close()
            if has_written and self._is_current():
                raise
            return None
        called = f"called its SERVICE on {found['date']}; --refresh calls it again"
        return _with_notes(
            opened, [f"the {c.origin} {called}" for c in _calling_services(declared)]
        )


def _with_notes(persisted: Persisted, notes: list[str]) -> Persisted:
    loaded = persisted.loaded
    return replace(persisted, loaded=replace(loaded, notes=(*loaded.notes, *notes)))


def _calling_services(declared: Declared) -> list[Construct]:
    """Return the CONSTRUCT queries that convert a source's data and have a SERVICE clause.

    Only queries whose output is saved to disk count. So those of a live source, which is read anew
    for each query, are left out.
    """
    live = {source.name for source in declared.live}
    run = (one for name, own in declared.transforms.items() if name not in live for one in own)
    return [c for c in run if any(isinstance(node, Service) for node in walk(c.query.pattern))]
