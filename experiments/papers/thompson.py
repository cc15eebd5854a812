"""Thompson (1987), Parallel and serial solution of large-scale linear complementarity problems

The thesis gives neither its random matrices' distribution nor, after chapter 2, its omega. These
are readings found by trying several: docs/papers.md lists them. From chapter 4 on, A's nonzeros are
uniform on [-1, 1], omega is 1, and a gain is a ratio of her seconds, or of our multiply-adds.
"""

from experiments import lemke_speedups
from experiments.papers import thompson_programs, thompson_two_stage


def main() -> None:
    thompson_programs.main()
    print()
    lemke_speedups.main()
    thompson_two_stage.main()
