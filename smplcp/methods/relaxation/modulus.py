"""The modulus-based local step, which needs no projection of its own unknowns.

Bai (2010), and on several workers Bai and Zhang (2013). With M = D - L - U, Omega = shift D and
z = (|x| + x) / 2, a sweep takes x to the y with

    (omega Omega + D - gamma L) (y - x) = omega ((Omega - M) |x| - (Omega + M) x - 2 q).

That is their MAOR with alpha = omega and beta = gamma. In a box, z is x clipped, and |x| is 2z - x.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from smplcp.core.sparse import Csr, clip, entries, span
from smplcp.jit import FUSED, kernel
from smplcp.methods.relaxation.layouts import Arrange, Layout, scaled_rows
from smplcp.methods.relaxation.row_kernels import Unknowns, remember
from smplcp.runtime.blocks import Block


class ModulusRows(NamedTuple):
    A: Csr
    shift: float
    offset: int


def modulus_arrangement(shift: float) -> Arrange:
    def arrange(block: Block) -> Layout:
        rows = ModulusRows(scaled_rows(block), shift, block.offset)
        units = block.offset + np.arange(block.height)
        return Layout(rows, block.size, None, units, len(rows.A.values) + block.height)

    return arrange


@kernel(math=FUSED)
def sweep_modulus(
    rows: ModulusRows, unknowns: Unknowns, first: int, last: int, is_start: bool
) -> None:
    A, x, old, lower, upper = rows.A, unknowns.x, unknowns.old, unknowns.lower, unknowns.upper
    omega, gamma, mask = unknowns.factors[0], unknowns.factors[1], uint64(unknowns.bound_mask[0])
    if is_start:
        remember(unknowns)
    for row in span(first, last):
        i = row + uint64(rows.offset)
        z = clip(x[i], lower[i & mask], upper[i & mask])
        defect, fresh = unknowns.b[i] - z + rows.shift * (z - x[i]), 0.0
        for k in entries(A.starts, row):
            j = uint64(A.columns[k])
            defect -= A.values[k] * clip(old[j], lower[j & mask], upper[j & mask])
            fresh += A.values[k] * (x[j] - old[j])
        x[i] += (2.0 * omega * defect - gamma * fresh) / (omega * rows.shift + 1.0)
