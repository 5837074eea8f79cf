"""The log likelihood and its gradient, at any values of the nodes' columns and the shared table."""

import math
from typing import NamedTuple

import numpy as np

from dame_nx.engines.gradient.likelihood.absent import Table
from dame_nx.engines.gradient.likelihood.blocks import Blocks, Sample, arrange
from dame_nx.engines.gradient.likelihood.listed import Listed
from dame_nx.engines.gradient.likelihood.passes import (
    Interleaved,
    add_listed,
    add_unlisted,
    predict_edges,
)
from dame_nx.engines.gradient.likelihood.strips import (
    COEFFICIENTS,
    COVARIANCE,
    REGRESSORS,
    STRIPS,
    VALUE,
    VARIANCE,
    Coefficients,
    Workspace,
)
from dame_nx.engines.gradient.likelihood.terms import Terms
from dame_nx.engines.gradient.problem import Problem
from dame_nx.engines.gradient.shared import add_gap_gradient, fill_cutpoints
from dame_nx.engines.numerics.banded import add_multiple, dot
from dame_nx.engines.numerics.compilation import bare_kernel, constant, kernel
from dame_nx.engines.numerics.vectors import LANES, aligned_zeros, clear
from dame_nx.engines.prior.node_terms import NodeTerms


class LikelihoodGradient(NamedTuple):
    """The log likelihood, or its estimate from a sample, with its derivatives."""

    value: float
    shared: np.ndarray  # the gradient, like the shared table
    by_node: np.ndarray  # (1, 2 or 4, columns, times, nodes); see the properties
    # Sums of the dyads' squared gradients in their predictors, from which a sample is planned.
    block_squares: np.ndarray  # (times, groups, groups)
    batch_squares: np.ndarray  # (listed batches,)

    @property
    def columns(self) -> np.ndarray:
        """The gradient, like the chain's columns."""
        return self.by_node[0]

    @property
    def noise(self) -> np.ndarray:
        """If asked for, a draw like that gradient's sampling error."""
        return self.by_node[1]

    @property
    def curvature(self) -> np.ndarray:
        """If asked for, minus the second derivatives in the columns, without the factor d ** 2."""
        return self.by_node[2]

    @property
    def cross_curvature(self) -> np.ndarray:
        """And (times, nodes) that between a node's sender and receiver effects."""
        return self.by_node[3, 0]


class Likelihood:
    """One chain's, with its working arrays. `group` (times, nodes) sets the `blocks`."""

    def __init__(self, problem: Problem, group: np.ndarray) -> None:
        self.problem, model, listed = problem, problem.model, problem.listed
        (times, nodes), ways, width = group.shape, 1 + problem.directed, 1 + model.rank
        self.dyads = problem.dyad_likelihood(model, problem.directed)
        self.blocks, places = arrange(group, listed, problem.first_mode)
        diagonals = self.blocks.diagonals
        self.all_dyads = Sample(
            np.zeros_like(diagonals), diagonals, np.ones(len(listed.kind)), True
        )

        # Each slot's place in the flattened columns: in the first, or in the first of its mode.
        t, node = np.divmod(places, nodes)
        second = (node >= problem.first_mode) & (problem.first_mode > 0)
        places = (
            (second * width * times + t) * max(problem.sizes) + node - second * problem.first_mode
        )
        self._places = places.astype(np.uint32)

        regressors, columns = len(problem.terms.gain), ways * width
        slots, rows = len(places) + 2 * STRIPS * LANES, columns + len(problem.terms.node_values)
        values = aligned_zeros(rows, slots)
        interleaved = aligned_zeros(math.ceil(rows / 4), 4 * slots)
        values[columns:, : len(places)] = problem.terms.node_values[:, t, node]
        for k in range(columns, rows):
            interleaved[k // 4, k % 4 :: 4] = values[k]
        # With rows for the gradient; for its noise too; and for the curvature too.
        counts = columns, 2 * columns, 3 * columns + 1
        left, right = aligned_zeros(counts[-1], slots), aligned_zeros(counts[-1], slots)
        gradient = aligned_zeros(math.ceil(counts[-1] / 4), 4 * slots)
        strips = aligned_zeros(STRIPS, REGRESSORS + 2 * regressors * LANES)
        sums = aligned_zeros(COEFFICIENTS + regressors, LANES)
        self._workspaces = [
            (
                Workspace(values, left[:n], right[:n], strips, sums),
                Interleaved(interleaved, gradient[: math.ceil(n / 4)]),
            )
            for n in counts
        ]
        self._batches = np.zeros(STRIPS, np.int64)
        self._predictors = aligned_zeros(2, listed.values.shape[1])
        self._edges = aligned_zeros(3 * ways, listed.values.shape[1])
        self._cutpoints = np.zeros(1 + problem.shared.gaps)
        beta, d = (
            np.ones((times, regressors), np.float32),
            np.empty((times, model.rank), np.float32),
        )
        self._coefficients = Coefficients(beta, d, constant(width), constant(ways))

    def evaluate(
        self,
        columns: np.ndarray,
        shared: np.ndarray,
        sample: Sample,
        with_noise: bool = False,
        with_curvature: bool = False,
    ) -> LikelihoodGradient:
        """At these (columns, times, nodes) values and this shared table."""
        problem, cutpoints, predictors = self.problem, self._cutpoints, self._predictors
        listed, anchor, coefficients = problem.listed, problem.shared.anchor, self._coefficients
        order = 2 if with_curvature else int(with_noise)
        work, interleaved = self._workspaces[order]
        columns = add_node_terms(problem.node_terms, shared, columns)
        passed = shared.take(problem.passed, axis=1)
        _predict(
            columns, passed, anchor, problem.offset, self._places, listed, self.blocks.listed,
            coefficients, cutpoints, work.values, interleaved.values, work.strips, predictors,
        )  # fmt: skip

        # The family's part: the dyads with an edge one by one, and a table for all others.
        sigma2, rho = problem.shared.error_parameters(shared)
        sigma, in_cutpoints = math.sqrt(sigma2), np.zeros((len(shared), len(cutpoints)))
        totals = np.zeros((len(shared), len(work.sums)))
        self.dyads.fill_edges(
            listed, predictors, sigma, rho, cutpoints, self._edges, in_cutpoints, totals
        )
        table = self.dyads.absent_table(sigma, rho)

        by_node, gradient = np.zeros((2**order, *columns.shape)), np.zeros(passed.shape)
        squares = np.zeros(self.blocks.diagonals.shape), np.zeros(len(listed.kind))
        _sum_over_dyads(
            listed, self.blocks, problem.terms, coefficients, table, self._edges, sample, work,
            interleaved, self._batches, self._places, totals, *squares, by_node,
        )  # fmt: skip
        value = _chain_rule(
            totals, in_cutpoints, columns, coefficients.d, sigma2, rho, cutpoints, anchor, by_node,
            gradient,
        )  # fmt: skip
        gradient = _whole_gradient(gradient, problem.passed, problem.node_terms, by_node[0])
        return LikelihoodGradient(value, gradient, by_node, *squares)


@kernel
def add_node_terms(terms: NodeTerms, shared: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The columns with these terms in their additive effects, which is how the passes see them."""
    columns = columns.copy() if len(terms.sides) else columns
    for n, p in enumerate(terms.coefficients):
        for t in range(len(shared)):
            additive = columns[terms.sides[n] * len(columns) // 2, t]
            add_multiple(additive, shared[t, p], terms.effects[n, t])
    return columns


@kernel
def _whole_gradient(
    in_passed: np.ndarray, passed: np.ndarray, terms: NodeTerms, in_columns: np.ndarray
) -> np.ndarray:
    """In the shared table. That in the node terms follows from that in the additive effects."""
    gradient = np.empty((len(in_passed), len(passed) + len(terms.sides)))
    for t in range(len(gradient)):
        for k, column in enumerate(passed):
            gradient[t, column] = in_passed[t, k]
        for n, p in enumerate(terms.coefficients):
            in_additive = in_columns[terms.sides[n] * len(in_columns) // 2, t]
            gradient[t, p] = dot(in_additive, terms.effects[n, t])
    return gradient


@bare_kernel
def _predict(
    columns: np.ndarray,
    shared: np.ndarray,
    anchor: int,
    offset: float,
    places: np.ndarray,
    listed: Listed,
    ends: np.ndarray,
    coefficients: Coefficients,
    cutpoints: np.ndarray,
    values: np.ndarray,
    interleaved: np.ndarray,
    strips: np.ndarray,
    predictors: np.ndarray,
) -> None:
    """Load the parameters into the working arrays, and find the predictors of the edges."""
    _load_shared(shared, anchor, offset, coefficients.beta, coefficients.d, cutpoints)
    count = len(coefficients.ways) * len(coefficients.width)
    _load_nodes(columns, places, count, values, interleaved)
    predict_edges(listed, ends, coefficients, interleaved, values, strips, predictors)


@bare_kernel
def _sum_over_dyads(
    listed: Listed,
    blocks: Blocks,
    terms: Terms,
    coefficients: Coefficients,
    table: Table,
    edges: np.ndarray,
    sample: Sample,
    work: Workspace,
    interleaved: Interleaved,
    batches: np.ndarray,
    places: np.ndarray,
    totals: np.ndarray,
    block_squares: np.ndarray,
    batch_squares: np.ndarray,
    by_node: np.ndarray,
) -> None:
    """Make both passes, which add to the last four."""
    add_unlisted(blocks, terms, coefficients, table, sample, work, totals, block_squares)
    add_listed(
        listed, blocks, terms, coefficients, table, edges, sample, work, interleaved, batches,
        totals, batch_squares,
    )  # fmt: skip
    count = len(coefficients.ways) * len(coefficients.width)
    _collect_nodes(work.left, work.right, interleaved.gradient, places, count, by_node)


@bare_kernel
def _load_shared(
    shared: np.ndarray,
    anchor: int,
    offset: float,
    beta: np.ndarray,
    d: np.ndarray,
    cutpoints: np.ndarray,
) -> None:
    """Fill in the last three from the table. An exposure's coefficient, the last, stays at 1."""
    fill_cutpoints(shared, cutpoints)
    times, rank = d.shape
    count = shared.shape[1] - len(cutpoints) - 1 - rank
    for t in range(times):
        for p in range(count):
            beta[t, p] = shared[t, p] + (0.0 if p else offset + cutpoints[anchor])
        for r in range(rank):
            d[t, r] = shared[t, count + r]


@bare_kernel
def _load_nodes(
    columns: np.ndarray, places: np.ndarray, count: int, values: np.ndarray, interleaved: np.ndarray
) -> None:
    """Copy `count` columns to the slots."""
    flat, stride = columns.reshape(-1), columns[0].size
    for k in range(count):
        source, row, four = flat[k * stride :], values[k], interleaved[k // 4, k % 4 :]
        for slot in range(len(places)):
            row[slot] = four[np.uint64(4 * slot)] = source[places[slot]]


@bare_kernel
def _collect_nodes(
    left: np.ndarray,
    right: np.ndarray,
    interleaved: np.ndarray,
    places: np.ndarray,
    count: int,
    by_node: np.ndarray,
) -> None:
    """Add up each node's slots, which hold `count` columns of each kind, and leave them at 0."""
    flat, stride = by_node.reshape(-1), by_node[0, 0].size
    for k in range(len(left)):
        out = flat[k // count * by_node[0].size + k % count * stride :]
        first, second, four = left[k], right[k], interleaved[k // 4, k % 4 :]
        for slot in range(len(places)):
            out[places[slot]] += first[slot] + second[slot] + four[np.uint64(4 * slot)]
        clear(first)
        clear(second)
    clear(interleaved)


@bare_kernel
def _chain_rule(
    totals: np.ndarray,
    in_cutpoints: np.ndarray,
    columns: np.ndarray,
    d: np.ndarray,
    sigma2: float,
    rho: float,
    cutpoints: np.ndarray,
    anchor: int,
    by_node: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Put d into the positions' gradient, fill in the shared `gradient`, and return the value."""
    (times, rank), value = d.shape, 0.0
    log_sigma2 = gradient.shape[1] - len(cutpoints) - 1  # its column
    for t in range(times):
        value += totals[t, VALUE]
        for p in range(log_sigma2 - rank):
            gradient[t, p] = totals[t, COEFFICIENTS + p]
        for k in range(len(columns)):
            r = k % (1 + rank) - 1
            if r >= 0:  # every dyad is in two nodes' gradients
                gradient[t, log_sigma2 - rank + r] += dot(by_node[0, k, t], columns[k, t]) / 2
                for kind in range(min(len(by_node), 2)):
                    row, factor = by_node[kind, k, t], d[t, r]
                    for i in range(len(row)):
                        row[i] *= factor
        in_covariance = sigma2 * totals[t, COVARIANCE]
        gradient[t, log_sigma2] = sigma2 * totals[t, VARIANCE] / 2 + rho * in_covariance
        gradient[t, log_sigma2 + 1] = (1 - rho**2) * in_covariance
        add_gap_gradient(cutpoints, anchor, in_cutpoints[t], gradient[t])
    return value
