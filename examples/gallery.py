"""Draw the manual's pictures: python examples/gallery.py [FOLDER [NAME ...]]

They go into docs/images unless a folder is given, and names such as `layout gof` choose among them.
The hospital's need hospital_contacts.tsv.gz in the folder that DAME_NX_DATA names.
"""

import math
import os
import sys
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import dame_nx as dn

COVARIATES = [
    "log_distance",
    "polity_difference",
    "alliance",
    "trade_dependence",
    "common_language",
]
NAMED = ["USA", "FRN", "POL", "HUN", "RUS", "CHN", "IND"]
STATISTICS = ["density", "degree_sd", "clustering", "degree_distribution"]
votes = cache(dn.datasets.un_voting)


@cache
def un(rank=2):
    """The fit of the tutorial on the UN votes."""
    return dn.fit(votes(), COVARIATES, rank=rank, seed=0)


@cache
def hospital():
    """The fit of the tutorial on an event log."""
    path = Path(os.environ.get("DAME_NX_DATA", ""), "hospital_contacts.tsv.gz")
    log = pd.read_csv(path, sep="\t", names=["time", "source", "target", "role_i", "role_j"])
    log["time"] = pd.to_datetime(log["time"], unit="s") + pd.Timedelta(hours=12)
    roles = {"role": ("role_i", "role_j")}
    graphs = dn.from_pandas(log, weight=None, every="day", presence="active", node_columns=roles)
    for graph in graphs.values():
        for person in graph.nodes.values():
            person["patient"] = int(person["role"] == "PAT")
    terms = [dn.match("role"), dn.product("patient"), dn.history()]
    return dn.fit(graphs, terms, ["role"], kappa={"coefficients": math.inf}, rank=3, seed=0)


PICTURES = {
    "blocs": lambda: dn.plot.layout(
        dn.fit(votes(), seed=0), [1985, 1993, 2014], color="bloc", labels=NAMED, edges=0
    ),
    "layout": lambda: dn.plot.layout(un(), 2008, color="dame_additive"),
    "layout_grid": lambda: dn.plot.layout(
        un(), range(1984, 2015, 6), color="bloc", labels=NAMED, edges=0
    ),
    "trajectories": lambda: dn.plot.trajectories(un(), ["USA", "CHN", "POL"]),
    "coefficients": lambda: dn.plot.coefficients(un()),
    "additive_effects": lambda: dn.plot.additive_effects(un(), highlight=["USA", "ISR", "CHN"]),
    "eigenvalues": lambda: dn.plot.eigenvalues(un()),
    "changes": lambda: dn.plot.changes(un()),
    "anomalies": lambda: dn.plot.anomalies(un(), by="node"),
    "traces": lambda: dn.plot.traces(un(), ["beta", "eigenvalue", "kappa"]),
    "residuals": lambda: dn.plot.residuals(un()),
    "gof": lambda: dn.plot.gof(
        un(), ["degree", "centered_triads", "centered_four_cycles"], centered=True
    ),
    "node_gof": lambda: dn.plot.node_gof({"DAME": un(), "Additive only": un(rank=0)}, "USA"),
    "forecast": lambda: dn.plot.forecast(
        un(), [2015, 2016, 2017], [("USA", "UKG"), ("USA", "CHN")]
    ),
    "backtest": lambda: dn.plot.backtest(dn.backtest(votes(), COVARIATES, last=6, seed=0)),
    "hospital_gof": lambda: dn.plot.gof(hospital(), STATISTICS, time=hospital().times[3]),
    "hospital_layout": lambda: dn.plot.layout(
        hospital(), hospital().times[1:], color="role", labels=False, edges=0
    ),
}


def draw(folder, names=()):
    """All pictures, or those named."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in names or [*PICTURES, "animate"]:
        if name == "animate":
            figure, path = plt.figure(figsize=(5.2, 5), dpi=75), folder / "animate.gif"
            dn.plot.animate(un(), path, labels=NAMED, edges=0, steps=2, fig=figure)
        else:
            figure = PICTURES[name]()
            figure.savefig(folder / f"{name}.png", dpi=100)
        plt.close(figure)


if __name__ == "__main__":
    images = Path(__file__).parents[1] / "docs" / "images"
    draw(Path(sys.argv[1]) if sys.argv[1:] else images, sys.argv[2:])
