import networkx as nx
import numpy as np
import pytest

import dame_nx as dn


@pytest.mark.parametrize(
    ("attribute", "factor", "one", "message"),
    [
        ("weight", 1, -1.79e308, r"is -1.79e\+308, on the edge \(1, 2\) at time 1"),
        ("weight", 1e-45, 9e-45, r"is 9e-45, on the edge \(1, 2\) at time 1"),
        ("x1", 1, -1.79e308, r"'x1' is -1.79e\+308, for \(1, 2\) at time 1"),
        ("x1", 1e-200, 9e-200, r"'x1' is 9e-200, for \(1, 2\) at time 1"),
    ],
)
def test_sizes_beyond_the_arithmetic_are_refused(attribute, factor, one, message):
    graphs, _ = dn.simulate(5, 2, rank=0, covariates=1, seed=0)
    for graph in graphs.values():
        for *_, data in graph.edges(data=True):
            data[attribute] *= factor
    graphs[1].edges[1, 2][attribute] = one
    with pytest.raises(dn.InputError, match=message):
        dn.fit(graphs, ["x1"])


def test_a_node_of_too_large_a_value_is_named():
    graphs, _ = dn.simulate(5, 2, rank=0, seed=0)
    for graph in graphs.values():
        nx.set_node_attributes(graph, {0: 1, 1: 2, 2: 5, 3: 1e300, 4: 3}, "size")
    with pytest.raises(dn.InputError, match=r"'size' is 1e\+300, for 3 at time 0"):
        dn.fit(graphs, node_covariates=["size"])


def test_additive_is_not_a_choice_for_each_node():
    with pytest.raises(dn.InputError, match="additive must be"):
        dn.fit(dn.simulate(5, 2, seed=0)[0], additive=np.ones(5, bool))
