"""The keys, vectors and payloads in the columns of a pandas data frame."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._payloads import decode

Columns = str | Sequence[str] | None


def take_apart(frame: pd.DataFrame, key_column: str | None, vector_columns: Columns) -> tuple[Any, Any, Any]:
    """Columns that are not named are guessed as `knndb import` does, but several numbers must be named."""
    if len(frame) == 0:
        return [], [], None
    if key_column is None:
        key_column = _first_named(frame, ("key", "id")) or frame.index.name
    if key_column is None:
        raise InputError(f"give key_column: there is no column 'key' or 'id' among {list(frame.columns)}")
    if key_column == frame.index.name and key_column not in frame.columns:
        frame = frame.reset_index()
    if vector_columns is None:
        vector_columns = _first_named(frame, ("vector", "embedding")) or _only_list(frame)
    used = [key_column, *([vector_columns] if isinstance(vector_columns, str) else vector_columns)]
    if absent := [name for name in used if name not in frame.columns]:
        raise InputError(f"there is no column {absent[0]!r} among {list(frame.columns)}")
    vectors = frame[vector_columns] if isinstance(vector_columns, str) else frame[used[1:]]
    return frame[key_column], vectors, _payloads(frame.drop(columns=used))


def refuse_text(vectors: Any) -> None:
    if isinstance(vectors, pd.Series) and len(vectors) and isinstance(vectors.iloc[0], str):
        raise InputError(
            f"the column {vectors.name!r} holds text. If Dask has turned arrays into that, make the data frame "
            "under dask.config.set({'dataframe.convert-string': False})"
        )


def _first_named(frame: pd.DataFrame, names: tuple[str, ...]) -> str | None:
    return next((column for name in names for column in frame.columns if str(column).lower() == name), None)


def _only_list(frame: pd.DataFrame) -> str:
    lists = [name for name in frame.columns if isinstance(frame[name].iloc[0], list | np.ndarray)]
    if len(lists) != 1:
        raise InputError(f"give vector_columns: found {len(lists)} columns of lists among {list(frame.columns)}")
    return lists[0]


def _payloads(rest: pd.DataFrame) -> Any:
    """An object for each row; or, from the columns that `knndb export` writes, the payloads that were exported."""
    if list(rest.columns) != ["payload", "payload_base64"]:
        return rest
    return [_exported(text, encoded) for text, encoded in zip(rest["payload"], rest["payload_base64"], strict=True)]


def _exported(text: Any, encoded: Any) -> Any:
    if not isinstance(text, str):
        return base64.b64decode(encoded) if isinstance(encoded, str) else None
    return decode(text.encode())
