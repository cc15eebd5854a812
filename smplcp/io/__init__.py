"""Reading and writing problems and results. docs/files.md lists the formats and the limits."""

from smplcp.io.loading import load, load_matrix, load_qp, load_result, load_vector
from smplcp.io.saving import save

__all__ = ["load", "load_matrix", "load_qp", "load_result", "load_vector", "save"]
