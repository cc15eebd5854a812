"""Workers as processes. They run the threads' compiled loops, over shared memory."""

import contextlib
import functools
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from smplcp.core.errors import WorkerError
from smplcp.core.memory import require_memory
from smplcp.core.thread_pool import run_together
from smplcp.jit import running_time
from smplcp.runtime.base import Schedule, Team
from smplcp.runtime.processes.shared_memory import Segment
from smplcp.runtime.threads import Report, ThreadRuntime, ThreadTeam, work

_PROCESS_BYTES = 100 * 2**20  # an interpreter with NumPy and Numba


class ProcessRuntime(ThreadRuntime):
    """The supervisor's own products still go to threads, as they read arrays that aren't shared."""

    name = "processes"

    def begin(self, time_limit: float | None = None) -> None:
        super().begin(time_limit)
        if any(isinstance(team, ProcessTeam) and team.inherited for team in self._teams.values()):
            self.close()

    @contextlib.contextmanager
    def off_the_clock(self) -> Iterator[None]:
        start = running_time()
        try:
            yield
        finally:
            self._start += running_time() - start

    def _new_team(self, tasks: Sequence[Any], board_size: int) -> Team:
        what = f"Starting {len(tasks)} worker processes"
        require_memory(len(tasks) * _PROCESS_BYTES, what, 'Ask for fewer, or backend="emulated".')
        return ProcessTeam(self, tasks, board_size)


class ProcessTeam(ThreadTeam):
    """Any error or Ctrl-C ends the processes, and the next `advance` starts new ones."""

    runtime: ProcessRuntime

    def __init__(self, runtime: ProcessRuntime, tasks: Sequence[Any], board_size: int) -> None:
        super().__init__(runtime, tasks, board_size)
        self._owner = os.getpid()
        self._workers: list[_Worker] = []
        self._loaded: set[bool] = set()
        try:
            self._segment = Segment(list(zip(self.tasks, self.seats, strict=True)), self._start)
        except BaseException:
            self._end_workers()
            raise
        self.tasks, self.seats = map(list, zip(*self._segment.contents, strict=True))
        self.control = self.seats[0].control

    @property
    def inherited(self) -> bool:
        """Whether this is a forked child, which must leave its parent's workers alone."""
        return os.getpid() != self._owner

    def advance(self, phases: int, schedule: Schedule) -> int:
        try:
            if schedule.free not in self._loaded:
                self._get_ready(schedule)
            for worker in self._workers:  # they aren't asked while this thread works alone
                worker.check()
            return super().advance(phases, schedule)
        except BaseException:
            self._end_workers()
            raise

    def dispatch(self, schedule: Schedule, phases: int, deadline: int) -> list[Report]:
        return self._ask_all((schedule, phases, deadline))

    def _ask_all(self, question: Any) -> list[Any]:
        request = pickle.dumps(question)
        # Threads do the waiting, so that this one hears Ctrl-C and any worker's death at once.
        calls = [functools.partial(worker.ask, request) for worker in self._workers]
        return run_together(calls, self.abort, caller_works=False)

    def abort(self) -> None:
        for worker in self._workers:
            worker.dismissed = True
            worker.process.kill()

    def close(self) -> None:
        self._end_workers()
        self._segment.close()

    def _start(self, segment: Segment) -> None:
        with self.runtime.off_the_clock():
            for k in range(len(self._workers), len(self.tasks)):
                self._workers.append(_Worker(k, segment))
            self._ask_all(None)

    def _get_ready(self, schedule: Schedule) -> None:
        """Have the processes load the kernels."""
        self._start(self._segment)
        with self.runtime.off_the_clock():
            work(self.tasks[0], self.seats[0], schedule, 0, 0)  # compiles once for them all
            self.dispatch(schedule, 0, 0)
        self._loaded.add(schedule.free)

    def _end_workers(self) -> None:
        self._loaded.clear()
        if not self.inherited:
            self.abort()
        while self._workers:
            self._workers.pop().release()


class _Worker:
    """A fresh interpreter. Unlike multiprocessing's, it never imports the user's script."""

    def __init__(self, number: int, segment: Segment) -> None:
        greeting = segment.address, number, segment.spans[number]
        self.number, self._greeting = number, pickle.dumps(greeting)
        self.dismissed = False
        apart: dict[str, Any]  # from the terminal's Ctrl-C, which is the parent's to handle
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        else:
            apart = {"process_group": 0, "pass_fds": segment.descriptors}
        try:
            self.process: Any = subprocess.Popen(
                [sys.executable, "-P", "-m", "smplcp.runtime.processes.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=_environment(),
                **apart,
            )
        except OSError as error:
            raise WorkerError(f"Could not start worker process {number}: {error}.") from error

    def ask(self, request: bytes) -> Any:
        greeting, self._greeting = self._greeting, b""
        try:
            self.process.stdin.write(greeting + request)
            self.process.stdin.flush()
            while greeting and self.process.stdout.read(1) not in (b"\0", b""):
                pass
            answer = pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            if self.dismissed:  # the error to report is the one that led to that
                return None
            raise self._death() from None
        if isinstance(answer, str):
            raise WorkerError(f"Worker process {self.number} failed: {answer}")
        return answer

    def check(self) -> None:
        if self.process.poll() is not None:
            raise self._death()

    def release(self) -> None:
        for pipe in (self.process.stdin, self.process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()
        self.process.wait()

    def _death(self) -> WorkerError:
        code = self.process.wait()
        cause = f"ended with exit code {code}"
        if code < 0:
            cause = f"was killed by signal {-code} ({signal.strsignal(-code)})"
        return WorkerError(
            f"Worker process {self.number} (pid {self.process.pid}) {cause}. If memory ran out, "
            'use fewer workers or backend="threads".'
        )


def _environment() -> dict[str, str]:
    """The worker must import the very packages that this process has, and needs no BLAS threads."""
    root = str(Path(__file__).parents[3])
    paths = [os.path.abspath(path) for path in sys.path if isinstance(path, str)]
    search = os.pathsep.join(paths if root in paths else [root, *paths])
    limits = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return os.environ | limits | {"PYTHONPATH": search}
