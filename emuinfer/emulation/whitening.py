"""Coordinates in which a cloud of points is round, and points that fill its gaps."""

import numpy as np
from scipy.spatial.distance import cdist

from emuinfer.core.arrays import Array, Floats


def whiten(points: Floats) -> tuple[Floats, Floats]:
    """Return the centre and the map, each of whose axes is as near as can be to its parameter."""
    spread = points.std(axis=0) + 1e-15
    standard = (points - points.mean(axis=0)) / spread
    values, vectors = np.linalg.eigh(standard.T @ standard / len(points))
    whitening = (vectors / np.sqrt(np.maximum(values, 1e-12))) @ vectors.T / spread
    return points.mean(axis=0), np.ascontiguousarray(whitening)


def farthest(candidates: Floats, taken: Floats, count: int) -> Array:
    """Pick, one by one, the candidate that is farthest from all taken or picked so far."""
    distances, picked = cdist(candidates, taken).min(axis=1), []
    for _ in range(count):
        picked.append(int(distances.argmax()))
        distances = np.minimum(distances, cdist(candidates[picked[-1:]], candidates)[0])
    return np.unique(picked)
