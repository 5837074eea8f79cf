"""The exposure of counts, such as the time for which each pair was watched."""

from dataclasses import replace

import numpy as np

from dame_nx.adapter.covariates.support import support
from dame_nx.model.data.covariates import Covariate, Factor, PairFactor
from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError


def watched_only(panel: Panel, exposure: Factor) -> Panel:
    """The panel with the pairs of no exposure unobserved. Events on such a pair are refused."""
    outcomes = list(panel.outcomes)
    for t, seen in enumerate(panel.outcomes):
        pairs = seen.pairs
        for k in np.flatnonzero((np.abs(seen.values) > 0) & (exposure.at(t, pairs) == 0)):
            raise InputError(
                f"The exposure {exposure.name!r} must be positive where there are events, but is 0 "
                f"for {panel.describe_pair(t, pairs, k)}, whose weight is {seen.values[k]:g}. "
                "Correct one of them, or make that weight nan."
            )
        watched = support(panel, t, [exposure])
        if np.isnan(seen.default):
            outcomes[t] = replace(seen, values=np.where(watched.at(pairs), seen.values, np.nan))
        elif len(watched.keys) or not watched.default:
            outcomes[t] = replace(panel, eligible=PairFactor("", (watched,))).eligible_only(t, seen)
    return panel.with_outcomes(outcomes)


def checked_exposure(panel: Panel, factor: Factor) -> Covariate:
    """Refuse an exposure that is negative on an observed pair. On others it is then unknown."""
    for t in range(len(panel.times)):
        pairs, _ = panel.weighted_pairs(t, Covariate.of(factor))
        values = factor.at(t, pairs)
        for k in np.flatnonzero(values <= 0):
            raise InputError(
                f"The exposure {factor.name!r} must be positive, but is {values[k]:g} for "
                f"{panel.describe_pair(t, pairs, k)}. Correct it, or make that pair's weight nan."
            )
    if isinstance(factor, PairFactor):
        factor = factor.map(lambda values: np.where(values > 0, values, np.nan))
    return Covariate.of(factor)
