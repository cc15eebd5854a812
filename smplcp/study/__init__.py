"""Comparisons, sweeps and figures."""

from smplcp.study.comparing import Comparison, compare

__all__ = ["Comparison", "compare"]
