"""The products and solves of an interior-point step, for kernels and for Python alike.

Thin factors take less time than the Python around them would, so with those a whole run of steps is
one compiled call. With any others the same code is interpreted, and calls the `Factorizer`.
"""

from typing import NamedTuple

from smplcp.core import sparse
from smplcp.core.deadline import check_time
from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Flags
from smplcp.jit import by_type, kernel
from smplcp.linalg import simplicial
from smplcp.linalg.factorizer import Factorizer
from smplcp.linalg.lapack import Solve


class Compiled(NamedTuple):
    A: Csr
    pattern: simplicial.Pattern
    factors: simplicial.Factors


class Interpreted:
    def __init__(self, factorizer: Factorizer) -> None:
        self._factorizer, self._matrix = factorizer, factorizer.matrix
        self._solve: Solve | None = None

    def factor(self, shift: Vector, keep: Flags) -> bool:
        self._solve = None  # so that its memory can be used again
        self._solve = self._factorizer.factor(shift.copy(), keep, roughly=True)  # it may keep it
        return self._solve is not None

    def solve(self, b: Vector, x: Vector) -> None:
        assert self._solve is not None
        check_time()
        x[:] = self._solve(b)

    def affine(self, x: Vector, q: Vector, w: Vector) -> None:
        w[:] = self._matrix.affine(x, q)

    def accurate_affine(self, x: Vector, q: Vector, w: Vector, sizes: Vector) -> None:
        sparse.compensated_affine(self._matrix.rows, x, q, w, sizes)

    def magnitudes(self, x: Vector, sizes: Vector) -> None:
        sizes[:] = self._matrix.magnitudes(x)


Algebra = Compiled | Interpreted


def algebra_for(factorizer: Factorizer) -> Algebra:
    if isinstance(thin := factorizer.analysis, simplicial.Simplicial):
        return Compiled(factorizer.matrix.rows, thin.pattern, thin.new_factors())
    return Interpreted(factorizer)


@kernel(inline=True)
def _factor(a: Compiled, shift: Vector, keep: Flags) -> bool:
    return simplicial.factor(a.pattern, a.factors, shift, keep)


@kernel(inline=True)
def _solve(a: Compiled, b: Vector, x: Vector) -> None:
    simplicial.solve(a.pattern, a.factors, b, x)


@kernel(inline=True)
def _affine(a: Compiled, x: Vector, q: Vector, w: Vector) -> None:
    sparse.affine(0, len(x), a.A, x, q, w)


@kernel(inline=True)
def _accurate_affine(a: Compiled, x: Vector, q: Vector, w: Vector, sizes: Vector) -> None:
    sparse.compensated_affine(a.A, x, q, w, sizes)


@kernel(inline=True)
def _magnitudes(a: Compiled, x: Vector, sizes: Vector) -> None:
    sparse.magnitudes(0, len(x), a.A, x, sizes)


factor = by_type({Compiled: _factor, Interpreted: Interpreted.factor})
solve = by_type({Compiled: _solve, Interpreted: Interpreted.solve})
affine = by_type({Compiled: _affine, Interpreted: Interpreted.affine})
accurate_affine = by_type({Compiled: _accurate_affine, Interpreted: Interpreted.accurate_affine})
magnitudes = by_type({Compiled: _magnitudes, Interpreted: Interpreted.magnitudes})
