"""The nodes, times and periods that a question names, as places in the panel."""

import difflib
import numbers
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.model.data.panel import Panel
from dame_nx.model.data.times import clock_beside, find, moments, plain_label
from dame_nx.model.errors import InputError

_OFFERED = 3  # valid labels, in the message about an unknown one


def node_indices(panel: Panel, given: Any) -> np.ndarray:
    """The places of one node or of several. A tuple that is itself a node is one."""
    places = {node: i for i, node in enumerate(panel.nodes)}

    def known(node: Any) -> bool:
        return pd.api.types.is_hashable(node) and node in places

    single = known(given) or isinstance(given, str) or not isinstance(given, Iterable)
    nodes = [given] if single else list(given)
    for node in nodes:
        if not known(node):
            nearest = ", ".join(map(repr, _nearest_labels(node, panel.nodes)))
            raise InputError(f"{node!r} is not a node of this fit. The nearest are {nearest}.")
    return np.array(list(dict.fromkeys(places[node] for node in nodes)), dtype=int)


def time_index(panel: Panel, time: Any) -> int:
    """The place of a fitted time, however it is spelt."""
    if pd.api.types.is_hashable(time) and (t := find([time], panel.times)[0]) is not None:
        return t
    nearest = ", ".join(repr(plain_label(label)) for label in _nearest_times(panel, time))
    raise InputError(f"{time!r} is not one of the fitted times. The nearest are {nearest}.")


def period_indices(panel: Panel, argument: str, period: Any) -> list[int]:
    """The times with outcomes from a period's first to its last. One time is a period too."""
    several = isinstance(period, Iterable) and not isinstance(period, str)
    is_label = isinstance(period, tuple) and period in panel.times
    ends = list(period) if several and not is_label else [period, period]
    if len(ends) != 2:
        whole = plain_label(panel.times[0]), plain_label(panel.times[-1])
        raise InputError(f"{argument} must be (first, last), such as {whole!r}, not {period!r}.")
    first, last = (time_index(panel, end) for end in ends)
    if first > last:
        raise InputError(f"{argument} ends before it begins: pass {(ends[1], ends[0])!r}.")
    observed = panel.observed_times
    if not (inside := [t for t in observed if first <= t <= last]):
        nearest = panel.times[min(observed, key=lambda t: abs(t - first))]
        raise InputError(
            f"No outcome was fitted in the {argument} {period!r}. The nearest time with one is "
            f"{plain_label(nearest)!r}."
        )
    return inside


def _nearest_times(panel: Panel, time: Any) -> list[Hashable]:
    """By the clock where the time can be placed on it, and otherwise by spelling."""
    try:
        if moments(panel.times) is not None:
            gaps = np.abs(panel.clock - clock_beside(panel.times, panel.clock, [time]))
            return [panel.times[t] for t in np.sort(np.argsort(gaps, kind="stable")[:_OFFERED])]
    except InputError:
        pass
    return _nearest_labels(time, panel.times)


def _nearest_labels(given: Any, known: Sequence[Hashable]) -> list[Hashable]:
    numeric: list[Any] = [label for label in known if isinstance(label, numbers.Real)]
    if numeric and isinstance(given, numbers.Real):
        return sorted(numeric, key=lambda label: abs(label - given))[:_OFFERED]
    spelt = {str(label).casefold(): label for label in known}
    close = difflib.get_close_matches(str(given).casefold(), spelt, _OFFERED, cutoff=0)
    return [spelt[text] for text in close]
