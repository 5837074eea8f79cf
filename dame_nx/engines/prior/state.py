"""A chain's state, and the prior of its paths."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dame_nx.engines.prior.layout import Layout
from dame_nx.engines.prior.processes import NodePrior, fill_precisions

_WORD = 2**64
UNTRIMMED = np.empty((0, 0, 0))
# {name in saved fits and checkpoints: field of `State`}. Users' files depend on the former.
_SAVED = {
    "beta": "beta",
    "level": "level",
    "paths": "paths",
    "d": "d",
    "tau": "tau",
    "kappa": "kappa",
    "nugget": "nugget",
    "additive_scale": "additive_scale",
    "additive_correlation": "additive_correlation",
    "sigma2": "sigma2",
    "rho": "rho",
    "nu": "nu",
    "cutpoints": "cutpoints",
    "latent": "latent",
    "sweeps": "sweeps",
    "flat_step": "symmetry_step",
    "kappa_step": "path_step",
    "expansion_step": "expansion_step",
    "ties": "flip_chance",
}


@dataclass(eq=False)
class State:
    """Everything that decides a chain's future, on the standardised scale.

    A new field needs a name in `_SAVED`, and a default that suits the files saved without it.
    """

    rng: np.random.Generator
    beta: np.ndarray  # (coefficients, times)
    paths: np.ndarray  # (sides, 1 + rank, times, nodes), padded with zeros
    d: np.ndarray  # (rank, times)
    tau: np.ndarray  # (processes,)
    kappa: np.ndarray  # (processes,)
    additive_scale: np.ndarray  # (sides, nodes)
    latent: np.ndarray  # (observations,), or empty if the family has no latent values
    cutpoints: np.ndarray  # binary and ordinal
    symmetry_step: np.ndarray  # (moves,) tuned: the share of a Newton step that a move takes
    path_step: np.ndarray  # (parameters, processes) tuned: of the moves in `node_processes`
    expansion_step: float = 0.05  # tuned: of the probit scale's move, or the Poisson dispersion's
    sigma2: float = 1.0
    rho: float = 0.0
    additive_correlation: float = 0.0
    nu: float = 10.0
    sweeps: int = 0
    # (rank, times - 1) tuned: the chance of trying each annealed flip; empty if never tuned
    flip_chance: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    nugget: np.ndarray = field(default_factory=lambda: np.zeros(0))  # (processes,); empty means 0
    level: np.ndarray = field(default_factory=lambda: np.zeros(0))  # (coefficients,); likewise

    @property
    def deviations(self) -> np.ndarray:
        """The coefficients less their levels, as a new array: what follows their processes."""
        return self.beta - self.level[:, None]

    def to_arrays(self) -> dict[str, np.ndarray]:
        """A copy, as numeric arrays alone."""
        arrays = {name: np.array(getattr(self, own)) for name, own in _SAVED.items()}
        bits = self.rng.bit_generator.state
        words = [*divmod(bits["state"]["state"], _WORD), *divmod(bits["state"]["inc"], _WORD)]
        arrays["rng"] = np.array([*words, bits["has_uint32"], bits["uinteger"]], dtype=np.uint64)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "State":
        """The state that `to_arrays` was called on, sharing nothing with it."""
        words = arrays["rng"].tolist()
        bits = np.random.PCG64(0)
        bits.state = {
            "bit_generator": "PCG64",
            "state": {"state": words[0] * _WORD + words[1], "inc": words[2] * _WORD + words[3]},
            "has_uint32": words[4],
            "uinteger": words[5],
        }
        values: dict[str, Any] = {}
        for name, own in _SAVED.items():
            if (value := arrays.get(name)) is not None:
                values[own] = value.copy() if value.ndim else value.item()
        return cls(np.random.Generator(bits), **values)


class Chain:
    """A state, and the prior precisions that follow from it."""

    def __init__(self, layout: Layout, state: State) -> None:
        self.layout = layout
        self.precision = np.empty((len(state.kappa), len(layout.clock), layout.lags))
        self._identity = np.eye(layout.sides * (1 + layout.model.rank))
        self.node_weight = np.ones((len(self._identity), state.paths.shape[-1]))
        self.tuning = 0.0  # how fast step sizes adapt; 0 after the warm-up
        self.adopt(state)

    def adopt(self, state: State) -> None:
        """Go on from another state of the same problem."""
        self.state, self.rng = state, state.rng
        self.columns = state.paths.reshape(-1, *state.paths.shape[2:])  # a view; see `NodePrior`
        self.refresh_node_weight()
        if not len(state.nugget):
            state.nugget = np.zeros(len(state.kappa))
        if not len(state.level):
            state.level = np.zeros(len(state.beta))
        self.refresh_precision()

    def to_arrays(self) -> dict[str, np.ndarray]:
        """A copy of all that decides the chain's future: the state, and an engine's own arrays."""
        return self.state.to_arrays()

    def refresh_precision(self) -> None:
        """Follow a change of kappa or the nugget."""
        state = self.state
        fill_precisions(self.layout.times, state.kappa, state.nugget, self.precision)

    def refresh_node_weight(self) -> None:
        """Follow a change of the nodes' multiples of the additive variance."""
        self.node_weight[:: self.state.paths.shape[1]] = 1 / self.state.additive_scale
        self.overlap: np.ndarray | None = None  # a `node_terms.overlap` under these weights

    @property
    def d_precision(self) -> np.ndarray:
        """(rank, times, lags)."""
        return self.precision[self.layout.node_processes.stop :]

    def node_prior(self) -> NodePrior:
        """The prior of the nodes' paths under the current hyperparameters."""
        layout, state = self.layout, self.state
        tau, width = state.tau[layout.node_processes], state.paths.shape[1]
        coupling = self._identity / tau
        if layout.correlated:
            cross = -state.additive_correlation / (tau[0] * tau[width]) ** 0.5
            coupling[0, width] = coupling[width, 0] = cross
            coupling[::width, ::width] /= 1.0 - state.additive_correlation**2
        return NodePrior(
            self.precision[layout.node_processes], coupling, self.node_weight, UNTRIMMED
        )
