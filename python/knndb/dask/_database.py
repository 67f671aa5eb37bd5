"""The handle of a sharded database."""

import contextlib
import os
from collections.abc import Callable
from functools import partial
from operator import attrgetter, methodcaller
from typing import Any, NoReturn, Self

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client

from .. import _vectors
from .._arguments import Filter, StrPath, absolute, filter_text, request, whole
from .._batch import Batch
from .._database import Database, describe
from .._errors import InputError, KeyNotFoundError, ReadOnlyError
from .._inspection import Report, check
from .._items import Item
from .._keys import Key, Keys, as_key, as_keys, is_key
from .._reader import Hits
from .._settings import Schema
from . import _loading, _pieces
from ._frames import Columns, take_apart
from ._graph import whole_graph
from ._hits import merge
from ._layout import SNAPSHOT_ENDING, SNAPSHOT_ID, Manifest, Shard, make_folder, shard_numbers
from ._session import Session
from ._survey import Survey

# Queries travel within their tasks, which Dask wants small.
_QUERY_BYTES = 8 << 20


class ShardedDatabase:
    """A database over shards, from `knndb.dask.open`.

    Its calls are those of a `knndb.Database` unless they say otherwise, and none takes `progress`.

    A shard's transaction is atomic, and a call across shards is not. One that fails may have changed some shards, and
    repeating it is harmless. A shard that cannot be reached is a `ShardError` that names it.
    """

    def __init__(self, session: Session, schema: Schema, owned: contextlib.ExitStack) -> None:
        self._session = session
        # Its kind of key may be out of date, and is never read.
        self._schema = schema
        self._owned = owned

    @property
    def client(self) -> Client:
        """That of the cluster."""
        return self._session.client

    @property
    def path(self) -> str:
        """The folder that was opened."""
        return self._session.shards[0].folder

    @property
    def shards(self) -> int:
        """How many there are."""
        return len(self._session.shards)

    @property
    def schema(self) -> Schema:
        """What the shards fixed at their creation."""
        schemas = self._session.on_each("schema", attrgetter("schema"))
        return next((schema for schema in schemas if schema.key_kind == "text"), schemas[0])

    def add(
        self,
        keys: Any,
        vectors: Any = None,
        payloads: Any = None,
        *,
        key_column: str | None = None,
        vector_columns: Columns = None,
    ) -> None:
        """Insert items, or replace those whose keys are in use. Dask's collections do not pass through the client.

        Give keys, vectors and payloads, any of which may be a Dask array, series or data frame. Or give only a data
        frame, whose other columns become the payloads.

        Args:
            key_column: By default `key`, `id` or a named index.
            vector_columns: A column of lists, or several of numbers. By default `vector`, `embedding` or the only
                column of lists.
        """
        if self._session.settings.read_only:
            raise ReadOnlyError("the database was opened read-only")
        if vectors is None and payloads is None and isinstance(keys, dd.DataFrame):
            _loading.add_pieces(self._session, _pieces.of_frame(keys, key_column, vector_columns), self._schema)
            return
        if vectors is None and payloads is None and isinstance(keys, pd.DataFrame):
            keys, vectors, payloads = take_apart(keys, key_column, vector_columns)
        elif vectors is None or key_column is not None or vector_columns is not None:
            raise InputError("add takes keys and vectors, or one data frame and the names of its columns")
        if _pieces.is_lazy(vectors):
            _loading.add_pieces(self._session, _pieces.of_columns(self.client, keys, vectors, payloads), self._schema)
        else:
            batch = Batch.of(self._computed(keys), vectors, self._computed(payloads), self._schema)
            _loading.add_batch(self._session, batch)

    def remove(self, keys: Keys | None = None, *, filter: Filter | None = None) -> int:
        """Remove the items with these keys, or those that pass `filter`. Returns how many there were."""
        if (keys is None) == (filter is None):
            raise InputError("remove takes either keys or a filter")
        # It is not repeated unasked, since the count would then be short.
        if keys is None:
            return sum(self._session.on_each("remove", methodcaller("remove", filter=filter_text(filter)), attempts=1))
        works = {shard: methodcaller("remove", own) for shard, own in self._by_shard(self._computed(keys)).items()}
        return sum(self._session.on("remove", dict(works), attempts=1))

    def set_payload(self, key: Key, payload: Any) -> None:
        """Change an item's payload, or with `None` drop it."""
        self._on_home(key, "set_payload", payload)

    def create_index(self, field: str) -> bool:
        """Add an index on a field of the payloads. Returns whether it is new."""
        return any(self._on_each("create_index", field))

    def drop_index(self, field: str) -> bool:
        """Drop the index on a field. Returns whether there was one."""
        return any(self._on_each("drop_index", field))

    def indexes(self) -> list[str]:
        """The fields that have an index in every shard."""
        return sorted(set.intersection(*map(set, self._on_each("indexes"))))

    def __len__(self) -> int:
        return self.count()

    def __contains__(self, key: Any) -> bool:
        return is_key(key) and self._on_home(key, "__contains__")

    def __getitem__(self, key: Key) -> Item:
        item = self.get(key)
        if item is None:
            raise KeyNotFoundError(key)
        return item

    # Without this, Python would iterate by asking for the keys 0, 1, 2 and so on.
    __iter__ = None

    def get(self, key: Key) -> Item | None:
        """The item with this key, or `None`."""
        return self._on_home(key, "get")

    def count(self, filter: Filter | None = None) -> int:
        """The number of items that pass `filter`."""
        return sum(self._on_each("count", filter_text(filter)))

    def keys(self, *, filter: Filter | None = None) -> np.ndarray:
        """The keys of the items that pass `filter`, in order."""
        parts = self._on_each("keys", filter=filter_text(filter))
        return np.sort(np.concatenate([part for part in parts if len(part)] or parts[:1]))

    def search(
        self,
        queries: Any,
        k: int | None = None,
        *,
        filter: Filter | None = None,
        among: Keys | None = None,
        radius: float | None = None,
        effort: int | None = None,
        exact: bool = False,
    ) -> Any:
        """The keys and the distances of the `k` nearest items in all shards. See `knndb.Database.search`."""
        k, effort, exact, radius, filter, among = request(k, effort, exact, radius, filter, among)
        settings = {"filter": filter, "among": among, "radius": radius, "effort": effort, "exact": exact}
        rows, is_single = _vectors.as_rows(self._computed(queries), self._schema)
        total = _vectors.count(rows)
        # A bad query is named by its row in the whole batch.
        Batch(self._schema, np.zeros(total, np.uint64), rows, None).validate()
        blocks = []
        for span in _vectors.spans(total, self._schema, _QUERY_BYTES) or [slice(0, 0)]:
            parts = self._on_each("search", rows[span], k, **settings)
            blocks += [merge(parts, k)] if radius is None else [merge(pairs, k) for pairs in zip(*parts, strict=True)]
        if radius is not None:
            return blocks[0] if is_single else blocks
        keys, distances = (np.concatenate(column) for column in zip(*blocks, strict=True))
        return (keys[0], distances[0]) if is_single else (keys, distances)

    def neighbors(self, key: Key) -> Hits:
        """The keys and the distances of an item's nearest neighbours in all shards, as many as the schema says."""
        vector, k = self[key].vector, self._schema.neighbors
        works: dict[Shard, Callable] = dict.fromkeys(self._session.shards, methodcaller("search", vector, k))
        works |= dict.fromkeys(self._by_shard(key), methodcaller("neighbors", key))
        return merge(self._session.on("neighbors", works), k)

    def graph(self, k: int | None = None, *, effort: int | None = None) -> dd.DataFrame:
        """Compute the graph over all shards, and return it as a Dask data frame in the workers' memory.

        It has a row for each edge, with the columns `key`, `neighbor` and `distance`. An item's `k` rows are together,
        nearest first. `k` is by default, and at most, `schema.neighbors`. `effort` is that of the searches in the
        other shards.
        """
        k = self._schema.neighbors if k is None else whole("k", k, 1)
        effort = None if effort is None else whole("effort", effort, 1)
        read_only = self._session.settings.read_only
        return self._session.attempt(lambda crew: whole_graph(crew, self._schema, read_only, k, effort))

    def stats(self) -> list[dict[str, Any]]:
        """Sizes, counts and health, for each shard."""
        return self._on_each("stats")

    def compact(self) -> None:
        """Give back the space of removed and replaced items now. This also happens by itself."""
        self._on_each("compact")

    def check(self) -> Report:
        """Verify every shard, as `knndb.check` does."""
        reports = self._session.on_each("check", _check)
        return Report(sum(report.items for report in reports), [found for one in reports for found in one.problems])

    def snapshot(self, path: StrPath) -> None:
        """Write a snapshot of each shard into the folder `path`, on its worker's disk, in place of any earlier one."""
        folder, shards = absolute(path), self._session.shards
        Survey(self.client, folder).require_only([shard.name + SNAPSHOT_ENDING for shard in shards])
        self._session.on("snapshot", {shard: partial(_snapshot, folder, shard.name) for shard in shards})
        self._session.on_each("manifest", partial(_finish_snapshot, folder, len(shards)))

    def close(self) -> None:
        """Close the shards on the workers, which frees their locks, and end a cluster that `open` started."""
        with self._owned:
            self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise InputError("a sharded database cannot be pickled")

    def __repr__(self) -> str:
        state = "closed" if self._session.is_closed else f"{self.shards} shards, {describe(self._schema)}"
        return f"<knndb.dask.ShardedDatabase {self.path!r}: {state}>"

    def _on_each(self, method: str, *arguments: Any, **keywords: Any) -> list:
        return self._session.on_each(method, methodcaller(method, *arguments, **keywords))

    def _on_home(self, key: Key, method: str, *arguments: Any) -> Any:
        (home,) = self._by_shard(as_key(key))
        return self._session.on(method.strip("_"), {home: methodcaller(method, key, *arguments)})[0]

    def _by_shard(self, keys: Keys) -> dict[Shard, np.ndarray]:
        keys = as_keys(keys)
        numbers = shard_numbers(keys, self.shards)
        return {self._session.shards[number]: keys[numbers == number] for number in np.unique(numbers)}

    def _computed(self, value: Any) -> Any:
        return value.compute(scheduler=self.client) if _pieces.is_lazy(value) else value


def _check(database: Database) -> Report:
    return check(database.path)


def _snapshot(folder: str, name: str, database: Database) -> None:
    make_folder(folder)
    database.snapshot(os.path.join(folder, name + SNAPSHOT_ENDING))


def _finish_snapshot(folder: str, shards: int, database: Database) -> None:
    Manifest(SNAPSHOT_ID, shards).write(folder)
