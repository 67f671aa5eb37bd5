#!/usr/bin/env python3
"""Measure the Python package on a set made by datasets.py. One JSON object a line.

    package.py search SET_DIR MEASURE    beside the library and hnswlib; MEASURE is benches/measure, built
    package.py threads SET_DIR           what a second thread gains
    package.py transformer SET_DIR       fit_transform beside PyNNDescent's transformer, on one thread

Needs the package with its `sklearn` extra, from a release build, and hnswlib and pynndescent.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import peers  # first, since it limits the other libraries to one thread

# isort: split
import numpy as np

import knndb

TURNS = 3
NEIGHBORS = 15


@contextmanager
def imported(data: peers.DataSet) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        with knndb.open(folder, data.base.shape[1], data.metric) as db:
            db.add(range(len(data.base)), data.base)
        yield folder


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def search(data: peers.DataSet, measure: str) -> dict:
    """Queries a second at recall@10 of 0.95, on one thread."""
    import hnswlib

    index = hnswlib.Index("l2", data.base.shape[1])
    index.init_index(len(data.base), M=20, ef_construction=200)
    index.add_items(data.base)
    index.set_num_threads(1)

    def hnswlib_singly(queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        index.set_ef(effort)
        return np.concatenate([index.knn_query(query, k)[0] for query in queries])

    with imported(data) as folder, knndb.open(folder, read_only=True, threads=1) as db:
        ways = {
            "batch": lambda queries, k, effort: db.search(queries, k, effort=effort)[0],
            "single": lambda queries, k, effort: np.array([db.search(query, k, effort=effort)[0] for query in queries]),
            "hnswlib_single": hnswlib_singly,
        }
        best = dict.fromkeys(["library", *ways], 0)
        for _ in range(TURNS):
            printed = subprocess.run([measure, "search", data.folder, folder], check=True, capture_output=True).stdout
            best["library"] = max(best["library"], json.loads(printed)["qps@0.95"])
            for name, way in ways.items():
                best[name] = max(best[name], peers.measure_curve(way, data)["qps@0.95"])
    return best | {
        "batch/library": round(best["batch"] / best["library"], 2),
        "single/hnswlib": round(best["single"] / best["hnswlib_single"], 2),
    }


def threads(data: peers.DataSet) -> dict:
    """The gain from `threads=2` for one batch, and from two Python threads with batches or with single queries."""
    queries = np.tile(data.queries, (4, 1))
    with (
        imported(data) as folder,
        knndb.open(folder, read_only=True, threads=1) as one,
        knndb.open(folder, read_only=True, threads=2) as two,
        ThreadPoolExecutor(2) as pool,
    ):

        def singly(part: np.ndarray) -> None:
            for query in part:
                one.search(query)

        def shared(work: Callable, count: int) -> None:
            list(pool.map(work, np.array_split(queries, count)))

        ways = {
            "own_threads": (partial(one.search, queries), partial(two.search, queries)),
            "python_threads_batches": (partial(shared, one.search, 1), partial(shared, one.search, 2)),
            "python_threads_singles": (partial(shared, singly, 1), partial(shared, singly, 2)),
        }
        times = {name: [[seconds(way) for way in pair] for _ in range(3 * TURNS)] for name, pair in ways.items()}
    return {name: round(np.divide(*np.min(turns, axis=0)), 2) for name, turns in times.items()}


def nearest_others(graph: Any, row: int) -> np.ndarray:
    span = slice(graph.indptr[row], graph.indptr[row + 1])
    columns = graph.indices[span][np.argsort(graph.data[span])]
    return columns[columns != row][:NEIGHBORS]


def transformer(data: peers.DataSet) -> dict:
    """Seconds, with making and removing the temporary database, and the recall of the graph."""
    from pynndescent import PyNNDescentTransformer

    from knndb.sklearn import KNNDBTransformer

    settings = {"n_neighbors": NEIGHBORS, "metric": {"l2": "euclidean"}.get(data.metric, data.metric), "n_jobs": 1}
    kinds: dict[str, Callable] = {
        "knndb": KNNDBTransformer,
        "pynndescent": partial(PyNNDescentTransformer, random_state=1),
    }
    rows = np.load(data.folder / "graph_rows.npy")

    def recall_of(graph: Any) -> float:
        lists = np.array([nearest_others(graph, row) for row in rows])
        return round(data.recall(data.base[rows], lists, "graph_distances.npy"), 4)

    figures: dict[str, Any] = {}
    for kind in kinds.values():
        kind(**settings).fit_transform(data.base[:5000])  # compile first, so that it is not timed
    for _ in range(TURNS):
        for name, kind in kinds.items():
            start = time.perf_counter()
            graph = kind(**settings).fit_transform(data.base)
            figures[f"{name}_s"] = min(figures.get(f"{name}_s", np.inf), round(time.perf_counter() - start, 2))
            figures[f"{name}_recall"] = recall_of(graph)
    # Longer lists are PyNNDescent's way to a higher recall.
    for longer in range(NEIGHBORS + 5, 65, 5):
        start = time.perf_counter()
        graph = kinds["pynndescent"](**settings | {"n_neighbors": longer}).fit_transform(data.base)
        taken = round(time.perf_counter() - start, 2)
        if (recall := recall_of(graph)) >= figures["knndb_recall"] - 0.002:
            figures |= {"as_true_neighbors": longer, "as_true_s": taken, "as_true_recall": recall}
            break
    return figures | {"knndb/pynndescent": round(figures["knndb_s"] / figures["pynndescent_s"], 2)}


def main() -> None:
    experiments: dict[str, Callable[..., dict]] = {"search": search, "threads": threads, "transformer": transformer}
    if len(sys.argv) < 3 or sys.argv[1] not in experiments or len(sys.argv) != 3 + (sys.argv[1] == "search"):
        sys.exit(__doc__)
    data = peers.DataSet(Path(sys.argv[2]))
    figures = experiments[sys.argv[1]](data, *sys.argv[3:])
    print(json.dumps({"set": data.folder.name, "experiment": sys.argv[1], **figures}))


if __name__ == "__main__":
    main()
