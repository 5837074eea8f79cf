"""Graphs in which a known thing happens, made without the package's own simulator."""

import functools
import warnings

import networkx as nx
import numpy as np

import dame_nx as dn

TIMES = range(2000, 2008)
BREAK = 2004


def story(nodes=40, *, family="gaussian", lasting=0.0, switch=False, step=0.0, seed=0, times=TIMES):
    """Steady graphs with a covariate `x`, where the share `lasting` of a pair's error stays.

    From `BREAK` on, node 0 has changed sides if `switch`, and the slope is higher by `step`.
    """
    rng = np.random.default_rng(seed)

    def symmetric():
        upper = np.triu(rng.normal(size=(nodes, nodes)), 1)
        return upper + upper.T

    popularity, u = rng.normal(0, 0.4, nodes), rng.normal(0, 0.7, (nodes, 2))
    u[0], x, level, graphs = 1.1, symmetric(), symmetric(), {}
    for time in times:
        now = u * np.where((np.arange(nodes) == 0) & switch & (time >= BREAK), -1, 1)[:, None]
        z = (0.3 + step * (time >= BREAK)) * x + popularity[:, None] + popularity + now @ now.T
        z += np.sqrt(lasting) * level + np.sqrt(1 - lasting) * symmetric()
        y = z if family == "gaussian" else 1.0 * (z > 0.5)
        graphs[time] = nx.Graph()
        graphs[time].add_edges_from(
            (i, j, {"weight": y[i, j], "x": x[i, j]}) for i in range(nodes) for j in range(i)
        )
    return graphs


def quick_fit(graphs, *covariates, **options):
    with warnings.catch_warnings(action="ignore"):
        options = {"draws": 150, "warmup": 150, "thin": 1, "chains": 2, "seed": 0} | options
        return dn.fit(graphs, *covariates, annotate=False, **options)


@functools.cache
def fitted(family="gaussian", **options):
    return quick_fit(story(family=family, **options), ["x"], family=family)
