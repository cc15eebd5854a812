"""Figures. Each function returns a Matplotlib `Figure`, and saves it as PNG, SVG or PDF if given a
path. None of them opens a window or changes Matplotlib's settings.
"""

from smplcp.plots.fields import solution
from smplcp.plots.histories import convergence, timeline
from smplcp.plots.scaling import speedup
from smplcp.plots.settings import curves, heatmap

__all__ = ["convergence", "curves", "heatmap", "solution", "speedup", "timeline"]
