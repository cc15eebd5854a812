"""A sweep over two settings: a measure as a heat map, or the winner in each cell."""

import math
from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from smplcp.core.errors import InputError, check_choice
from smplcp.files.faults import FilePath
from smplcp.plots import canvas, facets, sources
from smplcp.study.rows import Row, grouped, is_task, settings_of, varied
from smplcp.study.tables import shown_cell
from smplcp.study.timing import FINISHED

_TIE = 1.02  # a lead below this is no win
_NO_WINNER = {"tie": "#f2f2f2", "none solved": "#999999"}


def heatmap(
    runs: sources.Table,
    path: FilePath | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    measure: str = "seconds",
    ax: Any = None,
    title: str | None = None,
) -> Figure:
    """A measure over the settings `x` and `y`, with a panel for each combination of the others.

    The least value in a panel is framed, and runs that did not finish are marked. Repeats give
    their median, and half their range as a share of it.
    """
    rows = sources.merged(runs, measure)
    x, y, others = _axes(rows, x, y, [])
    sheet, drawn, title = facets.lay_out(rows, others, measure, ax, title)
    for name in dict.fromkeys(sources.measure_title(measure, group) for _, group in drawn):
        alike = [pair for pair in drawn if sources.measure_title(measure, pair[1]) == name]
        values = sources.finished_values([row for _, group in alike for row in group])
        low, high = min(values), max(values)
        norm = (colors.LogNorm if 0 < 4 * low < high else colors.Normalize)(low, high)
        images = [_draw_values(sheet, *pair, x, y, measure, norm) for pair in alike]
        axes = [panel for panel, _ in alike]
        bar = axes[0].figure.colorbar(images[0], ax=axes, label=name, aspect=30)
        if isinstance(norm, colors.LogNorm):
            canvas.plain_log_ticks(bar.ax.yaxis, low, high)
    return sheet.finish(title, facets.failure_keys(rows), path)


def winners(
    runs: sources.Table,
    path: FilePath | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    among: str = "method",
    measure: str = "seconds",
    ax: Any = None,
    title: str | None = None,
) -> Figure:
    """Which value of `among` has the least measure in each cell, and its lead over the next.

    Each competes with its best options. A lead under 2%, or within the repeats' range, is a tie.
    """
    rows = sources.merged(runs, measure)
    check_choice("among", among, settings_of(rows))
    rows = [row for row in rows if row[among] is not None]
    names = [shown_cell(value) for value in sources.ordered(rows, among)]
    if len(names) < 2:
        raise InputError(f"A map of winners needs runs with two or more values of {among}.")
    x, y, others = _axes(rows, x, y, [among])
    apart = [key for key in others if is_task(key) or key in ("workers", "backend")]
    sheet, drawn, title = facets.lay_out(rows, apart, measure, ax, title, (5.2, 3.6))
    inks = [canvas.COLOURS[canvas.colour_index(k, names) % len(canvas.COLOURS)] for k in names]
    shades = {name: _pale(ink) for name, ink in zip(names, inks, strict=True)} | _NO_WINNER
    seen = set()
    for panel, group in drawn:
        across, up = (
            [value for value in sources.ordered(group, key) if value is not None] or [None]
            for key in (x, y)
        )
        cells = np.ones((len(up), len(across), 3))
        for i, j in np.ndindex(cells.shape[:2]):
            # A method that lacks the setting of an axis competes all along it.
            rivals = [r for r in group if r[x] in (across[j], None) and r[y] in (up[i], None)]
            if rivals:
                winner, text = _verdict(rivals, among, measure)
                seen.add(winner)
                cells[i, j] = colors.to_rgb(shades[winner])
                _write(sheet, panel, (j, i), text, cells.shape, "black")
        panel.imshow(cells, origin="lower", aspect="auto")
        panel.hlines(np.arange(len(up) - 1) + 0.5, -0.5, len(across) - 0.5, "white")
        panel.vlines(np.arange(len(across) - 1) + 0.5, -0.5, len(up) - 0.5, "white")
        _label_axes(sheet, panel, {x: across, y: up})
    least = f"least {sources.measure_title(measure, rows)}"
    keys = {
        name if name in _NO_WINNER else f"{name}: {least}": Patch(color=shade)
        for name, shade in shades.items()
        if name in seen
    }
    return sheet.finish(title, keys, path)


def _verdict(rivals: list[Row], among: str, measure: str) -> tuple[str, str]:
    """The winner's name, and the text of its cell."""
    finished = sorted((r for r in rivals if r["status"] in FINISHED), key=lambda r: r[measure])
    if not finished:
        return "none solved", "none"
    best, *rest = (same[0] for same in grouped(finished, [among]).values())
    name = shown_cell(best[among])
    if not rest:
        return name, f"{name}\nalone"
    reach = max(_TIE * best[measure], *best["spread"])
    if tied := [shown_cell(row[among]) for row in rest if min(row["spread"]) <= reach]:
        is_all = len(tied) == len(rest) or len(tied) > 2
        return "tie", "tie" if is_all else "\n= ".join([name, *tied])
    lead = rest[0][measure] / best[measure] if best[measure] else math.inf
    return name, f"{name}\n\N{MULTIPLICATION SIGN}{lead:.2f}"


def _axes(rows: list[Row], x: str | None, y: str | None, taken: list[Any]) -> tuple[str, str, Any]:
    """The two axes, and the settings that vary apart from them."""
    x = sources.choose_axis("x", x, rows, [y, *taken])
    taken = [*taken, x, *sources.in_step(rows, x) * (y is None)]
    y = sources.choose_axis("y", y, rows, taken)
    taken += [y, *sources.in_step(rows, x), *sources.in_step(rows, y)]
    return x, y, [key for key in varied(rows) if key not in taken]


def _draw_values(
    sheet: canvas.Sheet, panel: Any, rows: list[Row], x: str, y: str, measure: str, norm: Any
) -> Any:
    across, up = sources.ordered(rows, x), sources.ordered(rows, y)
    cells = np.full((len(up), len(across)), np.nan)
    for row in rows:
        i, j = up.index(row[y]), across.index(row[x])
        cells[i, j] = value = sources.value_of(row, measure)
        if math.isnan(value):
            panel.add_patch(Rectangle((j - 0.5, i - 0.5), 1, 1, facecolor="#dddddd"))
            panel.plot(j, i, color="black", **facets.failure_mark(row))
            continue
        text = f"{value:.0f}" if value >= 100 else f"{value:.2g}"
        if value and (half := np.ptp(row["spread"]) / 2 / value) >= 0.0005:
            text += f"\n±{half:.{int(half < 0.01)}%}"
        _write(sheet, panel, (j, i), text, cells.shape, "white" if norm(value) < 0.55 else "black")
    image = panel.imshow(cells, cmap="cividis", norm=norm, origin="lower", aspect="auto")
    if not np.isnan(cells).all():
        i, j = divmod(int(np.nanargmin(cells)), len(across))
        frame: dict[str, Any] = {"fill": False, "edgecolor": canvas.ORANGE, "linewidth": 2}
        panel.add_patch(Rectangle((j - 0.5, i - 0.5), 1, 1, zorder=3, clip_on=False, **frame))
    _label_axes(sheet, panel, {x: across, y: up})
    return image


def _write(sheet: canvas.Sheet, panel: Any, cell: Any, text: str, shape: Any, ink: str) -> None:
    """In the cell, if it can be read at a size that fits."""
    lines = text.replace("$", r"\$").split("\n")
    by_width = 105 * (sheet.width(panel) - 1.3) / shape[1] / max(5, *map(len, lines))
    if (size := min(9, by_width, 150 / shape[0] / len(lines))) >= 4.5:
        panel.text(*cell, "\n".join(lines), color=ink, fontsize=size, ha="center", va="center")


def _label_axes(sheet: canvas.Sheet, panel: Any, values: dict[str, list[Any]]) -> None:
    for axis, (key, ticks) in zip((panel.xaxis, panel.yaxis), values.items(), strict=True):
        sheet.category_ticks(axis, ticks)
        axis.set_label_text(key)


def _pale(colour: str) -> Any:
    return tuple(0.5 + 0.5 * part for part in colors.to_rgb(colour))
