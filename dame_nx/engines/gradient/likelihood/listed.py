"""A panel as the passes read it: its listed dyads, in batches."""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.gradient.likelihood.terms import regressors
from dame_nx.engines.numerics.vectors import LANES, aligned_zeros
from dame_nx.model.data.covariates import PairFactor
from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.spec import Model

# What is observed of a listed dyad: nothing, no edge at all, its first pair alone, two pairs of
# which the first has a censored outcome's exact value, or any other two.
UNSEEN, NO_EDGE, ONE_WAY, FIRST_EXACT, BOTH_WAYS = range(5)


class Listed(NamedTuple):
    """The dyads that differ from an unlisted one, in batches of `LANES` of one time and kind."""

    starts: np.ndarray  # (times + 1,) each time's first batch
    kind: np.ndarray  # (batches,)
    nodes: np.ndarray  # (2, dyads)
    # Rows: 1, or 0 for a batch's padding; the two outcomes; each direction's regressors.
    values: np.ndarray
    complete: np.ndarray  # (times,) whether no other dyad is observed
    spans: np.ndarray  # (batches, 2, 2): each direction's lowest and highest level, or 0 and 1

    @property
    def times(self) -> np.ndarray:
        """(dyads,) their time indices."""
        return np.repeat(np.arange(len(self.starts) - 1), LANES * np.diff(self.starts))


def listed_keys(panel: Panel, t: int) -> list[np.ndarray]:
    """The keys of the pairs that the outcome lists, then of those that each covariate does."""
    keys = [panel.listed(t)[0].keys]
    if not np.isnan(panel.unlisted(t)):
        columns = [*panel.covariates, *filter(None, [panel.exposure])]
        factors = [f for one in columns for f in one.factors if isinstance(f, PairFactor)]
        keys += [factor.layer(t).keys for factor in factors]
    return keys


def origin(model: Model) -> float:
    """Whence listed outcomes are measured. In single precision, z itself must be centred."""
    return 0.0 if model.outcome.latent else model.scaling.outcome_center


def list_dyads(panel: Panel, model: Model) -> Listed:
    """Every dyad with an edge, a missing outcome or a covariate's value of its own."""
    parts = [_dyads_at(panel, model, t) for t in range(len(panel.times))]
    kinds, nodes, unaligned, complete = (
        np.ascontiguousarray(np.concatenate(part, axis=-1)) for part in zip(*parts, strict=True)
    )
    values = aligned_zeros(*unaligned.shape)
    values[:] = unaligned
    starts = np.cumsum([0, *(len(part[0]) for part in parts)])
    outcomes = values[1:3].reshape(2, -1, LANES)
    spans = np.stack([outcomes.min(axis=2).T, outcomes.max(axis=2).T], axis=2)
    spans = spans if model.levels else np.tile([0, 1], (len(kinds), 2, 1))
    return Listed(starts, kinds, nodes, values, complete, np.array(spans, np.int64, order="C"))


def _dyads_at(panel: Panel, model: Model, t: int) -> tuple[np.ndarray, ...]:
    """Time t's part of `Listed.kind`, `nodes`, `values` and `complete`."""
    directed = panel.structure == "directed"
    ends = Pairs.from_keys(np.concatenate(listed_keys(panel, t)))
    pairs = Pairs.from_keys(np.unique(Pairs(np.minimum(*ends), np.maximum(*ends)).keys))
    nodes = np.array(pairs)
    kinds = nodes < panel.first_mode if panel.first_mode else nodes  # a dyad's two must differ
    nodes = nodes[:, panel.available[t, nodes].all(axis=0) & (kinds[0] != kinds[1])]
    y = np.full(nodes.shape, np.nan)
    for way in range(1 + directed):
        y[way] = panel.outcome(t, Pairs(nodes[way], nodes[1 - way]))
    if model.levels:
        y = np.where(np.isnan(y), y, np.searchsorted(model.levels, y))
    swap = np.nan_to_num(y[0], nan=-np.inf) < np.nan_to_num(y[1], nan=-np.inf)  # larger first
    y, nodes = np.where(swap, y[::-1], y), np.where(swap, nodes[::-1], nodes)

    kind = np.full(nodes.shape[1], BOTH_WAYS)
    kind[(y[0] > 0) & model.outcome.censored] = FIRST_EXACT
    kind[np.isnan(y[1])] = ONE_WAY
    complete = np.isnan(panel.unlisted(t)) or len(kind) * (1 + directed) == panel.available_count(t)
    if model.outcome.latent:
        kind[(y[: 1 + directed] == 0).all(axis=0)] = NO_EDGE
    kind[np.isnan(y[0])] = UNSEEN
    kept = (kind != UNSEEN) | (not complete)  # an unseen dyad only takes back an unlisted one
    kind, nodes, y = kind[kept], nodes[:, kept], y[:, kept]
    rows = [np.ones(len(kind)), *((y - origin(model)) / model.scaling.outcome_scale)]
    for way in range(1 + directed):
        rows.append(rows[0])
        for covariate, center, scale in regressors(panel, model):
            values = panel.covariate(covariate, t, Pairs(nodes[way], nodes[1 - way]))
            rows.append((values - center) / scale)
        if panel.exposure:
            rows[-1] = np.log(np.where(rows[-1] > 0, rows[-1], 1.0))
    values = np.nan_to_num(np.array(rows, np.float32))

    lanes = _batches(kind, nodes, values)
    place = np.where(lanes < 0, lanes.max(axis=1, keepdims=True), lanes).ravel()
    values = values[:, place]
    values[0] = lanes.ravel() >= 0
    return kind[place[::LANES]], nodes[:, place].astype(np.int32), values, np.array([complete])


def _batches(kind: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(batches, LANES): the dyads' numbers, and -1 for padding."""
    # A batch of dyads without an edge may be sampled, so those of like chances go together.
    degrees = (
        np.bincount(nodes[:, kind > NO_EDGE].ravel(), minlength=nodes.max(initial=0) + 1) + 1.0
    )
    chance = (np.log(degrees[nodes]).sum(axis=0) + np.cbrt(values[3:]).sum(axis=0)).round()
    scrambled = np.sin(np.arange(len(kind)) ** 2)  # a node's dyads would wait for one another
    order = np.lexsort((scrambled, chance))
    # The rest go by outcome, since a batch takes as long as its hardest dyad.
    rest = np.lexsort((scrambled, *np.log2(np.abs(values[2:0:-1]) + 1).round(1)))
    batches = []
    for one in range(BOTH_WAYS + 1):
        chosen = order if one == NO_EDGE else rest
        chosen = chosen[kind[chosen] == one]
        batches.append(np.append(chosen, np.full(-len(chosen) % LANES, -1)).reshape(-1, LANES))
    return np.concatenate(batches)
