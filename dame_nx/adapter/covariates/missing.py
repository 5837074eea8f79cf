"""What becomes of covariates where they are unknown."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dame_nx.adapter.covariates.factors import relevant
from dame_nx.model.data.covariates import Factor, NodeFactor, PairFactor
from dame_nx.model.data.pairs import Listing, Pairs, join_groups, union
from dame_nx.model.data.panel import Panel
from dame_nx.model.data.times import plain_label
from dame_nx.model.errors import InputError, counted
from dame_nx.model.memory import require_memory

RULES = ("raise", "drop", "zero", "carry")


class Unknown:
    """The observed pairs of one time on which a factor is unknown, found without visiting all.

    Listed pairs are looked at one by one. Whether another is unknown depends only on the classes of
    its two nodes, so one node of each class stands for the rest.
    """

    def __init__(self, panel: Panel, t: int, factor: Factor) -> None:
        self.panel, self.t, self.factor = panel, t, factor
        outcomes, layer = panel.outcomes[t], factor.layer(t)
        own = panel.available_keys(t, layer.keys) if isinstance(layer, Listing) else Listing().keys
        self.listed = pairs = Pairs.from_keys(union(outcomes.keys, own))
        self.lost = np.isnan(factor.at(t, pairs)) & ~np.isnan(outcomes.at(pairs))
        self.unlisted = 0
        if not np.isnan(outcomes.default) and pairs.size < panel.available_count(t):
            self.unlisted = self._classify() - int(self._by_class(pairs).sum())
        self.count = self.unlisted + int(self.lost.sum())

    def _by_class(self, pairs: Pairs) -> np.ndarray:
        layer = self.factor.layer(self.t)
        return np.isnan(
            layer.unlisted(pairs) if isinstance(layer, Listing) else self.factor.at(self.t, pairs)
        )

    def _classify(self) -> int:
        """Sort the available nodes into classes, and count the pairs of unknown classes."""
        panel, layer = self.panel, self.factor.layer(self.t)
        self.nodes = nodes = np.flatnonzero(panel.available[self.t])
        marks = layer.groups if isinstance(layer, Listing) else np.isnan(layer)[:, None]
        self.classes = (nodes < panel.first_mode).astype(int)
        for mark in () if marks is None else marks.T:
            self.classes = 256 * pd.factorize(self.classes)[0] + mark[nodes]
        _, first, self.classes, sizes = np.unique(self.classes, True, True, True)
        i, j = nodes[first[np.indices([len(first)] * 2).reshape(2, -1)]]
        across = (i < panel.rows.stop) & (j >= panel.first_mode)
        self.unknown = (across & self._by_class(Pairs(i, j))).reshape(len(first), -1)
        count = int(sizes @ self.unknown @ sizes - sizes @ self.unknown.diagonal())
        return count // 2 if panel.structure == "undirected" else count

    def keys(self) -> Iterator[np.ndarray]:
        """The keys of the unknown pairs that are not listed, source by source."""
        if not self.unlisted:
            return
        listed = Listing(self.listed.keys, np.zeros(self.listed.size))
        targets: dict[int, np.ndarray] = {}
        for i, own in zip(self.nodes.tolist(), self.classes.tolist(), strict=True):
            if own not in targets:
                targets[own] = self.nodes[self.unknown[own, self.classes]]
            j = targets[own][
                targets[own] != i if self.panel.structure == "directed" else targets[own] > i
            ]
            pairs = Pairs(np.full(len(j), i), j)
            if len(j) and len(keys := pairs.keys[np.isnan(listed.at(pairs))]):
                yield keys

    def first(self) -> Pairs:
        """The first of the pairs in row order."""
        keys = [*self.listed.keys[self.lost][:1], *next(self.keys(), [])[:1]]
        return Pairs.from_keys(np.array([min(keys)]))

    def dropped(self) -> Listing:
        """The time's outcomes with these pairs unobserved."""
        outcomes, keys = self.panel.outcomes[self.t], self.listed.keys
        if self.unlisted == self.panel.available_count(self.t) - len(keys):
            return Listing(keys, np.where(self.lost, np.nan, outcomes.at(self.listed)))
        require_memory(
            100 * self.unlisted,
            f"Dropping {self.count:,} pairs of one time that lack {self.factor.name!r}",
            "Remove the nodes that lack it from the graphs, or use missing_covariates='zero'.",
        )
        pairs = Pairs.from_keys(keys := union(keys, *self.keys()))
        values = np.where(np.isnan(self.factor.at(self.t, pairs)), np.nan, outcomes.at(pairs))
        return Listing(keys, values, outcomes.default)


def complete(panel: Panel, factor: Factor, rule: str, notes: list[str]) -> tuple[Panel, Factor]:
    """A factor that is known on every observed pair, by filling it in or by dropping pairs."""
    if rule in ("zero", "carry"):
        factor = _filled(panel, factor, rule, notes)
    gaps = [gap for t in range(len(panel.times)) if (gap := Unknown(panel, t, factor)).count]
    if not gaps:
        return panel, factor
    pairs = counted(sum(gap.count for gap in gaps), "observed pair")
    if rule != "drop":
        raise InputError(_unknown_message(panel, factor, rule, pairs, gaps[0].t, gaps[0].first()))
    notes.append(f"{factor.name} is unknown for {pairs}: dropped.")
    outcomes = dict(enumerate(panel.outcomes)) | {gap.t: gap.dropped() for gap in gaps}
    return panel.with_outcomes(list(outcomes.values())), factor


def _unknown_message(
    panel: Panel, factor: Factor, rule: str, count: str, t: int, pair: Pairs
) -> str:
    message = (
        f"The covariate {factor.name!r} is missing for {count}, "
        f"such as {panel.describe_pair(t, pair, 0)}"
    )
    if isinstance(factor, NodeFactor):
        blamed = factor.kind != "target" and np.isnan(factor.layer(t)[pair.source[0]])
        node = panel.nodes[pair.source[0] if blamed else pair.target[0]]
        message += f", where node {node!r} has no {factor.attribute!r}"
    if rule == "carry":
        return (
            f"{message}, and there is no earlier value to carry. Fill it in, or use "
            "missing_covariates='drop' or 'zero'."
        )
    return f"{message}. Fill it in, or use missing_covariates='drop', 'zero' or 'carry'."


def _filled(panel: Panel, factor: Factor, rule: str, notes: list[str]) -> Factor:
    cure = f"set to {factor.levels[0] if factor.levels else 0}"
    filled: Factor
    if isinstance(factor, NodeFactor):
        filler = carry_nodes(factor.values) if rule == "carry" else np.zeros(1)
        if rule == "zero" and factor.kind == "match":  # a category of its own
            filler, cure = -1.0 - np.arange(len(panel.nodes)), "they match no other node"
        gaps = np.isnan(factor.values) & relevant(panel, slice(None), factor.kind)
        filled = replace(factor, values=np.where(gaps, filler, factor.values))
        count, noun = int((gaps & ~np.isnan(filler)).sum()), "node value"
    else:
        listings = [Listing()]
        for t, listing in enumerate(factor.listings):
            if rule == "zero":
                zeros = Listing(default=0.0).within(panel.available[t] | factor.static)
                if not factor.static and len(listing.keys) == panel.available_count(t):
                    zeros = Listing(listing.keys, np.zeros(len(listing.keys)))
            older = zeros if rule == "zero" else listings[-1]
            listings.append(overlay(panel, t, factor.name, listing, older))
        filled, noun = replace(factor, listings=tuple(listings[1:])), "observed pair"
        count = sum(Unknown(panel, t, factor).count for t in range(len(panel.times)))
    if count:
        cure = "the last known value is carried" if rule == "carry" else cure
        notes.append(f"{factor.name} is unknown for {counted(count, noun)}: {cure}.")
    return filled


def carry_nodes(values: np.ndarray) -> np.ndarray:
    """(times, nodes) values, with each nan replaced by the node's last known value."""
    return pd.DataFrame(values).ffill().to_numpy()


def overlay(panel: Panel, t: int, name: str, newer: Listing, older: Listing) -> Listing:
    """The values of `newer` where they are known, and those of `older` elsewhere."""
    if np.isnan(newer.default):
        rest = older
    elif newer.groups is None or not np.isnan(newer.outside):
        rest = newer
    elif older.groups is None:
        rest = replace(newer, outside=older.default)
    elif newer.default == older.default:
        rest = replace(older, groups=join_groups(newer.groups, older.groups))
    else:  # a listing has room for only two values on its unlisted pairs
        newer, rest = panel.tabulate(t, name, newer.at), older
    pairs = Pairs.from_keys(keys := union(newer.keys, older.keys))
    values = newer.at(pairs)
    values = np.where(np.isnan(values), older.at(pairs), values)
    keep = values != rest.unlisted(pairs)
    return replace(rest, keys=keys if keep.all() else keys[keep], values=values[keep])


def condition_on_first(panel: Panel, terms: Sequence[str], notes: list[str]) -> Panel:
    """The panel without its first outcomes, which have no past from which to build `terms`."""
    seen = panel.observed_times
    if len(seen) < 2:
        raise InputError(f"{terms[0]}() needs outcomes at two times or more: leave it out.")
    first = plain_label(panel.times[seen[0]])
    note = f"{', '.join(terms)}: the outcomes at time {first} serve only as lags"
    before = tuple(y.within(panel.available[t]) for t, y in enumerate(panel.outcomes))
    previous = PairFactor("lagged", (Listing(), *before))
    if "lagged" in terms and (gaps := sum(Unknown(panel, t, previous).count for t in seen[1:])):
        note += (
            f"; for {counted(gaps, 'pair')} unobserved at the time before, the last known outcome "
            "stands in, or else the previous mean"
        )
    notes.append(f"{note}.")
    outcomes = [Listing() if t == seen[0] else y for t, y in enumerate(panel.outcomes)]
    return panel.with_outcomes(outcomes)
