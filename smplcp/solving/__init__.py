"""`solve`, `Solver` and `solve_many`, and the supervision of one run."""
