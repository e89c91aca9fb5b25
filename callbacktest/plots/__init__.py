"""Pictures of fitted models and of their checks. They need matplotlib.

Each function draws on the axes given as ``ax``, or on a new figure, and returns the axes.
"""

from callbacktest.plots._checks import plot_fit, plot_known, plot_sensitivity
from callbacktest.plots._estimates import plot_assumptions, plot_cdf, plot_response
from callbacktest.plots._studies import plot_power, plot_selection

__all__ = [
    "plot_assumptions",
    "plot_cdf",
    "plot_fit",
    "plot_known",
    "plot_power",
    "plot_response",
    "plot_selection",
    "plot_sensitivity",
]
