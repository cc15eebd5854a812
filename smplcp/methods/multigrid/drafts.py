"""A worker's part of a level while the hierarchy is being built."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Indices, Integers
from smplcp.runtime.collaboration import Peer
from smplcp.runtime.halo import NO_LINKS, Links, Numbering, by_holder, link
from smplcp.runtime.strips import Pieces


def blank_rows(rows: int = 0, entries: int = 0) -> Csr:
    starts = np.zeros(rows + 1, np.uint32)
    return Csr(starts, np.empty(entries, np.uint32), np.empty(entries, np.float32))


def resize(array: Any, length: int) -> None:
    """In place, which spares a copy of a large array. No view of it may be in use."""
    array.resize(length, refcheck=False)


@dataclass
class Draft:
    """The owner of a coarse point *makes* its row of the next level, which another may own.

    A has rows for the worker's own unknowns and for the `near` ghosts: those that its rows read or
    are read by. The other ghosts are only read by those.
    """

    pieces: Pieces
    regions: Integers  # the cuts between the parts that are coarsened apart
    bandwidth: int  # or a bound on it
    numbering: Numbering
    A: Csr
    diagonal: Vector
    made: Indices | None = None  # the places of the rows that it made, if any row has moved
    near: Links = NO_LINKS
    widened: Links | None = None  # all the ghosts with rows, if not only the near ones have them
    all_ghosts: Links = NO_LINKS
    from_makers: Links = NO_LINKS
    coarse: Any = field(default_factory=lambda: np.zeros(0, bool))
    may_thin: bool = False
    dropped: Any = None  # if any worker has thinned the coarse points
    P: Csr = field(default_factory=blank_rows)
    R: Csr = field(default_factory=blank_rows)
    longest_sum: int = 0  # a bound on the entries in a row of R A or R A P

    async def settle(self, peer: Peer, makers: Integers | None, is_mirrored: bool) -> Any:
        """Get the own rows and those of the ghosts, given the rows that the worker made.

        If rows move, `makers` has the edges between their makers, and the result has the new place
        for each old one.
        """
        source, edges, moves = (self.A, self.numbering, self.diagonal), self.pieces.edges, None
        if makers is not None:
            old, self.numbering = self.numbering, Numbering(self.pieces.rows(peer.worker))
            self.A, self.diagonal = blank_rows(), np.zeros(0)
            moves = self.numbering.places(old.names(np.arange(old.size)))
            self.made = moves[: old.count].copy()
            own = await link(peer, self.numbering, np.arange(self.numbering.count), makers)
            await fetch_rows(peer, own, source, (self.A, self.numbering, self.diagonal))
        elif peer.workers == 1:
            return None
        numbering, target = self.numbering, (self.A, self.numbering, self.diagonal)
        if not is_mirrored:
            await self._meet_readers(peer)
        near = numbering.ghost_places()
        self.near = self.from_makers = await link(peer, numbering, near, edges)
        if makers is None or self.made is None:
            await fetch_rows(peer, self.near, source, target)
        else:
            await fetch_rows(peer, await link(peer, numbering, near, makers), source, target)
            read, filled = await link(peer, numbering, np.arange(len(self.diagonal)), makers)
            read.pop(peer.worker, None), filled.pop(peer.worker, None)
            self.from_makers = Links({k: self.made[at] for k, at in read.items()}, filled)
        self.all_ghosts = await link(peer, numbering, numbering.ghost_places(), edges)
        return moves

    async def widen(self, peer: Peer, layers: int) -> None:
        """Hold the rows of more ghosts, for an interpolation that reaches them."""
        numbering, edges = self.numbering, self.pieces.edges
        rows = self.A, numbering, self.diagonal
        for _ in range(layers):
            rim = np.arange(len(self.diagonal), numbering.size)
            await fetch_rows(peer, await link(peer, numbering, rim, edges), rows, rows)
        held = np.arange(numbering.count, len(self.diagonal))
        self.widened = await link(peer, numbering, held, edges)
        self.all_ghosts = await link(peer, numbering, numbering.ghost_places(), edges)

    async def _meet_readers(self, peer: Peer) -> None:
        numbering, (starts, columns, _) = self.numbering, self.A
        outside = np.flatnonzero(columns >= numbering.count).astype(np.uint32)
        readers = numbering.first + np.searchsorted(starts, outside, "right") - 1
        groups = by_holder(numbering.names(columns[outside]), self.pieces.edges)
        for names in (await peer.swap({k: np.unique(readers[at]) for k, at in groups})).values():
            numbering.places(names)
        peer.work += len(columns) / 4


# Rows, the numbering of their columns, and any number that goes with each row.
_Rows = tuple[Csr, Numbering, Vector | None]


async def fetch_rows(peer: Peer, links: Links, source: _Rows, target: _Rows) -> None:
    """Append the linked rows to the target. Their places must be the next ones, in any order."""

    def parcel(rows: Integers) -> tuple[Any, ...]:
        A, numbering, numbers = source
        lengths, at = entries_of(A.starts, rows)
        beside = lengths if numbers is None else numbers[rows]
        return lengths, numbering.names(A.columns[at]), A.values[at], beside

    heard = await peer.swap({k: parcel(rows) for k, rows in links.read.items()})
    if not heard:
        return
    A, numbering, numbers = target
    lengths, names, values, beside = map(np.concatenate, zip(*heard.values(), strict=True))
    order = np.argsort(np.concatenate([links.filled[k] for k in heard]), kind="stable")
    lengths, at = entries_of(np.append(0, np.cumsum(lengths)), order)
    _append(A.starts, A.starts[-1] + np.cumsum(lengths))
    _append(A.columns, numbering.places(names[at]))
    _append(A.values, values[at])
    if numbers is not None:
        _append(numbers, beside[order])
    peer.work += 6 * len(at)


def entries_of(starts: Any, rows: Any) -> tuple[Integers, Integers]:
    """The lengths of the rows, and the places of all their entries."""
    firsts = starts[rows].astype(np.int64)
    lengths = starts[rows + 1] - firsts
    ends = np.cumsum(lengths)
    return lengths, np.repeat(firsts - ends + lengths, lengths) + np.arange(lengths.sum())


def _append(array: Any, more: Any) -> None:
    resize(array, len(array) + len(more))
    array[len(array) - len(more) :] = more
