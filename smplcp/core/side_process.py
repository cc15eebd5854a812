"""A Python process that runs calls for this one, and can be killed in the middle of them.

It is a plain subprocess, since the pools of multiprocessing and joblib can't start inside their own
daemonic workers, where users do call us.
"""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from smplcp.core.errors import WorkerError
from smplcp.core.thread_pool import run_together

_START = (
    "import pickle, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"sys.path[:] = pickle.load(sys.stdin.buffer); from {__name__} import serve; serve()"
)


class SideProcess:
    def __init__(self) -> None:
        if not sys.executable or getattr(sys, "frozen", False):
            raise OSError("There is no interpreter to start.")
        pipe, command = subprocess.PIPE, [sys.executable, "-P", "-c", _START]
        child: Any = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        self._child = child
        pickle.dump(sys.path, self._child.stdin)

    @property
    def is_alive(self) -> bool:
        return self._child.poll() is None

    def call(self, function: Any, arguments: tuple[Any, ...], watch: Callable[[], None]) -> Any:
        """An exception from `watch`, or Ctrl-C, kills the process."""

        def exchange() -> Any:
            pickle.dump((function, arguments), self._child.stdin, pickle.HIGHEST_PROTOCOL)
            self._child.stdin.flush()
            return pickle.load(self._child.stdout)

        try:
            (reply,) = run_together([exchange], self._child.kill, caller_works=False, watch=watch)
        except BaseException as error:
            self.kill()
            if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise WorkerError(
                    "The process that ran a long library call ended without an answer. It may have "
                    "run out of memory."
                ) from None
            raise
        value, failure = reply
        if failure is not None:
            raise failure
        return value

    def kill(self) -> None:
        self._child.kill()
        self._child.wait()
        for pipe in self._child.stdin, self._child.stdout:
            with contextlib.suppress(OSError):
                pipe.close()


def serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not get among them
    while True:
        function, arguments = pickle.load(sys.stdin.buffer)
        try:
            reply: tuple[Any, Any] = function(*arguments), None
        except Exception as error:
            reply = None, error
        pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()
        del arguments, reply
