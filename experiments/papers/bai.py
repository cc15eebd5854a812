"""Bai, Parallel chaotic multisplitting iterative methods for the large sparse LCP

Our serial seconds are our sweeps, scaled so that omega = 1 takes the paper's time. He gives no
costs for his SGI Power Challenge, so our speed-ups are emulated on the Balance 21000, an older
shared bus, without jitter. Two sweeps a chaotic phase is a reading: he does not give his counts.
"""

from typing import Any

import smplcp
from experiments.papers.report import beside, count, finished, show
from smplcp import Result, gallery

MACHINE = smplcp.Machine.load("balance21000", jitter=0)
BLOCKS = [(0, 3200), (1600, 4800), (3200, 6400)]
CHAOTIC_SWEEPS = 2

# gamma, omega, serial seconds, the speed-up of sync, the speed-up of chaotic
TABLE_I = [
    (1.0, 1.0, 50.50, 1.85, 2.05),
    (1.1, 1.1, 41.35, 1.84, 2.07),
    (1.2, 1.2, 33.67, 1.84, 2.05),
    (1.4, 1.4, 21.63, 1.82, 2.00),
    (1.6, 1.6, 12.61, 1.79, 1.98),
    (1.8, 1.8, 5.56, 1.71, 1.90),
    (1.9, 1.9, 2.53, 1.52, 1.60),
    (1.95, 1.95, 1.68, 1.47, 2.10),
    (1.97, 1.97, 3.32, 1.69, 6.51),
    (1.99, 1.99, 4.26, 0.98, 5.01),
]
TABLE_II = [
    (1.0, 1.2, 42.11, 1.84, 2.07),
    (1.1, 1.3, 35.08, 1.85, 2.06),
    (1.2, 1.3, 31.11, 1.84, 2.05),
    (1.4, 1.5, 20.20, 1.82, 2.00),
    (1.6, 1.7, 11.87, 1.80, 1.98),
    (1.8, 1.9, 5.29, 1.72, 1.89),
    (1.9, 1.94, 2.26, 1.64, 1.51),
    (1.95, 1.85, 1.46, 1.59, 1.57),
    (1.97, 1.98, 3.47, 0.82, 5.88),
    (1.99, 1.8, 1.80, 1.64, 2.25),
]


def _run(method: str, **options: Any) -> Result:
    return smplcp.solve(gallery.bai(80), method=method, stop="bai", max_iter=5000, **options)


def runs(gamma: float, omega: float) -> list[Result]:
    """Serial, sync and chaotic."""
    settings = {"omega": omega, "gamma": gamma, "machine": MACHINE}
    return [
        _run("aor", **settings),
        _run("sync", blocks=BLOCKS, **settings),
        _run("chaotic", blocks=BLOCKS, sweeps=CHAOTIC_SWEEPS, **settings),
    ]


def table(title: str, printed: list[tuple[float, ...]]) -> None:
    sweeps_a_second, rows = count(_run("sor", omega=1.0)) / TABLE_I[0][2], []
    for gamma, omega, seconds, *speedups in printed:
        serial, *parallel = runs(gamma, omega)
        row = [gamma, omega, count(serial), beside(seconds, count(serial) / sweeps_a_second, ".2f")]
        for result, paper in zip(parallel, speedups, strict=True):
            ours = serial.seconds / result.seconds if finished(result) else "fails"
            row += [count(result), beside(paper, ours, ".2f")]
        rows.append(row)
    columns = ["serial\nsweeps", "serial\nseconds", "sync\nphases", "sync\nspeed-up"]
    columns += ["chaotic\nphases", "chaotic\nspeed-up"]
    show(title, ["gamma", "omega", *columns], rows, f"A chaotic phase has {CHAOTIC_SWEEPS} sweeps.")


def main() -> None:
    table("Table I: SOR, MSOR and CMSOR", TABLE_I)
    table("Table II: AOR, MAOR and CMAOR", TABLE_II)
