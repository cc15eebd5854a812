"""Several methods on one problem, each measured against serial SOR."""

import inspect
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.errors import InputError, WorkerError, check_count
from smplcp.core.problem import Problem
from smplcp.core.result import Result
from smplcp.methods.base import Method
from smplcp.methods.registry import make_method
from smplcp.methods.relaxation.sor import SOR
from smplcp.runtime.contention import cores_are_contended
from smplcp.solving.machines import Machine
from smplcp.solving.solver import Solver, solve
from smplcp.study.options import as_list, changed_options, not_taken, options_for, workers_that_pay
from smplcp.study.problems import open_problem
from smplcp.study.tables import shown, table, time_text, time_unit
from smplcp.study.timing import FINISHED, timed_solve, workers_used

MODES = ("sor", "sync", "chaotic", "async")

_CONTENDED = (
    "These timings are unreliable: the cores were contended, by other programs or by more workers "
    "than cores. Use a quiet computer, or the emulator."
)
_KEYWORDS = [
    name
    for name in inspect.signature(solve).parameters
    if name not in ("M", "q", "method", "workers", "method_options")
]


class Entry(NamedTuple):
    """One row of a comparison. `result` is None if the method could not run; `error` says why."""

    label: str
    workers: int | None
    result: Result | None
    speedup: float | None = None
    error: str = ""

    def as_dict(self) -> dict[str, Any]:
        """The row as plain values."""
        row = {"method": self.label, "workers": self.workers}
        if (result := self.result) is None:
            return {**row, "status": "error", "message": self.error}
        return {
            **row,
            "status": result.status.value,
            "iterations": result.iterations,
            "sweeps": [worker.sweeps for worker in result.workers],
            "seconds": result.seconds,
            "emulated": result.emulated,
            "speedup": self.speedup,
            "waiting_share": result.waiting_share,
            "residual": result.residual,
            "objective": result.objective,
            "message": result.message,
        }


@dataclass(repr=False)
class Comparison(Sequence[Entry]):
    """The rows of `compare`, which print as a table. `serial` is the run of serial SOR.

    `contended` says that the workers didn't have a core each, which makes the timings unreliable.
    """

    entries: list[Entry] = field(default_factory=list)
    serial: Result | None = None
    interrupted: bool = False
    contended: bool = False

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, index: Any) -> Any:
        return self.entries[index]

    def __repr__(self) -> str:
        clock = time_unit(any(entry.result and entry.result.emulated for entry in self))
        header = ["method", "workers", "status", "phases", "sweeps/worker", clock]
        header += ["speed-up", "waiting", "residual"]
        lines = [table(header, map(_cells, self), left=("method", "status"))]
        lines += dict.fromkeys(f"{entry.label}: {entry.error}" for entry in self if entry.error)
        lines += ["The cores were contended, so these timings are unreliable."] * self.contended
        if self.interrupted:
            lines.append("Interrupted before the last run had ended.")
        elif not (self.serial and self.serial.status in FINISHED):
            lines.append("There is no speed-up to give, since serial SOR did not solve it.")
        return "\n".join(lines)


class _Trial(NamedTuple):
    label: str
    method: Method
    keywords: dict[str, Any]


def compare(
    M: Any,
    q: Any = None,
    *,
    methods: Sequence[str | Method] | str | None = None,
    workers: int | Sequence[int] | None = None,
    repeats: int = 1,
    progress: Callable[[int, int], Any] | None = None,
    **options: Any,
) -> Comparison:
    """Solve one problem by each method, on each number of workers.

    Args:
        M, q: A matrix and a vector; or a `Problem`, a file or a gallery name.
        methods: Names, or objects such as `Chaotic(sweeps=4)`. By default the four modes.
        workers: A count or a list of counts. By default as many as pay, and at least two.
        repeats: Each row is the run with the median time out of this many.
        progress: Called with the runs done and their total, before each run.
        options: The keywords of `solve`. A method option goes to the methods that have it.

    The speed-up is over serial SOR with the same omega, ordering and stopping rule, on the same
    clock. Times include the set-up and leave out compilation. Ctrl-C returns the finished rows.

    >>> rows = compare("bearing:n=20", methods=["sor", "sync"], workers=2, omega=1.5)
    >>> [(row.label, row.workers, row.result.success) for row in rows]
    [('sor', 1, True), ('sync', 2, True)]
    """
    problem = _as_problem(M, q, options)
    repeats = check_count("repeats", repeats)
    if methods is None:
        methods = [name for name in MODES if (name, options.get("backend")) != ("async", "mpi")]
    serial, trials = _plan(problem, as_list(methods), workers, options)
    comparison, total = Comparison(), 1 + sum(trial is not serial for trial in trials)
    begun = iter(range(total))

    def measure(trial: _Trial) -> Entry:
        if progress:
            progress(next(begun), total)
        entry = _measure(problem, trial, repeats)
        is_local = trial.keywords.get("backend") != "mpi"
        if entry.result and not entry.result.emulated and is_local and not comparison.contended:
            comparison.contended = cores_are_contended(entry.workers or 1)
        return entry

    try:
        baseline = measure(serial)
        comparison.serial = baseline.result
        for trial in trials:
            entry = baseline if trial is serial else measure(trial)
            # A serial method comes out with one worker, however many it is offered.
            if not any(entry[:2] == earlier[:2] for earlier in comparison):
                comparison.entries.append(entry._replace(speedup=_speedup(baseline, entry)))
    except KeyboardInterrupt:
        comparison.interrupted = True
    if comparison.contended:
        logging.getLogger("smplcp").warning("smplcp: %s", _CONTENDED)
    return comparison


def _as_problem(M: Any, q: Any, options: dict[str, Any]) -> Problem:
    vectors = {role: options.pop(role) for role in ("lower", "upper", "z0") if role in options}
    if not isinstance(M, str | os.PathLike | Problem):
        return Problem(M, q, **vectors)
    for role, unbounded in ("lower", "-inf"), ("upper", "inf"):
        if role in vectors and vectors[role] is None:
            vectors[role] = float(unbounded)
    return open_problem(M if isinstance(M, Problem) else os.fspath(M), q, **vectors)


def _plan(
    problem: Problem, methods: list[Any], workers: Any, options: dict[str, Any]
) -> tuple[_Trial, list[_Trial]]:
    """Serial SOR, and the trials to show. Everything that can be checked unsolved is checked."""
    if not methods or not as_list(workers):
        raise InputError("methods and workers must each list at least one.")
    chosen = [make_method(method, {}) for method in methods]
    keywords = {name: value for name, value in options.items() if name in _KEYWORDS}
    for name in options.keys() - keywords.keys():
        if not any(name in method.option_names() for method in chosen):
            others = ["methods", "workers", "repeats", *_KEYWORDS]
            raise not_taken(name, (method.name for method in chosen), others)
    if keywords.get("machine") is not None:
        keywords["machine"] = Machine.load(keywords["machine"])
    alone = _alone(keywords)
    # Serial SOR can't take one omega for each worker.
    shared = {k: v for k, v in options_for(SOR, options).items() if np.ndim(v) == 0}
    serial = _Trial("sor", SOR(**shared), {**alone, "workers": 1})
    trials = []
    for given in chosen:
        own = ", ".join(f"{k}={shown(v)}" for k, v in changed_options(given).items())
        label = f"{given.name}({own})" if own else given.name
        offered = shared if isinstance(given, SOR) else options_for(given, options)
        method = make_method(given, {**offered, **changed_options(given)})
        if isinstance(method, SOR):
            trials.append(_Trial(label, method, serial.keywords) if own else serial)
            continue
        settings = keywords if method.parallel or alone["backend"] == "emulated" else alone
        for count in _worker_counts(problem, method, workers, settings):
            trials.append(_Trial(label, method, {**settings, "workers": count}))
    for trial in [serial, *trials]:
        Solver([[1.0]], method=trial.method, **trial.keywords).close()
    return serial, trials


def _alone(keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords for a run at full speed on the same clock: on a machine's fastest processor."""
    machine = keywords.get("machine")
    emulated = machine is not None or keywords.get("backend") == "emulated"
    if machine is not None and machine.speeds:
        machine = Machine.load(machine, speeds=[max(machine.speeds)])
    backend = "emulated" if emulated else "threads"
    return {**keywords, "speeds": None, "backend": backend, "machine": machine}


def _worker_counts(
    problem: Problem, method: Method, workers: Any, keywords: dict[str, Any]
) -> Iterator[int | None]:
    if workers is not None:
        yield from dict.fromkeys(check_count("workers", count) for count in as_list(workers))
    elif (
        getattr(keywords.get("machine"), "processors", None)
        or keywords.get("backend") == "mpi"
        or keywords.get("speeds") is not None
        or any(isinstance(value, tuple) for value in vars(method).values())
    ):
        yield None  # these set the count themselves
    else:
        yield max(2, workers_that_pay(problem))


def _measure(problem: Problem, trial: _Trial, repeats: int) -> Entry:
    asked = trial.keywords["workers"]
    try:
        results = [timed_solve(problem, trial.method, trial.keywords, cold=True)]
        while len(results) < repeats and not results[0].emulated:
            results.append(timed_solve(problem, trial.method, trial.keywords, cold=False))
    except (InputError, WorkerError) as error:
        return Entry(trial.label, asked, None, error=str(error))
    median = sorted(results, key=lambda result: result.seconds)[(len(results) - 1) // 2]
    return Entry(trial.label, workers_used(trial.method, asked, median), median)


def _speedup(baseline: Entry, entry: Entry) -> float | None:
    serial, result = baseline.result, entry.result
    if serial and result and serial.status in FINISHED and result.status in FINISHED:
        return serial.seconds / result.seconds if result.seconds else None
    return None


def _cells(entry: Entry) -> list[str]:
    if (result := entry.result) is None:
        return [entry.label, str(entry.workers or "-"), "error", *"------"]
    sweeps = [worker.sweeps for worker in result.workers]
    return [
        entry.label,
        str(entry.workers),
        result.status.value,
        str(result.iterations),
        "-".join(map(str, sorted({min(sweeps), max(sweeps)}))),
        time_text(result.seconds),
        "-" if entry.speedup is None else f"{entry.speedup:.2f}",
        f"{result.waiting_share:.0%}",
        f"{result.residual:.1e}",
    ]
