"""The caller's own splittings M = B + C: a local step solves the LCP with B and Cz + q."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import InputError
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector, as_matrix
from smplcp.methods.relaxation.block_layout import block_arrangement
from smplcp.methods.relaxation.held import Held
from smplcp.methods.relaxation.layouts import general_rows
from smplcp.methods.relaxation.python_steps import LocalProblem
from smplcp.methods.relaxation.row_kernels import BACKWARD, FORWARD, Unknowns
from smplcp.methods.relaxation.sweep_task import sweep
from smplcp.runtime.blocks import cut_block


def check_splittings(splittings: Any) -> Any:
    if callable(splittings):
        return splittings
    if not isinstance(splittings, list | tuple) or not splittings:
        raise InputError(
            "splittings must list a matrix B for each worker, or be a function of (worker, phase) "
            f"that gives one; not {type(splittings).__name__}."
        )
    return tuple(
        B if isinstance(B, Held) else Held("B", _matrix(f"splittings[{k}]", B))
        for k, B in enumerate(splittings)
    )


def _matrix(name: str, B: Any) -> Any:
    try:
        return sp.csr_array(as_matrix(B))
    except InputError as error:
        raise InputError(f"In {name}, as for M: {error}") from None


class SplittingStep:
    """One worker's. It prepares again only when it is given another B."""

    def __init__(self, splittings: Any, numbers: list[int], n: int) -> None:
        self._splittings, self._numbers, self._n = splittings, numbers, n
        self._held: Held | None = None

    def __call__(self, local: LocalProblem) -> Vector:
        if not callable(self._splittings):
            name = f"splittings[{local.worker}]"
            held = self._held or self._splittings[self._numbers.index(local.worker)]
        elif local.step == 0 or self._held is None:
            name = f"splittings({local.worker}, {local.phase})"
            held = Held("B", _matrix(name, self._splittings(local.worker, local.phase)))
        else:
            name, held = "", self._held
        if held is not self._held and held != self._held:
            self._prepare(name, held.value, local)
            self._held = held
        x, b = local.z, -(self._C @ local.z + local.q) / self._diagonal
        box = local.lower.copy(), local.upper.copy(), np.full(1, -1)
        unknowns = Unknowns(x, np.empty(len(x)), b, *box, np.ones(2))
        sweep(self._layout.rows, unknowns, 0, len(self._layout.unit_starts), True)
        return x

    def _prepare(self, name: str, B: Any, local: LocalProblem) -> None:
        rows, size = local.rows, len(local.rows)
        if B.shape[0] == self._n:
            B = B[rows][:, rows].sorted_indices()
        elif B.shape[0] != size:
            raise InputError(
                f"{name} has {B.shape[0]} rows, but M has {self._n} and the worker's block {size}."
            )
        self._diagonal, self._C = B.diagonal(), local.M - B
        if len(wrong := np.flatnonzero(self._diagonal * local.M.diagonal() <= 0)):
            raise InputError(
                f"{name} needs a positive diagonal, but lacks it in row {rows[wrong[0]]}."
            )
        matrix = Matrix(B)
        block, above, below = cut_block(matrix, range(size)), sp.triu(B, 1).nnz, sp.tril(B, -1).nnz
        if above and below:
            self._layout = block_arrangement(matrix, None)(block)
        else:  # one sweep solves a triangular LCP
            self._layout = general_rows(block, directions=BACKWARD if above else FORWARD)
