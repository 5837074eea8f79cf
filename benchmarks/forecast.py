"""Forecasts of the UN votes one year ahead, beside two rules of thumb."""

import argparse
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

import dame_nx as dn

COVARIATES = [
    "log_distance",
    "polity_difference",
    "alliance",
    "trade_dependence",
    "common_language",
]
SETTINGS = {
    "Default": {},
    '`eigenvalues="smooth"`': {"eigenvalues": "smooth"},
    "`dn.lagged()`": {"edge_covariates": [*COVARIATES, dn.lagged()]},
    "`rank=4`": {"rank": 4},
}
RUN = {"chains": 2, "draws": 200, "warmup": 300, "thin": 1}


def weights(graph, pairs) -> np.ndarray:
    """The pairs' weights, nan where there is none."""
    return np.array([graph.get_edge_data(*pair, {"weight": np.nan})["weight"] for pair in pairs])


def one_year(graphs, year: int, options: dict) -> pd.DataFrame:
    """The forecast from earlier years alone, on the pairs that every method can predict."""
    past = {time: graph for time, graph in graphs.items() if time < year}
    options = {"edge_covariates": COVARIATES} | RUN | options
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*converge")  # the chains are short on purpose
        result = dn.fit(past, seed=year, annotate=False, progress=False, **options)
    table = result.forecast([year], seed=year)
    pairs = list(zip(table["source"], table["target"], strict=True))
    before = pd.DataFrame({lag: weights(graphs[year - lag], pairs) for lag in (1, 2, 3)})
    table = table.assign(
        observed=weights(graphs[year], pairs), last=before[1], three=before.mean(axis=1)
    )
    return table.dropna(subset=["observed", "last"])


def main(years: Sequence[int] = range(2000, 2015)) -> None:
    """Print each setting's pooled error and coverage, fitting on the years before each year."""
    graphs = dn.datasets.un_voting()
    print(
        f"{years[0]}–{years[-1]}; five covariates, carried forward; short runs of "
        f"{RUN['chains']} chains × {RUN['draws']} draws after {RUN['warmup']} sweeps.\n"
    )
    print("| Method | Pairs | RMSE | 95% coverage | Mean width |\n|---|---|---|---|---|")

    def row(name: str, column: str, interval: str = "| ") -> None:
        error = np.sqrt(np.mean((table["observed"] - table[column]).to_numpy() ** 2))
        print(f"| {name} | {len(table):,} | {error:.2f} | {interval}|", flush=True)

    for name, options in SETTINGS.items():
        table = pd.concat([one_year(graphs, year, options) for year in years], ignore_index=True)
        coverage = table["observed"].between(table["lower"], table["upper"]).mean()
        row(name, "mean", f"{coverage:.1%} | {(table['upper'] - table['lower']).mean():.1f} ")
    row("Repeat last year", "last")
    row("Mean of the last three years", "three")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--years", type=int, nargs=2, default=(2000, 2014), metavar=("FIRST", "LAST")
    )
    first, last = parser.parse_args().years
    main(range(first, last + 1))
