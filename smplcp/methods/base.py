"""What a method is: frozen options, and a generator of iterates that the supervisor judges."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from smplcp.core.errors import InputError
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.result import Attempt, Status
from smplcp.core.stopping import Watchdog
from smplcp.core.verdict import Judge, Point
from smplcp.runtime.base import Runtime


class Step(NamedTuple):
    """An iterate, `count` iterations after the one before. The supervisor copies what it keeps."""

    z: Vector
    count: int = 1  # type: ignore[assignment]


class FreshStep(Step):
    """Its z is a new array, which the supervisor may keep without a copy."""

    __slots__ = ()


class PassingStep(Step):
    """No solution, and so shown only to a callback or a stopping rule."""

    __slots__ = ()


class Ending(NamedTuple):
    """Why a method can go no further. The supervisor still decides whether it has solved."""

    status: Status
    message: str
    certificate: Vector | None = None


Steps = Generator[Step, None, Ending | None]

AT_FLOOR = Ending(
    Status.STALLED,
    "The residual has reached the level of float64 rounding for a z of this size. "
    "Loosen tol, or rescale the unknowns.",
)


class Monitor(Protocol):
    """The supervisor, as a method sees it."""

    judge: Judge
    iterations: int
    latest: Point  # the last iterate that the supervisor measured
    looked: bool  # whether that is the step just yielded, at a planned look
    best: Point

    def burst(self, cheap: int = 4) -> int:
        """How many iterations the next Step may cover; `cheap` of them cost about one look.

        A method that never asks has every step measured.
        """

    def allowance(self) -> float:
        """Like `burst`, for a method whose residuals say nothing until its last iteration."""

    def seconds_left(self) -> float:
        """Until the time limit, for library calls that take a limit of their own."""

    def refine(self) -> bool:
        """Correct `best`, if it is near enough. Says whether that ends the run."""

    def restart_pace(self) -> None:
        """Look often again, since another method takes over."""

    def note_progress(self) -> None:
        """The method is getting on, by a measure of its own that its iterates may not yet show."""


@dataclass
class Run:
    """One solve. A method must not write to its vectors. `z0` lies in the box."""

    matrix: Matrix
    q: Vector
    lower: Vector
    upper: Vector
    z0: Vector
    tol: float
    runtime: Runtime
    monitor: Monitor
    details: dict[str, Any] = dataclasses.field(default_factory=dict)
    attempts: list[Attempt] = dataclasses.field(default_factory=list)
    is_correction: bool = False  # of a near solution, so that most rows are on their right sides
    is_thorough: bool = True  # whether "auto" goes on to its last resorts on a large problem
    shares: tuple[float, ...] | None = None  # of the rows, where workers should not get equal ones

    def w_at(self, iterate: Callable[[], Vector], was_yielded: bool) -> Vector:
        """Mz + q at an iterate in the box. The supervisor may have it, if that was just yielded."""
        monitor = self.monitor
        if was_yielded and monitor.looked and self.matrix is monitor.judge.matrix:
            return monitor.latest.w
        self.runtime.charge_test(self.matrix.stored)
        return self.matrix.affine(iterate(), self.q, self.runtime.split)


@dataclass(frozen=True)
class Method(ABC):
    """A subclass's fields are its options, checked in `__post_init__`.

    Its docstring gives, in this order, what it solves, the citation and when it converges.
    """

    name: ClassVar[str]
    parallel: ClassVar[bool] = False  # whether it runs on a team, and so on every back end
    replays: ClassVar[bool] = False  # whether a traced run keeps its schedule

    @abstractmethod
    def steps(self, run: Run) -> Steps:
        """Yield iterates until the supervisor has seen enough, or return why there are no more."""

    def better_steps(self, run: Run) -> Steps | None:
        """Steps from the solution at `run.monitor.latest` to one that the method prefers."""
        return None

    def check(self, run: Run) -> None:  # noqa: B027
        """Raise InputError if the method can't take this problem. Called before `steps`."""

    def iteration_limit(self, n: int) -> float:
        """The default of `max_iter`."""
        return max(100_000, 10 * n)

    def watchdog(self, n: int) -> Watchdog:
        # Relaxation can take O(n) sweeps to bring the residual back below where it started.
        return Watchdog(patience=2000 + n)

    @classmethod
    def option_names(cls) -> list[str]:
        return [field.name for field in dataclasses.fields(cls)]

    def _set(self, **options: Any) -> None:
        """Store checked options, from `__post_init__`."""
        for name, value in options.items():
            object.__setattr__(self, name, value)


def require_positive_diagonal(method: Method, run: Run) -> None:
    """A row without bounds is an equation, and may have a negative diagonal entry instead."""
    if run.matrix.diagonal_is_positive:
        return
    diagonal = run.matrix.diagonal
    equation = np.isinf(run.lower) & np.isinf(run.upper)
    wrong = np.flatnonzero((diagonal == 0) | ((diagonal < 0) & ~equation))
    if len(wrong):
        i, entry = run.matrix.first + wrong[0], diagonal[wrong[0]]
        raise InputError(
            f"Method {method.name!r} needs a positive diagonal, but M[{i}, {i}] = {entry:g}. "
            'Try method="auto", "lemke" or "newton".'
        )


def require_symmetry(method: Method, run: Run) -> None:
    if not run.matrix.symmetric:
        i, j, entry, mirror = run.matrix.least_symmetric_pair()
        raise InputError(
            f"Method {method.name!r} needs a symmetric M, but M[{i}, {j}] = {entry} and "
            f'M[{j}, {i}] = {mirror}. Try method="auto".'
        )
