"""The geometry of a set of points: coordinates in which it is round, and the gaps in it."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from emuinfer.core.arrays import Array, Floats

# These keep the maps finite for points that do not vary along a parameter, or along a direction.
_MIN_SD = 1e-15
_MIN_EIGENVALUE = 1e-12


class Frame(NamedTuple):
    """A system of coordinates, in which a point x is at `matrix` @ (x − `centre`)."""

    centre: Floats
    matrix: Floats


def axis_sds(points: Floats) -> Floats:
    """Return the standard deviation of the points along each axis, which is never quite zero."""
    return points.std(axis=0) + _MIN_SD


def whiten(points: Floats) -> Frame:
    """Return the frame in which the points have zero mean and the identity for their covariance.

    Its matrix is R^(−1/2) D⁻¹, for the points' correlation matrix R and their standard deviations
    on the diagonal of D. Of all the maps that whiten, this symmetric root keeps each new axis as
    near as can be to its parameter.
    """
    centre, sds = points.mean(axis=0), axis_sds(points)
    standardised = (points - centre) / sds
    eigenvalues, eigenvectors = np.linalg.eigh(standardised.T @ standardised / len(points))
    roots = np.sqrt(np.maximum(eigenvalues, _MIN_EIGENVALUE))
    inverse_root = (eigenvectors / roots) @ eigenvectors.T
    return Frame(centre, np.ascontiguousarray(inverse_root / sds))


def pick_farthest(candidates: Floats, taken: Floats, count: int) -> Array:
    """Pick, one by one, the candidate that is farthest from all points taken or picked so far.

    Return the rows of the `count` picked, in ascending order. There are fewer if the distinct
    candidates run out.
    """
    distances = cdist(candidates, taken).min(axis=1)
    picked_rows = []
    for _ in range(count):
        row = int(distances.argmax())
        picked_rows.append(row)
        distances = np.minimum(distances, cdist(candidates[[row]], candidates)[0])
    return np.unique(picked_rows)
