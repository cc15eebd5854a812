"""Lemke's method on a stack of small problems, each judged as `verdict` would judge it."""

from typing import NamedTuple

import numpy as np

from smplcp.core.problem import Vector
from smplcp.core.scrutiny import Evidence
from smplcp.core.sparse import dense_affine, dense_magnitudes, dot, natural_residual, span
from smplcp.core.verdict_kernels import place_start, scrutinise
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
FIRST_RESIDUAL, RESIDUAL, SHORTFALL, ROUNDING, OBJECTIVE, PIVOT_COUNT = range(FACTS := 6)
SCRATCH_ROWS = 7

_ACCURATE = 1e-13


class Stack(NamedTuple):
    """Problems of one size, along the first axis. An axis of length 1 serves them all."""

    M: Vector
    q: Vector
    lower: Vector
    upper: Vector
    z0: Vector  # its rows are empty if there is none


@kernel
def _scale_rows(M: Vector, diagonal: Vector, scale: Vector) -> None:
    largest = 0.0
    for i in span(0, len(scale)):
        row, size = M[i], 0.0
        for j in span(0, len(scale)):
            size = abs(row[j]) if abs(row[j]) > size else size
        diagonal[i], scale[i], largest = row[i], size, max(largest, size)
    for i in span(0, len(scale)):
        if scale[i] == 0.0:
            scale[i] = largest if largest > 0.0 else 1.0


@kernel
def _measure(box: Box, z: Vector, w: Vector) -> float:
    start, n = np.int64(0), len(z)
    dense_affine(start, n, box.M, z, box.q, w)
    return natural_residual(start, n, z, w, box.lower, box.upper, box.row_scale)


@kernel
def solve_stack(
    stack: Stack,
    tol: float,
    most: int,
    task: PivotTask,
    form: Form,
    scratch: Vector,
    Z: Vector,
    W: Vector,
    facts: Vector,
) -> None:
    """Fill in each problem's z, w and facts, in up to `most` pivots each.

    The rows of `scratch` are longer than any tableau. Bad input gets a residual that is not finite.
    """
    start, n = np.int64(0), Z.shape[1]
    row_scale, column_scale, board = scratch[0][:n], scratch[1][:n], scratch[2]
    sizes, origin, loads, diagonal = scratch[3][:n], scratch[4][:n], scratch[5][:n], scratch[6][:n]
    for k in range(len(Z)):
        M, bounds = stack.M[k % len(stack.M)], k % len(stack.lower)
        if k < len(stack.M):
            _scale_rows(M, diagonal, row_scale)
            scale_columns(M, row_scale, column_scale)
        q, lower, upper, z, w = stack.q[k], stack.lower[bounds], stack.upper[bounds], Z[k], W[k]
        box = Box(M, q, lower, upper, row_scale, column_scale)
        is_valid = place_start(stack.z0[k % len(stack.z0)], lower, upper, origin, z)
        baseline, count = _measure(box, origin, loads) or 1.0, 0
        first = residual = _measure(box, z, w) if is_valid and baseline < np.inf else np.inf
        if tol * baseline < residual < np.inf:
            size = plan_form(box, form, board[:0], w)
            load_columns(start, size + 1, task, M, form)
            start_path(task, form)
            count = pivot_alone(task, board, min(most, SPARE_PIVOTS + PIVOTS_A_ROW * size))
            read_point(task, box, form, task.values, z)
            residual = _measure(box, z, w)
            if residual > _ACCURATE * baseline:
                find_defects(task, form, task.values, w, board)
                correct_values(task, board, task.values)
                read_point(task, box, form, task.values, z)
                residual = _measure(box, z, w)
        dense_magnitudes(start, n, M, z, sizes)
        of_point = z, w, sizes, q, lower, upper
        evidence = Evidence(*of_point, origin, loads, z[:0], diagonal, row_scale, z[:0])
        facts[SHORTFALL, k], facts[ROUNDING, k] = scrutinise(evidence, tol, baseline, float(n))
        facts[FIRST_RESIDUAL, k], facts[RESIDUAL, k] = first / baseline, residual / baseline
        facts[OBJECTIVE, k], facts[PIVOT_COUNT, k] = (dot(z, w) + dot(z, q)) / 2, count
