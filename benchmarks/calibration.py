"""Simulation-based calibration (Talts et al. 2018) of `dn.fit`; draws docs/images/calibration.png.

Parameters come from the paper's priors and graphs from the parameters. If the fit gives the
posterior, a true value's rank among the draws is uniform.
"""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from measuring import quiet_fit, table
from scipy import stats

import dame_nx as dn

PROCESSES = ["intercept", "x1", "additive", "u1", "u2"]
DRAWS, BINS = 99, 10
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


def ranks(seed: int) -> dict[str, int]:
    rng = np.random.default_rng(seed)
    kappa = dict(zip(PROCESSES, 5 * np.abs(rng.standard_cauchy(5)), strict=True))
    drawn = dict.fromkeys(["tau", "sigma2", "d"], "prior")
    graphs, truth = dn.simulate(
        8, [0, 1, 2, 4], covariates=1, kappa=kappa, missing=0.1, seed=rng, **drawn
    )
    run = {"draws": DRAWS, "warmup": 200, "thin": 15, "chains": 1, "seed": rng}
    result = quiet_fit(graphs, edge_covariates=["x1"], priors=dn.Priors.paper(), **run)
    draws = quantities(result.posterior)
    return {name: int((draws[name] < value).sum()) for name, value in quantities(truth).items()}


def main(replicates: int = 500) -> None:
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
    main()
