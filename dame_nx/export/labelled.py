"""The draws with their labels, as xarray and ArviZ hold them."""

import importlib.util
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dame_nx.model.data.panel import Panel
from dame_nx.model.data.times import plain_label
from dame_nx.model.samples import DIMENSIONS, Samples
from dame_nx.posterior.estimates import label_index

if TYPE_CHECKING:
    import xarray as xr


def labelled(samples: Samples, eigenvalues: np.ndarray) -> "xr.Dataset":
    """The draws under the user's own labels, without a copy."""
    import xarray as xr

    panel = samples.panel
    variables = {
        name: (("chain", "draw", *DIMENSIONS[name]), draws) for name, draws in samples.draws.items()
    }
    if samples.model.rank:
        variables["eigenvalue"] = (("chain", "draw", "time", "dimension"), eigenvalues)
    dataset = xr.Dataset(variables, attrs={"inference_library": "dame_nx"})
    labels: dict[Hashable, Sequence[Hashable]] = {
        "time": panel.times,
        "node": panel.nodes,
        "covariate": panel.covariate_names,
        "process": samples.model.processes,
    }
    return dataset.assign_coords(_coordinates(dataset.sizes, labels))


def labelled_positions(panel: Panel, names: Sequence[str], draws: np.ndarray) -> "xr.DataArray":
    """(chain, draw, time, node, coordinate) positions under the labels of `labelled`."""
    import xarray as xr

    array = xr.DataArray(draws, dims=("chain", "draw", "time", "node", "coordinate"))
    labels = {"time": panel.times, "node": panel.nodes, "coordinate": names}
    return array.assign_coords(_coordinates(array.sizes, labels)).rename("position")


def _coordinates(
    sizes: Mapping[Hashable, int], labels: Mapping[Any, Sequence[Hashable]]
) -> dict[Hashable, Any]:
    """Each axis's labels. Chains and draws are numbered from 0, and any other axis from 1."""
    coordinates: dict[Hashable, Any] = {}
    for axis, size in sizes.items():
        if axis not in labels:
            coordinates[axis] = np.arange(size) + (axis not in ("chain", "draw"))
        elif all(isinstance(label, str) for label in labels[axis]):
            coordinates[axis] = np.array(labels[axis], dtype=object)
        else:
            coordinates[axis] = label_index(labels[axis])
    return coordinates


def portable(samples: Samples, posterior: "xr.Dataset") -> "xr.Dataset":
    """The same draws with times and nodes that any program can read: numbers, or else text."""
    labels = {"time": samples.panel.times, "node": samples.panel.nodes}
    return posterior.assign_coords(
        {axis: portable_labels(labels[axis]) for axis in labels if axis in posterior.dims}
    )


def portable_labels(labels: Sequence[Hashable]) -> np.ndarray:
    """The labels as numbers if all are, and otherwise as distinct texts."""
    plain = [plain_label(label) for label in labels]
    if not any(isinstance(label, str) for label in plain):
        numbers = np.array(plain)
        if numbers.dtype.kind in "if" and numbers.tolist() == plain:
            return numbers
    text = [str(label) for label in plain]
    if len(set(text)) < len(text) or not all(label.isprintable() for label in text):
        text = [repr(label) for label in labels]
    return np.array(text, dtype=object)


def for_arviz(groups: dict[str, Any]) -> Any:
    """The container that the installed ArviZ takes: its own before 1.0, since then xarray's."""
    import xarray as xr

    if importlib.util.find_spec("arviz") is not None:
        import arviz

        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
