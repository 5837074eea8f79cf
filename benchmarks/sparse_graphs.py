"""Large sparse graphs: time, memory, convergence and accuracy. The tables of docs/sparse.md."""

import tracemalloc
from contextlib import ExitStack
from typing import Any

import numpy as np
import pandas as pd
import panels
from measuring import apart, compile_for, main, one_chain, peak_gigabytes, quiet_fit, table, timed
from scipy import sparse, special

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.checks.scores import ranking_scores
from dame_nx.engines.choice import named_engine
from dame_nx.engines.runtime.cores import one_blas_thread
from dame_nx.model.choices import make_model

PLANTED = {"tau": 0.25, "d": (1.5, 1)}


def mean_degree(graphs: dict) -> float:
    """Over all nodes and times."""
    return float(np.mean([2 * graph.size() / len(graph) for graph in graphs.values()]))


def planted(nodes: int, times: int, seed: int = 0) -> tuple[dict, Any]:
    """Binary graphs of mean degree 8 and their truth. A first draw corrects the intercept."""

    def intercept(degree: float) -> float:
        return 1.365 * special.ndtri(degree / nodes) + 0.09

    def draw(beta: float) -> tuple[dict, Any]:
        options = PLANTED | {"beta": {"intercept": beta}, "seed": seed}
        return dn.simulate(nodes, times, family="binary", **options)

    return draw(2 * intercept(8) - intercept(mean_degree(draw(intercept(8))[0])))


def measured_fit(graphs: dict, **options: Any) -> tuple[dn.Result, float]:
    """Fit, and print the costs and the convergence; also return the CPU seconds."""
    structure = "directed" if next(iter(graphs.values())).is_directed() else "undirected"
    compile_for(dn.simulate(40, 3, structure=structure, family="binary")[0], method="sampled")
    result, cpu, _ = timed(quiet_fit, graphs, **options)
    samples, overall = result._convergence.samples, result._convergence.overall
    chains, draws = samples.draws["beta"].shape[:2]
    row = [
        f"{chains} × {samples.warmup + draws * samples.thin:,}",
        f"{cpu / 60:.1f}",
        f"{peak_gigabytes():.1f}",
        f"{overall['r_hat'].max():.3f}",
        f"{overall['ess_bulk'].min():.0f}",
        result._convergence.problem or "None",
    ]
    table(["Chains × sweeps", "CPU minutes", "GB", "R-hat", "ESS", "Warning"], [row])
    return result, cpu


def errors(result: dn.Result, truth: Any) -> pd.DataFrame:
    """For each row of three tables: its error, in sds too, and whether its interval covers."""
    u = (truth.u - truth.u.mean("node")).transpose("time", "node", "dimension").values
    d = truth.d.transpose("time", "dimension").values
    eigenvalues = np.sort(np.linalg.eigvals(u.mT @ u * d[:, None]).real)[:, ::-1]
    found = {
        "Coefficients": (result.coefficients(), truth.beta.values),
        "Eigenvalues": (result.eigenvalues(), eigenvalues),
        "Node effects": (result.additive_effects(), truth.additive.values),
    }
    parts = {}
    for name, (rows, true) in found.items():
        error = rows["mean"] - true.ravel()
        covered = (rows["lower"] <= true.ravel()) & (true.ravel() <= rows["upper"])
        parts[name] = pd.DataFrame({"z": error / rows["sd"], "covered": covered})
    return pd.concat(parts, names=["rows", None])


def print_errors(found: pd.DataFrame) -> None:
    """A summary of `errors`."""
    rows = [
        [name, len(x), f"{x.covered.mean():.1%}", f"{x.z.mean():.2f}", f"{x.z.std():.2f}"]
        for name, x in found.groupby("rows")
    ]
    table(["Rows", "Count", "Covered", "Mean error, in sds", "Its sd"], rows)


def fit_planted(nodes: int, times: int, options: dict[str, Any]) -> None:
    """Print the costs and the errors."""
    graphs, truth = planted(nodes, times)
    print_errors(errors(measured_fit(graphs, **options)[0], truth))


def college() -> None:
    """The college messages as undirected 0/1 graphs, beside the exact engines."""
    graphs = panels.college(repeats="max")
    result, cpu = measured_fit(graphs)
    samples, fits = result._samples, {"Sampled": (result, cpu)}
    for name, warmup, draws in ("gradient", 130, 400), ("gibbs", 40, 80):
        timed(one_chain, samples.panel, samples.model, name, 0, 1, 1)  # which compiles
        exact, seconds, _ = timed(one_chain, samples.panel, samples.model, name, warmup, 1, draws)
        fits[f"Exact, {name}"] = dn.Result(exact), seconds
    rows = []
    for name, (fit, seconds) in fits.items():
        ess = fit._convergence.overall["ess_bulk"] / seconds
        rows.append([name, f"{seconds:.0f}", f"{ess.median():.2g}", f"{ess.min():.2g}"])
    table(["Engine", "CPU s", "Median ESS a CPU s", "Least"], rows)

    rows = []
    for name in ("coefficients", "eigenvalues", "additive_effects", "hyperparameters"):
        x, y = (getattr(fit, name)() for fit in (result, fits["Exact, gradient"][0]))
        shift = np.sqrt(np.mean(((x["mean"] - y["mean"]) / y["sd"]) ** 2))
        rows.append([name, f"{shift:.2f}", f"{(x['sd'] / y['sd']).median():.2f}"])
    table(["Sampled against exact", "Means, in sds (rms)", "Ratio of sds"], rows)


def fit_mathoverflow() -> None:
    """Print the costs and the summary."""
    path, names = panels.data_file("mathoverflow_answers.txt.gz"), ["source", "target", "time"]
    options = {"time_unit": "s", "every": "year", "repeats": "max", "directed": True}
    print(measured_fit(dn.read_csv(path, names=names, weight=None, **options))[0].summary())


def mathoverflow() -> None:
    """Who answered whom, by year: a default fit."""
    apart(fit_mathoverflow)


def fit_ratings(rank: int) -> None:
    """Print the costs."""
    path = panels.data_file("bitcoin_otc_ratings.csv.gz")
    options = {"time_unit": "s", "every": "year", "directed": True, "presence": "active"}
    graphs = dn.read_csv(path, time="timestamp", **options)
    compile_for(graphs, nonedge=np.nan, rank=rank)
    measured_fit(graphs, nonedge=np.nan, rank=rank)


def ratings() -> None:
    """Bitcoin traders' ratings of each other, by year: default fits at ranks 0 and 2."""
    for rank in (0, 2):
        apart(fit_ratings, rank)


def medium() -> None:
    """A default fit of 30,000 planted nodes at 4 times."""
    apart(fit_planted, 30_000, 4, {})


def large() -> None:
    """A short fit of 100,000 planted nodes at 10 times."""
    apart(fit_planted, 100_000, 10, {"warmup": 30, "draws": 35})


def coverage(seeds: int = 30) -> None:
    """One short sampled chain on each of several planted graphs of 3,000 nodes at 4 times."""
    found, run = [], {"method": "sampled", "chains": 1, "warmup": 50, "draws": 150}
    for seed in range(seeds):
        graphs, truth = planted(3000, 4, seed)
        found.append(errors(quiet_fit(graphs, **run), truth))
    print_errors(pd.concat(found))


def counts(seeds: int = 20) -> None:
    """Poisson counts among 4,000 nodes: sampled chains, and an exact one where they err most."""
    terms, beta = [dn.product("age")], {"intercept": -7.0, "product(age)": 0.1}

    def errors_of(seed: int, method: str) -> pd.DataFrame:
        model = {"family": "poisson", "covariates": terms, "beta": beta, "sigma2": 1.0}
        graphs, truth = dn.simulate(4000, 3, **model, **PLANTED, seed=seed)
        run = {"method": method, "chains": 1, "warmup": 60, "draws": 100}
        result = quiet_fit(graphs, edge_covariates=terms, family="poisson", **run)
        return errors(result, truth)

    found = [errors_of(seed, "sampled") for seed in range(seeds)]
    print_errors(pd.concat(found))
    worst = int(np.argmax([one.z["Coefficients"].abs().max() for one in found]))
    both = {"Sampled": found[worst], "Exact": errors_of(worst, "exact")}
    rows = [[name, one.z["Coefficients"].round(1).tolist()] for name, one in both.items()]
    table([f"Seed {worst}", "The coefficients' errors, in sds"], rows)


def scaling(warmup: int = 33, sweeps: int = 16) -> None:
    """A sweep's time and a chain's memory at ten times the nodes, once the sample has its size."""
    rows, chains = [], []
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        for nodes in (3_000, 30_000):
            panel = build_panel(snapshots(planted(nodes, 4)[0]))
            engine = named_engine(panel, make_model(panel, family="binary"), "gradient", "sampled")
            engine.prepare()
            with engine.resume(engine.start([np.random.SeedSequence(0)])[0], warmup) as chain:
                for _ in range(warmup):
                    chain.sweep()
                state = chain.state()
            tracemalloc.start()
            chains.append(stack.enter_context(engine.resume(state, warmup)))
            chains[-1].sweep()
            rows.append([nodes, state["budget"], 0.0, tracemalloc.get_traced_memory()[1] / 1e6])
            tracemalloc.stop()
        for _ in range(sweeps):  # the chains take turns, under the same load
            for row, chain in zip(rows, chains, strict=True):
                row[2] += timed(chain.sweep)[1] / sweeps
    rows.append(np.divide(rows[1], rows[0]))
    table(["Nodes", "Budget", "CPU s a sweep", "MB"], [[f"{x:.3g}" for x in r] for r in rows])


def embedding() -> None:
    """Hidden pairs of the college graphs, beside the unfolded adjacency spectral embedding."""
    graphs, rng, hidden = panels.college(repeats="max"), np.random.default_rng(0), []
    for time, graph in graphs.items():
        nodes = np.array(graph)
        i, j = np.nonzero(np.triu(rng.random((len(nodes),) * 2) < 0.1, 1))
        for u, v in zip(nodes[i].tolist(), nodes[j].tolist(), strict=True):
            hidden.append((time, min(u, v), max(u, v), graph.has_edge(u, v)))
            graph.add_edge(u, v, weight=np.nan)
    hidden = pd.DataFrame(hidden, columns=["time", "source", "target", "edge"])
    size, matrices, rows = hidden["target"].max() + 1, [], []
    for graph in graphs.values():
        i, j = np.array([(u, v) for u, v, w in graph.edges(data="weight") if w == 1 and u != v]).T
        ends = np.r_[i, j], np.r_[j, i]
        matrices.append(sparse.csr_array((np.ones(2 * len(i)), ends), (size, size)))

    def score(name: str, cpu: float, values: np.ndarray) -> None:
        auc, precision = ranking_scores(values, hidden["edge"].to_numpy(), np.ones(len(values)))
        rows.append([name, f"{cpu:.2f}", f"{auc:.3f}", f"{precision:.3f}"])

    t = hidden["time"].rank(method="dense").to_numpy(int) - 1
    i, j = hidden["source"], hidden["target"]
    for rank in (3, 10):
        (left, values, right), cpu, _ = timed(sparse.linalg.svds, sparse.hstack(matrices), rank)
        right = right.T.reshape(len(graphs), size, rank) * values
        both_ways = left[i] * right[t, j] + left[j] * right[t, i]
        score(f"Embedding, {rank} dimensions", cpu, both_ways.sum(axis=1))
    result, cpu, _ = timed(quiet_fit, graphs, family="binary", chains=1, draws=100, warmup=100)
    means = []
    for time, some in hidden.groupby("time", sort=False):
        pairs = list(zip(some["source"], some["target"], strict=True))
        means.append(result.predict(pairs=pairs, times=[time])["mean"])
    score("dame_nx, one chain of 100 draws", cpu, np.concatenate(means))
    table(["Method", "CPU s", "AUC", "Average precision"], rows)


if __name__ == "__main__":
    main(college, mathoverflow, ratings, medium, large, coverage, counts, scaling, embedding)
