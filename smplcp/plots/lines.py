"""A sweep as curves."""

from typing import Any

import numpy as np
from matplotlib import transforms
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from smplcp.files.faults import FilePath
from smplcp.plots import canvas, facets, sources
from smplcp.study.rows import Row, grouped, is_task, varied
from smplcp.study.tables import shown_cell
from smplcp.study.timing import FINISHED

_MOST_LINES = 8


def curves(
    runs: sources.Table,
    path: FilePath | None = None,
    *,
    x: str | None = None,
    measure: str = "seconds",
    ax: Any = None,
    title: str | None = None,
) -> Figure:
    """A measure against the column `x`, by default the numeric setting with the most values.

    The other settings make the lines and the panels; on a single `ax`, only lines. A method that
    lacks `x` is a level line. Runs that did not finish are marked above the curves. Repeats give
    their median, and a bar for their range.
    """
    rows = sources.merged(runs, measure)
    x = sources.choose_axis("x", x, rows, [])
    values, tied = sources.ordered(rows, x), sources.in_step(rows, x)
    numbers = list(filter(sources.is_number, values))
    is_numeric = len(numbers) > 1
    places = {v: v for v in numbers} if is_numeric else {v: k for k, v in enumerate(values)}
    # A run that lacks a tied setting is on another line than those that have it.
    rows = [row | {"paired": tuple(key for key in tied if row[key] is not None)} for row in rows]
    keys = [key for key in dict.fromkeys(["method", *varied(rows)]) if key not in (x, *tied)]
    line_keys, panel_keys = _shared_out(rows, keys, ax is not None and np.size(ax) == 1)
    sheet, drawn, title = facets.lay_out(rows, panel_keys, measure, ax, title)
    common = [key for key in tied if all(key in row["paired"] for row in rows)]

    def line_of(row: Row) -> tuple[str, str]:
        paired = [f"{key} paired with {x}" for key in row["paired"] if key not in common]
        variant = sources.describe(row, [key for key in line_keys if key != "method"])
        return row["method"] if x != "method" else "", ", ".join(filter(None, [variant, *paired]))

    looks = canvas.styles(map(line_of, rows))
    handles: dict[str, Any] = {}
    bars: dict[str, Any] = {}
    for panel, group in drawn:
        lines: dict[str, list[Row]] = {}
        for row in group:
            level = sources.describe(row, [x] * (row[x] not in places))
            lines.setdefault(", ".join(filter(None, [*line_of(row), level])), []).append(row)
        for label, line in lines.items():
            look = looks[line_of(line[0])]
            handles[label] = _draw_line(panel, line, x, places, measure, look)
            placed = [row for row in line if row[x] in places]
            spots, spreads = [places[r[x]] for r in placed], [r["spread"] for r in placed]
            bars |= canvas.draw_spread(panel, spots, spreads, look["color"])
        _scale(panel, group, measure)
        _mark_failures(panel, list(lines.values()), [handles[label] for label in lines], x, places)
        panel.set(xlabel=x, ylabel=sources.measure_title(measure, group))
        if is_numeric:
            canvas.count_ticks(panel, numbers)
            _add_paired_values(panel, rows, x, common)
        else:
            sheet.category_ticks(panel.xaxis, values)
            panel.set_xlim(-0.5, len(places) - 0.5)
        canvas.add_grid(panel)
    handles.pop("", None)
    return sheet.finish(title, handles | bars | facets.failure_keys(rows), path)


def _shared_out(rows: list[Row], keys: list[str], one_panel: bool) -> tuple[list[str], list[str]]:
    """The settings that make lines, and those that make panels."""
    if one_panel:
        return keys, []
    panel_keys = list(filter(is_task, keys))
    line_keys = [key for key in keys if key not in panel_keys]
    dotted = [key for key in panel_keys if "." in key]
    if dotted and len(grouped(rows, line_keys)) == 1:  # rather than one line in each panel
        panel_keys.remove(dotted[-1])
        return [*line_keys, dotted[-1]], panel_keys
    while len(line_keys) > 1 and len(grouped(rows, line_keys)) > _MOST_LINES:
        if len(grouped(rows, line_keys[:1] + line_keys[2:])) == 1:
            break
        panel_keys.append(line_keys.pop(1))
    return line_keys, panel_keys


def _add_paired_values(panel: Any, rows: list[Row], x: str, keys: list[str]) -> None:
    """Below each tick, where they are numbers and there is room."""
    keys = [key for key in keys if all(sources.is_number(row[key]) for row in rows)]
    ticks = {row[x]: "\n".join(shown_cell(row[key]) for key in [x, *keys]) for row in rows}
    if keys and len(ticks) <= 8 and all(map(sources.is_number, ticks)):
        panel.set_xticks(list(ticks), list(ticks.values()))
        panel.set_xlabel("\n".join([x, *keys]))


def _draw_line(
    panel: Any, rows: list[Row], x: str, places: dict[Any, float], measure: str, look: Any
) -> Any:
    if rows[0][x] not in places:
        if len(set(spread := rows[0]["spread"])) > 1:
            panel.axhspan(min(spread), max(spread), color=look["color"], alpha=0.12, linewidth=0)
        # omega = "auto" is a faint level in the colour of the curve for numeric omegas.
        faint = {} if rows[0][x] is None else {"alpha": 0.45, "linewidth": 3}
        return panel.axhline(sources.value_of(rows[0], measure), **look | faint | {"marker": ""})
    rows = sorted(rows, key=lambda row: places[row[x]])
    if not sources.is_number(rows[0][x]):
        look = look | {"linestyle": "", "markersize": 7}
    values = [sources.value_of(row, measure) for row in rows]
    return panel.plot([places[row[x]] for row in rows], values, **look)[0]


def _scale(panel: Any, rows: list[Row], measure: str) -> None:
    values = sources.finished_values(rows)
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
            look = {"color": line.get_color(), "linestyle": "", **facets.failure_mark(row)}
            panel.plot(spots, [height] * len(spots), transform=where, **look)
