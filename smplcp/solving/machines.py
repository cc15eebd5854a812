"""`Machine`, with its presets and its file format.

`machine=` takes a path, so this is the one reader of a user's file that lies below `io`.
"""

import dataclasses
import os
from dataclasses import dataclass
from typing import Any

from smplcp.core.errors import InputError, check_choice, check_count, unknown
from smplcp.files.faults import blaming
from smplcp.files.text import read_toml
from smplcp.runtime.emulator.machine_model import MachineModel
from smplcp.solving.calibration import measure_costs

FORMAT_VERSION = 1
PRESET_JITTER = 0.02  # without any, equal processors keep exact step, as real ones never do

# experiments/lemke_speedups.py fits the costs that it names to Thompson's tables.
_THOMPSON: dict[str, dict[str, Any]] = {
    "balance21000": {
        "processors": 8,
        "operation": 3.1e-5,
        "jitter": PRESET_JITTER,
        "barrier": 1.25e-3,
        "network": "bus",
        "latency": 4.6e-4,
        "bandwidth": 40e6,
    },
    "crystal": {
        "processors": 20,
        "operation": 3.1e-5,
        "jitter": PRESET_JITTER,
        "network": "bus",
        "latency": 1.76e-3,
        "bandwidth": 10e6,
    },
}
PRESETS = (*_THOMPSON, "calibrated")


@dataclass(frozen=True)
class Machine(MachineModel):
    """A computer for the emulator. By default it is ideal: barriers and messages take no time.

    Args:
        processors: How many it has. By default one for each of `speeds`, or as many as `workers`.
        speeds: One number for each processor; 0.25 makes it four times slower.
        operation: The seconds of one multiply-add in a sparse sweep, at speed 1.
        vector: How many times faster a sweep of a stencil or a dense M is, by vector instructions.
        pivot_operation: The same in a pivot of Lemke's method. By default `operation`.
        driver_operation: The same in the relaxations' set-up and in the further passes of each
            look at the residual, which by default take no time.
        jitter: The standard deviation of a local step's time, as a share of its mean.
        seed: Of the jitter and the losses.
        barrier: The seconds from the last arrival at a barrier until the release.
        network: "links", on which each processor sends one message at a time; or "bus", which
            carries one message at a time for all, as a token ring does too.
        latency: The seconds that each message costs, whatever its size.
        bandwidth: In bytes a second.
        name: For tables and figures.
        speed_changes: Rows of (processor, time, speed): from that time on it has that speed.
        pauses: Rows of (processor, start, seconds), in which it does nothing.
        deaths: Rows of (processor, time). The others then take over its rows.
        link_latencies: Rows of (processor, processor, latency), for both directions of that link.
        loss: The chance that a message is lost.
        timeout: The seconds until a lost message is sent again, or a death is noticed.
        staleness: A bound on the age of what a worker reads, in its own sweeps.

    >>> print(Machine(speeds=[1, 1, 1, 0.25], barrier=2e-6))
    4 processors, speeds 1 1 1 0.25, operation 1e-09 s, barrier 2e-06 s
    >>> print(Machine.load("crystal").processors)
    20
    """

    @classmethod
    def load(cls, source: "Machine | str | os.PathLike[str]", **changes: Any) -> "Machine":
        """A preset ("balance21000", "crystal" or "calibrated") or a TOML file, with any changes.

        >>> Machine.load("balance21000", processors=30).network
        'bus'
        """
        machine = source if isinstance(source, Machine) else _find(source)
        return _changed(machine, changes) if changes else machine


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
    return Machine(name=name, **(_THOMPSON.get(name) or measure_costs()))


def _read(path: str | os.PathLike[str]) -> Machine:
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
