import gc
import pickle
import tempfile

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import procrustes
from sklearn.base import clone
from sklearn.cluster import DBSCAN, SpectralClustering
from sklearn.datasets import load_digits
from sklearn.exceptions import NotFittedError
from sklearn.manifold import TSNE, Isomap, trustworthiness
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import KNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator
from support import exact, recall, run_python

import knndb
from knndb.sklearn import KNNDBTransformer, precomputed_knn


@pytest.fixture(scope="module")
def digits():
    """With slight noise, so that no distances tie."""
    images = load_digits().data[:700]
    return images + np.random.default_rng(1).normal(scale=0.01, size=images.shape)


def assert_same_graph(ours, theirs):
    assert (type(ours), ours.shape, ours.dtype) == (type(theirs), theirs.shape, theirs.dtype)
    assert (ours.indptr == theirs.indptr).all()
    assert np.isclose(ours.data, theirs.data, rtol=1e-4, atol=1e-5).mean() > 0.995


def test_check_estimator_passes():
    results = check_estimator(KNNDBTransformer(), on_skip=None)
    # That one runs only where SciPy was started with SCIPY_ARRAY_API set.
    assert {result["check_name"] for result in results if result["status"] != "passed"} <= {"check_array_api_input"}
    assert len(results) > 40


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
@pytest.mark.parametrize("n_neighbors", [1, 5, 91, 500])
def test_it_gives_what_kneighbors_transformer_does(points, mode, n_neighbors):
    ours, theirs = KNNDBTransformer(n_neighbors, mode=mode), KNeighborsTransformer(n_neighbors=n_neighbors, mode=mode)
    graph, truth = ours.fit_transform(points), theirs.fit_transform(points)
    assert_same_graph(graph, truth)
    assert (graph.indices == truth.indices).mean() > 0.99
    assert (np.diff(graph.data.reshape(600, -1)) >= 0).all()
    assert_same_graph(ours.transform(points[:20] + 0.1), theirs.transform(points[:20] + 0.1))
    assert_same_graph(ours.kneighbors_graph(mode=mode), theirs.kneighbors_graph(mode=mode))


@pytest.mark.parametrize(
    "metric", ["sqeuclidean", "manhattan", "minkowski", "cosine", "correlation", "hamming", "jaccard"]
)
def test_each_metric_measures_as_scikit_learns(digits, metric):
    samples = digits[:200] > 8 if metric in ("hamming", "jaccard") else digits[:200]
    ours, theirs = KNNDBTransformer(metric=metric), KNeighborsTransformer(metric=metric, algorithm="brute")
    truth = theirs.fit_transform(samples).astype(np.float64)
    assert_same_graph(ours.fit_transform(samples), truth)
    assert_same_graph(ours.transform(sparse.csr_matrix(samples)), truth)


def test_samples_far_from_zero_keep_their_precision(points):
    samples = points.astype(np.float64) / 100 + 4e6
    graph = KNNDBTransformer().fit_transform(samples)
    assert recall(graph.indices.reshape(600, 6), exact(samples, samples, 6)[0]) > 0.99


def test_each_of_many_copies_is_its_own_first():
    graph = KNNDBTransformer(3).fit_transform(np.zeros((50, 2)))
    rows = graph.indices.reshape(50, 4)
    assert rows[:, 0].tolist() == list(range(50))
    assert all(len(set(row)) == 4 for row in rows)


def test_more_neighbors_than_the_graph_keeps_are_searched_for(points):
    assert recall(KNNDBTransformer().fit(points).kneighbors(None, 60)[1], exact(points, points, 61)[0][:, 1:]) > 0.99


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"n_neighbors": 501}, "at most 500"), ({"n_neighbors": 20}, "n_samples"), ({"metric": "chebyshev"}, "metric")],
)
def test_limits_are_named(points, parameters, message):
    with pytest.raises(ValueError, match=message):
        KNNDBTransformer(**parameters).fit_transform(points[:20])


def test_a_pickle_holds_a_temporary_graph_and_nothing_is_left_behind(points, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    original = KNNDBTransformer().fit(points[:300])
    expected, pickled = original.transform(points), pickle.dumps(original)
    del original
    gc.collect()
    assert list(tmp_path.iterdir()) == []
    copy = pickle.loads(pickled)
    assert_same_graph(copy.transform(points), expected)
    assert copy.partial_fit(points[300:]).n_samples_fit_ == 600


def test_with_a_path_the_graph_outlives_the_process_and_grows(path, points, tmp_path):
    with pytest.raises(NotFittedError):
        KNNDBTransformer(path=path).transform(points)
    np.save(tmp_path / "first.npy", points[:400])
    script = """
        import sys, numpy, knndb.sklearn
        knndb.sklearn.KNNDBTransformer(path=sys.argv[1]).fit(numpy.load(sys.argv[2]))
    """
    run_python(script, path, tmp_path / "first.npy")
    assert KNNDBTransformer(path=path).transform(points).shape == (600, 400)
    grown = KNNDBTransformer(path=path).partial_fit(points[400:])
    theirs = KNeighborsTransformer().fit(points)
    assert_same_graph(pickle.loads(pickle.dumps(grown)).transform(points), theirs.transform(points))
    assert_same_graph(grown.kneighbors_graph(mode="distance"), theirs.kneighbors_graph(mode="distance"))
    with pytest.raises(ValueError, match="contradicts"):
        KNNDBTransformer(path=path, metric="cosine").partial_fit(points)


def test_fit_replaces_an_earlier_fit_only_once_it_is_whole(path, points):
    first = KNNDBTransformer(path=path).fit(points)
    with pytest.raises(ValueError, match="zero vector"):
        KNNDBTransformer(path=path, metric="cosine").fit(np.zeros((9, 3)))
    assert len(knndb.open(path)) == 600
    assert clone(first).fit_transform(points[:50, :3]).shape == (50, 50)
    assert [entry.name for entry in path.parent.iterdir()] == [path.name]


def test_fit_spares_a_database_that_is_not_its_own(shop, path, points):
    shop.close()
    with pytest.raises(FileExistsError, match="payloads"):
        KNNDBTransformer(path=path).fit(points)
    knndb.open(path).remove([3])
    with pytest.raises(ValueError, match="row numbers"):
        KNNDBTransformer(path=path).partial_fit(points)
    assert len(knndb.open(path)) == 599


def test_precomputed_knn_has_each_sample_first(shop, points):
    rows, distances = exact(points, points, 15)
    for source in (points, shop):
        found, found_distances = precomputed_knn(source, 15)
        assert found[:, 0].tolist() == list(range(600))
        assert recall(found, rows) > 0.99
        assert np.isclose(found_distances, distances, atol=1e-5).mean() > 0.99


def both_ways(samples, n_neighbors, last_step):
    transformers = KNNDBTransformer(n_neighbors), KNeighborsTransformer(n_neighbors=n_neighbors)
    method = "fit_predict" if hasattr(last_step, "fit_predict") else "fit_transform"
    return [getattr(make_pipeline(first, clone(last_step)), method)(samples) for first in transformers]


def test_tsne_is_as_trustworthy_as_from_exact_neighbors(digits):
    embeddings = both_ways(digits, 91, TSNE(metric="precomputed", init="random", max_iter=300, random_state=0))
    ours, theirs = (trustworthiness(digits, embedding) for embedding in embeddings)
    assert ours == pytest.approx(theirs, abs=0.005)


def test_isomap_matches_that_from_exact_neighbors(digits):
    assert procrustes(*both_ways(digits, 20, Isomap(n_neighbors=20, metric="precomputed")))[2] < 0.001


@pytest.mark.parametrize(
    "clustering",
    [
        SpectralClustering(10, affinity="precomputed_nearest_neighbors", n_neighbors=20, random_state=0),
        DBSCAN(eps=20, min_samples=5, metric="precomputed"),
    ],
)
def test_clusters_match_those_from_exact_neighbors(digits, clustering):
    ours, theirs = both_ways(digits, 20, clustering)
    assert len(set(theirs)) >= 10
    assert adjusted_rand_score(ours, theirs) > 0.99
