"""Draw every picture from the UN voting graphs, into docs/images or the folder given.

Names after the folder, such as `layout gof`, choose among the pictures.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx

import dame_nx as dn

COVARIATES = [
    "log_distance",
    "polity_difference",
    "alliance",
    "trade_dependence",
    "common_language",
]
POWERS = ["USA", "CHN", "RUS", "IND", "FRN"]


def draw(graphs, folder, names=()):
    """All pictures, or those named."""
    result = dn.fit(graphs, COVARIATES, seed=0)
    pictures = {
        "layout": lambda: dn.plot.layout(result, 2008, color="dame_additive"),
        "layout_grid": lambda: dn.plot.layout(result, range(1984, 2015, 6), color="bloc"),
        "trajectories": lambda: dn.plot.trajectories(result, ["USA", "CHN", "POL"]),
        "coefficients": lambda: dn.plot.coefficients(result),
        "additive_effects": lambda: dn.plot.additive_effects(
            result, highlight=["USA", "ISR", "CHN"]
        ),
        "eigenvalues": lambda: dn.plot.eigenvalues(result),
        "changes": lambda: dn.plot.changes(result),
        "anomalies": lambda: dn.plot.anomalies(result, by="node"),
        "traces": lambda: dn.plot.traces(result, ["beta", "eigenvalue", "kappa"]),
        "residuals": lambda: dn.plot.residuals(result),
        "gof": lambda: dn.plot.gof(result, centered=True),
        "gof_binary": lambda: dn.plot.gof(
            dn.fit(nx.karate_club_graph(), seed=0),
            ["degree_distribution", "shared_partners"],
        ),
        "node_gof": lambda: dn.plot.node_gof(
            {"DAME": result, "Additive only": dn.fit(graphs, COVARIATES, rank=0, seed=0)}, "USA"
        ),
        "backtest": lambda: dn.plot.backtest(
            dn.backtest(graphs, COVARIATES, last=6, draws=200, chains=1, seed=0)
        ),
        "forecast": lambda: dn.plot.forecast(
            result, [2015, 2016, 2017], [("USA", "UKG"), ("USA", "CHN")]
        ),
    }
    for name in names or [*pictures, "animate"]:
        if name == "animate":
            figure, path = plt.figure(figsize=(5.2, 5), dpi=75), folder / "animate.gif"
            dn.plot.animate(result, path, labels=POWERS, edges=0, steps=2, fig=figure)
        else:
            figure = pictures[name]()
            figure.savefig(folder / f"{name}.png", dpi=100)
        plt.close(figure)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs" / "images"
    folder.mkdir(parents=True, exist_ok=True)
    draw(dn.datasets.un_voting(), folder, sys.argv[2:])
