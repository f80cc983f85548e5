"""Keeps a system's data in step with its store, and the store in step with the files."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from rps.base.options import Peer
from rps.engine.terms import Collision
from rps.errors import InputError, PeerError
from rps.formats.mappings import Construct
from rps.integration.data import Data
from rps.store import state
from rps.store.fingerprint import Fingerprint, fingerprint
from rps.store.folder import Folder
from rps.store.snapshots import snapshot_notes, with_snapshots
from sparql.algebra import Service
from sparql.trees import walk

_ATTEMPTS = 4  # to read files that keep changing, after which they are used but not kept


class Keeper:
    """`data` is the given one, or one that `with_peers` makes, with snapshots as files."""

    def __init__(self, given: Data, with_peers: Callable[[Sequence[Peer]], Data]) -> None:
        if given.options.engine != "duckdb":
            raise InputError("a store is DuckDB's; leave out either --store or --engine")
        if odd := [source for source in given.sources if not isinstance(source.content, Path)]:
            raise InputError(
                f"{odd[0]}: a store cannot tell when an rdflib graph changes; save it as a file"
            )
        self.data = self._given = given
        self._with_peers = with_peers
        self._folder = Folder(Path(given.options.store or ""))
        self._refresh = given.options.refresh
        self._opened: object = None

    def update(self) -> None:
        """After it, `data` holds what the files say now."""
        self.data.progress = self._given.progress
        if self._opened == self._standing():
            return
        self._folder.claim()
        peers = list(self._given.peers)
        if any(peer.snapshot for peer in peers):
            copied = with_snapshots(self._given, self._folder, self._refresh)
            self.data = self._with_peers(copied) if self.data is self._given else self.data
            self.data.progress = self._given.progress
        date = next(filter(None, (self._attempt() for _ in range(_ATTEMPTS))), None)
        self._refresh = False
        self.data.notes = snapshot_notes(peers, self._folder)
        if date:
            self.data.notes += [
                f"the {construct.origin} called its SERVICE on {date}; --refresh calls it again"
                for construct in _calling_services(self.data)
            ]
        else:
            self.data.close()
            self.data.notes.append("the files changed while they were read, so nothing was stored")

    def _attempt(self) -> str | None:
        """Returns the date of the state, or None if a file changed meanwhile."""
        data, folder = self.data, self._folder
        data.refresh_theory()
        stamp = data.stamp()
        data.refresh_theory()  # should a file have changed just before its stamp
        inputs = fingerprint(data)
        is_dated = self._refresh and (_calling_services(data) or data.options.fetch_contexts)
        if not (date := None if is_dated else self._open(inputs.key)):
            with folder.locked(data.progress):
                date = None if is_dated else self._open(inputs.key)
                if not date and data.stamp() == stamp:
                    date = self._advance(inputs, stamp, None if is_dated else folder.latest())
        if data.stamp() != stamp:
            return None
        self._opened = self._standing(stamp)
        return date

    def _advance(self, inputs: Fingerprint, stamp: object, last: Path | None) -> str | None:
        """To the state of those inputs: from the last one if that pays, and else from nothing."""
        from rps.store.maintenance.limits import Rebuild
        from rps.store.updating import update

        data = self.data
        try:
            if last and not last.name.startswith(f"state-{inputs.key}"):
                return self._put(inputs, stamp, partial(update, data, inputs, last))
        except (Rebuild, Collision) as reason:
            data.progress(f"building the store anew: {reason}")

        def build() -> Callable[[Path], None]:
            return partial(state.save, data, *state.compute(data), inputs)

        return self._put(inputs, stamp, build)

    def _put(
        self, inputs: Fingerprint, stamp: object, compute: Callable[[], Callable[[Path], None]]
    ) -> str | None:
        data, date = self.data, None
        try:
            write = compute()
            if data.stamp() == stamp:
                data.progress("writing the store")
                self._folder.put_state(inputs.key, write)
                date = state.restore(data, self._folder.find(inputs.key) or self._folder.path)
        finally:
            if not date:
                data.close()
        return date

    def _open(self, key: str) -> str | None:
        """One that is damaged, or that a writer removes just now, is as good as none."""
        try:
            found = self._folder.find(key)
            return state.restore(self.data, found) if found else None
        except (PeerError, InputError):
            raise
        except state.DAMAGE:
            return None

    def _standing(self, stamp: object = None) -> object:
        """It changes with the files, and when a task takes the tables of the kept graph."""
        data, whole = self.data, self.data.integrated
        is_kept = bool(data.remotes or (whole and whole.graph.is_kept and whole.model.is_current))
        return stamp or data.stamp(), data.is_loaded, is_kept


def _calling_services(data: Data) -> list[Construct]:
    """The transforms whose SERVICE calls are kept with the graph."""
    live = {peer.name for peer in data.peers if peer.endpoint}
    kept = (one for name, own in data.transforms.items() if name not in live for one in own)
    return [c for c in kept if any(isinstance(node, Service) for node in walk(c.query.pattern))]
