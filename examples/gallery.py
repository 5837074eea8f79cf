"""Draw every picture from the UN voting graphs, into docs/images or the folder given."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import dame_nx as dn

COVARIATES = [
    "log_distance",
    "polity_difference",
    "alliance",
    "trade_dependence",
    "common_language",
]
POWERS = ["USA", "CHN", "RUS", "IND", "FRN"]


def draw(fits, folder):
    result = fits["DAME"]
    pictures = {
        "layout": lambda: dn.plot.layout(result, 2008, color="dame_additive"),
        "layout_grid": lambda: dn.plot.layout(result, range(1984, 2015, 6)),
        "trajectories": lambda: dn.plot.trajectories(result, ["USA", "CHN", "POL"]),
        "coefficients": lambda: dn.plot.coefficients(result),
        "additive_effects": lambda: dn.plot.additive_effects(
            result, highlight=["USA", "ISR", "CHN"]
        ),
        "eigenvalues": lambda: dn.plot.eigenvalues(result),
        "traces": lambda: dn.plot.traces(result, ["beta", "eigenvalue", "kappa"]),
        "residuals": lambda: dn.plot.residuals(result),
        "gof": lambda: dn.plot.gof(result, centered=True),
        "node_gof": lambda: dn.plot.node_gof(fits, "USA"),
        "forecast": lambda: dn.plot.forecast(
            result, [2015, 2016, 2017], [("USA", "UKG"), ("USA", "CHN")]
        ),
    }
    for name, picture in pictures.items():
        figure = picture()
        figure.savefig(folder / f"{name}.png", dpi=100)
        plt.close(figure)
    figure = plt.figure(figsize=(5.2, 5), dpi=75)
    dn.plot.animate(result, folder / "animate.gif", labels=POWERS, edges=0, steps=2, fig=figure)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs" / "images"
    folder.mkdir(parents=True, exist_ok=True)
    graphs = dn.datasets.un_voting()
    models = {"DAME": {}, "Additive only": {"rank": 0}}
    draw({name: dn.fit(graphs, COVARIATES, seed=0, **how) for name, how in models.items()}, folder)
