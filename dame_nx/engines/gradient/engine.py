"""The gradient sampler on lists of pairs, as an engine for the runtime."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from dame_nx.engines.gradient import hops
from dame_nx.engines.gradient.allocation import BUDGETS, LEAST_SAMPLE, PERIOD, allocate, tune_budget
from dame_nx.engines.gradient.chain import GradientChain, Problem
from dame_nx.engines.gradient.dynamics import update_hamiltonian, update_langevin
from dame_nx.engines.gradient.likelihood.listed import is_dense, listed_keys
from dame_nx.engines.gradient.probit_scale import update_probit_scale
from dame_nx.engines.gradient.shifts import update_shifts
from dame_nx.engines.gradient.start import blank_extra, starting_states
from dame_nx.engines.prior.layout import precision_lags
from dame_nx.engines.prior.mean_scale import scalable
from dame_nx.engines.prior.recording import Running
from dame_nx.engines.prior.start import DAMAGED, saved_state
from dame_nx.engines.prior.state import State
from dame_nx.engines.prior.steps import Steps, prior_steps, run_sweep
from dame_nx.engines.runtime.engine import Arrays, Plan
from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError
from dame_nx.model.spec import Model

_DRAWS_BYTES = 1.2e9  # that the default draws of all chains may take
_TINY_WORK = 2000  # under which a trajectory costs no more than the prior's steps


def obstacle(panel: Panel, model: Model) -> str:
    """What this engine cannot do of a model, if anything."""
    if not model.outcome.latent:
        return f'family="{model.family}", in which no outcome means "no edge"'
    if panel.max_choices is not None:
        return "max_choices"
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
        work = sum(map(panel.available_count, range(times)))
        listed = work if self.method == "exact" and is_dense(panel, model) else listed
        edges = sum(panel.listed(t)[0].size for t in range(times))
        shared = times * (len(panel.covariate_names) + model.rank)
        chains = 4 if values < 500_000 else 2
        draws = int(np.clip(_DRAWS_BYTES / (4 * values * chains), 100, 1000)) // 50 * 50
        if self.method == "sampled":  # where a pair costs twice as much
            sample = max(BUDGETS[1] * (edges + panel.available.sum()), LEAST_SAMPLE // sides)
            work = 2 * min(work, sample)
        # A default run's time grows as the cube root of a sweep's, here in rough seconds.
        seconds = (2.5e-8 * work + 2.5e-7 * values) * sides + 4e-7 * edges + 0.008
        seconds += 2e-11 * shared**3
        sweeps = max(int(1150 * seconds**-0.65 / chains), 150)
        warmup = min(200, sweeps // 5)
        most = 2 * sweeps if sweeps >= 1200 else sweeps - warmup  # cheap runs may go on to mix
        most *= 2 if self.method == "exact" and sweeps >= 3000 else 1  # for a rarely visited mode
        most -= most % draws if most > draws else 0
        return Plan(
            draws=draws,
            chains=chains,
            warmup=warmup,
            thin=1,
            shared_bytes=listed * (40 + 12 * sides * (1 + len(panel.covariates))) + 24 * values,
            state_bytes=30 * values,
            working_bytes=8 * values * (26 + 3 * precision_lags(model, times)) + 32 * shared**2,
            threads=1 + int(work) // 3_000_000,
            segment_seconds=max(0.4, values / 300_000),
            sweeps=(min(650 if self.method == "exact" else 1000, most), most),
        )

    def prepare(self) -> None:
        self.problem = Problem(self.panel, self.model, self.method == "exact")

    def start(self, seeds: list[np.random.SeedSequence]) -> list[Arrays]:
        states = starting_states(self.problem, seeds, self.method == "sampled")
        return [state.to_arrays() for state in states]

    @contextmanager
    def resume(self, state: Arrays, warmup: int) -> Iterator[Running]:
        chain = GradientChain(self.problem, _checked(self.problem, state))
        steps = sweep_steps(self.problem, self.method == "sampled")
        # The times share one orientation from the start, and a search of others takes long.
        yield Running(partial(run_sweep, search=False), chain, steps, warmup)


def _checked(problem: Problem, arrays: Arrays) -> State:
    """The kernels trust every shape, and every node's group."""
    state = saved_state(problem, arrays)
    extra, blank = state.extra, blank_extra(problem, state)
    fits = all(
        k in extra and (extra[k].shape, extra[k].dtype) == (v.shape, v.dtype)
        for k, v in blank.items()
    )
    fits = fits and np.array_equal(extra["group"] >= 0, problem.available)
    if fits and "rate" in extra:
        groups = max(int(extra["group"].max()) + 1, 1)
        fits = np.shape(extra.get("diagonals", ())) == (len(problem.clock), groups, groups)
        fits = fits and extra["rate"].shape == problem.listed.kind.shape
    if not fits or len(state.cutpoints) != max(len(problem.model.levels) - 1, 0):
        raise InputError(DAMAGED)
    return state


def sweep_steps(problem: Problem, sampled: bool) -> Steps:
    """The steps in order, each with the number of sweeps from one of its turns to the next."""
    steps: Steps = [(allocate, PERIOD), (tune_budget, PERIOD), (update_langevin, 1)]
    often = 1 if sampled or problem.work > _TINY_WORK else 3
    if not sampled:
        searches = problem.model.rank > 1 and problem.small
        steps = [*[(hops.hop, hops.PERIOD)] * searches, (update_hamiltonian, 1)]
        steps += [(update_probit_scale, 1)] * scalable(problem)
    return [*steps, (update_shifts, 1), *prior_steps(problem, often)]
