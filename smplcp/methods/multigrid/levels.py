"""A worker's part of a level, as the cycle's kernels take it.

The level's matrix is D (I + A). A is in single precision, which halves the traffic from memory. Its
diagonal holds what the rounding took from each row's sum, so that constants stay as smooth as they
were, however ill-conditioned M is.
"""

from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Csr, Flags, Indices, Integers
from smplcp.methods.multigrid.cycle_kernels import find_clashes
from smplcp.methods.multigrid.drafts import Draft, blank_rows
from smplcp.methods.multigrid.row_products import Repeats, find_repeats
from smplcp.runtime.collaboration import Peer
from smplcp.runtime.halo import NO_LINKS, Links

# Each level has these channels. ROWS goes from a row's maker to all who hold it.
EVEN_X, ODD_X, ALL_X, ALL_W, FREE, ROWS = range(CHANNELS := 6)
ROW_HEADER = 5  # words before a row's entries: whether it is stale, b, its bounds and its diagonal
_OMEGA_IF_THINNED = 1.22  # the sweeps must then reach longer waves


class Level(NamedTuple):
    """Vectors have the worker's own unknowns first, and then its ghosts."""

    A: Csr
    diagonal: Vector
    live: Flags  # False for a row that has been truncated away
    cuts: Integers  # of its pieces
    first_piece: int
    # Where the pieces of one turn read each other, sweeps read copies at the end of x, and damp.
    sweep_columns: Indices
    copied: Indices
    omegas: Vector  # for each piece
    repeats: Repeats
    x: Vector
    b: Vector  # the equations are x + Ax + b = 0
    w: Vector  # the defect, and then the correction
    lower: Vector  # of length 1 if the bounds are the same for all rows
    upper: Vector
    free: Flags
    was_free: Flags  # the truncation that the next level reflects
    stale: Flags  # rows that have changed since then
    coarse: Flags
    P: Csr
    R: Csr
    made: Indices  # for each row of R, its place on the next level


def _blank() -> Level:
    numbers, flags, places, rows = (
        np.zeros(0),
        np.zeros(0, bool),
        np.zeros(0, np.uint32),
        blank_rows(),
    )
    matrix = rows, numbers, flags, np.zeros(1, np.int64), 0, places, places
    return Level._make(
        (*matrix, numbers, np.zeros(0, np.uint16), *[numbers] * 5, *[flags] * 4, rows, rows, places)
    )


BLANK = _blank()  # for a worker that has no part in a level


def finished(peer: Peer, draft: Draft, coarser: Draft | None, is_finest: bool) -> Level:
    A, size, pieces = draft.A, draft.numbering.size, draft.pieces
    cuts, columns, copied = pieces.own_cuts(peer.worker), A.columns, BLANK.copied
    omegas = np.full(len(cuts) - 1, 1.0 if draft.dropped is None else _OMEGA_IF_THINNED)
    if len(pieces.cuts) > 3 and draft.bandwidth > np.diff(pieces.cuts).min():
        parity = pieces.turn_of(peer.worker, draft.numbering.ghosts) % 2
        is_clash = np.zeros(len(columns), bool)
        find_clashes(A, draft.diagonal, cuts, parity, is_clash, omegas)
        peer.work += len(columns)
        if len(clashes := np.flatnonzero(is_clash)):
            is_copied, columns = np.zeros(size, bool), columns.copy()
            is_copied[columns[clashes]] = True
            copied = np.flatnonzero(is_copied).astype(np.uint32)
            columns[clashes] = (size - 1 + np.cumsum(is_copied))[columns[clashes]]
    repeats = np.zeros(draft.numbering.count, np.uint16)
    if is_finest:  # the others change with each truncation
        find_repeats(A, columns, repeats)
        peer.work += len(columns)
    made = None if coarser is None else coarser.made
    return Level(
        A=A,
        diagonal=draft.diagonal,
        live=draft.diagonal > 0,
        cuts=cuts,
        first_piece=int(pieces.firsts[peer.worker]),
        sweep_columns=columns,
        copied=copied,
        omegas=omegas,
        repeats=repeats,
        x=np.zeros(size + len(copied)),
        b=np.zeros(len(draft.diagonal)),
        w=np.zeros(len(draft.diagonal)),
        lower=np.zeros(1),
        upper=np.zeros(1),
        free=np.ones(size, bool),
        was_free=np.ones(size, bool),
        stale=np.zeros(size, bool),
        coarse=draft.coarse,
        P=draft.P,
        R=draft.R,
        made=np.arange(len(draft.R.starts) - 1, dtype=np.uint32) if made is None else made,
    )


def channels_of(peer: Peer, draft: Draft, is_finest: bool) -> list[Links]:
    """In the order of their numbers above. In ROWS, a row's place stands for each of its words."""
    near, starts = draft.near, draft.A.starts
    if not any((*near, *draft.from_makers)):
        return [NO_LINKS] * CHANNELS
    is_odd = draft.pieces.turn_of(peer.worker, draft.numbering.ghosts) % 2 == 1
    rows = (
        {k: np.repeat(at, ROW_HEADER + starts[at + 1] - starts[at]) for k, at in side.items()}
        for side in (NO_LINKS if is_finest else draft.from_makers)
    )
    of_x = near.where(~is_odd), near.where(is_odd), near
    return [*of_x, draft.widened or near, draft.all_ghosts, Links(*rows)]
