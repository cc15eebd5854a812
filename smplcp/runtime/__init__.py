"""Who runs the loops: threads, processes, the emulator or MPI."""

import os
from collections.abc import Sequence
from numbers import Real
from typing import Any

from smplcp.core.errors import InputError, check_choice
from smplcp.core.processors import core_count
from smplcp.runtime.base import Runtime, check_speeds
from smplcp.runtime.emulator.machine_model import MachineModel
from smplcp.runtime.threads import ThreadRuntime

BACKENDS = ("threads", "processes", "emulated", "mpi")

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def counted_workers(workers: Any, backend: Any = "threads", machine: Any = None) -> Any:
    """With -1 replaced: by the cores, or by None where the MPI job or the machine has a count."""
    if not (isinstance(workers, Real) and workers == -1):
        return workers
    return None if backend == "mpi" or getattr(machine, "processors", None) else core_count()


def open_runtime(
    backend: str,
    workers: int | None,
    machine: MachineModel | None,
    speeds: Sequence[float] | None,
    trace: bool,
) -> Runtime:
    check_choice("backend", backend, BACKENDS)
    if machine is not None and backend not in ("threads", "emulated"):
        raise InputError(
            f"machine describes an emulated computer, so backend can't be {backend!r}."
        )
    if machine is not None and speeds is not None:
        raise InputError("Give speeds or machine, not both: a Machine has speeds of its own.")
    if machine is not None or backend == "emulated":
        from smplcp.runtime.emulator.runtime import EmulatedRuntime

        if machine is None:
            machine = MachineModel(speeds=None if speeds is None else check_speeds(speeds, workers))
        return EmulatedRuntime(workers, machine, trace)
    if backend == "processes":
        from smplcp.runtime.processes.team import ProcessRuntime

        return ProcessRuntime(workers, speeds, trace)
    if backend == "mpi":
        from smplcp.runtime.mpi.team import MpiRuntime

        return MpiRuntime(workers, speeds, trace)
    return ThreadRuntime(workers, speeds, trace)


def is_first_rank(backend: str) -> bool:
    """False on the MPI ranks that should neither print nor write files."""
    if backend != "mpi":
        return True
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):  # one rank should say so; the launcher tells which
        return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)
    return bool(MPI.COMM_WORLD.rank == 0)
