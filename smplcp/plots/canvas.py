"""What the figures share: colours, panels, labels and saving."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
from matplotlib import ticker
from matplotlib.figure import Figure

from smplcp.core.errors import InputError
from smplcp.files.faults import FilePath
from smplcp.files.opening import as_path, atomic_write, check_writable
from smplcp.study.ledger import read_runs
from smplcp.study.rows import Row, Runs
from smplcp.study.tables import shown

# Okabe and Ito's colours, which stay apart under every common colour blindness.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
COLOURS = ("#000000", VERMILION, BLUE, GREEN, "#CC79A7", ORANGE, "#56B4E9")
GREY = "#666666"

_MARKERS = "os^Dv<>Pp"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_FORMATS = {".png": None, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}


def style(index: int) -> dict[str, Any]:
    """Lines differ in dashes and markers too, for print in grey."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markersize": 4.5,
        "linewidth": 1.5,
    }


def panels(
    count: int, columns: int, size: tuple[float, float] = (4.4, 3.3), **sharing: Any
) -> tuple[Figure, list[Any]]:
    """`size` is of one panel, in inches."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    width = max(size[0] * columns, 6.4)
    figure = Figure(figsize=(width, size[1] * rows + 0.7), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for unused in axes[count:]:
        unused.remove()
    for panel in axes[:count]:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes[:count]


def add_legend(figure: Figure, handles: Mapping[str, Any]) -> None:
    """Below the panels, where it hides nothing. The figure grows to hold it."""
    if not handles:
        return
    width, height = figure.get_size_inches()
    column_width = 0.75 + 0.07 * max(map(len, handles))
    columns = max(1, min(len(handles), int(width / column_width)))
    figure.set_size_inches(width, height + 0.2 * (math.ceil(len(handles) / columns) - 1))
    figure.legend(
        list(handles.values()),
        [literal(label) for label in handles],
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=9,
        handlelength=2.8,
    )


def add_grid(panel: Any) -> None:
    panel.grid(color="#e4e4e4", linewidth=0.6)
    panel.set_axisbelow(True)


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """200 and 0.05, not powers of ten; with ticks between the decades if there are few."""
    between = (1, 2, 5) if high < 300 * low else (1,)
    is_narrow = high < 4 * low
    axis.set_major_locator(ticker.MaxNLocator(5) if is_narrow else ticker.LogLocator(subs=between))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def count_ticks(panel: Any, counts: Iterable[float]) -> None:
    """Counts such as 1, 2, 4, ..., 256 get a logarithmic axis."""
    ticks = sorted(set(counts))
    if is_geometric(ticks):
        panel.set_xscale("log", base=2)
        panel.xaxis.set_minor_locator(ticker.NullLocator())
        panel.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    if all(float(tick).is_integer() for tick in ticks):
        if len(ticks) <= 12:
            panel.set_xticks(ticks)
        elif not is_geometric(ticks):
            panel.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))


def is_geometric(values: Sequence[float]) -> bool:
    """Whether sorted values crowd at their low end."""
    middle = values[(len(values) - 1) // 2]
    return 0 < 16 * values[0] <= values[-1] and middle <= values[-1] / 4


def literal(text: str) -> str:
    """Matplotlib takes dollar signs for mathematics."""
    return text.replace("$", r"\$")


def describe(row: Row, keys: Iterable[str]) -> str:
    """Such as "chaotic, sweeps = 4"."""
    named = ("problem", "method", "machine", "backend")
    return ", ".join(
        shown(row[key])
        if key in named
        else f"{key} = {shown(row[key])}".replace("= paired", "paired")
        for key in keys
        if row[key] is not None
    )


def as_runs(runs: Iterable[Row] | FilePath) -> Runs:
    if isinstance(runs, str | os.PathLike):
        runs = read_runs(runs)
    rows = list(runs) if isinstance(runs, Iterable) else []
    if not rows or not all(isinstance(row, Mapping) and "repeat" in row for row in rows):
        raise InputError("This figure takes rows from sweep, or its CSV file; it got none.")
    return Runs(rows)


def check_path(path: FilePath) -> None:
    if as_path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot write {path}: a figure's name must end in {', '.join(_FORMATS)}.")
    check_writable(path)


def finish(figure: Figure, path: FilePath | None) -> Figure:
    if path is not None:
        check_path(path)
        ending = as_path(path).suffix.lower()
        # Journals refuse Matplotlib's default Type 3 fonts.
        with mpl.rc_context({"pdf.fonttype": 42}), atomic_write(path) as stream:
            figure.savefig(stream, format=ending[1:], dpi=150, metadata=_FORMATS[ending])
    return figure
