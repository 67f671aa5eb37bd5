#!/usr/bin/env python3
"""Make the data, run a suite of benchmarks, and write its table.

    run.py WORK_DIR SUITE [SET ...]

    peers    knndb and the other libraries in turn, with plots of recall against speed
    paper    the paper's experiments
    graph    the hard shapes, removal, and filters
    live     commits, opening, recovery, readers beside a writer, memory and disk
    soak     twenty minutes of everything at once

WORK_DIR holds the data sets and the databases, and gets SUITE.jsonl, SUITE.md and the plots.
Needs the packages in requirements.txt, and nothing else running.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
SHAPES = ["islands", "islands_sorted", "continents_sorted", "drift", "copies", "offset"]
SPEED_SETS = ["sift100k", "minilm", "fashion", "glove", "sift1m"]
Row = dict[str, Any]


def lines_of(command: list[str | Path], **environment: str) -> list[Row]:
    done = subprocess.run(command, cwd=HERE.parent, env=os.environ | environment, check=True, stdout=subprocess.PIPE)
    return [json.loads(line) for line in done.stdout.splitlines()]


@cache
def harness(with_paper_rules: bool) -> str:
    """Build benches/measure. The paper's own search rules are left out of any ordinary build."""
    command: list[str | Path] = ["cargo", "bench", "--no-run", "--no-default-features", "--bench", "measure"]
    flags = {"RUSTFLAGS": "--cfg knndb_paper", "CARGO_TARGET_DIR": "target/paper"} if with_paper_rules else {}
    messages = lines_of([*command, "--message-format", "json"], **flags)
    return next(message["executable"] for message in messages if message.get("executable"))


class Work:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        (folder / "databases").mkdir(parents=True, exist_ok=True)

    def data(self, name: str) -> Path:
        subprocess.run([sys.executable, HERE / "datasets.py", self.folder / "data", name], check=True)
        return self.folder / "data" / name

    def measure(self, experiment: str, name: str, rule: str = "", **settings: int) -> list[Row]:
        arguments = [f"{setting}={value}" for setting, value in settings.items()]
        database = self.folder / "databases" / name
        rows = lines_of([harness(bool(rule)), experiment, self.data(name), database, *arguments], KNNDB_PAPER_RULE=rule)
        return [row | {"rule": rule} for row in rows] if rule else rows

    def peer(self, peer: str, name: str) -> list[Row]:
        return lines_of([sys.executable, HERE / "peers.py", self.data(name), peer])


def peers(work: Work, names: list[str]) -> Iterator[Row]:
    for name in names or SPEED_SETS:
        yield from work.measure("build", name)
        yield from work.peer("pynndescent", name)
        curves = work.measure("search", name) + work.peer("hnswlib", name) + work.peer("symphonyqg", name)
        plot(curves, name, work.folder / f"{name}.png")
        yield from curves


def paper(work: Work, names: list[str]) -> Iterator[Row]:
    for name in names or [*SPEED_SETS, "bovw", "sets"]:
        yield from work.measure("build", name, depth=0, threads=2)
        if name in ("glove", "bovw"):
            yield from work.measure("build", name, effort=100, threads=2)
        yield from work.measure("build", name, threads=2)
        for rule in ("all", "mean", "ours"):
            yield from work.measure("distances", name, rule, threads=2)


def graph(work: Work, names: list[str]) -> Iterator[Row]:
    for name in names or [*SHAPES, "sift100k"]:
        for experiment in ("build", "search", "findable"):
            yield from work.measure(experiment, name)
        if name in ("islands_sorted", "sift100k"):
            yield from work.measure("churn", name)
        if name == "sift100k":
            yield from work.measure("churn", name, scenario=1, batch=50)
            yield from work.measure("filters", name)


def live(work: Work, names: list[str]) -> Iterator[Row]:
    for name in names or ["sift100k", "sift1m"]:
        for experiment in ("build", "open", "commits", "beside", "recovery", "disk"):
            yield from work.measure(experiment, name)
        yield from work.measure("memory", name, memory=256 if name == "sift1m" else 32)
        for peer in ("hnswlib_load",) if name == "sift1m" else ("hannoy", "zvec"):
            yield from work.peer(peer, name)


def soak(work: Work, names: list[str]) -> Iterator[Row]:
    for name in names or ["sift1m"]:
        work.measure("build", name, threads=2)
        yield from work.measure("soak", name)


def plot(rows: list[Row], name: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for row in rows:
        axes.semilogy(*zip(*row["curve"], strict=True), marker=".", label=row.get("peer", "knndb"))
    axes.set(title=name, xlabel="recall@10", ylabel="queries a second, one thread", xlim=(0.85, 1))
    axes.grid(which="both", alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def tables(rows: list[Row]) -> str:
    """One Markdown table for each set of columns."""
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(("set", *(name for name in row if name not in ("set", "curve"))), []).append(row)

    def line(cells: list[Any]) -> str:
        return "| " + " | ".join(f"{cell:.5g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |\n"

    return "\n".join(
        line(list(names)) + line(["---"] * len(names)) + "".join(line([row[name] for name in names]) for row in group)
        for names, group in groups.items()
    )


SUITES: dict[str, Callable[[Work, list[str]], Iterator[Row]]] = {
    suite.__name__: suite for suite in (peers, paper, graph, live, soak)
}


def main() -> None:
    if len(sys.argv) < 3 or sys.argv[2] not in SUITES:
        sys.exit(__doc__)
    work, suite = Work(Path(sys.argv[1]).resolve()), sys.argv[2]
    rows = []
    with (work.folder / f"{suite}.jsonl").open("w") as record:
        for row in SUITES[suite](work, sys.argv[3:]):
            rows.append(row)
            print(json.dumps(row), file=record, flush=True)
    (work.folder / f"{suite}.md").write_text(tables(rows))
    print(tables(rows))


if __name__ == "__main__":
    main()
