"""What a solve returns, and what it shows on the way."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from smplcp.core.display import html_table
from smplcp.core.problem import Vector


class Status(StrEnum):
    SOLVED = "solved"
    STOPPED = "stopped"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    DIVERGED = "diverged"
    RAY = "ray"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"  # of a quadratic program, never of an LCP
    INTERRUPTED = "interrupted"


class Check(NamedTuple):
    """One row of `Result.history`. `sweeps` is the mean over the workers."""

    iteration: int
    sweeps: float
    seconds: float
    residual: float


class Progress(NamedTuple):
    """What a callback or a stopping rule sees. `z` and `w` are read-only, and may be kept."""

    iteration: int
    z: Vector
    w: Vector
    residual: float
    seconds: float


class WorkerReport(NamedTuple):
    """A worker's local steps, and its seconds at work and waiting for the others."""

    sweeps: int
    busy: float
    waiting: float


class Interval(NamedTuple):
    """A stretch of one worker's time. `activity` is "sweeping", "waiting" or "combining"."""

    worker: int
    activity: str
    start: float
    stop: float


class Attempt(NamedTuple):
    """A method that "auto" ran: why it was chosen, and how it ended."""

    method: str
    reason: str
    iterations: int
    outcome: str


@dataclass(eq=False, repr=False, slots=True)
class Result:
    """The best iterate of a solve, and the verdict on it.

    `residual` is the row-scaled natural residual, recomputed from the caller's data. `objective` is
    z'Mz/2 + q'z. `seconds` includes the set-up and leaves out compilation; it is on the machine's
    clock if `emulated`. `settings` holds what was asked for, and `details` what the method found or
    counted, such as its last omega. `schedule` is what `replay=` follows; its layout is private.
    """

    z: Vector
    w: Vector
    status: Status
    message: str
    residual: float
    objective: float
    iterations: int
    method: str
    seconds: float
    history: tuple[Check, ...] = ()
    certificate: Vector | None = None
    workers: tuple[WorkerReport, ...] = ()
    attempts: tuple[Attempt, ...] = ()
    trace: tuple[Interval, ...] = ()
    emulated: bool = False
    settings: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    schedule: dict[str, Any] | None = None

    @property
    def success(self) -> bool:
        return self.status is Status.SOLVED

    @property
    def x(self) -> Vector:
        """Another name for `z`."""
        return self.z

    @property
    def waiting_share(self) -> float:
        """The share of the workers' time that they spent waiting."""
        total = sum(worker.busy + worker.waiting for worker in self.workers)
        return sum(worker.waiting for worker in self.workers) / total if total else 0.0

    def __repr__(self) -> str:
        clock = "emulated s" if self.emulated else "s"
        return (
            f"Result({self.status}, method={self.method!r}, n={len(self.z)}, "
            f"residual={self.residual:.2g}, iterations={self.iterations}, "
            f"{self.seconds:.3g} {clock})"
        )

    def _repr_html_(self) -> str:
        cells = {
            "status": self.status.value,
            "method": self.method,
            "n": f"{len(self.z):,}",
            "workers": str(len(self.workers) or 1),
            "iterations": f"{self.iterations:,}",
            "emulated seconds" if self.emulated else "seconds": f"{self.seconds:.3g}",
            "waiting": f"{self.waiting_share:.0%}",
            "residual": f"{self.residual:.1e}",
            "objective": f"{self.objective:.10g}",
        }
        notes = [self.message] * (not self.success)
        notes += [f"Machine: {self.settings['machine']}."] if "machine" in self.settings else []
        return html_table(list(cells), [list(cells.values())], ("status", "method"), notes)
