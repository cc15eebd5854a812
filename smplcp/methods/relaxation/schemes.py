"""The splitting of `sync`, `chaotic` and `async` where the caller leaves it open.

Blocks that all sweep at once from stale neighbours force omega toward 1. Both schemes here keep the
rate of serial SOR instead, because they are serial SOR in some order of the rows:

    staged      Rows that are swept in one stage never read another worker's rows of that stage, and
                there is an exchange after each.
    overlapped  Each worker also sweeps the rows that will reach its own before the next exchange.
                That costs work, and saves barriers.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from smplcp.core.errors import InputError
from smplcp.core.problem import Vector
from smplcp.jit.lanes import LANES
from smplcp.methods.base import Run
from smplcp.methods.relaxation.balancing import deal_ranges, uneven_speeds
from smplcp.methods.relaxation.coloring import (
    Coloring,
    greedy_coloring,
    periodic_coloring,
    stencil_offsets,
)
from smplcp.methods.relaxation.layouts import color_arrangement, natural_arrangement
from smplcp.methods.relaxation.partitioned import Cost, Partitioned
from smplcp.methods.relaxation.sweepers import Splitting
from smplcp.runtime.base import THREAD_PRICES, Prices, Schedule
from smplcp.runtime.partition import compact_sets

# Colour order has the faster kernel and more barriers. It pays for few colours and many rows.
_FEW_COLORS, _LARGE_BLOCK = 4, 10_000
_LEAST_STAGE = 4  # rows for each worker and colour, on average; below that M is as good as dense
_LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # the sweep counts that are weighed
_WORTH_A_SEARCH = 1.15  # the overhead of consecutive rows, at which the graph is partitioned
_WORTH_AN_OVERLAP = 0.06  # the share of barriers and messages, at which a deeper one is weighed
_UNEVEN_GAIN = 1.15  # what fast workers gain by sweeping on while a slow one takes its share
# What an overlap may lose in sweeps: in natural order; by leaving it; if that followed a flow.
_INEXACT_LOSS, _ORDER_LOSS, _FLOW_LOSS = 2.0, 1.04, 2.5


class _Plan(NamedTuple):
    cost: Cost
    rows: Partitioned
    ordering: str
    counts: tuple[int, ...] = ()  # the sweeps that each worker's overlap is for; none if staged


class Scheme(NamedTuple):
    """A plan as a record can hold it."""

    is_consecutive: bool
    ordering: str
    depths: tuple[int, ...]  # the sweeps that each worker's overlap is for; none if staged
    counts: tuple[int, ...]
    is_free: bool


def _scheme(plan: _Plan, schedule: Schedule) -> Scheme:
    counts = tuple(schedule.counts[:, 0].tolist())
    return Scheme(plan.rows.is_consecutive, plan.ordering, plan.counts, counts, schedule.free)


def _cheaper(*plans: _Plan) -> _Plan:
    return min(plans, key=lambda plan: plan.cost.total)


class Schemes:
    """For a sparse M and at least two workers.

    A run with fixed counts repeats on every back end, so its iterates must not depend on that one's
    prices. In colour order with one omega they don't, as they are the same in both schemes and on
    any partition. All other such runs are planned at the prices of threads.
    """

    def __init__(self, run: Run, workers: int, ordering: str, is_sor: bool) -> None:
        self.run, self.matrix, self.asked, self.is_sor = run, run.matrix, ordering, is_sor
        self._strips = Partitioned(run, deal_ranges(run, workers), lambda: self._coloring)
        self.workers = len(self._strips.rows)
        self._overlap_ordering = "color" if ordering == "auto" else ordering

    def suit_the_matrix(self) -> bool:
        """False if nearly every row would need a stage of its own."""
        if self._is_in_halves(self._strips, self._ordering):
            return True
        colors = self._coloring.colors
        return colors <= 16 or colors * self.workers * _LEAST_STAGE <= self.matrix.n

    def synchronous(self, is_uniform: bool) -> Scheme:
        """One sweep a phase. `is_uniform` says that all workers have the same factors."""
        is_exact = is_uniform and self._ordering == "color"
        prices = self.run.runtime.prices(self.workers) if is_exact else THREAD_PRICES

        def plans(rows: Partitioned) -> Iterator[_Plan]:
            yield (staged := self._staged(rows, self._ordering, prices))
            is_dear = staged.cost.latency > _WORTH_AN_OVERLAP * staged.cost.total
            if is_exact and is_dear and rows.extent("color", 1).is_whole:
                yield self._overlapped(rows, prices, (1,) * self.workers)

        return _scheme(self._cheapest(plans), Schedule.lockstep(self.workers))

    def free(self) -> Scheme:
        """In halves, a slow worker holds up only its own two borders, and not all that touch."""
        is_uneven = len(set(uneven_speeds(self.run, self.workers))) > 1
        in_halves = self.asked == "auto" and is_uneven and self._strips.in_halves(LANES)
        ordering = "natural" if in_halves else self._ordering
        prices = self.run.runtime.prices(self.workers)._replace(barrier=0)
        plan = self._cheapest(lambda rows: [self._staged(rows, ordering, prices)])
        return _scheme(plan, Schedule.lockstep(self.workers)._replace(free=True))

    def with_counts(self, schedule: Schedule) -> Scheme:
        """An overlap as deep as each worker's sweeps, unless a few layers reach most of M."""
        counts = tuple(schedule.counts[:, 0].tolist())
        plan = self._cheapest(lambda rows: [self._overlapped(rows, THREAD_PRICES, counts)])
        if stencil_offsets(self.matrix) is None and plan.rows.halo > 0.75 * plan.rows.height:
            plan = plan._replace(counts=(0,) * self.workers)
        return _scheme(plan, schedule)

    def dynamic(self, most: int, is_mild: bool) -> Scheme:
        """The counts, up to `most`, that make a sweep cheapest. `is_mild` is of omega."""
        prices = self.run.runtime.prices(self.workers)
        leads, ladder = self._leads(is_mild), [*(n for n in _LADDER if n < most), most]

        def fitting(rows: Partitioned, counts: Sequence[int], lead: float) -> int:
            """The most that fit while a worker `lead` times slower takes counts[0]."""
            least, extent = counts[0], functools.partial(rows.extent, self._overlap_ordering)
            for count, more in itertools.pairwise(counts):
                share = more / (least * lead)
                if share > 1 or not extent(more).is_whole:
                    return count
                if share * extent(more).rows > extent(least).rows:
                    return count
            return counts[-1]

        def plans(rows: Partitioned) -> Iterator[_Plan]:
            best = plan = self._staged(rows, self._ordering, prices)
            for rung, least in enumerate(ladder):
                if plan.cost.latency < _WORTH_AN_OVERLAP * plan.cost.total and (
                    rung or leads.max() == 1
                ):
                    break
                if not rows.extent(self._overlap_ordering, least).is_whole:
                    break
                counts = tuple(fitting(rows, ladder[rung:], lead) for lead in leads)
                plan = self._overlapped(rows, prices, counts)
                if plan.cost.work > _UNEVEN_GAIN * best.cost.total:
                    break
                best = _cheaper(best, plan)
            yield best

        plan = self._cheapest(plans)
        if not plan.counts and self._ordering == "natural":  # whose rate depends on the blocks
            return self.synchronous(is_uniform=False)
        return _scheme(plan, Schedule(np.array(plan.counts or [1] * self.workers)[:, None]))

    def _leads(self, is_mild: bool) -> Vector:
        """How many times more sweeps than the slowest each worker may take.

        With a large omega, unequal counts cost sweeps unless M is two-cyclic.
        """
        speeds = np.array(uneven_speeds(self.run, self.workers))
        may_differ = np.ptp(speeds) and (
            is_mild or greedy_coloring(self.matrix, by_graph=True).colors <= 2
        )
        return speeds / speeds.min() if may_differ else np.ones(self.workers)

    @functools.cached_property
    def _ordering(self) -> str:
        """Of the stages."""
        if self.asked != "auto":
            return self.asked
        if not self.matrix.symmetric:  # the caller's order may follow a flow
            return "natural"
        is_faster = self.matrix.n >= _LARGE_BLOCK * self.workers and self._few_colors()
        return "color" if is_faster or not self._strips.in_halves(LANES) else "natural"

    def _few_colors(self) -> Coloring | None:
        coloring = periodic_coloring(self.matrix)
        return coloring if coloring and coloring.colors <= _FEW_COLORS else None

    @functools.cached_property
    def _coloring(self) -> Coloring:
        if self.asked == "color":  # as in serial SOR
            return periodic_coloring(self.matrix) or greedy_coloring(self.matrix)
        return self._few_colors() or greedy_coloring(self.matrix, by_graph=True)

    def _is_in_halves(self, rows: Partitioned, ordering: str) -> bool:
        return ordering == "natural" and rows.in_halves(LANES) is not None

    def _staged(self, rows: Partitioned, ordering: str, prices: Prices) -> _Plan:
        cost = rows.cost_in_stages(ordering, prices, self._is_in_halves(rows, ordering))
        return _Plan(cost, rows, ordering)

    def _overlapped(self, rows: Partitioned, prices: Prices, counts: tuple[int, ...]) -> _Plan:
        ordering, loss = self._overlap_ordering, 1.0
        if ordering == "natural":
            loss = _INEXACT_LOSS
        elif self._ordering == "natural":
            loss = _ORDER_LOSS if self.matrix.symmetric else _FLOW_LOSS
        cost = rows.cost_overlapping(ordering, prices, min(counts))
        loss /= _UNEVEN_GAIN if np.mean(counts) > 1.2 * min(counts) else 1
        return _Plan(cost._replace(total=cost.total * loss), rows, ordering, counts)

    def _cheapest(self, plans: Callable[[Partitioned], Iterable[_Plan]]) -> _Plan:
        """The best that `plans` offers for consecutive rows, or else for compact blocks."""
        best, whole = _cheaper(*plans(self._strips)), self.matrix.whole
        enough = self.matrix.stored / self.workers * _WORTH_A_SEARCH + 1.1 * best.cost.barriers
        in_halves = not best.counts and self._is_in_halves(self._strips, best.ordering)
        if best.cost.total <= enough or in_halves or whole is None:
            return best
        return _cheaper(best, *plans(self._compact))

    @functools.cached_property
    def _compact(self) -> Partitioned:
        if (whole := self.matrix.whole) is None:
            raise InputError(
                "replay has blocks that follow M's graph, so each rank needs all of M."
            )
        each = functools.partial(self.run.runtime.each, whole.stored)
        sets = compact_sets(whole, self.workers, each, self.run.shares)
        return Partitioned(self.run, sets, lambda: self._coloring)

    def splitting(self, choose: Callable[["Schemes"], Scheme]) -> Splitting:
        scheme = Scheme(*self.run.runtime.journal.decide("scheme", lambda: choose(self)))
        rows, ordering = self._strips if scheme.is_consecutive else self._compact, scheme.ordering
        schedule, paces = Schedule(np.array(scheme.counts)[:, None], free=scheme.is_free), None
        if scheme.depths:
            (shares, paces), stages = rows.overlapping(ordering, scheme.depths), 1
        elif ordering == "natural" and (halves := rows.in_halves(LANES)):
            shares, stages = halves, 2
        else:
            shares, stages = rows.in_colors(ordering), self._coloring.colors
        if ordering == "color":
            arrange = color_arrangement(self.matrix, self._coloring)
        else:
            arrange = natural_arrangement(self.matrix, self.is_sor, [each.block for each in shares])
        swept = self.matrix.total(sum(share.block.height for share in shares))
        details = {
            "ordering": ordering,
            "partition": "consecutive" if rows.is_consecutive else "graph",
            "stages": stages,
            "overlap_share": swept / self.matrix.n - 1,
        }
        return Splitting(shares, arrange, schedule, stages, details, ordering, paces)
