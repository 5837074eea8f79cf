"""Predictions for times that were not fitted."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.adapter import newcomers
from dame_nx.adapter.nodes import presence
from dame_nx.adapter.scenario import panel_at
from dame_nx.model.data.panel import Panel
from dame_nx.model.data.past import Past, past_terms
from dame_nx.model.errors import check_count
from dame_nx.model.families import Family
from dame_nx.model.predictor import Predictor
from dame_nx.model.samples import Samples
from dame_nx.model.seeds import Seed, generator, seed_sequence
from dame_nx.posterior.estimates import check_level
from dame_nx.posterior.predictive.distribution import Predictive
from dame_nx.posterior.predictive.draws import Draws
from dame_nx.posterior.predictive.newcomers import joined
from dame_nx.posterior.predictive.outcomes import later_sampler, mostly_unobserved
from dame_nx.posterior.predictive.paths import Continuation
from dame_nx.posterior.predictive.prediction import as_table
from dame_nx.posterior.predictive.ranking import highest
from dame_nx.posterior.predictive.selection import admit_rows, asked_pairs, rows_at
from dame_nx.posterior.predictive.totals import with_steady_total

_WORK = 100_000_000  # pairs × draws that a time may cost, unless that leaves too few draws
_FEWEST_DRAWS, _MOST_DRAWS = 100, 500  # each is carried twice, with opposite noise
_FEWEST_FUTURES, _MOST_FUTURES = 10, 250  # likewise, if each needs its own simulated past
_NUMBERS = 30_000_000  # that those pasts and their paths may hold
_MOST_STEPS = 50  # between two asked times
_SAME_TIME, _EVEN = 1e-9, 0.15  # in median gaps; months and quarters count as evenly spaced


def forecast(
    samples: Samples,
    times: Any,
    covariates: Any = None,
    level: float = 0.95,
    seed: Seed = None,
    *,
    pairs: Any = None,
    top: int | None = None,
    nodes: Any = None,
) -> pd.DataFrame:
    """`predict`'s table for later or in-between times, on all pairs, those given or the `top`."""
    level, top = check_level(level), None if top is None else check_count("top", top, 1)
    if nodes is None:
        panel = whole = panel_at(samples.panel, times, covariates)
    else:
        # The other nodes stay in the graph, which totals and shared neighbours depend on.
        graph = newcomers.as_graph(samples.panel, nodes)
        new = set(graph) - set(samples.panel.nodes)
        samples = joined(samples, [graph], generator(seed).spawn(1)[0])
        whole = panel_at(samples.panel, times, covariates, partial(newcomers.arrived, graph, new))
        newcomers.check_attributes(whole, new)
        panel = replace(whole, available=presence([graph] * len(whole.times), whole.nodes))
    asked = asked_pairs(panel, pairs, range(len(panel.times)))
    admit_rows(panel, range(len(panel.times)), asked, "pairs= or top=", top)
    parts = []
    for predictor, family in ahead(samples, whole, seed):
        t = predictor.t
        if panel is not whole:
            predictor = Predictor(panel, t, predictor.paths, predictor.futures)
        predictive = Predictive(predictor, family)
        rows = rows_at(panel, t, asked) if top is None else highest(predictive, top, asked)
        observed = np.full(rows.size, np.nan)
        for fitted in fitted_at(samples.panel, panel.clock[t]):
            observed = samples.panel.outcome(fitted, rows)
        parts.append((t, rows, observed, predictive.columns(rows, level)))
    return as_table(panel, parts)


def ahead(
    samples: Samples, panel: Panel, seed: Seed, count: int | None = None
) -> Iterator[tuple[Predictor, Family]]:
    """The predictor and family at each time of a `panel_at`, from `count` of the fit's draws."""
    size = max(map(samples.panel.pair_count, range(len(samples.panel.times))))
    draws = Draws.spread(samples, count or min(_MOST_DRAWS, max(_FEWEST_DRAWS, _WORK // size)))
    sequence, steps = (
        seed_sequence(seed),
        later_steps(samples.panel, panel) if panel.has_past else [],
    )
    # The times after the first step need a simulated past.
    fed = sorted({t for t, _ in steps[1:]})
    for t, moment in enumerate(panel.clock[: fed[0] if fed else None]):
        # The same noise at every time: no time's forecast depends on which others were asked for.
        onward = Continuation(draws, np.random.default_rng(sequence))
        fitted = fitted_at(samples.panel, moment)
        family = _family(onward.draws)
        if fitted:
            yield Predictor(panel, t, onward.draws.paths(fitted[0])), family
        else:
            yield carried(onward, panel, t, family), family
    if fed:
        yield from _fed_forward(draws, panel, steps, np.random.default_rng(sequence))


def later_steps(fitted: Panel, panel: Panel) -> list[tuple[int, float]]:
    """The moments after the fit, each with the index of the asked time that it leads to.

    If the fit's times are evenly spaced, the ones that were skipped are put in.
    """
    even, start = np.allclose(np.diff(fitted.clock), 1, atol=_EVEN), fitted.clock[-1]
    steps: list[tuple[int, float]] = []
    for t, moment in enumerate(panel.clock):
        if moment > start + _SAME_TIME:
            count = int(np.clip(round(moment - start), 1, _MOST_STEPS)) if even else 1
            steps += [(t, step) for step in np.linspace(start, moment, count + 1)[1:]]
            start = moment
    return steps


def _fed_forward(
    draws: Draws, panel: Panel, steps: list[tuple[int, float]], rng: np.random.Generator
) -> Iterator[tuple[Predictor, Family]]:
    """The asked times after the first step. Each draw simulates the steps that lead to them.

    Where most pairs lack an outcome, the terms were fitted on such a past, and so go on with one.
    """
    samples, fitted = draws.samples, draws.samples.panel
    pasts = [Past.before(fitted, len(fitted.times))]
    size = sum(2 * len(pasts[0].listing(term).keys) for term in past_terms(fitted))
    size += len(steps) * len(fitted.nodes) * (1 + samples.model.rank)
    count = min(len(draws), _MOST_FUTURES, max(_FEWEST_FUTURES, _NUMBERS // size))
    onward = Continuation(Draws.spread(samples, count), rng)
    family, pasts = _family(onward.draws), pasts * len(onward.draws)
    for k, (t, moment) in enumerate(steps):
        now = replace(panel, clock=np.where(np.arange(len(panel.times)) == t, moment, panel.clock))
        futures = [past.apply(now, t) for past in pasts] if k else []
        predictor = carried(onward, now, t, family, futures)
        if k and moment == panel.clock[t]:
            yield predictor, family
        if k + 1 < len(steps):
            sampler = later_sampler(fitted, now, t, mostly_unobserved(fitted))
            drawn = sampler.draw(predictor, family, rng)
            pasts = [past.advance(now, t, y) for past, y in zip(pasts, drawn, strict=True)]


def carried(
    onward: Continuation, panel: Panel, t: int, family: Family, futures: Sequence[Panel] = ()
) -> Predictor:
    """The predictor at a time that was not fitted. Without levels, it is the model's own."""
    predictor = Predictor(panel, t, onward.to(panel.clock[t]), futures)
    if not onward.model.level_sd:
        return predictor
    return with_steady_total(predictor, onward.steady(panel.clock[t]), family)


def _family(draws: Draws) -> Family:
    outcomes = draws.samples.panel.outcomes
    return replace(draws.family(), largest=max(np.nanmax(y.values, initial=1) for y in outcomes))


def fitted_at(panel: Panel, moment: float) -> list[int]:
    """The index of the fitted time at this moment, if there is one."""
    return np.flatnonzero(np.abs(panel.clock - moment) < _SAME_TIME).tolist()
