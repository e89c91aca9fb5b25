"""Pictures of fitted models, of their checks, of weighted surveys and of trials. They need matplotlib.

Each function draws on the axes given as ``ax``, or on a new figure, and returns the axes.
"""

from callbacktest.plots._checks import plot_fit, plot_known, plot_sensitivity
from callbacktest.plots._estimates import plot_assumptions, plot_cdf, plot_response
from callbacktest.plots._studies import plot_power, plot_selection
from callbacktest.plots._subpopulations import plot_subpopulations
from callbacktest.plots._trials import plot_attrition, plot_bounds, plot_effects
from callbacktest.plots._weights import (
    plot_attempts,
    plot_balance,
    plot_estimates,
    plot_progress,
    plot_shifts,
    plot_weights,
)

__all__ = [
    "plot_assumptions",
    "plot_attempts",
    "plot_attrition",
    "plot_balance",
    "plot_bounds",
    "plot_cdf",
    "plot_effects",
    "plot_estimates",
    "plot_fit",
    "plot_known",
    "plot_power",
    "plot_progress",
    "plot_response",
    "plot_selection",
    "plot_sensitivity",
    "plot_shifts",
    "plot_subpopulations",
    "plot_weights",
]
