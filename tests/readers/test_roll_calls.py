import itertools

import numpy as np
import pandas as pd
import pytest

import dame_nx as dn


def votes(*rows):
    return pd.DataFrame(rows, columns=["year", "rcid", "country", "vote"])


def check_against_definition(table, graph, countries):
    ballots = {c: dict(zip(g["rcid"], g["vote"], strict=True)) for c, g in table.groupby("country")}
    assert set(graph) == set(ballots)
    for a, b in itertools.combinations(countries, 2):
        both = [(ballots[a][item], ballots[b][item]) for item in ballots[a] if item in ballots[b]]
        scores = [100 if x == y else 50 if "abstain" in (x, y) else 0 for x, y in both]
        expected = {"weight": np.mean(scores) if both else np.nan, "shared_votes": len(both)}
        assert graph.edges[a, b] == pytest.approx(expected, nan_ok=True)


def test_matches_the_definition():
    rng = np.random.default_rng(0)
    rows = itertools.product([2001, 2000], range(4), "ABCDEFGH")
    table = votes(*[(*row, rng.choice(["yes", "no", "abstain"])) for row in rows])
    table = table.sample(frac=0.5, random_state=0)
    graphs = dn.agreement_graphs(table)
    assert list(graphs) == [2000, 2001]
    for year, graph in graphs.items():
        check_against_definition(table[table["year"] == year], graph, graph)


def test_a_voter_who_cast_few_of_a_times_votes_is_left_out_of_it():
    rows = [(year, item, who, "yes") for year in (1, 2) for item in range(20) for who in "AB"]
    table = votes(*rows, *[(1, 0, "C", "no")] * 3, (2, 0, "C", "no"), (2, 1, "C", "no"))
    assert ["".join(graph) for graph in dn.agreement_graphs(table).values()] == ["AB", "ABC"]
    assert "C" in dn.agreement_graphs(table, min_share=0)[1]
    with pytest.raises(dn.InputError, match="min_share must be a number from 0 to 1"):
        dn.agreement_graphs(table, min_share=10)


def test_no_shared_vote_is_missing_and_no_vote_is_unavailable():
    table = votes((1, 1, "A", "Yes"), (1, 2, "B", "no"), (1, 1, "C", None), (1, 1, "D", "absent"))
    graph = dn.agreement_graphs(table)[1]
    assert list(graph) == ["A", "B"]
    assert np.isnan(graph.edges["A", "B"]["weight"])


def test_other_columns_and_codes():
    table = pd.DataFrame({"mp": list("ABCD"), "bill": 1, "cast": [1, 2, 3, 9]})
    graphs = dn.agreement_graphs(
        table, "mp", "bill", "cast", time=None, yes=1, abstain=2, no=3, absent=[8, 9]
    )
    assert list(graphs[0].edges(data="weight")) == [("A", "B", 50), ("A", "C", 0), ("B", "C", 50)]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (votes((1, 1, "A", "aye")), {}, "'aye' in row 0.*yes="),
        (votes((1, 1, "A", "yes"), (1, 1, "A", "no")), {}, "'A' votes twice on item 1"),
        (votes((1, 1, "A", "yes")), {"voter": "state"}, "not a column"),
        (votes((1, 1, "A", "yes")), {"no": "yes"}, "two meanings"),
        ("votes.csv", {}, "DataFrame"),
    ],
)
def test_bad_votes_are_refused(table, options, message):
    with pytest.raises(dn.InputError, match=message):
        dn.agreement_graphs(table, **options)


def test_un_roll_calls(data_dir):
    table = pd.read_csv(data_dir / "un_roll_calls.csv.gz").query("year == 1991")
    graph = dn.agreement_graphs(table, min_share=0)[1991]
    check_against_definition(table, graph, list(graph)[::6])
