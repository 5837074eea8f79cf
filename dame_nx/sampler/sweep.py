"""One sweep as a list of steps, and the loop over sweeps."""

from collections.abc import Callable

import numpy as np

from dame_nx.sampler.coefficients import update_coefficients
from dame_nx.sampler.counts import update_rates
from dame_nx.sampler.cutpoints import update_cutpoints
from dame_nx.sampler.eigenvalues import update_eigenvalues
from dame_nx.sampler.expansion import update_expansion
from dame_nx.sampler.flat import update_flat, update_scales
from dame_nx.sampler.hyperparameters import (
    update_additive_covariance,
    update_additive_scales,
    update_hyperparameters,
)
from dame_nx.sampler.latent import update_latent
from dame_nx.sampler.likelihood import (
    refresh_pair_errors,
    refresh_residual,
    update_noise,
    weigh_errors,
)
from dame_nx.sampler.nodes import update_nodes
from dame_nx.sampler.orientation import search_orientation, update_orientation
from dame_nx.sampler.problem import LATENT_FAMILIES, Problem
from dame_nx.sampler.reciprocity import refresh_weights, update_reciprocity
from dame_nx.sampler.state import Chain
from dame_nx.sampler.student import update_tails
from dame_nx.sampler.transport import move_kappa_with_nodes

Step = Callable[[Chain], None]

# Each turns its family into a weighted Gaussian one, for the rest of the sweep.
FAMILY_STEPS: dict[str, list[Step]] = {
    "gaussian": [],
    "student": [update_tails],
    "binary": [update_latent],
    "ordinal": [update_latent, update_cutpoints],
    "censored": [update_latent],
    "count": [update_rates],
}


def sweep_steps(problem: Problem) -> list[Step]:
    """The steps of one sweep, in order. Each leaves the posterior invariant."""
    model, directed = problem.model, problem.structure == "directed"
    probit = model.family in ("binary", "ordinal")
    free_tau = np.isnan(model.fixed_tau[problem.reported < problem.node_processes.stop]).all()
    has_nodes = bool(model.additive or model.rank)
    plan: list[tuple[Step, object]] = [
        (refresh_residual, True),
        (refresh_pair_errors, problem.observations is not None),
        *((step, True) for step in FAMILY_STEPS[model.family]),
        (update_expansion, probit and free_tau),
        (update_reciprocity, directed),
        (refresh_weights, directed or model.family == "student"),
        (refresh_residual, model.family in LATENT_FAMILIES),
        (update_nodes, has_nodes),
        (weigh_errors, problem.free_d),
        (update_eigenvalues, problem.free_d),
        (weigh_errors, True),
        (move_kappa_with_nodes, has_nodes),
        (update_noise, problem.fixed_sigma2 is None),
        (update_coefficients, True),
        (update_flat, model.rank),
        (update_scales, model.rank),
        (update_orientation, model.rank),
        (update_additive_scales, model.additive == "heterogeneous"),
        (update_additive_covariance, problem.correlated),
        (update_hyperparameters, True),
    ]
    return [step for step, needed in plan if needed]


def sweep(chain: Chain, steps: list[Step], warmup: int) -> None:
    """Make one sweep. During the first `warmup`, also tune step sizes and search orientations."""
    done = chain.state.sweeps
    chain.tuning = 1 / (1 + done / 10) ** 0.6 if done < warmup else 0.0
    for step in steps:
        step(chain)
    if chain.tuning and chain.problem.model.rank and done in (5, warmup // 6, warmup // 2):
        search_orientation(chain)
    chain.state.sweeps += 1
