"""Rescale a probit model's whole mean, which cliques leave to the prior alone."""

import math

from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.prior.mean_scale import scale_mean, scale_prior_ratio

_STEPS = 2
# Where the data fix the scale, its steps are short and a trajectory does as well. So under this
# length they get fewer turns, in proportion, down to this share.
_LONG, _FEWEST = 0.45, 0.1


def update_probit_scale(chain: GradientChain) -> None:
    """Metropolis steps on the log of the factor, over all pairs."""
    state = chain.state
    if chain.rng.random() > max(state.expansion_step / _LONG, _FEWEST, chain.tuning):
        return
    value = chain.log_likelihood().value
    for step in (state.expansion_step * chain.rng.standard_normal(_STEPS)).tolist():
        log_ratio = scale_prior_ratio(chain, step) - value
        scale_mean(chain, math.exp(step))
        found = chain.log_likelihood()
        accepted = log_ratio + found.value > -chain.rng.standard_exponential()
        state.expansion_step = min(
            state.expansion_step * math.exp(chain.tuning * (accepted - 0.44)), 2.0
        )
        if accepted:
            value = found.value
        else:
            scale_mean(chain, math.exp(-step))
