"""A fit's draws with more nodes, whose paths come from the prior."""

from collections.abc import Sequence
from dataclasses import replace

import networkx as nx
import numpy as np

from dame_nx.adapter.newcomers import with_newcomers
from dame_nx.model.kernels import correlation
from dame_nx.model.memory import require_memory
from dame_nx.model.samples import DIMENSIONS, Samples
from dame_nx.posterior.predictive.draws import Draws
from dame_nx.posterior.predictive.paths import processes

_FEWEST_DRAWS, _MOST_DRAWS = 100, 500  # as a forecast uses
_BYTES = 200_000_000  # that the draws may take, unless that leaves too few


def joined(samples: Samples, graphs: Sequence[nx.Graph], rng: np.random.Generator) -> Samples:
    """The samples with the graphs' new nodes: if there are any, some of the draws as one chain."""
    panel, places = with_newcomers(samples.panel, graphs)
    if panel is samples.panel:
        return samples
    size = len(panel.nodes)
    per_draw = size / len(places) * sum(x[0, 0].nbytes for x in samples.draws.values())
    count = int(np.clip(_BYTES / per_draw, _FEWEST_DRAWS, _MOST_DRAWS))
    what = f"Adding {size - len(places):,} new nodes to the fit"
    require_memory(2 * count * per_draw, what, "Leave them out.")
    draws = Draws.spread(samples, count)
    new, values = np.setdiff1d(np.arange(size), places), {}
    for name in samples.draws:
        values[name] = old = draws.get(name)
        if name == "additive_scale":
            values[name] = (1 / rng.gamma(2.0, size=(count, size))).astype(old.dtype)
            values[name][:, places] = old
        elif "node" in DIMENSIONS[name]:
            values[name] = np.empty((*old.shape[:2], size, *old.shape[3:]), old.dtype)
            values[name][:, :, places] = old
            values[name][:, :, new] = rng.standard_normal(values[name][:, :, new].shape)
    wider = replace(samples, panel=panel, draws={k: x[None] for k, x in values.items()}, states=())
    _from_prior(wider, values, new)
    return wider


def _from_prior(samples: Samples, values: dict[str, np.ndarray], new: np.ndarray) -> None:
    """Turn the standard normal values of the `new` nodes into paths of their processes."""
    panel, model = samples.panel, samples.model
    if "sender" in values:
        shared = values["additive_correlation"][:, None, None]
        values["receiver"][:, :, new] *= np.sqrt(1 - shared**2)
        values["receiver"][:, :, new] += shared * values["sender"][:, :, new]
    times, apart = panel.clock * panel.time_unit, 1 - np.eye(len(panel.times))
    for process, name, (_, *part) in processes(panel, model):
        if "node" not in DIMENSIONS[name]:
            continue
        k, own = (
            model.processes.index(process),
            np.intersect1d(new, np.r_[: len(panel.nodes)][part[0]]),
        )
        for draw, paths in enumerate(values[name]):
            joint = correlation(model.kernel, times, times, values["kappa"][draw, k])
            joint *= 1 - apart * (values["nugget"][draw, k] if "nugget" in values else 0)
            spectrum, vectors = np.linalg.eigh(values["tau"][draw, k] * joint)
            place = (slice(None), own, *part[1:])
            paths[place] = vectors * np.sqrt(np.maximum(spectrum, 0)) @ paths[place]
            if "additive_scale" in values and "dimension" not in DIMENSIONS[name]:
                paths[place] *= np.sqrt(values["additive_scale"][draw, own])
