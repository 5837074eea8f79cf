"""New outcomes at the fitted times, from the posterior predictive distribution."""

from collections.abc import Hashable, Iterator

import networkx as nx
import numpy as np

from dame_nx.model.data.pairs import Listing, Pairs
from dame_nx.model.data.past import Past, first_fitted
from dame_nx.model.errors import check_count
from dame_nx.model.predictor import Predictor
from dame_nx.model.samples import Samples
from dame_nx.model.seeds import Seed, generator
from dame_nx.posterior.predictive.draws import Draws, draw_count
from dame_nx.posterior.predictive.graphs import (
    admit_graphs,
    fewer_graphs,
    observed_graph,
    outcome_graph,
)
from dame_nx.posterior.predictive.outcomes import OutcomeSampler


def simulate(
    samples: Samples, n: int = 1, seed: Seed = None, observed: bool = False
) -> list[dict[Hashable, nx.Graph]]:
    """`n` sequences `{time: graph}`, each from one draw, over the available or `observed` pairs.

    A pair with an unknown covariate has the weight nan.
    """
    n, rng, panel = check_count("n", n, 1), generator(seed), samples.panel
    times = range(len(panel.times))
    edges = panel.observed_total if observed else sum(map(panel.pair_count, times))
    if samples.model.outcome.zero_is_absent:
        edges = sum(int(np.count_nonzero(panel.seen(t).values)) for t in times)
    admit_graphs(n * int(panel.available.sum()), n * edges, fewer_graphs(panel, observed))
    draws = Draws(samples, np.resize(rng.permutation(draw_count(samples)), n))
    as_graph = observed_graph if observed else outcome_graph
    graphs = {
        (draw, t): as_graph(panel, t, pairs, values)
        for t, draw, pairs, values in replicates(draws, rng, observed)
    }
    for t in set(times) - {t for _, t in graphs}:  # which has no fitted outcome
        seen = _as_seen(samples, t, observed)
        known = ~np.isnan(seen.values)
        zeros_are_edges = observed and np.isnan(panel.seen(t).default)  # as in `observed_graph`
        if samples.model.outcome.zero_is_absent and not zeros_are_edges:
            known &= seen.values != 0
        graph = outcome_graph(panel, t, seen.pairs.take(known), seen.values[known])
        graphs |= {(draw, t): graph.copy() for draw in range(n)}
    return [{panel.times[t]: graphs[draw, t] for t in times} for draw in range(n)]


def replicates(
    draws: Draws, rng: np.random.Generator, observed: bool = False
) -> Iterator[tuple[int, int, Pairs, np.ndarray]]:
    """(time index, draw, edges in row order, their weights); for each draw the times ascend.

    Terms built from the past read the replicate's own, which starts from the observed first time.
    With `observed`, only the pairs that the fit observed, at the times that have some.
    """
    panel, sparse = draws.samples.panel, draws.samples.model.outcome.zero_is_absent
    for t, draw, outcomes in (_in_sequence if panel.has_past else _apart)(draws, rng, observed):
        pairs, values = outcomes.pairs, outcomes.values
        keep = values != 0 if sparse else np.ones(len(values), dtype=bool)
        if observed and outcomes.default == 0:
            keep &= ~np.isnan(panel.outcome(t, pairs))
        yield t, draw, pairs.take(keep), values[keep]


def _apart(
    draws: Draws, rng: np.random.Generator, observed: bool
) -> Iterator[tuple[int, int, Listing]]:
    """Time by time, many draws at once."""
    panel = draws.samples.panel
    for t in range(len(panel.times)):
        sampler, draw = OutcomeSampler(panel, t, observed), 0
        for part in draws.parts(sampler.batch) if sampler.size or not observed else ():
            for outcomes in sampler.draw(Predictor(panel, t, part.paths(t)), part.family(), rng):
                yield t, draw, outcomes
                draw += 1


def _in_sequence(
    draws: Draws, rng: np.random.Generator, observed: bool
) -> Iterator[tuple[int, int, Listing]]:
    """Draw by draw, each with its own past."""
    panel, first = draws.samples.panel, first_fitted(draws.samples.panel)
    start, times = Past.before(panel, first), range(first, len(panel.times))
    samplers = {t: OutcomeSampler(panel, t, observed) for t in times}
    given = [] if observed else [_as_seen(draws.samples, t) for t in range(first)]
    for draw, one in enumerate(draws.parts(1)):
        yield from ((t, draw, outcomes) for t, outcomes in enumerate(given))
        past, family = start, one.family()
        for t, sampler in samplers.items():
            predictor = Predictor(past.apply(panel, t), t, one.paths(t))
            (outcomes,) = sampler.draw(predictor, family, rng)
            if sampler.size or not observed:
                yield t, draw, outcomes
            if t < times[-1]:
                past = past.advance(panel, t, outcomes)


def _as_seen(samples: Samples, t: int, observed: bool = False) -> Listing:
    """The outcomes of a time that is conditioned on, with every edge listed."""
    panel, seen = samples.panel, samples.panel.seen(t)
    sparse = seen.default == 0 and samples.model.outcome.zero_is_absent
    if sparse or (observed and np.isnan(seen.default)):
        pairs = seen.pairs.take(panel.contains(t, seen.pairs))
    else:
        pairs = OutcomeSampler(panel, t).pairs
    return Listing(pairs.keys, seen.at(pairs))
