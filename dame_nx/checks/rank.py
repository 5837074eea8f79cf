"""Choosing the rank by cross-validation."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.checks.refitting import sort_options
from dame_nx.checks.scores import log_likelihoods, log_mean_exp, score_columns
from dame_nx.engines.runtime.executors import run_tasks
from dame_nx.engines.sampling import sample
from dame_nx.model.choices import make_model
from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.data.past import with_past
from dame_nx.model.errors import InputError, check_count, warn
from dame_nx.model.seeds import Seed, seed_sequence
from dame_nx.model.spec import Model, process_names
from dame_nx.posterior.predictive.draws import Draws, draw_count
from dame_nx.posterior.sampled_pairs import (
    Dyads,
    needs_sample,
    warn_of_sample,
    weighted_dyads,
)

_REFUSED = ("rank", "annotate", "checkpoint", "max_choices")
_SAMPLE, _FEWEST = 500_000, 20_000  # if dyads are sampled: of each kind × times, and of each kind
_STANDARD_ERRORS = 2  # by which a higher rank must win


class RankSelection(NamedTuple):
    """The cross-validated scores, and the rank chosen."""

    table: pd.DataFrame
    rank: int


def select_rank(
    graphs: Any,
    edge_covariates: Any = (),
    node_covariates: Any = (),
    *,
    ranks: Iterable[int] = (0, 1, 2, 3, 4),
    folds: int = 5,
    seed: Seed = None,
    executor: Any = None,
    **options: Any,
) -> RankSelection:
    """Choose the number of latent dimensions by predicting hidden pairs.

    Each dyad is hidden in one fold, in both directions and at all times, so that neither
    reciprocity nor a lagged outcome gives it away. The choice is the lowest rank whose score is
    within two standard errors of the best. The graphs are only read.

    Sparse graphs of over a million pairs in all have too many absent pairs to hide. Their folds
    hold the dyads with an edge and a weighted sample of the others, some tens of thousands of each
    at most. The fits then lack a larger share of the edges than of the absent pairs, so their odds
    of an edge are multiplied back by the ratio. That correction is approximate.

    Parameters
    ----------
    graphs, edge_covariates, node_covariates
        As in `fit`.
    ranks : ints
        The ranks to try.
    folds : int
        How many parts the dyads are split into. Every rank is fitted this many times.
    seed : int, Generator or SeedSequence, optional
    executor : concurrent.futures.Executor or Dask Client, optional
        Runs the fits; threads by default.
    **options
        Those of `fit`, but for `rank`, `annotate`, `checkpoint` and `max_choices`, under which a
        sender's pairs cannot be scored one by one. Runs are short by default: one chain of 200
        draws. `max_seconds` limits each fit.

    Returns
    -------
    table : pandas.DataFrame
        `rank`; `elpd` and `se`, the hidden pairs' log predictive density and its standard error;
        `elpd_diff` and `se_diff`, the same for the paired difference from the best rank.
    rank : int

    Warns
    -----
    UserWarning
        If the highest of several ranks is chosen, since a higher one may be better still; or
        if a sample of the pairs was scored.

    Examples
    --------
    >>> import dame_nx as dn
    >>> graphs, _ = dn.simulate(20, 3, rank=1, seed=0)
    >>> table, rank = dn.select_rank(graphs, ranks=[0, 1, 2], folds=3, draws=50, warmup=50, seed=0)
    >>> rank
    1
    """
    candidates, folds = _check_ranks(ranks), check_count("folds", folds, 2)
    data, choices, run = sort_options(select_rank, options, _REFUSED)
    split, *seeds = seed_sequence(seed).spawn(1 + folds)
    ordered = snapshots(graphs, options.get("times"))
    panel = build_panel(ordered, edge_covariates, node_covariates, **data)
    largest = make_model(panel, rank=candidates[-1], **choices)
    choices["family"] = largest.family  # one choice for all the folds
    times, rng = range(len(panel.times)), np.random.default_rng(split)
    dyads = weighted_dyads(panel, largest.outcome, times, max(_FEWEST, _SAMPLE // len(times)), rng)
    if folds > (count := dyads.pairs.size):
        raise InputError(f"folds={folds} is more than the {count} observed dyads: use fewer.")
    dealt, tasks = rng.permutation(count) % folds, []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # each has just been given, for all the data
        for fold, each in enumerate(seeds):
            hidden = dyads.take(dealt == fold)
            training = _without(panel, hidden.pairs)
            tasks += [(hidden, _model(training, r, largest, choices), each) for r in candidates]
    if needs_sample(panel, largest.outcome, times):
        warn_of_sample("elpd is")
    progress = options.get("progress")
    scored = run_tasks(executor, _score, (panel, folds, run), tasks, progress, "Cross-validating")

    scores = [np.concatenate(scored[k :: len(candidates)]) for k in range(len(candidates))]
    weights = dyads.weights[np.argsort(dealt, kind="stable")]
    table = pd.DataFrame({"rank": candidates, **score_columns(np.array(scores), weights)})
    rank = int(table["rank"][table["elpd_diff"] >= -_STANDARD_ERRORS * table["se_diff"]].min())
    if rank == candidates[-1] > candidates[0]:
        warn(f"Rank {rank} is the highest tried, and a higher one may do better: widen `ranks`.")
    return RankSelection(table, rank)


def _without(panel: Panel, dyads: Pairs) -> Panel:
    """The panel without the dyads' outcomes, and with terms of the past made from the others."""
    return with_past(panel.hide(dyads).hide(Pairs(*dyads[::-1])))


def _score(shared: tuple[Panel, int, dict], task: tuple[Dyads, Model, Seed]) -> np.ndarray:
    """Each hidden dyad's log predictive density, summed over the times."""
    (panel, folds, run), (hidden, model, seed) = shared, task
    samples = sample(_without(panel, hidden.pairs), model, seed=seed, progress=False, **run)
    draws = Draws.spread(samples, min(draw_count(samples), 1000))
    # The log of the factor by which hiding the fold divided each dyad's odds of an edge.
    thinning = np.log((folds - hidden.if_absent) / (folds - hidden.if_edge))
    totals = np.zeros(hidden.pairs.size)
    for t in range(len(panel.times)):
        for places, values in log_likelihoods(panel, draws, t, hidden.pairs):
            totals[places] += log_mean_exp(values)
        if thinning.any():
            ways = hidden.pairs, panel.oriented(Pairs(*hidden.pairs[::-1]))
            totals += thinning * np.any([np.abs(panel.outcome(t, way)) > 0 for way in ways], axis=0)
            for places, values in log_likelihoods(panel, draws, t, hidden.pairs, absent=True):
                chance = -np.expm1(log_mean_exp(values))
                totals[places] -= np.log1p(chance * np.expm1(thinning[places]))
    return totals


def _model(panel: Panel, rank: int, largest: Model, choices: dict[str, Any]) -> Model:
    """The model of one rank. A kappa or tau fixed for a dimension applies where that exists."""
    names = process_names(
        panel.covariate_names, panel.structure, rank, largest.additive, largest.eigenvalues
    )
    absent = set(largest.processes) - set(names)

    def within(fixed: Any) -> Any:
        if isinstance(fixed, Mapping):
            return {name: value for name, value in fixed.items() if name not in absent}
        return fixed

    priors = replace(largest.priors, tau=within(largest.priors.tau))
    choices = choices | {"kappa": within(choices.get("kappa")), "priors": priors}
    try:
        return make_model(panel, rank=rank, **choices)
    except InputError as error:
        raise InputError(f"With a fold hidden, too little is left: raise folds. {error}") from None


def _check_ranks(ranks: Any) -> list[int]:
    listed = list(ranks) if isinstance(ranks, Iterable) else []
    if not listed:
        raise InputError(f"ranks must list the ranks to try, such as range(5), not {ranks!r}.")
    return sorted({check_count("Each of ranks", rank, 0) for rank in listed})
