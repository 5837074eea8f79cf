"""`fit`: graphs to arrays to draws to a result, and back onto the graphs."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal

import pandas as pd

from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.engines.sampling import sample
from dame_nx.export.fitted_graphs import FittedGraphs
from dame_nx.export.storage.checkpoints import CheckpointFile
from dame_nx.model.choices import make_model
from dame_nx.model.errors import InputError
from dame_nx.model.priors import Priors
from dame_nx.model.seeds import Seed
from dame_nx.posterior.restart import restart
from dame_nx.result import Result


def fit(
    graphs: Any,
    edge_covariates: Any = (),
    node_covariates: Any = (),
    *,
    weight: str | None = "weight",
    times: Iterable[Any] | None = None,
    nonedge: float | None = None,
    availability: pd.DataFrame | None = None,
    missing_covariates: str = "raise",
    family: str = "auto",
    exposure: Any = None,
    trials: Any = None,
    eligible: Any = None,
    max_choices: int | str | None = None,
    rank: int = 2,
    additive: bool | Literal["heterogeneous"] = True,
    eigenvalues: str = "independent",
    kernel: str = "exponential",
    kappa: float | Mapping[str, float] | None = None,
    nugget: bool = False,
    priors: Priors | None = None,
    method: str = "auto",
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    chains: int | None = None,
    max_seconds: float | None = None,
    seed: Seed = None,
    annotate: bool = True,
    progress: bool | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    start: Result | None = None,
) -> Result:
    """Fit the dynamic additive and multiplicative effects model to a sequence of graphs.

    Parameters
    ----------
    graphs : iterable of graphs, {time: graph}, TemporalGraph or graph
        Nodes are matched by label. `DiGraph`s get the directed model, and graphs whose nodes have
        a `bipartite` attribute the two-mode one.
    edge_covariates : list, optional
        Edge attribute names and terms: `absdiff`, `match`, `product`, `sender`, `receiver`,
        `dyadic`, `interaction`, and from earlier times `lagged`, `history`, `shared_neighbors`.
        The intercept is always there.
    node_covariates : list of str, optional
        Node attribute names: the sum of the two nodes' values, or if directed a term for each.
    weight : str or None
        The edge attribute that holds the outcome. If the edges have none, each counts 1. None
        means 1 for every edge, except that a "weight" of 0 is no tie and one of nan is unobserved.
    times : sequence, optional
        Numbers or dates. By default the mapping's keys, else `G.graph["time"]`, else 0, 1, ...
    nonedge : float, optional
        The outcome of two present nodes with no edge; nan means unobserved. By default 0, unless
        a covariate is known on edges only.
    availability : DataFrame, optional
        Node × time booleans. By default a node is available when it is in that time's graph.
    missing_covariates : {"raise", "drop", "zero", "carry"}
        What to do with an observed pair whose covariate is unknown.
    family : str
        The kind of outcome: "binary", "count", "amount", "ordinal", "poisson", "binomial",
        "gaussian", "student" or "censored". "auto" chooses, and `Result.family` tells which.
    exposure : str or term, optional
        For counts, which are then "poisson": a value for each pair that multiplies its rate. At 0
        the pair is unobserved.
    trials : int, str or term, optional
        For successes, which are then "binomial": how many trials each pair had. At 0 the pair is
        unobserved.
    eligible : term, or a source that `dyadic` takes, optional
        The pairs that can have an edge: those on which it is not 0, as with `match("room")`.
        The rest are left out of the likelihood, predictions, simulations and goodness of fit.
    max_choices : int or str, optional
        For binary or ordinal nominations: the most that each sender could make, or the node
        attribute that holds it. A sender who reached the cap may have wanted to name more.
    rank : int
        The number of latent dimensions, from 0.
    additive : bool or "heterogeneous"
        Whether nodes have additive effects; "heterogeneous" gives each node its own variance.
    eigenvalues : {"independent", "identity", "smooth"}
        Whether D is new at each time, the identity, or follows a process over time.
    kernel : {"exponential", "matern32", "squared_exponential"}
        The correlation over time, from rough paths to very smooth ones: exp(-gap / kappa);
        (1 + a) exp(-a) with a = sqrt(3) gap / kappa; or exp(-gap**2 / kappa).
    kappa : float or {process: float}, optional
        Fixes length scales, in the units of `times` (days for dates); 0 makes times independent.
        `math.inf` makes a process constant; the key "coefficients" names all of those.
        `Result.hyperparameters` lists the names of the processes.
    nugget : bool
        Whether each process has an estimated share of its variance that is new at each time,
        beside the part that lasts.
    priors : Priors, optional
        By default weak priors on the standardised data; see `Priors`.
    method : {"auto", "exact", "sampled"}
        "sampled" estimates the absent edges' part of the likelihood from a sample of pairs. "auto"
        is exact wherever that takes minutes at most; it depends on the data alone.
    draws : int, optional
        The draws kept from each chain. By default the chains run until every row of
        `Result.diagnostics` has R-hat at most 1.01 and bulk ESS at least 400, and are thinned to
        between 500 and 1,000 draws each. Where that would take long, as in large graphs, they run
        until the coefficients, eigenvalues and hyperparameters reach 1.05 and 100, and may keep as
        few as 100 draws each.
    warmup, thin : int, optional
        The sweeps discarded first, and the sweeps for each kept draw. The defaults depend on the
        family and the data. Stating `draws` or `thin` fixes the run's length.
    chains : int, optional
        The number of chains. By default 4, and fewer for large graphs.
    max_seconds : float, optional
        Stop sampling after so long, as Ctrl-C does. Compiling is not counted.
    seed : int, Generator or SeedSequence, optional
        One seed gives one result, on any number of threads or workers.
    annotate : bool
        Whether to write `dame_*` attributes onto the nodes of the given graphs.
    progress : bool, optional
        Whether to show a progress bar. By default, in a terminal or a notebook.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where chains run. By default, on this machine's cores.
    checkpoint : path, optional
        A file that keeps the run. The same call resumes from it.
    start : Result, optional
        An earlier fit of the same model, whose times and nodes these graphs share in part. The
        chains begin at its draws, and the result keeps its axes and its blocs' labels. The
        posterior is that of these graphs alone, so they must include the earlier ones.

    Returns
    -------
    Result
        After Ctrl-C or `max_seconds`, it holds the draws so far.

    Raises
    ------
    InputError
        For bad input, before any sampling and with the graphs untouched. Also if
        `max_seconds` runs out in the warm-up, when there are no draws.

    Examples
    --------
    >>> import dame_nx as dn
    >>> graphs, truth = dn.simulate(nodes=15, times=4, seed=0)
    >>> result = dn.fit(graphs, seed=0)
    >>> list(result.coefficients().columns)
    ['time', 'covariate', 'mean', 'sd', 'lower', 'upper']
    """
    store = None if checkpoint is None else CheckpointFile(checkpoint, family)
    family = store.family() if store else family
    if not isinstance(start, Result | None):
        raise InputError(
            f"start must be a result of dn.fit or dn.load, not {type(start).__name__}."
        )
    by_time = snapshots(graphs, times)
    panel = build_panel(
        by_time, edge_covariates, node_covariates, weight=weight, nonedge=nonedge,
        availability=availability, missing_covariates=missing_covariates, exposure=exposure,
        trials=trials, eligible=eligible, max_choices=max_choices, kappa=kappa, family=family,
    )  # fmt: skip
    model = make_model(
        panel, family=family, rank=rank, additive=additive, eigenvalues=eigenvalues, kernel=kernel,
        kappa=kappa, nugget=nugget, priors=priors,
    )  # fmt: skip
    guess, anchor = restart(start._samples, start._latent, panel, model) if start else (None, {})
    fitted = FittedGraphs.of(panel, by_time)
    # The result on which mixing was last measured is the one returned, with all that it has found.
    result_of = lru_cache(1)(lambda samples: Result(replace(samples, anchor=anchor), fitted))
    samples = sample(
        panel, model, method=method, draws=draws, warmup=warmup, thin=thin, chains=chains,
        seed=seed, progress=progress, executor=executor, checkpoint=store,
        max_seconds=max_seconds, priors=priors, guess=guess,
        mixing=lambda samples, aim: result_of(samples)._convergence.mixing(aim),
    )  # fmt: skip
    result = result_of(samples)
    result._warn_if_unconverged()
    if annotate:
        result.annotate(by_time)
    return result
