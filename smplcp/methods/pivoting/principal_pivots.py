"""The finite methods that Cottle, Golub and Sacher (1974) build on and compare with."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from smplcp.core.errors import InputError
from smplcp.core.problem import Vector
from smplcp.core.result import Status
from smplcp.core.scrutiny import EPSILON
from smplcp.core.stopping import Watchdog
from smplcp.methods.base import Ending, Method, Run, Step, Steps
from smplcp.methods.newton.scaled_problem import ScaledProblem, largest
from smplcp.methods.newton.semismooth import solve_free_rows
from smplcp.methods.pivoting.certificates import Farkas, linear_program

_CERTIFICATE_SECONDS = 60.0

# Given the free rows outside their bounds, and the rows that w pulls off their lower and their
# upper bounds: the mask of those that change sides.
Choice = Callable[[Any, Any, Any], Any]


@dataclass(frozen=True)
class _PrincipalPivots(Method):
    def watchdog(self, n: int) -> Watchdog:
        return Watchdog(patience=math.inf, growth=math.inf)  # the residual is no sign of progress


@dataclass(frozen=True)
class Chandrasekaran(_PrincipalPivots):
    """Chandrasekaran's method for Z-matrices: free every row with w < 0, solve for them, repeat.

    Algorithm II of Cottle, Golub and Sacher (1974). It starts from the lower bounds, whatever z0
    is. An iteration is one factorisation, which costs O(n) for a tridiagonal M and is sparse for a
    sparse one.

    Finite: the iterates rise to the least solution in at most n steps, or show that there is none.
    Upper bounds and free variables need an M-matrix; an inner loop then settles the upper bounds.
    """

    name = "chandrasekaran"

    def check(self, run: Run) -> None:
        _require_z_matrix(self, run)

    def steps(self, run: Run) -> Steps:
        def choose(outside: Any, off_lower: Any, off_upper: Any) -> Any:
            return inner if (inner := outside | off_upper).any() else off_lower

        problem = ScaledProblem(run)
        start = np.where(np.isfinite(problem.lower), problem.lower, problem.origin)
        return (yield from _pivots(run, problem, start, choose, rising=True))


@dataclass(frozen=True)
class PrincipalPivoting(_PrincipalPivots):
    """Principal pivoting: the first row that is on the wrong side changes sides.

    Algorithm I of Cottle, Golub and Sacher (1974), with Murty's least-index rule. An iteration is
    one pivot, which costs O(n) for a tridiagonal M and is sparse for a sparse one. The rows that
    are free in z0 start free.

    Finite for a P-matrix, and at most n pivots for an M-matrix from z0 = 0.
    """

    name = "principal_pivoting"

    def steps(self, run: Run) -> Steps:
        def choose(outside: Any, off_lower: Any, off_upper: Any) -> Any:
            wrong = outside | off_lower | off_upper
            wrong[wrong.argmax() + 1 :] = False
            return wrong

        problem = ScaledProblem(run)
        start = problem.clip(run.z0 / problem.unit)
        return (yield from _pivots(run, problem, start, choose, rising=False))


@dataclass(frozen=True)
class LP(_PrincipalPivots):
    """The linear program for Z-matrices: minimise the sum of z with Mz + q >= 0 and z >= lower.

    Cottle, Golub and Sacher (1974), section 4.3, through HiGHS. That is one iteration; any more
    refine its answer to `tol`. It takes finite lower bounds and no upper ones, and ignores z0.

    Finite: the feasible set is empty, or its least element solves the LCP.
    """

    name = "lp"

    def check(self, run: Run) -> None:
        _require_z_matrix(self, run)
        if (wrong := np.isinf(run.lower) | np.isfinite(run.upper)).any():
            i = wrong.argmax()
            raise InputError(
                f"Method 'lp' takes finite lower bounds and no upper bounds, but lower[{i}] = "
                f'{run.lower[i]:g} and upper[{i}] = {run.upper[i]:g}. Try method="chandrasekaran".'
            )

    def steps(self, run: Run) -> Steps:
        problem = ScaledProblem(run)
        cost, bounds = np.ones(run.matrix.n), np.c_[problem.lower, problem.upper]
        seconds = run.monitor.seconds_left()
        found = linear_program(cost, bounds, seconds, A_ub=-problem.scaled.given, b_ub=problem.q)
        if found.status == 1:
            return Ending(Status.TIME_LIMIT, "The time limit came first. Raise time_limit.")
        if found.status != 0:
            return _without_solution(run, f"HiGHS found no least element: {found.message}")
        yield Step(found.x * problem.unit)
        x = problem.clip(found.x)
        return (yield from _pivots(run, problem, x, lambda a, b, c: a | b | c, rising=False))


def _pivots(run: Run, problem: ScaledProblem, x: Vector, choose: Choice, rising: bool) -> Steps:
    """Solve for the free rows and change sides until none is wrong. If `rising`, a row that has
    left its lower bound can't come back in a problem that has a solution."""
    lower, upper = problem.lower, problem.upper
    free = (x > lower) & (x < upper)
    seen: set[int] = set()
    while True:
        with np.errstate(all="ignore"):
            if free.any():
                x, w = solve_free_rows(problem, x, free)
            else:
                w = problem.affine(x)
            noise = 16 * EPSILON * largest(x)
            singular = not largest(w[free]) <= 1e3 * noise + 1e-9
        if free.any() or seen or (x * problem.unit != run.z0).any():
            yield Step(x * problem.unit)
        below, above = free & (x < lower - noise), free & (x > upper + noise)
        if singular or (rising and below.any() and np.isinf(upper).all()):
            return _without_solution(run, "A principal submatrix of M is singular or indefinite.")
        held = ~free & problem.movable
        off_lower, off_upper = held & (x == lower) & (w < -noise), held & (x == upper) & (w > noise)
        changing = choose(below | above, off_lower, off_upper)
        if not changing.any():
            return Ending(Status.STALLED, "No pivot is left, and the residual is only rounding.")
        x, free = np.where(changing, problem.clip(x), x), free ^ changing
        if (state := hash(np.packbits([free, x == upper]).tobytes())) in seen:
            return _without_solution(run, "The pivots cycle, so M is not a P-matrix.")
        seen.add(state)


def _without_solution(run: Run, cause: str) -> Ending:
    farkas = Farkas(run.matrix, run.q, run.lower, run.upper)
    if certificate := farkas.find(min(_CERTIFICATE_SECONDS, run.monitor.seconds_left())):
        return Ending(Status.INFEASIBLE, certificate.message, certificate.y)
    return Ending(Status.STALLED, f'{cause} Try method="auto".')


def _require_z_matrix(method: Method, run: Run) -> None:
    M = run.matrix.csr.tocoo()
    positive = np.flatnonzero(
        (M.data > 4 * EPSILON * run.matrix.row_scale[M.row]) & (M.row != M.col)
    )
    if len(positive):
        k = positive[0]
        raise InputError(
            f"Method {method.name!r} needs a Z-matrix, with no positive entry off the diagonal, "
            f'but M[{M.row[k]}, {M.col[k]}] = {M.data[k]:g}. Try method="auto".'
        )
