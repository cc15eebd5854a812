"""The rows of a sweep: their columns, and what they say in sum."""

import collections
import statistics
from collections.abc import Iterable, Sequence
from typing import Any

from smplcp.core.display import html_table
from smplcp.study.tables import (
    Columns,
    fitted,
    paragraphs,
    plural,
    shown_cell,
    table,
    time_text,
    time_unit,
)
from smplcp.study.timing import FINISHED

Row = dict[str, Any]

FIRST_SETTINGS = ("problem", "method", "workers", "backend", "machine")
DRAWN_MEASURES = ("iterations", "sweeps_per_worker", "seconds", "waiting_share", "residual")
MEASURES = (*DRAWN_MEASURES, "objective")
SYSTEM = ("smplcp", "python", "numpy", "scipy", "numba", "system", "processor", "cores")
# The settings come first, and `repeat` marks their end.
LATER_COLUMNS = (
    "repeat", "status", *MEASURES, "clock", "n", "method_used", "workers_used", "details",
    "message", "jobs", *SYSTEM, "run", "format",
)  # fmt: skip

_TASK = ("problem", "q", "lower", "upper", "z0", "names", "tol", "stop", "machine", "speeds")
_SUMMARY_LINES = 30
_ROWS_AT_EACH_END = 5


class Runs(list[Row]):
    """One dictionary a run, keyed like the CSV's columns, so `pandas.DataFrame(runs)` works.

    `planned` counts the sweep's runs, and `resumed` those that were in the file already.
    """

    def __init__(self, rows: Iterable[Row] = (), planned: int = 0, resumed: int = 0) -> None:
        super().__init__(rows)
        self.planned, self.resumed = planned or len(self), resumed

    @property
    def interrupted(self) -> bool:
        return len(self) < self.planned

    def best(self) -> list[Row]:
        """For each problem, machine and method, the settings that finished soonest; best first."""
        tasks = grouped(self.medians(), [*filter(is_task, settings_of(self)), "clock"])
        best = []
        for rows in tasks.values():
            finished = [row for row in rows if row["status"] in FINISHED]
            ranked = sorted(finished, key=lambda row: row["seconds"])
            best += [same[0] for same in grouped(ranked, ["method"]).values()]
        return best

    def medians(self) -> list[Row]:
        """One row for the repeats of each setting: medians, and the status of any that failed."""
        merged = []
        for rows in grouped(self, settings_of(self)).values():
            row = dict(next((row for row in rows if row["status"] not in FINISHED), rows[0]))
            for key in MEASURES if row["status"] in FINISHED else ():
                values = [each[key] for each in rows if each[key] is not None]
                row[key] = statistics.median_low(values) if values else None
            merged.append(row)
        return merged

    def summary(self) -> str:
        lines = [self._tally()]
        if best := self.best():
            lines += ["", "The fastest settings:", _best_table(best, varied(self))]
        errors = collections.Counter(row["message"] for row in self if row["status"] == "error")
        lines += [""] * bool(errors)
        lines += [f"{plural(count, 'error')}: {text}" for text, count in errors.most_common(3)]
        return "\n".join(lines)

    def __repr__(self) -> str:
        if not self:
            return self._tally()
        columns = self._excerpt()
        keys = {"": columns.pop("")}
        columns = {title.replace(" ", "\n"): cells for title, cells in columns.items()}
        text = fitted(keys, columns, [*settings_of(self), "status"])
        return f"{text}\n\n{paragraphs(self._notes())}"

    def _repr_html_(self) -> str:
        columns = self._excerpt()
        rows = zip(*columns.values(), strict=True)
        return html_table(list(columns), rows, [*settings_of(self), "status"], self._notes())

    def _tally(self) -> str:
        statuses = collections.Counter(row["status"] for row in self).most_common()
        counts = ", ".join(f"{count:,} {status}" for status, count in statuses)
        done = f"{len(self):,} of " * self.interrupted + plural(self.planned, "run")
        return f"{done}: {counts}." if counts else f"{done}."

    def _excerpt(self) -> Columns:
        """The first and last rows, with the settings that vary."""
        places, end = list(range(len(self))), _ROWS_AT_EACH_END
        is_cut = len(self) > 2 * end + 2
        places = places[:end] + places[-end:] if is_cut else places
        repeat = ["repeat"] * any(row["repeat"] != 1 for row in self)
        keys = dict.fromkeys(["method", *varied(self), *repeat, "status", "iterations", "seconds"])
        columns = {"": list(map(str, places))} | _columns([self[k] for k in places], keys)
        for cells in columns.values() if is_cut else ():
            cells.insert(end, "...")
        return columns

    def _notes(self) -> list[str]:
        shown_above = {"method", *varied(self)}
        same = [key for key in settings_of(self) if key not in shown_above]
        values = {key: row[key] for row in self for key in same if row[key] is not None}
        fixed = "; ".join(f"{key} = {shown_cell(value)}" for key, value in values.items())
        return [self._tally()] + [f"Fixed: {fixed}."] * bool(fixed)


def settings_of(rows: Sequence[Row]) -> list[str]:
    columns = list(rows[0]) if rows else ["repeat"]
    return columns[: columns.index("repeat")]


def varied(rows: Sequence[Row]) -> list[str]:
    """The settings that differ among runs, other than by a method's lacking them."""
    methods = grouped(rows, ["method"]).values()
    return [
        key
        for key in settings_of(rows)
        if len({row[key] for row in rows} - {None}) > 1
        or any(len({row[key] for row in same}) > 1 for same in methods)
    ]


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def is_task(key: str) -> bool:
    """Times can be ranked only among runs that agree on these settings."""
    return key.partition(".")[0] in _TASK


def _columns(rows: Sequence[Row], keys: Iterable[str]) -> Columns:
    emulated = {row["backend"] for row in rows} == {"emulated"}

    def text(row: Row, key: str) -> str:
        if row[key] is None:
            return "-"
        if key == "seconds":
            return time_text(row[key]) + " emulated" * (row["clock"] == "emulated" and not emulated)
        return shown_cell(row[key])

    titles = {"seconds": time_unit(emulated)}
    return {titles.get(key, key): [text(row, key) for row in rows] for key in keys}


def _best_table(best: list[Row], varying: list[str]) -> str:
    keys = list(dict.fromkeys(["problem", "method", *varying]))
    if len(best) > _SUMMARY_LINES:
        best = [rows[0] for rows in grouped(best, list(filter(is_task, keys))).values()]
    columns = _columns(best[:_SUMMARY_LINES], [*keys, "iterations", "seconds"])
    more = f"\n... and {len(best) - _SUMMARY_LINES} more" * (len(best) > _SUMMARY_LINES)
    return table(list(columns), zip(*columns.values(), strict=True), left=keys) + more
