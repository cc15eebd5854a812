"""Single solves over time: their residuals, and what each worker did."""

import collections
import math
import statistics
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from matplotlib import ticker
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from smplcp.core.errors import InputError, check_number
from smplcp.core.result import Result
from smplcp.files.faults import FilePath
from smplcp.plots import canvas
from smplcp.plots.sources import as_entry, records, subject_of_runs
from smplcp.study.comparison import Entry
from smplcp.study.tables import plural, time_text

Results = Result | Iterable[Result | Entry] | Mapping[str, Result]

_ACTIVITIES = {"sweeping": canvas.BLUE, "combining": "#000000", "waiting": canvas.ORANGE}
_CEILING = 1e4  # times the first residual; a diverging curve leaves the panel there


class _Run(NamedTuple):
    result: Result
    method: str  # as its row is labelled
    source: Result | Entry


def convergence(
    results: Results, path: FilePath | None = None, *, ax: Any = None, title: str | None = None
) -> Figure:
    """The residual against time and against sweeps; on a single `ax`, against time.

    `results` is a `Result`, a list of them, a dictionary of them by label, or a comparison.
    """
    runs = _labelled(results)
    found = [run.result for run in runs.values()]
    clocks = {result.emulated for result in found}
    scale, unit = _unit(max(result.seconds for result in found), clocks == {True})
    sheet = canvas.Sheet(2, 2, ax, optional=True, sharey=True)
    methods = [run.method for run in runs.values()]
    lines = [(method, methods[:place].count(method)) for place, method in enumerate(methods)]
    looks, handles = canvas.styles(lines), {}
    for (label, (result, *_)), key in zip(runs.items(), lines, strict=True):
        checks = [check for check in result.history if not math.isnan(check.residual)]
        residuals = [min(max(check.residual, 1e-17), 1e100) for check in checks]
        look = looks[key] | {"markevery": [len(checks) - 1] if checks else None}
        across = [check.seconds * scale for check in checks], [check.sweeps for check in checks]
        for panel, places in zip(sheet.axes, across, strict=False):
            (line,) = panel.plot(places, residuals, **look)
        label += " (emulated)" * (result.emulated and len(clocks) > 1)
        handles[label if result.success else f"{label}: {result.status.replace('_', ' ')}"] = line
    top = _CEILING * max([1.0, *(each.history[0].residual for each in found if each.history)])
    for panel, name in zip(sheet.axes, [f"time ({unit})", "sweeps per worker"], strict=False):
        panel.set(xlabel=name, yscale="log")
        if panel.dataLim.y1 > top:
            panel.set_ylim(panel.dataLim.y0 / 3, top)
        panel.set_xlim(left=0)
        canvas.add_grid(panel)
    sheet.axes[0].set_ylabel("residual")
    for panel in sheet.axes[1:]:
        panel.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    return sheet.finish(_subject(runs) if title is None else title, handles, path)


def timeline(
    results: Results,
    path: FilePath | None = None,
    *,
    start: float | None = None,
    span: float | None = None,
    ax: Any = None,
    title: str | None = None,
) -> Figure:
    """When each worker swept and waited, with one panel for each run, all on one scale.

    The runs need `trace=True`. It shows `span` seconds from `start`; by default a few phases from
    the middle of each run. Serial runs are left out if there are others.
    """
    labelled = _labelled(results)
    traced = {label: run.result for label, run in labelled.items() if run.result.trace}
    if not traced:
        raise InputError("A timeline needs runs made with trace=True, of at least one iteration.")
    runs = {label: each for label, each in traced.items() if len(each.workers) > 1} or traced
    if start is not None:
        start = check_number("start", start, closed=True)
    starts = [_middle(result) if start is None else start for result in runs.values()]
    span = _span(list(runs.values()), starts) if span is None else check_number("span", span)
    scale, unit = _unit(span, all(result.emulated for result in runs.values()))
    most = max(len(result.workers) for result in runs.values())
    size = 8.0, min(0.65 + 0.2 * most, 3.0)
    sheet = canvas.Sheet(len(runs), 1, ax, size, sharex=True)
    drawn: set[str] = set()
    for panel, (label, result), first in zip(sheet.axes, runs.items(), starts, strict=True):
        drawn |= _draw_workers(panel, result, first, span, scale)
        total_scale, total_unit = _unit(result.seconds, result.emulated)
        ending = (
            f"{result.status.replace('_', ' ')} after {time_text(result.seconds * total_scale)}"
        )
        name = f"{label}: waiting {result.waiting_share:.0%} of the time, {ending} {total_unit}"
        sheet.name(panel, name, loc="left")
        panel.set_xlim(0, span * scale)
    origin = "mid-run" if start is None else f"{start:g} s"
    sheet.axes[-1].set_xlabel(f"time from {origin} ({unit})")
    keys = {name: Patch(color=colour) for name, colour in _ACTIVITIES.items() if name in drawn}
    return sheet.finish(_subject(labelled) if title is None else title, keys, path)


def _draw_workers(panel: Any, result: Result, first: float, span: float, scale: float) -> set[str]:
    """Return the activities that can be seen. Sweeps always can, however long the waits."""
    bars: dict[tuple[int, str], list[tuple[float, float]]] = collections.defaultdict(list)
    seen = set()
    for worker, activity, begin, end in result.trace:
        if end > first and begin < first + span:
            bars[worker, activity].append(((begin - first) * scale, (end - begin) * scale))
            if activity == "sweeping" or end - begin > span / 2000:
                seen.add(activity)
    workers = len(result.workers)
    for (worker, activity), pieces in bars.items():
        # A white edge parts one sweep from the next, where there is room for it.
        edge = 0.6 if activity == "sweeping" and len(pieces) < 120 and workers <= 32 else 0
        height = 0.8 if workers <= 32 else 1.0
        look = {"facecolor": _ACTIVITIES[activity], "edgecolor": "white", "linewidth": edge}
        if edge and statistics.median(width for _, width in pieces) < span * scale / 500:
            look |= {"edgecolor": look["facecolor"], "zorder": 2}  # white would erase them
        panel.broken_barh(pieces, (worker - height / 2, height), antialiased=bool(edge), **look)
    panel.set(ylabel="worker", ylim=(workers - 0.5, -0.5))
    panel.yaxis.set_major_locator(ticker.MaxNLocator(8, integer=True, min_n_ticks=1))
    panel.spines["left"].set_visible(False)
    panel.tick_params(left=False)
    return seen


def _middle(result: Result) -> float:
    """The first sweep after a look at the residual, with the longest stretch ahead of it."""
    looks = [check.seconds for check in result.history if check.iteration <= result.iterations / 2]
    after = max(looks, default=0.0)
    sweeps = [each.start for each in result.trace if each.activity == "sweeping"]
    return min((start for start in sweeps if start >= after), default=min(sweeps, default=0.0))


def _span(results: list[Result], starts: list[float]) -> float:
    phases = [
        (sum(result.workers[0][1:]) or result.seconds) / max(result.iterations, 1)
        for result in results
    ]
    left = max(result.seconds - start for result, start in zip(results, starts, strict=True))
    return min(max(8 * min(phases), 3 * max(phases)), left) or 1.0


def _unit(seconds: float, emulated: bool) -> tuple[float, str]:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return scale, "emulated " * emulated + unit


def _subject(runs: dict[str, _Run]) -> str:
    return subject_of_runs([run.source for run in runs.values()])


def _labelled(results: Results) -> dict[str, _Run]:
    if isinstance(results, Mapping):
        given = list(results.items())
    else:
        given = [(None, as_entry(item)) for item in records(results)]
    labelled: dict[str, _Run] = {}
    for label, item in given:
        if isinstance(item, Entry):
            if item.result is None:
                continue
            run, workers = _Run(item.result, item.label, item), item.workers or 1
        elif isinstance(item, Result):
            run, workers = _Run(item, str(label or item.method), item), len(item.workers)
        else:
            raise InputError(
                f"This figure takes results or a comparison, not {type(item).__name__}."
            )
        name = str(label or f"{run.method}, {plural(workers, 'worker')}")
        labelled[f"{name} (run {len(labelled) + 1})" if name in labelled else name] = run
    if not labelled:
        raise InputError("There is no result to draw. A saved table holds no histories.")
    return labelled
