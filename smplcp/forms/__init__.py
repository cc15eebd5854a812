"""Other problems, solved through an LCP; and the verdict on a solution and its derivatives."""

from smplcp.forms.least_squares import LeastSquares, nnls
from smplcp.forms.linear_programs import LinearProgram, least_norm_lp, least_norm_problem

__all__ = ["LeastSquares", "LinearProgram", "least_norm_lp", "least_norm_problem", "nnls"]
