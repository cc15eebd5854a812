"""Algorithm IV in NumPy, to count by step the multiply-adds that `block_sor` runs in one kernel."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv

from smplcp import Problem
from smplcp.core.problem import Vector


class Work(NamedTuple):
    right_sides: int
    subproblems: int
    relaxing: int
    testing: int


def counted_block_sor(problem: Problem, size: int, omega: float) -> tuple[Vector, int, Work]:
    """z, the iterations to the paper's rule, and their work. M's blocks are tridiagonal Minkowski.

    As in `block_sor`, a block starts from its last free rows, and is factored again only from the
    first row that changes sides.
    """
    M, q, n = problem.M, problem.q, problem.n
    blocks = [slice(start, start + size) for start in range(0, n, size)]
    bands = [[M[rows, rows].diagonal(k) for k in (-1, 0, 1)] for rows in blocks]
    strips = [M[rows] for rows in blocks]
    z, free, iterations, solving = np.zeros(n), np.zeros(n, bool), 0, 0
    while np.abs((w := M @ z + q)[(z > 0) | (w < 0)]).max(initial=0) > 1e-7:
        iterations += 1
        for rows, strip, band in zip(blocks, strips, bands, strict=True):
            old, z[rows] = z[rows].copy(), 0
            y, work = _solve_block(band, strip @ z + q[rows], free[rows])
            falls = y < old
            length = min(omega, (old[falls] / (old - y)[falls]).min(initial=np.inf))
            new = old + length * (y - old)
            z[rows] = np.where(new > 1e-14 * old, new, 0)  # the blocking row lands on 0 exactly
            solving += work
    outside = M.nnz - sum(np.count_nonzero(diagonal) for band in bands for diagonal in band)
    work = Work(iterations * int(outside), solving, iterations * 2 * n, iterations * M.nnz)
    return z, iterations, work


def _solve_block(band: list[Vector], q: Vector, free: Vector) -> tuple[Vector, int]:
    """The solution of a tridiagonal LCP and its multiply-adds; updates the mask `free`."""
    (below, diagonal, above), work = band, 0
    while True:
        y = dgtsv(below * free[1:], diagonal, above * free[:-1], -q * free)[3] * free
        w = diagonal * y + q + np.r_[0, below * y[:-1]] + np.r_[above * y[1:], 0]
        work += 3 * len(q)  # a free row's two substitutions, or another row's w
        wrong = np.flatnonzero(np.where(free, y, w) < 0)
        if not len(wrong):
            return y, work
        free[wrong] = ~free[wrong]
        work += 3 * int(free[wrong[0] :].sum())  # a multiplier, a pivot and its inverse
