"""Whole graphs at times that were not fitted."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from dame_nx.adapter.scenario import panel_at
from dame_nx.model.data.past import Past
from dame_nx.model.errors import check_count
from dame_nx.model.predictor import Paths, Predictor
from dame_nx.model.samples import Samples
from dame_nx.model.seeds import Seed, generator
from dame_nx.posterior.predictive.draws import Draws, draw_count
from dame_nx.posterior.predictive.forecast import carried, fitted_at, later_steps
from dame_nx.posterior.predictive.graphs import (
    admit_graphs,
    fewer_graphs,
    observed_graph,
    outcome_graph,
)
from dame_nx.posterior.predictive.outcomes import later_sampler
from dame_nx.posterior.predictive.paths import Continuation

_FEWEST_DRAWS = 25  # that are carried on, since a forecast's total is steadied over them


def simulate_at(
    samples: Samples, times: Any, n: int, seed: Seed, observed: bool = False
) -> list[dict[Hashable, nx.Graph]]:
    """`n` sequences `{time: graph}`. Each follows one draw's paths from time to time.

    Terms built from the past read the observed graphs, and after them the sequence's own.
    With `observed`, they have only the pairs that the fit observed last.
    """
    n, rng, fitted = check_count("n", n, 1), generator(seed), samples.panel
    panel, sparse = panel_at(fitted, times), samples.model.outcome.zero_is_absent
    edges = sum(map(panel.pair_count, range(len(panel.times))))
    if observed:
        edges = len(panel.times) * fitted.observed_count(fitted.observed_times[-1])
    if sparse:
        edges = len(panel.times) * max(int(np.count_nonzero(y.values)) for y in fitted.outcomes)
    admit_graphs(n * int(panel.available.sum()), n * edges, fewer_graphs(fitted, observed))
    chosen = np.resize(rng.permutation(draw_count(samples)), max(n, _FEWEST_DRAWS))
    onward = Continuation(Draws(samples, chosen), rng)
    family, pasts = onward.draws.family(), [Past.before(fitted, len(fitted.times))] * len(chosen)
    # With terms of the past, the times that were skipped must be simulated too.
    later = later_steps(fitted, panel) if panel.has_past else []
    first = later[0][0] if later else len(panel.times)
    sequences: list[dict[Hashable, nx.Graph]] = [{} for _ in range(n)]
    as_graph = observed_graph if observed else outcome_graph
    for t, moment in [*enumerate(panel.clock[:first]), *later]:
        now = replace(panel, clock=np.where(np.arange(len(panel.times)) == t, moment, panel.clock))
        seen, sampler = fitted_at(fitted, moment), later_sampler(fitted, now, t, observed)
        fed = t >= first  # then every draw has a past of its own, which steadying the total reads
        owns = [past.apply(now, t) for past in pasts] if fed else [now] * n
        if seen:
            paths: Paths = onward.draws.paths(seen[0])
        else:
            paths = carried(onward, now, t, family, owns * 2 if fed else ()).paths
        for k, own in enumerate(owns):
            predictor = Predictor(own, t, {name: values[[k]] for name, values in paths.items()})
            (y,) = sampler.draw(predictor, family.take([k]), rng)
            if fed:
                pasts[k] = pasts[k].advance(now, t, y)
            if k < n and moment == panel.clock[t]:
                kept = (y.values != 0) | (not sparse)
                if observed:
                    kept &= ~np.isnan(sampler.panel.outcome(t, y.pairs))
                graph = as_graph(sampler.panel, t, y.pairs.take(kept), y.values[kept])
                sequences[k][panel.times[t]] = graph
    return sequences
