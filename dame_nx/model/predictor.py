"""The linear predictor of the pairs at one time, under many draws at once."""

from collections.abc import Mapping

import numpy as np

from dame_nx.model.panel import Panel

# The variables that change over time, each with the draws first and without its time axis.
Paths = Mapping[str, np.ndarray]


def factors(panel: Panel, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
    """(draws, rows, k) and (draws, columns, k) factors whose product is the nodes' share."""
    draws = len(paths["beta"])
    left, right = [np.empty((draws, len(panel.nodes), 0))], [np.empty((draws, len(panel.nodes), 0))]
    if "additive" in paths or "sender" in paths:
        names = ("additive", "additive") if "additive" in paths else ("sender", "receiver")
        source, target = (paths[name][..., None] for name in names)
        left += [source, np.ones_like(source)]
        right += [np.ones_like(target), target]
    if "u" in paths and paths["u"].size:
        left.append(paths["u"] * paths["d"][:, None, :])
        right.append(paths.get("v", paths["u"]))
    return np.dstack(left)[:, panel.rows], np.dstack(right)[:, panel.columns]


def fixed_share(
    panel: Panel, t: int, beta: np.ndarray, pairs: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """(pairs, draws) covariates' and exposure's share, for pairs given as (rows, columns)."""
    design = np.column_stack(
        [np.ones(len(pairs[0]))] + [panel.matrix(x, t)[pairs] for x in panel.covariates]
    )
    share = design @ beta.T
    if panel.exposure is not None:
        share += np.log(panel.matrix(panel.exposure, t)[pairs])[:, None]
    return share


def linear_predictor(panel: Panel, t: int, paths: Paths) -> np.ndarray:
    """(draws, rows, columns) predictor at time index `t`, nan where a covariate is unknown."""
    left, right = factors(panel, paths)
    beta = paths["beta"][:, :, None, None]
    eta = left @ right.swapaxes(1, 2) + beta[:, 0]
    for k, covariate in enumerate(panel.covariates, 1):
        eta += beta[:, k] * panel.matrix(covariate, t)
    if panel.exposure is not None:
        with np.errstate(divide="ignore"):
            eta += np.log(panel.matrix(panel.exposure, t))
    return eta
