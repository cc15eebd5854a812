"""Runs one peer on one problem: `python peers.py NAME PROBLEM.npz SECONDS REPORT`.

It imports nothing from smplcp, because PETSc and Siconos run under the system's Python. Each peer
is stopped as soon as it has a residual of 1e-8, or else given ever tighter tolerances until it has.
Its clock counts its set-up, but neither its start-up nor the checks.

The file REPORT says how far it got: "solving", "solved SECONDS" or "failed CAUSE". When the peer's
clock reaches SECONDS, SIGALRM ends the process, even in the middle of a library call.
"""

import functools
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

TOL = 1e-8


class Finished(Exception):
    pass


def residual(M: Any, q: np.ndarray, reaction: Any = lambda z: 0) -> Callable[[np.ndarray], float]:
    scale = abs(M).max(axis=1).toarray().ravel() if sp.issparse(M) else abs(M).max(axis=1)
    scale[scale == 0] = scale.max()
    at_zero = np.abs(np.minimum(q / scale, 0)).max() or 1.0
    return lambda z: np.abs(np.minimum((M @ z + q + reaction(z)) / scale, z)).max() / at_zero


class Referee:
    """Keeps the peer's clock, which stands still until the peer calls `restart`."""

    def __init__(self, M: Any, q: np.ndarray, limit: float, report: Path) -> None:
        self.residual, self.limit, self.report = residual(M, q), limit, report
        self.latest, self.ended = np.inf, False
        self.speaks = True  # of several MPI ranks, only the first does
        signal.signal(signal.SIGALRM, signal.SIG_DFL)

    def restart(self) -> None:
        self._pause()
        if self.speaks:
            self.report.write_text("solving")
        self._resume(0.0)

    def _pause(self) -> None:
        signal.setitimer(signal.ITIMER_REAL, 0)

    def _resume(self, spent: float) -> None:
        signal.setitimer(signal.ITIMER_REAL, max(self.limit - spent, 1e-6))  # 0 would disarm it
        self.start = time.perf_counter() - spent

    def end(self, verdict: str) -> None:
        """The first verdict stands, so a crash while tidying up does not undo a solve."""
        self._pause()
        if not self.ended:
            self.ended = True
            if self.speaks:
                self.report.write_text(verdict)

    def is_over(self, z: Any, whole: Callable[[Any], np.ndarray] = np.asarray) -> bool:
        spent = time.perf_counter() - self.start
        self._pause()
        self.latest = self.residual(whole(z))
        if self.latest <= TOL:
            self.end(f"solved {spent}")
        elif not np.isfinite(self.latest):
            self.end(f"failed diverged after {spent:.2g} s")
        elif not self.ended:
            self._resume(spent)
        return self.ended

    def check(self, z: np.ndarray) -> None:
        if self.is_over(z):
            raise Finished


def _petsc(M: Any, q: np.ndarray, referee: Referee, **options: Any) -> tuple[Any, ...]:
    from petsc4py import PETSc

    world, n = PETSc.COMM_WORLD, len(q)
    if world.size > 1 and options["pc_type"] in ("icc", "ilu"):  # each factors its own block
        options |= {"pc_type": "bjacobi", "sub_pc_type": options["pc_type"]}
    for name, value in options.items():
        PETSc.Options()[name] = value
    own = slice(n * world.rank // world.size, n * (world.rank + 1) // world.size)
    rows, referee.speaks = M[own], not world.rank
    size = rows.shape[0], n
    world.barrier()
    referee.restart()
    A = PETSc.Mat().createAIJ((size, size), csr=(rows.indptr, rows.indices, rows.data))
    z, lower, upper = (A.createVecRight() for _ in range(3))
    upper.set(PETSc.INFINITY)
    return PETSc, A, PETSc.Vec().createWithArray(q[own], size), z, lower, upper


def _whole(z: Any) -> np.ndarray:
    from petsc4py import PETSc

    scatter, whole = PETSc.Scatter.toAll(z)
    scatter.scatter(z, whole)
    return whole.array_r.copy()


def petsc_tron(M: Any, q: np.ndarray, referee: Referee, pc: str = "icc") -> None:
    options = {"tao_gatol": 0, "tao_grtol": 0, "tao_max_it": 10**5, "pc_type": pc}
    PETSc, A, b, z, lower, upper = _petsc(M, q, referee, **options)

    def objective(tao: Any, x: Any, gradient: Any) -> float:
        A.multAdd(x, b, gradient)
        return (x.dot(gradient) + x.dot(b)) / 2

    def watch(tao: Any) -> None:
        if referee.is_over(tao.getSolution(), _whole):
            tao.setConvergedReason(PETSc.TAO.Reason.CONVERGED_USER)

    tao = PETSc.TAO().create()
    tao.setType("tron")
    tao.setObjectiveGradient(objective, z.duplicate())
    tao.setHessian(lambda *_: None, A)
    tao.setVariableBounds((lower, upper))
    tao.setFromOptions()
    tao.getKSP().getPC().setType(PETSc.Options()["pc_type"])
    tao.setConvergenceTest(watch)
    tao.solve(z)


def petsc_newton(M: Any, q: np.ndarray, referee: Referee, pc: str = "hypre") -> None:
    krylov = "cg" if abs(M - M.T).max() == 0 else "bcgs"
    options = {"ksp_type": krylov, "pc_type": pc, "ksp_rtol": 1e-3, "snes_linesearch_type": "basic"}
    PETSc, A, b, z, lower, upper = _petsc(M, q, referee, snes_vi_zero_tolerance=0, **options)
    _reduced_space_newton(
        PETSc, lambda snes, x, w: A.multAdd(x, b, w), lambda *_: None, A, (z, lower, upper), referee
    )


def petsc_nonlinear(M: Any, q: np.ndarray, referee: Referee, pc: str, search: str) -> None:
    from nonlinear_models import reaction, reaction_slope

    referee.residual = residual(M, q, reaction)
    options = {"ksp_type": "cg", "pc_type": pc, "ksp_rtol": 1e-3, "snes_linesearch_type": search}
    PETSc, A, b, *vectors = _petsc(M, q, referee, snes_vi_zero_tolerance=0, **options)
    linear, diagonal = A.getDiagonal().array.copy(), A.createVecRight()

    def F(snes: Any, x: Any, w: Any) -> None:
        A.multAdd(x, b, w)
        w.array[:] += reaction(x.array_r)

    def jacobian(snes: Any, x: Any, J: Any, _: Any) -> None:
        diagonal.array[:] = linear + reaction_slope(x.array_r)
        J.setDiagonal(diagonal)
        J.assemble()

    _reduced_space_newton(PETSc, F, jacobian, A.copy(), vectors, referee)


def _reduced_space_newton(
    PETSc: Any, F: Any, jacobian: Any, J: Any, vectors: Any, referee: Referee
) -> None:
    (z, lower, upper), snes = vectors, PETSc.SNES().create()
    snes.setType("vinewtonrsls")
    snes.setFunction(F, z.duplicate())
    snes.setJacobian(jacobian, J)
    snes.setVariableBounds(lower, upper)
    snes.setTolerances(rtol=0, atol=0, stol=0, max_it=10_000)
    snes.setFromOptions()
    snes.setConvergenceTest(
        lambda snes, *_: 5 if referee.is_over(snes.getSolution(), _whole) else 0
    )
    snes.solve(None, z)


def siconos_pgs(M: Any, q: np.ndarray, referee: Referee) -> None:
    import siconos.numerics as numerics

    referee.restart()
    columns = sp.csc_matrix(M)
    columns.indices, columns.indptr = (
        a.astype(np.int64) for a in (columns.indices, columns.indptr)
    )
    problem, options = numerics.LCP(columns, q), numerics.SolverOptions(numerics.SICONOS_LCP_PGS)
    options.dparam[0], z, w, done = 0.0, np.zeros(len(q)), np.zeros(len(q)), 0
    while True:
        options.iparam[0] = max(5, done // 10)
        numerics.linearComplementarity_driver(problem, z, w, options)
        done += options.iparam[0]
        referee.check(z)


def _scaled(M: Any, q: np.ndarray) -> tuple[Any, np.ndarray, float]:
    """With z and w near 1, where the absolute tolerances of QP solvers mean what they should."""
    size = abs(M).max()
    unit = 100 * np.abs(q).max() / size
    return sp.csc_matrix(sp.triu(M) / size), q / (size * unit), unit


def piqp(M: Any, q: np.ndarray, referee: Referee) -> None:
    import piqp

    for eps in (1e-11, 1e-12, 1e-13):
        referee.restart()
        upper_triangle, c, unit = _scaled(M, q)
        solver = piqp.SparseSolver()
        solver.settings.max_iter = 35  # it has converged by then, but can't tell at such an eps
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = eps
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = eps / 100
        solver.setup(upper_triangle, c, x_l=np.zeros(len(q)))
        solver.solve()
        x = solver.result.x
        referee.check(x * unit)
        referee.check(np.where(x > solver.result.z_bl, x, 0) * unit)


def osqp(M: Any, q: np.ndarray, referee: Referee) -> None:
    import osqp

    referee.restart()
    upper_triangle, c, unit = _scaled(M, q)
    solver, box = osqp.OSQP(), (np.zeros(len(q)), np.full(len(q), np.inf))
    solver.setup(upper_triangle, c, sp.identity(len(q), format="csc"), *box, verbose=False)
    for eps in np.geomspace(1e-4, 1e-14, 11):
        solver.update_settings(eps_abs=eps, eps_rel=eps, polishing=True)
        referee.check(np.maximum(solver.solve().x, 0) * unit)


def lbfgsb(M: Any, q: np.ndarray, referee: Referee) -> None:
    from scipy.optimize import Bounds, minimize

    def objective(z: np.ndarray) -> tuple[float, np.ndarray]:
        w = M @ z + q
        return z @ (w + q) / 2, w

    referee.restart()
    options = {"ftol": 0, "gtol": 0, "maxiter": 10**6, "maxfun": 10**6}
    settings = {"jac": True, "bounds": Bounds(0, np.inf), "callback": referee.check}
    minimize(objective, np.zeros(len(q)), method="L-BFGS-B", options=options, **settings)


# Each peer: how to run it, the module that it needs, and whether M must be symmetric.
PEERS: dict[str, tuple[Callable[..., None], str, bool]] = {
    "PETSc TRON, ICC": (petsc_tron, "petsc4py.PETSc", True),
    "PETSc TRON, Jacobi": (lambda *a: petsc_tron(*a, "jacobi"), "petsc4py.PETSc", True),
    "PETSc SNES, hypre": (petsc_newton, "petsc4py.PETSc", False),
    "PETSc SNES, ILU": (lambda *a: petsc_newton(*a, "ilu"), "petsc4py.PETSc", False),
    "PIQP": (piqp, "piqp", True),
    "OSQP": (osqp, "osqp", True),
    "SciPy L-BFGS-B": (lbfgsb, "scipy.optimize", True),
    "Siconos PGS": (siconos_pgs, "siconos.numerics", False),
}
TWO_RANKS = ", 2 ranks"
PEERS |= {name + TWO_RANKS: peer for name, peer in PEERS.items() if name.startswith("PETSc")}

# The same, for the problem with `nonlinear_models.reaction` added to w
NONLINEAR_PEERS = {
    f"PETSc vinewtonrsls, {pc}, {search}{ranks}": (
        functools.partial(petsc_nonlinear, pc=pc, search=search),
        "petsc4py.PETSc",
        True,
    )
    for pc, search in (("hypre", "basic"), ("hypre", "bt"), ("icc", "basic"))
    for ranks in ("", TWO_RANKS)
}


def main(name: str, path: str, limit: str, report: str) -> None:
    arrays = np.load(path)
    q = arrays["q"]
    M = sp.csr_matrix((arrays["data"], arrays["indices"], arrays["indptr"]), (len(q), len(q)))
    referee = Referee(M, q, float(limit), Path(report))
    try:
        (PEERS | NONLINEAR_PEERS)[name][0](M, q, referee)
    except Exception as error:  # after Finished, the verdict is already in
        referee.end(f"failed raised {type(error).__name__}: {error}")
    referee.end(f"failed gave up at a residual of {referee.latest:.1g}")


if __name__ == "__main__":
    main(*sys.argv[1:])
