#!/usr/bin/env python3
"""Make the data, run a suite of benchmarks, and write its table.

    run.py WORK_DIR SUITE [SET ...]

    speed    the next two
    imports  building beside PyNNDescent, and on two threads
    searches knndb and the other libraries in turn, with plots of recall against speed
    paper    the paper's experiments
    graph    the hard shapes, removal, and filters; hard.py has more kinds of hard data
    filters  indexed filters beside Qdrant Edge, and what indexes cost
    sharing  a reading process beside a writing one
    live     commits, opening, recovery, readers beside a writer, memory and disk
    soak     twenty minutes of everything at once

WORK_DIR holds the data sets and the databases, and gets SUITE.jsonl, SUITE.md and the plots.
MEASURE may name a build of benches/measure to use. Needs the packages in requirements.txt, and nothing else running.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from typing import Any

import peers

HERE = Path(__file__).resolve().parent
SHAPES = ["islands", "islands_sorted", "continents_sorted", "drift", "copies", "offset"]
SPEED_SETS = ["sift100k", "minilm", "mpnet", "fashion", "glove", "sift1m"]
SEARCH_PEERS = ["symphonyqg", "hnswlib"]
# Where the defaults aim much higher than PyNNDescent reaches, these insert efforts give about its recall.
MODEST_EFFORTS = {"glove": 40}
# Unlike the default of 56, this is never raised.
PAPER_EFFORT = 55
Row = dict[str, Any]


def lines_of(command: list[str | Path], **environment: str) -> list[Row]:
    done = subprocess.run(command, cwd=HERE.parent, env=os.environ | environment, check=True, stdout=subprocess.PIPE)
    return [json.loads(line) for line in done.stdout.splitlines()]


@contextmanager
def one_core() -> Iterator[None]:
    """Keep child processes to one core, so that knndb's checkpoints do not get a second for nothing."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@cache
def harness(with_paper_rules: bool) -> str:
    """Build benches/measure. The paper's own search rules are left out of any ordinary build."""
    if "MEASURE" in os.environ and not with_paper_rules:
        return os.environ["MEASURE"]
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

    def measure(self, experiment: str, name: str, **settings: int) -> list[Row]:
        arguments = [f"{setting}={value}" for setting, value in settings.items()]
        database = self.folder / "databases" / (f"{name}.indexed" if experiment == "indexed" else name)
        command: list[str | Path] = [
            harness(experiment == "paper_rules"),
            experiment,
            self.data(name),
            database,
            *arguments,
        ]
        return lines_of(command)

    def build_twice_at_once(self, name: str) -> Row:
        """Two processes of one thread each show what the machine's second core is worth."""
        command: list[str | Path] = [harness(False), "build", self.data(name)]
        with TemporaryDirectory(dir=self.folder) as folder, ThreadPoolExecutor() as pool:
            runs = list(pool.map(lambda database: lines_of([*command, f"{folder}/{database}"]), "ab"))
        return {"set": name, "processes": 2, "build_s": mean(rows[0]["build_s"] for rows in runs)}

    def database(self, name: str) -> Path:
        """It is built unless an earlier run has left it."""
        if not (self.folder / "databases" / name).exists():
            self.measure("build", name, threads=2)
        return self.folder / "databases" / name

    def save_peer(self, peer: str, name: str) -> list[Row]:
        return [] if (self.data(name) / f"{peer}.index").exists() else self.peer(f"{peer}_build", name)

    def peer(self, peer: str, name: str) -> list[Row]:
        return lines_of([sys.executable, HERE / "peers.py", self.data(name), peer])


def imports(work: Work, names: list[str]) -> Iterator[Row]:
    """Sets of up to 100,000 rows get two turns beside the peer, and four of knndb's own."""
    harness(False)
    for name in names or SPEED_SETS:
        data = peers.DataSet(work.data(name))
        for turn in range(4 if len(data.base) <= 100_000 else 1):
            with one_core():
                if turn % 2 == 0:
                    yield {"set": name, "peer": "pynndescent"} | peers.measure_graph(peers.pynndescent, data)
                if name in MODEST_EFFORTS:
                    yield from work.measure("build", name, effort=MODEST_EFFORTS[name])
                yield from work.measure("build", name)
            yield from work.measure("build", name, threads=2)
            yield work.build_twice_at_once(name)
        yield from work.measure("graph", name)


def searches(work: Work, names: list[str]) -> Iterator[Row]:
    for name in names or SPEED_SETS:
        for peer in SEARCH_PEERS:
            yield from work.save_peer(peer, name)
        script: list[str | Path] = [sys.executable, HERE / "searches.py", work.data(name), work.database(name)]
        rows = lines_of([*script, harness(False), *SEARCH_PEERS])
        yield from rows
        plot({row["library"]: row for row in rows if row["k"] == 10}, name, work.folder / f"{name}.png")
        yield from work.measure("first", name)
        yield from work.measure("threads", name)
        yield from work.measure("cold", name)


def speed(work: Work, names: list[str]) -> Iterator[Row]:
    yield from imports(work, names)
    yield from searches(work, names)


def paper(work: Work, names: list[str]) -> Iterator[Row]:
    for name in names or [*SPEED_SETS, "bovw", "sets"]:
        yield from work.measure("build", name, online=1, effort=PAPER_EFFORT, depth=0, threads=2)
        if name in ("glove", "bovw"):
            yield from work.measure("build", name, online=1, effort=100, threads=2)
        yield from work.measure("build", name, online=1, effort=PAPER_EFFORT, threads=2)
        yield from work.measure("paper_rules", name)
        yield from work.measure("distances", name, threads=2)


def graph(work: Work, names: list[str]) -> Iterator[Row]:
    for name in names or [*SHAPES, "sift100k"]:
        for online in (1, 0):
            for experiment in ("build", "search", "findable"):
                yield from work.measure(experiment, name, online=online)
        if name in ("islands_sorted", "sift100k"):
            yield from work.measure("churn", name)
        if name == "sift100k":
            yield from work.measure("churn", name, scenario=1, batch=50)
            yield from work.measure("filters", name)


def filters(work: Work, names: list[str]) -> Iterator[Row]:
    for name in names or ["minilm", "sift1m"]:
        script: list[str | Path] = [sys.executable, HERE / "filters.py", work.data(name)]
        lines_of([*script, "make"])
        yield from work.measure("indexed", name, threads=2)
        yield from lines_of([*script, "qdrant"])
        yield from work.measure("index_cost", name, threads=2)


def sharing(work: Work, names: list[str]) -> Iterator[Row]:
    for name in names or ["sift100k"]:
        work.database(name)
        yield from work.measure("processes", name)


def live(work: Work, names: list[str]) -> Iterator[Row]:
    for name in names or ["sift100k", "sift1m"]:
        work.database(name)
        for experiment in ("open", "commits", "beside", "recovery", "disk"):
            yield from work.measure(experiment, name)
        yield from work.measure("memory", name, memory=256 if name == "sift1m" else 32)
        yield from work.save_peer("hnswlib", name) + work.peer("hnswlib_saved", name)
        for peer in ("hannoy", "zvec") if name == "sift100k" else ():
            yield from work.peer(peer, name)


def soak(work: Work, names: list[str]) -> Iterator[Row]:
    for name in names or ["sift1m"]:
        work.database(name)
        yield from work.measure("soak", name)


def plot(rows: dict[str, Row], name: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for label, row in rows.items():
        axes.semilogy(*zip(*row["curve"], strict=True), marker=".", label=label)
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
    suite.__name__: suite for suite in (speed, imports, searches, paper, graph, filters, sharing, live, soak)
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
