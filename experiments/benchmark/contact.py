"""All the .mat problems in the folder that SMPLCP_CONTACT names, against QuantEcon's Lemke."""

import os
from pathlib import Path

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
    except ImportError:
        print("  QuantEcon is not installed: skipped.")
        return
    problems = [(p.M.copy(), p.q.copy()) for p in map(smplcp.load, paths[:: 10 if quick else 1])]
    dense = [(M.toarray(), q) for M, q in problems]
    calls = {
        "smplcp": lambda: [smplcp.solve(M, q).z for M, q in problems],
        "QuantEcon": lambda: [lcp_lemke(M, q, max_iter=20 * len(q) + 1000).z for M, q in dense],
    }
    times = side_by_side(calls, 1 if quick else 5)
    for name, call in calls.items():
        solved = sum(residual(*p)(z) <= TOL for p, z in zip(problems, call(), strict=True))
        print(f"  {name}: {solved} of {len(problems)} solved in {spread(times[name])} s")
    print(
        f"  {spread(times['QuantEcon'] / times['smplcp'], 1)}x QuantEcon's speed (target: above 1)"
    )
