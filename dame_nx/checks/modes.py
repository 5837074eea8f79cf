"""Which chains have settled on the same structure, and which structure is best supported."""

import itertools
from dataclasses import replace

import numpy as np

from dame_nx.checks.mixing import LEAST_DRAWS, disagreement, settled_apart
from dame_nx.checks.scores import log_likelihoods, log_mean_exp, score_columns
from dame_nx.model.samples import Samples
from dame_nx.posterior.predictive.draws import Draws
from dame_nx.posterior.sampled_pairs import few_dyads

_SAME = 0.05  # a `disagreement` that even one chain in eight passes by being an sd from the rest
_DYADS, _DRAWS = 20_000, 50  # on which a structure is scored
_STANDARD_ERRORS = 2  # by which a structure must lead to beat one that more chains have found


def group_chains(draws: np.ndarray) -> list[list[int]]:
    """The chains of (chain, draw, quantities), in groups of which no two have settled apart.

    The nearest chains are joined first, so one that is too slow to tell goes with its like.
    """
    chains, length = draws.shape[:2]
    scores = disagreement(draws)
    if length < LEAST_DRAWS or scores.max(initial=0) < _SAME:
        return [list(range(chains))]
    draws = draws[:, :, scores > 0]
    apart = settled_apart(draws).sum(axis=2)
    places = draws.mean(axis=1) / draws.std(axis=(0, 1))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    group = np.arange(chains)
    for one, other in sorted(itertools.combinations(range(chains), 2), key=distances.__getitem__):
        mine, theirs = group == group[one], group == group[other]
        if not apart[np.ix_(mine, theirs)].any():
            group[theirs] = group[one]
    return sorted(np.flatnonzero(group == label).tolist() for label in np.unique(group))


def best_first(samples: Samples, groups: list[list[int]]) -> list[list[int]]:
    """The groups of chains by how well they predict a new outcome of the same pairs.

    Among those that are not clearly behind the best, the larger comes first. The score is WAIC
    (Watanabe 2010, https://arxiv.org/abs/1004.2316), so a structure that bends more pays for it.
    """
    if len(groups) == 1:
        return groups
    panel, (_, length) = samples.panel, samples.draws["beta"].shape[:2]
    times, rng = panel.observed_times, np.random.default_rng(0)
    dyads = few_dyads(panel, times, 1 + _DYADS // len(times), rng)
    scores = np.zeros((len(groups), dyads.pairs.size))
    for score, chains in zip(scores, groups, strict=True):
        index = (length * np.array(chains)[:, None] + np.arange(length)).ravel()
        draws = Draws(samples, index[np.arange(_DRAWS) * len(index) // _DRAWS])
        for t in times:
            for places, values in log_likelihoods(panel, draws, t, dyads.pairs):
                score[places] += log_mean_exp(values) - values.var(axis=1)
    table = score_columns(scores, dyads.weights)
    close = table["elpd_diff"] >= -_STANDARD_ERRORS * table["se_diff"]
    sizes = np.array([len(chains) for chains in groups])
    return [groups[k] for k in np.lexsort((-table["elpd"], -sizes * close))]


def of_chains(samples: Samples, chains: list[int]) -> Samples:
    """The samples of these chains alone."""
    draws = {name: values[chains] for name, values in samples.draws.items()}
    states = tuple(samples.states[c] for c in chains) if samples.states else ()
    return replace(samples, draws=draws, states=states)
