"""Changes that take effect together."""

from typing import Any, NoReturn, Self

from . import _native, _payloads
from ._arguments import Filter, filter_text, text
from ._batch import Batch
from ._errors import InputError
from ._items import Item, item_from
from ._keys import Key, Keys, as_key, as_keys
from ._progress import Reporter, ShowProgress
from ._settings import Schema


class Transaction:
    """Changes that take effect together at `commit`, or not at all. Use it in a `with` block.

    Input that is refused changes nothing, and the transaction can go on. A change that is interrupted half-way, as
    by Ctrl-C, ends the transaction and undoes all of it.
    """

    def __init__(self, database: _native.Database, schema: Schema, progress: ShowProgress) -> None:
        self._schema = schema
        self._reporter = Reporter(progress)
        self._transaction = database.transaction(self._reporter.callback())
        self._is_finished = False

    def add(self, keys: Keys, vectors: Any, payloads: Any = None) -> None:
        """Insert items, or replace those whose keys are in use. See `Database.add`."""
        batch = Batch.of(keys, vectors, payloads, self._schema)
        batch.validate()
        self._add(batch)

    def remove(self, keys: Keys | None = None, *, filter: Filter | None = None) -> int:
        """Remove the items with these keys, or those that pass `filter`. Returns how many there were."""
        condition = filter_text(filter)
        if (keys is None) == (condition is None):
            raise InputError("remove takes either keys or a filter")
        if condition is None:
            return self._transaction.remove(as_keys(keys))
        return self._transaction.remove_matching(condition)

    def set_payload(self, key: Key, payload: Any) -> None:
        """Change an item's payload, or with `None` drop it. A missing key is a `KeyError`."""
        self._transaction.set_payload(as_key(key), _payloads.encode(payload))

    def create_index(self, field: str) -> bool:
        """Add an index on a field of the payloads, which makes filters on it quick. Returns whether it is new."""
        return self._transaction.set_index(text("field", field), True)

    def drop_index(self, field: str) -> bool:
        """Drop the index on a field. Returns whether there was one."""
        return self._transaction.set_index(text("field", field), False)

    def get(self, key: Key) -> Item | None:
        """The item with this key, as this transaction has left it so far."""
        parts = self._transaction.get(as_key(key))
        return None if parts is None else item_from(parts, self._schema)

    def commit(self) -> None:
        """Make the changes visible and durable. Leaving a `with` block does this."""
        self._is_finished = True
        try:
            self._transaction.commit()
        finally:
            self.rollback()

    def rollback(self) -> None:
        """Undo the changes, unless they are committed. Leaving a `with` block by an exception does this."""
        self._is_finished = True
        self._transaction.rollback()
        self._reporter.finish()

    def _add(self, batch: Batch) -> None:
        is_begun = False
        try:
            for block in batch.blocks():
                self._transaction.add(*block)
                is_begun = True
        except BaseException:
            # The native part does the same within a block.
            if is_begun:
                self._transaction.rollback()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is None and not self._is_finished:
            self.commit()
        else:
            self.rollback()

    def __reduce__(self) -> NoReturn:
        raise InputError("a transaction cannot be pickled")

    def __repr__(self) -> str:
        return f"<knndb.Transaction, {'ended' if self._is_finished else 'open'}>"
