"""A progress bar on standard error that appears only once a run has turned out to be long."""

import math
import sys
from typing import Any, Self

import click

from smplcp.core.result import Check
from smplcp.jit import running_time

_QUIET_SECONDS = 1.0
_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 10.0  # between plain lines, where standard error is not a terminal


class Bar:
    """It has no thread of its own, which would take a core from the run that is being timed."""

    def __init__(self, visible: bool) -> None:
        self._terminal = sys.stderr.isatty()
        quiet = _QUIET_SECONDS if self._terminal else _LOG_SECONDS
        self._due = running_time() + quiet if visible else math.inf
        self._display: Any = None

    def show(self, share: float, text: str) -> None:
        if running_time() < self._due:
            return
        if self._terminal:
            display = self._display or self._open()
            display.update(display.task_ids[0], completed=share, description=text, refresh=True)
        else:
            click.echo(f"{share:4.0%}  {text}", err=True)
        self._due = running_time() + (_REDRAW_SECONDS if self._terminal else _LOG_SECONDS)

    def _open(self) -> Any:
        from rich import console, progress

        self._display = progress.Progress(
            progress.BarColumn(24),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.description}", markup=False),
            console=console.Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        )
        self._display.add_task("", total=1.0)
        self._display.start()
        return self._display

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._display:
            self._display.stop()


class SolveBar(Bar):
    """For a row of solves. One solve's share is the digits gained out of those it needs."""

    def __init__(self, tol: float, visible: bool) -> None:
        super().__init__(visible)
        self._goal = math.log(tol if 1e-16 < tol < math.inf else 1e-16)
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
