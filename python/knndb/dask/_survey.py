"""Finding out what the workers have on their disks, and choosing a worker for each shard."""

from collections import Counter

from distributed import Client

from .._errors import AlreadyExistsError, DamagedError, Error
from ._layout import MANIFEST, Manifest, Shard, ShardError
from ._worker import Sight, look


class Survey:
    """What each worker finds in one folder. On shared storage they all find the same."""

    def __init__(self, client: Client, folder: str) -> None:
        self.folder = folder
        self.sights: dict[str, Sight] = {}
        for worker, sight in sorted(client.run(look, folder, on_error="return").items()):
            if isinstance(sight, Sight):
                self.sights[worker] = sight
            elif isinstance(sight, Error) or not isinstance(sight, OSError):
                raise sight

    def manifest(self) -> Manifest | None:
        found = {sight.manifest for sight in self.sights.values()} - {None}
        if len(found) > 1:
            raise DamagedError(f"the workers find different databases at {self.folder}")
        return found.pop() if found else None

    def require_only(self, names: list[str]) -> None:
        """Refuse a folder that holds anything else."""
        others = {name for sight in self.sights.values() for name in sight.names} - {MANIFEST, *names}
        if others:
            raise AlreadyExistsError(f"{self.folder} already exists and holds {min(others)}")

    def finding(self, name: str) -> list[str]:
        return [worker for worker, sight in self.sights.items() if name in sight.names]

    def holding(self, shard: Shard, read_only: bool) -> list[str]:
        entry = (shard.name, shard.manifest.id, read_only)
        return [worker for worker, sight in self.sights.items() if entry in sight.held]


def choose_workers(shards: list[Shard], candidates: list[list[str]]) -> list[str]:
    """For each shard one of its candidates, as evenly as they allow."""
    if missing := [str(shard) for shard, workers in zip(shards, candidates, strict=True) if not workers]:
        raise ShardError(f"no worker of the cluster can reach {' or '.join(missing)}")
    chosen, loads = [""] * len(shards), Counter[str]()
    for number in sorted(range(len(shards)), key=lambda number: len(candidates[number])):
        chosen[number] = min(candidates[number], key=loads.__getitem__)
        loads[chosen[number]] += 1
    return chosen
