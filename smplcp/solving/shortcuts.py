"""Solves that are one or a few compiled calls: pivots on a small problem, steps on a narrow band.

They spare the supervisor's hundreds of Python calls, and make its tests. Anything but a clear
success is None, for the supervisor to take from the start; so is bad input, for it to explain.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.matrix import Matrix, in_one_piece
from smplcp.core.problem import Vector
from smplcp.core.result import Attempt, Check, Result, Status, WorkerReport
from smplcp.core.verdict import Judge, Point
from smplcp.jit import running_time
from smplcp.jit.interpreting import Reluctant
from smplcp.jit.lanes import LANES
from smplcp.methods.gradient.curvature import may_be_saddle
from smplcp.methods.newton import band_kernels
from smplcp.methods.pivoting.lemke_path import Tolerances, new_form, new_task
from smplcp.methods.pivoting.stack_kernels import FACTS, SCRATCH_ROWS, Stack, solve_stack
from smplcp.solving.supervisor import Limits

_PIVOTS_A_ROW, _SPARE_PIVOTS = 8, 100  # a longer path needs watching
_WIDEST = 8  # half bandwidth
_MOST_STEPS, _IDLE_STEPS, _LONGEST_REST = 40, 6, 64

_solve_stack, _may_be_saddle = Reluctant(solve_stack), Reluctant(may_be_saddle)
_idle_tableaus: dict[int, list[Any]] = defaultdict(list)  # by the rows that they have room for


class Vectors(NamedTuple):
    """Of the right length and ready for a kernel, which checks their values. z0 may be empty."""

    q: Vector
    lower: Vector
    upper: Vector
    z0: Vector


def pivot(M: Vector, vectors: Vectors, limits: Limits, start: float) -> Result | None:
    """Lemke's method, as "auto" begins on a small problem. The clock runs from `start`."""
    (q, lower, upper, z0), n, tol = vectors, len(M), limits.tol
    if not (M[0, 0] or M.diagonal().any()):
        return None  # it may be a game
    signs = None
    if _may_be_saddle(M, q, q, lower, upper, math.inf, np.empty((n, n + 1)), rows=n):
        # The multipliers of a KKT system, whose rows must change sign to make it monotone
        is_multiplier = (lower == -math.inf) & (upper == math.inf) & (M.diagonal() <= 0)
        if not np.count_nonzero(M[is_multiplier]):
            return None  # "auto" looks for a minimum
        signs = np.where(is_multiplier, -1.0, 1.0)
    rows, right_side = (M, q) if signs is None else (signs[:, None] * M, signs * q)
    stack = Stack(rows[None], right_side[None], lower[None], upper[None], z0[None])
    z, w, (first, residual, shortfall, rounding, objective, pivots) = _follow_path(stack, limits)
    if not residual <= tol:
        return None
    if signs is not None:
        with np.errstate(all="ignore"):
            w *= signs
            objective = float(z @ (w + q)) / 2
    point = Point(z, w, residual)
    if not (_is_clear(shortfall, rounding, tol) or _passes(Matrix(M), vectors, point, tol)):
        return None
    history = [Check(0, 0.0, 0.0, first)] if pivots else []
    history.append(Check(int(pivots), pivots, running_time() - start, residual))
    return _solved(point, objective, tol, history, "lemke", "the problem is small")


def _follow_path(stack: Stack, limits: Limits) -> tuple[Vector, Vector, list[float]]:
    n = stack.q.shape[1]
    most = min(_SPARE_PIVOTS + _PIVOTS_A_ROW * n, limits.max_iter or math.inf)
    Z, W, facts = np.empty((1, n)), np.empty((1, n)), np.empty((FACTS, 1))
    idle = _idle_tableaus[most_rows := n | 31]
    try:
        room = idle.pop()
    except IndexError:
        size = 4 * most_rows + LANES  # not a power of two, which would crowd the cache's sets
        room = new_task(size), new_form(most_rows), np.empty((SCRATCH_ROWS, size + 1))
    room[0].tolerances[:] = Tolerances.for_tol(limits.tol)
    _solve_stack(stack, limits.tol, most, *room, Z, W, facts, rows=n)
    idle.append(room)
    return Z[0], W[0], facts.ravel().tolist()


class BandSolver:
    """Keeps its factors and the last solution's sides, so it takes one solve at a time."""

    @classmethod
    def if_narrow(cls, matrix: Matrix) -> "BandSolver | None":
        if matrix.is_dense:
            M, most = matrix.given, (2 * _WIDEST + 1) * matrix.n
            if M[0, _WIDEST + 1 :].any() or np.count_nonzero(M) > most:
                return None
            matrix = Matrix(matrix.csr)
        return cls(matrix) if matrix.bandwidth <= _WIDEST and matrix.diagonal_is_positive else None

    def __init__(self, matrix: Matrix) -> None:
        n, reach = matrix.n, max(matrix.bandwidth, 1)
        vectors, factors = np.empty((band_kernels.VECTORS, n)), np.empty((n, 2 * reach + 1))
        vectors[band_kernels.DIAGONAL] = matrix.diagonal
        vectors[band_kernels.ROW_SCALE] = matrix.row_scale
        state = np.zeros(n, bool), np.zeros(n + 2 * reach), np.zeros(n, np.int8)
        self._matrix, self._band = matrix, band_kernels.Band(matrix.rows, vectors, factors, *state)
        self._direction, self._factored_in = 1, 0
        self._rest = self._next_rest = 0  # calls to sit out, after failures in a row

    def solve(self, vectors: Vectors, limits: Limits, start: float) -> Result | None:
        if self._rest:
            self._rest -= 1
            return None
        (q, lower, upper, z0), tol = vectors, limits.tol
        z, w = np.empty(len(q)), np.empty(len(q))
        problem = self._band, q, lower, upper, z
        baseline = band_kernels.begin(*problem, z0)
        if not 0 < baseline < math.inf:
            return None
        history, plan = [] if len(z0) else [Check(0, 0.0, 0.0, 1.0)], _Plan()
        for count in range(len(history), min(_MOST_STEPS, limits.max_iter or _MOST_STEPS) + 1):
            if limits.time_limit and running_time() - start >= limits.time_limit:
                return None
            if count == 0 or self._step(problem, plan.is_bold):
                found = band_kernels.look(*problem, w, tol, baseline)
            else:
                found = 0, math.inf, math.inf, math.inf, math.inf
            changes, residual, shortfall, rounding, objective = found
            history.append(Check(count, float(count), running_time() - start, residual))
            point = Point(z, w, residual)
            if residual <= tol and (
                _is_clear(shortfall, rounding, tol) or _passes(self._matrix, vectors, point, tol)
            ):
                self._next_rest = 0
                result = _solved(point, objective, tol, history, "newton", "M is a narrow band")
                result.details = {"active_set_steps": count, "storage": "band"} if count else {}
                return result
            if count and plan.turns_after(changes):
                self._direction = -self._direction
            if plan.is_spent:
                break
        self._rest, self._next_rest = self._next_rest, min(2 * self._next_rest + 1, _LONGEST_REST)
        return None

    def _step(self, problem: tuple[Any, ...], is_bold: bool) -> bool:
        has_factors, self._factored_in = self._factored_in == self._direction, 0
        if band_kernels.step(*problem, (self._direction, is_bold, has_factors)):
            self._factored_in = self._direction
        return self._factored_in != 0


class _Plan:
    """Bold steps move a free boundary far, but only on an M-matrix do they settle it. So the two
    kinds take turns, each for as long as fewer and fewer rows change sides."""

    is_bold, is_spent = True, False
    _last = _fewest = math.inf
    _in_a_row = _idle = 0

    def turns_after(self, changes: int) -> bool:
        """Plan the next step, and say whether it goes the other way."""
        was_bold, self._in_a_row = self.is_bold, self._in_a_row + 1
        if changes == 0 or (self._in_a_row > 1 and changes > 0.9 * self._last):
            self.is_bold, self._in_a_row = not was_bold, 0
        has_gained = 0 < changes < self._fewest
        self._fewest, self._idle = (changes, 0) if has_gained else (self._fewest, self._idle + 1)
        self.is_spent = self._idle >= _IDLE_STEPS or changes == self._last == 0
        self._last = changes
        return was_bold or self.is_bold


def _is_clear(shortfall: float, rounding: float, tol: float) -> bool:
    return shortfall <= 1 and rounding <= tol / 10


def _passes(matrix: Matrix, vectors: Vectors, point: Point, tol: float) -> bool:
    """The kernels judge each row by its own load, and can't tell luck in the rounding. This can."""
    judge = Judge(matrix, *vectors[:3], in_one_piece)
    return judge.passes(point, tol) and max(judge.shortfalls(point, tol)) <= 1


def _solved(
    point: Point, objective: float, tol: float, history: list[Check], method: str, reason: str
) -> Result:
    (z, w, residual), (count, _, seconds, _) = point, history[-1]
    verdict = Status.SOLVED, f"Solved to tol = {tol:g}.", residual, objective
    result = Result(z, w, *verdict, count, method if count else "auto", seconds, tuple(history))
    result.workers = (WorkerReport(count, seconds, 0.0),)
    result.attempts = (Attempt(method, reason, count, "solved"),) if count else ()
    return result
