"""What a `Solver` keeps from one solve to the next: its matrix, method, limits and workers."""

import contextlib
import math
import threading
import weakref
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.borrowing import Lent, borrowed_matrix, borrowed_vector
from smplcp.core.errors import InputError, check_count, check_number
from smplcp.core.matrix import Matrix
from smplcp.core.operator import Operator, matrix_of
from smplcp.core.problem import (
    Problem,
    Vector,
    as_bounds,
    as_matrix,
    as_vector,
    is_operator,
    unlocked,
)
from smplcp.core.result import Result
from smplcp.core.stopping import check_stop
from smplcp.jit import ctrl_c
from smplcp.linalg.blas import blas_threads
from smplcp.methods.base import Method
from smplcp.methods.registry import METHODS, make_method
from smplcp.runtime import counted_workers, open_runtime
from smplcp.runtime.emulator.machine_model import MachineModel
from smplcp.runtime.mpi.job import end_job_on_uncaught_errors
from smplcp.runtime.replay import Recorder
from smplcp.solving.replaying import Replay, write_schedule
from smplcp.solving.supervisor import Limits, Supervisor

KEEP: Any = object()  # in place of a bound, since None means no bound
_LIMITS = ("tol", "max_iter", "time_limit", "stop")
_BLAS_ROWS = 100  # below this BLAS keeps to one thread anyway

end_job_on_uncaught_errors()  # on import, since a rank may fail before it gets to its first solve


class Request(NamedTuple):
    """The keywords of a `Solver`, not yet checked."""

    method: str | Method
    method_options: dict[str, Any]
    limits: tuple[Any, ...]  # the arguments of `check_limits`
    backend: str
    workers: int | None
    machine: MachineModel | None
    speeds: Sequence[float] | None
    trace: bool
    replay: Any = None


class Workspace:
    """For a process that holds the whole problem."""

    def __init__(self, M: Any, lower: Any, upper: Any, request: Request) -> None:
        machine = request.machine
        workers = counted_workers(request.workers, request.backend, machine)
        self._limits = limits = check_limits(*request.limits)
        self._replay = None if request.replay is None else Replay(request.replay)
        if self._replay:
            self._method = self._replay.method(request.method, request.method_options)
            workers = self._replay.workers(workers, request.backend)
            tol, stop = self._replay.limits(limits.tol, limits.stop)
            self._limits = limits._replace(tol=tol, stop=stop)
        else:
            self._method = make_method(request.method, request.method_options)
        self._runtime = open_runtime(
            request.backend, workers, machine, request.speeds, request.trace
        )
        if self._runtime.name == "processes":
            weakref.finalize(self, self._runtime.close)
        self.settings = _settings(self._method, self._limits, workers, self._runtime.name, machine)
        self._is_lent = isinstance(M, Lent)
        M = M.M if self._is_lent else M
        if is_operator(M):
            check_takes_operator("M", self._method, self._runtime.name)
            M = matrix_of(M)
        self._check_backend()
        self._take_matrix(M, lower, upper)
        self._matrix.split = self._runtime.split
        self._lock = threading.RLock()

    def solve(self, q: Any, z0: Any, lower: Any, upper: Any) -> Result:
        with ctrl_c.Waiting():  # for the kernels that check the input and judge the result
            result = self._solve(q, z0, lower, upper)
            if ctrl_c.take():
                result.details["interrupted"] = True
        return result

    def _solve(self, q: Any, z0: Any, lower: Any, upper: Any) -> Result:
        n, bounds, problem = self._length, self._bounds, self._problem
        if lower is not KEEP or upper is not KEEP:
            low = bounds[0] if lower is KEEP else lower
            bounds = as_bounds(low, bounds[1] if upper is KEEP else upper, n)
        right_side = unlocked(problem.q) if problem and q is None else borrowed_vector("q", q, n)
        start: Vector | None = problem.z0 if problem else None
        if z0 is not None:
            start = as_vector("z0", z0, n, scalar=True)
        runtime, (vectors, start) = self._runtime, self._held((right_side, *bounds), start)
        with self._lock, self._blas_limit():
            self._open_journal(start is not None)
            runtime.begin(self._limits.time_limit)
            job = Supervisor(self._method, self._limits, runtime, self._matrix, vectors, start)
            result = job.solve()
            if isinstance(runtime.journal, Recorder):
                write_schedule(
                    result, runtime.journal, self._method, self._matrix, start is not None
                )
            elif self._replay and runtime.tracing:
                self._replay.pass_on(result)
        result.settings = dict(self.settings)
        if isinstance(self._matrix, Operator):
            result.details["products"] = self._matrix.take_count()
        return result

    def _open_journal(self, has_start: bool) -> None:
        """A team that was kept would skip the decisions of its set-up."""
        runtime = self._runtime
        if self._replay:
            runtime.close()
            runtime.journal = self._replay.journal(runtime, self._matrix, has_start)
        elif runtime.tracing and self._method.replays:
            runtime.close()
            runtime.journal = Recorder(runtime)

    def close(self) -> None:
        self._runtime.close()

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
            self._matrix = M if isinstance(M, Matrix) else Matrix(self._checked(M))
            self._bounds = as_bounds(lower, upper, self._matrix.n)
        elif (
            isinstance(lower, Real) and isinstance(upper, Real) and (lower, upper) == (0, math.inf)
        ):
            self._matrix, self._bounds = Matrix(M.M), (unlocked(M.lower), unlocked(M.upper))
        else:
            raise InputError("A Problem holds its own bounds; put lower and upper in the Problem.")
        self._length = self._matrix.n  # of the caller's vectors

    def _checked(self, M: Any, *, square: bool = True) -> Any:
        if isinstance(M, Matrix):
            return M.given
        if self._is_lent:
            return borrowed_matrix(M, self._runtime.split, square=square)
        return as_matrix(M, square=square)

    def _held(self, vectors: Any, start: Vector | None) -> tuple[Any, Vector | None]:
        """What this process keeps of q, the bounds and the start."""
        return vectors, start

    def _blas_limit(self) -> contextlib.AbstractContextManager[None]:
        if self._runtime.workers and self._matrix.n >= _BLAS_ROWS:
            return blas_threads(self._runtime.workers)
        return contextlib.nullcontext()


def check_takes_operator(name: str, method: Method, backend: str) -> None:
    """A method of the caller's own may need no more than products."""
    if backend != "threads":
        raise InputError(
            f"{name} is a LinearOperator, which can't be shared out on backend {backend!r}. "
            "Use the default, 'threads'."
        )
    if method.name != "auto" and method.name in METHODS:
        raise InputError(
            f"Method {method.name!r} needs the entries of {name}, which is a LinearOperator. "
            f'Use method="auto", or give {name} as a sparse or dense matrix.'
        )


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
    asked = {"method": method.name, **vars(method), **dict(zip(_LIMITS, limits, strict=False))}
    asked.update(workers=workers, backend=backend, machine=machine)
    return {name: _plain(value) for name, value in asked.items() if value is not None}


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, (str, int, float)):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return getattr(value, "__name__", None) or str(value)
