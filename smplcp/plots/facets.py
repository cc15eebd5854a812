"""How a sweep's rows are shared out among panels, and how a run that failed is marked."""

from typing import Any

from matplotlib.lines import Line2D

from smplcp.plots import canvas, sources
from smplcp.study.rows import Row, grouped
from smplcp.study.timing import FINISHED

_MOST_PANELS = 24
_MARKS: dict[str, dict[str, Any]] = {
    "diverged": {"marker": "x", "markeredgewidth": 1.8},
    "unsolved (limit, stall or error)": {"marker": "o", "markerfacecolor": "none"},
}


def lay_out(
    rows: list[Row],
    keys: list[str],
    measure: str,
    ax: Any,
    title: str | None,
    size: tuple[float, float] = (4.4, 3.3),
) -> tuple[canvas.Sheet, list[tuple[Any, list[Row]]], str]:
    """A named panel for each combination of `keys`, and the title above them all.

    Seconds on the two clocks never share a panel.
    """
    split = measure == "seconds"
    clocked = [row | {"clock": split and row["backend"] == "emulated"} for row in rows]
    groups = list(grouped(clocked, [*keys, "clock"]).values())
    count = min(len(groups), _MOST_PANELS)
    sheet = canvas.Sheet(count, 2 if count == 4 else 3 if count <= 9 else 4, ax, size)
    title = sources.subject_of_rows(rows) if title is None else title
    if len(groups) > count:
        title = f"{title}. The first {count} of {len(groups)} panels".removeprefix(". ")
    drawn = list(zip(sheet.axes, groups, strict=False))
    for panel, group in drawn:
        own = [k for k in ("problem", "machine") if len(grouped(group, [k])) == 1]
        telling = [key for key in own if len(grouped(rows, [key])) > 1]
        sheet.name(panel, sources.describe(group[0], dict.fromkeys(telling + keys)))
    return sheet, drawn, title


def failure_mark(row: Row) -> dict[str, Any]:
    return _MARKS[_failure(row)]


def failure_keys(rows: list[Row]) -> dict[str, Any]:
    kinds = sorted({_failure(row) for row in rows if row["status"] not in FINISHED})
    return {kind: Line2D([], [], color="black", linestyle="", **_MARKS[kind]) for kind in kinds}


def _failure(row: Row) -> str:
    return list(_MARKS)[row["status"] != "diverged"]
