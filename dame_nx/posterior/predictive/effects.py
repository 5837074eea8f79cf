"""Average marginal effects: what a covariate does to the expected outcome."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from dame_nx.model.data.covariates import Factor, NodeFactor
from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.predictor import Predictor, design
from dame_nx.model.samples import Samples
from dame_nx.posterior import tables
from dame_nx.posterior.estimates import check_level
from dame_nx.posterior.predictive.draws import Draws, draw_count
from dame_nx.posterior.predictive.thinning import weighted_pairs

_MOST_PAIRS = 20_000  # of one time; a sample of about so many stands for more
_WORK = 20_000_000  # pairs × draws, unless that leaves too few draws
_FEWEST_DRAWS = 200
_STEP = 1e-4  # of the central difference, in the error's sds


class _Change(NamedTuple):
    """How the design changes when one covariate rises by 1, or if it is a switch, from 0 to 1."""

    covariate: int
    columns: list[int]  # those that rise with it: its own, and its interactions'
    # For a switch, the columns that are 0 when it is: those, and the same of its category's other
    # levels. Otherwise none.
    cleared: tuple[int, ...]


def marginal_effects(
    samples: Samples, level: float = 0.95, wider: np.ndarray | None = None
) -> pd.DataFrame:
    """The table `time, covariate`, estimates and `relative`, over each time's observed pairs.

    The effects' draws are widened by as much as the `wider` draws of their coefficients are.
    """
    level, panel, total = check_level(level), samples.panel, draw_count(samples)
    times, count = range(len(panel.times)), len(panel.covariates)
    size = sum(min(panel.observed_count(t), _MOST_PAIRS) for t in times)
    linear = samples.model.outcome.latent is None
    draws = Draws.spread(
        samples, total if linear else min(total, max(_FEWEST_DRAWS, _WORK // size))
    )
    changes = _changes(panel)
    effects, outcome = np.full((len(draws), len(times), count), np.nan), np.full(len(times), np.nan)
    family, last = draws.family(), Draws(samples, draws.index[-1:])
    for t in panel.observed_times if count else ():
        typical = Predictor(panel, t, last.paths(t))
        pairs, weights = weighted_pairs(typical, last.family(), _MOST_PAIRS, observed=True)
        beta, rises = draws.get("beta", t)[:, 1:], [_rise(panel, t, pairs, c) for c in changes]
        if linear:
            for (k, columns, _), rise in zip(changes, rises, strict=True):
                effects[:, t, k] = beta[:, columns] @ (weights @ rise)
            outcome[t] = weights @ panel.outcome(t, pairs)
            continue
        effects[:, t] = outcome[t] = 0
        x = design(panel, t, pairs)[0][:, 1:]
        for block, eta in Predictor(panel, t, draws.paths(t)).blocks(pairs):
            family, step = family.on(panel, t, pairs.take(block)), _STEP * family.sigma
            above, below = family.mean(eta + step), family.mean(eta - step)
            outcome[t] += weights[block] @ (above + below).mean(axis=1) / 2
            slope, shared = (above - below) / (2 * step), None
            for (k, columns, cleared), rise in zip(changes, rises, strict=True):
                if not cleared:
                    gains = slope.T @ (weights[block, None] * rise[block])
                    effects[:, t, k] += (gains * beta[:, columns]).sum(axis=1)
                    continue
                if cleared != shared:  # a category's levels all start from its first
                    shared, off = cleared, eta - x[block, cleared] @ beta[:, cleared].T
                    start = weights[block] @ family.mean(off)
                on = off + rise[block] @ beta[:, columns].T
                effects[:, t, k] += weights[block] @ family.mean(on) - start
    mean = effects.mean(axis=0)
    if wider is not None:
        own, wide = (x[..., 1:].std(axis=(0, 1)) for x in (samples.draws["beta"], wider))
        effects = mean + (effects - mean) * np.divide(wide, own, np.ones_like(own), where=own > 0)
    table = tables.paths(panel, "covariate", panel.covariate_names[1:], effects[None], level)
    return table.assign(relative=(mean / np.where(outcome > 0, outcome, np.nan)[:, None]).ravel())


def _is_indicator(panel: Panel, factor: Factor) -> bool:
    """Whether a factor is 0 or 1 on every pair."""
    if isinstance(factor, NodeFactor):
        if factor.kind in ("match", "sum"):
            return factor.kind == "match"
        layers = list(factor.values)
    else:
        layers = [np.append(one.values, one.default) for one in factor.listings]
    return all(np.all((x == 0) | (x == 1) | np.isnan(x)) for x in layers)


def _category(factor: Factor) -> tuple[str, ...]:
    """What the indicators of one category's levels have in common. Any other factor is alone."""
    return (factor.attribute, getattr(factor, "kind", "")) if factor.level else (factor.name,)


def _changes(panel: Panel) -> list[_Change]:
    """One for each covariate. A covariate of one factor carries its change into its interactions.

    At a category's indicator, the pairs leave the other categories.
    """
    named: dict[str, set[int]] = defaultdict(set)
    related: dict[tuple[str, ...], set[int]] = defaultdict(set)
    for k, covariate in enumerate(panel.covariates):
        for factor in covariate.factors:
            named[factor.name].add(k)
            related[_category(factor)].add(k)
    changes = []
    for k, covariate in enumerate(panel.covariates):
        own, *others = covariate.factors
        columns, cleared = ([k], [k]) if others else (named[own.name], related[_category(own)])
        switch = all(_is_indicator(panel, factor) for factor in covariate.factors)
        changes.append(_Change(k, sorted(columns), tuple(sorted(cleared)) if switch else ()))
    return changes


def _rise(panel: Panel, t: int, pairs: Pairs, change: _Change) -> np.ndarray:
    """(pairs, columns): by how much each of the change's columns rises."""
    own, *others = panel.covariates[change.covariate].factors
    if others:
        return np.ones((pairs.size, 1))

    def value(factor: Factor, up: bool) -> np.ndarray:
        x, mine = factor.at(t, pairs), factor.name == own.name
        if change.cleared and _category(factor) == _category(own):
            return np.full(pairs.size, float(mine and up))
        return x + mine * (up - 0.5)  # a half each way gives the slope of any product of two

    def product(k: int, up: bool) -> np.ndarray:
        return np.prod([value(factor, up) for factor in panel.covariates[k].factors], axis=0)

    return np.column_stack([product(k, True) - product(k, False) for k in change.columns])
