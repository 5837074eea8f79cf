"""How unlikely one time's outcomes are as a whole, or each node's.

A group of pairs is unusual if its total is too high or too low, or if the outcomes fall on other
pairs than expected. Both are held against replicated graphs, which in a sparse graph costs only
their edges.
"""

import numpy as np

from dame_nx.model.data.pairs import Listing
from dame_nx.model.families import Family
from dame_nx.model.predictor import Predictor
from dame_nx.posterior.predictive.outcomes import OutcomeSampler
from dame_nx.posterior.predictive.ranking import mean_paths
from dame_nx.questions.anomalies.tails import calibrated, sharpened, upper_tails


def score_groups(
    predictor: Predictor, family: Family, rng: np.random.Generator, by: str
) -> dict[str, np.ndarray]:
    """The columns for each node with an observed pair if `by` is "node", or else for the time."""
    panel, t, size = predictor.panel, predictor.t, len(predictor.panel.nodes)
    typical, one = Predictor(panel, t, mean_paths(predictor.paths, rng)), family.take([0])
    sparse = family.zero_is_absent and family.possible(np.zeros(1)).item()
    nodes = np.flatnonzero(np.add(*panel.partner_counts(t)))

    def measure(outcomes: Listing) -> np.ndarray:
        """(2, groups): the total, and minus the log likelihood under the typical predictor."""
        pairs, y = outcomes.pairs, outcomes.values
        kept = ~np.isnan(y) & ((y != 0) | (not sparse))
        pairs, y = pairs.take(kept), y[kept]
        eta = typical(pairs)
        kept = np.isfinite(eta[:, 0]) & ~np.isnan(panel.outcome(t, pairs))
        pairs, y, eta = pairs.take(kept), y[kept], eta[kept]
        own = one.on(panel, t, pairs)
        misfit = -own.log_likelihood(y, eta)[:, 0]
        if sparse:  # less that of an empty graph, which is the same for all replicates
            misfit += own.log_likelihood(np.zeros_like(y), eta)[:, 0]
        if by == "time":
            return np.array([[y.sum()], [misfit.sum()]])
        return np.array([sum(np.bincount(end, x, size) for end in pairs) for x in (y, misfit)])[
            :, nodes
        ]

    observed, sampler = panel.outcomes[t], OutcomeSampler(panel, t, observed=True)
    if panel.unlisted_count(t) and not (sparse and observed.default == 0):
        observed = Listing(sampler.pairs.keys, observed.at(sampler.pairs))
    drawn = sampler.draw(predictor, family, rng)
    totals, misfits = np.stack([measure(observed), *map(measure, drawn)], axis=1)

    # More edges have more misfit, so only the part beyond its line on the total counts.
    excess = totals - totals.mean(axis=0)
    squares = np.sum(excess**2, axis=0)
    slopes = np.sum(excess * misfits, axis=0) / np.where(squares > 0, squares, 1)
    either_side = 2 * np.minimum(upper_tails(totals), upper_tails(-totals))
    tails = np.minimum(either_side, upper_tails(misfits - slopes * excess))
    p_values = calibrated(tails, tails[1:], tails[1:].size)
    columns = {"observed": totals[0], "expected": totals[1:].mean(axis=0)}
    if by == "time":
        return columns | {"p_value": p_values[0]}
    return {"node": nodes} | columns | {"p_value": sharpened(p_values[0], p_values[1:])}
