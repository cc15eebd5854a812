"""From a sweep's grids to its runs, with everything checked that can be before one starts."""

import itertools
import logging
import math
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from smplcp.core.errors import InputError, check_choice, check_count, unknown
from smplcp.core.problem import Problem
from smplcp.core.synonyms import keyword_advice
from smplcp.files.faults import Fault, FilePath, blaming
from smplcp.files.text import read_text, read_toml
from smplcp.methods.base import Method
from smplcp.methods.registry import changed_options, make_method
from smplcp.runtime import BACKENDS
from smplcp.solving.machines import PRESETS, Machine
from smplcp.study.axes import (
    MACHINE_KEYS,
    MAX_RUNS,
    PROBLEM_KEYS,
    RUN_KEYS,
    Axes,
    BadSetting,
    about,
    product,
    read_grids,
)
from smplcp.study.cases import Case, parameters_of
from smplcp.study.identity import cell, run_id
from smplcp.study.options import not_taken
from smplcp.study.problems import is_gallery_name, within
from smplcp.study.rows import FIRST_SETTINGS
from smplcp.study.setups import Setup, branches_of, setups_of
from smplcp.study.timing import for_repeat

_KEPT_ENTRIES = 20_000_000  # problems beyond this are read again when their turn comes
_DOTTED_KEY = re.compile(r"^([ \t]*)((?:problem|machine)\.[\w-]+)(?=[ \t]*=)", re.I | re.MULTILINE)


class Run(NamedTuple):
    id: str
    alias: str  # its id if one table gives the whole machine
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
    table = _read(study)
    folder = os.path.dirname(os.path.expanduser(study))
    with blaming(study):
        try:
            return _Planner(folder).plan(read_grids(table, overrides, folder))
        except BadSetting as error:
            line = None if error.key in overrides else _line_of(error.key, study)
            raise Fault(str(error), line) from None


def _read(path: FilePath) -> dict[str, Any]:
    """TOML forbids problem.n beside problem = "bearing", unless it is in quotes."""
    try:
        return read_toml(path)
    except InputError:
        return read_toml(path, lambda text: _DOTTED_KEY.sub(r'\1"\2"', text))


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
            if key.startswith("problem."):
                raise BadSetting(key, self._not_an_argument(key, grids))
            if key in RUN_KEYS or key in MACHINE_KEYS:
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
        problems, branches = list(self._problems(grid)), list(branches_of(self._checked(grid)))
        count = repeats * sum(map(_size, problems)) * sum(_size(axes) for _, axes in branches)
        if len(self.runs) + count > MAX_RUNS:
            raise InputError(f"The sweep has over {MAX_RUNS:,} runs, which is the limit.")
        setups = setups_of(branches)
        for parts in (parts for axes in problems for parts in product(axes)):
            case = self._case(parts)
            for setup, repeat in itertools.product(setups, range(1, repeats + 1)):
                run = self._run(case, setup, repeat)
                if self.runs.setdefault(run.id.partition("-")[0], run).id != run.id:
                    raise InputError("Two different problems or machines have the same name.")
        return {key for axes in [*problems, *(axes for _, axes in branches)] for key in axes}

    def _problems(self, grid: Axes) -> Iterator[Axes]:
        """For each problem, the axes that apply to it."""
        for source in grid["problem"]:
            keys = [*PROBLEM_KEYS, *parameters_of(source, self.folder)]
            yield {key: grid[key] for key in keys if key in grid} | {"problem": [source]}

    def _not_an_argument(self, key: str, grids: list[Axes]) -> object:
        sources = [source for grid in grids if key in grid for source in grid["problem"]]
        if valid := dict.fromkeys(k for each in sources for k in parameters_of(each, self.folder)):
            return unknown("key", key, valid, keyword_advice(key))
        return f"{key} applies to none of these problems: only the gallery's take arguments."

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
            if len({cell(function) for function in functions}) < len(functions):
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
            try:
                case = self.cases[key] = Case(parts, self.folder)
            except InputError as error:
                named = f"problem.{str(error).partition(' ')[0]}"
                raise BadSetting(named if named in parts else "problem", error) from None
            self.entries += case.open().M.size
            if self.entries > _KEPT_ENTRIES and len(self.cases) > 1:
                case.kept = None
        return self.cases[key]

    def _run(self, case: Case, setup: Setup, repeat: int) -> Run:
        forms = (setup.identity, setup.machine), setup.alias(), setup.in_0_1_0()
        content = case.content + setup.code
        name, alias, former = (run_id(case.label, content, *form, repeat) for form in forms)
        known = {**setup.cells, **case.cells}
        cells = {key: known.get(key) for key in self.settings} | {"repeat": repeat}
        method, keywords = for_repeat(setup.method, setup.keywords, repeat)
        return Run(name, alias, former, cells, case, method, keywords, setup.error)


def _size(axes: Axes) -> int:
    return math.prod(map(len, axes.values()))


def _holds_objects(value: Any) -> bool:
    return isinstance(value, Problem | np.ndarray | Mapping)
