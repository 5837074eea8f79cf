"""The likelihood of dyads whose outcomes are z itself, with normal or Student errors.

No outcome means "no edge" here, so every observed dyad is listed, and a pass costs those alone.
"""

import math
from typing import ClassVar

import numpy as np
from scipy import special

from dame_nx.engines.gradient.likelihood.absent import Table
from dame_nx.engines.gradient.likelihood.listed import BOTH_WAYS, Listed
from dame_nx.engines.gradient.likelihood.strips import COVARIANCE, VARIANCE
from dame_nx.engines.numerics.compilation import bare_kernel
from dame_nx.engines.numerics.vectors import LANES
from dame_nx.model.spec import Model

_NO_TABLE = Table(np.zeros((2, 4), np.float32), 1, 0.0, 1.0)


class Measurements:
    """See `dyads.DyadLikelihood`. A second cut point stands for Student's nu - 1; see `shared`."""

    most_atanh_rho: ClassVar[float] = 6.0  # a rho of 0.99999

    def __init__(self, model: Model, directed: bool) -> None:
        self.heavy_tails = model.outcome.heavy_tails

    @staticmethod
    def rough_link(mean: np.ndarray) -> np.ndarray:
        return mean

    def absent_table(self, sigma: float, rho: float) -> Table:
        return _NO_TABLE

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
        nu = 1 + cutpoints[1] if self.heavy_tails else math.inf
        # For a dyad of one error and of two: the log density at 0, and its derivative in nu.
        constants = np.array([[0.0, 0.0], [-math.log1p(-rho * rho) / 2, 0.0]])
        constants[:, 0] -= math.log(sigma), 2 * math.log(sigma)
        if self.heavy_tails:
            constants[0, 0] -= special.betaln(nu / 2, 0.5) + math.log(nu / (2 * math.pi)) / 2
            constants[0, 1] = (special.digamma((nu + 1) / 2) - special.digamma(nu / 2) - 1 / nu) / 2
        _fill_edges(listed, predictors, sigma**2, rho, nu, constants, out, in_cutpoints, totals)


@bare_kernel
def _fill_edges(
    listed: Listed,
    predictors: np.ndarray,
    sigma2: float,
    rho: float,
    nu: float,
    constants: np.ndarray,
    out: np.ndarray,
    in_cutpoints: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Student's gradient is that of a normal whose precision is multiplied by the dyad's `weight`.

    That normal's curvature is stored too, since a mass needs one that is never negative. Price's
    theorem then gives `weight` times the gradient in the covariance, and `totals` gets the rest.
    """
    for t in range(len(totals)):
        for batch in range(listed.starts[t], listed.starts[t + 1]):
            both = int(listed.kind[batch] == BOTH_WAYS)
            # The errors' precision matrix, with zeros for a second error that is not observed.
            own = 1 / (sigma2 * (1 - both * rho * rho))
            cross, own2 = -both * rho * own, both * own
            for n in range(batch * LANES, (batch + 1) * LANES):
                error = listed.values[1, n] - np.float64(predictors[0, n])
                error2 = listed.values[2, n] - np.float64(predictors[1, n]) if both else 0.0
                pull, pull2 = own * error + cross * error2, cross * error + own2 * error2
                distance = error * pull + error2 * pull2
                value, weight = -distance / 2, 1.0
                if nu < np.inf:
                    excess, real = np.log1p(distance / nu), listed.values[0, n]
                    value, weight = -(nu + 1 + both) / 2 * excess, (nu + 1 + both) / (nu + distance)
                    in_nu = constants[both, 1] + (weight * distance / nu - excess) / 2
                    rest, squares = real * (1 - weight), pull * pull + pull2 * pull2
                    in_cutpoints[t, 1] += real * in_nu
                    totals[t, VARIANCE] += rest * (weight * squares - own - own2)
                    totals[t, COVARIANCE] += rest * (weight * pull * pull2 - cross)
                # The rows are those of `store_derivatives`.
                out[0, n] = constants[both, 0] + value
                out[1, n], out[2, n] = weight * pull, -weight * own
                if len(out) > 3:
                    out[3, n], out[4, n], out[5, n] = (
                        weight * pull2,
                        -weight * cross,
                        -weight * own2,
                    )
