"""Opening, creating and restoring a sharded database. Its manifest is written last, and makes it exist."""

import contextlib
import os
from collections.abc import Iterator
from functools import partial
from operator import attrgetter
from typing import Any

from distributed import Client, LocalCluster

from .._arguments import StrPath, absolute, whole
from .._errors import AlreadyExistsError, InputError, NotFoundError, StateError
from .._settings import Schema, Settings, named_fields, new_schema
from ._crew import Crew
from ._database import ShardedDatabase
from ._layout import MOST_SHARDS, SNAPSHOT_ENDING, SNAPSHOT_ID, Manifest, Shard, ShardError, shards_in
from ._session import Session
from ._survey import Survey, choose_workers
from ._worker import Holdings, create_shard, restore_shard

_OPTIONS = ("read_only", "memory", "threads", "wait", "online")
_FIRST_WORKER_SECONDS = 30


def open(
    client: Client | None,
    path: StrPath,
    shards: int | None = None,
    dimensions: int | None = None,
    metric: str | None = None,
    **options: Any,
) -> ShardedDatabase:
    """Open the sharded database in the folder `path`, or create it if there is none and `shards` is given.

    Args:
        client: That of the cluster. With `None` a local one is started on 127.0.0.1, and ends with `close`.
        path: The same for every worker: on shared storage, or on each one's own disk.
        shards: From 1 to 1,024, fixed at creation. Few large shards are better than many small ones.
        options: Those of `knndb.open`, but `sync_commits`. `memory` and `threads` are for each shard.
    """
    folder, count = absolute(path), None if shards is None else whole("shards", shards, 1)
    if count is not None and count > MOST_SHARDS:
        raise InputError(f"shards must be from 1 to {MOST_SHARDS}, found {count}")
    fields = {name: options.pop(name) for name in Schema._fields if name in options}
    named, settings = named_fields(dimensions=dimensions, metric=metric, **fields), _settings(options)
    with _connected(client) as (cluster, owned):
        survey = Survey(cluster, folder)
        manifest = survey.manifest()
        if manifest is None:
            if settings.read_only or count is None or new_schema(named) is None:
                raise NotFoundError(f"there is no sharded database at {folder}; shards and dimensions create one")
            manifest = _create(cluster, survey, count, named)
        if manifest.id == SNAPSHOT_ID:
            raise InputError(f"{folder} is a snapshot: restore it")
        if count not in (None, manifest.shards):
            raise InputError(f"shards={count} contradicts the database, which has {manifest.shards}")
        return _start(cluster, owned, shards_in(folder, manifest), settings, named)


def restore(client: Client | None, snapshot: StrPath, path: StrPath, **options: Any) -> ShardedDatabase:
    """Make a sharded database at `path` from the folder that `snapshot` wrote, and return it open.

    There is no database until every shard has been restored and verified. A restore that failed can be repeated.
    `options` are those of a handle, as in `open`.
    """
    source, folder, settings = absolute(snapshot), absolute(path), _settings(options)
    with _connected(client) as (cluster, owned):
        backup, target = Survey(cluster, source), Survey(cluster, folder)
        found = backup.manifest()
        if found is None or found.id != SNAPSHOT_ID:
            raise NotFoundError(f"there is no snapshot of a sharded database at {source}")
        if target.manifest() is not None:
            raise AlreadyExistsError(f"{folder} already exists and is not an empty directory")
        shards = shards_in(folder, Manifest.new(found.shards))
        target.require_only([shard.name for shard in shards])
        candidates = [backup.finding(shard.name + SNAPSHOT_ENDING) for shard in shards]
        # A shard that an unfinished restore has left must be replaced, and not be joined by a second on another disk.
        candidates = [
            [worker for worker in workers if worker in target.finding(shard.name)] or workers
            for shard, workers in zip(shards, candidates, strict=True)
        ]
        crew = Crew(cluster, shards, choose_workers(shards_in(source, found), candidates))
        crew.on_each("restore", partial(_restore_from, source))
        crew.on_each("manifest", _write_manifest)
        return _start(cluster, owned, shards, settings, {})


def _settings(options: dict[str, Any]) -> Settings:
    if unknown := sorted(set(options) - set(_OPTIONS)):
        raise InputError(f"a sharded database has no option {unknown[0]!r}")
    return Settings(**options).checked()


@contextlib.contextmanager
def _connected(client: Client | None) -> Iterator[tuple[Client, contextlib.ExitStack]]:
    """The client, and whatever was started for it. That ends here only after a failure."""
    with contextlib.ExitStack() as owned:
        if client is None:
            # Dask counts the pages of mapped files as a worker's memory, and would pause it for them.
            cluster = LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", memory_limit=0)
            client = owned.enter_context(contextlib.closing(Client(owned.enter_context(cluster))))
        if not isinstance(client, Client) or client.asynchronous:
            raise InputError(f"expected a distributed.Client that is not asynchronous, or None; found {client!r}")
        if client.status != "running":
            raise StateError("the Dask client is closed")
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise ShardError("the cluster has no worker") from None
        client.register_plugin(Holdings())
        yield client, owned


def _create(client: Client, survey: Survey, count: int, named: dict[str, Any]) -> Manifest:
    shards = shards_in(survey.folder, Manifest.new(count))
    survey.require_only([shard.name for shard in shards])
    candidates = [survey.finding(shard.name) or list(survey.sights) for shard in shards]
    crew = Crew(client, shards, choose_workers(shards, candidates))
    crew.on_each("create", partial(create_shard, named=named))
    crew.on_each("manifest", _write_manifest)
    return shards[0].manifest


def _start(
    client: Client, owned: contextlib.ExitStack, shards: list[Shard], settings: Settings, named: dict[str, Any]
) -> ShardedDatabase:
    session = Session(client, shards, settings, named)
    return ShardedDatabase(session, session.on_each("schema", attrgetter("schema"))[0], owned.pop_all())


def _restore_from(source: str, shard: Shard) -> None:
    restore_shard(shard, os.path.join(source, shard.name + SNAPSHOT_ENDING))


def _write_manifest(shard: Shard) -> None:
    shard.manifest.write(shard.folder)
