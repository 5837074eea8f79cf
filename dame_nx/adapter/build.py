"""From NetworkX graphs to a `Panel`."""

import itertools
from typing import Any

from dame_nx.adapter import nodes, outcome, restrictions
from dame_nx.adapter.covariates import dyadic, missing
from dame_nx.adapter.covariates.assembly import Recipe
from dame_nx.adapter.edges import read_edges
from dame_nx.adapter.sequence import Snapshots, check_slicing, snapshots
from dame_nx.adapter.terms import Term
from dame_nx.model.data import times
from dame_nx.model.data.pairs import Listing
from dame_nx.model.data.panel import Panel, Structure
from dame_nx.model.errors import InputError, check_choice
from dame_nx.model.families import FAMILIES
from dame_nx.model.families.choice import choose_family
from dame_nx.model.memory import require_memory

__all__ = ["build_panel", "snapshots"]


def build_panel(
    snapshots: Snapshots,
    edge_covariates: Any = (),
    node_covariates: Any = (),
    first: int | None = None,
    *,
    weight: str | None = "weight",
    nonedge: float | None = None,
    availability: Any = None,
    missing_covariates: str = "raise",
    exposure: Any = None,
    trials: Any = None,
    eligible: Any = None,
    max_choices: Any = None,
    kappa: Any = None,
    family: str = "auto",
) -> Panel:
    """The panel of what `snapshots` returned, or of its `first` times alone.

    The graphs are only read. The other arguments are those of `fit`.
    """
    check_choice("missing_covariates", missing_covariates, missing.RULES)
    check_choice("family", family, ("auto", *FAMILIES))
    outcome.check_arguments(weight, nonedge)
    graphs = dict(itertools.islice(snapshots.items(), first))
    recipe = Recipe.of(edge_covariates, node_covariates, exposure, trials, graphs, kappa)
    edge_only = recipe.edge_attributes
    notes: list[str] = []
    weight = outcome.outcome_attribute(weight, list(snapshots.values()), edge_only, notes)
    if weight in edge_only:
        raise InputError(
            f"{weight!r} is the outcome, so it cannot also explain it. For the outcome at the time "
            "before, use dn.lagged()."
        )
    check_slicing(graphs, {weight, *edge_only})

    panel = _frame(graphs, availability, weight, notes)
    ahead = [weight or "weight", *edge_only]
    edges = [read_edges(panel, t, graph, ahead) for t, graph in enumerate(graphs.values())]
    if isinstance(eligible, Term):
        panel = restrictions.with_eligible_term(panel, edges, eligible, snapshots)
    elif eligible is not None:
        sources = dyadic.sources_for(panel, "eligible", eligible, snapshots)
        panel = restrictions.with_eligible(panel, sources)
    weights = outcome.read_weights(edges, weight, edge_only)
    panel = outcome.fill_outcome(panel, edges, weights, nonedge, edge_only, notes)
    outcome.check_observed(panel, "every weight is missing")
    if first is None:
        outcome.check_directions(panel, nonedge)
    if max_choices is not None:
        panel = restrictions.with_max_choices(panel, edges, max_choices, notes)
    family = choose_family(
        panel, family, exposure=recipe.exposure is not None, trials=trials is not None
    )
    return recipe.follow(panel, edges, snapshots, missing_covariates, FAMILIES[family], notes)


def _frame(graphs: Snapshots, availability: Any, weight: str | None, notes: list[str]) -> Panel:
    """The panel's labels and availability, with no outcome yet."""
    labels = tuple(graphs)
    clock, time_unit = times.clock(labels)
    times.warn_of_lost_gaps(labels)
    members, first_mode = nodes.arrange(graphs, notes)
    structure: Structure = "directed" if graphs[labels[0]].is_directed() else "undirected"
    what = f"The availability of {len(members):,} nodes at {len(labels):,} times"
    require_memory(16 * len(members) * len(labels), what, "Use fewer times, by binning them.")
    if availability is None:
        available = nodes.presence(graphs.values(), members)
    else:
        available = nodes.read_availability(availability, members, labels)
    return Panel(
        structure="two-mode" if first_mode else structure,
        nodes=members,
        times=labels,
        clock=clock,
        time_unit=time_unit,
        available=available,
        outcomes=(Listing(),) * len(labels),
        first_mode=first_mode,
        weight=weight,
    )
