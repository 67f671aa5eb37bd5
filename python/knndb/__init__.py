"""An embedded, crash-safe vector database that keeps a k-nearest-neighbour graph of its items current, on disk.

Begin with `knndb.open`. The modules `knndb.sklearn`, `knndb.langchain` and `knndb.dask` need the extras of those names.
"""

from ._database import Database, open, restore
from ._errors import DamagedError, Error, InUseError
from ._inspection import Problem, Report, check, salvage
from ._items import Item
from ._native import VERSION as __version__
from ._progress import Progress
from ._settings import Schema
from ._transaction import Transaction
from ._view import View

__all__ = [
    "DamagedError",
    "Database",
    "Error",
    "InUseError",
    "Item",
    "Problem",
    "Progress",
    "Report",
    "Schema",
    "Transaction",
    "View",
    "__version__",
    "check",
    "open",
    "restore",
    "salvage",
]
