"""knndb's graph for scikit-learn, UMAP and scanpy."""

from ._transformer import KNNDBTransformer, precomputed_knn

__all__ = ["KNNDBTransformer", "precomputed_knn"]
