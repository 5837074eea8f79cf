"""Widen the draws of what pools the times, to allow for pairs whose errors last.

The model takes a pair's errors as new at each time. If they last, its scores at different times
are correlated, and T times tell less than T times as much as one. With S a path's posterior
covariance, D the root of each time's information and R the correlation of a dyad's scores between
times, the sandwich estimator clustered by dyad adds S D (R - I) D S to S. The draws are stretched
about their mean to that covariance (Shaby 2014, https://arxiv.org/abs/1204.3687), in the
directions where it is the wider.
"""

import numpy as np

from dame_nx.model.samples import Samples
from dame_nx.posterior.estimates import pooled
from dame_nx.posterior.identification import Latent
from dame_nx.posterior.influence import ERROR_PARAMETERS, error_names, influence
from dame_nx.posterior.sampled_pairs import few_dyads

_DYADS, _FEWEST = 150_000, 2000  # with an edge, and without: over all the times, and at the least
# The information at the posterior mean is rough, so sds within this factor of each other are alike.
_ALIKE = 1.5
_MOST_LEVERAGE = 0.8


def allows_for_persistence(samples: Samples) -> bool:
    """Whether `widened` has anything to do."""
    return samples.model.pairs_persist and len(samples.panel.observed_times) > 1


def widened(samples: Samples, latent: Latent) -> dict[str, np.ndarray]:
    """The draws with "eigenvalue", and with it, "beta" and the errors' parameters widened."""
    draws = samples.draws | {"eigenvalue": latent.eigenvalues}
    if not allows_for_persistence(samples):
        return draws
    panel, scaling, names = samples.panel, samples.model.scaling, error_names(samples)
    seen, beta = panel.observed_times, pooled(draws["beta"])
    dyads = few_dyads(panel, seen, max(_FEWEST, _DYADS // len(seen)), np.random.default_rng(0))
    pulls = [influence(samples, latent, t, dyads) for t in seen]

    # (draws, times, columns) in the order and the units of `Influence`.
    standardised = beta * scaling.covariate_scale
    # A matrix product would round differently at each time, and so make a constant intercept vary.
    standardised[..., 0] += (beta * scaling.covariate_center).sum(axis=2)
    errors = [ERROR_PARAMETERS[k][0](draws[k]).reshape(-1, 1, 1) + 0 * beta[..., :1] for k in names]
    paths = np.concatenate([standardised, pooled(latent.eigenvalues), *errors], axis=2)
    extra = np.empty_like(paths)
    for k in range(paths.shape[2]):
        scores, fitted = np.array(
            [(pull.scores[:, k], pull.fitted[:, k]) for pull in pulls]
        ).swapaxes(0, 1)
        information = np.array([pull.information[k] for pull in pulls])
        excess = _correlation(scores, fitted, dyads.weights) - np.eye(len(seen))
        extra[..., k] = _stretch(paths[..., k], seen, information, excess)

    count, rank = beta.shape[2], samples.model.rank
    more = extra[..., :count] / scaling.covariate_scale
    more[..., 0] -= (more * scaling.covariate_center).sum(axis=2)
    draws["beta"] = (beta + more).reshape(draws["beta"].shape)
    wider = (paths + extra).reshape(*draws["beta"].shape[:3], -1)
    draws["eigenvalue"] = wider[..., count : count + rank]
    for k, name in enumerate(names, count + rank):
        draws[name] = ERROR_PARAMETERS[name][1](wider[:, :, 0, k])
    return draws


def _correlation(scores: np.ndarray, fitted: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """R, from the (times, dyads) scores and what the fit has taken out of them.

    Node effects and positions last too, so they take most from the errors that last. As in the
    bias-reduced sandwich, the scores' covariance E becomes (I - H)^-1/2 E (I - H)^-1/2, where the
    leverage H is the covariance of what was taken. Both are pooled over times equally far apart.
    """
    left, taken = (values * weights @ values.T for values in (scores, fitted))
    sizes, index = np.sqrt(left.diagonal() + taken.diagonal()), np.arange(len(scores))
    lags = np.abs(index[:, None] - index)
    left, taken, whole = (
        np.bincount(lags.ravel(), x.ravel())[lags] for x in (left, taken, np.outer(sizes, sizes))
    )
    leverages, axes = np.linalg.eigh(taken / (whole + 1e-300))
    restore = axes / np.sqrt(1 - np.clip(leverages, 0, _MOST_LEVERAGE)) @ axes.T
    covariance = restore @ (left / (whole + 1e-300)) @ restore
    return covariance / (np.mean(covariance.diagonal()) + 1e-300)


def _stretch(
    path: np.ndarray, seen: list[int], information: np.ndarray, excess: np.ndarray
) -> np.ndarray:
    """What to add to a path's (draws, times) values, given R - I among the times `seen`."""
    if not np.ptp(path, axis=1).any() and path.shape[1] > 1:  # a constant one stays exactly so
        root = np.sqrt(information)
        total = information.sum(keepdims=True)
        return _stretch(path[:, :1], [0], total, (root @ excess @ root / (total + 1e-300))[None])
    whitened, spreads, axes = np.linalg.svd(path - path.mean(axis=0), full_matrices=False)
    root = spreads[:, None] * axes  # of S, times the number of draws
    # The singular values of D times that root are the posterior's sds over the data's own. Where
    # the two are alike, the errors explain all the posterior's variance. They explain less of it if
    # the prior has made it narrower, or if another cause has made it wider.
    left, ratios, right = np.linalg.svd(root[:, seen] * np.sqrt(information / len(path)), False)
    gain = (
        left * np.minimum(_ALIKE * ratios, _ALIKE / np.maximum(ratios, _ALIKE)).clip(max=1) @ right
    )
    added, directions = np.linalg.eigh(gain @ excess @ gain.T)
    factors = np.sqrt(1 + np.maximum(added, 0)) - 1
    return whitened @ (directions * factors @ directions.T @ root)
