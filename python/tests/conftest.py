import os

import numpy as np
import pytest

import knndb

os.environ["LANGSMITH_TRACING"] = "false"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "test.db"


@pytest.fixture
def points():
    return np.random.default_rng(1).normal(size=(600, 8)).astype(np.float32)


@pytest.fixture
def shop(path, points):
    """Item i has the vector points[i]."""
    with knndb.open(path, dimensions=8) as db:
        db.add(range(600), points, [{"price": i % 50, "tags": ["odd" if i % 2 else "even"]} for i in range(600)])
        yield db
