"""The pairs on which a product of factors is not 0, found without visiting all pairs."""

from collections.abc import Sequence

import numpy as np

from dame_nx.model.data.covariates import Factor, NodeFactor
from dame_nx.model.data.pairs import Listing, Pairs, union
from dame_nx.model.data.panel import Panel
from dame_nx.model.memory import require_memory


def support(panel: Panel, t: int, factors: Sequence[Factor]) -> Listing:
    """1 where no factor is 0 at time index `t`, else 0. It lists the pairs unlike its default."""
    found = Listing(default=1.0)
    # A match lists the fewest pairs, and the other factors then need a look at those alone.
    for factor in sorted(factors, key=lambda one: getattr(one, "kind", "") != "match"):
        keys, default = found.keys, found.default
        if default:
            listed, default = _exceptions(panel, t, factor)
            keys = union(keys, listed)
        pairs = Pairs.from_keys(keys)
        flags = (found.at(pairs) != 0) & (factor.at(t, pairs) != 0)
        keys = keys[flags != default]
        found = Listing(keys, np.full(len(keys), 1.0 - default), float(default))
    return found


def _exceptions(panel: Panel, t: int, factor: Factor) -> tuple[np.ndarray, bool]:
    """The keys of some pairs, and whether the factor is nonzero on all the others."""
    if not isinstance(factor, NodeFactor):
        return factor.layer(t).keys, factor.layer(t).default != 0
    x = factor.layer(t)
    if factor.kind in ("match", "absdiff", "sum"):
        return _equal(panel, t, x, -x if factor.kind == "sum" else x), factor.kind != "match"
    sends, receives = (x != 0) | (factor.kind == "target"), (x != 0) | (factor.kind == "source")

    def between(sources: np.ndarray | bool, targets: np.ndarray | bool) -> np.ndarray:
        ends = (np.where(mask, np.zeros(len(x)), np.nan) for mask in (sources, targets))
        return _equal(panel, t, *ends)

    if sends[panel.rows].mean() * receives[panel.columns].mean() < 0.5:
        return between(sends, receives), False
    return union(between(~sends, True), between(sends, ~receives)), True


def _equal(panel: Panel, t: int, of_source: np.ndarray, of_target: np.ndarray) -> np.ndarray:
    """The increasing keys of the available pairs whose source's value equals their target's."""
    nodes = np.flatnonzero(panel.available[t])
    sources = nodes[(nodes < panel.rows.stop) & ~np.isnan(of_source[nodes])]
    targets = nodes[nodes >= panel.first_mode]
    targets = targets[np.argsort(of_target[targets], kind="stable")]
    first, stop = (
        np.searchsorted(of_target[targets], of_source[sources], side) for side in ("left", "right")
    )
    counts = stop - first
    total = int(counts.sum())
    require_memory(60 * total, f"Listing {total:,} pairs of one time", "Use smaller groups.")
    i = sources.repeat(counts)
    j = targets[np.arange(total) + (stop - counts.cumsum()).repeat(counts)]
    return Pairs(i, j).take(i < j if panel.structure == "undirected" else i != j).keys
