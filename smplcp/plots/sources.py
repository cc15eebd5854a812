"""What a figure is drawn from: a sweep's rows in any form, and the words that name them."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from smplcp.core.errors import InputError, check_choice
from smplcp.core.result import Result
from smplcp.files.faults import FilePath
from smplcp.study.axes import PROBLEM_KEYS, RUN_KEYS
from smplcp.study.comparison import Entry
from smplcp.study.ledger import read_runs, to_row
from smplcp.study.options import method_options
from smplcp.study.rows import (
    DRAWN_MEASURES,
    FIRST_SETTINGS,
    LATER_COLUMNS,
    Row,
    Runs,
    grouped,
    is_task,
    settings_of,
    varied,
)
from smplcp.study.tables import machine_of, machine_text, shown_cell, subject
from smplcp.study.timing import FINISHED

Table = Iterable[Row] | FilePath  # or a DataFrame

_NEEDED = ("method", "backend", "repeat", "status", "seconds", "clock", "n", "workers_used")


def records(table: Any) -> list[Any]:
    """A DataFrame's rows as dictionaries, or the items of anything else."""
    if isinstance(table, str | os.PathLike):
        return list(read_runs(table))
    if not hasattr(table, "isna") or not hasattr(table, "columns"):
        return list(table) if isinstance(table, Iterable) else [table]
    frame = table.reset_index(drop=not any(table.index.names)).astype(object)
    return [
        {key: _from_pandas(value) for key, value in row.items()}
        for row in frame.where(frame.notna(), None).to_dict("records")
    ]


def _from_pandas(value: Any) -> Any:
    """It holds whole numbers as floats in a column that has gaps."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def as_entry(row: Any) -> Any:
    """A row of a comparison that has been through pandas becomes an entry again."""
    if isinstance(row, Entry) or not isinstance(row, Mapping):
        return row
    if "repeat" in row or not {"speedup", "workers"} <= set(row):
        return row
    known: Row = {"result": None, "label": row.get("method"), **row}
    return Entry(**{key: known[key] for key in known.keys() & Entry.keys()})


def as_runs(table: Table) -> Runs:
    rows = records(table)
    if not rows or not all(isinstance(row, Mapping) and "repeat" in row for row in rows):
        raise InputError(
            "This figure takes rows from sweep, as a list, a DataFrame with all of its columns or "
            "a CSV file; it got none."
        )
    if missing := [key for key in _NEEDED if key not in rows[0]]:
        raise InputError(f"The rows lack these columns of a sweep: {', '.join(missing)}.")
    index = [key for key in rows[0] if key == "index" or str(key).startswith("Unnamed:")]
    settings = [key for key in settings_of(rows) if key not in (*LATER_COLUMNS, *index)]
    known = (*PROBLEM_KEYS, *RUN_KEYS, *method_options())  # wherever the columns were moved to
    settings += [key for key in rows[0] if str(key).partition(".")[0] in known]
    blank = dict.fromkeys([*FIRST_SETTINGS, *settings, *LATER_COLUMNS])
    # pandas reads a column that holds "auto" and 1.5 as text.
    texts = ({key: row[key] for key in settings if isinstance(row[key], str)} for row in rows)
    return Runs(blank | dict(row) | to_row(text) for row, text in zip(rows, texts, strict=True))


def merged(table: Table, measure: str) -> list[Row]:
    """A row for each setting: its medians, and in `spread` the measure of each repeat."""
    check_choice("measure", measure, DRAWN_MEASURES)
    runs = as_runs(table)
    if any(row["status"] in FINISHED and row[measure] is None for row in runs):
        raise InputError(f"The rows lack a value of {measure}.")
    repeats = grouped(runs, settings_of(runs)).values()
    rows = [
        row | {"spread": [each[measure] for each in same] if row["status"] in FINISHED else []}
        for row, same in zip(runs.medians(), repeats, strict=True)
    ]
    # A blank beside values of the same method is a choice, and not a setting that it lacks.
    for alike in grouped(rows, ["method", "backend"]).values():
        for key in set(settings_of(runs)) - set(FIRST_SETTINGS):
            if any(row[key] is not None for row in alike):
                for row in (row for row in alike if row[key] is None):
                    row[key] = "none" if key.startswith("machine.") else "default"
    return rows


def choose_axis(name: str, key: str | None, rows: list[Row], taken: list[str | None]) -> str:
    """By default the numeric setting with the most values. Any column may be asked for."""
    if key is not None:
        if key in taken:
            raise InputError(f"{name} can't be {key}, which is already used; choose another.")
        if key not in rows[0]:
            check_choice(name, key, [*settings_of(rows), "n", "workers_used"])
        return key

    def merit(key: str) -> tuple[int, bool, int]:
        values = {row[key] for row in rows}
        numbers = sum(map(is_number, values))
        is_plain = not is_task(key) or "." in key
        return numbers * (numbers > 1), key == "workers" and numbers > 1, len(values) * is_plain

    spare = ["method", "problem", "backend"]
    return max((key for key in [*varied(rows), *spare] if key not in taken), key=merit)


def in_step(rows: list[Row], axis: str) -> list[str]:
    """The settings that move with `axis`, as paired keys do. Each would get a line of its own."""
    tied = []
    for key in varied(rows):
        pairs = {(row[key], row[axis]) for row in rows if row[key] is not None}
        places = len({place for _, place in pairs})
        is_function = len(pairs) == len(dict(pairs)) and key not in (axis, "method")
        if is_function and (len(pairs) == places > 1 or (places > 2 and not is_task(key))):
            tied.append(key)
    return tied


def ordered(rows: list[Row], key: str) -> list[Any]:
    values = list(dict.fromkeys(row[key] for row in rows))
    return sorted(filter(is_number, values)) + [each for each in values if not is_number(each)]


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def value_of(row: Row, measure: str) -> float:
    return row[measure] if row["status"] in FINISHED else math.nan


def finished_values(rows: list[Row]) -> list[float]:
    return [value for row in rows for value in row["spread"] if math.isfinite(value)] or [1.0]


def measure_title(measure: str, rows: list[Row]) -> str:
    if measure != "seconds":
        return measure.replace("_", " ")
    return "time (emulated s)" if rows[0]["backend"] == "emulated" else "time (s)"


def describe(row: Row, keys: Iterable[str]) -> str:
    """Such as "chaotic, sweeps = 4"."""
    named = ("problem", "method", "machine", "backend")
    return ", ".join(
        f"{key} = " * (key not in named) + shown_cell(row[key])
        for key in keys
        if row[key] is not None
    )


def subject_of_rows(rows: list[Row]) -> str:
    """The problems and the machines, with the values of their axes that all rows share."""
    fixed = [key for key in settings_of(rows) if "." in key and len(grouped(rows, [key])) == 1]
    machines = (
        machine_text(row["machine"], row["backend"])
        + f" ({row['processor']})" * bool(row["processor"] and row["backend"] != "emulated")
        for row in rows
    )
    where = subject(_few((row["problem"] for row in rows), "problems"), _few(machines, "machines"))
    return ", ".join(filter(None, [where, describe(rows[0], fixed)]))


def subject_of_runs(runs: Sequence[Result | Entry]) -> str:
    """A `Result` knows only the size of its problem."""
    problems = (f"n = {len(x.z):,}" if isinstance(x, Result) else x.problem for x in runs)
    machines = (machine_of(x) if isinstance(x, Result) else x.machine for x in runs)
    return subject(_few(problems, "problems"), _few(machines, "machines"))


def _few(names: Iterable[Any], kind: str) -> str:
    distinct = list(dict.fromkeys(map(str, names)))
    if len(distinct) == 1 or (len(distinct) == 2 and sum(map(len, distinct)) < 70):
        return " and ".join(distinct)
    return f"{len(distinct)} {'emulated ' * all('emulated' in name for name in distinct)}{kind}"
