"""A sweep as curves or as a heat map."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import colors, transforms
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from smplcp.core.errors import InputError, check_choice
from smplcp.files.faults import FilePath
from smplcp.plots import canvas
from smplcp.study.rows import DRAWN_MEASURES, TASK, Row, grouped, settings_of, varied
from smplcp.study.tables import shown
from smplcp.study.timing import FINISHED

_MOST_LINES = 8
_MOST_PANELS = 24
_MARKS: dict[str, dict[str, Any]] = {
    "diverged": {"marker": "x", "markeredgewidth": 1.8},
    "unsolved (limit, stall or error)": {"marker": "o", "markerfacecolor": "none"},
}


def curves(
    runs: Iterable[Row] | FilePath,
    path: FilePath | None = None,
    *,
    x: str | None = None,
    measure: str = "seconds",
) -> Figure:
    """A measure against the setting `x`, by default the numeric one with the most values.

    The other settings make the lines and the panels. A method that lacks `x` is a level line. Runs
    that did not finish are marked above the curves, and repeats give their median.
    """
    rows = _rows(runs, measure)
    x = _axis("x", x, rows, [])
    rows = _untied(rows, x)
    numbers = sorted({row[x] for row in rows if _is_number(row[x])})
    places = {value: value for value in numbers}
    if len(numbers) < 2:
        places = {value: place for place, value in enumerate(_ordered(rows, x))}
    others = [key for key in dict.fromkeys(["method", *varied(rows)]) if key != x]
    panel_keys = [key for key in others if key in TASK]
    line_keys = [key for key in others if key not in TASK]
    while len(line_keys) > 1 and len(grouped(rows, line_keys)) > _MOST_LINES:
        panel_keys.append(line_keys.pop(1))
    figure, drawn = _panels(rows, panel_keys, measure)
    handles: dict[str, Any] = {}
    styles: dict[str, int] = {}
    for panel, group in drawn:
        lines: dict[str, list[Row]] = {}
        for row in group:
            keys = line_keys + [x] * (row[x] not in places)
            lines.setdefault(canvas.describe(row, keys), []).append(row)
        for label, line in lines.items():
            index = styles.setdefault(canvas.describe(line[0], line_keys), len(styles))
            handles[label] = _draw_line(panel, line, x, places, measure, canvas.style(index))
        _scale(panel, group, measure)
        _mark_failures(panel, list(lines.values()), [handles[label] for label in lines], x, places)
        if len(numbers) < 2:
            _category_ticks(panel.xaxis, list(places))
            panel.set_xlim(-0.5, len(places) - 0.5)
        else:
            canvas.count_ticks(panel, numbers)
        panel.set(xlabel=x, ylabel=_title(measure, group))
        canvas.add_grid(panel)
    handles.pop("", None)
    canvas.add_legend(figure, handles | _failure_keys(rows))
    return canvas.finish(figure, path)


def heatmap(
    runs: Iterable[Row] | FilePath,
    path: FilePath | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    measure: str = "seconds",
) -> Figure:
    """A measure over the settings `x` and `y`, with a panel for each combination of the others.

    The least value in a panel is framed, and runs that did not finish are marked.
    """
    rows = _rows(runs, measure)
    x = _axis("x", x, rows, [y])
    y = _axis("y", y, rows, [x])
    figure, drawn = _panels(rows, [key for key in varied(rows) if key not in (x, y)], measure)
    for title in dict.fromkeys(_title(measure, group) for _, group in drawn):
        alike = [(panel, group) for panel, group in drawn if _title(measure, group) == title]
        values = _finished([row for _, group in alike for row in group], measure) or [1.0]
        low, high = min(values), max(values)
        norm = (colors.LogNorm if 0 < 4 * low < high else colors.Normalize)(low, high)
        images = [_draw_cells(panel, group, x, y, measure, norm) for panel, group in alike]
        bar = figure.colorbar(images[0], ax=[panel for panel, _ in alike], label=title, aspect=30)
        if isinstance(norm, colors.LogNorm):
            canvas.plain_log_ticks(bar.ax.yaxis, low, high)
    canvas.add_legend(figure, _failure_keys(rows))
    return canvas.finish(figure, path)


def _rows(runs: Iterable[Row] | FilePath, measure: str) -> list[Row]:
    check_choice("measure", measure, DRAWN_MEASURES)
    return canvas.as_runs(runs).medians()


def _axis(name: str, key: str | None, rows: list[Row], taken: list[str | None]) -> str:
    if key is not None:
        if key in taken:
            raise InputError(f"x and y are both {key}; choose two settings.")
        return check_choice(name, key, settings_of(rows))

    def merit(key: str) -> tuple[int, int]:
        values = {row[key] for row in rows}
        numbers = sum(map(_is_number, values))
        return numbers * (numbers > 1), len(values) * (key not in TASK)

    return max((k for k in [*varied(rows), "method", "problem"] if k not in taken), key=merit)


def _untied(rows: list[Row], x: str) -> list[Row]:
    """A setting that moves in step with `x` would give each point a line of its own."""
    for key in varied(rows):
        pairs = {(row[key], row[x]) for row in rows if row[key] is not None}
        in_step = len(pairs) == len(dict(pairs)) and len({place for _, place in pairs}) > 2
        if in_step and key not in (x, "method", *TASK):
            rows = [row | {key: None if row[key] is None else f"paired with {x}"} for row in rows]
    return rows


def _panels(
    rows: list[Row], keys: list[str], measure: str
) -> tuple[Figure, list[tuple[Any, list[Row]]]]:
    """Seconds on the two clocks never share a panel."""
    split = measure == "seconds"
    clocked = [row | {"clock": split and row["backend"] == "emulated"} for row in rows]
    groups = list(grouped(clocked, [*keys, "clock"]).values())
    count = min(len(groups), _MOST_PANELS)
    figure, axes = canvas.panels(count, 2 if count == 4 else 3 if count <= 9 else 4)
    if len(groups) > count:
        figure.suptitle(f"The first {count} of {len(groups)} panels")
    drawn = list(zip(axes, groups, strict=False))
    for panel, group in drawn:
        same = [key for key in ("problem", "machine") if len(grouped(group, [key])) == 1]
        title = canvas.describe(group[0], dict.fromkeys(same + keys))
        panel.set_title(canvas.literal(textwrap.fill(title, 50 if count > 1 else 75)), fontsize=10)
    return figure, drawn


def _draw_line(
    panel: Any, rows: list[Row], x: str, places: dict[Any, float], measure: str, look: Any
) -> Any:
    if rows[0][x] not in places:
        level = _value(rows[0], measure)
        # omega = "auto" is a faint level in the colour of the curve for numeric omegas.
        faint = {} if rows[0][x] is None else {"alpha": 0.45, "linewidth": 3}
        return panel.axhline(level, **look | faint | {"marker": ""})
    rows = sorted(rows, key=lambda row: places[row[x]])
    if not _is_number(rows[0][x]):
        look = look | {"linestyle": "", "markersize": 7}
    values = [_value(row, measure) for row in rows]
    return panel.plot([places[row[x]] for row in rows], values, **look)[0]


def _scale(panel: Any, rows: list[Row], measure: str) -> None:
    values = _finished(rows, measure) or [1.0]
    low, high = min(values), max(values)
    if 0 < 8 * low < high and measure != "waiting_share":
        panel.set(yscale="log", ylim=(low / 1.25, high * 1.25))
        canvas.plain_log_ticks(panel.yaxis, low, high)
    else:
        panel.set_ylim(0, 1.08 * high or 1.0)


def _mark_failures(
    panel: Any, lines: list[list[Row]], drawn: list[Any], x: str, places: dict[Any, float]
) -> None:
    """In a band above the data, with a lane for each line, so that no mark hides another."""
    failed = [[row for row in line if row["status"] not in FINISHED] for line in lines]
    lanes = [(rows, line) for rows, line in zip(failed, drawn, strict=True) if rows]
    if not lanes:
        return
    bottom, top = panel.get_ylim()
    for minor in False, True:  # the band has no values
        ticks = panel.get_yticks(minor=minor)
        panel.set_yticks(ticks[(bottom <= ticks) & (ticks <= top)], minor=minor)
    band = min(0.06 * len(lanes) + 0.02, 0.4)
    scale = panel.yaxis.get_transform()
    low, high = scale.transform(np.array([bottom, top]))
    panel.set_ylim(*scale.inverted().transform(np.array([low, low + (high - low) / (1 - band)])))
    panel.add_patch(Rectangle((0, 1 - band), 1, band, transform=panel.transAxes, color="#f0f0f0"))
    where = transforms.blended_transform_factory(panel.transData, panel.transAxes)
    for lane, (rows, line) in enumerate(lanes):
        height = 1 - band * (lane + 0.5) / len(lanes)
        for row in rows:
            spots = [places[row[x]]] if row[x] in places else list(places.values())
            look = {"color": line.get_color(), "linestyle": "", **_MARKS[_failure(row)]}
            panel.plot(spots, [height] * len(spots), transform=where, **look)


def _draw_cells(panel: Any, rows: list[Row], x: str, y: str, measure: str, norm: Any) -> Any:
    across, up = _ordered(rows, x), _ordered(rows, y)
    cells = np.full((len(up), len(across)), np.nan)
    for row in rows:
        i, j = up.index(row[y]), across.index(row[x])
        cells[i, j] = value = _value(row, measure)
        if math.isnan(value):
            panel.add_patch(Rectangle((j - 0.5, i - 0.5), 1, 1, facecolor="#dddddd"))
            panel.plot(j, i, color="black", **_MARKS[_failure(row)])
        elif len(across) <= 10 and len(up) <= 14:
            text = f"{value:.0f}" if value >= 100 else f"{value:.2g}"
            ink = "white" if norm(value) < 0.55 else "black"
            size = min(9, 400 / len(across) / max(len(text), 5))
            panel.text(j, i, text, color=ink, fontsize=size, ha="center", va="center")
    image = panel.imshow(cells, cmap="cividis", norm=norm, origin="lower", aspect="auto")
    if not np.isnan(cells).all():
        i, j = divmod(int(np.nanargmin(cells)), len(across))
        frame: dict[str, Any] = {
            "fill": False,
            "edgecolor": canvas.ORANGE,
            "linewidth": 2,
            "clip_on": False,
        }
        panel.add_patch(Rectangle((j - 0.5, i - 0.5), 1, 1, zorder=3, **frame))
    _category_ticks(panel.xaxis, across)
    _category_ticks(panel.yaxis, up)
    panel.set(xlabel=x, ylabel=y)
    return image


def _category_ticks(axis: Any, values: Sequence[Any]) -> None:
    places = range(0, len(values), math.ceil(len(values) / 12))
    labels = ["n/a" if values[k] is None else canvas.literal(shown(values[k])) for k in places]
    crowded = axis.axis_name == "x" and len(labels) * (1 + max(map(len, labels))) > 44
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(places, labels, **slant)


def _ordered(rows: list[Row], key: str) -> list[Any]:
    values = list(dict.fromkeys(row[key] for row in rows))
    return sorted(filter(_is_number, values)) + [each for each in values if not _is_number(each)]


def _failure(row: Row) -> str:
    return list(_MARKS)[row["status"] != "diverged"]


def _failure_keys(rows: list[Row]) -> dict[str, Any]:
    kinds = sorted({_failure(row) for row in rows if row["status"] not in FINISHED})
    return {kind: Line2D([], [], color="black", linestyle="", **_MARKS[kind]) for kind in kinds}


def _title(measure: str, rows: list[Row]) -> str:
    if measure != "seconds":
        return measure.replace("_", " ")
    return "time (emulated s)" if rows[0]["backend"] == "emulated" else "time (s)"


def _value(row: Row, measure: str) -> float:
    return row[measure] if row["status"] in FINISHED else math.nan


def _finished(rows: list[Row], measure: str) -> list[float]:
    return [value for row in rows if math.isfinite(value := _value(row, measure))]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)
