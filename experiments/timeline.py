"""Draws docs/timeline.png: sync and chaotic mode on four emulated processors of uneven speed.

python -m experiments.timeline [FILE]
"""

import sys

import smplcp


def draw(path: str) -> None:
    machine = smplcp.Machine(speeds=[1, 0.8, 0.5, 0.25], jitter=0.05, barrier=5e-6)
    problem = smplcp.gallery.bearing(200)
    rows = smplcp.compare(problem, methods=["sync", "chaotic"], machine=machine, trace=True)
    print(rows)
    smplcp.plots.timeline(rows, path)


if __name__ == "__main__":
    draw(sys.argv[1] if len(sys.argv) > 1 else "docs/timeline.png")
