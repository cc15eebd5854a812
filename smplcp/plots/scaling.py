"""Speed-up and efficiency against the number of workers."""

from collections.abc import Iterable
from typing import Any

from matplotlib import ticker
from matplotlib.figure import Figure

from smplcp.core.errors import InputError
from smplcp.files.faults import FilePath
from smplcp.plots import canvas
from smplcp.study.comparing import Comparison
from smplcp.study.rows import Row, Runs, grouped, varied
from smplcp.study.timing import FINISHED

# For each label: the workers, and the speed-up or None if that run did not finish.
Lines = dict[str, dict[int, float | None]]

_PER_WORKER = ("workers", "speeds", "blocks", "weights")


def speedup(runs: Comparison | Iterable[Row] | FilePath, path: FilePath | None = None) -> Figure:
    """From a comparison or a sweep over `workers`.

    It is measured against serial SOR; in a sweep that lacks it, against each method on one worker.
    """
    if isinstance(runs, Comparison):
        lines, baseline = _of_comparison(runs), "serial SOR"
        emulated = bool(runs.serial and runs.serial.emulated)
    else:
        rows = canvas.as_runs(runs)
        lines, baseline = _of_sweep(rows)
        emulated = {row["clock"] for row in rows} - {None} == {"emulated"}
    gains = [gain for line in lines.values() for gain in line.values() if gain]
    if not gains:
        raise InputError(
            "There is no speed-up to draw. It needs a finished run of serial SOR, or a sweep with "
            "finished runs on one worker."
        )
    counts = sorted({1, *(count for line in lines.values() for count in line)})
    figure, (by_gain, by_share) = canvas.panels(2, 2)
    handles = _draw(by_gain, by_share, lines)
    ideal = {"color": canvas.GREY, "linewidth": 0.8, "zorder": 1}
    if canvas.is_geometric(counts):
        by_gain.set_yscale("log")
        canvas.plain_log_ticks(by_gain.yaxis, min(*gains, 1), max(*gains, counts[-1]))
    (handles["ideal"],) = by_gain.plot(counts, counts, **ideal)
    by_share.axhline(1, **ideal)
    by_share.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    by_gain.set_ylabel(f"speed-up over {baseline}")
    by_share.set_ylabel("efficiency (speed-up / workers)")
    for panel in by_gain, by_share:
        panel.set_xlabel("emulated processors" if emulated else "workers")
        if panel.get_yscale() == "linear":
            panel.set_ylim(0, 1.06 * panel.dataLim.y1)
        canvas.count_ticks(panel, counts)
        canvas.add_grid(panel)
    canvas.add_legend(figure, handles)
    return canvas.finish(figure, path)


def _draw(by_gain: Any, by_share: Any, lines: Lines) -> dict[str, Any]:
    handles = {}
    for index, (label, line) in enumerate(lines.items(), 1):
        counts = sorted(line)
        gains = [line[count] or float("nan") for count in counts]
        failed = ", ".join(str(count) for count in counts if not line[count])
        label += f" (unsolved on {failed})" * bool(failed)
        (handles[label],) = by_gain.plot(counts, gains, **canvas.style(index))
        shares = [gain / count for gain, count in zip(gains, counts, strict=True)]
        by_share.plot(counts, shares, **canvas.style(index))
    return handles


def _of_comparison(comparison: Comparison) -> Lines:
    lines: Lines = {}
    for entry in comparison:
        if entry.result and (entry.result is not comparison.serial or len(comparison) == 1):
            lines.setdefault(entry.label, {})[entry.workers or 1] = entry.speedup
    return lines


def _of_sweep(runs: Runs) -> tuple[Lines, str]:
    rows = [row for row in runs.medians() if row["status"] != "error"]
    keys = ["method", *(key for key in varied(runs) if key not in ("method", *_PER_WORKER))]
    serial = [row for row in rows if row["method"] == "sor" and row["status"] in FINISHED]
    groups = list(grouped((row for row in rows if row["method"] != "sor"), keys).values())
    baselines = [_serial_like(group[0], serial, keys[1:]) for group in groups]
    name = "serial SOR"
    if not any(baselines):
        name = "one worker"
        baselines = [next((row for row in g if row["workers_used"] == 1), None) for g in groups]
    mixed = len({row["clock"] for row in rows}) > 1
    lines: Lines = {}
    for group, baseline in zip(groups, baselines, strict=True):
        if baseline and baseline["status"] in FINISHED:
            label = canvas.describe(group[0], keys)
            label += " (emulated)" * (mixed and group[0]["clock"] == "emulated")
            lines[label] = {row["workers_used"]: _gain(baseline, row) for row in group}
    return lines, name


def _serial_like(row: Row, serial: list[Row], keys: list[str]) -> Row | None:
    """The run of SOR on the same clock that agrees with `row` in the settings that both have."""
    for other in serial:
        both = [key for key in keys if key != "backend" and None not in (row[key], other[key])]
        if all(row[key] == other[key] for key in ["clock", *both]):
            return other
    return None


def _gain(baseline: Row, row: Row) -> float | None:
    finished = row["status"] in FINISHED and row["seconds"]
    return baseline["seconds"] / row["seconds"] if finished else None
