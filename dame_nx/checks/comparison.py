"""Ranking fits of the same observations."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import chain, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.checks.scores import log_likelihoods, psis_loo, score_columns
from dame_nx.model.errors import InputError, warn
from dame_nx.model.samples import Samples
from dame_nx.posterior.estimates import label_column
from dame_nx.posterior.predictive.draws import Draws, draw_count
from dame_nx.posterior.sampled_pairs import dyads_by_time, warn_of_sample

_WORK = 8_000_000  # pairs × draws that a fit may cost, unless that leaves too few draws
_ENOUGH_DRAWS = 500
_FEWEST_DRAWS = 25  # the tail, a fifth of them, needs five
_SAMPLE = 200_000  # edges, and absent dyads, that are scored if there are too many for all to be
_HARMLESS = 0.1  # a log-likelihood that varies less over the draws needs no smoothing


def compare(*results: Any) -> pd.DataFrame:
    """Rank fits of the same observations by leave-one-out cross-validation (PSIS-LOO).

    What is left out is one dyad at one time: in directed graphs both its directions, since
    reciprocity would let one give the other away. Large data use fewer draws, down to 500. Sparse
    graphs of over a million pairs in all are scored on their edges and a weighted sample of their
    absent pairs, about 200,000 of each at most and the same for every fit. The totals are unbiased
    for those of all pairs, and the standard errors include the sample's.

    Parameters
    ----------
    *results : Result
        The fits, as arguments, as one list or as one `{name: result}` mapping.

    Returns
    -------
    pandas.DataFrame
        One row for each fit, the best first:

        - `model`: its name, or its position from 0;
        - `elpd`, `se`: the expected log predictive density, and its standard error;
        - `elpd_diff`, `se_diff`: the same for its difference from the best, 0 or negative;
        - `p_loo`: the effective number of parameters;
        - `max_k`, `high_k`: the largest Pareto k, and how many are too high to trust.

    Raises
    ------
    InputError
        If the observations differ, or one family gives densities and another probabilities. Also
        for a fit with `max_choices`, under which one sender's pairs are not independent.

    Warns
    -----
    UserWarning
        If any Pareto k is too high, or a sample of the pairs was scored.

    Examples
    --------
    >>> import dame_nx as dn
    >>> graphs, _ = dn.simulate(25, 3, rank=0, additive=False, covariates=1, beta=[0, 1], seed=0)
    >>> options = {"rank": 0, "additive": False, "draws": 400, "chains": 2, "seed": 0}
    >>> plain, full = dn.fit(graphs, **options), dn.fit(graphs, ["x1"], **options)
    >>> dn.compare({"plain": plain, "full": full})["model"].tolist()
    ['full', 'plain']
    """
    fits = _named(results)
    names = list(fits)
    for name in names:
        _check_comparable(names[0], fits[names[0]], name, fits[name])
    scores, rows, doubts = [], [], []
    for name, samples in fits.items():
        score, parameters, shape, weights, limit = leave_one_out(samples)
        high = np.count_nonzero(shape > limit)
        scores.append(score)
        rows.append({"p_loo": parameters @ weights, "max_k": shape.max(), "high_k": high})
        if high:
            doubts.append(f"{high:,} of {len(shape):,} above {limit:.2g} in model {name!r}")
    if weights.max() > 1:
        warn_of_sample("elpd and p_loo are")
    if doubts:
        warn(
            f"Some Pareto k values are high ({'; '.join(doubts)}), so those observations' scores "
            "are unreliable and tend to flatter the model. If the ranking is close, take more "
            "draws, or cross-validate with dn.select_rank."
        )
    labels = label_column(names, range(len(names)))
    table = pd.DataFrame({"model": labels, **score_columns(np.array(scores), weights)})
    table = table.join(pd.DataFrame(rows))
    return table.sort_values("elpd", ascending=False, kind="stable", ignore_index=True)


def leave_one_out(samples: Samples) -> tuple[Any, ...]:
    """Each scored dyad's score, effective parameters, Pareto k and weight; the highest safe k."""
    panel, blocks = samples.panel, []
    count = max(_ENOUGH_DRAWS, _WORK // panel.observed_total)
    draws = Draws.spread(samples, min(draw_count(samples), count))
    for t, dyads in dyads_by_time(panel, samples.model.outcome, _SAMPLE):
        for places, values in log_likelihoods(panel, draws, t, dyads.pairs):
            score, parameters, shape = psis_loo(values)
            shape = np.where(np.ptp(values, axis=1) < _HARMLESS, np.minimum(shape, 0), shape)
            blocks.append([score, parameters, shape, dyads.weights[places]])
    return *np.concatenate(blocks, axis=1), min(0.7, 1 - 1 / np.log10(len(draws)))


def check_results(named: Mapping[Any, Any], function: str) -> None:
    """Refuse a {name: result} that is empty or holds anything else, in the name of a function."""
    if not named:
        raise InputError(f"{function} needs fits: pass a list of results, or {{name: result}}.")
    for name, result in named.items():
        if not isinstance(getattr(result, "_samples", None), Samples):
            kind = type(result).__name__
            raise InputError(f"{function} takes results of dn.fit, but model {name!r} is a {kind}.")


def _named(results: tuple[Any, ...]) -> dict[Hashable, Samples]:
    together = len(results) == 1 and isinstance(results[0], Iterable)
    given = results[0] if together else results
    named = dict(given) if isinstance(given, Mapping) else dict(enumerate(given))
    check_results(named, "compare")
    for name, result in named.items():
        if result._samples.panel.max_choices is not None:
            raise InputError(
                f"Model {name!r} has max_choices, under which a sender's pairs depend on each "
                "other, so that one cannot be left out alone. Compare such fits with gof()."
            )
        if draw_count(result._samples) < _FEWEST_DRAWS:
            raise InputError(
                f"Model {name!r} has too few draws to compare: take at least {_FEWEST_DRAWS}, "
                "and better 1,000."
            )
    return {name: result._samples for name, result in named.items()}


def _check_comparable(name: Hashable, fit: Samples, other_name: Hashable, other: Samples) -> None:
    both = f"Models {name!r} and {other_name!r}"
    if difference := _difference(fit, other):
        cure = "Fit both to the same graphs, with the same weight, nonedge and availability."
        if fit.panel.has_past != other.panel.has_past:
            cure = "A term of the past uses up the first time: make it nan for the other fit."
        raise InputError(f"{both} were fitted to different observations: {difference}. {cure}")
    if _measure(fit) != _measure(other):
        raise InputError(
            f"{both} cannot be compared: the {fit.model.family} family gives {_measure(fit)} and "
            f"the {other.model.family} family {_measure(other)}. Compare them with gof() instead."
        )


def _difference(fit: Samples, other: Samples) -> str:
    """Where two fits' observations first differ, if they do."""
    a, b = fit.panel, other.panel
    if a.structure != b.structure:
        return f"one is {a.structure} and the other {b.structure}"
    if len(a.times) != len(b.times):
        return f"one has {len(a.times)} times and the other {len(b.times)}"
    if a.nodes != b.nodes or a.first_mode != b.first_mode:
        lone = sorted(map(repr, set(a.nodes) ^ set(b.nodes)))
        return (
            f"only one has the node {lone[0]}" if lone else "their nodes are arranged differently"
        )
    for t in range(len(a.times)):
        blocks: Any = [[a.listed(t)[0], b.listed(t)[0]]]
        rest = [np.where(each.available[t], each.unlisted(t), np.nan) for each in (a, b)]
        if not np.array_equal(rest[0], rest[1], equal_nan=True):
            blocks = chain(blocks, zip_longest(a.blocks(t, 1 << 20), b.blocks(t, 1 << 20)))
        for pairs in filter(None, chain.from_iterable(blocks)):
            x, y = a.outcome(t, pairs), b.outcome(t, pairs)
            for k in np.flatnonzero(~np.isclose(x, y, 0, 0, equal_nan=True)):
                edge = a.describe_pair(t, pairs, k)
                return f"the edge {edge} is {x[k]} in one and {y[k]} in the other"
    return ""


def _measure(samples: Samples) -> str:
    family = samples.model.outcome
    if family.zero_is_absent and not family.discrete and 0 in samples.panel.outcome_counts()[0]:
        return "probabilities of zeros with densities of the rest"
    return "probabilities" if family.discrete else "densities"
