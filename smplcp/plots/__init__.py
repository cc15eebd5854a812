"""Figures. Each function returns a Matplotlib `Figure`, and saves it as PNG, SVG or PDF if given a
path. None of them opens a window or changes Matplotlib's settings.

`ax` is an Axes to draw on, or one for each panel. `title` replaces the names of the problem and the
machine. Rows may come as a pandas DataFrame.
"""

from smplcp.plots.fields import solution
from smplcp.plots.histories import convergence, timeline
from smplcp.plots.lines import curves
from smplcp.plots.maps import heatmap, winners
from smplcp.plots.scaling import speedup

__all__ = ["convergence", "curves", "heatmap", "solution", "speedup", "timeline", "winners"]
