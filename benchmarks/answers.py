"""Whether default fits give right answers on data that the model did not generate."""

import networkx as nx
import numpy as np
import pandas as pd
import panels
from measuring import main, quiet_fit, table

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


def first_students(count=200):
    """Four months of messages among the college's first students."""
    graphs = panels.college(directed=True, months=4)
    return {month: graph.subgraph(range(count + 1)).copy() for month, graph in graphs.items()}


def total_rows():
    """Fitted and forecast totals over the observed, and the forecast's error."""
    studies = {
        "Hospital": lambda: (panels.hospital_days(), []),
        "College messages, directed": lambda: (first_students(), []),
        **{name: lambda name=name: (planted(name, 0), ["x"]) for name in PLANTED},
    }
    for name, study in studies.items():
        graphs, terms = study()
        *past, last = graphs
        result = quiet_fit({t: graphs[t] for t in past}, edge_covariates=terms, **SHORT)
        rows, ahead = result.predict().dropna(subset="observed"), result.forecast(last, seed=0)
        before = rows[rows["time"] == past[-1]]["observed"].sum()
        cells = [rows["mean"].sum() / rows["observed"].sum(), ahead["mean"].sum() / before]
        stayed = list(graphs[last])
        ahead = ahead[ahead["source"].isin(stayed) & ahead["target"].isin(stayed)]
        pairs = list(zip(ahead["source"], ahead["target"], strict=True))
        y = np.array(
            [[graphs[t].get_edge_data(*p, {}).get("weight", 0) for p in pairs] for t in graphs]
        )
        seen = np.array([[u in graphs[t] and v in graphs[t] for u, v in pairs] for t in past])
        weights = seen * 0.5 ** (np.arange(len(past))[::-1, None] / 2)
        smoothed = np.average(y[:-1], axis=0, weights=weights)
        cells += [np.sqrt(np.mean((guess - y[-1]) ** 2)) for guess in (ahead["mean"], smoothed)]
        yield name, *(f"{cell:.2f}" for cell in cells)


def ratio_rows(seeds=3):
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


def placebo_rows(count=60, at_once=20):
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


def hidden_rows():
    """The error on a hidden tenth of the dyads, beside that of each pair's mean at other times."""
    studies = {"UN votes": panels.un, "Dutch college, ordinal": panels.dutch_college}
    for name, study in studies.items():
        graphs, terms = study()
        hidden = panels.hide(graphs, 0.1, seed=0)
        rows = quiet_fit(graphs, **terms, **SHORT).predict()
        usual = rows.groupby(["source", "target"])["observed"].transform("mean")
        rows = rows.assign(usual=usual.fillna(rows["observed"].mean())).merge(hidden)
        errors = (np.sqrt(np.mean((rows[k] - rows["truth"]) ** 2)) for k in ("mean", "usual"))
        covered = rows["truth"].between(rows["lower"], rows["upper"]).mean()
        yield name, *(f"{error:.2f}" for error in errors), f"{covered:.1%}"


def steady_rows():
    """Forecast edges over the usual number, in graphs that are drawn alike at every time."""
    chances = np.full((4, 4), 0.012) + 0.125 * np.eye(4)
    degrees = 1.5 * (1 - np.arange(0.5, 200) / 200) ** -0.7
    makers = {
        "Four blocks": lambda t: nx.Graph(nx.stochastic_block_model([25] * 4, chances, seed=t)),
        "Hubs": lambda t: nx.expected_degree_graph(degrees, seed=t, selfloops=False),
    }
    for name, make in makers.items():
        graphs = [make(t) for t in range(5)]
        usual = np.mean([graph.number_of_edges() for graph in graphs])
        ahead = quiet_fit(graphs, **SHORT).forecast([5, 9, 24], seed=0)
        yield name, *(f"{x / usual:.2f}" for x in ahead.groupby("time")["mean"].sum())


def totals():
    """Each data set without its last time, which is then forecast."""
    header = ["Data", "Fitted ÷ observed", "Forecast ÷ last total", "RMSE", "Smoothed past's"]
    table(header, total_rows())


def ratios():
    """Planted rate ratios, over three seeds."""
    table(["Planted", "`relative` ÷ the log rate ratio"], ratio_rows())


def placebos():
    """Covariates that cannot matter."""
    table(["Data", "Under the model alone", "As reported"], placebo_rows())


def hidden():
    """Pairs that the fit did not see."""
    table(["Data", "RMSE", "The pair's mean's", "95% coverage"], hidden_rows())


def steady():
    """Five times of a graph that does not drift."""
    table(["Graphs", "1 step on", "5 steps", "20 steps"], steady_rows())


if __name__ == "__main__":
    main(totals, ratios, placebos, hidden, steady)
