"""The gradient engine on default settings: time, memory, convergence and accuracy.

Name the parts to run, or none for all. Each runs in a process of its own, for its peak memory.
"""

import subprocess
import sys
import tracemalloc
import warnings
from contextlib import ExitStack
from itertools import product, starmap
from typing import Any

import numpy as np
import pandas as pd
import panels
from measuring import compile_for, peak_gigabytes, quiet_fit, table, timed
from scipy import sparse, special
from single_chains import one_chain

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.checks.scores import ranking_scores
from dame_nx.engines.choice import named_engine
from dame_nx.engines.runtime.cores import one_blas_thread
from dame_nx.model.choices import make_model


def mean_degree(graphs: dict) -> float:
    """Over all nodes and times."""
    return float(np.mean([2 * graph.size() / len(graph) for graph in graphs.values()]))


def planted(nodes: int, times: int = 10) -> tuple[dict, Any]:
    """Binary graphs of mean degree 8 and their truth. A first draw corrects the intercept."""

    def intercept(degree: float) -> float:
        return 1.365 * special.ndtri(degree / nodes) + 0.09

    def draw(beta: float) -> tuple[dict, Any]:
        options = {"beta": {"intercept": beta}, "tau": 0.25, "d": (1.5, 1), "seed": 0}
        return dn.simulate(nodes, times, family="binary", **options)

    return draw(2 * intercept(8) - intercept(mean_degree(draw(intercept(8))[0])))


def default_fit(graphs: dict, family: str, **options: Any) -> tuple[dn.Result, float]:
    """Fit, and print the costs and the convergence; also return the CPU seconds."""
    structure = "directed" if next(iter(graphs.values())).is_directed() else "undirected"
    small = dn.simulate(40, 3, structure=structure, family=family, seed=0)[0]
    compile_for(small, family=family, method="sampled")
    result, cpu, wall = timed(quiet_fit, graphs, family=family, **options)
    samples, found = result._samples, result.diagnostics()
    print(f"{result!r}, {result.method}, warm-up {samples.warmup}, thin {samples.thin}")
    print(f"{wall:.0f} s, {cpu:.0f} CPU s, {peak_gigabytes():.1f} GB")
    worst = found.groupby("parameter").agg(
        {"r_hat": ["median", "max"], "ess_bulk": ["median", "min"]}
    )
    print(worst.round(3), flush=True)
    return result, cpu


def fitted(draws: Any, graphs: dict, count: int = 300) -> np.ndarray:
    """(draws, pairs) linear predictors of undirected graphs: at each time, some edges and pairs."""
    rng, found = np.random.default_rng(0), []
    for time, graph in graphs.items():
        pairs = np.vstack(
            [rng.choice(list(graph.edges), count), rng.choice(list(graph), (count, 2))]
        )
        at = draws.sel(time=time)
        i, j = (at.sel(node=ends).drop_vars("node") for ends in pairs.T)
        eta = i.additive + j.additive + (i.u * at.d * j.u).sum("dimension")
        eta = (eta + at.beta.sel(covariate="intercept")).transpose(..., "node")
        found.append(eta.values.reshape(-1, len(pairs)))
    return np.hstack(found)


def binary() -> None:
    """The college messages as undirected 0/1 graphs, against both exact engines."""
    graphs = panels.college(repeats="max")
    result, cpu = default_fit(graphs, "binary")
    exact, exact_cpu = default_fit(
        graphs, "binary", method="exact", chains=2, draws=550, warmup=130
    )

    def quantities(fit: dn.Result) -> dict[str, np.ndarray]:
        draws, count = fit.posterior, fit.posterior.sigma2.size
        return {
            "Node effects": draws.additive.values[:, :, fit.availability.values.T].reshape(
                count, -1
            ),
            "Coefficients": draws.beta.values.reshape(count, -1),
            "Fitted values": fitted(draws, graphs),
        }

    rows = []
    for (name, x), y in zip(quantities(result).items(), quantities(exact).values(), strict=True):
        shift = np.sqrt(np.mean(((x.mean(0) - y.mean(0)) / y.std(0)) ** 2))
        rows.append([name, f"{shift:.3f}", f"{np.mean(x.std(0) / y.std(0)):.3f}"])
    table(["Sampled against exact", "Means, in sds (rms)", "Ratio of sds"], rows)
    medians = [
        fit.hyperparameters().set_index(["parameter", "process"])["median"]
        for fit in (result, exact)
    ]
    print(
        pd.DataFrame({"sampled": medians[0], "exact": medians[1], "ratio": medians[0] / medians[1]})
    )

    samples = result._samples
    short, gibbs_cpu, _ = timed(one_chain, samples.panel, samples.model, "gibbs", 40, 1, 80)
    rows = []
    for name, fit, seconds in [
        ("Sampled", result, cpu),
        ("Exact", exact, exact_cpu),
        ("Gibbs", dn.Result(short), gibbs_cpu),
    ]:
        ess = fit.diagnostics().query("parameter != 'fitted'")["ess_bulk"] / seconds
        rows.append([name, f"{seconds:.0f}", f"{ess.median():.3g}", f"{ess.min():.3g}"])
    table(["Engine", "CPU s", "Median ESS a CPU s", "Least ESS a CPU s"], rows)


def counts() -> None:
    """The college messages as directed counts."""
    print(default_fit(panels.college(directed=True), "poisson")[0].summary())


def mathoverflow() -> None:
    """Who answered whom, by year."""
    path, names = panels.data_file("mathoverflow_answers.txt.gz"), ["source", "target", "time"]
    options = {"time_unit": "s", "every": "year", "repeats": "max", "directed": True}
    print(
        default_fit(dn.read_csv(path, names=names, weight=None, **options), "binary")[0].summary()
    )


def large(nodes: int = 100_000) -> None:
    """Whether intervals cover the truth."""
    graphs, truth = planted(nodes)
    print(f"Mean degree {mean_degree(graphs):.1f}")
    result = default_fit(graphs, "binary")[0]
    effects, true = result.additive_effects(), truth.additive.values.ravel()
    print(f"Node effects covered: {((effects.lower <= true) & (true <= effects.upper)).mean():.1%}")
    bounds, true = (
        np.quantile(fitted(result.posterior, graphs), [0.025, 0.975], axis=0),
        fitted(truth, graphs),
    )
    print(f"Fitted values covered: {((bounds[0] <= true) & (true <= bounds[1])).mean():.1%}")
    centered = truth.u - truth.u.mean("node")
    true = (truth.d * (centered**2).sum("node")).mean("time").values
    found = result.eigenvalues().groupby("dimension")[["mean", "sd"]].mean()
    print(found.assign(true=true).round(), result.hyperparameters().round(3), sep="\n")


def families(nodes: int = 4000) -> None:
    """One short chain for each family and structure: its errors, in posterior sds."""

    def row(family: str, structure: str) -> list[str]:
        beta = {"intercept": -7.0 if family == "poisson" else -3.9, "product(age)": 0.1}
        stated: dict[str, Any] = {"beta": beta, "tau": 0.25, "d": (1.5, 1), "seed": 0}
        stated |= {"sigma2": 1.0} if family in ("poisson", "censored") else {}
        stated |= {"rho": 0.5} if structure == "directed" else {}
        terms, run = [dn.product("age")], {"chains": 1, "draws": 100, "warmup": 60}
        graphs, truth = dn.simulate(
            nodes, 3, family=family, structure=structure, covariates=terms, **stated
        )
        draws = quiet_fit(graphs, edge_covariates=terms, family=family, **run).posterior
        errors = []
        for name in ("beta", "sigma2", "rho", "cutpoints"):
            if name in draws and (sd := draws[name].std(("chain", "draw"))).max() > 0:
                z = ((draws[name].mean(("chain", "draw")) - truth[name]) / sd.where(sd > 0)).values
                errors.append(f"{z.flat[np.nanargmax(abs(z))]:.1f}")
            else:
                errors.append("")
        return [family, structure, f"{mean_degree(graphs):.1f}", *errors]

    cases = product(
        ("binary", "poisson", "ordinal", "censored"), ("undirected", "directed", "two-mode")
    )
    header = ["Family", "Structure", "Degree", "Worst coefficient", "σ²", "ρ", "Worst cut point"]
    table(header, starmap(row, cases))


def scaling(warmup: int = 65, sweeps: int = 48) -> None:
    """A sweep's time and a chain's memory, at ten times the nodes.

    The warm-up sets the samples' sizes. Then the chains take turns, under the same load.
    """
    rows, chains = [], []
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        for nodes in (3_000, 10_000, 30_000, 100_000):
            graphs = planted(nodes, 4)[0]
            panel = build_panel(snapshots(graphs))
            engine = named_engine(panel, make_model(panel, family="binary"), "gradient", "sampled")
            engine.prepare()
            with engine.resume(engine.start([np.random.SeedSequence(0)])[0], warmup) as chain:
                for _ in range(warmup):
                    chain.sweep()
                state = chain.state()
            tracemalloc.start()
            chains.append(stack.enter_context(engine.resume(state, warmup)))
            chains[-1].sweep()
            rows.append([nodes, mean_degree(graphs), 0.0, tracemalloc.get_traced_memory()[1] / 1e6])
            tracemalloc.stop()
        for _ in range(sweeps):
            for row, chain in zip(rows, chains, strict=True):
                row[2] += timed(chain.sweep)[1] / sweeps
    rows += [np.divide(rows[k + 2], rows[k]) for k in range(2)]
    table(["Nodes", "Degree", "CPU s a sweep", "MB"], [[f"{x:.4g}" for x in r] for r in rows])


def embedding() -> None:
    """Hidden pairs of the college graphs, against the unfolded spectral embedding of pyemb."""
    import pyemb

    graphs, rng, hidden = panels.college(repeats="max"), np.random.default_rng(0), []
    for time, graph in graphs.items():
        nodes = np.array(graph)
        i, j = np.nonzero(np.triu(rng.random((len(nodes),) * 2) < 0.1, 1))
        for u, v in zip(nodes[i].tolist(), nodes[j].tolist(), strict=True):
            hidden.append((time, min(u, v), max(u, v), graph.has_edge(u, v)))
            graph.add_edge(u, v, weight=np.nan)
    hidden = pd.DataFrame(hidden, columns=["time", "source", "target", "edge"])
    t = hidden["time"].rank(method="dense").to_numpy(int) - 1
    size, matrices, rows = hidden["target"].max() + 1, [], []
    for graph in graphs.values():
        i, j = np.array([(u, v) for u, v, w in graph.edges(data="weight") if w == 1 and u != v]).T
        matrices.append(
            sparse.csr_matrix((np.ones(2 * len(i)), (np.r_[i, j], np.r_[j, i])), (size, size))
        )

    def score(name: str, cpu: float, values: np.ndarray) -> None:
        auc, precision = ranking_scores(values, hidden["edge"].to_numpy(), np.ones(len(values)))
        rows.append([name, f"{cpu:.2f}", f"{auc:.3f}", f"{precision:.3f}"])

    for rank in (3, 10):
        options = {"flat": False, "sparse_matrix": True, "return_left": True}
        (left, right), cpu, _ = timed(pyemb.UASE, matrices, rank, **options)
        i, j = hidden["source"], hidden["target"]
        score(
            f"UASE, {rank} dimensions", cpu, (left[i] * right[t, j] + left[j] * right[t, i]).sum(1)
        )
    result, cpu, _ = timed(quiet_fit, graphs, family="binary", chains=1, draws=100, warmup=100)
    means = []
    for time, some in hidden.groupby("time", sort=False):
        pairs = list(zip(some["source"], some["target"], strict=True))
        means.append(result.predict(pairs=pairs, times=[time])["mean"])
    score("dame_nx, one chain of 100 draws", cpu, np.concatenate(means))
    table(["Method", "CPU s", "AUC", "Average precision"], rows)


PARTS = {f.__name__: f for f in (binary, counts, mathoverflow, large, families, scaling, embedding)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    if len(sys.argv) == 2:
        PARTS[sys.argv[1]]()
    else:
        for part in sys.argv[1:] or PARTS:
            subprocess.run([sys.executable, __file__, part], check=True)
