"""From a box LCP to the first tableau of a scaled standard LCP, and from a basis back to z.

Each z_i is an anchor in its interval, plus a *piece* that rises from it and one that falls from it,
where there is room. A piece of finite length has a *cap*: one more row, which holds the length
left, and a multiplier, which adds to the piece's w. This keeps a monotone problem monotone.
"""

import math
from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.sparse import Integers, clip, dot, span
from smplcp.jit import kernel
from smplcp.jit.lanes import LANES
from smplcp.methods.pivoting.pivot_task import (
    AT_SOLUTION,
    ENTERING,
    MARK,
    OLD_MARK,
    PIVOTING,
    PIVOTS,
    ROW,
    SIZE,
    STAGE,
    UPDATES,
    PivotTask,
    add_multiple,
    own_columns,
)

_FAR = 1e3  # a bound this many times the problem's size away would cost digits as an anchor
_EVEN_ROWS = 64.0
_TILE = 32


class Box(NamedTuple):
    """The caller's problem, and magnitudes that bring M's rows and then its columns to about 1."""

    M: Vector
    q: Vector
    lower: Vector
    upper: Vector
    row_scale: Vector
    column_scale: Vector


class Form(NamedTuple):
    """The standard LCP: pieces first, then caps. Its arrays have room for 4n of them."""

    counts: Integers  # of pieces, and of pieces and caps
    source: Integers  # a piece's unknown, or a cap's piece
    row_factor: Vector  # a piece's w over the caller's
    column_factor: Vector  # the change in z for a unit of the piece
    b: Vector
    covering: Vector
    anchor: Vector


@kernel(inline=True)
def _power_of_two(value: float) -> float:
    """The largest one up to `value`. Scaling by it rounds nothing, so exact ties stay exact."""
    return math.ldexp(0.5, math.frexp(value)[1])


@kernel(inline=True)
def _padded(size: int) -> int:
    return (size + LANES - 1) // LANES * LANES


@kernel
def scale_columns(M: Vector, row_scale: Vector, column_scale: Vector) -> None:
    n = len(row_scale)
    for j in span(0, n):
        column_scale[j] = 0.0
    for i in span(0, n):
        row, factor = M[i], 1.0 / row_scale[i]
        for j in span(0, n):
            entry = abs(row[j]) * factor
            column_scale[j] = entry if entry > column_scale[j] else column_scale[j]
    for j in span(0, n):
        if column_scale[j] == 0.0:
            column_scale[j] = 1.0


@kernel
def plan_form(box: Box, form: Form, covering: Vector, w: Vector) -> int:
    """Fill in `form` and return its size. An empty `covering` is the default; `w` is scratch."""
    M, q, lower, upper, row_scale, column_scale = box
    n, anchor, source = len(q), form.anchor, form.source
    shifted, unit, least, most = False, 0.0, np.inf, 0.0
    for i in range(n):
        anchor[i] = clip(0.0, lower[i], upper[i])
        shifted |= anchor[i] != 0.0
        least, most = min(least, row_scale[i]), max(most, row_scale[i])
    for i in range(n):
        w[i] = q[i] + dot(M[i], anchor) if shifted else q[i]
        room = (anchor[i] - upper[i]) * column_scale[i], (anchor[i] - lower[i]) * column_scale[i]
        unit = max(unit, abs(clip(w[i] / row_scale[i], room[0], room[1])))
    for i in range(n):
        ahead, behind = (lower[i], upper[i]) if w[i] >= 0.0 else (upper[i], lower[i])
        if lower[i] < 0.0 < upper[i]:
            if abs(ahead) * column_scale[i] <= _FAR * unit:
                anchor[i], shifted = ahead, True
            elif abs(behind) * column_scale[i] <= _FAR * unit:
                anchor[i], shifted = behind, True
    unit = _power_of_two(unit) if unit > 0.0 else 1.0

    pieces, widest = 0, 0.0
    for i in range(n):
        at_anchor = q[i] + dot(M[i], anchor) if shifted else q[i]
        for side in range(2):
            if (upper[i] if side == 0 else lower[i]) != anchor[i]:
                sign = 1.0 - 2.0 * side
                factor = sign / _power_of_two(row_scale[i]) / unit
                source[pieces], form.row_factor[pieces] = i, factor
                form.column_factor[pieces] = sign * unit / _power_of_two(column_scale[i])
                form.b[pieces] = factor * at_anchor
                if len(covering):
                    form.covering[pieces] = abs(factor) * covering[i]
                else:
                    form.covering[pieces] = abs(factor) if most <= _EVEN_ROWS * least else 1.0
                widest = max(widest, form.covering[pieces])
                pieces += 1
    size = pieces
    for k in range(pieces):
        form.covering[k] /= widest
        i, factor = source[k], form.column_factor[k]
        length = ((upper[i] if factor > 0.0 else lower[i]) - anchor[i]) / factor
        if length < 1e300:
            source[size], form.b[size], form.covering[size] = k, length, 0.0
            size += 1
    form.counts[0], form.counts[1] = pieces, size
    return size


@kernel
def load_columns(start: int, stop: int, task: PivotTask, M: Vector, form: Form) -> None:
    """Write those of the columns [start, stop) that are this worker's."""
    pieces, size, source, columns = form.counts[0], form.counts[1], form.source, task.columns
    first, last = own_columns(size, task.worker, task.workers)
    start, stop, padded = max(start, first), min(stop, last), _padded(size)
    for tile in range(0, pieces, _TILE):
        for j in range(start, min(stop, pieces)):
            target, unknown, factor = columns[j - first], source[j], form.column_factor[j]
            for i in span(tile, min(tile + _TILE, pieces)):
                target[i] = -(form.row_factor[i] * factor) * M[source[i], unknown]
    for j in range(start, stop):
        target = columns[j - first]
        for i in span(pieces if j < pieces else 0, padded):
            target[i] = 0.0
        if j == size:
            for i in span(0, size):
                target[i] = -form.covering[i]
        elif j >= pieces:
            target[source[j]] = -1.0
    for cap in range(pieces, size):
        if start <= source[cap] < stop:
            columns[source[cap] - first, cap] = 1.0


@kernel
def start_path(task: PivotTask, form: Form) -> None:
    """Start from the basis of w, and choose the artificial variable's pivot."""
    pieces, size = form.counts[0], form.counts[1]
    row, lowest = -1, 0.0
    for k in range(_padded(size)):
        task.values[k] = form.b[k] if k < size else 0.0
        task.column[k] = -form.covering[k] if k < size else 0.0
        # Of tied rows, the last leaves all the others lexicographically positive.
        if k < pieces and form.b[k] < 0.0 and form.b[k] / form.covering[k] <= lowest:
            row, lowest = k, form.b[k] / form.covering[k]
    for k in range(size + 1):
        task.basic[k], task.nonbasic[k] = k, size + k
        task.places[size + k] = -1 - k
        if k < size:
            task.places[k] = k
    state = task.state
    state[SIZE], state[ENTERING], state[ROW], state[PIVOTS] = size, 2 * size, row, 0
    state[MARK], state[OLD_MARK], state[UPDATES] = 0, 0, 0
    state[STAGE] = PIVOTING if row >= 0 else AT_SOLUTION


@kernel
def read_point(task: PivotTask, box: Box, form: Form, values: Vector, z: Vector) -> None:
    """The z of the basic variables' `values`, which are first moved within their bounds."""
    pieces, size, source, places = form.counts[0], form.counts[1], form.source, task.places
    for i in span(0, len(z)):
        z[i] = form.anchor[i]
    for row in span(0, size):
        values[row] = max(values[row], 0.0)
    for k in range(pieces):
        if places[size + k] >= 0:
            z[source[k]] += form.column_factor[k] * values[places[size + k]]
    for cap in range(pieces, size):
        k = source[cap]
        if places[cap] < 0 and places[size + k] >= 0:
            i = source[k]
            values[places[size + k]] = form.b[cap]
            if places[size + cap] >= 0 and values[places[size + cap]] > 0.0:
                z[i] = box.upper[i] if form.column_factor[k] > 0.0 else box.lower[i]
    for i in span(0, len(z)):
        z[i] = clip(z[i], box.lower[i], box.upper[i])


@kernel(inline=True)
def _value(places: Integers, values: Vector, variable: int) -> float:
    return values[places[variable]] if places[variable] >= 0 else 0.0


@kernel
def find_defects(task: PivotTask, form: Form, values: Vector, w: Vector, defects: Vector) -> None:
    """By how much `values` miss each equation, given w = Mz + q from the caller's data."""
    pieces, size, source, places = form.counts[0], form.counts[1], form.source, task.places
    t = _value(places, values, 2 * size)
    for k in range(size):
        if k < pieces:
            defects[k] = form.row_factor[k] * w[source[k]] + form.covering[k] * t
        else:
            defects[k] = form.b[k] - _value(places, values, size + source[k])
            defects[source[k]] += _value(places, values, size + k)
        defects[k] -= _value(places, values, k)
    for k in range(size):
        if places[k] >= 0:
            values[places[k]] += defects[k]


@kernel
def correct_values(task: PivotTask, defects: Vector, values: Vector) -> None:
    """Iterative refinement: add this worker's columns of the basis's inverse, times the defects."""
    size = task.state[SIZE]
    first, last = own_columns(size, task.worker, task.workers)
    for j in range(first, last):
        if task.nonbasic[j] < size:
            add_multiple(values, defects[task.nonbasic[j]], task.columns[j - first], size)
