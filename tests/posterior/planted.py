"""Samples whose draws are a simulation's true parameters, so that predictions are known."""

import itertools

import numpy as np

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.model.data.pairs import Pairs
from dame_nx.model.families import FAMILIES
from dame_nx.model.samples import DIMENSIONS, Samples
from dame_nx.model.spec import Model, Scaling

STRUCTURES = ("undirected", "directed", "two-mode")
EVERY_MODEL = list(itertools.product(STRUCTURES, FAMILIES))
# These have a unit error variance and a rising link, as a count and an amount do.
DRAWN_AS = {"count": {"family": "ordinal"}, "amount": {"family": "censored", "sigma2": 1.0}}


def planted(nodes=16, times=4, *, draws=20, jitter=0.0, absent=False, seed=0, past=(), **options):
    """(samples, graphs). With `absent`, the first node is away at the second time.

    `past` holds (term, coefficients) for terms that the draws have, though the graphs did not.
    """
    options = {"covariates": 1, "rank": 2, "additive": True, "family": "gaussian"} | options
    family = options["family"]
    graphs, truth = dn.simulate(nodes, times, seed=seed, **options | DRAWN_AS.get(family, {}))
    if family == "amount":
        truth["cutpoints"] = ("cutpoint", [0.0, 1.0, 2.0])
    if absent:
        list(graphs.values())[1].remove_node(truth["node"].values[0])
    terms = options["covariates"]
    terms = [f"x{k + 1}" for k in range(terms)] if isinstance(terms, int) else terms
    terms, trials = [*terms, *(term for term, _ in past)], 10 if family == "binomial" else None
    panel = build_panel(snapshots(graphs), terms, trials=trials, family="gaussian")
    place = {node: k for k, node in enumerate(truth["node"].values)}
    truth = truth.isel(node=[place[node] for node in panel.nodes])
    rng, values = np.random.default_rng(seed), {}
    for name in (name for name in DIMENSIONS if name in truth):
        values[name] = np.tile(truth[name].values, (2, draws) + (1,) * truth[name].ndim)
        if "time" in DIMENSIONS[name]:
            values[name] += jitter * rng.standard_normal(values[name].shape)
    processes, own = list(truth["process"].values), truth.sizes["covariate"]
    slopes = [slope for _, each in past for slope in each]
    for k, slope in enumerate(slopes, own):
        processes.insert(k, panel.covariate_names[k])
        for name, value in [("beta", slope), ("tau", 1.0), ("kappa", np.inf)]:
            values[name] = np.insert(values[name], k, value, axis=-1)
    free, count = np.full(len(processes), np.nan), len(panel.covariate_names)
    top = panel.outcome_counts()[0][-1] if family == "amount" else 3.0
    levels = (0.0, 1.0, 2.0, top) if "cutpoints" in truth else ()
    model = Model(
        options["family"], options["rank"], options["additive"], "independent",
        options.get("kernel", "exponential"), dn.Priors(), tuple(processes), free, free,
        Scaling(0.0, 1.0, np.zeros(count), np.ones(count)),
        levels,
    )  # fmt: skip
    return Samples(panel, model, values, 0, 1), graphs


def predictor(samples, t, i, j):
    """The (draws,) linear predictor of one pair of node indices, written out plainly."""
    panel = samples.panel
    at = {
        name: values.reshape(-1, *values.shape[2:])[:, t]
        for name, values in samples.draws.items()
        if "time" in DIMENSIONS[name]
    }
    pair = Pairs(np.array([i]), np.array([j]))
    x = [1.0] + [panel.covariate(each, t, pair)[0] for each in panel.covariates]
    eta = at["beta"] @ x
    if "additive" in at:
        eta = eta + at["additive"][:, i] + at["additive"][:, j]
    if "sender" in at:
        eta = eta + at["sender"][:, i] + at["receiver"][:, j]
    if "u" in at:
        eta = eta + np.sum(at["u"][:, i] * at["d"] * at.get("v", at["u"])[:, j], axis=1)
    return eta
