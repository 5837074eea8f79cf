"""Pictures of a fit.

Every function takes the result first, or `backtest` its table. It draws on `ax` (one Axes, or one
per panel) and returns it; or else on `fig`, or on a new figure, and returns the figure. None calls
`show` or changes `rcParams`.
"""

from dame_nx.plot.animation import animate
from dame_nx.plot.chains import traces
from dame_nx.plot.checks import gof, node_gof
from dame_nx.plot.events import anomalies, changes
from dame_nx.plot.maps import layout, trajectories
from dame_nx.plot.paths import additive_effects, coefficients, eigenvalues
from dame_nx.plot.predictions import backtest, forecast, residuals

__all__ = [
    "additive_effects",
    "animate",
    "anomalies",
    "backtest",
    "changes",
    "coefficients",
    "eigenvalues",
    "forecast",
    "gof",
    "layout",
    "node_gof",
    "residuals",
    "traces",
    "trajectories",
]
