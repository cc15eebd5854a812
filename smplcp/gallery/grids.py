"""What the generators share: a limit on size, and matrices built from stencils."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from smplcp.core.errors import InputError, check_count
from smplcp.core.memory import memory_bytes
from smplcp.core.problem import MAX_ENTRIES, Vector

# The peak while building: the matrix, the Problem's copy of it, and a few vectors.
_BYTES_PER_ENTRY = 26
_BYTES_PER_ROW = 48


def check_size(n: Any, *, axes: int, per_row: float, least: int = 1) -> int:
    """`n` as an int, if a matrix of n ** axes rows with `per_row` nonzeros each can be built."""
    side = check_count("n", n, least)
    rows = side**axes
    meaning = f" (n counts the points a side of a {axes}-D grid)" if axes > 1 else ""
    if rows > MAX_ENTRIES or rows * per_row > MAX_ENTRIES:
        raise InputError(
            f"The problem is too large: it would have over {MAX_ENTRIES:,} nonzeros, which is the "
            f"limit. Choose a smaller n{meaning}."
        )
    needed, memory = rows * (per_row * _BYTES_PER_ENTRY + _BYTES_PER_ROW), memory_bytes()
    if needed > memory:
        raise InputError(
            f"The problem is too large: its {rows:,} rows need about {needed / 1e9:.1f} GB, and "
            f"this computer has {memory / 1e9:.1f} GB. Choose a smaller n{meaning}."
        )
    return side


def interior(n: int) -> Vector:
    """The n evenly spaced points strictly between 0 and 1."""
    return np.arange(1, n + 1) / (n + 1)


def alternating(n: int) -> Vector:
    """1, -1, 1, ..."""
    return np.resize([1.0, -1.0], n)


def stencil(shape: tuple[int, ...], weights: Mapping[tuple[int, ...], ArrayLike]) -> Any:
    """The CSR matrix whose row for each grid point has `weights[step]` at the point + step.

    Weights broadcast to `shape`, points are in C order, and steps that leave the grid are dropped.
    """
    rows, width = math.prod(shape), len(weights)
    steps = sorted(weights)
    values = np.empty((*shape, width))
    for slot, step in enumerate(steps):
        values[..., slot] = weights[step]
        for axis, move in enumerate(step):
            outside = slice(-move) if move <= 0 else slice(-move, None)
            np.moveaxis(values[..., slot], axis, 0)[outside] = 0
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    columns = np.arange(rows, dtype=np.int32)[:, None] + np.dot(steps, strides).astype(np.int32)
    np.clip(columns, 0, rows - 1, out=columns)
    pointers = np.arange(rows + 1, dtype=np.int32) * width
    M = sp.csr_array((values.ravel(), columns.ravel(), pointers), shape=(rows, rows))
    M.eliminate_zeros()
    return M


def star(
    shape: tuple[int, ...], centre: ArrayLike, *neighbours: Sequence[ArrayLike | Vector]
) -> Any:
    """The 3-, 5- or 7-point matrix, from the (previous, next) weights along each axis."""
    weights = {(0,) * len(shape): centre}
    for axis, pair in enumerate(neighbours):
        for move, weight in zip((-1, 1), pair, strict=True):
            weights[tuple(move * (other == axis) for other in range(len(shape)))] = weight
    return stencil(shape, weights)


def laplace(n: int, axes: int = 2, scale: float = 1.0) -> Any:
    """The negative Laplacian with zero boundary values: -`scale` for each neighbour."""
    return star((n,) * axes, 2 * axes * scale, *[(-scale, -scale)] * axes)
