"""The paper's check of robustness: the Gaussian model, fitted to data with Laplace errors."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import dame_nx as dn

FROM_PRIOR = {"tau": "prior", "sigma2": "prior", "d": "prior"}


def against_truth(result, truth):
    """Three tables of estimates, each with the column `true`."""
    true_effects = truth["additive"].to_dataframe("true").reset_index()
    return {
        "intercept": result.coefficients().assign(true=truth["beta"].values[:, 0]),
        "additive effect": result.additive_effects().merge(true_effects, on=["time", "node"]),
        "degree": result.gof("degree", seed=0).rename(columns={"observed": "true"}),
    }


def scores(table):
    """The error of the posterior means, and the width and coverage of the 95% intervals."""
    return {
        "rmse": ((table["mean"] - table["true"]) ** 2).mean() ** 0.5,
        "width": (table["upper"] - table["lower"]).mean(),
        "coverage": table["true"].between(table["lower"], table["upper"]).mean(),
    }


def draw(ax, name, table):
    """The path of the estimates, of node 0 if they belong to nodes, around the true values."""
    if "node" in table:
        name, table = f"{name} of node 0", table[table["node"] == 0]
    ax.fill_between(table["time"], table["lower"], table["upper"], alpha=0.25, label="95% interval")
    ax.plot(table["time"], table["mean"], label="mean")
    ax.plot(table["time"], table["true"], "ko", markersize=4, label="true")
    ax.set_ylabel(name)


def main(output="output/study_laplace", **run):
    """Write into the folder `output`. `run` holds run lengths for `dn.fit`."""
    output = Path(output)
    output.mkdir(parents=True, exist_ok=True)

    rows = []
    figure, axes = plt.subplots(3, 2, figsize=(9, 7), sharey="row", layout="constrained")
    for panels, errors in zip(axes.T, ["normal", "laplace"], strict=True):
        # One seed gives both panels the same parameters, and errors of the same variance.
        graphs, truth = dn.simulate(20, 10, rank=2, kappa=2, errors=errors, **FROM_PRIOR, seed=0)
        result = dn.fit(graphs, rank=2, priors=dn.Priors.paper(), seed=0, **run)
        for ax, (name, table) in zip(panels, against_truth(result, truth).items(), strict=True):
            rows.append({"errors": errors, "quantity": name} | scores(table))
            draw(ax, name, table)
        panels[0].set_title(f"{errors.capitalize()} errors")
        panels[-1].set_xlabel("time")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)

    table = pd.DataFrame(rows)
    print(table.round(3).to_string(index=False))
    table.to_csv(output / "recovery.csv", index=False)
    figure.savefig(output / "recovery.png", dpi=150)
    print(f"Saved the figure and table in {output}")


if __name__ == "__main__":
    main()
