"""Sparse panels with every kind of covariate, and chains on them at arbitrary parameters."""

import warnings

import networkx as nx
import numpy as np

import dame_nx as dn
from dame_nx.adapter.build import build_panel
from dame_nx.adapter.sequence import snapshots
from dame_nx.adapter.terms import interaction
from dame_nx.engines.gradient.chain import Adaptation, GradientChain, Subsampling
from dame_nx.engines.gradient.problem import Problem
from dame_nx.engines.prior.start import blank_state
from dame_nx.model.choices import make_model

STRUCTURES = ("undirected", "directed", "two-mode")
MEASURED = ("gaussian", "student")
FAMILIES = ("binary", "poisson", "ordinal", "censored", *MEASURED)


def nonedge(family):
    return np.nan if family in MEASURED else 0.0


def make_graphs(structure, family, nodes, rng):
    """Three times; nodes that join and leave, missing pairs, and node attributes."""
    graphs, size, kind = {}, rng.uniform(1, 3, nodes), rng.integers(3, size=nodes)
    for time in (0, 1, 3):
        graph = graphs[time] = nx.DiGraph() if structure == "directed" else nx.Graph()
        for i in np.flatnonzero(rng.random(nodes) < 0.85).tolist():
            graph.add_node(i, size=size[i], kind=kind[i], age=rng.normal(40, 10))
            if structure == "two-mode":
                graph.nodes[i]["bipartite"] = int(i % 3 == 0)
        for i, j in rng.choice(list(graph), (3 * nodes, 2)).tolist():
            if i != j and (structure != "two-mode" or (i % 3 == 0) != (j % 3 == 0)):
                for u, v in [(i, j), (j, i)][: rng.integers(1, 3)]:
                    value = {"binary": 1, "censored": rng.exponential()}.get(family)
                    if family in MEASURED:  # with zeros, which are outcomes like any other
                        value = round(rng.standard_t(4), 1)
                    value = rng.integers(1, 4) if value is None else value
                    graph.add_edge(u, v, weight=np.nan if rng.random() < 0.1 else value)
    return graphs


def make_chain(structure, family, nodes=40, rank=2, sampled=False):
    """The panel, and a chain on it that takes all dyads."""
    rng = np.random.default_rng(0)
    graphs = make_graphs(structure, family, nodes, rng)
    terms = [dn.lagged(), dn.absdiff("age"), interaction(dn.match("kind"), dn.product("size"))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        exposure = dn.product("size") if family == "poisson" else None
        panel = build_panel(
            snapshots(graphs), terms, ["age"], exposure=exposure, nonedge=nonedge(family)
        )
    problem = Problem(panel, make_model(panel, family=family, rank=rank))
    state = blank_state(problem, rng)
    for side, size in enumerate(problem.sizes):
        state.paths[side, ..., :size] = rng.normal(0, 0.4, state.paths[side, ..., :size].shape)
    state.beta[:] = rng.normal(0, 0.1, state.beta.shape)
    state.beta[0] -= 1.5
    state.d[:] = rng.normal(size=state.d.shape)
    state.sigma2 = problem.fixed_sigma2 or 1.7
    state.rho, state.nu = 0.7 * problem.directed, 3.5
    state.cutpoints = np.array([0, 0.3, 0.8][: 3 * (family == "ordinal")])
    subsampling = Subsampling.first(problem) if sampled else None
    return panel, GradientChain(problem, state, Adaptation.first(problem), subsampling)


def nudge(chain, in_columns, in_shared):
    """Move the parameters that the gradient is in."""
    chain.columns += in_columns
    layout = chain.problem.shared
    layout.write(layout.read(chain.state) + in_shared, chain.state)
