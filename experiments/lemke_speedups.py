"""Thompson's Tables 3.1 to 3.3 on the emulator: parallel Lemke on CRYSTAL and the Balance 21000.

    python -m experiments.lemke_speedups          the presets beside her figures
    python -m experiments.lemke_speedups --fit    fit the presets' constants again

The `CONSTANTS` of each machine are fitted to her speed-ups at n = 50 and 425, and n = 200 is a
prediction. Her matrices are not published; ours are dense, random and positive definite.
"""

import functools
import sys

import numpy as np

import smplcp
from smplcp import Machine

FITTED, PREDICTED = (50, 425), 200
SIZES = sorted((*FITTED, PREDICTED))

# Table 3.1, for 1 to 8 processors. The measured speed-ups of Table 3.2 are its ratios.
CRYSTAL_SECONDS = {
    50: (1.8163, 1.0159, 0.7808, 0.6771, 0.6261, 0.5972, 0.6011, 0.6164),
    200: (90.8340, 46.5438, 31.6945, 24.6202, 20.4335, 17.6500, 15.7600, 14.2546),
    425: (629.7770, 316.573, 212.6680, 161.5050, 129.9620, 110.2570, 96.0057, 86.1556),
}
# For 2 to 7 processors: Tables 3.2 and 3.3.
SPEEDUPS = {
    "crystal": {n: tuple(row[0] / t for t in row[1:7]) for n, row in CRYSTAL_SECONDS.items()},
    "balance21000": {
        50: (1.8108, 2.3928, 3.0454, 3.3500, 3.7222, 3.9411),
        200: (1.8891, 2.8309, 3.6932, 4.4933, 5.4505, 6.3699),
        425: (1.9893, 2.9762, 3.9860, 4.9521, 5.8777, 6.7854),
    },
}
CONSTANTS = {"crystal": ("latency",), "balance21000": ("barrier", "latency")}


@functools.cache
def _problem(n: int) -> smplcp.Problem:
    return smplcp.gallery.thompson_definite(n, density=1.0)


def seconds(machine: Machine | str, n: int, most: int = 8) -> np.ndarray:
    """The emulated seconds on 1 to `most` processors."""
    runs = [
        smplcp.solve(_problem(n), method="lemke", machine=machine, workers=workers)
        for workers in range(1, most + 1)
    ]
    if not all(run.success for run in runs):
        raise AssertionError(f"Lemke's method failed at n = {n}")
    return np.array([run.seconds for run in runs])


def speedups(machine: Machine | str, n: int) -> np.ndarray:
    times = seconds(machine, n, 7)
    return times[0] / times[1:]


def fit(name: str) -> Machine:
    """Least squares on the relative errors, at the two fitted sizes only."""
    from scipy.optimize import least_squares

    start = Machine.load(name)
    if name == "crystal":  # speed-ups fix only ratios of costs; her serial times set the scale
        ours = sum(seconds(start, n, 1)[0] for n in FITTED)
        scale = sum(CRYSTAL_SECONDS[n][0] for n in FITTED) / ours
        start = Machine.load(start, operation=start.operation * scale)

    def machine(logs: np.ndarray) -> Machine:
        return Machine.load(start, **dict(zip(CONSTANTS[name], np.exp(logs), strict=True)))

    def errors(logs: np.ndarray) -> np.ndarray:
        return np.concatenate([speedups(machine(logs), n) / SPEEDUPS[name][n] - 1 for n in FITTED])

    guess = np.log([getattr(start, key) for key in CONSTANTS[name]])
    return machine(least_squares(errors, guess, diff_step=1e-4, xtol=1e-4).x)


def _print_rows(n: int, hers: tuple[float, ...], ours: np.ndarray, digits: int) -> None:
    role = "fitted" if n in FITTED else "predicted"
    worst = np.abs(ours / hers - 1).max()
    print(f"  n = {n:<3} {role:<9} Thompson", *(f"{x:7.{digits}f}" for x in hers))
    print(f"{'emulated':>28}", *(f"{x:7.{digits}f}" for x in ours), f"  off by {worst:.1%} at most")


def main() -> None:
    print("Table 3.1: seconds on CRYSTAL, for 1 to 8 processors")
    for n in SIZES:
        _print_rows(n, CRYSTAL_SECONDS[n], seconds("crystal", n), 2)
    print("  Seconds grow with the number of pivots, which she does not give; speed-ups don't.")
    for name, title in (("crystal", "3.2: CRYSTAL"), ("balance21000", "3.3: the Balance 21000")):
        print(f"\nTable {title}, speed-ups on 2 to 7 processors")
        for n in SIZES:
            _print_rows(n, SPEEDUPS[name][n], speedups(name, n), 2)
    print("  She gives no seconds for the Balance, so its preset has CRYSTAL's processor speed.")


if __name__ == "__main__":
    if "--fit" in sys.argv:
        for preset in CONSTANTS:
            print(f"{preset}: {fit(preset)}")
    else:
        main()
