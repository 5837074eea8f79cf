"""Read saved fits of format version 1, which held the data as padded arrays."""

import json
import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from dame_nx.export.source_graphs import SourceGraph
from dame_nx.export.storage.earlier.padded import DenseCovariate, from_dense
from dame_nx.export.storage.earlier.version2 import FIT_TAGS
from dame_nx.export.storage.encoding import Fields, decode
from dame_nx.export.storage.schema import GRAPH, PANEL
from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel


def read_fit(read: Callable[[str], np.ndarray]) -> Fields:
    """The document of a saved fit. `read` gives a variable of the file by name."""

    def array(name: str, dtype: str, shape: list[int]) -> np.ndarray:
        values = read(name) if math.prod(shape) else np.empty(0, dtype)
        return (values != 0 if dtype == "|b1" else values).reshape(shape)

    builders: dict[str, Callable[..., Any]] = {
        **FIT_TAGS,
        "array": array,
        "Panel": _panel,
        "Covariate": DenseCovariate,
        "Outline": lambda nodes, edges: (nodes, edges),
    }
    description = json.loads(read("description").tobytes())
    fit, (nodes, edges) = (decode(description[part], builders) for part in ("samples", "outline"))
    graphs = tuple(GRAPH.write(_graph(fit["panel"], *at)) for at in zip(nodes, edges, strict=True))
    fit["panel"] = PANEL.write(fit["panel"])
    return Fields(variables=description["draws"], fit=fit, graphs=graphs)


def _panel(**fields: Any) -> Panel:
    times, nodes, first = len(fields["times"]), len(fields["nodes"]), fields["first_mode"]
    padded = (times, first or nodes, nodes - first)
    if fields["y"].shape != padded or fields["available"].shape != (times, nodes):
        raise ValueError("its outcome does not match its times and nodes")
    for covariate in filter(None, (*fields["covariates"], fields["exposure"])):
        layer = padded[1:] if covariate.kind == "pair" else (nodes,)
        if covariate.values.shape not in ((1, *layer), (times, *layer)):
            raise ValueError(f"the covariate {covariate.name!r} does not match its times and nodes")
    return from_dense(**fields)


def _graph(panel: Panel, nodes: dict[Hashable, dict[Any, Any]], edges: np.ndarray) -> SourceGraph:
    rows, columns = np.nonzero(edges)
    return SourceGraph.of(panel, nodes, Pairs(rows, columns + panel.first_mode))
