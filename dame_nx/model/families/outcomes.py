"""Refuse outcomes that a family cannot fit."""

from collections.abc import Callable

import numpy as np

from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError
from dame_nx.model.families import FAMILIES
from dame_nx.model.families.choice import suited_family

_LARGEST = 1e30  # and its inverse the smallest: the nodes' effects are kept in single precision


def check_outcome(panel: Panel, family: str) -> None:
    """Refuse an outcome that the family cannot fit, and warn if it plainly does not suit."""
    kind = FAMILIES[family]
    if panel.exposure is not None and kind.latent != "rate":
        raise InputError(f'exposure needs family="poisson", not {family!r}: leave family out.')
    if panel.trials and not kind.takes_trials:
        raise InputError(f'trials needs family="binomial", not {family!r}: leave family out.')
    if kind.takes_trials and not panel.trials:
        raise InputError(
            f'family="{family}" needs trials=: a number, an edge attribute or a term that says how '
            "many each pair had."
        )
    values, counts = panel.outcome_counts()
    if not len(values):
        raise InputError(
            "No pair of nodes has an observed outcome at any time. Check the weights (nan means "
            "unobserved), nonedge and availability."
        )
    if not kind.accepts(values).all():
        place, value = _first(panel, lambda y: ~kind.accepts(y))
        raise InputError(
            f'family="{family}" needs {kind.needs}, but {place} has {value!r}. {kind.cure}'
        )
    check_successes(panel)
    if len(values) == 1:
        place, value = _first(panel, np.isfinite)
        raise InputError(
            f"The outcome is constant: every observed pair, such as {place}, has the value "
            f"{value:g}. Check `weight`; if an absent edge means 0, pass nonedge=0 and give "
            "covariates for every pair with dn.dyadic."
        )
    if not 1 / _LARGEST <= (size := np.abs(values).max()) <= _LARGEST:
        place, value = _first(panel, lambda y: np.abs(y) == size)
        raise InputError(
            f"The largest weight in size is {value:g}, on {place}. Change the units to bring it "
            f"between {1 / _LARGEST:g} and {_LARGEST:g}, or make it nan if it is a code for a "
            "missing value."
        )
    kind.review(values, counts, suited_family(panel, exposure=False).family)


def check_successes(panel: Panel) -> None:
    """Refuse more successes than trials."""
    if panel.trials is None:
        return
    for t in range(len(panel.times)):
        for pairs in panel.blocks(t, 10_000) if panel.unlisted(t) > 0 else [panel.listed(t)[0]]:
            y, trials = panel.outcome(t, pairs), panel.covariate(panel.trials, t, pairs)
            for k in np.flatnonzero(y > trials):
                raise InputError(
                    f"The edge {panel.describe_pair(t, pairs, k)} has {y[k]:g} successes in only "
                    f"{trials[k]:g} trials ({panel.trials.name!r}). Correct one of them, or make "
                    "that weight nan."
                )


def _first(panel: Panel, test: Callable[[np.ndarray], np.ndarray]) -> tuple[str, float]:
    """The name and outcome of an observed pair whose outcome meets the test."""
    for t in range(len(panel.times)):
        unlisted = np.array(panel.unlisted(t))
        search = panel.blocks(t, 10_000) if ~np.isnan(unlisted) & test(unlisted) else None
        for pairs in search or [panel.listed(t)[0]]:
            y = panel.outcome(t, pairs)
            for k in np.flatnonzero(~np.isnan(y) & test(y))[:1]:
                return f"the edge {panel.describe_pair(t, pairs, k)}", float(y[k])
    raise AssertionError("no observed pair has such an outcome")
