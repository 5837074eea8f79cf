"""Groups of nodes in the latent space, under labels that hold over time and draws.

The blocs' centres are the k-means of the posterior mean positions of all times together. Each time
then moves them part of the way to its own members. Since draws and times are aligned, the nearest
centre means the same bloc in all of them, and its share of the draws is a posterior probability.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd

from dame_nx.model.errors import InputError, check_count
from dame_nx.posterior.estimates import node_blocks
from dame_nx.posterior.identification import Latent
from dame_nx.posterior.quantities import fixed_sample
from dame_nx.posterior.tables import time_and_node

_MOST_BLOCS = 7  # that are tried
_STARTS = 20  # of k-means
_POINTS = 3000  # that k-means sees
_SCORED_TIMES, _SCORED_NODES = 20, 300  # on which a number of blocs is scored


def blocs(latent: Latent, k: int | None) -> pd.DataFrame:
    """`time, node, bloc, probability`."""
    panel = latent.panel
    if not latent.names:
        raise InputError("A fit of rank 0 has no latent space for blocs: fit with rank=1 or more.")
    cloud = _Cloud(latent)
    if k is not None and check_count("k", k, 1) > cloud.most:
        raise InputError(f"k={k} is more blocs than the nodes can fill: use at most {cloud.most}.")
    k = cloud.best_count() if k is None else k
    shares = cloud.shares(k)
    table = pd.DataFrame(time_and_node(panel, *np.nonzero(panel.available)))
    bloc = shares.argmax(axis=1)
    return table.assign(bloc=cloud.order(k).argsort()[bloc] + 1, probability=shares.max(axis=1))


def bloc_anchor(latent: Latent) -> dict[str, np.ndarray]:
    """What a later fit keeps: the usual number of blocs, and each number's centres in order."""
    cloud = _Cloud(latent)
    centres = {f"centres{k}": cloud.centres(k)[cloud.order(k)] for k in cloud.counts}
    return {"blocs": np.array([cloud.best_count()]), **centres}


class _Cloud:
    """The mean positions of all times, and their division into any number of blocs."""

    def __init__(self, latent: Latent) -> None:
        self.latent, available = latent, latent.panel.available
        # The eigenvalues wax and wane, so each time is brought to one size.
        counts = available.sum(axis=1)
        self.sizes = np.sqrt(np.nansum(latent.mean**2, axis=(1, 2)) / np.maximum(counts, 1))
        self.sizes[self.sizes == 0] = 1.0
        self.points = [latent.mean[t, here] / self.sizes[t] for t, here in enumerate(available)]
        self.everything = np.concatenate(self.points)
        self.sample = self.everything[fixed_sample(len(self.everything), _POINTS)]
        self.most = min(int(counts.max()), len(np.unique(self.sample, axis=0)))
        self.counts = range(min(2, self.most), min(self.most, _MOST_BLOCS) + 1)
        self.centres, self.shares = cache(self._centres), cache(self._shares)

    def best_count(self) -> int:
        """The earlier fit's number of blocs, or else that of the highest silhouette."""
        if "blocs" in self.latent.anchor:
            return min(int(self.latent.anchor["blocs"][0]), self.most)
        return max(self.counts, key=lambda k: _silhouette(self.points, self.centres(k)))

    def order(self, k: int) -> np.ndarray:
        """The centres as they are numbered: as in the earlier fit, or else the largest first."""
        if f"centres{k}" in self.latent.anchor:
            return np.arange(k)
        return np.argsort(-np.bincount(self.shares(k).argmax(axis=1), minlength=k), kind="stable")

    def _centres(self, k: int) -> np.ndarray:
        return _k_means(self.sample, k, self.latent.anchor.get(f"centres{k}"))

    def _shares(self, k: int) -> np.ndarray:
        """(available nodes at all times, k)."""
        centres, latent = self.centres(k), self.latent
        usual = np.bincount(_nearest(self.everything, centres), minlength=k) / len(self.everything)
        return np.concatenate(
            [
                _shares(latent, t, self.sizes[t] * _moved(centres, self.points[t], usual))[here]
                for t, here in enumerate(latent.panel.available)
                if here.any()
            ]
        )


def _k_means(points: np.ndarray, k: int, earlier: np.ndarray | None) -> np.ndarray:
    """The (k, coordinates) centres, from the `earlier` ones or the best of several starts."""
    from scipy.cluster.vq import kmeans2, vq

    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of an empty cluster
        if earlier is not None:
            return kmeans2(points, earlier.copy(), 20, minit="matrix")[0]
        tried = [kmeans2(points, k, 20, minit="++", seed=rng)[0] for _ in range(_STARTS)]
    return min(tried, key=lambda centres: (vq(points, centres)[1] ** 2).sum())


def _nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return (points @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=-1)


def _silhouette(points: list[np.ndarray], centres: np.ndarray) -> float:
    """Rousseeuw's (1987) mean silhouette, https://doi.org/10.1016/0377-0427(87)90125-7.

    It is taken within each time, or a node that keeps still would pass for a bloc of its own.
    """
    from scipy.spatial.distance import cdist

    filled = [here for here in points if len(here)]
    scores = []
    for t in fixed_sample(len(filled), _SCORED_TIMES):
        here = filled[t][fixed_sample(len(filled[t]), _SCORED_NODES)]
        member = np.eye(len(centres), dtype=bool)[_nearest(here, centres)]
        others = member.sum(axis=0) - member
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = np.where(others > 0, cdist(here, here) @ member / others, np.inf)
            own, rival = distance[member], np.where(member, np.inf, distance).min(axis=1)
            scores.append(np.nan_to_num((rival - own) / np.maximum(own, rival)))
    return float(np.concatenate(scores).mean())


def _moved(centres: np.ndarray, points: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """One time's centres. A bloc with far below its `usual` share of the nodes hardly moves."""
    member = np.eye(len(centres))[_nearest(points, centres)]
    weight = 1 + usual * len(points) / 2
    return (member.T @ points + weight[:, None] * centres) / (member.sum(axis=0) + weight)[:, None]


def _shares(latent: Latent, t: int, centres: np.ndarray) -> np.ndarray:
    """The (nodes, blocs) share of the draws in which each centre is the nearest."""
    shares = []
    for nodes in node_blocks(latent.draws["u"][:, :, t]):
        # With the blocs on the first axis this is several times quicker than `_nearest`.
        closeness = np.tensordot(centres, latent.positions(t, nodes), axes=(1, 2))
        closeness -= (centres**2).sum(axis=1)[:, None, None] / 2
        shares.append((closeness == closeness.max(axis=0)).mean(axis=1).T)
    return np.concatenate(shares)
