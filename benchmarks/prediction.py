"""What drawing only the edges saves, and what the shortlist of `forecast(top=)` misses."""

import argparse
from unittest import mock

import numpy as np
from measuring import quiet_fit, table, timed

import dame_nx as dn
from dame_nx.datasets import simulation
from dame_nx.posterior.predictive import ranking

SPARSE = {"family": "binary", "tau": 0.25, "d": (1.5, 1), "seed": 0}


def simulations(sizes):
    """One graph of mean degree near 8 at each size; the smallest also from all its pairs."""
    dn.simulate(10, 1, **SPARSE)
    for nodes in sizes:
        options = SPARSE | {"beta": {"intercept": -5.1 + 0.37 * np.log(100_000 / nodes)}}
        (graphs, _), seconds, _ = timed(dn.simulate, nodes, 1, **options)
        edges, ratio = graphs[0].number_of_edges(), ""
        if nodes == sizes[0]:
            with mock.patch.object(simulation, "_FEW_PAIRS", np.inf):
                ratio = f"{timed(dn.simulate, nodes, 1, **options)[1] / seconds:.0f}"
        yield f"{nodes:,}", f"{edges:,}", f"{1e6 * seconds / edges:.1f}", ratio


def shortlists(path, families):
    """The college messages' fourth month, ranked from the shortlist and from all pairs."""
    for family in families:
        options = {"time": "Timestamp", "weight": None, "every": "month"}
        graphs = dn.read_csv(path, repeats="sum" if family == "poisson" else "max", **options)
        *months, month = list(graphs)[:4]
        graphs = {time: graphs[time] for time in months}
        short = {"chains": 1, "draws": 50, "warmup": 70, "thin": 1}
        result = quiet_fit(graphs, edge_covariates=[dn.history()], family=family, **short)
        with mock.patch.object(ranking, "_SHORTLIST", np.inf):
            exact, slow, _ = timed(result.forecast, month, top=10_000, seed=0)
        quick, fast, _ = timed(result.forecast, month, top=10_000, seed=0)
        found = (quick[:k].merge(exact[:k], on=["source", "target"]) for k in (100, 1000, 10_000))
        yield (
            family,
            f"{len(result.nodes):,}",
            *(f"{len(rows):,}" for rows in found),
            f"{slow / fast:.0f}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, nargs="*", default=[4000, 20_000, 100_000])
    parser.add_argument("--college", help="the path of college_messages.csv.gz")
    parser.add_argument("--families", nargs="+", default=["binary", "poisson"])
    asked = parser.parse_args()
    table(["Nodes", "Edges", "CPU µs an edge", "All pairs ÷ edges alone"], simulations(asked.nodes))
    if asked.college:
        header = [
            "Family",
            "Nodes",
            "Of the top 100",
            "Of 1,000",
            "Of 10,000",
            "All pairs ÷ shortlist",
        ]
        table(header, shortlists(asked.college, asked.families))
