"""ArviZ's groups that have a value for each observation: data, log likelihood and replicates."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dame_nx.checks.scores import log_likelihoods
from dame_nx.export.labelled import portable_labels
from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import warn
from dame_nx.model.memory import available_bytes, in_words
from dame_nx.model.predictor import Predictor
from dame_nx.model.samples import Samples
from dame_nx.model.seeds import Seed, generator
from dame_nx.posterior.predictive.draws import Draws, draw_count
from dame_nx.posterior.predictive.outcomes import OutcomeSampler
from dame_nx.posterior.sampled_pairs import all_dyads

if TYPE_CHECKING:
    import xarray as xr

_SHARE = 0.25  # of the free memory that a group may take, since ArviZ works on copies
_LABEL_BYTES = 100  # for each observation, at the peak of listing them


def observation_groups(
    samples: Samples, log_likelihood: bool, posterior_predictive: bool, seed: Seed
) -> dict[str, "xr.Dataset"]:
    """The groups asked for with `observed_data`, less any that would not fit in memory."""
    if not (log_likelihood or posterior_predictive):  # so that draws can be shared without the data
        return {}
    panel, rng = samples.panel, generator(seed)
    if log_likelihood and panel.max_choices is not None:
        warn(
            "log_likelihood is left out: under max_choices a sender's pairs depend on each other, "
            "so that none has a likelihood of its own. Pass log_likelihood=False to confirm this."
        )
        log_likelihood = False
    draws = Draws.spread(samples, draw_count(samples))
    makers = {"observed_data": lambda: _observed(panel)}
    if log_likelihood:
        makers["log_likelihood"] = lambda: _log_likelihood(draws)
    if posterior_predictive:
        makers["posterior_predictive"] = lambda: _replicates(draws, rng)
    groups, too_large = {}, []
    for name, make in makers.items():
        size = panel.observed_total * (_LABEL_BYTES + 8 * len(draws) * (name != "observed_data"))
        if size <= _SHARE * available_bytes():
            groups[name] = make()
        else:
            too_large.append(f"{name} ({in_words(size)})")
    if too_large:
        warn(
            f"Left out {' and '.join(too_large)}: with {panel.observed_total:,} observed pairs, "
            f"that is too much for the {in_words(available_bytes())} of memory that is free. "
            "dn.compare and result.gof() work on fits of any size."
        )
    return groups


def _observed_pairs(panel: Panel) -> dict[int, Pairs]:
    return {t: panel.all_pairs(t, observed=True) for t in panel.observed_times}


def _observed(panel: Panel) -> "xr.Dataset":
    pairs = _observed_pairs(panel)
    values = np.concatenate([panel.outcome(t, each) for t, each in pairs.items()])
    return _dataset(panel, pairs, "pair", values)


def _log_likelihood(draws: Draws) -> "xr.Dataset":
    """A directed dyad's two outcomes are one observation, as in `compare`."""
    panel = draws.samples.panel
    dyads = {t: all_dyads(panel, [t]).pairs for t in panel.observed_times}
    values, start = np.empty((len(draws), sum(each.size for each in dyads.values()))), 0
    for t, each in dyads.items():
        for places, block in log_likelihoods(panel, draws, t, each):
            # ArviZ's smoothing gives nan if an all but certain outcome differs only by rounding.
            values[:, start + places] = block.T.round(12)
        start += each.size
    axis = "dyad" if panel.structure == "directed" else "pair"
    return _dataset(panel, dyads, axis, _by_chain(draws, values))


def _replicates(draws: Draws, rng: np.random.Generator) -> "xr.Dataset":
    """Each time is drawn given the observed past, as its likelihood is."""
    panel = draws.samples.panel
    pairs, values, start = _observed_pairs(panel), np.empty((len(draws), panel.observed_total)), 0
    for t, each in pairs.items():
        sampler = OutcomeSampler(panel, t, observed=True)
        drawn = sampler.draw(Predictor(panel, t, draws.paths(t)), draws.family(), rng)
        for row, outcomes in zip(values, drawn, strict=True):
            row[start : start + each.size] = outcomes.at(each)
        start += each.size
    return _dataset(panel, pairs, "pair", _by_chain(draws, values))


def _by_chain(draws: Draws, values: np.ndarray) -> np.ndarray:
    return values.reshape(*draws.samples.draws["beta"].shape[:2], -1)


def _dataset(panel: Panel, pairs: dict[int, Pairs], axis: str, values: np.ndarray) -> "xr.Dataset":
    """The variable `y`, whose last axis has the coordinates `time`, `source` and `target`."""
    import xarray as xr

    times = np.repeat(list(pairs), [each.size for each in pairs.values()])
    sources, targets = portable_labels(panel.nodes)[np.hstack(list(pairs.values()))]
    axes = ("chain", "draw", axis)[-values.ndim :]
    coordinates: dict[str, Any] = {
        **{name: np.arange(size) for name, size in zip(axes, values.shape, strict=True)},
        "time": (axis, portable_labels(panel.times)[times]),
        "source": (axis, sources),
        "target": (axis, targets),
    }
    return xr.Dataset({"y": (axes, values)}, coordinates)
