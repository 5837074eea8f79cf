"""One more month of the college messages: a fit with start= beside a fresh one."""

import os
from pathlib import Path

import numpy as np
from measuring import compile_for, quiet_fit, table, timed

import dame_nx as dn


def main() -> None:
    """Print each default fit's time, its mixing, and how far its estimates are from the fresh."""
    path = Path(os.environ["DAME_NX_DATA"], "college_messages.csv.gz")
    graphs = dn.read_csv(path, time="Timestamp", weight=None, every="month", repeats="max")
    compile_for(graphs)
    earlier = quiet_fit(dict(list(graphs.items())[:-1]))
    runs = {"Fresh": timed(quiet_fit, graphs), "`start=`": timed(quiet_fit, graphs, start=earlier)}
    fresh, fresh_seconds = runs["Fresh"][0].additive_effects(), runs["Fresh"][1]
    rows = []
    for name, (result, seconds, _) in runs.items():
        mixing = result.diagnostics()
        gaps = (result.additive_effects()["mean"] - fresh["mean"]) / fresh["sd"]
        numbers = seconds / fresh_seconds, mixing["r_hat"].max(), np.sqrt(np.mean(gaps**2))
        rows.append(
            [
                name,
                f"{seconds:.0f}",
                *(f"{x:.2f}" for x in numbers),
                f"{mixing['ess_bulk'].min():.0f}",
            ]
        )
    table(["Fit", "CPU s", "Ratio", "Worst R-hat", "Effects' gap, in sds", "Least ESS"], rows)


if __name__ == "__main__":
    main()
