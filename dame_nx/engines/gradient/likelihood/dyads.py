"""What the gradient engine needs of a family: a dyad's likelihood, given its linear predictors.

The passes over the dyads know nothing of the family. They look dyads without an edge up in its
table, and read the others' derivatives from an array that it has filled.
"""

from typing import ClassVar, Protocol

import numpy as np

from dame_nx.engines.gradient.likelihood.absent import Table
from dame_nx.engines.gradient.likelihood.counts import Counts
from dame_nx.engines.gradient.likelihood.intervals import Intervals
from dame_nx.engines.gradient.likelihood.listed import Listed
from dame_nx.engines.gradient.likelihood.measurements import Measurements
from dame_nx.model.spec import Model


class DyadLikelihood(Protocol):
    """With the latent values integrated out. Each chain has its own, so it may keep a workspace."""

    most_atanh_rho: ClassVar[float]  # up to which it is accurate

    def __init__(self, model: Model, directed: bool) -> None: ...

    @staticmethod
    def rough_link(mean: np.ndarray, /) -> np.ndarray:
        """For the start: about the predictor at which an edge has this chance, or z this mean."""

    def absent_table(self, sigma: float, rho: float) -> Table:
        """The likelihood of a dyad without an edge. The next call may overwrite it."""

    def fill_edges(
        self,
        listed: Listed,
        predictors: np.ndarray,
        sigma: float,
        rho: float,
        cutpoints: np.ndarray,
        out: np.ndarray,
        in_cutpoints: np.ndarray,
        totals: np.ndarray,
    ) -> None:
        """For each batch with edges, from its (2, dyads) predictors, `store_derivatives` in `out`.

        Also add the gradient in any cut points to `in_cutpoints` (times, cut points). If the
        errors are not normal, add what Price's theorem then misses to `totals`; see `strips`.
        """


# By a family's `latent`: what its outcomes tell of z. The Gibbs engine takes all other families.
DYAD_LIKELIHOODS: dict[str | None, type[DyadLikelihood]] = {
    None: Measurements,
    "interval": Intervals,
    "rate": Counts,
}
