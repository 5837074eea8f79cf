"""Rescale a probit model's whole latent scale at once (Liu and Wu 1999)."""

import numpy as np

from dame_nx.sampler.hyperparameters import draw_scale
from dame_nx.sampler.reciprocity import dyad_forms
from dame_nx.sampler.state import Chain


def update_expansion(chain: Chain) -> None:
    """Scale the latent values, cutpoints, every term of the mean, and the terms' variances.

    Needs the pairs' errors, and keeps them. Every variance must be free.
    """
    problem, state, priors = chain.problem, chain.state, chain.problem.model.priors
    powers = np.zeros(len(state.tau))  # of the factor, in each variance
    powers[: len(state.beta)] = 2.0
    powers[problem.node_processes] = 1.0
    powers[problem.additive_processes] = 2.0 * bool(problem.model.additive)
    rates = priors.tau_scale / state.tau
    factor = draw_scale(
        chain.rng,
        problem.count + len(state.cutpoints) - 1 - priors.tau_shape * powers.sum(),
        (sum(forms.sum() for forms in dyad_forms(chain)) / 2, 2.0),
        (state.cutpoints[-1], 1.0),
        (rates[powers == 1].sum(), -1.0),
        (rates[powers == 2].sum(), -2.0),
    )
    for values in (state.latent, chain.pair_errors, state.cutpoints, state.beta, state.paths[:, 0]):
        values *= factor
    state.paths[:, 1:] *= factor**0.5
    state.tau *= factor**powers
