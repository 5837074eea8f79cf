"""Default fits of small and middling graphs. The first table of docs/performance.md."""

import networkx as nx
import numpy as np
import panels
from measuring import compile_for, main, quiet_fit, table, timed

CASES = {
    "UN votes": panels.un,
    "Machinery trade": panels.machinery,
    "Karate club, binary": lambda: (nx.karate_club_graph(), {"weight": None}),
    "Hospital contacts, binary": lambda: panels.hospital("binary"),
    "Lazega's lawyers": panels.lazega,
    "Cold War": panels.cold_war,
    "Dutch college": panels.dutch_college,
    "Les Misérables": lambda: (nx.les_miserables_graph(), {}),
}


def row(name: str, seeds: int) -> list[str]:
    """The medians of the costs over some seeds, and the worst R-hat of any."""
    graphs, options = CASES[name]()
    compile_for(graphs, **options)
    found = []
    for seed in range(seeds):
        result, cpu, _ = timed(quiet_fit, graphs, **options, seed=seed)
        samples = result._convergence.samples
        sweeps = samples.warmup + samples.thin * samples.draws["beta"].shape[1]
        found.append([cpu, sweeps, result.diagnostics()["r_hat"].max()])
    cpu, sweeps, _ = np.median(found, axis=0)
    return [name, result.family, f"{cpu:.0f}", f"{sweeps:,.0f}", f"{np.max(found, axis=0)[2]:.3f}"]


def defaults(seeds: int = 1) -> None:
    """Four chains, from graphs in to attributes written."""
    header = ["Data", "Family", "CPU seconds", "Sweeps a chain", "R-hat"]
    table(header, (row(name, seeds) for name in CASES))


if __name__ == "__main__":
    main(defaults)
