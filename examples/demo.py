"""Fit a simulated panel, print the summary and save two pictures. Nothing is downloaded."""

from pathlib import Path

import dame_nx as dn


def main(output="output", **run):
    """Write the pictures into the folder `output`. `run` holds run lengths for `dn.fit`."""
    output = Path(output)
    output.mkdir(parents=True, exist_ok=True)

    # 26 nodes over 8 years. Trade strengthens a tie, and distance weakens it.
    graphs, _ = dn.simulate(
        nodes=list("ABCDEFGHIJKLMNOPQRSTUVWXYZ"),
        times=range(2017, 2025),
        covariates=["trade", "distance"],
        beta={"intercept": 5.0, "trade": 0.8, "distance": -0.5},
        seed=0,
    )
    result = dn.fit(graphs, edge_covariates=["trade", "distance"], rank=2, seed=0, **run)
    print(result.summary())

    print("\nThe estimates are now on the graphs too. graphs[2024].nodes['A'] holds:")
    for name, value in graphs[2024].nodes["A"].items():
        print(f"  {name:<20} {round(value, 2)}")

    figures = {
        "demo_layout.png": dn.plot.layout(result, 2024, color="dame_additive", labels=True),
        "demo_gof.png": dn.plot.gof(result),
    }
    print()
    for name, figure in figures.items():
        figure.savefig(output / name, dpi=150)
        print(f"Saved {output / name}")


if __name__ == "__main__":
    main()
