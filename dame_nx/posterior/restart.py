"""What a fit takes over from an earlier one: where its chains begin, its axes and its blocs."""

from typing import Any

import numpy as np

from dame_nx.engines.runtime.engine import Arrays, Guess
from dame_nx.model.data.panel import Panel
from dame_nx.model.data.times import clock_beside, find
from dame_nx.model.errors import InputError
from dame_nx.model.samples import DIMENSIONS, Samples
from dame_nx.model.spec import Model
from dame_nx.posterior.blocs import bloc_anchor
from dame_nx.posterior.identification import Latent
from dame_nx.posterior.predictive.draws import Draws, draw_count

_GUESSES = 8  # draws, which the chains take in turn
_LEAST_GAP = 0.05  # between cut points


def restart(earlier: Samples, latent: Latent, panel: Panel, model: Model) -> tuple[Guess, Arrays]:
    """The guess for the engine, and the `Samples.anchor` of the new fit."""
    old = earlier.panel
    _check_same_model(_options(old, earlier.model), _options(panel, model))
    places = {(node, i < old.first_mode): i for i, node in enumerate(old.nodes)}
    nodes = np.array([places.get((n, i < panel.first_mode), -1) for i, n in enumerate(panel.nodes)])
    times = np.array([-1 if t is None else t for t in find(panel.times, old.times)])
    for found, what, label in ((nodes, "node", old.nodes[0]), (times, "time", old.times[-1])):
        if found.max() < 0:
            raise InputError(
                f"The fit given as start has no {what} in common with these graphs: it has "
                f"{label!r}. Pass the earlier graphs together with the new ones."
            )
    seen = np.array(old.observed_times)
    gaps = np.abs(clock_beside(old.times, old.clock, panel.times)[:, None] - old.clock[seen])
    # The last draw of each stretch of the chains, in an order that takes the chains in turn.
    index = (np.r_[1:_GUESSES:2, 0:_GUESSES:2] + 1) * draw_count(earlier) // _GUESSES - 1
    draws, rng = Draws(earlier, np.maximum(index, 0)), np.random.default_rng(0)
    values = {name: draws.get(name) for name in earlier.draws}
    guesses = [
        _moved(
            {name: x[k] for name, x in values.items()},
            seen[gaps.argmin(axis=1)],
            _donors(old, panel, nodes, rng),
        )
        for k in range(len(draws))
    ]
    for guess in guesses if "cutpoints" in values else ():
        _recut(guess, earlier.model.levels, model.levels)
    return Guess(guesses, np.isin(times, seen)), _anchor(latent, times, nodes)


def _options(panel: Panel, model: Model) -> dict[str, Any]:
    fixed = zip(model.processes, model.fixed_kappa.tolist(), strict=True)
    return {
        "structure": panel.structure,
        "covariates": list(panel.covariate_names[1:]),
        "exposure": panel.exposure and panel.exposure.name,
        **{
            name: getattr(model, name)
            for name in ("family", "rank", "additive", "eigenvalues", "kernel", "nugget", "priors")
        },
        "kappa": {process: kappa for process, kappa in fixed if not np.isnan(kappa)} or None,
    }


def _check_same_model(earlier: dict[str, Any], now: dict[str, Any]) -> None:
    differing = [
        f"{name} {value!r} where this call has {now[name]!r}"
        for name, value in earlier.items()
        if value != now[name]
    ]
    if differing:
        raise InputError(
            f"The fit given as start is of another model: it has {', and '.join(differing)}. Pass "
            "the same arguments as for that fit, or leave start out."
        )


def _donors(old: Panel, panel: Panel, nodes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each node's earlier place. A new node begins as a random earlier one of its mode."""
    first = np.arange(len(nodes)) < panel.first_mode
    low, high = np.where(first, 0, old.first_mode), np.where(first, old.first_mode, len(old.nodes))
    return np.where(nodes < 0, rng.integers(low, high), nodes)


def _moved(draw: Arrays, times: np.ndarray, nodes: np.ndarray) -> Arrays:
    """One draw with the values of these earlier times and nodes."""
    moved = {}
    for name, values in draw.items():
        for axis, kind in enumerate(DIMENSIONS[name]):
            if kind in ("time", "node"):
                values = values.take(times if kind == "time" else nodes, axis)
        moved[name] = values
    return moved


def _recut(draw: Arrays, old: tuple[float, ...], new: tuple[float, ...]) -> None:
    """Give the draw cut points for the new data's levels, the first of them still 0."""
    cuts = np.interp(new[:-1], old[:-1], draw["cutpoints"])
    draw["beta"][:, 0] -= cuts[0]
    draw["cutpoints"] = np.cumsum(np.r_[0, np.maximum(np.diff(cuts), _LEAST_GAP)])


def _anchor(latent: Latent, times: np.ndarray, nodes: np.ndarray) -> Arrays:
    if not latent.names:
        return {}
    shared = (times >= 0)[:, None, None] & (nodes >= 0)[:, None]
    positions = np.nan_to_num(latent.mean[times][:, nodes]) * shared
    return {"positions": positions.astype(np.float32), **bloc_anchor(latent)}
