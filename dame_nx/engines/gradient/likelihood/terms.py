"""The covariates of the pairs that are not listed, as the passes read them."""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.prior.node_terms import side_of
from dame_nx.model.data.covariates import Covariate, NodeFactor, PairFactor
from dame_nx.model.data.panel import Panel
from dame_nx.model.spec import Model

# How a factor of a covariate comes from the two nodes' values.
SUM, SOURCE, TARGET, PRODUCT, ABSDIFF, MATCH, CONSTANT, GROUPED = range(8)
_KINDS = ("sum", "source", "target", "product", "absdiff", "match")


class Terms(NamedTuple):
    """The regressors of an unlisted pair: the intercept, and the `regressors` below.

    Each is `gain * the product of its factors - center`, and a factor reads rows of `node_values`.
    """

    factors: np.ndarray  # (factors, 4): the regressor, the kind, the first row and the last + 1
    node_values: np.ndarray  # (rows, times, nodes)
    defaults: np.ndarray  # (times, factors, 2): for two nodes that share a group, and for others
    gain: np.ndarray  # (regressors,)
    center: np.ndarray
    exposed: bool  # whether the last is taken as a log


def regressors(panel: Panel, model: Model) -> list[tuple[Covariate, float, float]]:
    """The covariates but the `NodeTerms`, and any exposure, each with its centre and scale."""
    center, scale = model.scaling.covariate_center[1:], model.scaling.covariate_scale[1:]
    exposure = [(panel.exposure, 0.0, 1.0)] if panel.exposure else []
    every = zip(panel.covariates, center, scale, strict=True)
    return [one for one in every if side_of(panel, one[0]) is None] + exposure


def make_terms(panel: Panel, model: Model) -> Terms:
    """Each factor is scaled to at most 1 in size, which keeps it within single precision."""
    times, nodes = panel.available.shape
    rows: list[np.ndarray] = []
    factors, defaults, gains = [], [], [1.0]
    columns = regressors(panel, model)
    for p, (covariate, _, scale) in enumerate(columns, 1):
        gains.append(1 / scale)
        for factor in covariate.factors:
            first, unlisted = len(rows), np.zeros((times, 2))
            if isinstance(factor, NodeFactor):
                kind, values = _node_row(panel, factor)
                size = 1.0 if kind == MATCH else np.abs(values).max() or 1.0
                rows.append(np.broadcast_to(values / size, (times, nodes)))
            else:
                rows += _group_rows(panel, factor)
                kind = GROUPED if len(rows) > first else CONSTANT
                layers = map(factor.layer, range(times))
                unlisted = np.nan_to_num([(one.default, one.outside) for one in layers])
                size = np.abs(unlisted).max() or 1.0
            gains[p] *= size ** (2 if kind == PRODUCT else 1)
            factors.append((p, kind, first, len(rows)))
            defaults.append(unlisted / size)
    return Terms(
        factors=np.array(factors, np.int64).reshape(-1, 4),
        node_values=np.array(rows, np.float32).reshape(-1, times, nodes),
        defaults=np.array(defaults).reshape(-1, times, 2).swapaxes(0, 1).copy(),
        gain=np.array(gains),
        center=np.array([0.0, *(center / scale for _, center, scale in columns)]),
        exposed=panel.exposure is not None,
    )


def _node_row(panel: Panel, factor: NodeFactor) -> tuple[int, np.ndarray]:
    kind, values = _KINDS.index(factor.kind), factor.values
    if kind == ABSDIFF:
        values = values - np.nanmean(values)
    if panel.first_mode and kind in (SOURCE, TARGET):  # a pass takes the modes either way round
        in_first = np.arange(len(panel.nodes)) < panel.first_mode
        kind, values = SUM, np.where(in_first == (kind == SOURCE), values, 0.0)
    return kind, np.nan_to_num(values)


def _group_rows(panel: Panel, factor: PairFactor) -> list[np.ndarray]:
    """(times, nodes) arrays of each node's groups, where the value depends on sharing one."""
    layers = [factor.layer(t) for t in range(len(panel.times))]
    if all(one.groups is None or np.isnan(one.outside) for one in layers):
        return []
    everyone = np.ones((len(panel.nodes), 1), np.uint8)
    groups = [everyone if one.groups is None else one.groups for one in layers]
    width = max(one.shape[1] for one in groups)
    padded = [np.pad(one, [(0, 0), (0, width - one.shape[1])]) for one in groups]
    return [row for row in np.moveaxis(np.unpackbits(padded, axis=2), 2, 0) if row.any()]
