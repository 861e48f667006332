"""A classifier of where the simulator fails. It steers, and never vetoes a draw."""

from typing import NamedTuple

import numpy as np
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


def fit_feasibility(points: Floats, solved: Array) -> Feasibility:
    """Learn the border between runs that succeeded and runs that failed."""
    dimension = points.shape[1]
    if solved.all():
        return Feasibility(np.empty((0, dimension)), np.empty(0), 1.0, 1.0, np.eye(dimension))
    from sklearn.svm import SVC

    centre, metric = whiten(points)
    machine = SVC(C=_PENALTY, gamma=0.5 / dimension).fit((points - centre) @ metric.T, solved)
    vectors, coefficients = points[machine.support_] @ metric.T, machine.dual_coef_[0].copy()
    return Feasibility(vectors, coefficients, float(machine.intercept_[0]), 0.5 / dimension, metric)
