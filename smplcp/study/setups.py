"""All of a run's settings but its problem: the method, the back end and the machine."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

from smplcp.core.errors import InputError
from smplcp.methods.base import Method
from smplcp.methods.registry import changed_options, make_method
from smplcp.runtime import counted_workers
from smplcp.solving.machines import PRESET_JITTER, Machine
from smplcp.solving.solver import Solver
from smplcp.solving.workspace import check_limits
from smplcp.study.axes import MACHINE_KEYS, RUN_KEYS, Axes, BadSetting, product
from smplcp.study.identity import cell, code_of
from smplcp.study.options import runs_on


class Setup(NamedTuple):
    """`identity` leaves out the settings that are at their defaults.

    `machine` is as the sweep names it. That in `keywords` has the "machine.KEY" axes applied.
    """

    method: Method
    keywords: dict[str, Any]
    cells: dict[str, Any]
    identity: dict[str, Any]
    machine: Machine | None
    error: str = ""
    code: str = ""  # changes with the caller's own steps

    def alias(self) -> tuple[dict[str, Any], Machine | None]:
        """The identity and machine of the same run where one table gives the whole machine."""
        machine = self.keywords.get("machine")
        identity = {key: value for key, value in self.identity.items() if key not in MACHINE_KEYS}
        if self.error or machine is None:
            return self.identity, self.machine
        return identity | {"machine": cell(machine)}, machine

    def in_0_1_0(self) -> tuple[dict[str, Any], Machine | None]:
        """There the multisplittings' default ordering was "natural", and presets had no jitter."""
        identity, machine = dict(self.identity), self.machine
        if identity.get("ordering") == "natural" and not self.error:
            del identity["ordering"]
        if machine is not None and machine.jitter == PRESET_JITTER:
            machine = dataclasses.replace(machine, jitter=0.0)
            identity["machine"] = cell(machine)
        return identity, machine


def branches_of(grid: Axes) -> Iterator[tuple[Method, Axes]]:
    """For each method and back end, the axes that apply to it."""
    on_machine = [machine is not None for machine in grid.get("machine", [])]
    on_machine = on_machine or [any(key in MACHINE_KEYS for key in grid)]
    implied = ["threads"] * (not all(on_machine)) + ["emulated"] * any(on_machine)
    backends = grid.get("backend", implied)
    for method in grid["method"]:
        usable = [backend for backend in backends if runs_on(method, backend)]
        keys = (*RUN_KEYS, *MACHINE_KEYS, *method.option_names())
        for backend in usable or ["threads"]:
            axes = {key: values for key, values in grid.items() if key in keys}
            if backend != "emulated":
                axes = {k: v for k, v in axes.items() if k not in ("machine", *MACHINE_KEYS)}
            elif any(on_machine):
                if "machine" in axes:
                    axes["machine"] = [each for each in axes["machine"] if each is not None]
                axes.pop("speeds", None)
            axes["backend"] = [backend]
            if not usable:
                del axes["backend"]  # it had no effect
            yield method, axes


def setups_of(branches: list[tuple[Method, Axes]]) -> list[Setup]:
    """A value that fails in every run is a mistake. Other failures become rows."""
    setups = []
    errors: dict[tuple[str, int], str] = {}
    good: set[tuple[str, int]] = set()
    for method, axes in branches:
        for values in product(axes):
            setups.append(setup := _setup(method, values))
            for key, value in {**values, "method": method}.items():
                if setup.error:
                    errors.setdefault((key, id(value)), setup.error)
                else:
                    good.add((key, id(value)))
    mistakes = [(key, error) for (key, value), error in errors.items() if (key, value) not in good]
    if mistakes:
        raise BadSetting(*min(mistakes, key=_place_in_message))
    return setups


def _place_in_message(mistake: tuple[str, str]) -> int:
    """The key that the message names first is the one at fault."""
    key, message = mistake
    return message.find(key.rpartition(".")[2]) % 10_000


def _setup(method: Method, values: dict[str, Any]) -> Setup:
    keywords = {key: value for key, value in values.items() if key in RUN_KEYS}
    keywords.setdefault("backend", "threads")
    changes = {key: value for key, value in values.items() if key in MACHINE_KEYS}
    options = {k: v for k, v in values.items() if k not in keywords and k not in changes}
    machine = keywords.get("machine")
    shown = {"machine": _name_apart_from(machine, changes)}
    try:
        method = make_method(method, options)
        applied, changed = _applied(machine, changes)
        as_run: dict[str, Any] = keywords | {"machine": applied}
        Solver([[1.0]], method=method, **as_run).close()
    except InputError as error:
        cells = {key: cell(value) for key, value in (values | keywords).items()}
        cells["method"] = method.name
        return Setup(method, keywords, cells | shown, cells, machine, str(error))
    asked = {key: keywords.get(key) for key in ("max_iter", "time_limit", "stop", "callback")}
    keywords |= check_limits(keywords.get("tol", 1e-8), **asked)._asdict()
    if keywords.get("workers") is not None:
        workers = counted_workers(keywords["workers"], keywords.get("backend"), applied)
        keywords["workers"] = workers and int(workers)
    cells = {key: cell(value) for key, value in {**vars(method), **keywords, **changes}.items()}
    cells["method"] = method.name
    telling = [key for key, value in keywords.items() if value is not None]
    identity = {key: cells[key] for key in ["method", *changed_options(method), *telling]}
    keywords["machine"] = applied
    return Setup(method, keywords, cells | shown, identity | changed, machine, code=code_of(method))


def _applied(machine: Machine | None, changes: dict[str, Any]) -> tuple[Machine | None, Any]:
    """The machine with the changes, and the cells of those that make a difference."""
    if not changes:
        return machine, {}
    base = machine or Machine()
    applied = Machine.load(base, **{MACHINE_KEYS[key].name: x for key, x in changes.items()})
    values = {key: getattr(applied, MACHINE_KEYS[key].name) for key in changes}
    differing = [key for key in changes if values[key] != getattr(base, MACHINE_KEYS[key].name)]
    return applied, {key: cell(values[key]) for key in differing}


def _name_apart_from(machine: Machine | None, changes: dict[str, Any]) -> str | None:
    """A machine without a name is described, but not by values that an axis replaces."""
    if machine is None or machine.name or not changes:
        return cell(machine)
    keys = [*changes, *["machine.processors"] * ("machine.speeds" in changes)]
    try:
        return str(
            Machine.load(machine, **{MACHINE_KEYS[k].name: MACHINE_KEYS[k].default for k in keys})
        )
    except InputError:  # its other keys need these
        return str(machine)
