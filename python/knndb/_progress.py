"""Telling how far a long call has come."""

import reprlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ._errors import InputError


class Progress(NamedTuple):
    """How far a long call has come. One call may go through several tasks, and through one several times."""

    task: str
    done: int
    total: int | None


ShowProgress = bool | Callable[[Progress], object] | None
Callback = Callable[[str, int, int | None], object]


class Reporter:
    """Serves a call's `progress` argument: a function, or `True` for a line on standard error."""

    def __init__(self, progress: ShowProgress) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise InputError(f"progress must be True or a function, found {reprlib.repr(progress)}")
        self._progress = progress
        self._line = ""

    def callback(self) -> Callback | None:
        return self._report if self._progress else None

    def finish(self) -> None:
        if self._line:
            self._line = ""
            print(file=sys.stderr)

    def _report(self, task: str, done: int, total: int | None) -> None:
        if callable(self._progress):
            self._progress(Progress(task, done, total))
            return
        line = f"{task} {100 * done // total}%" if total else task
        if line != self._line:
            print(f"\r{line:{len(self._line) or 1}}", end="", file=sys.stderr, flush=True)
            self._line = line


@contextmanager
def reporting(progress: ShowProgress) -> Iterator[Callback | None]:
    reporter = Reporter(progress)
    try:
        yield reporter.callback()
    finally:
        reporter.finish()
