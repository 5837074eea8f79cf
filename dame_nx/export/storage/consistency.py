"""Check that the parts of a loaded fit agree, since compiled code trusts shapes and indices."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dame_nx.export.source_graphs import SourceGraph
from dame_nx.model.data.covariates import Factor, NodeFactor
from dame_nx.model.data.pairs import Listing, Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.samples import DIMENSIONS, Samples
from dame_nx.model.spec import Model, process_names

_LARGEST = np.float64(1e150)  # whose square is finite


def check_fit(samples: Samples, graphs: tuple[SourceGraph, ...]) -> None:
    """Raise ValueError unless every part has the shape and range that the others imply."""
    _check_panel(samples.panel)
    check_model(samples.panel, samples.model)
    _check_draws(samples)
    _check_graphs(samples.panel, graphs)


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"its {what} do not fit the rest")


def _has(array: np.ndarray, dtype: type, *shapes: Sequence[int]) -> bool:
    return array.dtype == dtype and array.shape in shapes


def _are_indices(array: np.ndarray, stop: int) -> bool:
    return (
        array.dtype.kind == "i" and array.ndim == 1 and bool(np.all((array >= 0) & (array < stop)))
    )


def _are_pairs(panel: Panel, keys: np.ndarray) -> bool:
    """Whether these are the increasing keys of pairs that the panel's structure has."""
    if not _has(keys, np.int64, (keys.size,)) or np.any(keys[1:] <= keys[:-1]):
        return False
    source, target = Pairs.from_keys(keys)
    return (
        _are_indices(source, panel.shape[1])
        and _are_indices(target - panel.first_mode, panel.shape[2])
        and bool(np.all(source != target if panel.structure == "directed" else source < target))
    )


def _check_panel(panel: Panel) -> None:
    times, nodes = len(panel.times), len(panel.nodes)
    _require(len(set(panel.times)) == times > 0 and len(set(panel.nodes)) == nodes > 1, "labels")
    _require(
        0 < panel.first_mode < nodes if panel.structure == "two-mode" else not panel.first_mode,
        "modes",
    )
    _require(_has(panel.available, bool, (times, nodes)), "available nodes")
    _require(_has(panel.clock, float, (times,)) and 0 < panel.time_unit < np.inf, "times")
    _require(np.isfinite(panel.clock).all() and np.all(np.diff(panel.clock) > 0), "times")
    _require(None not in panel.nodes and len(panel.outcomes) == times, "labels")
    for t, listing in (*enumerate(panel.outcomes), *panel.conditioned.items()):
        _check_listing(panel, listing, "outcomes")
        _require(0 <= t < times and listing.groups is None, "outcomes")
        _require(panel.is_available(t, listing.pairs).all(), "outcomes")
    for covariate in filter(None, (*panel.covariates, panel.exposure, panel.trials)):
        _require(covariate.factors, "covariates")
        for factor in covariate.factors:
            _check_factor(panel, factor)
        for t, listing in enumerate(panel.outcomes):
            values = covariate.at(t, listing.pairs)[~np.isnan(listing.values)]
            _require(np.all(np.abs(values) <= _LARGEST), "covariates")
    if panel.eligible:
        _check_factor(panel, panel.eligible)
    if panel.max_choices is not None:
        _require(_has(panel.max_choices, float, (times, nodes)), "caps on choices")


def _check_listing(panel: Panel, listing: Listing, what: str) -> None:
    _require(
        _are_pairs(panel, listing.keys) and _has(listing.values, float, listing.keys.shape), what
    )
    if (groups := listing.groups) is not None:
        _require(_has(groups, np.uint8, (len(panel.nodes), groups.shape[-1])), what)


def _check_factor(panel: Panel, factor: Factor) -> None:
    times, nodes = panel.available.shape
    if isinstance(factor, NodeFactor):
        _require(_has(factor.values, float, (1, nodes), (times, nodes)), "covariates")
        return
    _require(len(factor.listings) in (1, times), "covariates")
    for listing in factor.listings:
        _check_listing(panel, listing, "covariates")


def check_model(panel: Panel, model: Model) -> None:
    """Raise ValueError unless the model suits the data."""
    _require(0 <= model.rank < min(panel.shape[1:]), "latent dimensions")
    names = panel.covariate_names
    processes = process_names(names, panel.structure, model.rank, model.additive, model.eigenvalues)
    _require(model.processes == processes, "processes")
    for fixed in (model.fixed_tau, model.fixed_kappa):
        _require(_has(fixed, float, (len(processes),)) and not np.any(fixed < 0), "fixed values")
    _require(0 <= model.level_sd <= _LARGEST, "priors")
    scaling = model.scaling
    for part in (scaling.covariate_center, scaling.covariate_scale):
        _require(_has(part, float, (len(names),)), "scales")
    scales = np.append(scaling.covariate_scale, scaling.outcome_scale)
    numbers = [*scales, *scaling.covariate_center, scaling.outcome_center]
    _require(np.isfinite(numbers).all() and np.all(scales > 0), "scales")
    values = panel.outcome_counts()[0]
    _require(np.all(np.abs(values) <= _LARGEST) and model.outcome.accepts(values).all(), "outcomes")
    if model.outcome.ordered_levels:  # each is the largest of some outcomes, or the only one
        bounds = np.isin(values, model.levels)
        _require(bounds[-1] and (model.outcome.learns_link or bounds.all()), "levels")
    _require(np.all(np.diff(model.levels) > 0), "levels")


def _needed_draws(panel: Panel, model: Model) -> Iterator[str]:
    directed = panel.structure == "directed"
    yield from ("beta", "sigma2", "tau", "kappa", *["rho"] * directed, *["nugget"] * model.nugget)
    yield from ["beta_level"] * bool(model.level_variance.any())
    if model.additive:
        yield from ("sender", "receiver") if directed else ("additive",)
    if model.rank:
        yield from ("u", "d", *["v"] * directed)
    yield from ["cutpoints"] * model.outcome.ordered_levels + ["nu"] * model.outcome.heavy_tails


def _check_draws(samples: Samples) -> None:
    panel, model, draws = samples.panel, samples.model, samples.draws
    _require(set(_needed_draws(panel, model)) <= set(draws) <= set(DIMENSIONS), "variables")
    sizes = {
        "time": len(panel.times),
        "node": len(panel.nodes),
        "covariate": len(panel.covariate_names),
        "process": len(model.processes),
        "dimension": model.rank,
        "cutpoint": len(model.levels) - 1,
    }
    chains, count = draws["beta"].shape[:2]
    for name, values in draws.items():
        shape = (chains, count, *(sizes[axis] for axis in DIMENSIONS[name]))
        _require(values.size and values.shape == shape, f"draws of {name}")
        _require(values.dtype in (np.float32, np.float64), f"draws of {name}")
    if anchor := samples.anchor:
        width = model.rank * (1 + (panel.structure == "directed"))
        shapes = {"positions": (*panel.available.shape, width), "blocs": (1,)}
        shapes |= {f"centres{k}": (k, width) for k in range(1, len(anchor) + 1)}
        fitting = (
            x.shape == shapes.get(name) and np.isfinite(x).all() for name, x in anchor.items()
        )
        _require("positions" in anchor and all(fitting), "anchor")
    _require(samples.warmup >= 0 and samples.thin > 0, "run lengths")
    _require(len(samples.states) in (0, chains), "chains")
    for name, values in (item for state in samples.states for item in state.items()):
        least = 0 if name in ("tau", "kappa", "sigma2", "nu", "additive_scale") else -_LARGEST
        most = np.inf if name == "kappa" else _LARGEST
        _require(np.all((least <= values) & (values <= most)), f"chains' values of {name}")


def _check_graphs(panel: Panel, graphs: Sequence[SourceGraph]) -> None:
    _require(len(graphs) == len(panel.times), "graphs")
    for graph in graphs:
        _require(_are_indices(graph.nodes, len(panel.nodes)), "graphs")
        _require(_are_pairs(panel, graph.edges), "edges")
        _require(np.isin(Pairs.from_keys(graph.edges), graph.nodes).all(), "edges")
        for holders, values in graph.attributes.values():
            _require(_are_indices(holders, len(graph.nodes)), "node attributes")
            _require(len(holders) == len(values), "node attributes")
