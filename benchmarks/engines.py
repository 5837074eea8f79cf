"""The two exact engines on small graphs: where `fit` should turn from one to the other."""

import networkx as nx
import panels
from measuring import main, one_chain, table, timed

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.engines.choice import choose_engine
from dame_nx.model.choices import make_model

SWEEPS = {"gibbs": (500, 4), "gradient": (150, 1)}  # warm-up and thinning, for 500 draws


def row(name: str, graphs: object, family: str) -> list[str]:
    """Each engine's effective draws a CPU second, at the lowest tenth of `diagnostics()`."""
    panel = build_panel(snapshots(graphs), weight=None if family == "binary" else "weight")
    model, found = make_model(panel, family=family), [name]
    for engine, (warmup, thin) in SWEEPS.items():
        one_chain(panel, model, engine, 12, 1, 4)  # which compiles
        samples, seconds, _ = timed(one_chain, panel, model, engine, warmup, thin, 500)
        rate = dn.Result(samples).diagnostics()["ess_bulk"].quantile(0.1) / seconds
        found.append(f"{rate:.0f}" if rate >= 0.5 else "Under 0.5")
    return [*found, choose_engine(panel, model, "auto").name.capitalize()]


def engines() -> None:
    """One chain of 500 draws from each."""
    dense = dn.simulate(60, 4, family="poisson", beta={"intercept": 2}, seed=0)[0]
    cases = [
        ("Karate club, binary", nx.karate_club_graph(), "binary"),
        ("Dutch college, ordinal", panels.dutch_college()[0], "ordinal"),
        ("Enron, binary and sparse", panels.enron(), "binary"),
        ("Planted, `poisson` and dense", dense, "poisson"),
    ]
    table(["Data", "Gibbs", "Gradient", "`fit` takes"], (row(*case) for case in cases))


if __name__ == "__main__":
    main(engines)
