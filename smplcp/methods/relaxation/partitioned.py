"""M's rows divided among workers, and what each of the two schemes would cost and be on them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.sparse import Integers, Rows, listed
from smplcp.methods.base import Run
from smplcp.methods.relaxation.coloring import Coloring, stencil_offsets
from smplcp.methods.relaxation.layouts import GATHERED
from smplcp.methods.relaxation.overlaps import reach
from smplcp.methods.relaxation.sweepers import Pace, cut_blocks
from smplcp.runtime.base import Prices
from smplcp.runtime.blocks import Block, cut_block
from smplcp.runtime.division import Share


class Cost(NamedTuple):
    """Of a sweep of the slowest worker, in multiply-adds."""

    total: float
    work: float  # the part that is arithmetic
    barriers: float  # the part that no partition could lower
    latency: float  # that, and the part that messages cost whatever their length


class Extent(NamedTuple):
    """Of a typical block with its overlap."""

    rows: float
    heard: float  # the unknowns that it must be told
    neighbours: float
    in_lanes: float
    is_whole: bool  # False if the overlap was cut short


class Partitioned:
    """`rows` has those of every worker: all ranges, or all index sets."""

    def __init__(self, run: Run, rows: Sequence[Rows], coloring: Callable[[], Coloring]) -> None:
        self.run, self.matrix, self.rows, self._coloring = run, run.matrix, rows, coloring
        self.blocks, self.is_consecutive = cut_blocks(run, rows), isinstance(rows[0], range)
        self.halo = self.matrix.largest(max(len(block.halo) for block in self.blocks))
        self.height = self.matrix.n / len(rows)
        middle = len(self.blocks) // 2
        from_the_middle = [*self.blocks[middle:], *self.blocks[:middle]]
        self._typical = max(from_the_middle, key=lambda block: len(block.halo))
        self._each = functools.partial(run.runtime.each, self.matrix.stored)
        self._extents: dict[tuple[str, int], Extent] = {}
        self._halves: dict[int, list[Share] | None] = {}

    def in_halves(self, unit: int) -> list[Share] | None:
        """Each block in two stages, cut at a multiple of `unit` rows; None if they are too thin."""
        if unit not in self._halves:
            self._halves[unit] = self._halve(unit) if self.is_consecutive else None
        return self._halves[unit]

    def _halve(self, unit: int) -> list[Share] | None:
        halfway = (np.searchsorted(b.rows.starts, b.rows.starts[-1] // 2) for b in self.blocks)
        sizes = [unit * round(int(row) / unit) for row in halfway]
        starts = np.array([rows[0] for rows in self.rows])
        edges = np.sort(np.r_[starts, starts + np.concatenate(self.matrix.gathered(sizes))])

        def share(block: Block, size: int) -> Share | None:
            readers, read = block.border()
            is_second = np.searchsorted(edges, read, "right") % 2 == 0
            if not 0 < size < block.height or (is_second == (readers >= size)).any():
                return None
            stages = np.repeat(np.arange(2, dtype=np.int8), [size, block.height - size])
            return Share(block, None, stages)

        shares = self._each(share, self.blocks, sizes)
        return None if self.matrix.largest(any(each is None for each in shares)) else shares

    def in_colors(self, ordering: str) -> list[Share]:
        """A stage for each colour. In natural order only the borders go by colour."""
        coloring = self._coloring()

        def share(block: Block) -> Share:
            colors = coloring.of(block.indices)
            if ordering == "color":
                return Share(block, None, colors)
            is_border = np.zeros(block.height, bool)
            is_border[block.border()[0]] = True
            order = np.lexsort((listed(block.indices), is_border, colors * is_border))
            return Share(block.reordered(order), None, (colors * is_border)[order])

        return self._each(share, self.blocks)

    def overlapping(
        self, ordering: str, counts: Sequence[int]
    ) -> tuple[list[Share], list[Pace] | None]:
        """With an overlap for each worker's count of sweeps. A row's owner has all its weight."""
        is_paced, by_owner = ordering == "color" and len(set(counts)) > 1, np.array(counts)
        coloring = self._coloring() if ordering == "color" else None
        count_of = (lambda rows: by_owner[self._owner(rows)]) if is_paced else None

        def share(block: Block, count: int) -> tuple[Share, Any]:
            rows = reach(self.matrix, block, count, coloring, count_of).rows
            if ordering == "natural" and not isinstance(rows, range):
                rows = np.sort(rows)
            is_own = block.position(listed(rows)) < block.height
            pace = coloring and count_of and Pace(coloring.of(rows), count_of(listed(rows)), count)
            return Share(cut_block(self.matrix, rows), is_own.astype(float)), pace

        own_counts = [counts[k] for k in self.run.runtime.members(len(self.rows))[0]]
        shares, paces = zip(*self._each(share, self.blocks, own_counts), strict=True)
        return list(shares), list(paces) if is_paced else None

    def cost_in_stages(self, ordering: str, prices: Prices, in_halves: bool) -> Cost:
        stages = 2 if in_halves else self._coloring().colors
        is_strip = self.is_consecutive and (in_halves or ordering == "color")
        in_lanes = self._in_lanes(ordering, is_strip, self.height, self.halo)
        work = self._work(self.height, prices, in_lanes)
        neighbours = self._owner_count(self._typical.halo) / (2 if in_halves else 1)
        words, latency = 2 * self.halo * prices.word, stages * prices.latency(neighbours)
        return Cost(work + words + latency, work, stages * prices.barrier, latency)

    def cost_overlapping(self, ordering: str, prices: Prices, sweeps: int) -> Cost:
        extent = self.extent(ordering, sweeps)
        words = (extent.heard + min(extent.heard, self.height)) * prices.word / sweeps
        latency = prices.latency(extent.neighbours) / sweeps
        work = self._work(extent.rows, prices, extent.in_lanes)
        return Cost(work + words + latency, work, prices.barrier / sweeps, latency)

    def extent(self, ordering: str, sweeps: int) -> Extent:
        if (ordering, sweeps) not in self._extents:
            largest, typical = self.matrix.largest, self._typical
            rows, is_whole = reach(
                self.matrix, typical, sweeps, self._coloring() if ordering == "color" else None
            )
            grown = cut_block(self.matrix, rows)
            heard = grown.unknowns()
            heard = heard[typical.position(heard) >= typical.height]
            in_lanes = self._in_lanes(ordering, isinstance(rows, range), len(rows), len(grown.halo))
            self._extents[ordering, sweeps] = Extent(
                largest(len(rows)),
                largest(len(heard)),
                self._owner_count(heard),
                -largest(-float(in_lanes)),
                not largest(not is_whole),
            )
        return self._extents[ordering, sweeps]

    def _in_lanes(self, ordering: str, is_strip: bool, height: float, halo: float) -> float:
        """What `layouts` will probably say."""
        is_stencil = is_strip and stencil_offsets(self.matrix) is not None
        if ordering == "natural":
            return is_stencil
        return (
            1.0 if is_stencil and self._coloring().is_periodic else GATHERED * (2 * halo <= height)
        )

    def _work(self, rows: float, prices: Prices, in_lanes: float) -> float:
        return rows * self.matrix.stored / self.matrix.n / prices.vector**in_lanes

    def _owner(self, unknowns: Integers) -> Integers:
        if self.is_consecutive:
            return np.searchsorted([rows[0] for rows in self.rows], unknowns, "right") - 1
        return self._owners[unknowns]

    def _owner_count(self, unknowns: Integers) -> float:
        return self.matrix.largest(np.count_nonzero(np.bincount(self._owner(unknowns))))

    @functools.cached_property
    def _owners(self) -> Integers:
        owners = np.empty(self.matrix.n, np.int64)
        for k, rows in enumerate(self.rows):
            owners[rows] = k
        return owners
