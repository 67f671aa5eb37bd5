"""Keeping every shard of one database open on some worker, while workers come and go."""

import contextlib
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from distributed import Client, Future

from .._database import Database
from .._errors import Error, InUseError, StateError
from .._settings import Settings
from ._crew import Crew
from ._layout import Shard, ShardError
from ._survey import Survey, choose_workers
from ._worker import ShardMoved, close_shard, held, open_shard

T = TypeVar("T")

_ATTEMPTS = 3
# How long a lost worker has to come back, when no other can take its shards.
_RETURN_SECONDS = 20


class Session:
    def __init__(self, client: Client, shards: list[Shard], settings: Settings, named: dict[str, Any]) -> None:
        self.client = client
        self.shards = shards
        self.settings = settings
        self.is_closed = False
        self._named = named
        self._placing = threading.Lock()
        self._crew: Crew | None = self._place()

    def attempt(self, call: Callable[[Crew], T], attempts: int = _ATTEMPTS) -> T:
        """Run `call`, and again with the shards placed anew if a worker is lost meanwhile."""
        while True:
            crew = self._current_crew()
            try:
                return call(crew)
            except ShardMoved:
                self._crew, attempts = None, attempts - 1
                if attempts == 0:
                    raise

    def submit(self, crew: Crew, shard: Shard, name: str, work: Callable[..., Any], *inputs: Future) -> Future:
        """Run `work(database, *inputs)` on a shard."""
        return crew.submit(shard, name, partial(_on_database, shard, self.settings.read_only, work), *inputs)

    def on(self, name: str, works: dict[Shard, Callable[[Database], Any]], attempts: int = _ATTEMPTS) -> list:
        """What each function gives for the database of its shard."""

        def call(crew: Crew) -> list:
            return crew.gather({shard: self.submit(crew, shard, name, work) for shard, work in works.items()})

        return self.attempt(call, attempts)

    def on_each(self, name: str, work: Callable[[Database], Any], attempts: int = _ATTEMPTS) -> list:
        return self.on(name, dict.fromkeys(self.shards, work), attempts)

    def close(self) -> None:
        was_closed, self.is_closed = self.is_closed, True
        if was_closed or self.client.status in ("closing", "closed"):
            return
        survey = Survey(self.client, self.shards[0].folder)
        self._close({shard: worker for shard in self.shards for worker in self._holders(survey, shard)})

    def _current_crew(self) -> Crew:
        if self.is_closed:
            raise StateError("the database is closed")
        with self._placing:
            crew = self._crew
            if crew is not None:
                with contextlib.suppress(ShardMoved):
                    crew.require_present(self.shards)
                    return crew
            deadline = time.monotonic() + max(_RETURN_SECONDS, self.settings.wait)
            while True:
                try:
                    self._crew = crew = self._place()
                    return crew
                except (ShardError, InUseError):
                    if time.monotonic() > deadline:
                        raise
                time.sleep(0.5)

    def _place(self) -> Crew:
        """A shard that is open stays where it is. If another cannot be opened, those opened here are closed again."""
        survey = Survey(self.client, self.shards[0].folder)
        if survey.manifest() not in (None, self.shards[0].manifest):
            raise StateError(f"another database is now at {survey.folder}")
        candidates = [self._holders(survey, shard) or survey.finding(shard.name) for shard in self.shards]
        crew = Crew(self.client, self.shards, choose_workers(self.shards, candidates))
        workers = dict(zip(self.shards, crew.workers, strict=True))
        opening = partial(open_shard, settings=self.settings, named=self._named)
        futures = {
            shard: crew.submit(shard, "open", partial(opening, shard, shards_here=crew.workers.count(worker)))
            for shard, worker in workers.items()
        }
        try:
            crew.gather(futures)
        except Error:
            self._close({shard: worker for shard, worker in workers.items() if not self._holders(survey, shard)})
            raise
        return crew

    def _holders(self, survey: Survey, shard: Shard) -> list[str]:
        return survey.holding(shard, self.settings.read_only)

    def _close(self, workers: dict[Shard, str]) -> None:
        crew = Crew(self.client, self.shards, [workers.get(shard, "") for shard in self.shards])
        closing = partial(close_shard, read_only=self.settings.read_only)
        # A worker that is lost has freed its locks.
        with contextlib.suppress(ShardMoved):
            crew.gather({shard: crew.submit(shard, "close", partial(closing, shard)) for shard in workers})


def _on_database(shard: Shard, read_only: bool, work: Callable[..., T], *inputs: Any) -> T:
    return work(held(shard, read_only).database, *inputs)
