"""Multiply a probit model's whole mean and its cutpoints by one factor, with each term's variance.

Where the data are sparse or nearly separable, this is by far the slowest direction. Each engine
judges the change by its own likelihood.
"""

import math

import numpy as np

from dame_nx.engines.prior.layout import Layout
from dame_nx.engines.prior.state import Chain


def scalable(layout: Layout) -> bool:
    """Whether the errors have no scale of their own, and every term's variance is free."""
    terms = layout.reported < layout.node_processes.stop
    return layout.model.outcome.unit_variance and all(np.isnan(layout.model.fixed_tau[terms]))


def scale_prior_ratio(chain: Chain, step: float) -> float:
    """The change in the log prior, with the Jacobian, if the factor's log is `step`."""
    state, prior = chain.state, chain.layout.tau_prior
    free = state.cutpoints.tolist()[1:]  # the first, if there is one, is 0
    total = step * len(free) - math.expm1(step) * max(free, default=0.0)
    for level, variance in zip(state.level, chain.layout.level_variance, strict=True):
        if variance:
            total += step - math.expm1(2 * step) * level**2 / (2 * variance)
    for tau, power in zip(state.tau.tolist(), chain.layout.scale_powers.tolist(), strict=True):
        if power:
            log_tau = math.log(tau)
            total += prior.log_density(log_tau + step * power) - prior.log_density(log_tau)
    return total


def scale_mean(chain: Chain, factor: float) -> None:
    """Make the change."""
    state = chain.state
    for values in (state.cutpoints, state.beta, state.level, state.paths[:, 0]):
        values *= factor
    state.paths[:, 1:] *= factor**0.5
    state.tau *= factor**chain.layout.scale_powers
