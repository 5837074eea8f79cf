"""Whether default fits give right answers on data that the model did not generate."""

import argparse
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import panels
from measuring import quiet_fit, table

import dame_nx as dn

SHORT = {"draws": 200, "warmup": 250, "chains": 2}
SLOPE, NODES, TIMES = 0.4, 30, 5
PLANTED = {
    "Poisson": lambda rng, mean: rng.poisson(mean / 5),
    "Sparse Poisson": lambda rng, mean: rng.poisson(mean / 100),
    "Negative binomial": lambda rng, mean: rng.poisson(mean * rng.gamma(1, 1, mean.shape)),
    "Log-normal": lambda rng, mean: mean * rng.lognormal(0, 0.7, mean.shape),
}


def complete(y, **covariates):
    """Undirected graphs with the upper triangles of (times, nodes, nodes) arrays."""
    graphs = [nx.complete_graph(y.shape[1]) for _ in y]
    for t, graph in enumerate(graphs):
        for i, j, data in graph.edges(data=True):
            data.update({name: x[i, j] for name, x in covariates.items()}, weight=y[t, i, j])
    return dict(enumerate(graphs))


def planted(name, seed):
    """Weights whose mean is exponential in a covariate and the nodes' effects."""
    rng = np.random.default_rng(seed)
    effects, x = rng.normal(0, 0.4, NODES), rng.normal(size=(NODES, NODES))
    mean = np.tile(np.exp(3 + effects[:, None] + effects + SLOPE * x), (TIMES, 1, 1))
    return complete(PLANTED[name](rng, mean), x=x)


def totals():
    """Fitted and forecast totals over the observed, and the forecast's error."""
    studies = {
        "Hospital": lambda: (panels.hospital_days(), []),
        "Hospital, with `history`": lambda: (panels.hospital_days(), [dn.history()]),
        "College messages, directed": lambda: (panels.college(directed=True, months=4), []),
        "Les Misérables": lambda: ({0: nx.les_miserables_graph()}, []),
        **{name: lambda name=name: (planted(name, 0), ["x"]) for name in PLANTED},
    }
    for name, study in studies.items():
        graphs, terms = study()
        *past, last = list(graphs) if len(graphs) > 1 else [0, 1]
        result = quiet_fit({t: graphs[t] for t in past}, edge_covariates=terms, **SHORT)
        rows, ahead = result.predict().dropna(subset="observed"), result.forecast(last, seed=0)
        before = rows[rows["time"] == past[-1]]["observed"].sum()
        cells = [rows["mean"].sum() / rows["observed"].sum(), ahead["mean"].sum() / before]
        if last in graphs:
            now = graphs[last]
            ahead = ahead[ahead["source"].isin(list(now)) & ahead["target"].isin(list(now))]
            pairs = list(zip(ahead["source"], ahead["target"], strict=True))
            y = np.array(
                [[graphs[t].get_edge_data(*p, {}).get("weight", 0) for p in pairs] for t in graphs]
            )
            seen = np.array([[u in graphs[t] and v in graphs[t] for u, v in pairs] for t in past])
            weights = seen * 0.5 ** (np.arange(len(past))[::-1, None] / 2)
            smoothed = np.average(y[:-1], axis=0, weights=weights)
            cells += [np.sqrt(np.mean((guess - y[-1]) ** 2)) for guess in (ahead["mean"], smoothed)]
        yield name, result.family, *(f"{cell:.2f}" for cell in cells), *[""] * (4 - len(cells))


def ratios(seeds=10):
    """`relative` over the planted log rate ratio: its mean, with the standard error."""
    for name in PLANTED:
        fits = (quiet_fit(planted(name, s), edge_covariates=["x"], **SHORT) for s in range(seeds))
        found = np.array([fit.marginal_effects()["relative"].mean() / SLOPE for fit in fits])
        yield name, f"{found.mean():.2f} ± {found.std(ddof=1) / np.sqrt(seeds):.2f}"


def z_scores(result, names):
    """Of the covariates' averages over time: under the model alone, and as reported."""
    own = result.posterior["beta"].sel(covariate=names).mean("time")
    rows = result.summary().table.loc[names]
    return rows["mean"].to_numpy() / [own.std(["chain", "draw"]).to_numpy(), rows["sd"].to_numpy()]


def shuffled_distances(graphs, names, rng):
    """The UN members' own distances, with the countries shuffled."""
    known = nx.to_pandas_adjacency(graphs[max(graphs)], weight="log_distance")
    orders = {name: known.index[rng.permutation(len(known))] for name in names}
    return [dn.dyadic(k, pd.DataFrame(known.to_numpy(), at, at)) for k, at in orders.items()]


def random_distances(graphs, names, rng):
    """Distances between places on a line, given to the nodes at random."""
    for name in names:
        places = dict(zip(graphs[0], rng.normal(size=len(graphs[0])), strict=True))
        for graph in graphs.values():
            nx.set_node_attributes(graph, places, name)
    return [dn.absdiff(name) for name in names]


def placebos(count=100, at_once=20):
    """How many covariates that cannot matter seem to at the 5% level, and the rms of their z."""
    for name, graphs, terms, make in [
        ("UN votes", panels.un()[0], panels.UN_COVARIATES, shuffled_distances),
        ("Enron", panels.enron(), [], random_distances),
    ]:
        rng, scores = np.random.default_rng(1), []
        for _ in range(count // at_once):
            fakes = make(graphs, [f"placebo{k}" for k in range(at_once)], rng)
            result = quiet_fit(graphs, edge_covariates=[*terms, *fakes], **SHORT)
            scores.append(
                z_scores(result, result.posterior["covariate"][-at_once:].values.tolist())
            )
        z = np.hstack(scores)
        found = zip(np.sum(np.abs(z) > 1.96, axis=1), np.sqrt(np.mean(z**2, axis=1)), strict=True)
        yield name, *(f"{hits} of {count} ({rms:.2f})" for hits, rms in found)


def independent(seeds=5):
    """How much wider the intervals are where the errors are new at each time."""
    for family in ("gaussian", "binary", "count"):
        factors = []
        for seed in range(seeds):
            rng = np.random.default_rng(seed)
            x = {f"x{k}": rng.normal(size=(NODES, NODES)) for k in range(3)}
            graphs, _ = dn.simulate(NODES, 10, family=family, seed=seed)
            y = np.array([nx.to_numpy_array(graph, range(NODES)) for graph in graphs.values()])
            result = quiet_fit(complete(y, **x), edge_covariates=list(x), family=family, **SHORT)
            factors += np.divide(*z_scores(result, list(x))).tolist()
        yield family, f"{np.mean(factors):.2f}", f"{np.max(factors):.2f}"


def steady():
    """Forecast edges over the usual number, in graphs that are drawn alike at every time."""
    chances = np.full((4, 4), 0.012) + 0.125 * np.eye(4)
    degrees = 1.5 * (1 - np.arange(0.5, 200) / 200) ** -0.7
    makers = {
        "Four blocks": lambda t: nx.Graph(nx.stochastic_block_model([25] * 4, chances, seed=t)),
        "Hubs": lambda t: nx.expected_degree_graph(degrees, seed=t, selfloops=False),
    }
    for name, make in makers.items():
        for times in (2, 10):
            graphs = [make(t) for t in range(times)]
            usual = np.mean([graph.number_of_edges() for graph in graphs])
            ahead = quiet_fit(graphs, **SHORT).forecast([times, times + 4, times + 19], seed=0)
            yield name, times, *(f"{x / usual:.2f}" for x in ahead.groupby("time")["mean"].sum())


HEADERS = {
    totals: ["Data", "Family", "Fitted ÷ observed", "Forecast ÷ last", "RMSE", "Smoothed past's"],
    ratios: ["Planted", "`relative` ÷ the log rate ratio"],
    placebos: ["Data", "The model alone", "As reported"],
    independent: ["Family", "Mean widening", "Largest"],
    steady: ["Graphs", "Times fitted", "1 step", "5 steps", "20 steps"],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=", ".join(part.__name__ for part in HEADERS))
    asked = parser.parse_args().tables
    warnings.simplefilter("ignore", UserWarning)
    for part, header in HEADERS.items():
        if not asked or part.__name__ in asked:
            table(header, part())
