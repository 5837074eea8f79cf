"""The result of a fit: one method for each question, each answered in a file of its own."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd

from dame_nx.adapter.nodes import check_labels
from dame_nx.checks.convergence import Convergence
from dame_nx.checks.gof import gof
from dame_nx.checks.modes import of_chains
from dame_nx.export import attributes, labelled, source_graphs
from dame_nx.export.dynamic_graph import dynamic_graph
from dame_nx.export.fitted_graphs import FittedGraphs
from dame_nx.export.observations import observation_groups
from dame_nx.export.storage import fits
from dame_nx.export.summary import Summary, summarize
from dame_nx.model.errors import counted, warn
from dame_nx.model.samples import Samples
from dame_nx.model.seeds import Seed
from dame_nx.posterior import tables
from dame_nx.posterior.blocs import blocs
from dame_nx.posterior.estimates import label_index
from dame_nx.posterior.identification import Latent, identify
from dame_nx.posterior.layout import coordinates
from dame_nx.posterior.persistence import widened
from dame_nx.posterior.predictive import prediction
from dame_nx.posterior.predictive.effects import marginal_effects
from dame_nx.posterior.predictive.eigenvalues import bridged
from dame_nx.posterior.predictive.forecast import forecast
from dame_nx.posterior.predictive.futures import simulate_at
from dame_nx.posterior.predictive.replicates import simulate
from dame_nx.questions import parts
from dame_nx.questions.anomalies.table import anomalies
from dame_nx.questions.contrast import contrast
from dame_nx.questions.movement import movement
from dame_nx.questions.positions import aligned_draws, distances

if TYPE_CHECKING:
    import xarray as xr


class Result:
    """A fitted model, as `fit` and `load` return it.

    Tables are long-form DataFrames under the user's own labels and in the user's own units. Their
    estimates are the posterior `mean` and `sd`, and the `lower` and `upper` ends of the central
    interval of probability `level`. The intervals of coefficients, eigenvalues and the errors'
    parameters allow for errors that stay with a pair over time.

    If the chains have found different structures, all estimates are of the first of `modes`.

    Examples
    --------
    >>> import dame_nx as dn
    >>> graphs, _ = dn.simulate(12, [2000, 2001, 2005], rank=1, covariates=["x"], seed=0)
    >>> result = dn.fit(graphs, ["x"], rank=1, draws=400, chains=2, seed=0, progress=False)
    >>> list(result.coefficients())
    ['time', 'covariate', 'mean', 'sd', 'lower', 'upper']
    >>> result.layout(2005)[0].shape
    (2,)
    """

    def __init__(
        self, samples: Samples, graphs: FittedGraphs | Mapping[Hashable, nx.Graph] | None = None
    ) -> None:
        self._sampled = samples  # as the chains drew them
        self._one_mode = False  # whether its chains were picked for having the same structure
        self._graphs = (
            graphs if isinstance(graphs, FittedGraphs) else FittedGraphs.of(samples.panel, graphs)
        )

    def __repr__(self) -> str:
        panel, model = self._sampled.panel, self._sampled.model
        chains, draws = self._sampled.draws["beta"].shape[:2]
        return (
            f"<Result: {panel.structure}, {model.family}, rank {model.rank}, "
            f"{counted(len(panel.nodes), 'node')}, {counted(len(panel.times), 'time')}, "
            f"{counted(chains, 'chain')} of {counted(draws, 'draw')}>"
        )

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    # The draws and their labels

    @cached_property
    def posterior(self) -> "xr.Dataset":
        """All chains' draws, as the model gives them, on the axes `(chain, draw, ...)`.

        `beta` (time, covariate), `additive` (time, node), `u` (time, node, dimension), `d` and
        `eigenvalue` (time, dimension), `sigma2`, and `tau` and `kappa` (process). Directed fits
        have `sender`, `receiver`, `v` and `rho`; families add `cutpoints` or `nu`. `beta_level`
        (covariate) is what `beta` moves around. The data do not identify `u`, `v` and `d`
        themselves: summarise `eigenvalue` and `positions` instead.

        At a time with no outcomes an independent `d` has only its prior. `eigenvalue`, the
        positions and the predictions carry it over from the other times, as `forecast` does.
        """
        return labelled.labelled(self._sampled, self._convergence.latent.eigenvalues)

    @property
    def nodes(self) -> list[Hashable]:
        """The nodes' labels, in the order of `posterior`."""
        return list(self._sampled.panel.nodes)

    @property
    def times(self) -> list[Hashable]:
        """The times' labels, earliest first."""
        return list(self._sampled.panel.times)

    @property
    def family(self) -> str:
        """The name of the outcome's family, as stated or as "auto" chose it."""
        return self._sampled.model.family

    @property
    def method(self) -> str:
        """Which method ran: "exact", or "sampled".

        "sampled" is an approximation, which estimates the absent edges' part of the likelihood
        from a sample of them.
        """
        return self._sampled.method

    @cached_property
    def modes(self) -> list["Result"]:
        """A result for each structure that the chains found, with its chains alone, the best first.

        The best is the one that predicts best or, where that is too close to call, the one that
        most chains found. The numbers of chains are no measure of the structures' probabilities.
        """
        if len(groups := self._convergence.modes) == 1:
            return [self]
        modes = [Result(of_chains(self._sampled, chains), self._graphs) for chains in groups]
        for mode in modes:
            mode._one_mode = True
        return modes

    @property
    def availability(self) -> pd.DataFrame:
        """Whether each node (a row) took part at each time (a column)."""
        nodes, times = label_index(self.nodes, "node"), label_index(self.times, "time")
        return pd.DataFrame(self._sampled.panel.available.T.copy(), index=nodes, columns=times)

    def to_arviz(
        self, *, log_likelihood: bool = True, posterior_predictive: bool = False, seed: Seed = None
    ) -> Any:
        """The fit for ArviZ: an `InferenceData` before ArviZ 1.0, else an xarray `DataTree`.

        It has the groups `posterior`, `log_likelihood` and `observed_data`.
        `posterior_predictive` adds a new outcome for each observed one from each draw, under
        `seed`. With both options false it holds the draws alone, and no outcomes. A group that
        would not fit in memory is left out, with a warning. Times and nodes that are not numbers
        are labelled by their text.
        """
        groups = observation_groups(self._sampled, log_likelihood, posterior_predictive, seed)
        posterior = labelled.portable(self._samples, self.posterior)
        return labelled.for_arviz({"posterior": posterior} | groups)

    # Estimates

    def summary(self, level: float = 0.95) -> Summary:
        """One screen on the data, the model, the estimates and convergence, to print or display.

        Its `table` holds the numbers as a DataFrame, whose `to_latex()` makes a paper's table.
        That has a row for each coefficient and eigenvalue, averaged over the observed times, and
        for any `sigma2`, `rho`, `nu` and nuggets. The columns are the estimates and, for several
        times, the `lowest` and `highest` mean at any of them: nan for what does not change.
        """
        return summarize(self._convergence, self._widened, level)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The table `time, covariate` and estimates."""
        panel, beta = self._samples.panel, self._widened["beta"]
        return tables.paths(panel, "covariate", panel.covariate_names, beta, level)

    def additive_effects(self, level: float = 0.95) -> pd.DataFrame:
        """The table `time, node` and estimates, for the available nodes.

        A directed fit has two rows for each, with the `role` "sender" or "receiver". A fit without
        additive effects has no rows.
        """
        return tables.additive_effects(self._samples.panel, tables.effects(self._samples, level))

    def eigenvalues(self, level: float = 0.95) -> pd.DataFrame:
        """The table `time, dimension`, estimates and `opposites_attract`, for U D U'.

        Dimension k is the axis `uk` of `positions`, here as in `posterior`, the summary and the
        plots. Along it like nodes attract if the eigenvalue is positive, and opposites if it is
        negative. Dimension 1 is the largest in size over all times, and keeps its number at a time
        when one of the other sign is larger. Dimensions whose signs always agree are listed
        largest first at each time.

        The matrix is that of the available nodes. Directed and two-mode fits give singular values.
        At rank 0 there are no rows.
        """
        return tables.eigenvalues(self._samples.panel, self._widened["eigenvalue"], level)

    def hyperparameters(self, level: float = 0.95) -> pd.DataFrame:
        """The table `parameter, process`, estimates and `median`.

        It has `tau`, `kappa` and any `nugget` for every process; `sigma2`, and any `rho` or `nu`,
        for the process "noise"; and any `additive_correlation` or `cutpoints` (the process "1|2" is
        the cut between those levels; for a count or an amount, between the levels that end at those
        weights). A fixed parameter has sd 0, and a constant process an
        infinite `kappa`.
        """
        return tables.hyperparameters(replace(self._samples, draws=self._widened), level)

    def positions(self, level: float = 0.95, *, draws: bool = False) -> Any:
        """The available nodes' latent positions: `time, node, u1, u2, ...`.

        Then come `u1_sd, u1_lower, u1_upper, ...`; a directed fit adds receivers' `v1, v2, ...`.
        Positions are eigenvectors scaled by sqrt(abs(eigenvalue)), so the product of two is the
        pair's multiplicative effect, with a minus sign on an axis where `eigenvalues` says that
        opposites attract. Axes of the same sign are rotated together so that nodes move least
        between times: their squares then add up to the sum of their eigenvalues, not each to its
        own.

        With `draws` true it gives the aligned draws instead: an xarray on the axes `(chain, draw,
        time, node, coordinate)`, which is nan where a node is unavailable.
        """
        latent = self._latent
        if draws:
            return labelled.labelled_positions(latent.panel, latent.names, aligned_draws(latent))
        return tables.positions(latent, level)

    def blocs(self, k: int | None = None) -> pd.DataFrame:
        """The table `time, node, bloc, probability`: groups of nodes in the latent space.

        Blocs are numbered from 1, the largest first, and a number means the same bloc at every
        time. Their centres are the k-means of `positions` over all times, and follow their members
        a little from time to time. A directed fit groups nodes that are alike both as senders and
        as receivers. Members have alike partners; where opposites attract, these are outsiders.

        `probability` is the share of the draws in which the node is nearest to that bloc's centre.
        Where groups are real but faint, it errs on the low side. It takes `k` and the centres as
        given: one cloud of nodes is cut up too, so look at `plot.layout(result, color="bloc")`
        before reading much into the groups.

        Parameters
        ----------
        k : int, optional
            The number of blocs. By default, that from 2 to 7 with the highest mean silhouette.
            A fit with a `start` keeps that fit's number, and its blocs' labels.
        """
        return blocs(self._latent, k)

    def layout(self, time: Hashable) -> dict[Hashable, np.ndarray]:
        """`{node: array([u1, u2])}` for every node of the graph at `time`, for NetworkX to draw.

        An unavailable node is where it was at the nearest time at which it was available, or else
        at the origin. At rank 1 the second coordinate is `v1` if directed, and otherwise the
        additive effect (or 0). At rank 0 there are no positions, and the nodes lie on a circle.
        """
        t = attributes.time_index(self._samples.panel, time)
        places = coordinates(self._samples, self._latent, t)
        here = self._nodes_at(t)
        return {node: places[i] for i, node in enumerate(self.nodes) if node in here}

    def diagnostics(self) -> pd.DataFrame:
        """The table `parameter, time, label, r_hat, ess_bulk, ess_tail`.

        Aim for an R-hat of at most 1.01, and effective sample sizes of 400 or more. The rows are:

        - each coefficient, eigenvalue and hyperparameter, with its covariate, dimension or process
          as the `label`; but no `kappa` or `nugget` if there is only one time;
        - the available nodes' additive effects. Above 2,000 nodes these are a fixed sample of that
          many, and those that mix worst;
        - their positions, as the parameters `u1`, `u2`, ..., for a fixed sample of nodes that
          makes some 600 rows;
        - `fitted`: the linear predictor of a fixed sample of at most 400 observed pairs, each
          labelled `(source, target)`.

        Fixed quantities have no row. `attrs["note"]` says what was sampled. The warning of `fit`
        looks at the first kind, at all nodes' effects and at these fitted values.
        """
        return self._convergence.table()

    # Questions

    def contrast(self, period: Any, baseline: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The table `covariate` and estimates of its mean coefficient over a `period`.

        With a `baseline`, it is that mean less the baseline's. Each is `(first, last)`, both ends
        included, or one time. Times without outcomes are left out of the means.
        """
        return contrast(self._samples.panel, self._widened["beta"], period, baseline, level)

    def distances(self, node: Hashable, others: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The table `time, source, target` and estimates of the distance between two `positions`.

        The source is `node`, and the targets are `others`: a node or a list, by default all the
        rest. There is a row for each time at which both are available.
        """
        return distances(self._latent, node, others, level)

    def movement(self, start: Hashable, end: Hashable, level: float = 0.95) -> pd.DataFrame:
        """The table `node`, estimates of how far it moved from `start` to `end`, and `p_value`.

        The farthest come first. The distance is that between its `positions`, once the whole map's
        turning is taken out. `p_value` tests that the node did not move, on the outcomes of those
        two times, and allows for pairs with lasting levels. It is nan if one has none for the node.
        """
        return movement(self._samples, self._latent, start, end, level)

    def changes(self, level: float = 0.95) -> pd.DataFrame:
        """The table `time, part` and estimates of how much that part changed since the time before.

        The parts are "coefficients", "additive" and "positions", centred as in
        `variance_explained`. A change is the root mean square over the pairs, in the units of z.
        Times without outcomes are skipped.
        """
        return parts.changes(self._samples, level)

    def variance_explained(self, level: float = 0.95) -> pd.DataFrame:
        """The table `time, part` and estimates of that part's share of the variance of z.

        The parts are "covariates", "additive", "positions" and "error", and a time's shares add up
        to 1. Positions are first centred, since a shift of all of them acts as additive effects do.
        """
        return parts.variance_explained(self._samples, level)

    def anomalies(self, graphs: Any = None, by: str = "pair", *, seed: Seed = 0) -> pd.DataFrame:
        """What is unusual in the fitted graphs or in later ones, the least likely first.

        Parameters
        ----------
        graphs : {time: graph}, optional
            Later graphs, to score against the forecast. They may have new nodes. By default the
            fitted graphs are scored: a pair as if it had been left out, and a node or a time
            against what the times around it lead one to expect.
        by : {"pair", "node", "time"}
            A node or a time is unusual if its total is, or if that falls on unexpected pairs.
            Sparse graphs of over a million pairs list only their edges and each time's 10,000
            likeliest pairs.
        seed : int, Generator or SeedSequence
            For the replicates, from which the p-values come.

        Returns
        -------
        DataFrame
            `time`; `source, target` or `node`; and `observed, expected, p_value`. For a node or a
            time the outcomes are summed. `p_value` is the share of that time's pairs or nodes that
            the model expects to be as surprising as this one. `attrs["scored"]` counts the cases,
            with any that are not listed.
        """
        return anomalies(self._samples, graphs, by, seed)

    # Prediction

    def predict(self, level: float = 0.95, *, pairs: Any = None, times: Any = None) -> pd.DataFrame:
        """The table `time, source, target, observed` and estimates, for every available pair.

        `mean` is the expected outcome; `sd`, `lower` and `upper` describe a new observation.
        `observed` is nan for a missing pair. Undirected pairs are listed once. A missing directed
        pair is predicted given the outcome of its reverse. An observed pair's row describes a new
        dyad, so `observed - mean` is its whole residual. Where an outcome of 0 means no edge, the
        last column is the `probability` of an edge.

        Parameters
        ----------
        level : float
        pairs : list of (source, target), graph or DataFrame with those columns, optional
            Only these pairs, in this order, at each time when they are available and eligible.
        times : label or list of labels, optional
            Only these fitted times.
        """
        self._warn_of_tails()
        return prediction.predict(self._samples, level, pairs=pairs, times=times)

    def simulate(
        self, n: int = 1, seed: Seed = None, *, times: Any = None, observed: bool = False
    ) -> list[dict[Hashable, nx.Graph]]:
        """A list of `n` sequences `{time: graph}` from the posterior predictive distribution.

        Each comes from one draw. Terms such as `lagged` are built from the sequence's own past,
        which starts from the observed first time. A pair with an unknown covariate has the weight
        nan. `seed` is as in `fit`.

        With `times`, the sequences are of those later times, and go on from the observed graphs.
        They have the nodes and covariates that `forecast` carries forward.

        Every available pair gets an outcome. If `observed` is true, only those that had one (at
        later `times`, those of the last fitted time), which suits ratings that most pairs lack.
        """
        if times is not None:
            return simulate_at(self._samples, times, n, seed, observed)
        return simulate(self._samples, n, seed, observed)

    def marginal_effects(self, level: float = 0.95) -> pd.DataFrame:
        """The table `time, covariate` and estimates of the mean change in the expected outcome.

        The change is per unit of the covariate, or from 0 to 1 if those are its only values (for a
        category, from the baseline). It includes the covariate's interactions, and comes before any
        `max_choices`. It is averaged over the time's observed pairs; where those are more than
        20,000, over a weighted sample of about that many.

        `relative` is the mean effect over the mean outcome, if that is positive: 0.1 is a rise of
        about a tenth. Per unit of a covariate, it is what a log rate ratio or an elasticity tells.
        """
        self._warn_of_tails()
        return marginal_effects(self._samples, level, self._widened["beta"])

    def gof(
        self,
        statistics: Any = None,
        draws: int | None = None,
        seed: Seed = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Observed statistics against their posterior predictive distribution.

        Parameters
        ----------
        statistics : name, function of a graph, list of these or {label: one of these}, optional
            By default, those that suit the fit's structure and family; above 5,000 nodes, only
            those of whole graphs. A function gets a graph with weights and node attributes, and
            returns a number, `{node: number}`, or a vector: a list, a `Counter`, or a mapping
            whose keys are not nodes. An entry that a vector lacks counts as 0.
        draws : int, optional
            How many sequences of graphs to simulate. By default 200, or down to 40 if they are
            large.
        seed : int, Generator or SeedSequence, optional
        level : float

        Returns
        -------
        DataFrame
            `statistic, time, node, observed`, estimates and the two-sided `p_value`. `node` is
            None for a statistic of a whole graph, and `time` too for one of the whole sequence.
            A vector has a row for each entry, whose statistic is `name[entry]`.
        """
        return gof(self._samples, statistics, draws, seed, level, self._nodes_at)

    def forecast(
        self,
        times: Any,
        covariates: Any = None,
        *,
        level: float = 0.95,
        seed: Seed = None,
        pairs: Any = None,
        top: int | None = None,
        nodes: Any = None,
    ) -> pd.DataFrame:
        """The table of `predict`, for later times or times between the fitted ones.

        Terms built from the past, such as `lagged`, are fed with simulated outcomes from the second
        step on. `observed` is filled in at a time that the fit has seen. In a count's `mean` and
        `sd`, no draw expects more than the largest fitted count or 55 times the typical draw.

        Parameters
        ----------
        times : label or list of labels
        covariates : graphs or {covariate: value}, optional
            The covariates at those times. A value is a number, `{node: value}` for a covariate
            built from nodes, or anything that `dyadic` takes. Those not given are carried forward.
        level : float
        seed : int, Generator or SeedSequence, optional
        pairs : list of (source, target), graph or DataFrame with those columns, optional
            Only these pairs, in this order, at each time when they are available and eligible.
        top : int, optional
            Only each time's `top` pairs by `mean`, highest first. Of more than 500,000 pairs, only
            those with the highest mean linear predictor are ranked: 200,000, or 20 times `top`.
        nodes : list of labels or graph, optional
            Only the pairs among these nodes, which are all taken to be available. One that the fit
            has not seen takes its attributes from the graph, and its effects from the prior.
        """
        self._warn_of_tails()
        return forecast(
            self._samples, times, covariates, level, seed, pairs=pairs, top=top, nodes=nodes
        )

    # Graphs

    def annotate(self, graphs: Any) -> None:
        """Write the estimates onto graphs as node attributes, replacing all named `dame_*`.

        Available nodes get `dame_time`, `dame_additive` with its `_lower` and `_upper` (95%), and
        `dame_u1`, `dame_u2`, ...; if directed, `dame_sender`, `dame_receiver` and `dame_v1`, ....
        Unavailable nodes get only `dame_time`. If the graphs share attribute dicts, as subgraph
        views do, nothing is written and a warning points to `graphs`.

        Parameters
        ----------
        graphs : graphs in any form that `fit` takes
            One for each fitted time, or a `{time: graph}` mapping for some of them.
        """
        matched = attributes.match_times(self._samples.panel, graphs, self._graphs.given)
        for t, graph in matched.items():
            check_labels(self._samples.panel, graph, self._samples.panel.times[t])
        attributes.write(self._samples.panel, self._node_values, matched)

    @cached_property
    def graphs(self) -> dict[Hashable, nx.Graph]:
        """`{time: graph}`: annotated copies of the graphs as they were fitted, made on first use.

        After `load` they have the nodes' attributes, and on the edges only the outcome.
        """
        copies = self._graphs.copies(self._samples.panel)
        attributes.write(self._samples.panel, self._node_values, dict(enumerate(copies.values())))
        return copies

    def to_graph(self) -> nx.Graph:
        """One graph for all times, which `nx.write_gexf` saves as a dynamic GEXF file.

        Nodes and edges have `spells`. The nodes' `dame_*` attributes, any others that change, and
        the edges' `outcome` are lists of `(value, start, end)`. Numbers and days stay as they are.
        Months and quarters become their first days, times of day the seconds since 1970 (in UTC,
        unless they have a zone), and mere names 0, 1, .... `dame_time` holds the labels.
        """
        return dynamic_graph(self._samples.panel, self._graphs.sources, self._node_values)

    # Keeping and continuing

    def report(
        self, path: str | os.PathLike[str], *, title: str | None = None, level: float = 0.95
    ) -> None:
        """Write one HTML file at `path` that needs nothing else, to send to a colleague.

        Under its `title` come any failure to converge or to fit, and then the data, the model, the
        coefficients, the map, the nodes that stand out, goodness of fit and a paragraph of methods.
        """
        from dame_nx.report.page import write_report

        write_report(self, path, title, level)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` and ArviZ both open.

        A file already at `path` is replaced only once the new one is complete.
        """
        posterior = labelled.portable(self._samples, self.posterior)
        fits.write(path, self._sampled, posterior, self._graphs.sources)

    def extend(self, draws: int, *, progress: bool | None = None, executor: Any = None) -> "Result":
        """A new result with `draws` more in each chain, sampled on from where the chains stopped.

        This result and the graphs stay as they are: `annotate` writes the new estimates.
        `progress` and `executor` are as in `fit`.
        """
        from dame_nx.engines.sampling import extend

        samples = extend(self._sampled, draws, progress=progress, executor=executor)
        longer = Result(replace(samples, anchor=self._sampled.anchor), self._graphs)
        longer._warn_if_unconverged()
        return longer

    # Shared by the members above, and by the rest of the package

    def _warn_if_unconverged(self) -> None:
        if problem := self._convergence.problem:
            warn(problem)

    def _warn_of_tails(self) -> None:
        if self._tail_problem:
            warn(self._tail_problem)

    @cached_property
    def _tail_problem(self) -> str:
        return prediction.tail_problem(self._samples)

    @cached_property
    def _convergence(self) -> Convergence:
        samples = bridged(self._sampled)  # with d carried over the times that have no outcome
        latent = identify(samples.panel, samples.draws, samples.anchor)
        return Convergence(samples, latent, self._one_mode)

    @property
    def _samples(self) -> Samples:
        """The draws that the estimates come from: those of the best mode."""
        return self._convergence.best.samples

    @property
    def _latent(self) -> Latent:
        return self._convergence.best.latent

    @cached_property
    def _widened(self) -> dict[str, np.ndarray]:
        return widened(self._samples, self._latent)

    @cached_property
    def _node_values(self) -> dict[str, np.ndarray]:
        """The (times, nodes) values of each node attribute, named without the prefix."""
        values = {
            name + suffix: found[key]
            for name, found in tables.effects(self._samples, 0.95).items()
            for key, suffix in (("mean", ""), ("lower", "_lower"), ("upper", "_upper"))
        }
        return values | {n: self._latent.mean[:, :, k] for k, n in enumerate(self._latent.names)}

    def _nodes_at(self, t: int) -> source_graphs.NodeAttributes:
        """The nodes at time index `t` with the user's own attributes, also after `load`."""
        return self._graphs.nodes_at(self._sampled.panel, t)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote.

    Parameters
    ----------
    path : str or Path

    Raises
    ------
    InputError
        If the file is missing, damaged, inconsistent, not a result, or of a newer format.
    """
    samples, sources = fits.read(path)
    return Result(samples, FittedGraphs(sources))
