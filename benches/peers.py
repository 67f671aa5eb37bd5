#!/usr/bin/env python3
"""Measure other libraries on a set made by datasets.py, on one thread.

    peers.py SET_DIR [PEER ...]        (no peer: all of them)

Search peers print build seconds and queries a second at recall@10 of 0.90, 0.95
and 0.99. Graph peers print build seconds and the recall of their 40-NN graph.
Stores print what search peers do (less exactly: Python calls them query by
query), then durable one-item inserts and removals a second.
PEER_build saves its index in SET_DIR, and PEER_saved times loading that.
One JSON object a line. A result counts as a hit when it is no farther than the
true k-th neighbour, so ties do not matter. Needs the packages in requirements.txt.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[variable] = "1"

import numpy as np

EFFORTS = [10, 13, 16, 20, 26, 32, 42, 56, 72, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048]
RECALLS = [0.90, 0.95, 0.99]
# The queries, k and the effort.
Search = Callable[[np.ndarray, int, int], np.ndarray]


@dataclass
class Saveable:
    search: Search
    save: Callable[[str], None]

    def __call__(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        return self.search(queries, k, effort)


class DataSet:
    """Cosine sets are scaled to unit length, where Euclidean order is cosine order."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.metric = (folder / "metric").read_text().strip()
        if self.metric not in ("l2", "cosine"):
            sys.exit(f"these peers are set up for l2 and cosine, not {self.metric}")
        self.base, self.queries = np.load(folder / "base.npy"), np.load(folder / "queries.npy")
        if self.metric == "cosine":
            self.base /= np.linalg.norm(self.base, axis=1, keepdims=True)
            self.queries /= np.linalg.norm(self.queries, axis=1, keepdims=True)

    def recall(self, origins: np.ndarray, found: np.ndarray, truth_file: str) -> float:
        found = found.astype(np.int64)
        valid = (found >= 0) & (found < len(self.base))
        squared = ((self.base[found * valid] - origins[:, None]) ** 2).sum(2)
        distances = squared / 2 if self.metric == "cosine" else np.sqrt(squared)
        limit = np.load(self.folder / truth_file)[:, found.shape[1] - 1, None]
        return float((valid & (distances <= limit * 1.0001 + 1e-6)).mean())


def efforts(k: int) -> list[int]:
    return [k, *(effort for effort in EFFORTS if effort > k)]


def speed_at(curve: list[tuple[float, float]], recall: float) -> int | None:
    """Interpolate a (recall, queries a second) curve; None where it never gets there."""
    for i, (high, slow) in enumerate(curve):
        if high >= recall:
            if i == 0:
                return round(slow)
            low, fast = curve[i - 1]
            return round(fast * (slow / fast) ** ((recall - low) / (high - low)))
    return None


def hnswlib(base: np.ndarray, saved: Path | None = None) -> Search:
    import hnswlib

    index = hnswlib.Index("l2", base.shape[1])
    if saved:
        index.load_index(str(saved))
    else:
        index.init_index(len(base), M=20, ef_construction=200)
        index.add_items(base, num_threads=1)

    def search(queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        index.set_ef(effort)
        return index.knn_query(queries, k, num_threads=1)[0]

    return Saveable(search, index.save_index)


def faiss_hnsw(base: np.ndarray) -> Search:
    import faiss

    index = faiss.IndexHNSWFlat(base.shape[1], 20)
    index.hnsw.efConstruction = 200
    index.add(base)
    return lambda queries, k, effort: index.search(queries, k, params=faiss.SearchParametersHNSW(efSearch=effort))[1]


def usearch(base: np.ndarray) -> Search:
    from usearch.index import Index

    index = Index(ndim=base.shape[1], metric="l2sq", dtype="f32", connectivity=20, expansion_add=200)
    index.add(np.arange(len(base)), base, threads=1)

    def search(queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        index.expansion_search = effort
        return index.search(queries, k, threads=1).keys

    return search


def symphonyqg(base: np.ndarray, saved: Path | None = None) -> Search:
    from rabitqlib import SymqgIndex

    if saved:
        index = SymqgIndex.load(saved)
    else:
        index = SymqgIndex(base.shape[1], max_degree=32, seed=1)
        index.add(base, num_threads=1)

    def search(queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        answer = index.search(queries, k, effort, num_threads=1)
        return next(part for part in answer if part.dtype.kind in "iu")

    return Saveable(search, index.save)


def pynndescent(base: np.ndarray) -> np.ndarray:
    from pynndescent import NNDescent

    return NNDescent(base, n_neighbors=41, n_jobs=1, random_state=1).neighbor_graph[0]


class Hannoy:
    def __init__(self, base: np.ndarray, folder: str) -> None:
        import hannoy

        self.database = hannoy.Database(folder, hannoy.Metric.EUCLIDEAN, env_size=1 << 36)
        self.dimensions = base.shape[1]
        with self.database.writer(self.dimensions) as writer:
            writer.add_items(list(range(len(base))), base)

    def __call__(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        hits = self.database.reader().by_array(queries, k, effort)
        return np.array([[key for key, _ in row] for row in hits])

    def insert(self, key: int, vector: np.ndarray) -> None:
        with self.database.writer(self.dimensions) as writer:
            writer.add_item(key, vector.tolist())


class Zvec:
    def __init__(self, base: np.ndarray, folder: str) -> None:
        import zvec

        zvec.init(query_threads=1, optimize_threads=1, log_dir=folder)
        index = zvec.HnswIndexParam(zvec.MetricType.L2, m=20, ef_construction=200)
        schema = zvec.CollectionSchema(
            "set", vectors=zvec.VectorSchema("v", zvec.DataType.VECTOR_FP32, base.shape[1], index)
        )
        self.zvec, self.collection = zvec, zvec.create_and_open(f"{folder}/set", schema)
        for start in range(0, len(base), 1000):
            rows = enumerate(base[start : start + 1000], start)
            self.collection.insert([zvec.Doc(str(key), vectors={"v": row.tolist()}) for key, row in rows])
        self.collection.optimize()

    def __call__(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        asked = (self.zvec.Query("v", vector=row, param=self.zvec.HnswQueryParam(ef=effort)) for row in queries)
        return np.array([[int(doc.id) for doc in self.collection.query(query, topk=k)] for query in asked])

    def insert(self, key: int, vector: np.ndarray) -> None:
        self.collection.insert(self.zvec.Doc(str(key), vectors={"v": vector.tolist()}))
        self.collection.flush()

    def remove(self, key: int) -> None:
        self.collection.delete(str(key))
        self.collection.flush()


def measure_search(build: Callable[[np.ndarray], Search], data: DataSet) -> dict:
    start = time.perf_counter()
    search = build(data.base)
    return {"build_s": round(time.perf_counter() - start, 1), **measure_curve(search, data)}


def measure_curve(search: Search, data: DataSet) -> dict:
    curve = []
    for effort in EFFORTS:
        best = float("inf")
        for _ in range(3):
            start = time.perf_counter()
            found = search(data.queries, 10, effort)
            best = min(best, time.perf_counter() - start)
        curve.append((data.recall(data.queries, found, "truth_distances.npy"), len(found) / best))
        if curve[-1][0] >= RECALLS[-1]:
            break
    return {**{f"qps@{r}": speed_at(curve, r) for r in RECALLS}, "curve": curve}


def measure_graph(build: Callable[[np.ndarray], np.ndarray], data: DataSet) -> dict:
    build(data.base[:5000])  # compile first, so that it is not timed
    start = time.perf_counter()
    graph = build(data.base)
    built = time.perf_counter() - start
    rows = np.load(data.folder / "graph_rows.npy")
    lists = np.array([graph[row][graph[row] != row][:40] for row in rows])
    recalls = {
        f"graph_recall@{k}": round(data.recall(data.base[rows], lists[:, :k], "graph_distances.npy"), 4)
        for k in (1, 10, 40)
    }
    return {"build_s": round(built, 1), **recalls}


def measure_store(store_type: type, data: DataSet) -> dict:
    def rate(operation: Callable[[int], None]) -> int:
        start = time.perf_counter()
        for i in range(100):
            operation(i)
        return round(100 / (time.perf_counter() - start))

    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        store = store_type(data.base, folder)
        built = time.perf_counter() - start
        figures = measure_curve(store, data) | {"build_s": round(built, 1)}
        figures["inserts/s"] = rate(lambda i: store.insert(len(data.base) + i, data.queries[i]))
        if hasattr(store, "remove"):
            figures["removals/s"] = rate(store.remove)
        store = None  # close it before its folder goes
    return figures


def measure_saving(build: Callable, data: DataSet) -> dict:
    """Build the index and keep it, so that its searches can later take turns with other libraries'."""
    start = time.perf_counter()
    index = build(data.base)
    built = time.perf_counter() - start
    index.save(str(data.folder / f"{build.__name__}.index"))
    return {"build_s": round(built, 1)}


def measure_saved(build: Callable, data: DataSet) -> dict:
    start = time.perf_counter()
    build(data.base, data.folder / f"{build.__name__}.index")
    return {"load_ms": round((time.perf_counter() - start) * 1000, 1)}


PEERS: dict[str, tuple[Callable, object]] = {f"{f.__name__}_build": (measure_saving, f) for f in (hnswlib, symphonyqg)}
PEERS |= {f"{f.__name__}_saved": (measure_saved, f) for f in (hnswlib, symphonyqg)}
PEERS |= {f.__name__: (measure_search, f) for f in (hnswlib, faiss_hnsw, usearch, symphonyqg)}
PEERS |= {"pynndescent": (measure_graph, pynndescent), "hannoy": (measure_store, Hannoy), "zvec": (measure_store, Zvec)}


def main() -> None:
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= PEERS.keys():
        sys.exit(f"{__doc__}\nPeers: {' '.join(PEERS)}")
    data = DataSet(Path(sys.argv[1]))
    for name in sys.argv[2:] or PEERS:
        measure, build = PEERS[name]
        print(json.dumps({"set": data.folder.name, "peer": name, **measure(build, data)}), flush=True)


if __name__ == "__main__":
    main()
