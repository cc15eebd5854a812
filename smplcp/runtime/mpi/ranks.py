"""MPI ranks that decide everything together, so that none is ever left waiting for another.

All communication starts with one kind of meeting. A rank that fails, or hears Ctrl-C, says so at
the next one, wherever the others have got to, and they all raise there.
"""

import contextlib
import functools
import os
import pickle
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from smplcp.core.errors import InputError, WorkerError, import_extra
from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers
from smplcp.jit import running_time

LAUNCH = "Start it as: mpiexec -n {} python script.py"

_NUMBERS, _OBJECTS, _MESSAGES, _END, _FAILURE = range(5)  # what a rank has come to a meeting for
_SPINS = 50
_yield_core = getattr(os, "sched_yield", functools.partial(time.sleep, 0))


@functools.cache
def _world() -> Any:
    """A communicator of our own, whose messages can't be taken for the user's."""
    try:
        return import_extra("mpi4py.MPI", "mpi", 'backend="mpi"').COMM_WORLD.Dup()
    except RuntimeError as error:
        raise InputError(
            f'backend="mpi" needs an MPI library, such as that of "pip install mpich": {error}'
        ) from error


def wait(requests: Sequence[Any]) -> None:
    """MPI's own wait spins, which burns whole time slices if ranks share a core."""
    spins = 0
    for request in requests:
        while not request.Test():
            spins += 1
            if spins > _SPINS:
                _yield_core()


class Ranks:
    """All the ranks, or with `alone` just this one."""

    def __init__(self, *, alone: bool = False) -> None:
        world = _world()
        from mpi4py import MPI

        self.comm = MPI.COMM_SELF if alone else world
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size
        self.interrupted = False
        self._failed, self._status = False, MPI.Status()
        self.restart_clock()

    def restart_clock(self) -> None:
        self._start = running_time()
        self.seconds = 0.0  # at the last meeting, and so the same on all ranks

    def numbers(self, value: float) -> Vector:
        """Every rank's number. Each then reduces the same list, and so rounds the same way."""
        return self._meet(_NUMBERS, value)

    def objects(self, value: Any) -> list[Any]:
        self._meet(_OBJECTS)
        return list(self.comm.allgather(value))

    def joined(self, part: Vector) -> Vector:
        """The parts of all ranks, one after another."""
        lengths = self.numbers(len(part)).astype(np.int64)
        whole = np.empty(lengths.sum())
        self.comm.Allgatherv(np.ascontiguousarray(part), (whole, lengths.tolist()))
        return whole

    def swap(self, parcels: Sequence[Any]) -> list[Any]:
        """Send parcels[k] to rank k; return the one from each rank."""
        self._meet(_OBJECTS)
        return list(self.comm.alltoall(parcels))

    def before_messages(self) -> None:
        self._meet(_MESSAGES)

    def probe(self, *, waits: bool = False) -> tuple[int, int] | None:
        """The sender and the tag of a message that has come."""
        while not self.comm.Iprobe(status=self._status):
            if not waits:
                return None
            _yield_core()
        return self._status.source, self._status.tag

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """An exception on any rank inside this block is raised on all."""
        self._failed = False
        with self._deferring_ctrl_c():
            try:
                yield
            except BaseException as error:
                if not self._failed:
                    self._meet(_FAILURE, error=error)
                raise
            self._meet(_END)

    @contextlib.contextmanager
    def _deferring_ctrl_c(self) -> Iterator[None]:
        usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if not usual or threading.current_thread() is not threading.main_thread():
            yield
            return
        signal.signal(signal.SIGINT, lambda *_: setattr(self, "interrupted", True))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _meet(self, purpose: int, value: float = 0.0, error: BaseException | None = None) -> Vector:
        own = np.array([purpose, self.interrupted, running_time() - self._start, value], float)
        table = np.empty((self.size, len(own)))
        wait([self.comm.Iallgather(own, table)])
        purposes, interrupts, seconds, values = table.T
        self.seconds = max(self.seconds, float(seconds.min()))  # the others' compiling aside
        if purposes.max() == _FAILURE:
            self._failed = True
            raise self._first_error(error)
        if purposes.min() != purposes.max():
            self._failed = True
            raise WorkerError("The MPI ranks are out of step. All must make the same calls.")
        if interrupts.any():
            self.interrupted = False
            raise KeyboardInterrupt
        return values

    def _first_error(self, own: BaseException | None) -> BaseException:
        errors = self.comm.allgather(None if own is None else _portable(own))
        rank, first = next((k, error) for k, error in enumerate(errors) if error is not None)
        if own is not None and all(repr(error) == repr(first) for error in errors):
            return own
        if isinstance(first, InputError):
            return InputError(f"On rank {rank}: {first}")
        if own is not None and rank == self.rank:
            return own
        first.add_note(f"Raised on rank {rank}.")
        return first


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return WorkerError(f"{type(error).__name__}: {error}")


class Route:
    """Brings each rank the entries `wanted` (rising) of a vector; rank k has those of `held[k]`.

    Messages go only between ranks that have something for each other.
    """

    def __init__(self, ranks: Ranks, held: Sequence[tuple[int, int]], wanted: Integers) -> None:
        self.ranks = ranks
        spans = np.searchsorted(wanted, held).tolist()
        requests = [wanted[first:last] for first, last in spans]
        self._length = len(wanted)
        self._sources = {k: slice(a, b) for k, (a, b) in enumerate(spans) if a < b}
        asked = ranks.swap([request if len(request) else None for request in requests])
        first = held[ranks.rank][0]
        # For each rank that asks, the places in this one's part.
        self.asked = {k: rows - first for k, rows in enumerate(asked) if rows is not None}

    def fetch(self, part: Vector) -> Vector:
        arrived = np.empty(self._length, part.dtype)
        self.ranks.before_messages()
        self.exchange(part, arrived)
        return arrived

    def exchange(self, part: Vector, arrived: Vector) -> None:
        """`fetch` without a meeting, for loops in which nothing can fail."""
        parcels = {k: part.take(places) for k, places in self.asked.items()}
        self._swap(parcels, {k: arrived[at] for k, at in self._sources.items()})

    def send(self, part: Vector, tag: int) -> list[Any]:
        """Start the sender's half of `exchange`, and return the requests."""
        return [self.ranks.comm.Isend(part.take(at), k, tag) for k, at in self.asked.items()]

    def receive(self, sender: int, tag: int, arrived: Vector) -> None:
        self.ranks.comm.Recv(arrived[self._sources[sender]], sender, tag)

    def give_back(self, entries: Vector, part: Vector) -> None:
        """The reverse of `fetch`."""
        arrived = {k: np.empty(len(places)) for k, places in self.asked.items()}
        self.ranks.before_messages()
        self._swap({k: entries[at] for k, at in self._sources.items()}, arrived)
        for k, places in self.asked.items():
            part[places] = arrived[k]

    def _swap(self, parcels: dict[int, Vector], inboxes: dict[int, Vector]) -> None:
        comm, rank = self.ranks.comm, self.ranks.rank
        requests = [comm.Irecv(inbox, k) for k, inbox in inboxes.items() if k != rank]
        requests += [comm.Isend(parcel, k) for k, parcel in parcels.items() if k != rank]
        if rank in parcels:
            inboxes[rank][:] = parcels[rank]
        wait(requests)
