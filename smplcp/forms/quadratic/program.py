"""A quadratic program, checked, and its optimality conditions as a box LCP.

With z = (x, y, multipliers of G), they are

    M = [[P, A', G'], [-A, 0, 0], [-G, 0, 0]],   q = (q, b, h),   lb <= x <= ub,   y free.

M holds the caller's own entries, so the LCP's verdict is one on P, G and A.
"""

import math
import warnings
from typing import Any, NamedTuple, NoReturn

import numpy as np
import scipy.sparse as sp

from smplcp.core.borrowing import borrowed_lines
from smplcp.core.errors import InputError
from smplcp.core.labels import aligned_with, columns_in_order, has_labels, labels_of
from smplcp.core.matrix import Matrix, in_one_piece
from smplcp.core.problem import (
    MAX_ENTRIES,
    Vector,
    all_finite,
    as_bounds,
    as_matrix,
    as_vector,
    shape_of,
)
from smplcp.core.result import Result
from smplcp.core.sparse import Csr, Indices, as_csr, as_scipy, entries, span
from smplcp.jit import kernel
from smplcp.jit.interpreting import Reluctant
from smplcp.methods.auto.stages import SMALL
from smplcp.solving.quick import expanded, is_ready
from smplcp.solving.solver import solve

NO_BOUND = 0.999e20  # 1e20, which the files of test sets hold with some rounding

_NONE, _BOX = np.zeros(0), ("lb", "ub")
_COMPRESSED = sp.csr_array, sp.csc_array, sp.csr_matrix, sp.csc_matrix
_TRIANGULAR = (
    "P is triangular. The objective is x'Px/2, so its entries off the diagonal count half. If P "
    "is one triangle of a symmetric matrix, give the whole."
)


class Block(NamedTuple):
    """A checked matrix. `lines` are the rows of a CSR one, or the columns of a CSC one."""

    matrix: Any
    lines: Csr | None = None

    @classmethod
    def checked(cls, name: str, given: Any, *, is_small: bool = False) -> "Block":
        """In a small program all blocks become dense, which is the quicker."""
        shape, square = shape_of(given), name == "P"
        if len(shape) == 2 and (not square or shape[0] == shape[1]):
            is_compressed = type(given) in _COMPRESSED and given.dtype == float
            if is_compressed and not is_small:
                if (lines := borrowed_lines(given, in_one_piece)) is not None:
                    return cls(given, lines)
            else:
                dense: Any = expanded(given) if is_compressed else given
                if is_ready(dense, shape) and all_finite(dense):
                    return cls(dense)
        elif not square and len(shape) < 2 and 0 not in shape:  # one constraint
            given = given.reshape(1, -1) if sp.issparse(given) else np.reshape(given, (1, -1))
        matrix = as_matrix(given, name, square=square)
        return cls(matrix, None if isinstance(matrix, np.ndarray) else as_csr(matrix))

    def dense(self) -> Vector:
        return self.matrix if self.lines is None else self.matrix.toarray()

    def compressed(self) -> "Block":
        if self.lines is not None:
            return self
        return Block(matrix := sp.csr_array(self.matrix), as_csr(matrix))


class Program(NamedTuple):
    """P is symmetric. `constraints` has A and G, where given, each with its first row in M."""

    P: Block
    q: Vector
    constraints: list[tuple[Block, int]]
    b: Vector
    h: Vector
    lb: Vector
    ub: Vector

    def vectors(self) -> tuple[Vector, Vector, Vector]:
        """q, lower and upper of the LCP."""
        q, lower, upper = np.empty(size := self.size), np.empty(size), np.empty(size)
        _fill(self.q, self.b, self.h, self.lb, self.ub, q, lower, upper, rows=size)
        return q, lower, upper

    @property
    def size(self) -> int:
        return len(self.q) + len(self.b) + len(self.h)

    def parts(self, z: Vector) -> tuple[Vector, Vector, Vector]:
        """Copies of x, y and G's multipliers."""
        n, free = len(self.q), len(self.q) + len(self.b)
        return z[:n].copy(), z[n:free].copy(), z[free:].copy()

    def solve(self, keywords: dict[str, Any], start: Vector | None = None) -> Result:
        M, (q, lower, upper) = self.matrix(), self.vectors()
        checked = M if self.size <= SMALL else Matrix(M)
        return solve(checked, q, lower=lower, upper=upper, z0=start, **keywords)

    def matrix(self) -> Any:
        n, size = len(self.q), self.size
        blocks = [self.P, *(block for block, _ in self.constraints)]
        if size <= SMALL or (size <= 3 * n and all(each.lines is None for each in blocks)):
            return self._dense_matrix(n, size)
        return self._sparse_matrix(size)

    def _dense_matrix(self, n: int, size: int) -> Vector:
        M = np.zeros((size, size))
        M[:n, :n] = self.P.dense()
        for block, first in self.constraints:
            rows = slice(first, first + block.matrix.shape[0])
            M[rows, :n] -= (entries := block.dense())
            M[:n, rows] = entries.T
        return M

    def _sparse_matrix(self, size: int) -> Any:
        pieces: list[Any] = [(self.P.compressed().lines, 0, 0, 1.0, 0.0)]
        for block, first in self.constraints:
            matrix, lines = block.compressed()
            is_by_rows = matrix.format == "csr"
            pieces.append(
                (lines, first, 0, -1.0, 1.0) if is_by_rows else (lines, 0, first, 1.0, -1.0)
            )
        stored = sum(len(piece[0].values) * (1 + bool(piece[4])) for piece in pieces)
        if stored > MAX_ENTRIES:
            raise InputError(f"The KKT matrix has over {MAX_ENTRIES} nonzeros, which is the limit.")
        ends = np.zeros(size + 2, np.uint32)
        M = Csr(ends[:-1], np.empty(stored, np.uint32), np.empty(stored))
        for piece in pieces:
            _count(*piece, ends[2:])
        np.cumsum(ends, out=ends)
        for piece in pieces:  # in this order, each row's columns rise
            _scatter(*piece, ends[1:], M)
        return as_scipy(M, size)


def checked_program(
    P: Any, q: Any, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any, start: Any
) -> tuple[Program, Vector | None]:
    """And the start, in the order of x."""
    if any(map(has_labels, (P, q, G, h, A, b, lb, ub, start))):
        labels, (q, lb, ub, start) = labels_of(P).align(q=q, lb=lb, ub=ub, initvals=start)
        labels, G = columns_in_order("G", G, labels)
        labels, A = columns_in_order("A", A, labels)
        (h,), (b,) = aligned_with(G, "G", 0, h=h), aligned_with(A, "A", 0, b=b)
    if P is None:
        P = sp.csr_array((math.prod(shape_of(q)),) * 2)
    is_small = sum(math.prod(shape_of(each)) for each in (q, b, h) if each is not None) <= SMALL
    hessian = _symmetric(Block.checked("P", P, is_small=is_small))
    n, constraints, sides = hessian.matrix.shape[0], [], {"b": _NONE, "h": _NONE}
    for name, rows, side, values in ("A", A, "b", b), ("G", G, "h", h):
        if (rows is None) != (values is None):
            raise InputError(f"{name} and {side} go together: give both, or neither.")
        if rows is None or (shape_of(rows)[:1] == (0,) and 0 in shape_of(values)):
            continue
        block = Block.checked(name, rows, is_small=is_small)
        count, width = block.matrix.shape
        if width != n:
            raise InputError(f"{name} has {width} columns, but P has {n}.")
        constraints.append((block, n + len(sides["b"])))
        sides[side] = _vector(side, values, count)
    if not (is_ready(lb, (n,)) and is_ready(ub, (n,))):
        lb, ub = as_bounds(-math.inf if lb is None else lb, math.inf if ub is None else ub, n, _BOX)
    program = Program(hessian, _vector("q", q, n), constraints, sides["b"], sides["h"], lb, ub)
    if not _are_sound(program.q, program.b, program.h, lb, ub, rows=program.size):
        _raise_fault(program)
    return program, None if start is None else as_vector("initvals", start, n, scalar=True)


def _vector(name: str, values: Any, n: int) -> Vector:
    return values if is_ready(values, (n,)) else as_vector(name, values, n, finite=False)


def _raise_fault(program: Program) -> NoReturn:
    as_vector("q", program.q, len(program.q))
    as_vector("b", program.b, len(program.b))
    as_bounds(program.lb, program.ub, len(program.q), _BOX)
    row = np.flatnonzero(~(program.h > -math.inf))[0]
    raise InputError(f"h[{row}] is {program.h[row]}; it must be a number, or inf for no bound.")


def _symmetric(P: Block) -> Block:
    """x'Px sees only that part."""
    matrix, lines = P
    if lines is None:
        if not np.count_nonzero(matrix != matrix.T):
            return P
    elif _is_symmetric(lines, lines.starts.copy()):
        return P
    if not (sp.triu(matrix, 1).nnz and sp.tril(matrix, -1).nnz):
        warnings.warn(_TRIANGULAR, stacklevel=5)
    return Block.checked("P", matrix / 2 + matrix.T / 2)


@Reluctant
@kernel
def _are_sound(q: Vector, b: Vector, h: Vector, lb: Vector, ub: Vector) -> bool:
    is_sound = True
    for i in range(len(q)):
        is_sound &= abs(q[i]) < np.inf and lb[i] <= ub[i] and lb[i] < np.inf and ub[i] > -np.inf
    for value in b:
        is_sound &= abs(value) < np.inf
    for value in h:
        is_sound &= value > -np.inf
    return is_sound


@Reluctant
@kernel
def _fill(
    c: Vector, b: Vector, h: Vector, lb: Vector, ub: Vector, q: Vector, lower: Vector, upper: Vector
) -> None:
    """A row of G without a bound has its multiplier fixed at 0."""
    for i in range(len(c)):
        q[i] = c[i]
        lower[i] = lb[i] if lb[i] > -NO_BOUND else -np.inf
        upper[i] = ub[i] if ub[i] < NO_BOUND else np.inf
    for k in range(len(b)):
        i = len(c) + k
        q[i], lower[i], upper[i] = b[k], -np.inf, np.inf
    for k in range(len(h)):
        i = len(c) + len(b) + k
        q[i], lower[i], upper[i] = (h[k], 0.0, np.inf) if h[k] < NO_BOUND else (0.0, 0.0, 0.0)


@kernel
def _is_symmetric(A: Csr, unread: Indices) -> bool:
    """Taken in order, the entries' mirrors come in the order of their own rows."""
    for i in span(0, len(A.starts) - 1):
        for k in entries(A.starts, i):
            j = A.columns[k]
            mirror = unread[j]
            if mirror >= A.starts[j + 1] or A.columns[mirror] != i:
                return False
            if A.values[mirror] != A.values[k]:
                return False
            unread[j] += 1
    return True


@kernel
def _count(A: Csr, top: int, left: int, sign: float, mirror_sign: float, counts: Indices) -> None:
    for i in range(len(A.starts) - 1):
        counts[top + i] += A.starts[i + 1] - A.starts[i]
    if mirror_sign:
        for j in A.columns:
            counts[left + j] += 1


@kernel
def _scatter(
    A: Csr, top: int, left: int, sign: float, mirror_sign: float, ends: Indices, M: Csr
) -> None:
    """Append sign A at (top, left), and mirror_sign A' at (left, top) unless that is 0."""
    for i in range(len(A.starts) - 1):
        for k in entries(A.starts, i):
            row, column = top + i, left + A.columns[k]
            M.columns[ends[row]], M.values[ends[row]] = column, sign * A.values[k]
            ends[row] += 1
            if mirror_sign:
                M.columns[ends[column]], M.values[ends[column]] = row, mirror_sign * A.values[k]
                ends[column] += 1
