"""Keys in whatever form they come, as one array of `uint64` or of `str` objects."""

import numbers
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from ._errors import InputError

Key = int | str | np.integer
Keys = Key | Iterable[Key]


def is_key(value: Any) -> bool:
    if isinstance(value, str):
        return True
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and 0 <= int(value) < 1 << 64


def as_key(value: Any) -> int | str:
    if not is_key(value):
        raise InputError(_refusal(value))
    return value if isinstance(value, str) else int(value)


def is_lone(keys: Any) -> bool:
    """Whether this stands for one key and not for many."""
    return isinstance(keys, str | bytes) or not isinstance(keys, Iterable)


def as_keys(keys: Any) -> np.ndarray:
    if is_lone(keys):
        keys = [as_key(keys)]
    if isinstance(keys, range) and max(map(abs, (keys.start, keys.stop, keys.step))) < 1 << 53:
        keys = np.arange(keys.start, keys.stop, keys.step)
    if hasattr(keys, "__array__"):
        array = np.asarray(keys)
        if array.ndim != 1:
            raise InputError(f"keys must have one axis, found the shape {array.shape}")
        if array.dtype.kind == "u" or (array.dtype.kind == "i" and array.min(initial=0) >= 0):
            return np.require(array, np.uint64, ["C", "A"])
        keys = array.tolist()
    return _from_list(list(keys))


def kind_of(keys: np.ndarray) -> str:
    return "text" if keys.dtype == object else "integer"


def _from_list(keys: list) -> np.ndarray:
    types = set(map(type, keys))
    if types == {str}:
        return np.array(keys, object)
    if types == {int} and min(keys) >= 0 and max(keys) < 1 << 64:
        return np.array(keys, np.uint64)
    is_text = bool(keys) and isinstance(keys[0], str)
    for row, key in enumerate(keys):
        if not is_key(key):
            raise InputError(f"row {row}: {_refusal(key)}")
        if isinstance(key, str) != is_text:
            raise InputError(f"row {row}: invalid key: integers and text do not mix, found {keys[0]!r} and {key!r}")
    return np.array(keys, object) if is_text else np.array([int(key) for key in keys], np.uint64)


def _refusal(value: Any) -> str:
    return f"invalid key: expected a str or an integer from 0 to 2**64 - 1, found {reprlib.repr(value)}"
