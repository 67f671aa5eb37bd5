import numpy as np
import pytest
from support import exact, recall

import knndb


def test_one_query_gives_rows_and_many_give_matrices(shop, points):
    rows, distances = exact(points[:50] + 0.1, points, 10)
    keys, found = shop.search(points[:50] + 0.1)
    assert (keys.shape, keys.dtype, found.dtype) == ((50, 10), np.uint64, np.float32)
    assert recall(keys, rows) > 0.99
    one_keys, one_found = shop.search(points[0] + 0.1, 10, exact=True)
    assert one_keys.tolist() == rows[0].tolist()
    np.testing.assert_allclose(one_found, distances[0], rtol=1e-5)


@pytest.mark.parametrize(("k", "width"), [(0, 0), (600, 600), (601, 600), (10**30, 600), (np.int8(3), 3)])
def test_results_are_as_wide_as_k_or_the_database(shop, points, k, width):
    assert shop.search(points[0], k)[0].shape == (width,)
    assert shop.search(points[:2], k)[1].shape == (2, width)
    assert shop.search(points[:0], k)[0].shape == (0, width)


def test_a_batch_larger_than_a_block_keeps_its_order(path):
    with knndb.open(path, dimensions=1) as db:
        db.add(range(10), np.arange(10)[:, None])
        wanted = np.arange(70_000) % 10
        assert (db.search(wanted[:, None], 1)[0][:, 0] == wanted).all()
        queries = np.zeros((70_000, 1))
        queries[69_000] = np.nan
        with pytest.raises(ValueError, match="row 69000"):
            db.search(queries)


def test_a_radius_gives_a_pair_for_each_query(shop, points):
    rows, distances = exact(points[:3], points, 600)
    pairs = shop.search(points[:3], radius=2.5, exact=True)
    assert [keys.tolist() for keys, _ in pairs] == [row[near <= 2.5].tolist() for row, near in zip(rows, distances)]
    assert max(len(keys) for keys, _ in pairs) > 10
    assert shop.search(points[0], 2, radius=2.5)[0].tolist() == rows[0, :2].tolist()
    assert shop.search(points[:0], radius=1) == []


@pytest.mark.parametrize("has_index", [False, True])
def test_filters_narrow_searches_counts_and_keys(shop, points, has_index):
    if has_index:
        assert (shop.create_index("price"), shop.create_index("price"), shop.indexes()) == (True, False, ["price"])
    cheap = {"price": {"$lt": np.int64(2)}, "tags": "odd"}
    passing = list(range(1, 600, 50))
    assert shop.count(filter=cheap) == shop.count('{"price": 1}') == 12
    assert shop.keys(filter=cheap).tolist() == passing
    keys, _ = shop.search(points[:2], 100, filter=cheap)
    assert np.sort(keys).tolist() == [passing, passing]
    assert shop.search(points[51], filter=cheap, among=[51, 52, 999])[0].tolist() == [51]
    assert shop.search(points[:0], filter=cheap, among=[51, 52, 999])[0].shape == (0, 1)
    assert shop.drop_index("price") == has_index


def test_the_graph_agrees_with_neighbors_and_with_exact_answers(shop, points):
    shop.remove(range(100))
    keys, matrix = shop.graph(k=15)
    assert keys.tolist() == list(range(100, 600))
    assert (matrix.format, matrix.shape, matrix.nnz) == ("csr", (500, 500), 7500)
    assert recall(matrix.indices.reshape(500, 15), exact(points[100:], points[100:], 16)[0][:, 1:]) > 0.99
    near, distances = shop.neighbors(100)
    assert keys[matrix.indices[:15]].tolist() == near[:15].tolist() == shop.search_key(100, 15)[0].tolist()
    assert matrix.data[:15].tolist() == distances[:15].tolist()
    assert 100 in shop.reverse_neighbors(near[0])[0]
    assert min(shop.recall(50).values()) > 0.99
    with pytest.raises(ValueError, match="neighbors=41"):
        shop.graph(41)


def test_copies_are_duplicates_and_keep_their_zero_edges(shop, points):
    shop.add([700, 701, 702], [points[3], points[3], points[9] + 1e-4])
    assert [sorted(group) for group in shop.duplicates(0.01)] == [[3, 700, 701], [9, 702]]
    assert shop.graph(2)[1].data[6:8].tolist() == [0, 0]


def test_items_come_by_key_and_by_range(shop, points):
    assert shop.get(17).payload == shop[17].payload == {"price": 17, "tags": ["odd"]}
    assert (shop.get(np.uint64(17)).vector == points[17]).all()
    assert (shop.vectors([5, 2]) == points[[5, 2]]).all()
    assert (17 in shop, 600 in shop, "17" in shop, -1 in shop, shop.get(600)) == (True, False, False, False, None)
    assert list(shop) == [item.key for item in shop.items()] == list(range(600))
    assert shop.keys(10, 13).tolist() == [10, 11, 12]
    assert [item.key for item in shop.items(stop=300, reverse=True, limit=2)] == [299, 298]
    for call in (shop.__getitem__, shop.neighbors, shop.reverse_neighbors, shop.search_key, shop.vectors):
        with pytest.raises(KeyError, match="600") as caught:
            call(600)
        assert isinstance(caught.value, knndb.Error)


def test_text_keys_come_back_as_they_went_in(path):
    keys = ["", "a\0", "doc7/1", "doc7/2", "doc8", "ü"]
    with knndb.open(path, dimensions=1) as db:
        db.add(keys, [[i] for i in range(6)])
        assert db.search([0], 6)[0].tolist() == db.graph()[0].tolist() == keys
        assert db.search([[0], [5]], 1)[0].tolist() == [[""], ["ü"]]
        assert db.keys(prefix="doc7/").tolist() == db.keys("doc7", "doc8").tolist() == keys[2:4]


def test_an_empty_database_answers_every_read(path):
    with knndb.open(path, dimensions=2) as db:
        assert db.search([[0, 0]], among=["a"])[0].shape == (1, 0)
        assert (db.get("a"), db.remove(["a"]), list(db.items(prefix="a")), db.duplicates(1)) == (None, 0, [], [])
        assert db.graph()[1].shape == (0, 0)
        assert db.vectors([]).shape == (0, 2)


def test_views_and_iterators_stay_at_their_commit(shop, points):
    items = shop.items()
    with shop.view() as view:
        shop.remove(range(1, 600))
        assert (len(view), len(shop), len(list(items))) == (600, 1, 600)
        assert view.search(points[5], 1)[0] == [5]
        assert repr(view) == "<knndb.View of 600 items>"
    with pytest.raises(knndb.Error, match="view has ended"):
        view.get(1)
