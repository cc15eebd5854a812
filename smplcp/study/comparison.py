"""The rows of `compare`, and the tables and notes in which they are shown."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from smplcp.core.display import html_table
from smplcp.core.result import Result
from smplcp.study.tables import Columns, fitted, paragraphs, shown, subject, time_text, time_unit
from smplcp.study.timing import FINISHED

_LEFT = ("method", "status")


class Entry:
    """One row of a comparison. `result` is None if the method could not run; `error` says why.

    `omega` is the last one used. `overlap` counts the rows past each cut, and `overlap_share` the
    extra rows swept, over n. `sweeps_per_phase` has the mean of each worker. `serial_seconds` is
    the time of the SOR behind `speedup`, and `same_as` names an earlier row with this iteration.

    Like a database's row, it unpacks as a tuple, of its first five fields, and has `keys` for all.
    """

    label: str
    workers: int | None
    result: Result | None
    speedup: float | None = None
    error: str = ""
    status: str = "error"
    seconds: float | None = None
    emulated: bool = False
    iterations: int | None = None
    omega: float | list[float] | None = None
    overlap: int | None = None
    overlap_share: float | None = None
    sweeps_per_phase: list[float] | None = None
    serial_seconds: float | None = None
    same_as: str = ""
    problem: str = ""
    machine: str = ""

    _fields = "label", "workers", "result", "speedup", "error"

    def __init__(self, *values: Any, **named: Any) -> None:
        vars(self).update(zip(self._fields, values, strict=False), **named)

    @classmethod
    def keys(cls) -> list[str]:
        return list(cls.__annotations__)

    def __iter__(self) -> Iterator[Any]:
        return (getattr(self, name) for name in self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def __getitem__(self, key: Any) -> Any:
        return getattr(self, key) if isinstance(key, str) else tuple(self)[key]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Entry | tuple) and tuple(self) == tuple(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        return f"Entry({', '.join(f'{name}={self[name]!r}' for name in self.keys())})"

    def _asdict(self) -> dict[str, Any]:
        return dict(zip(self._fields, self, strict=True))

    def _replace(self, **changes: Any) -> "Entry":
        return Entry(**vars(self) | changes)

    def as_dict(self) -> dict[str, Any]:
        """The row as plain values."""
        row = {"method": self.label, "workers": self.workers, "status": self.status}
        where = {"problem": self.problem, "machine": self.machine}
        if (result := self.result) is None:
            return {**row, "message": self.error, **where}
        used = "omega", "overlap", "overlap_share", "sweeps_per_phase", "serial_seconds", "same_as"
        return {
            **row,
            "iterations": result.iterations,
            "sweeps": [worker.sweeps for worker in result.workers],
            "seconds": result.seconds,
            "emulated": result.emulated,
            "speedup": self.speedup,
            "waiting_share": result.waiting_share,
            "residual": result.residual,
            "objective": result.objective,
            **{name: getattr(self, name) for name in used},
            "message": result.message,
            **where,
        }


Mapping.register(Entry)  # pandas then makes a column of each key


@dataclass(repr=False)
class Comparison(Sequence[Entry]):
    """The rows of `compare`, which print as a table. `serial` is the first run of serial SOR.

    `contended` says that the workers didn't have a core each, which makes the timings unreliable.
    `remarks` are on how the request was read.
    """

    entries: list[Entry] = field(default_factory=list)
    serial: Result | None = None
    interrupted: bool = False
    contended: bool = False
    remarks: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, index: Any) -> Any:
        return self.entries[index]

    def __repr__(self) -> str:
        columns = {
            title.replace(" ", "\n").replace("/", "/\n"): cells
            for title, cells in self._columns().items()
        }
        keys = {title: columns.pop(title) for title in ("method", "workers")}
        text = paragraphs(self.notes())
        return f"{fitted(keys, columns, _LEFT, second='omega')}\n\n{text}" if self else text

    def _repr_html_(self) -> str:
        columns = self._columns()
        return html_table(list(columns), zip(*columns.values(), strict=True), _LEFT, self.notes())

    def notes(self) -> list[str]:
        """What a reader must know beside the numbers."""
        return list(dict.fromkeys(self._notes()))

    def _notes(self) -> Iterator[str]:
        for entry in self[:1]:
            yield f"Problem: {subject(entry.problem, entry.machine)}."
            yield from ["Times are in emulated seconds."] * any(each.emulated for each in self)
        if any(map(_is_tuned, self)):
            yield 'An omega with * is the last that "auto" chose.'
        if len({entry.serial_seconds for entry in self} - {None}) > 1:
            yield (
                "Each speed-up is over serial SOR with that row's omega and ordering. These "
                "differ, so rank the rows by their seconds."
            )
        yield from self.remarks
        for name in dict.fromkeys(entry.same_as for entry in self if entry.same_as):
            twins = [row_name(entry) for entry in self if entry.same_as == name]
            names = ", ".join([name, *twins])
            yield f"The same iteration here, with equal residuals after equal sweeps: {names}."
        for entry in self:
            if lost := entry.result and entry.result.details.get("lost"):
                yield f"{row_name(entry)} lost processors {shown(lost)}, which did fewer sweeps."
        for error in dict.fromkeys(entry.error for entry in self if entry.error):
            labels = dict.fromkeys(entry.label for entry in self if entry.error == error)
            yield f"{', '.join(labels)}: {error}"
        if self.contended:
            yield "The cores were contended, so these timings are unreliable."
        if self.interrupted:
            yield "Interrupted before the last run had ended."
            return
        lacking = [e.label for e in self if e.status in FINISHED and e.serial_seconds is None]
        if lacking or not any(entry.serial_seconds for entry in self):
            whose = f" for {', '.join(dict.fromkeys(lacking))}" * any(e.speedup for e in self)
            yield f"There is no speed-up to give{whose}, since serial SOR did not solve it."

    def _columns(self) -> Columns:
        clock = time_unit(any(entry.emulated for entry in self))
        titles = ["method", "workers", "status", "phases", "sweeps/worker", clock, "speed-up"]
        titles += ["waiting", "residual", "omega", "overlap", "sweeps/phase", "SOR's seconds"]
        rows = [_cells(entry) for entry in self]
        return {title: [row.get(title, "-") for row in rows] for title in titles}


def row_name(entry: Entry) -> str:
    return f"{entry.label} on {entry.workers}"


def _is_tuned(entry: Entry) -> bool:
    asked = entry.result.settings.get("omega", "auto") if entry.result else None
    return entry.omega is not None and asked == "auto"


def _cells(entry: Entry) -> dict[str, str]:
    cells = {"method": entry.label, "workers": str(entry.workers or "-"), "status": entry.status}
    if (result := entry.result) is None:
        return cells
    cells |= {
        "phases": str(result.iterations),
        "sweeps/worker": _span([worker.sweeps for worker in result.workers], "d"),
        time_unit(result.emulated): time_text(result.seconds),
        "waiting": f"{result.waiting_share:.0%}",
        "residual": f"{result.residual:.1e}",
    }
    if entry.speedup is not None:
        cells["speed-up"] = f"{entry.speedup:.2f}"
    if entry.serial_seconds is not None:
        cells["SOR's seconds"] = time_text(entry.serial_seconds)
    if entry.omega is not None:
        cells["omega"] = f"{entry.omega:.4g}*" if _is_tuned(entry) else shown(entry.omega)
    if entry.overlap is not None:
        cells["overlap"] = f"{entry.overlap} rows"
    elif entry.overlap_share is not None:
        cells["overlap"] = f"{100 * entry.overlap_share:.3g}%"
    if entry.sweeps_per_phase:
        cells["sweeps/phase"] = _span(entry.sweeps_per_phase, ".3g")
    return cells


def _span(values: Sequence[float], form: str) -> str:
    return "-".join(dict.fromkeys(format(end, form) for end in (min(values), max(values))))
