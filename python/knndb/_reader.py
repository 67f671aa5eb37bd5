"""The reads that a database and a view have in common."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from . import _native, _vectors
from ._arguments import UNLIMITED, Filter, filter_text, real, request, text, whole
from ._errors import InputError, KeyNotFoundError, MissingPackageError
from ._items import Item, dtype_of, item_from
from ._keys import Key, Keys, as_key, as_keys, is_key
from ._settings import Schema

Hits = tuple[np.ndarray, np.ndarray]

_FLOAT32 = np.dtype(np.float32)
_ITEMS_AT_ONCE = 256


class Reader:
    def __init__(self, reader: _native.Reader, schema: Schema) -> None:
        self._reader = reader
        # Its kind of key may be out of date, and is never read.
        self._schema = schema
        is_dense = schema.element in ("f32", "f16", "u8", "i8")
        self._query_shape = (schema.dimensions,) if is_dense else None

    def __len__(self) -> int:
        return self._reader.count(None)

    def __contains__(self, key: object) -> bool:
        return is_key(key) and self._reader.contains(as_key(key))

    def __getitem__(self, key: Key) -> Item:
        item = self.get(key)
        if item is None:
            raise KeyNotFoundError(key)
        return item

    def __iter__(self) -> Iterator[int | str]:
        return iter(self.keys().tolist())

    def get(self, key: Key) -> Item | None:
        """The item with this key, or `None`. `db[key]` raises a `KeyError` instead."""
        parts = self._reader.get(as_key(key))
        return None if parts is None else item_from(parts, self._schema)

    def vectors(self, keys: Keys) -> Any:
        """The vectors of these items: a matrix, or for sets a list of arrays. A missing key is a `KeyError`."""
        stored, ends = self._reader.vectors(as_keys(keys))
        dtype, schema = dtype_of(self._schema), self._schema
        if schema.dimensions == 0:
            return [part.view(dtype) for part in np.split(stored, ends.tolist())[:-1]]
        width = schema.dimensions // 8 if schema.element == "bits" else schema.dimensions
        return stored.view(dtype).reshape(len(ends), width)

    def count(self, filter: Filter | None = None) -> int:
        """The number of items that pass `filter`."""
        return self._reader.count(filter_text(filter))

    def indexes(self) -> list[str]:
        """The fields that have an index."""
        return self._reader.indexes()

    def keys(
        self,
        start: Key | None = None,
        stop: Key | None = None,
        *,
        prefix: str | None = None,
        filter: Filter | None = None,
        reverse: bool = False,
        limit: int | None = None,
    ) -> np.ndarray:
        """The keys from `start` up to but not including `stop`, or those that begin with `prefix`, in order."""
        return self._reader.keys(_key_range(start, stop, prefix, filter, reverse), _limit(limit))

    def items(
        self,
        start: Key | None = None,
        stop: Key | None = None,
        *,
        prefix: str | None = None,
        filter: Filter | None = None,
        reverse: bool = False,
        limit: int | None = None,
    ) -> Iterator[Item]:
        """The items whose keys `keys` gives. They are all of one commit, and are read as they are asked for."""
        items = self._reader.items(_key_range(start, stop, prefix, filter, reverse))
        return _read_items(items, _limit(limit), self._schema)

    def search(
        self,
        queries: Any,
        k: int | None = None,
        *,
        filter: Filter | None = None,
        among: Keys | None = None,
        radius: float | None = None,
        effort: int | None = None,
        exact: bool = False,
    ) -> Any:
        """The keys and the distances of the `k` nearest items, nearest first.

        One query gives two 1-d arrays. A matrix of queries gives two 2-d arrays, min(k, matching items) wide, or
        with `radius` a list with a pair of 1-d arrays for each query.

        Args:
            k: By default 10, or with `radius` no limit.
            filter: Only items whose payloads pass, such as `{"price": {"$lt": 20}}`.
            among: Only items with these keys.
            radius: Only items no farther away than this.
            effort: More gives higher recall, and takes longer. By default it follows the data.
            exact: Compare with every item, and do not use the graph.
        """
        asked = request(k, effort, exact, radius, filter, among)
        # The usual single query takes so little time that looking it over any further would show.
        if (
            type(queries) is np.ndarray
            and queries.dtype is _FLOAT32
            and queries.shape == self._query_shape
            and queries.strides == (4,)
            and queries.flags.aligned
        ):
            return self._reader.search(queries, asked)
        rows, is_single = _vectors.as_rows(queries, self._schema)
        if is_single:
            return self._reader.search(_vectors.to_native(rows, self._schema), asked)
        if _vectors.count(rows) == 0 and radius is None:
            shape = (0, min(asked[0], self._count_matching(filter, among)))
            return self.keys(limit=0).reshape(shape), np.empty(shape, np.float32)
        return self._search_batch(rows, asked, is_ragged=radius is not None)

    def search_key(
        self,
        key: Key,
        k: int | None = None,
        *,
        filter: Filter | None = None,
        among: Keys | None = None,
        radius: float | None = None,
        effort: int | None = None,
        exact: bool = False,
    ) -> Hits:
        """A `search` with an item's own vector, which leaves that item out."""
        return self._reader.search_key(as_key(key), request(k, effort, exact, radius, filter, among))

    def neighbors(self, key: Key) -> Hits:
        """The keys and the distances of an item's nearest neighbours. They are read from the graph, with no search."""
        return self._reader.neighbors(as_key(key))

    def reverse_neighbors(self, key: Key) -> Hits:
        """The keys and the distances of the items that have this one among their `neighbors`."""
        return self._reader.reverse_neighbors(as_key(key))

    def graph(self, k: int | None = None) -> tuple[np.ndarray, Any]:
        """All keys in order, and a SciPy CSR matrix of distances whose rows and columns are in that order.

        Each row holds an item's `k` nearest others, nearest first. `k` is by default, and at most, `schema.neighbors`.
        """
        try:
            from scipy.sparse import csr_matrix
        except ImportError as error:
            raise MissingPackageError("graph needs SciPy: pip install scipy") from error
        keys, columns, distances = self._graph_arrays(k)
        starts = np.arange(len(keys) + 1) * columns.shape[1]
        return keys, csr_matrix((distances.ravel(), columns.ravel(), starts), shape=(len(keys), len(keys)))

    def duplicates(self, radius: float = 0.0) -> list[np.ndarray]:
        """The keys of each group of items that distances within `radius` join, largest group first."""
        return self._reader.duplicates(real("radius", radius))

    def recall(self, samples: int = 200) -> dict[str, float]:
        """How true the `graph` and a default `search` are, against exact answers for a sample of the items."""
        graph, search = self._reader.recall(whole("samples", samples, 1))
        return {"graph": graph, "search": search}

    def _graph_arrays(self, k: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The keys, and for each the row numbers and the distances of its neighbours."""
        keys, width, columns, distances = self._reader.graph(graph_width(k, self._schema, len(self)))
        return keys, columns.reshape(len(keys), width), distances.reshape(len(keys), width)

    def _search_batch(self, rows: _vectors.Rows, asked: tuple, is_ragged: bool) -> Any:
        spans = _vectors.spans(_vectors.count(rows), self._schema)
        reader = self._reader.view() if len(spans) > 1 else self._reader
        pairs: list[Hits] = []
        for span in spans:
            queries = _vectors.to_native(rows[span], self._schema, span.start)
            (keys, distances), counts = reader.search_batch(queries, asked, span.start)
            if is_ragged:
                bounds = itertools.pairwise([0, *np.cumsum(counts).tolist()])
                pairs += [(keys[start:end], distances[start:end]) for start, end in bounds]
            else:
                shape = (len(counts), int(counts.max()))
                pairs.append((keys.reshape(shape), distances.reshape(shape)))
        if is_ragged:
            return pairs
        return pairs[0] if len(pairs) == 1 else tuple(np.concatenate(parts) for parts in zip(*pairs, strict=True))

    def _count_matching(self, filter: Filter | None, among: Keys | None) -> int:
        if among is None:
            return self.count(filter)
        return len(set(as_keys(among).tolist()) & set(self.keys(filter=filter).tolist()))


def graph_width(k: int | None, schema: Schema, items: int) -> int:
    """How many neighbours each item has in a graph of `k`."""
    wanted = schema.neighbors if k is None else whole("k", k, 1)
    if min(wanted, items - 1) > schema.neighbors:
        raise InputError(f"the graph keeps {schema.neighbors} neighbors; for k={k} create it with neighbors={k}")
    return min(wanted, schema.neighbors)


def _key_range(start: Any, stop: Any, prefix: str | None, filter: Filter | None, reverse: bool) -> tuple:
    if prefix is not None and (start is not None or stop is not None):
        raise InputError("give a prefix, or a start and a stop, but not both")
    bounds = [None if bound is None else as_key(bound) for bound in (start, stop)]
    return (*bounds, None if prefix is None else text("prefix", prefix), filter_text(filter), bool(reverse))


def _limit(limit: int | None) -> int:
    return UNLIMITED if limit is None else whole("limit", limit)


def _read_items(items: _native.Items, left: int, schema: Schema) -> Iterator[Item]:
    while run := items.read(min(left, _ITEMS_AT_ONCE)):
        left -= len(run)
        for parts in run:
            yield item_from(parts, schema)
