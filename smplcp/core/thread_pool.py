"""Long-lived threads that all solves in a process share."""

import contextlib
import os
import queue
import threading
from collections.abc import Callable, Sequence
from typing import Any

from smplcp.core.errors import WorkerError
from smplcp.jit import ctrl_c

_MOST_IDLE = max(64, os.cpu_count() or 1)


class _Job:
    def __init__(self, call: Callable[[], Any], abort: Callable[[], None]) -> None:
        self.call, self.abort = call, abort
        self.value: Any = None
        self.error: BaseException | None = None
        self.over = False
        self.serves_main = ctrl_c.is_heeded()
        self.running = threading.Lock()
        self.running.acquire()

    def run(self) -> None:
        ctrl_c.heed(self.serves_main)
        try:
            self.value = self.call()
        except BaseException as error:
            self.error = error
            self.abort()

    def wait(self, seconds: float) -> None:
        # With a timeout, since Ctrl-C does not break a plain wait on every system.
        self.running.acquire(timeout=seconds)


# By number. Call k of `run_together` goes to thread k if it is idle, and so stays near its memory.
_idle: dict[int, "queue.SimpleQueue[_Job]"] = {}


def _serve(number: int, inbox: "queue.SimpleQueue[_Job]") -> None:
    stay = True
    while stay:
        job = inbox.get()
        job.run()
        stay = number < _MOST_IDLE and _idle.setdefault(number, inbox) is inbox
        job.over = True
        job.running.release()
        del job  # it holds the solve's arrays


def _start(job: _Job, number: int = 0) -> None:
    """Hand the job to a thread of its own: jobs that meet at a barrier must not queue."""
    inbox = _idle.pop(number, None)
    if inbox is None:
        inbox = queue.SimpleQueue()
        try:
            threading.Thread(None, _serve, "smplcp", (number, inbox), daemon=True).start()
        except RuntimeError as error:
            raise WorkerError(f"Could not start a worker ({error}); ask for fewer.") from error
    inbox.put(job)


def run_together(
    calls: Sequence[Callable[[], Any]],
    abort: Callable[[], None] = lambda: None,
    *,
    caller_works: bool = True,
    watch: Callable[[], None] = lambda: None,
) -> list[Any]:
    """Run the calls at the same time, the first on this thread if `caller_works`.

    After an exception in any of them or in `watch`, which is called while this thread waits, or
    Ctrl-C, `abort` tells the others to return, and the exception is raised once they have.
    """
    own = 1 if caller_works else 0
    started: list[_Job] = []
    try:
        for number in range(own, len(calls)):
            job = _Job(calls[number], abort)
            _start(job, number)
            started.append(job)
        values = [call() for call in calls[:own]]
        _join(started, watch)
    except BaseException as error:
        abort()
        # Only Ctrl-C ends a compilation, or solves with a short time limit might never finish one.
        is_ctrl_c = isinstance(error, KeyboardInterrupt)
        with ctrl_c.calling_off(error) if is_ctrl_c else contextlib.nullcontext():
            _join(started, lambda: None)
        raise
    for job in started:
        if job.error is not None:
            raise job.error
    return values + [job.value for job in started]


def _join(jobs: list[_Job], watch: Callable[[], None]) -> None:
    for job in jobs:
        job.wait(0 if job.over else 0.1)
        while not job.over:
            watch()
            job.wait(0.1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # a forked child has none of the threads
