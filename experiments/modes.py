"""Where chaotic and async beat sync, and where they don't: python -m experiments.modes [--quick]

Every run solves an obstacle problem on the emulator, with the method's default options, so the
figures are the same on every computer. A gain is sync's time over the mode's: above 1 it wins.
"""

import sys
from typing import Any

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


def machine(processors: int, slowest: float = 1.0, **costs: Any) -> Machine:
    """One processor, in the middle of the grid, has the speed `slowest`."""
    speeds = [1.0] * processors
    speeds[processors // 2] = slowest
    return Machine(speeds=speeds, **{"jitter": JITTER} | costs)


def compare(problem: smplcp.Problem, computer: Machine, **options: Any) -> dict[str, smplcp.Result]:
    return {mode: smplcp.solve(problem, method=mode, machine=computer, **options) for mode in MODES}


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
    _balances(40 if quick else 200)
    _faults(problem, serial.seconds / 8)


def _times(label: str, problem: smplcp.Problem, computer: Machine, **options: Any) -> None:
    results = compare(problem, computer, **options).values()
    cells = (f"{each.seconds * 1e3:.1f}" if each.success else each.status for each in results)
    print(f"{label:48}{''.join(f'{cell:>10}' for cell in cells)}", flush=True)


def _balances(side: int) -> None:
    problem = smplcp.gallery.obstacle(side)
    title = f"obstacle({side}), the last of 4 at speed 0.25"
    print(f"\n{title:48}{''.join(f'{mode:>10}' for mode in MODES)}")
    for barrier in 0, 100:
        computer = Machine(speeds=[1, 1, 1, 0.25], jitter=JITTER, barrier=barrier * 1e-6)
        for balance in "nonzeros", "speeds", "dynamic":
            _times(f"barriers of {barrier} us, {balance}", problem, computer, balance=balance)


def _faults(problem: smplcp.Problem, span: float) -> None:
    """`span` is about the time of a run without any."""
    print(f"\n{'Emulated ms on 8 equal processors':48}{''.join(f'{m:>10}' for m in MODES)}")
    for title, faults in {
        "No fault": {},
        "One pauses for half of that": {"pauses": [(4, span / 4, span / 2)]},
        "Each in turn pauses for a sixteenth": {
            "pauses": [(3 * k % 8, k * span / 8, span / 16) for k in range(8)]
        },
        "One dies halfway": {"deaths": [(4, span / 2)]},
        "5% of the messages are lost": {"loss": 0.05},
    }.items():
        _times(title, problem, machine(8, **faults))


def _gain(sync: smplcp.Result, other: smplcp.Result) -> str:
    if not other.success:
        return other.status
    return f"{sync.seconds / other.seconds:.2f}" if sync.success else "solved"


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
