"""The real panels, from the folder that DAME_NX_DATA names, each with its arguments for `fit`."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dame_nx as dn

Study = tuple[dict, dict[str, Any]]
UN_COVARIATES = [
    "log_distance",
    "polity_difference",
    "alliance",
    "trade_dependence",
    "common_language",
]


def data_file(name: str) -> Path:
    """The path of one data file."""
    if "DAME_NX_DATA" not in os.environ:
        raise SystemExit(f"Set DAME_NX_DATA to the folder that holds {name}.")
    return Path(os.environ["DAME_NX_DATA"], name)


def un() -> Study:
    """Agreement in the UN General Assembly among 97 countries, 1983–2014."""
    return dn.datasets.un_voting(), {"edge_covariates": UN_COVARIATES}


def cold_war() -> Study:
    """Conflict and cooperation among 66 countries: ordinal, and 98% zeros."""
    nodes = pd.read_csv(data_file("coldwar_nodes.csv"))
    nodes["log_gdp"] = np.log(nodes["gdp"])
    pairs = pd.read_csv(data_file("coldwar_dyads.csv"))
    graphs = dn.from_pandas(pairs, time="year", weight="relation", nodes=nodes)
    terms = {"edge_covariates": ["distance", dn.absdiff("polity")], "node_covariates": ["log_gdp"]}
    return graphs, terms | {"family": "ordinal"}


def dutch_college() -> Study:
    """32 students' ratings of each other at 7 uneven waves: directed and ordinal."""
    graphs = dn.read_csv(
        data_file("dutchcollege_dyads.csv"),
        time="week",
        weight="rating",
        nodes=data_file("dutchcollege_nodes.csv"),
        directed=True,
    )
    terms = [dn.match("male"), dn.match("smoker"), dn.match("program")]
    return graphs, {"edge_covariates": terms, "family": "ordinal"}


def machinery() -> Study:
    """Yearly growth of machinery trade among 30 countries: directed."""
    graphs = dn.read_csv(
        data_file("comtrade_machinery.csv"),
        source="exporter",
        target="importer",
        time="year",
        weight="growth",
        directed=True,
    )
    return graphs, {"edge_covariates": [dn.lagged()]}


def hospital(family: str) -> Study:
    """Contacts among 75 people on a ward, by day: counted, or as 0/1."""
    names = ["time", "source", "target", "role_i", "role_j"]
    log = pd.read_csv(data_file("hospital_contacts.tsv.gz"), sep="\t", names=names)
    ends = np.sort(log[["source", "target"]], axis=1)
    log = log.assign(time=log["time"] // 86_400, source=ends[:, 0], target=ends[:, 1])
    graphs = dn.from_pandas(log.groupby(names[:3]).size().reset_index(name="weight"))
    return graphs, {"family": family, "weight": "weight" if family != "binary" else None}


def hospital_days() -> dict:
    """The same contacts from Monday to Thursday, cut at night, among those present each day."""
    names = ["time", "source", "target"]
    log = pd.read_csv(
        data_file("hospital_contacts.tsv.gz"), sep="\t", usecols=range(3), names=names
    )
    log["time"] = (log["time"] + 12 * 3600) // 86_400
    graphs = dn.from_pandas(log, weight=None, repeats="sum", presence="active")
    return dict(list(graphs.items())[:4])


def college(months: int = 7, **options: Any) -> dict:
    """Messages among 1,899 students, by month."""
    path = data_file("college_messages.csv.gz")
    graphs = dn.read_csv(path, time="Timestamp", weight=None, every="month", **options)
    return dict(list(graphs.items())[:months])


def _snapshots(name: str, nodes: int) -> dict:
    graphs = dn.read_csv(data_file(name))
    for graph in graphs.values():
        graph.add_nodes_from(range(nodes))
    return graphs


def enron() -> dict:
    """Whether two of 184 people exchanged e-mails, at 11 times."""
    return _snapshots("enron_snapshots.csv", 184)


def coauthors() -> dict:
    """Whether two of 315 people wrote together, at 10 times."""
    return _snapshots("coauthor_snapshots.csv", 315)


def lazega() -> Study:
    """Friendship among 71 lawyers at one time: directed and binary."""
    graphs = dn.read_csv(
        data_file("lazega_friendship.csv"),
        time=None,
        weight=None,
        nodes=data_file("lazega_nodes.csv"),
        directed=True,
    )
    terms = [dn.match("office"), dn.match("practice")]
    return graphs, {"edge_covariates": terms, "weight": None, "family": "binary", "rank": 0}


def hide(graphs: dict, share: float, seed: int, first: int = 0) -> pd.DataFrame:
    """Set a share of the dyads' weights to nan, from time number `first` on.

    Returns `time, source, target, truth`; an undirected pair is listed both ways round.
    """
    rng, rows = np.random.default_rng(seed), []
    for time, graph in list(graphs.items())[first:]:
        for u, v in sorted({tuple(sorted(edge)) for edge in graph.edges}):
            if rng.random() < share:
                ways = [pair for pair in ((u, v), (v, u)) if graph.has_edge(*pair)]
                rows += [(time, *pair, graph.edges[pair]["weight"]) for pair in ways]
                for pair in ways:
                    graph.edges[pair]["weight"] = np.nan
    return pd.DataFrame(rows, columns=["time", "source", "target", "truth"]).dropna()
