"""Dynamic additive and multiplicative effects models for NetworkX graphs."""

import importlib
from typing import Any

_HOMES = {
    "InputError": "model.errors", "Priors": "model.priors", "fit": "fitting",
    "Result": "posterior.result", "load": "posterior.result", "compare": "posterior.comparison",
    "select_rank": "selection", "simulate": "datasets.simulation",
    "absdiff": "graphs.terms", "match": "graphs.terms", "product": "graphs.terms",
    "lagged": "graphs.terms", "dyadic": "graphs.terms", "from_pandas": "graphs.tables",
    "read_csv": "graphs.reader", "agreement_graphs": "graphs.agreement",
}  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in ("plot", "datasets"):
        return importlib.import_module(f"dame_nx.{name}")
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"dame_nx.{_HOMES[name]}"), name)
