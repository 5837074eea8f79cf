"""Agreement graphs from roll calls."""

import numbers
from collections.abc import Hashable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from dame_nx.model.errors import InputError
from dame_nx.readers import frames

_YES, _ABSTAIN, _NO, _ABSENT = range(4)
# The agreement of two votes, in the order above.
_AGREEMENT = np.array([[1.0, 0.5, 0.0], [0.5, 1.0, 0.5], [0.0, 0.5, 1.0]])


def agreement_graphs(
    votes: pd.DataFrame,
    voter: Hashable = "country",
    item: Hashable = "rcid",
    vote: Hashable = "vote",
    time: Hashable | None = "year",
    *,
    yes: Any = "yes",
    no: Any = "no",
    abstain: Any = "abstain",
    absent: Any = "absent",
    min_share: float = 0.1,
) -> dict[Any, nx.Graph]:
    """Project roll calls onto one graph of voting agreement per time.

    Two voters agree fully on an item if they vote alike, by half if just one abstains, and not at
    all if one says yes and the other no. An edge's "weight" is their mean agreement, from 0 to
    100, over the "shared_votes" items on which both voted. With no such item it is nan, which
    `fit` predicts. A voter who cast few votes at a time, or none, is not in that graph, and so is
    unavailable.

    Parameters
    ----------
    votes : pandas.DataFrame
        A row per voter and item.
    voter, item, vote : column names
        Who voted, on which roll call, and how.
    time : column name or None
        The period over which to average. None gives one graph, under the key 0.
    yes, no, abstain, absent : value or list of values
        How `vote` spells each choice; text matches in any case. An empty vote is absent too.
    min_share : float
        The share of a time's items on which a voter must have voted to be in that graph. One or
        two votes give agreements of 0 or 100 with everyone, which would take over a latent axis.

    Returns
    -------
    dict
        {time: graph}, earliest first, ready for `fit`.

    Examples
    --------
    >>> votes = pd.DataFrame({"year": 1990, "rcid": [1, 1, 2, 2], "country": ["A", "B", "A", "B"]})
    >>> votes["vote"] = ["yes", "yes", "no", "abstain"]
    >>> agreement_graphs(votes)[1990].edges["A", "B"]
    {'weight': 75.0, 'shared_votes': 2}
    """
    if not isinstance(votes, pd.DataFrame):
        raise InputError(
            f"votes must be a pandas DataFrame, not {type(votes).__name__}: read a file with "
            "pandas.read_csv(path, keep_default_na=False)."
        )
    if not isinstance(min_share, numbers.Real) or not 0 <= min_share <= 1:
        raise InputError(f"min_share must be a number from 0 to 1, not {min_share!r}.")
    votes = frames.as_frame(votes, "votes")
    names = frames.find_columns(votes.columns, voter=voter, item=item, vote=vote, time=time)
    choices = _choices(votes[names["vote"]], [yes, abstain, no, absent])
    who, voters = frames.factorize(votes[names["voter"]])
    what, items = frames.factorize(votes[names["item"]])
    when, times = np.zeros_like(who), [0]
    order = times
    if time is not None:
        when, times = frames.factorize(votes[names["time"]])
        order = frames.earliest_first(times, votes[names["time"]])

    keys = (when * len(items) + what) * len(voters) + who
    if conflict := frames.first_conflict(keys, pd.DataFrame({"vote": choices})):
        _, a, b = conflict
        raise InputError(
            f"{voters[who[a]]!r} votes twice on item {items[what[a]]!r}: "
            f"{frames.describe_conflict(votes, (names['vote'], a, b))}. Keep one."
        )
    counts = ~pd.Index(keys).duplicated() & (choices != _ABSENT)
    graphs = {}
    for label in order:
        cast = (when == times.index(label)) & counts
        shares = np.bincount(who[cast], minlength=len(voters)) / max(len(np.unique(what[cast])), 1)
        cast &= shares[who] >= min_share
        graphs[label] = _project(who[cast], what[cast], choices[cast], voters)
        graphs[label].graph["time"] = frames.storable(label)
    return graphs


def _choices(column: pd.Series, spellings: list[Any]) -> np.ndarray:
    """Each row's choice, as its position in `spellings`."""

    def key(value: Any) -> Any:
        return frames.folded(value) if isinstance(value, str) else value

    meaning: dict[Any, int] = {}
    for choice, values in enumerate(spellings):
        for value in values if pd.api.types.is_list_like(values) else [values]:
            if value is not None and meaning.setdefault(key(value), choice) != choice:
                raise InputError(f"The vote {value!r} is given two meanings: keep one.")
    meaning.setdefault("", _ABSENT)
    codes, values = pd.factorize(column)
    for code, value in enumerate(values):
        if key(value) not in meaning:
            raise InputError(
                f"The vote {frames.plain(value)!r} in row {column.index[(codes == code).argmax()]} "
                "is not known: say what it means with yes=, no=, abstain= or absent=."
            )
    # The last entry serves the code -1 of an empty vote.
    return np.array([*(meaning[key(value)] for value in values), _ABSENT])[codes]


def _project(who: np.ndarray, what: np.ndarray, choices: np.ndarray, voters: list[Any]) -> nx.Graph:
    """The complete graph on those who voted."""
    present, rows = np.unique(who, return_inverse=True)
    items, columns = np.unique(what, return_inverse=True)
    cast = np.zeros((len(present), len(items), 3))
    cast[rows, columns, choices] = 1.0
    voted = cast.sum(axis=2)
    first, second = np.triu_indices(len(present), 1)
    shared = (voted @ voted.T)[first, second]
    agreed = np.tensordot(cast @ _AGREEMENT, cast, axes=([1, 2], [1, 2]))[first, second]
    weights = np.divide(100 * agreed, shared, out=np.full(len(shared), np.nan), where=shared > 0)

    labels = [voters[code] for code in present]
    graph = nx.Graph()
    graph.add_nodes_from(labels)
    edges = zip(*(a.tolist() for a in (first, second, weights, shared.astype(int))), strict=True)
    graph.add_edges_from(
        (labels[i], labels[j], {"weight": weight, "shared_votes": count})
        for i, j, weight, count in edges
    )
    return graph
