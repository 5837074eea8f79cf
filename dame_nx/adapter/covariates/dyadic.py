"""The values of a `dyadic` source on a panel's pairs."""

import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from dame_nx.adapter.edges import describe_attribute, read_edges
from dame_nx.adapter.nodes import locate, presence
from dame_nx.adapter.sequence import Reordered, Snapshots, is_temporal, unpack
from dame_nx.adapter.values import read_numbers
from dame_nx.model.data import times
from dame_nx.model.data.pairs import Listing, Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError, warn
from dame_nx.model.memory import require_memory


def per_time(labels: Sequence[Hashable], name: str, source: Any, ordered: bool) -> list[Any]:
    """One source for each time, or None. A list needs times that were given earliest first."""
    if is_temporal(source):
        own, members = unpack(source)
        source = members if own is None else dict(zip(own, members, strict=True))
    if isinstance(source, Mapping):
        given = list(source.values())
        sources = [None if k is None else given[k] for k in times.find(labels, source)]
        if all(one is None for one in sources):
            raise InputError(
                f"The mapping given for {name!r} must be {{time: source}}, but has none of the "
                f"times, such as {labels[0]!r}."
            )
        return sources
    if not isinstance(source, list | tuple) or any(isinstance(one, list | tuple) for one in source):
        return [source] * len(labels)
    if len(source) != len(labels):
        raise InputError(
            f"{name!r} has {len(source)} sources for {len(labels)} times: give one for all "
            "times, one for each, or {time: source}."
        )
    if not ordered:
        raise InputError(
            f"The times are not given earliest first, so the order of the list given for {name!r} "
            "is ambiguous. Give {time: source}."
        )
    return list(source)


def sources_for(panel: Panel, name: str, source: Any, graphs: Snapshots) -> list[Any]:
    """The sources for a panel's times, which are the first of the graphs'."""
    ordered = not isinstance(graphs, Reordered)
    return per_time(list(graphs), name, source, ordered)[: len(panel.times)]


def listings(panel: Panel, name: str, sources: list[Any]) -> list[Listing]:
    """Each time's values, nan where unknown: just one listing, if one graph or table gives all."""
    if isinstance(sources[0], nx.Graph | pd.DataFrame) and all(s is sources[0] for s in sources):
        panel = replace(panel, available=np.atleast_2d(panel.available.any(axis=0)))
        sources = sources[:1]
    full = [t for t, one in enumerate(sources) if callable(one) or isinstance(one, pd.DataFrame)]
    counts = [panel.available_count(t) for t in full]
    require_memory(
        16 * sum(counts) + 200 * max(counts, default=0),
        f"Reading {name!r} from a function or a DataFrame, for all {sum(counts):,} pairs,",
        "Give dn.dyadic a graph of the pairs where it is not 0, or build it from node attributes "
        "with dn.match, dn.absdiff or dn.product.",
    )
    ignored: set[str] = set()
    found = [_read(panel, t, name, source, ignored) for t, source in enumerate(sources)]
    if ignored and name != "eligible":
        warn(
            f"The graph given for {name!r} has no edge attribute {name!r} or 'weight', so every "
            f"edge counts as 1. To use one of {sorted(ignored)}, give the covariate that name."
        )
    return found


def _read(panel: Panel, t: int, name: str, source: Any, ignored: set[str]) -> Listing:
    if getattr(source, "ndim", 0) == 2 and hasattr(source, "to_pandas"):  # xarray's DataArray
        source = source.to_pandas()
    if isinstance(source, nx.Graph):
        return _from_graph(panel, t, name, source, ignored)
    if source is None or isinstance(source, numbers.Real | np.bool_):
        [values] = read_numbers([[source]], lambda *_: f"{name!r} at time {panel.times[t]!r}")
        return Listing(default=float(values[0]))
    if not callable(source) and not isinstance(source, pd.DataFrame):
        raise InputError(
            f"The {type(source).__name__} given for {name!r} is unlabelled, so its values cannot "
            "be matched to nodes. Give pd.DataFrame(matrix, index=nodes, columns=nodes), a graph "
            "or a function (u, v, time)."
        )
    read = _from_table if isinstance(source, pd.DataFrame) else _from_function

    def one_way(pairs: Pairs) -> np.ndarray:
        raw = read(panel, t, name, source, pairs)
        [x] = read_numbers([raw], lambda _, k: f"{name!r} for {panel.describe_pair(t, pairs, k)}")
        return x

    return panel.tabulate(t, name, lambda pairs: _both_ways(panel, t, name, pairs, one_way))


def _from_graph(panel: Panel, t: int, name: str, graph: nx.Graph, ignored: set[str]) -> Listing:
    present = presence([graph], panel.nodes)[0]
    if len(graph) and not present.any():
        raise InputError(
            f"The graph given for {name!r} has nodes such as {next(iter(graph))!r}, and none of "
            f"the data's, such as {panel.nodes[0]!r}. Give both the same labels."
        )
    edges = read_edges(panel, t, graph)
    attribute = next((one for one in (name, "weight") if edges.have(one)), None)
    if attribute is None:
        ignored.update({str(key) for data in edges.data for key in data} - {"id", "label"})
        values = np.ones(len(edges.data))
    else:
        [values] = read_numbers([edges.values(attribute)], describe_attribute([edges], attribute))
    found = edges.shared(values, 0.0, name) if attribute == name else edges.summed(values, 0.0)
    if panel.structure == "undirected" and graph.is_directed():
        keys = np.unique(panel.oriented(found.pairs).keys)
        found = Listing(keys, _both_ways(panel, t, name, Pairs.from_keys(keys), found.at), 0.0)
    return found.within(present & panel.available[t])


def _from_table(panel: Panel, t: int, name: str, table: pd.DataFrame, pairs: Pairs) -> Any:
    what = f"The DataFrame given for {name!r}"
    down, across = (locate(panel.nodes, labels, what) for labels in table.axes)
    rows, columns = down[panel.rows], across[panel.columns]
    if panel.first_mode and (rows < 0).all():  # the second mode is down the side
        table, rows, columns = table.T, across[panel.rows], down[panel.columns]
    for labels, found, side in zip(
        table.axes, (rows, columns), (panel.rows, panel.columns), strict=True
    ):
        lacking = (found < 0) & panel.available[t, side]
        numbered = isinstance(labels, pd.RangeIndex) and labels.start == 0
        if lacking.any() and (numbered or (found < 0).all()):
            raise InputError(
                f"{what} is unlabelled, or labelled unlike the nodes: it lacks node "
                f"{panel.nodes[side][lacking.argmax()]!r}. Set both its index and its columns to "
                "the nodes' labels."
            )
    numeric = all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in table.dtypes)
    padded = np.pad(table.to_numpy(float if numeric else object), (0, 1), constant_values=np.nan)
    return padded[rows[pairs.source], columns[pairs.target - panel.first_mode]]  # -1 is padding


def _from_function(
    panel: Panel, t: int, name: str, function: Callable[..., Any], pairs: Pairs
) -> Any:
    time, nodes = panel.times[t], panel.nodes
    values: list[Any] = []
    try:
        for i, j in zip(pairs.source.tolist(), pairs.target.tolist(), strict=True):
            values.append(function(nodes[i], nodes[j], time))
    except Exception as error:
        raise InputError(
            f"The function given for {name!r} raised {error!r} for "
            f"{panel.describe_pair(t, pairs, len(values))}. It is called as function(u, v, time) "
            "on every pair, and may return nan where the value is unknown."
        ) from error
    return values


def _both_ways(
    panel: Panel, t: int, name: str, pairs: Pairs, read: Callable[[Pairs], np.ndarray]
) -> np.ndarray:
    """The pairs' values. If undirected they are symmetric, but for rounding or a blank triangle."""
    if panel.structure != "undirected":
        return read(pairs)
    turned = Pairs(pairs.target, pairs.source)
    forth, back = read(pairs), read(turned)
    rounding = 1e-9 * np.fmax.reduce(np.fmax(np.abs(forth), np.abs(back)), initial=0.0)
    for k in np.flatnonzero(np.abs(forth - back) > rounding):
        low, high = sorted([forth[k], back[k]])
        raise InputError(
            f"{name!r} is asymmetric, but the graphs are undirected: it is {high:g} for "
            f"{panel.describe_pair(t, pairs if forth[k] == high else turned, k)} and {low:g} the "
            "other way round. Make it symmetric, or use directed graphs."
        )
    return np.fmax(forth, back)
