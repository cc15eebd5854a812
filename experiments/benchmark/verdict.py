"""What the tests of success beyond the residual cost, with the iterations that they add."""

import functools
from unittest import mock

import smplcp
from experiments.benchmark.timing import side_by_side, spread
from smplcp import gallery
from smplcp.core.verdict import Judge, Shortfalls

_PROBLEMS = (
    *(f"{name}:n=500" for name in ("bearing", "obstacle", "stopping")),
    *("gram:n=100000", "obstacle3d:n=58", "jumping:n=450", "plate:n=100"),
)


def run(quick: bool) -> None:
    print("Time of a default solve over that with the residual as the only test. Target: 1.1.")
    for name in ("bearing:n=60",) if quick else _PROBLEMS:
        solve = functools.partial(smplcp.solve, gallery.build(name))
        loosely = mock.patch.object(Judge, "shortfalls", lambda *_: Shortfalls(0, 0, 0))(solve)
        times = side_by_side({"strict": solve, "loose": loosely}, 1 if quick else 7)
        counts = f"{solve().iterations} iterations, and {loosely().iterations} without"
        print(f"  {name}: {spread(times['strict'] / times['loose'])}; {counts}", flush=True)
