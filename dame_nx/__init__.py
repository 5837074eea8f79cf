"""Dynamic additive and multiplicative effects models for NetworkX graphs."""

from dame_nx.model.errors import InputError
from dame_nx.model.priors import Priors

__all__ = ["InputError", "Priors"]
