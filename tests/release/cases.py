"""Small fits, and what a program can read from them, through the released interface alone.

`record.py` ran these under the releases. They must not change, since the files hold these data.
"""

import datetime
import inspect
import itertools
import math
import random
import statistics

import networkx as nx
import numpy as np
import pandas as pd

import dame_nx as dn

DATES = [datetime.date(2020, 1, day) for day in (1, 8, 22, 29)]
REGIONS = ["north", "south", "west"]


def distance(u, v, time):
    return len(str(u) + str(v)) % 3 + (str(u)[-1] == str(v)[-1]) + time.day / 10


def network(structure, outcome, nodes, times, *, noise=0.5):
    """Graphs with one absence and one missing weight; a pair whose outcome is 0 has no edge."""
    uniform = random.Random(len(nodes)).random  # the same numbers in every Python

    def normal():
        return round(statistics.NormalDist().inv_cdf(uniform()), 3)

    effect, place = ({node: normal() for node in nodes} for _ in range(2))
    pairs = {
        "undirected": list(itertools.combinations(nodes, 2)),
        "directed": list(itertools.permutations(nodes, 2)),
        "two-mode": list(itertools.product(nodes[:4], nodes[4:])),
    }[structure]
    graphs = {}
    for time in times:
        graph = graphs[time] = nx.DiGraph() if structure == "directed" else nx.Graph()
        for i, node in enumerate(nodes):
            graph.add_node(node, region=REGIONS[i % 3], size=normal(), seats=1 + i % 4)
            if structure == "two-mode":
                graph.nodes[node]["bipartite"] = int(i >= 4)
        for u, v in pairs:
            x = normal()
            mean = x / 2 + (effect[u] + effect[v]) / 2 + place[u] * place[v]
            if weight := outcome(round(mean + noise * normal(), 4)):
                graph.add_edge(u, v, weight=weight, x=x)
    graphs[times[0]].add_edge(nodes[0], nodes[-1], weight=0.0, x=0.5)
    graphs[times[-1]].add_edge(nodes[1], nodes[-1], weight=math.nan, x=0.5)
    graphs[times[1]].remove_node(nodes[2])
    return graphs


def precise():
    """So little noise that the prior decides sigma2."""
    graphs = network("undirected", lambda z: z + 20, range(8), [2000, 2001, 2005], noise=0.01)
    graphs[2000].remove_edge(0, 7)
    return graphs, {"edge_covariates": ["x"], "nonedge": math.nan}


def lagged():
    nodes = [1, "1", ("a", 2), 2.5, "é", frozenset([3]), "NA", -7]
    terms = [dn.lagged(), dn.dyadic("distance", distance), dn.match("region")]
    return network("undirected", float, nodes, DATES), {
        "edge_covariates": terms,
        "node_covariates": ["region"],
        "priors": dn.Priors(tau_shape=3, tau={"lagged": 0.1}),
        "eigenvalues": "smooth",
    }


def binary():
    graphs = network("directed", lambda z: float(z > 0), list("abcdefgh"), [0, 1, 2])
    terms = [dn.lagged(), dn.absdiff("size"), dn.match("region")]
    return graphs, {"family": "binary", "edge_covariates": terms, "node_covariates": ["size"]}


def count():
    graphs = network("two-mode", lambda z: float(int(2 * math.exp(z / 2))), range(10), [0, 1, 3])
    return graphs, {"family": "count", "exposure": dn.product("seats"), "node_covariates": ["size"]}


def ordinal():
    def level(z):
        return float((z > -0.5) + (z > 0.3) + 3 * (z > 1))

    graphs = network("directed", level, range(7), ["early", "late"])
    return graphs, {"family": "ordinal", "rank": 0, "priors": dn.Priors.paper()}


def censored():
    graphs = network("undirected", lambda z: max(z, 0.0), range(9), [0.0, 0.5, 2.0])
    availability = pd.DataFrame(True, index=range(9), columns=list(graphs))
    availability.loc[2, 0.5] = availability.loc[5, 2.0] = False
    return graphs, {"family": "censored", "availability": availability, "eigenvalues": "identity"}


def student():
    times = list(pd.date_range("2021-03-27", periods=3, tz="Europe/Paris"))
    return network("two-mode", float, list("ABCDuvwxy"), times), {
        "family": "student",
        "edge_covariates": ["x"],
        "nonedge": math.nan,
        "rank": 2,
        "additive": "heterogeneous",
        "kernel": "squared_exponential",
        "kappa": {"x": 2.0},
    }


def events():
    """Sparse counts with no exposure, which the gradient engine takes."""
    graphs = network("directed", lambda z: float(int(math.exp(z - 0.7))), range(11), [0, 1, 2])
    return graphs, {"family": "count", "edge_covariates": [dn.history()], "nugget": True}


def unnamed():
    """Counts, fitted with no family named."""
    graphs = network("undirected", lambda z: float(int(math.exp(z / 2))), range(12), [0, 1, 2])
    return graphs, {"edge_covariates": [dn.history()], "kappa": {"history": math.inf}}


def sampled():
    graphs = network("undirected", lambda z: float(z > 0.8), range(14), [0, 1, 2])
    return graphs, {"family": "binary", "method": "sampled"}


FIRST = [precise, lagged, binary, count, ordinal, censored, student]
FITS = {f.__name__: f for f in (*FIRST, events, unnamed, sampled)}
# Without a seed, a run that started afresh cannot pass for one that resumed.
CHECKPOINTS = {
    "precise": {"draws": 200, "warmup": None, "thin": None, "seed": None},
    "lagged": {"draws": 200},
    "binary": {"draws": 200},
    "count": {"draws": 200, "seed": None},
    "events": {"draws": 200, "seed": None},
    "unnamed": {"draws": 200, "seed": None},
}
# The cases that each release recorded.
RELEASES = {"first": [f.__name__ for f in FIRST], "second": list(FITS)}


def fit(name, **changes):
    """One case's graphs, annotated, and its result."""
    graphs, options = FITS[name]()
    run = {"rank": 1, "draws": 25, "warmup": 200, "thin": 2, "chains": 2, "seed": 0}
    return graphs, dn.fit(graphs, progress=False, **run | options | changes)


def signatures():
    """{public name: its [name, kind, whether it has a default] arguments, or None}."""
    found = {}
    for owner in ("", "plot.", "datasets.", "Result.", "Priors."):
        holder = getattr(dn, owner[:-1]) if owner else dn
        for name in getattr(holder, "__all__", None) or dir(holder):
            if not name.startswith("_"):
                found[owner + name] = arguments(getattr(holder, name))
    del found["Result"]  # made by `fit` and `load`
    return found


def arguments(function):
    if not callable(function) or function is dn.InputError:
        return None
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, p.default is not p.empty] for p in found]


def shapes(result):
    """The tables' columns, the draws' axes and the nodes' attributes."""
    names = (
        "coefficients additive_effects eigenvalues hyperparameters positions diagnostics predict"
    )
    tables = {name: getattr(result, name)() for name in names.split()}
    tables["gof"] = result.gof(draws=5, seed=0)
    tables["compare"] = dn.compare({"one": result, "other": result})
    if not isinstance(last := result.times[-1], str):
        tables["forecast"] = result.forecast([last + (last - result.times[0])], seed=0)
    node = result.nodes[0]
    return {
        **{name: list(table.columns) for name, table in tables.items()},
        **{f"posterior.{name}": list(draws.dims) for name, draws in result.posterior.items()},
        "attributes": sorted(result.graphs[last].nodes[node]),
        "dynamic attributes": sorted(result.to_graph().nodes[node]),
    }


def values(result):
    """{table: {row's labels: numbers}}, for what no later correction should change."""

    def rows(table, labels, numbers):
        keys = zip(*(table[label].map(str) for label in labels if label in table), strict=True)
        return dict(zip(map(repr, keys), table[numbers].to_numpy(float).tolist(), strict=True))

    estimates = ["mean", "sd", "lower", "upper"]
    predicted = result.predict().dropna(subset="observed")
    pair = ["time", "source", "target"]
    found = {
        "coefficients": rows(result.coefficients(), ["time", "covariate"], estimates),
        "effects": rows(result.additive_effects(), ["time", "node", "role"], estimates),
        "hyperparameters": rows(result.hyperparameters(), ["parameter", "process"], ["median"]),
        "observed": rows(predicted, pair, ["observed"]),
    }
    if not {"rho", "nu"} & set(result.posterior):
        found["predicted"] = rows(predicted, pair, ["mean"])
    return found


def structure(result):
    """The labels with their types, the availability, and the graphs without the estimates."""
    graphs = [
        {
            "type": type(graph).__name__,
            "nodes": {
                repr(node): {k: v for k, v in own.items() if not k.startswith("dame_")}
                for node, own in graph.nodes(data=True)
            },
            "edges": sorted(f"{u!r} {v!r}" for u, around in graph.adjacency() for v in around),
        }
        for graph in result.graphs.values()
    ]
    return {
        "nodes": list(map(repr, result.nodes)),
        "times": list(map(repr, result.times)),
        "availability": result.availability.to_numpy().tolist(),
        "graphs": graphs,
    }


def monitored(result, start):
    """(chains, draws, quantities) from draw `start` on: what the priors and the data decide."""
    posterior = result.posterior.isel(draw=slice(start, None))
    parts = [posterior[name].to_numpy() for name in ("sigma2", "tau", "beta")]
    return np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=2)
