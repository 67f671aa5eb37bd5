#!/usr/bin/env python3
"""Search speed at equal recall, on one thread, with the libraries taking turns pass by pass.

    searches.py SET_DIR DB_DIR CONTENDER ...

A contender is a peer whose index peers.py has saved, or the path of benches/measure. On a shared machine speed
drifts from second to second, so only turns this short compare. Prints a line for each contender and k.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import harmonic_mean

import peers

RECALLS = [0.95, 0.99]
TURNS = int(os.environ.get("TURNS", "12"))
KS = [int(k) for k in os.environ.get("K", "10 100").split()]
# From k and an effort to the recall and the speed of one pass over the queries.
Pass = Callable[[int, int], tuple[float, float]]


def knndb(harness: str, data: peers.DataSet, database: str) -> Pass:
    command = [harness, "passes", str(data.folder), database]
    child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def one_pass(k: int, effort: int) -> tuple[float, float]:
        assert child.stdin and child.stdout
        print(k, effort, file=child.stdin, flush=True)
        answer = json.loads(child.stdout.readline())
        return answer["recall"], answer["qps"]

    return one_pass


def peer(name: str, data: peers.DataSet) -> Pass:
    search = getattr(peers, name)(data.base, data.folder / f"{name}.index")
    recalls: dict[tuple[int, int], float] = {}

    def one_pass(k: int, effort: int) -> tuple[float, float]:
        start = time.perf_counter()
        found = search(data.queries, k, effort)
        speed = len(found) / (time.perf_counter() - start)
        if (k, effort) not in recalls:
            recalls[k, effort] = data.recall(data.queries, found, "truth_distances.npy")
        return recalls[k, effort], speed

    return one_pass


def sweep(one_pass: Pass, k: int) -> dict[int, tuple[float, float]]:
    curve = {}
    one_pass(k, k)  # to warm it up
    for effort in peers.efforts(k):
        curve[effort] = one_pass(k, effort)
        if curve[effort][0] >= RECALLS[-1]:
            break
    return curve


def brackets(curve: dict[int, tuple[float, float]], recall: float) -> list[int]:
    """The efforts on either side of a recall."""
    below = [effort for effort, (found, _) in curve.items() if found < recall]
    above = [effort for effort in curve if effort not in below]
    return below[-1:] + above[:1] if above else []


def main() -> None:
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    data = peers.DataSet(Path(sys.argv[1]))
    passes = {
        name: peer(name, data) if name in peers.PEERS else knndb(name, data, sys.argv[2]) for name in sys.argv[3:]
    }
    for k in KS:
        curves = {name: sweep(one_pass, k) for name, one_pass in passes.items()}
        turns: dict[tuple[str, int], list[float]] = {}
        for recall in RECALLS * (TURNS if k == 10 else TURNS // 3):
            for name, curve in curves.items():
                for effort in brackets(curve, recall):
                    turns.setdefault((name, effort), []).append(passes[name](k, effort)[1])
        for name, curve in curves.items():
            points = [(found, harmonic_mean(turns.get((name, at), [speed]))) for at, (found, speed) in curve.items()]
            speeds = {f"qps@{recall}": peers.speed_at(points, recall) for recall in RECALLS}
            print(
                json.dumps(
                    {
                        "set": data.folder.name,
                        "library": name if name in peers.PEERS else "knndb",
                        "k": k,
                        **speeds,
                        "curve": points,
                    }
                )
            )


if __name__ == "__main__":
    main()
