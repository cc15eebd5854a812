"""Which calls take a shortcut, and their arguments as the shortcuts need them."""

import functools
import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import InputError
from smplcp.core.labels import has_labels
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Problem, Vector, as_bounds, as_matrix, as_vector, unlocked
from smplcp.core.result import Result
from smplcp.jit import ctrl_c, kernel, running_time
from smplcp.jit.interpreting import Reluctant
from smplcp.methods.auto import Auto
from smplcp.methods.auto.stages import SMALL
from smplcp.solving.shortcuts import BandSolver, Vectors, pivot
from smplcp.solving.workspace import KEEP, Request, Workspace

_FLOAT, _NO_START = np.dtype(float), np.zeros(0)
_FEWEST_STEPPED = 40  # rows of a band from which steps from a start beat pivots from none
_TOO_BRIEF = 1e-4  # seconds, of a time limit that only the supervisor can keep


class QuickWorkspace(Workspace):
    """Tries a shortcut before the supervisor, if the options allow one."""

    def __init__(self, M: Any, lower: Any, upper: Any, request: Request) -> None:
        super().__init__(M, lower, upper, request)
        limits, runtime = self._limits, self._runtime
        self.is_plain = (
            type(self._method) is Auto
            and type(self._matrix) is Matrix
            and runtime.name == "threads"
            and not (runtime.speeds or runtime.tracing)
            and limits.stop is limits.callback is None
            and limits.max_iter != 0
            and (limits.time_limit is None or limits.time_limit > _TOO_BRIEF)
        )

    def solve(self, q: Any, z0: Any, lower: Any, upper: Any) -> Result:
        n = self._length
        if not (self.is_plain and n) or (self._is_lent and n <= SMALL):  # `solve_small` has tried
            return super().solve(q, z0, lower, upper)
        with self._lock:
            start, interruption = running_time(), None
            try:
                with ctrl_c.Waiting(False):
                    if result := self._shortcut(q, z0, lower, upper, start):
                        result.settings = self.settings.copy()
                        return result
            except KeyboardInterrupt as error:
                interruption = error
            with ctrl_c.Waiting():
                if interruption:
                    ctrl_c.deliver(interruption)  # to the supervisor, which makes a result of it
                return self._solve_after(running_time() - start, q, z0, lower, upper)

    def _shortcut(self, q: Any, z0: Any, lower: Any, upper: Any, start: float) -> Result | None:
        matrix, (low, high) = self._matrix, self._bounds
        if matrix.n > SMALL and self._band is None:
            return None
        if problem := self._problem:
            q, z0 = problem.q if q is None else q, problem.z0 if z0 is None else z0
        bounds = low if lower is KEEP else lower, high if upper is KEEP else upper
        if (vectors := _vectors(matrix.n, q, *bounds, z0)) is None:
            return None
        call = vectors, self._limits, start
        tries_band = matrix.n > (SMALL if z0 is None else _FEWEST_STEPPED)
        if tries_band and self._band and (result := self._band.solve(*call)):
            return result
        return pivot(matrix.dense, *call) if matrix.n <= SMALL else None

    @functools.cached_property
    def _band(self) -> BandSolver | None:
        return BandSolver.if_narrow(self._matrix)

    def _solve_after(self, seconds: float, *vectors: Any) -> Result:
        """The seconds that are spent count towards the limit."""
        limits = self._limits
        try:
            if limits.time_limit is not None:
                self._limits = limits._replace(time_limit=max(limits.time_limit - seconds, 0.0))
            result = super().solve(*vectors)
        finally:
            self._limits = limits
        result.seconds += seconds
        return result

    def solve_small(self, M: Any, q: Any, lower: Any, upper: Any, z0: Any) -> Result | None:
        """Another matrix with these options, since a workspace costs more than a small solve."""
        start = running_time()
        if isinstance(M, Problem):
            is_own = type(lower) is int and type(upper) is float and (lower, upper) == (0, math.inf)
            if not is_own or has_labels(z0):
                return None
            q, lower, upper = map(unlocked, (M.q, M.lower, M.upper))
            M, z0 = unlocked(M.M) if type(M.M) is np.ndarray else M.M, M.z0 if z0 is None else z0
        elif any(map(has_labels, (M, q, lower, upper, z0))):
            return None
        try:
            dense = _small_matrix(M)
        except (ValueError, TypeError):
            return None
        if dense is None or (vectors := _vectors(len(dense), q, lower, upper, z0)) is None:
            return None
        if result := pivot(dense, vectors, self._limits, start):
            result.settings = self.settings.copy()
        return result


def plain_workspace(*options: Any) -> QuickWorkspace | None:
    """One without a matrix for `solve_small`, if tol, max_iter, time_limit and workers allow it."""
    try:
        return _plain_workspace(*options)
    except (InputError, TypeError):
        return None


@functools.lru_cache(maxsize=32, typed=True)
def _plain_workspace(tol: Any, max_iter: Any, seconds: Any, workers: Any) -> QuickWorkspace | None:
    limits = tol, max_iter, seconds, None, None
    request = Request("auto", {}, limits, "threads", workers, None, None, False)
    workspace = QuickWorkspace(np.zeros((0, 0)), 0, math.inf, request)
    return workspace if workspace.is_plain else None


def is_ready(values: Any, shape: tuple[int, ...]) -> bool:
    """Whether a kernel can take it as it is."""
    is_array = type(values) is np.ndarray and values.dtype == _FLOAT
    return is_array and values.shape == shape and values.flags.carray


def _vectors(n: int, q: Any, lower: Any, upper: Any, z0: Any) -> Vectors | None:
    shape = (n,)
    try:
        if not is_ready(q, shape):
            q = as_vector("q", q, n, finite=False)
        if z0 is not None and not is_ready(z0, shape):
            z0 = as_vector("z0", z0, n, scalar=True, finite=False)
        if type(lower) is np.ndarray or type(upper) is np.ndarray:
            lower, upper = _bound(lower, n, -math.inf), _bound(upper, n, math.inf)
        else:
            lower, upper = as_bounds(lower, upper, n)
    except InputError:
        return None
    return Vectors(q, lower, upper, _NO_START if z0 is None else z0)


def _bound(values: Any, n: int, absent: float) -> Vector:
    if is_ready(values, (n,)):
        return values
    if type(values) is float:
        (bound := np.empty(n)).fill(values)
        return bound
    return as_vector("bound", absent if values is None else values, n, scalar=True, finite=False)


def _small_matrix(M: Any) -> Vector | None:
    is_sparse = type(M) is not np.ndarray and sp.issparse(M)
    if not (is_sparse or isinstance(M, np.ndarray | list | tuple)):
        return None
    if not 0 < (n := M.shape[0] if is_sparse else len(M)) <= SMALL:
        return None
    if is_ready(M, (n, n)):
        return M
    if is_sparse and M.shape == (n, n) and M.dtype == _FLOAT:
        if (form := M.format) == "coo":
            places = np.ravel_multi_index((M.row, M.col), (n, n))
            return np.bincount(places, M.data, n * n).astype(float, copy=False).reshape(n, n)
        if form in ("csr", "csc"):
            return expanded(M)
    matrix = as_matrix(M)
    return matrix.toarray() if is_sparse else matrix


def expanded(M: Any) -> Vector | None:
    """A CSR or CSC matrix of floats as an array. None if it is corrupt."""
    is_by_rows = M.format == "csr"
    dense = np.zeros(M.shape if is_by_rows else M.shape[::-1])
    if not _expand(M.indptr, M.indices, M.data, dense, rows=len(dense)):
        return None
    return dense if is_by_rows else dense.T.copy()


@Reluctant
@kernel
def _expand(starts: Any, columns: Any, values: Vector, dense: Vector) -> bool:
    """Says whether the indices are in range, which SciPy's `toarray` takes on trust."""
    n, stored = len(dense), min(len(columns), len(values))
    if len(starts) != n + 1 or starts[0] != 0:
        return False
    for i in range(n):
        if not starts[i] <= starts[i + 1] <= stored:
            return False
        for k in range(starts[i], starts[i + 1]):
            if not 0 <= columns[k] < dense.shape[1]:
                return False
            dense[i, columns[k]] += values[k]
    return True
