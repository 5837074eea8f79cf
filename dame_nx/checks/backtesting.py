"""Forecasts of times that were held back, scored beside two rules of thumb."""

import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.adapter.scenario import panel_at
from dame_nx.adapter.terms import as_terms
from dame_nx.checks.refitting import sort_options
from dame_nx.checks.scores import log_mean_exp, ranking_scores
from dame_nx.engines.runtime.executors import run_tasks
from dame_nx.engines.sampling import sample
from dame_nx.model.choices import make_model
from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError, check_count, counted
from dame_nx.model.families import Family
from dame_nx.model.predictor import Predictor
from dame_nx.model.seeds import Seed, seed_sequence
from dame_nx.model.spec import Model
from dame_nx.posterior.estimates import label_column
from dame_nx.posterior.predictive.distribution import Predictive
from dame_nx.posterior.predictive.forecast import ahead
from dame_nx.posterior.sampled_pairs import all_dyads, needs_sample, sampled_dyads, warn_of_sample

LEVEL = 0.95
_HALF_LIFE = 2  # of the smoothed past, in median gaps
_SAMPLE = 100_000  # dyads with an edge so far, and dyads without, if there are too many to score
_WORK = 100_000_000  # pairs × draws carried forward, within 50 to 500 draws
_METHODS = ("model", "last", "smoothed")


class _Trial(NamedTuple):
    """One fit to make, and what its forecast is held against."""

    past: Panel
    model: Model
    seeds: list[np.random.SeedSequence]  # of the fit and of the forecast
    time: Hashable
    pairs: Pairs  # among the nodes of `past`
    table: pd.DataFrame  # for each pair: weight, observed, new, last, smoothed


def backtest(
    graphs: Any,
    edge_covariates: Any = (),
    node_covariates: Any = (),
    *,
    last: int = 3,
    seed: Seed = None,
    executor: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Forecast each of the last times from a fit of those before, beside two rules of thumb.

    A fit and its forecast see nothing of the time forecast but its label: nodes and covariates are
    carried forward, as in `Result.forecast`. Every method is scored on the same pairs: those
    observed at that time, whose nodes were available and covariates known at the time before. The
    graphs are only read.

    Parameters
    ----------
    graphs, edge_covariates, node_covariates
        As in `fit`.
    last : int
        How many of the last times to forecast. Each takes one fit.
    seed : int, Generator or SeedSequence, optional
    executor : concurrent.futures.Executor or Dask Client, optional
        Runs the fits; threads by default.
    **options
        Those of `fit`, but for `annotate` and `checkpoint`. Runs are short by default, one chain of
        200 draws, and are not checked for convergence. `max_seconds` limits each fit.

    Returns
    -------
    pandas.DataFrame
        A row for each `time` and `method`. The methods are "model"; "last", the pair's last
        observed outcome; and "smoothed", its mean outcome so far, with weights that halve every two
        median gaps. These two give the mean of all past outcomes to a pair never observed.

        - `rmse`: of the forecast mean;
        - `coverage`: the share of outcomes within the model's 95% intervals;
        - `log_score`: the model's mean log predictive density or probability; higher is better.
          Ordinal outcomes under `max_choices` have none, and are ranked by their mean.

        If the outcomes are 0/1, or 0 means no edge, pairs are also ranked, by the model's
        probability of an edge or by the size of a rule's forecast:

        - `auc`: the chance that an edge outranks an absent pair, with a half for a tie;
        - `new_auc`: the same among the pairs with no edge the time before;
        - `average_precision`: the mean, over the edges, of the share of edges among the pairs that
          rank at least as high.

    Warns
    -----
    UserWarning
        If a sparse graph has over a million pairs. Scores are then estimated from the pairs that
        have had an edge and a weighted sample of the others, about 100,000 dyads of each at most.

    Examples
    --------
    >>> import dame_nx as dn
    >>> graphs, _ = dn.simulate(15, 5, seed=0)
    >>> table = dn.backtest(graphs, last=2, draws=50, warmup=50, seed=0)
    >>> list(table)
    ['time', 'method', 'rmse', 'coverage', 'log_score']
    >>> table["method"].tolist()[:3]
    ['model', 'last', 'smoothed']
    """
    last = check_count("last", last, 1)
    data, choices, run = sort_options(backtest, options, ("annotate", "checkpoint"))
    ordered = snapshots(graphs, options.get("times"))
    terms = (
        as_terms("edge_covariates", edge_covariates),
        as_terms("node_covariates", node_covariates),
    )
    whole = build_panel(ordered, *terms, **data)
    family, count = make_model(whole, **choices).outcome, len(whole.times)
    data["family"] = choices["family"] = family.name  # one choice for all the fits
    if last > (most := count - 1 - whole.has_past):
        raise InputError(
            f"last={last} leaves too little to fit, as the graphs have {counted(count, 'time')}"
            f"{' and a term of the past uses up the first' if whole.has_past else ''}. "
            + (f"Use last={most} or less." if most > 0 else "Give more times.")
        )
    trials, seeds = [], seed_sequence(seed).spawn(count)
    for t in range(count - last, count):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # given already, for all the data
                past = build_panel(ordered, *terms, first=t, **data)
                model = make_model(past, **choices)
        except InputError as error:
            raise InputError(
                f"The times before {whole.times[t]!r} cannot be fitted: lower last=. {error}"
            ) from None
        trials.append(_trial(whole, past, model, seeds[t]))
    if any(needs_sample(whole, family, [t]) for t in range(count - last, count)):
        warn_of_sample("the scores are")
    shared = run, _has_edges(whole, family)
    rows = run_tasks(executor, _score, shared, trials, options.get("progress"), "Backtesting")
    times = label_column(whole.times, np.arange(count - last, count).repeat(len(_METHODS)))
    labels = pd.DataFrame({"time": times, "method": _METHODS * last})
    return labels.join(pd.DataFrame([row for three in rows for row in three]))


def _has_edges(panel: Panel, family: type[Family]) -> bool:
    """Whether it makes sense to ask which pairs have an edge."""
    values, counts = panel.outcome_counts()
    sparse = counts[values == 0].sum() > counts.sum() / 2
    return 0 in values and bool(family.zero_is_absent or sparse or values.tolist() == [0, 1])


def _trial(whole: Panel, past: Panel, model: Model, seed: np.random.SeedSequence) -> _Trial:
    """The pairs to score at the first time after `past`, with the rules' forecasts."""
    t, (split, *seeds) = len(past.times), seed.spawn(3)
    if needs_sample(whole, model.outcome, [t]):
        dyads = sampled_dyads(whole, range(t + 1), _SAMPLE, np.random.default_rng(split))
    else:
        dyads = all_dyads(whole, [t])
    pairs, weights = dyads.observed(whole, t)
    values, counts = past.outcome_counts()
    last, smoothed = np.full((2, pairs.size), np.average(values, weights=counts))
    mass = np.zeros(pairs.size)
    for s, gap in enumerate(np.diff(whole.clock[: t + 1])):
        y = np.where(whole.contains(s, pairs), whole.seen(s).at(pairs), np.nan)
        seen = ~np.isnan(y)
        mass += seen
        last[seen] = y[seen]
        share = 1 / mass[seen]
        smoothed[seen] = (1 - share) * smoothed[seen] + share * y[seen]
        mass *= 0.5 ** (gap / _HALF_LIFE)
    columns = {"weight": weights, "observed": whole.outcome(t, pairs), "new": ~(np.abs(y) > 0)}
    table = pd.DataFrame(columns | {"last": last, "smoothed": smoothed})

    index = {node: i for i, node in enumerate(past.nodes)}
    places = np.array([index.get(node, -1) for node in whole.nodes])
    pairs = past.oriented(Pairs(places[pairs.source], places[pairs.target]))
    known = np.minimum(*pairs) >= 0
    return _Trial(past, model, seeds, whole.times[t], pairs.take(known), table[known])


def _score(shared: tuple[dict[str, Any], bool], trial: _Trial) -> list[dict[str, float]]:
    """Fit, forecast, and give each method's scores."""
    (run, ranked), table = shared, trial.table
    samples = sample(trial.past, trial.model, seed=trial.seeds[0], progress=False, **run)
    count = int(np.clip(_WORK // max(len(table), 1), 50, 500))
    later = panel_at(samples.panel, [trial.time])
    ((predictor, family),) = ahead(samples, later, trial.seeds[1], count)
    forecasts = _forecasts(predictor, family, trial.pairs, table["observed"].to_numpy(), ranked)
    table = table.assign(**forecasts)[predictor.panel.contains(predictor.t, trial.pairs)]
    table = table.dropna(subset="model")
    weights, y = table["weight"].to_numpy(), table["observed"].to_numpy()

    def mean(values: Any) -> float:
        return float(np.average(values, weights=weights)) if len(table) else np.nan

    rows = []
    for method in _METHODS:
        row = {"rmse": np.sqrt(mean((y - table[method]) ** 2))}
        if method == "model":
            row |= {"coverage": mean(table["covered"]), "log_score": mean(table["log_score"])}
        if ranked:
            order = np.abs(table["chance" if method == "model" else method].to_numpy())
            if method == "smoothed":
                order = order.astype(np.float32)  # so that rounding errors break no ties
            new = table["new"].to_numpy()
            auc, precision = ranking_scores(order, y != 0, weights)
            new_auc, _ = ranking_scores(order[new], y[new] != 0, weights[new])
            row |= {"auc": auc, "new_auc": new_auc, "average_precision": precision}
        rows.append(row)
    return rows


def _forecasts(
    predictor: Predictor, family: Family, pairs: Pairs, y: np.ndarray, ranked: bool
) -> dict[str, np.ndarray]:
    """Each pair's mean, whether its interval covers `y`, its log score and chance of an edge."""
    mean, _, lower, upper = Predictive(predictor, family).estimates(pairs, LEVEL)
    scores, chance = np.full(pairs.size, np.nan), mean.copy()
    if family.zero_or_one:
        scores = special.xlogy(y, mean) + special.xlog1py(1 - y, -mean)
    elif predictor.panel.max_choices is None:
        known = np.flatnonzero(~np.isnan(mean))
        for block, eta in predictor.blocks(pairs.take(known)):
            rows = known[block]
            own = family.on(predictor.panel, predictor.t, pairs.take(rows))
            scores[rows] = absent = _log_score(own, y[rows], eta)
            if ranked and family.zero_is_absent:
                edges = y[rows] != 0
                absent[edges] = _log_score(own.only(edges), np.zeros(edges.sum()), eta[edges])
                chance[rows] = -np.expm1(absent)
    covered = (lower <= y) & (y <= upper)
    return {"model": mean, "covered": covered, "log_score": scores, "chance": chance}


def _log_score(family: Family, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
    """An ordinal level that the fit never saw has no probability."""
    scores = np.full(len(y), -np.inf)
    possible = family.possible(y)
    if family.takes_trials:  # which a forecast carries forward, so they may be too few
        possible &= y <= family.trials[:, 0]
    family = family.only(possible)
    if possible.any():
        scores[possible] = log_mean_exp(family.log_likelihood(y[possible], eta[possible]))
    return scores
