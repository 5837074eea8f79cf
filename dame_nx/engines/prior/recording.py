"""Keep a chain's states as draws in the user's units, and make a state of a draw again."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dame_nx.engines.prior.layout import TINY_TAU, Layout
from dame_nx.engines.prior.start import blank_state
from dame_nx.engines.prior.state import Chain, State
from dame_nx.engines.prior.steps import Steps
from dame_nx.engines.runtime.engine import Arrays

_ARRAYS = "beta", "level", "d", "tau", "kappa", "nugget", "cutpoints", "additive_scale"
_NUMBERS = "sigma2", "rho", "additive_correlation", "nu"


@dataclass
class Running:
    """Either engine's `runtime.engine.RunningChain`."""

    run: Callable[[Any, Steps, int], None]  # given the three below, it makes one sweep
    chain: Chain
    steps: Steps
    warmup: int
    _kept: list[Arrays] = field(default_factory=list)

    def sweep(self) -> None:
        self.run(self.chain, self.steps, self.warmup)

    def keep(self) -> None:
        self._kept.append(snapshot(self.chain.state))

    def draws(self) -> Arrays:
        return record(self.chain.layout, self._kept)

    def state(self) -> Arrays:
        return self.chain.to_arrays()


def snapshot(state: State) -> Arrays:
    """A copy of what a draw needs, on the standardised scale."""
    kept = {name: getattr(state, name).copy() for name in _ARRAYS}
    kept |= {name: getattr(state, name) for name in _NUMBERS}
    return kept | {"paths": state.paths.astype(np.float32)}


def record(layout: Layout, snapshots: list[Arrays]) -> Arrays:
    """The (draw, ...) variables of `samples.DIMENSIONS` that the model has."""
    if not snapshots:
        return {}
    raw = {name: np.array([one[name] for one in snapshots]) for name in snapshots[0]}
    model, scaling, live = layout.model, layout.model.scaling, layout.fixed_tau != TINY_TAU
    _order_dimensions(layout, raw)

    def in_user_units(standardised: np.ndarray) -> np.ndarray:
        beta = standardised * (live[: layout.coefficients] * scaling.outcome_scale)
        beta = np.ascontiguousarray(beta / scaling.covariate_scale)
        beta[..., 0] += scaling.outcome_center - (beta * scaling.covariate_center).sum(-1)
        return beta

    tau, kappa = raw["tau"] * layout.tau_unit, raw["kappa"] * layout.kappa_unit
    sigma2 = raw["sigma2"] * scaling.outcome_scale**2
    draws = {
        "beta": in_user_units(raw["beta"].mT),
        "sigma2": np.full_like(sigma2, model.priors.sigma2) if model.priors.sigma2 else sigma2,
        "tau": np.where(np.isnan(model.fixed_tau), tau[:, layout.reported], model.fixed_tau),
        "kappa": np.where(
            np.isnan(model.fixed_kappa), kappa[:, layout.reported], model.fixed_kappa
        ),
    }
    if layout.has_levels:  # a constant coefficient is its own level
        constant = layout.constant[: layout.coefficients]
        draws["beta_level"] = in_user_units(np.where(constant, raw["beta"][..., 0], raw["level"]))
    if model.nugget:
        draws["nugget"] = raw["nugget"][:, layout.reported]

    paths, units = raw["paths"], (np.sqrt(layout.tau_unit) * live)[layout.node_processes]
    paths *= units.reshape(layout.sides, -1, 1, 1).astype(np.float32)
    if layout.structure == "directed":
        named = [("sender", "u", paths[:, 0]), ("receiver", "v", paths[:, 1])]
        draws["rho"] = raw["rho"]
    else:
        named = [("additive", "u", _all_nodes(layout, paths))]
    for effect, position, side in named:
        if model.additive:
            draws[effect] = side[:, 0]
        if model.rank:
            draws[position] = np.stack(list(side[:, 1:].swapaxes(0, 1)), axis=-1)
    if model.rank:
        draws["d"] = raw["d"].mT
    if layout.correlated:
        draws["additive_correlation"] = raw["additive_correlation"]
    if model.additive == "heterogeneous":
        draws["additive_scale"] = _all_nodes(layout, raw["additive_scale"])
    if model.outcome.ordered_levels:
        draws["cutpoints"] = raw["cutpoints"]
    if model.outcome.heavy_tails:
        draws["nu"] = raw["nu"]
    return draws


def restored(layout: Layout, draw: Arrays, rng: np.random.Generator) -> State:
    """The reverse of `record`: a state from one draw. It has no latent values, and is not tuned."""
    model, scaling, state = layout.model, layout.model.scaling, blank_state(layout, rng)

    def standardised(beta: np.ndarray) -> np.ndarray:
        scaled = beta * scaling.covariate_scale
        scaled[..., 0] += beta @ scaling.covariate_center - scaling.outcome_center
        return scaled / scaling.outcome_scale

    state.beta[:] = standardised(draw["beta"]).T
    if layout.has_levels:  # a fit of an earlier release has none
        level = draw.get("beta_level", draw["beta"].mean(axis=0))
        state.level = standardised(level) * (layout.level_variance > 0)
    units = {"tau": layout.tau_unit[layout.reported], "kappa": layout.kappa_unit, "nugget": 1.0}
    for name, free in zip(("kappa", "tau", "nugget"), layout.free, strict=True):
        if name in draw:
            values = getattr(state, name)
            values[free] = (draw[name] / units[name])[free[layout.reported]]
    state.sigma2 = layout.fixed_sigma2 or float(draw["sigma2"]) / scaling.outcome_scale**2
    for name in {"rho", "additive_correlation", "nu"} & draw.keys():
        setattr(state, name, float(draw[name]))
    state.cutpoints = np.array(draw.get("cutpoints", state.cutpoints), float)

    directed = layout.structure == "directed"
    names = [("sender", "u"), ("receiver", "v")] if directed else [("additive", "u")] * 2
    for side, (size, (effect, position)) in enumerate(zip(layout.sizes, names, strict=False)):
        nodes = slice(-size, None) if side else slice(size)  # the two modes lie end to end
        if model.additive:
            state.paths[side, 0, :, :size] = draw[effect][:, nodes] / scaling.outcome_scale
        if model.rank:
            positions = np.moveaxis(draw[position][:, nodes], -1, 0)
            state.paths[side, 1:, :, :size] = positions / scaling.outcome_scale**0.5
            state.d[:] = draw["d"].T
        if "additive_scale" in draw:
            state.additive_scale[side, :size] = draw["additive_scale"][nodes]
    return state


def _all_nodes(layout: Layout, values: np.ndarray) -> np.ndarray:
    """(draws, sides, ..., padded nodes) as (draws, ..., nodes)."""
    if layout.structure != "two-mode":
        return values[:, 0]
    rows, columns = layout.sizes
    return np.concatenate([values[:, 0, ..., :rows], values[:, 1, ..., :columns]], axis=-1)


def _order_dimensions(layout: Layout, raw: Arrays) -> None:
    """Sort each draw's dimensions by falling kappa, then tau.

    The posterior does not care which dimension is which, so chains may label them differently.
    Dimensions keep their places if the user has fixed different values for them.
    """
    if not layout.exchangeable or layout.model.rank < 2:
        return
    table = layout.dimension_processes
    order = np.lexsort((-raw["tau"][:, table[0]], -raw["kappa"][:, table[0]]))
    draw = np.arange(len(order))[:, None]
    for name in ("tau", "kappa", "nugget"):
        for processes in table:
            raw[name][:, processes] = raw[name][draw, processes[order]]
    for values in (raw["d"], *raw["paths"][:, :, 1:].swapaxes(0, 1)):
        values[:] = values[draw, order]
