"""Coefficients averaged over a period, and the difference between two periods."""

from typing import Any

import numpy as np
import pandas as pd

from dame_nx.model.data.panel import Panel
from dame_nx.posterior.estimates import estimates, pooled
from dame_nx.questions.labels import period_indices


def contrast(
    panel: Panel, beta: np.ndarray, period: Any, baseline: Any, level: float
) -> pd.DataFrame:
    """`covariate` and the estimates, from (chain, draw, time, covariate) draws."""
    draws = pooled(beta)[:, period_indices(panel, "period", period)]
    # Measured from one time's value, a constant coefficient has a contrast of exactly 0.
    origin = draws[:, :1]
    found = np.mean(draws - origin, axis=1)
    if baseline is None:
        found += origin[:, 0]
    else:
        found -= np.mean(
            pooled(beta)[:, period_indices(panel, "baseline", baseline)] - origin, axis=1
        )
    return pd.DataFrame({"covariate": list(panel.covariate_names), **estimates(found, level)})
