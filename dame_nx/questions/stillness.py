"""A score test, for each node, that it has the same position at two times.

The posterior cannot give this p-value: its prior draws a node's two positions together, so that
chance movements nearly vanish, by an amount that depends on how restless the other nodes are.

Here the node is held halfway between its two positions, and all else stays as fitted. Each of its
pairs then pulls it towards or away from the partner, by the slope of the pair's log likelihood. If
the node did not move, the total pull is the same at both times. A pair's two pulls are subtracted
before they are squared for the variance, so a level that the pair keeps cancels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.predictor import Predictor
from dame_nx.model.samples import Samples
from dame_nx.posterior.influence import derivatives, mean_family
from dame_nx.posterior.sampled_pairs import few_dyads
from dame_nx.posterior.tables import effect_names

_DYADS, _PARTNERS = 250_000, 20  # the least sample of a large graph, in all and for each node
_ROUNDING = 1e-12  # a variance this small beside the largest is none


class _Pulls(NamedTuple):
    """What each pair at one time says of its own node's position, all (pairs, coordinates)."""

    score: np.ndarray  # with the node held halfway
    residual: np.ndarray  # the same with the node as fitted
    spread: np.ndarray  # its outer product with itself is the model's variance of the score


def stillness_p_values(
    samples: Samples,
    times: Sequence[int],
    places: np.ndarray,
    signs: np.ndarray,
    reliability: np.ndarray,
) -> np.ndarray:
    """Each node's p-value, or nan if it has no outcome at one of the two times.

    `places` holds the (2, nodes, coordinates) mean positions in one frame, and `signs` the axes'.
    Each coordinate counts by its `reliability`, so that one fitted to noise raises no false alarm.
    """
    size = len(samples.panel.nodes)
    ends, weights = _ends(samples.panel, times)
    before, after = (
        _pulls(samples, t, ends, weights, places, k, signs[k]) for k, t in enumerate(times)
    )
    informed = [_by_node(one.spread**2, ends.source, size).any(axis=1) for one in (before, after)]
    tested, p_values = informed[0] & informed[1], np.full(size, np.nan)
    if not tested.any():
        return p_values

    def products(values: np.ndarray) -> np.ndarray:
        sums = [_by_node(values * column[:, None], ends.source, size) for column in values.T]
        return np.stack(sums, axis=1)[tested]

    # The model's variance, scaled to the share of the errors that is new at each time.
    role = np.arange(places.shape[2]) // signs.shape[1]
    by_model = (products(before.spread) + products(after.spread)) * (role[:, None] == role)
    precision = np.linalg.pinv(by_model, hermitian=True)
    by_model *= np.vdot(precision, products(after.residual - before.residual)) / np.vdot(
        precision, by_model
    )
    # Alone it would make too much of one rare edge. A third of the observed squares keeps the
    # tails normal (Delyon 2009, Exponential inequalities for sums of weakly dependent variables).
    difference = after.score - before.score
    values, vectors = np.linalg.eigh((products(difference) + 2 * by_model) / 3)
    values = np.where(values > _ROUNDING * values[:, -1:], values, np.inf)
    total = _by_node(difference, ends.source, size)[tested, :, None]
    standard = vectors @ (vectors.mT @ total / np.sqrt(values)[:, :, None])
    # A weighted sum of squared normals is nearly a scaled chi-squared (Satterthwaite).
    scale = reliability @ reliability / reliability.sum()
    statistic = standard[:, :, 0] ** 2 @ reliability / scale
    p_values[tested] = special.chdtrc(reliability.sum() / scale, statistic)
    return p_values


def _ends(panel: Panel, times: Sequence[int]) -> tuple[Pairs, np.ndarray]:
    """(node, partner) for both nodes of each dyad, or of a weighted sample; and the weights."""
    size = max(_DYADS, _PARTNERS * len(panel.nodes))
    dyads = few_dyads(panel, times, size, np.random.default_rng(0))
    return Pairs(*np.hstack([dyads.pairs, dyads.pairs[::-1]])), np.tile(dyads.weights, 2)


def _pulls(
    samples: Samples,
    t: int,
    ends: Pairs,
    weights: np.ndarray,
    places: np.ndarray,
    k: int,
    signs: np.ndarray,
) -> _Pulls:
    """The pulls on the first of each pair of `ends` at the k-th time, as sender and receiver."""
    panel, rank, node = samples.panel, len(signs), ends.source
    here = np.nan_to_num(places[k])
    halfway = np.nan_to_num(np.where(np.isnan(places[1 - k]), places[k], places.mean(axis=0)))
    u, v = slice(0, rank), slice(-rank, None)
    roles = [(panel.oriented(ends), u, v)]
    if panel.structure == "directed":
        roles.append((Pairs(ends.target, ends.source), v, u))
    linear = ["beta", *effect_names(samples)]
    paths = {name: samples.draws[name][:, :, t].mean((0, 1), dtype=float)[None] for name in linear}
    family = mean_family(samples)

    found = []
    for pairs, own, other in roles:
        y, family = panel.outcome(t, pairs), family.on(panel, t, [pairs])
        partner = here[ends.target, other] * signs
        rest = Predictor(panel, t, paths)(pairs)[:, 0]
        held, fitted = (rest + np.vecdot(place[node, own], partner) for place in (halfway, here))
        slope = derivatives(family, y[None], held[None, :, None])[0][0]
        (residual,), ((information,),) = derivatives(family, y[None], fitted[None, :, None])
        # The direction is the partner's halfway position, which the difference between the two
        # times' errors has no part in. Centred, it ignores a change in the node's additive effect.
        direction = halfway[ends.target, other] * signs
        information = weights * np.maximum(information, 0)
        total = np.bincount(node, information, len(here))[node, None]
        share = np.divide(1, total, out=np.zeros_like(total), where=total > 0)
        direction -= share * _by_node(direction * information[:, None], node, len(here))[node]
        direction *= share
        parts = weights * slope, weights * residual, np.sqrt(information)
        found.append([direction * part[:, None] for part in parts])
    return _Pulls(*np.concatenate(found, axis=2))


def _by_node(values: np.ndarray, nodes: np.ndarray, size: int) -> np.ndarray:
    """The (size, columns) sums of the (pairs, columns) values that belong to each node."""
    return np.column_stack([np.bincount(nodes, column, size) for column in values.T])
