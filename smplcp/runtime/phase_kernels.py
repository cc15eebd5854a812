"""A real worker's loop over shared memory: local steps, barrier and combine, all compiled."""

from typing import Any, NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers
from smplcp.jit import kernel
from smplcp.jit.native import (
    atomic_add,
    atomic_load,
    atomic_store,
    nanoseconds,
    nap,
    spin,
    yield_core,
)
from smplcp.runtime.exchange import (
    AGAIN,
    FINISHED,
    IDLE,
    NEXT_STAGE,
    PHASE_DONE,
    REPEATS,
    STAGE,
    collect,
    local_step,
    post,
)

# Places in `control`, which is zeroed before each run. They lie on separate cache lines.
LINE = 16
ARRIVED, ABORT, PAUSE, READY, DUE = (place * LINE for place in range(5))

# Places in `tally`. The first three are nanoseconds, and name the activities in a trace.
SWEEPING, WAITING, COMBINING, STEPS, TRACED, LOGGED, MARK, STEP_TIME = range(8)
ACTIVITIES = ("sweeping", "waiting", "combining")

_SPIN_TIME = 30_000  # then offer the core to others
_YIELD_TIME = 1_000_000  # then sleep


class Seat(NamedTuple):
    """One worker's place in a team. `control` and `boards` are shared; the rest is its own."""

    worker: int
    workers: int
    control: Integers
    boards: Vector  # two, used in turn, so that one barrier an exchange is enough
    tally: Integers
    trace: Integers  # rows of (activity, start, stop); none if no trace is wanted
    log: Integers  # as long: the steps of each phase; or each part, and whether it ends a sweep
    slowdown: float  # each local step is stretched by this share of its time
    crowded: bool  # more workers than cores: spinning would burn whole time slices


def control_size(workers: int) -> int:
    return DUE + workers * LINE


@kernel
def now() -> int:
    """The workers' clock, in nanoseconds."""
    return nanoseconds()


@kernel
def _book(tally: Integers, trace: Integers, activity: int) -> int:
    """Charge the time since the last booking to `activity`, and return it."""
    start, stop, row = tally[MARK], nanoseconds(), tally[TRACED]
    tally[activity] += stop - start
    tally[MARK] = stop
    if row < len(trace):
        trace[row, 0], trace[row, 1], trace[row, 2] = activity, start, stop
        tally[TRACED] = row + 1
    return stop - start


@kernel
def _log(seat: Seat, number: int, flag: bool) -> None:
    row = seat.tally[LOGGED]
    if row < len(seat.log):
        seat.log[row, 0], seat.log[row, 1], seat.tally[LOGGED] = number, flag, row + 1


@kernel
def _idle(waited: int, crowded: bool) -> None:
    if waited > _YIELD_TIME:
        nap()
    elif crowded or waited > _SPIN_TIME:
        yield_core()
    else:
        spin()


@kernel
def _barrier(seat: Seat, number: int) -> bool:
    """Wait until all have reached their `number`-th barrier. False if the run is aborted."""
    atomic_add(seat.control, ARRIVED, 1)
    while atomic_load(seat.control, ARRIVED) < number * seat.workers:
        if atomic_load(seat.control, ABORT):
            return False
        _idle(nanoseconds() - seat.tally[MARK], seat.crowded)
    if seat.workers > 1:
        _book(seat.tally, seat.trace, np.int64(WAITING))
    return True


@kernel
def _end_step(seat: Seat) -> int:
    """Stretch the local step that has just run if this worker is a slow one, and book it."""
    if seat.slowdown > 0.0:
        start = seat.tally[MARK]
        end = start + (1.0 + seat.slowdown) * (nanoseconds() - start)
        while nanoseconds() < end and not atomic_load(seat.control, ABORT):
            _idle(np.int64(0), seat.crowded)
    return _book(seat.tally, seat.trace, np.int64(SWEEPING))


@kernel
def _should_pause(seat: Seat, deadline: int) -> bool:
    return seat.tally[MARK] > deadline or 2 * seat.tally[TRACED] > len(seat.trace)


@kernel
def _has_time_for_more(seat: Seat, phase: int) -> bool:
    """Wait until all are ready (False), or until another local step would delay nobody (True).

    Sweeping on whenever someone isn't ready would make equal workers take turns waiting a whole
    sweep. So each says when it is due, and a step starts only if it fits before then, or if
    someone is overdue by as long as the step would take.
    """
    control, step_time = seat.control, seat.tally[STEP_TIME]
    while atomic_load(control, READY) < (phase + 1) * seat.workers:
        due = 0
        for worker in range(seat.workers):
            due = max(due, atomic_load(control, DUE + worker * LINE))
        time = nanoseconds()
        waited = time - seat.tally[MARK]
        if due - time > 0.8 * step_time or min(time - due, waited) > step_time:
            _book(seat.tally, seat.trace, np.int64(WAITING))
            return not atomic_load(control, ABORT)
        _idle(waited, seat.crowded)
    return False


@kernel
def run_phases(
    task: Any, seat: Seat, counts: Integers, most: int, phases: int, deadline: int
) -> tuple[int, bool]:
    """Run up to `phases` phases; return how many, and whether the task has finished.

    Phase p has counts[p % len(counts)] local steps, and more, up to `most`, while another worker
    isn't ready. All pause together at the end of the phase in which `deadline` passes.
    """
    control, tally, barriers = seat.control, seat.tally, 0
    tally[MARK] = nanoseconds()
    for phase in range(phases):
        least, steps = counts[phase % len(counts)] * task.signals[REPEATS], 0
        if most > 0:
            atomic_store(control, DUE + seat.worker * LINE, tally[MARK] + least * tally[STEP_TIME])
        while steps < least or (steps < most and _has_time_for_more(seat, phase)):
            local_step(task)
            # One slow step, as when the core was taken away, says little about the next.
            tally[STEP_TIME] = min(_end_step(seat), 2 * tally[STEP_TIME] + 1000)
            tally[STEPS] += 1
            steps += 1
            if steps == least and most > 0:
                atomic_add(control, READY, 1)
            if atomic_load(control, ABORT):
                return phase, False
        _log(seat, steps, most > 0)
        if _should_pause(seat, deadline):
            atomic_store(control, PAUSE, phase + 1)
        outcome = np.int64(AGAIN)
        while outcome < PHASE_DONE:
            if outcome == NEXT_STAGE:
                if atomic_load(control, ABORT):
                    return phase, False
                local_step(task)
                _end_step(seat)
            if most > 0 and seat.workers > 1:
                _book(tally, seat.trace, np.int64(WAITING))
            board = seat.boards[barriers % 2]
            post(task, board)
            _book(tally, seat.trace, np.int64(COMBINING))
            barriers += 1
            if not _barrier(seat, barriers):
                return phase, False
            outcome = collect(task, board)[0]
            _book(tally, seat.trace, np.int64(COMBINING))
        if outcome == FINISHED or atomic_load(control, PAUSE) == phase + 1:
            return phase + 1, outcome == FINISHED
    return phases, False


@kernel
def run_freely(task: Any, seat: Seat, sweeps: int, deadline: int) -> tuple[int, bool]:
    """Sweep without barriers until every worker has done `sweeps`, or `deadline` passes.

    The board must be up to date.
    """
    control, tally, board, done = seat.control, seat.tally, seat.boards[0], 0
    tally[MARK], was_idle = nanoseconds(), False
    if not sweeps or not _barrier(seat, np.int64(1)):
        return done, False
    while atomic_load(control, READY) < seat.workers and not atomic_load(control, ABORT):
        ends_sweep = collect(task, board)[0] == PHASE_DONE
        if task.signals[STAGE] == IDLE:
            if atomic_load(control, PAUSE):
                break
            _idle(nanoseconds() - tally[MARK], seat.crowded)
            was_idle = True
            continue
        _book(tally, seat.trace, np.int64(WAITING if was_idle else COMBINING))
        _log(seat, task.signals[STAGE], ends_sweep)
        local_step(task)
        _end_step(seat)
        post(task, board)
        was_idle = False
        if ends_sweep:
            tally[STEPS] += task.signals[REPEATS]
            done += 1
            if done == sweeps:
                atomic_add(control, READY, 1)
            if _should_pause(seat, deadline):
                atomic_store(control, PAUSE, 1)
            if atomic_load(control, PAUSE):
                break
            if seat.crowded or done > sweeps:
                yield_core()  # sweeping on with stale neighbours is of no use
    return min(done, sweeps), False
