import datetime

import numpy as np
import pytest

import dame_nx as dn
from tests.posterior.handmade import complete, result_for, structured
from tests.posterior.planted import STRUCTURES
from tests.questions.stories import fitted


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_draws_and_distances_are_those_of_the_table_of_positions(structure):
    graphs = structured(structure)
    graphs[1].remove_node(2)
    result = result_for(graphs)
    draws, table = result.positions(draws=True), result.positions().set_index(["time", "node"])
    assert draws.dims == ("chain", "draw", "time", "node", "coordinate")
    assert draws.sel(time=1, node=2).isnull().all()
    means = draws.mean(["chain", "draw"]).to_series().dropna().unstack()
    np.testing.assert_allclose(means, table[list(means)], atol=1e-5)

    found = result.distances(0, level=0.8).set_index(["time", "target"])
    assert len(found) == 7 + 6 + 7 and set(found["source"]) == {0}
    lengths = ((draws.sel(time=2, node=5) - draws.sel(time=2, node=0)) ** 2).sum(
        "coordinate"
    ) ** 0.5
    expected = [lengths.mean(), lengths.quantile(0.1)]
    np.testing.assert_allclose(found.loc[(2, 5), ["mean", "lower"]], expected, rtol=1e-5)
    assert list(result.distances(2, [5, 3])["target"]) == [5, 3, 5, 3]
    assert list(result.distances(5, 2)["time"]) == [0, 2]


def test_a_node_that_changes_sides_leaves_its_nearest_neighbour():
    table = fitted(switch=True).distances(0)
    nearest = table[table["time"] == 2000].nsmallest(1, "mean").iloc[0]
    later = table[(table["time"] == 2007) & (table["target"] == nearest["target"])].iloc[0]
    assert later["lower"] > nearest["upper"] + 1


def test_unknown_labels_get_the_nearest_valid_ones():
    days = [datetime.date(2020, 1, day) for day in (1, 2, 3, 10, 11, 12)]
    result = result_for(complete(["USA", "UKG", "FRN", "CHN", ("a", 1)], days))
    assert len(result.distances("USA", ("a", 1))) == 6
    with pytest.raises(dn.InputError, match=r"'usa' is not a node.*nearest are 'USA'"):
        result.distances("usa")
    with pytest.raises(dn.InputError, match="nearest are 'FRN'"):
        result.distances("USA", ["UKG", "FRA"])
    with pytest.raises(dn.InputError, match="nearest are '2020-01-10', '2020-01-11', '2020-01-12'"):
        result.movement("2020-01-01", "2020-01-09")
    for time in (1990, None, [days[0]]):
        with pytest.raises(dn.InputError):
            result.movement(days[0], time)
    with pytest.raises(dn.InputError, match="two different times"):
        result.movement(days[0], "2020-01-01")


def test_rank_zero_has_no_space():
    result = result_for(complete(range(5)), rank=0)
    for ask in (lambda: result.distances(0), lambda: result.movement(0, 1)):
        with pytest.raises(dn.InputError, match="rank=1"):
            ask()
