"""Keep a forecast's total from drifting with the nodes' moves and the coefficients' noise.

Under the prior, nodes revert to normal effects around 0, and real ones are skewed. And a noise that
is even on the scale of z adds more edges to a sparse graph than it takes away. Neither says that
the graph will fill up or empty. So all draws of the intercept are shifted by one amount, to give
the total of the coefficients' expected values with the nodes where they were last fitted.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dame_nx.model.data.covariates import Covariate, PairFactor
from dame_nx.model.data.panel import Panel
from dame_nx.model.families import Family
from dame_nx.model.predictor import Paths, Predictor
from dame_nx.posterior.predictive.thinning import weighted_pairs

_WORK, _FEWEST_PAIRS = 5_000_000, 5000  # pairs × draws
_BINS = 100  # in which each draw's predictors are averaged
_USUAL = 3.0  # median absolute deviations, or two sds of a normal
_FARTHEST, _HALVINGS = 5.0, 16  # of a shift, in sds of z; and of the search for it


def with_steady_total(predictor: Predictor, steady: Paths, family: Family) -> Predictor:
    """The predictor, shifted to expect the same total as the `steady` paths do.

    If the draws have simulated pasts, each is also shifted by what its long memories add to its
    own total, and is held back if it runs away.
    """
    panel, t, futures = predictor.panel, predictor.t, predictor.futures
    lagged = [_with_lags_of(future, panel) for future in futures]
    reference = Predictor(panel, t, steady, lagged)
    size = max(_FEWEST_PAIRS, _WORK // len(predictor.beta))
    pairs, weights = weighted_pairs(reference.take([0]), family.take([0]), size, observed=False)
    eta = Predictor(panel, t, predictor.paths, lagged)(pairs)
    known = np.isfinite(eta).all(axis=1)
    if not known.any():
        return predictor
    pairs, weights, eta = pairs.take(known), weights[known], eta[known]
    reach = _FARTHEST * np.hypot(eta.std(), family.sigma.mean())
    expected = _expected_totals(eta, weights, family)
    targets = _expected_totals(reference(pairs), weights, family)(0.0)
    brake = _brake(_solve(expected, targets, reach)) if futures else 0.0
    shift = brake + _solve(lambda common: expected(brake + common).sum(), targets.sum(), reach)
    if futures:
        shift = _solve(_expected_totals(predictor(pairs), weights, family), expected(shift), reach)
    beta = predictor.beta.copy()
    beta[:, 0] += shift
    return Predictor(panel, t, {**predictor.paths, "beta": beta}, futures)


def _brake(shifts: np.ndarray) -> np.ndarray:
    """The part of each draw's own shift that lies far from the other draws'.

    A future that feeds on itself can run away. A common shift would then empty all the others.
    """
    middle = np.median(shifts)
    usual = _USUAL * np.median(np.abs(shifts - middle))
    return shifts - np.clip(shifts, middle - usual, middle + usual)


def _solve(rising: Callable[[Any], Any], target: Any, reach: float) -> np.ndarray:
    """The shifts, none beyond `reach`, at which a function meets its targets; by bisection."""
    shift = np.zeros(np.shape(target))
    for halvings in range(1, _HALVINGS):
        shift -= np.sign(rising(shift) - target) * reach / 2**halvings
    return shift


def _with_lags_of(future: Panel, panel: Panel) -> Panel:
    """The panel with a simulated future's lags, and its longer memories as they were observed.

    A lag passes a shock on and lets it fade, as it should. Memories of many times pile up simulated
    edges, and would take even a steady graph to a total of their own.
    """

    def is_lag(covariate: Covariate) -> bool:
        terms = (factor.past for factor in covariate.factors if isinstance(factor, PairFactor))
        return any(term and term.kind == "lagged" for term in terms)

    both = zip(future.covariates, panel.covariates, strict=True)
    return replace(panel, covariates=tuple(new if is_lag(new) else old for new, old in both))


def _expected_totals(
    eta: np.ndarray, weights: np.ndarray, family: Family
) -> Callable[[Any], np.ndarray]:
    """Each draw's weighted sum of the expected outcomes of (pairs, draws), after a shift."""
    eta, draws = family.trimmed(eta), eta.shape[1]
    bins = ((eta - eta.min()) * ((_BINS - 1) / (np.ptp(eta) or 1))).astype(np.intp)
    cells = (bins * draws + np.arange(draws)).ravel()
    mass, sums = (
        np.bincount(cells, values.ravel(), _BINS * draws).reshape(_BINS, draws)
        for values in (weights.repeat(draws), weights[:, None] * eta)
    )
    centers = sums / (mass + 1e-300)
    return lambda shift: np.sum(mass * family.mean(centers + shift), axis=0)
