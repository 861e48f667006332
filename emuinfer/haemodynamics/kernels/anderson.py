"""Anderson acceleration of a fixed-point iteration (Walker and Ni 2011)."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.machinery.compiled import inner


@inner
def remember(residuals: Floats, images: Floats, row: int) -> None:
    """Turn an iterate into its difference from the next, orthonormal to the rows above it."""
    size = residuals.shape[1]
    for i in range(size):
        residuals[row, i] -= residuals[row + 1, i]
        images[row, i] -= images[row + 1, i]
    before = _dot(residuals, row, row)
    for earlier in range(row):
        overlap = _dot(residuals, earlier, row)
        for i in range(size):
            residuals[row, i] -= overlap * residuals[earlier, i]
            images[row, i] -= overlap * images[earlier, i]
    after = _dot(residuals, row, row)
    scale = 1.0 / np.sqrt(after) if after > 1e-16 * before else 0.0
    for i in range(size):
        residuals[row, i] *= scale
        images[row, i] *= scale


@inner
def extrapolate(residuals: Floats, images: Floats, newest: int, estimate: Floats) -> None:
    """Set `estimate` to the mix of images g(x) whose residuals g(x) − x cancel best.

    Row `newest` holds the latest iterate, and the rows above it are remembered differences.
    """
    for i in range(estimate.size):
        estimate[i] = images[newest, i]
    for row in range(newest):
        weight = _dot(residuals, row, newest)
        for i in range(estimate.size):
            estimate[i] -= weight * images[row, i]


@inner
def _dot(rows: Floats, a: int, b: int) -> float:
    total = 0.0
    for i in range(rows.shape[1]):
        total += rows[a, i] * rows[b, i]
    return total
