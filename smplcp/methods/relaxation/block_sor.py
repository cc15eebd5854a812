"""Cottle, Golub and Sacher's modified block SOR, and their formulas for omega."""

import math
from dataclasses import dataclass

from smplcp.core.errors import check_choice, check_count
from smplcp.methods.base import Run
from smplcp.methods.relaxation.base import Relaxation, check_omega
from smplcp.methods.relaxation.block_layout import (
    INNER,
    block_arrangement,
    block_diagonal,
    detect_block_size,
)
from smplcp.methods.relaxation.omega import OmegaTuner, young_omega
from smplcp.methods.relaxation.sweepers import Splitting


@dataclass(frozen=True)
class BlockSOR(Relaxation):
    """Modified block SOR: solve each diagonal block's own LCP in turn, and over-relax the change.

    Cottle, Golub and Sacher (1974), Algorithm IV. A block's omega is cut to what keeps it inside
    the bounds. Blocks are stored as bands, so a tridiagonal one costs O(`block_size`), and each
    keeps its factors while its free rows stand.

    Converges for a symmetric positive definite M with 0 < omega < 2 (Theorem 2). For an M-matrix
    with omega <= 1 the iterates rise monotonically from z0 = 0 (Theorem 3).

    Args:
        omega: A number in (0, 2), or "auto".
        block_size: The rows in a block. By default a grid line, where M shows one.
        inner: What solves a block: "factorization" (their BSORF), "pivoting" (BSORP) or "sor"
            (BSORS). The iterates are the same, to rounding.
    """

    name = "block_sor"
    parallel = True

    omega: float | str = "auto"
    block_size: int | None = None
    inner: str = "factorization"

    def __post_init__(self) -> None:
        check_choice("inner", self.inner, INNER)
        size = None if self.block_size is None else check_count("block_size", self.block_size)
        self._set(omega=check_omega(self.omega), block_size=size)

    def splitting(self, run: Run) -> Splitting:
        size = block_size(run, self.block_size)
        arrange = block_arrangement(run.matrix, size, self.inner)
        return Splitting.serial(run.matrix, arrange)._replace(details={"block_size": size})

    def tuner(self, run: Run) -> OmegaTuner:
        return OmegaTuner(run, weigh=block_diagonal(run.matrix, block_size(run, self.block_size)))


def block_size(run: Run, given: int | None) -> int:
    return min(given or detect_block_size(run.matrix), run.matrix.n)


def laplacian_omega(n: int, lines: int | None = None, *, block: bool = False) -> float:
    """The best omega for the five-point Laplacian, if `lines` grid lines of n points are free.

    Cottle, Golub and Sacher (1974): Theorem 6 for `sor`, and Theorem 7 for `block_sor` if `block`.
    By default the grid is square. For an LCP, the lines with a negative q give a lower bound, and
    those with a positive z an upper bound that is close.

    >>> round(laplacian_omega(30), 2), round(laplacian_omega(30, 12, block=True), 2)
    (1.82, 1.59)
    """
    along = math.cos(math.pi / (check_count("n", n) + 1))
    across = along if lines is None else math.cos(math.pi / (check_count("lines", lines) + 1))
    return young_omega(across / (2 - along) if block else (across + along) / 2)
