"""Gaussians with a banded precision (Rue 2001, https://doi.org/10.1111/1467-9868.00288).

A symmetric matrix A is stored by rows from the diagonal on: `band[j, m]` is `A[j, j + m]`.
"""

import numpy as np

from dame_nx.engines.numerics.compilation import inlined, kernel


@inlined
def dot(x: np.ndarray, y: np.ndarray) -> float:
    """The inner product of two vectors, over the length of the first."""
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@inlined
def add_multiple(x: np.ndarray, factor: float, y: np.ndarray) -> None:
    """x += factor * y, over the length of x."""
    for i in range(len(x)):
        x[i] += factor * y[i]


@inlined
def assign(x: np.ndarray, factor: float, y: np.ndarray) -> None:
    """x = factor * y, over the length of x."""
    for i in range(len(x)):
        x[i] = factor * y[i]


@inlined
def factorize(band: np.ndarray, reach: int, floor: float) -> None:
    """Overwrite A with D U, where A = U' D U and U is unit upper triangular.

    `reach` is `band.shape[1] - 1`. A pivot is
    replaced by its absolute value, and by `floor` if that is more.
    """
    size = len(band)
    for j in range(size):
        pivot = max(abs(band[j, 0]), floor)
        band[j, 0] = pivot
        inverse = 1.0 / pivot
        for m in range(1, reach + 1):
            if j + m < size:
                factor = band[j, m] * inverse
                for c in range(reach + 1 - m):
                    band[np.uint64(j + m), c] -= factor * band[j, np.uint64(m + c)]


@inlined
def forward(band: np.ndarray, reach: int, x: np.ndarray) -> None:
    """Overwrite x with the solution of U' solution = x."""
    for j in range(len(x)):
        factor = x[j] / band[j, 0]
        for m in range(1, reach + 1):
            if j + m < len(x):
                x[np.uint64(j + m)] -= factor * band[j, m]


@inlined
def backward(band: np.ndarray, reach: int, x: np.ndarray) -> None:
    """Overwrite x with the solution of D U solution = x."""
    for back in range(len(x)):
        j = len(x) - 1 - back
        total = x[np.uint64(j)]
        for m in range(1, reach + 1):
            if j + m < len(x):
                total -= band[np.uint64(j), m] * x[np.uint64(j + m)]
        x[np.uint64(j)] = total * (1.0 / band[np.uint64(j), 0])


@inlined
def multiply(band: np.ndarray, x: np.ndarray, t: int) -> float:
    """Element t of A x."""
    total = band[t, 0] * x[t]
    for m in range(1, band.shape[1]):
        if t + m < len(x):
            total += band[t, m] * x[t + m]
        if t >= m:
            total += band[t - m, m] * x[t - m]
    return total


@kernel
def quadratic(band: np.ndarray, x: np.ndarray, y: np.ndarray) -> float:
    """x' A y."""
    total = 0.0
    for t in range(len(x)):
        total += x[t] * multiply(band, y, t)
    return total


def to_dense(bands: np.ndarray) -> np.ndarray:
    """Bands (..., size, lags) as matrices (..., size, size)."""
    size, lags = bands.shape[-2:]
    rows = np.arange(size)
    lag = np.abs(rows - rows[:, None])
    entries = bands[..., np.minimum(rows, rows[:, None]), np.minimum(lag, lags - 1)]
    return np.multiply(entries, lag < lags, order="C")


@inlined
def _merge(band: np.ndarray, x: np.ndarray, j: int, step: int) -> None:
    """Eliminate element j, the first that is left, by making it equal to element j + step."""
    for m in range(min(band.shape[1], len(x) - j)):
        if 0 < m < step:
            band[j + m, step - m] += band[j, m]
        else:
            band[j + step, max(m - step, 0)] += band[j, m] * (2.0 if m == step else 1.0)
        band[j, m] = -1.0 if m == step else 0.0
    x[j + step], x[j] = x[j + step] + x[j], 0.0


@inlined
def draw(
    noise: np.ndarray,
    band: np.ndarray,
    reach: int,
    x: np.ndarray,
    relax: float,
    constant: np.ndarray | None,
) -> None:
    """Overwrite x = A mean with a draw from N(mean, inverse of A). A is lost.

    `noise` holds standard normals. With `relax` other than 0, adding `relax` times the current
    value to the result gives Adler's (1981) overrelaxed draw, which keeps the same Gaussian.
    If x interleaves paths, those marked `constant` are drawn with one value for all times.
    """
    size = len(x)
    for j in range(size):  # `factorize` and `forward` in one loop, whose waits then overlap
        if constant is not None:  # noqa: SIM102, since only so is the branch left uncompiled
            if constant[j % len(constant)] and j + len(constant) < size:
                _merge(band, x, j, len(constant))
                continue
        inverse, value = 1.0 / abs(band[j, 0]), x[j]
        for m in range(1, reach + 1):
            if j + m < size:
                factor = band[j, m] * inverse
                for c in range(reach + 1 - m):
                    band[np.uint64(j + m), c] -= factor * band[j, np.uint64(m + c)]
                x[np.uint64(j + m)] -= factor * value
                band[j, m] = factor
        x[j] = (1.0 - relax) * value * inverse + np.sqrt((1.0 - relax * relax) * inverse) * noise[j]
    last = x[size - 1]  # each waits for the one before, which is quicker kept than read back
    for j in range(size - 2 if reach else -1, -1, -1):
        total = x[np.uint64(j)]
        for m in range(2, reach + 1):
            if j + m < size:
                total -= band[np.uint64(j), m] * x[np.uint64(j + m)]
        x[np.uint64(j)] = last = total - band[np.uint64(j), 1] * last
