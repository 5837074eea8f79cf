"""The long-form tables of estimates."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.model.data.panel import Panel
from dame_nx.model.samples import Samples
from dame_nx.posterior.estimates import (
    ESTIMATES,
    check_level,
    estimates,
    label_column,
    node_blocks,
    pooled,
)
from dame_nx.posterior.identification import Latent


def effect_names(samples: Samples) -> list[str]:
    """Which of the nodes' additive effects the model has."""
    return [name for name in ("additive", "sender", "receiver") if name in samples.draws]


def hyperparameter_draws(samples: Samples) -> dict[str, tuple[Sequence[str], np.ndarray]]:
    """{parameter: (its processes, their (chain, draw, process) draws)}."""
    model = samples.model
    processes = {
        "sigma2": ["noise"],
        "tau": model.processes,
        "kappa": model.processes,
        "nugget": model.processes,
        "rho": ["noise"],
        "nu": ["noise"],
        "additive_correlation": ["additive"],
        "cutpoints": [f"{low:.12g}|{high:.12g}" for low, high in pairwise(model.levels)],
    }
    return {
        name: (labels, np.atleast_3d(samples.draws[name]))
        for name, labels in processes.items()
        if name in samples.draws
    }


def hyperparameters(samples: Samples, level: float) -> pd.DataFrame:
    """`parameter, process`, the estimates and `median`."""
    groups = hyperparameter_draws(samples)
    rows = [(name, process) for name, (processes, _) in groups.items() for process in processes]
    draws = np.concatenate([pooled(values) for _, values in groups.values()], axis=1)
    table = pd.DataFrame(rows, columns=["parameter", "process"])
    infinite = np.isinf(draws[0])
    table = table.assign(
        **estimates(np.where(infinite, 0, draws), level), median=np.median(draws, axis=0)
    )
    table.loc[infinite, ["mean", "lower", "upper"]] = np.inf
    return table


def paths(
    panel: Panel, column: str, labels: Sequence[Any], draws: np.ndarray, level: float
) -> pd.DataFrame:
    """`time`, the named column and the estimates, from (chain, draw, time, label) draws."""
    times, positions = np.indices(draws.shape[2:]).reshape(2, -1)
    keys = {"time": label_column(panel.times, times), column: label_column(labels, positions)}
    found = estimates(pooled(draws), level)
    return pd.DataFrame(keys | {name: values.ravel() for name, values in found.items()})


def eigenvalues(panel: Panel, draws: np.ndarray, level: float) -> pd.DataFrame:
    """`time, dimension`, the estimates and `opposites_attract`."""
    table = paths(panel, "dimension", range(1, draws.shape[-1] + 1), draws, level)
    return table.assign(opposites_attract=table["mean"] < 0)


def effects(samples: Samples, level: float) -> dict[str, dict[str, np.ndarray]]:
    """{effect: {estimate: (times, nodes) values}}, unavailable nodes included."""
    check_level(level)

    def effect(draws: np.ndarray) -> dict[str, np.ndarray]:
        return _by_node(draws, lambda t, nodes: pooled(draws[:, :, t, nodes]), level)

    return {name: effect(samples.draws[name]) for name in effect_names(samples)}


def additive_effects(panel: Panel, found: dict[str, dict[str, np.ndarray]]) -> pd.DataFrame:
    """`time, node`, `role` if directed, and the estimates that `effects` found."""
    kept = np.repeat(panel.available[:, :, None], len(found), axis=2)
    times, nodes, roles = np.nonzero(kept)
    columns = time_and_node(panel, times, nodes)
    if panel.structure == "directed":
        columns["role"] = label_column(("sender", "receiver"), roles)
    for key in ESTIMATES:
        values = np.array([effect[key] for effect in found.values()])
        columns[key] = values.reshape(len(found), *panel.available.shape)[roles, times, nodes]
    return pd.DataFrame(columns)


def positions(latent: Latent, level: float) -> pd.DataFrame:
    """`time, node`, each coordinate's mean, and then each one's sd and interval."""
    check_level(level)
    available = latent.panel.available
    columns = time_and_node(latent.panel, *np.nonzero(available))
    columns.update(zip(latent.names, latent.mean[available].T, strict=True))
    found = _by_node(latent.draws["u"], latent.positions, level) if latent.names else {}
    for k, name in enumerate(latent.names):
        columns |= {f"{name}_{key}": found[key][available, k] for key in ESTIMATES[1:]}
    return pd.DataFrame(columns)


def _by_node(
    like: np.ndarray, draws: Callable[[int, slice], np.ndarray], level: float
) -> dict[str, np.ndarray]:
    """The (times, nodes, ...) estimates of `draws(t, nodes)`, a block of nodes at a time."""
    blocks = node_blocks(like[:, :, 0])
    found = [[estimates(draws(t, nodes), level) for nodes in blocks] for t in range(like.shape[2])]
    return {
        key: np.array([np.concatenate([block[key] for block in time]) for time in found])
        for key in ESTIMATES
    }


def time_and_node(panel: Panel, times: np.ndarray, nodes: np.ndarray) -> dict[str, Any]:
    """The columns of labels for these indices."""
    return {"time": label_column(panel.times, times), "node": label_column(panel.nodes, nodes)}
