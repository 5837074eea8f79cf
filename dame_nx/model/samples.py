"""What the sampler hands to the rest of the package."""

from dataclasses import dataclass, field

import numpy as np

from dame_nx.model.data.panel import Panel
from dame_nx.model.spec import Model

# The axes of each variable after (chain, draw). All are in the user's units.
DIMENSIONS: dict[str, tuple[str, ...]] = {
    "beta": ("time", "covariate"),
    "beta_level": ("covariate",),  # around which beta moves; not under priors on the raw data
    "additive": ("time", "node"),  # undirected and two-mode, with additive effects
    "sender": ("time", "node"),  # directed, with additive effects
    "receiver": ("time", "node"),
    "u": ("time", "node", "dimension"),  # rank 1 and up
    "v": ("time", "node", "dimension"),  # directed
    "d": ("time", "dimension"),  # ones under eigenvalues="identity"
    "sigma2": (),  # ones on a probit scale; the squared scale if student
    "tau": ("process",),  # 1 for a smooth d
    "kappa": ("process",),  # sender and receiver share theirs
    "nugget": ("process",),  # if asked for: the share of tau that is new at each time
    "rho": (),  # directed: the correlation of a dyad's two errors
    "additive_correlation": (),  # directed: of a node's sender and receiver effects
    "additive_scale": ("node",),  # heterogeneous: the node's multiple of the additive variance
    "cutpoints": ("cutpoint",),  # ordinal, count, amount: one fewer than the levels, the first 0
    "nu": (),  # student: degrees of freedom, above 1
}
PATHS = tuple(name for name, axes in DIMENSIONS.items() if axes[:1] == ("time",))


@dataclass(frozen=True, eq=False)
class Samples:
    """The draws of a model on a panel, and what is needed to sample on.

    The linear predictor of the pair (i, j) at one time is
    `x_ij @ beta + additive_i + additive_j + sum(u_i * d * u_j)`, or if directed
    `x_ij @ beta + sender_i + receiver_j + sum(u_i * d * v_j)`, plus the log of any exposure.
    Nodes' paths are float32, and run on through the times when a node is unavailable.
    """

    panel: Panel
    model: Model
    draws: dict[str, np.ndarray]  # see DIMENSIONS
    warmup: int
    thin: int
    states: tuple[dict[str, np.ndarray], ...] = ()  # each chain's last state, as numeric arrays
    method: str = "exact"  # or "sampled": the absent edges' part was estimated from a sample
    engine: str = "gibbs"  # or "gradient"; only the engine that made the states can go on from them
    # From the fit that this one started from, if any: its mean "positions" at these times and
    # nodes, 0 where it had none; its number of "blocs"; and for each number k, their "centresk".
    anchor: dict[str, np.ndarray] = field(default_factory=dict)
