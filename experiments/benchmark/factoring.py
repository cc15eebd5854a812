"""The sparse factorisation against CHOLMOD and QDLDL, and what smoothed aggregation would give."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

import smplcp
from experiments.benchmark import models
from experiments.benchmark.timing import product_seconds, side_by_side, spread
from smplcp import gallery
from smplcp.linalg.blas import blas_threads
from smplcp.linalg.factorizer import Factorizer


def run(quick: bool) -> None:
    print("Time of a numeric factorisation over ours on one thread:")
    for name in (
        ("obstacle:n=40",) if quick else ("obstacle:n=400", "plate:n=150", "obstacle3d:n=26")
    ):
        _race(name, gallery.build(name).M)
    print("CG steps and products to solve the final free rows once, by smoothed aggregation:")
    for title, build, sizes, block in (
        ("signorini", models.signorini, (70, 200), 2),
        ("morley_plate", models.morley_plate, (28, 80), 1),
        ("anisotropic", models.anisotropic, (88, 250), 1),
    ):
        try:
            for size in (12,) if quick else sizes:
                _aggregate(title, build(size), block)
        except ImportError as error:
            print(f"  {title} is skipped: {error}.")


def _ours(M: Any, threads: int) -> Callable[[], Any]:
    """Each call has a new shift, since the factors of unchanged rows would be kept."""
    factorizer, shifts = Factorizer(M, True, workers=lambda _: threads), itertools.count(1)
    return lambda: factorizer.factor(1e-6 * next(shifts))


def _cholmod(M: Any) -> Callable[[], Any]:
    import cvxopt.cholmod

    lower = sp.tril(M, format="coo")
    A = cvxopt.spmatrix(lower.data, lower.row.astype(int), lower.col.astype(int))
    return functools.partial(cvxopt.cholmod.numeric, A, cvxopt.cholmod.symbolic(A))


def _qdldl(M: Any) -> Callable[[], Any]:
    import qdldl

    upper = sp.csc_matrix(sp.triu(M))
    return functools.partial(qdldl.Solver(upper, upper=True).update, upper, upper=True)


def _race(name: str, M: Any) -> None:
    calls = {"one": _ours(M, 1), "two threads": _ours(M, 2)}
    for peer, prepare in ("CHOLMOD", _cholmod), ("QDLDL", _qdldl):
        try:
            calls[peer] = prepare(M)
        except ImportError as error:
            print(f"  {peer} is absent: {error}.")
    with blas_threads(1):
        times = side_by_side(calls, 3, peers=["CHOLMOD", "QDLDL"])
    own = times.pop("one")
    others = "; ".join(f"{peer} {spread(each / own)}" for peer, each in times.items())
    print(f"  {name}: {np.median(own):.3f} s; {others}", flush=True)


def _aggregate(title: str, problem: smplcp.Problem, block: int) -> None:
    """It is given each component's constant, which is all that can be known from M."""
    import pyamg

    result, product = smplcp.solve(problem), product_seconds(problem.M)
    free = np.flatnonzero(result.z > problem.lower)
    A, modes, steps = sp.csr_matrix(problem.M[free][:, free]), np.eye(block)[free % block], []

    def solve() -> None:
        steps.clear()
        cycle = pyamg.smoothed_aggregation_solver(A, modes).aspreconditioner()
        cg(
            A,
            A @ result.z[free],
            rtol=1e-8,
            maxiter=500,
            M=cycle,
            callback=lambda _: steps.append(1),
        )

    times = side_by_side({"theirs": solve, "ours": lambda: smplcp.solve(problem)}, 3)
    taken, whole = map(np.median, times.values())
    print(
        f"  {title}, n = {problem.n:,}: {len(steps)} steps, {taken / product:.0f} products; "
        f"our whole solve takes {whole / product:.0f}",
        flush=True,
    )
