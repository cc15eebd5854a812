"""`Solver` on MPI: every rank runs the supervisor on its own rows, and they decide together."""

import zlib
from collections.abc import Callable
from typing import Any

import scipy.sparse as sp

from smplcp.core.errors import InputError
from smplcp.core.matrix import Matrix
from smplcp.core.problem import Problem, Vector, as_bounds, locked
from smplcp.core.result import Progress, Result
from smplcp.core.sparse import as_scipy, selector
from smplcp.core.stopping import Rule
from smplcp.runtime.mpi.ranks import Ranks
from smplcp.runtime.mpi.row_share import RowShare
from smplcp.runtime.mpi.team import MpiRuntime
from smplcp.runtime.partition import balanced_ranges
from smplcp.solving.supervisor import is_true
from smplcp.solving.workspace import Request, Workspace

MPI_METHODS = ("multigrid", "active_cg", "sync", "chaotic", "gpsor", "asor", "lemke")


class MpiWorkspace(Workspace):
    """Takes the whole problem on every rank, or on each rank its own consecutive rows.

    In the first form, vectors are cut on the way in and joined on the way out. Lemke's method
    keeps them whole, and shares out only its tableau.
    """

    _runtime: MpiRuntime

    def __init__(self, M: Any, lower: Any, upper: Any, request: Request) -> None:
        self._ranks = Ranks()
        self._own: slice | None = None  # of whole vectors, if they have to be cut
        with self._ranks.together():
            super().__init__(M, lower, upper, request)
            self._unite_rules()

    def _solve(self, q: Any, z0: Any, lower: Any, upper: Any) -> Result:
        with self._ranks.together():
            result = super()._solve(q, z0, lower, upper)
            result.z, result.w = self._joined(result.z), self._joined(result.w)
        return result

    def _check_backend(self) -> None:
        self._runtime.ranks = self._ranks  # a failure at any meeting must be known to `together`
        name = self._method.name
        if name not in (*MPI_METHODS, "auto"):
            why = " It reads others' rows at any moment." if name == "async" else ""
            raise InputError(
                f"Method {name!r} does not run on backend 'mpi'.{why} "
                f"These do: {', '.join(MPI_METHODS)}."
            )
        options = {key: value for key, value in vars(self._method).items() if not callable(value)}
        limits, stop = self._limits, self._limits.stop
        asked = name, options, limits[:3], self._runtime.tracing, None if callable(stop) else stop
        if len(set(self._ranks.objects(repr(asked)))) > 1:
            raise InputError("All MPI ranks must give the same method, options and limits.")

    def _take_matrix(self, M: Any, lower: Any, upper: Any) -> None:
        rows = M.M if isinstance(M, Problem) else self._checked(M, square=False)
        shapes = self._ranks.objects((*rows.shape, sp.issparse(rows)))
        heights, widths, storage = zip(*shapes, strict=True)
        if len(set(storage)) > 1:
            raise InputError("M must be sparse on all MPI ranks, or dense on all.")
        if len({*heights, *widths}) == 1:
            self._take_whole(M if isinstance(M, Problem) else Matrix(rows), lower, upper)
            return
        if set(widths) != {sum(heights)} or 0 in heights:
            listed = ", ".join(f"{height} x {width}" for height, width, _ in shapes[:8])
            raise InputError(
                "On backend 'mpi', every rank gives the whole square M, or else one or more "
                f"consecutive rows with all n columns. The shapes are {listed}."
            )
        self._problem, self._length = None, rows.shape[0]
        self._matrix = RowShare(self._ranks, rows)
        self._bounds = as_bounds(lower, upper, self._length)
        if self._pivots():
            raise InputError(
                "Lemke's method, which is the one for a diagonal that is not positive, shares out "
                "columns, so every rank needs the whole M."
            )

    def _take_whole(self, M: Any, lower: Any, upper: Any) -> None:
        super()._take_matrix(M, lower, upper)
        whole, ranks = self._matrix, self._ranks
        self._require_same("M", *([whole.given] if whole.is_dense else whole.rows))
        if self._pivots():
            return
        if whole.n < ranks.size:
            self._runtime.work_alone()
        elif ranks.size > 1:
            self._own = selector(own := balanced_ranges(whole, ranks.size)[ranks.rank])
            rows = whole.rows_at(own)
            self._matrix = RowShare(
                ranks, rows if whole.is_dense else as_scipy(rows, whole.n), whole
            )

    def _pivots(self) -> bool:
        name = self._method.name
        return name == "lemke" or (name == "auto" and not self._matrix.diagonal_is_positive)

    def _held(self, vectors: Any, start: Vector | None) -> tuple[Any, Vector | None]:
        if len(set(self._ranks.objects(start is None))) > 1:
            raise InputError("Give z0 on all MPI ranks, or on none.")
        if self._length == self._matrix.n:
            for name, vector in zip(("q", "lower", "upper", "z0"), (*vectors, start), strict=True):
                if vector is not None:
                    self._require_same(name, vector)
        if (own := self._own) is None:
            return vectors, start
        return tuple(vector[own] for vector in vectors), None if start is None else start[own]

    def _require_same(self, name: str, *arrays: Any) -> None:
        if len(set(self._ranks.objects(tuple(map(zlib.crc32, arrays))))) > 1:
            raise InputError(
                f"{name} differs between the MPI ranks. Each must give the same whole problem "
                "(seed any random numbers alike), or only its own rows."
            )

    def _joined(self, part: Vector) -> Vector:
        return part if self._own is None else self._ranks.joined(part)

    def _unite_rules(self) -> None:
        """A callback or a stopping rule on any rank stops them all."""
        limits = self._limits
        if any(self._ranks.objects(limits.callback is not None)):
            limits = limits._replace(callback=self._united(limits.callback, is_true))
        if any(self._ranks.objects(callable(limits.stop))):
            limits = limits._replace(stop=self._united(limits.stop, bool))
        self._limits = limits

    def _united(self, rule: Any, says_stop: Callable[[Any], bool]) -> Rule:
        def ask_all(progress: Progress) -> bool:
            z, w = (locked(self._joined(part)) for part in (progress.z, progress.w))
            stop = rule is not None and says_stop(rule(progress._replace(z=z, w=w)))
            return bool(self._ranks.numbers(stop).any())

        return ask_all
