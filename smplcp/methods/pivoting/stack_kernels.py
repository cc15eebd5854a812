"""Lemke's method on a stack of small problems, each judged as `verdict` would judge it."""

from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.scrutiny import Evidence, examine_rows, floor_of, gap_ratio, least_load
from smplcp.core.sparse import clip, dense_affine, dense_magnitudes, dot, natural_residual, span
from smplcp.jit import kernel
from smplcp.methods.pivoting.pivot_task import PIVOTS_A_ROW, SPARE_PIVOTS, PivotTask, pivot_alone
from smplcp.methods.pivoting.tableau_kernels import (
    Box,
    Form,
    correct_values,
    find_defects,
    load_columns,
    plan_form,
    read_point,
    scale_columns,
    start_path,
)

# Rows of `facts`
RESIDUAL, BASELINE, OBJECTIVE, PIVOT_COUNT, SHORTFALL = range(FACTS := 5)

_ACCURATE = 1e-13


class Stack(NamedTuple):
    """Problems of one size, along the first axis. An axis of length 1 serves them all."""

    M: Vector
    q: Vector
    lower: Vector
    upper: Vector


@kernel
def _scale_rows(M: Vector, scale: Vector) -> None:
    largest = 0.0
    for i in span(0, len(scale)):
        row, size = M[i], 0.0
        for j in span(0, len(scale)):
            size = abs(row[j]) if abs(row[j]) > size else size
        scale[i], largest = size, max(largest, size)
    for i in span(0, len(scale)):
        if scale[i] == 0.0:
            scale[i] = largest if largest > 0.0 else 1.0


@kernel
def _measure(box: Box, z: Vector, w: Vector) -> float:
    start, n = np.int64(0), len(z)
    dense_affine(start, n, box.M, z, box.q, w)
    return natural_residual(start, n, z, w, box.lower, box.upper, box.row_scale)


@kernel
def _shortfall(box: Box, z: Vector, w: Vector, tol: float, baseline: float, room: Vector) -> float:
    start, n = np.int64(0), len(z)
    size, origin, loads, diagonal = room[3][:n], room[4][:n], room[5][:n], room[6][:n]
    for i in span(0, n):
        origin[i], diagonal[i] = clip(0.0, box.lower[i], box.upper[i]), box.M[i, i]
    dense_affine(start, n, box.M, origin, box.q, loads)
    dense_magnitudes(start, n, box.M, z, size)
    floor = floor_of(tol, least_load(start, n, loads, box.row_scale), baseline, n)
    of_point = z, w, size, box.q, box.lower, box.upper
    evidence = Evidence(*of_point, origin, loads, z[:0], diagonal, box.row_scale, z[:0])
    _, rows, sums = examine_rows(start, n, evidence, tol, baseline, floor, z[:0])
    return max(rows, gap_ratio(sums, tol))


@kernel
def solve_stack(
    stack: Stack,
    tol: float,
    task: PivotTask,
    form: Form,
    scratch: Vector,
    Z: Vector,
    W: Vector,
    facts: Vector,
) -> None:
    """Fill in each problem's z, w and facts. `scratch` has seven rows, longer than any tableau."""
    n = Z.shape[1]
    row_scale, column_scale, board = scratch[0][:n], scratch[1][:n], scratch[2]
    for k in range(len(Z)):
        M, bounds = stack.M[k % len(stack.M)], k % len(stack.lower)
        if k < len(stack.M):
            _scale_rows(M, row_scale)
            scale_columns(M, row_scale, column_scale)
        box = Box(M, stack.q[k], stack.lower[bounds], stack.upper[bounds], row_scale, column_scale)
        z, w = Z[k], W[k]
        for i in span(0, n):
            z[i] = clip(0.0, box.lower[i], box.upper[i])
        baseline, count = _measure(box, z, w), 0
        residual = baseline
        if 0.0 < baseline < np.inf:
            size = plan_form(box, form, board[:0], w)
            load_columns(np.int64(0), size + 1, task, M, form)
            start_path(task, form)
            count = pivot_alone(task, board, SPARE_PIVOTS + PIVOTS_A_ROW * size)
            read_point(task, box, form, task.values, z)
            residual = _measure(box, z, w)
            if residual > _ACCURATE * baseline:
                find_defects(task, form, task.values, w, board)
                correct_values(task, board, task.values)
                read_point(task, box, form, task.values, z)
                residual = _measure(box, z, w)
        else:
            baseline = 1.0
        facts[RESIDUAL, k], facts[BASELINE, k] = residual / baseline, baseline
        facts[OBJECTIVE, k], facts[PIVOT_COUNT, k] = (dot(z, w) + dot(z, box.q)) / 2, count
        facts[SHORTFALL, k] = _shortfall(box, z, w, tol, baseline, scratch)
