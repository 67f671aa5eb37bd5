"""The input of an `add` that is a Dask collection, as pieces that workers compute and the client never sees."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
from dask.delayed import Delayed, delayed
from distributed import Client

from .._errors import InputError
from .._keys import as_keys
from .._payloads import as_list
from ._frames import Columns, take_apart


def is_lazy(value: Any) -> bool:
    return isinstance(value, da.Array | dd.DataFrame | dd.Series)


def of_frame(frame: dd.DataFrame, key_column: str | None, vector_columns: Columns) -> list[Delayed]:
    """Each piece gives keys, vectors and payloads."""
    taking = partial(take_apart, key_column=key_column, vector_columns=vector_columns)
    return [delayed(taking)(partition) for partition in frame.to_delayed()]


def of_columns(client: Client, keys: Any, vectors: Any, payloads: Any) -> list[Delayed]:
    """A piece for each part of `vectors`. The other two may be cut otherwise, or be in memory."""
    parts = _parts(vectors)
    key_parts = _cut_like(client, vectors, "keys", keys, _key_list)
    payload_parts = (
        [None] * len(parts) if payloads is None else _cut_like(client, vectors, "payloads", payloads, as_list)
    )
    return [delayed(_together)(*three) for three in zip(key_parts, parts, payload_parts, strict=True)]


def _parts(collection: Any) -> list[Delayed]:
    if not isinstance(collection, da.Array):
        return collection.to_delayed()
    if collection.ndim not in (1, 2):
        raise InputError(f"expected a Dask array of rows, found the shape {collection.shape}")
    if collection.ndim == 2 and collection.numblocks[1] > 1:
        collection = collection.rechunk({1: -1})
    return list(collection.to_delayed().ravel())


def _known_lengths(collection: Any) -> list[int] | None:
    if isinstance(collection, da.Array) and not math.isnan(sum(collection.chunks[0])):
        return list(collection.chunks[0])
    return None


def _lengths(client: Client, collection: Any) -> list[int]:
    counts = _known_lengths(collection)
    return counts or list(dask.compute(*map(delayed(len), _parts(collection)), scheduler=client))


def _cut_like(client: Client, vectors: Any, name: str, column: Any, as_rows: Callable[[Any], Any]) -> list[Delayed]:
    if is_lazy(column):
        parts, lengths = _parts(column), (_known_lengths(column), _known_lengths(vectors))
        # Parts whose lengths are unknown are taken to match, and are refused later if they do not.
        if len(parts) == len(_parts(vectors)) and (None in lengths or lengths[0] == lengths[1]):
            return parts
        starts = list(itertools.accumulate(_lengths(client, column), initial=0))
    else:
        column = as_rows(column)
        starts = [0, len(column)]
    wanted = list(itertools.accumulate(_lengths(client, vectors), initial=0))
    if starts[-1] != wanted[-1]:
        raise InputError(f"found {starts[-1]} {name} and {wanted[-1]} vectors")
    if not is_lazy(column):
        return [delayed(partial(_same, column[start:end]))() for start, end in itertools.pairwise(wanted)]
    cut = []
    for start, end in itertools.pairwise(wanted):
        first, last = np.searchsorted(starts, start, side="right") - 1, np.searchsorted(starts, end)
        span = slice(start - starts[first], end - starts[first])
        cut.append(delayed(partial(_joined, as_rows, span))(*parts[first:last]))
    return cut


def _key_list(keys: Any) -> Any:
    """A range takes no memory."""
    return keys if isinstance(keys, range) else as_keys(keys)


def _joined(as_rows: Callable[[Any], Any], span: slice, *parts: Any) -> list:
    return list(itertools.islice(itertools.chain.from_iterable(map(as_rows, parts)), span.start, span.stop))


def _same(value: Any) -> Any:
    return value


def _together(keys: Any, vectors: Any, payloads: Any) -> tuple[Any, Any, Any]:
    return keys, vectors, payloads
