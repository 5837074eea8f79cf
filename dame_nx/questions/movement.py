"""How far each node moved between two times, once the whole map's turning is taken out."""

from typing import Any

import numpy as np
import pandas as pd

from dame_nx.model.errors import InputError
from dame_nx.model.samples import Samples
from dame_nx.posterior.estimates import check_level, label_column
from dame_nx.posterior.identification import Latent
from dame_nx.questions.labels import time_index
from dame_nx.questions.positions import need_positions, runs_of, summarize_nodes
from dame_nx.questions.stillness import stillness_p_values

_ROUNDS = 10  # of reweighting the nodes


def movement(samples: Samples, latent: Latent, start: Any, end: Any, level: float) -> pd.DataFrame:
    """`node`, the estimates and `p_value` for the nodes of both times, the farthest first."""
    need_positions(latent, "movement")
    panel, level = samples.panel, check_level(level)
    first, last = time_index(panel, start), time_index(panel, end)
    if first == last:
        raise InputError(f"start and end are both {start!r}: give two different times.")
    nodes = np.flatnonzero(panel.available[first] & panel.available[last])
    if not len(nodes):
        raise InputError(f"No node is available at both {start!r} and {end!r}: choose other times.")
    # Only axes that have the same sign can be turned into one another.
    signs = latent.signs[[first, last]]
    alike = (signs[:, :, None] == signs[:, None]).all(axis=0)

    weights = np.zeros(len(panel.nodes))
    weights[nodes], turn = _steady(latent.mean[first, nodes], latent.mean[last, nodes], alike)
    cross = sum(
        _cross(
            latent.positions(first, run) * weights[run, None], latent.positions(last, run), alike
        )
        for run in runs_of(latent, nodes)
    )
    turns = _rotation(np.asarray(cross), alike)

    def lengths(run: np.ndarray) -> np.ndarray:
        before = _turned(latent.positions(first, run), turns)
        return np.linalg.norm(latent.positions(last, run) - before, axis=2)

    places = np.array([_turned(latent.mean[first], turn), latent.mean[last]])
    reliability = _reliability(latent, [first, last], nodes)
    p_values = stillness_p_values(samples, [first, last], places, signs, reliability)
    table = pd.DataFrame(
        {
            "node": label_column(panel.nodes, nodes),
            **summarize_nodes(latent, nodes, lengths, level),
            "p_value": p_values[nodes],
        }
    )
    return table.sort_values("mean", ascending=False, kind="stable", ignore_index=True)


def _steady(before: np.ndarray, after: np.ndarray, alike: np.ndarray) -> tuple[np.ndarray, ...]:
    """The nodes' weights, and the rotation that under them best takes one map to the other.

    These are Huber's weights: beyond the median distance they fall as its inverse, so that the few
    nodes that really moved do not turn the map with them.
    """
    weights = np.ones(len(before))
    for _ in range(_ROUNDS):
        turn = _rotation(_cross(before * weights[:, None], after, alike), alike)
        lengths = np.linalg.norm(after - _turned(before, turn), axis=1)
        usual = np.median(lengths)
        weights = np.divide(usual, lengths, out=np.ones(len(lengths)), where=lengths > usual)
    return weights, turn


def _reliability(latent: Latent, times: list[int], nodes: np.ndarray) -> np.ndarray:
    """The share of each coordinate's mean square that is in its posterior mean."""
    squares = sum(
        np.mean(latent.positions(t, run) ** 2, axis=0).sum(axis=0)
        for t in times
        for run in runs_of(latent, nodes)
    )
    return np.sum(latent.mean[times][:, nodes] ** 2, axis=(0, 1)) / np.maximum(squares, 1e-300)


def _points(positions: np.ndarray, rank: int) -> np.ndarray:
    """(..., nodes, coordinates) as (..., points, rank): a directed node is two points."""
    return positions.reshape(*positions.shape[:-2], -1, rank)


def _cross(before: np.ndarray, after: np.ndarray, alike: np.ndarray) -> np.ndarray:
    return _points(before, len(alike)).mT @ _points(after, len(alike))


def _rotation(cross: np.ndarray, alike: np.ndarray) -> np.ndarray:
    """The solution of the orthogonal Procrustes problem, among the axes that are `alike`."""
    left, _, right = np.linalg.svd(cross * alike)
    return left @ right


def _turned(positions: np.ndarray, turn: np.ndarray) -> np.ndarray:
    return (_points(positions, turn.shape[-1]) @ turn).reshape(positions.shape)
