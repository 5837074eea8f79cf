"""Average marginal effects: what a covariate does to the expected outcome."""

import math

import numpy as np
import pandas as pd

from dame_nx.model.data.covariates import Factor, NodeFactor
from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.predictor import Predictor
from dame_nx.model.samples import Samples
from dame_nx.posterior import tables
from dame_nx.posterior.estimates import check_level
from dame_nx.posterior.predictive.draws import Draws, draw_count
from dame_nx.posterior.predictive.thinning import weighted_pairs

_MOST_PAIRS = 20_000  # of one time; a sample of about so many stands for more
_WORK = 20_000_000  # pairs × draws, unless that leaves too few draws
_FEWEST_DRAWS = 200
_STEP = 1e-4  # of the central difference, in the error's sds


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
    switches = [all(_is_indicator(panel, f) for f in one.factors) for one in panel.covariates]
    effects, outcome = np.full((len(draws), len(times), count), np.nan), np.full(len(times), np.nan)
    family, last = draws.family(), Draws(samples, draws.index[-1:])
    for t in panel.observed_times if count else ():
        typical = Predictor(panel, t, last.paths(t))
        pairs, weights = weighted_pairs(typical, last.family(), _MOST_PAIRS, observed=True)
        changes = [_change(panel, t, pairs, k, switch) for k, switch in enumerate(switches)]
        beta = draws.get("beta", t)[:, 1:]
        if linear:
            effects[:, t] = beta @ np.array([weights @ (end - start) for start, end in changes]).T
            outcome[t] = weights @ panel.outcome(t, pairs)
            continue
        effects[:, t] = outcome[t] = 0
        for block, eta in Predictor(panel, t, draws.paths(t)).blocks(pairs):
            family, step = family.on(panel, t, pairs.take(block)), _STEP * family.sigma
            above, below = family.mean(eta + step), family.mean(eta - step)
            outcome[t] += weights[block] @ (above + below).mean(axis=1) / 2
            for k, switch in enumerate(switches):
                start, end = (x[block] @ beta.T for x in changes[k])
                if switch:
                    rise = family.mean(eta + end) - family.mean(eta + start)
                else:
                    rise = (above - below) / (2 * step) * (end - start)
                effects[:, t, k] += weights[block] @ rise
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


def _change(panel: Panel, t: int, pairs: Pairs, k: int, switch: bool) -> tuple[np.ndarray, ...]:
    """What is added to the (pairs, covariates) design to put covariate `k` at 0, and at 1.

    A covariate of one factor carries the change into its interactions. At a category's indicator,
    the pairs leave the other categories.
    """
    own = panel.covariates[k].factors
    start, end = np.zeros((2, pairs.size, len(panel.covariates)))
    if len(own) > 1:
        start[:, k] = -panel.covariate(panel.covariates[k], t, pairs)
        end[:, k] = start[:, k] + 1
        return start, end

    def kin(factor: Factor) -> bool:
        kinds = [getattr(one, "kind", "") for one in (factor, own[0])]
        return bool(factor.level) and factor.attribute == own[0].attribute and kinds[0] == kinds[1]

    for column, covariate in enumerate(panel.covariates):
        factors = covariate.factors
        mine = [factor.name == own[0].name for factor in factors]
        gone = [switch and kin(factor) for factor in factors]
        if any(mine) or any(gone):
            x = [factor.at(t, pairs) for factor in factors]
            # Without a switch, a change of a half each way is the slope of any product of two.
            for side, target in ((start, 0.0), (end, 1.0)):
                new = [
                    (target if switch else value + target - 0.5)
                    if same
                    else 0.0
                    if other
                    else value
                    for value, same, other in zip(x, mine, gone, strict=True)
                ]
                side[:, column] = math.prod(new) - math.prod(x)
    return start, end
