#!/usr/bin/env python3
"""Kinds of data on which graph indexes go wrong in silence, put through the command line at its defaults.

    hard.py KNNDB ROWS [--online] [NAME ...]

Prints one JSON object a line: recall@10 of the search and the graph against NumPy's answers, and the processor time
of a query beside that of an exact one. Both times are of one batch, and include filling the caches.
"""

import json
import resource
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

QUERIES = 500
K = 10
Row = dict[str, Any]


class Trial:
    def __init__(self, program: str, folder: Path, flags: list[str]) -> None:
        self.program, self.folder, self.flags = program, folder, flags
        self.random = np.random.default_rng(1)
        self.figures: Row = {}

    def run(self, *words: object) -> tuple[list[Row], float]:
        """The lines of a command, and its processor time."""
        command = [self.program, *map(str, words), "--json", "--threads", "1"]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        done = subprocess.run(command, cwd=self.folder, check=True, capture_output=True)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        return [json.loads(line) for line in done.stdout.splitlines()], seconds

    def load(self, rows: np.ndarray, metric: str) -> None:
        self.rows, self.metric = rows, metric
        np.save(self.folder / "rows.npy", rows)
        self.figures["import_s"] = round(self.run("import", "db", "rows.npy", "--metric", metric, *self.flags)[1], 1)

    def search(self, queries: np.ndarray, *flags: object) -> list[list[Row]]:
        np.save(self.folder / "queries.npy", queries)
        lines, seconds = self.run("search", "db", "queries.npy", *flags)
        exact_seconds = self.run("search", "db", "queries.npy", "--exact", *flags)[1]
        self.figures |= {"ms": round(seconds / len(queries) * 1e3, 3)}
        self.figures |= {"exact_ms": round(exact_seconds / len(queries) * 1e3, 3)}
        return [line["hits"] for line in lines]

    def distances(self, queries: np.ndarray) -> np.ndarray:
        parts, a = [], queries.astype(np.float64)
        for start in range(0, len(self.rows), 20_000):
            b = self.rows[start : start + 20_000].astype(np.float64)
            dots, aa, bb = a @ b.T, (a * a).sum(1)[:, None], (b * b).sum(1)
            if self.metric == "cosine":
                parts.append(1 - dots / np.sqrt(aa * bb))
            elif self.metric == "ip":
                parts.append(-dots)
            else:
                squares = np.maximum(aa + bb - 2 * dots, 0)
                parts.append(squares if self.metric == "hamming" else np.sqrt(squares))
        return np.hstack(parts)

    def search_recall(self, queries: np.ndarray) -> None:
        found = [[hit["key"] for hit in hits] for hits in self.search(queries)]
        self.figures["search"] = recall(self.distances(queries), np.array(found))

    def graph_recall(self) -> None:
        self.run("graph", "db", "graph.npy", "-k", K)
        sample = self.random.choice(len(self.rows), QUERIES, replace=False)
        exact = self.distances(self.rows[sample])
        exact[np.arange(QUERIES), sample] = np.inf
        self.figures["graph"] = recall(exact, np.load(self.folder / "graph.npy")[sample])

    def findable(self) -> None:
        sample = self.random.choice(len(self.rows), 4 * QUERIES, replace=False)
        self.figures["not_found"] = sum(hits[0]["distance"] > 1e-6 for hits in self.search(self.rows[sample]))

    def normal(self, *shape: int) -> np.ndarray:
        return self.random.standard_normal(shape, np.float32)

    def sparse(self, count: int, width: int, density: float) -> np.ndarray:
        rows = self.random.random((count, width), np.float32) < density
        rows[np.arange(count), self.random.integers(width, size=count)] |= ~rows.any(1)
        return rows


def recall(exact: np.ndarray, found: np.ndarray) -> float:
    limits = np.partition(exact, K - 1)[:, K - 1, None]
    return round(float((np.take_along_axis(exact, found, 1) <= limits + abs(limits) * 1e-5 + 1e-7).mean()), 4)


def near_duplicates(trial: Trial, count: int, size: int = 300) -> None:
    """Tight groups, queried from outside."""
    centres = trial.normal(count // size, 128)
    trial.load(centres[np.arange(count) % len(centres)] + 0.02 * trial.normal(count, 128), "l2")
    trial.search_recall(trial.random.choice(centres, QUERIES) + 0.5 * trial.normal(QUERIES, 128))
    trial.graph_recall()


def ten_crowds(trial: Trial, count: int) -> None:
    near_duplicates(trial, count, count // 10)


def sparse_cosine(trial: Trial, count: int) -> None:
    rows = trial.sparse(count + QUERIES, 1247, 0.002).astype(np.uint8)
    trial.load(rows[QUERIES:], "cosine")
    trial.search_recall(rows[:QUERIES])
    trial.graph_recall()


def one_hot(trial: Trial, count: int) -> None:
    trial.load(np.hstack([np.eye(300, dtype=np.uint8)[trial.random.integers(300, size=count)] for _ in "ab"]), "l2")
    trial.findable()
    trial.graph_recall()


def sparse_bits(trial: Trial, count: int) -> None:
    trial.load(trial.sparse(count, 1024, 0.004), "hamming")
    trial.findable()
    trial.graph_recall()


def crowd_of_hashes(trial: Trial, count: int) -> None:
    bits = trial.random.random((count, 1024), np.float32) < 0.5
    bits[::2] = bits[0] ^ trial.sparse(len(bits[::2]), 1024, 0.005)
    trial.load(bits, "hamming")
    trial.findable()


def ip_offset(trial: Trial, count: int, mean: float = 3) -> None:
    """Items that share a mean, and queries around the origin."""
    trial.load(mean + trial.normal(count, 32), "ip")
    trial.search_recall(trial.normal(QUERIES, 32))
    trial.graph_recall()


def ip_small_offset(trial: Trial, count: int) -> None:
    ip_offset(trial, count, 0.7)


def radius(trial: Trial, count: int) -> None:
    """Gaussian rows in 128 dimensions, at a radius that holds 30 on average."""
    trial.load(trial.normal(count, 128), "l2")
    queries = trial.normal(QUERIES, 128)
    exact = trial.distances(queries)
    limit = float(np.quantile(exact, 30 / count))
    inside = exact <= limit * (1 - 1e-5)
    answers = trial.search(queries, "--radius", limit)
    found = sum(row[[hit["key"] for hit in hits]].sum() for row, hits in zip(inside, answers, strict=True))
    trial.figures["within_radius"] = round(float(found / inside.sum()), 5)
    trial.findable()
    trial.search_recall(queries)
    trial.graph_recall()


def duplicates(trial: Trial, count: int) -> None:
    """Groups of 2 to 2,000 among Gaussian rows. Each is made of up to four tighter clumps, which the radius joins."""
    sizes = [size for size, many in ((2, 3000), (5, 500), (30, 100), (200, 20), (2000, 3)) for _ in range(many)]
    sizes = sizes[:: max(1, 100_000 // count)]
    rows, planted, start = trial.normal(count, 64), [], 0
    order = trial.random.permutation(count)
    for size in sizes:
        members, start = order[start : start + size], start + size
        clumps = rows[members[0]] + 0.03 * trial.normal(4, 64)
        rows[members] = clumps[np.arange(size) % 4] + 0.002 * trial.normal(size, 64)
        planted.append(set(members.tolist()))
    trial.load(rows, "l2")
    lines, seconds = trial.run("duplicates", "db", "--radius", 1)
    group_of = {key: number for number, group in enumerate(planted) for key in group}
    pairs = sum(len(line["keys"]) * (len(line["keys"]) - 1) // 2 for line in lines)
    right = 0
    for line in lines:
        counts = np.bincount([group_of[key] for key in line["keys"] if key in group_of])
        right += int((counts * (counts - 1) // 2).sum())
    trial.figures |= {"pairs": right / sum(size * (size - 1) // 2 for size in sizes), "false_pairs": pairs - right}
    trial.figures |= {"groups": len(lines), "planted": len(planted), "duplicates_s": round(seconds, 2)}


CASES: list[Callable[[Trial, int], None]] = [
    near_duplicates,
    ten_crowds,
    sparse_cosine,
    one_hot,
    sparse_bits,
    crowd_of_hashes,
    ip_offset,
    ip_small_offset,
    radius,
    duplicates,
]


def main() -> None:
    by_name = {case.__name__: case for case in CASES}
    flags = [word for word in sys.argv[3:] if word == "--online"]
    names = [word for word in sys.argv[3:] if word not in flags]
    if len(sys.argv) < 3 or not set(names) <= by_name.keys():
        sys.exit(f"{__doc__}\nNames: {' '.join(by_name)}")
    for name in names or by_name:
        with TemporaryDirectory() as folder:
            trial = Trial(str(Path(sys.argv[1]).resolve()), Path(folder), flags)
            by_name[name](trial, int(sys.argv[2]))
            print(json.dumps({"set": name} | trial.figures), flush=True)


if __name__ == "__main__":
    main()
