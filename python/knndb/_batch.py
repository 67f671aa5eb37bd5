"""The keys, vectors and payloads of one `add`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from . import _native, _payloads, _vectors
from ._errors import InputError
from ._keys import as_keys, is_lone
from ._settings import Schema


@dataclass
class Batch:
    schema: Schema
    keys: np.ndarray
    rows: _vectors.Rows
    payloads: list | None

    @classmethod
    def of(cls, keys: Any, vectors: Any, payloads: Any, schema: Schema) -> Self:
        if payloads is not None:
            payloads = [payloads] if is_lone(keys) else _payloads.as_list(payloads)
        keys = as_keys(keys)
        is_nothing = len(keys) == 0 and (getattr(vectors, "shape", None) == (0,) or _is_empty_sequence(vectors))
        rows = [] if is_nothing else _vectors.as_rows(vectors, schema)[0]
        if _vectors.count(rows) != len(keys):
            raise InputError(f"found {len(keys)} keys and {_vectors.count(rows)} vectors")
        if payloads is not None and len(payloads) != len(keys):
            raise InputError(f"found {len(keys)} keys and {len(payloads)} payloads")
        return cls(schema, keys, rows, payloads)

    def blocks(self) -> Iterator[tuple[np.ndarray, Any, list[bytes | None] | None, int]]:
        """Runs of rows as the native part takes them, each with the number of its first."""
        for span in _vectors.spans(len(self.keys), self.schema):
            stored = None if self.payloads is None else _payloads.encode_all(self.payloads[span], span.start)
            # Arrays that have come over the network need not be aligned.
            keys = np.require(self.keys[span], requirements=["A"])
            yield keys, _vectors.to_native(self.rows[span], self.schema, span.start), stored, span.start

    def validate(self) -> None:
        """Refuse whatever adding the rows would, but for the kind of their keys."""
        for block in self.blocks():
            _native.validate(self.schema, *block)


def _is_empty_sequence(vectors: Any) -> bool:
    return isinstance(vectors, list | tuple) and not vectors
