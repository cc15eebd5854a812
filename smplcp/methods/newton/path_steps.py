"""Mehrotra's predictor-corrector steps for a monotone box LCP, and when to stop taking them."""

import math
from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import span
from smplcp.jit import driver, kernel
from smplcp.methods.newton import algebra, linear_system, path_kernels
from smplcp.methods.newton.algebra import Algebra
from smplcp.methods.newton.linear_system import DIAGONAL, WEIGHTS, LinearSystem
from smplcp.methods.newton.path_kernels import Box, Pairs
from smplcp.methods.newton.scaled_problem import LARGE, largest

MOST_STEPS = 120
_LEAST_PACE = (5, 0.9), (10, 0.5), (16, 0.1)  # steps, and the factor that they must gain
_UNEVEN = 1e4
_INEXACT = 1e-3  # of the defect, which a direction may leave
_NEARLY_FEASIBLE, _NEARLY_THERE = 1e-3, 1e-5

# Rows of `vectors`; SHOWN is X or its guess, and BEST the one shown with the least error.
X, SHOWN, BEST, _W, _SIZES, _DEFECT, _B, _DX, _TRIAL_DX, VECTORS = range(10)
# Rows of `by_pair`
_DS, _DY, _PRODUCTS, _TRIAL_DS, _TRIAL_DY, BY_PAIR = range(6)
# Places in `state`. INFEASIBILITY is relative to that at the start, and GAP the mean of s y.
GAP, INFEASIBILITY, LEAST_ERROR, FINISH_BELOW, STEPS, _SHORT_STEPS, _LENGTH, STATE = range(8)

# What a run of steps has come to, as bits
NEAR, SETTLED, OVER, OUTGROWN, DIVERGED, DUE = 1, 2, 4, 8, 16, 32


class Path(NamedTuple):
    box: Box
    pairs: Pairs
    system: LinearSystem
    vectors: Vector
    by_pair: Vector
    state: Vector
    progress: Vector  # [step]: the infeasibility, and the least gap so far
    correctors: int
    too_far: tuple[float, float]  # from the origin: for this start, and for any solution


@driver
def follow(a: Algebra, path: Path, most: int) -> int:
    """Take up to `most` steps, but stop at the first with any of the bits above."""
    state = path.state
    for _ in range(most):
        if state[STEPS] == 0:
            _linearize(a, path)
            path.progress[0, 0], path.progress[0, 1] = 1.0, state[GAP]
        if not _find_direction(a, path):
            return OVER
        changes = path_kernels.move(path.pairs, path.by_pair, state[_LENGTH])
        path_kernels.add_multiple(state[_LENGTH], path.vectors[_DX], path.vectors[X])
        _linearize(a, path)
        error, residual = _show(a, path)
        found = _review(path, changes, error, residual)  # Numba can't type a `:=` here
        if found:
            return found
    return 0


follow_compiled = kernel(follow)


@driver
def _linearize(a: Algebra, path: Path) -> None:
    """In twice the precision where x is so large that rounding would drown tol."""
    v, system = path.vectors, path.system
    if largest(v[X]) < LARGE:
        algebra.affine(a, v[X], path.box.q, v[_W])
    else:
        algebra.accurate_affine(a, v[X], path.box.q, v[_W], v[_SIZES])
    arrays = v[_W], system.movable, system.vectors[DIAGONAL], v[_DEFECT]
    path.state[GAP] = path_kernels.linearize(path.pairs, *arrays) / max(len(path.pairs.s), 1)


@driver
def _find_direction(a: Algebra, path: Path) -> bool:
    """And its length, if the Newton system allows one."""
    pairs, v, u, state = path.pairs, path.vectors, path.by_pair, path.state
    if not linear_system.factor(a, path.system):
        return False
    size = max(largest(v[X]), 1.0)
    if size > _UNEVEN:  # the rounding of large rows must not hide the errors of small ones
        algebra.magnitudes(a, v[X], v[_SIZES])
    arrays = path.system.movable, v[_DEFECT], path.system.vectors[WEIGHTS]
    defect, scale = path_kernels.weigh(size > _UNEVEN, v[_SIZES if size > _UNEVEN else X], *arrays)
    error = max(defect, state[GAP] * math.sqrt(len(pairs.s)) / size)
    goal, share, longest = max(_INEXACT * error, 3e-16 * scale), 0.0, 0.0
    # The predictor, Mehrotra's corrector, and Gondzio's. One loop compiles sooner than three calls.
    for turn in range(2 + path.correctors if len(pairs.s) else 1):
        if turn == 0:
            u[_PRODUCTS] = 0.0
        elif turn == 1:
            share = path_kernels.aim(pairs, u, min(longest, 1.0), state[GAP], u[_PRODUCTS])
        elif longest > 0.9:
            break
        else:
            wanted = min(1.0, 1.5 * longest + 0.2)
            path_kernels.lift(pairs, u, wanted, share * state[GAP], u[_PRODUCTS])
        dx, steps = (v[_DX], u[_DS:]) if turn < 2 else (v[_TRIAL_DX], u[_TRIAL_DS:])
        # If infeasibility outran the gap, x would drift out along any ray of solutions.
        path_kernels.right_side(pairs, v[_DEFECT], 1 - share, u[_PRODUCTS], v[_B])
        linear_system.solve(a, path.system, v[_B], goal, dx)
        reach = path_kernels.complete(pairs, dx, u[_PRODUCTS], steps)
        if turn > 1:
            if not reach >= 1.02 * longest:
                break
            _copy(dx, v[_DX])
            _copy(steps[_DS], u[_DS])
            _copy(steps[_DY], u[_DY])
        longest = reach
    if not largest(v[_DX]) < math.inf:
        return False
    state[_LENGTH] = min(1.0, longest * min(max(0.95, longest), 0.999))
    state[INFEASIBILITY] *= 1 - state[_LENGTH] * (1 - share)
    return True


@driver
def _show(a: Algebra, path: Path) -> tuple[float, float]:
    """Choose between x and its guess. Returns the choice's `errors`."""
    box, v = path.box, path.vectors
    error, residual = path_kernels.errors(box, v[X], v[_W])
    _copy(v[X], v[SHOWN])
    if path.state[INFEASIBILITY] < _NEARLY_FEASIBLE and residual < 1e3:
        path_kernels.hold(path.pairs, v[SHOWN])
        algebra.affine(a, v[SHOWN], box.q, v[_W])
        guessed = path_kernels.errors(box, v[SHOWN], v[_W])
        if guessed[0] <= 10 * error:
            error, residual = guessed
        else:
            _copy(v[X], v[SHOWN])
    if error < path.state[LEAST_ERROR]:
        path.state[LEAST_ERROR] = error
        _copy(v[SHOWN], v[BEST])
    return error, residual


@kernel
def _review(path: Path, changes: int, error: float, residual: float) -> int:
    state, progress, x = path.state, path.progress, path.vectors[X]
    state[STEPS] += 1
    state[_SHORT_STEPS] = state[_SHORT_STEPS] + 1 if state[_LENGTH] < 0.5 else 0
    step, distance = int(state[STEPS]), 0.0
    for i in span(0, len(x)):
        distance = max(distance, abs(x[i] - path.box.origin[i]))
    if not distance <= path.too_far[1]:
        return DIVERGED
    if state[_SHORT_STEPS] > 1 and error > _NEARLY_THERE:
        for i in path.pairs.rows:  # the others have no slack that could have been too small
            if abs(x[i] - path.box.origin[i]) > path.too_far[0]:
                return OUTGROWN
    infeasible, gap = state[INFEASIBILITY], min(state[GAP], progress[step - 1, 1])
    progress[step, 0], progress[step, 1] = infeasible, gap
    is_over = state[GAP] <= 1e-30 or step + 1 >= MOST_STEPS
    for steps, factor in _LEAST_PACE:
        if step >= steps and gap > factor * progress[step - steps, 1]:
            is_over |= infeasible > factor * progress[step - steps, 0] or infeasible < 1e-20
    is_settled = changes <= len(x) / 2000 and state[_LENGTH] > 0.5
    is_settled &= state[GAP] < state[FINISH_BELOW] and error < 1e-2
    return NEAR * (residual <= 2) + SETTLED * is_settled + OVER * is_over


@kernel
def _copy(source: Vector, target: Vector) -> None:
    for i in span(0, len(source)):
        target[i] = source[i]


def new_state() -> Vector:
    state = np.zeros(STATE)
    state[INFEASIBILITY], state[LEAST_ERROR], state[FINISH_BELOW] = 1.0, math.inf, math.inf
    return state


def is_nearly_feasible(path: Path) -> bool:
    return bool(path.state[INFEASIBILITY] < _NEARLY_FEASIBLE)
