"""Turn a state into one draw, in the user's units."""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.prior.layout import TINY_TAU, Layout
from dame_nx.engines.prior.state import State

_MOST_KEPT = 120  # orders


class _Recording(NamedTuple):
    """Where a draw's values come from under one order of the dimensions, and their units."""

    processes: np.ndarray  # the model's
    columns: np.ndarray  # of a side
    beta_unit: np.ndarray
    tau_unit: np.ndarray
    path_unit: np.ndarray
    fixed: list[tuple[str, np.ndarray, np.ndarray]]  # the places and the values that were stated

    @classmethod
    def of(cls, layout: Layout, order: tuple[int, ...]) -> "_Recording":
        model, table, live = layout.model, layout.dimension_processes, layout.fixed_tau != TINY_TAU
        processes, columns = np.arange(len(live)), np.array([0, *(1 + r for r in order)])
        processes[table] = table[:, list(order)]
        units = (np.sqrt(layout.tau_unit) * live)[layout.node_processes]
        scales = model.scaling.outcome_scale / model.scaling.covariate_scale
        stated = {"tau": model.fixed_tau, "kappa": model.fixed_kappa}
        fixed = [(name, ~np.isnan(x), x[~np.isnan(x)]) for name, x in stated.items()]
        return cls(
            processes[layout.reported],
            columns,
            live[: layout.coefficients] * scales,
            layout.tau_unit[layout.reported],
            units.reshape(layout.sides, -1, 1, 1)[:, columns],
            [one for one in fixed if len(one[2])],
        )


def record(layout: Layout, state: State) -> dict[str, np.ndarray]:
    """The variables of `samples.DIMENSIONS` that the model has."""
    model, scaling, order = layout.model, layout.model.scaling, _dimension_order(layout, state)
    how = layout.recordings.get(order) or _Recording.of(layout, order)
    if len(layout.recordings) < _MOST_KEPT:
        layout.recordings[order] = how

    beta = state.beta.T * how.beta_unit
    beta[:, 0] += scaling.outcome_center - (beta * scaling.covariate_center).sum(1)
    draw = {
        "beta": beta,
        "sigma2": np.array(model.priors.sigma2 or state.sigma2 * scaling.outcome_scale**2),
        "tau": state.tau.take(how.processes) * how.tau_unit,
        "kappa": state.kappa.take(how.processes) * layout.kappa_unit,
    }
    for name, places, values in how.fixed:
        draw[name][places] = values
    if model.nugget:
        draw["nugget"] = state.nugget[how.processes]

    paths = (state.paths.take(how.columns, 1) * how.path_unit).astype(np.float32)
    if layout.structure == "directed":
        named = [("sender", "u", paths[0]), ("receiver", "v", paths[1])]
        draw["rho"] = np.array(state.rho)
    else:
        named = [("additive", "u", _all_nodes(layout, paths))]
    for effect, position, side in named:
        if model.additive:
            draw[effect] = side[0]
        if model.rank:
            draw[position] = side[1:].transpose(1, 2, 0)
    if model.rank:
        draw["d"] = state.d.take(order, 0).T
    if layout.correlated:
        draw["additive_correlation"] = np.array(state.additive_correlation)
    if model.additive == "heterogeneous":
        draw["additive_scale"] = _all_nodes(layout, state.additive_scale).copy()
    if model.outcome.ordered_levels:
        draw["cutpoints"] = state.cutpoints.copy()
    if model.outcome.heavy_tails:
        draw["nu"] = np.array(state.nu)
    return draw


def _all_nodes(layout: Layout, values: np.ndarray) -> np.ndarray:
    """(sides, ..., padded nodes) as (..., nodes)."""
    if layout.structure != "two-mode":
        return values[0]
    rows, columns = layout.sizes
    return np.concatenate([values[0, ..., :rows], values[1, ..., :columns]], axis=-1)


def _dimension_order(layout: Layout, state: State) -> tuple[int, ...]:
    """The dimensions by falling kappa, then tau.

    The posterior does not care which dimension is which, so chains may label them differently.
    Dimensions keep their places if the user has fixed different values for them.
    """
    order, first = range(layout.model.rank), layout.coefficients + 1
    if not layout.exchangeable:
        return tuple(order)
    return tuple(sorted(order, key=lambda r: (-state.kappa[first + r], -state.tau[first + r])))
