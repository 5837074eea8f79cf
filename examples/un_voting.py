"""The UN voting study of Kim, Niu, Hunter and Cao: its fit, figures and tables.

The data (3 MB) are downloaded once, unless DAME_NX_DATA names a folder that holds them.
"""

from pathlib import Path

import dame_nx as dn

COVARIATES = [
    "log_distance",
    "polity_difference",
    "alliance",
    "trade_dependence",
    "common_language",
]
HIGHLIGHTED = ["USA", "ISR", "UKG", "FRN", "RUS", "CHN"]
NAMED = [*HIGHLIGHTED, "GFR", "JPN", "AUL", "ROK", "PRK", "IND", "EGY", "IRQ", "SYR"]
MOMENTS = [f"degree{power}_{summary}" for summary in ("mean", "sd") for power in ("", 2, 3)]


def main(output="output/un_voting", **run):
    """Write into the folder `output`, and return the fit. `run` holds run lengths for `dn.fit`."""
    output = Path(output)
    output.mkdir(parents=True, exist_ok=True)

    graphs = dn.datasets.un_voting()
    result = dn.fit(graphs, COVARIATES, rank=2, priors=dn.Priors.paper(), seed=0, **run)
    print(result.summary())

    hyperparameters = result.hyperparameters().set_index(["parameter", "process"])
    tables = {
        "tau": hyperparameters.loc["tau"].reset_index(),
        "kappa": hyperparameters.loc["kappa"].reset_index(),
        "coefficients": result.coefficients(),
        "additive_effects": result.additive_effects(),
        "eigenvalues": result.eigenvalues(),
        "positions": result.positions(),
        "moments": result.gof([*MOMENTS, "transitivity"], seed=0),
    }
    for name, table in tables.items():
        table.to_csv(output / f"{name}.csv", index=False)
    for name in ("tau", "kappa"):
        print(f"\n{name}\n{tables[name].round(3).to_string(index=False)}")

    figures = {
        "coefficients": dn.plot.coefficients(result),
        "additive_effects": dn.plot.additive_effects(result, HIGHLIGHTED),
        "eigenvalues": dn.plot.eigenvalues(result),
        "latent_maps": dn.plot.layout(result, range(1984, 2013, 4), labels=NAMED, edges=0),
        "moments": dn.plot.gof(result, [*MOMENTS, "transitivity"], centered=True),
        "residuals": dn.plot.residuals(result),
    }
    for name, figure in figures.items():
        figure.savefig(output / f"{name}.png", dpi=150)
    print(f"\nSaved the figures and tables in {output}")
    return result


if __name__ == "__main__":
    main()
