"""Python's values as JSON, with those that NumPy and pandas hand out."""

import datetime
import decimal
import json
import math
import sys
import uuid
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._errors import InputError


def to_json(value: Any, what: str, *, nan_is_null: bool = False) -> bytes:
    """Strict JSON in UTF-8. `what` names the value in an error."""
    try:
        try:
            return _ENCODER.encode(value).encode()
        except ValueError:
            if not nan_is_null:
                raise
            return _ENCODER.encode(_without_nan(value)).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"invalid {what}: {error}") from None


def from_json(stored: bytes) -> Any:
    """Raises `ValueError` unless this is strict JSON in UTF-8."""
    try:
        return _DECODER.decode(stored.decode())
    except RecursionError:
        raise ValueError("it nests too deep") from None


def _plain(value: Any) -> Any:
    """The stand-in for a value that JSON does not have."""
    pandas = sys.modules.get("pandas")
    if pandas and (value is pandas.NA or value is pandas.NaT):
        return None
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else str(value)
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.ndarray):
        return value[()] if value.ndim == 0 else list(value)
    if isinstance(value, np.bool_ | np.integer):
        return value.item()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, decimal.Decimal | uuid.UUID):
        return str(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, set | frozenset):
        return list(value)
    raise TypeError(f"JSON has no {type(value).__name__}")


def _without_nan(value: Any) -> Any:
    """A missing number becomes null, as in an import."""
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, dict):
        return {name: _without_nan(member) for name, member in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(member) for member in value]
    return _without_nan(_plain(value))


def _refuse_constant(name: str) -> None:
    raise ValueError(f"JSON has no {name}")


_ENCODER = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=_plain)
_DECODER = json.JSONDecoder(parse_constant=_refuse_constant)
