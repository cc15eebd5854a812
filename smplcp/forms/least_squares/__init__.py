"""Least squares with bounds."""

import math
from typing import Any

from smplcp.core.labels import aligned_with, axis_labels, columns_in_order, has_labels
from smplcp.core.problem import shape_of
from smplcp.core.progress import takes_progress
from smplcp.forms.least_squares.columns import fit_columns
from smplcp.forms.least_squares.equalities import fit_with_equalities
from smplcp.forms.least_squares.fitting import LeastSquares, fit

__all__ = ["LeastSquares", "nnls"]


@takes_progress
def nnls(
    A: Any,
    b: Any,
    lower: Any = 0,
    upper: Any = math.inf,
    *,
    A_eq: Any = None,
    b_eq: Any = None,
    z0: Any = None,
    **options: Any,
) -> LeastSquares:
    """Minimise the 2-norm of Ax - b over lower <= x <= upper, for a sparse or dense A.

    Success means that x is optimal once each entry of A and b is changed by a small share of
    itself. The share aimed at is tol^2, or rounding; up to 1e-12 is accepted if no column helps.

    A may be a `LinearOperator` with `rmatvec`. Then the change is `tol` times the norms of A and b.

    Args:
        b: A vector, or a matrix with a right-hand side in each column.
        A_eq, b_eq: Equality constraints, A_eq x = b_eq.
        z0: A start for x. It and b_eq may have a column for each of b's.
        options: Those of `solve`. A named method or back end solves the LCP (A'A, -A'b), and its
            answer is then finished on A itself. Rows of A that would fill A'A in get an unknown of
            their own; M is then nonsymmetric, and wants "newton".

    >>> x, norm = nnls([[1, 0], [1, 0], [0, 1]], [2, 1, -1])
    >>> x.round(6), round(norm, 6)
    (array([1.5, 0. ]), 1.224745)
    """
    rows, columns = axis_labels(A, "A", 0), axis_labels(A, "A", 1)
    columns, (lower, upper, z0) = columns.align(lower=lower, upper=upper, z0=z0)
    A_eq = columns_in_order("A_eq", A_eq, columns)[1]
    (b_eq,) = aligned_with(A_eq, "A_eq", 0, b_eq=b_eq)
    if len(shape := shape_of(b)) == 2 and _has_columns(shape, shape_of(A)):
        b = columns_in_order("b.T", b.T, rows)[1].T if has_labels(b) else b
        return fit_columns(A, b, A_eq, b_eq, lower, upper, z0, options)
    (b,) = rows.align(b=b)[1]
    if A_eq is None and b_eq is None:
        return fit(A, b, lower, upper, z0, options)
    return fit_with_equalities(A, b, A_eq, b_eq, lower, upper, z0, options)


def _has_columns(of_b: tuple[int, ...], of_A: tuple[int, ...]) -> bool:
    """One column, or one row as long as A is high, is a vector."""
    return of_b[1] > 1 and (of_b[0] > 1 or of_A[:1] == (1,))
