"""What the figures share: colours, panels, labels and saving."""

import io
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import ticker, transforms
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from smplcp.core.errors import InputError
from smplcp.files.faults import FilePath
from smplcp.files.opening import as_path, atomic_write, check_writable
from smplcp.study.comparing import MODES
from smplcp.study.tables import plural, shown_cell

# Okabe and Ito's colours, which stay apart under every common colour blindness; then Tol's.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
COLOURS = (
    "#000000", VERMILION, BLUE, GREEN, "#CC79A7", ORANGE, "#56B4E9", "#882255", "#999933", "#332288"
)  # fmt: skip
GREY = "#666666"

_MARKERS = "os^Dv<>Pp"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (1, 3)))
_FORMATS = {".png": None, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
_LONGEST_TICK = 26
_LETTERS_AN_INCH = 12.5  # at 10 points, with room to spare


class NotebookFigure(Figure):
    """A plain `Figure` shows in a notebook only after pyplot has drawn one."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


class Sheet:
    """The panels of one figure: new ones, or the caller's `ax`. `size` is of a new one, in inches.

    A figure with `optional` panels takes a single `ax`, and then draws only its first.
    """

    def __init__(
        self,
        count: int,
        columns: int,
        ax: Any,
        size: tuple[float, float] = (4.4, 3.3),
        *,
        optional: bool = False,
        **sharing: Any,
    ) -> None:
        self._is_ours, self._columns = ax is None, min(count, columns)
        self._keys: dict[str, str] = {}
        self.figure: Any
        if ax is None:
            rows = math.ceil(count / self._columns)
            inches = max(size[0] * self._columns, 6.4), size[1] * rows + 0.9
            self.figure = NotebookFigure(figsize=inches, layout="constrained")
            axes = list(self.figure.subplots(rows, self._columns, squeeze=False, **sharing).flat)
            for unused in axes[count:]:
                unused.remove()
            for panel in axes[:count]:
                panel.spines[["top", "right"]].set_visible(False)
        else:
            axes = list(np.ravel(np.array(ax, object)))
            if not axes or not all(isinstance(panel, Axes) for panel in axes):
                raise InputError(f"ax must be a Matplotlib Axes or a list of them, not {ax!r}.")
            if len(axes) < count and not (optional and len(axes) == 1):
                raise InputError(
                    f"This figure has {plural(count, 'panel')}, but ax holds {len(axes)}. Give one "
                    "for each, or draw fewer runs."
                )
            self.figure = axes[0].figure.figure
        self.axes: list[Any] = axes[:count]

    def width(self, panel: Any) -> float:
        """In inches, with its share of the margins."""
        if self._is_ours:
            return float(self.figure.get_figwidth() / self._columns)
        return float(1.15 * panel.bbox.width / self.figure.dpi)

    def name(self, panel: Any, text: str, **look: Any) -> None:
        panel.set_title(wrapped(text, self.width(panel) - 0.7), fontsize=10, **look)

    def category_ticks(self, axis: Any, values: Sequence[Any]) -> None:
        """A long label gets a number, which the legend explains."""
        places = range(0, len(values), math.ceil(len(values) / 12))
        labels = ["n/a" if values[k] is None else shown_cell(values[k]) for k in places]
        if max(map(len, labels)) > _LONGEST_TICK:
            labels = [self._keys.setdefault(text, f"({len(self._keys) + 1})") for text in labels]
        letters = len(labels) * (1 + max(map(len, labels)))
        is_crowded = letters > _LETTERS_AN_INCH * (self.width(axis.axes) - 1.4)
        slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        look = slant if is_crowded and axis.axis_name == "x" else {}
        axis.set_ticks(places, [label.replace("$", r"\$") for label in labels], **look)

    def finish(self, title: str, handles: Mapping[str, Any], path: FilePath | None) -> Figure:
        """Add the title and the legend, and save. The caller's figure gets them on its panels."""
        figure, first, blank = self.figure, self.axes[0], Line2D([], [], linestyle="")
        handles = {
            **handles,
            **{f"{key}\N{NO-BREAK SPACE}{text}": blank for text, key in self._keys.items()},
        }
        if self._is_ours:
            if title:
                figure.suptitle(text := wrapped(title, figure.get_figwidth()), fontsize=10)
                figure.set_figheight(figure.get_figheight() + 0.17 * text.count("\n"))
            _legend_below(figure, handles)
        else:
            side = "left" if first.get_title("left") else "center"
            lines = [wrapped(title, self.width(first) - 0.7), first.get_title(side)]
            first.set_title("\n".join(filter(None, lines)), loc=side, fontsize=10)
            self._legend_on_a_panel(handles)
        if path is not None:
            check_path(path)
            ending = as_path(path).suffix.lower()
            # Journals refuse Matplotlib's default Type 3 fonts.
            with mpl.rc_context({"pdf.fonttype": 42}), atomic_write(path) as stream:
                figure.savefig(stream, format=ending[1:], dpi=150, metadata=_FORMATS[ending])
        return figure

    def _legend_on_a_panel(self, handles: Mapping[str, Any]) -> None:
        """Among the curves if it is short, and else below the last panel's labels."""
        if not handles:
            return
        panel = self.axes[-1]
        labels = [wrapped(label, self.width(panel) - 0.5) for label in handles]
        place: dict[str, Any] = {}
        if len(labels) > 5 or max(map(len, labels)) > 30 or panel.images or not panel.lines:
            ticks = panel.xaxis.get_tightbbox() or panel.bbox
            drop = (min(ticks.y0, panel.bbox.y0) - panel.bbox.y0) / self.figure.dpi
            below = transforms.offset_copy(panel.transAxes, self.figure, y=drop)
            columns = max(1, int(self.width(panel) / (0.6 + 0.06 * max(map(len, labels)))))
            place = {"loc": "upper center", "ncols": columns, "frameon": False}
            place |= {"bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        panel.legend(list(handles.values()), labels, fontsize=8, handlelength=2.8, **place)


def _legend_below(figure: Figure, handles: Mapping[str, Any]) -> None:
    """There it hides nothing. The figure grows to hold it."""
    if not handles:
        return
    width, height = figure.get_size_inches()
    labels = [wrapped(label, width - 0.7) for label in handles]
    look: dict[str, Any] = {"frameon": False, "fontsize": 9, "handlelength": 2.8}
    for rows in range(1, len(labels) + 1):
        columns = math.ceil(len(labels) / rows)
        legend = figure.legend(
            list(handles.values()), labels, loc="outside lower center", ncols=columns, **look
        )
        box = legend.get_window_extent()
        if box.width <= 0.97 * width * figure.dpi or columns == 1:
            break
        legend.remove()
    figure.set_figheight(height + box.height / figure.dpi - 0.25)


def styles(lines: Iterable[tuple[str, Any]]) -> dict[tuple[str, Any], dict[str, Any]]:
    """For each method and variant of it. Dashes and markers differ too, for print in grey.

    A method keeps one colour, unless that leaves too many lines to tell apart by their dashes.
    """
    lines = list(dict.fromkeys(lines))
    methods = list(dict.fromkeys(method for method, _ in lines))
    variants = {name: [v for method, v in lines if method == name] for name in methods}
    shared = list(dict.fromkeys(variant for _, variant in lines))
    by_method = 1 < len(methods) <= len(COLOURS) and max(map(len, variants.values())) <= 5
    looks = {}
    for index, (method, variant) in enumerate(lines):
        colour = dash = index
        if by_method or len(lines) == 1:
            colour = dash = colour_index(method, methods)
        if by_method and len(lines) > len(methods):
            dash = (shared if len(shared) <= len(_DASHES) else variants[method]).index(variant)
        looks[method, variant] = {
            "color": COLOURS[colour % len(COLOURS)],
            "marker": _MARKERS[dash % len(_MARKERS)],
            "linestyle": _DASHES[dash % len(_DASHES)],
            "markersize": 4.5,
            "linewidth": 1.5,
        }
    return looks


def colour_index(method: str, methods: Sequence[str]) -> int:
    """The four modes have the same colours in every figure."""
    return (MODES if set(methods) <= set(MODES) else methods).index(method)


def draw_spread(
    panel: Any, places: Sequence[float], spreads: Sequence[Sequence[float]], colour: str
) -> dict[str, Any]:
    """A bar from the least to the most of each point's repeats. Returns its key for the legend."""
    wide = [(x, min(each), max(each)) for x, each in zip(places, spreads, strict=True) if each]
    if not (wide := [bar for bar in wide if bar[1] < bar[2]]):
        return {}
    x, low, high = np.transpose(wide)
    panel.errorbar(x, low, [0 * low, high - low], fmt="none", color=colour, capsize=3, lw=1)
    key = Line2D([], [], color=GREY, linestyle="", marker="|", markersize=10)
    return {"range of the repeats": key}


def wrapped(text: str, inches: float) -> str:
    """On a few lines, with an escape for the dollar signs that Matplotlib takes for mathematics."""
    letters = max(int(inches * _LETTERS_AN_INCH), 8)
    if len(text) > (room := 5 * letters):  # names differ at their ends
        text = f"{text[: room // 2]}...{text[-room // 2 :]}"
    return textwrap.fill(text, letters, break_on_hyphens=False).replace("$", r"\$")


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
    """Values such as 1, 2, 4, ..., 256 get a logarithmic axis, with a place at its end for a 0."""
    ticks = sorted(set(counts))
    positive = ticks[ticks[0] == 0 :]
    if is_log := len(positive) >= 2 and is_geometric(positive):
        if ticks[0] == 0:
            panel.set_xscale("symlog", linthresh=positive[0], linscale=0.9)
            panel.set_xlim(-0.2 * positive[0], 1.5 * ticks[-1])
        else:
            panel.set_xscale("log", base=2 if float(ticks[0]).is_integer() else 10)
        panel.xaxis.set_minor_locator(ticker.NullLocator())
        panel.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    if all(float(tick).is_integer() for tick in ticks):
        if len(ticks) <= 12:
            panel.set_xticks(ticks)
        elif not is_log:
            panel.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    elif is_log and len(ticks) <= 6:
        panel.set_xticks(ticks)


def is_geometric(values: Sequence[float]) -> bool:
    """Whether sorted values crowd at their low end."""
    middle = values[(len(values) - 1) // 2]
    return 0 < 16 * values[0] <= values[-1] and middle <= values[-1] / 4


def check_path(path: FilePath) -> None:
    if as_path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot write {path}: a figure's name must end in {', '.join(_FORMATS)}.")
    check_writable(path)
