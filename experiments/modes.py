"""Where chaotic and async beat sync, and where they don't: python -m experiments.modes [--quick]

Every run solves one obstacle problem on the emulator, with the method's default options, so the
figures are the same on every computer. A gain is sync's time over the mode's: above 1 it wins.
"""

import sys

import numpy as np
import scipy.sparse as sp

import smplcp
from smplcp import Machine

MODES = ("sync", "chaotic", "async")
JITTER = 0.05  # without any, equal processors keep exact step, as real ones never do


def strip(width: int, length: int) -> smplcp.Problem:
    """A membrane above a floor, under a load that lifts it in waves.

    It is long, so that each of 256 processors still gets a few grid lines.
    """
    across, along = (
        sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(m, m)) for m in (width, length)
    )
    load = np.repeat(np.sin(np.arange(length) * 2 / width) - 0.3, width)
    return smplcp.Problem(sp.kronsum(across, along), load, grid=(length, width))


def machine(processors: int, slowest: float = 1.0, **costs: float | str) -> Machine:
    """One processor, in the middle of the grid, has the speed `slowest`."""
    speeds = [1.0] * processors
    speeds[processors // 2] = slowest
    return Machine(speeds=speeds, **{"jitter": JITTER} | costs)


def compare(problem: smplcp.Problem, computer: Machine) -> dict[str, smplcp.Result]:
    return {mode: smplcp.solve(problem, method=mode, machine=computer) for mode in MODES}


def studies(quick: bool) -> dict[str, dict[str, Machine]]:
    counts = (2, 16) if quick else (2, 4, 16, 64, 256)
    return {
        "Speed of one processor of 8": {f"{s:g}": machine(8, s) for s in (1, 0.5, 0.25, 0.1)},
        "Barrier in microseconds, 8 equal processors": {
            f"{cost:g}": machine(8, barrier=cost * 1e-6) for cost in (0, 10, 100, 1000)
        },
        "Latency in microseconds, 8 equal processors": {
            f"{cost:g}": machine(8, latency=cost * 1e-6) for cost in (1, 10, 100)
        },
        "Equal processors, free barriers": {str(p): machine(p) for p in counts},
        "Processors, one at speed 0.25, barriers of 10 microseconds": {
            str(p): machine(p, 0.25, barrier=1e-5) for p in counts
        },
    }


def main(quick: bool = False) -> None:
    problem = strip(24, 128) if quick else strip(48, 2048)
    serial = smplcp.solve(problem, method="sor", machine=Machine(1))
    print(f"An obstacle problem on a strip, with n = {problem.n:,}, at 1 ns a multiply-add.")
    print(f"Serial SOR takes {serial.seconds * 1e3:.1f} emulated ms.")
    for title, machines in studies(quick).items():
        print(f"\n{title}")
        print(
            f"{'':>6}{'sync, emulated ms':>20}{'waiting':>9}{'chaotic gain':>14}{'async gain':>12}"
        )
        for label, computer in machines.items():
            sync, *others = compare(problem, computer).values()
            time = f"{sync.seconds * 1e3:.1f}" if sync.success else sync.status
            chaotic, free = (_gain(sync, other) for other in others)
            print(
                f"{label:>6}{time:>20}{sync.waiting_share:>9.0%}{chaotic:>14}{free:>12}", flush=True
            )


def _gain(sync: smplcp.Result, other: smplcp.Result) -> str:
    if not other.success:
        return other.status
    return f"{sync.seconds / other.seconds:.2f}" if sync.success else "solved"


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
