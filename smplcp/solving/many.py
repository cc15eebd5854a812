"""`solve_many`: a compiled batch for small problems, and `solve` for whatever that leaves."""

import contextlib
import functools
import math
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from smplcp.core.memory import out_of_memory
from smplcp.core.problem import Vector, is_standard
from smplcp.core.processors import default_workers
from smplcp.core.progress import counter
from smplcp.core.result import Attempt, Check, Result, Status, WorkerReport
from smplcp.core.thread_pool import run_together
from smplcp.jit import running_time
from smplcp.methods.pivoting import stack_kernels
from smplcp.methods.pivoting.lemke_path import Tolerances, new_form, new_task
from smplcp.solving.solver import Solver
from smplcp.solving.stacks import Group, gather, naming

_BATCH_ROWS = 200
_BATCH_KEYWORDS = {"tol", "workers"}
_DEFAULTS = {"method": "auto", "backend": "threads", "trace": False}
_CHUNK_WORK = 5_000_000  # a few milliseconds, after which a worker looks for Ctrl-C
_REASON = "the problem is small, and one of a batch"
_INTERRUPTED = "Interrupted before this problem was solved; z is the point of the box nearest 0."


def solve_many(
    problems: Any,
    q: Any = None,
    *,
    lower: Any = 0,
    upper: Any = math.inf,
    z0: Any = None,
    progress: Callable[[int, int], Any] | bool = False,
    **keywords: Any,
) -> list[Result]:
    """Solve many LCPs, and list their results in order.

    Args:
        problems: `Problem`s or (M, q) pairs, of any sizes. With `q`: one matrix for each q, in a
            list or a 3-D array, or a single matrix for them all.
        q: The right-hand sides, in a list or as the rows of an array or a DataFrame. If only
            the DataFrame's index has the matrix's labels, they are its columns.
        lower, upper, z0: As for `solve`, for all the problems; or one vector for each problem.
        progress: True for a bar, or a function of the problems done and their total.
        keywords: The others of `solve`. Limits hold for each problem by itself.

    With no options but the bounds, `tol` and `workers`, problems of up to 200 rows are shared among
    the workers and pivoted in compiled batches; their `seconds` is their share of a batch's time.
    The others go through `solve`, one after another. After Ctrl-C, the problems that were not
    reached have the status `interrupted`.

    >>> [result.z for result in solve_many([[2, -1], [-1, 2]], [[-1, 1], [-3, 0]])]
    [array([0.5, 0. ]), array([2., 1.])]
    """
    with Solver(np.zeros((0, 0)), **keywords) as probe:  # checks the keywords
        settings = probe._workspace.settings
    changed = {name for name, value in keywords.items() if not _is_default(name, value)}
    dense_rows = _BATCH_ROWS if changed <= _BATCH_KEYWORDS else -1
    try:
        groups = gather(problems, q, lower, upper, z0, dense_rows)
        with counter(progress) as count:
            return _solve_groups(groups, dense_rows, keywords, settings, count)
    except MemoryError as error:
        raise out_of_memory("Solving these problems", error) from None


def _solve_groups(
    groups: list[Group],
    dense_rows: int,
    keywords: dict[str, Any],
    settings: dict[str, Any],
    count: Callable[[int, int], Any] | None,
) -> list[Result]:
    results: list[Any] = [None] * sum(len(group.places) for group in groups)
    done, counting = 0, threading.Lock()

    def note(solved: int) -> None:
        nonlocal done
        with counting:
            done += solved
            if count and solved:
                count(done, len(results))

    with contextlib.suppress(KeyboardInterrupt):
        small = [each for each in groups if 0 < each.n <= dense_rows and each.z0 is None]
        _solve_batches(small, settings, results, note)
        _solve_the_rest(groups, keywords, results, note)
    for group in groups:
        if not all(map(results.__getitem__, group.places)):
            _mark_unreached(group, settings, results)
    return results


def _is_default(name: str, value: Any) -> bool:
    default = _DEFAULTS.get(name)
    return type(value) is type(default) and value == default


def _solve_batches(
    groups: list[Group], settings: dict[str, Any], results: list[Any], note: Callable[[int], None]
) -> None:
    chunks = deque(chunk for group in groups for chunk in _chunks(group))
    if not chunks:
        return
    stopped = threading.Event()

    def work() -> None:
        while not stopped.is_set():
            try:
                chunk = chunks.popleft()
            except IndexError:
                return
            note(_solve_chunk(chunk, settings, results))

    _compile()
    total = sum(len(group.places) * _work(group.n) for group in groups)
    useful = min(len(chunks), 1 + total // _CHUNK_WORK)
    workers = min(useful, settings.get("workers") or default_workers()) if useful > 1 else 1
    run_together([work] * int(workers), stopped.set)


@functools.cache
def _compile() -> None:
    """On the caller's thread, where Ctrl-C can break in."""
    _pivot_stack(np.ones((1, 1, 1)), np.ones((1, 1)), np.ones((1, 1)), np.ones((1, 1)), 1.0)


def _work(n: int) -> int:
    return n**3 + 5000


def _chunks(group: Group) -> Iterator[Group]:
    length = max(1, _CHUNK_WORK // _work(group.n))
    return (group.part(start, start + length) for start in range(0, len(group.places), length))


def _pivot_stack(M: Any, q: Any, lower: Any, upper: Any, tol: float) -> tuple[Any, Any, Any]:
    (count, n), stack = q.shape, stack_kernels.Stack(M, q, lower, upper, np.empty((1, 0)))
    size = n if is_standard(lower, upper) else 4 * n
    task, scratch = new_task(size), np.empty((stack_kernels.SCRATCH_ROWS, size + 1))
    task.tolerances[:] = Tolerances.for_tol(tol)
    Z, W, facts = np.empty((count, n)), np.empty((count, n)), np.empty((stack_kernels.FACTS, count))
    stack_kernels.solve_stack(stack, tol, sys.maxsize, task, new_form(n), scratch, Z, W, facts)
    return Z, W, facts


def pivoted_drafts(M: Vector, q: Vector, lower: Vector, upper: Vector) -> Vector:
    """A z for each row of q, which the caller must judge."""
    return _pivot_stack(M[None], np.ascontiguousarray(q), lower[None], upper[None], 1e-12)[0]


def _solve_chunk(chunk: Group, settings: dict[str, Any], results: list[Any]) -> int:
    """Keep and count the clear successes: the others need a closer look, or refining."""
    start, tol = running_time(), settings["tol"]
    Z, W, facts = _pivot_stack(chunk.M, chunk.q, chunk.lower, chunk.upper, tol)
    solved = (facts[stack_kernels.RESIDUAL] <= tol) & (facts[stack_kernels.ROUNDING] <= tol / 10)
    solved &= facts[stack_kernels.SHORTFALL] <= 1
    seconds, message = (running_time() - start) / len(Z), f"Solved to tol = {tol:g}."
    _, residuals, _, _, objectives, counts = facts.tolist()
    first = Check(0, 0.0, 0.0, 1.0)

    @functools.cache
    def account(pivots: int) -> tuple[Any, Any]:
        return (WorkerReport(pivots, seconds, 0.0),), (Attempt("lemke", _REASON, pivots, "solved"),)

    rows = zip(chunk.places, solved.tolist(), Z, W, residuals, objectives, counts, strict=True)
    for place, passed, z, w, residual, objective, count in rows:
        if passed:
            pivots = int(count)
            last = Check(pivots, count, seconds, residual)
            history = (first, last) if pivots else (last,)
            verdict = Status.SOLVED, message, residual, objective, pivots, "lemke", seconds
            result = Result(z, w, *verdict, history, None, *account(pivots))
            result.settings.update(settings)
            results[place] = result
    return int(solved.sum())


def _solve_the_rest(
    groups: list[Group], keywords: dict[str, Any], results: list[Any], note: Callable[[int], None]
) -> None:
    """In the caller's order. Problems that share a matrix share its set-up."""
    if all(results):
        return
    left = [
        (place, group, k)
        for group in groups
        for k, place in enumerate(group.places)
        if results[place] is None
    ]
    solver, held = None, None
    with contextlib.ExitStack() as open_solver:
        for place, group, k in sorted(left, key=lambda each: each[0]):
            M, q, lower, upper = group.problem(k)
            with naming(place):
                if solver is None or group is not held or len(group.M) > 1:
                    open_solver.close()
                    solver, held = open_solver.enter_context(Solver(M, **keywords)), group
                z0 = None if group.z0 is None else group.z0[k % len(group.z0)]
                results[place] = solver.solve(q, z0=z0, lower=lower, upper=upper)
            note(1)
            if results[place].details.get("interrupted"):
                return


def _mark_unreached(group: Group, settings: dict[str, Any], results: list[Any]) -> None:
    """The residual is relative to that of this very point, so it is 1 unless the point solves."""
    Z, W = np.empty_like(group.q), group.q.copy()
    Z[:] = np.clip(0.0, group.lower, group.upper)
    if Z.any() and isinstance(group.M, np.ndarray):
        W += (group.M @ Z[:, :, None])[:, :, 0]
    elif Z.any():
        W += [group.problem(k)[0] @ z for k, z in enumerate(Z)]
    unsolved = ((W < 0) & (group.upper > Z)) | ((W > 0) & (group.lower < Z))
    residuals = unsolved.any(axis=1).astype(float).tolist()
    objectives = (np.einsum("ki,ki->k", Z, W + group.q) / 2).tolist()
    status, method = Status.INTERRUPTED, settings["method"]
    for place, z, w, residual, objective in zip(
        group.places, Z, W, residuals, objectives, strict=True
    ):
        if results[place] is None:
            results[place] = Result(z, w, status, _INTERRUPTED, residual, objective, 0, method, 0.0)
            results[place].settings.update(settings)
