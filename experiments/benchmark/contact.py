"""All the .mat problems in the folder that SMPLCP_CONTACT names, against QuantEcon's Lemke."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import smplcp
from experiments.benchmark.peers import TOL, residual
from experiments.benchmark.timing import side_by_side, spread

_BESIDE_THE_CHECKOUT = Path(__file__).resolve().parents[3] / "shared" / "data" / "contact"


def run(quick: bool) -> None:
    paths = sorted(Path(os.environ.get("SMPLCP_CONTACT", _BESIDE_THE_CHECKOUT)).glob("*.mat"))
    if not paths:
        print("  No problems: set SMPLCP_CONTACT to a folder of .mat files with M and q. Skipped.")
        return
    try:
        from quantecon.optimize import lcp_lemke
    except ImportError as error:
        print(f"  QuantEcon is absent: {error}.")
        return
    problems = [(p.M.copy(), p.q.copy()) for p in map(smplcp.load, paths[:: 10 if quick else 1])]
    _compare(problems, lambda M, q: lcp_lemke(M, q, max_iter=20 * len(q) + 1000), 1 if quick else 5)


def _compare(problems: list[tuple[Any, Any]], peer: Callable[..., Any], repeats: int) -> None:
    """The ratio is over the problems that both solve: a failure's time is no time to solve."""
    judges = [residual(M, q) for M, q in problems]
    solvers = {"smplcp": smplcp.solve, "QuantEcon": peer}
    inputs = {"smplcp": problems, "QuantEcon": [(M.toarray(), q) for M, q in problems]}

    def miss(name: str, k: int) -> str:
        try:
            return "" if judges[k](solvers[name](*inputs[name][k]).z) <= TOL else "missed 1e-8"
        except Exception as error:
            return f"raised {type(error).__name__}"

    def timed(chosen: dict[str, list[int]]) -> dict[str, Any]:
        def fault(name: str, answers: list[Any]) -> str:
            pairs = zip(chosen[name], answers, strict=True)
            solved = all(judges[k](answer.z) <= TOL for k, answer in pairs)
            return "" if solved else "it missed a problem that it had solved before"

        calls = {
            name: lambda name=name: [solvers[name](*inputs[name][k]) for k in chosen[name]]
            for name in chosen
        }
        return side_by_side(calls, repeats, fault, peers=["QuantEcon"])

    solved = {}
    for name in solvers:
        misses = [miss(name, k) for k in range(len(problems))]
        solved[name] = [k for k, cause in enumerate(misses) if not cause]
        causes = "".join(f"; {misses.count(each)} {each}" for each in sorted(set(misses) - {""}))
        print(f"  {name}: {len(solved[name])} of {len(problems)} solved{causes}")
    ours, theirs = solved.values()
    if ours:
        print(f"  smplcp solves its {len(ours)} in {spread(timed({'smplcp': ours})['smplcp'])} s")
    if lost := set(theirs) - set(ours):
        print(f"  No ratio, as smplcp missed {len(lost)} that QuantEcon solved.")
    elif not theirs:
        print("  No ratio, as QuantEcon solved none.")
    elif "QuantEcon" in (times := timed(dict.fromkeys(solvers, theirs))):
        ratio = spread(times["QuantEcon"] / times["smplcp"], 1)
        print(
            f"  {ratio}x QuantEcon's speed on the {len(theirs)} that both solve (target: above 1)"
        )
