"""How each dyad's outcomes at one time pull on the parameters that all pairs share.

All is measured at the posterior mean, by finite differences of the family's log likelihood.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dame_nx.model.data.pairs import Pairs
from dame_nx.model.families import Family
from dame_nx.model.predictor import Predictor, design
from dame_nx.model.samples import PATHS, Samples
from dame_nx.posterior.estimates import pooled
from dame_nx.posterior.identification import Latent
from dame_nx.posterior.predictive.draws import Draws
from dame_nx.posterior.predictive.link import learnt_link
from dame_nx.posterior.sampled_pairs import Dyads, few_dyads

Transform = Callable[[np.ndarray], np.ndarray]

# The errors' parameters, each with a function that takes it onto the whole line, and its inverse.
ERROR_PARAMETERS: dict[str, tuple[Transform, Transform]] = {
    "sigma2": (np.log, np.exp),
    "rho": (np.arctanh, np.tanh),
    "nu": (lambda nu: np.log(nu - 1), lambda x: 1 + np.exp(x)),
}

_STEP = 0.25  # of a predictor, in the errors' sds: wide, since some likelihoods are quadratures
_PARAMETER_STEP = 0.02
# Steps of a dyad's two predictors, from which come its gradient and its curvature.
_STENCIL = np.array([[0, 1, -1, 0, 0, 1, -1], [0, 0, 0, 1, -1, 1, -1]])
_DYADS, _DYADS_A_NODE = 20_000, 10  # on which a covariate is regressed at a time, at the least
_ROUNDS = 15  # of conjugate gradients


class Influence(NamedTuple):
    """One time's columns: the standardised coefficients, the eigenvalues, `error_names`."""

    scores: np.ndarray  # (dyads, columns): the slope of each dyad's log likelihood
    information: np.ndarray  # (columns,): the curvature of the time's log likelihood
    # (dyads, columns): how the scores change from the mean to one draw. That is as much as the fit
    # has taken out of them, by bending towards the dyads' own errors.
    fitted: np.ndarray


def error_names(samples: Samples) -> list[str]:
    """Those of `ERROR_PARAMETERS` that the fit estimates."""
    return [k for k in ERROR_PARAMETERS if k in samples.draws and np.ptp(samples.draws[k]) > 0]


def influence(samples: Samples, latent: Latent, t: int, dyads: Dyads) -> Influence:
    """The pull of these dyads at time index `t`. It is 0 for those that are not observed."""
    panel, family, predictor = (
        samples.panel,
        mean_family(samples),
        _mean_predictor(samples, latent, t),
    )
    ways = [dyads.pairs, Pairs(*dyads.pairs[::-1])][: 1 + (panel.structure == "directed")]
    y = np.array([panel.outcome(t, way) for way in ways])
    eta = np.array([predictor(way) for way in ways])

    residual, sizes = _unabsorbed(samples, predictor, family), np.abs(latent.eigenvalues[:, :, t])
    x = np.array([np.hstack([residual(way), _products(predictor, way)]) for way in ways])
    x[..., len(panel.covariate_names) :] /= sizes.mean(axis=(0, 1)) + 1e-300
    x[np.isnan(y)] = 0.0
    family = family.on(panel, t, ways)
    gradient, curvature = derivatives(family, y, eta)
    scores = [np.einsum("an,ank->nk", gradient, x)]
    information = [np.einsum("n,ank,abn,bnk->k", dyads.weights, x, curvature, x, optimize=True)]

    draw = Predictor(panel, t, Draws.spread(samples, 1).paths(t))
    change = np.nan_to_num(np.array([draw(way) for way in ways]) - eta)[..., 0]
    fitted = np.einsum("ank,abn,bn->nk", x, curvature, change, optimize=True)

    for name in error_names(samples):
        onto_line, back = ERROR_PARAMETERS[name]
        points = onto_line(getattr(family, name)) + _PARAMETER_STEP * np.array([-1, 1])
        values: Any = {name: back(points)}
        heights = _log_likelihood(replace(family, **values), y, eta.repeat(2, axis=2))
        scores.append(np.diff(heights) / (2 * _PARAMETER_STEP))
        information.append(dyads.weights @ scores[-1] ** 2)
    fitted = np.pad(fitted, [(0, 0), (0, len(scores) - 1)])
    return Influence(np.hstack(scores), np.maximum(np.concatenate(information), 0), fitted)


def mean_family(samples: Samples) -> Family:
    names = Family.parameters & samples.draws.keys()
    means = {name: pooled(samples.draws[name]).mean(axis=0, keepdims=True) for name in names}
    return samples.model.outcome.at(means, samples.model.levels, learnt_link(samples))


def _mean_predictor(samples: Samples, latent: Latent, t: int) -> Predictor:
    linear = samples.draws.keys() & set(PATHS) - {"u", "v", "d"}
    paths = {name: samples.draws[name][:, :, t].mean(axis=(0, 1), dtype=float) for name in linear}
    if rank := samples.model.rank:
        positions = np.nan_to_num(latent.mean[t])
        paths |= {"u": positions[:, :rank], "v": positions[:, -rank:], "d": latent.signs[t]}
    return Predictor(samples.panel, t, {name: values[None] for name, values in paths.items()})


def _products(predictor: Predictor, pairs: Pairs) -> np.ndarray:
    """(pairs, rank): the size of each axis's term in the predictor."""
    terms = [left[pairs.source] * right[pairs.target] for left, right in predictor.positions]
    return np.hstack([np.empty((pairs.size, 0)), *terms])


def _log_likelihood(family: Family, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
    """(dyads, points) of the (directions, dyads) outcomes, at (directions, dyads, points)."""
    total, seen = np.zeros(eta.shape[1:]), ~np.isnan(y)
    both = seen.sum(axis=0) == 2
    if both.any():
        total[both] = family.only(np.s_[:, both]).dyad_log_likelihood(y[:, both], eta[:, both])
    for way, alone in enumerate(seen & ~both):
        total[alone] = family.only((way, alone)).log_likelihood(y[way, alone], eta[way, alone])
    return total


def derivatives(family: Family, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log likelihood's (directions, dyads) gradient, and minus its second derivatives.

    The family is `on` the list of those directions.
    """
    directions, step = len(y), _STEP * family.sigma.item()
    stencil = _STENCIL[:directions, None, : 4 * directions - 1]
    center, *around = _log_likelihood(family, y, eta + step * stencil).T
    above, below = np.array(around[::2]), np.array(around[1::2])
    bends = (2 * center - above - below) / step**2  # along each direction, then along both
    curvature = bends[None]
    if directions == 2:
        cross = (bends[2] - bends[0] - bends[1]) / 2
        curvature = np.array([[bends[0], cross], [cross, bends[1]]])
    return (above - below)[:directions] / (2 * step), curvature


def _unabsorbed(
    samples: Samples, predictor: Predictor, family: Family
) -> Callable[[Pairs], np.ndarray]:
    """What is left of each covariate beside the other covariates and all that nodes can absorb.

    Only that part tells of its coefficient. It is the residual of a ridge regression, weighted by
    the pairs' curvatures, in which a node's effect and position have the variance of all nodes'
    and are as well known as if they lasted through all the times.
    """
    panel, t, scaling = samples.panel, predictor.t, samples.model.scaling
    size = max(_DYADS, _DYADS_A_NODE * int(panel.available[t].sum()))
    pairs, weights = few_dyads(panel, [t], size, np.random.default_rng(t)).observed(panel, t)
    family = family.on(panel, t, [pairs])
    curvature = derivatives(family, panel.outcome(t, pairs)[None], predictor(pairs)[None])[1]
    weights = weights * np.maximum(curvature[0, 0], 0)

    def covariates(pairs: Pairs) -> np.ndarray:
        return (design(panel, t, pairs)[0] - scaling.covariate_center) / scaling.covariate_scale

    x, nodes = covariates(pairs), _node_design(predictor, pairs)
    absorbed = _ridge(nodes, weights, x, 1 / len(panel.observed_times))
    gram = x.T @ (weights[:, None] * (x - nodes @ absorbed))
    inverse = np.linalg.inv(gram + 1e-9 * (1 + weights.sum()) * np.eye(len(gram)))
    apart = inverse / inverse.diagonal()
    return lambda pairs: (covariates(pairs) - _node_design(predictor, pairs) @ absorbed) @ apart


def _node_design(predictor: Predictor, pairs: Pairs) -> Any:
    """The sparse slopes of the pairs' predictors in the nodes' effects and coordinates.

    Each is in units of its sd over the nodes, so that all have a standard normal prior.
    """
    from scipy import sparse

    panel, (source, target) = predictor.panel, pairs
    here, count = panel.available[predictor.t], len(panel.nodes)
    second = count * (panel.structure == "directed")  # where a target's own columns begin

    def block(ends: list[np.ndarray], for_source: Any, for_target: Any) -> Any:
        sds = [np.sqrt(np.mean(values[here] ** 2)) for values in ends]
        slopes = np.column_stack([sds[0] * for_source, sds[1] * for_target]).ravel()
        columns = np.column_stack([source, second + target]).ravel()
        rows = np.arange(0, len(slopes) + 1, 2)
        return sparse.csr_array((slopes, columns, rows), (pairs.size, second + count))

    ones = np.ones(pairs.size)
    blocks = [block(predictor.effects, ones, ones)] if predictor.effects else []
    blocks += [block([u, v], v[target, 0], u[source, 0]) for u, v in predictor.positions]
    return sparse.hstack([sparse.csr_array((pairs.size, 1)), *blocks], format="csr")


def _ridge(z: Any, weights: np.ndarray, x: np.ndarray, penalty: float) -> np.ndarray:
    """Solve (Z'WZ + penalty) B = Z'WX, for all of X's columns at once, by conjugate gradients."""
    weighted = z.T.multiply(weights).tocsr()
    diagonal = (weights @ z.power(2) + penalty)[:, None]
    residual = weighted @ x
    solution, direction, before = np.zeros_like(residual), np.zeros_like(residual), 1.0
    for _ in range(_ROUNDS):
        size = np.sum(residual**2 / diagonal, axis=0) + 1e-300
        direction, before = residual / diagonal + size / before * direction, size
        change = weighted @ (z @ direction) + penalty * direction
        length = size / (np.sum(direction * change, axis=0) + 1e-300)
        solution += length * direction
        residual -= length * change
    return solution
