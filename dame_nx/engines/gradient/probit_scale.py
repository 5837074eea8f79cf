"""Rescale a probit model's whole mean, which cliques leave to the prior alone."""

import math

from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.likelihood.evaluation import evaluate
from dame_nx.engines.prior.mean_scale import scale_mean, scale_prior_ratio

_STEPS = 2


def update_probit_scale(chain: GradientChain) -> None:
    """Metropolis steps on the log of the factor, over all pairs."""
    state, shared = chain.state, chain.read_shared()
    given, found = chain.evaluation(shared)
    chain.call(evaluate, given, found)
    value = found.value
    for step in (state.carry_step * chain.rng.standard_normal(_STEPS)).tolist():
        log_ratio = scale_prior_ratio(chain, step) - value
        scale_mean(chain, math.exp(step))
        shared[:] = chain.read_shared()
        chain.call(evaluate, given, found)
        accepted = log_ratio + found.value > -chain.rng.standard_exponential()
        state.carry_step = min(state.carry_step * math.exp(chain.tuning * (accepted - 0.44)), 2.0)
        if accepted:
            value = found.value
        else:
            scale_mean(chain, math.exp(-step))
