"""The masses of the two modes of the hospital's counts at rank 2, by thermodynamic integration.

The modes differ in the sign of one dimension's d, and meet where that is 0. So with its tau held,
d is led from its mean to 0 and back, and the log likelihood's slope is integrated on the way. A
normal fitted to free draws of d and log tau turns the density at their mean into a mass (Chib 1995,
https://doi.org/10.1080/01621459.1995.10476635).
"""

from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
import panels
from measuring import quiet_fit, table, timed
from scipy import stats

from dame_nx.engines.gradient import dynamics, shifts, trajectory
from dame_nx.engines.gradient.engine import GradientEngine
from dame_nx.engines.prior.processes import TAU

FREE_SWEEPS, RUNGS, TIE = 600, 1500, 1e4


def second_dimension(state: Any) -> int:
    """The negative one, or else that of the shorter kappa."""
    means = state.d.mean(axis=1)
    return int(np.argmin(means if means.min() < 0 else state.kappa[2:4]))


def gain(chain: Any, r: int, mean: np.ndarray, shares: np.ndarray) -> float:
    """The log marginal likelihood where d[r] is `mean`, less that where it is 0."""

    class Held(trajectory.Trajectory):
        def _load(self, speed: float) -> None:
            super()._load(speed)
            self.shared.copy[:, :, r] = np.broadcast_arrays(held, TIE, 0.0, held**2 + 0.01)
            self.run(trajectory.BEGIN)

    slopes = []
    with mock.patch.object(dynamics, "Trajectory", Held):
        for share in shares:
            held = share * mean
            chain.state.d[r] = held + chain.rng.standard_normal(len(mean)) / TIE**0.5
            dynamics.update_hamiltonian(chain)
            shifts.update_shifts(chain)
            slopes.append(chain.evaluate().shared[:, 1 + r] @ mean)
    return float(np.mean(slopes))


def rows(samples: Any) -> Iterator[list[str]]:
    for c, saved in enumerate(samples.states):
        engine = GradientEngine(samples.panel, samples.model, "exact")
        engine.prepare()
        with engine.resume(saved, 0) as running:
            chain, state, draws = running.chain, running.chain.state, []
            for _ in range(FREE_SWEEPS):
                running.sweep()
                r = second_dimension(state)
                draws.append([*state.d[r], np.log(state.tau[2 + r])])
            center = np.mean(draws, axis=0)
            mean, log_tau = center[:-1], center[-1]
            rest = engine.problem.tau_prior.log_density(log_tau) - mean @ mean / 2
            rest -= stats.multivariate_normal(center, np.cov(draws, rowvar=False)).logpdf(center)
            state.paths[0, 1 + r] *= np.sqrt(np.exp(log_tau) / state.tau[2 + r])
            state.tau[2 + r], chain.extra["step"][...] = np.exp(log_tau), 0.3
            engine.problem.moving_parameters[1 + r, TAU] = False
            down, up = (gain(chain, r, mean, np.linspace(*x, RUNGS)) for x in ((1, 0), (0, 1)))
        sign = "positive" if mean.mean() > 0 else "negative"
        yield [str(c), sign, *(f"{x:.1f}" for x in (down, up, (down + up) / 2 + rest))]


if __name__ == "__main__":
    graphs, options = panels.hospital("count")
    fitted = quiet_fit(graphs, **options, chains=8, draws=4, warmup=200, thin=1)
    table(["Chain", "Sign", "Gain going down", "Going up", "Log mass"], rows(fitted._samples))
    fits = [timed(quiet_fit, graphs, **options, rank=3, seed=seed) for seed in range(3)]
    found = [(wall, result.diagnostics()) for result, _, wall in fits]
    shown = (
        [f"{s:.0f}", f"{d['r_hat'].max():.3f}", f"{d['ess_bulk'].min():.0f}"] for s, d in found
    )
    table(["Seconds at rank 3", "R-hat", "ESS"], shown)
