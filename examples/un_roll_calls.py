"""From roll calls to agreement graphs: python examples/un_roll_calls.py VOTES.csv

The file has the columns year, rcid, country and vote ("yes", "no" or "abstain"), as Voeten's data
do in the R package unvotes. By default it is un_roll_calls.csv.gz in the folder DAME_NX_DATA.
"""

import os
import sys
from pathlib import Path

import networkx as nx
import pandas as pd

import dame_nx as dn

# The 97 of Kim, Niu, Hunter and Cao.
COUNTRIES = [
    "Afghanistan", "Albania", "Algeria", "Angola", "Argentina", "Australia", "Bahrain",
    "Bangladesh", "Benin", "Bolivia", "Brazil", "Bulgaria", "Burkina Faso", "Burundi", "Cameroon",
    "Canada", "Central African Republic", "Chile", "China", "Colombia", "Congo - Brazzaville",
    "Costa Rica", "Denmark", "Dominican Republic", "Ecuador", "Egypt", "El Salvador", "Finland",
    "France", "Gabon", "Gambia", "Germany", "Ghana", "Greece", "Guatemala", "Guinea", "Guyana",
    "Haiti", "Honduras", "Hungary", "India", "Indonesia", "Iran", "Iraq", "Israel", "Italy",
    "Jamaica", "Japan", "Jordan", "Kenya", "Kuwait", "Lebanon", "Libya", "Mali", "Mauritania",
    "Mexico", "Morocco", "Mozambique", "Netherlands", "New Zealand", "Nicaragua", "Niger",
    "Nigeria", "North Korea", "Norway", "Oman", "Pakistan", "Panama", "Paraguay", "Peru",
    "Philippines", "Poland", "Portugal", "Qatar", "Russia", "Rwanda", "Saudi Arabia", "Senegal",
    "Sierra Leone", "South Korea", "Spain", "Sudan", "Suriname", "Syria", "Tanzania", "Togo",
    "Trinidad & Tobago", "Tunisia", "Turkey", "Uganda", "United Arab Emirates", "United Kingdom",
    "United States", "Uruguay", "Venezuela", "Zambia", "Zimbabwe",
]  # fmt: skip


def describe(graph):
    """The number of countries, and the pairs' mean shared votes and agreement."""
    pairs = nx.to_pandas_edgelist(graph)
    return {
        "countries": len(graph),
        "shared_votes": pairs["shared_votes"].mean(),
        "agreement": pairs["weight"].mean(),
    }


def main(output="output/un_roll_calls", votes=None, years=range(1983, 2015)):
    """Write a table of the `years` into the folder `output`, from the file `votes`."""
    votes = Path(votes or Path(os.environ.get("DAME_NX_DATA", "."), "un_roll_calls.csv.gz"))
    if not votes.is_file():
        raise SystemExit(f"There is no file {votes}.\n\n{__doc__}")
    output = Path(output)
    output.mkdir(parents=True, exist_ok=True)

    roll_calls = pd.read_csv(votes).replace({"country": {"Federal Republic of Germany": "Germany"}})
    chosen = roll_calls["year"].isin(years) & roll_calls["country"].isin(COUNTRIES)
    graphs = dn.agreement_graphs(roll_calls[chosen])

    table = pd.DataFrame({"year": year} | describe(graph) for year, graph in graphs.items())
    print(table.round(1).to_string(index=False))
    table.to_csv(output / "agreement.csv", index=False)
    print(f"Saved the table in {output}")


if __name__ == "__main__":
    main(votes=sys.argv[1] if sys.argv[1:] else None)
