"""Yahyapour and Edalatpanah (2014), Projective iterative methods for solving LCPs: a survey"""

from typing import Any

import numpy as np

import smplcp
from experiments.papers.report import beside, count, show
from smplcp import Problem, gallery

TABLE_1 = {7: 53, 25: 315}
TABLE_2 = {9: 94, 18: 248, 25: 375}
TABLE_3 = {10: 111, 20: 288, 30: 460}
TABLE_4 = {10: 102, 15: 198, 20: 345, 25: 472, 30: 608, 35: 744, 40: 907, 45: 1063, 50: 1249}
TABLE_5 = {0.02: 615, 0.1: 142, 0.2: 74, 0.4: 37, 0.7: 20, 0.9: 15, 1.2: 13}
TABLE_6 = {100: (135, 24, 19), 1000: (145, 26, 19), 1500: (147, 26, 19)}
# Tables 7 and 8: alpha_1, alpha_2, n_1, n_2, then the iterations of MAOR and of CGS
TWO_CYCLIC = [
    (0.5, 1.5, 5, 9, 21, 10),
    (0.5, 1.5, 9, 5, "-", 11),
    (0.5, 1.5, 9, 9, 40, 14),
    (0.6, 1.6, 10, 15, 18, 13),
    (0.6, 1.6, 15, 10, 32, 13),
    (0.6, 1.6, 15, 15, 50, 15),
    (0.6, 1.7, 900, 600, 99, 71),
    (0.6, 1.7, 600, 900, 99, 71),
    (0.6, 1.7, 900, 900, 99, 71),
]


def example_1() -> None:
    rows = []
    for method, table in ("gaor", TABLE_1), ("aor", TABLE_2), ("sor", TABLE_3):
        for n, printed in table.items():
            options = {
                "gaor": {"omega": np.linspace(0.9, 1.1, n * n)},
                "aor": {"omega": 1.0, "gamma": 0.8},
                "sor": {"omega": 0.9},
            }[method]
            rows.append((method, n, _cell(printed, gallery.survey1(n), method, **options)))
    show("Tables 1 to 3: Example 4.1", ["method", "n", "iterations"], rows)


def example_2() -> None:
    rows = [
        (n * n, _cell(printed, gallery.survey2(n), "gaor", omega=np.linspace(1, 1.02, n * n)))
        for n, printed in TABLE_4.items()
    ]
    note = "The survey's q is missing from our copy; ours is -h^2 times the load."
    show("Table 4: GAOR on Example 4.2", ["unknowns", "iterations"], rows, note)


def example_3() -> None:
    problem, forms = gallery.survey3(10), ("lower", "upper", "symmetric")
    rows = [
        (omega, *(_cell(printed, problem, "ssor", omega=omega, form=form) for form in forms))
        for omega, printed in TABLE_5.items()
    ]
    show("Table 5: iterations of SSOR on Example 4.3, by form", ["omega", *forms], rows)


def example_4() -> None:
    omegas, rows = (0.1, 0.5, 1.0), []
    for n, counts in TABLE_6.items():
        given, pairs = gallery.survey4(n), list(zip(omegas, counts, strict=True))
        for q, problem in ("as printed", given), ("negated", Problem(given.M, -given.q, z0=1)):
            rows.append((n, q, *(_cell(it, problem, "sor_like", omega=w) for w, it in pairs)))
    show(
        "Table 6: iterations of the SOR-like method on Example 4.4",
        ["n", "q", *(f"omega {omega}" for omega in omegas)],
        rows,
        "As printed q is positive, so the solution is 0, which the projection soon hits exactly.",
    )


def example_5() -> None:
    rows = []
    for alpha1, alpha2, n1, n2, maor, cgs in TWO_CYCLIC:
        problem = gallery.survey5(n1 + n2, n1, alpha1, alpha2)
        relaxed = _cell(maor, problem, "maor", omega=(0.89, 0.92), gamma=0.88, first_class=n1)
        rows.append((alpha1, alpha2, n1, n2, relaxed, _cell(cgs, problem, "cgs")))
    show(
        "Tables 7 and 8: iterations on Example 4.5",
        ["alpha 1", "alpha 2", "n 1", "n 2", "MAOR", "CGS"],
        rows,
    )


def _cell(printed: int | str, problem: Problem, method: str, **options: Any) -> str:
    return beside(printed, count(smplcp.solve(problem, method=method, stop="survey", **options)))


def main() -> None:
    example_1()
    example_2()
    example_3()
    example_4()
    example_5()
