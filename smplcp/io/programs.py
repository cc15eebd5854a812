"""Quadratic programs among a file's variables, by the conventions of the tools that write them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from smplcp.core.problem import as_matrix, as_vector
from smplcp.files.faults import Fault
from smplcp.forms.quadratic.program import NO_BOUND
from smplcp.io import names as naming
from smplcp.io.contents import UNNAMED, Contents

_HESSIANS = ("P", "H", "Q", "Hessian", "hessian")
_LINEAR_TERMS = ("q", "f", "c", "g")
_CONSTANTS = ("r", "c0", "f0", "constant", "objcon")
_INTEGERS = ("intcon", "integrality", "integers", "vtype", "vartype")
_INEQUALITIES = (("G", "h"), ("A_ub", "b_ub"), ("Aineq", "bineq"), ("Ain", "bin"), ("A_in", "b_in"))
_EQUALITIES = (("Aeq", "beq"), ("A_eq", "b_eq"))
_LIMITS_OF_ROWS = (("l", "u"), ("rl", "ru"), ("lbA", "ubA"), ("cl", "cu"), ("lhs", "rhs"))
_CONSTRAINTS = ("A", *(matrix for matrix, _ in _INEQUALITIES + _EQUALITIES))


class Program(NamedTuple):
    """The arguments of `solve_qp`. The file's objective is `sign` times theirs, plus `constant`."""

    arguments: dict[str, Any]
    constant: float
    sign: int


class Parts(NamedTuple):
    """The variables that make a file a program."""

    struct: str
    hessian: str | None
    linear: str
    constraints: list[str]  # the matrices that have rows


def recognise(contents: Contents, names: Mapping[str, str], *, asked: bool = False) -> Parts | None:
    """A program has a linear term, and constraints or bounds that no LCP's file would have."""
    variables = contents.variables
    if "M" in names or UNNAMED in variables or contents.record:
        return None
    structs = dict.fromkeys(naming.split_key(contents, key)[0] for key in variables)
    found = [parts for struct in structs if (parts := _parts(contents, struct, names, asked))]
    has_matrix = any(naming.split_key(contents, key)[1] == "M" for key in variables)
    if len(found) > 1 and not has_matrix:
        raise Fault(f"it holds {len(found)} programs. Save each in a file of its own.")
    return found[0] if found and (asked or not has_matrix) else None


def _parts(contents: Contents, struct: str, names: Mapping[str, str], asked: bool) -> Parts | None:
    def shape(name: str) -> tuple[int, ...]:
        return getattr(contents.variables.get(struct + name), "shape", (0,))

    def is_vector(name: str) -> bool:
        return 0 < int(np.prod(shape(name))) == max(shape(name), default=1)

    linear = next(filter(is_vector, (names.get("q", "q"), *_LINEAR_TERMS)), None)
    if linear is None:
        return None
    n = int(np.prod(shape(linear)))
    hessian = next((struct + name for name in _HESSIANS if shape(name) == (n, n)), None)
    matrices = [name for name in _CONSTRAINTS if shape(name)[-1:] == (n,) or shape(name) == (0, 0)]
    if "A_in" in matrices and "A_ub" in matrices:  # in Octave's qp, that is a limit of A_in's rows
        matrices.remove("A_ub")
    constraints = [name for name in matrices if 0 not in shape(name)]
    is_of_lcp = linear in ("q", names.get("q"))
    if hessian:
        has_bounds = any(is_vector(name) for name in ("lb", "ub"))
        is_program = bool(matrices) or (has_bounds and not is_of_lcp)
    else:
        is_program = not is_of_lcp and any(a != "A" or shape(a) != (n, n) for a in constraints)
    if not (is_program or (asked and (hessian or constraints))):
        return None
    return Parts(struct, hessian, struct + linear, [struct + name for name in constraints])


def read(contents: Contents, parts: Parts) -> Program:
    reader = _Reader(contents, parts)
    program = reader.program()
    sizes = {reader.n, *(matrix.shape[0] for matrix, _, _ in reader.rows)} - {1}
    if left_out := naming.unused(contents, reader.used, sizes, ()):
        listed = ", ".join(left_out[:20])
        contents.notes.append(f"these are no part of the program, and were left out: {listed}.")
    return program


def as_problem(contents: Contents, parts: Parts) -> Contents:
    """The variables of the LCP that a program with nothing but bounds is."""
    if parts.constraints or not parts.hessian:
        kind = f"quadratic program, with the Hessian {parts.hessian}" if parts.hessian else None
        raise Fault(
            f"it holds a {kind or 'linear program, with the costs ' + parts.linear} and the "
            f'constraints {", ".join(parts.constraints)}. Solve it with "smplcp solve FILE" '
            f"or with solve_qp(**smplcp.io.load_qp(FILE)). If it is an LCP after all, say which "
            'matrix to use, as in names={"M": "NAME"}.'
        )
    program = read(contents, parts)
    note_objective(program, contents)
    P, q, lower, upper = (program.arguments[name] for name in ("P", "q", "lb", "ub"))
    return Contents({"M": (P + P.T) / 2, "q": q, "lower": lower, "upper": upper}, contents.notes)


def note_objective(program: Program, contents: Contents) -> None:
    if program.sign < 0:
        contents.notes.append("its objective is to be maximised, and was negated.")
    if program.constant:
        contents.notes.append(
            f"the constant {program.constant:.12g} of its objective was left out."
        )


class _Reader:
    def __init__(self, contents: Contents, parts: Parts) -> None:
        self.contents, self.parts = contents, parts
        self.n = int(np.prod(contents.variables[parts.linear].shape))
        self.used = {parts.hessian or parts.linear, parts.linear}
        self.rows: list[tuple[Any, Any, Any]] = []  # each matrix, with the limits of its rows

    def program(self) -> Program:
        for name in _INTEGERS:
            marks = self._take(name)
            if marks.strip("Cc") if isinstance(marks, str) else np.any(marks):
                raise Fault(f"{name} marks integer unknowns, and smplcp solves only for real ones.")
        for key in self.parts.constraints:
            self._add_rows(key.removeprefix(self.parts.struct))
        lower, upper = self._bounds()
        C = sp.vstack([sp.csr_array((0, self.n)), *(rows[0] for rows in self.rows)], format="csr")
        low, high = (np.concatenate([[], *(rows[k] for rows in self.rows)]) for k in (1, 2))
        m = len(low) - self.n
        if m >= 0 and not (C[m:] != sp.eye_array(self.n)).nnz:  # OSQP has no other way to bound x
            lower, upper = np.maximum(lower, low[m:]), np.minimum(upper, high[m:])
            C, low, high = C[:m], low[:m], high[:m]
        sign = -1 if str(self._take("sense", "modelsense")).lower().startswith("max") else 1
        hessian = self.parts.hessian and naming.value_of(self.contents, self.parts.hessian)
        equal = low == high
        above, below = ~equal & (high < NO_BOUND), ~equal & (low > -NO_BOUND)
        arguments = {
            "P": None if hessian is None else sign * as_matrix(hessian),
            "q": sign * self._vector(self.parts.linear.removeprefix(self.parts.struct), self.n),
            "lb": np.where(lower > -NO_BOUND, lower, -np.inf),
            "ub": np.where(upper < NO_BOUND, upper, np.inf),
        }
        if above.any() or below.any():
            G = sp.vstack([C[above], -C[below]], format="csr")
            arguments |= {"G": G, "h": np.r_[high[above], -low[below]]}
        if equal.any():
            arguments |= {"A": C[equal], "b": high[equal]}
        constant = next((name for name in _CONSTANTS if self._size(name) == 1), None)
        return Program(arguments, float(self._vector(constant, 1)[0]) if constant else 0.0, sign)

    def _add_rows(self, name: str) -> None:
        values = self._take(name)
        matrix = sp.csr_array(as_matrix(values.reshape(-1, self.n), square=False))
        m, side = matrix.shape[0], dict(_INEQUALITIES + _EQUALITIES).get(name, "b")
        pair = next((pair for pair in _LIMITS_OF_ROWS if any(map(self._size, pair))), None)
        if name == "A" and self._size("sense") is None:
            raise Fault("the senses of A's rows are not read. Write the program as an MPS file.")
        if self._size(side):
            high = self._vector(side, m)
            low = high if self._is_equality(name) else np.full(m, -np.inf)
        elif name == "A_in" and (self._size("A_lb") or self._size("A_ub")):
            low, high = self._vector("A_lb", m, -np.inf), self._vector("A_ub", m, np.inf)
        elif name == "A" and (pair or m != self.n or not (matrix != sp.eye_array(m)).nnz):
            pair = pair or ("lb", "ub")  # which can only be of A's rows, or the same as those of x
            if not any(map(self._size, pair)):
                raise Fault("the constraints A have no right-hand side b, and no limits l and u.")
            low, high = self._vector(pair[0], m, -np.inf), self._vector(pair[1], m, np.inf)
        else:
            limits = ", and no limits l and u" * (name == "A")
            raise Fault(f"the constraints {name} have no right-hand side {side}{limits}.")
        self.rows.append((matrix, low, high))

    def _is_equality(self, name: str) -> bool:
        """A x = b in qpsolvers and CVXOPT, but A x <= b in MATLAB's quadprog and linprog."""
        if name != "A":
            return name in dict(_EQUALITIES)
        struct, variables = self.parts.struct, self.contents.variables
        for others, is_equality in (_EQUALITIES, False), (_INEQUALITIES, True):
            if any(struct + matrix in variables for matrix, _ in others):
                return is_equality
        if self.parts.linear == struct + "f":
            self.contents.notes.append("A and b were read as A x <= b, as in MATLAB's quadprog.")
            return False
        if (self.parts.hessian, self.parts.linear) == (struct + "P", struct + "q"):
            self.contents.notes.append("A and b were read as A x = b, as in qpsolvers.")
            return True
        raise Fault("A and b may mean A x = b or A x <= b. Call them Aeq and beq, or G and h.")

    def _bounds(self) -> list[Any]:
        """By the names of an LCP's bounds, among the variables that the rows have left."""
        struct, variables = self.parts.struct, self.contents.variables
        names = (key.removeprefix(struct) for key in variables if key.startswith(struct))
        left = {struct + name for name in names if self._size(name)} - self.used
        rest = replace(self.contents, variables={k: v for k, v in variables.items() if k in left})
        return [
            self._vector(
                (naming.find_beside(rest, self.parts.linear, role) or "").removeprefix(struct),
                self.n,
                default,
            )
            for role, default in naming.UNBOUNDED.items()
        ]

    def _size(self, name: str) -> int | None:
        """The number of a variable's entries: 0 if it is absent, and None for a list of senses."""
        value = self.contents.variables.get(self.parts.struct + name, np.empty(0))
        if isinstance(value, str):
            return 0 if value.lower().startswith(("min", "max")) else None
        return int(np.prod(value.shape)) if hasattr(value, "shape") else 1

    def _take(self, *names: str) -> Any:
        keys = [self.parts.struct + name for name in names]
        self.used.update(keys)
        return next(
            (self.contents.variables[k] for k in keys if k in self.contents.variables), None
        )

    def _vector(self, name: str, length: int, default: float = 0) -> Any:
        if not self._size(name):
            return np.full(length, default)
        self._take(name)
        values = naming.value_of(self.contents, self.parts.struct + name)
        values = values.toarray() if sp.issparse(values) else values
        values = values.reshape(() if values.size == 1 else values.shape)
        vector = as_vector(name, values, length, scalar=True, finite=False)
        for index in np.flatnonzero(np.isnan(vector))[:1]:
            raise Fault(f"entry {index + 1} of {name} is NaN.")
        return vector
