"""Graphs drawn from the model, with the parameters that made them."""

import math
import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import networkx as nx
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dame_nx.adapter.terms import Term
from dame_nx.datasets.truth import draw_parameters, labelled
from dame_nx.model.data.covariates import Covariate, Factor, Kind, NodeFactor, PairFactor
from dame_nx.model.data.pairs import Listing, Pairs, among, union
from dame_nx.model.data.panel import Panel, Structure
from dame_nx.model.data.times import chronological, clock
from dame_nx.model.errors import InputError, check_choice, check_count
from dame_nx.model.families import FAMILIES, Family
from dame_nx.model.kernels import KERNELS
from dame_nx.model.memory import require_memory
from dame_nx.model.predictor import Paths, Predictor
from dame_nx.model.priors import check_number
from dame_nx.model.seeds import Seed, generator
from dame_nx.posterior.predictive.graphs import admit_graphs, outcome_graph
from dame_nx.posterior.predictive.outcomes import PAIR_BYTES, sparse_outcomes

_FEW_PAIRS = 1_000_000  # up to here, all of a time's pairs are drawn
_CATEGORIES = 4
# A learnt link has no shape of its own, so counts and amounts are drawn with the exponential.
_DRAWN_AS = {"count": "poisson", "amount": "gaussian"}
_NODE_TERMS: dict[str, Kind] = {
    "absdiff": "absdiff",
    "match": "match",
    "product": "product",
    "sender": "source",
    "receiver": "target",
}
_CURE = (
    'Use fewer nodes or times, or make the graphs sparse: family="binary" or "count", a low '
    'beta={"intercept": ...}, and node terms in place of edge covariates.'
)


def simulate(
    nodes: int | Iterable[Any] = 30,
    times: int | Iterable[Hashable] = 10,
    *,
    rank: int = 2,
    covariates: int | Iterable[str | Term] = 0,
    structure: Structure = "undirected",
    family: str = "gaussian",
    kernel: str = "exponential",
    kappa: float | Mapping[str, float] = 10.0,
    tau: float | Mapping[str, float] | Literal["prior"] = 0.5,
    sigma2: float | Literal["prior"] | None = None,
    d: ArrayLike | Literal["prior"] | None = None,
    beta: ArrayLike | Mapping[str, ArrayLike] | None = None,
    rho: float | None = None,
    additive: bool = True,
    nu: float = 4.0,
    cutpoints: Sequence[float] = (0.0, 1.0, 2.0),
    trials: int = 10,
    errors: Literal["normal", "laplace"] = "normal",
    missing: float = 0.0,
    seed: Seed = None,
) -> tuple[dict[Hashable, nx.Graph], xr.Dataset]:
    """Draw a sequence of graphs from the model.

    Parameters
    ----------
    nodes, times : int or labels
        How many, or their labels. Two-mode nodes are split in half, unless given as a pair of
        counts or of label lists. Times that are numbers or dates may be unevenly spaced.
    rank : int
        The number of latent dimensions.
    covariates : int, or a list of names and terms
        A name is a standard normal edge attribute; if counted, they are named "x1", "x2", ...
        A term (`absdiff`, `match`, `product`, `sender` or `receiver`) gives the nodes its
        attribute: standard normal, or one of four equally likely categories for `match`.
    structure : {"undirected", "directed", "two-mode"}
    family, kernel : str
        As in `fit`. A "count" is Poisson with the rate exp(z), and an "amount" is exp(z).
    kappa, tau : float or {process: float}
        Every process's length scale and variance, or those of the processes named.
        `tau="prior"` draws each from the paper's inverse gamma prior.
    sigma2 : float or "prior", optional
        The error variance: 0.25 by default, and always 1 if binary or ordinal.
    d : float, one per dimension, (times, rank) array or "prior", optional
        The dimensions' signed weights: from 2 down to 1 by default.
    beta : float, one per coefficient, (times, coefficients) array or {name: value}, optional
        Fixed coefficients, the intercept's first. Any not given follow their process.
    rho : float, optional
        The correlation of a directed dyad's two errors: 0.5 by default.
    additive : bool
        Whether nodes have additive effects. A sender's and receiver's have correlation 0.5.
    nu : float
        The student family's degrees of freedom.
    cutpoints : increasing floats, the first 0
        Where the ordinal family's levels 0, 1, ... meet.
    trials : int
        The binomial family's, for every pair.
    errors : {"normal", "laplace"}
        Laplace errors, of the same variance, test a fit's robustness.
    missing : float
        The chance that a pair is missing at random, as an edge of weight nan.
    seed : int, Generator or SeedSequence, optional

    Returns
    -------
    graphs : {time: graph}
        The outcome is the edge attribute "weight". A discrete or censored 0 is an absent edge,
        unless there are edge covariates: then every pair is an edge, so as to carry them.
        Without those, and with normal errors, large sparse graphs take the time of their edges.
    truth : xarray.Dataset
        The parameters, under the names and dimensions of `Result.posterior`.

    Examples
    --------
    >>> graphs, truth = simulate(12, [2000, 2004, 2005], d=(2, -2), covariates=1, seed=0)
    >>> sorted(graphs[2004].edges[0, 1])
    ['weight', 'x1']
    >>> truth["d"].sel(time=2004).values
    array([ 2., -2.])
    """
    check_choice("structure", structure, ("undirected", "directed", "two-mode"))
    check_choice("family", family, FAMILIES)
    check_choice("kernel", kernel, KERNELS)
    check_choice("errors", errors, ("normal", "laplace"))
    if errors == "laplace" and FAMILIES[family].heavy_tails:
        raise InputError(f'family="{family}" has its own errors: drop errors="laplace".')
    if check_number("missing", missing, zero=True) >= 1:
        raise InputError(f"missing must be a share below 1, not {missing!r}.")
    if additive not in (True, False):
        raise InputError(f"additive must be True or False, not {additive!r}.")
    asked, family = family, _DRAWN_AS.get(family, family)
    rng, terms = generator(seed), _terms(covariates)
    panel = _empty_panel(nodes, times, structure)
    on_edges, kind = any(isinstance(term, str) for term in terms), FAMILIES[family]
    every_pair, pair_count = on_edges or not kind.zero_is_absent, panel.available_count(0)
    sparse = (
        not (every_pair or kind.takes_trials) and errors == "normal" and pair_count > _FEW_PAIRS
    )
    edges = pair_count * (1 + len(terms) / 4 if every_pair else missing)
    admit_graphs(panel.available.size, len(panel.times) * edges, _CURE)
    if not sparse:
        require_memory(PAIR_BYTES * math.prod(panel.shape[1:]), "Drawing all the pairs", _CURE)
    panel = _with_covariates(panel, terms, rng)
    truth = draw_parameters(
        panel, rng, family=family, rank=check_count("rank", rank, 0), additive=additive,
        kernel=kernel, kappa=kappa, tau=tau, sigma2=sigma2, d=d, beta=beta, rho=rho, nu=nu,
        cutpoints=cutpoints,
    )  # fmt: skip
    outcome = kind.at(truth, tuple(range(len(truth.get("cutpoints", [0])) + 1)))
    outcome = replace(outcome, trials=np.full((1, 1), check_count("trials", trials, 1)))
    drawn: list[tuple[Pairs, np.ndarray]] = []
    for t in range(len(panel.times)):
        paths = {name: values[None, t] for name, values in truth.items() if values.ndim > 1}
        if sparse:
            pairs, y = _edges_alone(Predictor(panel, t, paths), outcome, missing, rng)
        else:
            pairs, y = _all_outcomes(panel, t, paths, outcome, errors, missing, rng)
        y = np.exp(y) if asked == "amount" else y
        drawn.append((pairs, y) if every_pair else (pairs.take(y != 0), y[y != 0]))
        edges = sum(len(y) for _, y in drawn)
        admit_graphs(panel.available.size, edges, _CURE)
    graphs = {time: _graph(panel, t, *drawn[t]) for t, time in enumerate(panel.times)}
    return graphs, labelled(truth, panel, additive)


def _all_outcomes(
    panel: Panel, t: int, paths: Paths, family: Family, errors: str, missing: float,
    rng: np.random.Generator,
) -> tuple[Pairs, np.ndarray]:  # fmt: skip
    """Every pair's outcome, drawn as a full matrix, of which an undirected graph takes half."""
    i, j = pairs = _grid(panel)
    eta = Predictor(replace(panel, structure="directed"), t, paths)(pairs)
    reverse = j * len(panel.nodes) + i if panel.structure == "directed" else None
    mixing = rng.exponential(size=eta.shape) if errors == "laplace" else None
    y = family.outcomes(family.latent_values(eta, rng, reverse, mixing), rng)[:, 0]
    y[rng.random(y.shape) < missing] = np.nan
    real = i < j if reverse is None else i != j
    return pairs.take(real), y[real]


def _edges_alone(
    predictor: Predictor, family: Family, missing: float, rng: np.random.Generator
) -> tuple[Pairs, np.ndarray]:
    """The outcomes that are missing or other than 0."""
    panel, (outcomes, _) = predictor.panel, sparse_outcomes(predictor, family, rng)
    count = panel.available_count(0)
    hidden = np.sort(panel.pairs_at(0, rng.choice(count, rng.binomial(count, missing), False)).keys)
    pairs = Pairs.from_keys(union(outcomes.keys, hidden))
    return pairs, np.where(among(pairs.keys, hidden), np.nan, outcomes.at(pairs))


def _graph(panel: Panel, t: int, pairs: Pairs, y: np.ndarray) -> nx.Graph:
    """One time's graph, with the covariates as attributes."""
    on_edges = {x.name: x.at(t, pairs) for x in panel.covariates if not x.nodal}
    graph = outcome_graph(panel, t, pairs, y, on_edges)
    for factor in filter(None, (x.nodal for x in panel.covariates)):
        values = dict(zip(panel.nodes, factor.layer(t).tolist(), strict=True))
        nx.set_node_attributes(graph, values, factor.attribute)
    return graph


def _grid(panel: Panel) -> Pairs:
    i, j = np.indices(panel.shape[1:]).reshape(2, -1)
    return Pairs(i, j + panel.first_mode)


def _labels(argument: str, given: Any, least: int, start: int = 0) -> tuple[Any, ...]:
    """The labels given, or that many whole numbers."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        count = check_count(argument, given, least)
        require_memory(400 * count, f"Simulating {count:,} {argument}", "Use fewer.")
        return tuple(range(start, start + count))
    labels = tuple(x.item() if isinstance(x, np.number | np.str_) else x for x in given)
    usable = all(isinstance(x, Hashable) and x is not None for x in labels)
    if not usable or len(set(labels)) < max(len(labels), least):
        raise InputError(f"{argument} must be a count or {least} or more distinct hashable labels.")
    return labels


def _empty_panel(nodes: Any, times: Any, structure: Structure) -> Panel:
    if structure == "two-mode" and isinstance(nodes, tuple | list) and len(nodes) == 2:
        first = _labels("nodes", nodes[0], 1)
        labels = _labels("nodes", first + _labels("nodes", nodes[1], 1, len(first)), 2)
        first_mode = len(first)
    else:
        labels = _labels("nodes", nodes, 2)
        first_mode = len(labels) // 2 if structure == "two-mode" else 0
    given = _labels("times", times, 1)
    moments = tuple(given[k] for k in chronological(given))
    admit_graphs(len(moments) * len(labels), 0, _CURE)
    available = np.ones((len(moments), len(labels)), dtype=bool)
    outcomes = (Listing(),) * len(moments)
    return Panel(
        structure, labels, moments, *clock(moments), available, outcomes, first_mode=first_mode
    )


def _terms(given: Any) -> tuple[str | Term, ...]:
    """The edge attributes' names and the node terms."""
    terms = _labels("covariates", [given] if isinstance(given, str | Term) else given, 0, start=1)
    if isinstance(given, numbers.Integral):
        terms = tuple(f"x{number}" for number in terms)
    for term in terms:
        if isinstance(term, Term) and term.kind not in _NODE_TERMS:
            raise InputError(
                f"{term!r} cannot be simulated: give names of edge attributes, or terms built from "
                f"a node attribute ({', '.join(_NODE_TERMS)})."
            )
        if not isinstance(term, str | Term) or term in ("weight", "intercept"):
            raise InputError(f"A covariate cannot be named {term!r}: choose another string.")
    return terms


def _with_covariates(panel: Panel, terms: Sequence[str | Term], rng: np.random.Generator) -> Panel:
    factors: list[Factor] = []
    attributes: dict[str, np.ndarray] = {}
    for term in terms:
        if isinstance(term, str):
            keys = _grid(panel).keys
            listings = tuple(Listing(keys, rng.standard_normal(len(keys))) for _ in panel.times)
            factors.append(PairFactor(term, listings))
            continue
        kind, shape = _NODE_TERMS[term.kind], (1, len(panel.nodes))
        if kind in ("source", "target") and panel.structure == "undirected":
            raise InputError(f'{term!r} needs two roles: pass structure="directed" or "two-mode".')
        drawn = (
            1.0 * rng.integers(_CATEGORIES, size=shape)
            if kind == "match"
            else rng.standard_normal(shape)
        )
        values = attributes.setdefault(term.attribute, drawn)
        factors.append(NodeFactor(term.name, kind, values, attribute=term.attribute))
    panel = replace(panel, covariates=tuple(map(Covariate.of, factors)))
    if len(set(panel.covariate_names)) < len(panel.covariate_names):
        raise InputError(f"covariates repeats a name: {list(panel.covariate_names[1:])}.")
    return panel
