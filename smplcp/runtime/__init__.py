"""Who runs the loops: threads, processes, the emulator or MPI."""

from collections.abc import Sequence
from typing import Any

from smplcp.errors import check_choice
from smplcp.runtime.base import Runtime
from smplcp.runtime.threads import ThreadRuntime

BACKENDS = ("threads", "processes", "emulated", "mpi")


def open_runtime(
    backend: str, workers: int | None, machine: Any, speeds: Sequence[float] | None, trace: bool
) -> Runtime:
    check_choice("backend", backend, BACKENDS)
    return ThreadRuntime(workers, speeds, trace)
