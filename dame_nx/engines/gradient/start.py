"""Where the gradient engine's chains start.

A chain descends from the degrees and the leading eigenvectors of all graphs together, the same at
every time, so the times share one orientation. Exact chains each descend on their own, and R-hat
shows it if they find different modes. Sampled ones, whose descent is dear, share the first's.
"""

import dataclasses

import numpy as np
from scipy import sparse, special
from scipy.sparse import linalg

from dame_nx.engines.gradient.allocation import BUDGETS, allocate, tune_budget, whole_modes
from dame_nx.engines.gradient.chain import GradientChain, Problem
from dame_nx.engines.gradient.dynamics import STEP, descend
from dame_nx.engines.gradient.likelihood.data import NO_EDGE
from dame_nx.engines.gradient.shifts import update_shifts
from dame_nx.engines.numerics.vectors import LANES
from dame_nx.engines.prior.hyperparameters import update_hyperparameters
from dame_nx.engines.prior.layout import TINY_TAU
from dame_nx.engines.prior.start import blank_state
from dame_nx.engines.prior.state import State
from dame_nx.engines.prior.symmetries.continuous import update_scales, update_symmetries

_DESCENTS = 33
_SPREAD = 0.1


def blank_extra(problem: Problem, state: State) -> dict[str, np.ndarray]:
    """The arrays that `GradientChain` describes, before any tuning and with all dyads taken."""
    (times, size), nodes = (places := problem.shared_places).shape, state.paths.shape[-1]
    moving = problem.moving_parameters
    return {
        "momentum": np.zeros(state.paths.size + moving.size + places.max()),
        "curvature": np.zeros((2 * problem.sides + 1, times, nodes)),
        "window_curvature": np.zeros((2 * problem.sides + 1, times, nodes)),
        "information": np.zeros((times, size, size)),
        "d_information": np.zeros(times),
        "step": np.array(STEP),
        "noise": np.array(1.0),
        "budget": np.array(BUDGETS[1]),
        "stiffness": np.full(moving.shape, 1 + times * nodes / 8),
        "group": whole_modes(problem),
    }


def starting_states(
    problem: Problem, seeds: list[np.random.SeedSequence], sampled: bool
) -> list[State]:
    """One state for each seed."""
    states: list[State] = []
    for seed in seeds:
        if not (sampled and states):
            center = _rough_fit(problem, np.random.default_rng(seed.spawn(1)[0]))
            _descend(GradientChain(problem, center), sampled)
        copy = State.from_arrays(center.to_arrays())
        state = dataclasses.replace(copy, rng=np.random.default_rng(seed))
        # Far enough apart for R-hat to mean something, but not so as to lose the orientation.
        state.paths *= np.exp(_SPREAD * state.rng.standard_normal(state.paths[:, :, :1].shape))
        states.append(state)
    return states


def _descend(chain: GradientChain, sampled: bool) -> None:
    """With the length scales held, since paths that start out constant would inflate them."""
    problem, state = chain.problem, chain.state
    kappa = state.kappa.copy()
    for state.sweeps in range(_DESCENTS):
        if sampled and state.sweeps % 5 == 0:
            allocate(chain)
            chain.tuning = float(state.sweeps >= 10)
            tune_budget(chain)
        descend(chain)
        update_shifts(chain)
        if state.sweeps > 3:
            for step in (update_symmetries, update_scales) * bool(problem.model.rank):
                step(chain)
            update_hyperparameters(chain)
            state.kappa[:] = kappa
            chain.adopt(state)
    state.sweeps = 0


def _rough_fit(problem: Problem, rng: np.random.Generator) -> State:
    model, state, graphs = problem.model, blank_state(problem, rng), _graphs(problem)
    counts = model.outcome.latent == "rate"
    link = np.log if counts else special.ndtri
    degrees = np.array([[_padded(g.sum(axis), state) for g in graphs] for axis in (1, 0)])
    pairs = problem.partner_counts[0].sum(axis=1)
    density = (degrees[0].sum(axis=1) + 0.5) / (pairs + 1)
    overall = (degrees[0].sum() + 0.5) / (pairs.sum() + 1)
    varying = (pairs > 0) & ~problem.constant[0]
    state.beta[0] = link(np.where(varying, density, overall)) - problem.offset - 0.5 * counts
    for side, partners in enumerate(problem.partner_counts[: problem.sides * bool(model.additive)]):
        size, expected = partners.shape[1], density @ partners
        ratio = (degrees[side].sum(axis=0)[:size] + 1) / (expected + 1)
        state.paths[side, 0, :, :size] = link(np.minimum(ratio * overall, 0.99)) - link(overall)
    if model.rank:
        vectors, signs = _spectrum(problem, graphs, rng)
        state.d[:] = signs[:, None]
        for side, found in enumerate(vectors[: problem.sides]):
            state.paths[side, 1:, :, : len(found)] = 0.4 * found.T[:, None]
    if model.levels:
        y = problem.listed.values[1, problem.listed.values[0] > 0].astype(int)
        above = np.cumsum(np.bincount(y, minlength=len(model.levels))[:0:-1] + 0.5)[::-1]
        state.cutpoints = link(overall) - link(overall * above / above[0])

    nodes, free = problem.node_processes, np.isnan(problem.fixed_tau)
    state.tau[nodes] = np.where(free[nodes], 0.25, state.tau[nodes])
    state.tau[0] += free[0] * np.mean(state.beta[0] ** 2)
    span = np.ptp(problem.clock) + 1 if problem.times.exponential else 2.0
    state.kappa[np.isnan(problem.fixed_kappa)] = span
    state.beta[state.tau[: len(state.beta)] == TINY_TAU] = 0.0
    state.paths[(state.tau[nodes] == TINY_TAU).reshape(problem.sides, -1)] = 0.0
    state.extra = blank_extra(problem, state)
    return state


def _padded(values: np.ndarray, state: State) -> np.ndarray:
    return np.pad(values, (0, state.paths.shape[-1] - len(values)))


def _graphs(problem: Problem) -> list[sparse.csr_array]:
    """Each time's (rows, columns) matrix of ones where the outcome is above its lowest."""
    listed, graphs = problem.listed, []
    for start, stop in zip(listed.starts, listed.starts[1:], strict=False):
        own = slice(start * LANES, stop * LANES)
        kept = (listed.values[0, own] > 0) & np.repeat(listed.kind[start:stop] > NO_EDGE, LANES)
        (i, j), back = listed.nodes[:, own][:, kept], listed.values[2, own][kept] > 0
        there = listed.values[1, own][kept] > 0
        back = there if problem.sides == 1 else back
        ends = np.append(i[there], j[back]), np.append(j[there], i[back]) - problem.first_mode
        shape = problem.sizes[0], problem.sizes[-1]
        graphs.append(sparse.csr_array((np.ones(len(ends[0])), ends), shape))
    return graphs


def _spectrum(
    problem: Problem, graphs: list[sparse.csr_array], rng: np.random.Generator
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each side's (nodes, rank) leading vectors, at unit size, and the signs of their values.

    They are of the summed graphs less what the degrees explain, scaled by the degrees and their
    mean (Qin and Rohe 2013, https://arxiv.org/abs/1309.4111).
    """
    rank, summed = problem.model.rank, sum(graphs[1:], graphs[0])
    out, into = (np.array([g.sum(axis) for g in graphs]) for axis in (1, 0))
    left, right = (1 / np.sqrt(d.sum(axis=0) + d.sum(axis=0).mean() + 1e-9) for d in (out, into))
    operator = linalg.aslinearoperator
    matrix = operator(sparse.diags_array(left) @ summed @ sparse.diags_array(right))
    shares = into / np.maximum(into.sum(axis=1, keepdims=True), 1)
    matrix -= operator((out * left).T) @ operator(shares * right)
    # Subspace iteration, which unlike Lanczos's method takes any size and cannot fail.
    basis = rng.standard_normal((len(right), min(rank + 6, len(left), len(right))))
    for _ in range(30):
        basis = np.linalg.qr(matrix.T @ (matrix @ basis))[0]
    if problem.sides == 1:
        values, turn = np.linalg.eigh(basis.T @ (matrix @ basis))
        order = np.argsort(-np.abs(values) if problem.free_d else -values)[:rank]
        vectors = [basis @ turn[:, order]]
        signs = np.where((values[order] < 0) & problem.free_d, -1.0, 1.0)
    else:
        first, _, turn = np.linalg.svd(matrix @ basis, full_matrices=False)
        vectors, signs = [first[:, :rank], basis @ turn[:rank].T], np.ones(rank)
    scaled = [found * scale[:, None] for found, scale in zip(vectors, (left, right), strict=False)]
    return [np.tanh(x / (3 * np.sqrt(np.mean(x**2, axis=0)) + 1e-300)) * 3 for x in scaled], signs
