"""A solution on its grid, with its free boundary."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from smplcp.core.errors import InputError, check_count
from smplcp.core.problem import Problem, Vector, as_vector
from smplcp.core.result import Result
from smplcp.files.faults import FilePath
from smplcp.plots import canvas
from smplcp.plots.sources import subject_of_runs

_SHADES = {"lower": "#d9d9d9", "upper": "#f5cfa0"}


def solution(
    problem: Problem,
    result: Result | Vector,
    path: FilePath | None = None,
    *,
    grid: Sequence[int] | None = None,
    ax: Any = None,
    title: str | None = None,
) -> Figure:
    """z on the problem's grid, with the rows at a bound shaded and their edge drawn.

    `grid` is z's shape, for a problem that has none. With neither, z is drawn against its index.
    A grid in three dimensions is cut through the middle along each axis.
    """
    shape = grid_shape(problem, grid)
    z = result.z if isinstance(result, Result) else as_vector("z", result, problem.n)
    if len(z) != problem.n:
        raise InputError(f"The result has {len(z)} entries, but the problem has n = {problem.n}.")
    # An iterate on several workers is a weighted sum, which rounding can move off the bound.
    near = 1e-12 * np.abs(z)
    held = {"lower": z <= problem.lower + near, "upper": z >= problem.upper - near}
    held = {side: rows.reshape(shape) for side, rows in held.items() if rows.any()}
    if len(shape) == 1:
        sheet = canvas.Sheet(1, 1, ax, (6.4, 3.4))
        handles = _on_a_line(sheet.axes[0], problem, z, held)
    else:
        count, height = (1, 4.4) if len(shape) == 2 else (3, 3.0)
        sheet, handles = canvas.Sheet(count, 3, ax, (3.6, height), optional=True), {}
        _on_planes(sheet.axes, z.reshape(shape), held)
    for side in held:
        handles[f"z at its {side} bound"] = Patch(color=_SHADES[side])
    if held:
        handles["free boundary"] = Line2D([], [], color=canvas.VERMILION, linewidth=1.5)
    if title is None:
        title = subject_of_runs([result]) if isinstance(result, Result) else f"n = {len(z):,}"
    if isinstance(result, Result) and not result.success:
        failure = f"Not solved: {result.status}, residual {result.residual:.1e}"
        title = f"{title}. {failure}" if title else failure
    return sheet.finish(title, handles, path)


def grid_shape(problem: Problem, grid: Sequence[int] | None) -> tuple[int, ...]:
    """Without the axes of length 1."""
    if not isinstance(problem, Problem) or not problem.n:
        raise InputError("Drawing a solution needs a Problem with at least one row.")
    sizes = problem.grid or (problem.n,) if grid is None else np.atleast_1d(grid).tolist()
    shape = tuple(size for size in sizes if check_count("grid", size) > 1)
    if math.prod(shape) != problem.n or len(shape) > 3:
        raise InputError(
            f"grid must be one to three sizes whose product is n = {problem.n}, not {list(sizes)}."
        )
    return tuple(map(int, shape)) or (1,)


def _on_a_line(panel: Any, problem: Problem, z: Vector, held: dict[str, Any]) -> dict[str, Any]:
    marker = "o" if len(z) <= 50 else ""
    handles = {"z": panel.plot(z, color=canvas.BLUE, marker=marker, markersize=4, zorder=3)[0]}
    for side, rows in held.items():
        bound = getattr(problem, side)
        shown = np.where(np.isfinite(bound), bound, np.nan)
        look = {"color": "black", "linewidth": 0.9, "linestyle": "--" if side == "lower" else ":"}
        (handles[f"{side} bound"],) = panel.plot(shown, scaley=False, **look)
        edges = np.flatnonzero(np.diff(rows, prepend=False, append=False)) - 0.5
        where = panel.get_xaxis_transform()
        stretches = [(start, stop - start) for start, stop in edges.reshape(-1, 2)]
        panel.broken_barh(stretches, (0, 1), color=_SHADES[side], linewidth=0, transform=where)
        inner = edges[(edges > 0) & (edges < len(z) - 1)]
        width = 1.5 if len(inner) < 40 else 0.2
        panel.vlines(inner, 0, 1, color=canvas.VERMILION, linewidth=width, transform=where)
    margin = 0.05 * (np.ptp(z) or abs(z[0]) or 1.0)
    panel.set(xlabel="index", ylabel="z", xlim=(-0.5, len(z) - 0.5))
    panel.set_ylim(z.min() - margin, z.max() + margin)
    panel.locator_params("x", integer=True)
    return handles


def _on_planes(axes: list[Any], z: Any, held: dict[str, Any]) -> None:
    cuts: list[Any] = [None] if z.ndim == 2 else [0, 1, 2]
    for panel, axis in zip(axes, cuts, strict=False):
        names, index = list("ijk"[: z.ndim]), (slice(None),) * z.ndim
        if axis is not None:
            index = (*index[:axis], z.shape[axis] // 2)
            panel.set_title(f"{names.pop(axis)} = {z.shape[axis] // 2}", fontsize=10)
        plane = z[index].T
        look = {
            "origin": "lower",
            "aspect": "equal" if max(plane.shape) < 4 * min(plane.shape) else "auto",
        }
        image = panel.imshow(plane, cmap="viridis", vmin=z.min(), vmax=z.max(), **look)
        for side, rows in held.items():
            mask = rows[index].T
            shade = np.zeros((*mask.shape, 4), np.uint8)
            shade[mask] = [*bytes.fromhex(_SHADES[side][1:]), 255]
            panel.imshow(shade, **look)
            if mask.any() and not mask.all():
                panel.contour(mask.astype(float), [0.5], colors=canvas.VERMILION, linewidths=1.5)
        panel.set(xlabel=f"grid index {names[0]}", ylabel=f"grid index {names[1]}")
        panel.locator_params(integer=True)
    axes[0].figure.colorbar(image, ax=axes, label="z")
