"""From a raw event log to a layout and a check of fit: python examples/college_messages.py [FILE]

The file holds 59,835 messages among 1,899 students in 2004 (Panzarasa, Opsahl and Carley), under
the header Source,Target,Timestamp. By default it is college_messages.csv.gz in the folder that
DAME_NX_DATA names.
"""

import os
import sys
from pathlib import Path

import dame_nx as dn

STATISTICS = ["density", "degree_distribution", "clustering", "shared_partners"]


def main(output="output/college_messages", messages=None, **run):
    """Write the pictures into the folder `output`. `run` holds run lengths for `dn.fit`."""
    messages = Path(messages or Path(os.environ.get("DAME_NX_DATA", ""), "college_messages.csv.gz"))
    if not messages.is_file():
        raise SystemExit(f"{messages} is missing. Give a file of Source, Target and Timestamp.")
    output = Path(output)
    output.mkdir(parents=True, exist_ok=True)

    # An edge joins two students if either wrote to the other in that month.
    graphs = dn.read_csv(messages, time="Timestamp", weight=None, every="month", repeats="max")
    result = dn.fit(graphs, seed=0, **run)
    print(result.summary())

    busiest = max(graphs, key=lambda month: graphs[month].number_of_edges())
    figures = {
        "layout": dn.plot.layout(result, busiest, color="dame_additive"),
        "gof": dn.plot.gof(result, STATISTICS, time=busiest, draws=40),
    }
    for name, figure in figures.items():
        figure.savefig(output / f"{name}.png", dpi=150)
    print(f"\nSaved the figures in {output}")


if __name__ == "__main__":
    main(messages=sys.argv[1] if sys.argv[1:] else None)
