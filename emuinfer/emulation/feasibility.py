"""A classifier of where the simulator fails. It steers searches and never vetoes a draw."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from emuinfer.core.arrays import Array, Floats

_PENALTY = 1000.0  # failure is not random, so the margin is nearly hard


class Feasibility(NamedTuple):
    """A support-vector machine's decision function, kept as arrays so that it stores plainly."""

    vectors: Floats
    coefficients: Floats
    intercept: float
    gamma: float

    def margin(self, points: Floats) -> Floats:
        """Return a value that is positive where a run is expected to succeed."""
        similarity = np.exp(-self.gamma * cdist(points, self.vectors, "sqeuclidean"))
        return similarity @ self.coefficients + self.intercept


def fit_feasibility(points: Floats, solved: Array) -> Feasibility:
    """Learn the border between runs that succeeded and runs that failed."""
    if solved.all():
        return Feasibility(np.empty((0, points.shape[1])), np.empty(0), 1.0, 1.0)
    from sklearn.svm import SVC

    gamma = 0.5 / (points.var(axis=0).sum() + 1e-300)
    machine = SVC(C=_PENALTY, gamma=gamma).fit(points, solved)
    return Feasibility(
        machine.support_vectors_, machine.dual_coef_[0], float(machine.intercept_[0]), float(gamma)
    )
