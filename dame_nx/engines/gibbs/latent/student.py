"""Heavy tails: each dyad's errors are Gaussian, with a gamma-distributed weight."""

import math

import numpy as np

from dame_nx.engines.gibbs.chain import GibbsChain
from dame_nx.engines.gibbs.likelihood import scatter
from dame_nx.engines.gibbs.steps.reciprocity import dyad_forms
from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.numerics.slicing import slice_step
from dame_nx.model.families.student import NU_RATE, NU_SHAPE


def update_tails(chain: GibbsChain) -> None:
    """Slice-sample nu and sigma2 with the weights integrated out, then draw the weights.

    Needs the pairs' errors.
    """
    problem, state, prior = chain.problem, chain.state, chain.problem.sigma2_prior
    forms = dyad_forms(chain, chain.pair_errors)

    def log_density(log_excess: float, log_sigma2: float) -> float:
        nu, sigma2 = 1 + math.exp(log_excess), math.exp(log_sigma2)
        total = NU_SHAPE * log_excess - NU_RATE * nu
        total += prior.log_density(log_sigma2)
        for size, values in enumerate(forms, 1):
            half = (nu + size) / 2
            constant = math.lgamma(half) - math.lgamma(nu / 2) - size * math.log(nu * sigma2) / 2
            total += len(values) * constant - half * _sum_log1p(values, 1 / (nu * sigma2))
        return total

    x, y = math.log(state.nu - 1), math.log(state.sigma2)
    x = slice_step(chain.rng, lambda value: log_density(value, y), x, 1.0)
    state.nu = 1 + math.exp(x)
    if problem.fixed_sigma2 is None:
        width = min(2.0, 20 / math.sqrt(problem.count + 1))
        state.sigma2 = math.exp(
            slice_step(chain.rng, lambda value: log_density(x, value), y, width)
        )

    (single, there, back), weights = problem.dyads, np.empty(problem.count)
    for size, (places, values) in enumerate(zip((single, there), forms, strict=True), 1):
        gammas = chain.rng.standard_gamma((state.nu + size) / 2, len(values))
        weights[places] = 2 * gammas / (state.nu + values / state.sigma2)
    weights[back], listed = weights[there], problem.listed
    scatter(weights, listed.entry, listed.mirror, chain.weight.reshape(-1))
    if problem.sides == 2:
        np.copyto(chain.opposite_weight, chain.weight.mT)


@kernel
def _sum_log1p(values: np.ndarray, factor: float) -> float:
    """The sum of log(1 + factor * value), with one logarithm for every sixteen values."""
    total = 0.0
    whole = len(values) // 16
    for block in range(whole):
        product = 1.0
        for n in range(16):
            product *= 1.0 + factor * values[np.uint64(16 * block + n)]
        total += np.log(product)
    if total == np.inf:  # a product overflowed
        total, whole = 0.0, 0
    for n in range(16 * whole, len(values)):
        total += np.log1p(factor * values[n])
    return total
