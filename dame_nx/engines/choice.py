"""Which engine samples a model."""

import math

from dame_nx.engines.gibbs.engine import GibbsEngine
from dame_nx.engines.gradient.engine import GradientEngine, obstacle
from dame_nx.engines.runtime.engine import Engine
from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError, check_choice, warn
from dame_nx.model.spec import Model

# Observed pairs at all times together. Measured by benchmarks/engines.py.
_MOST_LISTED = 200_000  # up to here the gradient engine takes dense binary and ordinal graphs too
_MOST_EXACT = 2_000_000  # up to here an exact fit takes minutes at most
_MOST_UNWARNED = 200_000_000  # beyond, it takes days
_LEAST_LOWEST = 0.6  # the share of pairs with the lowest outcome, from which data count as sparse
# What an effective draw of the gradient engine costs, in entries of the Gibbs engine's padded
# arrays: for each observed pair, and for each value of the nodes' paths.
_PAIR_COST, _VALUE_COST = 10, 140


def choose_engine(panel: Panel, model: Model, method: str) -> Engine:
    """The engine for `fit`'s `method`. The choice depends on the data, never on the machine."""
    check_choice("method", method, ("auto", "exact", "sampled"))
    if method == "sampled" and not model.outcome.latent:
        raise InputError(
            f'method="sampled" cannot fit family="{model.family}", in which no outcome means "no '
            'edge". Use method="exact", which costs only the observed pairs if those are few.'
        )
    if reason := obstacle(panel, model):
        if method == "sampled":
            raise InputError(f'method="sampled" cannot fit {reason}. Use method="exact".')
        return GibbsEngine(panel, model)
    counts = panel.outcome_counts()[1]
    sparse = bool(model.outcome.latent) and counts[0] > _LEAST_LOWEST * counts.sum()
    # The gradient engine factors a dense matrix of these, too dear for few nodes at many times.
    shared = len(panel.times) * (len(panel.covariate_names) + model.rank)
    padded = _mostly_padding(panel, model)
    entries = math.prod(panel.shape) if padded else float(counts.sum())
    if method != "sampled" and shared**3 >= 3000 * entries:
        return GibbsEngine(panel, model)
    if method == "sampled" or (method == "auto" and sparse and counts.sum() > _MOST_EXACT):
        return GradientEngine(panel, model, "sampled")
    # Latent values that the outcomes tell little about hold a Gibbs chain back.
    if sparse or padded or (model.outcome.unit_variance and counts.sum() <= _MOST_LISTED):
        if counts.sum() > _MOST_UNWARNED:
            warn(
                f'method="exact" visits all {counts.sum():,.0f} pairs at each step, which may take '
                'days. method="sampled" takes time in proportion to the edges.'
            )
        return GradientEngine(panel, model, "exact")
    return GibbsEngine(panel, model)


def _mostly_padding(panel: Panel, model: Model) -> bool:
    """Whether so few pairs are observed that the Gibbs engine would be the slower for the rest."""
    values = (1 + (panel.structure == "directed")) * (1 + model.rank) * panel.available.size
    return _PAIR_COST * panel.observed_total + _VALUE_COST * values < math.prod(panel.shape)


def named_engine(panel: Panel, model: Model, name: str, method: str) -> Engine:
    """The engine that a run began with, from its `name` and `method`."""
    return GibbsEngine(panel, model) if name == "gibbs" else GradientEngine(panel, model, method)
