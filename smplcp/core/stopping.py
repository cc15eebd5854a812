"""When to end a run: the papers' rules, the watch for stalls, and how often to look."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from smplcp.core.errors import check_choice
from smplcp.core.problem import Vector
from smplcp.core.result import Progress, Status

_SOLVED = 1e-13

Rule = Callable[[Progress], Any]


class Rows(Protocol):
    """Turns a number about the rows held here into one about all; see `Matrix`."""

    def total(self, value: float) -> float: ...

    def largest(self, value: float) -> float: ...


Measure = Callable[[Vector, Vector, Vector, Vector, Rows], float]


def _gap(z: Vector, w: Vector, lower: Vector, upper: Vector, rows: Rows) -> float:
    """|z'w|, with z measured from the bound that w pushes it to, or else from its other one."""
    ahead, behind = np.where(w >= 0, lower, upper), np.where(w >= 0, upper, lower)
    origin = np.where(np.isfinite(ahead), ahead, np.where(np.isfinite(behind), behind, 0.0))
    return abs(rows.total(((z - origin) * w).sum()))


def _cottle(z: Vector, w: Vector, lower: Vector, upper: Vector, rows: Rows) -> float:
    held = ((z <= lower) & (w >= 0)) | ((z >= upper) & (w <= 0))
    return rows.largest(np.abs(w[~held]).max(initial=0.0))


def _thompson(z: Vector, w: Vector, lower: Vector, upper: Vector, rows: Rows) -> float:
    unopposed = np.where(w < 0, np.isinf(upper), np.isinf(lower))
    return max(rows.largest(np.abs(w[unopposed]).max(initial=0.0)), _gap(z, w, lower, upper, rows))


def _survey(z: Vector, w: Vector, lower: Vector, upper: Vector, rows: Rows) -> float:
    return rows.largest(np.abs(np.clip(w, z - upper, z - lower)).max(initial=0.0))


# Each paper's measure, its threshold, and whether that is relative to the measure at z0.
RULES: dict[str, tuple[Measure, float, bool]] = {
    "bai": (_gap, 1e-6, True),
    "cottle": (_cottle, 1e-7, False),
    "thompson": (_thompson, 0.5e-4, False),
    "survey": (_survey, 1e-6, False),
}


def check_stop(stop: Any) -> None:
    if stop is not None and not callable(stop):
        check_choice("stop", stop, RULES)


def stopping_rule(
    stop: str | Rule, start: Progress, lower: Vector, upper: Vector, rows: Rows
) -> Rule:
    if callable(stop):
        return stop
    measure, threshold, relative = RULES[stop]
    if not relative:
        return lambda progress: measure(progress.z, progress.w, lower, upper, rows) <= threshold
    reference = measure(start.z, start.w, lower, upper, rows)

    def has_shrunk(progress: Progress) -> bool:
        # z'w is 0 at z = 0 as well, which is no solution and gives nothing to shrink from.
        nonlocal reference
        size = measure(progress.z, progress.w, lower, upper, rows)
        reference = reference or size
        return 0 < size <= threshold * reference or progress.residual <= _SOLVED

    return has_shrunk


class Watchdog:
    """Calls a run diverged or stalled from its residuals.

    It has stalled when its best residual is older than `patience` iterations, and than the rest of
    the run. It has diverged when the residual is `growth` times its best.
    """

    def __init__(self, patience: float, growth: float = 1e14) -> None:
        self.patience, self.growth = patience, growth
        self.best, self.best_at = math.inf, 0

    def verdict(self, iteration: int, residual: float) -> Status | None:
        if residual < 0.999 * self.best:
            self.best, self.best_at = residual, iteration
        if self.growth < math.inf and not residual < self.growth * max(self.best, 1.0):
            return Status.DIVERGED
        if iteration - self.best_at > max(self.patience, self.best_at):
            return Status.STALLED
        return None


class Pacer:
    """Spaces out the looks at the residual, each of which costs as much as a few sweeps.

    The gaps grow with the run, and shrink again to land just past the tolerance. They depend on
    residuals alone, never on time, so a run repeats exactly.
    """

    def __init__(self, iteration: int, tol: float) -> None:
        self.first, self.tol = iteration, max(tol, 1e-17)
        self.looks: list[tuple[int, float]] = []

    def gap(self, iteration: int, residual: float, cheap: int) -> int:
        """The iterations until the next look. Fewer than `cheap` cost less than the look."""
        done = iteration - self.first
        gap = max(1, min(done, 32), done // 2)
        earlier = [look for look in self.looks if iteration - look[0] >= done / 8]
        self.looks = [*self.looks[-16:], (iteration, residual)]
        if earlier and self.tol < residual < earlier[-1][1] < math.inf:
            rate = math.log(earlier[-1][1] / residual) / (iteration - earlier[-1][0])
            left = math.log(residual / self.tol) / max(rate, 1e-300)
            gap = min(gap, math.ceil(max(0.6 * left, min(left, 4 * cheap), done / 100)))
        return gap
