"""Edge weights as the outcome."""

import math
import numbers
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import networkx as nx
import numpy as np

from dame_nx.adapter.codes import warn_of_codes
from dame_nx.adapter.edges import Edges, describe_attribute
from dame_nx.adapter.values import (
    as_number,
    defaults,
    has_attribute,
    read_numbers,
    refuse_attribute,
)
from dame_nx.model.data.pairs import Listing, Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError, counted, suggest, warn

_NAME_ONE = " Name the outcome with weight=, or pass weight=None to count each edge as 1."
_BEYOND_CHANCE = 10  # pairs: a pattern that holds for so many is no accident of a tiny graph


def check_arguments(weight: Any, nonedge: Any) -> None:
    """Refuse a `weight` or `nonedge` of the wrong kind."""
    if weight is not None and not isinstance(weight, str):
        raise InputError(f"weight must be an edge attribute's name or None, not {weight!r}.")
    if nonedge is not None and (not isinstance(nonedge, numbers.Real) or math.isinf(nonedge)):
        raise InputError(
            f"nonedge must be a finite number, or float('nan') for unobserved, not {nonedge!r}."
        )


def outcome_attribute(
    weight: str | None, graphs: Sequence[nx.Graph], covariates: Container[str], notes: list[str]
) -> str | None:
    """The attribute that holds the outcome: None if it is left at "weight" and no edge has that."""
    if weight != "weight" or has_attribute(graphs, "edge", weight):
        return weight
    notes.append("The edges have no weights, so each counts 1.")
    some = (data for graph in graphs for *_, data in islice(graph.edges(data=True), 100))
    numeric = {name for data in some for name, x in data.items() if as_number(x) is not None}
    # NetworkX's GEXF reader numbers the edges under "id".
    unused = sorted(str(name) for name in numeric - {"id"} if name not in covariates)
    if suggest(weight, map(str.lower, unused)):
        refuse_attribute(weight, "edge", graphs, _NAME_ONE)
    if unused:
        warn(
            f"No edge has a 'weight', so each counts 1. If {unused[0]!r} is the outcome, pass "
            f"weight={unused[0]!r}; if not, weight=None confirms this."
        )
    return None


def read_weights(
    edges: Sequence[Edges], weight: str | None, covariates: Container[str] = ()
) -> list[np.ndarray]:
    """Each time's edge weights, nan where they are missing at random."""
    if not any(one.data for one in edges):
        raise InputError(
            "The graphs have no edges between available pairs of nodes, so there is nothing to "
            "fit. (Self-loops do not count, nor do edges within a mode of two-mode graphs.)"
        )
    if weight is None:
        if "weight" in covariates or not any(one.have("weight") for one in edges):
            return [np.ones(len(one.data)) for one in edges]
        ignored = list(map(_ignored_weights, edges))
        warn_of_codes(ignored, describe_attribute(edges, "weight"), None)
        return [np.abs(np.sign(one)) for one in ignored]  # 0 is no tie, and nan is still unknown
    if not any(one.have(weight) for one in edges):
        refuse_attribute(weight, "edge", [one.graph for one in edges], _NAME_ONE)
    for one in edges:
        if (k := one.lacking(weight)) is not None:
            raise InputError(
                f"The {one.describe(k)} has no attribute {weight!r}, though others do. It has "
                f"{list(one.data[k]) or 'no attributes'}. Set it, to nan if it is unknown."
            )
    describe = describe_attribute(edges, weight)
    weights = read_numbers([one.values(weight) for one in edges], describe)
    warn_of_codes(weights, describe, None)
    return weights


def _ignored_weights(edges: Edges) -> np.ndarray:
    """Each edge's "weight", or 1 where it has none or one that is no number."""
    if "weight" in edges.numbers:
        return edges.numbers["weight"]
    default = defaults(edges.graph, "edge").get("weight", 1)
    found = (as_number(data.get("weight", default)) for data in edges.data)
    return np.array([1 if number is None else number for number in found], float)


def fill_outcome(
    panel: Panel,
    edges: Sequence[Edges],
    weights: Sequence[np.ndarray],
    nonedge: float | None,
    edge_only: Sequence[str],
    notes: list[str],
) -> Panel:
    """The panel with its outcomes. `edge_only` names covariates known only on edges."""
    listings = [one.summed(values, 0.0) for one, values in zip(edges, weights, strict=True)]
    linked = sum(len(listing.keys) for listing in listings)
    _note_odd_edges(edges, linked, notes)
    if panel.eligible:
        linked = _note_ineligible(panel, listings, notes)
    absent = sum(map(panel.pair_count, range(len(edges)))) - linked
    pairs = f"{counted(absent, 'pair')} without an edge"
    if not absent:
        nonedge = 0.0
        notes.append("Every available pair has an edge, so nonedge plays no part.")
    elif nonedge is None and edge_only:
        nonedge = math.nan
        notes.append(f"{pairs}: unobserved, as {edge_only[0]} is known only on edges.")
        warn(
            f"Absent edges ({counted(absent, 'pair')}) count as unobserved, not as 0, because "
            f"{edge_only[0]!r} is known only on edges. Pass nonedge=float('nan') to confirm this, "
            "or nonedge=0 with its values on every pair from dn.dyadic or missing_covariates."
        )
    else:
        stated = "nonedge" if nonedge is not None else "the default nonedge"
        nonedge = float(nonedge or 0.0)
        meaning = "unobserved" if math.isnan(nonedge) else f"counted as {nonedge:g}"
        notes.append(f"{pairs}: {meaning} ({stated}={nonedge:g}).")
    listings = [replace(listing, default=nonedge) for listing in listings]
    return panel.with_outcomes([panel.eligible_only(t, y) for t, y in enumerate(listings)])


def check_observed(panel: Panel, cause: str) -> None:
    """Refuse a panel that has no outcome."""
    if not panel.observed_times:
        raise InputError(f"No pair is observed, so there is nothing to fit: {cause}.")


def check_directions(panel: Panel, nonedge: float | None) -> None:
    """Notice directed graphs whose edges all come back alike, or never come back."""
    if panel.structure != "directed":
        return
    mutual, differing, by_chance = 0, 0, 0.0  # counted in both directions
    for t in range(len(panel.times)):
        pairs, there = panel.listed(t)
        back = panel.outcome(t, Pairs(pairs.target, pairs.source))
        ties = (np.abs(there) > 0) & ~np.isnan(back)
        mutual += int(np.count_nonzero(ties & (back != 0)))
        differing += int(np.count_nonzero(np.abs(there - back) > 1e-9 * np.abs(there)))
        by_chance += int(np.count_nonzero(ties)) ** 2 / max(panel.pair_count(t), 1)
        if mutual and differing:
            return
    if mutual >= 2 * _BEYOND_CHANCE:
        raise InputError(
            f"The graphs are directed, but each of {mutual // 2:,} edges has a reverse of the same "
            "weight, and none differs, so the fit would count every pair twice. Make them "
            "undirected with G.to_undirected(), or read the data with directed=False."
        )
    if not mutual and by_chance >= 2 * _BEYOND_CHANCE and nonedge is None:
        warn(
            "The graphs are directed, but no edge has a reverse, so every reverse direction counts "
            "as 0. If a table's row holds both directions, read it with weight=(there, back); if "
            "the ties have no direction, with directed=False; if they join two kinds of node, with "
            "two_mode=True. If they do go one way only, nonedge=0 confirms this."
        )


def _note_ineligible(panel: Panel, listings: Sequence[Listing], notes: list[str]) -> int:
    """The number of eligible pairs that have an edge."""
    count = sum(panel.available_count(t) - panel.pair_count(t) for t in range(len(listings)))
    notes.append(f"{counted(count, 'ineligible pair')} left out.")
    allowed = [panel.contains(t, y.pairs) for t, y in enumerate(listings)]
    odd = [~ok & (np.abs(y.values) > 0) for ok, y in zip(allowed, listings, strict=True)]
    for t in [t for t, mask in enumerate(odd) if mask.any()][:1]:
        notes.append(f"{counted(int(sum(map(np.sum, odd))), 'edge')} of ineligible pairs left out.")
        pair = panel.describe_pair(t, listings[t].pairs, odd[t].argmax())
        warn(f"{notes[-1]} One is {pair}. If they can have an edge, correct eligible=.")
    return int(sum(map(np.sum, allowed)))


def _note_odd_edges(edges: Sequence[Edges], linked: int, notes: list[str]) -> None:
    tally = sum((one.tally for one in edges), Counter[str]())
    kept = sum(len(one.data) for one in edges)
    if 0 < tally["backward"] < kept:
        raise InputError(
            f"The graphs are both directed and two-mode, with {kept - tally['backward']:,} edges "
            f"from the first mode to the second and {tally['backward']:,} back. Keep one "
            "direction, or remove the 'bipartite' attribute for the directed model."
        )
    if tally["loops"]:
        notes.append(f"{counted(tally['loops'], 'self-loop')} left out.")
    if kept > linked:
        notes.append(f"Parallel edges summed: {kept:,} edges on {counted(linked, 'pair')}.")
    if tally["unavailable"]:
        notes.append(f"{counted(tally['unavailable'], 'edge')} of unavailable nodes left out.")
    if tally["within"]:
        notes.append(f"{counted(tally['within'], 'edge')} within a mode left out.")
        warn(
            f"{notes[-1]} The nodes have a 'bipartite' attribute, so only pairs across the modes "
            "count. Remove it for a one-mode model."
        )
