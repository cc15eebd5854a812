"""Multigrid from n = 10^4 to 4 x 10^6."""

import tracemalloc
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import smplcp
from experiments.benchmark.timing import checked_seconds, product_seconds, spread

FIGURE = Path("out", "growth.png")
STYLES = {"bearing": ("#0072B2", "o"), "obstacle": ("#D55E00", "s"), "stopping": ("#009E73", "^")}


def run(quick: bool) -> None:
    sides, repeats = ((100, 200), 1) if quick else ((100, 300, 1000, 2000), 3)
    print("Targets: 15 iterations; 5 times the bytes of M; 150 products M @ z at n = 10^6.")
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    times, memory = figure.subplots(1, 2)
    for name, (color, marker) in STYLES.items():
        sizes, taken, peaks = zip(*(_measure(name, m, repeats) for m in sides), strict=True)
        times.loglog(sizes, taken, color=color, marker=marker, label=name)
        memory.semilogx(sizes, peaks, color=color, marker=marker)
    times.loglog(sizes, np.array(sizes) * taken[-1] / sizes[-1], ":", color="gray", label="linear")
    times.set(xlabel="unknowns, n", ylabel="time to 1e-8, set-up included (s)")
    memory.set(xlabel="unknowns, n", ylabel="peak memory / bytes of M", ylim=(0, 10))
    times.legend(frameon=False)
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=130)
    print(f"The plot is in {FIGURE}.")


def _measure(name: str, m: int, repeats: int) -> tuple[int, float, float]:
    problem = smplcp.gallery.build(f"{name}:n={m}")
    M, q = problem.M.copy(), problem.q.copy()
    smplcp.solve(M, q, max_iter=2)
    tracemalloc.start()  # kernels allocate nothing, so NumPy's arrays are all there is
    result = smplcp.solve(M, q)
    peak = 1 + tracemalloc.get_traced_memory()[1] / (M.data.nbytes + M.indices.nbytes + 4 * len(q))
    tracemalloc.stop()
    assert result.success and result.method == "multigrid"

    def solve_seconds() -> float:
        return checked_seconds(lambda: smplcp.solve(M, q), lambda r: "" if r.success else r.message)

    taken, products = np.array([(solve_seconds(), product_seconds(M)) for _ in range(repeats)]).T
    print(
        f"  {name:9} n = {problem.n:>9,}: {result.iterations:2} iterations, "
        f"{np.median(taken):6.3f} s = {spread(taken / products, 0)} products; "
        f"peak {peak:.1f}x M, M included",
        flush=True,
    )
    return problem.n, float(np.median(taken)), peak
