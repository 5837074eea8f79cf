"""The gradient sampler on lists of pairs, as an engine for the runtime."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from dame_nx.engines.gradient import subsampling
from dame_nx.engines.gradient.adaptation import adapt_information
from dame_nx.engines.gradient.chain import FIRST_BUDGET, GradientChain
from dame_nx.engines.gradient.likelihood.dyads import DYAD_LIKELIHOODS
from dame_nx.engines.gradient.likelihood.listed import listed_keys
from dame_nx.engines.gradient.moves import mode_search
from dame_nx.engines.gradient.moves.hamiltonian import update_hamiltonian
from dame_nx.engines.gradient.moves.langevin import update_langevin
from dame_nx.engines.gradient.moves.probit_scale import update_probit_scale
from dame_nx.engines.gradient.moves.shifts import update_shifted_variances, update_shifts
from dame_nx.engines.gradient.problem import Problem
from dame_nx.engines.gradient.start import guessed_states, starting_states
from dame_nx.engines.prior.layout import precision_lags
from dame_nx.engines.prior.mean_scale import scalable
from dame_nx.engines.prior.node_terms import side_of
from dame_nx.engines.prior.recording import Running
from dame_nx.engines.prior.steps import Steps, prior_steps, run_sweep
from dame_nx.engines.runtime.engine import Arrays, Guess, Plan
from dame_nx.engines.runtime.schedule import usable_draws
from dame_nx.model.data.panel import Panel
from dame_nx.model.spec import Model

_DRAWS_BYTES = 1.2e9  # that the default draws of all chains may take


def obstacle(panel: Panel, model: Model) -> str:
    """What this engine cannot do of a model, if anything."""
    if model.outcome.latent not in DYAD_LIKELIHOODS:
        return f'family="{model.family}"'
    if panel.max_choices is not None:
        return "max_choices"
    if not model.outcome.latent and any(map(panel.unlisted_count, range(len(panel.times)))):
        return f'family="{model.family}" with absent edges that count as outcomes'
    lowest = model.levels[0] if model.levels else 0.0
    for t in range(len(panel.times)):
        if panel.unlisted(t) > lowest and panel.listed(t)[0].size < panel.available_count(t):
            return f"absent edges whose outcome, {panel.unlisted(t):g}, is not the lowest"
    return ""


class GradientEngine:
    """See `runtime.engine.Engine`."""

    name = "gradient"

    def __init__(self, panel: Panel, model: Model, method: str) -> None:
        self.panel, self.model, self.method = panel, model, method

    def plan(self) -> Plan:
        panel, model, times = self.panel, self.model, len(self.panel.times)
        sides = 1 + (panel.structure == "directed")
        values = sides * (1 + model.rank) * panel.available.size
        listed = sum(len(keys) for t in range(times) for keys in listed_keys(panel, t))
        work = sum(
            panel.available_count(t) if panel.unlisted_count(t) else panel.observed_count(t)
            for t in range(times)
        )
        edges = sum(panel.listed(t)[0].size for t in range(times))
        shared = times * (len(panel.covariate_names) + model.rank)
        if self.method == "sampled":  # where a pair costs twice as much
            sample = max(
                FIRST_BUDGET * (edges + panel.available.sum()), subsampling.LEAST_SAMPLE // sides
            )
            work = 2 * min(work, sample)
        # The time that the full aim may take grows as the cube root of a sweep's, in rough seconds.
        per_value = 2.5e-7 if self.method == "sampled" else 7.5e-7  # which takes more gradients
        seconds = (2.5e-8 * work + per_value * values) * sides + 4e-7 * edges + 0.008
        seconds += 2e-11 * shared**3
        chains, warmup = 4, 200
        least, most = 650 if self.method == "exact" else 1000, int(575 * seconds**-0.65)
        if most < 2 * least:  # which is too few to try for it; and each warm-up is then dear
            chains, warmup, least, most = 2, 130, 100, 100
        fewest = max(usable_draws(shared) / chains, 100)
        draws = int(np.clip(_DRAWS_BYTES / (4 * values * chains), fewest, 1000)) // 50 * 50
        by_pair = sum(side_of(panel, covariate) is None for covariate in panel.covariates)
        node_terms = 8 * (len(panel.covariates) - by_pair) * panel.available.size  # their bytes
        return Plan(
            draws=draws,
            chains=chains,
            warmup=warmup,
            thin=1,
            shared_bytes=listed * (40 + 12 * sides * (1 + by_pair)) + 24 * values + 2 * node_terms,
            state_bytes=30 * values,
            working_bytes=8 * values * (26 + 3 * precision_lags(model, times))
            + 32 * shared**2
            + node_terms
            + 8 * listed * (1 + sides),
            threads=1 + max(int(work) // 3_000_000, values // 100_000),
            segment_seconds=max(0.4, values / 300_000),
            sweeps=(least, most),
        )

    def prepare(self) -> None:
        self.problem = Problem(self.panel, self.model)

    def start(
        self, seeds: list[np.random.SeedSequence], guess: Guess | None = None
    ) -> list[Arrays]:
        if guess is not None:
            return guessed_states(self.problem, seeds, self.method == "sampled", guess)
        return starting_states(self.problem, seeds, self.method == "sampled")

    @contextmanager
    def resume(self, state: Arrays, warmup: int) -> Iterator[Running]:
        chain = GradientChain.from_arrays(self.problem, state, self.method == "sampled")
        steps = sweep_steps(self.problem, self.method == "sampled")
        # The times share one orientation from the start, and a search of others takes long.
        yield Running(partial(run_sweep, search=False), chain, steps, warmup)


def sweep_steps(problem: Problem, sampled: bool) -> Steps:
    """The steps in order, each with whether it is needed and the sweeps between its turns."""
    plan: list[tuple[Callable[[GradientChain], None], bool, int]] = [
        (subsampling.tune_budget, sampled, subsampling.PERIOD),
        (subsampling.allocate, sampled, subsampling.PERIOD),
        (mode_search.search_modes, not sampled and problem.model.rank > 1 and problem.small, 1),
        (adapt_information, True, 1),
        (update_langevin, sampled, 1),
        (update_hamiltonian, not sampled, 1),
        (update_probit_scale, not sampled and scalable(problem), 1),
        (update_shifts, True, 1),
        (update_shifted_variances, True, 1),
    ]
    return [(step, period) for step, needed, period in plan if needed] + prior_steps(problem)
