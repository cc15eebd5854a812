"""Speed-up and efficiency against the number of workers."""

import math
from typing import Any, NamedTuple

from matplotlib import ticker
from matplotlib.figure import Figure

from smplcp.core.errors import InputError
from smplcp.files.faults import FilePath
from smplcp.plots import canvas, sources
from smplcp.study.comparison import Comparison, Entry
from smplcp.study.rows import Row, grouped, varied
from smplcp.study.tables import shown_cell
from smplcp.study.timing import FINISHED


class _Point(NamedTuple):
    """A speed-up, which is NaN if the run did not finish, and that of each repeat."""

    gain: float
    spread: list[float]


# For each method and its other settings: a point for each number of workers.
Lines = dict[tuple[str, str], dict[int, _Point]]

_PER_WORKER = ("workers", "speeds", "blocks", "weights")


def speedup(
    runs: Comparison | sources.Table,
    path: FilePath | None = None,
    *,
    ax: Any = None,
    title: str | None = None,
) -> Figure:
    """Speed-up and efficiency, from a comparison or a sweep; on a single `ax`, the speed-up.

    It is measured against serial SOR on the same problem; in a sweep that lacks it, against each
    method on one worker. If the problem grows with the workers, that time is scaled by its size.
    """
    items = list(map(sources.as_entry, sources.records(runs)))
    if items and all(isinstance(item, Entry) for item in items):
        lines, baseline = _of_comparison(items), "serial SOR"
        emulated, subject = any(entry.emulated for entry in items), sources.subject_of_runs(items)
    else:
        rows = sources.merged(items, "seconds")
        lines, baseline = _of_sweep([row for row in rows if row["status"] != "error"])
        emulated = {row["clock"] for row in rows} - {None} == {"emulated"}
        subject = sources.subject_of_rows(rows)
        parallel = [row for row in rows if row["method"] != "sor"]
        for key in sources.in_step(parallel, "workers_used"):
            if key.startswith("problem."):
                values = [shown_cell(row[key]) for row in sorted(parallel, key=lambda r: r["n"])]
                subject += f", {key} from {values[0]} to {values[-1]} with the workers"
    gains = [point.gain for line in lines.values() for point in line.values() if point.gain > 0]
    if not gains:
        raise InputError(
            "There is no speed-up to draw. It needs a finished run of serial SOR, or a sweep with "
            "finished runs on one worker."
        )
    counts = sorted({1, *(count for line in lines.values() for count in line)})
    sheet = canvas.Sheet(2, 2, ax, optional=True)
    by_gain, handles = sheet.axes[0], _draw(sheet.axes, lines)
    ideal = {"color": canvas.GREY, "linewidth": 0.8, "zorder": 1}
    if canvas.is_geometric(counts):
        by_gain.set_yscale("log")
        canvas.plain_log_ticks(by_gain.yaxis, min(*gains, 1), max(*gains, counts[-1]))
    (handles["ideal"],) = by_gain.plot(counts, counts, **ideal)
    by_gain.set_ylabel(f"speed-up over {baseline}")
    for by_share in sheet.axes[1:]:
        by_share.axhline(1, **ideal)
        by_share.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
        by_share.set_ylabel("efficiency (speed-up / workers)")
    for panel in sheet.axes:
        panel.set_xlabel("emulated processors" if emulated else "workers")
        if panel.get_yscale() == "linear":
            panel.set_ylim(0, 1.06 * panel.dataLim.y1)
        canvas.count_ticks(panel, counts)
        canvas.add_grid(panel)
    return sheet.finish(subject if title is None else title, handles, path)


def _draw(axes: list[Any], lines: Lines) -> dict[str, Any]:
    handles: dict[str, Any] = {}
    bars: dict[str, Any] = {}
    for key, look in canvas.styles(lines).items():
        counts = sorted(line := lines[key])
        failed = ", ".join(str(count) for count in counts if math.isnan(line[count].gain))
        label = ", ".join(filter(None, key)) + f" (unsolved on {failed})" * bool(failed)
        for panel, power in zip(axes, (0, 1), strict=False):  # the second is for each worker
            (handles[label],) = panel.plot(
                counts, [line[p].gain / p**power for p in counts], **look
            )
            spreads = [[gain / p**power for gain in line[p].spread] for p in counts]
            bars |= canvas.draw_spread(panel, counts, spreads, look["color"])
    return handles | bars


def _of_comparison(entries: list[Entry]) -> Lines:
    lines: Lines = {}
    for entry in entries:
        if entry.status != "error" and (entry.label != "sor" or len(entries) == 1):
            point = _Point(entry.speedup or math.nan, [])
            lines.setdefault((entry.label, ""), {})[entry.workers or 1] = point
    return lines


def _of_sweep(rows: list[Row]) -> tuple[Lines, str]:
    serial = [row for row in rows if row["method"] == "sor" and row["status"] in FINISHED]
    others = [row for row in rows if row["method"] != "sor"]
    settings = [key for key in varied(rows) if key not in ("method", *_PER_WORKER)]
    tied = sources.in_step(others, "workers_used")
    keys = [key for key in settings if key not in tied]
    has_serial = any(_serial_like(row, serial, settings) for row in others)
    mixed = len({row["clock"] for row in rows}) > 1
    lines: Lines = {}
    name = "serial SOR" if has_serial else "one worker"
    for group in grouped(others, ["method", *keys]).values():
        alone = next((row for row in group if row["workers_used"] == 1), None)
        variant = sources.describe(group[0], keys)
        variant += " (emulated)" * (mixed and group[0]["clock"] == "emulated")
        for row in group:
            baseline = _serial_like(row, serial, settings) if has_serial else alone
            if baseline and baseline["status"] in FINISHED:
                if row["n"] != baseline["n"]:
                    name = "one worker, scaled by n"
                seconds = baseline["seconds"] * row["n"] / (baseline["n"] or 1)
                spread = [seconds / each for each in row["spread"] if each]
                point = _Point(seconds / row["seconds"] if spread else math.nan, spread)
                lines.setdefault((row["method"], variant), {})[row["workers_used"]] = point
    return lines, name


def _serial_like(row: Row, serial: list[Row], keys: list[str]) -> Row | None:
    """The run of SOR on the same clock that agrees with `row` in the settings that both have."""
    for other in serial:
        both = [key for key in keys if key != "backend" and None not in (row[key], other[key])]
        if all(row[key] == other[key] for key in ["clock", "n", *both]):
            return other
    return None
