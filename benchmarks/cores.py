"""A small fit on this machine's cores, as by default, against the same fit on one thread.

The first default fit starts the worker processes, and the second finds them there.
"""

from concurrent.futures import ThreadPoolExecutor

import networkx as nx
from measuring import compile_for, quiet_fit, table, timed

KARATE = {"weight": None, "family": "binary", "warmup": 500, "draws": 1000, "thin": 2}


def ratios(name: str) -> list[str]:
    with ThreadPoolExecutor(1) as thread:
        _, cpu, wall = timed(quiet_fit, nx.karate_club_graph(), **KARATE, executor=thread)
    _, all_cpu, all_wall = timed(quiet_fit, nx.karate_club_graph(), **KARATE)
    return [name, f"{wall:.1f}", f"{all_wall / wall:.2f}", f"{all_cpu / cpu:.2f}"]


if __name__ == "__main__":
    compile_for(nx.karate_club_graph(), **KARATE)
    header = ["Fit", "One thread (s)", "Default ÷ that, clock", "CPU"]
    table(header, map(ratios, ["First", "Second"]))
