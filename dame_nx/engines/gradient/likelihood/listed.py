"""A panel as the kernel reads it: its listed dyads, in batches."""

from enum import IntEnum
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
_LEAST_RUN = 12  # of its lanes, for a run to cost less than gathering its nodes would
# Pairs. Listing more takes too much memory; and runs that are emptier cost more than gathering.
_MOST_DENSE, _LEAST_FILLED = 500_000, 0.15
_MOST_WITHOUT_TABLE = 10_000  # pairs whose quadratures cost what one table does


class _Listing(IntEnum):
    """How dyads are listed. Each way adds to the one before."""

    LOOSE = 0
    IN_RUNS = 1  # those that nearly fill a stretch of a diagonal share a batch; see `blocks`
    WHOLE = 2  # all are listed, since that is cheaper than a new table at each step
    DENSE = 3  # all are in runs


class Listed(NamedTuple):
    """The dyads that differ from an unlisted one, in batches of `LANES` of one time and kind."""

    starts: np.ndarray  # (times + 1,) each time's first batch
    kind: np.ndarray  # (batches,)
    nodes: np.ndarray  # (2, dyads)
    # Rows: 1, or 0 for a batch's padding; the two outcomes; each direction's regressors.
    values: np.ndarray
    complete: np.ndarray  # (times,) whether no other dyad is observed
    spans: np.ndarray  # (batches, 2) the lowest and the highest level; 0 and 1 if there are none
    in_run: np.ndarray  # (batches,) whether lane k has place k of a stretch of a diagonal
    dense: bool  # see `is_dense`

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


def needs_new_tables(model: Model, directed: bool) -> bool:
    """Whether Python must remake the table of absent dyads at each step, as rho or sigma2 moves."""
    return directed or (model.outcome.censored and model.priors.sigma2 is None)


def is_dense(panel: Panel, model: Model) -> bool:
    """Whether an exact fit lists every observed pair in a run, for the pass in `dense`."""
    if panel.structure == "directed" or not model.outcome.unit_variance:
        return False
    pairs = sum(map(panel.available_count, range(len(panel.times))))
    return pairs <= min(_MOST_DENSE, panel.outcome_counts()[1].sum() / _LEAST_FILLED)


def list_dyads(panel: Panel, model: Model, exact: bool = False) -> Listed:
    """Every dyad with an edge, a missing outcome or a covariate's value of its own; or more."""
    listing = _exact_listing(panel, model) if exact else _Listing.LOOSE
    parts = [_dyads_at(panel, model, t, listing) for t in range(len(panel.times))]
    kinds, nodes, values, complete, in_run = (
        np.ascontiguousarray(np.concatenate(part, axis=-1)) for part in zip(*parts, strict=True)
    )
    loose, values = values, aligned_zeros(*values.shape)
    values[:] = loose
    starts = np.cumsum([0, *(len(part[0]) for part in parts)])
    outcomes = values[1 : 2 + (panel.structure == "directed")]
    outcomes = outcomes.reshape(len(outcomes), -1, LANES)
    spans = np.stack([outcomes.min(axis=(0, 2)), outcomes.max(axis=(0, 2))], axis=1)
    spans = spans if model.levels else np.tile([0, 1], (len(kinds), 1))
    dense = listing == _Listing.DENSE
    return Listed(starts, kinds, nodes, values, complete, spans.astype(np.int64), in_run, dense)


def _exact_listing(panel: Panel, model: Model) -> _Listing:
    if is_dense(panel, model):
        return _Listing.DENSE
    small = sum(map(panel.available_count, range(len(panel.times)))) <= _MOST_WITHOUT_TABLE
    whole = small and needs_new_tables(model, panel.structure == "directed")
    return _Listing.WHOLE if whole else _Listing.IN_RUNS


def _dyads_at(panel: Panel, model: Model, t: int, listing: _Listing) -> tuple[np.ndarray, ...]:
    """Time t's part of `Listed.kind`, `nodes`, `values`, `complete` and `in_run`."""
    directed, whole = panel.structure == "directed", listing >= _Listing.WHOLE
    if whole and not np.isnan(panel.unlisted(t)):
        ends = panel.pairs_at(t, np.arange(panel.available_count(t)))
    else:
        ends = Pairs.from_keys(np.concatenate(listed_keys(panel, t)))
    pairs = Pairs.from_keys(np.unique(Pairs(np.minimum(*ends), np.maximum(*ends)).keys))
    nodes = np.array(pairs)
    kinds = nodes < panel.first_mode if panel.first_mode else nodes  # a dyad's two must differ
    nodes = nodes[:, panel.available[t, nodes].all(axis=0) & (kinds[0] != kinds[1])]
    if listing >= _Listing.IN_RUNS and not panel.first_mode:  # the shorter way round
        diagonal, _, size = _diagonals(panel, t, nodes)
        nodes = np.where(2 * diagonal > size, nodes[::-1], nodes)
    y = np.full(nodes.shape, np.nan)
    for way in range(1 + directed):
        y[way] = panel.outcome(t, Pairs(nodes[way], nodes[1 - way]))
    if model.levels:
        y = np.where(np.isnan(y), y, np.searchsorted(model.levels, y))
    swap = np.nan_to_num(y[0], nan=-1) < np.nan_to_num(y[1], nan=-1)  # the larger goes first
    y, nodes = np.where(swap, y[::-1], y), np.where(swap, nodes[::-1], nodes)

    kind = np.full(nodes.shape[1], BOTH_WAYS)
    kind[(y[0] > 0) & model.outcome.censored] = FIRST_EXACT
    kind[np.isnan(y[1])] = ONE_WAY
    complete = np.isnan(panel.unlisted(t)) or len(kind) * (1 + directed) == panel.available_count(t)
    lowest = (y[: 1 + directed] == 0).all(axis=0)
    # A few of them are not worth a table, which has to follow rho.
    if not (whole or (complete and model.levels and lowest.sum() < len(kind) / 4)):
        kind[lowest] = NO_EDGE
    kind[np.isnan(y[0])] = UNSEEN
    if listing == _Listing.DENSE:
        kind, nodes, y = (x[..., kind != UNSEEN] for x in (kind, nodes, y))
    rows = [np.ones(len(kind)), *(y / model.scaling.outcome_scale)]
    for way in range(1 + directed):
        rows.append(rows[0])
        for covariate, center, scale in regressors(panel, model):
            values = panel.covariate(covariate, t, Pairs(nodes[way], nodes[1 - way]))
            rows.append((values - center) / scale)
        if panel.exposure:
            rows[-1] = np.log(np.where(rows[-1] > 0, rows[-1], 1.0))
    values = np.nan_to_num(np.array(rows, np.float32))

    lanes, runs = _batches(panel, t, kind, nodes, values, listing)
    place = np.where(lanes < 0, lanes.max(axis=1, keepdims=True), lanes).ravel()
    values = values[:, place]
    values[0] = lanes.ravel() >= 0
    nodes, in_run = nodes[:, place].astype(np.int32), np.arange(len(lanes)) < runs
    return kind[place[::LANES]], nodes, values, np.array([complete]), in_run


def _batches(
    panel: Panel, t: int, kind: np.ndarray, nodes: np.ndarray, values: np.ndarray, listing: _Listing
) -> tuple[np.ndarray, int]:
    """(batches, LANES): the dyads' numbers, or -1; and how many of the first batches are runs."""
    if listing == _Listing.DENSE:
        in_runs = _runs(panel, t, nodes, kind, 1)
        return in_runs, len(in_runs)
    # A batch of dyads without an edge may be sampled, so those of like chances go together.
    degrees = np.bincount(nodes[:, kind > NO_EDGE].ravel(), minlength=len(panel.nodes)) + 1.0
    chance = (np.log(degrees[nodes]).sum(axis=0) + np.cbrt(values[3:]).sum(axis=0)).round()
    scrambled = np.sin(np.arange(len(kind)) ** 2)  # a node's dyads would wait for one another
    order = np.lexsort((scrambled, chance))
    # The rest go by outcome, since a batch takes as long as its hardest dyad.
    rest = np.lexsort((scrambled, *np.log2(values[2:0:-1] + 1).round(1)))
    in_runs = np.empty((0, LANES), int)
    if listing >= _Listing.IN_RUNS:
        alike = kind + BOTH_WAYS * 2 * np.clip(values[1], 0, 63).astype(int)
        in_runs = _runs(panel, t, nodes, alike, _LEAST_RUN)
    loose = np.isin(np.arange(len(kind)), in_runs, invert=True)
    batches = [in_runs]
    for one in range(BOTH_WAYS + 1):
        chosen = order if one == NO_EDGE else rest
        chosen = chosen[(kind[chosen] == one) & loose[chosen]]
        batches.append(np.append(chosen, np.full(-len(chosen) % LANES, -1)).reshape(-1, LANES))
    return np.concatenate(batches), len(in_runs)


def _diagonals(panel: Panel, t: int, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """With the available nodes in order: each dyad's diagonal, its place there, and their count."""
    before, first = np.cumsum(panel.available[t]) - panel.available[t], panel.first_mode
    size = max(int(panel.available[t, first:].sum()), 1)
    return (before[nodes[1]] - before[nodes[0]]) % size, before[nodes[0]], size


def _runs(panel: Panel, t: int, nodes: np.ndarray, alike: np.ndarray, least: int) -> np.ndarray:
    """(batches, LANES): at `least` so many dyads that are `alike`, and -1 in the other lanes."""
    diagonal, place, _ = _diagonals(panel, t, nodes)
    parts = [alike, diagonal, place // LANES]
    keys = np.ravel_multi_index(parts, [part.max(initial=0) + 1 for part in parts])
    _, run, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    kept, full = sizes[run] >= least, sizes >= least
    lanes = np.full((full.sum(), LANES), -1)
    lanes[np.cumsum(full)[run[kept]] - 1, place[kept] % LANES] = np.flatnonzero(kept)
    return lanes
