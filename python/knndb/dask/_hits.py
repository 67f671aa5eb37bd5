"""The hits of several shards, merged as one database would order them."""

from collections.abc import Sequence

import numpy as np

from .._reader import Hits


def merge(parts: Sequence[Hits], k: int) -> Hits:
    """The nearest `k` along the last axis, and by key where distances are equal."""
    # An empty shard may not have its kind of key yet.
    parts = [part for part in parts if part[0].shape[-1]] or parts[:1]
    keys, distances = (np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))
    by_key = np.argsort(keys, axis=-1)
    by_distance = np.argsort(np.take_along_axis(distances, by_key, axis=-1), axis=-1, kind="stable")
    order = np.take_along_axis(by_key, by_distance[..., :k], axis=-1)
    return np.take_along_axis(keys, order, axis=-1), np.take_along_axis(distances, order, axis=-1)
