#!/usr/bin/env python3
"""Keep a graph of handwritten digits current as they come and go, and draw its clusters after each change.

    pip install ".[sklearn]" matplotlib
    python python/examples/digits.py digits.png

The digits are by E. Alpaydin and C. Kaynak, from the UCI Machine Learning Repository. They ship with scikit-learn.
"""

import sys
import tempfile
import warnings

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from sklearn.cluster import SpectralClustering
from sklearn.datasets import load_digits
from sklearn.manifold import TSNE

import knndb


def draw(axes: Axes, db: knndb.Database, title: str) -> None:
    """The places and the clusters come from the stored graph alone. Payloads give only their number and names."""
    digits = np.array([item.payload["digit"] for item in db.items()])
    _, wide = db.graph(k=40)
    places = TSNE(metric="precomputed", perplexity=12, init="random", random_state=0).fit_transform(wide)

    _, near = db.graph(k=8)
    links = (near + near.T).astype(bool).astype(float)
    count = len(set(digits)) * 3 // 2  # some digits are written in more than one way
    with warnings.catch_warnings(action="ignore"):  # that some clusters have no edge to any other
        clusters = SpectralClustering(count, affinity="precomputed", random_state=0).fit_predict(links)

    edges = np.stack(near.nonzero(), axis=1)
    axes.add_collection(LineCollection(list(places[edges]), colors="0.8", linewidths=0.2, zorder=0))
    for cluster in set(clusters):
        members = places[clusters == cluster]
        usual_digit = np.bincount(digits[clusters == cluster]).argmax()
        axes.scatter(members[:, 0], members[:, 1], s=4, color=f"C{usual_digit}")
        x, y = np.median(members, axis=0)
        axes.text(x, y, str(usual_digit), size=15, weight="bold", ha="center", va="center")
    axes.set_title(f"{title}: {len(db):,} items")
    axes.set_axis_off()


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    images, digits = load_digits(return_X_y=True)
    figure = Figure(figsize=(12, 4), layout="constrained")
    panels = figure.subplots(1, 3)

    with tempfile.TemporaryDirectory() as folder, knndb.open(folder, dimensions=64, element="u8") as db:

        def add(rows: np.ndarray) -> None:
            db.add(rows, images[rows], payloads=[{"digit": digit} for digit in digits[rows]])

        add(np.flatnonzero(digits < 5))
        draw(panels[0], db, "Add 0 to 4")
        add(np.flatnonzero(digits >= 5))
        draw(panels[1], db, "Add 5 to 9")
        db.remove(filter={"digit": {"$in": [1, 3, 8]}})
        draw(panels[2], db, "Remove 1, 3 and 8")

    figure.savefig(sys.argv[1], dpi=90)


if __name__ == "__main__":
    main()
