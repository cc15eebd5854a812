"""Matching the labels of vectors with those of their matrix, as pandas objects and tables have.

The matrix sets the order, of the answer too. A vector with the same labels is put in that order,
and one with only some of them is refused. What has no labels goes by position, as do rows that are
merely counted from 0, unless the other side has those numbers in another order.
"""

import contextlib
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from smplcp.core.errors import InputError

_BY_POSITION = "To go by position, drop the labels (in pandas, with .to_numpy())."


class Axis(NamedTuple):
    """The labels along one side of an array. A `range` is the count that pandas gives unasked."""

    owner: str
    names: Sequence[str] | range


class Labels(NamedTuple):
    """The axes of a matrix, and those of its vectors that they could not place."""

    of_matrix: tuple[Axis, ...] = ()
    of_vectors: tuple[Axis, ...] = ()

    def align(self, **vectors: Any) -> tuple["Labels", list[Any]]:
        """The labels to match later vectors with, and these vectors in the matrix's order."""
        labels, ordered = self, []
        for name, vector in vectors.items():
            if has_labels(vector) and vector.size == max(vector.shape):
                side = vector.shape.index(vector.size)
                labels, order = labels.place(axis_of(name, vector.axes[side]))
                vector = vector if order is None else vector.take(order, axis=side)
            ordered.append(vector)
        return labels, ordered

    def place(self, given: Axis) -> tuple["Labels", list[int] | None]:
        """Those later labels, and the order to take the entries in, or None to leave them."""
        if any(given.names == axis.names for axis in self.of_matrix):
            return self, None
        for axis in self.of_matrix:
            if have_same_labels(given, axis):
                return self, order_of(given, axis)
        for axis in self.of_matrix:
            _refuse_partial_match(given, axis)
        for axis in self.of_vectors:
            check_same_order(given, axis, "The matrix has no such labels to say which is right.")
        if any(given.names == axis.names for axis in self.of_vectors):
            return self, None
        named = [axis for axis in self.of_matrix if _is_named(axis)]
        if named and _is_named(given):
            logging.getLogger("smplcp").warning(
                "smplcp: %s and %s have no label in common, so they were matched by position.",
                given.owner,
                named[0].owner,
            )
        return self._replace(of_vectors=(*self.of_vectors, given)), None


NO_LABELS = Labels()


def has_labels(values: Any) -> bool:
    """Whether this is a Series or a DataFrame, found without importing pandas."""
    return type(getattr(values, "axes", None)) is list


def axis_of(owner: str, index: Any) -> Axis:
    """As text, since a CSV file's 1 becomes a number in the index and text in the columns."""
    if getattr(index, "step", None) == 1 and index.start == 0:
        return Axis(owner, range(len(index)))
    return Axis(owner, tuple(map(str, index.tolist())))


def labels_of(M: Any) -> Labels:
    """Of an LCP's matrix. Its row i goes with its column i, even if they are named differently."""
    if not has_labels(M) or M.ndim != 2:
        return NO_LABELS
    rows, columns = axis_of("M's rows", M.index), axis_of("M's columns", M.columns)
    if len(rows.names) != len(columns.names):  # one MPI rank's share
        return Labels((rows,))
    check_same_order(columns, rows, "z could follow either; reorder them, as in M[M.index].")
    return Labels((rows,) if rows.names == columns.names else (rows, columns))


def axis_labels(A: Any, name: str, side: int) -> Labels:
    """Of the rows (side 0) or the columns (1) of a matrix of any shape."""
    if not has_labels(A) or A.ndim != 2:
        return NO_LABELS
    return Labels((axis_of(f"{name}'s {('rows', 'columns')[side]}", A.axes[side]),))


def aligned_with(A: Any, name: str, side: int, **vectors: Any) -> list[Any]:
    """The vectors in the order of those labels."""
    return axis_labels(A, name, side).align(**vectors)[1]


def columns_in_order(name: str, table: Any, labels: Labels) -> tuple[Labels, Any]:
    """The columns of a further matrix, or the entries of its one row, placed like a vector."""
    if not has_labels(table):
        return labels, table
    labels, order = labels.place(axis_of(f"{name}'s columns", table.axes[-1]))
    return labels, table if order is None else table.take(order, axis=table.ndim - 1)


def as_rows(name: str, table: Any, labels: Labels) -> Any:
    """A table of vectors with one in each row: turned if only its index has the matrix's labels."""
    named = [axis for axis in labels.of_matrix if not isinstance(axis.names, range)]
    down, across = (
        any(have_same_labels(axis_of(name, index), axis) for axis in named) for index in table.axes
    )
    return table.T if down and not across else table


def order_of(given: Axis, wanted: Axis) -> list[int] | None:
    """Where each wanted label is among the same labels given. None if they are in that order."""
    ours, theirs = _comparable(given, wanted)
    if ours == theirs:
        return None
    if isinstance(given.names, range) or isinstance(wanted.names, range):
        why = "One is pandas' default index, which may not be meant as labels; if it is, reindex."
        raise _out_of_order(given, wanted, ours, theirs, why)
    for axis, keys in (given, ours), (wanted, theirs):
        key, count = Counter(keys).most_common(1)[0]
        if count > 1:
            why = f"{axis.names[keys.index(key)]!r} is repeated, so they can't be matched."
            raise _out_of_order(given, wanted, ours, theirs, why)
    places = {key: place for place, key in enumerate(ours)}
    return [places[key] for key in theirs]


def check_same_order(given: Axis, other: Axis, why: str) -> None:
    """Refuse a label that the two have in different places."""
    if given.names == other.names:
        return
    ours, theirs = _comparable(given, other)
    shared = set(ours) & set(theirs)
    if is_count(given) or is_count(other):  # the other may count from 1, or skip some
        agree = [key for key in ours if key in shared] == [key for key in theirs if key in shared]
    else:
        agree = all(a == b or shared.isdisjoint((a, b)) for a, b in zip(ours, theirs, strict=False))
    if not agree:
        raise _out_of_order(given, other, ours, theirs, why)


def have_same_labels(given: Axis, other: Axis) -> bool:
    if given.names == other.names:
        return True
    ours, theirs = _comparable(given, other)
    return set(ours) == set(theirs)


def share_labels(given: Axis, other: Axis) -> bool:
    ours, theirs = _comparable(given, other)
    return not set(ours).isdisjoint(theirs)


def _refuse_partial_match(given: Axis, wanted: Axis) -> None:
    if is_count(given) or is_count(wanted):
        check_same_order(given, wanted, "Put them in one order.")
        return
    ours, theirs = _comparable(given, wanted)
    if shared := set(ours) & set(theirs):
        strays = [
            f"{name!r} is only in {axis.owner}"
            for axis, keys in ((given, ours), (wanted, theirs))
            for name in [axis.names[k] for k, key in enumerate(keys) if key not in shared][:1]
        ]
        raise InputError(
            f"The labels of {given.owner} and {wanted.owner} differ: {', and '.join(strays)}. "
            f"{_BY_POSITION}"
        )


def _is_named(axis: Axis) -> bool:
    return not (is_count(axis) or is_count(axis, first=1))


def is_count(axis: Axis, first: int = 0) -> bool:
    if isinstance(axis.names, range):
        return axis.names.start == first
    return all(name == str(number) for number, name in enumerate(axis.names, first))


def _comparable(first: Axis, second: Axis) -> tuple[list[str], list[str]]:
    """The labels as they are if the sets agree, and if not, without differences of spelling."""
    ours, theirs = list(map(str, first.names)), list(map(str, second.names))
    if set(ours) == set(theirs):
        return ours, theirs
    return list(map(_plainly_spelt, ours)), list(map(_plainly_spelt, theirs))


def _plainly_spelt(name: str) -> str:
    """So that 1.0 is 1, a midnight is its date, and R's "Crude.oil" is "crude oil"."""
    if name.isdigit():
        return name.lstrip("0") or "0"
    with contextlib.suppress(ValueError):
        return repr(float(name)).removesuffix(".0")
    name = unicodedata.normalize("NFC", name.removesuffix(" 00:00:00"))
    return re.sub(r"[\s._-]+", " ", name).strip().casefold()


def _out_of_order(
    given: Axis, other: Axis, ours: list[str], theirs: list[str], why: str
) -> InputError:
    places = (k for k, (a, b) in enumerate(zip(ours, theirs, strict=False)) if a != b)
    if (k := next(places, None)) is None:
        counts = f"{len(ours)} labels in {given.owner}, but {len(theirs)} in {other.owner}"
        return InputError(f"There are {counts}.")
    return InputError(
        f"The labels of {given.owner} and {other.owner} are in different orders: one has "
        f"{given.names[k]!r} where the other has {other.names[k]!r}. {why} {_BY_POSITION}"
    )
