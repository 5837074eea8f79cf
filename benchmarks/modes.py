"""The masses of two modes at rank 2, by thermodynamic integration. Name a case of `defaults.py`.

The modes differ in the sign of one dimension's d, and meet where that is 0. So with its tau held,
d is led from its mean to 0 and back, and the likelihood's gradient is integrated on the way. A
normal fitted to free draws of d and log tau turns the density at their mean into a mass (Chib 1995,
https://doi.org/10.1080/01621459.1995.10476635).
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from defaults import CASES
from measuring import quiet_fit, table
from scipy import stats

from dame_nx.engines.gradient import start, target
from dame_nx.engines.gradient.engine import GradientEngine
from dame_nx.engines.gradient.moves import hamiltonian, shifts
from dame_nx.engines.prior.processes import TAU
from dame_nx.engines.runtime.cores import one_blas_thread

FREE_SWEEPS, RUNGS, TIE = 600, 1500, 1e4


def second_dimension(state: Any, first: int) -> int:
    """The negative one, or else that of the shorter kappa."""
    means = state.d.mean(axis=1)
    return int(np.argmin(means if means.min() < 0 else state.kappa[first:][:2]))


def gain(chain: Any, r: int, mean: np.ndarray, shares: np.ndarray) -> float:
    """The log marginal likelihood where d[r] is `mean`, less that where it is 0."""

    def hold_d(*given: Any, draw_copies: Any = target.draw_copies) -> target.NoisyCopies:
        copies = draw_copies(*given)
        copies.d[r], copies.d_precision[r], copies.d_information[r] = held, TIE, 0.0
        return copies

    derivatives = []
    with mock.patch.object(target, "draw_copies", hold_d):
        for share in shares:
            held = share * mean
            chain.state.d[r] = held + chain.rng.standard_normal(len(mean)) / TIE**0.5
            hamiltonian.update_hamiltonian(chain)
            shifts.update_shifts(chain)
            derivatives.append(chain.log_likelihood().shared[:, len(chain.state.beta) + r] @ mean)
    return float(np.mean(derivatives))


def weigh(name: str, seed: int, rival: int) -> list[str]:
    """A row for one chain, from the start with this place among the rivals."""
    graphs, options = CASES[name]()
    rivals = start._rivals
    with mock.patch.object(start, "_rivals", lambda *given: [rivals(*given)[rival]]):
        fitted = quiet_fit(graphs, **options, chains=1, draws=4, warmup=200, thin=1, seed=seed)
    engine = GradientEngine(fitted._samples.panel, fitted._samples.model, "exact")
    engine.prepare()
    with one_blas_thread(), engine.resume(*fitted._samples.states, 0) as running:
        chain, state, draws = running.chain, running.chain.state, []
        first = len(state.beta) + 1  # of the positions' processes
        for _ in range(FREE_SWEEPS):
            running.sweep()
            r = second_dimension(state, first)
            draws.append([*state.d[r], np.log(state.tau[first + r])])
        center = np.mean(draws, axis=0)
        mean, log_tau = center[:-1], center[-1]
        rest = engine.problem.tau_prior.log_density(log_tau) - mean @ mean / 2
        rest -= stats.multivariate_normal(center, np.cov(draws, rowvar=False)).logpdf(center)
        state.paths[0, 1 + r] *= np.sqrt(np.exp(log_tau) / state.tau[first + r])
        state.tau[first + r] = np.exp(log_tau)
        chain.adaptation.step *= 0.75
        engine.problem.paths.free[1 + r, TAU] = False
        down, up = (gain(chain, r, mean, np.linspace(*x, RUNGS)) for x in ((1, 0), (0, 1)))
    sign = "positive" if mean.mean() > 0 else "negative"
    return [str(seed), sign, *(f"{x:.1f}" for x in (down, up, (down + up) / 2 + rest))]


if __name__ == "__main__":
    for name in sys.argv[1:] or ["hospital_count", "cold_war"]:
        with ProcessPoolExecutor(2) as pool:
            rows = pool.map(partial(weigh, name), [0, 0, 1, 1, 2, 2], [0, -1] * 3)
            table([f"{name}: seed", "Sign", "Gain going down", "Going up", "Log mass"], rows)
