"""Ending a whole MPI job from one rank, with one message. Under MPICH the others would wait."""

import contextlib
import functools
import math
import os
import stat
import sys
import time
from collections.abc import Callable
from typing import Any

_FORWARDING_SECONDS = 0.1  # the launcher drops what it has not yet read
_TURN_SECONDS = 1.0


def _world() -> Any:
    """MPI's communicator, if this process has started MPI and not yet finished with it."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def _launcher() -> int | None:
    """The line to MPICH's mpiexec, which needs no MPI. Others end a job when a rank fails."""
    with contextlib.suppress(AttributeError, KeyError, OSError, ValueError):
        line = int(os.environ["PMI_FD"])
        # A rank leads its own process group. Its children inherit the variables, but are no ranks.
        is_rank = os.getpgrp() == os.getpid() and stat.S_ISSOCK(os.fstat(line).st_mode)
        if is_rank and int(os.environ["PMI_SIZE"]) > 1 and "mpi4py.MPI" not in sys.modules:
            return line
    return None


def has_other_ranks() -> bool:
    return _launcher() is not None if (world := _world()) is None else bool(world.size > 1)


def end_job(report: Callable[[], object], code: int) -> None:
    """Call `report`, and end any other ranks along with this one.

    Lower ranks get their turn sooner, so of several that fail at once only the first reports.
    """
    if not has_other_ranks():
        report()
        return
    world, line = _world(), _launcher()
    rank = int(os.environ.get("PMI_RANK", 0)) if world is None else world.rank
    try:
        with contextlib.suppress(OSError, ValueError, KeyboardInterrupt):
            sys.stdout.flush()
            time.sleep(rank and _TURN_SECONDS * (1 + math.log2(rank)))
        report()
        sys.stderr.flush()
        time.sleep(_FORWARDING_SECONDS)
    finally:
        if line is not None:
            os.write(line, f"cmd=abort exitcode={code}\n".encode())
            time.sleep(_TURN_SECONDS)
            os._exit(code)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
        world.Abort(code)


def end_job_on_uncaught_errors() -> None:
    if has_other_ranks() and getattr(sys.excepthook, "func", None) is not _uncaught:
        sys.excepthook = functools.partial(_uncaught, sys.excepthook)


def _uncaught(report: Any, kind: type, error: BaseException, trace: Any) -> None:
    end_job(lambda: report(kind, error, trace), 130 if kind is KeyboardInterrupt else 1)
