"""A worker's local numbers for the unknowns that it reads, and the channels that bring them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Indices, Integers, span
from smplcp.jit import kernel
from smplcp.jit.native import fence
from smplcp.runtime.blocks import numbered
from smplcp.runtime.collaboration import Peer
from smplcp.runtime.exchange import Mail

STAMP = 2**32 - 1  # in place of a target: the slot says how new the sender's words are


class Numbering:
    """The worker's `own` rows come first, and then its `ghosts` in the order that it met them.

    A row's global number is its *name*, and its local one its *place*.
    """

    def __init__(self, own: range) -> None:
        self.first, self.count = own.start, len(own)
        self.ghosts = np.zeros(0, np.uint32)

    @property
    def size(self) -> int:
        return self.count + len(self.ghosts)

    def ghost_places(self) -> Integers:
        return np.arange(self.count, self.size)

    def places(self, names: Any) -> Indices:
        """Unknown names become ghosts."""
        places = names.astype(np.uint32, copy=False) - np.uint32(self.first)  # it may wrap around
        if len(places) and places.max() >= self.count:
            outside, known = np.flatnonzero(places >= self.count), len(self.ghosts)
            keys = np.concatenate([self.ghosts, names[outside]], dtype=np.uint32, casting="unsafe")
            _, self.ghosts, numbers = numbered(keys)
            places[outside] = numbers[known:] + np.uint32(self.count)
        return places

    def names(self, places: Any) -> Indices:
        names = places.astype(np.uint32) + np.uint32(self.first)
        outside = np.flatnonzero(places >= self.count)
        names[outside] = self.ghosts[places[outside] - self.count]
        return names


class Links(NamedTuple):
    """For each other worker, the places that it reads here, and those that it fills."""

    read: dict[int, Any]
    filled: dict[int, Any]

    def where(self, is_wanted: Any) -> "Links":
        kept = ({k: at[is_wanted[at]] for k, at in side.items()} for side in self)
        return Links(*({k: at for k, at in side.items() if len(at)} for side in kept))


NO_LINKS = Links({}, {})


def by_holder(names: Any, edges: Integers) -> Iterator[tuple[int, Integers]]:
    """Each worker that holds some of the names, and which. Worker k's start at edges[k]."""
    holders = np.searchsorted(edges, names, "right") - 1
    if len(names):
        order = np.argsort(holders.astype(np.int32), kind="stable")
        for group in np.split(order, 1 + np.flatnonzero(np.diff(holders[order]))):
            yield int(holders[group[0]]), group


async def link(peer: Peer, numbering: Numbering, places: Integers, edges: Integers) -> Links:
    """Ask the holders to fill these places."""
    names = numbering.names(places)
    groups = dict(by_holder(names, edges))
    asked = await peer.swap({k: names[group] for k, group in groups.items()})
    read = {k: rows.astype(np.int64) - edges[peer.worker] for k, rows in asked.items()}
    return Links(read, {k: places[group] for k, group in groups.items()})


async def share(peer: Peer, links: Links, vector: Any) -> None:
    heard = await peer.swap({k: vector[places] for k, places in links.read.items()})
    for k, values in heard.items():
        vector[links.filled[k]] = values


async def plan_mail(peer: Peer, channels: Sequence[Links]) -> tuple[Mail, int]:
    """Mail with a stage for each channel, and the size of the board.

    A stage starts with the sender's stamp. Its targets start with those of all that send to it.
    """
    sent: list[Any] = []
    sent_cuts, used = [0], 0
    notices: dict[int, dict[int, tuple[int, int]]] = {}
    for stage, channel in enumerate(channels):
        sent.append(np.zeros(1, np.uint32))
        used += 1
        for k, places in channel.read.items():
            notices.setdefault(k, {})[stage] = sent_cuts[-1], used
            sent.append(places)
            used += len(places)
        sent_cuts.append(used)
    firsts = np.cumsum([0, *await peer.gather(used)])
    heard = await peer.swap(notices)
    targets, slots, target_cuts = [sent[0][:0]], [sent[0][:0]], [0]
    for stage, (_, filled) in enumerate(channels):
        if filled:
            targets += [np.full(len(filled), STAMP), *filled.values()]
            slots.append(np.array([firsts[k] + heard[k][stage][0] for k in filled]))
            slots += [firsts[k] + heard[k][stage][1] + np.arange(len(filled[k])) for k in filled]
        target_cuts.append(target_cuts[-1] + len(filled) + sum(map(len, filled.values())))
    out, into, source = (np.concatenate(each).astype(np.uint32) for each in (sent, targets, slots))
    work, starts = np.diff([sent_cuts, target_cuts]), np.arange(len(into) + 1, dtype=np.uint32)
    outgoing = out, np.array(sent_cuts), int(firsts[peer.worker]), 0
    mail = Mail(*outgoing, into, np.array(target_cuts), starts, source, np.zeros(0), work)
    return mail, int(firsts[-1])


@kernel
def stamp(mail: Mail, stage: int, value: float, board: Vector) -> None:
    fence()  # whoever sees the stamp must see the words
    board[mail.first_slot + mail.sent_cuts[stage]] = value


@kernel
def first_word(mail: Mail, stage: int, least_stamp: float, board: Vector) -> int:
    """The first target after the stamps, or -1 if one of them is older than `least_stamp`."""
    target = mail.target_cuts[stage]
    fence()  # or a polling loop might never read the board again
    while target < mail.target_cuts[stage + 1] and mail.targets[target] == STAMP:
        if board[mail.slots[target]] < least_stamp:
            return -1
        target += 1
    fence()
    return target


@kernel
def send_vector(mail: Mail, stage: int, x: Any, board: Vector) -> None:
    outbox = board[mail.first_slot :]
    for k in span(mail.sent_cuts[stage] + 1, mail.sent_cuts[stage + 1]):
        outbox[k] = x[mail.sent[k]]


@kernel
def receive_vector(mail: Mail, stage: int, first: int, x: Any, board: Vector) -> None:
    for k in span(first, mail.target_cuts[stage + 1]):
        x[mail.targets[k]] = board[mail.slots[k]]
