"""Running tasks on the workers that have the shards, and noticing when one is lost.

A task on a shard is pinned to its worker, or Dask would let another steal it. Dask then waits for that worker for
ever, so every wait here also watches the workers.
"""

import asyncio
import concurrent.futures
import time
import uuid
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from distributed import Client, Future, KilledWorker

from .._errors import StateError
from ._layout import Shard, ShardError
from ._worker import ShardMoved, run

_POLL_SECONDS = 0.25
_MOST_PAUSED_SECONDS = 60
_SCATTER_SECONDS = 10


class Crew:
    """A worker for each shard."""

    def __init__(self, client: Client, shards: list[Shard], workers: list[str]) -> None:
        self.client = client
        self.shards = shards
        self.workers = workers

    def submit(self, shard: Shard | None, name: str, work: Callable[..., Any], *inputs: Any) -> Future:
        """Run `work` on a shard's worker, or on any. Dask looks into `inputs`, so bind all but futures to `work`."""
        workers = None if shard is None else [self.workers[shard.number]]
        key = f"knndb-{name}-{uuid.uuid4().hex}"
        return self.client.submit(partial(run, work), *inputs, key=key, workers=workers)

    def on_each(self, name: str, work: Callable[[Shard], Any]) -> list:
        return self.gather({shard: self.submit(shard, name, partial(work, shard)) for shard in self.shards})

    def send(self, shard: Shard, value: object) -> Future:
        try:
            return self.client.scatter(value, [self.workers[shard.number]], hash=False, timeout=_SCATTER_SECONDS)
        except OSError as error:
            raise ShardMoved(f"the worker of {shard} takes no data: {error}") from error

    def gather(self, futures: dict[Shard, Future]) -> list:
        """The results. After a failure it still waits for the other shards, so that no write comes late."""
        failures = []
        try:
            for shard, future in futures.items():
                try:
                    self.wait([future], [shard])
                except Exception as failure:  # noqa: BLE001 - raised below
                    failures.append(failure)
            if failures:
                raise failures[0]
            return self.fetch(futures.values(), list(futures))
        finally:
            for future in futures.values():
                future.release()

    def fetch(self, futures: Iterable[Future], shards: list[Shard]) -> list:
        """The results of tasks that have finished. They too can be lost, on their way here."""

        async def gather() -> list:
            return await self.client.gather(wanted, asynchronous=True)

        wanted = list(futures)
        loop: Any = self.client.loop
        gathering = asyncio.run_coroutine_threadsafe(gather(), loop.asyncio_loop)
        try:
            while not concurrent.futures.wait([gathering], _POLL_SECONDS).done:
                self.require_present(shards)
            return gathering.result()
        finally:
            gathering.cancel()

    def wait(self, futures: Iterable[Future], shards: list[Shard] | None = None) -> None:
        """Return once all have succeeded. Raise if one fails, or a worker of `shards`, by default of any, is lost."""
        shards = self.shards if shards is None else shards
        for future in futures:
            last_running = time.monotonic()
            while not _ends_soon(future):
                self.require_present(shards)
                if not (paused := self._without(shards, self.client.sync(self.client.scheduler.ncores_running))):
                    last_running = time.monotonic()
                elif time.monotonic() - last_running > _MOST_PAUSED_SECONDS:
                    raise ShardError(f"the worker of {paused} stays paused: raise its memory_limit, or set that to 0")
            failure = future.exception() if future.status == "error" else None
            if future.cancelled() or isinstance(failure, KilledWorker):
                self.require_present(self.shards)
                raise ShardMoved(f"a task for {' and '.join(map(str, shards))} was lost; repeat the call")
            if failure is not None:
                raise failure.with_traceback(future.traceback())

    def require_present(self, shards: list[Shard]) -> None:
        if self.client.status in ("closing", "closed"):
            raise StateError("the Dask client is closed")
        if lost := self._without(shards, self.client.nthreads()):
            raise ShardMoved(f"the worker of {lost} was lost; repeat the call")

    def _without(self, shards: list[Shard], workers: dict[str, int]) -> str:
        """Names the shards whose workers are not among these."""
        return " and ".join(str(shard) for shard in shards if self.workers[shard.number] not in workers)


def _ends_soon(future: Future) -> bool:
    try:
        future.exception(timeout=_POLL_SECONDS)
    except TimeoutError:
        return False
    return True
