"""Adding rows to the shards.

The input goes in rounds, so that memory does not grow with it. A round's rows are checked and dealt out by key, and
each shard then takes its share in one transaction. A round that loses a worker is repeated.
"""

import dataclasses
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from dask.delayed import Delayed, delayed
from dask.sizeof import sizeof
from distributed import Future

from .. import _vectors
from .._batch import Batch
from .._database import Database
from .._errors import InputError
from .._keys import kind_of
from .._settings import Schema
from ._crew import Crew
from ._frames import refuse_text
from ._layout import shard_numbers
from ._session import Session

# How much a round brings each worker. Large transactions are the quickest.
ROUND_BYTES = 256 << 20


@dataclass
class Share:
    """One shard's rows of one piece, checked. Dask does not look into it."""

    batch: Batch

    def __sizeof__(self) -> int:
        return sizeof(self.batch.keys) + sizeof(self.batch.rows) + sizeof(self.batch.payloads)


@dataclass
class Dealt:
    """A piece of the input on the workers: a share for each shard."""

    shares: list[Future]
    bytes: int
    # None if it has no rows.
    key_kind: str | None


# Deals out one or more pieces, from a given one on. It is told how many bytes the round still wants.
Dealer = Callable[[Crew, int, int], list[Dealt]]


def add_batch(session: Session, batch: Batch) -> None:
    """The client has the rows, so a bad one changes nothing."""
    batch.validate()
    spans = _vectors.spans(len(batch.keys), batch.schema)

    def deal(crew: Crew, first: int, wanted_bytes: int) -> list[Dealt]:
        shares = _split(_select(batch, spans[first]), len(crew.shards))
        sent = [crew.send(shard, share) for shard, share in zip(crew.shards, shares, strict=True)]
        return [Dealt(sent, *_describe(shares))]

    _load(session, deal, len(spans))


def add_pieces(session: Session, pieces: list[Delayed], schema: Schema) -> None:
    """Each piece gives keys, vectors and payloads."""
    largest = 0

    def deal(crew: Crew, first: int, wanted_bytes: int) -> list[Dealt]:
        nonlocal largest
        count = max(len(set(crew.workers)), min(256, -(-wanted_bytes // largest)) if largest else 0)
        numbers = range(first, min(first + count, len(pieces)))
        splitting = partial(_split_piece, schema, len(crew.shards))
        splits = crew.client.compute([delayed(splitting)(number, pieces[number]) for number in numbers])
        facts = [crew.submit(None, "describe", _describe, split) for split in splits]
        shares = [
            [crew.submit(None, "share", itemgetter(shard.number), split) for shard in crew.shards] for split in splits
        ]
        del splits
        crew.wait([*facts, *(share for piece in shares for share in piece)])
        dealt = [Dealt(piece, *fact) for piece, fact in zip(shares, crew.fetch(facts, crew.shards), strict=True)]
        largest = max(largest, *(piece.bytes for piece in dealt))
        return dealt

    _load(session, deal, len(pieces))


def _load(session: Session, deal: Dealer, pieces: int) -> None:
    done = 0
    while done < pieces:
        done = session.attempt(partial(_round, session, deal, done, pieces))


def _round(session: Session, deal: Dealer, first: int, pieces: int, crew: Crew) -> int:
    """Returns how many pieces are then done."""
    dealt: list[Dealt] = []
    wanted_bytes = ROUND_BYTES * len(set(crew.workers))
    while wanted_bytes > 0 and first + len(dealt) < pieces:
        more = deal(crew, first + len(dealt), wanted_bytes)
        wanted_bytes -= sum(piece.bytes for piece in more)
        dealt += more
    kinds = {piece.key_kind for piece in dealt} - {None}
    if len(kinds) > 1:
        raise InputError("invalid key: integers and text do not mix")
    if kinds:
        _agree_on_keys(session, crew, is_text=kinds == {"text"})
        shares = {shard: [piece.shares[shard.number] for piece in dealt] for shard in crew.shards}
        crew.gather({shard: session.submit(crew, shard, "add", _write, *shares[shard]) for shard in crew.shards})
    return first + len(dealt)


def _agree_on_keys(session: Session, crew: Crew, is_text: bool) -> None:
    """Settle the kind of key in every shard, and not only in those that get rows."""

    def on_each(work: Callable[[Database], Any]) -> list:
        return crew.gather({shard: session.submit(crew, shard, "keys", work) for shard in crew.shards})

    states = on_each(lambda database: (database.schema.key_kind, len(database)))
    kinds = {kind for kind, _ in states}
    if is_text and any(kind == "integer" and items for kind, items in states):
        raise InputError("invalid key: the database has integer keys, found text")
    if not is_text and "text" in kinds:
        raise InputError("invalid key: the database has text keys, found integers")
    if is_text and "integer" in kinds:
        on_each(_take_text_keys)


def _take_text_keys(database: Database) -> None:
    with database.transaction() as transaction:
        transaction._transaction.prepare_for("")


def _write(database: Database, *shares: Share) -> None:
    with database.transaction() as transaction:
        for share in shares:
            transaction._add(share.batch)


def _split_piece(schema: Schema, shards: int, number: int, piece: tuple[Any, Any, Any]) -> list[Share]:
    try:
        refuse_text(piece[1])
        batch = Batch.of(*piece, schema)
        batch.validate()
    except InputError as error:
        raise InputError(f"partition {number}: {error}") from None
    return _split(batch, shards)


def _split(batch: Batch, shards: int) -> list[Share]:
    numbers = shard_numbers(batch.keys, shards)
    return [Share(_select(batch, np.flatnonzero(numbers == number))) for number in range(shards)]


def _select(batch: Batch, chosen: slice | np.ndarray) -> Batch:
    def pick(values: Any) -> Any:
        if isinstance(values, list) and not isinstance(chosen, slice):
            return [values[row] for row in chosen]
        return None if values is None else values[chosen]

    return dataclasses.replace(batch, keys=pick(batch.keys), rows=pick(batch.rows), payloads=pick(batch.payloads))


def _describe(shares: list[Share]) -> tuple[int, str | None]:
    kinds = (kind_of(share.batch.keys) for share in shares if len(share.batch.keys))
    return sum(map(sys.getsizeof, shares)), next(kinds, None)
