"""Least squares with bounds, for one right-hand side."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from smplcp.core.deadline import Deadline, OutOfTime
from smplcp.core.errors import check_count
from smplcp.core.operator import TINY, products_of
from smplcp.core.problem import Vector, as_bounds, as_matrix, as_vector, is_operator, max_norm
from smplcp.core.result import Result, Status
from smplcp.forms.answer import PrimalAnswer
from smplcp.forms.least_squares.by_products import fit_by_products
from smplcp.forms.least_squares.stages import Stages
from smplcp.forms.least_squares.system import System, norm_of
from smplcp.forms.least_squares.verdict import Verdict
from smplcp.forms.least_squares.watch import Halt, Watch
from smplcp.linalg.blas import blas_threads
from smplcp.methods.registry import make_method
from smplcp.runtime import counted_workers
from smplcp.solving.workspace import check_limits, check_takes_operator

_LIMITS = {"tol": 1e-8, "max_iter": None, "time_limit": None, "stop": None, "callback": None}
_DEFAULTS = {
    "method": "auto",
    "backend": "threads",
    "machine": None,
    "speeds": None,
    "trace": False,
}
_OF_THE_LCP = "method", "history", "workers", "trace", "emulated", "details"

_MESSAGES = {
    Status.STOPPED: "The stopping rule or the callback ended the run before x was optimal.",
    Status.ITERATION_LIMIT: "The iteration limit came first. Raise max_iter or go on from z0=x.",
    Status.TIME_LIMIT: "The time limit came first. Raise time_limit or go on from z0=x.",
    Status.INTERRUPTED: "Interrupted; this is the best x so far. Go on from z0=x.",
}
_UNREFINED = 1e-14  # the backward error at which a run that was cut short has solved anyway
_READABLE_ENTRIES = 2e7  # of an operator with few columns
_HUGE, _SPOILT = 1e8, 1e-5  # of b
_ADVICE = "Drop nearly dependent columns, add rows that regularise A, or loosen tol."


@dataclass(frozen=True, eq=False)
class LeastSquares(PrimalAnswer):
    """What `nnls` returns. It unpacks as `x, norm`, where `norm` is that of Ax - b.

    Unpacking or indexing leaves the status behind, so it warns unless `success`. With several
    right-hand sides, x has a column and `norm` an entry for each, as has `statuses`; `status` and
    `result` are then those of the first that failed, or else of the first.
    """

    norm: Any
    statuses: tuple[Status, ...] = ()

    def __iter__(self) -> Iterator[Any]:
        return iter(self._pair())

    def __getitem__(self, index: int) -> Any:
        return self._pair()[index]

    def _pair(self) -> tuple[Vector, float]:
        if not self.success:
            message = f"nnls did not succeed ({self.status}). {self.message}"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        return self.x, self.norm


def fit(A: Any, b: Any, lower: Any, upper: Any, z0: Any, options: dict[str, Any]) -> LeastSquares:
    options = dict(options)
    if is_operator(A):
        return _of_operator(A, b, lower, upper, z0, options)
    A = as_matrix(A, "A", square=False)
    m, n = A.shape
    b, (lower, upper) = as_vector("b", b, m), as_bounds(lower, upper, n)
    start = np.clip(as_vector("z0", 0 if z0 is None else z0, n, scalar=True), lower, upper)
    limits = check_limits(*(options.pop(name, default) for name, default in _LIMITS.items()))
    workers = counted_workers(options.get("workers"))
    threads = None if workers is None else check_count("workers", workers)
    is_named = not all(_is_default(*each) for each in options.items() if each[0] != "workers")
    with np.errstate(all="ignore"), blas_threads(threads) if threads else contextlib.nullcontext():
        system = System(A, b, lower, upper)
        start = system.scaled(start)
        watch = Watch(system, limits, start if max_norm(start) < 1e100 else system.origin)
        stages = Stages(system, watch, options)
        try:
            with Deadline(watch.seconds_left):
                ending = _solve(stages, z0 is not None, is_named)
        except (OutOfTime, KeyboardInterrupt) as error:
            status = Status.TIME_LIMIT if isinstance(error, OutOfTime) else Status.INTERRUPTED
            ending = watch.best, status, _MESSAGES[status]
        return _report(stages, *ending)


def _of_operator(
    operator: Any, b: Any, lower: Any, upper: Any, z0: Any, options: dict[str, Any]
) -> LeastSquares:
    A, transposed = products_of(operator, "A")
    backend = options.get("backend", "threads") if options.get("machine") is None else "emulated"
    check_takes_operator("A", make_method(options.get("method", "auto"), {}), backend)
    if A.columns <= TINY and A.rows * A.columns <= _READABLE_ENTRIES:
        return fit(A.entries(), b, lower, upper, z0, options)
    b, box = as_vector("b", b, A.rows), (*as_bounds(lower, upper, A.columns), z0)
    limits = check_limits(*(options.pop(name, default) for name, default in _LIMITS.items()))
    result, norm = fit_by_products(A, transposed, b, box, limits, options)
    result.details["products"] = A.count + transposed.count
    return LeastSquares(result.z, result.status, result.message, result, norm)


def _is_default(name: str, value: Any) -> bool:
    default = _DEFAULTS.get(name, ...)
    return type(value) is type(default) and value == default


def _solve(stages: Stages, is_warm: bool, is_named: bool) -> tuple[Vector, Status, str]:
    system, watch = stages.system, stages.watch
    try:
        found = stages.run(is_warm, is_named)
    except Halt as halt:
        x = watch.best
        found = x, Verdict(system, x, system.misfit(x)[0], watch.aim)
        if halt.status is Status.INTERRUPTED or not found[1].error <= max(watch.aim, _UNREFINED):
            return x, halt.status, halt.message or _MESSAGES[halt.status]
    if found is None:
        fault = "x is not proved optimal: A is too ill-conditioned for a problem of this size."
        return watch.best, Status.STALLED, f"{fault} {_ADVICE}"
    (x, verdict), error = found, found[1].error
    spoilt = norm_of(verdict.misfit) - norm_of(verdict.r)
    if max_norm(x) > _HUGE and spoilt > max(_SPOILT, watch.aim) * norm_of(system.b):
        return x, Status.STALLED, f"x is so large that rounding it spoils the fit. {_ADVICE}"
    if not verdict.is_tolerable:
        return x, Status.STALLED, f"x's backward error stays at {error:.2g}. {_ADVICE}"
    if not max_norm(system.scaled(system.unscaled(x)) - x) <= watch.aim * max_norm(x):
        return x, Status.STALLED, "x is beyond the range of float64. Rescale A or b."
    return (
        x,
        Status.SOLVED,
        f"Solved, with a backward error of at most {max(error, watch.aim):.1g}.",
    )


def _report(stages: Stages, y: Vector, status: Status, message: str) -> LeastSquares:
    system, watch, lcp = stages.system, stages.watch, stages.lcp
    watch.close_attempt(status.value)
    last, image = watch.look(y), system.A @ y
    x, objective = last.z.copy(), np.ldexp(image @ (image / 2 - system.b), 2 * system.b_power)
    asked = {name: getattr(watch.limits, name) for name in _LIMITS if name != "callback"}
    asked = {"method": "auto", **(lcp.settings if lcp else {}), **asked}
    result = Result(
        *(x, last.w.copy(), status, message, last.residual, float(objective), watch.iterations),
        method=watch.attempts[-1].method if watch.attempts else "auto",
        seconds=lcp.seconds if lcp and lcp.emulated else last.seconds,
        history=tuple(watch.history),
        attempts=tuple(watch.attempts),
        settings={k: getattr(v, "__name__", v) for k, v in asked.items() if v is not None},
    )
    if lcp is not None:
        result = dataclasses.replace(result, **{name: getattr(lcp, name) for name in _OF_THE_LCP})
    norm = float(np.ldexp(norm_of(image - system.b), system.b_power))
    return LeastSquares(x, status, message, result, norm)
