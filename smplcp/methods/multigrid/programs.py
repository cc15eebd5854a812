"""The cycles, written out as programs for `cycle_task`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from smplcp.methods.multigrid import cycle_task as do
from smplcp.methods.multigrid.cycle_task import BACKWARD, BOUNDS, EVEN, EXACT, GO_ON, ODD, TOP
from smplcp.methods.multigrid.hierarchy import Shape
from smplcp.methods.multigrid.levels import ALL_W, ALL_X, CHANNELS, EVEN_X, FREE, ODD_X, ROWS
from smplcp.runtime.exchange import NEXT_STAGE, PHASE_DONE

# A V-cycle's correction falls short. These are its lengths in percent: on the finest level, where a
# search may shorten it; on the others; and for a nonsymmetric M without a flow.
_SEARCHED, _UNSEARCHED, _DRIFTING = 130, 115, 108
# Shares of the finest level's nonzeros. A coarse level above the first needs only half the sweeps,
# and below the second even a faint drift has grown into a flow.
_LARGE, _FAINT = 0.6, 0.4
_COARSEST_SWEEPS, _SMALL = 20, 1000
_LONG_STEP = 5_000_000  # nonzeros of a level after whose every action Ctrl-C gets its chance


class Programs:
    """`table` has the instructions, and each public attribute the range of one program in it."""

    def __init__(
        self, shapes: Sequence[Shape], mode: str, sweeps: int, is_symmetric: bool, has_flow: bool
    ) -> None:
        self._shapes, self._mode, self._sweeps = shapes, mode, sweeps
        self._last, self._is_symmetric = len(shapes) - 1, is_symmetric
        self._has_flow = has_flow
        self._rows: list[list[int]] = []
        self.load = self._written(lambda: self._add(do.REST, 0, channel=ALL_X))
        self.untruncate = self._written(self._descend)
        self.start = [self._written(self._start_on, depth) for depth in range(self._last, 0, -1)]
        self.correct = self._written(self._correct, 0)
        self.smooth = self._written(self._smooth_finest, [0])
        self.move_and_smooth = self._written(self._smooth_finest, [self._back(0), 0])
        self.table = np.array(self._rows, np.int64)

    def _written(self, write: Callable[..., None], *arguments: Any) -> range:
        start = len(self._rows)
        write(*arguments)
        if len(self._rows) > start and self._rows[-1][do.OUTCOME] == GO_ON:
            self._rows[-1][do.OUTCOME] = NEXT_STAGE
        return range(start, len(self._rows))

    def _add(
        self, action: int, depth: int, options: int = 0, count: int = 1, channel: int | None = None
    ) -> None:
        outcome = (
            NEXT_STAGE if self._shapes[depth].stored > _LONG_STEP and action != do.MOVE else GO_ON
        )
        options |= do.IN_ORDER * (action == do.SWEEP and self._flows(depth))
        self._rows.append([action, depth, options, count, 0, len(self._rows), outcome])
        if channel is not None and self._shapes[depth].owners > 1:
            self._exchange(depth, channel)

    def _share(self, depth: int) -> float:
        return self._shapes[depth].stored / self._shapes[0].stored

    def _flows(self, depth: int) -> bool:
        return self._has_flow or (not self._is_symmetric and self._share(depth) < _FAINT)

    def _back(self, depth: int) -> int:
        """Sweeps in one direction smooth best, but a flow may go either way."""
        return BACKWARD * self._flows(depth)

    def _exchange(self, depth: int, channel: int) -> None:
        if self._rows[-1][do.CHANNEL]:
            self._add(do.REST, depth)
        self._rows[-1][do.CHANNEL] = 1 + CHANNELS * depth + channel
        self._rows[-1][do.OUTCOME] = NEXT_STAGE

    def _descend(self) -> None:
        """Give each level the whole problem, for the step away from the present x."""
        self._add(do.DEFECT, 0, channel=ALL_W)
        for depth in range(self._last):
            self._coarsen(depth, BOUNDS)
            self._add(do.DEFECT, depth + 1, channel=ALL_W)

    def _start_on(self, depth: int) -> None:
        """Solve a coarse problem roughly, and hand the answer up."""
        self._smooth(depth, TOP)
        # The small levels cost nothing, and their errors are the slowest to mend later.
        for _ in range(1 if self._shapes[depth].n > self._shapes[0].n / 30 else 3):
            if depth < self._last:
                self._correct(depth)
                self._add(do.MOVE, depth)
            self._smooth(depth, TOP | self._back(depth))
            self._smooth(depth, TOP)
        self._hand_up(depth)
        self._add(do.PROLONG, depth - 1, channel=ALL_X)

    def _correct(self, top: int) -> None:
        """Leave a clipped coarse correction in w; on the finest level, measure it too."""
        self._add(do.DEFECT, top, TOP if top else TOP | EXACT, channel=ALL_W)
        if top == self._last:
            return
        if self._shapes[top].owners > 1:
            self._exchange(top, FREE)
        self._coarsen(top, TOP)
        self._v_cycle(top + 1)
        length = _UNSEARCHED if top else _SEARCHED
        if not self._is_symmetric:
            length = 100 if self._flows(top) else _DRIFTING
        self._add(do.CLIP, top, count=length, channel=ALL_W)
        if self._is_symmetric and not top:
            self._add(do.CURVE, top)

    def _v_cycle(self, depth: int) -> None:
        if depth == self._last:
            is_small = self._shapes[depth].n < _SMALL
            self._smooth(depth, 0, _COARSEST_SWEEPS if is_small else 2 * self._sweeps)
        else:
            self._smooth(depth, 0)
            self._add(do.DEFECT, depth, channel=ALL_W)
            self._coarsen(depth, 0)
            self._v_cycle(depth + 1)
            self._add(do.PROLONG, depth, channel=ALL_X)
            self._smooth(depth, self._back(depth))
        self._hand_up(depth)

    def _coarsen(self, depth: int, options: int) -> None:
        self._add(do.COARSEN, depth, options)
        if (coarser := self._shapes[depth + 1]).owners > 1 or coarser.has_moved:
            self._exchange(depth + 1, ROWS)

    def _hand_up(self, depth: int) -> None:
        """A level's only owner has told nobody its x so far."""
        if self._shapes[depth].owners == 1 and self._shapes[depth].has_moved:
            self._exchange(depth, ALL_X)

    def _smooth(self, depth: int, options: int, sweeps: int | None = None) -> None:
        count, since = sweeps or self._sweeps, len(self._rows)
        if depth and self._share(depth) > _LARGE and sweeps is None and not self._has_flow:
            count = -(-count // 2)
        if self._shapes[depth].owners == 1:
            self._add(do.SWEEP, depth, options | EVEN | ODD, count)
        elif self._mode == "chaotic" and sweeps is None:
            self._add(do.SWEEP, depth, options | EVEN | ODD, do.OWN_COUNT, ALL_X)
        else:
            halves = [(EVEN, EVEN_X), (ODD, ODD_X)][:: -1 if options & BACKWARD else 1]
            for half, channel in halves * count:
                is_async = self._mode == "async"
                self._add(do.SWEEP, depth, options | half, 1, ALL_X if is_async else channel)
            if self._mode == "async":  # only the last sweep waits for its neighbours
                for row in self._rows[since:-1]:
                    row[do.SINCE] = since - 1

    def _smooth_finest(self, directions: Sequence[int]) -> None:
        """As phases of the pool: one for each sweep, or for as many as a chaotic worker takes."""
        self._add(do.MOVE, 0)
        for direction in directions:
            if self._mode == "async":
                self._smooth(0, TOP | direction)
            elif self._mode == "chaotic":
                self._add(do.SWEEP, 0, TOP | direction | EVEN | ODD, 1, ALL_X)
                self._rows[-1][do.OUTCOME] = PHASE_DONE
            else:
                for _ in range(self._sweeps):
                    self._smooth(0, TOP | direction, 1)
                    self._rows[-1][do.OUTCOME] = PHASE_DONE
