"""A set-up that the workers do together. Each runs one coroutine, and they swap parcels.

A coroutine sees only its own rows and its mail, so the same one serves threads and MPI ranks. A
worker may return early; the others then go on without it.
"""

import types
from collections.abc import Callable, Coroutine, Generator, Mapping
from typing import Any, NamedTuple


class Letter(NamedTuple):
    """What a worker hands in when it pauses."""

    parcels: Mapping[int, Any]  # by receiver
    for_all: Any  # None unless it is gathering
    work: float  # the multiply-adds since its last letter, for the emulator
    is_last: bool = False


class Peer:
    """One worker's link to the others. It adds its arithmetic to `work` as it goes."""

    def __init__(self, worker: int, workers: int) -> None:
        self.worker, self.workers, self.work = worker, workers, 0.0
        self.result: Any = None

    async def swap(self, parcels: dict[int, Any]) -> dict[int, Any]:
        """Send each parcel to its worker, and return those that come, by rising sender."""
        return parcels if self.workers == 1 else await _pause((parcels, None))

    async def gather(self, value: Any) -> list[Any]:
        """The value of each worker that hasn't returned."""
        return [value] if self.workers == 1 else list((await _pause(({}, value))).values())

    def resume(self, program: Coroutine[Any, Any, Any], mail: dict[int, Any] | None) -> Letter:
        self.work = 0.0
        try:
            parcels, for_all = program.send(mail)
        except StopIteration as end:
            self.result = end.value
            return Letter({}, None, self.work, is_last=True)
        return Letter(parcels, for_all, self.work)


Program = Callable[[Peer], Coroutine[Any, Any, Any]]


@types.coroutine
def _pause(message: Any) -> Generator[Any, dict[int, Any], dict[int, Any]]:
    return (yield message)


def sort_mail(letters: Mapping[int, Letter]) -> dict[int, dict[int, Any]]:
    """The mail of each worker that goes on."""
    for_all = {k: letter.for_all for k, letter in letters.items() if letter.for_all is not None}
    inboxes = {k: for_all or {} for k, letter in letters.items() if not letter.is_last}
    for sender, letter in letters.items():
        for receiver, parcel in letter.parcels.items():
            if receiver in inboxes:
                inboxes[receiver][sender] = parcel
    return inboxes


def words_in(parcel: Any) -> float:
    if isinstance(parcel, tuple | list | dict):
        return sum(map(words_in, parcel.values() if isinstance(parcel, dict) else parcel))
    return getattr(parcel, "nbytes", 8) / 8
