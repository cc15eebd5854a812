"""Direct solves with a matrix, its principal submatrices and their diagonal shifts."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.deadline import check_time
from smplcp.core.errors import InputError
from smplcp.core.matrix import Matrix
from smplcp.core.memory import require_memory
from smplcp.core.problem import Vector
from smplcp.core.sparse import Flags
from smplcp.linalg import lapack
from smplcp.linalg.blas import blas_threads
from smplcp.linalg.lapack import Solve
from smplcp.linalg.mirror import symmetrising_signs
from smplcp.linalg.plans import Plan, choose_plan
from smplcp.linalg.simplicial import Simplicial
from smplcp.linalg.superlu import pivoted_lu
from smplcp.linalg.supernodal.factors import Supernodal

Tally = Callable[[float], None]

_STABLE, _STABLE_ENOUGH = 1e-11, 1e-9  # backward errors; pivoting would cost much fill
_FOR_ONE_THREAD = range(64, 600)  # rows; below that, BLAS takes one by itself
_WAY_OUT = 'Use an iterative method, such as "multigrid" or "sor".'


class Factorizer:
    """Chooses once between dense, band and sparse storage for A: a 2-D array or a CSR array.

    `tally` is told the multiply-adds of each factorisation and solve, to leading order.
    `workers` says how many threads to use, if given how many would be useful. A `plan` may be that
    of another matrix with A's pattern.

    >>> solve = Factorizer(np.array([[2.0, -1], [-1, 2]]), symmetric=True).factor(shift=1.0)
    >>> solve(np.array([2.0, 2.0]))
    array([1., 1.])
    """

    def __init__(
        self,
        A: Any,
        symmetric: bool,
        tally: Tally | None = None,
        workers: Callable[[int], int] = lambda useful: 1,
        plan: Plan | None = None,
    ) -> None:
        if sp.issparse(A) and not (A.format == "csr" and A.has_canonical_format):
            A = sp.csr_array(A, copy=True)
            A.sum_duplicates()
        self.matrix = matrix = Matrix(A)
        self.symmetric, self.count, self._tally, self._workers = symmetric, 0, tally, workers
        self.met_negative_pivots = False  # in a symmetric matrix
        self.plan = plan = plan or choose_plan(matrix, symmetric)
        if not plan.fits:
            what = f"Factoring a matrix of {matrix.n:,} rows"
            require_memory(plan.size, what, _WAY_OUT)
            raise InputError(f"{what} would take most of this computer's memory. {_WAY_OUT}")
        self._all = np.ones(matrix.n, bool)
        self.analysis: Simplicial | Supernodal | None = None
        if plan.tree is not None:
            signs = np.ones(matrix.n) if symmetric else symmetrising_signs(matrix)
            if signs is not None and plan.is_thin:
                self.analysis = Simplicial(matrix, signs, plan.tree)
            else:
                self.analysis = Supernodal(matrix, signs, plan.tree)
        elif plan.storage == "band":
            self._diagonals = [A.diagonal(k) for k in (-1, 0, 1)]

    def factor(
        self, shift: Vector | float = 0.0, keep: Flags | None = None, *, roughly: bool = False
    ) -> Solve | None:
        """Factor A + diag(shift) in the rows and columns that the mask `keep` selects.

        Returns None if that is singular. Else returns a function that takes a right-hand side with
        all n rows, and gives a solution that is 0 outside `keep`. A caller that refines its
        solutions may ask for them `roughly`: sparse LDL' factors then go unchecked.
        """
        check_time()
        self.count += 1
        keep = self._all if keep is None else keep
        if not keep.any():
            return np.zeros_like
        shifts = shift if isinstance(shift, np.ndarray) else np.full(len(keep), float(shift))
        if self.plan.storage == "dense":
            return self._dense(shifts, np.flatnonzero(keep))
        if self.plan.storage == "band":
            return self._band(shifts, keep)
        return self._sparse(shifts, keep, roughly)

    def _dense(self, shift: Vector, kept: Any) -> Solve | None:
        n, A = len(kept), self.matrix.dense

        def block() -> Vector:
            B = A.copy() if n == len(A) else A.take(kept, 0).take(kept, 1)
            B.ravel()[:: n + 1] += shift[kept]
            return B

        # BLAS's threads gain nothing here, and on a busy computer each call waits for them.
        with blas_threads(1) if n in _FOR_ONE_THREAD else contextlib.nullcontext():
            solve = None
            if self.symmetric:
                solve = self._counted(lapack.cholesky(block()), n**3 / 6, n**2)
                self.met_negative_pivots |= solve is None
            return _within(kept, solve or self._counted(lapack.lu(block()), n**3 / 3, n**2))

    def _band(self, shift: Vector, keep: Flags) -> Solve | None:
        (below, diagonal, above), linked = self._diagonals, keep[1:] & keep[:-1]
        diagonals = below * linked, np.where(keep, diagonal + shift, 1.0), above * linked
        if self.symmetric and not self.met_negative_pivots:
            self.met_negative_pivots = not lapack.is_definite_tridiagonal(*diagonals[1:])
        solve = self._counted(lapack.tridiagonal(*diagonals), 2 * len(keep), 4 * len(keep))
        return solve and (lambda b: solve(np.where(keep, b, 0.0)))

    def _sparse(self, shift: Vector, keep: Flags, roughly: bool) -> Solve | None:
        assert self.analysis is not None
        analysis = self.analysis.suited_to(keep)
        solution = analysis.factor(shift, keep, self._workers)
        solve = self._counted(solution, analysis.multiply_adds, analysis.entries)
        self.met_negative_pivots |= self.symmetric and not (solution and solution.is_definite)
        if solution is not None and (solution.is_definite or (roughly and analysis.is_symmetric)):
            return solve
        if solve is not None:
            for candidate, limit in (
                (solve, _STABLE),
                (functools.partial(self._refined, shift, solve), _STABLE_ENOUGH),
            ):
                if self._backward_error(shift, keep, candidate) <= limit:
                    return candidate
        kept = np.flatnonzero(keep)
        pivoted = pivoted_lu(self.matrix.csr[kept][:, kept] + sp.diags_array(shift[kept]))
        return _within(kept, self._counted(pivoted, 2 * analysis.multiply_adds, analysis.entries))

    def _refined(self, shift: Vector, solve: Solve, b: Vector) -> Vector:
        x = solve(b)
        for _ in range(2):
            x -= solve(self.matrix.affine(x, shift * x - b))
        return x

    def _backward_error(self, shift: Vector, keep: Flags, solve: Solve) -> float:
        matrix, planted = self.matrix, self._planted * keep
        with np.errstate(all="ignore"):
            b = matrix.affine(planted, shift * planted)
            x = solve(b)
            errors = abs(matrix.affine(x, shift * x - b)) / (matrix.row_scale + abs(shift))
            return float(errors[keep].max() / abs(x).max())

    @functools.cached_property
    def _planted(self) -> Vector:
        return np.cos(np.arange(self.matrix.n))

    def _counted(self, solve: Solve | None, to_factor: float, to_solve: float) -> Solve | None:
        if (tally := self._tally) is None:
            return solve
        tally(to_factor)

        def counted(b: Vector) -> Vector:
            assert solve is not None
            tally(to_solve)
            return solve(b)

        return solve and counted


def _within(kept: Any, solve: Solve | None) -> Solve | None:
    def solve_kept(b: Vector) -> Vector:
        assert solve is not None
        x = np.zeros(len(b))
        x[kept] = solve(b[kept])
        return x

    return solve and solve_kept
