"""A row of a level times a vector; or eight rows at once, where they have one stencil.

Both sum in the same order. So it changes no bit that a worker's border breaks a run of such rows.
"""

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Indices, entries, span
from smplcp.jit import kernel
from smplcp.jit.lanes import LANES, add, broadcast, load, multiply_add

# For a row that starts LANES rows of one stencil, how far back an earlier row has it; or else 0.
Repeats = NDArray[np.uint16]

_1, _2, _3, _4 = np.arange(1, 5, dtype=np.uint64)


@kernel(inline=True)
def row_product(A: Csr, i: int, x: Vector, total: float) -> float:
    """total + (Ax)_i. The compiler's own unrolling is made for long rows, and slower on these."""
    k, end, values, columns = uint64(A.starts[i]), uint64(A.starts[i + _1]), A.values, A.columns
    other = 0.0
    while k + _4 <= end:
        total = multiply_add(values[k], x[columns[k]], total)
        other = multiply_add(values[k + _1], x[columns[k + _1]], other)
        total = multiply_add(values[k + _2], x[columns[k + _2]], total)
        other = multiply_add(values[k + _3], x[columns[k + _3]], other)
        k += _4
    if k < end:
        total = multiply_add(values[k], x[columns[k]], total)
        if k + _1 < end:
            other = multiply_add(values[k + _1], x[columns[k + _1]], other)
            if k + _2 < end:
                total = multiply_add(values[k + _2], x[columns[k + _2]], total)
    return total + other


@kernel(inline=True)
def stencil_product(A: Csr, i: int, back: int, x: Vector, total: Vector) -> Vector:
    """`row_product` in lanes. It reads the entries of the row `back` before i, from the cache."""
    k, end, other = uint64(A.starts[i - back]), uint64(A.starts[i - back + _1]), broadcast(0.0)
    while k + _2 <= end:
        total = multiply_add(broadcast(A.values[k]), load(x, A.columns[k] + back), total)
        other = multiply_add(broadcast(A.values[k + _1]), load(x, A.columns[k + _1] + back), other)
        k += _2
    if k < end:
        total = multiply_add(broadcast(A.values[k]), load(x, A.columns[k] + back), total)
    return add(total, other)


@kernel
def find_repeats(A: Csr, sweep_columns: Indices, repeats: Repeats) -> None:
    """`repeats` comes zeroed. A stencil that ties two even lanes together doesn't count."""
    head, lanes = uint64(0), uint64(LANES)
    for i in span(1, len(repeats)):
        length = uint64(A.starts[i] - A.starts[i - _1])
        is_same = A.starts[i + _1] - A.starts[i] == length and i - head < uint64(2**16 - 1)
        for k in entries(A.starts, i) if is_same else span(0, 0):
            before, behind = k - length, i - uint64(A.columns[k])
            is_same &= (A.values[k] == A.values[before]) & (A.columns[k] == A.columns[before] + _1)
            is_same &= sweep_columns[k] == sweep_columns[before] + _1
            is_same &= (behind - _1 >= lanes) | (behind & _1 == _1)
        if not is_same:
            head = i
        elif i - head >= lanes:
            repeats[i + _1 - lanes] = i + _1 - lanes - head
