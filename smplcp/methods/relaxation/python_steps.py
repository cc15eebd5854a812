"""Local steps that are written in Python. The compiled loops call back to them."""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.errors import InputError
from smplcp.core.problem import Vector, locked
from smplcp.core.sparse import Integers, as_scipy, listed
from smplcp.jit import kernel
from smplcp.jit.native import call_address
from smplcp.methods.relaxation.layouts import Arrange, Layout, sparse_rows
from smplcp.methods.relaxation.row_kernels import Unknowns
from smplcp.runtime.blocks import Block


class LocalProblem(NamedTuple):
    """A worker's own LCP. Its q includes the pull of all other rows, which are held fixed."""

    M: Any
    q: Vector
    z: Vector
    lower: Vector
    upper: Vector
    rows: Integers
    worker: int
    phase: int
    step: int  # within the phase


LocalStep = Callable[[LocalProblem], Any]


class CalledRows(NamedTuple):
    address: int


@kernel
def sweep_by_call(
    rows: CalledRows, unknowns: Unknowns, first: int, last: int, is_start: bool
) -> None:
    call_address(rows.address)


def python_arrangement(new_step: Callable[[], LocalStep]) -> Arrange:
    """The emulator charges such a step as one sweep."""

    def arrange(block: Block) -> Layout:
        caller = _Caller(block, new_step())
        rows = CalledRows(ctypes.cast(caller.entry, ctypes.c_void_p).value or 0)
        work = int(block.row_lengths().sum())
        return Layout(rows, block.size, None, np.array([block.offset]), work, keeper=caller)

    return arrange


class _Caller:
    def __init__(self, block: Block, step: LocalStep) -> None:
        A = as_scipy(sparse_rows(block), block.size)
        self._own, self._halo = block.own, block.local(block.halo)
        self._M, self._outside = A[:, self._own].sorted_indices(), A[:, self._halo]
        self._step, self._rows = step, locked(listed(block.indices))
        self.entry = ctypes.CFUNCTYPE(None)(self._call)
        self.error: BaseException | None = None

    def start(self, task: Any, worker: int, phase: int, *q_and_bounds: Vector) -> None:
        self._task, self._worker, self._phase, self.error = task, worker, phase - 1, None
        self._q, self._lower, self._upper = map(locked, q_and_bounds)

    def _call(self) -> None:
        if self.error is None:
            try:
                self._take_step()
            except BaseException as error:  # it can't pass through compiled code
                self.error = error

    def _take_step(self) -> None:
        (x, *_, factors), holds = self._task.unknowns, getattr(self._task, "holds", None)
        step = 0 if holds is None else int(holds.sweeps[0])
        self._phase += step == 0
        z, box = x[self._own], (self._lower, self._upper)
        q, where = self._q + self._outside @ x[self._halo], (self._worker, self._phase, step)
        answer = self._step(LocalProblem(self._M, q, z.copy(), *box, self._rows, *where))
        if (new := np.asarray(answer)).shape != z.shape or new.dtype.kind not in "iuf":
            what = type(answer).__name__ if new.dtype == object else f"{new.dtype} {new.shape}"
            raise InputError(
                f"local must return {len(z)} real numbers, one for each row of worker "
                f"{self._worker}, but it gave {what}."
            )
        with np.errstate(all="ignore"):
            z[:] = np.clip(new if factors[0] == 1 else z + factors[0] * (new - z), *box)
