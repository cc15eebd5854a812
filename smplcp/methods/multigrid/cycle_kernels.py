"""The steps of a multigrid cycle for Ax + q = 0, or for its box form.

A row whose `inverse` diagonal is 0 has been truncated away, and is skipped.
"""

from numba import uint64

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, clip, entries, span
from smplcp.jit import FUSED, kernel
from smplcp.methods.multigrid.coarsening_kernels import Flags

_STRETCH = 64


@kernel(math=FUSED, inline=True)
def _row(A: Csr, i: int, x: Vector, total: float) -> float:
    for k in entries(A.starts, i):
        total += A.values[k] * x[A.columns[k]]
    return total


@kernel(math=FUSED)
def smooth(
    start: int,
    stop: int,
    parity: int,
    band: int,
    A: Csr,
    inverse: Vector,
    x: Vector,
    q: Vector,
    lower: Vector,
    upper: Vector,
    backward: bool,
    repeats: int,
) -> None:
    """Gauss-Seidel on every second band of rows, projected unless `lower` is empty.

    Bands are wider than the matrix's own, so those of one parity don't read each other. Within a
    band the even rows go before the odd ones, a stretch at a time: a row then seldom has to wait
    for the one before it.
    """
    for turn in range(start * repeats, stop * repeats):
        first = min((2 * (turn // repeats) + parity) * band, len(x))
        last = min(first + band, len(x))
        for stretch in range(first, last, _STRETCH):
            for lane in range(2):
                for visit in range(stretch + lane, min(stretch + _STRETCH, last), 2):
                    i = uint64(first + last - 1 - visit if backward else visit)
                    if inverse[i] != 0.0:
                        value = x[i] - inverse[i] * _row(A, i, x, q[i])
                        x[i] = clip(value, lower[i], upper[i]) if len(lower) else value


@kernel(math=FUSED)
def defect(start: int, stop: int, A: Csr, inverse: Vector, x: Vector, q: Vector, w: Vector) -> None:
    for i in span(start, stop):
        w[i] = _row(A, i, x, q[i]) if inverse[i] != 0.0 else 0.0


@kernel(math=FUSED)
def free_defect(
    start: int,
    stop: int,
    A: Csr,
    x: Vector,
    q: Vector,
    lower: Vector,
    upper: Vector,
    free: Flags,
    w: Vector,
) -> None:
    """w = Ax + q on the rows strictly between their bounds, and 0 on the others."""
    for i in span(start, stop):
        free[i] = lower[i] < x[i] < upper[i]
        w[i] = _row(A, i, x, q[i]) if free[i] else 0.0


@kernel(math=FUSED)
def restrict(
    start: int, stop: int, R: Csr, inverse: Vector, w: Vector, q: Vector, x: Vector
) -> None:
    for i in span(start, stop):
        q[i] = _row(R, i, w, 0.0) if inverse[i] != 0.0 else 0.0
        x[i] = 0.0


@kernel(math=FUSED)
def prolong(start: int, stop: int, P: Csr, inverse: Vector, coarse: Vector, x: Vector) -> None:
    for i in span(start, stop):
        if inverse[i] != 0.0:
            x[i] = _row(P, i, coarse, x[i])


@kernel(math=FUSED)
def clipped_correction(
    start: int,
    stop: int,
    P: Csr,
    free: Flags,
    coarse: Vector,
    x: Vector,
    lower: Vector,
    upper: Vector,
    d: Vector,
) -> None:
    for i in span(start, stop):
        d[i] = clip(_row(P, i, coarse, 0.0), lower[i] - x[i], upper[i] - x[i]) if free[i] else 0.0


@kernel(math=FUSED)
def slope_and_curvature(start: int, stop: int, A: Csr, w: Vector, d: Vector) -> tuple[float, float]:
    slope, curvature = 0.0, 0.0
    for i in span(start, stop):
        if d[i] != 0.0:
            slope += d[i] * w[i]
            curvature += d[i] * _row(A, i, d, 0.0)
    return slope, curvature


@kernel(math=FUSED)
def move(
    start: int, stop: int, step: float, d: Vector, x: Vector, lower: Vector, upper: Vector
) -> None:
    for i in span(start, stop):
        x[i] = clip(x[i] + step * d[i], lower[i], upper[i])
