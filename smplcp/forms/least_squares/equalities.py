"""Least squares with Cx = d, by heavy rows and the method of multipliers (Van Loan 1985).

Whatever their weights and targets, a fit with the rows of C added is optimal among the x that have
its own Cx. So it only remains to move the targets until that is d.
"""

import dataclasses
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import InputError
from smplcp.core.problem import Vector, as_matrix, as_vector, is_operator, max_norm, shape_of
from smplcp.core.result import Status
from smplcp.core.scrutiny import ROUNDING
from smplcp.forms.answer import CUT_SHORT, within_limits
from smplcp.forms.least_squares.fitting import LeastSquares, fit
from smplcp.forms.least_squares.system import largest_entries, norm_of
from smplcp.forms.least_squares.verdict import TOLERATED
from smplcp.jit import running_time
from smplcp.linalg.equilibration import power_of_two, scaled

_WEIGHTS = 2.0**10, 2.0**20, 2.0**30
_ROUNDS = 12  # with each weight
_INFEASIBLE = "The problem is infeasible: no x within the bounds has A_eq x = b_eq."


def checked_equalities(A: Any, A_eq: Any, b_eq: Any) -> tuple[Any, Any]:
    """A and A_eq, of which a single row may be a vector."""
    if A_eq is None or b_eq is None:
        raise InputError("A_eq and b_eq go together: give both, or neither.")
    if is_operator(A):
        raise InputError("With A_eq, nnls needs the entries of A, which is a LinearOperator.")
    A = as_matrix(A, "A", square=False)
    is_row = len(shape_of(A_eq)) == 1
    C = as_matrix(np.reshape(A_eq, (1, -1)) if is_row else A_eq, "A_eq", square=False)
    if C.shape[1] != A.shape[1]:
        raise InputError(f"A_eq has {C.shape[1]} columns, but A has {A.shape[1]}.")
    return A, C


def fit_with_equalities(
    A: Any, b: Any, C: Any, d: Any, lower: Any, upper: Any, x: Any, options: dict[str, Any]
) -> LeastSquares:
    began, (A, C) = running_time(), checked_equalities(A, C, d)
    b, d = as_vector("b", b, A.shape[0]), as_vector("b_eq", d, C.shape[0], scalar=True)
    C, d, units = _in_units_of(A, sp.csr_array(C), d)
    iterations, pull, gap = 0, np.zeros(len(d)), np.inf

    def fitted(M: Any, target: Vector, start: Any) -> LeastSquares:
        nonlocal iterations
        found = fit(M, target, lower, upper, start, within_limits(options, began, iterations))
        iterations += found.result.iterations
        return found

    def misses(x: Vector) -> float:
        """The largest violation, over its row's terms or the rounding of the largest."""
        rounding = 1e-3 * max(max_norm(b), max_norm(x * units))
        return max_norm(
            (C @ x - d) / np.maximum(abs(C) @ np.abs(x) + np.abs(d), rounding or 1e-300)
        )

    def answer(found: LeastSquares, status: Status, message: str) -> LeastSquares:
        spent: dict[str, Any] = {"iterations": iterations, "seconds": running_time() - began}
        result = dataclasses.replace(found.result, status=status, message=message, **spent)
        return LeastSquares(found.x, status, message, result, norm_of(A @ found.x - b))

    for weight in _WEIGHTS:
        parts = A, weight * C
        heavy = sp.vstack(parts) if sp.issparse(A) else np.vstack((A, parts[1].toarray()))
        for _ in range(_ROUNDS):
            found = fitted(heavy, np.r_[b, weight * d + pull / weight], x)
            x, before, gap = found.x, gap, misses(found.x)
            if not found.success:
                return answer(found, found.status, found.message)
            if gap <= ROUNDING or TOLERATED >= gap > before / 10:
                return answer(found, found.status, found.message)
            if gap > before / 10:
                break
            pull += weight**2 * (d - C @ x)
        if weight == _WEIGHTS[0]:
            nearest = fitted(C, d, x)
            if nearest.status in CUT_SHORT:
                return answer(found, nearest.status, nearest.message)
            if nearest.success and misses(nearest.x) > 100 * TOLERATED:
                return answer(found, Status.INFEASIBLE, _INFEASIBLE)
        gap = np.inf
    cause = "The equalities are nearly dependent, or only just in conflict with the bounds."
    return answer(
        found, Status.STALLED, f"A_eq x misses b_eq by {misses(x):.2g} of itself. {cause}"
    )


def _in_units_of(A: Any, C: Any, d: Vector) -> tuple[Any, Vector, Vector]:
    """With rows about as large as A's, column by column. Also the sizes of those columns."""
    units = largest_entries(A.tocsc() if sp.issparse(A) else A, axis=0)
    units[units == 0] = units.max(initial=0.0) or 1.0
    sizes = largest_entries(scaled(C, np.ones(len(d)), 1 / units).tocsc(), axis=1)
    rows = power_of_two(1 / np.where(sizes > 0, sizes, 1.0))
    return scaled(C, rows, np.ones(len(units))), rows * d, units
