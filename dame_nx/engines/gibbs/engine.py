"""The Gibbs sampler on padded arrays, as an engine for the runtime."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dame_nx.engines.gibbs.chain import GibbsChain
from dame_nx.engines.gibbs.problem import Problem
from dame_nx.engines.gibbs.start.states import starting_states
from dame_nx.engines.gibbs.sweep import sweep, sweep_steps
from dame_nx.engines.prior.layout import FEW_PAIRS, precision_lags
from dame_nx.engines.prior.node_terms import side_of
from dame_nx.engines.prior.recording import Running
from dame_nx.engines.prior.start import DAMAGED, saved_state
from dame_nx.engines.runtime.engine import Arrays, Guess, Plan
from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError
from dame_nx.model.spec import Model


class GibbsEngine:
    """See `runtime.engine.Engine`."""

    name, method = "gibbs", "exact"

    def __init__(self, panel: Panel, model: Model) -> None:
        self.panel, self.model = panel, model
        self._spare: list[GibbsChain] = []  # working arrays that no thread is using

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_spare": []}

    def plan(self) -> Plan:
        panel = self.panel
        family, (times, rows, columns) = self.model.outcome, panel.shape
        latent = bool(family.latent)
        plain = not (latent or family.heavy_tails)
        counts = panel.outcome_counts()[1]
        pairs = int(counts.sum())
        # Sparse panels mix slowest. Large ones are left to the user's patience.
        sparse = pairs < FEW_PAIRS and counts.max() > 0.95 * pairs
        warmup, thin = (200, 2) if not latent else (4000, 40) if sparse else (1000, 8)
        quick = plain and pairs >= FEW_PAIRS  # where least squares start a chain all but in place
        padded = 8 * times * rows * columns
        working = 3 + 2 * (panel.structure != "undirected") + 4 * (not plain)
        # The coefficients' draw holds a band for them and their additive effects, at every lag.
        paths = 3 * len(panel.covariate_names) + 2 * self.model.rank
        bands = 24 * times * paths**2 * precision_lags(self.model, times)
        pooled = [c for c in panel.covariates if side_of(panel, c) is None]
        effects = 32 * times * paths * max(rows, columns)  # of the regressors; see `Design`
        work = pairs * (1 if plain else 4) + 1
        most = min(max(2 * 10**9 // work, 1000 * thin), max(4000 * thin, 32_000))
        return Plan(
            draws=1000,
            chains=4,
            warmup=100 if quick else warmup,
            thin=thin,
            sweeps=(500 if quick else 650, most),
            shared_bytes=padded * (2 if plain else 8)
            + sum(padded // times if c.static else padded for c in pooled)
            + effects,
            state_bytes=padded * latent,
            working_bytes=padded * working + bands,
            # A small problem's sweep is mostly Python, where a second thread only gets in the way.
            threads=1 + pairs * (1 if plain else 3) // 600_000,
        )

    def prepare(self) -> None:
        self.problem = Problem(self.panel, self.model)

    def start(
        self, seeds: list[np.random.SeedSequence], guess: Guess | None = None
    ) -> list[Arrays]:
        return [state.to_arrays() for state in starting_states(self.problem, seeds, guess)]

    @contextmanager
    def resume(self, state: Arrays, warmup: int) -> Iterator[Running]:
        problem, family = self.problem, self.model.outcome
        saved = saved_state(problem, state)
        cuts = max(len(self.model.levels) - 1, int(family.unit_variance))
        sizes = (problem.count if family.latent else 0,), (cuts,)
        if (np.shape(saved.latent), np.shape(saved.cutpoints)) != sizes:
            raise InputError(DAMAGED)
        try:
            chain = self._spare.pop()
            chain.adopt(saved)
        except IndexError:
            chain = GibbsChain(self.problem, saved)
        yield Running(sweep, chain, sweep_steps(self.problem), warmup)
        self._spare.append(chain)
