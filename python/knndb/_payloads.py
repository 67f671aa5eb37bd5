"""Payloads between Python's values and stored bytes. JSON values are stored as JSON, and bytes as they are."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._errors import InputError
from ._json import from_json, to_json

# Ends bytes that are themselves JSON, so that they come back as bytes. To JSON and to filters it is white space.
_WAS_BYTES = b"\t\r\t\r"


def encode(payload: Any) -> bytes | None:
    if payload is None:
        return None
    if not isinstance(payload, bytes | bytearray | memoryview):
        return to_json(payload, "payload", nan_is_null=True)
    stored = bytes(payload)
    try:
        from_json(stored)
    except ValueError:
        return stored
    return stored + _WAS_BYTES


def decode(stored: bytes | None) -> Any:
    if stored is None:
        return None
    try:
        value = from_json(stored)
    except ValueError:
        return stored
    return stored.removesuffix(_WAS_BYTES) if stored.endswith(_WAS_BYTES) else value


def as_list(payloads: Any) -> list:
    """A payload for each row. A data frame gives an object for each of its rows."""
    if hasattr(payloads, "to_dict") and hasattr(payloads, "columns"):
        return payloads.to_dict("records") if len(payloads.columns) else [None] * len(payloads)
    if hasattr(payloads, "to_pylist"):
        return payloads.to_pylist()
    if isinstance(payloads, str | bytes | Mapping) or not np.iterable(payloads):
        raise InputError(f"expected a payload for each key, found {reprlib.repr(payloads)}")
    return list(payloads)


def encode_all(payloads: list, first_row: int) -> list[bytes | None]:
    stored = []
    for row, payload in enumerate(payloads, first_row):
        try:
            stored.append(encode(payload))
        except InputError as error:
            raise InputError(f"row {row}: {error}") from None
    return stored
