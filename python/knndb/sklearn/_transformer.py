"""The estimator, and the same graph in UMAP's form."""

import os
from typing import Any, Self

import numpy as np
import sklearn
from scipy import sparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arguments import StrPath, absolute, whole
from .._database import Database
from .._errors import InputError
from .._reader import Reader
from .._settings import require_agreement
from ._metrics import Metric, metric_named
from ._stores import Lasting, Temporary, append, filled

MOST_NEIGHBORS = 500

# Shorter lists save no time, and the last few of a list are the least true.
_LEAST_KEPT = 20
_SPARE = 5

# Row numbers and distances, a row for each sample.
Lists = tuple[np.ndarray, np.ndarray]


class KNNDBTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Transform samples into the graph of their nearest neighbours, as `KNeighborsTransformer` does.

    The result is a CSR matrix with each row's neighbours nearest first. In `distance` mode a row has
    `n_neighbors + 1` of them, and in `fit_transform` the first is the sample itself.

    Parameters
    ----------
    n_neighbors : int, default=5
        Up to 500.
    metric : str, default="euclidean"
        `euclidean`, `sqeuclidean`, `manhattan`, `minkowski`, `cosine`, `correlation`, `jaccard`, or `hamming` on
        features that are 0 or 1.
    path : str or path-like, default=None
        The directory of a database to keep the graph in, with row numbers for keys. `fit` replaces an earlier fit
        there. `partial_fit` and `transform` take up what is there, in any process. Without a path the database is
        temporary, and a pickle holds all of it.
    mode : {"distance", "connectivity"}, default="distance"
        Whether an edge holds its distance, or 1.
    p : {1, 2}, default=2
        The power of the `minkowski` metric.
    effort : int, default=None
        That of the searches in `transform`. More gives higher recall, and takes longer.
    n_jobs : int, default=None
        The number of threads. `None` and -1 mean every core.

    Attributes
    ----------
    n_samples_fit_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of str, if the samples' features have names
    """

    def __init__(
        self,
        n_neighbors: int = 5,
        metric: str = "euclidean",
        path: StrPath | None = None,
        *,
        mode: str = "distance",
        p: int = 2,
        effort: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.path = path
        self.mode = mode
        self.p = p
        self.effort = effort
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Build the graph of `X`, and forget any earlier one."""
        metric, threads = self._check_parameters(), self._threads()
        self._forget()
        X = validate_data(self, X, accept_sparse="csr")
        self._origin = _origin_for(X) if self.path is None and metric.ignores_shifts else None
        self._fitted_metric = (self.metric, self.p)
        vectors = self._vectors(X)
        schema = {
            "dimensions": 0 if metric.element == "set" else X.shape[1],
            "metric": metric.stored,
            "element": metric.element,
            "neighbors": min(MOST_NEIGHBORS, max(_LEAST_KEPT, self.n_neighbors + _SPARE)),
        }
        store: Temporary | Lasting
        if self.path is None:
            store = Temporary(lambda path: filled(path, vectors, schema, threads=threads, sync_commits=False))
        else:
            store = Lasting(absolute(self.path), threads)
            store.fill(vectors, schema)
        self._store, self.n_samples_fit_ = store, X.shape[0]
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add the rows of `X` to the graph, numbered after those that it has."""
        self._check_parameters()
        if not self._take_up_path():
            return self.fit(X)
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        with self._store.open(read_only=False) as database:
            self._require_metric(database)
            append(database, self._vectors(X))
            self.n_samples_fit_ = len(database)
        return self

    def transform(self, X: Any) -> Any:
        """The neighbours of each row of `X` among the fitted samples: a matrix of (len(X), n_samples_fit_)."""
        self._check_parameters()
        return self.kneighbors_graph(X, self._row_length(), self.mode)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit `X`, and read its graph with no search. Each sample is its own first neighbour."""
        self.fit(X)
        _require_samples(self._row_length(), self.n_samples_fit_)
        lists, samples = self._find(None, self._row_length() - 1)
        return _matrix(_with_selves(lists), samples, self.mode)

    def kneighbors(self, X: Any = None, n_neighbors: int | None = None, return_distance: bool = True) -> Any:
        """The distances and the row numbers of the neighbours of `X`.

        Without `X`, those of every fitted sample, which is then not its own neighbour.
        """
        (rows, distances), _ = self._find(X, self._count(n_neighbors))
        return (distances, rows) if return_distance else rows

    def kneighbors_graph(self, X: Any = None, n_neighbors: int | None = None, mode: str = "connectivity") -> Any:
        """What `kneighbors` finds, as a CSR matrix."""
        _check_mode(mode)
        return _matrix(*self._find(X, self._count(n_neighbors)), mode)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_store")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def _n_features_out(self) -> int:
        return self.n_samples_fit_

    def _find(self, X: Any, k: int) -> tuple[Lists, int]:
        """The lists, and the number of samples that they refer to."""
        self._take_up_path()
        check_is_fitted(self)
        if X is not None:
            X = validate_data(self, X, accept_sparse="csr", reset=False)
        with self._store.open(read_only=True) as database, database.view() as view:
            self._require_metric(database)
            samples = len(view)
            if X is None:
                rows, distances = _own_lists(view, k, self.effort)
            else:
                _require_samples(k, samples)
                rows, distances = view.search(self._vectors(X), k, effort=self.effort)
            distances = self._metric().finish(distances.astype(np.float64).clip(min=0), database.schema.dimensions)
        return (rows.astype(np.intp, copy=False), distances), samples

    def _take_up_path(self) -> bool:
        """Whether this is fitted, if need be by the graph that another has left at the path."""
        if self.__sklearn_is_fitted__() or self.path is None:
            return self.__sklearn_is_fitted__()
        store = Lasting(absolute(self.path), self._threads())
        if not store.exists():
            return False
        with store.open(read_only=True) as database:
            if len(database) == 0:
                return False
            self._origin, self._fitted_metric = None, (self.metric, self.p)
            self._require_metric(database)
            if database.schema.dimensions:
                self.n_features_in_ = database.schema.dimensions
            self._store, self.n_samples_fit_ = store, len(database)
        return True

    def _forget(self) -> None:
        for name in ("_store", "n_samples_fit_"):
            self.__dict__.pop(name, None)

    def _metric(self) -> Metric:
        return metric_named(*self._fitted_metric)

    def _require_metric(self, database: Database) -> None:
        require_agreement({"metric": self._metric().stored}, database.schema)

    def _vectors(self, X: Any) -> Any:
        if self._origin is not None:
            X = (X.toarray() if sparse.issparse(X) else X) - self._origin
        return self._metric().prepare(X)

    def _row_length(self) -> int:
        return self.n_neighbors + (self.mode == "distance")

    def _count(self, n_neighbors: int | None) -> int:
        return whole("n_neighbors", self.n_neighbors if n_neighbors is None else n_neighbors, 1)

    def _threads(self) -> int | None:
        if self.n_jobs is None or self.n_jobs == -1:
            return None
        jobs = whole("n_jobs", self.n_jobs, -1024)
        return jobs if jobs >= 0 else max(1, (os.cpu_count() or 1) + 1 + jobs)

    def _check_parameters(self) -> Metric:
        if self._count(None) > MOST_NEIGHBORS:
            raise InputError(f"n_neighbors must be at most {MOST_NEIGHBORS}, found {self.n_neighbors}")
        _check_mode(self.mode)
        return metric_named(self.metric, self.p)


def precomputed_knn(X: Any, n_neighbors: int = 15, metric: str = "euclidean") -> tuple[np.ndarray, np.ndarray]:
    """The row numbers and distances for `umap.UMAP(n_neighbors=n_neighbors, precomputed_knn=...)`.

    Each sample is the first of its own `n_neighbors`. `X` is the samples; or a database or a view, whose own metric
    then holds and whose rows are in the order of its keys.
    """
    others = whole("n_neighbors", n_neighbors, 2) - 1
    if isinstance(X, Reader):
        lists = _own_lists(X, others, None)
    else:
        lists, _ = KNNDBTransformer(others, metric).fit(X)._find(None, others)
    rows, distances = _with_selves(lists)
    return rows.astype(np.int32), distances.astype(np.float32)


def _own_lists(reader: Reader, k: int, effort: int | None) -> Lists:
    """Each item's `k` nearest others: from the graph, or if its lists are too short by searching."""
    _require_samples(k + 1, len(reader))
    if k == 0:
        return np.empty((len(reader), 0), np.intp), np.empty((len(reader), 0))
    if k <= reader._schema.neighbors:
        return reader._graph_arrays(k)[1:]
    keys = reader.keys()
    found, distances = zip(*(reader.search_key(key, k, effort=effort) for key in keys), strict=True)
    return np.searchsorted(keys, np.stack(found)), np.stack(distances)


def _with_selves(lists: Lists) -> Lists:
    rows, distances = lists
    return np.column_stack([np.arange(len(rows)), rows]), np.pad(distances, ((0, 0), (1, 0)))


def _matrix(lists: Lists, samples: int, mode: str) -> Any:
    rows, distances = lists
    values = distances.ravel() if mode == "distance" else np.ones(rows.size)
    form = sparse.csr_array if sklearn.get_config().get("sparse_interface") == "sparray" else sparse.csr_matrix
    return form((values, rows.ravel(), np.arange(len(rows) + 1) * rows.shape[1]), shape=(len(rows), samples))


def _origin_for(X: Any) -> np.ndarray | None:
    """A point to measure from, for samples so far from zero that rounding them to 32 bits would blur them."""
    if sparse.issparse(X) or X.dtype.itemsize < 4 or X.dtype == np.float32:
        return None
    some = X[:: max(1, len(X) // 256)].astype(np.float64)
    origin = np.median(some, axis=0)
    return origin if np.abs(origin).max() > 64 * np.median(np.abs(some - origin).max(axis=1)) else None


def _require_samples(wanted: int, samples: int) -> None:
    if wanted > samples:
        raise InputError(f"Expected n_neighbors <= n_samples_fit, but n_neighbors = {wanted}, n_samples = {samples}")


def _check_mode(mode: Any) -> None:
    if mode not in ("distance", "connectivity"):
        raise InputError(f"mode must be 'distance' or 'connectivity', found {mode!r}")
