"""Statistics of one time's outcomes, for checking a fit."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import networkx as nx
import numpy as np

from dame_nx.graphs.generated import edge_mask, outcome_graph
from dame_nx.model.errors import InputError
from dame_nx.model.panel import Panel


class Network:
    """Observed or simulated outcomes at time index `t`, on the mask of `observed` pairs only."""

    def __init__(
        self, panel: Panel, family: str, t: int, observed: np.ndarray, y: np.ndarray
    ) -> None:
        self.panel, self.family, self.t, self.observed, self.y = panel, family, t, observed, y
        self._degrees: dict[tuple[int, bool], np.ndarray] = {}

    @cached_property
    def matrix(self) -> np.ndarray:
        """The weighted adjacency matrix Y of all the nodes, 0 wherever nothing was observed."""
        panel = self.panel
        matrix = np.zeros((len(panel.nodes), len(panel.nodes)))
        matrix[panel.rows, panel.columns] = np.where(self.observed, self.y, 0)
        return matrix if panel.structure == "directed" else matrix + matrix.T

    @cached_property
    def square(self) -> np.ndarray:
        """Y²."""
        return self.matrix @ self.matrix

    def sums(self, power: int, incoming: bool) -> np.ndarray:
        """The row (or, if `incoming`, column) sums of a power of Y."""
        if (power, incoming) not in self._degrees:
            before = np.ones(len(self.matrix)) if power == 1 else self.sums(power - 1, incoming)
            self._degrees[power, incoming] = (self.matrix.T if incoming else self.matrix) @ before
        return self._degrees[power, incoming]

    def graph(self) -> nx.Graph:
        """A new NetworkX graph."""
        edges = edge_mask(self.family, self.y, self.observed)
        return outcome_graph(self.panel, self.t, self.y, edges)


# Gives one number, or one for each of the panel's nodes.
Statistic = Callable[[Network], Any]


def pearson(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation of two vectors; nan if either does not vary."""
    if len(first) < 2 or not np.ptp(first) or not np.ptp(second):
        return np.nan
    return float(np.corrcoef(first, second)[0, 1])


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else np.nan


def _degree(power: int, network: Network) -> np.ndarray:
    directed = network.panel.structure == "directed"
    return network.sums(power, False) + (network.sums(power, True) if directed else 0)


def _over_nodes(statistic: Statistic, spread: bool, network: Network) -> float:
    values = statistic(network)[network.panel.available[network.t]]
    return values.std(ddof=1) if spread else values.mean()


def _transitivity(network: Network) -> float:
    return np.sum(network.square * network.matrix.T)


def _cycles(matrix: np.ndarray, square: np.ndarray) -> float:
    """Closed walks over four distinct nodes, each weighted by the product of its edges."""
    returning = 2 * np.sum(np.diag(square) ** 2) - np.sum((matrix * matrix.T) ** 2)
    return np.sum(square * square.T) - returning


def _four_cycles(network: Network) -> float:
    walks_per_cycle = 4 if network.panel.structure == "directed" else 8
    return _cycles(network.matrix, network.square) / walks_per_cycle


def _density(network: Network) -> float:
    return np.mean(network.y[network.observed] != 0)


def _clustering(network: Network) -> float:
    ties = ((network.matrix != 0) | (network.matrix.T != 0)).astype(float)
    square, others = ties @ ties, ties.sum(axis=1) - 1
    if network.panel.structure == "two-mode":
        return _ratio(_cycles(ties, square), others @ ties @ others)
    return _ratio(np.sum(square * ties), others @ (others + 1))


def _reciprocity(network: Network) -> float:
    both = network.observed & network.observed.T
    there, back = network.y[both], network.y.T[both]
    return _ratio(there @ back, there.sum()) if network.family == "binary" else pearson(there, back)


_BY_NODE: dict[str, Statistic] = {
    "degree": partial(_degree, 1),
    "degree2": partial(_degree, 2),
    "degree3": partial(_degree, 3),
    "out_degree": lambda network: network.sums(1, False),
    "in_degree": lambda network: network.sums(1, True),
}

STATISTICS: dict[str, Statistic] = {
    **_BY_NODE,
    **{f"{name}_mean": partial(_over_nodes, each, False) for name, each in _BY_NODE.items()},
    **{f"{name}_sd": partial(_over_nodes, each, True) for name, each in _BY_NODE.items()},
    "transitivity": _transitivity,
    "four_cycles": _four_cycles,
    "density": _density,
    "clustering": _clustering,
    "reciprocity": _reciprocity,
}


def of_graph(name: str, function: Callable[[nx.Graph], Any], network: Network) -> Any:
    """A user's function of a graph, which gives a number or `{node: number}`."""
    graph = network.graph()
    value = function(graph)
    try:
        if np.isscalar(value) or (isinstance(value, np.ndarray) and not value.ndim):
            return float(value)  # type: ignore[arg-type]
        by_node: Mapping[Any, Any] = dict(value)
        if all(node in graph for node in by_node):
            return np.array([by_node.get(node, np.nan) for node in network.panel.nodes], float)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"The statistic {name!r} must return a number or {{node: number}}, but at time "
        f"{network.panel.times[network.t]!r} it returned {value!r:.80}."
    )
