"""Serialises the calls on one `System` with a lock, and keeps its caches current."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from rps.api.asking import first_rows, read_query
from rps.api.caches import Caches
from rps.api.stream import Origin, Stream
from rps.api.turns import Turns
from rps.base.log import Log
from rps.base.relay import DIRECT, Relay
from rps.engine.terms import Collision
from rps.errors import public_errors
from rps.evaluation.display import Display
from rps.integration.declared import Declared
from rps.sources.source import MustLoad

if TYPE_CHECKING:
    from rps.pipeline.question import Question

T = TypeVar("T")

_relay = ContextVar("relay", default=DIRECT)


@contextmanager
def relayed(relay: Relay) -> Iterator[None]:
    """Apply a deadline and an HTTP Via header to this thread's outgoing requests in a `with` block.

    Both come from `relay`, and apply to the requests that are sent to peers.
    """
    token = _relay.set(relay)
    try:
        yield
    finally:
        _relay.reset(token)


class Calls:
    """The lock and the caches of one `System`. All its public methods run through this object.

    Each call takes a function `prepare`, which runs under the lock before any file is read.
    """

    def __init__(self, caches: Caches) -> None:
        self.caches = caches
        self.identity = os.urandom(8).hex()  # tells this system's blank nodes from others'
        self.progress: Callable[[str], None] = lambda _: None
        self._turns = Turns()
        self._stream = ExitStack()  # the resources of the open stream, if any

    def run(self, prepare: Callable[[], None], work: Callable[[Log], T]) -> T:
        """Call `prepare` and then `work` while holding the lock, and return what `work` returns."""
        with self._turn():
            return self._attempt(prepare, work)

    @contextmanager
    def streamed(
        self,
        prepare: Callable[[], None],
        asked: Callable[[Log], Question],
        strategy: str,
        display: Display,
        strict: bool,
    ) -> Iterator[Stream]:
        """Yield a `Stream` of a query's answers, and hold the lock until the stream is closed.

        `prepare` runs first, under the lock. `asked` returns the parsed query. With `strict`, a
        warning becomes an error.
        """
        from rps.pipeline.needs import may_ask_live, needs_hierarchy, wanted_by

        held, process = ExitStack(), os.getpid()

        def work(log: Log) -> Stream:
            question = asked(log)
            if may_ask_live(question, strategy):
                return self.live_if_possible(log, partial(answered, question))
            return answered(question, log, self.caches.declared)

        def answered(question: Question, log: Log, variant: Declared) -> Stream:
            query, wanted = question.query, wanted_by(variant, question, display)
            hierarchy = needs_hierarchy(variant, question, display)
            with self.caches.start(
                log, query.dataset, variant=variant, wanted=wanted, hierarchy=hierarchy
            ) as task:
                prefixes = self.caches.prefixes().shown | dict(query.prefixes)
                answer, hints = first_rows(task, question, strategy, display, prefixes)
                held.callback(answer.batches.close)
            log.note(*hints)
            self.caches.note_query(task.loaded, answer.graph)
            log.insist(strict or variant.options.strict)
            origin = Origin.of(task.loaded, self.identity)
            return Stream(
                query.form, query.pattern.variables, answer.batches, log, prefixes, origin
            )

        try:
            held.enter_context(self._turn())
            self._stream = held
            yield held.enter_context(closing(self._attempt(prepare, work)))
        finally:
            if os.getpid() == process:  # a forked child must leave its parent's engine alone
                held.close()

    def live_if_possible(self, log: Log, work: Callable[[Log, Declared], T]) -> T:
        """Call `work` on the system with its databases queried live, and return the result.

        If a database cannot answer live (it raises MustLoad), retry with that database loaded.
        """
        refusals: list[MustLoad] = []
        while True:
            (own := log.apart()).include(log)
            own.step(*map(str, refusals))
            try:
                return work(own, self.caches.asking_live([one.name for one in refusals]))
            except MustLoad as refusal:
                refusals.append(refusal)

    def read(
        self,
        query: str | os.PathLike[str],
        log: Log,
        namespaces: Mapping[str, object] | None = None,
        bindings: Mapping[str, object] | None = None,
    ) -> Question:
        """Parse a query, or take it from the cache, and log its warnings and notes."""
        caches = self.caches
        loaded = partial(caches.loaded, log, caches.asking_live() if bindings else None)
        read = partial(read_query, query, caches.declared, loaded, self.identity, caches.prefixes())
        if isinstance(query, str) and not (namespaces or bindings):
            question = caches.question(query, read)
        else:
            question = read(namespaces, bindings)
        log.warn(*question.warnings)
        log.note(*question.notes)
        return question

    def close(self) -> None:
        """Close this thread's open stream, if any, and free the data."""
        if self._turns.is_ours and not self._turns.is_inherited:
            self._stream.close()
        with self._turn():
            self.caches.close()

    def _attempt(self, prepare: Callable[[], None], work: Callable[[Log], T]) -> T:
        """Call `prepare`, then `work` with a new log, and return what `work` returns.

        Terms are stored as hashes. If two terms collide, the data is dropped and `work` runs again
        with another hash function.
        """
        with public_errors():
            prepare()
            while True:
                log = Log(self.progress, _relay.get())
                self.caches.refresh()
                try:
                    return work(log)
                except Collision:
                    self.caches.resalt()

    def _turn(self) -> AbstractContextManager[None]:
        """Return the lock that lets one call at a time use the system.

        A forked process first gets its own lock and empty caches.
        """
        if self._turns.is_inherited:
            self.caches, self._turns = self.caches.after_fork(), Turns()
        return self._turns.turn()
