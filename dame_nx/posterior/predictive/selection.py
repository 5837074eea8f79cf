"""Which pairs and times a table has: the arguments `pairs` and `times`."""

from collections.abc import Iterable, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.data.times import as_labels, find
from dame_nx.model.errors import InputError, counted, warn
from dame_nx.model.memory import require_memory

_ROW_BYTES = 200  # at the peak of making a table


def asked_times(panel: Panel, times: Any) -> list[int]:
    """The indices of these fitted times, earliest first; all of them for None."""
    if times is None:
        return list(range(len(panel.times)))
    if not (labels := as_labels(times)):
        raise InputError("times is empty: give at least one time, or None for all.")
    places = find(labels, panel.times)
    if None in places:
        raise InputError(
            f"The time {labels[places.index(None)]!r} is not among the fitted times, "
            f"{panel.times[0]!r} to {panel.times[-1]!r}. Use forecast() for other times."
        )
    return sorted({t for t in places if t is not None})


def asked_pairs(panel: Panel, given: Any, times: Sequence[int]) -> Pairs | None:
    """These (source, target) labels as positions, in the order and direction given."""
    if given is None:
        return None
    if isinstance(given, nx.Graph):
        given = given.edges()
    elif isinstance(given, pd.DataFrame):
        named = {"source", "target"} <= set(given)
        given = (given[["source", "target"]] if named else given).itertuples(index=False, name=None)
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"pairs must be a list of (source, target), not {given!r}.")
    place = {node: k for k, node in enumerate(panel.nodes)}
    ends = [_ends(pair, place, panel.first_mode) for pair in given]
    pairs = Pairs(*np.array(ends, dtype=np.int64).reshape(-1, 2).T)
    never = np.ones(pairs.size, dtype=bool)
    for t in times:
        never &= ~panel.contains(t, pairs)
    if never.any():
        first = tuple(panel.nodes[k] for k in ends[never.argmax()])
        warn(
            f"Left out {counted(int(never.sum()), 'pair')}, such as {first!r}, that cannot have an "
            "edge at these times: a node is unavailable, or the pair is not eligible."
        )
    return pairs


def _ends(pair: Any, place: dict[Any, int], first_mode: int) -> tuple[int, int]:
    try:
        source, target = [pair] if isinstance(pair, str) else pair
        i, j = place[source], place[target]
    except (TypeError, ValueError):
        raise InputError(
            f"pairs must be a list of (source, target), but it holds {pair!r}. For one pair, pass "
            "[(source, target)]."
        ) from None
    except KeyError as error:
        raise InputError(
            f"The node {error.args[0]!r} of the pair {(source, target)!r} is not among the fitted "
            "nodes: leave that pair out."
        ) from None
    if i == j or (first_mode and (i < first_mode) == (j < first_mode)):
        needs = "a node of each mode" if first_mode else "two different nodes"
        raise InputError(f"The pair {(source, target)!r} needs {needs}: leave it out.")
    return i, j


def rows_at(panel: Panel, t: int, asked: Pairs | None) -> Pairs:
    """Those of the asked pairs, or of all, that can have an edge at time index `t`."""
    return panel.all_pairs(t) if asked is None else asked.take(panel.contains(t, asked))


def admit_rows(
    panel: Panel, times: Sequence[int], asked: Pairs | None, arguments: str, top: int | None = None
) -> None:
    """Refuse a table that would not fit in memory, and name the arguments that shorten it."""
    counts = [panel.pair_count(t) if asked is None else asked.size for t in times]
    admit_table(sum(min(n, top or n) for n in counts), arguments)


def admit_table(rows: int, arguments: str) -> None:
    """The same, given the number of its rows."""
    require_memory(
        _ROW_BYTES * rows, f"A table of {rows:,} rows", f"Ask for fewer with {arguments}."
    )
