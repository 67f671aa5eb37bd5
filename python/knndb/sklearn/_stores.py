"""Where a transformer keeps its samples: a database whose keys are their row numbers."""

import _thread
import contextlib
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from .. import _database
from .._database import Database
from .._errors import AlreadyExistsError, Error, InputError, NotFoundError


class Temporary:
    """A database that goes with this object, and is pickled whole."""

    def __init__(self, make: Callable[[str], Database]) -> None:
        folder = tempfile.mkdtemp(prefix="knndb-")
        opened: list[Database] = []
        weakref.finalize(self, _discard, opened, folder, os.getpid())
        self._database = make(os.path.join(folder, "samples"))
        opened.append(self._database)

    @contextlib.contextmanager
    def open(self, read_only: bool) -> Iterator[Database]:
        yield self._database

    def __reduce__(self) -> tuple:
        with tempfile.TemporaryDirectory() as folder:
            snapshot = Path(folder, "snapshot")
            self._database.snapshot(snapshot)
            return _restored, (snapshot.read_bytes(), self._database._settings.threads)


class Lasting:
    """A database at the user's path. It is open only during a call, so it is in nobody's way."""

    def __init__(self, path: str, threads: int | None) -> None:
        self._path = path
        self._threads = threads

    @contextlib.contextmanager
    def open(self, read_only: bool) -> Iterator[Database]:
        with _database.open(self._path, read_only=read_only, threads=self._threads) as database:
            if not _holds_samples(database):
                raise InputError(f"{self._path} is no transformer's database: its keys are not the row numbers")
            yield database

    def exists(self) -> bool:
        try:
            with self.open(read_only=True):
                return True
        except NotFoundError:
            return False

    def fill(self, vectors: Any, schema: dict[str, Any]) -> None:
        """Make `vectors` all that is here. An earlier fit gives way only once this one is whole."""
        if not self.exists():
            filled(self._path, vectors, schema, threads=self._threads).close()
            return
        with self.open(read_only=True) as old:
            if old.indexes() or any(item.payload is not None for item in old.items()):
                raise AlreadyExistsError(f"{self._path} holds payloads or indexes, which a new fit would lose")
        parent = os.path.dirname(os.path.realpath(self._path))
        with tempfile.TemporaryDirectory(prefix=".knndb-", dir=parent) as folder:
            snapshot = os.path.join(folder, "snapshot")
            with filled(os.path.join(folder, "new"), vectors, schema, threads=self._threads, sync_commits=False) as new:
                new.snapshot(snapshot)
            _database.restore(snapshot, self._path, overwrite=True).close()


def filled(path: str, vectors: Any, schema: dict[str, Any], **options: Any) -> Database:
    database = _database.open(path, key_kind="integer", **schema, **options)
    try:
        append(database, vectors)
    except BaseException:
        database.close()
        raise
    return database


def append(database: Database, vectors: Any) -> None:
    database.add(range(len(database), len(database) + vectors.shape[0]), vectors)


def _holds_samples(database: Database) -> bool:
    with database.view() as view:
        last_keys = view.keys(reverse=True, limit=1).tolist()
        return database.schema.key_kind == "integer" and last_keys in ([], [len(view) - 1])


def _restored(contents: bytes, threads: int | None) -> Temporary:
    def make(path: str) -> Database:
        snapshot = Path(f"{path}.snapshot")
        snapshot.write_bytes(contents)
        _database.restore(snapshot, path).close()
        snapshot.unlink()
        return _database.open(path, threads=threads, sync_commits=False)

    return Temporary(make)


def _discard(opened: list[Database], folder: str, owner: int) -> None:
    """Closing waits for the disk, which nobody else need do for a database that is gone."""

    def close() -> None:
        for database in opened:
            with contextlib.suppress(Error):
                database.close()
        # Its maintenance may have made a file meanwhile.
        shutil.rmtree(folder, ignore_errors=True)

    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
        try:
            # The garbage collector may run this within any lock, such as those that `threading` takes.
            _thread.start_new_thread(close, ())
        except RuntimeError:
            close()
