"""From a sweep's grids to its runs, with everything checked that can be before one starts."""

import dataclasses
import hashlib
import itertools
import json
import logging
import math
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import InputError, check_choice, check_count
from smplcp.core.problem import Problem
from smplcp.files.faults import Fault, FilePath, blaming
from smplcp.files.text import read_text, read_toml
from smplcp.methods.base import Method
from smplcp.methods.registry import make_method
from smplcp.runtime import BACKENDS
from smplcp.solving.machines import PRESET_JITTER, PRESETS, Machine
from smplcp.solving.solver import Solver
from smplcp.solving.workspace import check_limits
from smplcp.study.axes import MAX_RUNS, PROBLEM_KEYS, RUN_KEYS, Axes, BadSetting, about, read_grids
from smplcp.study.options import changed_options, not_taken, runs_on, workers_that_pay
from smplcp.study.problems import is_gallery_name, number_or_path, open_problem, within
from smplcp.study.rows import FIRST_SETTINGS

_KEPT_ENTRIES = 20_000_000  # problems beyond this are read again when their turn comes
_LONGEST_CELL = 200


class Case:
    """A problem of the sweep. `content` changes if a file that it comes from does."""

    def __init__(self, parts: dict[str, Any], folder: str) -> None:
        self._parts, self._folder = dict(parts), folder
        self.cells = {key: _cell(value) for key, value in parts.items()}
        source = self._parts.pop("problem")
        if isinstance(source, Mapping):
            ((self.cells["problem"], source),) = source.items()
        if isinstance(source, list | tuple) and len(source) == 2 and "q" not in parts:
            source, self._parts["q"] = source
            self.cells["problem"] = f"{source} {self._parts['q']}"
        if not isinstance(source, str | os.PathLike | Problem):
            raise InputError(
                f'problem must be a gallery name, a file or ["M.mtx", "q.txt"], not {source!r}.'
            )
        self._source = source if isinstance(source, Problem) else os.fspath(source)
        for role in self._parts.keys() & {"lower", "upper", "z0"}:
            if isinstance(self._parts[role], str):
                self._parts[role] = number_or_path(role, self._parts[role])
        self.kept: Problem | None = None
        self.kept = problem = self.open()
        self.n, self.workers_that_pay = problem.n, workers_that_pay(problem)
        # The gallery's last digits may differ from one computer to the next.
        generated = isinstance(source, str) and is_gallery_name(source, folder)
        from_files = any(isinstance(value, str | os.PathLike) for value in self._parts.values())
        self.content = "" if generated and not from_files else _content(problem)
        if isinstance(parts["problem"], Problem):
            self.cells["problem"] = f"n={problem.n} #{self.content[:6]}"

    def open(self) -> Problem:
        return self.kept or open_problem(self._source, folder=self._folder, **self._parts)


class Run(NamedTuple):
    """`id` is a digest of the settings, a dash, and a digest of the files that they name."""

    id: str
    former_id: str  # the one that release 0.1.0 gave it
    cells: dict[str, Any]
    case: Case
    method: Method
    keywords: dict[str, Any]
    error: str = ""  # why these settings, each good in another run, don't go together


class Plan(NamedTuple):
    settings: list[str]
    runs: list[Run]


def plan_sweep(study: FilePath | Mapping[str, Any] | None, overrides: Mapping[str, Any]) -> Plan:
    if study is None or isinstance(study, Mapping):
        return _Planner("").plan(read_grids(study or {}, overrides, ""))
    table = read_toml(study)
    folder = os.path.dirname(os.path.expanduser(study))
    with blaming(study):
        try:
            return _Planner(folder).plan(read_grids(table, overrides, folder))
        except BadSetting as error:
            line = None if error.key in overrides else _line_of(error.key, study)
            raise Fault(str(error), line) from None


def _line_of(key: str, path: FilePath) -> int | None:
    """None if the key stands on several lines, since any of them may be at fault."""
    name = re.escape(key).replace("_", "[-_]")
    pattern = re.compile(rf"""\s*\[*\s*(\w+\.)?["']?{name}["']?\s*[=\]]""", re.IGNORECASE)
    lines = read_text(path).split("\n") if os.path.isfile(path) else []
    found = [number for number, line in enumerate(lines, 1) if pattern.match(line)]
    return found[0] if len(found) == 1 else None


class _Planner:
    def __init__(self, folder: str) -> None:
        self.folder, self.entries = folder, 0
        self.cases: dict[str, Case] = {}
        self.runs: dict[str, Run] = {}

    def plan(self, grids: list[Axes]) -> Plan:
        given = dict.fromkeys(key for grid in grids for key in grid if key != "repeats")
        objects = [m for grid in grids for m in grid.get("method", []) if isinstance(m, Method)]
        implied = [option for method in objects for option in changed_options(method)]
        self.settings = list(dict.fromkeys([*FIRST_SETTINGS, *given, *implied]))
        taken = {"repeats", "method", *PROBLEM_KEYS}
        for grid in grids:
            taken |= self._add(grid)
        methods = [run.method.name for run in self.runs.values()]
        for key in given.keys() - taken:
            if key in RUN_KEYS:
                raise BadSetting(key, f"{key} applies to none of these methods and back ends.")
            logging.getLogger("smplcp").warning("smplcp: %s", not_taken(key, methods, []))
        order = {id(case): place for place, case in enumerate(self.cases.values())}
        # Repeats are spread out, so that a slow spell of the computer doesn't hit one setting.
        runs = sorted(
            self.runs.values(), key=lambda run: (order[id(run.case)], run.cells["repeat"])
        )
        return Plan(self.settings, runs)

    def _add(self, grid: Axes) -> set[str]:
        """Add a grid's runs, and return the keys that had an effect."""
        with about("repeats"):
            given = grid.get("repeats", [1])
            repeats = check_count("repeats", given[0] if len(given) == 1 else given)
        problems = {key: grid[key] for key in PROBLEM_KEYS if key in grid}
        branches = list(_branches(self._checked(grid)))
        count = repeats * _size(problems) * sum(_size(axes) for _, axes in branches)
        if len(self.runs) + count > MAX_RUNS:
            raise InputError(f"The sweep has over {MAX_RUNS:,} runs, which is the limit.")
        setups = _setups(branches)
        for parts in _product(problems):
            case = self._case(parts)
            for setup, repeat in itertools.product(setups, range(1, repeats + 1)):
                run = self._run(case, setup, repeat)
                if self.runs.setdefault(run.id.partition("-")[0], run).id != run.id:
                    raise InputError("Two different problems or machines have the same name.")
        return {key for _, axes in branches for key in axes}

    def _checked(self, grid: Axes) -> Axes:
        """With methods and machines as objects."""
        grid = dict(grid)
        with about("method"):
            grid["method"] = [make_method(method, {}) for method in grid.get("method", ["auto"])]
        with about("backend"):
            for backend in grid.get("backend", []):
                check_choice("backend", backend, BACKENDS)
        with about("machine"):
            if "machine" in grid:
                grid["machine"] = [self._machine(machine) for machine in grid["machine"]]
        for key, values in grid.items():
            functions = {value for value in values if callable(value)}
            if len({_cell(function) for function in functions}) < len(functions):
                raise BadSetting(key, f"Rows record a function by name; give each {key} its own.")
        return grid

    def _machine(self, source: Any) -> Machine | None:
        if isinstance(source, Mapping):
            changes = {str(key).lower(): value for key, value in source.items()}
            return Machine.load(changes.pop("preset", Machine()), **changes)
        if isinstance(source, str) and source.lower() in PRESETS:
            source = source.lower()
        elif isinstance(source, str) and not is_gallery_name(source, self.folder):
            source = within(self.folder, source)
        return None if source is None else Machine.load(source)

    def _case(self, parts: dict[str, Any]) -> Case:
        key = repr([(k, id(v) if _holds_objects(v) else v) for k, v in parts.items()])
        if key not in self.cases:
            with about("problem"):
                case = self.cases[key] = Case(parts, self.folder)
            self.entries += case.open().M.size
            if self.entries > _KEPT_ENTRIES and len(self.cases) > 1:
                case.kept = None
        return self.cases[key]

    def _run(self, case: Case, setup: "_Setup", repeat: int) -> Run:
        name = _run_id(case, repeat, setup.identity, setup.keywords.get("machine"))
        former = _run_id(case, repeat, *_in_0_1_0(setup))
        known = {**setup.cells, **case.cells}
        cells = {key: known.get(key) for key in self.settings} | {"repeat": repeat}
        return Run(name, former, cells, case, setup.method, setup.keywords, setup.error)


class _Setup(NamedTuple):
    """All of a run's settings but the problem. `identity` leaves out those at their defaults."""

    method: Method
    keywords: dict[str, Any]
    cells: dict[str, Any]
    identity: dict[str, Any]
    error: str


def _run_id(case: Case, repeat: int, identity: dict[str, Any], machine: Machine | None) -> str:
    # A key that is newer than the format counts only if it is set.
    described = "" if str(machine) in PRESETS else repr(machine).replace(", vector=1.0)", ")")
    label = {k: float(v) if isinstance(v, int) else v for k, v in case.cells.items()}
    return f"r{_digest([label, identity, repeat])[:14]}-{_digest(case.content + described)[:6]}"


def _in_0_1_0(setup: _Setup) -> tuple[dict[str, Any], Machine | None]:
    """There the multisplittings' default ordering was "natural", and presets had no jitter."""
    identity, machine = dict(setup.identity), setup.keywords.get("machine")
    if identity.get("ordering") == "natural" and not setup.error:
        del identity["ordering"]
    if machine is not None and machine.jitter == PRESET_JITTER:
        machine = dataclasses.replace(machine, jitter=0.0)
        identity["machine"] = _cell(machine)
    return identity, machine


def _branches(grid: Axes) -> Iterator[tuple[Method, Axes]]:
    """For each method and back end, the axes that apply to it."""
    on_machine = [machine is not None for machine in grid.get("machine", [None])]
    implied = ["threads"] * (not all(on_machine)) + ["emulated"] * any(on_machine)
    backends = grid.get("backend", implied)
    for method in grid["method"]:
        usable = [backend for backend in backends if runs_on(method, backend)]
        for backend in usable or ["threads"]:
            axes = {k: v for k, v in grid.items() if k in (*RUN_KEYS, *method.option_names())}
            if backend != "emulated":
                axes.pop("machine", None)
            elif any(on_machine):
                axes["machine"] = [machine for machine in axes["machine"] if machine is not None]
                axes.pop("speeds", None)
            axes["backend"] = [backend]
            if not usable:
                del axes["backend"]  # it had no effect
            yield method, axes


def _setups(branches: list[tuple[Method, Axes]]) -> list[_Setup]:
    """A value that fails in every run is a mistake. Other failures become rows."""
    setups = []
    errors: dict[tuple[str, int], str] = {}
    good: set[tuple[str, int]] = set()
    for method, axes in branches:
        for values in _product(axes):
            setups.append(setup := _setup(method, values))
            for key, value in {**values, "method": method}.items():
                if setup.error:
                    errors.setdefault((key, id(value)), setup.error)
                else:
                    good.add((key, id(value)))
    mistakes = [(key, error) for (key, value), error in errors.items() if (key, value) not in good]
    for key, error in sorted(mistakes, key=lambda mistake: mistake[1].find(mistake[0]) % 10_000):
        raise BadSetting(key, error)  # the key that the message names first
    return setups


def _setup(method: Method, values: dict[str, Any]) -> _Setup:
    keywords = {key: value for key, value in values.items() if key in RUN_KEYS}
    keywords.setdefault("backend", "threads")
    options = {key: value for key, value in values.items() if key not in RUN_KEYS}
    try:
        method = make_method(method, options)
        Solver([[1.0]], method=method, **keywords).close()
    except InputError as error:
        cells = {key: _cell(value) for key, value in (values | keywords).items()}
        cells["method"] = method.name
        return _Setup(method, keywords, cells, cells, str(error))
    asked = {key: keywords.get(key) for key in ("max_iter", "time_limit", "stop", "callback")}
    keywords |= check_limits(keywords.get("tol", 1e-8), **asked)._asdict()
    if keywords.get("workers") is not None:
        keywords["workers"] = int(keywords["workers"])
    cells = {key: _cell(value) for key, value in {**vars(method), **keywords}.items()}
    cells["method"] = method.name
    telling = [key for key, value in keywords.items() if value is not None]
    identity = {key: cells[key] for key in ["method", *changed_options(method), *telling]}
    return _Setup(method, keywords, cells, identity, "")


def _product(axes: Axes) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def _size(axes: Axes) -> int:
    return math.prod(map(len, axes.values()))


def _holds_objects(value: Any) -> bool:
    return isinstance(value, Problem | np.ndarray | Mapping)


def _cell(value: Any) -> Any:
    """A setting as a number or one short text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if not isinstance(value, list | tuple | Mapping):
        return getattr(value, "__name__", None) or str(value)
    text = json.dumps(value, default=_cell)
    return text if len(text) <= _LONGEST_CELL else f"{text[:40]}... #{_digest(text)[:8]}"


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _content(problem: Problem) -> str:
    M, digest = problem.M, hashlib.sha256()
    arrays = (M.data, M.indices, M.indptr) if sp.issparse(M) else (M,)
    for array in (*arrays, problem.q, problem.lower, problem.upper, problem.z0):
        digest.update(b"" if array is None else np.ascontiguousarray(array).ravel().data)
    return digest.hexdigest()
