"""The description of a computer for the emulator: its presets, and its file format."""

import dataclasses
import itertools
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from smplcp.errors import InputError, check_choice, check_count, check_number, unknown
from smplcp.runtime.base import MAX_WORKERS, check_speeds

FORMAT_VERSION = 1
NETWORKS = ("links", "bus")

# experiments/lemke_speedups.py fits the costs that it names to Thompson's tables.
_THOMPSON: dict[str, dict[str, Any]] = {
    "balance21000": {
        "processors": 8,
        "operation": 3.1e-5,
        "barrier": 1.25e-3,
        "network": "bus",
        "latency": 4.6e-4,
        "bandwidth": 40e6,
    },
    "crystal": {
        "processors": 20,
        "operation": 3.1e-5,
        "network": "bus",
        "latency": 1.76e-3,
        "bandwidth": 10e6,
    },
}
# What gives each preset's keywords. The package's root adds "calibrated".
PRESETS: dict[str, Callable[[], dict[str, Any]]] = {
    name: costs.copy for name, costs in _THOMPSON.items()
}


@dataclass(frozen=True)
class Machine:
    """A computer for the emulator. By default it is ideal: barriers and messages take no time.

    Args:
        processors: How many it has. By default one for each of `speeds`, or as many as `workers`.
        speeds: One number for each processor; 0.25 makes it four times slower.
        operation: The seconds of one multiply-add in a sparse sweep, at speed 1.
        pivot_operation: The same in a pivot of Lemke's method. By default `operation`.
        driver_operation: The same in the set-up and the checks of the residual, which by default
            take no time.
        jitter: The standard deviation of a local step's time, as a share of its mean.
        seed: Of the jitter.
        barrier: The seconds from the last arrival at a barrier until the release.
        network: "links", on which each processor sends one message at a time; or "bus", which
            carries one message at a time for all, as a token ring does too.
        latency: The seconds that each message costs, whatever its size.
        bandwidth: In bytes a second.
        name: For tables and figures.

    >>> print(Machine(speeds=[1, 1, 1, 0.25], barrier=2e-6))
    4 processors, speeds 1 1 1 0.25, operation 1e-09 s, barrier 2e-06 s
    >>> print(Machine.load("crystal").processors)
    20
    """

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

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "operation": check_number("operation", self.operation, 1e-30, 1e30),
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

    @classmethod
    def load(cls, source: "Machine | str | os.PathLike[str]", **changes: Any) -> "Machine":
        """A preset ("balance21000", "crystal" or "calibrated") or a TOML file, with any changes.

        >>> Machine.load("balance21000", processors=30).network
        'bus'
        """
        machine = source if isinstance(source, Machine) else _find(source)
        return _changed(machine, changes) if changes else machine

    def __str__(self) -> str:
        if self.name:
            return self.name
        count = self.processors
        parts = [f"{count or 'any number of'} processor{'' if count == 1 else 's'}"]
        if self.speeds is not None:
            parts.append(f"speeds {_runs(self.speeds)}")
        parts.append(f"operation {self.operation:g} s")
        optional = {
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


def _changed(machine: Machine, changes: dict[str, Any]) -> Machine:
    keys = [field.name for field in dataclasses.fields(Machine)]
    for key in changes:
        if key not in keys:
            raise unknown("key of a machine:", key, keys)
    implied: dict[str, Any] = {"name": ""}  # the old name would now mislead
    if changes.get("speeds") is not None:
        implied["processors"] = None
    return dataclasses.replace(machine, **implied | changes)


def _find(source: Any) -> Machine:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"machine must be a Machine, a TOML file or one of {', '.join(PRESETS)}; "
            f"not {source!r}."
        )
    if isinstance(source, str) and source in PRESETS:
        return _preset(source)
    if isinstance(source, str) and not os.path.exists(source) and not set("./\\") & set(source):
        raise InputError(f"{unknown('machine', source, PRESETS)} Or give a TOML file.")
    return _read(source)


def _preset(name: str) -> Machine:
    return Machine(name=name, **PRESETS[name]())


def _read(path: str | os.PathLike[str]) -> Machine:
    from smplcp.io.faults import blaming
    from smplcp.io.text import read_toml

    keys = read_toml(path)
    with blaming(path):
        if list(keys) == ["machine"] and isinstance(keys["machine"], dict):
            keys = keys["machine"]
        version = check_count("version", keys.pop("version", FORMAT_VERSION))
        if version > FORMAT_VERSION:
            raise InputError(
                f"its format is version {version}, and this smplcp reads up to {FORMAT_VERSION}. "
                "Upgrade smplcp."
            )
        if not keys:
            raise InputError("it describes no machine. Set, for example, processors = 4.")
        preset = keys.pop("preset", None)
        base = Machine() if preset is None else _preset(check_choice("preset", preset, PRESETS))
        return _changed(base, {"name": os.path.basename(path)} | keys)
