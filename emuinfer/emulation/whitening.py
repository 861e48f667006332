"""Coordinates in which a cloud of points is round."""

import numpy as np

from emuinfer.core.arrays import Floats


def whiten(points: Floats) -> tuple[Floats, Floats]:
    """Return the centre and the map, each of whose axes is as near as can be to its parameter."""
    spread = points.std(axis=0) + 1e-15
    standard = (points - points.mean(axis=0)) / spread
    values, vectors = np.linalg.eigh(standard.T @ standard / len(points))
    whitening = (vectors / np.sqrt(np.maximum(values, 1e-12))) @ vectors.T / spread
    return points.mean(axis=0), np.ascontiguousarray(whitening)
