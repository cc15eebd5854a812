"""Dense and tridiagonal factors. A large dense matrix goes by blocks, so that it can be stopped."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from smplcp.core.deadline import check_time
from smplcp.core.problem import Vector
from smplcp.linalg.fortran import call

Solve = Callable[[Vector], Vector]

_BLOCK_FLOPS, _NARROWEST = 1e10, 32


def cholesky(A: Vector) -> Solve | None:
    """Overwrites A. None unless it is positive definite."""
    n = len(A)
    for j, width in _blocks(n):
        corner, left, rest = A[j:, j:], A[:, j:], n - j - width
        if j:
            call("dgemm", b"N", b"T", n - j, width, j, -1.0, left, n, left, n, 1.0, corner, n)
        if not call("dpotrf", b"L", width, corner, n):
            return None
        if rest:
            call("dtrsm", b"R", b"L", b"T", b"N", rest, width, 1.0, corner, n, corner[:, width:], n)
    return _solver("dpotrs", b"L", n, 1, A, n)


def lu(A: Vector) -> Solve | None:
    """Overwrites A. LAPACK reads it as its transpose, so A[j, i] is its row i of column j."""
    n, swaps = len(A), np.empty(len(A), np.int32)
    for j, width in _blocks(n):
        block, corner = A[j:], A[j:, j:]
        if j:
            call("dlaswp", width, block, n, 1, j, swaps, 1)
            call("dtrsm", b"L", b"L", b"N", b"U", j, width, 1.0, A, n, block, n)
            call("dgemm", b"N", b"N", n - j, width, j, -1.0, A[:, j:], n, block, n, 1.0, corner, n)
        if not call("dgetrf", n - j, width, corner, n, swaps[j:]):
            return None
        if j:
            swaps[j : j + width] += j
            call("dlaswp", j, A, n, j + 1, j + width, swaps, 1)
    return _solver("dgetrs", b"T", n, 1, A, n, swaps)


def tridiagonal(below: Vector, diagonal: Vector, above: Vector) -> Solve | None:
    """Overwrites all three."""
    n = len(diagonal)
    factors = below, diagonal, above, np.empty(n), np.empty(n, np.int32)
    return _solver("dgttrs", b"N", n, 1, *factors) if call("dgttrf", n, *factors) else None


def _blocks(n: int) -> Iterator[tuple[int, int]]:
    width = max(_NARROWEST, int(_BLOCK_FLOPS / n**2))
    for first in range(0, n, width):
        check_time()
        yield first, min(width, n - first)


def _solver(name: str, *factors: Any) -> Solve:
    def solve(b: Vector) -> Vector:
        x = np.array(b, float)
        call(name, *factors, x, len(x))
        return x

    return solve


def is_definite_tridiagonal(diagonal: Vector, beside: Vector) -> bool:
    from scipy.linalg.lapack import dpttrf

    return bool(dpttrf(diagonal, beside)[-1] == 0)
