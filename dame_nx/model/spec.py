"""The model of one fit: the user's choices, checked against the data."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dame_nx.model.data.panel import Structure
from dame_nx.model.families import FAMILIES, Family
from dame_nx.model.priors import Priors


@dataclass(frozen=True, eq=False)
class Scaling:
    """The standardisation on which the priors sit; zeros and ones if they sit on the raw data.

    In the user's units, the path that follows the intercept's process is
    `beta[0] + sum(beta[1:] * covariate_center[1:]) - outcome_center`. Every other path follows its
    process as it stands. The coefficients' paths do so around their levels, if they have any.
    """

    outcome_center: float
    outcome_scale: float
    covariate_center: np.ndarray  # (coefficients,) 0 for the intercept
    covariate_scale: np.ndarray  # (coefficients,) 1 for the intercept


@dataclass(frozen=True, eq=False)
class Model:
    """What is fitted to a panel."""

    family: str
    rank: int
    additive: bool | Literal["heterogeneous"]
    eigenvalues: str
    kernel: str
    priors: Priors
    processes: tuple[str, ...]  # as `process_names` gives them
    fixed_tau: np.ndarray  # (processes,) in the user's units; nan where estimated
    fixed_kappa: np.ndarray  # likewise; inf for a constant process
    scaling: Scaling
    levels: tuple[float, ...] = ()  # the largest outcome of each level, if there are cut points
    nugget: bool = False  # whether a share of each process's variance is new at each time
    level_sd: float = 0.0  # of the prior of each coefficient's level, standardised; 0 for none
    pairs_persist: bool = False  # whether intervals allow for errors that stay with a pair

    @property
    def level_variance(self) -> np.ndarray:
        """(coefficients,) of the levels' prior. One that is constant, or held at 0, has none."""
        count = len(self.scaling.covariate_scale)
        moves = (self.fixed_tau[:count] != 0) & (self.fixed_kappa[:count] != np.inf)
        return self.level_sd**2 * moves

    @property
    def outcome(self) -> type[Family]:
        """The class of the family."""
        return FAMILIES[self.family]


def node_process_names(structure: Structure, rank: int, additive: object) -> list[list[str]]:
    """The processes of the nodes' paths: one list if undirected, else the rows' and columns'."""
    patterns = {
        "undirected": [("additive", "u{}")],
        "directed": [("sender", "u{}"), ("receiver", "v{}")],
        "two-mode": [("additive[0]", "u{}[0]"), ("additive[1]", "u{}[1]")],
    }[structure]
    return [
        [effect] * bool(additive) + [position.format(r + 1) for r in range(rank)]
        for effect, position in patterns
    ]


def process_names(
    coefficients: tuple[str, ...],
    structure: Structure,
    rank: int,
    additive: object,
    eigenvalues: str,
) -> tuple[str, ...]:
    """Every process with a variance and a length scale: coefficients, nodes' paths, smooth d."""
    nodes = [name for side in node_process_names(structure, rank, additive) for name in side]
    smooth = [f"d{r + 1}" for r in range(rank)] if eigenvalues == "smooth" else []
    return (*coefficients, *nodes, *smooth)
