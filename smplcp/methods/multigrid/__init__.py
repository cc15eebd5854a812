"""Algebraic multigrid, truncated at the bounds."""
