"""The paper's second simulation: u'Du against u'u, under three kinds of transitivity."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import dame_nx as dn

CASES = {"positive": (2, 2), "mixed": (2, -2), "negative": (-2, -2)}
MODELS = {"u'Du": "independent", "u'u": "identity"}
DEGREES = ["degree", "degree2", "degree3"]  # of Y, Y² and Y³


def scores(result):
    """For each degree statistic, how the predictive intervals of all nodes and times do."""
    for statistic, rows in result.gof(DEGREES, draws=4000, seed=0).groupby("statistic"):
        yield {
            "statistic": statistic,
            "rmse": ((rows["mean"] - rows["observed"]) ** 2).mean() ** 0.5,
            "width": (rows["upper"] - rows["lower"]).mean(),
            "coverage": rows["observed"].between(rows["lower"], rows["upper"]).mean(),
        }


def main(output="output/study_transitivity", **run):
    """Write into the folder `output`. `run` holds run lengths for `dn.fit`."""
    output = Path(output)
    output.mkdir(parents=True, exist_ok=True)

    rows = []
    figure, axes = plt.subplots(3, 3, figsize=(12, 9), layout="constrained")
    common = {"rank": 2, "kappa": 0, "seed": 0}
    for panels, (case, d) in zip(axes, CASES.items(), strict=True):
        graphs, _ = dn.simulate(20, 10, d=d, tau="prior", sigma2="prior", **common)
        fits = {
            name: dn.fit(graphs, eigenvalues=form, priors=dn.Priors.paper(), **common, **run)
            for name, form in MODELS.items()
        }
        for name, result in fits.items():
            rows += [{"case": case, "model": name} | row for row in scores(result)]
        for ax, statistic in zip(panels, DEGREES, strict=True):
            dn.plot.node_gof(fits, 0, statistic, ax=ax)
            ax.set_title(f"Node 0, {case}: d = {d}", fontsize=10)
            if ax is not axes[0, -1]:
                ax.get_legend().remove()

    table = pd.DataFrame(rows)
    print(table.round(2).to_string(index=False))
    table.to_csv(output / "degrees.csv", index=False)
    figure.savefig(output / "degrees.png", dpi=150)
    print(f"Saved the figure and table in {output}")


if __name__ == "__main__":
    main()
