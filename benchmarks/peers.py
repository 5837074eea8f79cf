"""Convergence on the UN votes, beside NUTS and the paper's Gibbs sampler.

The peers get our starting points free, two chains, and a time cap. The first half of their draws is
discarded, and their eigenvalues are not checked.
"""

import numpy as np
import nuts
import panels
import plain_gibbs
from measuring import main, quiet_fit, table, timed
from threadpoolctl import threadpool_limits

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.checks.mixing import measure
from dame_nx.engines.gibbs.problem import Problem
from dame_nx.engines.gibbs.start.states import starting_states
from dame_nx.model.choices import make_model


def samplers(cap: float = 60) -> None:
    """The paper's model and priors."""
    graphs, terms = panels.un()
    priors = dn.Priors.paper()
    quiet_fit(graphs, **terms, priors=priors, draws=4, chains=1)  # compiles every step
    result, cpu, _ = timed(quiet_fit, graphs, **terms, priors=priors)
    ours = result.diagnostics()
    sweeps = result._samples.warmup + result._samples.thin * result.posterior.sizes["draw"]
    rows = [("dame_nx", f"{cpu:.0f}", f"4 × {sweeps:,}", f"{ours['r_hat'].max():.3f}")]

    panel = build_panel(snapshots(graphs), **terms)
    problem = Problem(panel, make_model(panel, priors=priors))
    for name, peer in (("Plain Gibbs", plain_gibbs), ("NumPyro's NUTS", nuts)):
        starts = starting_states(problem, np.random.SeedSequence(0).spawn(2))
        with threadpool_limits(1):
            chains = [peer.sample(panel, start, cap / 2) for start in starts]
        length = min(map(len, chains))
        r_hat = measure(np.array([c[length // 2 : length] for c in chains]))[:, 0]
        rows.append((name, f"{cap:.0f}", f"2 × {length:,}", f"{np.nanmax(r_hat):.3f}"))
    table(["Sampler", "CPU seconds", "Iterations", "Largest R-hat"], rows)


if __name__ == "__main__":
    main(samplers)
