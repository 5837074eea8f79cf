"""Banded linear algebra for all nodes at once, with the nodes as the last and fastest axis.

A band (rows, width, ...) has the matrix's entry (row, row + m) at [row, m]. A Cholesky factor is
kept likewise, with its diagonal inverted. Vectors are (rows, nodes or more).
"""

import math

import numpy as np

from dame_nx.engines.numerics.compilation import bare_kernel

_RUN = 16  # pivots whose product is sure to be in range


@bare_kernel
def factorize(shared: np.ndarray, weight: np.ndarray, own: np.ndarray, out: np.ndarray) -> None:
    """Of each node's `weight` times the `shared` band, plus its `own`, which may be narrower."""
    rows, width, nodes = out.shape
    for row in range(rows):
        for m in range(width):
            value, entry = shared[row, m], out[row, m]
            if m < own.shape[1]:
                extra = own[row, m]
                for i in range(nodes):
                    entry[i] = value * weight[i] + extra[i]
            else:
                for i in range(nodes):
                    entry[i] = value * weight[i]
        for c in range(1, min(width, row + 1)):
            for m in range(min(width - c, rows - row)):
                entry, first, second = out[row, m], out[row - c, c], out[row - c, c + m]
                for i in range(nodes):
                    entry[i] -= first[i] * second[i]
        pivot = out[row, 0]
        for i in range(nodes):
            pivot[i] = 1.0 / math.sqrt(pivot[i])
        for m in range(1, width):
            entry = out[row, m]
            for i in range(nodes):
                entry[i] *= pivot[i]


@bare_kernel
def log_determinant(factor: np.ndarray) -> float:
    """Summed over the nodes."""
    total, product = 0.0, 1.0
    for row in range(len(factor)):
        pivots = factor[row, 0]
        for first in range(0, len(pivots), _RUN):
            for i in range(first, min(first + _RUN, len(pivots))):
                product *= pivots[i]
            if not 1e-50 < product < 1e50:
                total, product = total + np.log(product), 1.0
    return -2.0 * (total + np.log(product))


@bare_kernel
def forward(factor: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Solve with the lower triangle."""
    rows, width, nodes = factor.shape
    for row in range(rows):
        x, given, pivot = out[row], values[row], factor[row, 0]
        for i in range(nodes):
            x[i] = given[i] * pivot[i]
        for m in range(1, min(width, row + 1)):
            entry, earlier = factor[row - m, m], out[row - m]
            for i in range(nodes):
                x[i] -= entry[i] * earlier[i] * pivot[i]


@bare_kernel
def backward(factor: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Solve with the upper triangle."""
    rows, width, nodes = factor.shape
    for row in range(rows - 1, -1, -1):
        x, given, pivot = out[row], values[row], factor[row, 0]
        for i in range(nodes):
            x[i] = given[i] * pivot[i]
        for m in range(1, min(width, rows - row)):
            entry, later = factor[row, m], out[row + m]
            for i in range(nodes):
                x[i] -= entry[i] * later[i] * pivot[i]


@bare_kernel
def subtract_product(
    shared: np.ndarray, width: int, weight: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    """Subtract from `out` each node's `weight` times the `shared` band, times its `values`."""
    for row in range(len(shared)):
        for other in range(max(row - width + 1, 0), min(row + width, len(shared))):
            result, x, entry = out[row], values[other], shared[min(row, other), abs(row - other)]
            for i in range(len(weight)):
                result[i] -= entry * weight[i] * x[i]


@bare_kernel
def invert(factor: np.ndarray, out: np.ndarray) -> None:
    """The band of each inverse (Erisman and Tinney 1975, doi:10.1145/360680.360704)."""
    rows, width, nodes = factor.shape
    for row in range(rows - 1, -1, -1):
        pivot, reach = factor[row, 0], min(width, rows - row)
        for m in range(reach - 1, -1, -1):
            z, own = out[row, m], 0.0 if m else 1.0
            for i in range(nodes):
                z[i] = own * pivot[i] * pivot[i]
            for c in range(1, reach):
                entry, known = factor[row, c], out[row + min(c, m), abs(c - m)]
                for i in range(nodes):
                    z[i] -= entry[i] * known[i] * pivot[i]
