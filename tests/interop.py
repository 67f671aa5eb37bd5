#!/usr/bin/env python3
"""Check knndb against the programs that write and read its users' files.

pip install -r tests/requirements.txt
python tests/interop.py target/release/knndb
"""

import contextlib
import decimal
import itertools
import json
import shutil
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.io
import scipy.sparse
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


def refused(file: str, *words: str) -> None:
    """Importing the file is refused as bad input, with these words."""
    done = subprocess.run([BINARY, "import", "none", file], capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 2 and all(word in done.stderr for word in words), done


def survives_damage(file: str, step: int) -> None:
    """No changed byte makes reading the file crash. Every `step`th is tried."""
    imported(file)
    whole = Path(file).read_bytes()
    for at in range(0, len(whole), step):
        Path(file).write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        done = subprocess.run([BINARY, "search", "db", file], capture_output=True, check=False)
        assert done.returncode in (0, 2) and b"panicked" not in done.stderr, (at, done)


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

    np.savetxt("a.csv", np.column_stack([range(7, 7 + ROWS), POINTS]), delimiter=",", header="id,a,b,c,d,e")
    expect(imported("a.csv"), POINTS, range(7, 7 + ROWS))
    for save in (np.savez, np.savez_compressed):
        save("a.npz", ids=NAMES, points=np.asfortranarray(POINTS))
        expect(imported("a.npz"), POINTS, NAMES)
    scipy.sparse.save_npz("a.npz", scipy.sparse.csr_array(digits))
    expect(imported("a.npz"), digits)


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
        ("a.csv.zip", {"encoding": "cp1252"}, []),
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
    frame.to_feather("a.feather")
    orients = ["columns", "index", "records", "split"]
    for orient in orients:
        frame.to_json(f"{orient}.json", orient=orient, double_precision=15)
    for name in ("a.csv", "a.parquet", "a.jsonl", "a.feather", *(f"{orient}.json" for orient in orients)):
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
        ["none", "snappy", "zstd", "gzip", "lz4", "brotli"],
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

    # A row of a few bytes that stands for millions of numbers.
    endless = pa.ListArray.from_arrays([0, *[2**21] * 9], np.zeros(2**21))
    for version in ("1.0", "2.0"):
        pq.write_table(pa.table({"vector": endless}), "a.parquet", data_page_version=version)
        refused("a.parquet", "row 1", "more values in one column")


def check_indexes_and_keys() -> None:
    frame = pd.DataFrame({"embedding": POINTS.tolist()})
    frame.set_axis(NAMES).to_json("a.json", orient="table", double_precision=15)
    expect(imported("a.json"), POINTS, NAMES)
    for name, write in [("a.parquet", pd.DataFrame.to_parquet), ("a.feather", pd.DataFrame.to_feather)]:
        write(pd.concat([frame, frame]), name)
        refused(name, f"row {ROWS + 1}", "--key-column none")
        for index in (pd.RangeIndex(100, 100 + ROWS, name="doc"), pd.Index(np.arange(ROWS) ** 2, name="doc")):
            write(frame.assign(id=NAMES).set_axis(index), name)
            assert [item["payload"] for item in imported(name)] == [{"doc": number} for number in index]

        write(frame.assign(id=np.arange(ROWS) + 7.0), name)
        expect(imported(name), POINTS, range(7, 7 + ROWS))
        write(frame.assign(id=np.arange(ROWS) - 1), name)
        assert {item["key"] for item in imported(name)} == {str(key - 1) for key in range(ROWS)}
        write(frame.assign(id=2.0**53), name)
        refused(name, "rounded")
        write(pd.DataFrame(POINTS, columns=list("abcde")).assign(views=range(ROWS)), name)
        refused(name, '"views"', "--vector-columns")

        nested = [{"name": key, "embedding": row} for key, row in zip(NAMES, POINTS.tolist(), strict=True)]
        write(pd.DataFrame({"data": nested}), name)
        items = imported(name, "--key-column", "data.name", "--vector-columns", "data.embedding")
        expect(items, POINTS, NAMES)
        assert items[0]["payload"] is None


def check_arrow_reads_as_parquet_does() -> None:
    def every(value: object, kind: pa.DataType | None = None) -> pa.Array:
        return pa.array([value, None] * (ROWS // 2), kind)

    columns = {
        "id": NAMES,
        "vector": pa.FixedSizeListArray.from_arrays(POINTS.ravel(), 5),
        "text": every("é" * 20, pa.large_string()),
        "views": pa.array(["short", "more than twelve bytes"] * (ROWS // 2), pa.string_view()),
        "kind": pa.array(NAMES).dictionary_encode(),
        "bytes": every(b"\xff\0"),
        "uuid": every(uuid.UUID(int=5).bytes, pa.uuid()),
        "flag": every(True),
        "small": every(-3, pa.int8()),
        "large": every(2**64 - 1, pa.uint64()),
        "nan": every(float("nan")),
        "price": every(decimal.Decimal("-0.05")),
        "day": every(-1, pa.date32()),
        "time": every(5, pa.time64("us")),
        "seen": every(5, pa.timestamp("ms")),
        "shop": every({"tags": ["a", None], "size": [0.1]}),
        "map": every([("a", 1)], pa.map_(pa.string(), pa.int16())),
        "nothing": pa.nulls(ROWS),
    }
    table = pa.table(columns)
    pq.write_table(table, "a.parquet")
    expected = imported("a.parquet")
    expect(expected, POINTS, NAMES)
    assert expected[0]["payload"]["uuid"] == str(uuid.UUID(int=5))
    for new, codec in itertools.product([pa.ipc.new_file, pa.ipc.new_stream], [None, "lz4", "zstd"]):
        with new("a.arrow", table.schema, options=pa.ipc.IpcWriteOptions(compression=codec)) as writer:
            writer.write_table(table, max_chunksize=25)
        assert imported("a.arrow") == expected
    Path("cut.arrow").write_bytes(Path("a.arrow").read_bytes()[:-20])
    refused("cut.arrow", "cut or damaged")
    survives_damage("a.arrow", 97)


def check_h5py_writes() -> None:
    packed = {"compression": "gzip", "shuffle": True, "fletcher32": True, "chunks": (7, 2)}
    for version, options, kind in itertools.product(["earliest", "latest"], [{}, packed], ["<f4", ">f8"]):
        with h5py.File("a.h5", "w", libver=version) as file:
            file.create_dataset("group/points", data=POINTS.astype(kind), **options)
            file.create_dataset("group/ids", data=NAMES, dtype=h5py.string_dtype())
            file["group/circle"] = file["/"]
        expect(imported("a.h5"), POINTS, NAMES)
    survives_damage("a.h5", 97)

    with h5py.File("a.hdf5", "w") as file:
        file.update(train=POINTS, test=POINTS[[9, 2]], neighbors=[[9], [2]])
    refused("a.hdf5", "--array train")
    expect(imported("a.hdf5", "--array", "train"), POINTS)
    answers = knndb("search", "db", "a.hdf5", "--array", "test", "-k", 1)
    assert [answer["hits"][0]["key"] for answer in answers] == [9, 2]
    with h5py.File("a.hdf5", "w") as file:
        file.update(train=[4, 7, 5], size_train=[2, 1])
    assert [item["vector"] for item in imported("a.hdf5", "--array", "train")] == [[4, 7], [5]]

    # More rows than one window holds, with a fault in the last.
    with h5py.File("a.hdf5", "w") as file:
        file.create_dataset("points", (3000, 1000), "f4", chunks=(700, 300))[-1, -1] = np.nan
    refused("a.hdf5", "row 3000", "NaN")
    with h5py.File("a.hdf5", "w") as file:
        file.create_dataset("points", (10**9, 100), "f4")
    refused("a.hdf5", "unpacks to more")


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
        check_indexes_and_keys,
        check_arrow_reads_as_parquet_does,
        check_h5py_writes,
        check_exports_are_read,
        check_graphs_are_read,
    ):
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            check()
        print("ok", check.__name__)
