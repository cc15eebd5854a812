"""The problems of a sweep, each built with its values of the "problem.ARG" axes."""

import inspect
import os
from collections.abc import Mapping
from typing import Any

import smplcp.gallery as gallery
from smplcp.core.errors import InputError
from smplcp.core.problem import Problem
from smplcp.study.identity import cell, content_of
from smplcp.study.options import workers_that_pay
from smplcp.study.problems import is_gallery_name, number_or_path, open_problem


def parameters_of(source: Any, folder: str) -> dict[str, inspect.Parameter]:
    """Those of a gallery problem or of a function, by the keys of their axes."""
    if isinstance(source, Mapping):
        (source,) = source.values()
    if isinstance(source, str) and is_gallery_name(source, folder):
        name = source.partition(":")[0].strip().lower()
        source = getattr(gallery, name) if name in gallery.names() else None
    found = inspect.signature(source).parameters if callable(source) else {}
    return {f"problem.{name.lower()}": parameter for name, parameter in found.items()}


class Case:
    """A problem of the sweep.

    `cells` go in its rows, and `label` in their ids. `content` changes if a file of it does.
    """

    def __init__(self, parts: dict[str, Any], folder: str) -> None:
        self._parts = {key: value for key, value in parts.items() if "." not in key}
        self._folder = folder
        self.label = {key: cell(value) for key, value in self._parts.items()}
        self._source = self._take_source()
        for role in self._parts.keys() & {"lower", "upper", "z0"}:
            if isinstance(self._parts[role], str):
                self._parts[role] = number_or_path(role, self._parts[role])
        arguments = {key: value for key, value in parts.items() if "." in key}
        self.cells = self.label | {key: cell(value) for key, value in arguments.items()}
        self._arguments: dict[str, Any] = {}
        if arguments:
            self._take_arguments(arguments, is_named=isinstance(parts["problem"], Mapping))
        self.kept: Problem | None = None
        self.kept = problem = self.open()
        self.n, self.workers_that_pay = problem.n, workers_that_pay(problem)
        # The gallery's last digits may differ from one computer to the next.
        generated = isinstance(self._source, str) and is_gallery_name(self._source, folder)
        from_files = any(isinstance(value, str | os.PathLike) for value in self._parts.values())
        self.content = "" if generated and not from_files else content_of(problem)
        if isinstance(parts["problem"], Problem):
            self.cells["problem"] = self.label["problem"] = f"n={problem.n} #{self.content[:6]}"

    def open(self) -> Problem:
        if self.kept:
            return self.kept
        source = self._generated() if callable(self._source) else self._source
        return open_problem(source, folder=self._folder, **self._parts)

    def _take_source(self) -> Any:
        source = self._parts.pop("problem")
        if isinstance(source, Mapping):
            ((self.label["problem"], source),) = source.items()
        if isinstance(source, list | tuple) and len(source) == 2 and "q" not in self._parts:
            source, self._parts["q"] = source
            self.label["problem"] = f"{source} {self._parts['q']}"
        if not isinstance(source, str | os.PathLike | Problem) and not callable(source):
            raise InputError(
                f'problem must be a gallery name, a file or ["M.mtx", "q.txt"], not {source!r}.'
            )
        return os.fspath(source) if isinstance(source, os.PathLike) else source

    def _take_arguments(self, arguments: dict[str, Any], is_named: bool) -> None:
        """The label leaves out defaults, so that a sweep that gains an axis keeps its runs."""
        parameters = parameters_of(self._source, self._folder)
        self._arguments = {parameters[key].name: value for key, value in arguments.items()}
        changed = {
            key: self.cells[key] for key in arguments if self.cells[key] != parameters[key].default
        }
        if is_named or callable(self._source):
            self.label |= changed
        if callable(self._source):
            return
        name, _, listed = "".join(self._source.lower().split()).partition(":")
        own = {item.partition("=")[0]: item for item in listed.split(",") if item}
        given = {
            parameter.name: f"{parameter.name}={_number(key, self.cells[key])}"
            for key, parameter in parameters.items()
            if key in changed or (key in arguments and parameter.name in own)
        }
        self._source = _gallery_text(name, own | given)
        if not is_named:
            self.label["problem"] = self._source
            rest = {key: item for key, item in own.items() if key not in self._arguments}
            self.cells["problem"] = _gallery_text(name, rest)

    def _generated(self) -> Problem:
        name = cell(self._source)
        try:
            inspect.signature(self._source).bind(**self._arguments)
        except TypeError as error:
            raise InputError(f'{name}: {error}. Give each as a key "problem.ARG".') from None
        if not isinstance(problem := self._source(**self._arguments), Problem):
            raise InputError(f"{name} must return a smplcp.Problem, not {type(problem).__name__}.")
        return problem


def _gallery_text(name: str, items: dict[str, str]) -> str:
    return f"{name}:{','.join(items.values())}" if items else name


def _number(key: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{key.partition('.')[2]} must be a number, not {value!r}.")
    return str(value).removesuffix(".0")
