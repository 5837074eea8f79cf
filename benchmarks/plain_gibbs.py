"""The paper's Gibbs sampler in plain NumPy and in its order, with its errors corrected."""

import time

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from dame_nx.engines.prior.state import State
from dame_nx.export.storage.earlier.padded import to_dense
from dame_nx.model.data.panel import Panel


def sample(panel: Panel, start: State, seconds: float) -> np.ndarray:
    """(sweeps, quantities): beta, additive effects, sigma2, tau and kappa; the paper's priors."""
    rng, times = start.rng, len(panel.times)
    y, covariates, _ = to_dense(panel)
    mask, gaps = ~np.isnan(y), np.abs(panel.clock[:, None] - panel.clock)
    x = [mask * 1.0]
    x += [np.where(mask, c.values, 0) for c in covariates]
    beta, a, u, d = start.beta, start.paths[0, 0], start.paths[0, 1:], start.d
    tau, kappa = start.tau[: -len(d)], start.kappa[: -len(d)]
    mean = np.einsum("pt,ptij->tij", beta, x) + np.einsum("rti,rt,rtj->tij", u, d, u)
    errors = np.where(mask, y - mean - a[:, :, None] - a[:, None], 0)

    def log_density(paths: np.ndarray, variance: float, scale: float) -> float:
        root = np.linalg.cholesky(variance * np.exp(-gaps / scale))
        fit = (solve_triangular(root, paths, lower=True) ** 2).sum() / 2
        prior = -2 * np.log(variance) - 1 / variance + np.log(scale) - np.log1p(scale**2 / 25)
        return prior - fit - paths.shape[1] * np.log(root.diagonal()).sum()

    def prior_precision(process: int, paths: np.ndarray) -> np.ndarray:
        """After a random-walk step on (log tau, log kappa)."""
        old = np.array([tau[process], kappa[process]])
        new = old * np.exp(rng.normal(size=2) * 2 / np.sqrt(paths.size))
        if np.log(rng.random()) < log_density(paths, *new) - log_density(paths, *old):
            tau[process], kappa[process] = new
        return np.linalg.inv(tau[process] * np.exp(-gaps / kappa[process]))

    def redraw(
        path: np.ndarray, prior: np.ndarray, design: np.ndarray, rest: np.ndarray
    ) -> np.ndarray:
        """A path with the regressor `design` (times, ...); returns the fitted values' change."""
        share = 0.5 if design.ndim == 3 else 1.0
        flat, rest = design.reshape(times, -1), rest.reshape(times, -1)
        certainty = share * np.einsum("tn,tn->t", flat, flat) / sigma2
        evidence = share * np.einsum("tn,tn->t", flat, rest) / sigma2 + certainty * path
        factor = cho_factor(prior + np.diag(certainty), check_finite=False)
        noise = solve_triangular(factor[0], rng.normal(size=times), check_finite=False)
        change = cho_solve(factor, evidence, check_finite=False) + noise - path
        path += change
        return (flat * change[:, None]).reshape(design.shape)

    def redraw_nodes(process: int, paths: np.ndarray, loading: np.ndarray | None) -> None:
        prior = prior_precision(process, paths)
        for i in rng.permutation(paths.shape[1]):
            design = mask[:, i] * (1.0 if loading is None else loading[:, None] * paths)
            errors[:, i] -= redraw(paths[:, i], prior, design, errors[:, i])
            errors[:, :, i] = errors[:, i]

    draws, deadline = [], time.process_time() + seconds
    while time.process_time() < deadline:
        sigma2 = (1 + (errors**2).sum() / 4) / rng.gamma(2 + mask.sum() / 4)
        for p in rng.permutation(len(beta)):
            errors -= redraw(beta[p], prior_precision(p, beta[p, :, None]), x[p], errors)
        redraw_nodes(len(beta), a, None)
        for r in rng.permutation(len(d)):
            redraw_nodes(len(beta) + 1 + r, u[r], d[r])
        for r in rng.permutation(len(d)):
            errors -= redraw(d[r], np.eye(times), mask * u[r, :, :, None] * u[r, :, None], errors)
        draws.append(np.concatenate([beta.ravel(), a.ravel(), [sigma2], tau, kappa]))
    return np.array(draws)
