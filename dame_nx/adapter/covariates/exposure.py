"""How much each pair was watched: the exposure of counts, or the trials of successes."""

from dataclasses import replace

import numpy as np

from dame_nx.adapter.covariates.support import support
from dame_nx.model.data.covariates import Covariate, Factor, PairFactor
from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError

_WORDS = {"exposure": "exposure", "trials": "number of trials"}


def watched_only(panel: Panel, exposure: Factor, argument: str) -> Panel:
    """The panel with the pairs of no exposure unobserved. Events on such a pair are refused.

    `argument` is "exposure" or "trials".
    """
    outcomes = list(panel.outcomes)
    for t, seen in enumerate(panel.outcomes):
        pairs = seen.pairs
        for k in np.flatnonzero((np.abs(seen.values) > 0) & (exposure.at(t, pairs) == 0)):
            raise InputError(
                f"The {_WORDS[argument]} {exposure.name!r} must be positive where there are "
                f"events, but is 0 for {panel.describe_pair(t, pairs, k)}, whose weight is "
                f"{seen.values[k]:g}. Correct one of them, or make that weight nan."
            )
        watched = support(panel, t, [exposure])
        if np.isnan(seen.default):
            outcomes[t] = replace(seen, values=np.where(watched.at(pairs), seen.values, np.nan))
        elif len(watched.keys) or not watched.default:
            outcomes[t] = replace(panel, eligible=PairFactor("", (watched,))).eligible_only(t, seen)
    return panel.with_outcomes(outcomes)


def checked_exposure(panel: Panel, factor: Factor, argument: str) -> Covariate:
    """Refuse an exposure that is negative on an observed pair. On others it is then unknown."""
    whole = argument == "trials"
    for t in range(len(panel.times)):
        pairs, _ = panel.weighted_pairs(t, Covariate.of(factor))
        values = factor.at(t, pairs)
        for k in np.flatnonzero((values <= 0) | (whole & (values % 1 > 0))):
            raise InputError(
                f"The {_WORDS[argument]} {factor.name!r} must be positive{' and whole' * whole}, "
                f"but is {values[k]:g} for {panel.describe_pair(t, pairs, k)}. Correct it, or make "
                "that pair's weight nan."
            )
    if isinstance(factor, PairFactor):
        factor = factor.map(lambda values: np.where(values > 0, values, np.nan))
    return Covariate.of(factor)
