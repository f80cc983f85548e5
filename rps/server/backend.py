"""The work behind each route. It runs in a worker process, which the server can kill."""

import json
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rps.errors import InputError, NotRewritable, PeerError, RpsError, public_errors
from rps.formats.text import read_text
from rps.server.negotiation import GRAPHS, TABLES, negotiate
from rps.system import System
from rps.tasks import reasoning
from rps.tasks.overview import overview
from rps.tasks.reasoning import insist
from rps.tasks.snapshot import Snapshot, take_snapshot
from sparql import results


@dataclass(frozen=True)
class Reply:
    status: int
    body: str
    media: str = "text/plain"
    warnings: tuple[str, ...] = ()


class Backend(System):
    _snapshot: Snapshot | None = None

    def handle(self, job: str, arguments: list[Any]) -> Reply:
        try:
            with public_errors():
                reply: Reply = getattr(self, f"do_{job}")(*arguments)
                return reply
        except RpsError as error:
            statuses = {InputError: 400, NotRewritable: 422, PeerError: 502}
            return Reply(next((n for kind, n in statuses.items() if isinstance(error, kind)), 500), f"{error}\n")

    def do_materialize(self, folder: Path) -> Reply:
        snapshot = self._guarded(lambda: take_snapshot(reasoning.start(self._data), folder / "store"))
        (folder / "snapshot").write_bytes(pickle.dumps(snapshot))
        return Reply(200, "", warnings=snapshot.warnings)

    def do_start(self, folder: Path) -> Reply:
        if (folder / "snapshot").exists():
            self._snapshot = pickle.loads((folder / "snapshot").read_bytes())
        else:
            self._guarded(self._data.store)
        return Reply(200, "")

    def do_query(self, text: str, accept: str) -> Reply:
        question = self._question(text)
        is_graph = question.query.form in ("CONSTRUCT", "DESCRIBE")
        if (chosen := negotiate(accept, is_graph)) is None:
            return Reply(406, f"this result comes as {', '.join(GRAPHS if is_graph else TABLES)}; accept one\n")
        if self._snapshot and self._snapshot.covers(question):
            answer, warnings = self._snapshot.answer(question), self._snapshot.warnings
            insist(warnings, self.options.strict)
        else:
            answer, run = self._answered(question, "auto", canonical=False)
            warnings = tuple(run.warnings)
        return Reply(200, results.write(answer, chosen[1], question.query.prefixes), chosen[0], warnings)

    def do_rewrite(self, text: str) -> Reply:
        rewriting = self.rewrite(text)
        return Reply(200, rewriting.text, warnings=rewriting.warnings)

    def do_explain(self, text: str, row: dict[str, str]) -> Reply:
        return Reply(200, self.explain(text, row).write("json"), "application/json")

    def do_describe(self) -> Reply:
        examples = [{"name": file.stem, "text": read_text(file)} for file in self.examples]
        drawing = self._guarded(lambda: overview(reasoning.start(self._data)))
        return Reply(200, json.dumps({"prefixes": self.prefixes, "examples": examples, **drawing}), "application/json")
