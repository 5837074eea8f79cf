"""Default fits of small and middling graphs from several seeds, beside the first release's.

Each release runs in processes of its own, with a cache that starts empty.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import networkx as nx
import numpy as np
import panels
from measuring import compile_for, quiet_fit, table, timed

FIRST_RELEASE, ROOT = "4a31fb8", Path(__file__).parents[1]
BINARY = {"family": "binary", "weight": None}
CASES = {
    "un": panels.un,
    "karate": lambda: (nx.karate_club_graph(), BINARY),
    "les_miserables": lambda: (nx.les_miserables_graph(), {"family": "count"}),
    "caveman": lambda: ([nx.connected_caveman_graph(4, 12) for _ in range(3)], BINARY),
    "hospital_count": lambda: panels.hospital("count"),
    "hospital_binary": lambda: panels.hospital("binary"),
    "cold_war": panels.cold_war,
    "dutch_college": panels.dutch_college,
    "machinery": panels.machinery,
}


def fits(name: str, seeds: int) -> None:
    """Print the seconds of compiling; then each fit's seconds, CPU seconds, R-hat and ESS."""
    graphs, options = CASES[name]()
    first, second = (timed(compile_for, graphs, **options)[2] for _ in range(2))
    rows = []
    for seed in range(seeds):
        result, cpu, wall = timed(quiet_fit, graphs, **options, seed=seed)
        found = result.diagnostics()
        rows.append([wall, cpu, found["r_hat"].max(), found["ess_bulk"].min()])
        print(name, seed, np.round(rows[-1], 3), file=sys.stderr)
    print(json.dumps([first - second, rows]))


def in_release(source: Path, cache: Path, name: str, seeds: int) -> tuple[float, np.ndarray]:
    """What `fits` prints, for the package in `source`."""
    command = [sys.executable, "-c", f"import defaults; defaults.fits({name!r}, {seeds})"]
    paths = {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(cache)}
    printed = subprocess.check_output(command, cwd=ROOT / "benchmarks", env=os.environ | paths)
    compiling, rows = json.loads(printed)
    return compiling, np.array(rows)


def compare(names: list[str], seeds: int, folder: Path) -> Iterator[list[str]]:
    """A row for each case: medians over the seeds, and the first release's seed 0."""
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "dame_nx"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    for name in names:
        compiled_before, (before,) = in_release(folder, folder / "before", name, 1)
        compiled, rows = in_release(ROOT, folder / "now", name, seeds)
        if before[0] < 40:  # the machine's speed drifts, and a short fit samples little of that
            before = (before + in_release(folder, folder / "before", name, 1)[1][0]) / 2
        if name == names[0]:
            yield ["Compiling", f"{compiled:.1f}", "", "", f"{compiled_before:.1f}", "", ""]
        wall, cpu, r_hat, _ = np.median(rows, axis=0)
        converged = np.count_nonzero((rows[:, 2] <= 1.01) & (rows[:, 3] >= 400))
        yield [
            name,
            f"{wall:.1f} ({cpu:.1f})",
            f"{converged} of {seeds}",
            f"{r_hat:.3f}",
            f"{before[0]:.1f} ({before[1]:.1f})",
            f"{before[2]:.3f}",
            f"{before[0] / wall:.1f}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=10)
    asked = parser.parse_args()
    header = ["Data", "Seconds (CPU)", "Converged", "R-hat", "First release", "R-hat", "Speed-up"]
    with tempfile.TemporaryDirectory() as temporary:
        table(header, compare(asked.cases, asked.seeds, Path(temporary)))
