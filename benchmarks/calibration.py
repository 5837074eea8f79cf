"""Simulation-based calibration (Talts et al. 2018) of `dn.fit`; draws docs/images/calibration.png.

Parameters come from the priors and graphs from the parameters. If the fit gives the posterior, a
true value's rank among the draws is uniform.

The default priors sit on data standardised by their own mean and sd. So a simulation is kept only
if those are within 0.03 of 0 and 1, which as a choice by the data alone leaves the ranks uniform.
It is then put in other units, which the fit must find and undo.
"""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from measuring import main, quiet_fit, table
from scipy import stats

from dame_nx.model.samples import DIMENSIONS

PROCESSES = ["intercept", "x1", "additive", "u1", "u2"]
DRAWS, BINS, LEVEL_SD = 99, 10, 10.0
TIMES, NODES = [0, 1, 2, 4], 8
PAIRS = np.triu_indices(NODES, 1)
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "calibration.png"


def quantities(values: xr.Dataset) -> dict[str, np.ndarray]:
    """What is ranked; none depends on how the dimensions are labelled or turned."""
    at, dimensions = values.isel(time=1), ["u1", "u2"]
    found = {
        "intercept": at["beta"].sel(covariate="intercept"),
        "slope": at["beta"].sel(covariate="x1"),
        "additive effect": at["additive"].isel(node=0),
        "u'Du of a pair": (at["u"].isel(node=0) * at["d"] * at["u"].isel(node=1)).sum("dimension"),
        "size of d": abs(values["d"]).mean(["time", "dimension"]),
        "σ²": values["sigma2"],
    }
    for name, symbol in (("tau", "τ"), ("kappa", "κ")):
        found[f"{symbol} of the slope"] = values[name].sel(process="x1")
        found[f"{symbol} of additive effects"] = values[name].sel(process="additive")
        found[f"larger {symbol} of u"] = values[name].sel(process=dimensions).max("process")
    return {name: value.values for name, value in found.items()}


def add_levels(rng: np.random.Generator, batch: dict, x: np.ndarray, seen: np.ndarray) -> dict:
    """The batch with the coefficients' levels, among those under which it could be kept.

    Their prior is so wide that few of its draws would be. So they are drawn evenly from around the
    values that standardise the outcomes, and kept in proportion to their prior density.
    """
    n = len(batch["y"])
    slope = rng.uniform(-2, 2, n) - batch["beta"][..., 1].mean(axis=1)
    y = batch["y"] + slope[:, None, None] * x
    intercept = rng.uniform(-0.03, 0.03, n) - y[:, seen].mean(axis=1)
    levels = np.column_stack([intercept, slope])
    batch = batch | {"y": y + intercept[:, None, None], "beta": batch["beta"] + levels[:, None]}
    kept = rng.random(n) < np.exp(-(levels**2).sum(axis=1) / (2 * LEVEL_SD**2))
    return {name: values[kept] for name, values in batch.items()}


def simulate(rng: np.random.Generator, x: np.ndarray) -> dict[str, np.ndarray]:
    """A batch of draws from the priors, with outcomes `y` like the covariate (times, pairs)."""
    n, gaps = 2000, np.abs(np.subtract.outer(TIMES, TIMES))
    variances = rng.exponential(size=(n, 6)) / rng.gamma(2.0, size=(n, 6))
    sigma2, tau, kappa = variances[:, 0], variances[:, 1:], 5 * np.abs(rng.standard_cauchy((n, 5)))
    roots = np.linalg.cholesky(tau[..., None, None] * np.exp(-gaps / kappa[..., None, None]))
    paths = np.moveaxis(roots @ rng.standard_normal((n, 5, len(TIMES), NODES)), 1, -1)
    beta, a, u, d = (
        paths[:, :, 0, :2],
        paths[..., 2],
        paths[..., 3:],
        rng.normal(size=(n, len(TIMES), 2)),
    )
    i, j = PAIRS
    y = beta[..., :1] + beta[..., 1:] * x + a[..., i] + a[..., j]
    y += (u[:, :, i] * d[:, :, None] * u[:, :, j]).sum(3) + np.sqrt(sigma2)[
        :, None, None
    ] * rng.normal(size=y.shape)
    return {
        "y": y,
        "beta": beta,
        "additive": a,
        "u": u,
        "d": d,
        "sigma2": sigma2,
        "tau": tau,
        "kappa": kappa,
    }


def ranks(seed: int) -> dict[str, int]:
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((len(TIMES), len(PAIRS[0])))
    seen, kept = rng.random(x.shape) > 0.1, []
    x = (x - x[seen].mean()) / x[seen].std()
    while not len(kept):
        batch = add_levels(rng, simulate(rng, x), x, seen)
        y = batch["y"][:, seen]
        kept = np.flatnonzero(np.maximum(abs(y.mean(1)), abs(y.std(1) - 1)) < 0.03)
    truth = {name: values[kept[0]] for name, values in batch.items()}

    center, scale, x_center, x_scale = 40, 7, 3, 0.1
    y, x = np.where(seen, center + scale * truth.pop("y"), np.nan), x_center + x_scale * x
    units = np.array([scale, scale / x_scale, scale, scale**0.5, scale**0.5])
    for name, unit in {
        "beta": units[:2],
        "additive": scale,
        "u": scale**0.5,
        "sigma2": scale**2,
        "tau": units**2,
    }.items():
        truth[name] = truth[name] * unit
    truth["beta"][:, 0] += center - x_center * truth["beta"][:, 1]
    labels = {"process": PROCESSES, "covariate": PROCESSES[:2]}
    true = xr.Dataset({name: (DIMENSIONS[name], value) for name, value in truth.items()}, labels)

    graphs = {time: nx.empty_graph(NODES) for time in TIMES}
    for t, graph in enumerate(graphs.values()):
        for i, j, weight, x1 in zip(*(end.tolist() for end in PAIRS), y[t], x[t], strict=True):
            graph.add_edge(i, j, weight=weight, x1=x1)
    run = {"draws": DRAWS, "warmup": 100, "thin": 8, "chains": 1, "seed": rng, "annotate": False}
    draws = quantities(quiet_fit(graphs, edge_covariates=["x1"], **run).posterior)
    return {name: int((draws[name] < value).sum()) for name, value in quantities(true).items()}


def calibration(replicates: int = 200) -> None:
    """The ranks of twelve quantities under the default priors."""
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(ranks, range(replicates), chunksize=10))
    figure, rows = Figure(figsize=(9, 5.2), layout="constrained"), []
    for ax, name in zip(
        figure.subplots(3, 4, sharex=True, sharey=True).flat, found[0], strict=True
    ):
        counts, edges = np.histogram([one[name] for one in found], BINS, (0, DRAWS + 1))
        ax.axhspan(*stats.binom.interval(0.99, replicates, 1 / BINS), color="0.88")
        ax.stairs(counts, edges, color="#0072B2", linewidth=1.5)
        ax.set_title(name, fontsize=10)
        rows.append((name, f"{stats.chisquare(counts).pvalue:.3f}"))
    figure.supxlabel(
        "Rank of the true value among 99 draws; grey holds 99% of uniform bars", size=10
    )
    figure.savefig(PICTURE, dpi=90)
    table(["Quantity", "χ² p-value of uniform ranks"], rows)


if __name__ == "__main__":
    main(calibration)
