"""Save a fit, and load one of this or an earlier format."""

import os
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dame_nx.export.source_graphs import SourceGraph
from dame_nx.export.storage import netcdf
from dame_nx.export.storage.consistency import check_fit
from dame_nx.export.storage.earlier import fits_v1, version2
from dame_nx.export.storage.encoding import Fields, can_encode, pack, unpack
from dame_nx.export.storage.files import replacing
from dame_nx.export.storage.schema import FIT, GRAPH, VERSION
from dame_nx.model.errors import InputError
from dame_nx.model.memory import require_memory
from dame_nx.model.samples import Samples

if TYPE_CHECKING:
    import xarray as xr

_FORMAT_KEY = "dame_nx_format"
_GROUP = "dame_nx"
_READERS = {1: fits_v1.read_fit, 2: version2.read_fit, VERSION: unpack}
_PLAIN = {str, bool, float, np.float64, np.int64}  # always storable, and common


def write(
    path: Any, samples: Samples, posterior: "xr.Dataset", graphs: Iterable[SourceGraph]
) -> None:
    """Write the file whole, or leave whatever is at `path` as it was."""
    import xarray as xr

    target = _as_path(path).resolve()
    if target.is_dir() or not target.parent.is_dir():
        cause = "it is a folder" if target.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot save to {str(path)!r}: {cause}. Give another path.")
    _check_labels("node", samples.panel.nodes)
    _check_labels("time", samples.panel.times)
    sources = tuple(GRAPH.write(_storable(graph)) for graph in graphs)
    packed = pack(Fields(variables=tuple(samples.draws), fit=FIT.write(samples), graphs=sources))
    own = xr.Dataset(
        {"description": ("character", packed["description"]), "arrays": ("byte", packed["arrays"])}
    )
    with replacing(target) as file:
        netcdf.write(file, {_FORMAT_KEY: VERSION}, {"posterior": posterior, _GROUP: own})


def read(path: Any) -> tuple[Samples, tuple[SourceGraph, ...]]:
    """Everything in the file, which is closed again."""
    import h5py

    source = _as_path(path)
    name = repr(str(source))
    if not source.is_file():
        raise InputError(f"There is no file {name}: give the path that result.save wrote to.")
    size, version = source.stat().st_size, None
    with source.open("rb") as file:
        if netcdf.SIGNATURE.startswith(file.read(len(netcdf.SIGNATURE))):
            require_memory(size, f"Loading {name}", "xarray.open_dataset reads its draws in parts.")
            try:
                with h5py.File(file, "r") as root:
                    reader = netcdf.Reader(root, size)
                    version = reader.attribute(_FORMAT_KEY)
                    if version is not None and version <= VERSION:
                        return _read_fit(reader, version)
            except MemoryError:
                raise
            except Exception as error:  # an edited file can provoke any kind
                raise InputError(
                    f"{name} is truncated or damaged, or has been edited, and cannot be loaded. "
                    f"Copy it again from where it was saved. (Reading it gave: {error!s:.200})"
                ) from error
    if version is None:
        raise InputError(f"{name} is not a dame_nx result: dn.load reads what result.save wrote.")
    raise InputError(
        f"{name} is in format version {version}, from a newer dame_nx; this one reads up to "
        f"version {VERSION}. Upgrade dame_nx to load it."
    )


def _read_fit(reader: netcdf.Reader, version: int) -> tuple[Samples, tuple[SourceGraph, ...]]:
    document = _READERS[version](partial(reader.array, _GROUP))
    draws = {name: reader.array("posterior", name) for name in document["variables"]}
    samples = FIT.read(document["fit"], draws=draws)
    graphs = tuple(map(GRAPH.read, document["graphs"]))
    check_fit(samples, graphs)
    return samples, graphs


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name or a Path, not a {type(path).__name__}.")
    return Path(path).expanduser()


def _check_labels(what: str, labels: Sequence[Hashable]) -> None:
    cure = "nx.relabel_nodes" if what == "node" else "times="
    for label in labels:
        if not can_encode(label):
            raise InputError(
                f"The {what} {label!r}, of type {type(label).__name__}, cannot be saved. Labels "
                "can be strings, numbers, dates, None, and plain tuples or frozensets of these: "
                f"relabel with {cure} and fit again. Nothing was written and the result is intact; "
                "result.to_arviz().to_netcdf(path) keeps the draws, with labels as text."
            )


def _storable(graph: SourceGraph) -> SourceGraph:
    """The graph without the node attributes that the format has no type for."""
    attributes = {}
    for key, (holders, values) in graph.attributes.items():
        kept = [k for k, x in enumerate(values) if type(x) in _PLAIN or can_encode(x)]
        if kept and can_encode(key):
            attributes[key] = holders[kept], [values[k] for k in kept]
    return replace(graph, attributes=attributes)
