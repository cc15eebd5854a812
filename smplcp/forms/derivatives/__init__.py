"""Derivatives of an LCP's solution.

Near a solution that is neither degenerate nor singular, the held unknowns stay on their bounds and
the free rows F keep w = 0. So dz = d(bound) on the first, and

    M_FF dz_F = -(dq + dM z + M dz_held)_F.
"""

import functools
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import InputError
from smplcp.core.labels import columns_in_order, has_labels
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Problem, Vector, as_matrix, as_vector, labels_in, unlocked
from smplcp.core.result import Result
from smplcp.forms.checking import answer_for, as_problem, judge_of, verdict_on
from smplcp.forms.derivatives.free_block import FreeBlocks, Singular, Solve
from smplcp.forms.derivatives.sides import find_sides
from smplcp.solving.solver import Solver

_LOOSEST = 1e-6  # the residual of a bare z; it is made exact before use
_SINGULAR = "M is singular on the rows that are off their bounds"


class Gradient:
    """Of dz'z, by `q`, `lower`, `upper` and `M`. A sparse M gets one with the same pattern."""

    def __init__(self, M: Any, z: Vector, q: Vector, lower: Vector, upper: Vector) -> None:
        self._pattern, self._z = M, z
        self.q, self.lower, self.upper = q, lower, upper

    @functools.cached_property
    def M(self) -> Any:
        if not sp.issparse(M := self._pattern):
            return np.outer(self.q, self._z)
        values = np.repeat(self.q, np.diff(M.indptr)) * self._z[M.indices]
        return sp.csr_array((values, M.indices.copy(), M.indptr.copy()), shape=M.shape)


class Sensitivity:
    """What `sensitivity` returns. Unless `differentiable`, `message` says why not.

    `degenerate` says that some rows, the `degenerate_rows`, have z on a bound and w = 0. `unique`
    says that no other solution is near; it is None where a degenerate one leaves that open.
    """

    def __init__(self, problem: Problem, z: Vector, tol: float) -> None:
        self._matrix, self._labels = Matrix(problem.M), labels_in(problem)
        judge = judge_of(self._matrix, *map(unlocked, (problem.q, problem.lower, problem.upper)))
        given = judge.point_of(z, self._matrix.affine(z, judge.q))
        if not given.residual <= tol and not (verdict := verdict_on(judge, given, tol)):
            raise InputError(f"z is not a solution of this problem. {verdict.message}")
        with np.errstate(all="ignore"):
            self._sides = sides = find_sides(judge, FreeBlocks(self._matrix), z, min(tol, 1e-8))
        self.degenerate_rows = np.flatnonzero(sides.is_degenerate)
        self.degenerate, self.unique = bool(len(self.degenerate_rows)), sides.is_unique
        self.differentiable = bool(self.unique) and not self.degenerate
        self.message = self._explanation()

    def jvp(self, *, M: Any = None, q: Any = None, lower: Any = None, upper: Any = None) -> Vector:
        """The change of z for these changes of the data, to first order.

        At a degenerate solution it is the derivative on this side only, and takes an LCP.
        """
        matrix, sides = self._matrix, self._sides
        q, lower, upper = self._vectors(q=q, lower=lower, upper=upper)
        if M is not None:
            q = q + self._change_of_matrix(M) @ sides.z
        held = np.where(sides.at_lower, lower, np.where(sides.at_upper, upper, 0.0))
        if self.degenerate and self.unique is not False:
            return self._one_sided(q, held)
        return held - self._solved(sides.solve, matrix.affine(held, q))

    def vjp(self, dz: Any) -> Gradient:
        """The gradient of dz'z by all the data. Degenerate rows count as held by their bounds."""
        sides, (dz,) = self._sides, self._vectors(dz=dz)
        by_q = 0.0 - self._solved(sides.solve and self._solve_transposed, dz)
        by_bound = self._transposed.affine(by_q, dz)
        bounds = (np.where(side, by_bound, 0.0) for side in (sides.at_lower, sides.at_upper))
        return Gradient(self._matrix.given, sides.z, by_q, *bounds)

    def __repr__(self) -> str:
        return f"Sensitivity(n={self._matrix.n}: {self.message})"

    def _explanation(self) -> str:
        rows = self.degenerate_rows
        if self.unique is False:
            return f"The solution is not unique, so no derivative exists: {_SINGULAR}."
        if not self.degenerate:
            return "The derivatives exist."
        where = ", ".join(map(str, rows[:5])) + f" and {len(rows) - 5:,} more" * (len(rows) > 5)
        doubt = "" if self.unique else " and may not be unique"
        return (
            f"The solution is degenerate{doubt}, so no derivative exists: z is on a bound and w is "
            f"0 in row{'s' * (len(rows) > 1)} {where}. jvp is one-sided, and vjp holds z there."
        )

    def _vectors(self, **given: Any) -> list[Vector]:
        ordered = zip(given, self._labels.align(**given)[1], strict=True)
        n = self._matrix.n
        return [as_vector(name, 0 if x is None else x, n, scalar=True) for name, x in ordered]

    def _change_of_matrix(self, M: Any) -> Any:
        if has_labels(M):
            M = columns_in_order("M", columns_in_order("M", M, self._labels)[1].T, self._labels)[
                1
            ].T
        M = as_matrix(M)
        if M.shape[0] != (n := self._matrix.n):
            raise InputError(f"The change of M must be {n} x {n}, but its shape is {M.shape}.")
        return M

    def _solved(self, solve: Solve | None, b: Vector) -> Vector:
        try:
            if solve is None:
                raise Singular
            return solve(b)
        except Singular:
            raise InputError(f"No derivative exists: {_SINGULAR}, as z is not unique.") from None

    @functools.cached_property
    def _transposed(self) -> Matrix:
        matrix = self._matrix
        return matrix if matrix.symmetric else Matrix(as_matrix(matrix.given.T))

    def _solve_transposed(self, b: Vector) -> Vector:
        return self._transposed_solver(b)

    @functools.cached_property
    def _transposed_solver(self) -> Any:
        sides = self._sides
        if self._transposed is self._matrix:
            return sides.solve
        return FreeBlocks(self._transposed).solver(~(sides.at_lower | sides.at_upper))

    def _one_sided(self, q: Vector, held: Vector) -> Vector:
        """A degenerate row may leave its bound, or be pressed to it."""
        sides = self._sides
        is_free = ~(sides.at_lower | sides.at_upper)
        lower = np.where(is_free | (sides.is_degenerate & sides.at_upper), -np.inf, held)
        upper = np.where(is_free | (sides.is_degenerate & sides.at_lower), np.inf, held)
        result = Solver(self._matrix, lower=lower, upper=upper, tol=1e-10).solve(q)
        if result.details.get("interrupted"):
            raise KeyboardInterrupt
        if not (result.success or result.residual <= 1e-8):
            raise InputError(
                "No derivative exists in this direction: the solution is degenerate, and it jumps "
                "or vanishes."
            )
        return result.z


def sensitivity(problem: Problem | tuple[Any, ...], result: Any) -> Sensitivity:
    """Derivatives of the solution z by q, the bounds and M's entries, forward and in reverse.

    `result` is a `Result` or a z. This factors M's free rows once; then `jvp` and `vjp` take one
    linear solve each. It warns if the solution is degenerate or not unique.

    >>> from smplcp import solve
    >>> problem = Problem([[2, -1], [-1, 2]], [-1, 1])
    >>> s = sensitivity(problem, solve(problem))
    >>> s.jvp(q=[1, 0]).round(6), s.vjp([1, 0]).lower.round(6)
    (array([-0.5,  0. ]), array([0. , 0.5]))
    """
    problem = as_problem(problem)
    is_solved = isinstance(result, Result) and result.success
    tol = max(_LOOSEST, result.settings.get("tol", 0.0) if is_solved else 0.0)
    z = as_vector("z", answer_for(problem, result), problem.n)
    found = Sensitivity(problem, z, tol)
    if not found.differentiable:
        warnings.warn(found.message, stacklevel=2)
    return found
