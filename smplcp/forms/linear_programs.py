"""The least-norm solution of a linear program (Thompson 1987, section 2.7)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import check_number
from smplcp.core.labels import aligned_with
from smplcp.core.memory import require_memory
from smplcp.core.problem import Problem, Vector, as_matrix, as_vector, max_norm
from smplcp.core.progress import takes_progress
from smplcp.core.result import Result, Status
from smplcp.forms.answer import CUT_SHORT, PrimalAnswer, within_limits
from smplcp.jit import running_time
from smplcp.linalg.equilibration import power_of_two, scaled
from smplcp.solving.solver import Solver

_EPSILONS = 8  # each a tenth of the one before

Verdict = tuple[Status, str]


@dataclass(frozen=True, eq=False)
class LinearProgram(PrimalAnswer):
    """What `least_norm_lp` returns: also c'x, the last `epsilon`, and if solved the `dual`."""

    objective: float
    epsilon: float
    dual: Vector | None


def least_norm_problem(c: Any, A: Any, b: Any, epsilon: float) -> Problem:
    """The LCP of min |A'u + v - c|^2 / 2 - epsilon b'u over z = (u, v) >= 0.

    The last entries of its w, over epsilon, minimise c'x + epsilon |x|^2 / 2 with Ax >= b, x >= 0.

    >>> least_norm_problem([1, 1], [[1, 1]], [2], 0.2)
    Problem(n=3, 7 nonzeros)
    """
    c, A, b = _checked(c, A, b)
    return Problem(_gram(A), _right_side(c, A, b, check_number("epsilon", epsilon)))


@takes_progress
def least_norm_lp(
    c: Any, A: Any, b: Any, *, epsilon: float | None = None, tol: float = 1e-8, **options: Any
) -> LinearProgram:
    """Of the x that minimise c'x with Ax >= b and x >= 0, find that of least 2-norm.

    `least_norm_problem` gives it for every small enough epsilon. Success means that x is feasible
    and that a dual solution proves it optimal, both to `tol`. An unbounded program ends as "ray".

    Args:
        epsilon: By default it starts from the sizes of c and b, and falls until x is optimal.
        options: Those of `solve`, for an LCP in which A's rows are scaled to a common size.

    >>> least_norm_lp([1, 1], [[1, 1]], [2]).x.round(6)
    array([1., 1.])
    """
    c, A, b = _checked(c, A, b)
    units = _row_factors(A)
    program = _Program(c, scaled(A, units, np.ones(len(c))), units * b, tol, options)
    if epsilon is None:
        trials = [program.cost / program.size / 10 ** (k + 1) for k in range(_EPSILONS)]
    else:
        trials = [check_number("epsilon", epsilon)]
    for trial in trials:
        result = program.perturbed(trial)
        if verdict := program.judge(result, trial):
            break
    else:
        advice = "Give a smaller one, or none." if epsilon else "Rescale the program or loosen tol."
        verdict = Status.STALLED, f"x is feasible but not optimal at epsilon = {trial:g}. {advice}"
    x, dual = program.x, program.dual * units if verdict[0] is Status.SOLVED else None
    return LinearProgram(x, *verdict, result, float(c @ x), trial, dual)


class _Program:
    """A program whose rows have a largest entry near 1, and the LCPs that solve and check it."""

    def __init__(self, c: Vector, A: Any, b: Vector, tol: float, options: dict[str, Any]) -> None:
        self.c, self.A, self.b, self.tol = c, A, b, check_number("tol", tol)
        self.M, self.options, self.start = _gram(A), options, options.pop("z0", None)
        self.cost, self.size = max_norm(c) or 1.0, float(b.max(initial=0.0)) or max_norm(b) or 1.0
        self.x, self.dual, self.bounded = np.zeros(len(c)), np.zeros(len(b)), False
        self.began = running_time()

    def perturbed(self, epsilon: float) -> Result:
        # x is w over epsilon, so the LCP's error grows by that much.
        gain = min(1.0, epsilon * self.size / self.cost)
        result = self._solve(epsilon, self.tol * gain / 100, self.start)
        m, self.start = len(self.b), result.z
        self.x = np.where(result.z[m:] > result.w[m:], 0.0, np.maximum(result.w[m:], 0) / epsilon)
        return result

    def judge(self, result: Result, epsilon: float) -> Verdict | None:
        """The verdict on x, or None if it is only epsilon that is too large."""
        c, A, b, x, m = self.c, self.A, self.b, self.x, len(self.b)
        if result.status is Status.INFEASIBLE:
            return result.status, "No x >= 0 has Ax >= b."
        slack, allowed = A @ x - b, self.tol * max(self.size, max_norm(x))
        accurate = result.success or max_norm(np.minimum(result.z, result.w)) <= epsilon * allowed
        if not accurate or (slack < -allowed).any():
            if result.status in CUT_SHORT:
                return result.status, result.message
            status = Status.STALLED if result.success else result.status
            return status, (
                f"No feasible x was found at epsilon = {epsilon:g}. The program may be infeasible, "
                "or epsilon too small for float64."
            )
        # x is optimal if c is a nonnegative sum of the constraints that hold as equations.
        binding = np.r_[slack, x] <= allowed
        proof = self._solve(0.0, self.tol / 1000, result.z, np.where(binding, np.inf, 0.0))
        self.dual = u = proof.z[:m]
        excess = float((A.T @ u - c).max(initial=0.0))
        terms = np.abs(c) @ x + np.abs(b) @ u + self.cost * self.size
        if excess <= self.tol * self.cost and abs(c @ x - b @ u) <= self.tol * terms:
            return Status.SOLVED, f"Solved to tol = {self.tol:g} with epsilon = {epsilon:g}."
        if proof.status in CUT_SHORT:
            return proof.status, f"x is feasible, but is not proved optimal. {proof.message}"
        if not self.bounded and self._has_ray():
            return Status.RAY, "The program is unbounded: c'x falls for ever along a feasible ray."
        self.bounded = True
        return None

    def _has_ray(self) -> bool:
        """At epsilon = 0, w holds the projection of -c on the cone of feasible rays."""
        ray = np.maximum(self._solve(0.0, self.tol / 1000, None).w[len(self.b) :], 0)
        size, rounding = max_norm(ray), self.tol * self.cost
        feasible = (self.A @ ray >= -min(rounding, 1e-6 * size)).all()
        return bool(size > rounding and feasible and self.c @ ray < -(ray @ ray) / 2)

    def _solve(self, epsilon: float, tol: float, start: Any, upper: Any = np.inf) -> Result:
        options = within_limits(self.options, self.began)
        with Solver(self.M, upper=upper, tol=max(tol, 1e-14), **options) as solver:
            return solver.solve(_right_side(self.c, self.A, self.b, epsilon), z0=start)


def _checked(c: Any, A: Any, b: Any) -> tuple[Vector, Any, Vector]:
    (b,), (c,) = aligned_with(A, "A", 0, b=b), aligned_with(A, "A", 1, c=c)
    A = sp.csr_array(as_matrix(A, "A", square=False))
    return as_vector("c", c, A.shape[1]), A, as_vector("b", b, A.shape[0])


def _row_factors(A: Any) -> Vector:
    """Powers of 2 that bring the largest entry of each row near 1."""
    if not min(A.shape):
        return np.ones(A.shape[0])
    sizes = abs(A).max(axis=1).toarray().ravel()
    return power_of_two(1 / np.where(sizes > 0, sizes, 1.0))


def _gram(A: Any) -> Any:
    rows, n = A.shape
    entries = min(float(np.square(np.bincount(A.indices), dtype=float).sum()), float(rows) ** 2)
    require_memory(40 * entries, "AA'", "Split the longest columns of A.")
    stacked = sp.vstack([A, sp.eye_array(n)], format="csr")
    return stacked @ stacked.T


def _right_side(c: Vector, A: Any, b: Vector, epsilon: float) -> Vector:
    return -np.r_[A @ c + epsilon * b, c]
