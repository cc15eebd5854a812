"""Sweeps that take the rows in a random order, or in one that the caller gives."""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from smplcp.core.errors import InputError, check_choice
from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Indices, Integers, clip, entries, span
from smplcp.jit import FUSED, kernel
from smplcp.methods.relaxation.held import Held
from smplcp.methods.relaxation.layouts import ORDERINGS, Arrange, Layout, scaled_rows
from smplcp.methods.relaxation.row_kernels import Unknowns, remember
from smplcp.runtime.blocks import Block


def check_ordering(ordering: Any) -> str | Held:
    if isinstance(ordering, Held):
        return ordering
    if not isinstance(ordering, list | tuple | range | np.ndarray):
        return check_choice("ordering", ordering, (*ORDERINGS, "random"))
    try:
        rows = np.array(ordering)
    except ValueError:
        rows = np.zeros(0)
    is_numeric = rows.ndim == 1 and len(rows) and rows.dtype.kind in "iuf"
    if not (is_numeric and ((rows >= 0) & (rows < 2**32) & (np.floor(rows) == rows)).all()):
        raise InputError("ordering must be a name, or list the rows as whole numbers from 0.")
    return Held("order", rows.astype(np.int64))


def is_own_order(ordering: Any) -> bool:
    return ordering not in ORDERINGS


def check_order(ordering: Any, n: int, is_sor: bool) -> None:
    if not isinstance(ordering, Held):
        return
    if (last := ordering.value.max()) >= n:
        raise InputError(f"ordering lists row {last}, past the {n} rows of M.")
    visits = np.bincount(ordering.value, minlength=n)
    if not visits.all():
        raise InputError(f"ordering must list every row, but lacks row {visits.argmin()}.")
    if visits.max() > 1 and not is_sor:
        raise InputError(f"ordering lists row {visits.argmax()} twice, which gamma rules out.")


class OrderedRows(NamedTuple):
    A: Csr
    order: Indices  # of the block's own rows
    random: Integers  # a generator's state; none if the order is fixed
    offset: int
    is_sor: bool


class _Shuffler(NamedTuple):
    seed: int
    error: None = None

    def start(self, task: Any, worker: int, phase: int, *q_and_bounds: Vector) -> None:
        task.rows.order[:] = np.arange(len(task.rows.order))
        task.rows.random[0] = np.random.default_rng([self.seed, worker, phase]).integers(2**63)


def own_order_arrangement(ordering: Any, seed: int, is_sor: bool) -> Arrange:
    """A worker takes its own rows as they come in the order. Its whole block is one unit."""

    def arrange(block: Block) -> Layout:
        is_random, A = not isinstance(ordering, Held), scaled_rows(block)
        order = np.arange(block.height) if is_random else block.position(ordering.value)
        order = order[order < block.height].astype(np.uint32)
        rows = OrderedRows(A, order, np.zeros(int(is_random), np.int64), block.offset, is_sor)
        work = int(np.diff(A.starts)[order].sum()) + len(order)
        keeper: Any = _Shuffler(seed) if is_random else None
        return Layout(rows, block.size, None, np.array([block.offset]), work, keeper=keeper)

    return arrange


@kernel
def _shuffle(order: Indices, random: Integers) -> None:
    """Fisher and Yates's, on the high bits of Knuth's 64-bit congruential generator."""
    state = uint64(random[0])
    for i in span(1, len(order)):
        state = state * uint64(6364136223846793005) + uint64(1442695040888963407)
        j = ((state >> uint64(32)) * (i + uint64(1))) >> uint64(32)
        order[i], order[j] = order[j], order[i]
    random[0] = int64(state)


@kernel(math=FUSED)
def sweep_in_order(
    rows: OrderedRows, unknowns: Unknowns, first: int, last: int, is_start: bool
) -> None:
    """The formula of `row_kernels`. SOR needs no `old`, and so may visit a row twice."""
    A, x, (omega, gamma) = rows.A, unknowns.x, (unknowns.factors[0], unknowns.factors[1])
    old, mask = x if rows.is_sor else unknowns.old, uint64(unknowns.bound_mask[0])
    if len(rows.random):
        _shuffle(rows.order, rows.random)
    if not rows.is_sor:
        remember(unknowns)
    for visit in span(0, len(rows.order)):
        row, stale, fresh = uint64(rows.order[visit]), 0.0, 0.0
        for k in entries(A.starts, row):
            j = A.columns[k]
            stale, fresh = stale + A.values[k] * old[j], fresh + A.values[k] * (x[j] - old[j])
        i = row + uint64(rows.offset)
        value = x[i] + omega * (unknowns.b[i] - x[i] - stale) - gamma * fresh
        x[i] = clip(value, unknowns.lower[i & mask], unknowns.upper[i & mask])
