"""Make a chain's first state out of an engine's rough fit of the paths."""

import numpy as np

from dame_nx.engines.prior.hyperparameters import update_hyperparameters
from dame_nx.engines.prior.layout import TINY_TAU, Layout
from dame_nx.engines.prior.processes import NUGGET
from dame_nx.engines.prior.state import Chain, State
from dame_nx.engines.prior.symmetries.absences import redraw
from dame_nx.engines.prior.symmetries.continuous import climb, symmetry_moves, update_scales
from dame_nx.engines.prior.symmetries.search import search_orientation
from dame_nx.model.errors import InputError

DAMAGED = "A chain's saved state does not match its model: the file is damaged. Fit again."


def blank_state(layout: Layout, rng: np.random.Generator) -> State:
    """A state with every path at 0 and d at 1, for an engine to fill in."""
    rank, times, nodes = layout.model.rank, len(layout.clock), max(layout.sizes)
    return State(
        rng=rng,
        beta=np.zeros((layout.coefficients, times)),
        paths=np.zeros((layout.sides, 1 + rank, times, nodes)),
        d=np.ones((rank, times)),
        tau=np.nan_to_num(layout.fixed_tau, nan=1.0),
        kappa=np.where(np.isnan(layout.fixed_kappa), 3.0, layout.fixed_kappa),
        additive_scale=np.ones((layout.sides, nodes)),
        latent=np.empty(0),
        cutpoints=np.empty(0),
        symmetry_step=np.ones(len(symmetry_moves(layout))),
        path_step=np.ones(layout.free.shape),
        nugget=0.1 * layout.free[NUGGET],
        level=np.zeros(layout.coefficients),
        sigma2=layout.fixed_sigma2 or 1.0,
    )


def saved_state(layout: Layout, arrays: dict[str, np.ndarray]) -> State:
    """`State.from_arrays`, checked against the layout, since the kernels trust every shape."""
    try:
        state = State.from_arrays(arrays)
        state.path_step = np.broadcast_to(state.path_step, layout.free.shape).copy()
    except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        raise InputError(DAMAGED) from error
    shapes = {name: [np.shape(x)] for name, x in vars(blank_state(layout, state.rng)).items()}
    shapes["nugget"].append((0,))
    shapes["level"].append((0,))
    shapes["flip_chance"].append((layout.model.rank, len(layout.clock) - 1))
    del shapes["latent"], shapes["cutpoints"]  # the engine's to check
    if any(np.shape(getattr(state, name)) not in known for name, known in shapes.items()):
        raise InputError(DAMAGED)
    return state


def settle(layout: Layout, state: State, floor: float = 0.01) -> None:
    """Turn the paths to the best orientation found, and fit tau (at least `floor`) and kappa."""
    rank = layout.model.rank
    flatten_constants(layout, state)
    state.level = state.beta.mean(1) * (layout.level_variance > 0)
    squares = [*np.mean(state.deviations**2, 1), *np.mean(state.paths**2, (2, 3)).flat]
    squares += [1.0] * rank
    state.tau = np.where(np.isnan(layout.fixed_tau), np.add(squares, floor), layout.fixed_tau)
    damping = np.where(layout.fixed_tau == TINY_TAU, TINY_TAU**0.5, 1.0)
    state.beta *= damping[: len(state.beta), None]
    state.paths *= damping[layout.node_processes].reshape(layout.sides, -1, 1, 1)
    if rank:
        chain = Chain(layout, state)
        for _ in range(6):
            for _ in range(3):
                climb(chain, 3)
                update_scales(chain)
                redraw(chain)  # unobserved ends that stood still would inflate kappa
                update_hyperparameters(chain)
            if not search_orientation(chain, margin=1.0):
                break


def disperse(layout: Layout, state: State) -> None:
    """Move a state away from the common start, so that R-hat means something."""
    rng = state.rng
    for paths, size in zip(state.paths, layout.sizes, strict=True):
        spread = np.sqrt(np.mean(paths**2, axis=(1, 2), keepdims=True))
        paths[..., :size] += 0.15 * spread * rng.standard_normal(paths[..., :size].shape)
    state.beta += 0.3 * state.beta.std(1, keepdims=True) * rng.standard_normal((len(state.beta), 1))
    if layout.free_d:
        stretch = np.exp(0.3 * rng.standard_normal((len(state.d), 1)))
        state.paths[:, 1:] *= stretch[..., None]
        state.d /= stretch**2
    for values, fixed in ((state.tau, layout.fixed_tau), (state.kappa, layout.fixed_kappa)):
        values *= np.exp(0.5 * rng.standard_normal(len(values))[layout.leader] * np.isnan(fixed))
    np.clip(state.kappa, 1e-2, 1e3, out=state.kappa, where=np.isnan(layout.fixed_kappa))
    if layout.model.nugget:
        state.nugget **= rng.uniform(0.7, 1.4, len(state.nugget))[layout.leader]
    if layout.fixed_sigma2 is None:
        state.sigma2 *= 1 + rng.random()
    flatten_constants(layout, state)


def flatten_constants(layout: Layout, state: State) -> None:
    """Set each constant process's paths to their means over time."""
    columns = state.paths.reshape(-1, *state.paths.shape[2:])
    for paths, constant in zip([*state.beta, *columns, *state.d], layout.constant, strict=True):
        if constant:
            paths[:] = paths.mean(0)
    state.d[state.d == 0] = 0.1  # where signs cancelled
