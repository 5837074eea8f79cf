"""The long-form tables of estimates."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.model.panel import Panel
from dame_nx.model.samples import Samples
from dame_nx.posterior.estimates import ESTIMATES, check_level, estimates, label_column, pooled
from dame_nx.posterior.identification import Latent, aligned_draws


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
    return table.assign(**estimates(draws, level), median=np.median(draws, axis=0))


def paths(
    panel: Panel, column: str, labels: Sequence[Any], draws: np.ndarray, level: float
) -> pd.DataFrame:
    """`time`, the named column and the estimates, from (chain, draw, time, label) draws."""
    times, positions = np.indices(draws.shape[2:]).reshape(2, -1)
    keys = {"time": label_column(panel.times, times), column: label_column(labels, positions)}
    found = estimates(pooled(draws), level)
    return pd.DataFrame(keys | {name: values.ravel() for name, values in found.items()})


def effects(samples: Samples, level: float) -> dict[str, dict[str, np.ndarray]]:
    """{effect: {estimate: (times, nodes) values}}, unavailable nodes included."""
    check_level(level)
    result = {}
    for name in effect_names(samples):
        draws = samples.draws[name]
        found = [estimates(pooled(draws[:, :, t]), level) for t in range(draws.shape[2])]
        result[name] = {key: np.array([one[key] for one in found]) for key in ESTIMATES}
    return result


def additive_effects(panel: Panel, found: dict[str, dict[str, np.ndarray]]) -> pd.DataFrame:
    """`time, node`, `role` if directed, and the estimates that `effects` found."""
    kept = np.repeat(panel.available[:, :, None], len(found), axis=2)
    times, nodes, roles = np.nonzero(kept)
    columns: dict[str, Any] = _time_and_node(panel, times, nodes)
    if panel.structure == "directed":
        columns["role"] = label_column(("sender", "receiver"), roles)
    for key in ESTIMATES:
        values = np.array([effect[key] for effect in found.values()])
        columns[key] = values.reshape(len(found), *panel.available.shape)[roles, times, nodes]
    return pd.DataFrame(columns)


def positions(samples: Samples, latent: Latent, level: float) -> pd.DataFrame:
    """`time, node`, each coordinate's mean, and then each one's sd and interval."""
    check_level(level)
    panel = samples.panel
    columns: dict[str, Any] = _time_and_node(panel, *np.nonzero(panel.available))
    columns.update(zip(latent.names, latent.mean[panel.available].T, strict=True))
    found = [
        estimates(aligned_draws(samples, latent, t), level) for t in range(len(latent.targets))
    ]
    for k, name in enumerate(latent.names):
        for key in ("sd", "lower", "upper"):
            columns[f"{name}_{key}"] = np.concatenate([one[key][k] for one in found])
    return pd.DataFrame(columns)


def _time_and_node(panel: Panel, times: np.ndarray, nodes: np.ndarray) -> dict[str, pd.Series]:
    return {"time": label_column(panel.times, times), "node": label_column(panel.nodes, nodes)}
