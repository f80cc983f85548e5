"""The worker processes.

A worker that passes a limit is killed and replaced, so a query that times out really stops.
"""

import asyncio
import os
import pickle
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rps import InputError, RpsError, System
from rps.server import processes
from rps.server.backend import Order, Reply
from rps.server.settings import Settings
from rps.server.watching import Watched
from rps.server.worker import OUT_OF_MEMORY

Deliver = Callable[[Reply], bool]  # takes a piece of a reply; returns whether the rest is wanted

# The share of a query's time after which its requests to peers are stopped. A worker that the
# timeout kills could not cancel its requests, nor say which peer is slow.
_SHARE_OF_PEERS = 0.9
# The share of its timeout that a query may wait for a worker. With no such limit, a busy server
# would start queries that have no time left, and then kill their workers.
_SHARE_OF_QUEUE = 0.5

GONE = Reply(400, "")  # the end of a reply whose client has left


@dataclass(eq=False)
class _Worker:
    """A worker process, with its temporary folder and the `System` whose queries it answers."""

    process: asyncio.subprocess.Process
    folder: str
    system: System
    queried_at: float = 0  # when it was last sent a query, on the monotonic clock

    async def ask(self, order: Order) -> Reply:
        """Send the worker a job, and return its reply, or the first chunk of a long reply."""
        if order.job == "query":
            self.queried_at = time.monotonic()
        self.tell(order)
        return await self._read()

    async def finish(self, reply: Reply, deliver: Deliver) -> Reply:
        """Read the rest of a reply that the worker sends in chunks, and return the last chunk.

        `reply` is the first chunk. Each chunk but the last is passed to `deliver`. If `deliver`
        returns False, the client has left: tell the worker to stop, and return GONE.
        """
        while not reply.is_last:
            self.tell(is_wanted := deliver(reply))
            reply = await self._read() if is_wanted else GONE
        return reply

    def tell(self, message: object) -> None:
        """Send a message to the worker's standard input, without waiting for a reply."""
        assert self.process.stdin
        self.process.stdin.write(pickle.dumps(message))

    async def _read(self) -> Reply:
        """Wait for the worker's next message, and return it: a whole reply, or a chunk of one."""
        assert self.process.stdout
        size = int.from_bytes(await self.process.stdout.readexactly(8))
        reply: Reply = pickle.loads(await self.process.stdout.readexactly(size))
        return reply


@dataclass(order=True)
class _Idle:
    """An idle worker in the pool's priority queue, or None in place of a worker yet to be started.

    The worker that was queried most recently has the lowest `rank`, and is taken first. The reason
    is that the client may next ask for a proof of a result row. The row may have blank nodes with
    random labels, made by a transform query, which only that worker knows.
    """

    rank: float
    worker: _Worker | None = field(compare=False)

    @classmethod
    def of(cls, worker: _Worker | None) -> "_Idle":
        return cls(-worker.queried_at if worker else 1, worker)


class Pool:
    """A fixed number of workers, with a bounded queue of the jobs that wait for a worker."""

    def __init__(self, watched: Watched, settings: Settings, folder: Path) -> None:
        self._watched = watched
        self.settings = settings
        self.folder = folder  # for temporary files
        self._workers: set[_Worker] = set()
        self._idle: asyncio.PriorityQueue[_Idle] = asyncio.PriorityQueue()
        self._tasks: set[asyncio.Task[None]] = set()
        self._admitted = 0

    async def start(self) -> tuple[str, ...]:
        """Start all workers, and return any warnings from building the graph at start-up."""
        starts = [asyncio.create_task(self._start_worker()) for _ in range(self.settings.workers)]
        await asyncio.gather(*starts, return_exceptions=True)  # leave no worker half started
        for start in starts:
            self._idle.put_nowait(_Idle.of(start.result()[0]))
        return starts[0].result()[1].warnings

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.gather(*map(self._kill, list(self._workers)))

    async def run(self, order: Order, deliver: Deliver) -> Reply:
        """Run a job on a worker, and return the reply, which has status 503 if the queue is full.

        A long reply comes in chunks: the last is returned, and the earlier ones are passed to
        `deliver`. Cancelling this call stops the work.
        """
        if self._admitted >= self.settings.workers + self.settings.queue:
            return Reply(503, "too many queries are waiting; try again shortly\n")
        self._admitted += 1
        seconds, start = self.settings.timeout, time.monotonic()
        try:
            system = self._watched.current()
            async with asyncio.timeout(patience := seconds * _SHARE_OF_QUEUE):
                worker = (await self._idle.get()).worker
            left = seconds - (time.monotonic() - start)
            return await self._run(worker, system, order, left, deliver)
        except RpsError as error:
            return Reply(500, f"{error}\n")
        except TimeoutError:
            return Reply(504, f"all workers were busy for {patience:g} s; try again shortly\n")
        finally:
            self._admitted -= 1

    async def _run(
        self,
        worker: _Worker | None,
        system: System,
        order: Order,
        seconds: float,
        deliver: Deliver,
    ) -> Reply:
        """Run a job on the worker for at most `seconds`, and return the reply's last piece.

        Start a new worker first if `worker` is None or serves another system. Afterwards the worker
        is idle again, or is replaced if it died, timed out or was cancelled.
        """
        healthy = False
        try:
            if worker and worker.system is not system:
                await self._kill(worker)
                worker = None
            worker = worker or (await self._start_worker())[0]
            # Update the store outside the timeout, since an update may take longer than a query.
            reply = await worker.ask(Order("start", (False,))) if system.options.store else None
            order = replace(order, seconds=min(order.seconds, seconds * _SHARE_OF_PEERS))
            if reply is None or reply.status == 200:
                async with asyncio.timeout(seconds):
                    reply = await worker.finish(await worker.ask(order), deliver)
            healthy = True
            return reply
        except TimeoutError:
            return Reply(
                504, f"the query was stopped after {self.settings.timeout:g} s; ask for less\n"
            )
        except (asyncio.IncompleteReadError, OSError):
            return Reply(500, f"{await self._cause_of_death(worker)}\n")
        except RpsError as error:
            return Reply(500, f"{error}\n")
        finally:
            if healthy:
                self._idle.put_nowait(_Idle.of(worker))
            else:
                self._tasks.add(task := asyncio.create_task(self._replace(worker)))
                task.add_done_callback(self._tasks.discard)

    async def _replace(self, dead: _Worker | None) -> None:
        """Kill the failed worker `dead`, and add a new worker to the idle queue.

        If `dead` is None or the new worker fails to start, add None instead. The job that takes
        that entry then starts a worker itself.
        """
        fresh = None
        if dead:
            await self._kill(dead)
            with suppress(RpsError, OSError):  # the next query tries again, and reports the cause
                fresh, _ = await self._start_worker()
        self._idle.put_nowait(_Idle.of(fresh))

    async def _start_worker(self) -> tuple[_Worker, Reply]:
        """Start a worker process, and return it with its start-up reply, which has any warnings."""
        system = self._watched.current()
        command = sys.executable, "-P", "-c", "from rps.server.worker import main; main()"
        pipe = asyncio.subprocess.PIPE
        process = await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=pipe, **processes.OWN_GROUP
        )
        self._workers.add(worker := _Worker(process, tempfile.mkdtemp(dir=self.folder), system))
        try:
            worker.tell((self._arguments(worker), self.settings, os.getpid()))
            reply = await worker.ask(Order("start", (self.settings.materialize,)))
        except (asyncio.IncompleteReadError, OSError):
            reply = Reply(500, await self._cause_of_death(worker))
        except asyncio.CancelledError:
            await self._kill(worker)
            raise
        if reply.status != 200:
            await self._kill(worker)
            raise (InputError if reply.status == 400 else RpsError)(reply.body.strip())
        return worker, reply

    def _arguments(self, worker: _Worker) -> dict[str, Any]:
        """Return the arguments from which a worker builds its own `System`."""
        system, options = worker.system, worker.system.options
        refresh = options.refresh and not options.store  # a store is refreshed already
        options = replace(options, spill=worker.folder, only_peers=True, refresh=refresh)
        peers = system.peers
        if options.allow_partial and not self.settings.materialize:
            # One peer must not use up the time of the others.
            most = self.settings.timeout * _SHARE_OF_PEERS / 2
            peers = [
                peer if peer.snapshot else replace(peer, timeout=min(peer.timeout, most))
                for peer in peers
            ]
        files = "mappings", "ontologies", "rules", "examples", "transforms"
        return {"peers": peers, "options": options} | {key: getattr(system, key) for key in files}

    async def _cause_of_death(self, worker: _Worker | None) -> str:
        """Wait for a failed worker to exit, and return the error message for the client."""
        if worker and await worker.process.wait() == OUT_OF_MEMORY:
            return (
                f"this takes more than {self.settings.worker_memory:,} MB; ask for less, or raise"
                " --worker-memory"
            )
        return "the worker failed; the server's log may say why"

    async def _kill(self, worker: _Worker) -> None:
        """Kill a worker and its child processes, and remove its temporary files."""
        if worker in self._workers:  # else another task is killing it
            self._workers.remove(worker)
            processes.kill_with_children(worker.process)
            await worker.process.communicate()
            shutil.rmtree(worker.folder, ignore_errors=True)
