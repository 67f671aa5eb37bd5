#!/usr/bin/env python3
"""Measure knndb.dask on a set made by datasets.py, on a local cluster of one-thread workers. One JSON object a line.

    shards.py recall SET_DIR        recall@10 of searches and of the graph over four shards, and after removing a third
    shards.py import SET_DIR        an import into two shards by one worker and by two, and the client's memory
    shards.py graph SET_DIR         the whole graph at k = 10 over 1, 2, 4 and 8 shards, by two workers

Needs the package with its `dask` extra, from a release build.
"""

import json
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import numpy as np
from dask.delayed import delayed
from datasets import nearest, scanner
from distributed import Client, LocalCluster

import knndb.dask

K = 10
CHUNK_ROWS = 25_000


@contextmanager
def cluster(workers: int) -> Iterator[Client]:
    """Its scheduler is in this process, and so counts as the client's memory."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0, "threads_per_worker": 1}
    with LocalCluster(n_workers=workers, **options) as local, Client(local) as client:
        # Nothing that is timed should wait for an import.
        client.run(lambda: __import__("knndb.dask") and None)
        yield client


def read_rows(file: Path, start: int, end: int) -> np.ndarray:
    return np.array(np.load(file, mmap_mode="r")[start:end])


def lazy_rows(folder: Path, share: float = 1) -> da.Array:
    """The first rows of the set, which only the workers read."""
    total, width = np.load(folder / "base.npy", mmap_mode="r").shape
    count = int(total * share)
    spans = [(start, min(start + CHUNK_ROWS, count)) for start in range(0, count, CHUNK_ROWS)]
    read = delayed(partial(read_rows, folder / "base.npy"))
    return da.concatenate([da.from_delayed(read(start, end), (end - start, width), np.float32) for start, end in spans])


@contextmanager
def imported(client: Client, folder: Path, shards: int, share: float = 1) -> Iterator[tuple]:
    """The open database, and the seconds that filling it took."""
    rows, metric = lazy_rows(folder, share), (folder / "metric").read_text().strip()
    with tempfile.TemporaryDirectory() as path, knndb.dask.open(client, path, shards, rows.shape[1], metric) as db:
        start = time.perf_counter()
        db.add(range(len(rows)), rows)
        yield db, time.perf_counter() - start


def recall_of(found: np.ndarray, truth: np.ndarray) -> float:
    """From distances. A hit counts when it is no farther than the true k-th neighbour."""
    return round(float((found <= truth[:, K - 1, None] * 1.0001 + 1e-6).mean()), 4)


def graph_distances(edges: dd.DataFrame, keys: np.ndarray) -> np.ndarray:
    chosen = edges[edges["key"].isin(keys)].compute()
    return chosen.sort_values("key", kind="stable")["distance"].to_numpy().reshape(len(keys), K)


def recall(folder: Path) -> Iterator[dict]:
    base, queries, sample = (np.load(folder / f"{name}.npy") for name in ("base", "queries", "graph_rows"))
    with cluster(2) as client, imported(client, folder, 4) as (db, _):
        alive = np.ones(len(base), bool)
        for removed in (0, len(base) // 3):
            alive[np.random.default_rng(3).choice(len(base), removed, replace=False)] = False
            db.remove(np.flatnonzero(~alive))
            scan, keys = scanner(base[alive], db.schema.metric), sample[alive[sample]]
            yield {
                "items": len(db),
                "search_recall@10": recall_of(db.search(queries, K)[1], nearest(scan, queries, K)[1]),
                "graph_recall@10": recall_of(
                    graph_distances(db.graph(K), keys), nearest(scan, base[keys], K + 1)[1][:, 1:]
                ),
            }


def importing(folder: Path) -> Iterator[dict]:
    """The client's peak memory is given after each import, and the first is of a tenth of the rows."""
    seconds = {}
    for workers, share in ((2, 0.1), (2, 1), (1, 1)):
        with cluster(workers) as client, imported(client, folder, 2, share) as (db, seconds[workers]):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
            yield {
                "workers": workers,
                "items": len(db),
                "import_s": round(seconds[workers], 1),
                "client_peak_mib": peak,
            }
    yield {"gain": round(seconds[1] / seconds[2], 2)}


def graph(folder: Path) -> Iterator[dict]:
    """`core_us` is the workers' processor time in microseconds for each item."""
    sample, truth = np.load(folder / "graph_rows.npy"), np.load(folder / "graph_distances.npy")
    with cluster(2) as client:

        def core_seconds() -> float:
            return sum(client.run(time.process_time).values())

        for shards in (1, 2, 4, 8):
            before = core_seconds()
            with imported(client, folder, shards) as (db, import_seconds):
                between, start = core_seconds(), time.perf_counter()
                edges = db.graph(K)
                seconds, after, items = time.perf_counter() - start, core_seconds(), len(db)
                found = graph_distances(edges, sample)
                db.close()
                yield {
                    "shards": shards,
                    "import_s": round(import_seconds, 1),
                    "import_core_us": round((between - before) * 1e6 / items, 1),
                    "graph_s": round(seconds, 2),
                    "graph_core_us": round((after - between) * 1e6 / items, 1),
                    "graph_recall@10": recall_of(found, truth),
                    "disk_bytes_an_item": sum(file.stat().st_size for file in Path(db.path).glob("*/*")) // items,
                }


def main() -> None:
    experiments = {"recall": recall, "import": importing, "graph": graph}
    if len(sys.argv) != 3 or sys.argv[1] not in experiments:
        sys.exit(__doc__)
    folder = Path(sys.argv[2]).resolve()
    for figures in experiments[sys.argv[1]](folder):
        print(json.dumps({"set": folder.name, "experiment": sys.argv[1], **figures}), flush=True)


if __name__ == "__main__":
    main()
