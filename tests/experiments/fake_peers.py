"""Stands in for `peers.py` as a script: the real referee, with peers that misbehave."""

import os
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np

from experiments.benchmark import peers


def succeeds(M, q, referee):
    referee.restart()
    referee.check(np.linalg.solve(M.toarray(), -q))


def gives_up(M, q, referee):
    referee.restart()
    referee.check(0 * q)


def starts_slowly_and_gives_up(M, q, referee):
    time.sleep(2 * referee.limit)


def is_checked_off_its_clock(M, q, referee):
    def residual(z):
        assert signal.getitimer(signal.ITIMER_REAL)[0] == 0
        return 0.0

    referee.residual = residual
    succeeds(M, q, referee)


def raises(M, q, referee):
    referee.restart()
    raise MemoryError("no room")


def is_killed(M, q, referee):
    referee.restart()
    os.kill(os.getpid(), signal.SIGKILL)


def diverges(M, q, referee):
    referee.restart()
    referee.check(np.nan * q)


def prints_rubbish(M, q, referee):
    referee.restart()
    os.write(1, b"\xff solved 99.0\n")
    os._exit(0)


def reports_rubbish(M, q, referee):
    referee.end("solved inf")


def hangs_at_the_start(M, q, referee):
    threading.Event().wait()


def overruns_in_one_call(M, q, referee):
    referee.restart()
    threading.Event().wait()


def overruns(M, q, referee):
    referee.restart()
    while True:
        referee.check(0 * q)


def crashes_after_solving(M, q, referee):
    try:
        succeeds(M, q, referee)
    finally:
        os._exit(1)


def succeeds_only_once(M, q, referee):
    mark = Path(sys.argv[2]).with_suffix(".ran")
    peer = is_killed if mark.exists() else succeeds
    mark.touch()
    peer(M, q, referee)


if __name__ == "__main__":
    peers.PEERS[sys.argv[1]] = globals()[sys.argv[1]], "numpy", False
    peers.main(*sys.argv[1:])
