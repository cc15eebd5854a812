"""The description of a computer for the emulator: its processors, and what things cost."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from smplcp.core.errors import InputError, check_choice, check_count, check_number
from smplcp.runtime.base import MAX_WORKERS, check_speeds

PRICED_ALIKE = ("0.2.0",)  # the releases whose emulated seconds can be compared with this one's
NETWORKS = ("links", "bus")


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

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "operation": check_number("operation", self.operation, 1e-30, 1e30),
            "vector": check_number("vector", self.vector, 1, 1e3, closed=True),
            "seed": check_count("seed", self.seed, 0),
            "network": check_choice("network", self.network, NETWORKS),
        }
        for name in ("driver_operation", "jitter", "barrier", "latency"):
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
        return ", ".join(parts + [text for text, shown in optional.items() if shown])


def _runs(speeds: Sequence[float]) -> str:
    """Such as "1 (x255) 0.25"."""
    runs = [(f"{speed:g}", len(list(same))) for speed, same in itertools.groupby(speeds)]
    return " ".join(f"{x} (x{count})" if count > 4 else " ".join([x] * count) for x, count in runs)
