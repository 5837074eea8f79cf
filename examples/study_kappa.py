"""The paper's first simulation: estimating the length scale kappa, against fixing it wrongly."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import dame_nx as dn

KAPPAS = [30, 2, 0.001]
FROM_PRIOR = {"tau": "prior", "sigma2": "prior", "d": "prior"}


def study(true_kappa, run):
    """A row for each fit of one simulated panel."""
    graphs, truth = dn.simulate(20, 10, rank=2, kappa=true_kappa, **FROM_PRIOR, seed=0)
    for kappa in [None, *(wrong for wrong in KAPPAS if wrong != true_kappa)]:
        result = dn.fit(graphs, rank=2, kappa=kappa, priors=dn.Priors.paper(), seed=0, **run)
        check = result.gof("lag1_degree_correlation", draws=2000, seed=0).iloc[0]
        error = result.posterior["additive"].mean(["chain", "draw"]) - truth["additive"]
        yield {
            "true_kappa": true_kappa,
            "fit": "estimated" if kappa is None else f"fixed at {kappa}",
            **check[["observed", "mean", "lower", "upper", "p_value"]],
            "additive_rmse": float(np.sqrt((error**2).mean())),
        }


def main(output="output/study_kappa", **run):
    """Write into the folder `output`. `run` holds run lengths for `dn.fit`."""
    output = Path(output)
    output.mkdir(parents=True, exist_ok=True)

    table = pd.DataFrame(row for true_kappa in KAPPAS for row in study(true_kappa, run))
    print(table.round(3).to_string(index=False))
    table.to_csv(output / "lag1_correlation.csv", index=False)

    figure, axes = plt.subplots(1, 3, figsize=(10, 2.6), layout="constrained")
    for ax, (true_kappa, rows) in zip(axes, table.groupby("true_kappa", sort=False), strict=True):
        ax.hlines(rows["fit"], rows["lower"], rows["upper"])
        ax.plot(rows["mean"], rows["fit"], "o")
        ax.axvline(rows["observed"].iloc[0], color="black", linestyle="--")
        ax.set(title=f"True κ = {true_kappa:g}", ylim=(2.5, -0.5))
    figure.supxlabel("Lag-1 degree correlation: 95% predictive intervals, and observed (dashed)")
    figure.savefig(output / "lag1_correlation.png", dpi=150)
    print(f"Saved the figure and table in {output}")


if __name__ == "__main__":
    main()
