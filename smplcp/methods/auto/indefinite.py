"""Where "auto" leaves the methods for monotone problems: games, and nonconvex objectives."""

import math

import numpy as np

from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.result import Attempt
from smplcp.methods.auto.row_sample import sample_rows
from smplcp.methods.auto.stages import SMALL, close_attempt
from smplcp.methods.base import AT_FLOOR, Run, Steps
from smplcp.methods.gradient.curvature import (
    FLAT,
    has_entries,
    is_plainly_indefinite,
    may_be_saddle,
)
from smplcp.methods.gradient.descent import descent_steps, way_down
from smplcp.methods.newton.scaled_problem import met_negative_pivots
from smplcp.methods.pivoting.games import as_game
from smplcp.methods.pivoting.lemke_howson import howson_steps

_MOST_ESCAPES = 20
_PROBE, _ORIGIN_PROBE, _LONG_PROBE = 50, 300, 1000  # products with M


def first_steps(run: Run) -> Steps:
    """None for most problems. If they end without a solution, the usual methods follow."""
    if not _is_at_hand(run):
        return None
    if game := as_game(run):
        run.attempts.append(Attempt("lemke_howson", "the problem is a bimatrix game", 0, ""))
        yield from howson_steps(run, game)
        close_attempt(run, "stalled")
    elif _is_nonconvex(run) and _may_have_a_minimum(run):
        yield from _descend(run, run.z0, "M is symmetric, and not semidefinite")
    else:
        return None
    return AT_FLOOR if run.monitor.refine() else None


def after_a_failure(run: Run) -> Steps:
    """Descend, if the last stage has moved along negative curvature."""
    matrix, monitor = run.matrix, run.monitor
    if any(attempt.method == "descent" for attempt in run.attempts):
        return None
    origin, best, latest = monitor.judge.origin, monitor.best, monitor.latest
    for start, end in (origin, latest), (origin, best), (best, latest):
        with np.errstate(all="ignore"):
            d = end.z - start.z
            length = matrix.dot(d, matrix.row_scale * d)
            is_concave = matrix.dot(d, end.w - start.w) < -FLAT * length
        if is_concave and matrix.dot(d, matrix.times(d)) < 0 and _may_have_a_minimum(run):
            return (yield from _descend(run, run.z0, "M is symmetric, and proved indefinite"))
    return None


def off_a_saddle(run: Run) -> Steps | None:
    """Steps from the solution just found to a lower one, if it proves to be a saddle."""
    matrix, point, judge = run.matrix, run.monitor.latest, run.monitor.judge
    if not _is_at_hand(run):
        return None
    is_callers = not run.attempts and not np.array_equal(point.z, judge.origin.z)
    descents = sum(attempt.method == "descent" for attempt in run.attempts)
    if is_callers or run.is_correction or descents > _MOST_ESCAPES:
        return None
    slack = run.tol * judge.baseline
    if not (products := _worth_of_a_probe(run, slack)):
        return None
    is_free = (run.lower < point.z) & (point.z < run.upper)
    loose = is_free | (np.abs(point.w) <= slack * matrix.row_scale)
    if not (loose.any() and _may_have_a_minimum(run)):
        return None
    start = way_down(run, point, loose, products)
    return None if start is None else _escape(run, start)


def _is_at_hand(run: Run) -> bool:
    """Whether this process may work on M's entries by itself."""
    return run.runtime.name == "threads" and type(run.matrix) is Matrix and run.matrix.n > 0


def _worth_of_a_probe(run: Run, slack: float) -> float:
    """In products. Sweeps, CG and multigrid lower the objective, so they seldom end at a saddle."""
    matrix, last = run.matrix, run.attempts[-1].method if run.attempts else "origin"
    if last == "lemke_howson":
        return 0
    if matrix.n <= SMALL:
        return _LONG_PROBE * _may_be_small_saddle(run, *run.monitor.latest[:2], slack)
    if last == "descent" or (last in ("origin", "lemke", "search") and _is_nonconvex(run)):
        return _LONG_PROBE
    if last == "newton" and matrix.diagonal_is_positive and met_negative_pivots(matrix):
        return _LONG_PROBE
    is_late_newton = last == "newton" and len(run.attempts) > 1
    if not (last == "origin" or is_late_newton) or not _is_boxed(run):
        return 0
    if not matrix.diagonal_is_positive:
        return _PROBE
    is_dominant = matrix.cached("sample", lambda: sample_rows(matrix)).coupling <= 1 + FLAT
    return 0 if is_dominant else _ORIGIN_PROBE if last == "origin" else _PROBE


def _is_nonconvex(run: Run) -> bool:
    """As far as it is cheap to tell, if M is symmetric."""
    matrix = run.matrix
    if matrix.n > SMALL:
        return matrix.cached("plainly indefinite", lambda: is_plainly_indefinite(matrix))
    return _is_boxed(run) and _may_be_small_saddle(run, run.z0, np.zeros(matrix.n), math.inf)


def _is_boxed(run: Run) -> bool:
    return bool((np.isfinite(run.lower) & np.isfinite(run.upper)).any())


def _may_be_small_saddle(run: Run, z: Vector, w: Vector, slack: float) -> bool:
    work = np.empty((len(z), len(z) + 1))
    return bool(may_be_saddle(run.matrix.dense, z, w, run.lower, run.upper, slack, work))


def _may_have_a_minimum(run: Run) -> bool:
    """Not a KKT system, whose multipliers have no bounds and no positive curvature."""
    matrix, is_unbounded = run.matrix, np.isinf(run.lower) & np.isinf(run.upper)
    if has_entries(matrix, is_unbounded & (matrix.diagonal <= 0)):
        return False
    return not is_unbounded.all() and matrix.symmetric


def _descend(run: Run, start: Vector, reason: str) -> Steps:
    run.attempts.append(Attempt("descent", reason, 0, ""))
    is_bounded = yield from descent_steps(run, start)
    close_attempt(run, "stalled" if is_bounded else "unbounded")
    return None


def _escape(run: Run, start: Vector) -> Steps:
    finder = run.attempts[-1].method if run.attempts else "auto"
    if run.attempts:
        close_attempt(run, "saddle")
    yield from _descend(run, start, "the solution is a saddle of the objective")
    if not run.monitor.refine():
        run.attempts.append(Attempt(finder, "no minimum was found, so the saddle stands", 0, ""))
    return None
