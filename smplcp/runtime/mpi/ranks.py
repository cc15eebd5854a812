"""MPI ranks that decide everything together, so that none is ever left waiting for another.

All communication starts with one kind of meeting. A rank that fails, or hears Ctrl-C, says so at
the next one, wherever the others have got to, and they all raise there. So does one that exits.
"""

import atexit
import contextlib
import functools
import os
import pickle
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from smplcp.core.deadline import OutOfTime
from smplcp.core.errors import InputError, WorkerError, import_extra
from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers
from smplcp.jit import ctrl_c, running_time
from smplcp.runtime.mpi.job import end_job, end_job_on_uncaught_errors

LAUNCH = "Start it as: mpiexec -n {} python script.py"

# What a rank has come to a meeting for.
_NUMBERS, _OBJECTS, _MESSAGES, _END, _HALT, _FAILURE, _EXIT = range(7)
_SPINS = 50
_yield_core = getattr(os, "sched_yield", functools.partial(time.sleep, 0))


@functools.cache
def _world() -> Any:
    """A communicator of our own, whose messages can't be taken for the user's."""
    try:
        mpi = import_extra("mpi4py.MPI", "mpi", 'backend="mpi"')
    except RuntimeError as error:
        raise InputError(
            f'backend="mpi" needs an MPI library, such as that of "pip install mpich": {error}'
        ) from error
    end_job_on_uncaught_errors()
    world = mpi.COMM_WORLD.Dup()
    if "mpi4py.run" not in sys.modules:  # `python -m mpi4py` aborts at exit, and must get there
        leave = functools.cache(functools.partial(_leave, world))
        atexit.register(leave)
        # MPI calls this first, if the script calls Finalize itself.
        mpi.COMM_SELF.Set_attr(mpi.Comm.Create_keyval(delete_fn=lambda *_: leave()), None)
    return world


def _leave(world: Any) -> None:
    """Come to the meetings until all ranks are exiting."""
    own, table = np.array([_EXIT, 0, 0, 0], float), np.zeros((world.size, 4))
    with ctrl_c.diverted(lambda _: None):
        while table[:, 0].min() != _EXIT:
            request = world.Iallgather(own, table)
            while not request.Test():
                time.sleep(0.002)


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
        self._failure: BaseException | None = None  # that all ranks know of
        self._signalled: BaseException | None = None  # by the user's own handler of Ctrl-C
        self._is_halted = False  # at a meeting, and so on all ranks
        self._status = MPI.Status()
        self.restart_clock()

    def restart_clock(self) -> None:
        self._start = running_time()
        self.seconds = 0.0  # at the last meeting, and so the same on all ranks

    def numbers(self, value: float) -> Vector:
        """Every rank's number. Each then reduces the same list, and so rounds the same way."""
        return self._meet(_NUMBERS, value)

    def objects(self, value: Any) -> list[Any]:
        self._meet(_OBJECTS)
        with self.committed():
            return list(self.comm.allgather(value))

    def joined(self, part: Vector) -> Vector:
        """The parts of all ranks, one after another."""
        lengths = self.numbers(len(part)).astype(np.int64)
        whole = np.empty(lengths.sum())
        with self.messages():
            self.comm.Allgatherv(np.ascontiguousarray(part), (whole, lengths.tolist()))
        return whole

    def swap(self, parcels: Sequence[Any]) -> list[Any]:
        """Send parcels[k] to rank k; return the one from each rank."""
        self._meet(_OBJECTS)
        with self.committed():
            return list(self.comm.alltoall(parcels))

    def messages(self) -> contextlib.AbstractContextManager[None]:
        """A meeting, and then a block in which the ranks talk without any."""
        self._meet(_MESSAGES)
        return self.committed()

    @contextlib.contextmanager
    def committed(self) -> Iterator[None]:
        """Here the others wait for this rank's messages, and can't be told of an error."""
        try:
            yield
        except BaseException:
            if self.size > 1:
                text = f"{traceback.format_exc()}Raised on rank {self.rank}.\n"
                end_job(lambda: sys.stderr.write(text), 1)
            raise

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
        self._failure = None
        with ctrl_c.diverted(self._hear):
            try:
                yield
            except BaseException as error:
                if self._failure is None:
                    self._meet(_FAILURE, error=error)
                raise
            self._meet(_END)
        # What came after the last meeting reaches this rank alone.
        late = self._signalled or (KeyboardInterrupt() if self.interrupted else None)
        self._signalled, self.interrupted = None, False
        if late is not None:
            ctrl_c.deliver(late)

    @contextlib.contextmanager
    def halting_together(self) -> Iterator[None]:
        """Like `together` for Ctrl-C and the time limit, after which the ranks go on meeting."""
        self._is_halted = False
        try:
            yield
            self._meet(_END)
        except (KeyboardInterrupt, OutOfTime) as halt:
            if not self._is_halted:
                self.interrupted |= isinstance(halt, KeyboardInterrupt)
                self._meet(_HALT)
            raise
        finally:
            self._is_halted = False

    def _hear(self, error: BaseException) -> None:
        if isinstance(error, KeyboardInterrupt):
            self.interrupted = True
        else:
            self._signalled = error

    def _meet(self, purpose: int, value: float = 0.0, error: BaseException | None = None) -> Vector:
        if self._failure is not None:  # somebody caught it, but the others have left
            raise self._failure
        if self._signalled is not None:
            purpose, error, self._signalled = _FAILURE, self._signalled, None
        own = np.array([purpose, self.interrupted, running_time() - self._start, value], float)
        table = np.empty((self.size, len(own)))
        wait([self.comm.Iallgather(own, table)])
        purposes, interrupts, seconds, values = table.T
        self.seconds = max(self.seconds, float(seconds.min()))  # the others' compiling aside
        if (gravest := purposes.max()) == _EXIT:
            gone = f"MPI rank {purposes.argmax()} has exited. All must make the same calls."
            self._failure = KeyboardInterrupt() if interrupts.any() else error or WorkerError(gone)
        elif gravest == _FAILURE:
            self._failure = self._first_error(error)
        elif gravest not in (_HALT, purposes.min()):
            self._failure = WorkerError(
                "The MPI ranks are out of step. All must make the same calls."
            )
        if self._failure is not None:
            self.interrupted = False
            raise self._failure
        if interrupts.any() or gravest == _HALT:
            self._is_halted = True
            if not interrupts.any():
                raise OutOfTime
            self.interrupted = False
            if gravest == _HALT:
                raise KeyboardInterrupt
            ctrl_c.deliver(KeyboardInterrupt())
            self._is_halted = False  # it waits
        return values

    def _first_error(self, own: BaseException | None) -> BaseException:
        report = None if own is None else (_portable(own), traceback.format_tb(own.__traceback__))
        reports = self.comm.allgather(report)
        rank, (first, frames) = next((k, each) for k, each in enumerate(reports) if each)
        if own is not None and all(each and repr(each[0]) == repr(first) for each in reports):
            return own
        if isinstance(first, InputError):
            return InputError(f"On rank {rank}: {first}")
        if own is not None and rank == self.rank:
            return own
        first.add_note(f"Raised on rank {rank}:\n{''.join(frames[-3:]).rstrip()}")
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
        with self.ranks.messages():
            self.exchange(part, arrived)
        return arrived

    def exchange(self, part: Vector, arrived: Vector) -> None:
        """`fetch` without a meeting, for use inside `Ranks.messages`."""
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
        with self.ranks.messages():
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
