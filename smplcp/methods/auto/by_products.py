"""The stages of "auto" for an operator, and when the supervisor sees their iterates."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from smplcp.core.operator import Operator
from smplcp.core.problem import Vector
from smplcp.core.result import Attempt, Status
from smplcp.core.verdict import Point
from smplcp.methods.auto.stages import close_attempt
from smplcp.methods.base import Ending, Run, Step, Steps
from smplcp.methods.matrix_free.extragradient import extragradient
from smplcp.methods.matrix_free.projected_cg import projected_cg
from smplcp.methods.matrix_free.scaling import scalings

Iteration = Callable[[Point], Iterator[tuple[Vector, Vector]]]

_FIRST_LOOK, _FIRST_REVIEW = 200, 400  # iterations
_PATIENCE = 2  # iterations for each column, if the columns can be read instead
_PLATEAU = 3  # idle reviews in a last try, since extragradient steps can travel at one residual
_LOST = 10.0  # a rounding floor at which z has run away

_NO_PROGRESS = Ending(
    Status.STALLED,
    "The residual has stopped falling. The problem may have no solution, or M may be too "
    "ill-conditioned, or too far from monotone, for products alone. Give its entries if you can.",
)
_NOT_FINITE = Ending(Status.DIVERGED, "A product with M has NaN or an infinity.")


def steps_by_products(run: Run, matrix: Operator, with_entries: Callable[[Run], Steps]) -> Steps:
    monitor, kind = run.monitor, "symmetric" if matrix.symmetric else "nonsymmetric"
    stages = [(each, 0) for each in matrix.cached("scalings", lambda: scalings(matrix))]
    if not matrix.symmetric and not matrix.is_readable:
        stages.append((stages[0][0], _PLATEAU))
    for (rows, columns), most_idle in stages:
        iteration = partial(extragradient, run, rows * columns, columns)
        if matrix.symmetric:
            iteration = partial(projected_cg, run, rows * columns)
        run.attempts.append(Attempt(iteration.func.__name__, f"M is a {kind} operator", 0, ""))
        ending = yield from _watched(run, iteration, _Review(run, matrix, most_idle))
        assert ending is not None
        close_attempt(run, ending.status.value)
        if ending is _NOT_FINITE:
            return ending
        if monitor.best.residual <= min(1e-3, 10 * monitor.judge.rounding_floor(monitor.best)):
            return Ending(
                Status.STALLED,
                "The residual has reached the rounding in M's products, whose relative error is "
                f"about {matrix.epsilon:.1g}. Loosen tol, or compute them more exactly.",
            )
    if not matrix.is_readable:
        return _NO_PROGRESS
    explicit = dataclasses.replace(run, matrix=matrix.explicit, z0=monitor.best.z)
    return (yield from with_entries(explicit))


def _watched(run: Run, iteration: Iteration, review: "_Review") -> Steps:
    """A look costs a product, so it waits until the iteration's own w promises success."""
    monitor, judge = run.monitor, run.monitor.judge
    point = start = monitor.best
    iterates = iteration(start)
    goal, unseen, next_look = judge.goal(run.tol), 0, _FIRST_LOOK
    while review.goes_on(point):
        try:
            with np.errstate(all="ignore"):
                point = judge.point_of(*next(iterates))
        except StopIteration:
            break
        except KeyboardInterrupt:
            if unseen:
                yield Step(point.z, unseen)
            raise
        unseen += 1
        if point.residual == math.inf:
            break
        is_cut = unseen >= monitor.allowance() or monitor.seconds_left() <= 0
        if is_cut or point.residual <= goal or review.done >= next_look:
            monitor.note_progress()
            yield Step(point.z, unseen)
            unseen, next_look = 0, review.done + max(_FIRST_LOOK, review.done // 4)
        if point.residual <= goal:  # and yet the supervisor wants more
            if monitor.latest.residual < 2 * point.residual:
                goal = point.residual / 10
            elif monitor.latest.residual < start.residual / 2:  # the updates of w have drifted
                iterates = iteration(start := monitor.latest)
            else:
                break
    if unseen:
        yield Step(review.best.z, unseen)
    return _NOT_FINITE if point.residual == math.inf else _NO_PROGRESS


class _Review:
    """Each doubling of the iterations must lower the residual, or a symmetric M's objective."""

    def __init__(self, run: Run, matrix: Operator, most_idle: int) -> None:
        self._matrix, self._judge, self.best = matrix, run.monitor.judge, run.monitor.best
        self.done, self._idle, self._most_idle, self._due = 0, 0, most_idle, _FIRST_REVIEW
        self._residual = self._objective = math.inf

    def goes_on(self, point: Point) -> bool:
        matrix = self._matrix
        self.best = min(self.best, point, key=lambda each: each.residual)
        self.done += 1
        if self.done == self._due:
            objective = self._judge.objective(point)
            noise = max(1e-9, 100 * matrix.epsilon) * abs(objective)
            has_sunk = matrix.symmetric and objective < self._objective - noise
            has_gained = has_sunk or self.best.residual < 0.9 * self._residual
            self._idle = 0 if has_gained else self._idle + 1
            if self._idle > self._most_idle:
                return False
            self._due *= 2
            self._residual, self._objective = self.best.residual, objective
        if matrix.is_readable and self.done > _PATIENCE * matrix.n:
            return False
        return self.done % 16 > 0 or self._judge.rounding_floor(point) < _LOST
