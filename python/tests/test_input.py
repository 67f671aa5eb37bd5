import datetime
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import knndb

ROWS = np.arange(1, 13).reshape(4, 3)

DTYPES = ["f2", "f4", "f8", "g", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", ">f2", ">f4", ">u2", "O"]
FORMS = {
    **{dtype: ROWS.astype(dtype) for dtype in DTYPES},
    "fortran": np.asfortranarray(ROWS, np.float32),
    "strided": np.repeat(ROWS, 2, axis=1).astype(np.float32)[:, ::2],
    "backwards": ROWS[::-1, ::-1].astype(np.float32)[::-1, ::-1],
    "unaligned": np.frombuffer(b"\0" + ROWS.astype(np.float32).tobytes(), np.float32, offset=1).reshape(4, 3),
    "lists": ROWS.tolist(),
    "arrays": list(ROWS),
    "frame": pd.DataFrame(ROWS),
    "nullable frame": pd.DataFrame(ROWS).astype("Int64"),
    "column": pd.Series(list(ROWS), index=[9, 8, 7, 6]),
    "arrow": pa.array(ROWS.tolist()),
    "sparse": sparse.coo_array(ROWS),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_matrix_gives_the_same_rows(path, form):
    with knndb.open(path, dimensions=3) as db:
        db.add(range(4), FORMS[form])
        assert db.vectors(range(4)).tolist() == ROWS.tolist()
        assert db.search(FORMS[form], 1)[0].tolist() == [[0], [1], [2], [3]]
        if isinstance(FORMS[form], np.ndarray):
            assert db.search(FORMS[form][2], 1)[0].tolist() == [2]


@pytest.mark.parametrize(
    "keys",
    [
        np.array([3, 0, 1, 0, 2, 0], np.uint64)[::2],
        np.array([3, 1, 2], ">i2"),
        range(9, 0, -4),
        range(2**64 - 3, 2**64),
        pd.Series([3, 1, 2], dtype="Int64"),
        pd.Index(["c", "a", "b"]),
        pd.Series(["c", "a", "b"], dtype="category"),
        np.array(["c", "a", "b"]),
        [2**64 - 1, np.uint8(1), 2**63],
    ],
)
def test_every_form_of_keys_goes_in(path, keys):
    with knndb.open(path, dimensions=3) as db:
        db.add(keys, iter(ROWS[:3]))
        assert db.search(ROWS[:3], 1)[0][:, 0].tolist() == list(keys)


def test_a_fitting_array_is_not_copied_and_another_only_in_blocks(path):
    with knndb.open(path, dimensions=4096) as db:
        for dtype, most in ((np.float32, 1 << 20), (np.int16, 80 << 20)):
            vectors = np.ones((4096, 4096), dtype)
            tracemalloc.start()
            db.add(np.zeros(4096, np.uint64), vectors)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            assert peak < most


@pytest.mark.parametrize(("element", "dtype"), [("f32", "f4"), ("f16", "f2"), ("u8", "u1"), ("i8", "i1")])
@pytest.mark.parametrize("metric", ["l2", "cosine", "ip", "l1", "chi2"])
def test_dense_elements_and_metrics(path, element, dtype, metric):
    if (element, metric) == ("i8", "chi2"):
        with pytest.raises(ValueError, match="makes no sense"):
            knndb.open(path, 3, metric, element=element)
        return
    a, b = ROWS[0], ROWS[2]
    expected = {
        "l2": np.linalg.norm(a - b),
        "cosine": cdist([a], [b], "cosine").item(),
        "ip": -(a @ b),
        "l1": abs(a - b).sum(),
        "chi2": ((a - b) ** 2 / (a + b)).sum(),
    }
    with knndb.open(path, 3, metric, element=element) as db:
        db.add(1, a)
        assert (db[1].vector.dtype, db[1].vector.tolist()) == (np.dtype(dtype), a.tolist())
        assert db.search(b)[1][0] == pytest.approx(expected[metric], rel=1e-4)


@pytest.mark.parametrize(("metric", "expected"), [("hamming", [0, 3]), ("jaccard", [0, 0.75])])
def test_bits_go_in_packed_or_not(path, metric, expected):
    bits = np.zeros((2, 16), bool)
    bits[0, [0, 9]] = bits[1, [0, 1, 2]] = True
    with knndb.open(path, dimensions=16, metric=metric) as db:
        for form in (bits, bits.astype(int), np.packbits(bits, axis=1), sparse.csr_array(bits)):
            db.add([0, 1], form)
            assert db.vectors([0, 1]).tolist() == [[128, 64], [224, 0]]
            assert db.search(form)[1][0].tolist() == expected
        with pytest.raises(ValueError, match="row 1"):
            db.add([0, 1], bits * [[1], [2]])


def test_sets_are_members_or_sparse_rows(path):
    stored_zero = sparse.csr_array(([1, 1, 0, 2, 1], [5, 1, 7, 5, 9], [0, 3, 5, 5]), shape=(3, 10))
    with knndb.open(path, metric="jaccard") as db:
        for form in (stored_zero, stored_zero.toarray() != 0, [{1, 5}, [9, 5, 5], []]):
            db.add(range(3), form)
            assert [members.tolist() for members in db.vectors(range(3))] == [[1, 5], [5, 9], []]
            assert db.search(form, 1)[0].tolist() == [[0], [1], [2]]
        assert db.search({1, 5, 6, 7}, 2)[1].tolist() == pytest.approx([0.5, 0.8])
        assert stored_zero.nnz == 5
        for bad in ([[-1]], [[2**32]], [[1.5]], [["a"]], np.array([[0, 1, 1]]), sparse.csr_array([[np.nan]])):
            with pytest.raises(knndb.Error):
                db.add([7], bad)


def test_payloads_come_back_as_they_went_in(path):
    payloads = [{"a": [1, {"b": None}]}, "ü", "", 2**70, 1.5, False, [], None]
    payloads += [b"", b"\xff\0", b"text", b"123", b'{"a": 1}', b"1\t\r\t\r", b"NaN"]
    with knndb.open(path, dimensions=1) as db:
        db.add(range(len(payloads)), np.zeros((len(payloads), 1)), payloads)
        assert [repr(item.payload) for item in db.items()] == list(map(repr, payloads))
        assert db.keys(filter={"a": 1}).tolist() == [0, 12]


def test_payloads_take_what_numpy_and_pandas_hand_out(path):
    frame = pd.DataFrame({"n": [1.5, np.nan], "m": pd.array([1, None]), "t": pd.to_datetime(["2020-01-02", None])})
    with knndb.open(path, dimensions=1) as db:
        db.add([0, 1], [[0], [1]], frame)
        db.add(2, [2], {"a": np.array([1, np.nan], np.float32), "b": np.True_, "d": datetime.date(2020, 1, 2)})
        assert [item.payload for item in db.items()] == [
            {"n": 1.5, "m": 1, "t": "2020-01-02T00:00:00"},
            {"n": None, "m": None, "t": None},
            {"a": [1, None], "b": True, "d": "2020-01-02"},
        ]


GOOD = [[1, 2], [3, 4]]
ENDLESS = []
ENDLESS.append(ENDLESS)


@pytest.mark.parametrize(
    ("keys", "vectors", "payloads", "message"),
    [
        ([1, 2], [[1, 2], [3, np.nan]], None, "row 1.*finite"),
        ([1, 2], [[1, 2], [3, 1e300]], None, "row 1.*1e15"),
        ([1, 2], [[1, 2], [0, 0]], None, "row 1.*zero vector"),
        ([1, 2], [[1, 2], [3]], None, "row 1.*2 dimensions"),
        ([1, 2], [[1, 2], [3, None]], None, "row 1.*numbers"),
        ([1, 2], [["1", "2"], ["3", "4"]], None, "real numbers"),
        ([1, 2], np.array(GOOD) * 1j, None, "real numbers"),
        ([1, 2], np.ma.masked_equal(GOOD, 3), None, "masked"),
        ([1, 2], [[1, 2, 3]] * 2, None, "2 dimensions, found 3"),
        ([1, 2], [GOOD, GOOD], None, "shape"),
        ([1, 2], None, None, "real numbers"),
        ([1], GOOD, None, "1 keys and 2 vectors"),
        ("ab", GOOD, None, "1 keys and 2 vectors"),
        ([1, -2], GOOD, None, "row 1.*key"),
        (np.array([1, -2]), GOOD, None, "row 1.*key"),
        ([1, 2**64], GOOD, None, "row 1.*key"),
        ([1, 2.5], GOOD, None, "row 1.*key"),
        ([True, False], GOOD, None, "row 0.*key"),
        ([1, "a"], GOOD, None, "do not mix"),
        (["a", "b"], GOOD, None, "has integer keys"),
        (["a", "\ud800"], GOOD, None, "invalid key"),
        (["a", "b" * 4097], GOOD, None, "4096"),
        ([1, 2], GOOD, [{}], "2 keys and 1 payloads"),
        ([1, 2], GOOD, {"a": 1, "b": 2}, "a payload for each key"),
        ([1, 2], GOOD, [{}, object()], "row 1.*object"),
        ([1, 2], GOOD, [{}, {"a": np.inf}], "row 1.*payload"),
        ([1, 2], GOOD, [{}, ENDLESS], "row 1.*payload"),
        ([1, 2], GOOD, [{}, b"x" * (17 << 20)], "row 1.*limit"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_bad_batch_is_named_and_changes_nothing(path, keys, vectors, payloads, message):
    with knndb.open(path, dimensions=2, metric="cosine") as db:
        db.add(0, [1, 1])
        with pytest.raises(ValueError, match=message) as caught:
            db.add(keys, vectors, payloads)
        assert isinstance(caught.value, knndb.Error)
        with db.transaction() as tx:
            tx.add(9, [1, 0])
            with pytest.raises(knndb.Error, match=message):
                tx.add(keys, vectors, payloads)
        assert list(db) == [0, 9]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": -1}, "k must"),
        ({"k": 1.5}, "k must"),
        ({"effort": 0}, "effort"),
        ({"radius": np.nan}, "radius"),
        ({"filter": {"price": {"$near": 1}}}, r"\$near"),
        ({"filter": {"price": np.nan}}, "filter"),
        ({"filter": len}, "filter"),
        ({"among": ["a"]}, "integer keys"),
    ],
)
def test_bad_settings_of_a_search_are_named(shop, points, arguments, message):
    with pytest.raises(knndb.Error, match=message):
        shop.search(points[:2], **arguments)
