"""Progress bars on standard error, and the hook by which a solve feeds them."""

import contextlib
import functools
import math
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, Self, TypeVar, cast

from smplcp.core.errors import InputError
from smplcp.core.result import Check
from smplcp.jit import running_time

_Function = TypeVar("_Function", bound=Callable[..., Any])

_QUIET_SECONDS = 1.0
_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 10.0  # between plain lines, where nothing can be redrawn
_WIDTH = 24

watcher: ContextVar[Callable[[Check], None] | None] = ContextVar("watcher", default=None)


@contextlib.contextmanager
def watching(watch: Callable[[Check], None] | None) -> Iterator[None]:
    """Show `watch` each row of history as it is made. Unlike a callback, it slows nothing."""
    token = watcher.set(watch)
    try:
        yield
    finally:
        watcher.reset(token)


class Bar:
    """One line, drawn once a run has turned out to be long, or `at_once`.

    It has no thread of its own, which would take a core from the run that is being timed.
    """

    def __init__(self, visible: bool, at_once: bool = False) -> None:
        stream = sys.stderr
        self._redraws = stream is not None and (stream.isatty() or hasattr(stream, "session"))
        quiet = 0.0 if at_once else _QUIET_SECONDS if self._redraws else _LOG_SECONDS
        self._due = running_time() + quiet if visible else math.inf
        self._drawn = 0  # characters

    def show(self, share: float, text: str) -> None:
        if running_time() < self._due:
            return
        line = f"{share:4.0%}  {text}"
        if self._redraws:
            self._redraw(f"[{'#' * round(_WIDTH * share):{_WIDTH}}] {line}")
        else:
            print(line, file=sys.stderr, flush=True)
        self._due = running_time() + (_REDRAW_SECONDS if self._redraws else _LOG_SECONDS)

    def count(self, done: int, total: int) -> None:
        self.show(done / total, f"{done:,} of {total:,} done")

    def _redraw(self, line: str, end: str = "") -> None:
        print(f"\r{line[:79]:{self._drawn}}", end=end, file=sys.stderr, flush=True)
        self._drawn = len(line[:79])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn:
            self._redraw("", end="\r")


class SolveBar(Bar):
    """For a row of solves. One solve's share is the digits gained out of those it needs."""

    def __init__(self, tol: Any, visible: bool, at_once: bool = False) -> None:
        super().__init__(visible, at_once)
        self._goal = math.log(tol if isinstance(tol, float) and 1e-16 < tol < 1 else 1e-16)
        self.begin(0, 1)

    def begin(self, done: int, total: int) -> None:
        self._done, self._total, self._worst = done, total, self._goal

    def watch(self, check: Check) -> None:
        share = 0.0
        if 0 < check.residual < math.inf:
            level = math.log(check.residual)
            self._worst = max(self._worst, level)
            share = min((self._worst - level) / max(self._worst - self._goal, 1e-9), 1.0)
        place = f"run {self._done + 1} of {self._total}, " if self._total > 1 else ""
        text = f"{place}iteration {check.iteration}, residual {check.residual:.1e}"
        self.show((self._done + share) / self._total, text)


def check_progress(progress: Any) -> bool:
    if callable(progress) or progress not in (True, False, None):
        raise InputError(
            f"progress must be True or False, not {progress!r}. A function goes in callback."
        )
    return bool(progress)


def under_a_bar(solve: Callable[[], Any], tol: Any) -> Any:
    """The bar gives way to a line that says how the solve ended."""
    with SolveBar(tol, visible=True, at_once=True) as bar, watching(bar.watch):
        outcome = solve()
    print(f"{outcome.status}: {outcome.message}", file=sys.stderr, flush=True)
    return outcome


def takes_progress(form: _Function) -> _Function:
    """One bar for all the solves of a function that passes its keywords on to them."""

    @functools.wraps(form)
    def call(*arguments: Any, progress: Any = False, **options: Any) -> Any:
        if progress is False or not check_progress(progress):
            return form(*arguments, **options)
        return under_a_bar(lambda: form(*arguments, **options), options.get("tol", 1e-8))

    return cast(_Function, call)


@contextlib.contextmanager
def counter(progress: Any) -> Iterator[Callable[[int, int], Any] | None]:
    """For `progress=` of a call with many runs: the caller's function, or True for a bar."""
    if callable(progress) or not check_progress(progress):
        yield progress or None
        return
    with Bar(visible=True, at_once=True) as bar:
        yield bar.count
