"""Compiled kernels: loops over plain arrays, which release the GIL and check no bounds."""

from smplcp.jit.clock import running_time
from smplcp.jit.compiling import FUSED, REORDERED, by_type, driver, kernel

__all__ = ["FUSED", "REORDERED", "by_type", "driver", "kernel", "running_time"]
