"""Lemke's method and small problems, beside QuantEcon's lcp_lemke."""

import statistics
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

import smplcp
from experiments.benchmark.peers import TOL, residual
from experiments.benchmark.timing import side_by_side
from smplcp.linalg.blas import blas_threads


def run(quick: bool) -> None:
    try:
        from quantecon.optimize import lcp_lemke
    except ImportError as error:
        lcp_lemke = None
        print(f"QuantEcon is absent, so there are no ratios to its lcp_lemke: {error}.")
    repeats = 3 if quick else 9
    print("M = AA'/n + I/10 with A and q normal. Medians [least, most] of interleaved runs.")
    _one_large(400 if quick else 1000, repeats, lcp_lemke)
    _many_small(1000 if quick else 5000, repeats, lcp_lemke)


def _one_large(n: int, repeats: int, peer: Any) -> None:
    (M,), (q,) = _problems(1, n)
    calls: dict[str, Callable[[], list[Any]]] = {
        "one": lambda: [smplcp.solve(M, q, method="lemke", workers=1)],
        "two": lambda: [smplcp.solve(M, q, method="lemke", workers=2)],
    }
    if peer:
        calls["QuantEcon"] = lambda: [peer(M, q)]
    seconds = _time(calls, [M], [q], repeats)
    print(f"lemke, dense, n = {n:,}, set-up included:")
    _show("seconds on one worker", seconds["one"])
    if "QuantEcon" in seconds:
        _show("QuantEcon / one worker", seconds["QuantEcon"] / seconds["one"], "at least 2")
    _show("one worker / two", seconds["one"] / seconds["two"], "at least 1.5")


def _many_small(count: int, repeats: int, peer: Any) -> None:
    Ms, qs = _problems(count, 20)
    pairs = list(zip(Ms, qs, strict=True))
    sparse_pairs = [(sp.csr_array(M), q) for M, q in pairs]
    calls: dict[str, Callable[[], list[Any]]] = {
        "solve": lambda: [smplcp.solve(M, q) for M, q in pairs],
        "sparse": lambda: [smplcp.solve(M, q) for M, q in sparse_pairs],
        "stacked, one worker": lambda: smplcp.solve_many(Ms, qs, workers=1),
        "stacked": lambda: smplcp.solve_many(Ms, qs),
        "pairs": lambda: smplcp.solve_many(pairs),
    }
    if peer:
        calls["QuantEcon"] = lambda: [peer(M, q) for M, q in pairs]
    seconds = _time(calls, Ms, qs, repeats)
    print(f"{count:,} problems with n = 20:")
    _show("microseconds for a solve(M, q)", 1e6 * seconds["solve"] / count, "at most 60")
    _show("the same with M in CSR form", 1e6 * seconds["sparse"] / count, "at most 60")
    _show("microseconds each in solve_many", 1e6 * seconds["stacked"] / count)
    for form in ("stacked", "stacked, one worker", "pairs") if "QuantEcon" in seconds else ():
        _show(f"solve_many ({form}) / QuantEcon", seconds[form] / seconds["QuantEcon"], "at most 2")


def _problems(count: int, n: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((count, n, n))
    return A @ A.transpose(0, 2, 1) / n + np.eye(n) / 10, rng.standard_normal((count, n))


def _time(calls: dict[str, Callable[[], list[Any]]], Ms: Any, qs: Any, repeats: int) -> Any:
    """Every answer of every round is judged by the one residual."""
    judges = [residual(M, q) for M, q in zip(Ms, qs, strict=True)]

    def fault(name: str, answers: list[Any]) -> str:
        with blas_threads(1):  # or BLAS's threads would spin through the next call
            pairs = zip(judges, answers, strict=True)
            solved = sum(judge(each.z) <= TOL for judge, each in pairs)
        return "" if solved == len(judges) else f"it solved {solved} of {len(judges)}"

    return side_by_side(calls, repeats, fault, peers=["QuantEcon"])


def _show(what: str, values: Any, target: str = "") -> None:
    spread = f"{statistics.median(values):7.3g} [{min(values):.3g}, {max(values):.3g}]"
    print(f"  {what:46}{spread}" + (f"  (target: {target})" if target else ""))


if __name__ == "__main__":
    run(quick=False)
