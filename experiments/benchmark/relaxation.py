"""The sweep, the worker pool and the automatic omega."""

import functools
from typing import Any

import numpy as np

import smplcp
from experiments.benchmark.timing import side_by_side, spread
from smplcp import gallery
from smplcp.core.matrix import Matrix
from smplcp.core.sparse import dot
from smplcp.core.thread_pool import run_together
from smplcp.methods.relaxation.layouts import arrangement
from smplcp.methods.relaxation.row_kernels import Unknowns
from smplcp.methods.relaxation.sweep_task import sweep
from smplcp.runtime.blocks import cut_block


def run(quick: bool) -> None:
    repeats = 1 if quick else 5
    m = 300 if quick else 1000
    rough = gallery.jumping(m, contrast=10, patches=m)
    _sweep("constant coefficients", gallery.obstacle(m), repeats)
    _sweep("coefficients that differ in every row", rough, repeats)
    _bandwidth(rough, repeats)
    _two_workers(150 if quick else 500, repeats)
    _barriers(repeats)
    _automatic_omega(60 if quick else 200)


def _solve(problem: smplcp.Problem, **options: Any) -> smplcp.Result:
    result = smplcp.solve(problem, **options)
    assert result.success, result.message
    return result


def _sweep(title: str, problem: smplcp.Problem, repeats: int) -> None:
    sweeps = 300
    print(f"{sweeps} sweeps at n = {problem.n:,}, with set-up and convergence checks; {title}")
    options = {"method": "sor", "omega": 1.9, "max_iter": sweeps}
    calls: dict[str, Any] = {
        order: functools.partial(smplcp.solve, problem, ordering=order, **options)
        for order in ("natural", "color")
    }
    try:
        from pyamg.relaxation.relaxation import gauss_seidel

        M, b = problem.M.copy(), -problem.q

        def pyamg() -> np.ndarray:
            x = np.zeros(problem.n)
            gauss_seidel(M, x, b, iterations=sweeps)
            return x

        calls["PyAMG"] = pyamg
    except ImportError as error:
        print(f"  PyAMG is absent: {error}.")

    def fault(name: str, answer: Any) -> str:
        """Neither side gets to a solution, but sweeps from 0 must lower the objective."""
        if name != "PyAMG" and answer.iterations != sweeps:
            return f"it ended after {answer.iterations} of {sweeps} sweeps: {answer.message}"
        x = answer if name == "PyAMG" else answer.z
        return "" if x @ (problem.M @ x / 2 + problem.q) < 0 else "its sweeps gained nothing"

    times = side_by_side(calls, repeats, fault, peers=["PyAMG"])
    for order, target in (("natural", 2), ("color", 4)):
        line = f"  {order:8}{spread(times[order] / sweeps / problem.n * 1e9)} ns a row"
        if "PyAMG" in times:
            line += f"; {spread(times['PyAMG'] / times[order])}x PyAMG's speed (target {target})"
        print(line)


def _bandwidth(problem: smplcp.Problem, repeats: int) -> None:
    """The bytes that a sweep must move, each counted once, against a plain read of memory."""
    matrix, stream = Matrix(problem.M), np.ones((2, 32 * problem.n))
    block = cut_block(matrix, range(problem.n))
    layout = arrangement(matrix, "color", True, [block])(block)
    x, b = np.ones((2, layout.size))
    bounds = np.zeros(8), np.full(8, np.inf), np.zeros(1, np.int64)
    arguments = (
        layout.rows,
        Unknowns(x, x, b, *bounds, np.ones(2)),
        0,
        len(layout.unit_starts),
        True,
    )
    calls = {
        "sweeps": lambda: [sweep(*arguments) for _ in range(100)],
        "reads": lambda: [dot(*stream) for _ in range(10)],
    }
    times = side_by_side(calls, repeats)
    moved = sum(getattr(table, "nbytes", 0) for table in layout.rows) + 2 * x.nbytes + b.nbytes
    bandwidth = 10 * stream.nbytes / times["reads"]
    print(
        f"  The colour sweep alone moves {moved / problem.n:.0f} bytes a row: "
        f"{spread(100 * 100 * moved / times['sweeps'] / bandwidth, 0)}% of the "
        f"{spread(bandwidth / 1e9, 1)} GB/s at which one core reads memory (target 70)"
    )


def _two_workers(m: int, repeats: int) -> None:
    print(f"Two workers against serial SOR on obstacle({m}), with default options (target 1.6)")
    solve = functools.partial(_solve, gallery.obstacle(m))
    serial = functools.partial(solve, method="sor", workers=1)
    modes = {m: functools.partial(solve, method=m, workers=2) for m in ("sync", "chaotic", "async")}
    others = {
        "color": functools.partial(serial, ordering="color"),
        "apart": lambda: run_together([serial, serial]),
    }
    times = side_by_side({"sor": serial, **others, **modes}, repeats)
    for name, call in modes.items():
        result = call()
        print(
            f"  {name:8}{spread(times['sor'] / times[name])}x, and "
            f"{spread(times['color'] / times[name])}x SOR in colour order; {result.iterations} "
            f"phases in {result.details['ordering']} order, {result.waiting_share:.0%} waiting"
        )
    print(f"  Two independent serial runs: {spread(2 * times['sor'] / times['apart'])}x")


def _barriers(repeats: int) -> None:
    print("Chaotic against sync at n = 6,400 on two workers (target: above 1)")
    for name, omega in (("bai", 1.0), ("obstacle", 1.0), ("obstacle", 1.8)):
        solve = functools.partial(_solve, gallery.build(f"{name}:n=80"), omega=omega, workers=2)
        calls = {
            "sync": functools.partial(solve, method="sync"),
            "dynamic": functools.partial(solve, method="chaotic"),
            "sweeps=4": functools.partial(solve, method="chaotic", sweeps=4),
        }
        times = side_by_side(calls, 6 * repeats)
        ratios = (f"{each} {spread(times['sync'] / times[each])}x" for each in list(calls)[1:])
        print(f"  {name}, omega = {omega}: {', '.join(ratios)}")


def _automatic_omega(m: int) -> None:
    print('Sweeps with omega="auto" over those with the best fixed omega (target 1.5)')
    for name in ("bearing", "obstacle"):
        problem = gallery.build(f"{name}:n={m}")
        automatic = _solve(problem, method="sor").iterations
        fixed = functools.partial(smplcp.solve, problem, method="sor", max_iter=3 * automatic)
        runs = ((fixed(omega=each), each) for each in 2 - np.geomspace(3 / m, 20 / m, 40))
        solved = [(result.iterations, each) for result, each in runs if result.success]
        if not solved:
            print(f"  {name}({m}): no ratio, as no fixed omega solved it in {3 * automatic} sweeps")
            continue
        best, omega = min(solved)
        print(f"  {name}({m}): {automatic / best:.2f} ({automatic}; {best} at omega = {omega:.3f})")
