"""Rough solutions, which show about which unknowns are free."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.problem import Vector
from smplcp.core.result import Progress, Result
from smplcp.forms.least_squares.normal_equations import gram, long_rows, unit_columns
from smplcp.forms.least_squares.system import HEAVY, System
from smplcp.forms.least_squares.watch import Watch
from smplcp.solving.solver import Solver

_STEPS, _STEADY_STEPS = 300, 10
_TEMPERED = 3.0  # the weight that a heavy row keeps


def by_gradients(system: System, watch: Watch, start: Vector) -> Vector:
    """Accelerated projected gradients (Beck and Teboulle 2009), until the free set holds still."""
    A, b, units = tempered(system)
    lower, upper, transposed = system.lower / units, system.upper / units, A.T
    x = ahead = start / units
    image = image_ahead = A @ x
    curvature, steady, age = 1.0, 0, 0
    for _ in range(_STEPS):
        watch.permit()
        pulls = transposed @ (b - image_ahead)
        while True:
            new = np.clip(ahead + pulls / curvature, lower, upper)
            new_image, step = A @ new, new - ahead
            bend = np.square(new_image - image_ahead).sum()
            if not bend > curvature * (step @ step) or curvature > system.n:
                break
            curvature = max(1.5 * curvature, min(bend / (step @ step), 2.0 * system.n))
        is_same = np.array_equal((lower < new) & (new < upper), (lower < x) & (x < upper))
        steady, age = (steady + 1) * is_same, (age + 1) * bool(step @ (new - x) >= 0)
        momentum = age / (age + 3)
        ahead, image_ahead = new + momentum * (new - x), new_image + momentum * (new_image - image)
        x, image = new, new_image
        draft = restored(system, x, units)
        watch.count(draft, b - image if b is system.b else system.plain_misfit(draft))
        if steady >= _STEADY_STEPS:
            break
    return draft


def by_lcp(
    system: System, watch: Watch, start: Vector | None, options: dict[str, Any]
) -> tuple[Vector, Result]:
    """With A's short rows S, its long rows L and r = Lx - b_L, M is [[S'S, L'], [-L, I]]."""
    A, b, units = tempered(system)
    long, n, limits = long_rows(A), system.n, watch.limits
    S = A[~long] if long.any() else A
    # An empty column would leave a zero on the diagonal; its x stays nearest 0.
    M = gram(S) + sp.diags_array((abs(A).sum(axis=0) == 0).astype(float))
    if long.any():
        L = sp.csr_array(A[long])
        M = sp.block_array([[M, L.T], [-L, sp.eye_array(L.shape[0])]])
    q, unbounded = np.r_[-(S.T @ b[~long]), b[long]], np.full(np.count_nonzero(long), np.inf)
    lower, upper = np.r_[system.lower / units, -unbounded], np.r_[system.upper / units, unbounded]
    z0 = None if start is None else np.r_[start / units, (A @ (start / units) - b)[long]]

    def forward(progress: Progress) -> bool:
        watch.iterations = progress.iteration
        return watch.is_told_to_stop(restored(system, progress.z[:n], units))

    seconds = watch.seconds_left()
    options = options | {
        "tol": limits.tol,
        "max_iter": limits.max_iter,
        "time_limit": None if seconds == math.inf else max(seconds, 0.0),
        "callback" if watch.rule is None else "stop": forward if watch.is_observed else None,
    }
    with Solver(M, lower=lower, upper=upper, **options) as solver:
        result = solver.solve(q, z0=z0)
    watch.iterations, x = result.iterations, restored(system, result.z[:n], units)
    return x, result


def tempered(system: System) -> tuple[Any, Vector, Vector]:
    """A and b with heavy rows lightened, lest they hide the others; and the units of x."""
    is_heavy = system.heaviness > HEAVY
    weights = _TEMPERED / np.where(is_heavy, system.heaviness, _TEMPERED)
    A, units = unit_columns(system.A, weights)
    return A, weights * system.b if is_heavy.any() else system.b, units


def restored(system: System, y: Vector, units: Vector) -> Vector:
    lower, upper = system.lower, system.upper
    inside = np.clip(y * units, lower, upper)
    return np.where(y <= lower / units, lower, np.where(y >= upper / units, upper, inside))
