"""Ties and nodes that last from a start to an end, both included."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.model.errors import InputError
from dame_nx.model.memory import require_memory
from dame_nx.readers import frames
from dame_nx.readers.bins import Bins


def together(*columns: pd.Series) -> pd.Series:
    """Columns of times as one, so that they are read and ordered alike."""
    name = " or ".join(dict.fromkeys(str(column.name) for column in columns))
    return pd.concat([column for column in columns if len(column)]).rename(name)


def has_end(end: pd.Series) -> np.ndarray:
    """Which spells have ended."""
    blank = end.map(lambda value: isinstance(value, str) and not value.strip())
    return ~(end.isna().to_numpy() | blank.to_numpy(bool, na_value=False))


def place_spells(
    start: pd.Series, end: pd.Series, bins: Bins
) -> tuple[np.ndarray, np.ndarray, list[Any], pd.Series]:
    """Each spell's first and last position among the times, these times, and the starts' moments.

    The times are the bins that some spell touches or, with no bins, all the starts and ends.
    """
    count, closed = len(start), np.flatnonzero(has_end(end))
    moments = bins.moments(together(start, end.take(closed)))
    cure = f"If it stands for no end, name it in na_values={{{end.name!r}: [...]}}"
    years = pd.to_numeric(moments.map(lambda one: getattr(one, "year", one)), errors="coerce")
    for k in closed[(years.iloc[count:] == 9999).to_numpy() & (years[years != 9999].max() < 3000)]:
        raise InputError(f"{frames.place(end, k)} is far beyond all other times. {cure}.")
    positions, times = bins.positions(moments, between=True)
    order = positions if bins.every is None else moments.array
    for k in closed[np.asarray(order[count:] < order[closed])]:
        raise InputError(
            f"{frames.place(end, k)} is before its start, {frames.plain(start.iloc[k])}. {cure}; "
            "otherwise correct it."
        )
    first, last = positions[:count], np.full(count, len(times) - 1)
    last[closed] = positions[count:]
    begun, ended = (np.bincount(one, minlength=len(times) + 1) for one in (first, last + 1))
    touched = np.cumsum(begun - ended)[:-1] > 0
    place = np.cumsum(touched) - 1
    return place[first], place[last], list(itertools.compress(times, touched)), moments.iloc[:count]


def lasting(
    start: pd.Series, end: pd.Series, times: list[Any], bins: Bins
) -> tuple[np.ndarray, np.ndarray]:
    """As `spread`, for the given times that each spell touches."""
    count, closed = len(start), np.flatnonzero(has_end(end))
    own = bins.starts(bins.moments(together(start, end.take(closed))))
    codes, labels = frames.factorize(
        pd.concat([own.astype(object), pd.Series(times, dtype=object)])
        .rename(own.name)
        .rename_axis(own.index.name)
    )
    rank = {label: k for k, label in enumerate(frames.earliest_first(labels, own))}
    ranks = np.array([rank[label] for label in labels])[codes]
    first, last = np.searchsorted(ranks[len(own) :], ranks[:count]), np.full(count, len(times) - 1)
    last[closed] = np.searchsorted(ranks[len(own) :], ranks[count : len(own)], "right") - 1
    return spread(first, last)


def spread(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A spell's number and a position, for each position from each spell's first to its last."""
    lengths = np.maximum(last - first + 1, 0)
    require_room(int(lengths.sum()))
    which = np.arange(len(first)).repeat(lengths)
    return which, np.arange(len(which)) + (first + lengths - lengths.cumsum())[which]


def require_room(count: int) -> None:
    """Refuse spells whose graphs would have more nodes and edges than memory holds."""
    require_memory(
        frames.BYTES_PER_ITEM * float(count),
        f"Repeating the spells at each of their times, {count:,} in all,",
        "Make fewer graphs with a wider every=.",
    )
