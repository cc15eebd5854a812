"""Who does a sweep's runs: this process, joblib's pool of processes, or a Dask cluster."""

import collections
import contextlib
import functools
import itertools
import os
import platform
import re
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any, NamedTuple

from smplcp.core.errors import InputError, WorkerError, import_extra
from smplcp.core.problem import Problem
from smplcp.core.processors import core_count
from smplcp.core.version import VERSION
from smplcp.jit import running_time
from smplcp.methods.base import Method
from smplcp.study.ledger import locking
from smplcp.study.plan import Run
from smplcp.study.rows import Row
from smplcp.study.tables import shown
from smplcp.study.timing import timed_solve, workers_used

Outcomes = Generator[tuple[str, Row], None, None]

_POOL_SECONDS = 2.0  # about what a pool of processes takes to start

_warm: set[tuple[Any, ...]] = set()


class _Job(NamedTuple):
    id: str
    method: Method
    keywords: dict[str, Any]
    jobs: int  # how many share the computer
    takes_turns: bool


def run_here(runs: Sequence[Run], jobs: int | None) -> Outcomes:
    """Runs with different demands go in separate groups, so that the cores are never overbooked."""
    by_width = functools.partial(_width, jobs=jobs)
    # MPI's runs come first, since the other ranks are waiting for them.
    for (_, width), group in itertools.groupby(sorted(runs, key=by_width), by_width):
        pending = collections.deque(group)
        if width > 1 and jobs is None:  # a few short runs are over before a pool has started
            yield from _through_joblib(_taken_for(_POOL_SECONDS, pending), 1)
        if pending:
            yield from _through_joblib(pending, width)


def _taken_for(seconds: float, pending: collections.deque[Run]) -> Iterator[Run]:
    deadline = running_time() + seconds
    while pending and running_time() < deadline:
        yield pending.popleft()


def run_on_dask(runs: Sequence[Run], jobs: int | None, dask: Any) -> Outcomes:
    import joblib

    with _client(dask) as client, joblib.parallel_config(backend="dask", client=client):
        try:
            slots = joblib.effective_n_jobs(-1)
        except TimeoutError:
            raise WorkerError("The Dask cluster has no workers.") from None
        alone = [run for run in runs if _needs_a_computer(run, jobs)]
        others = [run for run in runs if not _needs_a_computer(run, jobs)]
        yield from _through_joblib(alone, 1, n_jobs=-1, takes_turns=True)
        yield from _through_joblib(others, slots, n_jobs=-1)


def _is_emulated(run: Run) -> bool:
    return bool(run.keywords["backend"] == "emulated")


def _threads(run: Run) -> int:
    lists = [run.keywords.get("speeds"), *vars(run.method).values()]
    listed = [len(each) for each in lists if isinstance(each, list | tuple)]
    return int(run.keywords.get("workers") or max([run.case.workers_that_pay, *listed]))


def _width(run: Run, jobs: int | None) -> tuple[str, int]:
    """The run's kind, and how many like it may go at once."""
    if _is_emulated(run):
        return "virtual", min(jobs or core_count(), core_count())
    if run.keywords["backend"] != "threads":
        return run.keywords["backend"], 1
    return "threads", max(1, min(jobs or 1, core_count() // _threads(run)))


def _needs_a_computer(run: Run, jobs: int | None) -> bool:
    return not _is_emulated(run) and ((jobs or 1) == 1 or _threads(run) > 1)


def _through_joblib(
    runs: Iterable[Run], sharing: int, n_jobs: int | None = None, *, takes_turns: bool = False
) -> Outcomes:
    import joblib

    problem_of = functools.lru_cache(maxsize=1)(lambda case: case.open())
    calls = (
        joblib.delayed(_execute)(
            problem_of(run.case),
            _Job(run.id, run.method, run.keywords, sharing, takes_turns),
        )
        for run in runs
    )
    pool = joblib.Parallel(
        n_jobs or sharing,
        batch_size=1,  # a row must not wait for others before it is saved
        return_as="generator_unordered",
        initializer=_follow,
        initargs=(os.getpid(),),
    )
    outcomes = pool(calls)
    try:
        for outcome in outcomes:  # noqa: UP028 (yield from would close it before the filter below)
            yield outcome
    except BrokenExecutor:
        raise WorkerError(
            "A process of the sweep died, perhaps for lack of memory. Run the sweep again to carry "
            "on, with fewer jobs."
        ) from None
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # joblib warns of the runs that Ctrl-C cancels
            outcomes.close()


@contextlib.contextmanager
def _client(dask: Any) -> Iterator[Any]:
    distributed = import_extra("dask.distributed", "dask", "A sweep on Dask")
    if isinstance(dask, distributed.Client):
        yield dask
        return
    if not dask:
        raise InputError(f'Give the address of a Dask scheduler, or "local", not {dask!r}.')
    with contextlib.ExitStack() as stack:
        if dask == "local":
            dask = stack.enter_context(local_cluster(core_count()))
        try:
            client = stack.enter_context(distributed.Client(dask, set_as_default=False, timeout=10))
        except (OSError, TypeError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {dask!r}: {error}") from None
        yield client


def local_cluster(processes: int) -> Any:
    """On loopback and without a dashboard."""
    from dask.distributed import LocalCluster

    return LocalCluster(
        n_workers=processes,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )


def _execute(problem: Problem, job: _Job) -> tuple[str, Row]:
    """One run, in whichever process joblib has chosen."""
    kind = job.method.name, job.keywords["backend"], job.keywords.get("workers")
    try:
        with _turn() if job.takes_turns else contextlib.nullcontext():
            result = timed_solve(problem, job.method, job.keywords, cold=kind not in _warm)
    except Exception as error:  # a run that fails is a row
        kind_of_error = "" if isinstance(error, InputError | WorkerError) else type(error).__name__
        return job.id, failure(f"{kind_of_error}: {error}".removeprefix(": "))
    _warm.add(kind)
    sweeps = sum(worker.sweeps for worker in result.workers) / len(result.workers)
    return job.id, {
        "status": result.status.value,
        "iterations": result.iterations,
        "sweeps_per_worker": int(sweeps) if sweeps.is_integer() else sweeps,
        "seconds": float(result.seconds),
        "waiting_share": float(result.waiting_share),
        "residual": float(result.residual),
        "objective": float(result.objective),
        "clock": "emulated" if result.emulated else "wall",
        "method_used": result.method,
        "workers_used": workers_used(job.method, job.keywords.get("workers"), result),
        "details": " ".join(f"{name}={shown(value)}" for name, value in result.details.items()),
        "message": "" if result.success else result.message,
        "jobs": job.jobs,
        **_system(),
    }


def failure(message: str) -> Row:
    return {"status": "error", "message": message, **_system()}


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the sweep's process, and don't outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":  # there a process keeps its dead parent's id
        threading.Thread(target=watch, name="smplcp", daemon=True).start()


@contextlib.contextmanager
def _turn() -> Iterator[None]:
    """One timed run at a time on each computer, however many Dask workers it has."""
    user = 0 if sys.platform == "win32" else os.getuid()
    with locking(Path(tempfile.gettempdir(), f"smplcp-timing-{user}.lock"), wait=True):
        yield


@functools.cache
def _system() -> Row:
    processor = platform.machine()
    with contextlib.suppress(OSError):
        if model := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            processor = model[1]
    return {
        "smplcp": VERSION,
        "python": platform.python_version(),
        **{name: sys.modules[name].__version__ for name in ("numpy", "scipy", "numba")},
        "system": f"{platform.system()} {platform.machine()}",
        "processor": processor,
        "cores": core_count(),
    }
