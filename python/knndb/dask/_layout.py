"""What lies in the folder of a sharded database or of its snapshot, and which shard has a key. None of it may change."""

import hashlib
import json
import os
import uuid
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._errors import DamagedError, StorageError
from .._keys import kind_of

MOST_SHARDS = 1024
MANIFEST = "shards.json"
SNAPSHOT_ENDING = ".snapshot"
# The id in the manifest of every snapshot.
SNAPSHOT_ID = "snapshot"

_FORMAT = 1


class ShardError(StorageError):
    """A shard cannot be reached. The message names it."""


@dataclass(frozen=True)
class Manifest:
    # Tells the folders of one database, on the workers' own disks, from those of another at the same path.
    id: str
    shards: int

    @classmethod
    def new(cls, shards: int) -> Self:
        return cls(uuid.uuid4().hex, shards)

    @classmethod
    def read(cls, folder: str) -> Self | None:
        path = os.path.join(folder, MANIFEST)
        try:
            with open(path, "rb") as file:
                fields = json.load(file)
            version, id, shards = fields["format"], fields.get("id"), fields.get("shards")
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (ValueError, KeyError, TypeError) as error:
            raise DamagedError(f"{path} is damaged: {error}") from None
        if version != _FORMAT:
            raise StorageError(f"{path} has format version {version}, and this release reads version {_FORMAT}")
        if not isinstance(id, str) or type(shards) is not int or not 1 <= shards <= MOST_SHARDS:
            raise DamagedError(f"{path} is damaged: expected an id and from 1 to {MOST_SHARDS} shards")
        return cls(id, shards)

    def write(self, folder: str) -> None:
        """Whole and durable, or not at all. Several workers may do this at once."""
        staged = os.path.join(folder, f".{MANIFEST}.{uuid.uuid4().hex}")
        with open(staged, "w") as file:
            print(json.dumps({"format": _FORMAT, "id": self.id, "shards": self.shards}), file=file, flush=True)
            os.fsync(file.fileno())
        os.replace(staged, os.path.join(folder, MANIFEST))
        sync_folder(folder)


@dataclass(frozen=True)
class Shard:
    folder: str
    manifest: Manifest
    number: int

    @property
    def name(self) -> str:
        return f"shard-{self.number}-of-{self.manifest.shards}"

    @property
    def path(self) -> str:
        return os.path.join(self.folder, self.name)

    def __str__(self) -> str:
        return f"shard {self.number} ({self.path})"


def shards_in(folder: str, manifest: Manifest) -> list[Shard]:
    return [Shard(folder, manifest, number) for number in range(manifest.shards)]


def make_folder(folder: str) -> None:
    """Make it and its parents, durably."""
    parent = os.path.dirname(folder.rstrip("/"))
    if not os.path.isdir(folder):
        make_folder(parent)
        os.makedirs(folder, exist_ok=True)
        sync_folder(parent)


def sync_folder(folder: str) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def shard_numbers(keys: np.ndarray, shards: int) -> np.ndarray:
    """For integers the finaliser of SplitMix64, and for text BLAKE2b of 8 bytes, modulo the number of shards."""
    if kind_of(keys) == "text":
        # A key that is no valid text goes to some shard, which refuses it.
        digests = (hashlib.blake2b(key.encode(errors="replace"), digest_size=8).digest() for key in keys)
        mixed = np.frombuffer(b"".join(digests), "<u8")
    else:
        mixed = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        mixed = mixed ^ (mixed >> np.uint64(31))
    return (mixed % np.uint64(shards)).astype(np.intp)
