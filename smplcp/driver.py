"""`solve` and `Solver`."""

import contextlib
import math
import threading
import weakref
from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

import numpy as np

from smplcp.errors import InputError, check_count, check_number
from smplcp.matrix import Matrix
from smplcp.methods import METHODS, make_method
from smplcp.methods.base import Method
from smplcp.problem import (
    Problem,
    Vector,
    as_bounds,
    as_matrix,
    as_vector,
    borrowed_matrix,
    unlocked,
)
from smplcp.result import Result
from smplcp.runtime import open_runtime
from smplcp.runtime.pool import blas_threads
from smplcp.stopping import Rule, check_stop
from smplcp.supervisor import Limits, Supervisor

_KEEP: Any = object()
_BLAS_ROWS = 100  # below this BLAS keeps to one thread anyway


def solve(
    M: Any,
    q: Any = None,
    *,
    lower: Any = 0,
    upper: Any = math.inf,
    method: str | Method = "auto",
    z0: Any = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    stop: str | Rule | None = None,
    workers: int | None = None,
    backend: str = "threads",
    machine: Any = None,
    callback: Rule | None = None,
    speeds: Sequence[float] | None = None,
    trace: bool = False,
    **method_options: Any,
) -> Result:
    """Solve the LCP z >= 0, w = Mz + q >= 0, z'w = 0, or its box form (see `Problem`).

    Args:
        M, q: A sparse or dense square matrix and a vector; or a `Problem` alone.
        lower, upper: The bounds on z, as numbers or vectors. None is no bound.
        method: A name from `smplcp methods`, with its options as further keywords; or an object
            such as `SOR(omega=1.5)`.
        z0: The start, which is moved into the box. By default its point nearest 0.
        tol: The residual that counts as solved. Scaling rows or units does not change it.
        max_iter, time_limit: Limits in iterations and in seconds.
        stop: "bai", "cottle", "thompson", "survey", or a function of a `Progress` that returns
            whether to stop. It is tested at every iteration, in place of `tol`.
        workers: How many work at once, at most. By default as many as pay.
        backend: "threads", "processes", "emulated" or "mpi".
        machine: A `Machine`, a preset's name or a TOML file, to run on the emulator.
        callback: Called with a `Progress` after every iteration. Returning True stops the run.
        speeds: One number for each real worker; 0.25 makes it four times slower.
        trace: Whether to record each worker's intervals in `Result.trace`.

    An unsolved problem returns its best iterate and a status; bad input raises `InputError`.

    >>> result = solve([[2, -1], [-1, 2]], [-1, 1])
    >>> result.success, result.z.round(6)
    (True, array([0.5, 0. ]))
    """
    if isinstance(M, Problem) and q is not None:
        raise InputError("A Problem holds its own q; give the Problem alone, or M and q.")
    if not isinstance(M, Problem) and backend != "mpi":
        M = Matrix(borrowed_matrix(M))  # a Solver would copy it, to outlast the caller's changes
    with Solver(
        M,
        lower=lower,
        upper=upper,
        method=method,
        tol=tol,
        max_iter=max_iter,
        time_limit=time_limit,
        stop=stop,
        workers=workers,
        backend=backend,
        machine=machine,
        callback=callback,
        speeds=speeds,
        trace=trace,
        **method_options,
    ) as solver:
        return solver.solve(q, z0=z0)


class Solver:
    """Solves one matrix for many right-hand sides, keeping its set-up and its workers.

    It takes the keywords of `solve`. Given a `Problem`, it defaults to that one's q and start.

    >>> solver = Solver([[2, -1], [-1, 2]], method="sor", omega=1.0)
    >>> first = solver.solve([-1, 1])
    >>> solver.solve([-2, 1], z0=first.z).z.round(6)
    array([1., 0.])
    """

    def __new__(cls, *_: Any, backend: Any = None, **keywords: Any) -> Any:
        if cls is Solver and isinstance(backend, str) and backend == "mpi":
            from smplcp.mpi_solver import MpiSolver

            return super().__new__(MpiSolver)
        return super().__new__(cls)

    def __init__(
        self,
        M: Any,
        *,
        lower: Any = 0,
        upper: Any = math.inf,
        method: str | Method = "auto",
        tol: float = 1e-8,
        max_iter: int | None = None,
        time_limit: float | None = None,
        stop: str | Rule | None = None,
        workers: int | None = None,
        backend: str = "threads",
        machine: Any = None,
        callback: Rule | None = None,
        speeds: Sequence[float] | None = None,
        trace: bool = False,
        **method_options: Any,
    ) -> None:
        self._method = make_method(method, method_options)
        self._limits = check_limits(tol, max_iter, time_limit, stop, callback)
        self._runtime = open_runtime(backend, workers, machine, speeds, trace)
        if self._runtime.name == "processes":
            weakref.finalize(self, self._runtime.close)
        self._settings = _settings(self._method, self._limits, workers, self._runtime.name, machine)
        self._check_backend()
        self._take_matrix(M, lower, upper)
        self._lock = threading.RLock()

    def solve(
        self, q: Any = None, *, z0: Any = None, lower: Any = _KEEP, upper: Any = _KEEP
    ) -> Result:
        """Solve for this q. Bounds given here hold for this call only."""
        n, bounds, problem = self._length, self._bounds, self._problem
        if lower is not _KEEP or upper is not _KEEP:
            low = bounds[0] if lower is _KEEP else lower
            bounds = as_bounds(low, bounds[1] if upper is _KEEP else upper, n)
        right_side = unlocked(problem.q) if problem and q is None else as_vector("q", q, n)
        start: Vector | None = problem.z0 if problem else None
        if z0 is not None:
            start = as_vector("z0", z0, n, scalar=True)
        runtime, (vectors, start) = self._runtime, self._held((right_side, *bounds), start)
        with self._lock, self._blas_limit():
            runtime.begin(self._limits.time_limit)
            job = Supervisor(self._method, self._limits, runtime, self._matrix, vectors, start)
            result = job.solve()
        result.settings = dict(self._settings)
        return result

    def close(self) -> None:
        """Release the workers' memory and processes. A later `solve` sets them up again."""
        self._runtime.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check_backend(self) -> None:
        if self._runtime.name != "threads" and not self._method.parallel:
            names = ", ".join(name for name, each in METHODS.items() if each.parallel)
            raise InputError(
                f"Method {self._method.name!r} runs only on backend 'threads', not "
                f"{self._runtime.name!r}. These run there: {names}."
            )

    def _take_matrix(self, M: Any, lower: Any, upper: Any) -> None:
        self._problem = M if isinstance(M, Problem) else None
        if self._problem is None:
            self._matrix = M if isinstance(M, Matrix) else Matrix(as_matrix(M))
            self._bounds = as_bounds(lower, upper, self._matrix.n)
        elif (
            isinstance(lower, Real) and isinstance(upper, Real) and (lower, upper) == (0, math.inf)
        ):
            self._matrix, self._bounds = Matrix(M.M), (unlocked(M.lower), unlocked(M.upper))
        else:
            raise InputError("A Problem holds its own bounds; put lower and upper in the Problem.")
        self._length = self._matrix.n  # of the caller's vectors

    def _held(self, vectors: Any, start: Vector | None) -> tuple[Any, Vector | None]:
        """What this process keeps of q, the bounds and the start."""
        return vectors, start

    def _blas_limit(self) -> contextlib.AbstractContextManager[None]:
        if self._runtime.workers and self._matrix.n >= _BLAS_ROWS:
            return blas_threads(self._runtime.workers)
        return contextlib.nullcontext()


def check_limits(tol: Any, max_iter: Any, time_limit: Any, stop: Any, callback: Any) -> Limits:
    check_stop(stop)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}.")
    unlimited = time_limit is None or (isinstance(time_limit, float) and time_limit == math.inf)
    return Limits(
        check_number("tol", tol, closed=True),
        None if max_iter is None else check_count("max_iter", max_iter, 0),
        None if unlimited else check_number("time_limit", time_limit, closed=True),
        stop,
        callback,
    )


def _settings(
    method: Method, limits: Limits, workers: Any, backend: str, machine: Any
) -> dict[str, Any]:
    asked = {"method": method.name, **vars(method), **limits._asdict()}
    asked.update(workers=workers, backend=backend, machine=machine, callback=None)
    return {name: _plain(value) for name, value in asked.items() if value is not None}


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return getattr(value, "__name__", None) or str(value)
