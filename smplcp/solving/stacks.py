"""The arguments of `solve_many`, checked and sorted into stacks of problems of one size."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from smplcp.core.errors import InputError
from smplcp.core.labels import Labels, as_rows, axis_of, has_labels, labels_of
from smplcp.core.problem import Problem, Vector, as_bounds, as_matrix, as_vector, labels_in

_STANDARD = (0, math.inf)


class Group(NamedTuple):
    """Problems of one size, along the first axis. An axis of length 1 serves them all."""

    places: Sequence[int]  # in the caller's order
    M: Any  # a 3-D array, or a list of matrices that are too large to be worth stacking
    q: Vector
    lower: Vector
    upper: Vector
    z0: Vector | None

    @property
    def n(self) -> int:
        return self.q.shape[1]

    def problem(self, k: int) -> tuple[Any, Vector, Vector, Vector]:
        bounds = k % len(self.lower)
        return self.M[k % len(self.M)], self.q[k], self.lower[bounds], self.upper[bounds]

    def part(self, start: int, stop: int) -> "Group":
        M, q, lower, upper = (each[start:stop] if len(each) > 1 else each for each in self[1:5])
        return Group(self.places[start:stop], M, q, lower, upper, None)


@contextlib.contextmanager
def naming(place: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"Problem {place}: {error}") from None


def gather(problems: Any, q: Any, lower: Any, upper: Any, z0: Any, dense_rows: int) -> list[Group]:
    """Check everything. Matrices of up to `dense_rows` rows are stacked as dense arrays."""
    held: list[Problem | None] = []
    if any(map(_is_table, (q, lower, upper, z0))):
        q, lower, upper, z0 = _from_tables(problems, q=q, lower=lower, upper=upper, z0=z0)
    if q is None:
        Ms, qs, held = _unzip(problems)
    else:
        qs = _listed("q", q.toarray() if sp.issparse(q) else q, "a list of right-hand sides")
        if len(qs) and isinstance(qs[0], Real):
            raise InputError("q must hold one vector for each problem; for one problem, use solve.")
        Ms = _matrices(problems, len(qs))
    if not len(qs):
        return []
    sizes = [_rows(M) for M in Ms] * (len(qs) // len(Ms))
    lowers, uppers, starts = (_spread(each, sizes) for each in (lower, upper, z0))
    if any(held):
        if not (isinstance(lower, Real) and isinstance(upper, Real)) or (lower, upper) != _STANDARD:
            raise InputError("A Problem holds its own bounds; put lower and upper in the Problem.")
        lowers = [each.lower if each else lower for each in held]
        uppers = [each.upper if each else upper for each in held]
        if z0 is None:
            starts = [each.z0 if each else None for each in held]

    given = Ms, qs, lowers, uppers, starts
    if any(type(each) is list and any(map(has_labels, each)) for each in given):
        owners = [problem or M for problem, M in zip(held, Ms, strict=True)] if held else Ms
        qs, lowers, uppers, starts = _aligned(list(owners), *given[1:])

    kinds = defaultdict(list)
    for place, n in enumerate(sizes):
        kinds[n, starts[place % len(starts)] is None].append(place)
    groups = []
    for (n, cold), places in kinds.items():
        own_Ms, own_qs, *others = (_pick(each, places) for each in (Ms, qs, lowers, uppers, starts))
        matrices: Any = _stack(own_Ms, (n, n)) if n <= dense_rows else None
        if matrices is None:
            matrices = _each(places, as_matrix, own_Ms)
            if n <= dense_rows:
                matrices = np.array([M.toarray() if sp.issparse(M) else M for M in matrices])
        vectors = _stack(own_qs, (n,))
        if vectors is None:
            vectors = np.array(_each(places, lambda q, n=n: as_vector("q", q, n), own_qs))
        bounds = _bounds(places, others[0], others[1], n)
        warm = None if cold else _starts(places, others[2], n)
        groups.append(Group(places, matrices, vectors, *bounds, warm))
    return groups


def _is_table(values: Any) -> bool:
    return has_labels(values) and values.ndim == 2


def _from_tables(matrices: Any, **vectors: Any) -> list[Any]:
    """Each DataFrame of vectors as a list of Series, all with the problems in one order."""
    labels, problems = labels_of(matrices), Labels()
    for name, table in vectors.items():
        if _is_table(table) and (name == "q" or min(table.shape) > 1):
            table = as_rows(name, table, labels)
            cases = axis_of(f"{name}'s problems", table.index)
            problems, order = (Labels((cases,)), None) if name == "q" else problems.place(cases)
            vectors[name] = [row for _, row in (table.take(order) if order else table).iterrows()]
    return list(vectors.values())


def _aligned(owners: list[Any], *columns: Any) -> list[list[Any]]:
    """The q, bounds and start of each problem, in the order of its matrix's labels."""
    known: dict[int, Labels] = {}  # vectors that share a matrix must agree with one another too
    problems = []
    for k in range(len(columns[0])):
        owner = owners[k % len(owners)]
        q, lower, upper, z0 = (column[k % len(column)] for column in columns)
        with naming(k):
            labels = known.get(id(owner)) or labels_in(owner)
            known[id(owner)], vectors = labels.align(q=q, lower=lower, upper=upper, z0=z0)
        problems.append([each.to_numpy() if has_labels(each) else each for each in vectors])
    return [list(column) for column in zip(*problems, strict=True)]


def _listed(name: str, values: Any, expected: str) -> Any:
    if isinstance(values, np.ndarray) and values.ndim:
        return np.asarray(values) if isinstance(values, np.matrix) else values
    if not isinstance(values, str | bytes) and not sp.issparse(values):
        with contextlib.suppress(TypeError):
            values = iter(values)
        if isinstance(values, Iterator):
            return list(values)
    raise InputError(f"{name} must be {expected}, not a {type(values).__name__}.")


def _unzip(problems: Any) -> tuple[list[Any], list[Any], list[Problem | None]]:
    Ms, qs, held = [], [], []
    expected = "a list of Problems or of (M, q) pairs, or matrices followed by q"
    for place, item in enumerate(_listed("problems", problems, expected)):
        is_problem = isinstance(item, Problem)
        if not (is_problem or (isinstance(item, tuple | list) and len(item) == 2)):
            raise InputError(
                f"Problem {place} must be a Problem or a pair (M, q), not a {type(item).__name__}. "
                "Matrices by themselves need q as a second argument."
            )
        Ms.append(item.M if is_problem else item[0])
        qs.append(item.q if is_problem else item[1])
        held.append(item if is_problem else None)
    return Ms, qs, held


def _matrices(given: Any, count: int) -> Any:
    """One matrix for each right-hand side, or a list of the one that they share."""
    if sp.issparse(given) or getattr(given, "ndim", None) == 2:
        return [given]
    Ms = _listed("M", given, "a matrix or a list of matrices, since q is given")
    if len(Ms) and isinstance(Ms[0], Problem):
        raise InputError("A Problem holds its own q; give the Problems alone, or matrices and q.")
    if len(Ms) and _is_vector(Ms[0]):
        return [Ms]
    if len(Ms) != count:
        raise InputError(f"There are {len(Ms)} matrices but {count} right-hand sides.")
    return Ms


def _rows(M: Any) -> int:
    shape = getattr(M, "shape", None)
    if shape is not None:
        return shape[0] if shape else 1
    return len(M) if isinstance(M, list | tuple) else 1


def _is_vector(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return len(values) > 0 and (values[0] is None or isinstance(values[0], Real))
    return getattr(values, "ndim", None) == 1


def _spread(value: Any, sizes: list[int]) -> Any:
    """One vector for each problem if `value` holds that, or else a list of `value` alone."""
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 2)
    if listed and len(value) == len(sizes) and _is_vector(value[0]):
        is_column = len(value[0]) == 1 < sizes[0]
        return [value] if is_column else value
    return [value]


def _pick(values: Any, places: list[int]) -> Any:
    return values if len(values) in (1, len(places)) else [values[place] for place in places]


def _each(places: list[int], check: Any, *columns: Any) -> list[Any]:
    checked = []
    for k in range(max(map(len, columns))):
        with naming(places[k]):
            checked.append(check(*(column[k % len(column)] for column in columns)))
    return checked


def _stack(values: Any, shape: tuple[int, ...], *, finite: bool = True) -> Vector | None:
    """Plain, sound arrays in one go. For anything else None: the careful checks then say why."""
    if type(values) is not np.ndarray:
        if not all(type(each) is np.ndarray and each.shape == shape for each in values):
            return None
        values = np.array(values)
    if values.dtype.kind not in "biuf" or values.shape[1:] != shape:
        return None
    values = np.require(values, np.float64, ["C", "A", "W"])
    return values if not finite or np.isfinite(values).all() else None


def _bounds(places: list[int], lowers: Any, uppers: Any, n: int) -> tuple[Vector, Vector]:
    low, high = (_stack(each, (n,), finite=False) for each in (lowers, uppers))
    if low is not None and high is not None and len(low) == len(high):
        sound = (low <= high) & (low < np.inf) & (high > -np.inf)
        if sound.all():
            return low, high
    pairs = _each(places, lambda lower, upper: as_bounds(lower, upper, n), lowers, uppers)
    return np.array([pair[0] for pair in pairs]), np.array([pair[1] for pair in pairs])


def _starts(places: list[int], starts: Any, n: int) -> Vector:
    return np.array(_each(places, lambda z0: as_vector("z0", z0, n, scalar=True), starts))
