"""The set-up of algebraic multigrid, which the workers do together."""

import math
from typing import NamedTuple

import numpy as np

from smplcp.core.matrix import Matrix
from smplcp.core.sparse import Csr, longest_row
from smplcp.methods.multigrid import coarsening, galerkin_kernels
from smplcp.methods.multigrid.drafts import Draft, blank_rows, resize
from smplcp.methods.multigrid.galerkin_kernels import PRODUCT_WORK, Galerkin, Scratch
from smplcp.methods.multigrid.levels import BLANK, CHANNELS, Level, channels_of, finished
from smplcp.runtime.base import Runtime
from smplcp.runtime.collaboration import Peer
from smplcp.runtime.exchange import Mail
from smplcp.runtime.halo import NO_LINKS, Numbering, plan_mail
from smplcp.runtime.partition import Shares
from smplcp.runtime.strips import Strips

_STRONG_DRIFT = 0.05
_FLOW_THICKNESS = 8  # of a piece, in bands; a sweep follows a flow only within one
_COARSEST_ROWS = 12
_MOST_LEVELS = 30
_MOST_GROWTH, _ALWAYS_ALLOWED = 8, 100_000  # nonzeros of all coarse matrices: times M's, and more
_WORK_FOR_AN_EXCHANGE = 15  # a worker's nonzeros on a coarse level, over an exchange's price


class Shape(NamedTuple):
    """What all workers know of a level."""

    n: int
    stored: int
    pieces: int
    owners: int
    has_moved: bool  # whether some rows are not with their makers


class Part(NamedTuple):
    """One worker's part of the hierarchy."""

    levels: list[Level]
    mail: Mail
    scratch: Scratch
    is_torn: np.ndarray  # [0] says that Ctrl-C may have cut an update short


class Hierarchy:
    """`for_all` gives every worker some rows, even if the iterates then depend on their number.

    The `price` of an exchange, in multiply-adds, says how soon the levels move to fewer workers.
    """

    def __init__(
        self,
        matrix: Matrix,
        runtime: Runtime,
        workers: int,
        for_all: bool,
        price: float,
        shares: Shares = None,
    ) -> None:
        self.has_flow = not matrix.symmetric and _drift(matrix) > _STRONG_DRIFT
        thickness = _FLOW_THICKNESS if self.has_flow else 1
        self.strips = strips = Strips(matrix, runtime, workers, for_all, thickness, shares)
        self.is_mirrored = matrix.pattern_is_symmetric  # and then so is that of each P'AP
        self._least_work = _WORK_FOR_AN_EXCHANGE * price
        self._most_rows = matrix.n // (1 if matrix.whole else matrix.holders)  # of a region
        built = runtime.collaborate(matrix.stored, strips.workers, self._build)
        self.shapes: list[Shape] = matrix.gathered(built[0][1])[0]
        drafts = dict(zip(strips.members, (each for each, _ in built), strict=True))

        async def finish(peer: Peer) -> tuple[Part, int]:
            return await self._finish(peer, drafts.pop(peer.worker))

        parts = runtime.collaborate(matrix.stored, strips.workers, finish)
        self.parts: list[Part] = [part for part, _ in parts]
        self.board_size = parts[0][1] if matrix.is_whole else 0  # a rank holds only its own mail

    @property
    def complexity(self) -> float:
        """The nonzeros of all levels over those of the finest."""
        return sum(shape.stored for shape in self.shapes) / self.shapes[0].stored

    async def _build(self, peer: Peer) -> tuple[list[Draft], list[Shape]]:
        """A worker leaves when it owns no more rows. The first stays, and learns all the shapes."""
        level = self._finest(peer)
        await level.settle(peer, None, self.is_mirrored)
        stored = sum(await peer.gather(int(level.A.starts[level.numbering.count])))
        drafts, shapes = [level], [_shape(level, stored)]
        while shapes[-1].n > _COARSEST_ROWS and len(shapes) < _MOST_LEVELS:
            if peer.worker and not drafts[-1].numbering.count:
                break
            room = (1 + _MOST_GROWTH) * shapes[0].stored - sum(each.stored for each in shapes)
            if not (found := await self._coarsen(peer, drafts[-1], room + _ALWAYS_ALLOWED)):
                break
            drafts.append(found[0])
            shapes.append(_shape(*found))
        return drafts, shapes

    def _finest(self, peer: Peer) -> Draft:
        strips = self.strips
        rows, numbering = strips.rows(peer.worker), Numbering(strips.pieces.rows(peer.worker))
        values, diagonal = np.empty(len(rows.values), np.float32), np.empty(numbering.count)
        galerkin_kernels.scale_rows(rows, numbering.first, values, diagonal)
        A = Csr._make((rows.starts, numbering.places(rows.columns), values))
        peer.work += 5 * len(values)
        regions = coarsening.finest_regions(strips.matrix.n, strips.line, self._most_rows)
        level = Draft(strips.pieces, regions, strips.bandwidth, numbering, A, diagonal)
        # On a chain the classical levels are exact, and a flow needs all of them.
        is_chain = strips.matrix.stored <= 4 * strips.matrix.n
        level.may_thin = self.is_mirrored and not (is_chain or self.has_flow)
        return level

    async def _coarsen(self, peer: Peer, level: Draft, room: int) -> tuple[Draft, int] | None:
        """The next level and its nonzeros, unless it is hardly smaller or has over `room`."""
        limits = coarsening.find_limits(peer, level)
        await coarsening.choose_coarse(peer, level, limits)
        cuts = np.append(level.pieces.cuts, level.regions)
        cuts = np.sum(await peer.gather(_coarse_before(level, cuts)), axis=0)
        cuts, regions = np.split(cuts, [len(level.pieces.cuts)])
        as_made = level.pieces._replace(cuts=cuts)
        if not 0 < as_made.n < 0.9 * level.pieces.n:
            return None
        numbering = await coarsening.interpolate(peer, level, limits, as_made.rows(peer.worker))
        del limits
        if not (product := await _galerkin(peer, level, numbering, room)):
            level.P = level.R = blank_rows()
            return None

        A, diagonal = product
        names = numbering.names(np.arange(numbering.size, dtype=np.uint32))
        facts = np.array(
            await peer.gather((*galerkin_kernels.measure_reach(A, names), A.starts[-1]))
        )
        peer.work += 2 * len(A.values)
        bandwidth, stored = int(facts[:, 0].max()), int(facts[:, 2].sum())
        reach = min(bandwidth, 2 * int(facts[:, 1].sum()) // as_made.n)
        pieces = as_made.merged(
            stored, reach, self.strips.thickness, int(stored / max(self._least_work, 1))
        )
        regions = coarsening.merged_regions(regions, reach, self._most_rows)
        coarser = Draft(pieces, regions, bandwidth, numbering, A, diagonal)
        makers = None if np.array_equal(pieces.edges, as_made.edges) else as_made.edges
        if (moves := await coarser.settle(peer, makers, self.is_mirrored)) is not None:
            level.P.columns[:] = moves[level.P.columns]
        return coarser, stored

    async def _finish(self, peer: Peer, drafts: list[Draft]) -> tuple[Part, int]:
        levels, channels = [], [NO_LINKS]
        for depth, draft in enumerate(drafts):
            coarser = drafts[depth + 1] if depth + 1 < len(drafts) else None
            levels.append(finished(peer, draft, coarser, is_finest=not depth))
            channels += channels_of(peer, draft, is_finest=not depth)
        absent = len(self.shapes) - len(drafts)
        channels += [NO_LINKS] * (absent * CHANNELS)
        mail, board_size = await plan_mail(peer, channels)
        sizes, longest = [len(level.free) for level in levels], max(x.longest_sum for x in drafts)
        scratch = Scratch.blank(max(sizes), longest, max(sizes[1:], default=0))
        return Part(levels + [BLANK] * absent, mail, scratch, np.zeros(1, bool)), board_size


def _drift(matrix: Matrix) -> float:
    """In a sample of rows, the mean difference between the two sides of the diagonal, over it."""
    held = matrix.whole or matrix
    rows = np.linspace(0, held.given.shape[0] - 1, 499).astype(np.int64)
    sample = held.csr[rows].tocoo()
    sides = np.sign(sample.col - held.first - rows[sample.row])
    diagonal = np.bincount(sample.row, (sides == 0) * sample.data)
    return matrix.largest(abs(np.bincount(sample.row, sides * sample.data) / diagonal).mean())


def _shape(level: Draft, stored: int) -> Shape:
    pieces = level.pieces
    return Shape(pieces.n, stored, len(pieces.cuts) - 1, pieces.owners, level.made is not None)


def _coarse_before(level: Draft, cuts: np.ndarray) -> np.ndarray:
    """How many of the worker's coarse points lie before each cut."""
    ends = np.clip(cuts - level.numbering.first, 0, level.numbering.count)
    return np.searchsorted(np.flatnonzero(level.coarse), ends)


async def _galerkin(
    peer: Peer, level: Draft, coarser: Numbering, room: int
) -> tuple[Csr, np.ndarray] | None:
    """The rows of R A P that the worker makes, or None if all together need over `room` entries."""
    size, count = level.numbering.size, coarser.count
    factors = Galerkin(level.R, level.diagonal, level.A, level.P, np.ones(size, bool))
    longest = math.prod(longest_row(each.starts) + 1 for each in (level.R, level.A, level.P))
    level.longest_sum = min(max(size, coarser.size), longest)
    seen = np.full(coarser.size, 2**32 - 1, np.uint32)
    sums = Scratch.blank(size, level.longest_sum, coarser.size), seen
    entries = min(len(level.A.values) * 5 // 4, count * longest) + level.longest_sum
    A, diagonal, done = blank_rows(count, entries), np.empty(count), 0
    while True:
        done, work = galerkin_kernels.product_rows(factors, done, *sums, A, diagonal)
        peer.work += PRODUCT_WORK * work
        used, unfinished = np.sum(await peer.gather((int(A.starts[done]), done < count)), axis=0)
        if used > room:
            return None
        for array in A.columns, A.values:
            resize(array, 2 * len(array) if done < count else int(A.starts[-1]))
        if not unfinished:
            return A, diagonal
