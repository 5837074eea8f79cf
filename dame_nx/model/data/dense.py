"""Listings as padded arrays of times × rows × columns."""

from collections.abc import Sequence

import numpy as np

from dame_nx.model.data.pairs import Listing
from dame_nx.model.data.panel import Panel


def dense_outcome(panel: Panel) -> np.ndarray:
    """The (times, rows, columns) outcome, nan wherever a pair is not observed."""
    return padded(panel, panel.outcomes)


def padded(panel: Panel, listings: Sequence[Listing]) -> np.ndarray:
    """One listing for each time as an array, nan wherever a pair is not available."""
    values = np.full(panel.shape, np.nan)
    for t, listing in enumerate(listings):
        i, j = pairs = panel.pairs_at(t, np.arange(panel.available_count(t)))
        values[t, i, j - panel.first_mode] = listing.at(pairs)
        if panel.structure == "undirected":
            values[t, j, i] = values[t, i, j]
    return values
