"""What a worker holds, and the tasks that open, make and reach its shards."""

import dataclasses
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from distributed import Worker, WorkerPlugin, get_worker

from .. import _database
from .._database import Database
from .._errors import AlreadyExistsError, Error, from_system
from .._settings import Settings, require_agreement
from ._layout import Manifest, Shard, ShardError, make_folder

_USUAL_MEMORY = 2 << 30


class ShardMoved(ShardError):
    """A task did not find its shard open. The call may be repeated once the shards have been placed again."""


@dataclass
class OpenShard:
    database: Database
    # What calls under way keep between their tasks, by a name of theirs.
    kept: dict[str, Any] = field(default_factory=dict)


class Holdings(WorkerPlugin):
    """The shards that a worker has open, by their real path, their database's id, and whether only for reading."""

    name = "knndb"
    idempotent = True

    def setup(self, worker: Worker) -> None:
        self.shards: dict[tuple[str, str, bool], OpenShard] = {}

    def teardown(self, worker: Worker) -> None:
        while self.shards:
            self.shards.popitem()[1].database.close()


@dataclass
class Sight:
    """What one worker finds in a folder."""

    manifest: Manifest | None
    names: set[str]
    # The names of the shards that it has open, each with its database's id and whether only for reading.
    held: set[tuple[str, str, bool]]


def look(folder: str, dask_worker: Worker) -> Sight | Error:
    """A failure is returned, since Dask would treat it as it does a worker that has just gone."""
    try:
        manifest = Manifest.read(folder)
        names = set(os.listdir(folder)) if os.path.lexists(folder) else set()
    except Error as error:
        return error
    except OSError as error:
        return from_system(error.errno, f"{folder}: {error.strerror}")
    names = {name for name in names if not name.startswith(".") and name != "lost+found"}
    real = os.path.realpath(folder)
    sight = Sight(manifest, names, set())
    for path, id, read_only in list(_holdings(dask_worker)):
        if os.path.dirname(path) == real:
            sight.held.add((os.path.basename(path), id, read_only))
    return sight


def run(work: Callable[..., Any], *inputs: Any) -> Any:
    """Every task goes through here, so that a failure of the system is one of knndb's errors."""
    try:
        return work(*inputs)
    except Error:
        raise
    except OSError as error:
        raise from_system(error.errno, str(error)) from error


def held(shard: Shard, read_only: bool) -> OpenShard:
    found = _holdings(get_worker()).get(_name_of(shard, read_only))
    if found is None:
        raise ShardMoved(f"{shard} is no longer open on the worker that had it; repeat the call")
    return found


def open_shard(shard: Shard, settings: Settings, named: dict[str, Any], shards_here: int) -> None:
    """`named` has the fields of the schema that the caller has named."""
    worker = get_worker()
    holdings, name = _holdings(worker), _name_of(shard, settings.read_only)
    if name in holdings:
        require_agreement(named, holdings[name].database.schema)
        return
    if settings.threads is None:
        settings = dataclasses.replace(settings, threads=worker.state.nthreads)
    if settings.memory is None and (limit := worker.memory_manager.memory_limit):
        settings = dataclasses.replace(settings, memory=max(4 << 20, min(_USUAL_MEMORY, limit // 4 // shards_here)))
    database = _database.open(shard.path, key_kind=named.get("key_kind"), **dataclasses.asdict(settings))
    require_agreement(named, holdings.setdefault(name, OpenShard(database)).database.schema)
    # A creation may have been cut short between one worker's disk and the next.
    if not settings.read_only and Manifest.read(shard.folder) is None:
        shard.manifest.write(shard.folder)


def close_shard(shard: Shard, read_only: bool) -> None:
    found = _holdings(get_worker()).pop(_name_of(shard, read_only), None)
    if found is not None:
        found.database.close()


def create_shard(shard: Shard, named: dict[str, Any]) -> None:
    """An empty one that an unfinished creation has left is taken as it is."""
    make_folder(shard.folder)
    with _database.open(shard.path, **named) as database:
        if len(database):
            raise AlreadyExistsError(f"{shard} holds items, but the manifest beside it is missing")


def restore_shard(shard: Shard, snapshot: str) -> None:
    """It replaces what an unfinished restore has left."""
    make_folder(shard.folder)
    _database.restore(snapshot, shard.path, overwrite=True).close()


def _holdings(worker: Any) -> dict[tuple[str, str, bool], OpenShard]:
    return worker.plugins[Holdings.name].shards


def _name_of(shard: Shard, read_only: bool) -> tuple[str, str, bool]:
    return os.path.join(os.path.realpath(shard.folder), shard.name), shard.manifest.id, read_only
