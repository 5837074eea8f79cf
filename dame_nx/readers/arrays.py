"""Graphs from adjacency matrices, dense or sparse."""

import copy
import itertools
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import scipy.sparse

from dame_nx.model.data.times import as_labels, chronological
from dame_nx.model.errors import InputError, counted
from dame_nx.model.memory import require_memory
from dame_nx.readers import frames
from dame_nx.readers.graphs import check_flag, edge_attributes, named
from dame_nx.readers.outcomes import MissingCodes


def from_arrays(
    outcomes: Any,
    *,
    nodes: Iterable[Hashable] | None = None,
    times: Iterable[Hashable] | None = None,
    directed: bool | None = None,
    covariates: Mapping[str, Any] | None = None,
    na_values: Any = None,
) -> dict[Any, nx.Graph]:
    """Build one graph per time from adjacency matrices.

    Every node is in every graph, and the diagonal is ignored. A nan or masked entry is an edge of
    weight nan, which `fit` predicts. A zero is no edge, which `fit` takes for 0; but with
    covariates of pairs, every pair gets an edge to carry them.

    Parameters
    ----------
    outcomes : array, list or dict
        A times × nodes × nodes array, one matrix, or a list or {time: matrix} dict of matrices:
        NumPy arrays, SciPy sparse matrices, DataFrames or xarray's DataArrays. Rows are sources
        and columns targets.
    nodes : list, optional
        The nodes' labels. By default those of the first matrix, or 0, 1, ... DataFrames and
        DataArrays are matched to the nodes by their labels.
    times : list, optional
        The times' labels. By default the dict's keys or the DataArray's own, or 0, 1, ...
    directed : bool, optional
        By default, whether any outcome differs from its reverse by more than rounding.
    covariates : dict, optional
        {name: values}. Values in a form that `outcomes` takes become an edge attribute, and one
        matrix holds at every time. A vector with a value for each node, or a times × nodes array
        that is not square, becomes a node attribute.
    na_values : value, list or dict, optional
        The codes that mean an unobserved outcome, such as ``[-9, 10]``; or {name: codes}, with
        "weight" for the outcome and the names of covariates.

    Returns
    -------
    dict
        {time: graph}, earliest first, ready for `fit`.

    Examples
    --------
    >>> y = np.array([[[0, 2, 0], [2, 0, 1], [0, 1, 0]]])
    >>> graphs = from_arrays(y, nodes=["a", "b", "c"], times=[1990])
    >>> list(graphs[1990].edges(data="weight"))
    [('a', 'b', 2), ('b', 'c', 1)]
    """
    if directed is not None:
        check_flag("directed", directed)
    if not isinstance(covariates, Mapping | None):
        raise InputError("covariates must be a dict of {name: array}.")
    codes = MissingCodes(na_values, "weight")
    codes.check(["weight", *(covariates or ())])
    ends: list[Hashable] = []
    outcomes = _from_xarray(outcomes, ends)
    covariates = {name: _from_xarray(values, ends) for name, values in (covariates or {}).items()}
    given = _per_time(outcomes, "outcomes")
    keys = list(outcomes) if isinstance(outcomes, Mapping) else None
    stamps = as_labels(times) if times is not None else keys or list(range(len(given)))
    if len(stamps) != len(given):
        raise InputError(
            f"outcomes has {counted(len(given), 'time')} but times has {len(stamps)}: give one "
            "label for each matrix."
        )
    stamps = [frames.plain(stamp) for stamp in stamps]
    order = chronological(stamps)
    labels = _labels(nodes, given[0])
    for t, one in zip(stamps, given, strict=True):
        if nodes is None and isinstance(one, pd.DataFrame) and max(one.shape) > len(labels):
            raise InputError(
                f"outcomes at time {t!r} has the shape {one.shape}, but there are {len(labels)} "
                "nodes at first: give all times the same nodes, or choose some with nodes=."
            )
    matrices = [
        _matrix(one, labels, f"outcomes at time {t!r}", codes, "weight")
        for t, one in zip(stamps, given, strict=True)
    ]
    of_pairs, of_nodes = _covariates(covariates, labels, stamps, keys or stamps, codes)

    size = len(labels)
    pairs = sum(size * size if of_pairs else (one != 0).sum() for one in matrices)
    if directed is None:
        directed = any(_asymmetry(matrix) for matrix in matrices)
    require_memory(
        frames.BYTES_PER_ITEM * (float(pairs) / (1 if directed else 2) + size * len(stamps)),
        f"Making {counted(len(stamps), 'graph')} of {counted(size, 'node')}",
        "Give covariates of pairs to fit as dn.dyadic(name, ...), which needs no edges."
        if of_pairs
        else "Use fewer nodes or times.",
    )
    graphs = {}
    for t in order:
        layers = {"weight": matrices[t]} | {name: values[t] for name, values in of_pairs.items()}
        for name, layer in layers.items():
            if not directed and (odd := _asymmetry(layer)):
                i, j = odd
                raise InputError(
                    f"{name!r} at time {stamps[t]!r} is {layer[i, j]} from {labels[i]!r} to "
                    f"{labels[j]!r} but {layer[j, i]} back: make the matrix symmetric, or pass "
                    "directed=True."
                )
        sources, targets = (np.ones((size, size), bool) if of_pairs else matrices[t]).nonzero()
        pair = sources != targets if directed else sources < targets
        sources, targets = sources[pair], targets[pair]
        values = pd.DataFrame({k: _entries(layer, sources, targets) for k, layer in layers.items()})
        edges = edge_attributes(values, "weight")
        own = pd.DataFrame({name: column[t] for name, column in of_nodes.items()}, range(size))
        own = codes.removed(own)
        graph = graphs[stamps[t]] = (nx.DiGraph if directed else nx.Graph)(
            time=frames.storable(stamps[t])
        )
        graph.graph.update(frames.categories("node", own))
        graph.add_nodes_from(zip(labels, frames.attributes(own), strict=True))
        graph.add_edges_from(
            zip(named(labels, sources), named(labels, targets), edges, strict=True)
        )
    return graphs


def _from_xarray(values: Any, ends: list[Hashable]) -> Any:
    """The values with each DataArray as pandas objects, under its times if it has three dimensions.

    `ends` keeps the names of the first matrix's two dimensions, for any that has them the other
    way round. A generator is read at once, as it may change the matrix that it has yielded.
    """
    if isinstance(values, Iterator):
        values = [copy.deepcopy(one) for one in values]
    if isinstance(values, Mapping):
        return {time: _from_xarray(one, ends) for time, one in values.items()}
    if isinstance(values, list | tuple) and any(hasattr(one, "dims") for one in values):
        return [_from_xarray(one, ends) for one in values]
    if not (hasattr(values, "dims") and hasattr(values, "to_pandas")) or values.ndim > 3:
        return values
    if values.ndim == 3:
        labels = {name: set(values[name].to_numpy().tolist()) for name in values.dims}
        # Time is the dimension beside two that have the same labels.
        apart = (d for d in labels if len({frozenset(labels[e]) for e in labels if e != d}) == 1)
        time = next(apart, values.dims[0])
        stamps = [frames.plain(stamp) for stamp in values.get_index(time)]
        chronological(stamps)  # refuses a time that comes twice
        layers = [_from_xarray(values.isel({time: t}), ends) for t in range(len(stamps))]
        return dict(zip(stamps, layers, strict=True)) if time in values.coords else layers
    if values.ndim == 2 and not ends:
        ends += values.dims
    return (values.transpose(*ends) if set(values.dims) == set(ends) else values).to_pandas()


def _shape(values: Any) -> tuple[int, ...]:
    """As `numpy.shape`, but also of lists of sparse matrices, and without making an array."""
    if isinstance(values, list | tuple):
        return len(values), *(_shape(values[0]) if values else ())
    return getattr(values, "shape", ())


def _per_time(values: Any, what: str) -> list[Any]:
    if isinstance(values, Iterable) and not (
        hasattr(values, "shape") or isinstance(values, nx.Graph)
    ):
        values = list(values.values() if isinstance(values, Mapping) else values)
    shape = _shape(values)
    if len(shape) == 2:
        return [values]
    if len(shape) != 3 or not shape[0]:
        raise InputError(
            f"{what} must be a times × nodes × nodes array, a matrix or a list of matrices. For a "
            "table of pairs use from_pandas; fit takes NetworkX graphs as they are."
        )
    if isinstance(values, np.ndarray) and shape[0] == shape[1] != shape[2]:
        raise InputError(
            f"{what} has the shape {shape}, with time last: put it first with "
            "numpy.moveaxis(array, -1, 0)."
        )
    return [values[t] for t in range(shape[0])]


def _labels(nodes: Any, first: Any) -> list[Any]:
    if nodes is None:
        nodes = first.index if isinstance(first, pd.DataFrame) else range(_shape(first)[0])
    if isinstance(nodes, set | frozenset) or not isinstance(nodes, Iterable):
        raise InputError("nodes must be a list of labels, in the order of the matrices' rows.")
    labels = [frames.plain(node) for node in nodes]
    seen = set()
    for label in labels:
        if label is None or not pd.api.types.is_hashable(label) or label in seen:
            raise InputError(f"nodes has {label!r}: give each node one label of its own.")
        seen.add(label)
    return labels


def _matrix(values: Any, labels: list[Any], what: str, codes: MissingCodes, name: str) -> Any:
    """A square NumPy or CSR array of finite numbers or nan, off its diagonal."""
    if isinstance(values, pd.DataFrame):
        for axis in (0, 1):
            if (at := _positions(values.axes[axis], labels, what)) is not None:
                values = values.take(at, axis=axis)
        values = values.astype(object).where(values.notna(), np.nan).infer_objects().to_numpy()
    sparse = scipy.sparse.issparse(values)
    try:
        matrix = scipy.sparse.csr_array(values, copy=True) if sparse else np.asanyarray(values)
        if matrix.dtype.kind not in "biufO":
            raise TypeError(f"it holds {matrix.dtype}")
        if sparse:
            matrix.sum_duplicates()
        cells = matrix.data if sparse else np.asarray(matrix)
        coded = codes.found(pd.Series(cells.ravel(), name=name, copy=False)).reshape(cells.shape)
        if coded.any() or np.ma.is_masked(matrix) or matrix.dtype.kind == "O":
            cells = np.where(coded | np.ma.getmask(matrix), np.nan, cells).astype(float)
            matrix = (
                type(matrix)((cells, matrix.indices, matrix.indptr), matrix.shape)
                if sparse
                else cells
            )
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not a matrix of numbers ({error}): correct it.") from None
    if matrix.shape != (len(labels), len(labels)):
        raise InputError(
            f"{what} has the shape {matrix.shape}, but there are {len(labels)} nodes: give square "
            "matrices of one size. For two kinds of node, use from_pandas with two_mode=True."
        )
    matrix = matrix.astype(np.int8) if matrix.dtype.kind == "b" else matrix
    matrix = matrix if sparse else np.asarray(matrix)
    if sparse and codes.found(pd.Series([0], name=name))[0]:
        raise InputError(f"{what} is sparse, so its zeros cannot be codes: give fit nonedge=nan.")
    rows, columns = (abs(matrix) == np.inf).nonzero()
    for i, j in itertools.compress(zip(rows, columns, strict=True), rows != columns):
        raise InputError(
            f"{what} is infinite from {labels[i]!r} to {labels[j]!r}: correct it, or use nan if it "
            "is unknown."
        )
    return matrix


def _positions(index: pd.Index, labels: list[Any], what: str) -> list[int] | None:
    """Where the nodes are in a pandas index. None if it only numbers its entries."""
    place = {str(frames.plain(label)): k for k, label in enumerate(index)}
    missing = [label for label in labels if str(label) not in place]
    if isinstance(index, pd.RangeIndex) and missing:
        return None
    if missing or len(place) < len(index):
        fault = f"has no label {missing[0]!r}" if missing else "has a label twice"
        raise InputError(
            f"{what} {fault}: label it by the nodes, or pass its .to_numpy() to match by position."
        )
    return [place[str(label)] for label in labels]


def _covariates(
    covariates: Mapping[str, Any],
    labels: list[Any],
    stamps: list[Any],
    keys: list[Any],
    codes: MissingCodes,
) -> tuple[dict[str, list[Any]], dict[str, list[Any]]]:
    """For each time, the matrices of the pairs' covariates and the vectors of the nodes'."""
    of_pairs, of_nodes = {}, {}
    for name, values in covariates.items():
        what = f"The covariate {name!r}"
        if name == "weight":
            raise InputError("The outcome is stored as 'weight': give that covariate another name.")
        if isinstance(values, Mapping):
            if any(key not in values for key in keys):
                raise InputError(f"{what} is a dict that lacks some times: give a value for each.")
            values = [values[key] for key in keys]
        if isinstance(values, pd.DataFrame) and len(keys) > 1:
            by_time = {frames.spelling(key) for key in keys}
            if set(map(frames.spelling, values.columns)) == by_time and len(keys) != len(labels):
                values = values.T
            if set(map(frames.spelling, values.index)) == by_time and len(keys) != len(labels):
                values = values.rename(index=frames.spelling).loc[list(map(frames.spelling, keys))]
        shape = _shape(values)
        if len(shape) == 1:
            of_nodes[name] = [_vector(values, labels, what)] * len(stamps)
        elif len(shape) == 2 and shape[0] == len(stamps) != len(labels):
            frame = isinstance(values, pd.DataFrame)
            rows = [row for _, row in values.iterrows()] if frame else values
            of_nodes[name] = [_vector(row, labels, what) for row in rows]
        else:
            layers = [_matrix(one, labels, what, codes, name) for one in _per_time(values, what)]
            if len(layers) not in (1, len(stamps)):
                raise InputError(
                    f"{what} has {len(layers)} times but outcomes has {len(stamps)}: give one "
                    "matrix, or one for each time."
                )
            of_pairs[name] = layers * (len(stamps) // len(layers))
    return of_pairs, of_nodes


def _vector(values: Any, labels: list[Any], what: str) -> Any:
    if isinstance(values, pd.Series) and (at := _positions(values.index, labels, what)) is not None:
        values = values.take(at)
    if np.shape(values) != (len(labels),):
        raise InputError(
            f"{what} has values of the shape {np.shape(values)}, but there are {len(labels)} "
            "nodes: give one for each."
        )
    return pd.Series(values).array


def _entries(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return matrix[rows, columns] if len(rows) else np.zeros(0, matrix.dtype)


def _asymmetry(matrix: Any) -> tuple[int, int] | None:
    """A pair whose entry differs from that of its reverse by more than rounding, if any."""
    rows, columns = matrix.nonzero()
    there, back = _entries(matrix, rows, columns), _entries(matrix, columns, rows)
    same = frames.nearly_equal(there, back) if there.dtype.kind == "f" else there == back
    return None if same.all() else (int(rows[same.argmin()]), int(columns[same.argmin()]))
