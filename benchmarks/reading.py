"""Reading and binning an event log, beside `pandas.read_csv` plus building the same graphs."""

import gc
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from measuring import apart, main, peak_gigabytes, table, timed

import dame_nx as dn

ROWS, PART = 3_000_000, 1_000_000
COUNTED = {"weight": None, "time_unit": "s"}
LOGS = {  # nodes, pairs that have events, options
    "300 numbered nodes, Unix times": (300, 2_000, COUNTED),
    "20,000 named nodes, ISO times, weights": (20_000, 50_000, {}),
}


def write(path: Path, rows: int, nodes: int, pairs: int, as_text: bool) -> None:
    """A year of events in no order, among a fixed set of pairs of which some are much busier."""
    rng = np.random.default_rng(0)
    ends = rng.integers(nodes, size=(2, pairs))
    labels = np.array([f"user{k}" if as_text else str(k) for k in range(nodes)], object)
    with path.open("w") as file:
        file.write("source,target,time" + ",weight" * as_text + "\n")
        for start in range(0, rows, PART):
            size = min(PART, rows - start)
            columns = list(labels[ends[:, (pairs * rng.random(size) ** 2).astype(int)]])
            seconds = 1_609_459_200 + rng.integers(365 * 86_400, size=size)
            if as_text:
                columns += [np.datetime_as_string(seconds.astype("M8[s]")).tolist()]
                columns += [map(str, (rng.integers(10_000, size=size) / 100).tolist())]
            else:
                columns += [map(str, seconds.tolist())]
            file.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def by_pandas(path: Path) -> tuple[float, float]:
    """CPU seconds of `pandas.read_csv` alone, and the gigabytes that it adds."""
    before = peak_gigabytes()
    return timed(pd.read_csv, path)[1], peak_gigabytes() - before


def by_read_csv(path: Path, options: dict) -> tuple[float, float, float, int]:
    """CPU seconds and added gigabytes of `dn.read_csv`; seconds to build its graphs; edges."""
    before = peak_gigabytes()
    graphs, seconds, _ = timed(dn.read_csv, path, directed=True, every="month", **options)
    added = peak_gigabytes() - before
    parts = [(list(graph), list(graph.edges(data="weight"))) for graph in graphs.values()]
    graphs.clear()
    gc.collect()
    return seconds, added, timed(build, parts)[1], sum(len(edges) for _, edges in parts)


def build(parts: list[tuple[list, list]]) -> list[nx.DiGraph]:
    graphs = [nx.DiGraph() for _ in parts]
    for graph, (nodes, edges) in zip(graphs, parts, strict=True):
        graph.add_nodes_from(nodes)
        graph.add_weighted_edges_from(edges)
    return graphs


def measure(name: str) -> list[str]:
    """One log's row. Each reading has a process of its own, for its peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        nodes, pairs, options = LOGS[name]
        write(path, ROWS, nodes, pairs, as_text=not options)
        reading, theirs = apart(by_pandas, path)
        seconds, ours, building, edges = apart(by_read_csv, path, options)
    costs = [(seconds, ours), (reading + building, theirs)]
    return [name, f"{edges:,}", *(f"{cpu:.1f} s, {memory:.2f} GB" for cpu, memory in costs)]


def logs() -> None:
    """Three million events of one year, by month."""
    table(["Log", "Edges", "`dn.read_csv`", "pandas, and building the graphs"], map(measure, LOGS))


if __name__ == "__main__":
    main(logs)
