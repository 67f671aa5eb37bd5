"""One database, and one true graph, over shards that the workers of a Dask cluster keep open."""

from ._database import ShardedDatabase
from ._layout import ShardError
from ._opening import open, restore

__all__ = ["ShardError", "ShardedDatabase", "open", "restore"]
