"""Default solves of users' problems, beside the best named method; and nnls beside SciPy's."""

import functools

import numpy as np
import scipy.optimize

import smplcp
from experiments.benchmark import models
from experiments.benchmark.meshes import mesh_obstacle
from experiments.benchmark.timing import product_seconds, side_by_side, spread

# Each with its size, its quick size, and its target in products.
WORKLOADS = {
    "signorini, nearly incompressible": (lambda m: models.signorini(m, 0.4999, 2), 100, 10, 3500),
    "signorini": (models.signorini, 200, 20, None),
    "signorini in 3-D": (lambda m: models.signorini(m, dim=3), 20, 5, None),
    "morley_plate": (models.morley_plate, 80, 10, None),
    "anisotropic": (models.anisotropic, 250, 25, None),
    "obstacle on a mesh": (mesh_obstacle, 400, 40, 400),
    "tv_dual": (models.tv_dual, 300, 20, 6000),
    "power_law_graph": (models.power_law_graph, 160_000, 2000, 200),
    "deblurring": (models.deblurring, 100, 20, 1000),
    "kernel_svm": (models.kernel_svm, 2000, 200, None),
}
_NAMED = "multigrid", "active_cg", "newton", "sor"
_NNLS = {"smplcp": smplcp, "SciPy": scipy.optimize}


def run(quick: bool) -> None:
    print("Products M @ z of a default solve; its time over the best named method's (target: 1.5).")
    for title, (build, size, quick_size, target) in WORKLOADS.items():
        try:
            problem = build(quick_size if quick else size)
        except ImportError as error:
            print(f"  {title} is skipped: {error}.")
            continue
        _against_named_methods(title, problem, target, 1 if quick else 3)
    _least_squares(quick)


def _unsolved(name: str, result: smplcp.Result) -> str:
    return "" if result.success else result.message


def _against_named_methods(
    title: str, problem: smplcp.Problem, target: object, repeats: int
) -> None:
    solve = functools.partial(smplcp.solve, problem)
    auto = solve()
    # Half a second more, since a short run's first time is mostly that of loading its kernels.
    trials = [solve(method=name, time_limit=1.1 * auto.seconds + 0.5) for name in _NAMED]
    best = min(trials, key=lambda each: (not each.success, each.seconds))
    calls = {"auto": solve} | ({"named": lambda: solve(method=best.method)} if best.success else {})
    times = side_by_side(calls, repeats, _unsolved)
    products = spread(times["auto"] / product_seconds(problem.M), 0)
    versus = (
        f"{spread(times['auto'] / times['named'])} of {best.method}"
        if best.success
        else "no named method is as quick"
    )
    path = ", ".join(each.method for each in auto.attempts)
    goal = f" (target {target})" if target else ""
    print(f"  {title}, n = {problem.n:,}: {products}{goal} by {path}; {versus}", flush=True)


def _least_squares(quick: bool) -> None:
    print("nnls. Targets: 1 s and 10 s; on nearly dependent columns, 2 times SciPy's time.")
    for m in (20,) if quick else (100, 256):
        call = functools.partial(smplcp.nnls, *models.blurred_stars(m, 3))
        taken = side_by_side({"nnls": call}, 1 if m > 100 else 3, _unsolved)["nnls"]
        print(f"  deblurring {m} x {m}: {spread(taken)} s", flush=True)
    for columns in (100,) if quick else (500, 1200):
        rng, t = np.random.default_rng(0), np.linspace(0, 1, 300)[:, None]
        A = np.exp(-(((t - np.linspace(0, 1, columns)) / 0.05) ** 2))
        b = A @ (rng.random(columns) * (rng.random(columns) < 0.01)) + 1e-3 * rng.normal(size=300)
        least = scipy.optimize.nnls(A, b)[1]
        calls = {name: functools.partial(each.nnls, A, b) for name, each in _NNLS.items()}

        def fault(name: str, answer: tuple[np.ndarray, float], least: float = least) -> str:
            return "" if answer[1] <= least * (1 + 1e-8) else f"its norm is {answer[1]}"

        times = side_by_side(calls, 7, fault)
        ratio = spread(times["smplcp"] / times["SciPy"])
        print(f"  300 x {columns}: {ratio} of SciPy's {1e3 * np.median(times['SciPy']):.1f} ms")
