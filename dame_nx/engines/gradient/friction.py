"""The friction that takes out the heat which a sampled gradient's noise brings to the nodes.

A kick of length h whose force has an error of covariance C adds h² C to the momenta's covariance.
Shrinking them by (I - h² C) ** (1/2) first keeps them standard normal (Chen, Fox and Guestrin 2014,
https://arxiv.org/abs/1402.4102). C is unknown, but the passes give a draw e of such an error, and
the errors of different nodes and times are all but independent. So the momenta shrink along each
node's e at each time. That direction matters: to shrink each value alone leaves long length scales
as biased as not to shrink at all.

With M the mass, such an e brings the heat s = h² e' M⁻¹ e, and shrinking can take out at most 1.
What is over, from the rare large errors, is taken from all the others in proportion to their s.
Without that the eigenvalues come out low, by about half the share by which the chain is too hot.
"""

import math

import numpy as np

from dame_nx.engines.gradient import path_mass
from dame_nx.engines.gradient.metric import Metric
from dame_nx.engines.numerics.compilation import kernel

_MOST_GAIN = 3.0


class NoiseFriction:
    """For one trajectory, during which the mass changes too little to matter here."""

    def __init__(self, metric: Metric) -> None:
        self.mass, self.rows = metric.path_mass, metric.problem.paths.rows
        self.variances = np.zeros(metric.problem.paths.shape)
        path_mass.fill_variances(self.mass, self.variances)

    def heat(self, noise: np.ndarray, step: float) -> np.ndarray:
        """(times, nodes): the s of a (columns, times, nodes) draw of the error.

        Noise that comes with a kick also moves the position in the next half step. Where the mass
        is the curvature, that adds a share of h² / 4.
        """
        return _heat(noise, self.rows, self.variances, step**2 * (1 + step**2 / 4))

    def apply(self, noise: np.ndarray, step: float, momentum: np.ndarray) -> None:
        """Shrink the paths' momentum, before a kick of this length."""
        heat, (velocity, drag) = self.heat(noise, step), np.zeros((2, *momentum.shape))
        path_mass.drift(self.mass, momentum, step**2 * (1 + step**2 / 4), velocity)
        add_drag(noise, self.rows, heat, _gain(heat.ravel()), velocity, drag)
        path_mass.whiten(self.mass, drag, velocity)
        momentum -= velocity


@kernel
def _heat(noise: np.ndarray, rows: np.ndarray, variances: np.ndarray, factor: float) -> np.ndarray:
    heat = np.zeros(noise.shape[1:])
    for k, t in np.ndindex(*rows.shape):
        own, e, variance = heat[t], noise[k, t], variances[rows[k, t]]
        for i in range(len(own)):
            own[i] += factor * e[i] * e[i] * variance[i]
    return heat


@kernel
def _gain(heat: np.ndarray) -> float:
    """The g for which min(g s, 1) adds up to as much as s does, by a few fixed-point steps."""
    gain = 1.0
    for _ in range(4):
        brought = taken = 1e-300
        for i in range(len(heat)):
            brought, taken = brought + heat[i], taken + min(gain * heat[i], 1.0)
        gain = min(gain * brought / taken, _MOST_GAIN)
    return gain


@kernel
def add_drag(
    noise: np.ndarray,
    rows: np.ndarray,
    heat: np.ndarray,
    gain: float,
    velocity: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the gradient g (e' v) e / (1 + sqrt(1 - g s)), with v the velocity times h².

    Its force, taken from the momentum, leaves sqrt(1 - g s) of the part along e, if g s < 1.
    """
    columns, times, nodes = noise.shape
    for t in range(times):
        along = np.zeros(nodes)
        for k in range(columns):
            e, v = noise[k, t], velocity[rows[k, t]]
            for i in range(nodes):
                along[i] += e[i] * v[i]
        for i in range(nodes):
            s = gain * heat[t, i]
            along[i] *= gain / max(s, 1.0 + math.sqrt(max(1.0 - s, 0.0)))
        for k in range(columns):
            e, drag = noise[k, t], out[rows[k, t]]
            for i in range(nodes):
                drag[i] += along[i] * e[i]
