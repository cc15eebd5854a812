"""What the graph of a matrix says. Every matrix here is a CSR array with sorted indices."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from smplcp.core.problem import Vector


def rows_of(A: Any) -> NDArray[np.int32]:
    """The row of each stored entry."""
    return np.repeat(np.arange(A.shape[0], dtype=np.int32), np.diff(A.indptr))


def with_values(A: Any, values: Vector) -> Any:
    """A matrix with the pattern of A, less the places where `values` is zero."""
    if values.all():
        return sp.csr_array((values, A.indices, A.indptr), shape=A.shape)
    thinned = sp.csr_array((values, A.indices, A.indptr), shape=A.shape, copy=True)
    thinned.eliminate_zeros()
    return thinned


def off_diagonal(A: Any) -> Any:
    return with_values(A, A.data * (rows_of(A) != A.indices))


def irreducible_parts(A: Any) -> tuple[Any, NDArray[np.int32]]:
    """A without the entries that join its strong components, and the component of each row.

    Those entries have no effect on the eigenvalues.
    """
    from scipy.sparse.csgraph import connected_components

    count, part = connected_components(A, connection="strong")
    if count > 1:
        A = with_values(A, A.data * (part[rows_of(A)] == part[A.indices]))
    return A, part


def orderings(A: Any) -> tuple[NDArray[np.bool_] | None, bool]:
    """For A with a zero diagonal: one of two classes of rows with no entry inside either (None if
    there are none), and whether the rows are consistently ordered in Young's sense."""
    graph = (abs(A) + abs(A.T)).tocsr()
    rows = rows_of(graph)
    step = np.sign(rows - graph.indices).astype(float)
    level = _potential(graph, step)
    jump = level[rows] - level[graph.indices]
    if (jump % 2 == 0).any():
        return None, False
    return level % 2 == 0, bool((jump == step).all())


def symmetrized(A: Any) -> Any | None:
    """The symmetric matrix that a positive diagonal similarity turns A into, if there is one."""
    mirror = A.T.tocsr()
    if not (np.array_equal(A.indptr, mirror.indptr) and np.array_equal(A.indices, mirror.indices)):
        return None
    if (np.signbit(A.data) != np.signbit(mirror.data)).any():
        return None
    step = np.log(abs(A.data)) - np.log(abs(mirror.data))
    level = _potential(A, step)
    if abs(level[rows_of(A)] - level[A.indices] - step).max(initial=0) > 1e-9:
        return None
    return with_values(A, np.sign(A.data) * np.sqrt(abs(A.data)) * np.sqrt(abs(mirror.data)))


def narrowed(A: Any) -> tuple[Any, int]:
    """A with its rows and columns in an order that narrows its band, and the half bandwidth."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    n, rows = A.shape[0], rows_of(A)
    width = int(abs(rows - A.indices).max(initial=0))
    # SciPy's ordering takes time quadratic in the length of a row.
    if width > 2 and np.diff(A.indptr).max() <= 1000:
        place = np.empty(n, np.int32)
        place[reverse_cuthill_mckee(abs(A))] = np.arange(n)
        rows, columns = place[rows], place[A.indices]
        if (narrow := int(abs(rows - columns).max())) < width:
            return sp.coo_array((A.data, (rows, columns)), shape=A.shape), narrow
    return A.tocoo(), width


def _potential(graph: Any, step: Vector) -> Vector:
    """Levels with level[i] - level[j] = step of the entry (i, j), along a spanning forest."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    n = graph.shape[0]
    count, part = connected_components(graph, connection="strong")
    roots = np.empty(count, np.int32)
    roots[part] = np.arange(n)
    # One more node, joined to a root in each component, lets a single search reach them all.
    columns, pointers = np.append(graph.indices, roots), np.append(graph.indptr, graph.nnz + count)
    rooted = sp.csr_array((np.ones(len(columns)), columns, pointers), shape=(n + 1, n + 1))
    parent = breadth_first_order(rooted, n)[1]
    parent[n] = n
    rows, level = rows_of(graph), np.zeros(n + 1)
    in_forest = parent[rows] == graph.indices
    level[rows[in_forest]] = step[in_forest]
    while (parent != n).any():  # each pass doubles the length of path that is summed
        level += level[parent]
        parent = parent[parent]
    return level[:n]
