"""Several right-hand sides: all at once where A is narrow, and what that leaves one by one."""

import contextlib
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import InputError
from smplcp.core.problem import Vector, as_bounds, as_matrix, as_vector, is_operator, shape_of
from smplcp.core.result import Status
from smplcp.forms.answer import within_limits
from smplcp.forms.least_squares.batch import Batch, is_narrow
from smplcp.forms.least_squares.equalities import checked_equalities, fit_with_equalities
from smplcp.forms.least_squares.fitting import LeastSquares, fit
from smplcp.jit import running_time

_FEW = 4  # columns
_ENDS_ALL = Status.TIME_LIMIT, Status.INTERRUPTED


def fit_columns(
    A: Any, B: Any, C: Any, D: Any, lower: Any, upper: Any, z0: Any, options: dict[str, Any]
) -> LeastSquares:
    """`time_limit` is for all of them, and `max_iter` for each."""
    began, B = running_time(), as_matrix(B, "b", square=False)
    B = B.toarray() if sp.issparse(B) else B
    if C is not None or D is not None:
        A, C = checked_equalities(A, C, D)
    A = A if is_operator(A) or C is not None else as_matrix(A, "A", square=False)
    (m, n), count = A.shape, B.shape[1]
    if len(B) != m:
        raise InputError(f"b must have {m} rows, as A has, but its shape is {B.shape}.")
    D = _columns("b_eq", 0 if C is None else D, 0 if C is None else C.shape[0], count)
    lower, upper = as_bounds(lower, upper, n)
    starts = _columns("z0", 0 if z0 is None else z0, n, count)
    X, norms = np.clip(starts, lower[:, None], upper[:, None]), np.full(count, np.nan)
    statuses: list[Any] = [None] * count
    failures: list[tuple[int, LeastSquares]] = []

    def fit_one(j: int) -> LeastSquares:
        rest = lower, upper, None if z0 is None else starts[:, j], within_limits(options, began)
        found = (
            fit(A, B[:, j], *rest)
            if C is None
            else fit_with_equalities(A, B[:, j], C, D[:, j], *rest)
        )
        X[:, j], norms[j], statuses[j] = found.x, found.norm, found.status
        failures.extend([(j, found)] * (not found.success))
        return found

    first, unreached = fit_one(0), Status.INTERRUPTED
    with contextlib.suppress(KeyboardInterrupt):
        is_plain = options.keys() <= {"tol", "workers"} and first.status not in _ENDS_ALL
        if is_plain and count > _FEW and is_narrow(A, C):
            batch = Batch(A, C, lower, upper, options.get("tol", 1e-8))
            for places, x, norm in batch.solutions(B, D):
                X[:, places], norms[places] = x, norm
                for j in places.tolist():
                    statuses[j] = statuses[j] or Status.SOLVED
        for j in range(count):
            if failures and failures[-1][1].status in _ENDS_ALL:
                unreached = failures[-1][1].status
                break
            if statuses[j] is None:
                fit_one(j)
    statuses = [status or unreached for status in statuses]
    if not (lacking := count - statuses.count(Status.SOLVED)):
        status, message = Status.SOLVED, f"Solved for all {count:,} right-hand sides."
    elif failures:
        j, first = failures[0]
        status, message = (
            first.status,
            f"{lacking:,} of {count:,} unsolved. Column {j}: {first.message}",
        )
    else:
        status, message = unreached, f"Interrupted with {lacking:,} of {count:,} columns unsolved."
    return LeastSquares(X, status, message, first.result, norms, tuple(statuses))


def _columns(name: str, values: Any, length: int, count: int) -> Vector:
    """One vector for all right-hand sides, or one for each."""
    if shape_of(values) == (length, count):
        return as_vector(name, np.ravel(values), length * count).reshape(length, count)
    return np.broadcast_to(as_vector(name, values, length, scalar=True)[:, None], (length, count))
