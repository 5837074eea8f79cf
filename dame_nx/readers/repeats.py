"""Rows of one pair and time, joined into one."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from dame_nx.model.errors import warn
from dame_nx.readers import frames

RULES = ("sum", "mean", "max", "last")
# The name of a column that says how many rows with a weight each mean stands for.
TALLY = object()


def latest(groups: np.ndarray, moments: pd.Series | None) -> np.ndarray:
    """The position of each group's row with the latest moment; of several, the last."""
    rows, count = np.arange(len(groups)), groups.max() + 1
    if moments is not None:
        exact = moments.array.asi8 if moments.dtype.kind in "Mm" else moments.to_numpy()
        greatest = np.full(count, exact.min())
        np.maximum.at(greatest, groups, exact)
        rows = np.flatnonzero(exact == greatest[groups])
    last = np.zeros(count, np.intp)
    np.maximum.at(last, groups[rows], rows)
    return last


def join(
    table: pd.DataFrame,
    groups: np.ndarray,
    kept: np.ndarray,
    rule: str,
    weight: Hashable,
    keys: Collection[Hashable] = (),
) -> pd.DataFrame:
    """The `kept` row of each group, with the group's weight by that rule.

    A joined table can be joined again with further rows, so that a file need not be held whole.
    A column that varies within a group has no value for the group, and is left out unless it is
    among the `keys`.
    """
    joined = table.take(kept)
    if rule == "last":
        return joined
    others = [name for name in table.columns if name not in (weight, TALLY, *keys)]
    for name in others:
        differs = frames.differ(table[name], np.arange(len(table)), kept[groups])
        if differs.any():
            row = int(differs.argmax())
            conflict = (name, int(kept[groups[row]]), row)
            warn(
                f"A column is left out, as it differs between rows that were joined: "
                f"{frames.describe_conflict(table, conflict)}. If it describes a node, name it in "
                "node_columns=."
            )
            del joined[name]
    weights = table[weight].to_numpy(np.int64 if table[weight].dtype.kind == "i" else float)
    if rule == "max":
        result = weights[kept]
        np.fmax.at(result, groups, weights)
    elif rule == "sum" and weights.dtype.kind == "i" and np.abs(weights).sum(dtype=float) < 2**62:
        result = _total(groups, weights, len(kept))
    else:
        tally = ~np.isnan(weights) * (table[TALLY].to_numpy() if TALLY in table else 1.0)
        count = _total(groups, tally, len(kept))
        result = _total(groups, np.nan_to_num(weights) * tally, len(kept))
        result[count == 0] = np.nan
        if rule == "mean":
            joined[TALLY], result = count, result / np.maximum(count, 1)
    joined[weight] = result
    return joined


def _total(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    total = np.zeros(count, values.dtype)
    np.add.at(total, groups, values)
    return total
