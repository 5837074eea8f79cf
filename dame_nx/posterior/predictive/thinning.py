"""Pick pairs by their linear predictor, in the time of those picked.

Sources and targets are each halved again and again, at the median of whatever moves the predictor
most. A block is a group of sources with a group of targets, and the groups' ranges bound its
predictor. Blocks are split until the bound is tight or promises few pairs. Candidates are then
drawn at the bound's rate, and each is kept with its own chance over that rate, which is exact.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Any

import numpy as np

from dame_nx.model.data.covariates import Covariate, NodeFactor
from dame_nx.model.data.pairs import Pairs, among, distinct
from dame_nx.model.families import Family
from dame_nx.model.memory import require_memory
from dame_nx.model.predictor import Predictor

Range = tuple[np.ndarray, np.ndarray]  # the least and the greatest values
# The greatest chance of a predictor between two bounds, and the least if they are swapped.
Chance = Callable[[np.ndarray, np.ndarray], np.ndarray]

_FEW = 24  # candidates, which cost less than splitting their block would
_TIGHT = 0.3  # the share of candidates kept at which a block is not worth splitting
_BLOCKS, _BATCH = 10_000, 200_000  # blocks and candidates held at once
_PICKED_BYTES = 300  # at the peak, for each pair that is picked


def pick_pairs(predictor: Predictor, chance: Chance, rng: np.random.Generator) -> Pairs:
    """Each available pair, independently, with the chance of its predictor under one draw.

    The pairs come in row order. Those with an unknown covariate never do.
    """
    panel, bounds = predictor.panel, Bounds(predictor)

    def thinned(pairs: Pairs, rate: np.ndarray | float) -> np.ndarray:
        eta = predictor(pairs)[:, 0]
        return pairs.keys[(rng.random(len(eta)) * rate < chance(eta, eta)) & ~np.isnan(eta)]

    listed = Pairs.from_keys(bounds.listed)
    listed = listed.take(panel.available[predictor.t][np.array(listed)].all(axis=0))
    found = [thinned(listed.take(listed.source != listed.target), 1.0)]
    for pairs, rate in _candidates(bounds, chance, rng):
        keys = thinned(pairs, rate)
        found.append(keys[~among(keys, bounds.listed)])
    return Pairs.from_keys(np.sort(np.concatenate(found)))


def weighted_pairs(
    predictor: Predictor, family: Family, size: int, *, observed: bool
) -> tuple[Pairs, np.ndarray]:
    """A time's pairs or its `observed` ones, or about `size` of them; with weights that sum to 1.

    In a sparse graph the outcomes lie where one draw makes edges likely, so half of the sample goes
    there. A pair with an unknown covariate may be left out.
    """
    panel, t, rng = predictor.panel, predictor.t, np.random.default_rng(predictor.t)
    count = panel.observed_count(t) if observed else panel.pair_count(t)
    if count <= max(size, panel.available_count(t) / 2):
        pairs = panel.all_pairs(t, observed)
        pairs = pairs.take(np.sort(rng.choice(count, min(count, size), replace=False)))
        return pairs, np.full(pairs.size, 1 / max(pairs.size, 1))
    uniform = panel.pairs_at(t, rng.integers(panel.available_count(t), size=size))
    eta = predictor(uniform)[:, 0]
    edges = 1 + count * np.nan_to_num(family.edge_bound(eta, eta)).mean()

    def chance(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.minimum(size / 2 * (family.edge_bound(low, high) / edges + 1 / count), 1)

    pairs = pick_pairs(predictor, chance, rng)
    pairs = pairs.take(~np.isnan(panel.outcome(t, pairs)) if observed else panel.contains(t, pairs))
    eta = predictor(pairs)[:, 0]
    weights = 1 / chance(eta, eta)
    return pairs, weights / weights.sum()


class Bounds:
    """One draw's predictor as a sum of products of node factors, on the pairs that are not listed.

    Those that a covariate lists have values of their own, and are taken one by one.
    """

    def __init__(self, predictor: Predictor) -> None:
        panel = self.panel = predictor.panel
        self.t = predictor.t
        self.factors: list[tuple[str, np.ndarray, np.ndarray, float]] = []
        self.known = True  # whether every covariate is, on all those pairs
        self._keys = [np.empty(0, np.int64)]
        paths = {name: values[0] for name, values in predictor.paths.items()}
        self.intercept, *slopes = paths["beta"]
        self.terms = [self._term(*each) for each in zip(panel.covariates, slopes, strict=True)]
        self.exposure = None if panel.exposure is None else self._term(panel.exposure, 1.0)
        if effects := [effect[:, 0] for effect in predictor.effects]:
            self.terms.append(((1.0, 1.0), [self._factor("sum", effects[0], effects[1], 1.0)]))
        self.latent, self.lengths = [], None
        if "u" in paths:
            u, v, d = paths["u"], paths.get("v", paths["u"]), paths["d"]
            for r, weight in enumerate(d):
                self.latent.append(
                    ((weight,) * 2, [self._factor("product", u[:, r], v[:, r], weight)])
                )
            # In many dimensions, the positions' lengths bound their product the more tightly.
            first, second = (1.0001 * np.sqrt(x**2 @ np.abs(d)) for x in (u, v))
            self.lengths = self._factor("product", first, second, len(d) / 2)
        self.listed = distinct(np.concatenate(self._keys))

    def _factor(self, kind: str, source: np.ndarray, target: np.ndarray, weight: float) -> int:
        self.factors.append((kind, source, target, abs(weight)))
        return len(self.factors) - 1

    def _term(self, covariate: Covariate, slope: float) -> tuple[tuple[float, float], list[int]]:
        """The range of its constant part, and its node factors."""
        constants, nodal, present = np.array([slope]), [], self.panel.available[self.t]
        for factor in covariate.factors:
            if isinstance(factor, NodeFactor):
                values = factor.layer(self.t)
                self.known &= not np.isnan(values[present]).any()
                nodal.append(self._factor(factor.kind, values, values, slope))
                continue
            listing = factor.layer(self.t)
            self._keys.append(listing.keys)
            values = np.array([listing.default])
            if (
                listing.groups is not None
                and not np.bitwise_and.reduce(listing.groups[present]).any()
            ):
                values = np.append(values, listing.outside)
            self.known &= not np.isnan(values).any()
            constants = np.outer(constants, values).ravel()
        return (np.fmin.reduce(constants), np.fmax.reduce(constants)), nodal

    def groups(self, side: int) -> "_Groups":
        """All the available sources (side 0) or targets (side 1), as one group."""
        nodes = np.arange(len(self.panel.nodes))[(self.panel.rows, self.panel.columns)[side]]
        nodes = nodes[self.panel.available[self.t, nodes]]
        values, weights = (
            np.zeros((len(self.factors) + 1, len(nodes))),
            np.zeros(len(self.factors) + 1),
        )
        for k, (kind, *ends, weight) in enumerate(self.factors):
            values[k] = np.nan_to_num(ends[side][nodes])
            if kind == "product":
                weight *= 2 * np.sqrt(np.mean(np.nan_to_num(ends[1 - side]) ** 2))
            weights[k] = weight * (kind != ("target", "source")[side])
        return _Groups(nodes, values, weights)

    def over(self, sources: "_Groups", a: np.ndarray, targets: "_Groups", b: np.ndarray) -> Range:
        """The predictor's range on each block of a group of sources and a group of targets."""

        def term(constant: tuple[float, float], factors: list[int]) -> Range:
            ranges = (
                _factor_range(self.factors[k][0], sources.range(k, a), targets.range(k, b))
                for k in factors
            )
            return _product(reduce(_product, ranges) if factors else [1.0], set(constant))

        low, high = np.full((2, len(a)), self.intercept, dtype=float)
        parts = [term(*each) for each in self.terms]
        if self.lengths is not None:
            least, most = np.sum([term(*each) for each in self.latent], axis=0)
            reach = sources.range(self.lengths, a)[1] * targets.range(self.lengths, b)[1]
            parts.append((np.maximum(least, -reach), np.minimum(most, reach)))
        if self.exposure:
            with np.errstate(divide="ignore"):
                least, most = (np.log(np.maximum(x, 0)) for x in term(*self.exposure))
            parts.append((least, most))
        for least, most in parts:
            low += least
            high += most
        return low, high


def _product(x: Iterable[Any], y: Iterable[Any]) -> Range:
    corners = [first * second for first in x for second in y]
    return reduce(np.minimum, corners), reduce(np.maximum, corners)


def _factor_range(kind: str, x: Range, y: Range) -> Range:
    match kind:
        case "source" | "target":
            return x if kind == "source" else y
        case "sum":
            return x[0] + y[0], x[1] + y[1]
        case "product":
            return _product(x, y)
    nearest = np.maximum(np.maximum(x[0] - y[1], y[0] - x[1]), 0)
    farthest = np.maximum(x[1] - y[0], y[1] - x[0])
    return (
        (nearest, farthest) if kind == "absdiff" else (1.0 * (farthest == 0), 1.0 * (nearest == 0))
    )


class _Groups:
    """Runs of `nodes` of nearly equal length, with the range of each factor's values in each."""

    def __init__(self, nodes: np.ndarray, values: np.ndarray, weights: np.ndarray) -> None:
        self.nodes, self.values, self.weights = nodes, values, weights
        self._divide(1)

    def _divide(self, count: int) -> None:
        ends = np.arange(count + 1) * len(self.nodes) // count
        self.starts, self.sizes = ends[:-1], np.diff(ends)
        self.low = np.minimum.reduceat(self.values, self.starts, axis=1)
        self.high = np.maximum.reduceat(self.values, self.starts, axis=1)

    def range(self, factor: int, groups: np.ndarray) -> Range:
        return self.low[factor][groups], self.high[factor][groups]

    def split(self) -> int:
        """Halve every group, if all have two nodes; return how many groups each has become."""
        if self.sizes.min() < 2:
            return 1
        widths = self.high - self.low
        group = np.repeat(np.arange(len(self.sizes)), self.sizes)
        factor = np.argmax(widths * self.weights[:, None], axis=0)[group]
        offset = self.values[factor, np.arange(len(group))] - self.low[factor, group]
        order = np.argsort(2 * group + offset / (widths[factor, group] + 1e-300))
        self.nodes, self.values = self.nodes[order], self.values[:, order]
        self._divide(2 * len(self.sizes))
        return 2


def _candidates(
    bounds: Bounds, chance: Chance, rng: np.random.Generator
) -> Iterator[tuple[Pairs, np.ndarray]]:
    """Batches of pairs, each there independently with its rate, which is at least its chance."""
    panel, total = bounds.panel, 0.0
    if not panel.available_count(bounds.t):
        return
    symmetric, sources = panel.structure == "undirected", bounds.groups(0)
    targets = sources if symmetric else bounds.groups(1)
    frontier: Iterable[np.ndarray] = [
        np.zeros((2, 1), dtype=np.int64)
    ]  # blocks, as a group of each side
    while True:
        rest, sure = [], total
        for a, b in frontier:
            low, high = bounds.over(sources, a, targets, b)
            rate, size = np.nan_to_num(chance(low, high)), sources.sizes[a] * targets.sizes[b]
            done, least = rate * size <= _FEW, np.zeros(len(a))
            least[~done] = chance(high[~done], low[~done])
            done |= least >= _TIGHT * rate
            sure, total = sure + least @ size, total + least[done] @ size[done]
            cure = "Use fewer nodes, or a model with fewer edges."
            require_memory(_PICKED_BYTES * sure, f"Drawing {sure:,.0f} pairs or more", cure)
            rest.append(np.array([a[~done], b[~done]]))
            for block, place in _places(np.where(done, rate, 0), size, rng):
                i, j = np.divmod(place, targets.sizes[b[block]])
                i, j = i + sources.starts[a[block]], j + targets.starts[b[block]]
                pairs = Pairs(sources.nodes[i], targets.nodes[j])
                real = i < j if symmetric else pairs.source != pairs.target
                yield panel.oriented(pairs.take(real)), rate[block[real]]
        if not (blocks := np.hstack(rest)).size:
            return
        rows = sources.split()
        frontier = _halves(blocks, rows, rows if symmetric else targets.split(), symmetric)


def _halves(blocks: np.ndarray, rows: int, columns: int, symmetric: bool) -> Iterator[np.ndarray]:
    """Batches of the blocks' parts, once their groups have been split into so many."""
    i, j = np.indices((rows, columns)).reshape(2, -1)
    for a, b in np.array_split(blocks[..., None], 1 + blocks.size // _BLOCKS, axis=1):
        parts = np.array([a * rows + i, b * columns + j]).reshape(2, -1)
        yield parts[:, parts[0] <= parts[1]] if symmetric else parts


def _places(
    rate: np.ndarray, size: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of (block, place in it), each place there independently with its block's rate.

    Below a rate of 1, they are the places that get at least one of a Poisson number of points.
    """
    whole = rate >= 1
    counts = np.where(whole, size, rng.poisson(-size * np.log1p(-np.where(whole, 0, rate))))
    blocks = np.flatnonzero(counts)
    cuts = np.flatnonzero(np.diff(np.cumsum(counts[blocks]) // _BATCH)) + 1
    for some in np.split(blocks, cuts):
        starts = np.cumsum(size[some]) - size[some]
        k = np.repeat(np.arange(len(some)), counts[some])
        in_order = np.arange(len(k)) - (np.cumsum(counts[some]) - counts[some])[k]
        at_random = (rng.random(len(k)) * size[some][k]).astype(np.int64)
        points = np.sort(starts[k] + np.where(whole[some][k], in_order, at_random))
        first = np.diff(points, prepend=-1) > 0
        yield some[k[first]], (points - starts[k])[first]
