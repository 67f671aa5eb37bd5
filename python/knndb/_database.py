"""An open database, and the ways to get one."""

import dataclasses
import functools
from typing import Any, Self

from . import _native
from ._arguments import Filter, StrPath, absolute
from ._batch import Batch
from ._errors import Error, InputError, NotFoundError
from ._keys import Key, Keys
from ._progress import ShowProgress, reporting
from ._reader import Reader
from ._settings import Schema, Settings, named_fields, new_schema, require_agreement
from ._transaction import Transaction
from ._view import View


class Database(Reader):
    """An open database, from `knndb.open`. Any number of threads may use it at once.

    Each read sees the latest commit. Each write is one durable transaction, which Ctrl-C stops with nothing changed.
    Where a call takes `progress`, that is `True` for a line on standard error, or a function of a `Progress`, which
    may raise to cancel.
    """

    def __init__(self, database: _native.Database, path: str, settings: Settings) -> None:
        super().__init__(database.latest(), Schema(**database.schema()))
        self._database = database
        self._path = path
        self._settings = settings

    @property
    def path(self) -> str:
        """The directory that was opened."""
        return self._path

    @property
    def schema(self) -> Schema:
        """What the database fixed at its creation."""
        return Schema(**self._database.schema())

    def add(self, keys: Keys, vectors: Any, payloads: Any = None, *, progress: ShowProgress = None) -> None:
        """Insert items, or replace those whose keys are in use. One large call is much quicker than many small ones.

        Args:
            keys: Integers from 0 to 2**64 - 1, or `str`. A lone key goes with one vector and one payload.
            vectors: A row for each key: an array of any numeric type, lists, a data frame, a column of arrays or a
                SciPy sparse matrix. Bits may be packed or not. A set is its members, or a sparse or boolean row.
            payloads: For each key a JSON value, `bytes` or `None`; or a data frame, whose rows become objects.
        """
        batch = Batch.of(keys, vectors, payloads, self._schema)
        with self.transaction(progress=progress) as transaction:
            transaction._add(batch)

    def remove(self, keys: Keys | None = None, *, filter: Filter | None = None, progress: ShowProgress = None) -> int:
        """Remove the items with these keys, or those that pass `filter`. Returns how many there were."""
        with self.transaction(progress=progress) as transaction:
            return transaction.remove(keys, filter=filter)

    def set_payload(self, key: Key, payload: Any) -> None:
        """Change an item's payload, or with `None` drop it. A missing key is a `KeyError`."""
        with self.transaction() as transaction:
            transaction.set_payload(key, payload)

    def create_index(self, field: str, *, progress: ShowProgress = None) -> bool:
        """Add an index on a field of the payloads, which makes filters on it quick. Returns whether it is new."""
        with self.transaction(progress=progress) as transaction:
            return transaction.create_index(field)

    def drop_index(self, field: str) -> bool:
        """Drop the index on a field. Returns whether there was one."""
        with self.transaction() as transaction:
            return transaction.drop_index(field)

    def transaction(self, *, progress: ShowProgress = None) -> Transaction:
        """Begin a transaction, once those of other threads have ended. Reads go on, and see none of it."""
        return Transaction(self._database, self._schema, progress)

    def view(self) -> View:
        """The state after the latest commit, for several reads that must agree."""
        return View(self._reader.view(), self._schema)

    def stats(self) -> dict[str, Any]:
        """Sizes, counts and health."""
        return self._database.stats()

    def flush(self) -> None:
        """Make every commit so far durable. Only needed with `sync_commits=False`."""
        self._database.flush()

    def compact(self, *, progress: ShowProgress = None) -> None:
        """Give back the space of removed and replaced items now. This also happens by itself."""
        with reporting(progress) as callback:
            self._database.compact(callback)

    def snapshot(self, path: StrPath, *, progress: ShowProgress = None) -> None:
        """Write the latest commit to one file, which appears whole or not at all and replaces any that is there."""
        with reporting(progress) as callback:
            self._database.snapshot(absolute(path), callback)

    def close(self) -> None:
        """Free the lock. This undoes an open transaction, ends all views, and waits for other threads' calls."""
        self._database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple:
        if not self._settings.read_only:
            raise InputError("only a database that was opened with read_only=True can be pickled")
        return functools.partial(open, **dataclasses.asdict(self._settings)), (self._path,)

    def __repr__(self) -> str:
        try:
            contents = f"{len(self)} items, {describe(self._schema)}, {self.schema.key_kind} keys"
        except Error as error:
            contents = "closed" if self._database.is_closed() else str(error)
        return f"<knndb.Database {self._path!r}: {contents}{', read-only' if self._settings.read_only else ''}>"


def describe(schema: Schema) -> str:
    vectors = f"{schema.dimensions} x {schema.element}" if schema.dimensions else schema.element
    return f"{vectors}, {schema.metric}"


def open(
    path: StrPath,
    dimensions: int | None = None,
    metric: str | None = None,
    *,
    element: str | None = None,
    key_kind: str | type[int] | type[str] | None = None,
    neighbors: int | None = None,
    insert_effort: int | None = None,
    propagation_depth: int | None = None,
    read_only: bool = False,
    memory: int | None = None,
    threads: int | None = None,
    wait: float = 0.0,
    sync_commits: bool = True,
    online: bool = False,
) -> Database:
    """Open the database in the directory `path`, or create it if there is none and `dimensions` is given.

    The arguments up to `propagation_depth` are fixed at creation. For a database that exists, any that are given
    must agree with it.

    Args:
        dimensions: Components, or bits, in a vector. Sets need none.
        metric: `l2` (the default), `cosine`, `ip`, `l1`, `chi2`, `hamming` or `jaccard`.
        element: `f32` (the default), `f16`, `u8`, `i8`, `bits` or `set`. `hamming` implies bits; so does `jaccard`
            with `dimensions`, and without them sets.
        key_kind: `integer` or `text`. By default the first `add` settles it.
        neighbors: The k of the graph, up to 500. By default 40.
        insert_effort: More gives a truer graph on hard data, and slower inserts.
        propagation_depth: How far an insertion spreads through the lists that it enters.
        read_only: Only read. Any number of processes can, beside the one that writes.
        memory: The budget in bytes for caches and unwritten changes. By default 2 GiB, or less in a container.
        threads: How many work on a transaction or a batch of queries. By default every core.
        wait: How many seconds to wait for a database that is in use, before raising `InUseError`.
        sync_commits: With `False`, a power cut may lose the commits since the last `flush`. A kill loses none.
        online: Link every row by the online insertion, and never in dense blocks.
    """
    path = absolute(path)
    settings = Settings(read_only, memory, threads, wait, sync_commits, online).checked()
    named = named_fields(
        dimensions=dimensions,
        metric=metric,
        element=element,
        key_kind=key_kind,
        neighbors=neighbors,
        insert_effort=insert_effort,
        propagation_depth=propagation_depth,
    )
    try:
        native = _native.open(path, settings, None, key_kind is None)
    except NotFoundError as error:
        if settings.read_only:
            raise
        if (schema := new_schema(named)) is None:
            raise NotFoundError(f"{error}; give dimensions to create one") from None
        native = _native.open(path, settings, schema, key_kind is None)
    try:
        require_agreement(named, Schema(**native.schema()))
    except InputError:
        native.close()
        raise
    return Database(native, path, settings)


def restore(snapshot: StrPath, path: StrPath, *, overwrite: bool = False, progress: ShowProgress = None) -> Database:
    """Verify a snapshot, make a database of it at `path`, whole or not at all, and return that open.

    With `overwrite` it replaces a database that is there, which no handle may have open.
    """
    path, settings = absolute(path), Settings()
    with reporting(progress) as callback:
        return Database(_native.restore(absolute(snapshot), path, settings, bool(overwrite), callback), path, settings)
