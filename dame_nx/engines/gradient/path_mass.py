"""The mass of the nodes' paths, and the flow by which their hyperparameters take them along.

A node's mass in a block is M = Q + C, its prior precision plus the likelihood's usual curvature.

A quiet node's path looks like its prior, so kappa or tau given thousands of them hardly moves.
Therefore, as the hyperparameters take Q to Q + Δ, the path x goes to the y with

    (M + 3 Δ / 4) y = (M + Δ / 4) x.

That stretches what only the prior holds, leaves what the data hold, and is undone by the reverse
change. It is a partly non-centred parametrisation (Papaspiliopoulos, Roberts and Sköld 2007,
https://arxiv.org/abs/0708.3797). The hyperparameters are pushed by the gradient along that flow.
To hold L' x instead, with M = L L', would be simpler. But that bends a hub's steady path, and long
length scales then mix ten times as slowly.

A length scale then moves no faster than the paths' changes over time. So the positions may get a
lighter mass than M for those changes, with only `prior_share` of their prior precision.
"""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.gradient import bands
from dame_nx.engines.gradient.paths import HYPERPARAMETERS, Block
from dame_nx.engines.numerics.banded import add_multiple, assign
from dame_nx.engines.numerics.compilation import bare_kernel, inlined, kernel
from dame_nx.engines.numerics.vectors import clear

# A block's three Cholesky factors: of M, of its lighter mass if it has one, and a spare.
_FULL, _LIGHT, _SPARE = range(3)


class PathMass(NamedTuple):
    """See `paths` for the blocks, and `bands` for the layout of a band."""

    blocks: np.ndarray
    weight: np.ndarray  # (columns, nodes) of Q
    curvature: np.ndarray  # C
    prior_share: float
    factors: np.ndarray  # every block's, flattened
    workspace: np.ndarray  # two arrays like the paths


@kernel
def _factors(storage: np.ndarray, block: Block) -> np.ndarray:
    rows = block.stop - block.start
    own = storage[3 * block.offset : 3 * (block.offset + rows * block.width * block.nodes)]
    return own.reshape((3, rows, block.width, block.nodes))


@inlined
def _in_use(mass: PathMass, block: Block) -> int:
    """Which factor is that of the block's mass."""
    return _LIGHT if block.is_position and mass.prior_share < 1 else _FULL


@kernel
def factorize(mass: PathMass, band: np.ndarray) -> None:
    """At the precision `band`. A lighter mass leaves a constant path its whole prior precision."""
    lighter = np.empty(band.shape)
    for block in mass.blocks:
        rows, factors = slice(block.start, block.stop), _factors(mass.factors, block)
        weight, curvature = mass.weight[block.column], mass.curvature[rows]
        bands.factorize(band[rows], weight, curvature, factors[_FULL])
        if _in_use(mass, block) == _LIGHT:
            of_constant = 0.0  # 1' Q 1
            for row in range(block.start, block.stop):
                assign(lighter[row], mass.prior_share, band[row])
                for m in range(block.width):
                    of_constant += band[row, m] * (2 if m else 1)
            for row in range(block.start, block.stop):
                lighter[row, 0] += (1 - mass.prior_share) * of_constant / len(curvature)
            bands.factorize(lighter[rows], weight, curvature, factors[_LIGHT])


@kernel
def whiten(mass: PathMass, gradient: np.ndarray, out: np.ndarray) -> None:
    """Write L⁻¹ times the gradient."""
    for block in mass.blocks:
        rows, factors = slice(block.start, block.stop), _factors(mass.factors, block)
        bands.forward(factors[_in_use(mass, block)], gradient[rows], out[rows])


@kernel
def fill_variances(mass: PathMass, out: np.ndarray) -> None:
    """Write the diagonal of the mass's inverse."""
    for block in mass.blocks:
        factors = _factors(mass.factors, block)
        bands.invert(factors[_in_use(mass, block)], factors[_SPARE])
        for row in range(block.stop - block.start):
            assign(out[block.start + row, : block.nodes], 1.0, factors[_SPARE, row, 0])


@bare_kernel
def _add_solution(
    factor: np.ndarray, values: np.ndarray, step: float, workspace: np.ndarray, paths: np.ndarray
) -> None:
    """paths += step * L'⁻¹ values."""
    bands.backward(factor, values, workspace)
    for row in range(len(paths)):
        add_multiple(paths[row, : factor.shape[2]], step, workspace[row])


@kernel
def drift(mass: PathMass, momentum: np.ndarray, step: float, paths: np.ndarray) -> None:
    """Move the paths at the momentum's velocity."""
    for block in mass.blocks:
        rows, factors = slice(block.start, block.stop), _factors(mass.factors, block)
        factor = factors[_in_use(mass, block)]
        _add_solution(factor, momentum[rows], step, mass.workspace[0], paths[rows])


@kernel
def follow_flow(
    mass: PathMass, old: np.ndarray, new: np.ndarray, with_jacobian: bool, paths: np.ndarray
) -> float:
    """Take the paths from the precision `old` to `new`. Returns the log Jacobian, if asked.

    The map is y = x - (M + 3 Δ / 4)⁻¹ Δ x / 2, and its Jacobian |M + Δ / 4| / |M + 3 Δ / 4|.
    """
    change, between, log_jacobian = np.empty(old.shape), np.empty(old.shape), 0.0
    for block in mass.blocks:
        rows, factor = slice(block.start, block.stop), _factors(mass.factors, block)[_SPARE]
        weight, product = mass.weight[block.column, : block.nodes], mass.workspace[1][rows]
        for quarters in range(1 if with_jacobian else 3, 4, 2):
            for row in range(block.start, block.stop):
                for m in range(block.width):
                    change[row, m] = new[row, m] - old[row, m]
                    between[row, m] = old[row, m] + quarters / 4 * change[row, m]
            bands.factorize(between[rows], weight, mass.curvature[rows], factor)
            log_jacobian += (2 - quarters) * bands.log_determinant(factor) if with_jacobian else 0.0
        clear(product)
        bands.subtract_product(change[rows], block.width, weight, paths[rows], product)
        bands.forward(factor, product, mass.workspace[0])
        _add_solution(factor, mass.workspace[0], 0.5, product, paths[rows])
    return log_jacobian


@bare_kernel
def drift_with_flow(
    mass: PathMass,
    momentum: np.ndarray,
    step: float,
    old: np.ndarray,
    new: np.ndarray,
    with_jacobian: bool,
    paths: np.ndarray,
) -> float:
    """`follow_flow` between two half drifts, of which the second has the new mass."""
    drift(mass, momentum, step / 2, paths)
    log_jacobian = follow_flow(mass, old, new, with_jacobian, paths)
    factorize(mass, new)
    drift(mass, momentum, step / 2, paths)
    return log_jacobian


@kernel
def add_flow_gradient(
    mass: PathMass,
    band_gradient: np.ndarray,
    paths: np.ndarray,
    path_gradient: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to the hyperparameters' gradient what each node's quadratic form and flow contribute.

    With g the gradient in a node's path x, and Q' the derivative of its precision, that is

        -(x' Q' x + x' Q' M⁻¹ g + trace(M⁻¹ Q')) / 2,

    for the form itself, the path's move, and the Jacobian.
    """
    for block in mass.blocks:
        rows, factors = slice(block.start, block.stop), _factors(mass.factors, block)
        weight, x, newton = mass.weight[block.column], paths[rows], mass.workspace[1]
        bands.forward(factors[_FULL], path_gradient[rows], mass.workspace[0])
        bands.backward(factors[_FULL], mass.workspace[0], newton)
        bands.invert(factors[_FULL], factors[_SPARE])
        for row in range(len(x)):
            for m in range(min(block.width, len(x) - row)):
                x1, x2, step1, step2 = x[row], x[row + m], newton[row], newton[row + m]
                inverse, total = factors[_SPARE, row, m], 0.0
                for i in range(len(inverse)):
                    products = x1[i] * x2[i] + (x1[i] * step2[i] + x2[i] * step1[i]) / 2
                    total += weight[i] * (products + inverse[i])
                total = total if m else total / 2  # an entry off the diagonal stands for two
                for k in range(HYPERPARAMETERS):
                    out[block.column, k] -= total * band_gradient[k, block.start + row, m]
