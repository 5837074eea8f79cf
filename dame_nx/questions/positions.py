"""The aligned draws of the positions, and the distances between nodes."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.model.errors import InputError
from dame_nx.model.memory import require_memory
from dame_nx.posterior.estimates import ESTIMATES, check_level, estimates, label_column, node_blocks
from dame_nx.posterior.identification import Latent
from dame_nx.questions.labels import node_indices


def need_positions(latent: Latent, what: str) -> None:
    """Refuse a fit that has no latent space."""
    if not latent.names:
        raise InputError(
            f"A fit of rank 0 has no latent space for {what}: fit with rank=1 or more."
        )


def runs_of(latent: Latent, nodes: np.ndarray) -> list[np.ndarray]:
    """The nodes in runs whose positions, under all draws, are few enough to hold at once."""
    runs = node_blocks(latent.draws["u"][:, :, 0, : len(nodes)])
    return [nodes[run] for run in runs]


def summarize_nodes(
    latent: Latent, nodes: np.ndarray, draws_of: Callable[[np.ndarray], np.ndarray], level: float
) -> dict[str, np.ndarray]:
    """The estimates of a number for each node, given its (draws, nodes) values for any of them."""
    found = [estimates(draws_of(run), level) for run in runs_of(latent, nodes)]
    return {key: np.concatenate([[], *(run[key] for run in found)]) for key in ESTIMATES}


def aligned_draws(latent: Latent) -> np.ndarray:
    """The (chain, draw, time, node, coordinate) positions, nan where a node is unavailable."""
    need_positions(latent, "positions")
    available, chains = latent.panel.available, latent.eigenvalues.shape[:2]
    shape = (chains[0] * chains[1], *available.shape, len(latent.names))
    cure = "positions() without draws=True gives their summary."
    require_memory(4 * np.prod(shape, dtype=float), "Aligning all draws of the positions", cure)
    draws = np.full(shape, np.nan, np.float32)
    for t, here in enumerate(available):
        for nodes in runs_of(latent, np.flatnonzero(here)):
            draws[:, t, nodes] = latent.positions(t, nodes)
    return draws.reshape(*chains, *shape[1:])


def distances(latent: Latent, node: Hashable, others: Any, level: float) -> pd.DataFrame:
    """`time, source, target` and the estimates, at the times when both are available."""
    need_positions(latent, "distances")
    panel, level = latent.panel, check_level(level)
    source = node_indices(panel, [node])
    if others is None:
        targets = np.delete(np.arange(len(panel.nodes)), source)
    else:
        targets = node_indices(panel, others)
    together = panel.available[:, targets] & panel.available[:, source]

    def at(t: int) -> dict[str, np.ndarray]:
        origin = latent.positions(t, source)

        def lengths(nodes: np.ndarray) -> np.ndarray:
            return np.linalg.norm(latent.positions(t, nodes) - origin, axis=2)

        return summarize_nodes(latent, targets[together[t]], lengths, level)

    found = [at(t) for t in range(len(panel.times))]
    times, places = np.nonzero(together)
    return pd.DataFrame(
        {
            "time": label_column(panel.times, times),
            "source": label_column(panel.nodes, source.repeat(len(times))),
            "target": label_column(panel.nodes, targets[places]),
            **{key: np.concatenate([time[key] for time in found]) for key in ESTIMATES},
        }
    )
