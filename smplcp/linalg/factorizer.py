"""Direct solves with a matrix, its principal submatrices and their diagonal shifts."""

import ctypes
import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import InputError
from smplcp.core.matrix import Matrix
from smplcp.core.memory import memory_bytes, require_memory
from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers, as_csr
from smplcp.core.thread_pool import interruptibly
from smplcp.linalg import orderings
from smplcp.linalg.elimination_kernels import solve_triangular
from smplcp.linalg.orderings import Plan

Solve = Callable[[Vector], Vector]
Tally = Callable[[float], None]

_ALWAYS_DENSE = 150  # rows
_LONG_CALL = 3e8  # flops for which Ctrl-C should not have to wait
_BYTES_FOR_AN_ENTRY = {"dense": 16, "band": 8, "sparse": 30}
_STABLE, _STABLE_ENOUGH = 1e-11, 1e-9  # backward errors; pivoting would cost much fill
_WAY_OUT = 'Use an iterative method, such as "multigrid" or "sor".'


def factorization_flops(matrix: Matrix) -> float:
    """About the time of one factorisation of M, in flops at LAPACK's speed; inf if it won't fit.

    It is good to a factor of a few on meshes, errs high on random graphs, and costs some dozens
    of products with M.
    """

    def estimate() -> float:
        plans = _rough_plans(matrix.given, matrix.symmetric)[1]
        return min((plan.flops for plan in plans if _fits(plan)), default=np.inf)

    return matrix.cached("factorization_flops", estimate)


class Factorizer:
    """Chooses once between dense, band and sparse storage for A: a 2-D array or a CSR array.

    `tally` is told the multiply-adds of each factorisation and solve, to leading order.

    >>> solve = Factorizer(np.array([[2.0, -1], [-1, 2]]), symmetric=True).factor(shift=1.0)
    >>> solve(np.array([2.0, 2.0]))
    array([1., 1.])
    """

    def __init__(self, A: Any, symmetric: bool, tally: Tally = lambda work: None) -> None:
        self.n: int = A.shape[0]
        self.symmetric, self.count, self._tally = symmetric, 0, tally
        self.plan = _choose(A, symmetric)
        order = self.plan.order
        if self.plan.storage == "dense":
            self._A: Any = A if isinstance(A, np.ndarray) else A.toarray()
        else:
            A = sp.csr_array(A)
            A = A if order is None else A[order][:, order]
            self._A = A.tocsc() if self.plan.storage == "sparse" else A.tocoo()

    def factor(self, shift: Vector | float = 0.0, keep: Any = None) -> Solve | None:
        """Factor A + diag(shift) in the rows and columns that the mask `keep` selects.

        Returns None if that is singular. Else returns a function that takes a right-hand side with
        all n rows, and gives a solution that is 0 outside `keep`.
        """
        self.count += 1
        order = self.plan.order
        rows = np.arange(self.n) if order is None else order
        kept = None
        if keep is not None and not keep.all():
            kept = np.flatnonzero(keep[rows])
            rows = rows[kept]
        if not len(rows):
            return np.zeros_like
        shifts = np.broadcast_to(shift, self.n)[rows]
        how = {"dense": self._dense, "band": self._band, "sparse": self._sparse}[self.plan.storage]
        call = functools.partial(how, shifts, kept)
        in_place = interruptibly(call) if self.plan.flops > _LONG_CALL else call()
        if in_place is None:
            return None

        def solve(b: Vector) -> Vector:
            x = np.zeros(self.n)
            x[rows] = in_place(b[rows])
            return x

        return solve

    def _dense(self, shift: Vector, kept: Integers | None) -> Solve | None:
        n = len(shift)

        def transposed() -> Vector:  # as LAPACK reads rows
            A = self._A.copy() if kept is None else self._A.take(kept, 0).take(kept, 1)
            A.ravel()[:: n + 1] += shift
            return A

        if self.symmetric:
            self._tally(n**3 / 6)
            if _lapack("dpotrf", b"L", n, factors := transposed(), n):
                return self._solver(n**2, "dpotrs", b"L", n, 1, factors, n)
        self._tally(n**3 / 3)
        factors, pivots = transposed(), np.empty(n, np.int32)
        if _lapack("dgetrf", n, n, factors, n, pivots):
            return self._solver(n**2, "dgetrs", b"T", n, 1, factors, n, pivots)
        return None

    def _band(self, shift: Vector, kept: Integers | None) -> Solve | None:
        n, (rows, columns), values = len(shift), self._A.coords, self._A.data
        if kept is not None:
            place = np.full(self.n, -1, np.int32)
            place[kept] = np.arange(n)
            rows, columns = place[rows], place[columns]
            inside = np.flatnonzero((rows >= 0) & (columns >= 0))
            rows, columns, values = rows[inside], columns[inside], values[inside]
        depths = rows - columns
        below, above = int(depths.max(initial=0)), -int(depths.min(initial=0))
        if max(below, above) <= 1:
            band = np.zeros((3, n))
            band[depths + 1, columns] = values
            band[1] += shift
            factors = band[2], band[1], band[0, 1:], np.empty(n), np.empty(n, np.int32)
            self._tally(2 * n)
            if _lapack("dgttrf", n, *factors):
                return self._solver(4 * n, "dgttrs", b"N", n, 1, *factors)
            return None
        if self.symmetric:
            band, lower = np.zeros((n, below + 1)), np.flatnonzero(depths >= 0)
            band[columns[lower], depths[lower]] = values[lower]
            band[:, 0] += shift
            self._tally(below**2 * (n / 2 - below / 3))
            if _lapack("dpbtrf", b"L", n, below, band, below + 1):
                work = (2 * n - below) * (below + 1)
                return self._solver(work, "dpbtrs", b"L", n, below, 1, band, below + 1)
        height = 2 * below + above + 1
        _require_room(Plan("band", None, 0, float(n) * height), n)
        band, pivots = np.zeros((n, height)), np.empty(n, np.int32)
        band[columns, below + above + depths] = values
        band[:, below + above] += shift
        self._tally(n * below * (below + above))  # at most: it depends on the row swaps
        if _lapack("dgbtrf", n, n, below, above, band, height, pivots):
            work = n * height
            return self._solver(work, "dgbtrs", b"N", n, below, above, 1, band, height, pivots)
        return None

    def _sparse(self, shift: Vector, kept: Integers | None) -> Solve | None:
        A = self._A if kept is None else self._A[:, kept][kept]
        A = A + sp.diags_array(shift, format="csc")
        solve = _superlu(A, self._tally, pivoting=False)
        if solve is None or _backward_error(A, solve) <= _STABLE:
            return solve
        refined = functools.partial(_refined, A, solve)
        if _backward_error(A, refined) <= _STABLE_ENOUGH:
            return refined
        return _superlu(A, self._tally, pivoting=True)

    def _solver(self, work: int, name: str, *factors: Any) -> Solve:
        tally = self._tally

        def solve(b: Vector) -> Vector:
            tally(work)
            _lapack(name, *factors, b, len(b))
            return b

        return solve


def _rough_plans(A: Any, symmetric: bool) -> tuple[Any, list[Plan]]:
    """A's graph, and the plans worth a thought; a sparse one is last, and only a guess."""
    n, dense = A.shape[0], isinstance(A, np.ndarray)
    if n <= _ALWAYS_DENSE or (np.count_nonzero(A) if dense else A.nnz) > n * n / 8:
        return None, [orderings.dense_plan(n, symmetric)]
    graph = orderings.graph_of(sp.csr_array(A))
    plan = orderings.lapack_plan(graph, symmetric)
    if _fits(plan) and plan.flops <= orderings.least_sparse_flops(graph):
        return graph, [plan]
    return graph, [plan, orderings.guess_sparse_plan(graph)]


def _choose(A: Any, symmetric: bool) -> Plan:
    graph, plans = _rough_plans(A, symmetric)
    # The ordering itself takes long where the fill is hopeless.
    if plans[-1].storage == "sparse" and _fits(plans[-1]._replace(entries=plans[-1].entries / 10)):
        plans[-1] = orderings.sparse_plan(graph)
    plan = min(plans, key=lambda each: (not _fits(each), each.flops))
    _require_room(plan, A.shape[0])
    return plan


def _fits(plan: Plan) -> bool:
    size = plan.entries * _BYTES_FOR_AN_ENTRY[plan.storage]
    return size <= memory_bytes() / 2 and plan.entries < orderings.MOST_ENTRIES


def _require_room(plan: Plan, n: int) -> None:
    if not _fits(plan):
        what = f"Factoring a matrix of {n:,} rows"
        require_memory(plan.entries * _BYTES_FOR_AN_ENTRY[plan.storage], what, _WAY_OUT)
        raise InputError(f"{what} fills in over {orderings.MOST_ENTRIES:,} entries. {_WAY_OUT}")


def _superlu(A: Any, tally: Tally, pivoting: bool) -> Solve | None:
    """The factors are copied out, since SciPy frees its own only on the thread that made them."""
    from scipy.sparse.linalg import splu

    try:
        if pivoting:
            lu = splu(A, "COLAMD", 0.1)
        else:
            lu = splu(A, "NATURAL", 0.0, 4, 4, {"SymmetricMode": True})
        L, U, rows, columns = lu.L, lu.U, np.argsort(lu.perm_r), lu.perm_c.copy()
    except RuntimeError:  # singular
        return None
    except MemoryError:
        raise InputError(f"Factoring {A.shape[0]:,} rows ran out of memory. {_WAY_OUT}") from None
    ones, pivots, lower, upper = np.ones(len(rows)), U.diagonal(), as_csr(L), as_csr(U)
    work = L.nnz + U.nnz
    # A pivot updates its row of U for each entry under it.
    tally(float(((np.diff(L.indptr) - 1.0) * np.bincount(U.indices, minlength=len(rows))).sum()))

    def solve(b: Vector) -> Vector:
        tally(work)
        x = b[rows]
        solve_triangular(lower, ones, x, False)
        solve_triangular(upper, pivots, x, True)
        return x[columns]

    return solve


def _refined(A: Any, solve: Solve, b: Vector) -> Vector:
    x = solve(b)
    for _ in range(2):
        x += solve(b - A @ x)
    return x


def _backward_error(A: Any, solve: Solve) -> float:
    with np.errstate(all="ignore"):
        b = A @ np.cos(np.arange(A.shape[0]))
        x = solve(b)
        return float((abs(A @ x - b) / (abs(A).sum(axis=1) * abs(x).max())).max())


def _lapack(name: str, *arguments: Any) -> bool:
    """Call a routine and say whether it succeeded. SciPy's own wrappers would hold the GIL."""
    info = ctypes.c_int()
    _routine(name)(*map(_pointer, arguments), ctypes.byref(info))
    return info.value == 0


def _pointer(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(value.ctypes.data)
    return value if isinstance(value, bytes) else ctypes.byref(ctypes.c_int(value))


@functools.cache
def _routine(name: str) -> Any:
    from numba.extending import get_cython_function_address

    module = importlib.import_module("scipy.linalg.cython_lapack")
    return ctypes.CFUNCTYPE(None)(get_cython_function_address(module.__name__, name))
