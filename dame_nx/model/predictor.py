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


def design(panel: Panel, t: int, pairs: tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The (pairs, coefficients) covariates and the log exposure of (row, column) index pairs."""
    ones = np.ones(len(pairs[0]))
    exposure = ones if panel.exposure is None else panel.matrix(panel.exposure, t)[pairs]
    covariates = [panel.matrix(covariate, t)[pairs] for covariate in panel.covariates]
    return np.column_stack([ones, *covariates]), np.log(exposure)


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
