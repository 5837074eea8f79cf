"""`dn.snapshots`: graphs over time from one graph whose edges carry times."""

import datetime
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from dame_nx.model.errors import InputError, suggest
from dame_nx.readers import gexf, outcomes
from dame_nx.readers.graphs import Rows, Rules, build, place_rows


def snapshots(
    graph: nx.Graph,
    time: Hashable = "time",
    weight: Hashable | tuple[Hashable, Hashable] | None = "weight",
    *,
    until: Hashable | None = None,
    na_values: Any = None,
    every: str | datetime.timedelta | float | None = None,
    time_unit: str | None = None,
    repeats: str | None = None,
    presence: str | None = None,
) -> dict[Any, nx.Graph]:
    """Split one graph or multigraph whose edges carry times into one graph per time.

    Each edge is treated as `from_pandas` treats a row. Nodes keep their attributes, and `graph`
    is not changed.

    If no edge has a "time", GEXF's `spells`, `start` and `end` say when the edges and the nodes
    are there, and an attribute that is a list of (value, start, end) takes its value of the time.
    So `Result.to_graph` is read back, with its "outcome" as the weight.

    Parameters
    ----------
    graph : networkx.Graph, DiGraph, MultiGraph or MultiDiGraph
        The graphs returned are directed if it is. A node with no edge is in them only with
        ``presence="always"``.
    time : str
        The edge attribute that holds the time.
    weight : str, (there, back) or None
        The edge attribute that holds the outcome. Each edge counts 1 if this is None, or if it is
        "weight" and no edge has that attribute. A pair of names needs a directed graph.
    until, na_values, every, time_unit, repeats, presence
        As in `from_pandas`.

    Returns
    -------
    dict
        {time: graph}, earliest first, ready for `fit`.

    Examples
    --------
    >>> calls = nx.MultiGraph([("a", "b", {"time": t}) for t in (1, 4, 12)])
    >>> {t: g["a"]["b"]["weight"] for t, g in snapshots(calls, every=10).items()}
    {0: 2, 10: 1}
    """
    if not isinstance(graph, nx.Graph):
        raise InputError(
            f"graph must be one NetworkX graph, not {type(graph).__name__}. For a table, use "
            "from_pandas; fit takes a list or mapping of graphs as it is."
        )
    if hasattr(graph, "to_snapshots"):  # networkx-temporal's graphs give a list for each query
        if len(slices := list(graph)) > 1:
            raise InputError("The TemporalGraph is already sliced: give it to fit as it is.")
        graph = slices[0]
    rules = Rules.checked(time, until, every, time_unit, repeats, presence, graph.is_directed())
    edges = list(graph.edges(data=True))
    if not edges:
        raise InputError("The graph has no edges, and so no times: give one that has.")
    default = graph.graph.get("edge_default") or {}  # as NetworkX's file readers leave it
    data = [default | edge[2] if default else edge[2] for edge in edges]
    pairs = pd.Index([edge[:2] for edge in edges], name="edge", tupleize_cols=False)
    known = list(dict.fromkeys(name for edge in data for name in edge))
    dynamic = time == "time" and time not in known and until is None
    dynamic = dynamic and gexf.has_spells([*data, *graph.nodes.values()])
    if weight == "weight" and weight not in known:
        weight = "outcome" if dynamic and "outcome" in known else None
    if isinstance(weight, list | tuple) and len(weight) == 2 and weight not in known:
        weight = outcomes.BothWays(*weight)
        if not graph.is_directed():
            raise InputError("weight=(there, back) needs a directed graph, whose edges say which.")
    weights = outcomes.weight_columns(weight)
    if not dynamic:
        _check_attribute("time", time, known, zip(pairs, data, strict=True))
    for name in weights:
        _check_attribute("weight", name, known, zip(pairs, data, strict=True))
    if until is not None:
        _check_attribute("until", until, known)
    if len({time, until, *weights}) < 2 + len(weights):
        raise InputError("time=, until= and weight= must name different attributes.")
    codes = outcomes.MissingCodes(na_values, weight)
    codes.check(known)

    place = {node: k for k, node in enumerate(graph)}
    sources, targets = (np.array([place[edge[side]] for edge in edges]) for side in (0, 1))
    nodes: gexf.Nodes = {}
    if until is not None and gexf.has_spells(graph.nodes.values()):
        table = codes.removed(_table(data, pairs, weight))
        lives = zip(table.pop(time), table.pop(until), strict=True)
        data = [
            {name: x for name, x in edge.items() if name in table} | {"spells": [life]}
            for edge, life in zip(data, lives, strict=True)
        ]
        dynamic = True
    if dynamic:
        times, nodes, states = gexf.unfold(graph, pairs, data, weights, rules.bins)
        which, when, data = (list(column) for column in zip(*states, strict=True))
        rows = Rows(sources[which], targets[which], list(place), np.array(when), times, None)
        table = codes.removed(_table(data, pairs[which], weight))
        rules = replace(rules, repeats=repeats or "sum", presence=presence or "always")
    else:
        table = codes.removed(_table(data, pairs, weight))
        start, end = (None if name is None else table.pop(name) for name in (time, until))
        if start is not None and (every is not None or time_unit is not None):
            start = start.infer_objects()
        rows = place_rows(sources, targets, list(place), start, rules.bins, end)
    graphs = build(rows, table, weight, rules, {})
    for label, part in graphs.items():
        part.graph.update(graph.graph | part.graph)
        if dynamic:
            gexf.set_nodes(part, nodes[label], graph)
            continue
        for node, attributes in part.nodes(data=True):
            attributes.update(graph.nodes[node])
    return graphs


def _check_attribute(
    argument: str, name: Hashable, known: list[Any], edges: Iterable[Any] = ()
) -> None:
    """Refuse an attribute that no edge has, or that one of these (pair, attributes) lacks."""
    if name not in known:
        raise InputError(
            f"No edge has the attribute {name!r}: they have "
            f"{', '.join(map(repr, known)) or 'none'}.{suggest(name, known)} Name the right "
            f"one with {argument}=."
        )
    for pair in (pair for pair, attributes in edges if name not in attributes):
        raise InputError(
            f"The edge {pair!r} has no attribute {name!r}, though others do: set it, or remove "
            "the edge."
        )


def _table(data: list[dict[Any, Any]], pairs: pd.Index, weight: Any) -> pd.DataFrame:
    """The edges' attributes as columns of objects."""
    table = pd.DataFrame(index=pairs)
    for name in dict.fromkeys(name for edge in data for name in edge):
        unset = 1 if name == "weight" and weight is None else None  # as NetworkX has it
        table[name] = np.fromiter((edge.get(name, unset) for edge in data), object, len(data))
    return table
