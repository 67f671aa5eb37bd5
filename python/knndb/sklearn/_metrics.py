"""scikit-learn's metrics in terms of the database's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import InputError


@dataclass(frozen=True)
class Metric:
    stored: str
    element: str = "f32"
    # From samples to the vectors that are stored.
    prepare: Callable[[Any], Any] = lambda samples: samples
    # From the stored metric's distances, and the number of features, to this one's.
    finish: Callable[[np.ndarray, int], np.ndarray] = lambda distances, features: distances

    @property
    def ignores_shifts(self) -> bool:
        return self.stored in ("l1", "l2") and self.element == "f32"


def _centred(samples: Any) -> np.ndarray:
    samples = samples.toarray() if sparse.issparse(samples) else samples
    return samples - samples.mean(axis=1, keepdims=True, dtype=np.float64)


def _binary(samples: Any) -> Any:
    values = samples.data if sparse.issparse(samples) else samples
    if not ((values == 0) | (values == 1)).all():
        raise InputError("the metric 'hamming' takes only features that are 0 or 1")
    return samples


_METRICS = {
    "euclidean": Metric("l2"),
    "l2": Metric("l2"),
    "sqeuclidean": Metric("l2", finish=lambda distances, features: distances**2),
    "manhattan": Metric("l1"),
    "cityblock": Metric("l1"),
    "l1": Metric("l1"),
    "cosine": Metric("cosine"),
    "correlation": Metric("cosine", prepare=_centred),
    "hamming": Metric("l1", "u8", _binary, lambda distances, features: distances / features),
    "jaccard": Metric("jaccard", "set", lambda samples: sparse.csr_array(samples != 0)),
}


def metric_named(name: Any, p: Any) -> Metric:
    if name == "minkowski":
        if p not in (1, 2):
            raise InputError(f"the metric 'minkowski' takes p=1 or p=2, found {p!r}")
        name = "l1" if p == 1 else "l2"
    if not isinstance(name, str) or name not in _METRICS:
        raise InputError(f"expected a metric ({', '.join(_METRICS)}, minkowski), found {name!r}")
    return _METRICS[name]
