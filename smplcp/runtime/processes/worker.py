"""The program of a worker process: pickled requests on standard input, answers on its output."""

import contextlib
import logging
import os
import pickle
import sys
import threading
import time
from typing import Any, BinaryIO

from smplcp.runtime.processes.shared_memory import attach, claim
from smplcp.runtime.threads import work

_WATCH_SECONDS = 0.25


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    logging.getLogger("smplcp").disabled = True  # the parent has announced any compilation
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        _serve(sys.stdin.buffer, answers)
    os._exit(0)


def _serve(requests: BinaryIO, answers: BinaryIO) -> None:
    answers.write(b"\0")  # ends whatever a start-up hook has printed
    address, worker, spans = pickle.load(requests)
    with contextlib.suppress(OSError):  # the parent finds that out too, and explains
        claim(address[0], spans)
    task, seat = attach(*address)[worker]
    while True:
        request = pickle.load(requests)
        answer: Any
        try:
            answer = None if request is None else work(task, seat, *request)
        except Exception as error:
            answer = f"{type(error).__name__}: {error}"
        pickle.dump(answer, answers)
        answers.flush()


def _end_with_parent(parent: int) -> None:
    """The end of the input tells an idle worker, but not one that waits at a barrier."""
    while os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    os._exit(0)


if __name__ == "__main__":
    main()
