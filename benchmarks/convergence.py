"""The default fit of the UN votes from ten seeds under both priors; accuracy on hidden pairs."""

import sys

import numpy as np
import panels
from measuring import compile_for, quiet_fit, table, timed

import dame_nx as dn


def across_seeds(name: str, priors: dn.Priors, seeds: int) -> tuple[str, ...]:
    graphs, terms = panels.un()
    compile_for(graphs, **terms)
    r_hats, sizes, rates, means = [], [], [], []
    for seed in range(seeds):
        result, cpu, _ = timed(quiet_fit, graphs, **terms, priors=priors, seed=seed)
        diagnostics, additive = result.diagnostics(), result.posterior["additive"]
        r_hats.append(diagnostics["r_hat"].max())
        sizes.append(diagnostics["ess_bulk"].min())
        rates.append(sizes[-1] / cpu)
        means += list(additive.mean("draw").values)
        sd = additive.std("draw").median("chain").values
        print(f"{name}, seed {seed}: {r_hats[-1]:.4f}, {sizes[-1]:.0f}", file=sys.stderr)
    # A chain in another orientation has some additive effect several sds from the others'.
    stray = (np.abs(means - np.median(means, 0)) / sd).max()
    passed = sum(r <= 1.01 and size >= 400 for r, size in zip(r_hats, sizes, strict=True))
    worst = f"{max(r_hats):.4f}", f"{min(sizes):.0f}", f"{np.median(rates):.0f}", f"{stray:.2f}"
    return name, f"{passed} of {seeds}", *worst


def hidden_pairs(mask: int) -> tuple[object, ...]:
    graphs, terms = panels.un()
    hidden = panels.hide(graphs, 0.1, seed=mask)
    found = quiet_fit(graphs, **terms, draws=250, chains=2).predict().merge(hidden)
    rmse = np.sqrt(np.mean((found["mean"] - found["truth"]) ** 2))
    covered = found["truth"].between(found["lower"], found["upper"]).mean()
    return mask, f"{len(found):,}", f"{rmse:.2f}", f"{covered:.1%}"


def seeds() -> None:
    both = {"Default": dn.Priors(), "`Priors.paper()`": dn.Priors.paper()}
    header = ["Priors", "Seeds converged", "Largest R-hat", "Least bulk ESS"]
    header += ["Least ESS per CPU s (median)", "Furthest chain (sds)"]
    table(header, (across_seeds(*item, 10) for item in both.items()))


def masks() -> None:
    table(["Mask", "Hidden pairs", "RMSE", "95% coverage"], map(hidden_pairs, range(5)))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["seeds", "masks"]:
        globals()[part]()
