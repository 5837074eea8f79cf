"""Limits on the edges that can exist: pairs that cannot meet, and caps on a sender's choices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from dame_nx.adapter.covariates import dyadic
from dame_nx.adapter.covariates.factors import describe_node, merge_times, node_layers, read_term
from dame_nx.adapter.covariates.missing import Unknown
from dame_nx.adapter.covariates.support import support
from dame_nx.adapter.edges import Edges
from dame_nx.adapter.sequence import Snapshots
from dame_nx.adapter.terms import Term
from dame_nx.adapter.values import has_attribute, read_numbers, refuse_attribute
from dame_nx.model.data.covariates import PairFactor
from dame_nx.model.data.pairs import Listing
from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError, check_count, counted


def with_eligible(panel: Panel, sources: list[Any]) -> Panel:
    """The panel in which only the pairs that a `dyadic` source gives as nonzero are eligible.

    A node that a graph lacks is eligible with none. A time without a source stays as it was.
    """
    if any(isinstance(source, str) for source in sources) or isinstance(sources[0], Term):
        raise InputError(
            "eligible must be a graph of the eligible pairs, a DataFrame or a function (u, v, "
            f"time), or one of these for each time, not {sources[0]!r}. In fit it can also be one "
            "term, such as dn.match('room')."
        )
    listings = dyadic.listings(panel, "eligible", sources)
    for t, listing in enumerate(listings):
        if sources[t] is None:
            if panel.eligible is None:
                raise InputError(f"eligible has nothing for time {panel.times[t]!r}: add it.")
            listings[t] = panel.eligible.layer(t)
            continue
        for k in np.flatnonzero(np.isnan(listing.values))[:1]:
            raise InputError(
                f"eligible is unknown for {panel.describe_pair(t, listing.pairs, k)}. Give True "
                "or False for every pair."
            )
        flags, default = listing.values != 0, listing.default != 0
        if not isinstance(sources[t], nx.Graph) and len(flags):  # all pairs are listed
            default = 2 * flags.sum() > len(flags)
        keys = listing.keys[flags != default]
        listings[t] = Listing(keys, np.full(len(keys), 1.0 - default), float(default))
    return _restricted(panel, listings)


def with_eligible_term(
    panel: Panel, edges: Sequence[Edges], term: Term, graphs: Snapshots
) -> Panel:
    """The panel in which only the pairs on which a term is not 0 are eligible."""
    if term.kind == "dyadic":
        return with_eligible(panel, dyadic.sources_for(panel, "eligible", term.source, graphs))
    factors = []
    for part in term.parts:
        if part.from_past or part.kind == "either":
            raise InputError(
                f"eligible cannot be built from {part.name!r}: use dn.match, dn.absdiff, "
                "dn.product, dn.sender, dn.receiver or dn.dyadic, or an interaction of these."
            )
        [factor] = read_term(panel, edges, part, graphs, numeric=True)
        factors.append(merge_times(panel, factor))
        for t in range(len(panel.times)):
            if (gap := Unknown(panel.all_observed(), t, factor)).count:
                raise InputError(
                    f"eligible is unknown for {panel.describe_pair(t, gap.first(), 0)}: give both "
                    f"nodes a value of {part.attribute!r}."
                )
    if all(factor.static for factor in factors):
        ever = replace(panel, available=np.atleast_2d(panel.available.any(axis=0)))
        return _restricted(panel, [support(ever, 0, factors)])
    return _restricted(panel, [support(panel, t, factors) for t in range(len(panel.times))])


def _restricted(panel: Panel, listings: Sequence[Listing]) -> Panel:
    panel = replace(panel, eligible=PairFactor("eligible", tuple(listings)))
    if not any(map(panel.pair_count, range(len(panel.times)))):
        raise InputError("No pair is eligible: eligible= must be true for those that can meet.")
    return panel


def with_max_choices(panel: Panel, edges: Sequence[Edges], given: Any, notes: list[str]) -> Panel:
    """The panel with each sender's cap, from a number or the name of a node attribute."""
    if panel.structure == "undirected" or any(e.tally["backward"] for e in edges):
        raise InputError(
            "max_choices caps each sender's edges, so it needs directed graphs, or two-mode graphs "
            "whose senders have bipartite=0."
        )
    if isinstance(given, str):
        graphs, describe = [one.graph for one in edges], describe_node(panel, given)
        if not has_attribute(graphs, "node", given):
            refuse_attribute(given, "node", graphs)
        caps = np.array(read_numbers(node_layers(panel, graphs, given, "source"), describe))
        for t, i in np.argwhere((caps < 0) | (caps % 1 > 0)):
            raise InputError(
                f"{describe(t, i)} is {caps[t, i]:g}, but max_choices must be a whole number, 0 or "
                "more, or nan for no cap."
            )
        caps[np.isnan(caps)] = np.inf
    else:
        caps = np.full(panel.available.shape, np.inf)
        caps[:, panel.rows] = check_count("max_choices", given, 1)
    lowest, reached = panel.outcome_counts()[0][0], 0
    for t, time in enumerate(panel.times):
        pairs, values = panel.listed(t)
        made = np.bincount(pairs.source[values > lowest], minlength=len(panel.nodes))
        for i in np.flatnonzero(made > caps[t]):
            raise InputError(
                f"Node {panel.nodes[i]!r} makes {counted(int(made[i]), 'choice')} at time "
                f"{time!r}, but max_choices allows {caps[t, i]:g}. Raise it, or give it as a node "
                "attribute."
            )
        reached += int(np.sum(made == caps[t]))
    notes.append(f"max_choices: a sender reaches its cap {counted(reached, 'time')}.")
    return replace(panel, max_choices=caps)
