import argparse
import importlib
import os
import platform

import smplcp

PARTS = {
    "relaxation": "the sweep against PyAMG's and memory bandwidth; two workers; automatic omega",
    "scaling": "the three modes on up to 64 emulated processors, and on a busy computer",
    "startup": "the first run's compilation, and a later run of the command",
    "growth": "multigrid's iterations, time and memory from n = 10^4 to 4 x 10^6, with a plot",
    "multigrid": "multigrid on two threads, on two MPI ranks and on emulated processors",
    "rivals": "solve(M, q) against the peers that are installed",
    "workloads": "finite elements, graphs, images and a classifier; nnls against SciPy",
    "programs": "solve_qp against solve; programs and piles of rigid bodies against PIQP",
    "nonlinear": "solve_mcp from poor starts, and on an obstacle problem against PETSc",
    "factoring": "the sparse factorisation against CHOLMOD and QDLDL; smoothed aggregation",
    "matrix_free": "rough contact by FFT against Polonsky and Keer's CG",
    "indefinite": "games against QuantEcon, and nonconvex box problems against L-BFGS-B",
    "stepping": "time steps on narrow bands against solve_banded",
    "verdict": "the cost of the tests of success",
    "contact": "a folder of contact problems against QuantEcon's Lemke",
    "pivoting": "Lemke and small problems against QuantEcon",
    "backends": "processes against threads, and the calibrated emulator against real workers",
    "sweeping": "a parameter sweep of 1,000 runs",
    "loading": "reading Matrix Market files against SciPy",
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m experiments.benchmark",
        description="Run with nothing else running. Ratios are medians, with their range.",
        epilog="\n".join(f"{name:12}{what}" for name, what in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", help="by default, all")
    parser.add_argument("--quick", action="store_true", help="small sizes and few repeats")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    print(f"smplcp {smplcp.__version__} on {os.cpu_count()} cores, {platform.platform()}")
    for name in arguments.parts or PARTS:
        print(f"\n== {name}: {PARTS[name]}", flush=True)
        importlib.import_module(f"experiments.benchmark.{name}").run(arguments.quick)


main()
