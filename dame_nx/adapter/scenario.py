"""A fitted panel at other times, with covariates carried forward or overridden."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from dame_nx.adapter import nodes, overrides
from dame_nx.adapter.covariates.missing import carry_nodes, overlay
from dame_nx.adapter.sequence import unpack
from dame_nx.model.data.covariates import Factor, NodeFactor
from dame_nx.model.data.pairs import Listing
from dame_nx.model.data.panel import Panel
from dame_nx.model.data.past import past_terms, pasts, with_listings
from dame_nx.model.data.times import as_labels, clock_beside, find
from dame_nx.model.errors import InputError, counted, warn


def panel_at(
    panel: Panel,
    times: Any,
    covariates: Any = None,
    prepare: Callable[[Panel], Panel] | None = None,
) -> Panel:
    """The panel at later, in-between or fitted times, earliest first, with no outcome.

    Availability, eligibility and covariates are carried forward from the last fitted time not after
    each, and past terms are built from the fitted times before it. `covariates` then overrides what
    it mentions, and only that. It is one of:

    - graphs, one for each time or one for all, whose attributes are read as `fit` reads them.
      A fitted node that is in a graph is available at that time.
    - {name: value}, with a covariate's name or that of the attribute behind it. The value is a
      number, {node: value} if it is built from nodes, or anything that `dyadic` takes. One number
      sets every node's value, except under a name such as "absdiff(x)", where it is every pair's.

    `prepare` changes the panel before `covariates` does.
    """
    asked = as_labels(times)
    labels, places = _place(panel, asked)
    bases = np.searchsorted(panel.clock, places, side="right") - 1
    fitted = panel.clock[bases] == places
    # An empty graph says nothing of who takes part after it.
    peopled = np.maximum.accumulate(np.arange(len(panel.times)) * panel.available.any(axis=1))
    last = np.where(fitted, bases, peopled[bases])
    later = replace(
        panel.with_factors(lambda factor: _carry(panel, factor, bases, fitted)),
        times=labels,
        clock=places,
        available=panel.available[last],
        outcomes=(Listing(),) * len(labels),
        conditioned={},
        eligible=panel.eligible
        and replace(panel.eligible, listings=tuple(map(panel.eligible.layer, last))),
        max_choices=None if panel.max_choices is None else panel.max_choices[last],
        notes=(),
    )
    before = (bases + ~fitted).tolist()
    found = {t: past for t, past in enumerate(pasts(panel)) if t in before}
    later = with_listings(
        later, {x: [found[t].listing(x) for t in before] for x in past_terms(panel)}
    )
    later = prepare(later) if prepare else later
    if covariates is None:
        return later
    if _names_covariates(panel, covariates):
        later = overrides.from_values(later, covariates, list(labels) == asked)
    else:
        graphs = _graphs_at(later, asked, covariates)
        later = replace(later, available=later.available | nodes.presence(graphs, later.nodes))
        later = overrides.from_graphs(later, graphs)
    overrides.check_exposure(later)
    return later


def _place(panel: Panel, asked: list[Hashable]) -> tuple[tuple[Hashable, ...], np.ndarray]:
    """The asked labels, earliest first, and their places on the fitted clock."""
    if not asked:
        raise InputError("times is empty: give at least one time.")
    places = clock_beside(panel.times, panel.clock, asked)
    order = np.argsort(places, kind="stable")
    labels, places = tuple(asked[k] for k in order), places[order]
    if places[0] < 0:
        raise InputError(
            f"The time {labels[0]!r} is before the first fitted time, {panel.times[0]!r}. Ask for "
            "that time or later ones."
        )
    for k in np.flatnonzero(np.diff(places) == 0):
        raise InputError(f"The time {labels[k]!r} is repeated: give each time once.")
    return labels, places


def _carry(panel: Panel, factor: Factor, bases: np.ndarray, fitted: np.ndarray) -> Factor:
    """The values at each base time; after a fitted time, the last that were known."""
    if factor.static or (not isinstance(factor, NodeFactor) and factor.past):
        return factor
    if len(set(bases)) == 1 and not fitted.any():
        bases, fitted = bases[:1], fitted[:1]
    if isinstance(factor, NodeFactor):
        carried = carry_nodes(factor.values)[bases]
        return replace(factor, values=np.where(fitted[:, None], factor.values[bases], carried))
    last = Listing()
    known: dict[int, Listing] = {}
    for t in range(bases[~fitted].max(initial=-1) + 1):
        last = overlay(panel, t, factor.name, factor.listings[t], last)
        known |= {t: last} if t in bases else {}
    chosen = (factor.listings[t] if own else known[t] for t, own in zip(bases, fitted, strict=True))
    return replace(factor, listings=tuple(chosen))


def _names_covariates(panel: Panel, given: Any) -> bool:
    """Whether this is {name: value}, rather than {time: graph} or other graphs."""
    if not isinstance(given, Mapping):
        return False
    return (
        not given
        or not all(isinstance(value, nx.Graph) for value in given.values())
        or not overrides.names(panel).keys().isdisjoint(given)
    )


def _graphs_at(later: Panel, asked: Sequence[Hashable], given: Any) -> list[nx.Graph]:
    """One graph for each of the panel's times."""
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise InputError(f"covariates must be graphs or {{name: value}}, not {given!r}.")
    labels, graphs = unpack(given)
    if labels is None and len(graphs) == 1:
        labels, graphs = list(asked), graphs * len(asked)
    elif labels is None:
        stamps = [graph.graph.get("time") for graph in graphs]
        if None not in stamps and set(asked) <= set(stamps):
            labels = stamps
        elif len(graphs) == len(asked):
            labels = list(asked)
        else:
            raise InputError(
                f"covariates has {len(graphs)} graphs for {counted(len(asked), 'time')}: give one "
                "for each time, one for all, or {time: graph}."
            )
    chosen = []
    for time, k in zip(later.times, find(later.times, labels), strict=True):
        if k is None:
            raise InputError(
                f"covariates has no graph for time {time!r}, and its keys, such as {labels[0]!r}, "
                f"are not among the covariates, {list(later.covariate_names[1:])}."
            )
        chosen.append(graphs[k])
    _check_graphs(later, chosen)
    return chosen


def _check_graphs(later: Panel, graphs: Sequence[nx.Graph]) -> None:
    known, strangers = set(later.nodes), {}
    for time, graph in zip(later.times, graphs, strict=True):
        if not later.first_mode and graph.is_directed() != (later.structure == "directed"):
            raise InputError(
                f"The fit is {later.structure}, but the graph for time {time!r} is a "
                f"{type(graph).__name__}. Convert it with G.to_directed() or G.to_undirected()."
            )
        nodes.check_labels(later, graph, time)
        strangers.update({node: time for node in graph if node not in known})
    if strangers:
        warn(
            f"Left out {counted(len(strangers), 'node')} that the fit has not seen, such as "
            f"{next(iter(strangers))!r}."
        )
