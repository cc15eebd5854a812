"""Least squares with bounds."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.problem import Vector, as_bounds, as_matrix, as_vector
from smplcp.core.result import Result
from smplcp.forms.answer import Answer, unit_factors
from smplcp.linalg.equilibration import scaled
from smplcp.solving.solver import Solver

_ALWAYS_FORMED = 4_000_000  # entries of A'A
_MOST_FILL = 30  # entries of A'A for each of A
_REFINED_ROWS = 1000
_REFINEMENTS = 4


@dataclass(frozen=True, eq=False)
class LeastSquares(Answer):
    """What `nnls` returns. It unpacks as `x, norm`, where `norm` is that of Ax - b."""

    norm: float

    def __iter__(self) -> Iterator[Any]:
        return iter((self.x, self.norm))

    def __getitem__(self, index: int) -> Any:
        return (self.x, self.norm)[index]


def nnls(
    A: Any, b: Any, lower: Any = 0, upper: Any = math.inf, *, z0: Any = None, **options: Any
) -> LeastSquares:
    """Minimise the 2-norm of Ax - b over lower <= x <= upper, for a sparse or dense A.

    This is the LCP (A'A, -A'b), with A's columns scaled to a common size. Rows of A that
    would fill A'A in get an unknown of their own instead; M is then nonsymmetric, and wants "auto"
    or "newton". A'A squares the condition number, so with the default method a small problem's
    answer is refined against A itself.

    Args:
        z0: A start for x.
        options: Those of `solve`.

    >>> x, norm = nnls([[1, 0], [1, 0], [0, 1]], [2, 1, -1])
    >>> x.round(6), round(norm, 6)
    (array([1.5, 0. ]), 1.224745)
    """
    given = as_matrix(A, "A", square=False)
    rows, n = given.shape
    b, units = as_vector("b", b, rows), unit_factors(given, axis=0)
    lower, upper = as_bounds(lower, upper, n)
    form = _Conditions(scaled(given, np.ones(rows), units), b, lower / units, upper / units)
    start = None if z0 is None else form.start(as_vector("z0", z0, n, scalar=True) / units)
    with Solver(form.M, **options) as solver:
        result = form.solve(solver, np.zeros(n), start)
    y = result.z[:n]
    plain = options.get("method", "auto") == "auto" and options.get("stop") is None
    if plain and result.success and 0 < len(result.z) <= _REFINED_ROWS:
        y = form.refine(y)
    x = np.clip(y * units, lower, upper)
    misfit = given @ x - b
    with np.errstate(over="ignore"):
        result = dataclasses.replace(result, z=x, w=given.T @ misfit)
        norm = _norm(misfit)
        result.objective = float((misfit + b) @ (misfit - b)) / 2
    return LeastSquares(x, result.status, result.message, result, norm)


class _Conditions:
    """With A's short rows S, its long rows L and r = Lx - b_L, M is [[S'S, L'], [-L, I]]."""

    def __init__(self, A: Any, b: Vector, lower: Vector, upper: Vector) -> None:
        self.A, self.b, self.lower, self.upper = A, b, lower, upper
        self.long = _long_rows(A)
        self.short = A[~self.long] if self.long.any() else A
        # An empty column would leave a zero on the diagonal; its x stays nearest 0.
        empty = sp.diags_array((abs(A).sum(axis=0) == 0).astype(float))
        if self.long.any():
            S, L = sp.csr_array(self.short), sp.csr_array(A[self.long])
            self.M = sp.block_array([[S.T @ S + empty, L.T], [-L, sp.eye_array(L.shape[0])]])
        else:
            self.M = A.T @ A + empty

    def start(self, x: Vector) -> Vector:
        return np.r_[x, (self.A @ x - self.b)[self.long]]

    def solve(self, solver: Solver, x: Vector, start: Vector | None) -> Result:
        """Solve for the change from x, with a right-hand side that comes from A and not from M."""
        rest, unbounded = self.b - self.A @ x, np.full(np.count_nonzero(self.long), np.inf)
        q = np.r_[-(self.short.T @ rest[~self.long]), rest[self.long]]
        lower, upper = np.r_[self.lower - x, -unbounded], np.r_[self.upper - x, unbounded]
        return solver.solve(q, z0=start, lower=lower, upper=upper)

    def refine(self, x: Vector) -> Vector:
        norm = _norm(self.A @ x - self.b)
        with Solver(self.M, method="newton", tol=1e-5, max_iter=60) as solver:
            for _ in range(_REFINEMENTS):
                if not self._may_improve(x, norm):
                    break
                change = self.solve(solver, x, None).z[: len(x)]
                trial = np.clip(x + change, self.lower, self.upper)
                trial[change == self.lower - x] = self.lower[change == self.lower - x]
                trial[change == self.upper - x] = self.upper[change == self.upper - x]
                before, norm = norm, _norm(self.A @ trial - self.b)
                if norm <= before * (1 + 1e-14):
                    x = trial
                if not norm < before * (1 - 1e-9):
                    break
        return x

    def _may_improve(self, x: Vector, norm: float) -> bool:
        """Whether the misfit is more than rounding, and not yet orthogonal to the free columns."""
        gradient = self.A.T @ (self.A @ x - self.b)
        slope = np.abs(np.clip(gradient, x - self.upper, x - self.lower)).max()
        return bool(norm > 1e-15 * _norm(self.b) and slope > 1e-12 * norm)


def _long_rows(A: Any) -> Any:
    """The fewest rows without which A'A stays within a few times the size of A."""
    rows, n = A.shape
    lengths = np.diff(A.indptr) if sp.issparse(A) else np.count_nonzero(A, axis=1)
    budget = max(_ALWAYS_FORMED, _MOST_FILL * int(lengths.sum()))
    long = np.zeros(rows, bool)
    if n * n > budget:
        order = np.argsort(lengths, kind="stable")
        long[order] = np.cumsum(lengths[order].astype(float) ** 2) > budget
        long |= not sp.issparse(A)
    return long


def _norm(vector: Vector) -> float:
    size = float(np.abs(vector).max(initial=0.0))
    return size and size * float(np.linalg.norm(vector / size))
