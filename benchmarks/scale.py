"""The cost of Gaussian fits of complete graphs, as nodes, times and a category's levels grow."""

from pathlib import Path

import networkx as nx
from measuring import apart, compile_for, main, peak_gigabytes, quiet_fit, table, timed

import dame_nx as dn

SIZES = [(100, 10), (100, 100), (316, 10), (1000, 4)]
RUN = {"chains": 4, "warmup": 50, "draws": 200, "thin": 1}


def one_size(nodes: int, times: int) -> list[str]:
    """A fit's CPU seconds, and its peak memory on top of the graphs'."""
    compile_for(dn.simulate(10, 3, covariates=1, seed=0)[0], edge_covariates=["x1"])
    graphs, _ = dn.simulate(nodes, times, covariates=1, seed=0)
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from here
    before = peak_gigabytes()
    cpu = timed(quiet_fit, graphs, edge_covariates=["x1"], **RUN)[1]
    pairs = times * nodes * (nodes - 1) // 2
    return [f"{nodes:,} × {times}", f"{pairs:,}", f"{cpu:.0f}", f"{peak_gigabytes() - before:.2f}"]


def dense() -> None:
    """Whole fits of 1,000 sweeps in all, with one edge covariate."""
    rows = (apart(one_size, *size) for size in SIZES)
    table(["Nodes × times", "Pairs", "CPU seconds", "GB added"], rows)


def levels() -> None:
    """The same run on 200 nodes at 10 times, with a categorical node covariate."""
    graphs, _ = dn.simulate(200, 10, seed=0)

    def seconds(count: int) -> str:
        for graph in graphs.values():
            nx.set_node_attributes(graph, {i: f"class {i % count}" for i in graph}, "class")
        compile_for(graphs, node_covariates=["class"])
        return f"{timed(quiet_fit, graphs, node_covariates=['class'], **RUN)[1]:.0f}"

    table(["Levels", "CPU seconds"], ([count, seconds(count)] for count in (5, 50)))


if __name__ == "__main__":
    main(dense, levels)
