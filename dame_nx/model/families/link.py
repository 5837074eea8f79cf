"""A rising function from the latent z to a weight, as a curve through knots."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

_CELL = 0.025  # the width in z of a cell of the tables of moments
_POINTS = 16  # over which the link is averaged in a cell
_REACH = 8.0  # error sds, beyond which a normal has no mass
_MARGIN = 3 * _REACH  # of the tables, on either side of the knots
_LINEAR_REACH = 4.0  # in z beyond the last knot; see `Link.inverse`
_SD_STEP = 0.004  # in the log of an error's sd, between two tables


@dataclass(frozen=True, eq=False)
class Link:
    """The weight is 0 up to the first knot, and linear between knots and beyond the last.

    The link is stated for the cut points' posterior mean. In another draw, z is first brought to
    that scale by the draw's `shift_and_scale`.
    """

    knots: np.ndarray  # values of z, rising
    weights: np.ndarray  # at the knots
    last_slope: float
    whole: bool  # whether weights are rounded to whole numbers
    cutpoints: np.ndarray  # their posterior mean
    precisions: np.ndarray  # how well the data fix each of those, up to a factor
    _tables: dict[int, np.ndarray] = field(default_factory=dict)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """The weights at these values of z."""
        y = np.interp(z, self.knots, self.weights, left=0.0)
        y += self.last_slope * np.maximum(z - self.knots[-1], 0)
        return np.floor(y + 0.5) if self.whole else y

    def inverse(self, y: np.ndarray) -> np.ndarray:
        """The z at which the curve, before rounding, reaches these weights.

        Far beyond the last knot it grows as the log of the weight. Predictions hardly go there, and
        along a line the score of one record weight would outweigh those of all other pairs.
        """
        beyond = np.maximum(y - self.weights[-1], 0) / self.last_slope
        near = np.minimum(beyond, _LINEAR_REACH)
        return np.interp(y, self.weights, self.knots) + near + np.log1p(beyond - near)

    def moments(self, center: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weight's mean and variance if z is normal, with (pairs, draws) and (draws,) given."""
        steps, table = np.unique(np.rint(np.log(sd) / _SD_STEP), return_inverse=True)
        tables = np.concatenate([self._table(int(step)) for step in steps], axis=1)
        place = np.maximum((center - self._centers[0]) / _CELL, 0)
        cell = np.fmin(place, len(self._centers) - 2).astype(np.intp)
        index, share = cell + table * len(self._centers), place - cell
        low, high = tables.take(index, axis=1), tables.take(index + 1, axis=1)
        # Beyond the table the link is a line, so the mean goes on rising and the variance stays.
        mean = low[0] + (high[0] - low[0]) * share
        return mean, low[1] + (high[1] - low[1]) * np.minimum(share, 1)

    @cached_property
    def _centers(self) -> np.ndarray:
        """Of the tables' cells, two of which meet at the first knot."""
        count = (self.knots[-1] - self.knots[0] + _MARGIN) // _CELL
        return self.knots[0] + _CELL * (np.arange(-round(_MARGIN / _CELL), count) + 0.5)

    @cached_property
    def _cell_moments(self) -> np.ndarray:
        """(2, cells): the mean weight and squared weight in each, for `_MARGIN` more at the top."""
        cells = len(self._centers) + round(_MARGIN / _CELL)
        z = self._centers[0] + _CELL * ((np.arange(cells * _POINTS) + 0.5) / _POINTS - 0.5)
        y = self(z).reshape(cells, _POINTS)
        return np.array([y.mean(axis=1), (y**2).mean(axis=1)])

    def _table(self, step: int) -> np.ndarray:
        """(2, cells): the mean and variance about each centre, for the sd of this step."""
        from scipy.ndimage import gaussian_filter1d

        if step not in self._tables:
            sd = np.exp(step * _SD_STEP) / _CELL
            smooth = gaussian_filter1d(self._cell_moments, sd, mode="nearest", truncate=_REACH)
            mean, square = smooth[:, : len(self._centers)]
            self._tables[step] = np.array([mean, np.maximum(square - mean**2, 0)])
        return self._tables[step]


def shift_and_scale(
    cutpoints: np.ndarray, typical: np.ndarray, precisions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each draw of (..., cuts) cut points, the line `shift + scale * typical` nearest them."""
    root = np.sqrt(precisions)
    solver = np.linalg.pinv(np.array([root, root * typical]))
    shift, stretch = np.moveaxis((cutpoints - typical) * root @ solver, -1, 0)
    return shift, np.exp(stretch)  # near 1 + stretch, and positive even under very few data
