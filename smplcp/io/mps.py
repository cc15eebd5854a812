"""MPS and QPS files, in fixed or free form: a linear or quadratic program in real unknowns."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from smplcp.files.faults import Fault, quoted
from smplcp.io.contents import Contents, from_triplets
from smplcp.io.numerals import to_float

_START = re.compile(r"(\*.*\n|[ \t]*\n)*(NAME\b.*\n(.*\n){0,20}?)?(OBJ.*\n(.*\n){0,4}?)?ROWS *\n")
_FIXED_FIELDS = [(1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61)]
_HESSIANS = ("QUADOBJ", "QMATRIX", "QSECTION")
_INTEGERS = "it has integer unknowns, and smplcp solves only for real ones."
_OBJECTIVE, _FREE = -1, -2  # in place of a row's number


def recognise(head: str) -> bool:
    return bool(_START.match(head))


def read(text: str) -> Contents:
    """The variables P, q, r, A, l, u, lb and ub, and `sense` if the objective is maximised."""
    try:
        return _Program(str.split).read(text)
    except Fault as in_free_form:
        try:  # there, names may have blanks in them
            return _Program(_fixed_fields).read(text)
        except Fault as in_fixed_form:
            raise max(in_free_form, in_fixed_form, key=lambda f: f.line or math.inf) from None


def _fixed_fields(line: str) -> list[str]:
    if any(line[gap : gap + 1].strip() for gap in (3, 12, 13, 22, 23, 36, 37, 38, 47, 48, 61)):
        raise Fault("the fields are not in their columns.")
    return [field for start, stop in _FIXED_FIELDS if (field := line[start:stop].strip())]


class _Program:
    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self.split, self.contents = split, Contents({})
        self.rows: dict[str, int] = {}
        self.kinds: list[str] = []
        self.columns: dict[str, int] = {}
        self.unlisted: list[str] = []
        self.sets: dict[str, str] = {}  # the first set of each section, which is the one to count
        self.objective_name = self.hessian = ""
        self.entries: dict[str, dict[Any, float]] = {
            part: {} for part in ("COLUMNS", "RHS", "RANGES", "lb", "ub", "P")
        }

    def read(self, text: str) -> Contents:
        section, number = "", 0
        for number, line in enumerate(text.rstrip().split("\n"), 1):
            try:
                if section == "ENDATA" and line.strip() and line[0] != "*":
                    raise Fault("more follows ENDATA. Move its sections before that line.")
                if line.strip() and line[0] != "*":
                    section = self._take(section, line)
            except Fault as fault:
                raise Fault(str(fault), number) from None
        if section != "ENDATA":
            raise Fault("the file is truncated: it does not end with ENDATA.", number)
        return self._finished()

    def _take(self, section: str, line: str) -> str:
        """Read one line, and return the section that the next is in."""
        word, *rest = line.split()
        if not line[0].isspace() and word not in ("MAX", "MIN", "MAXIMIZE", "MINIMIZE"):
            return self._begin(word, rest)
        if section in ("OBJSENSE", "OBJNAME"):
            return self._begin(section, [word])
        fields = self.split(line)
        if "'MARKER'" in line:
            raise Fault(_INTEGERS)
        if section == "ROWS" and len(fields) == 2 and fields[0].upper() in ("N", "L", "G", "E"):
            self._add_row(fields[0].upper(), fields[1])
        elif section == "COLUMNS" and len(fields) in (3, 5):
            column = self.columns.setdefault(fields[0], len(self.columns))
            for name, value in zip(fields[1::2], fields[2::2], strict=True):
                if (row := self._row(name)) != _FREE:
                    self._set(section, (row, column), value)
        elif section in ("RHS", "RANGES") and 2 <= len(fields) <= 5:
            if self._counts(section, fields.pop(0) if len(fields) % 2 else ""):
                for name, value in zip(fields[::2], fields[1::2], strict=True):
                    if (row := self._row(name)) != _FREE:
                        self._set(section, row, value, finite=row == _OBJECTIVE)
        elif section == "BOUNDS" and 2 <= len(fields) <= 4:
            self._add_bound(fields[0].upper(), fields[1:])
        elif section in _HESSIANS and len(fields) in (3, 5):
            for name, value in zip(fields[1::2], fields[2::2], strict=True):
                i, j = map(self._column, (fields[0], name))
                self._set("P", (i, j), value)
        else:
            raise Fault(f"{quoted(line.strip())} is not a line of {section or 'an MPS file'}.")
        return section

    def _begin(self, section: str, rest: list[str]) -> str:
        is_of_a_row = section == "QSECTION" and rest and self.rows.get(rest[0]) != _OBJECTIVE
        if section == "QCMATRIX" or is_of_a_row:
            raise Fault("it has quadratic constraints, and smplcp takes only linear ones.")
        if section == "OBJSENSE" and rest:
            if rest[0][:3].upper() not in ("MAX", "MIN"):
                raise Fault(f"the sense must be MAX or MIN, not {quoted(rest[0])}.")
            self.contents.variables["sense"] = rest[0][:3].lower()
        elif section == "OBJNAME" and rest:
            self.objective_name = rest[0]
        elif section in _HESSIANS:
            self.hessian = section
        elif section not in [
            "NAME",
            "OBJSENSE",
            "OBJNAME",
            "ROWS",
            "COLUMNS",
            "RHS",
            "RANGES",
            "BOUNDS",
            "ENDATA",
        ]:
            raise Fault(f"{quoted(section)} is not a section of a linear or quadratic program.")
        return section

    def _add_row(self, kind: str, name: str) -> None:
        if name in self.rows:
            raise Fault(f"there are two rows named {quoted(name)}.")
        if kind != "N":
            self.rows[name] = len(self.kinds)
            self.kinds.append(kind)
        elif self.objective_name in ("", name):
            self.rows[name], self.objective_name = _OBJECTIVE, name
        else:
            self.rows[name] = _FREE
            self._note("its rows of type N other than the objective were left out.")

    def _add_bound(self, kind: str, fields: list[str]) -> None:
        if kind in ("BV", "LI", "UI", "SC", "SI"):
            raise Fault(_INTEGERS)
        if kind not in ("LO", "UP", "FX", "FR", "MI", "PL"):
            raise Fault(f"{quoted(kind)} is not a type of bound.")
        has_value = kind in ("LO", "UP", "FX")
        value = fields.pop() if has_value or len(fields) == 3 else ""
        if not fields:
            raise Fault(f"a bound of type {kind} needs a column and a value.")
        if self._counts("BOUNDS", fields[0] if fields[1:] else ""):
            column = self._column(fields[-1])
            if kind in ("LO", "FX", "FR", "MI"):
                self.entries["lb"][column] = _number(value, False) if has_value else -math.inf
            if kind in ("UP", "FX", "FR", "PL"):
                self.entries["ub"][column] = _number(value, False) if has_value else math.inf

    def _row(self, name: str) -> int:
        if name not in self.rows:
            raise Fault(f"there is no row named {quoted(name)}.")
        return self.rows[name]

    def _column(self, name: str) -> int:
        """HiGHS does not list a column that has no cost and is in no row."""
        if name not in self.columns:
            self.unlisted.append(name)
        return self.columns.setdefault(name, len(self.columns))

    def _counts(self, section: str, name: str) -> bool:
        if self.sets.setdefault(section, name) != name:
            self._note(f"of its sets of {section}, only {quoted(self.sets[section])} was read.")
        return self.sets[section] == name

    def _set(self, part: str, place: Any, text: str, finite: bool = True) -> None:
        if place in self.entries[part]:
            raise Fault("this entry was given before.")
        self.entries[part][place] = _number(text, finite)

    def _note(self, text: str) -> None:
        if text not in self.contents.notes:
            self.contents.notes.append(text)

    def _finished(self) -> Contents:
        m, n, entries = len(self.kinds), len(self.columns), self.entries
        if not n:
            raise Fault("it has no columns.")
        if self.objective_name and self.rows.get(self.objective_name) != _OBJECTIVE:
            raise Fault(f"its objective {quoted(self.objective_name)} is no row of type N.")
        if self.unlisted:
            shown = ", ".join(map(quoted, self.unlisted[:5])) + ", ..." * (len(self.unlisted) > 5)
            self._note(f"COLUMNS does not list {shown}. Such unknowns come after the others.")
        q = {j: entries["COLUMNS"].pop((_OBJECTIVE, j), 0.0) for j in range(n)}
        constant = 0.0 - entries["RHS"].pop(_OBJECTIVE, 0.0)
        for column, upper in entries["ub"].items():
            if upper < 0 and column not in entries["lb"]:
                entries["lb"][column] = -math.inf
                self._note("a negative upper bound was taken to lift the default lower bound of 0.")
        lower, upper = self._limits_of_rows()
        self.contents.variables |= {
            "P": self._hessian(n),
            "q": _vector(q, n, 0),
            "r": np.array(constant),
            "A": _matrix("A", (m, n), entries["COLUMNS"]),
            "l": lower,
            "u": upper,
            "lb": _vector(entries["lb"], n, 0),
            "ub": _vector(entries["ub"], n, math.inf),
        }
        return self.contents

    def _limits_of_rows(self) -> tuple[Any, Any]:
        kinds, sides = np.array(self.kinds, "U1"), _vector(self.entries["RHS"], len(self.kinds), 0)
        lower, upper = np.where(kinds == "L", -np.inf, sides), np.where(kinds == "G", np.inf, sides)
        for row, width in self.entries["RANGES"].items():
            if row == _OBJECTIVE or math.isinf(sides[row]):
                raise Fault("a range belongs to the objective, or to a row that has no limit.")
            if kinds[row] == "L" or (kinds[row] == "E" and width < 0):
                lower[row] = sides[row] - abs(width)
            else:
                upper[row] = sides[row] + abs(width)
        return lower, upper

    def _hessian(self, n: int) -> Any:
        """QUADOBJ lists one triangle and QMATRIX both, but writers mix them up."""
        listed = self.entries["P"]
        mirror = {(j, i): value for (i, j), value in listed.items() if i != j}
        has_pairs = not mirror.keys().isdisjoint(listed)
        if has_pairs and self.hessian != "QMATRIX" and not mirror.items() <= listed.items():
            raise Fault(f"{self.hessian} lists some entries in both triangles. List only one.")
        if mirror and self.hessian == ("QUADOBJ" if has_pairs else "QMATRIX"):
            found = "the whole Hessian" if has_pairs else "one triangle of the Hessian"
            self._note(f"{self.hessian} was read as {found}, which is what it seems to list.")
        P = _matrix("P", (n, n), listed if has_pairs else listed | mirror)
        return (P + P.T) / 2


def _number(text: str, finite: bool) -> float:
    if "," in text or math.isnan(value := to_float(text, ".", finite)):
        raise Fault(f"{quoted(text)} is not a number.")
    return value


def _vector(entries: dict[int, float], n: int, default: float) -> Any:
    vector = np.full(n, float(default))
    vector[list(entries)] = list(entries.values())
    return vector


def _matrix(name: str, shape: tuple[int, int], entries: dict[Any, float]) -> Any:
    rows, columns = np.array(list(entries), np.int64).reshape(-1, 2).T
    return from_triplets(name, shape, rows, columns, np.array(list(entries.values()), float))
