"""`sweep`: every run of a grid of settings, saved as it goes."""

import collections
import contextlib
import itertools
import logging
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from smplcp.core.errors import InputError, check_count
from smplcp.core.progress import counter
from smplcp.files.faults import FilePath
from smplcp.runtime import is_first_rank
from smplcp.runtime.emulator.machine_model import PRICED_ALIKE
from smplcp.study.ledger import FORMAT, Cells, Ledger, finished_runs, to_cells, to_row
from smplcp.study.plan import Plan, plan_sweep
from smplcp.study.rows import LATER_COLUMNS, Runs
from smplcp.study.running import failure, run_here, run_on_dask
from smplcp.study.tables import plural


def sweep(
    study: FilePath | Mapping[str, Any] | None = None,
    out: FilePath | None = None,
    *,
    jobs: int | None = None,
    dask: Any = None,
    progress: Callable[[int, int], Any] | bool | None = None,
    **settings: Any,
) -> Runs:
    """Run every combination of the settings, and return one row a run.

    Args:
        study: A sweep file, or a dictionary with the same content.
        out: A CSV file that gets each row as its run ends. Runs that it already has are skipped.
        jobs: How many runs may go at once, within the cores. By default runs on the wall clock go
            one at a time, and emulated runs take every core.
        dask: A Dask client, a scheduler's address, or "local" to start a cluster here.
        progress: True for a bar, or a function of the runs done and their total, which is called
            at the start and after each run.
        settings: Keys of the grid, as lists or single values. They replace those in `study`.
            Keys such as "problem.n" and "machine.barrier" go in the dictionary, or after `**`.

    A run that diverges or fails is a row. Ctrl-C returns the rows so far, with `interrupted` set.

    >>> runs = sweep(problem="laplacian:n=10", method="sor", omega=[1.0, 1.5])
    >>> [(run["omega"], run["status"]) for run in runs]
    [(1.0, 'solved'), (1.5, 'solved')]
    """
    with counter(progress) as count:
        return carry_out(plan_sweep(study, settings), out, jobs, dask, count)


def uses_mpi(plan: Plan) -> bool:
    return any(run.keywords["backend"] == "mpi" for run in plan.runs)


def carry_out(
    plan: Plan,
    out: FilePath | None,
    jobs: int | None,
    dask: Any,
    progress: Callable[[int, int], Any] | None,
) -> Runs:
    jobs = None if jobs is None else check_count("jobs", jobs)
    if dask is not None and uses_mpi(plan):
        raise InputError("A sweep with backend 'mpi' runs under mpiexec, not on Dask.")
    done: dict[str, Cells] = {}
    ledger = None
    if uses_mpi(plan) and not is_first_rank("mpi"):  # it only joins in the runs that need it
        done = {} if out is None else finished_runs(out, plan)
        plan = plan._replace(runs=[run for run in plan.runs if run.keywords["backend"] == "mpi"])
    elif out is not None:
        ledger = Ledger(out, plan)
        done = ledger.done
        _warn_of_other_prices(out, done.values())
    resumed, columns = len(done), [*plan.settings, *LATER_COLUMNS]
    pending = {run.id: run for run in plan.runs if run.id not in done}
    refused = ((run.id, failure(run.error)) for run in pending.values() if run.error)
    runs = [run for run in pending.values() if not run.error]
    outcomes = run_on_dask(runs, jobs, dask) if runs and dask is not None else run_here(runs, jobs)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        if ledger:
            stack.callback(ledger.close)
        stack.callback(outcomes.close)
        if progress:
            progress(len(done), len(plan.runs))
        for name, outcome in itertools.chain(refused, outcomes):
            run = pending[name]
            cells = to_cells(run.cells | outcome | {"n": run.case.n, "run": name, "format": FORMAT})
            if ledger:
                ledger.append(cells)
            done[name] = cells
            if progress:
                progress(len(done), len(plan.runs))
    finished = (done[run.id] for run in plan.runs if run.id in done)
    rows = (to_row({key: cells.get(key, "") for key in columns}) for cells in finished)
    return Runs(rows, len(plan.runs), resumed)


def _warn_of_other_prices(path: FilePath, resumed: Iterable[Cells]) -> None:
    causes = collections.Counter(
        "a calibration of their own"
        if cells["smplcp"] in PRICED_ALIKE
        else f"the emulator of smplcp {cells['smplcp']}"
        for cells in resumed
        if cells["clock"] == "emulated"
        and (cells["smplcp"] not in PRICED_ALIKE or cells["machine"] == "calibrated")
    )
    for cause, count in causes.items():
        logging.getLogger("smplcp").warning(
            "smplcp: %s has %s written under other prices, by %s. They are kept, but their seconds "
            "can't be compared with those of new rows. To run them again, use another file.",
            os.fspath(path),
            plural(count, "row"),
            cause,
        )
