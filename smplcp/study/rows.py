"""The rows of a sweep: their columns, and what they say in sum."""

import collections
import statistics
from collections.abc import Iterable, Sequence
from typing import Any

from smplcp.study.tables import plural, shown, table, time_text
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

# Times can be ranked only among runs that agree on these.
TASK = ("problem", "q", "lower", "upper", "z0", "names", "tol", "stop", "machine", "speeds")
_SUMMARY_LINES = 30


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
        tasks = grouped(self.medians(), [k for k in settings_of(self) if k in TASK] + ["clock"])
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
                row[key] = statistics.median_low(each[key] for each in rows)
            merged.append(row)
        return merged

    def summary(self) -> str:
        statuses = collections.Counter(row["status"] for row in self).most_common()
        counts = ", ".join(f"{count:,} {status}" for status, count in statuses)
        done = f"{len(self):,} of " * self.interrupted + plural(self.planned, "run")
        lines = [f"{done}: {counts}." if counts else f"{done}."]
        if best := self.best():
            lines += ["", "The fastest settings:", _best_table(best, varied(self))]
        errors = collections.Counter(row["message"] for row in self if row["status"] == "error")
        lines += [""] * bool(errors)
        lines += [f"{plural(count, 'error')}: {text}" for text, count in errors.most_common(3)]
        return "\n".join(lines)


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


def _best_table(best: list[Row], varying: list[str]) -> str:
    keys = list(dict.fromkeys(["problem", "method", *varying]))
    if len(best) > _SUMMARY_LINES:
        best = [rows[0] for rows in grouped(best, [k for k in keys if k in TASK]).values()]
    cells = [
        [
            *("-" if row[key] is None else shown(row[key]) for key in keys),
            str(row["iterations"]),
            time_text(row["seconds"]) + " emulated" * (row["clock"] == "emulated"),
        ]
        for row in best[:_SUMMARY_LINES]
    ]
    more = f"\n... and {len(best) - len(cells)} more" * (len(best) > len(cells))
    return table([*keys, "iterations", "seconds"], cells, left=keys) + more
