#!/usr/bin/env python3
"""Payloads and filters for a data set, and Qdrant Edge's answers to them.

    filters.py SET_DIR make      write payloads.jsonl and filter_cases.jsonl, with exact answers
    filters.py SET_DIR qdrant    print a line for each case; the index is built if it is not there

A case is a kind of filter and the share of the items that pass. Each of its queries has a filter of its own.
"""

import json
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

SHARES = [0.5, 0.1, 0.01, 0.001, 0.0001]
QUERIES = 100
PAYLOAD_BYTES = 500
Row = dict[str, Any]


def is_cosine(folder: Path) -> bool:
    return (folder / "metric").read_text().strip() == "cosine"


def label_offsets() -> list[int]:
    return [0, *np.cumsum([round(1 / share) for share in SHARES]).tolist()]


def nested_topics(base: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Number the rows so that a run of numbers lies together: halve them again and again, along their widest direction."""
    order, parts = np.arange(len(base)), [(0, len(base))]
    while parts:
        start, end = parts.pop()
        if end - start < len(base) * SHARES[-1] or end - start < 4:
            continue
        rows = base[order[start:end]]
        sample = rows[random.choice(len(rows), min(len(rows), 500), replace=False)]
        sample = sample - sample.mean(0)
        direction = random.standard_normal((base.shape[1],)).astype(np.float32)
        for _ in range(4):
            direction = sample.T @ (sample @ direction)
            direction /= np.linalg.norm(direction) + 1e-30
        order[start:end] = order[start:end][np.argsort(rows @ direction)]
        parts += [(start, (start + end) // 2), ((start + end) // 2, end)]
    return np.argsort(order)


def make(folder: Path) -> None:
    base, queries = np.load(folder / "base.npy"), np.load(folder / "queries.npy")[:QUERIES]
    cosine = is_cosine(folder)

    random, count, offsets = np.random.default_rng(1), len(base), label_offsets()

    # Each share has labels of its own. An item has one class of each share, and one topic of each.
    def labels(numbers: np.ndarray, level: int) -> np.ndarray:
        return numbers * round(1 / SHARES[level]) // count + offsets[level]

    place = nested_topics(base, random)
    topics = np.stack([labels(place, level) for level in range(len(SHARES))], 1)
    tags = np.stack([labels(random.permutation(count), level) for level in range(len(SHARES))], 1)
    # A class is a single value, so the shares divide the items: half, then three tenths, and so on.
    sizes = [
        max(1, round(share * count))
        for share, many in zip(SHARES, [1, 3, 15, 40, 100], strict=True)
        for _ in range(many)
    ]
    classes = random.permutation(np.resize(np.repeat(np.arange(len(sizes)), sizes), count))
    price, region = random.permutation(count), random.permutation(count)
    with (folder / "payloads.jsonl").open("w") as out:
        for row in range(count):
            fields = {"class": f"c{classes[row]}", "price": int(price[row]), "region": int(region[row])}
            fields |= {"tags": [f"t{tag}" for tag in tags[row]], "topic": [f"p{topic}" for topic in topics[row]]}
            print(json.dumps(fields | {"text": "x" * (PAYLOAD_BYTES - len(json.dumps(fields)) - 12)}), file=out)

    def interval(values: np.ndarray, share: float) -> tuple[Row, np.ndarray]:
        low = int(random.integers(count - round(share * count) + 1))
        high = low + round(share * count)
        return {"$gte": low, "$lt": high}, (values >= low) & (values < high)

    def choose(kind: str, level: int, distances: np.ndarray) -> tuple[Row, np.ndarray]:
        share = SHARES[level]
        if kind == "equality":
            chosen = random.choice(np.flatnonzero(np.array(sizes) == max(1, round(share * count))))
            return {"class": f"c{chosen}"}, classes == chosen
        if kind == "range":
            bounds, passing = interval(price, share)
            return {"price": bounds}, passing
        if kind == "list member":
            chosen = random.integers(offsets[level], offsets[level + 1])
            return {"tags": f"t{chosen}"}, tags[:, level] == chosen
        if kind == "two fields":
            (first, a), (second, b) = interval(price, share**0.5), interval(region, share**0.5)
            return {"price": first, "region": second}, a & b
        # The topic whose items lie farthest from the query, on average.
        own = topics[:, level] - offsets[level]
        chosen = np.argmax(np.bincount(own, distances) / np.maximum(np.bincount(own), 1)) + offsets[level]
        return {"topic": f"p{chosen}"}, topics[:, level] == chosen

    kinds = ["equality", "range", "list member", "two fields", "far topic"]
    cases: list[Row] = [
        {"kind": "none", "share": 1},
        *({"kind": kind, "share": share} for kind in kinds for share in SHARES),
    ]
    squares = np.einsum("ij,ij->i", base, base)
    for query in queries:
        dots = base @ query
        distances = (
            1 - dots / np.sqrt(squares * (query @ query))
            if cosine
            else np.sqrt(np.maximum(squares - 2 * dots + query @ query, 0))
        )
        for case in cases:
            everything: tuple[Row, np.ndarray] = {}, np.ones(count, bool)
            chosen, passing = (
                everything if case["kind"] == "none" else choose(case["kind"], SHARES.index(case["share"]), distances)
            )
            found = distances[passing]
            nearest = np.sort(np.partition(found, 10)[:10] if len(found) > 10 else found)
            case.setdefault("filters", []).append(json.dumps(chosen))
            case.setdefault("truth", []).append(nearest.tolist())
    (folder / "filter_cases.jsonl").write_text("".join(json.dumps(case) + "\n" for case in cases))


def qdrant_shard(folder: Path) -> Any:
    import qdrant_edge as edge

    path, done = folder / "qdrant.index", folder / "qdrant.done"
    if done.exists():
        return edge.EdgeShard.load(str(path))
    shutil.rmtree(path, ignore_errors=True)
    path.mkdir()
    base = np.load(folder / "base.npy")
    distance = edge.Distance.Cosine if is_cosine(folder) else edge.Distance.Euclid
    config = edge.EdgeConfig(
        vectors=edge.EdgeVectorParams(size=base.shape[1], distance=distance),
        optimizers=edge.EdgeOptimizersConfig(default_segment_number=1),
        max_search_threads=1,
    )
    shard = edge.EdgeShard.create(str(path), config)
    keyword, integer = edge.PayloadSchemaType.Keyword, edge.PayloadSchemaType.Integer
    for field, kind in {
        "class": keyword,
        "tags": keyword,
        "topic": keyword,
        "price": integer,
        "region": integer,
    }.items():
        shard.update(edge.UpdateOperation.create_field_index(field, kind))
    with (folder / "payloads.jsonl").open() as payloads:
        for start in range(0, len(base), 1000):
            rows = zip(base[start : start + 1000].tolist(), payloads, strict=False)
            points = [edge.Point(key, vector, json.loads(line)) for key, (vector, line) in enumerate(rows, start)]
            shard.update(edge.UpdateOperation.upsert_points(points))
    shard.optimize()
    shard.flush()
    done.touch()
    return shard


def qdrant_request(query: np.ndarray, conditions: Row) -> Any:
    import qdrant_edge as edge

    must = [
        edge.FieldCondition(field, match=edge.MatchValue(wanted))
        if isinstance(wanted, str)
        else edge.FieldCondition(field, range=edge.RangeFloat(gte=wanted["$gte"], lt=wanted["$lt"]))
        for field, wanted in conditions.items()
    ]
    return edge.SearchRequest(
        query=edge.Query.Nearest(query.tolist()), limit=10, filter=edge.Filter(must=must) if must else None
    )


def qdrant(folder: Path) -> Iterator[Row]:
    """The best of three passes. The requests are made beforehand, so that Python's share is the call alone."""
    shard, queries, cosine = qdrant_shard(folder), np.load(folder / "queries.npy"), is_cosine(folder)
    for line in (folder / "filter_cases.jsonl").read_text().splitlines():
        case, seconds = json.loads(line), float("inf")
        requests = [
            qdrant_request(query, json.loads(text)) for query, text in zip(queries, case["filters"], strict=False)
        ]
        for _ in range(3):
            start = time.perf_counter()
            found = [shard.search(request) for request in requests]
            seconds = min(seconds, (time.perf_counter() - start) / len(requests))
        recalls = [
            sum((1 - hit.score if cosine else hit.score) <= truth[-1] * (1 + 1e-4) + 1e-6 for hit in hits) / len(truth)
            for hits, truth in zip(found, case["truth"], strict=True)
            if truth
        ]
        yield {"kind": case["kind"], "share": case["share"], "recall": float(np.mean(recalls)), "ms": seconds * 1e3}
    shard.close()


def main() -> None:
    if len(sys.argv) != 3 or sys.argv[2] not in ("make", "qdrant"):
        sys.exit(__doc__)
    folder = Path(sys.argv[1])
    if sys.argv[2] == "qdrant":
        for row in qdrant(folder):
            print(json.dumps({"set": folder.name, "peer": "qdrant"} | row), flush=True)
    elif not (folder / "filter_cases.jsonl").exists():
        make(folder)


if __name__ == "__main__":
    main()
