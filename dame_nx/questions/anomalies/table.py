"""`Result.anomalies`: what each time's outcomes are held against, and the table of the results."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.adapter.newcomers import check_attributes, with_outcomes_of
from dame_nx.adapter.nodes import check_labels
from dame_nx.adapter.scenario import panel_at
from dame_nx.adapter.sequence import snapshots
from dame_nx.model.data.panel import Panel
from dame_nx.model.data.times import find, plain_label
from dame_nx.model.errors import InputError, check_choice
from dame_nx.model.families import Family
from dame_nx.model.families.outcomes import check_successes
from dame_nx.model.kernels import MEMORY
from dame_nx.model.predictor import Predictor
from dame_nx.model.samples import PATHS, Samples
from dame_nx.model.seeds import Seed, generator
from dame_nx.posterior.estimates import label_column
from dame_nx.posterior.predictive.draws import Draws
from dame_nx.posterior.predictive.forecast import ahead, carried
from dame_nx.posterior.predictive.newcomers import joined
from dame_nx.posterior.predictive.paths import Continuation
from dame_nx.posterior.predictive.selection import admit_table
from dame_nx.posterior.sampled_pairs import needs_sample
from dame_nx.questions.anomalies.groups import score_groups
from dame_nx.questions.anomalies.pairs import score_pairs

_WORK = 40_000_000  # pairs × draws that a table may cost, unless that leaves too few draws
_FEWEST_DRAWS, _MOST_DRAWS = 60, 400

Expectations = Iterator[tuple[Predictor, Family]]


def anomalies(samples: Samples, graphs: Any, by: str, seed: Seed) -> pd.DataFrame:
    """`time`, the labels of the pair or node, `observed, expected, p_value`; the lowest p first."""
    check_choice("by", by, ("pair", "node", "time"))
    panel, rng = samples.panel, generator(seed)
    if graphs is not None:
        samples, panel = _read(samples, graphs, rng)
    times, count = panel.observed_times, _draw_count(panel)
    shortened = needs_sample(panel, samples.model.outcome, times)
    if by == "pair" and not shortened:
        admit_table(panel.observed_total, 'by="node" or by="time"')
    if graphs is not None:
        expectations = ahead(samples, panel, rng, count // 2)
    elif by == "pair" or len(times) == 1:
        draws = Draws.spread(samples, count)
        expectations = ((Predictor(panel, t, draws.paths(t)), draws.family()) for t in times)
    else:
        expectations = _from_other_times(samples, count, rng)

    parts = []
    for predictor, family in expectations:
        if predictor.t not in times:
            continue
        if by == "pair":
            found = score_pairs(predictor, family, rng, seen=graphs is None, shortened=shortened)
        else:
            found = score_groups(predictor, family, rng, by)
        parts.append(pd.DataFrame({"time": predictor.t} | found))
    table = pd.concat(parts).dropna(subset="p_value")
    order = np.lexsort((-(table["observed"] - table["expected"]).abs(), table["p_value"]))
    table = table.iloc[order].reset_index(drop=True)
    for column in table.columns[:-3]:
        table[column] = label_column(
            panel.times if column == "time" else panel.nodes, table[column]
        )
    table.attrs["scored"] = panel.observed_total if by == "pair" and shortened else len(table)
    return table


def _draw_count(panel: Panel) -> int:
    return int(np.clip(_WORK // panel.observed_total, _FEWEST_DRAWS, _MOST_DRAWS))


def _read(samples: Samples, graphs: Any, rng: np.random.Generator) -> tuple[Samples, Panel]:
    """The samples with any new nodes, and the panel of the later graphs."""
    given, fitted = snapshots(graphs), samples.panel
    for time, t in zip(given, find(list(given), fitted.times), strict=True):
        if t is not None:
            raise InputError(
                f"The time {time!r} was fitted. Give later graphs as {{time: graph}}, with times "
                f"after {plain_label(fitted.times[-1])!r}, or none to score the fitted ones."
            )
        check_labels(fitted, given[time], time)
    samples = joined(samples, list(given.values()), rng)
    later = with_outcomes_of(
        panel_at(samples.panel, list(given), given), list(given.values()), fitted
    )
    check_attributes(later, set(later.nodes) - set(fitted.nodes))
    if not later.observed_times:
        raise InputError("These graphs have no observed pair to score: check their weights.")
    check_successes(later)
    values, family = later.outcome_counts()[0], Draws.spread(samples, 1).family()
    for value in values[~family.possible(values)]:
        raise InputError(
            f"These graphs have the weight {value:g}, to which this {family.name} fit gives no "
            "chance at all. Correct it, or make it nan."
        )
    return samples, later


def _from_other_times(samples: Samples, count: int, rng: np.random.Generator) -> Expectations:
    """Each fitted time's paths, drawn anew given those of the times around it.

    Its own have followed its outcomes, so that no node's or time's total could be far from theirs.
    This is the mixed check of Marshall and Spiegelhalter (2003).
    """
    panel, draws = samples.panel, Draws.spread(samples, count // 2)
    seen, family = np.array(panel.observed_times), Draws(samples, np.tile(draws.index, 2)).family()
    lasting = {name: draws.get(name)[None] for name in samples.draws if name not in PATHS}
    for t in seen.tolist():
        others = np.sort(
            seen[np.argsort(np.abs(panel.clock[seen] - panel.clock[t]))[1 : MEMORY + 1]]
        )
        paths = {
            name: np.stack([draws.get(name, other) for other in others], axis=1)[None]
            for name in samples.draws.keys() & set(PATHS)
        }
        around = replace(
            panel,
            times=tuple(panel.times[other] for other in others),
            clock=panel.clock[others],
            available=panel.available[others],
            outcomes=tuple(panel.outcomes[other] for other in others),
        )
        rest = Draws.spread(replace(samples, panel=around, draws=lasting | paths), len(draws))
        yield carried(Continuation(rest, rng), panel, t, family), family
