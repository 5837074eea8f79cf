"""Do the UN votes need both kinds of effect? Four models, by the error of simulated degrees."""

from pathlib import Path

import pandas as pd

import dame_nx as dn

COVARIATES = [
    "log_distance",
    "polity_difference",
    "alliance",
    "trade_dependence",
    "common_language",
]
MODELS = {
    "DAME": {"rank": 2, "additive": True},
    "ME": {"rank": 2, "additive": False},
    "AE": {"rank": 0, "additive": True},
    "NO": {"rank": 0, "additive": False},
}


def degree_error(result):
    """Simulated degrees' squared error, with each degree as a share of its year's total."""
    degrees = result.gof("degree", seed=0)
    total = degrees.groupby("time")["observed"].transform("sum")
    # The paper sums over 1,000 simulated panels.
    bias = 1000 * (((degrees["mean"] - degrees["observed"]) / total) ** 2).sum()
    variance = 1000 * ((degrees["sd"] / total) ** 2).sum()
    return {"sse": bias + variance, "from_bias": bias, "from_variance": variance}


def main(output="output/un_models", **run):
    """Write into the folder `output`. `run` holds run lengths for `dn.fit`."""
    output = Path(output)
    output.mkdir(parents=True, exist_ok=True)

    graphs = dn.datasets.un_voting()
    common = {"priors": dn.Priors.paper(), "annotate": False, "seed": 0, **run}
    fits = {name: dn.fit(graphs, COVARIATES, **model, **common) for name, model in MODELS.items()}

    table = pd.DataFrame({"model": name} | degree_error(fit) for name, fit in fits.items())
    print(table.round(4).to_string(index=False))
    table.to_csv(output / "degree_error.csv", index=False)
    dn.plot.node_gof(fits, "USA").savefig(output / "usa_degree.png", dpi=150)
    print(f"Saved the figure and table in {output}")


if __name__ == "__main__":
    main()
