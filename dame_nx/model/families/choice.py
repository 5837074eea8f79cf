"""The rule by which `family="auto"` chooses, from the outcomes and the arguments alone."""

from typing import NamedTuple

import numpy as np

from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import check_choice
from dame_nx.model.families import FAMILIES

_FEW_LEVELS = 12  # as on a rating scale
_MANY_ZEROS = 0.1
# The 99th percentile over the median. Weights from 0 that are symmetric cannot pass 2.
_LONG_TAIL = 2.5


class Choice(NamedTuple):
    """A family, and the words that follow "since" in the reason for it."""

    family: str
    reason: str


def choose_family(panel: Panel, asked: str, *, exposure: bool, trials: bool = False) -> str:
    """The family that `fit`'s argument means for these outcomes."""
    check_choice("family", asked, ("auto", *FAMILIES))
    if exposure and asked == "count":  # only a rate can be multiplied by an exposure
        return "poisson"
    return (
        suited_family(panel, exposure=exposure, trials=trials).family if asked == "auto" else asked
    )


def suited_family(panel: Panel, *, exposure: bool, trials: bool = False) -> Choice:
    """The first line of the rule that applies. `trials` says that the panel is yet to get some."""
    values, counts = panel.outcome_counts()
    whole = np.all(values == np.floor(values))
    if trials or panel.trials:
        return Choice("binomial", "the weights count successes in trials")
    if exposure:
        return Choice("poisson", "the counts have an exposure")
    if np.isin(values, (0, 1)).all():
        return Choice("binary", "each pair has an edge or none")
    if panel.max_choices is not None:
        return Choice("ordinal", "the weights rank a limited number of choices")
    if values[0] < 0 and whole and len(values) <= _FEW_LEVELS:
        return Choice("ordinal", "the weights are a few whole levels, some of them negative")
    shares = np.cumsum(counts) / counts.sum()
    median, top = values[np.searchsorted(shares, [0.5, 0.99])]
    many_zeros = values[0] == 0 and shares[0] >= _MANY_ZEROS
    if values[0] >= 0 and (many_zeros or top > _LONG_TAIL * median):
        shape = "many zeros" if many_zeros else "a long right tail"
        if whole:
            return Choice("count", f"the weights are whole numbers from 0 with {shape}")
        return Choice("amount", f"the weights are amounts from 0 with {shape}")
    return Choice("gaussian", "the weights are not 0 or 1, a few signed levels, or skewed from 0")
