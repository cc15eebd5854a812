"""Rows divided among workers: how vectors reach them, and what each must hear from the others."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.matrix import Matrix
from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers, listed, selector
from smplcp.runtime.blocks import Block
from smplcp.runtime.exchange import Mail, no_mail

# Maps a function over lists that have an item for each worker of this process: `Runtime.each`.
Each = Callable[..., list[Any]]


class Share(NamedTuple):
    """A worker's block, and for each of its rows a weight and a stage."""

    block: Block
    weights: Vector | None = None  # in the combine stage; None if no other block has these rows
    stages: Any = None  # whole numbers; None if there is only one


class Posts(NamedTuple):
    """Slots of the board, and the rows that they hold."""

    rows: Integers
    slots: Integers
    weights: Vector
    stages: Integers

    @classmethod
    def joined(cls, parts: Sequence["Posts"]) -> "Posts":
        """By rising row, and then slot, so that all workers add a row's shares in one order."""
        posts = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return posts.take(np.lexsort((posts.slots, posts.rows)))

    def take(self, which: Any) -> "Posts":
        return Posts(*(column[which] for column in self))


class Division:
    """For a process that holds the whole matrix.

    Tasks are loaded from, and gathered into, a *window* on a vector. Here that is the vector.
    """

    def __init__(self, matrix: Matrix, blocks: Sequence[Block]) -> None:
        self.matrix = matrix

    def in_window(self, block: Block) -> tuple[Any, Integers]:
        """Where the block's rows and its halo lie."""
        return selector(block.indices), block.halo

    def window(self, vector: Vector) -> Vector:
        return vector

    def blank_window(self, vector: Vector) -> Vector:
        """One to fill, and then `write_back`."""
        return vector

    def write_back(self, window: Vector, vector: Vector) -> None:
        pass

    def _wanted(self, targets: Sequence[Integers]) -> Any:
        """A window that says which rows are among any worker's targets."""
        wanted = np.zeros(self.matrix.n, bool)
        for rows in targets:
            wanted[rows] = True
        return wanted

    def _delivered(self, posts: Sequence[Posts]) -> Posts:
        """At least those that the targets given to `_wanted` need."""
        return Posts.joined(posts)

    def plan_mail(
        self, shares: Sequence[Share], each: Each, stages: int = 1, header: int = 0
    ) -> tuple[list[Mail], int]:
        """Each share's mail, in its local numbers, and the size of the board."""
        matrix = self.matrix
        if matrix.is_whole and len(shares) == 1 and stages == 1:
            return [no_mail()], 0
        targets = each(_targets, shares)
        wanted = self._wanted(targets)

        def choose_sent(share: Share) -> Integers:
            is_sent = wanted[self.in_window(share.block)[0]]
            sent = np.flatnonzero(is_sent if share.weights is None else is_sent * share.weights)
            if share.stages is None:
                return sent
            return sent[np.argsort(share.stages[sent], kind="stable")]

        sent = each(choose_sent, shares)
        counts = np.concatenate(matrix.gathered([header + len(rows) for rows in sent]))
        firsts = np.r_[0, np.cumsum(counts)][matrix.holder :][: len(shares)].tolist()
        own = each(_posts, shares, sent, [first + header for first in firsts])
        posts = self._delivered(own)
        # A shared row need be combined only once, so each worker pays for a part of them.
        sums = matrix.total(sum(np.count_nonzero(part.weights < 1) for part in own)) / len(counts)
        common: Any = None
        if len(shares) > 4 and matrix.is_dense and matrix.is_whole:
            common = _sums(np.arange(matrix.n), posts, stages)  # or memory grows as workers times n

        def plan(share: Share, heard: Integers, at: Integers, told: Posts, first: int) -> Mail:
            block = share.block
            takes_common = common is not None and block.table is None
            found = common if takes_common else _sums(heard, posts, stages)
            rows, starts, slots, weights, target_cuts = found
            places = rows if takes_common else block.local(rows).astype(np.uint32)
            sent_cuts = np.searchsorted(told.stages, np.arange(stages + 1))
            work = np.array([np.diff(sent_cuts), np.diff(target_cuts)])
            if share.weights is not None:
                work[0] -= np.count_nonzero(told.weights < 1)
                work[1] += round(sums) - np.count_nonzero(np.diff(starts) > 1)
            outgoing = (block.offset + at).astype(np.uint32), sent_cuts, first, header
            return Mail(*outgoing, places, target_cuts, starts, slots, weights, work)

        return each(plan, shares, targets, sent, own, firsts), int(counts.sum())


def _targets(share: Share) -> Integers:
    """The unknowns that a worker doesn't set alone."""
    block, weights = share.block, share.weights
    if weights is None:
        return block.halo
    return np.union1d(block.halo, listed(block.indices)[weights != 1])


def _posts(share: Share, sent: Integers, first_slot: int) -> Posts:
    indices = share.block.indices
    return Posts(
        indices.start + sent if isinstance(indices, range) else indices[sent],
        first_slot + np.arange(len(sent)),
        np.ones(len(sent)) if share.weights is None else share.weights[sent],
        np.zeros(len(sent), np.int64) if share.stages is None else share.stages[sent],
    )


def _sums(targets: Integers, posts: Posts, stages: int) -> tuple[Any, ...]:
    """The targets by stage and slot; the starts, slots and weights of their sums; their cuts."""
    first, last = (np.searchsorted(posts.rows, targets, side) for side in ("left", "right"))
    order = np.lexsort((posts.slots[first], posts.stages[first]))
    first, counts = first[order], (last - first)[order]
    starts = np.r_[0, np.cumsum(counts)]
    at = np.repeat(first - starts[:-1], counts) + np.arange(starts[-1])
    tables = (each.astype(np.uint32) for each in (targets[order], starts, posts.slots[at]))
    return *tables, posts.weights[at], np.searchsorted(posts.stages[first], np.arange(stages + 1))
