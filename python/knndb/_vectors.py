"""Vectors in whatever form they come, as the arrays that the native part takes.

`as_rows` finds the rows and copies no array. `to_native` converts some of them, and copies only what does not fit.
"""

import itertools
import reprlib
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ._errors import InputError
from ._settings import Schema

# A NumPy matrix, a SciPy CSR matrix, or a list of sets.
Rows = Any

_BLOCK_BYTES = 32 << 20
_MOST_BLOCK_ROWS = 1 << 16
_TAKEN_AS_THEY_ARE = {np.dtype(name) for name in ("float32", "float64", "uint8", "int8")}


def as_rows(vectors: Any, schema: Schema) -> tuple[Rows, bool]:
    """The rows, and whether they were given as one vector."""
    if schema.element == "bytes":
        raise InputError("opaque bytes need a metric of their own, which only Rust can supply")
    if isinstance(vectors, Iterator):
        vectors = list(vectors)
    if is_sparse(vectors):
        is_single = vectors.ndim == 1
        rows = (vectors.reshape(1, -1) if is_single else vectors).tocsr()
    elif schema.element == "set":
        return _as_sets(vectors)
    else:
        rows = _as_numbers(vectors)
        is_single = rows.ndim == 1
        rows = rows[np.newaxis] if is_single else rows
    if rows.ndim != 2:
        raise InputError(f"expected a vector or a matrix of them, found the shape {rows.shape}")
    _check_width(rows, schema)
    return rows, is_single


def count(rows: Rows) -> int:
    return len(rows) if isinstance(rows, list) else rows.shape[0]


def spans(total: int, schema: Schema, most_bytes: int = _BLOCK_BYTES) -> list[slice]:
    """Runs of rows that take little memory to convert."""
    step = min(_MOST_BLOCK_ROWS, most_bytes // (8 * max(schema.dimensions, 1)))
    return [slice(start, min(start + step, total)) for start in range(0, total, step)]


def to_native(rows: Rows, schema: Schema, first_row: int = 0) -> Any:
    """A matrix in C order, or for sets their members and where each starts."""
    if is_sparse(rows) and rows.dtype.kind not in "biuf":
        raise InputError(f"vectors must be real numbers, found {rows.dtype}")
    if schema.element == "set":
        return _sparse_members(rows, first_row) if is_sparse(rows) else _listed_members(rows, first_row)
    if is_sparse(rows):
        rows = rows.toarray()
    if schema.element == "bits":
        return _packed(rows, schema, first_row)
    dtype = rows.dtype.newbyteorder("=")
    if dtype == np.float16:
        return np.require(rows, dtype, ["C", "A"]).view(np.uint16)
    with np.errstate(over="ignore"):
        return np.require(rows, dtype if dtype in _TAKEN_AS_THEY_ARE else np.float64, ["C", "A"])


def is_sparse(vectors: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(vectors)


def _as_numbers(vectors: Any) -> np.ndarray:
    masked = sys.modules.get("numpy.ma")
    if masked and masked.is_masked(vectors):
        raise InputError("vectors cannot have masked values")
    try:
        array = np.asarray(vectors)
        if array.dtype == object:
            # A column of lists, or a frame of mixed types.
            vectors = array.tolist()
            array = np.asarray(vectors)
    except ValueError as error:
        raise InputError(_first_odd_row(vectors) or f"invalid vectors: {error}") from None
    if array.dtype.kind not in "biuf":
        odd = _first_odd_row(array) if array.dtype == object and array.ndim == 2 else None
        raise InputError(odd or f"vectors must be real numbers, found {reprlib.repr(vectors)}")
    return array


def _first_odd_row(rows: Any) -> str | None:
    width = None
    for number, row in enumerate(rows if isinstance(rows, Iterable) else ()):
        values = list(row) if isinstance(row, Iterable) else [None]
        if not all(isinstance(value, int | float | np.number) for value in values):
            return f"row {number}: expected a vector of numbers, found {reprlib.repr(row)}"
        if width is not None and len(values) != width:
            return f"row {number}: expected {width} dimensions, as in the rows before, found {len(values)}"
        width = len(values)
    return None


def _check_width(rows: Rows, schema: Schema) -> None:
    width, dimensions = rows.shape[1], schema.dimensions
    if schema.element == "set" or width == dimensions:
        return
    if schema.element != "bits":
        raise InputError(f"expected vectors of {dimensions} dimensions, found {width}")
    if 8 * width != dimensions or rows.dtype == bool or is_sparse(rows):
        raise InputError(f"expected {dimensions} bits, or {dimensions // 8} bytes of them; found {width} {rows.dtype}")


def _packed(rows: np.ndarray, schema: Schema, first_row: int) -> np.ndarray:
    is_packed = rows.shape[1] != schema.dimensions
    if rows.dtype != (np.uint8 if is_packed else bool):
        most = 255 if is_packed else 1
        with np.errstate(invalid="ignore"):
            is_good = ((rows >= 0) & (rows <= most) & (rows % 1 == 0)).all(axis=1)
        if not is_good.all():
            raise InputError(f"row {first_row + is_good.argmin()}: expected whole numbers from 0 to {most}")
    return np.require(rows if is_packed else np.packbits(rows != 0, axis=1), np.uint8, ["C", "A"])


def _as_sets(vectors: Any) -> tuple[list, bool]:
    if hasattr(vectors, "__array__"):
        vectors = np.asarray(vectors)
        if vectors.dtype == bool and vectors.ndim in (1, 2):
            return [np.flatnonzero(row) for row in np.atleast_2d(vectors)], vectors.ndim == 1
        if vectors.dtype.kind in "iu" and vectors.ndim and vectors.shape[-1] > 2 and vectors.max(initial=0) == 1:
            raise InputError("a set is its members; give rows of 0 and 1 as booleans or as a sparse matrix")
    if isinstance(vectors, str | bytes) or not np.iterable(vectors):
        raise InputError(f"expected a set of integers, or many, found {reprlib.repr(vectors)}")
    rows = list(vectors)
    if rows and isinstance(rows[0], Iterable):
        return rows, False
    return [rows], True


def _listed_members(rows: list, first_row: int) -> tuple[np.ndarray, np.ndarray]:
    sets = []
    for number, row in enumerate(rows, first_row):
        try:
            members = row if isinstance(row, np.ndarray) else np.array(list(row))
        except (TypeError, ValueError):
            members = np.array([None])
        if members.size and not (
            members.ndim == 1 and members.dtype.kind in "iu" and members.min() >= 0 and members.max() < 1 << 32
        ):
            raise InputError(f"row {number}: a set holds integers from 0 to 2**32 - 1, found {reprlib.repr(row)}")
        sets.append(members.astype(np.uint32).ravel())
    starts = itertools.accumulate(map(len, sets), initial=0)
    return np.concatenate([np.empty(0, np.uint32), *sets]), np.fromiter(starts, np.uintp)


def _sparse_members(rows: Rows, first_row: int) -> tuple[np.ndarray, np.ndarray]:
    if rows.shape[1] > 1 << 32:
        raise InputError(f"a set holds integers below 2**32, found a matrix of {rows.shape[1]} columns")
    rows = rows.copy()
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if (places := np.flatnonzero(~np.isfinite(rows.data))).size:
        row = np.searchsorted(rows.indptr, places[0], side="right") - 1
        raise InputError(f"row {first_row + row}: invalid vector: every component must be finite")
    return rows.indices.astype(np.uint32), rows.indptr.astype(np.uintp)
