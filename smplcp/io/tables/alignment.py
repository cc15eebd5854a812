"""Tables put in one order by their labels: that of M's rows."""

from typing import Any

import numpy as np

from smplcp.core.labels import (
    Axis,
    Labels,
    check_same_order,
    have_same_labels,
    is_count,
    order_of,
    share_labels,
)
from smplcp.core.problem import Vector
from smplcp.io.contents import Contents
from smplcp.io.names import INDEX_HEADINGS


def aligned_matrix(M: Any, contents: Contents) -> tuple[Any, Labels]:
    """A square M with its columns in the order of its rows, and its labels."""
    rows = [_spelt_out(axis) for axis in _axes("M's rows", contents.row_labels)]
    headings = _axes("M's columns", contents.column_labels)
    for across in headings:
        for down in rows:
            if have_same_labels(across, down):
                if order := order_of(across, down):
                    M = M[:, order]
                    contents.notes.append("M's columns were put in the order of its rows.")
                return M, Labels(tuple(rows))
    for across in headings[:1]:
        for down in rows:
            check_same_order(across, down, "Give the rows and the columns the same labels.")
    return M, Labels((*rows, *headings[:1]))


def aligned_vector(
    vector: Vector, role: str, contents: Contents, key: str, labels: Labels
) -> tuple[Vector, Labels]:
    """The file's variable `key` in the order of M's rows, and the labels for the next vector."""
    contents = contents.table_of(key)
    given = _labels_beside(role, contents, key, labels) if contents.lines else None
    if given is None or len(given.names) != len(vector):
        return vector, labels
    labels, order = labels.place(_spelt_out(given) if labels.of_matrix else given)
    if order:
        contents.notes.append(f"{role} was put in the order of M's labels, which z follows too.")
        return vector[order], labels
    if not labels.of_matrix and _is_shuffled_count(given):
        contents.notes.append(
            f"the row numbers of {role} are out of order. M has no labels to match them with, "
            "so the rows were taken as they stand."
        )
    return vector, labels


def _labels_beside(role: str, contents: Contents, key: str, labels: Labels) -> Axis | None:
    """Of the columns that could name the entries, the one that has most to do with M."""
    known = [*labels.of_matrix, *labels.of_vectors]
    if contents.variables[key].shape[0] == 1:
        found = _axes(role, contents.column_labels)
    else:
        found = _axes(role, [*contents.row_labels, *_columns_of_codes(contents, key, known)])
    related = (axis for axis in found if any(share_labels(axis, other) for other in known))
    return next(related, found[0] if found else None)


def _columns_of_codes(contents: Contents, key: str, known: list[Axis]) -> list[Any]:
    """Whole numbers are labels if their heading says so, or if they are M's."""
    columns = []
    for heading, values in contents.variables.items():
        is_index = heading.lower() in INDEX_HEADINGS
        if heading != key and (is_index or known) and (values == np.round(values)).all():
            codes = Axis(heading, as_labels(values))
            if is_index or any(have_same_labels(codes, axis) for axis in known):
                columns.append(codes.names)
    return columns


def as_labels(numbers: Vector) -> tuple[str, ...] | range:
    for first in (0, 1):
        if np.array_equal(numbers, np.arange(first, first + len(numbers))):
            return range(first, first + len(numbers))
    return tuple(repr(number).removesuffix(".0") for number in numbers.tolist())


def _axes(owner: str, candidates: list[Any]) -> list[Axis]:
    """Names come before a mere count, which pandas writes whatever the order."""
    return sorted((Axis(owner, names) for names in candidates), key=is_count)


def _spelt_out(axis: Axis) -> Axis:
    """A count in a file is matched like any labels, since the reader says what it moved."""
    return Axis(axis.owner, tuple(map(str, axis.names)))


def _is_shuffled_count(axis: Axis) -> bool:
    names = axis.names
    if isinstance(names, range) or not all(name.isdecimal() for name in names):
        return False
    numbers = list(map(int, names))
    ordered, first = sorted(numbers), min(numbers, default=0)
    return first < 2 and numbers != ordered == list(range(first, first + len(numbers)))
