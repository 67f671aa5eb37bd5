#!/usr/bin/env python3
"""Compare what UMAP and scanpy make of knndb's neighbours with what they make of exact ones.

    embeddings.py SET_DIR [ROWS]        the first 5,000 rows of a set made by datasets.py, unless said

Prints one JSON object, and fails if a difference is past its tolerance.
Needs the package with its `sklearn` extra, umap-learn, scanpy and igraph.
"""

import json
import sys
import warnings
from pathlib import Path
from typing import Any

import igraph
import numpy as np
import scanpy
import umap
from sklearn.manifold import trustworthiness
from sklearn.neighbors import KNeighborsTransformer, NearestNeighbors

from knndb.sklearn import KNNDBTransformer, precomputed_knn

NEIGHBORS = 15
TOLERANCES = {"umap_weights": 0.01, "umap_trustworthiness": 0.005, "scanpy_weights": 0.01, "scanpy_modularity": 0.01}


def weight_gap(ours: Any, exact: Any) -> float:
    """The share of all the edges' weight that differs."""
    return float(abs(ours - exact).sum() / exact.sum())


def compare_umap(rows: np.ndarray, metric: str) -> dict[str, float]:
    distances, indices = NearestNeighbors(n_neighbors=NEIGHBORS, metric=metric).fit(rows).kneighbors(rows)
    distances[:, 0] = 0
    ours, exact = (
        umap.UMAP(NEIGHBORS, metric=metric, precomputed_knn=lists, random_state=0).fit(rows)
        for lists in (precomputed_knn(rows, NEIGHBORS, metric), (indices, distances))
    )
    trust = [trustworthiness(rows, model.embedding_, metric=metric) for model in (ours, exact)]
    return {"umap_weights": weight_gap(ours.graph_, exact.graph_), "umap_trustworthiness": abs(trust[0] - trust[1])}


def compare_scanpy(rows: np.ndarray, metric: str) -> dict[str, float]:
    ours, exact = scanpy.AnnData(rows), scanpy.AnnData(rows)
    for cells, kind in ((ours, KNNDBTransformer), (exact, KNeighborsTransformer)):
        scanpy.pp.neighbors(cells, use_rep="X", transformer=kind(n_neighbors=NEIGHBORS, metric=metric))
        scanpy.tl.leiden(cells, flavor="igraph", n_iterations=2)
    # Leiden's labels move with the slightest change, so both clusterings are scored on the exact graph.
    weights = exact.obsp["connectivities"]
    graph = igraph.Graph.Weighted_Adjacency(weights, mode="undirected")
    scores = [graph.modularity(cells.obs["leiden"].cat.codes, weights="weight") for cells in (ours, exact)]
    return {
        "scanpy_weights": weight_gap(ours.obsp["connectivities"], weights),
        "scanpy_modularity": abs(scores[0] - scores[1]),
    }


def main() -> None:
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    rows = np.array(np.load(folder / "base.npy", mmap_mode="r")[: int(sys.argv[2]) if sys.argv[2:] else 5000])
    metric = (folder / "metric").read_text().strip().replace("l2", "euclidean")
    gaps = compare_umap(rows, metric) | compare_scanpy(rows, metric)
    print(json.dumps({"set": folder.name, **{name: round(gap, 5) for name, gap in gaps.items()}}))
    sys.exit(", ".join(f"{name} is past {most}" for name, most in TOLERANCES.items() if gaps[name] > most) or 0)


if __name__ == "__main__":
    main()
