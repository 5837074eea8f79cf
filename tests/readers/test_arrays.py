import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr

import dame_nx as dn

Y = np.array([[[9, 2, 0], [2, 0, np.nan], [0, np.nan, 0]], np.zeros((3, 3))])
FORMS = {
    "array": lambda y: y,
    "lists": lambda y: y.tolist(),
    "generator": lambda y: iter(y),
    "dict": lambda y: dict(enumerate(y)),
    "masked": lambda y: np.ma.array(np.nan_to_num(y, nan=5), mask=np.isnan(y)),
    "csr": lambda y: [scipy.sparse.csr_matrix(one) for one in y],
    "coo": lambda y: [scipy.sparse.coo_array(one) for one in y],
    "frames": lambda y: [pd.DataFrame(one).iloc[:, [2, 0, 1]] for one in y],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("directed", [False, True])
def test_every_form_gives_the_matrices_back(form, directed):
    y = Y.copy()
    y[1, 2, 0] = 4 * directed
    graphs = dn.from_arrays(form(y), times=[2001, 1990])
    assert list(graphs) == [1990, 2001] and graphs[1990].is_directed() == directed
    assert graphs[1990].size() == directed
    y[0, 0, 0] = 0
    np.testing.assert_array_equal([nx.to_numpy_array(graphs[t], range(3)) for t in (2001, 1990)], y)


def test_rounding_does_not_make_a_matrix_directed():
    y = np.array([[0, 0.1 + 0.2], [0.3, 0]])
    assert not dn.from_arrays(y)[0].is_directed()
    assert dn.from_arrays(y, directed=True)[0].size() == 2


def test_covariates_of_pairs_reach_every_pair_and_those_of_nodes_every_node(tmp_path):
    km = pd.DataFrame([[0, 1, 2], [1, 0, 3], [2, 3, 0]], list("cba"), list("cba"))
    covariates = {"km": km, "ally": Y > 0, "age": [5, 6, 7], "gdp": np.arange(6).reshape(2, 3)}
    graphs = dn.from_arrays(Y, nodes=np.array(list("abc")), covariates=covariates)
    assert graphs[0].edges["a", "b"] == {"weight": 2, "km": 3, "ally": 1}
    assert graphs[1].edges["b", "c"] == {"weight": 0, "km": 1, "ally": 0}
    assert graphs[1].nodes["c"] == {"age": 7, "gdp": 5}
    nx.write_graphml(graphs[0], tmp_path / "graph.graphml")


def test_a_large_sparse_matrix_stays_sparse(monkeypatch):
    monkeypatch.setattr("dame_nx.model.memory.available_bytes", lambda: 10**9)
    matrix = scipy.sparse.eye_array(20_000, k=1, dtype=bool)
    graph = dn.from_arrays([matrix])[0]
    assert (len(graph), graph.size(), graph[7][8]) == (20_000, 19_999, {"weight": 1})
    with pytest.raises(dn.InputError, match=r"dn\.dyadic"):
        dn.from_arrays([matrix], covariates={"x": matrix})


@pytest.mark.parametrize(
    ("outcomes", "options", "message"),
    [
        ([], {}, "times × nodes × nodes"),
        (np.zeros(3), {}, "times × nodes × nodes"),
        ([nx.path_graph(3)], {}, "as they are"),
        (np.zeros((3, 3, 5)), {}, "moveaxis"),
        (np.zeros((2, 3, 4)), {}, "two_mode"),
        ([np.eye(2), np.eye(3)], {}, r"time 1 has the shape \(3, 3\)"),
        ([["a", "b"], ["c", "d"]], {}, "numbers"),
        ([[0, np.inf], [1, 0]], {}, "infinite from 0 to 1"),
        ([[0, 2], [1, 0]], {"directed": False}, "2 from 0 to 1 but 1 back"),
        (Y, {"nodes": ["a", "b"]}, "2 nodes"),
        (Y, {"nodes": ["a", "b", "a"]}, "nodes has 'a'"),
        (Y, {"times": [1]}, "2 times but times has 1"),
        (Y, {"times": [1, 1]}, "repeated"),
        (Y, {"covariates": [Y]}, "dict"),
        (Y, {"covariates": {"x": [1, 2]}}, "one for each"),
        (Y, {"covariates": {"x": np.zeros((4, 3, 3))}}, "4 times"),
        (Y, {"covariates": {"x": np.tri(3)}}, "'x' at time 0.*directed=True"),
        (Y, {"covariates": {"weight": Y}}, "another name"),
    ],
)
def test_bad_arrays_are_refused(outcomes, options, message):
    with pytest.raises(dn.InputError, match=message):
        dn.from_arrays(outcomes, **options)


def test_data_arrays_are_matched_by_their_labels_and_the_names_of_their_dimensions():
    y = np.array([[0, 1, 0], [0, 0, 2], [3, 0, 0]])
    first = xr.DataArray(y, {"from": list("abc"), "to": list("abc")})
    later = first.sel({"from": list("cab"), "to": list("bca")}).T
    age = xr.DataArray([[3, 2, 1], [30, 20, 10]], {"year": [2001, 2000], "who": list("cba")})
    stack = xr.concat([first, 2 * first], pd.Index([2001, 2000], name="year"))
    assert [*dn.from_arrays([first, later])[1].edges] == [("a", "b"), ("b", "c"), ("c", "a")]
    for cube in (stack, stack.transpose("from", "to", "year")):
        graphs = dn.from_arrays(cube, covariates={"age": age.T, "km": stack.isel(year=[1, 0])})
        assert list(graphs) == [2000, 2001] and graphs[2000].nodes["a"] == {"age": 10}
        assert graphs[2000]["c"]["a"] == {"weight": 6, "km": 6}
    with pytest.raises(dn.InputError, match="same nodes"):
        dn.from_arrays([first[:2, :2], first])


@pytest.mark.parametrize("form", [np.array, np.ma.array, pd.DataFrame, scipy.sparse.csr_array])
def test_codes_in_arrays_are_unobserved(form):
    y = form(np.array([[10, 1, 10], [0, 10, 1], [9, 0, 10]]))
    graph = dn.from_arrays([y], na_values=[9, 10])[0]
    np.testing.assert_equal(nx.to_numpy_array(graph), [[0, 1, np.nan], [0, 0, 1], [np.nan, 0, 0]])
    graph = dn.from_arrays(
        [y], covariates={"x": y, "age": [9, 1, 2]}, na_values={"x": 9, "age": 9}
    )[0]
    assert graph[2][0] == {"weight": 9} and graph.nodes[0] == {}


def test_a_generator_may_change_the_matrix_that_it_yielded():
    def growing():
        y = np.zeros((3, 3))
        for k in (1, 2):
            y[0, k] = 1
            yield y

    assert [graph.size() for graph in dn.from_arrays(growing()).values()] == [1, 2]
