"""Cryer (1969), The solution of a quadratic programming problem using systematic overrelaxation

The report has no tables, so its theorems are set beside measurements on the infinite bearing.
"""

import numpy as np

import smplcp
from experiments.papers.report import beside, count, show
from smplcp import Problem, gallery


def descent(problem: Problem) -> None:
    rows = []
    for omega in 0.5, 1.0, 1.5, 1.9, 1.99:
        result, path = _iterates(problem, omega)
        objective = ((problem.M @ path.T).T / 2 + problem.q) * path
        rise = np.diff(objective.sum(axis=1)).max() / abs(result.objective)
        rows.append((omega, count(result), "no" if rise < 1e-12 else f"by {rise:.1e}"))
    show(
        "Theorem 3.1: for 0 < omega < 2 SOR converges, and the objective never rises",
        ["omega", "sweeps", "objective rose"],
        rows,
    )


def rates(problem: Problem) -> None:
    z, free = _solution(problem)
    A, rows = problem.M[free][:, free].toarray(), []
    for omega in 1.0, 1.3, 1.6, 1.8, 1.9, 1.95:
        step = np.linalg.solve(np.diag(np.diag(A)) / omega + np.tril(A, -1), A)
        predicted = -np.log(abs(1 - np.linalg.eigvals(step)).max())
        errors = np.linalg.norm(_iterates(problem, omega)[1] - z, axis=1)
        late = np.log(errors[len(errors) // 2 :])
        rows.append((omega, beside(predicted, -np.polyfit(range(len(late)), late, 1)[0], ".4f")))
    show(
        "Theorem 4.2: the asymptotic rate is that of plain SOR on the free rows",
        ["omega", "-log(error's factor a sweep)"],
        rows,
    )


def best_omega() -> None:
    rows = []
    for n in 25, 50, 100:
        problem = gallery.infinite_bearing(n)
        _, free = _solution(problem)
        predicted, whole = (smplcp.analyze(A).omega for A in (problem.M[free][:, free], problem.M))
        scan = {omega: _sweeps(problem, omega) for omega in np.arange(1.4, 1.98, 0.005)}
        best = min(scan, key=scan.__getitem__)
        at_each = beside(_sweeps(problem, predicted), scan[best])
        rows.append(
            (n, beside(predicted, best, ".3f"), at_each, round(whole, 3), _sweeps(problem, whole))
        )
    show(
        "Equation 4.21: the best omega is Young's for the free rows; ours is from a scan",
        ["n", "best omega", "sweeps", "Young's for all rows", "sweeps with that"],
        rows,
    )


def _solution(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    z = smplcp.solve(problem, method="lemke").z
    return z, z > 0


def _sweeps(problem: Problem, omega: float) -> float:
    return count(smplcp.solve(problem, method="sor", omega=omega, stop="cottle"))


def _iterates(problem: Problem, omega: float) -> tuple[smplcp.Result, np.ndarray]:
    path = []

    def record(progress: smplcp.Progress) -> bool:
        path.append(progress.z)
        return progress.residual < 1e-8

    return smplcp.solve(problem, method="sor", omega=omega, stop=record), np.array(path)


def main() -> None:
    problem = gallery.infinite_bearing(50)
    descent(problem)
    rates(problem)
    best_omega()
