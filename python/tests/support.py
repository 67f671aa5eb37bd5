import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

ROOT = Path(__file__).parents[2]
KNNDB_BIN = os.environ.get("KNNDB_BIN", ROOT / "target/debug/knndb")


def exact(queries, points, k, metric="euclidean"):
    """The rows and the distances of each query's k nearest points."""
    distances = cdist(np.atleast_2d(queries), points, metric)
    rows = np.argsort(distances, axis=1, kind="stable")[:, :k]
    return rows, np.take_along_axis(distances, rows, axis=1)


def recall(found, truth):
    return np.mean([len(set(row) & set(true)) / len(true) for row, true in zip(found.tolist(), truth.tolist())])


def start_python(code, *arguments, **options):
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)


def run_python(code, *arguments, **options):
    """What the code prints. The time limit only ends a hang."""
    with start_python(code, *arguments, **options) as process:
        try:
            output = process.communicate(timeout=300)[0]
        finally:
            process.kill()
    assert process.returncode == 0
    return output.strip()
