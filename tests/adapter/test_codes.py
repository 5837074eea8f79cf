"""Codes for missing values are named, and ordinary extremes are not."""

import networkx as nx
import numpy as np
import pytest

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
ORDINARY = {
    "measurements": RNG.normal(5, 0.5, 400),
    "ties": np.ones(400),
    "ratings": RNG.integers(1, 6, 400),
    "signs": RNG.choice([-1, 1], 400),
    "scores": RNG.integers(-10, 11, 400),
    "flows": RNG.lognormal(5, 3, 400).round(),
    "counts": RNG.zipf(2.0, 400),
    "few counts": np.repeat([1, 2, 9], [380, 19, 1]),
    "percentages": RNG.choice([50, 75, 100], 400),
}


def build(values, **options):
    graph = nx.Graph((k, k + 1, {"weight": value}) for k, value in enumerate(values))
    return build_panel(snapshots(graph), **options)


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_outcomes_raise_no_warning(kind):
    build(ORDINARY[kind])


@pytest.mark.parametrize(
    ("kind", "codes", "named"),
    [
        ("measurements", [-9] * 30, "-9"),
        ("measurements", [999], "999"),
        ("ties", [10] * 5, "10"),
        ("ties", [10, 11] * 5, "10, 11"),
        ("ratings", [9] * 8, "9"),
        ("ratings", [97, 98, 99], "97, 98, 99"),
        ("flows", [-9] * 12, "-9"),
        ("scores", [-99] * 2, "-99"),
    ],
)
@pytest.mark.parametrize("weight", ["weight", None])
def test_a_code_is_named_with_its_cure(kind, codes, named, weight):
    with pytest.warns(UserWarning, match=rf"edge \(40\d, .*na_values=\[{named}\]"):
        build([*ORDINARY[kind], *codes], weight=weight)


def test_a_code_in_a_covariate_is_named():
    graph = nx.path_graph(40)
    nx.set_node_attributes(graph, {k: -88 if k < 3 else k % 21 - 10 for k in graph}, "polity")
    with pytest.warns(UserWarning, match=r"node 0 .*na_values={'polity': \[-88\]}"):
        build_panel(snapshots(graph), dn.absdiff("polity"))
