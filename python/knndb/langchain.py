"""knndb as a vector store for LangChain."""

import os
import threading
import uuid
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.vectorstores import VectorStore
from langchain_core.vectorstores.utils import maximal_marginal_relevance

from . import _database
from ._arguments import StrPath, absolute, whole
from ._database import Database
from ._errors import InputError, NotFoundError, StateError
from ._items import Item
from ._keys import as_keys
from ._settings import named_fields, require_agreement

__all__ = ["KNNDBVectorStore"]


class _Handle:
    """Closes its database when the last store lets go, whatever a traceback still refers to."""

    def __init__(self, database: Database) -> None:
        self.database = database
        weakref.finalize(self, database.close).atexit = False


# The handles that stores have open for writing, by process and directory. Stores on one path share one.
_WRITERS: weakref.WeakValueDictionary[tuple[int, int, int], _Handle] = weakref.WeakValueDictionary()
_OPENING: dict[int, threading.Lock] = {}


class KNNDBVectorStore(VectorStore):
    """Documents in a knndb database, which the first texts create.

    An id is an item's key, and its payload is `{"text": ..., "metadata": ...}`. Scores are distances, so smaller is
    nearer; relevance scores run from 0 to 1. A search takes `filter`, a condition on the metadata such as
    `{"year": {"$gte": 2020}}`, and `effort`.

    Args:
        path: The database's directory.
        embedding: What turns texts into vectors.
        metric: For a new database, by default `cosine`.
        options: Other arguments of `knndb.open`, such as `read_only`, `wait` or `element`.
    """

    def __init__(self, path: StrPath, embedding: Embeddings, *, metric: str | None = None, **options: Any) -> None:
        self._path = absolute(path)
        self._embedding = embedding
        self._metric = metric
        self._options = options
        self._handle: _Handle | None = None
        self._is_closed = False
        self._early_indexes: list[str] = []
        self._existing()

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> Self:
        """A store with these texts added. The keyword `path` is required, and others are the constructor's."""
        if "path" not in kwargs:
            raise InputError("give the database's directory as path=")
        store = cls(embedding=embedding, **kwargs)
        store.add_texts(texts, metadatas, ids=ids)
        return store

    @property
    def embeddings(self) -> Embeddings:
        return self._embedding

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: Sequence[str | None] | None = None,
        **kwargs: Any,
    ) -> list[str]:
        """Add texts in one durable transaction, and return their ids. An id that is in use replaces its document."""
        if isinstance(texts, str) or isinstance(ids, str):
            raise InputError("texts and ids are lists of str")
        texts = list(texts)
        metadatas = metadatas or [{}] * len(texts)
        keys = [str(uuid.uuid4()) if id is None else id for id in ([None] * len(texts) if ids is None else ids)]
        if not len(texts) == len(metadatas) == len(keys):
            raise InputError(f"found {len(texts)} texts, {len(metadatas)} metadatas and {len(keys)} ids")
        if texts:
            vectors = self._embedding.embed_documents(texts)
            payloads = [{"text": text, "metadata": metadata or {}} for text, metadata in zip(texts, metadatas)]
            database = self._existing()
            if database is None:
                database = self._create(len(vectors[0]))
            database.add(keys, vectors, payloads)
        return keys

    def create_index(self, field: str) -> None:
        """Add an index on a field of the metadata, which makes filters on it quick."""
        database = self._existing()
        if database is None:
            self._early_indexes.append(field)
        else:
            database.create_index(f"metadata.{field}")

    def delete(self, ids: list[str] | None = None, *, filter: Mapping[str, Any] | None = None, **kwargs: Any) -> bool:
        """Delete the documents with these ids, or those that pass `filter`. `filter={}` passes all."""
        if (ids is None) == (filter is None):
            raise InputError("delete takes either ids or a filter; filter={} deletes everything")
        database = self._existing()
        if database is not None:
            database.remove(ids, filter=_on_metadata(filter))
        return True

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        """The documents with these ids. Those that are absent are left out."""
        database = self._existing()
        if database is None:
            return []
        with database.view() as view:
            items = map(view.get, as_keys(ids))
            return [_document(item) for item in items if item is not None]

    def similarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        """The `k` documents nearest to a text."""
        return [document for document, _ in self.similarity_search_with_score(query, k, **kwargs)]

    def similarity_search_by_vector(self, embedding: list[float], k: int = 4, **kwargs: Any) -> list[Document]:
        """The `k` documents nearest to a vector."""
        return [document for document, _ in self.similarity_search_with_score_by_vector(embedding, k, **kwargs)]

    def similarity_search_with_score(self, query: str, k: int = 4, **kwargs: Any) -> list[tuple[Document, float]]:
        """The `k` documents nearest to a text, each with its distance."""
        return self.similarity_search_with_score_by_vector(self._embedding.embed_query(query), k, **kwargs)

    def similarity_search_with_score_by_vector(
        self, embedding: list[float], k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """The `k` documents nearest to a vector, each with its distance."""
        return [(_document(item), distance) for item, distance in self._nearest(embedding, k, **kwargs)]

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        """Of the `fetch_k` documents nearest to a text, `k` that are also unlike each other."""
        embedding = self._embedding.embed_query(query)
        return self.max_marginal_relevance_search_by_vector(embedding, k, fetch_k, lambda_mult, **kwargs)

    def max_marginal_relevance_search_by_vector(
        self, embedding: list[float], k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        """Of the `fetch_k` documents nearest to a vector, `k` that are also unlike each other."""
        items = [item for item, _ in self._nearest(embedding, max(whole("k", k), whole("fetch_k", fetch_k)), **kwargs)]
        vectors = [item.vector.tolist() for item in items]
        chosen = maximal_marginal_relevance(np.asarray(embedding, np.float64), vectors, lambda_mult, k)
        return [_document(items[place]) for place in chosen]

    def close(self) -> None:
        """Let go of the database. Its lock is freed with the last store of this process that has it."""
        self._handle, self._is_closed = None, True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<KNNDBVectorStore {self._path!r}>"

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        def relevance(distance: float) -> float:
            database = self._existing()
            metric = "cosine" if database is None else database.schema.metric
            score = {"cosine": 1 - distance, "ip": -distance}.get(metric)
            return 1 / (1 + distance) if score is None else min(1.0, max(0.0, score))

        return relevance

    def _nearest(
        self, embedding: list[float], k: int, filter: Any = None, effort: int | None = None, **ignored: Any
    ) -> list[tuple[Item, float]]:
        """LangChain's retrievers pass every store the settings of all kinds of search."""
        database = self._existing()
        if database is None:
            return []
        with database.view() as view:
            keys, distances = view.search(embedding, k, filter=_on_metadata(filter), effort=effort)
            return [(view[key], distance) for key, distance in zip(keys, distances.tolist(), strict=True)]

    def _existing(self) -> Database | None:
        """The database, if this or any other store has created it."""
        if self._is_closed:
            raise StateError("the store is closed")
        if self._handle is None:
            try:
                self._handle = _open_shared(self._path, self._options | {"metric": self._metric})
            except NotFoundError:
                return None
            self._add_early_indexes()
        return self._handle.database

    def _create(self, dimensions: int) -> Database:
        if not self._options.get("read_only"):
            os.makedirs(os.path.dirname(self._path.rstrip("/")), exist_ok=True)
        schema = {"dimensions": dimensions, "metric": self._metric or "cosine"}
        self._handle = _open_shared(self._path, schema | self._options)
        self._add_early_indexes()
        return self._handle.database

    def _add_early_indexes(self) -> None:
        fields, self._early_indexes = self._early_indexes, []
        for field in fields:
            self.create_index(field)


def _open_shared(path: str, options: dict[str, Any]) -> _Handle:
    if options.get("read_only"):
        return _Handle(_database.open(path, key_kind="text", **options))
    # A lock for each process, since a forked child may inherit one that is held.
    with _OPENING.setdefault(os.getpid(), threading.Lock()):
        handle = _WRITERS.get(_identity(path)) if os.path.isdir(path) else None
        if handle is None:
            handle = _Handle(_database.open(path, key_kind="text", **options))
            _WRITERS[_identity(path)] = handle
        schema = handle.database.schema
        require_agreement(named_fields(**{name: options.get(name) for name in schema._fields}), schema)
        return handle


def _identity(path: str) -> tuple[int, int, int]:
    found = os.stat(path)
    return os.getpid(), found.st_dev, found.st_ino


def _on_metadata(filter: Any) -> Any:
    """The same condition on a payload. Whatever is malformed is left for the library to name."""
    if filter is None:
        return None
    if not isinstance(filter, Mapping):
        raise InputError(f"a filter is a dict, such as {{'year': {{'$gte': 2020}}}}; found {filter!r}")
    moved = {}
    for name, operand in filter.items():
        if name in ("$and", "$or") and isinstance(operand, list | tuple):
            moved[name] = [_on_metadata(inner) for inner in operand]
        elif name == "$not":
            moved[name] = _on_metadata(operand)
        else:
            moved[name if str(name).startswith("$") else f"metadata.{name}"] = operand
    return moved


def _document(item: Item) -> Document:
    payload = item.payload
    if not isinstance(payload, dict) or not isinstance(payload.get("text"), str):
        raise InputError(f"the item {item.key!r} is no document: its payload has no text")
    return Document(id=str(item.key), page_content=payload["text"], metadata=payload.get("metadata") or {})
