"""Products, residuals and one-pass facts of a matrix. Each works on the rows [start, stop)."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import int64, uint64
from numpy.typing import NDArray

from smplcp.core.problem import Vector, unlocked
from smplcp.jit import REORDERED, kernel

Indices = NDArray[np.uint32]
Integers = NDArray[np.int64]
Signed = NDArray[np.int32]
Flags = NDArray[np.bool_]
Rows = range | Integers  # some rows of a matrix, in an order


class Csr(NamedTuple):
    """Compressed rows with unsigned indices, which spare Numba its test for negative ones."""

    starts: Indices
    columns: Indices
    values: Vector


def as_csr(matrix: Any) -> Csr:
    """A view of a SciPy CSR matrix for the kernels."""
    starts, columns = (
        unlocked(indices.astype(np.int32, copy=False)).view(np.uint32)
        for indices in (matrix.indptr, matrix.indices)
    )
    return Csr(starts, columns, unlocked(matrix.data))


def as_scipy(A: Csr, width: int) -> Any:
    arrays = A.values, A.columns.view(np.int32), A.starts.view(np.int32)
    return sp.csr_array(arrays, shape=(len(A.starts) - 1, width))


def listed(rows: Rows) -> Integers:
    return np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows


def selector(rows: Rows) -> Any:
    """An index for NumPy, which would go through a range one number at a time."""
    return slice(rows.start, rows.stop) if isinstance(rows, range) else rows


@kernel(inline=True)
def span(start: int, stop: int) -> range:
    """range(start, stop), unsigned."""
    return range(uint64(start), uint64(stop))


@kernel(inline=True)
def entries(starts: Indices, i: int) -> range:
    """The places of row i's entries."""
    return range(uint64(starts[i]), uint64(starts[uint64(i) + uint64(1)]))


@kernel(inline=True)
def clip(value: float, lower: float, upper: float) -> float:
    """The projection onto an interval. NaN stays NaN, where max(0.0, nan) would hide it."""
    value = lower if value < lower else value
    return upper if value > upper else value


@kernel(inline=True)
def row_times(A: Csr, i: int, x: Vector) -> float:
    """(Ax)_i, summed in SciPy's order so that the two agree to the last bit."""
    total = 0.0
    for k in entries(A.starts, i):
        total += A.values[k] * x[A.columns[k]]
    return total


@kernel(math=REORDERED)
def dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for j in span(0, len(a)):
        total += a[j] * b[j]
    return total


@kernel
def largest_magnitude(x: Vector) -> float:
    largest = 0.0
    for i in span(0, len(x)):
        largest = max(largest, abs(x[i]))
    return largest


@kernel
def project(start: int, stop: int, z: Vector, lower: Vector, upper: Vector, out: Vector) -> None:
    for i in span(start, stop):
        out[i] = clip(z[i], lower[i], upper[i])


@kernel
def affine(start: int, stop: int, A: Csr, x: Vector, q: Vector, w: Vector) -> None:
    """w = Ax + q"""
    for i in span(start, stop):
        w[i] = row_times(A, i, x) + q[i]


@kernel
def dense_affine(start: int, stop: int, A: Vector, x: Vector, q: Vector, w: Vector) -> None:
    for i in span(start, stop):
        w[i] = dot(A[i], x) + q[i]


@kernel
def magnitudes(start: int, stop: int, A: Csr, x: Vector, sizes: Vector) -> None:
    """sizes = |A||x|"""
    for i in span(start, stop):
        total = 0.0
        for k in entries(A.starts, i):
            total += abs(A.values[k] * x[A.columns[k]])
        sizes[i] = total


@kernel(math=REORDERED)
def dense_magnitudes(start: int, stop: int, A: Vector, x: Vector, sizes: Vector) -> None:
    for i in span(start, stop):
        total = 0.0
        for j in span(0, len(x)):
            total += abs(A[i, j] * x[j])
        sizes[i] = total


@kernel
def natural_residual(
    start: int, stop: int, z: Vector, w: Vector, lower: Vector, upper: Vector, scale: Vector
) -> float:
    """max |clip(w / scale, z - upper, z - lower)|, or infinity if anything is not finite."""
    worst, poison = 0.0, 0.0
    for i in span(start, stop):
        worst = max(worst, abs(clip(w[i] / scale[i], z[i] - upper[i], z[i] - lower[i])))
        poison += z[i] * 0.0 + w[i] * 0.0
    return worst if poison == 0.0 else np.inf


@kernel
def row_facts(start: int, stop: int, A: Csr, first: int, diagonal: Vector, largest: Vector) -> int:
    """Fill in each row's diagonal entry and largest magnitude; return the half bandwidth."""
    reach: Any = 0
    for i in span(start, stop):
        on_diagonal, size = 0.0, 0.0
        for k in entries(A.starts, i):
            size = max(size, abs(A.values[k]))
            reach = max(reach, abs(np.int64(A.columns[k]) - np.int64(i) - first))
            if A.columns[k] == i + uint64(first):
                on_diagonal = A.values[k]
        diagonal[i], largest[i] = on_diagonal, size
    return reach


@kernel
def dense_row_facts(A: Vector, first: int, diagonal: Vector, largest: Vector) -> None:
    for i in span(0, len(diagonal)):
        diagonal[i], largest[i] = A[i, i + uint64(first)], largest_magnitude(A[i])


@kernel(inline=True)
def _scramble(key: int) -> int:
    key = (key ^ (key >> uint64(31))) * uint64(0x9E3779B97F4A7C15)
    key = (key ^ (key >> uint64(29))) * uint64(0xD1342543DE82EF95)
    return key ^ (key >> uint64(32))


@kernel
def mirror_hashes(
    start: int, stop: int, A: Csr, first: int, bits: NDArray[np.uint64]
) -> tuple[int, int]:
    """Hashes of A's pattern and of its values, which `bits` views. For all rows, 0 if A' has them.

    Hashes of the entries above the diagonal cancel those of their mirror images below. That reads
    A once and in order, and errs one time in 2^64.
    """
    pattern, values = uint64(0), uint64(0)
    for row in span(start, stop):
        i = row + uint64(first)
        for k in entries(A.starts, row):
            j = uint64(A.columns[k])
            if i != j:
                place = _scramble(min(i, j) << uint64(32) | max(i, j))
                pattern, values = pattern ^ place, values ^ _scramble(place ^ bits[k])
    return pattern, values


@kernel
def mirrors_nearly(A: Csr, first: int, gaps: Vector) -> bool:
    """Whether each |a_ij - a_ji| is within both rows' `gaps`, among the rows from `first` on.

    Rows must be sorted.
    """
    for i in span(0, len(gaps)):
        for k in entries(A.starts, i):
            j, name = uint64(A.columns[k]) - uint64(first), i + uint64(first)
            if j >= uint64(len(gaps)):
                continue
            low, end = uint64(A.starts[j]), uint64(A.starts[j + uint64(1)])
            high = end
            while low < high:
                middle = (low + high) >> uint64(1)
                if A.columns[middle] < name:
                    low = middle + uint64(1)
                else:
                    high = middle
            mirror = A.values[low] if low < end and A.columns[low] == name else 0.0
            if abs(A.values[k] - mirror) > min(gaps[i], gaps[j]):
                return False
    return True


@kernel
def compensated_affine(A: Csr, x: Vector, q: Vector, w: Vector, size: Vector) -> None:
    """w = Ax + q as if in twice the precision (Dekker's product, Knuth's sum); size = |A||x|."""
    split = 2.0**27 + 1
    for i in span(0, len(w)):
        total, error, size[i] = q[i], 0.0, 0.0
        for k in entries(A.starts, i):
            a, b = A.values[k], x[A.columns[k]]
            a_high, b_high = split * a - (split * a - a), split * b - (split * b - b)
            a_low, b_low, product = a - a_high, b - b_high, a * b
            error += ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
            rounded = total + product
            part = rounded - total
            error += (total - (rounded - part)) + (product - part)
            total = rounded
            size[i] += abs(product)
        w[i] = total + error


@kernel
def longest_row(starts: Indices) -> int:
    longest = np.uint32(0)
    for i in span(1, len(starts)):
        longest = max(longest, np.uint32(starts[i] - starts[i - uint64(1)]))
    return int64(longest)


@kernel
def differs(start: int, stop: int, x: Vector, value: float) -> bool:
    found = False
    for i in span(start, stop):
        found |= x[i] != value
    return found
