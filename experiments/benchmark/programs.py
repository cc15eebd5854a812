"""Quadratic programs and piles of rigid bodies against PIQP.

SMPLCP_DATA names a folder with qp/*.mat, qp/objectives.json and piles/*.mat.
"""

import functools
import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

import smplcp
from experiments.benchmark.timing import side_by_side

_BESIDE_THE_CHECKOUT = Path(__file__).resolve().parents[3] / "shared" / "data"


class Program(NamedTuple):
    """min x'Px/2 + c'x, with Ax = b, low <= Gx <= high and lower <= x <= upper."""

    P: Any
    c: np.ndarray
    A: Any
    b: np.ndarray
    G: Any
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def as_lcp(self) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray]:
        above, below = np.isfinite(self.low), np.isfinite(self.high)
        G = sp.vstack([self.A, self.G[above], -self.G[below]])
        h = np.r_[self.b, self.low[above], -self.high[below]]
        M = sp.block_array([[self.P, -G.T], [G, sp.csr_array((len(h), len(h)))]], format="csr")
        least = np.where(np.arange(len(h)) < len(self.b), -np.inf, 0.0)
        return M, np.r_[self.c, -h], np.r_[self.lower, least], np.r_[self.upper, h + np.inf]

    def as_arguments(self) -> tuple[Any, ...]:
        """Of `solve_qp`."""
        above, below = np.isfinite(self.low), np.isfinite(self.high)
        G = sp.vstack([-self.G[above], self.G[below]], format="csc")
        h = np.r_[-self.low[above], self.high[below]]
        return self.P, self.c, G, h, self.A, self.b, self.lower, self.upper


def read_program(path: Path) -> tuple[Program, float]:
    """And its objective's constant. The last rows of the file's A are the bounds of x."""
    data = scipy.io.loadmat(path)
    P, A = (sp.csc_matrix(data[name], dtype=float) for name in "PA")
    c, low, high = (data[name].ravel().astype(float) for name in "qlu")
    low[low < -9e19], high[high > 9e19] = -np.inf, np.inf
    m = A.shape[0] - len(c)
    equal = high[:m] - low[:m] < 1e-10
    rows = A[:m][equal], high[:m][equal], A[:m][~equal], low[:m][~equal], high[:m][~equal]
    return Program(P, c, *rows, low[m:], high[m:]), float(data["r"].item())


def run(quick: bool) -> None:
    folder = Path(os.environ.get("SMPLCP_DATA", _BESIDE_THE_CHECKOUT))
    if not (folder / "qp" / "objectives.json").is_file():
        print("  No problems: set SMPLCP_DATA to a folder with qp/ and piles/. Skipped.")
        return
    _cost_of_the_form(list(_programs(folder))[:: 9 if quick else 1], 1 if quick else 9)
    try:
        import piqp
    except ImportError as error:
        print(f"  PIQP is absent: {error}.")
        return
    print("Time over PIQP's, with its defaults. Targets: 1 in the geometric mean, 5 at worst.")
    for title, programs in ("programs", _programs(folder)), ("piles", _piles(folder)):
        rows = [
            _race(piqp, *each, 1 if quick else 3) for each in list(programs)[:: 9 if quick else 1]
        ]
        rows = [row for row in rows if row]
        for label, least, most in (
            (title, 0, np.inf),
            ("  up to 150 rows", 0, 150),
            ("  151 to 2,000", 150, 2000),
            ("  more", 2000, np.inf),
        ):
            if some := [row for row in rows if least < row[0] <= most]:
                _, ratios, seconds, _ = zip(*some, strict=True)
                mean, worst = np.exp(np.log(ratios).mean()), max(some, key=lambda row: row[1])
                print(
                    f"  {label}: {len(some)} solved, the longest in {max(seconds):.2f} s; "
                    f"mean {mean:.2f}, worst {worst[1]:.1f} ({worst[3]}), "
                    f"{sum(each > 5 for each in ratios)} over 5"
                )


Entry = tuple[str, Program, float, float]  # with its objective's constant, and its optimum


def _programs(folder: Path) -> Iterator[Entry]:
    for name, best in json.loads((folder / "qp" / "objectives.json").read_text()).items():
        yield name, *read_program(folder / "qp" / f"{name}.mat"), best


def _piles(folder: Path) -> Iterator[Entry]:
    for path in sorted((folder / "piles").glob("*.mat")):
        p, none = smplcp.load(path), np.zeros(0)
        rows = sp.csc_matrix((0, p.n))
        program = Program(sp.csc_matrix(p.M), p.q, rows, none, rows, none, none, p.lower, p.upper)
        yield path.stem, program, 0.0, smplcp.solve(p, tol=1e-10).objective


def _fault(entry: Entry, _: str, answer: Any) -> str:
    name, program, constant, best = entry
    if not getattr(answer, "success", True):
        return f"{name}: {answer.message}"
    x = getattr(answer, "x", answer)[: len(program.c)]
    objective = x @ (program.P @ x) / 2 + program.c @ x + constant
    return "" if abs(objective - best) <= 1e-5 * max(abs(best), 1) else f"{name} is at {objective}"


def _cost_of_the_form(entries: list[Entry], repeats: int) -> None:
    rows = []
    for entry in entries:
        M, q, lower, upper = entry[1].as_lcp()
        calls = {
            "form": functools.partial(smplcp.solve_qp, *entry[1].as_arguments()),
            "lcp": functools.partial(smplcp.solve, M, q, lower=lower, upper=upper),
        }
        with warnings.catch_warnings(action="ignore"):  # VALUES is slightly nonconvex
            times = side_by_side(calls, repeats, functools.partial(_fault, entry))
        rows.append((len(q), np.median(times["form"]), np.median(times["lcp"])))
    sizes, form, lcp = np.array(rows).T
    print(
        f"solve_qp over solve on the KKT system (target 1.2): {form.sum() / lcp.sum():.2f} in all"
    )
    for label, some in ("all", sizes > 0), ("up to 150 rows", sizes <= 150), ("more", sizes > 150):
        if len(ratios := (form / lcp)[some]):
            print(
                f"  {label}: {len(ratios)} solved; mean {np.exp(np.log(ratios).mean()):.2f}, worst "
                f"{ratios.max():.2f}; {1e6 * np.median((form - lcp)[some]):.0f} us more (median)"
            )


def _race(
    piqp: Any, name: str, program: Program, constant: float, best: float, repeats: int
) -> tuple[int, float, float, str] | None:
    M, q, lower, upper = program.as_lcp()

    def by_piqp() -> np.ndarray:
        solver = piqp.SparseSolver()
        solver.setup(*program)
        solver.solve()
        return solver.result.x

    fault = functools.partial(_fault, (name, program, constant, best))
    ours = functools.partial(smplcp.solve, M, q, lower=lower, upper=upper)
    times = side_by_side({"smplcp": ours, "PIQP": by_piqp}, repeats, fault, peers=["PIQP"])
    if "PIQP" not in times:
        return None
    return len(q), np.median(times["smplcp"] / times["PIQP"]), times["smplcp"].max(), name
