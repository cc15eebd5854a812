"""Row and column factors that undo the units in which a problem was written."""

from typing import Any

import numpy as np

from smplcp.problem import Vector

_PASSES = 30


def equilibrate(M: Any, q: Vector, *, by_means: bool) -> tuple[Vector, Vector]:
    """Powers of two r and c for a CSR matrix, such that r q and each row and column of
    diag(r) M diag(c) have a largest entry near 1.

    With `by_means`, geometric means are evened out first. That undoes any scaling of the rows and
    columns, but entries that are mere rounding mislead it.
    """
    n, loaded = len(q), np.flatnonzero(q)
    stored = np.flatnonzero(M.data)
    rows, columns = np.repeat(np.arange(n), np.diff(M.indptr))[stored], M.indices[stored]
    logs, q_logs = np.log2(np.abs(M.data[stored])), np.log2(np.abs(q[loaded]))
    r, c = np.zeros(n), np.zeros(n + 1)
    if by_means:  # with q as one more column, which ties uncoupled blocks together
        i, j, both = np.r_[rows, loaded], np.r_[columns, [n] * len(loaded)], np.r_[logs, q_logs]
        j = j.astype(np.int64)
        in_row = np.maximum(np.bincount(i, minlength=n), 1)
        in_column = np.maximum(np.bincount(j, minlength=n + 1), 1)
        for _ in range(_PASSES):
            before, r = r, -np.bincount(i, both + c[j], n) / in_row
            c = -np.bincount(j, both + r[i], n + 1) / in_column
            if np.abs(r - before).max(initial=0.0) < 0.05:
                break
    c = c[:n]
    r = -_largest(rows, logs + c[columns], -r)
    c = -_largest(columns, logs + r[rows], -c)
    empty = np.bincount(rows, minlength=n)[loaded] == 0
    unit = (q_logs + r[loaded])[~empty].max() if not empty.all() else 0.0
    r, c = r - unit, c + unit
    r[loaded[empty]] = -q_logs[empty]
    return np.exp2(np.clip(r, -1000, 1000).round()), np.exp2(np.clip(c, -1000, 1000).round())


def _largest(groups: Any, values: Vector, otherwise: Vector) -> Vector:
    largest = np.full(len(otherwise), -np.inf)
    np.maximum.at(largest, groups, values)
    return np.where(np.isfinite(largest), largest, otherwise)
