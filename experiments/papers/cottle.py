"""Cottle, Golub and Sacher (1974), On the solution of large, structured LCPs: III"""

import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

import smplcp
from experiments.papers.block_work import counted_block_sor
from experiments.papers.report import beside, count, seconds, show
from smplcp import Problem, gallery
from smplcp.core.problem import Vector
from smplcp.methods.relaxation.block_sor import laplacian_omega

SEEDS = range(5)

# n, then (omega, iterations) for block SOR and for SOR, then seconds: BSORF, BSORP, BSORS, PSOR
TABLE_1 = [
    (15, (1.30, 18), (1.58, 43), (0.133, 0.183, 1.797, 0.282)),
    (31, (1.54, 37), (1.76, 87), (0.881, 2.529, 20.517, 2.296)),
    (63, (1.74, 78), (1.88, 179), (7.388, 33.862, 182.291, 20.616)),
]
# Tables 2, 3, 5 and 6: matrix, n, alpha, beta, then (omega, iterations) for block SOR and for SOR
RANDOM_Q = [
    ("jb", 16, 4, 8, (1.12, 15), (1.36, 26)),
    ("jb", 16, 8, 16, (1.24, 18), (1.52, 36)),
    ("jb", 16, 16, 32, (1.22, 18), (1.56, 39)),
    ("jb", 32, 4, 8, (1.14, 18), None),
    ("jb", 32, 8, 16, (1.36, 32), None),
    ("jb", 32, 16, 32, (1.50, 39), None),
    ("laplacian", 16, 4, 8, (1.34, 22), (1.46, 31)),
    ("laplacian", 16, 8, 16, (1.50, 33), (1.62, 43)),
    ("laplacian", 16, 16, 32, (1.32, 21), (1.46, 33)),
    ("laplacian", 32, 4, 8, (1.36, 33), None),
    ("laplacian", 32, 8, 16, (1.62, 48), None),
    ("laplacian", 32, 16, 32, (1.72, 67), None),
]
# t, then (omega, iterations) for block SOR and for SOR, then the positive entries
TABLE_4 = [
    (1, (1.08, 7), (1.20, 19), 60),
    (2, (1.26, 14), (1.40, 32), 118),
    (3, (1.40, 20), (1.50, 42), 174),
    (6, (1.58, 36), (1.68, 60), 346),
    (9, (1.66, 50), (1.76, 79), 480),
    (12, (1.72, 60), (1.78, 89), 610),
    (30, (1.74, 97), (1.82, 124), 900),
]
# Tables 7 to 9: the iterations at omega = 1.1, 1.2, ..., 1.9, by (alpha, beta)
SENSITIVITY = {
    (4, 8): (59, 47, 37, 34, 39, 47, 59, 85, 153),
    (8, 16): (">200", 175, 140, 109, 81, 53, 61, 87, 163),
    (16, 32): ("-", "-", "-", ">200", 174, 124, 72, 95, 175),
}
# matrix, n, alpha, beta (None for the bearing's own q), then seconds: the subproblems', and all
TABLE_10 = [
    ("jb", 31, None, None, 0.688, 1.999),
    ("jb", 63, None, None, 4.304, 13.369),
    ("jb", 16, 4, 8, 0.208, 0.448),
    ("jb", 16, 8, 16, 0.176, 0.416),
    ("jb", 16, 16, 32, 0.304, 0.644),
    ("laplacian", 32, 4, 8, 1.409, 3.178),
    ("laplacian", 32, 8, 16, 1.664, 3.807),
    ("laplacian", 32, 16, 32, 1.792, 4.808),
]
# The problem; omega and its iterations; those if the first has omega = 1; the best such pair
TABLE_11 = [
    (("jb", 15, None, None), 1.30, 18, 19, (1.30, 19)),
    (("jb", 31, None, None), 1.54, 37, 38, (1.54, 38)),
    (("jb", 63, None, None), 1.74, 78, 79, (1.74, 79)),
    (("jb", 16, 4, 8), 1.12, 15, 15, (1.12, 15)),
    (("jb", 16, 8, 16), 1.24, 18, 19, (1.24, 19)),
    (("jb", 16, 16, 32), 1.22, 18, 21, (1.26, 17)),
    (("jb", 32, 4, 8), 1.14, 18, 18, (1.14, 18)),
    (("jb", 32, 8, 16), 1.36, 32, 33, (1.38, 32)),
    (("jb", 32, 16, 32), 1.50, 39, 40, (1.50, 40)),
    (("laplacian", 16, 4, 8), 1.34, 22, 23, (1.34, 23)),
    (("laplacian", 16, 8, 16), 1.50, 33, 34, (1.50, 34)),
    (("laplacian", 16, 16, 32), 1.32, 21, 21, (1.32, 21)),
    (("laplacian", 32, 4, 8), 1.36, 33, 32, (1.36, 32)),
    (("laplacian", 32, 8, 16), 1.62, 48, 48, (1.62, 48)),
    (("laplacian", 32, 16, 32), 1.72, 67, 67, (1.72, 67)),
]
# t, k + 1, then omega_1 and omega_2 for SOR, then for block SOR
TABLE_12 = [
    (1, 2, 1.07, 1.20, 1.00, 1.07),
    (2, 4, 1.20, 1.40, 1.07, 1.26),
    (3, 6, 1.31, 1.52, 1.17, 1.39),
    (6, 12, 1.52, 1.69, 1.39, 1.59),
    (9, 17, 1.63, 1.75, 1.51, 1.67),
    (12, 22, 1.69, 1.79, 1.59, 1.71),
    (30, 30, 1.82, 1.82, 1.75, 1.75),
]
HEADINGS = ["block omega", "block iterations", "SOR omega", "SOR iterations"]


def journal_bearing() -> None:
    counts, times = [], []
    for n, block, point, printed in TABLE_1:
        problem = gallery.jb(n)
        counts.append((n, *_both([problem], block, point)))
        codes = [
            {"method": "block_sor", "omega": block[0], "inner": inner}
            for inner in ("factorization", "pivoting", "sor")
        ]
        ours = [seconds(problem, **code) for code in (*codes, {"method": "sor", "omega": point[0]})]
        ratios = (beside(printed[i] / printed[0], ours[i] / ours[0], ".1f") for i in (1, 2, 3))
        times.append((n, *ratios))
    note = "The paper does not fix the bearing's domain; gallery.jb is the closest reading found."
    show("Table 1: the journal bearing", ["n", *HEADINGS], counts, note)
    show("Table 1: time as a multiple of BSORF's", ["n", "BSORP", "BSORS", "PSOR"], times)


def random_q() -> None:
    rows = [
        (matrix, n, alpha, beta, *_both(_samples(matrix, n, alpha, beta), block, point))
        for matrix, n, alpha, beta, block, point in RANDOM_Q
    ]
    note = f"Ours is the median of {len(SEEDS)} draws of q."
    show("Tables 2, 3, 5 and 6: random q", ["matrix", "n", "alpha", "beta", *HEADINGS], rows, note)


def laplacian() -> None:
    rows = []
    for t, block, point, positive in TABLE_4:
        problem = gallery.laplacian(30, t)
        z = smplcp.solve(problem, method="chandrasekaran").z
        rows.append((t, *_both([problem], block, point), beside(positive, (z > 0).sum())))
    show("Table 4: the Laplacian", ["t", *HEADINGS, "positive entries"], rows)


def sensitivity() -> None:
    omegas = np.linspace(1.1, 1.9, 9)
    columns = []
    for (alpha, beta), printed in SENSITIVITY.items():
        problems = _samples("laplacian", 32, alpha, beta)
        ours = (_median(problems, "block_sor", omega) for omega in omegas)
        columns.append(list(map(beside, printed, ours)))
    show(
        "Tables 7 to 9: block iterations against omega, on the Laplacian with n = 32",
        ["omega", *(f"alpha {alpha}, beta {beta}" for alpha, beta in SENSITIVITY)],
        zip(omegas, *columns, strict=True),
    )


def subproblem_share(table: Sequence[Any] = TABLE_10) -> None:
    omegas, rows = {row[0]: row[1] for row in TABLE_11}, []
    for *case, part, whole in table:
        counts = [counted_block_sor(p, case[1], omegas[tuple(case)])[2] for p in _samples(*case)]
        alone = statistics.median(work.subproblems / sum(work) for work in counts)
        formed = statistics.median((w.subproblems + w.right_sides) / sum(w) for w in counts)
        rows.append((*case, *(beside(part / whole, ours, ".2f") for ours in (alone, formed))))
    show(
        "Table 10: the subproblems' share of their time, and of our multiply-adds",
        ["matrix", "n", "alpha", "beta", "solving them", "forming and solving them"],
        rows,
        "The paper has one figure, and does not say whether it includes forming the right side.",
    )


def first_omega(table: Sequence[Any] = TABLE_11) -> None:
    rows = []
    for case, omega, plain, delayed, (best_omega, best) in table:
        problems = _samples(*case)
        started = [Problem(p.M, p.q, z0=first_iterate(p)) for p in problems]
        # Nearest first, so that a tie goes to the omega nearest to the paper's.
        scan = [omega + step / 50 for step in sorted(range(-3, 4), key=abs)]
        ours = {each: 1 + _median(started, "block_sor", each) for each in scan}
        found = min(ours, key=ours.__getitem__)
        rows.append(
            (
                *case,
                omega,
                beside(plain, _median(problems, "block_sor", omega)),
                beside(delayed, ours[omega]),
                beside(best_omega, found, ".2f"),
                beside(best, ours[found]),
            )
        )
    columns = ["omega", "iterations", "with omega = 1\nin the first", "best omega\nthen"]
    show(
        "Table 11: one iteration with omega = 1, then over-relaxation",
        ["matrix", "n", "alpha", "beta", *columns, "its\niterations"],
        rows,
        "Our best omega is sought within 0.06 of theirs, in steps of 0.02.",
    )


def first_iterate(problem: Problem) -> Vector:
    return smplcp.solve(problem, method="block_sor", omega=1.0, max_iter=1).z


def omega_bounds() -> None:
    rows = []
    for t, lines, *printed in TABLE_12:
        ours = [laplacian_omega(30, k, block=block) for block in (False, True) for k in (t, lines)]
        rows.append((t, lines, *(beside(*pair, ".2f") for pair in zip(printed, ours, strict=True))))
    show(
        "Table 12: bounds on the best omega, from Theorems 6 and 7",
        ["t", "k + 1", "SOR, least", "SOR, most", "block, least", "block, most"],
        rows,
    )


def linear_program() -> None:
    problem = gallery.jb(15)
    ratio = seconds(problem, method="lp") / seconds(problem, method="block_sor", omega=1.3)
    show(
        "Section 4.3: the same problem as a linear program",
        ["n", "time as a multiple of BSORF's"],
        [(15, beside(4.93 / 0.133, ratio, ".0f"))],
    )


def _samples(matrix: str, n: int, alpha: int | None, beta: int | None) -> list[Problem]:
    if alpha is None:
        return [getattr(gallery, matrix)(n)]
    return [getattr(gallery, f"{matrix}_random")(n, alpha, beta, seed) for seed in SEEDS]


def _median(problems: list[Problem], method: str, omega: float) -> float:
    return statistics.median(
        count(smplcp.solve(problem, method=method, omega=omega, stop="cottle"))
        for problem in problems
    )


def _both(
    problems: list[Problem], block: tuple[float, int], point: tuple[float, int] | None
) -> list[float | str]:
    """The cells under HEADINGS."""
    cells: list[float | str] = []
    for method, printed in ("block_sor", block), ("sor", point):
        if printed:
            cells += [printed[0], beside(printed[1], _median(problems, method, printed[0]))]
    return cells


def main() -> None:
    journal_bearing()
    random_q()
    laplacian()
    sensitivity()
    subproblem_share()
    first_omega()
    omega_bounds()
    linear_program()
