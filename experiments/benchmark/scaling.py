"""The three modes with default options on many emulated processors, and on a busy computer."""

import contextlib
import functools
import subprocess
import sys
from collections.abc import Iterator

import smplcp
from experiments.benchmark.meshes import mesh_obstacle
from experiments.benchmark.timing import WrongAnswer, side_by_side, spread
from smplcp import Machine, gallery
from smplcp.core.processors import core_count

MODES = ("sync", "chaotic", "async")


def run(quick: bool) -> None:
    side = 60 if quick else 200
    problems = {
        f"obstacle({side})": gallery.obstacle(side),
        f"bearing({side})": gallery.bearing(side),
        "the obstacle, shuffled": gallery.shuffled(gallery.obstacle(side)),
        f"obstacle3d({side // 5})": gallery.obstacle3d(side // 5),
        f"an unstructured mesh({side})": mesh_obstacle(side),
    }
    _ideal(problems, (2, 8, 16) if quick else (2, 8, 16, 64))
    _chaotic(problems | {"bearing(60)": gallery.bearing(60)})
    _barriers(gallery.bearing(3 * side // 2), (8, 16) if quick else (8, 16, 64))
    _busy_computer(side, 3 if quick else 9)


def _solved(problem: smplcp.Problem, method: str, **options: object) -> smplcp.Result:
    result = smplcp.solve(problem, method=method, **options)
    if not result.success:
        raise WrongAnswer(f"{method}: {result.message}")
    return result


def _ideal(problems: dict[str, smplcp.Problem], counts: tuple[int, ...]) -> None:
    print(f"Emulated gain over serial SOR on {counts} ideal processors (sweeps over SOR's).")
    print("Targets: sync 6.5, 12 and 35 on 8, 16 and 64, in 1.3 times the sweeps, and 8 on 16 off")
    print("the plain grids; async 4 on 16 and on 64.")
    for name, problem in problems.items():
        serial = _solved(problem, "sor", machine=Machine(1))
        print(f"  {name}: serial SOR takes {serial.iterations} sweeps")
        for mode in MODES:
            runs = [_solved(problem, mode, machine=Machine(count)) for count in counts]
            gains = (
                f"{serial.seconds / each.seconds:5.1f} "
                f"({each.history[-1].sweeps / serial.iterations:.2f})"
                for each in runs
            )
            print(f"    {mode:8}", *gains, flush=True)


def _chaotic(problems: dict[str, smplcp.Problem]) -> None:
    machines = {
        "8, barriers of 1 ms": Machine(8, barrier=1e-3),
        "8, barriers of 10 us": Machine(8, barrier=1e-5),
        "16, latency of 10 us": Machine(16, latency=1e-5),
        "16, jitter of 30%": Machine(16, jitter=0.3),
        "2, one at speed 0.25": Machine(speeds=[1, 0.25]),
        "8, one at speed 0.25": Machine(speeds=[1, 1, 1, 1, 0.25, 1, 1, 1]),
        "balance21000": Machine.load("balance21000"),
    }
    print("Emulated gain of chaotic over sync, on those problems and bearing(60).")
    print("Targets: never below 0.9, and 2 on bearing(60) with barriers of 1 ms.")
    for name, machine in machines.items():
        pairs = (
            [_solved(p, mode, machine=machine) for mode in MODES[:2]] for p in problems.values()
        )
        print(f"  {name:22}", *(f"{a.seconds / b.seconds:5.2f}" for a, b in pairs), flush=True)


def _barriers(problem: smplcp.Problem, counts: tuple[int, ...]) -> None:
    print(f"Emulated gain over serial SOR on a bearing, n = {problem.n:,}, on {counts} processors.")
    serial = _solved(problem, "sor", machine=Machine(1))
    for barrier in 0, 1e-5, 1e-4:
        for mode in MODES[:2]:
            runs = (_solved(problem, mode, machine=Machine(p, barrier=barrier)) for p in counts)
            gains = (f"{serial.seconds / each.seconds:5.1f}" for each in runs)
            print(f"  barriers of {1e6 * barrier:3.0f} us, {mode:8}", *gains, flush=True)


@contextlib.contextmanager
def _other_programs() -> Iterator[None]:
    """One that spins for each core, until this process ends or lets go of its input."""
    program = (
        "import select, sys\nwhile not select.select([sys.stdin], [], [], 0)[0]: sum(range(9999))"
    )
    with contextlib.ExitStack() as stack:
        for _ in range(core_count()):
            stack.enter_context(
                subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE)
            )
        yield


def _busy_computer(side: int, repeats: int) -> None:
    print("Time of two real workers over that of one, while other programs use every core:")
    with _other_programs():
        for problem in (gallery.obstacle(side // 2), gallery.obstacle(side)):
            calls = {"sor": functools.partial(_solved, problem, "sor")}
            calls |= {mode: functools.partial(_solved, problem, mode, workers=2) for mode in MODES}
            times = side_by_side(calls, repeats)
            ratios = (f"{mode} {spread(times[mode] / times['sor'])}" for mode in MODES)
            print(f"  n = {problem.n:,}: {', '.join(ratios)}")
