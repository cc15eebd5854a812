"""Reading and writing problems and results. docs/files.md lists the formats and the limits."""

from smplcp.io.loading import load, load_matrix, load_vector

__all__ = ["load", "load_matrix", "load_vector"]
