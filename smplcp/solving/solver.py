"""`solve` and `Solver`."""

import math
from collections.abc import Sequence
from typing import Any, NoReturn, Self

from smplcp.core.borrowing import Lent
from smplcp.core.errors import InputError
from smplcp.core.labels import has_labels
from smplcp.core.memory import out_of_memory
from smplcp.core.problem import Problem, labels_in
from smplcp.core.progress import check_progress, under_a_bar
from smplcp.core.result import Result
from smplcp.core.stopping import Rule
from smplcp.core.synonyms import keyword_advice
from smplcp.jit.ctrl_c import Waiting, deliver
from smplcp.methods.base import Method
from smplcp.runtime import is_first_rank
from smplcp.solving.machines import Machine
from smplcp.solving.quick import QuickWorkspace, plain_workspace
from smplcp.solving.workspace import KEEP, Request, Workspace


def solve(
    M: Any,
    q: Any = None,
    *,
    lower: Any = 0,
    upper: Any = math.inf,
    method: str | Method = "auto",
    z0: Any = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    stop: str | Rule | None = None,
    workers: int | None = None,
    backend: str = "threads",
    machine: Any = None,
    callback: Rule | None = None,
    speeds: Sequence[float] | None = None,
    trace: bool = False,
    replay: Result | None = None,
    progress: bool = False,
    **method_options: Any,
) -> Result:
    """Solve the LCP z >= 0, w = Mz + q >= 0, z'w = 0, or its box form (see `Problem`).

    Args:
        M, q: A sparse or dense square matrix and a vector; or a `Problem` alone. Vectors with
            pandas labels are put in the order of M's labels, which z follows too.
        lower, upper: The bounds on z, as numbers or vectors. None is no bound.
        method: A name from `smplcp methods`, with its options as further keywords; or an object
            such as `SOR(omega=1.5)`.
        z0: The start, which is moved into the box. By default its point nearest 0.
        tol: The residual that counts as solved. Scaling rows or units does not change it.
        max_iter, time_limit: Limits in iterations and in seconds.
        stop: "bai", "cottle", "thompson", "survey", or a function of a `Progress` that returns
            whether to stop. It is tested at every iteration, in place of `tol`.
        workers: How many work at once, at most. By default as many as pay; -1 is every core.
        backend: "threads", "processes", "emulated" or "mpi".
        machine: A `Machine`, a preset's name or a TOML file, to run on the emulator.
        callback: Called with a `Progress` after every iteration. Returning True stops the run.
        speeds: One number for each real worker; 0.25 makes it four times slower.
        trace: Whether to record each worker's intervals in `Result.trace`, and the schedule.
        replay: A traced `Result`, whose method, options and schedule this run follows.
        progress: Whether to show a progress bar on standard error.

    An unsolved problem returns its best iterate and a status; bad input raises `InputError`.

    >>> result = solve([[2, -1], [-1, 2]], [-1, 1])
    >>> result.success, result.z.round(6)
    (True, array([0.5, 0. ]))
    """
    if isinstance(M, Problem) and q is not None:
        raise InputError("A Problem holds its own q; give the Problem alone, or M and q.")
    interruption = None
    is_auto = type(method) is type(backend) is str and (method, backend) == ("auto", "threads")
    is_plain = (
        stop is callback is machine is speeds is replay is None and trace is progress is False
    )
    if is_auto and is_plain and not method_options:
        try:
            plain = plain_workspace(tol, max_iter, time_limit, workers)
            if plain and (result := plain.solve_small(M, q, lower, upper, z0)):
                return result
        except KeyboardInterrupt as error:
            interruption = error
    with (
        Waiting(),
        Solver(
            Lent(M),  # a Solver would copy it, to outlast the caller's changes
            lower=lower,
            upper=upper,
            method=method,
            tol=tol,
            max_iter=max_iter,
            time_limit=time_limit,
            stop=stop,
            workers=workers,
            backend=backend,
            machine=machine,
            callback=callback,
            speeds=speeds,
            trace=trace,
            replay=replay,
            progress=progress,
            **method_options,
        ) as solver,
    ):
        if interruption:
            deliver(interruption)  # to the supervisor, which makes a result of it
        return solver.solve(q, z0=z0)


class Solver:
    """Solves one matrix for many right-hand sides, keeping its set-up and its workers.

    It takes the keywords of `solve`. Given a `Problem`, it defaults to that one's q and start.

    >>> solver = Solver([[2, -1], [-1, 2]], method="sor", omega=1.0)
    >>> first = solver.solve([-1, 1])
    >>> solver.solve([-2, 1], z0=first.z).z.round(6)
    array([1., 0.])
    """

    def __init__(
        self,
        M: Any,
        *,
        lower: Any = 0,
        upper: Any = math.inf,
        method: str | Method = "auto",
        tol: float = 1e-8,
        max_iter: int | None = None,
        time_limit: float | None = None,
        stop: str | Rule | None = None,
        workers: int | None = None,
        backend: str = "threads",
        machine: Any = None,
        callback: Rule | None = None,
        speeds: Sequence[float] | None = None,
        trace: bool = False,
        replay: Result | None = None,
        progress: bool = False,
        **method_options: Any,
    ) -> None:
        limits = tol, max_iter, time_limit, stop, callback
        machine = None if machine is None else Machine.load(machine)
        team = backend, workers, machine, speeds, trace, replay
        request = Request(method, method_options, limits, *team)
        self._backend, self._tol = backend, tol
        self._shows_bar = progress is not False and check_progress(progress)
        try:
            self._labels = labels_in(M.M if isinstance(M, Lent) else M)
            if has_labels(lower) or has_labels(upper):
                self._labels, (lower, upper) = self._labels.align(lower=lower, upper=upper)
        except InputError as error:
            self._raise_on_all_ranks(error)
        try:
            self._workspace = _workspace_type(backend)(M, lower, upper, request)
        except MemoryError as error:
            raise out_of_memory("Setting up this problem", error) from None

    def solve(
        self, q: Any = None, *, z0: Any = None, lower: Any = KEEP, upper: Any = KEEP, **others: Any
    ) -> Result:
        """Solve for this q. Bounds given here hold for this call only."""
        if others:
            raise _not_for_one_solve(next(iter(others)))
        if has_labels(q) or has_labels(z0) or has_labels(lower) or has_labels(upper):
            try:
                q, z0, lower, upper = self._labels.align(q=q, z0=z0, lower=lower, upper=upper)[1]
            except InputError as error:
                self._raise_on_all_ranks(error)
        try:
            if self._shows_bar and is_first_rank(self._backend):
                return under_a_bar(lambda: self._workspace.solve(q, z0, lower, upper), self._tol)
            return self._workspace.solve(q, z0, lower, upper)
        except MemoryError as error:
            raise out_of_memory("Solving this problem", error) from None

    def close(self) -> None:
        """Release the workers' memory and processes. A later `solve` sets them up again."""
        self._workspace.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _raise_on_all_ranks(self, error: InputError) -> NoReturn:
        """Under MPI, the others would wait for this one."""
        if _workspace_type(self._backend) is not QuickWorkspace:
            from smplcp.runtime.mpi.ranks import Ranks

            with Ranks().together():
                raise error
        raise error


def _workspace_type(backend: Any) -> type[Workspace]:
    if isinstance(backend, str) and backend == "mpi":
        from smplcp.solving.mpi_workspace import MpiWorkspace

        return MpiWorkspace
    return QuickWorkspace


def _not_for_one_solve(name: str) -> InputError:
    takes = f"Solver.solve takes q, z0, lower and upper, not {name}. Options go to Solver(...)."
    return InputError(f"{takes} {keyword_advice(name)}".rstrip())
