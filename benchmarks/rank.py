"""How often `dn.select_rank` finds a planted rank."""

import argparse
import time
import warnings

import dame_nx as dn

RUN = {"chains": 1, "draws": 100, "warmup": 100, "thin": 1}


def main(runs: int = 10, nodes: int = 25, times: int = 5) -> None:
    """Print, for each planted rank, the rank chosen in each of `runs` simulated panels."""
    print(
        f"{nodes} nodes × {times} times; ranks 0–4; 5 folds; short runs of {RUN['chains']} chain × "
        f"{RUN['draws']} draws after {RUN['warmup']} sweeps.\n"
    )
    print("| Planted rank | Found | Choices | CPU s a run |\n|---|---|---|---|")
    for planted in range(4):
        start, choices = time.process_time(), []
        for run in range(runs):
            graphs, _ = dn.simulate(nodes, times, rank=planted, seed=100 * planted + run)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Rank 4 is the highest")
                choices.append(dn.select_rank(graphs, seed=run, progress=False, **RUN).rank)
        seconds = (time.process_time() - start) / runs
        found, listed = f"{choices.count(planted)} of {runs}", " ".join(map(str, choices))
        print(f"| {planted} | {found} | {listed} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10, help="panels for each planted rank")
    main(parser.parse_args().runs)
