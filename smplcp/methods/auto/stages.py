"""One method as a stage of "auto": run, watched and recorded."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smplcp.core.errors import InputError
from smplcp.core.result import Attempt, Status
from smplcp.methods.auto.row_sample import Rescaled
from smplcp.methods.base import Ending, Method, Run, Step, Steps

SMALL = 150  # rows up to which pivoting is the quickest

EXHAUSTED = Ending(
    Status.STALLED,
    "No method that suits this matrix reached tol, and none proved the problem infeasible. It may "
    "have no solution, or be too ill-conditioned or too large to factor; see `attempts`.",
)


Looks = list[tuple[int, float]]  # the residuals so far, each with its iteration
Impatience = Callable[[Looks], bool]  # whether to try something else


class Stage(NamedTuple):
    method: Method
    reason: str
    gives_way: Impatience = lambda looks: False
    rescaled: Rescaled | None = None


def is_at_floor(run: Run) -> bool:
    best = run.monitor.best
    return best.residual <= min(1e-7, 4 * run.monitor.judge.rounding_floor(best))


def attempt(run: Run, stage: Stage) -> Steps:
    """Run one stage until it ends, stalls or gives way, and record it."""
    method, monitor = stage.method, run.monitor
    run.attempts.append(Attempt(method.name, stage.reason, 0, ""))
    monitor.restart_pace()
    first, watchdog = monitor.iterations, method.watchdog(run.matrix.n)
    looks = [(0, monitor.best.residual)]
    ending, outcome = None, "slow"
    try:
        with contextlib.closing(_staged(run, stage)) as steps:
            while True:
                yield next(steps)
                if not monitor.looked:
                    continue
                done = monitor.iterations - first
                looks.append((done, monitor.latest.residual))
                status = watchdog.verdict(done, monitor.latest.residual)
                if status or done >= method.iteration_limit(run.matrix.n):
                    ending = Ending(status or Status.STALLED, EXHAUSTED.message)
                    break
                if stage.gives_way(looks):
                    break
    except StopIteration as end:
        ending = end.value or EXHAUSTED
    except InputError as error:
        if run.runtime.name != "threads":
            raise
        outcome = f"refused: {error}"
    close_attempt(run, ending.status.value if ending else outcome)
    return ending


def close_attempt(run: Run, outcome: str) -> None:
    *earlier, last = run.attempts
    iterations = run.monitor.iterations - sum(each.iterations for each in earlier)
    run.attempts[-1] = last._replace(iterations=iterations, outcome=outcome)


def _staged(run: Run, stage: Stage) -> Steps:
    """The stage's steps from the best iterate so far, in the caller's units."""
    run = dataclasses.replace(run, z0=run.monitor.best.z)
    if stage.rescaled is None:
        stage.method.check(run)
        return (yield from stage.method.steps(run))
    matrix, rows, columns = stage.rescaled
    lower, upper, z0 = (vector / columns for vector in (run.lower, run.upper, run.z0))
    inner = dataclasses.replace(run, matrix=matrix, q=rows * run.q, lower=lower, upper=upper, z0=z0)
    for x, count in stage.method.steps(inner):
        # Rounding must not lift an unknown off its bound.
        yield Step(np.select([x <= lower, x >= upper], [run.lower, run.upper], x * columns), count)
    return None
