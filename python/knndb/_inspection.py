"""Finding damage, and saving what it has spared."""

from pathlib import Path
from typing import NamedTuple

from . import _native
from ._arguments import StrPath, absolute
from ._progress import ShowProgress, reporting
from ._settings import Settings


class Problem(NamedTuple):
    """One piece of damage, with the key of the item that it affects where that is known."""

    file: Path
    key: int | str | None
    detail: str


class Report(NamedTuple):
    """How many items were checked or saved, and what is damaged or was lost. It is true if nothing is."""

    items: int
    problems: list[Problem]

    @property
    def ok(self) -> bool:
        """Whether nothing is wrong."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok


def check(path: StrPath, *, progress: ShowProgress = None) -> Report:
    """Verify every checksum and every invariant of the graph. It changes nothing, and works beside a writer."""
    with reporting(progress) as callback:
        return _report(*_native.check(absolute(path), Settings(), callback))


def salvage(damaged: StrPath, path: StrPath, *, progress: ShowProgress = None) -> Report:
    """Copy every intact item of a damaged database into a new one at `path`, and report what was lost."""
    with reporting(progress) as callback:
        return _report(*_native.salvage(absolute(damaged), absolute(path), Settings(), callback))


def _report(items: int, problems: list[tuple[Path, int | str | None, str]]) -> Report:
    return Report(items, [Problem(*problem) for problem in problems])
