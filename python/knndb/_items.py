"""Items as reads return them."""

from typing import Any, NamedTuple

import numpy as np

from . import _payloads
from ._settings import Schema

_DTYPES = {"f32": np.float32, "f16": np.float16, "i8": np.int8, "set": np.uint32}


class Item(NamedTuple):
    """All that a database holds under one key.

    `vector` has the stored type: bits are packed into `uint8`, and a set is its sorted members. `payload` is a JSON
    value, `bytes`, or `None`.
    """

    key: int | str
    vector: np.ndarray
    payload: Any


def dtype_of(schema: Schema) -> np.dtype:
    return np.dtype(_DTYPES.get(schema.element, np.uint8))


def item_from(parts: tuple[int | str, np.ndarray, bytes | None], schema: Schema) -> Item:
    key, vector, payload = parts
    return Item(key, vector.view(dtype_of(schema)), _payloads.decode(payload))
