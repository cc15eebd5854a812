"""Sparse LU factors with pivoting, for a matrix whose diagonal gives no stable pivots."""

from typing import Any

import numpy as np

from smplcp.core.deadline import call_killably
from smplcp.core.errors import InputError
from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, as_csr, span
from smplcp.jit import FUSED, kernel
from smplcp.linalg.lapack import Solve

_QUICK = 1500  # rows, whatever the fill; that of row swaps can't be foreseen


def pivoted_lu(A: Any) -> Solve | None:
    """None if A is singular."""
    factors = call_killably(_factor, A.tocsc(), is_long=A.shape[0] > _QUICK)
    if factors is None:
        return None
    L, U, rows, columns = factors
    ones, pivots, lower, upper = np.ones(len(rows)), U.diagonal(), as_csr(L), as_csr(U)

    def solve(b: Vector) -> Vector:
        x = b[rows]
        _solve_triangular(lower, ones, x, False)
        _solve_triangular(upper, pivots, x, True)
        return x[columns]

    return solve


def _factor(A: Any) -> Any:
    from scipy.sparse.linalg import splu

    try:
        lu = splu(A, "COLAMD", 0.1)
        return lu.L, lu.U, np.argsort(lu.perm_r), lu.perm_c.copy()
    except (RuntimeError, MemoryError, SystemError, ValueError) as error:
        if "singular" in str(error):
            return None
        raise InputError(
            f"This matrix of {A.shape[0]:,} rows needs pivoting, and SuperLU ran out of memory or "
            'past its size limits. Use an iterative method, such as "multigrid" or "sor".'
        ) from None


@kernel(math=FUSED)
def _solve_triangular(columns: Csr, pivots: Vector, x: Vector, backward: bool) -> None:
    """Overwrite x with the solution, for a triangle that is stored by columns."""
    n = len(x)
    for visit in range(n):
        j = n - 1 - visit if backward else visit
        value = x[j] / pivots[j]
        for k in span(columns.starts[j], columns.starts[j + 1]):
            x[columns.columns[k]] -= columns.values[k] * value
        x[j] = value
