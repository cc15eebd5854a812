"""The survey's projected conjugate gradient squared."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.result import Status
from smplcp.core.scrutiny import EPSILON
from smplcp.core.stopping import Watchdog
from smplcp.methods.base import Ending, Method, Run, Step, Steps

_BREAKDOWN = Ending(
    Status.STALLED,
    "CGS broke down: it had to divide by zero, even after a restart. It has no convergence proof; "
    'try method="auto".',
)


@dataclass(frozen=True)
class CGS(Method):
    """Projected conjugate gradient squared.

    Yahyapour and Edalatpanah (2014), Algorithm 3. Their residual -q - Mz is not zero at a solution
    with active bounds, so here it is restricted to the free rows, and the recurrence restarts when
    those change. `details` counts the `restarts`.

    It has no convergence proof: it may stall, diverge or break down, and then says so.
    """

    name = "cgs"

    def watchdog(self, n: int) -> Watchdog:
        return Watchdog(patience=500 + n // 10, growth=1e20)  # its residuals swing widely

    def steps(self, run: Run) -> Steps:
        z, run.details["restarts"] = run.z0, 0
        while True:
            iterates, start = _until_restart(run, z), z
            while True:
                with np.errstate(all="ignore"):
                    following = next(iterates, None)
                if following is None:
                    break
                yield Step(z := following)
            if z is start:
                return _BREAKDOWN
            run.details["restarts"] += 1


def _residual(run: Run, z: Vector) -> tuple[Vector, Any]:
    """-w on the free rows, and their mask. A row that w pulls off its bound is free."""
    w = run.matrix.affine(z, run.q)
    free = ~(((z <= run.lower) & (w >= 0)) | ((z >= run.upper) & (w <= 0)))
    return np.where(free, -w, 0.0), free


def _until_restart(run: Run, z: Vector) -> Iterator[Vector]:
    """Iterates, until the free rows change, the projection acts or a divisor vanishes."""
    times, dot = run.matrix.times, run.matrix.dot
    r, free = _residual(run, z)
    shadow = r / np.abs(r).max()
    u, direction, rho = r, r, dot(shadow, r)
    while True:
        v = free * times(direction)
        divisor = dot(shadow, v)
        if not abs(divisor) > EPSILON * dot(np.abs(shadow), np.abs(v)):
            return
        y = u - (rho / divisor) * v
        target = z + (rho / divisor) * (u + y)
        z = np.clip(target, run.lower, run.upper)
        yield z
        r, now = _residual(run, z)
        before, rho = rho, dot(shadow, r)
        vanished = not abs(rho) > EPSILON * dot(np.abs(shadow), np.abs(r))
        if vanished or (now != free).any() or (z != target).any():
            return
        u = r + (rho / before) * y
        direction = u + (rho / before) * (y + (rho / before) * direction)
