#!/usr/bin/env python3
"""Check knndb against the programs that write and read its users' files.

pip install -r tests/requirements.txt
python tests/interop.py target/release/knndb
"""

import contextlib
import itertools
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import DBSCAN
from sklearn.datasets import load_digits, load_iris, make_blobs
from sklearn.neighbors import NearestNeighbors

ROWS = 60
POINTS = np.random.default_rng(1).normal(size=(ROWS, 5)).astype(np.float32)
NAMES = [f'café "{row:02}", x' for row in range(ROWS)]


def knndb(*arguments: object) -> list[dict]:
    """Run a command and return its JSON lines."""
    command = [BINARY, *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, f"{command}: {done.stderr}"
    return [json.loads(line) for line in done.stdout.splitlines()]


def imported(file: str, *flags: object) -> list[dict]:
    """Import a file into a new database, `db`, and return its items."""
    shutil.rmtree("db", ignore_errors=True)
    knndb("import", "db", file, *flags)
    knndb("export", "db", "items.jsonl", "--force")
    lines = Path("items.jsonl").read_text(encoding="utf-8").splitlines()
    return [json.loads(line) for line in lines]


def expect(items: list[dict], vectors: np.ndarray, keys=None) -> None:
    found = np.array([item["vector"] for item in items], np.float32)
    assert_array_equal(found, vectors.astype(np.float32))
    assert [item["key"] for item in items] == list(keys or range(len(vectors)))


def check_numpy_writes() -> None:
    digits = load_digits().data[:ROWS]
    kinds = ["f2", "f4", "f8", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8"]
    for kind, byte_order, order in itertools.product(kinds, "<>", "CF"):
        np.save("a.npy", digits.astype(byte_order + kind, order=order))
        expect(imported("a.npy"), digits)
    with Path("a.npy").open("wb") as file:
        np.lib.format.write_array(file, POINTS, version=(3, 0))
    expect(imported("a.npy"), POINTS)

    np.save("a.npy", digits > 8)
    expect(imported("a.npy", "--metric", "hamming"), np.packbits(digits > 8, axis=1))
    for name, delimiter in [("a.txt", " "), ("a.txt.gz", "\t"), ("a.csv", ",")]:
        np.savetxt(name, POINTS, delimiter=delimiter, header=delimiter.join("abcde"))
        expect(imported(name), POINTS)
    lengths = np.full((ROWS, 1), 5, np.int32).view(np.float32)
    np.hstack([lengths, POINTS]).tofile("a.fvecs")
    expect(imported("a.fvecs"), POINTS)


def check_pandas_writes() -> None:
    frame = pd.DataFrame(POINTS)
    for index in (True, False):
        frame.to_csv("a.csv", index=index)
        expect(imported("a.csv"), POINTS)
    frame.index = NAMES
    for name, options, flags in [
        ("a.csv.gz", {}, []),
        ("a.tsv", {"sep": "\t", "encoding": "utf-16"}, []),
        ("a.csv", {"sep": ";", "decimal": ",", "encoding": "utf-8-sig"}, []),
        ("a.csv", {"encoding": "cp1252"}, ["--encoding", "cp1252"]),
    ]:
        frame.to_csv(name, **options)
        expect(imported(name, *flags), POINTS, NAMES)

    frame.columns = list("abcde")
    for labels in (NAMES, range(100, 100 + 2 * ROWS, 2)):
        frame.index = labels
        frame.to_parquet("a.parquet")
        expect(imported("a.parquet"), POINTS, labels)

    lists = POINTS.tolist()
    frame = pd.DataFrame({"id": range(ROWS), "name": NAMES, "embedding": lists})
    frame.to_csv("a.csv")
    frame.to_parquet("a.parquet")
    frame.to_json("a.jsonl", orient="records", lines=True, double_precision=15)
    for name in ("a.csv", "a.parquet", "a.jsonl"):
        items = imported(name)
        expect(items, POINTS)
        assert items[3]["payload"] == {"name": NAMES[3]}

    iris = load_iris(as_frame=True).frame
    iris.to_csv("a.csv")
    items = imported("a.csv", "--vector-columns", "2..5")
    expect(items, iris.to_numpy()[:, :4])
    assert items[-1]["payload"] == {"target": 2}


def check_pyarrow_writes() -> None:
    fixed = pa.FixedSizeListArray.from_arrays(POINTS.ravel(), 5)
    other = {
        "shop": [{"tags": ["a"], "open": True}] * ROWS,
        "day": pa.array([1] * ROWS, pa.date32()),
        "seen": pa.array([5] * ROWS, pa.timestamp("ns")),
        "kind": pa.array(["x"] * ROWS).dictionary_encode(),
        "nothing": pa.nulls(ROWS),
    }
    payload = {
        "shop": {"tags": ["a"], "open": True},
        "day": "1970-01-02",
        "seen": 5,
        "kind": "x",
        "nothing": None,
    }
    for vectors, compression, version in itertools.product(
        [fixed, fixed.cast(pa.large_list(pa.float64()))],
        ["none", "snappy", "zstd", "gzip", "lz4"],
        ["1.0", "2.0"],
    ):
        pq.write_table(
            pa.table({"key": NAMES, "vector": vectors, **other}),
            "a.parquet",
            compression=compression,
            data_page_version=version,
            row_group_size=25,
            data_page_size=100,
            write_batch_size=7,
            write_page_checksum=True,
            write_page_index=True,
        )
        items = imported("a.parquet")
        expect(items, POINTS, NAMES)
        assert all(item["payload"] == payload for item in items)

    # Pages this small make pyarrow write some that are empty.
    whole = np.arange(ROWS * 5).reshape(ROWS, 5)
    table = pa.table({"vector": whole.tolist()})
    for size in range(20, 30):
        pq.write_table(
            table,
            "a.parquet",
            row_group_size=size,
            data_page_size=100,
            write_batch_size=7,
            write_page_index=True,
        )
        expect(imported("a.parquet"), whole)


def check_exports_are_read() -> None:
    digits = load_digits().data[:ROWS]
    for dtype in (np.float32, np.float16, np.uint8, np.int8):
        np.save("a.npy", digits.astype(dtype))
        imported("a.npy", "--first-key", 2**63)
        knndb("export", "db", "out.npy", "--force")
        knndb("export", "db", "out.parquet", "--force")
        frame = pd.read_parquet("out.parquet")
        for vectors in (np.load("out.npy"), np.stack(frame["vector"])):
            assert_array_equal(vectors, digits.astype(dtype), strict=True)
        for keys in (np.load("out.keys.npy"), frame["key"]):
            assert keys.tolist() == list(range(2**63, 2**63 + ROWS))
        expect(imported("out.parquet"), digits, range(2**63, 2**63 + ROWS))


def check_graphs_are_read() -> None:
    points = make_blobs(ROWS, centers=[[0, 0], [50, 50]], random_state=1)[0]
    pd.DataFrame(points, index=NAMES).to_csv("a.csv")
    imported("a.csv")
    model = NearestNeighbors(n_neighbors=6).fit(points)
    distances, indices = model.kneighbors()
    for name in ("g.npy", "g.mtx", "g.csv", "g.parquet"):
        knndb("graph", "db", name, "-k", 6)

    assert_array_equal(np.load("g.npy"), indices)
    assert_allclose(np.load("g.distances.npy"), distances, atol=1e-4)
    for name in ("g.keys.npy", "g.mtx.keys.npy"):
        assert np.load(name).tolist() == NAMES
    for edges in (pd.read_csv("g.csv"), pq.read_table("g.parquet").to_pandas()):
        assert edges["key"].tolist() == np.repeat(NAMES, 6).tolist()
        assert edges["neighbor"].tolist() == [NAMES[row] for row in indices.ravel()]
        assert_allclose(edges["distance"], distances.ravel(), atol=1e-4)

    matrix = scipy.io.mmread("g.mtx").tocsr()
    exact = model.kneighbors_graph(mode="distance")
    assert_allclose(matrix.toarray(), exact.toarray(), atol=1e-4)
    clusters = DBSCAN(eps=10, metric="precomputed").fit(matrix.maximum(matrix.T))
    assert len(set(clusters.labels_)) == 2

    np.save("query.npy", points[7])
    [answer] = knndb("search", "db", "query.npy", "-k", 1)
    assert answer["hits"] == [{"key": NAMES[7], "distance": 0.0}]


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    BINARY = Path(sys.argv[1]).resolve()
    for check in (
        check_numpy_writes,
        check_pandas_writes,
        check_pyarrow_writes,
        check_exports_are_read,
        check_graphs_are_read,
    ):
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            check()
        print("ok", check.__name__)
