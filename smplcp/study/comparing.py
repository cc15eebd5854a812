"""Several methods on one problem, each measured against serial SOR."""

import contextlib
import dataclasses
import inspect
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.errors import InputError, WorkerError, check_count
from smplcp.core.problem import Problem
from smplcp.core.progress import counter
from smplcp.files.faults import FilePath
from smplcp.methods.base import Method
from smplcp.methods.registry import changed_options, make_method
from smplcp.methods.relaxation.sor import SOR
from smplcp.runtime import counted_workers, is_first_rank
from smplcp.runtime.contention import cores_are_contended
from smplcp.solving.machines import Machine
from smplcp.solving.solver import Solver, solve
from smplcp.study.comparison import Comparison, Entry, row_name
from smplcp.study.options import as_list, not_taken, options_for, workers_that_pay
from smplcp.study.problems import open_problem
from smplcp.study.tables import machine_text, shown
from smplcp.study.timing import FINISHED, for_repeat, timed_solve, workers_used
from smplcp.study.usage import are_one_iteration, what_was_used

MODES = ("sor", "sync", "chaotic", "async")

_ONE_OR_EACH = ("omega", "gamma", "sweeps")
_CONTENDED = (
    "These timings are unreliable: the cores were contended, by other programs or by more workers "
    "than cores. Use a quiet computer, or the emulator."
)
_KEYWORDS = [
    name
    for name in inspect.signature(solve).parameters
    if name not in ("M", "q", "method", "workers", "replay", "progress", "method_options")
]


class _Trial(NamedTuple):
    label: str
    method: Method
    keywords: dict[str, Any]
    serial: SOR  # what its speed-up is over


def compare(
    M: Any,
    q: Any = None,
    *,
    methods: Sequence[str | Method] | str | None = None,
    workers: int | Sequence[int] | None = None,
    repeats: int = 1,
    progress: Callable[[int, int], Any] | bool | None = None,
    out: FilePath | None = None,
    **options: Any,
) -> Comparison:
    """Solve one problem by each method, on each number of workers.

    Args:
        M, q: A matrix and a vector; or a `Problem`, a file or a gallery name. `{name: problem}`
            names it in tables and figures.
        methods: Names, or objects such as `Chaotic(sweeps=4)`. By default the four modes.
        workers: A count or a list of counts. By default as many as pay, and at least two.
        repeats: Each row is the run with the median time out of this many. On a machine each
            takes the next seed.
        progress: True for a bar, or a function of the runs done and their total.
        out: A CSV file for the rows.
        options: The keywords of `solve`. A method option goes to the methods that have it.

    Each row's speed-up is over serial SOR with its omega, ordering and stopping rule, on the same
    clock. Times include the set-up and leave out compilation. Ctrl-C returns the finished rows.

    >>> rows = compare("bearing:n=20", methods=["sor", "sync"], workers=2, omega=1.5)
    >>> [(row.label, row.workers, row.result.success) for row in rows]
    [('sor', 1, True), ('sync', 2, True)]
    """
    with counter(progress) as count:
        return _compare(M, q, methods, workers, repeats, count, out, options)


def _compare(
    M: Any,
    q: Any,
    methods: Any,
    workers: Any,
    repeats: int,
    progress: Callable[[int, int], Any] | None,
    out: FilePath | None,
    options: dict[str, Any],
) -> Comparison:
    name, M = _named(M)
    problem = _as_problem(M, q, options)
    repeats = check_count("repeats", repeats)
    if methods is None:
        methods = [mode for mode in MODES if (mode, options.get("backend")) != ("async", "mpi")]
    trials, keywords = _plan(problem, as_list(methods), workers, options)
    writes = out is not None and is_first_rank(keywords.get("backend", "threads"))
    if out is not None:
        from smplcp.study.ledger import check_table_path, write_table

        check_table_path(out, "a comparison")
    name, machine = name or f"n = {problem.n:,}", _machine_text(keywords)
    comparison = Comparison(remarks=list(_remarks(trials, options, repeats)))
    serials = dict.fromkeys(trial.serial for trial in trials)
    total = len(serials) + sum(trial.method != trial.serial for trial in trials)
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
        for trial in trials:
            if (baseline := serials[trial.serial]) is None:
                alone = _Trial("sor", trial.serial, _alone(keywords) | {"workers": 1}, trial.serial)
                baseline = serials[trial.serial] = measure(alone)
                comparison.serial = comparison.serial or baseline.result
            entry = baseline if trial.method == trial.serial else measure(trial)
            entry = entry._replace(label=trial.label, problem=name, machine=machine)
            _add(comparison, entry, baseline)
    except KeyboardInterrupt:
        comparison.interrupted = True
    if comparison.contended:
        logging.getLogger("smplcp").warning("smplcp: %s", _CONTENDED)
    if out is not None and writes and any(entry.result for entry in comparison):
        write_table(out, [entry.as_dict() for entry in comparison])
    return comparison


def _named(source: Any) -> tuple[str, Any]:
    if type(source) is dict and len(source) == 1:
        ((name, source),) = source.items()
        return str(name), source
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "", source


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
) -> tuple[list[_Trial], dict[str, Any]]:
    """The trials, and the keywords of `solve`. All that can be checked unsolved is checked."""
    if not methods or not as_list(workers):
        raise InputError("methods and workers must each list at least one.")
    chosen = [make_method(method, {}) for method in methods]
    keywords = {name: value for name, value in options.items() if name in _KEYWORDS}
    for name in options.keys() - keywords.keys():
        if not any(name in method.option_names() for method in chosen):
            others = ["methods", "workers", "repeats", "out", *_KEYWORDS]
            raise not_taken(name, (method.name for method in chosen), others)
    if keywords.get("machine") is not None:
        keywords["machine"] = Machine.load(keywords["machine"])
    alone = _alone(keywords)
    trials = []
    for given in chosen:
        own = changed_options(given)
        listed = ", ".join(f"{k}={shown(v)}" for k, v in own.items())
        label = f"{given.name}({listed})" if own else given.name
        serial = _serial_with(options | own)
        if isinstance(given, SOR):
            offered = {k: v for k, v in options_for(SOR, options).items() if np.ndim(v) == 0}
            make_method(given, offered)  # to refuse a bad value, which `serial` would leave out
            trials.append(_Trial(label, serial, alone | {"workers": 1}, serial))
            continue
        method = make_method(given, options_for(given, options) | own)
        settings = keywords if method.parallel or alone["backend"] == "emulated" else alone
        for count in _worker_counts(problem, method, workers, settings):
            trials.append(_Trial(label, method, {**settings, "workers": count}, serial))
    Solver([[1.0]], method=SOR(), **alone).close()
    for trial in trials:
        Solver([[1.0]], method=trial.method, **trial.keywords).close()
    return trials, keywords


def _serial_with(options: Mapping[str, Any]) -> SOR:
    """With those of the options that it can take, which one omega for each worker is not."""
    taken: dict[str, Any] = {}
    for name, value in options_for(SOR, options).items():
        first, *others = as_list(value) or [value]
        value = first if all(other == first for other in others) else value
        with contextlib.suppress(InputError):
            SOR(**{name: value})
            taken[name] = value
    return SOR(**taken)


def _remarks(trials: list[_Trial], options: dict[str, Any], repeats: int) -> Iterator[str]:
    """A list of workers makes a row for each count, so one might expect that of other lists."""
    for trial in trials:
        for name in _ONE_OR_EACH:
            values = as_list(getattr(trial.method, name, None) if trial.method.parallel else None)
            if len(values) > 1:
                yield (
                    f"{name} = {shown(values)} is read as one value for each worker, not as "
                    f"{len(values)} runs. To compare values, use sweep."
                )
        omegas = as_list(changed_options(trial.method).get("omega", options.get("omega")))
        if len(omegas) > 1 and trial.serial.omega == "auto":
            yield 'Serial SOR takes a single omega, so it ran with omega = "auto".'
    if repeats > 1:
        seeds = ", each with the machine's next seed" * (options.get("machine") is not None)
        yield f"Each row is the run with the median time out of {repeats}{seeds}."


def _machine_text(keywords: dict[str, Any]) -> str:
    if (machine := keywords.get("machine")) is not None:
        return machine_text(str(machine), "emulated")
    speeds = keywords.get("speeds")
    slowed = "" if speeds is None else f" with speeds {shown(as_list(speeds))}"
    return machine_text(None, keywords.get("backend", "threads")) + slowed


def _alone(keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords for a run at full speed on the same clock: on a machine's fastest processor."""
    machine = keywords.get("machine")
    emulated = machine is not None or keywords.get("backend") == "emulated"
    if machine is not None:
        # A machine's tables single out processors and links, which this run doesn't have.
        tables = [field.name for field in dataclasses.fields(machine) if field.default == ()]
        changes: dict[str, Any] = {name: () for name in tables if getattr(machine, name)}
        changes |= {"speeds": [max(machine.speeds)]} if machine.speeds else {}
        machine = Machine.load(machine, **changes)
    backend = "emulated" if emulated else "threads"
    return {**keywords, "speeds": None, "backend": backend, "machine": machine}


def _worker_counts(
    problem: Problem, method: Method, workers: Any, keywords: dict[str, Any]
) -> Iterator[int | None]:
    if workers is not None:
        where = keywords.get("backend"), keywords.get("machine")
        counts = (counted_workers(count, *where) for count in as_list(workers))
        yield from dict.fromkeys(k if k is None else check_count("workers", k) for k in counts)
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
        results = [
            timed_solve(problem, *for_repeat(trial.method, trial.keywords, k), cold=k == 1)
            for k in range(1, repeats + 1)
        ]
    except (InputError, WorkerError) as error:
        return Entry(trial.label, asked, None, error=str(error))
    median = sorted(results, key=lambda result: result.seconds)[(len(results) - 1) // 2]
    return Entry(
        trial.label,
        workers_used(trial.method, asked, median),
        median,
        status=median.status.value,
        seconds=median.seconds,
        emulated=median.emulated,
        iterations=median.iterations,
        **what_was_used(trial.method, median),
    )


def _add(comparison: Comparison, entry: Entry, baseline: Entry) -> None:
    # A serial method comes out with one worker, however many it is offered.
    if any(entry[:2] == earlier[:2] for earlier in comparison):
        return
    if (result := entry.result) and baseline.result and baseline.status in FINISHED:
        is_timed = result.status in FINISHED and result.seconds
        speedup = baseline.result.seconds / result.seconds if is_timed else None
        entry = entry._replace(serial_seconds=baseline.seconds, speedup=speedup)
    for earlier in comparison:
        if result and earlier.result and are_one_iteration(earlier.result, result):
            entry = entry._replace(same_as=earlier.same_as or row_name(earlier))
            break
    comparison.entries.append(entry)
