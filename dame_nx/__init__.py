"""Dynamic additive and multiplicative effects models for NetworkX graphs."""

import importlib as _importlib
import typing as _typing

from dame_nx import datasets
from dame_nx.adapter.terms import (
    absdiff,
    dyadic,
    history,
    interaction,
    lagged,
    match,
    product,
    receiver,
    sender,
    shared_neighbors,
)
from dame_nx.checks.backtesting import backtest
from dame_nx.checks.comparison import compare
from dame_nx.checks.rank import select_rank
from dame_nx.datasets.simulation import simulate
from dame_nx.export.regression_table import table
from dame_nx.fitting import fit
from dame_nx.model.errors import InputError
from dame_nx.model.priors import Priors
from dame_nx.readers.arrays import from_arrays
from dame_nx.readers.csv.files import read_csv
from dame_nx.readers.roll_calls import agreement_graphs
from dame_nx.readers.tables import from_pandas
from dame_nx.readers.timed_edges import snapshots
from dame_nx.result import Result, load

__version__ = "0.2.0"

__all__ = [
    "InputError",
    "Priors",
    "Result",
    "absdiff",
    "agreement_graphs",
    "backtest",
    "compare",
    "datasets",
    "dyadic",
    "fit",
    "from_arrays",
    "from_pandas",
    "history",
    "interaction",
    "lagged",
    "load",
    "match",
    "plot",
    "product",
    "read_csv",
    "receiver",
    "select_rank",
    "sender",
    "shared_neighbors",
    "simulate",
    "snapshots",
    "table",
]

if _typing.TYPE_CHECKING:
    from dame_nx import plot
else:

    def __getattr__(name: str) -> _typing.Any:
        """Import `plot`, and with it matplotlib, on first use."""
        if name == "plot":
            return _importlib.import_module("dame_nx.plot")
        raise AttributeError(f"module 'dame_nx' has no attribute {name!r}")
