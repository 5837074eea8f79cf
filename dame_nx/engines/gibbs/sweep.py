"""One sweep as a list of steps, in their order."""

from collections.abc import Callable

from dame_nx.engines.gibbs.chain import GibbsChain
from dame_nx.engines.gibbs.latent.conditional import (
    update_coefficients_and_latent,
    update_conditional,
    update_dispersion,
)
from dame_nx.engines.gibbs.latent.cutpoints import update_cutpoints
from dame_nx.engines.gibbs.latent.intervals import update_latent
from dame_nx.engines.gibbs.latent.probit_scale import update_probit_scale
from dame_nx.engines.gibbs.latent.student import update_tails
from dame_nx.engines.gibbs.likelihood import (
    refresh_opposite,
    refresh_pair_errors,
    refresh_residual,
    update_noise,
    weigh_errors,
)
from dame_nx.engines.gibbs.problem import Problem
from dame_nx.engines.gibbs.steps.coefficients import update_coefficients
from dame_nx.engines.gibbs.steps.eigenvalues import update_eigenvalues
from dame_nx.engines.gibbs.steps.node_paths import update_nodes
from dame_nx.engines.gibbs.steps.node_processes import update_node_process
from dame_nx.engines.gibbs.steps.reciprocity import update_reciprocity
from dame_nx.engines.prior.hyperparameters import update_hyperparameters
from dame_nx.engines.prior.mean_scale import scalable
from dame_nx.engines.prior.steps import Steps, prior_steps, run_sweep
from dame_nx.engines.prior.symmetries.continuous import update_scales
from dame_nx.model.families.conditional import Conditional


def sweep_steps(problem: Problem) -> Steps:
    """The family's steps, which leave a weighted Gaussian model; its steps; then the prior's."""
    model, directed = problem.model, problem.structure == "directed"
    family, latent = model.outcome, model.outcome.latent
    conditional = issubclass(family, Conditional)
    has_nodes, small = bool(model.additive or model.rank), problem.small
    # Each step has a period, in sweeps. With latent values the fitted values drift slowly, so the
    # steps marked `often` keep up on every third. Those marked `seldom` matter most in small data,
    # where d changes sign.
    often, seldom = 3 if latent else 1, 1 if latent or small else 2
    # In small data a long length scale is the slowest of all, and a pass over the pairs is cheap.
    repeats = problem.sides if small and not latent else 1
    plan: list[tuple[Callable[[GibbsChain], None], object, int]] = [
        (refresh_residual, True, 1),
        (refresh_pair_errors, problem.observations is not None, 1),
        (update_tails, family.heavy_tails, 1),
        (update_latent, latent == "interval", 1),
        (update_conditional, conditional, 1),
        (update_cutpoints, len(model.levels) > 2, often),
        (update_probit_scale, scalable(problem), often),
        (update_dispersion, conditional and problem.fixed_sigma2 is None, often),
        (update_coefficients_and_latent, conditional, often),
        (refresh_residual, latent, 1),
        (refresh_opposite, problem.sides == 2, 1),
        (update_reciprocity, directed, seldom),
        (update_nodes, has_nodes, 1),
        (update_eigenvalues, problem.free_d, seldom**2),
        (weigh_errors, True, 1),
        *[(update_node_process, problem.noncentered, max(often, seldom**2))] * repeats,
        (update_noise, problem.fixed_sigma2 is None, 1),
        (update_coefficients, True, 1),
    ]
    # Beside passes over many pairs these cost little, and they are then the slowest to mix.
    again = [(update_scales, model.rank, 1), (update_hyperparameters, True, 1)]
    plan += again * (problem.markov and not (small or latent))
    return [(step, period) for step, needed, period in plan if needed] + prior_steps(problem, often)


def sweep(chain: GibbsChain, steps: Steps, warmup: int) -> None:
    """Make one sweep; the first `warmup` also tune the steps."""
    # Overrelaxed draws would bounce back and forth from a poor start, and may land in a poor mode.
    chain.relax = chain.problem.relax if chain.state.sweeps >= warmup // 4 else 0.0
    run_sweep(chain, steps, warmup)
