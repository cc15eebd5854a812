"""The description of a computer for the emulator: its processors, and what things cost."""

import dataclasses
import itertools
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from smplcp.core.errors import InputError, check_choice, check_count, check_number
from smplcp.runtime.base import MAX_WORKERS, check_speeds

PRICED_ALIKE = ("0.2.0",)  # the releases whose emulated seconds can be compared with this one's
NETWORKS = ("links", "bus")

# The columns of each table
_TABLES = {
    "speed_changes": ("processor", "time", "speed"),
    "pauses": ("processor", "start", "seconds"),
    "deaths": ("processor", "time"),
    "link_latencies": ("processor", "processor", "latency"),
}
_FAULTS = (*_TABLES, "loss", "timeout", "staleness")


@dataclass(frozen=True)
class MachineModel:
    """What the emulator reads of a `smplcp.Machine`, which documents the fields."""

    processors: int | None = None
    _: dataclasses.KW_ONLY
    speeds: Sequence[float] | None = None
    operation: float = 1e-9
    pivot_operation: float | None = None
    driver_operation: float = 0.0
    jitter: float = 0.0
    seed: int = 0
    barrier: float = 0.0
    network: str = "links"
    latency: float = 0.0
    bandwidth: float = math.inf
    name: str = ""
    vector: float = 1.0
    speed_changes: Sequence[Sequence[float]] = ()
    pauses: Sequence[Sequence[float]] = ()
    deaths: Sequence[Sequence[float]] = ()
    link_latencies: Sequence[Sequence[float]] = ()
    loss: float = 0.0
    timeout: float = 1e-3
    staleness: int | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "operation": check_number("operation", self.operation, 1e-30, 1e30),
            "vector": check_number("vector", self.vector, 1, 1e3, closed=True),
            "seed": check_count("seed", self.seed, 0),
            "network": check_choice("network", self.network, NETWORKS),
        }
        for name in ("driver_operation", "jitter", "barrier", "latency", "timeout"):
            checked[name] = check_number(name, getattr(self, name), 0, 1e30, closed=True)
        if not (isinstance(self.bandwidth, float) and self.bandwidth == math.inf):
            checked["bandwidth"] = check_number("bandwidth", self.bandwidth, 1e-30)
        if self.pivot_operation is not None:
            checked["pivot_operation"] = check_number("pivot_operation", self.pivot_operation)
        if self.processors is not None:
            checked["processors"] = check_count("processors", self.processors)
        if self.speeds is not None:
            checked["speeds"] = check_speeds(self.speeds, checked.get("processors"), "processor")
            checked["processors"] = len(checked["speeds"])
        if checked.get("processors", 1) > MAX_WORKERS:
            raise InputError(f"processors is {checked['processors']}; the limit is {MAX_WORKERS}.")
        if not isinstance(self.name, str):
            raise InputError(f"name must be text, not {self.name!r}.")
        checked["loss"] = check_number("loss", self.loss, 0, 1, closed=True)
        if self.staleness is not None:
            is_bound = not (isinstance(self.staleness, float) and self.staleness == math.inf)
            checked["staleness"] = check_count("staleness", self.staleness, 0) if is_bound else None
        for name in _TABLES:
            checked[name] = _table(name, getattr(self, name), checked.get("processors"))
        self.__dict__.update(checked)

    def __str__(self) -> str:
        if self.name:
            return self.name
        count = self.processors
        parts = [f"{count or 'any number of'} processor{'' if count == 1 else 's'}"]
        if self.speeds is not None:
            parts.append(f"speeds {_runs(self.speeds)}")
        parts.append(f"operation {self.operation:g} s")
        optional = {
            f"vector {self.vector:g}": self.vector > 1,
            f"in pivots {self.pivot_operation or 0:g} s": self.pivot_operation,
            f"in the driver {self.driver_operation:g} s": self.driver_operation,
            f"jitter {self.jitter:g} with seed {self.seed}": self.jitter,
            f"barrier {self.barrier:g} s": self.barrier,
            self.network: self.latency or self.bandwidth < math.inf,
            f"latency {self.latency:g} s": self.latency,
            f"{self.bandwidth:g} bytes/s": self.bandwidth < math.inf,
        }
        parts += [text for text, shown in optional.items() if shown]
        faults = [name for name in _FAULTS if getattr(self, name) != getattr(MachineModel, name)]
        return ", ".join(parts + [f"{name} {_brief(getattr(self, name))}" for name in faults])


def _table(name: str, rows: Any, processors: int | None) -> tuple[tuple[float, ...], ...]:
    columns, rows = _TABLES[name], rows.tolist() if hasattr(rows, "tolist") else rows
    is_table = isinstance(rows, list | tuple) and all(isinstance(row, list | tuple) for row in rows)
    if not is_table or any(len(row) != len(columns) for row in rows):
        raise InputError(f"{name} must be a list of ({', '.join(columns)}), not {rows!r}.")

    def cell(what: str, column: str, value: Any) -> float:
        if column == "speed":
            return check_number(what, value, 1e-9, 1e9)
        if column != "processor":
            return check_number(what, value, 0, 1e30, closed=True)
        if (number := check_count(what, value, 0)) >= (count := processors or MAX_WORKERS):
            raise InputError(f"{what} is {number}, but they are numbered from 0 to {count - 1}.")
        return number

    return tuple(
        tuple(cell(f"The {c} of {name}[{k}]", c, x) for c, x in zip(columns, row, strict=True))
        for k, row in enumerate(rows)
    )


def _brief(value: Any) -> str:
    if not isinstance(value, tuple):
        return f"{value:g}"
    rows = [f"({' '.join(f'{x:g}' for x in row)})" for row in value[:3]]
    more = f" and {len(value) - 3} more #{zlib.crc32(repr(value).encode()):08x}"
    return " ".join(rows) + more * (len(value) > 3)


def _runs(speeds: Sequence[float]) -> str:
    """Such as "1 (x255) 0.25"."""
    runs = [(f"{speed:g}", len(list(same))) for speed, same in itertools.groupby(speeds)]
    return " ".join(f"{x} (x{count})" if count > 4 else " ".join([x] * count) for x, count in runs)
