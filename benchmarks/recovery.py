"""Whether `dn.select_rank` finds a planted rank, and `Result.blocs` planted groups."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
from measuring import main, quiet_fit, table
from scipy.optimize import linear_sum_assignment

import dame_nx as dn

NODES, TIMES = 48, 5
# The number of groups, and how many error sds higher the weights are within one.
DESIGNS = [(2, 0.25), (2, 0.33), (3, 0.45), (3, 0.55), (4, 0.7)]


def rank() -> None:
    """The choice among ranks 0 to 4, in three Gaussian panels of 25 nodes × 5 times for each."""

    def chosen(planted: int, run: int) -> str:
        graphs, _ = dn.simulate(25, 5, rank=planted, seed=100 * planted + run)
        return str(dn.select_rank(graphs, draws=100, warmup=100, seed=run).rank)

    rows = ([planted, ", ".join(chosen(planted, run) for run in range(3))] for planted in range(4))
    table(["Planted rank", "Chosen"], rows)


def planted_groups(k: int, strength: float, seed: int) -> tuple[list[nx.Graph], np.ndarray]:
    """Graphs, and the (times, nodes) groups, which a node in twenty draws anew at each time."""
    rng, groups, graphs = np.random.default_rng(seed), [np.arange(NODES) % k], []
    while len(groups) < TIMES:
        moving = rng.random(NODES) < 0.05
        groups.append(np.where(moving, rng.integers(k, size=NODES), groups[-1]))
    for now in groups:
        y = np.tril(strength * (now[:, None] == now) + rng.normal(size=(NODES, NODES)), -1)
        graphs.append(nx.from_numpy_array(y + y.T))
    return graphs, np.array(groups)


def blocs() -> None:
    """How often nodes are in their planted group, against the probability that `blocs` gives."""
    tables, chosen = [], []
    for (k, strength), seed in itertools.product(DESIGNS, range(3)):
        graphs, groups = planted_groups(k, strength, seed)
        result = quiet_fit(graphs, rank=max(2, k - 1), draws=200, thin=1, chains=1)
        found = result.blocs(k)
        true = groups[found["time"], found["node"]]
        matched = linear_sum_assignment(-pd.crosstab(found["bloc"], true).to_numpy())[1]
        tables.append(found.assign(right=matched[found["bloc"] - 1] == true))
        chosen.append(result.blocs()["bloc"].max() == k)
    found = pd.concat(tables)
    bins = pd.cut(found["probability"], [0, 0.6, 0.7, 0.8, 0.9, 0.97, 1])
    means = found.groupby(bins, observed=True)[["probability", "right"]].mean().map("{:.2f}".format)
    table(
        ["Mean probability", *means["probability"]], [["Share in the right group", *means["right"]]]
    )
    print(f"\nThe default k was the planted one in {sum(chosen)} of {len(chosen)} fits.")


if __name__ == "__main__":
    main(rank, blocs)
