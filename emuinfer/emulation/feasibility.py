"""A classifier of where the simulator fails. It never vetoes a draw that the solver weighs."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from emuinfer.core.arrays import Array, Floats
from emuinfer.emulation.whitening import whiten

_PENALTY = 1000.0  # failure is not random, so the margin is nearly hard


class Feasibility(NamedTuple):
    """A support-vector machine's decision function, kept as arrays so that it stores plainly."""

    vectors: Floats  # in the coordinates that `metric` gives
    coefficients: Floats
    intercept: float
    gamma: float
    metric: Floats

    def margin(self, points: Floats) -> Floats:
        """Return a value that is positive where a run is expected to succeed."""
        distances = cdist(points @ self.metric.T, self.vectors, "sqeuclidean")
        return np.exp(-self.gamma * distances) @ self.coefficients + self.intercept

    def slopes(self, point: Floats) -> Floats:
        """Return the gradient of the margin."""
        offsets = self.metric @ point - self.vectors
        terms = self.coefficients * np.exp(-self.gamma * np.square(offsets).sum(axis=1))
        return -2 * self.gamma * terms @ offsets @ self.metric


def fit_feasibility(points: Floats, solved: Array) -> Feasibility:
    """Learn the border between runs that succeeded and runs that failed."""
    dimension = points.shape[1]
    if solved.all():
        return Feasibility(np.empty((0, dimension)), np.empty(0), 1.0, 1.0, np.eye(dimension))
    metric, gamma, signs = whiten(points)[1], 0.5 / dimension, np.where(solved, 1.0, -1.0)
    vectors = points @ metric.T
    # With a squared hinge, and 1 added to the kernel for the intercept, the dual problem is one of
    # least squares in weights that are not negative (Mangasarian and Musicant 2001).
    gram = np.outer(signs, signs) * (np.exp(-gamma * cdist(vectors, vectors, "sqeuclidean")) + 1)
    root = cholesky(gram + np.eye(len(points)) / _PENALTY)
    weights = nnls(root, solve_triangular(root, np.ones(len(points)), trans="T"))[0]
    coefficients = (signs * weights)[weights > 0]
    return Feasibility(vectors[weights > 0], coefficients, float(coefficients.sum()), gamma, metric)
