"""The k-NN graph over all shards: each item's own list, merged with its hits in the other shards.

Every shard keeps one view for the whole call. Its vectors go to the others a block at a time, and only a few blocks
are under way at once.
"""

import contextlib
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Future

from .. import _vectors
from .._errors import Error
from .._reader import Hits, graph_width
from .._settings import Schema
from .._view import View
from ._crew import Crew
from ._hits import merge
from ._layout import Shard
from ._worker import ShardMoved, held


@dataclass
class _Own:
    """A shard's own graph."""

    view: View
    keys: np.ndarray
    rows: np.ndarray
    distances: np.ndarray


@dataclass(frozen=True)
class _Job:
    """The tasks of one call, which run on the workers."""

    name: str
    read_only: bool
    k: int
    effort: int | None

    def begin(self, shard: Shard) -> tuple[int, str]:
        opened = held(shard, self.read_only)
        view, schema = opened.database.view(), opened.database.schema
        opened.kept[self.name] = _Own(view, *view._graph_arrays(min(self.k, schema.neighbors)))
        return len(view), schema.key_kind

    def read(self, shard: Shard, span: slice) -> Any:
        own = self._own(shard)
        return own.view.vectors(own.keys[span])

    def search(self, shard: Shard, vectors: Any) -> Hits:
        return self._own(shard).view.search(vectors, self.k, effort=self.effort)

    def edges(self, shard: Shard, span: slice, *found: Hits) -> pd.DataFrame:
        own = self._own(shard)
        neighbors, distances = merge([(own.keys[own.rows[span]], own.distances[span]), *found], self.k)
        return _frame(np.repeat(own.keys[span], neighbors.shape[1]), neighbors.ravel(), distances.ravel())

    def end(self, shard: Shard) -> None:
        held(shard, self.read_only).kept.pop(self.name, None)

    def _own(self, shard: Shard) -> _Own:
        kept = held(shard, self.read_only).kept
        if self.name not in kept:
            raise ShardMoved(f"a part of the graph of {shard} was lost with a worker; call graph again")
        return kept[self.name]


def whole_graph(crew: Crew, schema: Schema, read_only: bool, k: int, effort: int | None) -> dd.DataFrame:
    job = _Job(uuid.uuid4().hex, read_only, k, effort)
    try:
        counts, kinds = zip(*crew.on_each("graph", job.begin), strict=True)
        graph_width(k, schema, sum(counts))
        partitions = _run(crew, job, {shard: _vectors.spans(counts[shard.number], schema) for shard in crew.shards})
    finally:
        with contextlib.suppress(Error):
            crew.on_each("graph", job.end)
    no_keys = np.empty(0, object if "text" in kinds else np.uint64)
    empty = _frame(no_keys, no_keys, np.empty(0, np.float32))
    return dd.from_delayed(partitions, meta=empty) if partitions else dd.from_pandas(empty, npartitions=1)


def _run(crew: Crew, job: _Job, spans: dict[Shard, list[slice]]) -> list[Future]:
    pinned: list[Any] = []

    def submit(shard: Shard, name: str, work: Callable[..., Any], *inputs: Future) -> Future:
        future = crew.submit(shard, name, work, *inputs)
        pinned.append(future.key)
        return future

    def block(home: Shard, span: slice) -> Future:
        others = [shard for shard in spans if shard != home and spans[shard]]
        vectors = [submit(home, "vectors", partial(job.read, home, span))] if others else []
        found = [submit(shard, "search", partial(job.search, shard), *vectors) for shard in others]
        return submit(home, "edges", partial(job.edges, home, span), *found)

    partitions: list[Future] = []
    under_way: deque[Future] = deque()
    for turn in range(max(map(len, spans.values()))):
        for home, own_spans in spans.items():
            if turn < len(own_spans):
                partitions.append(block(home, own_spans[turn]))
                under_way.append(partitions[-1])
            if len(under_way) > 2 * len(spans):
                crew.wait([under_way.popleft()])
    crew.wait(under_way)
    # If a result is lost later, Dask would wait for ever to run its tasks on the lost worker. Elsewhere they raise.
    crew.client.sync(crew.client.scheduler.set_restrictions, worker=dict.fromkeys(pinned))
    crew.require_present(crew.shards)
    return partitions


def _frame(keys: np.ndarray, neighbors: np.ndarray, distances: np.ndarray) -> pd.DataFrame:
    frame = pd.DataFrame({"key": keys, "neighbor": neighbors, "distance": distances})
    return frame.astype({"key": "string", "neighbor": "string"}) if keys.dtype == object else frame
