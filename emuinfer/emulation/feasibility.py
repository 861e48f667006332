"""A classifier of where the simulator fails. It never vetoes a draw that the solver weighs.

It is a support-vector machine with a Gaussian kernel. A point x of the unit cube is whitened to
z = M x, and has the margin

    f(x) = Σᵢ cᵢ exp(−γ ‖z − zᵢ‖²) + b,

which is positive where a run is expected to succeed.

Let yᵢ be +1 for a run that succeeded and −1 for one that failed, and K the kernel's matrix. With a
squared hinge loss of the penalty C, and 1 added to the kernel to give the intercept, the dual
problem is (Mangasarian and Musicant 2001)

    minimise ½ αᵀ Q α − Σᵢ αᵢ over α ≥ 0,  where Q = y yᵀ ∘ (K + 1) + I / C.

With the Cholesky factor Q = RᵀR, that is the non-negative least squares of ‖R α − R⁻ᵀ 1‖. Then
cᵢ = yᵢ αᵢ and b = Σᵢ cᵢ, and the support vectors are the points with αᵢ > 0.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from emuinfer.core.arrays import Array, Floats
from emuinfer.emulation.point_sets import whiten

# C. Failure is not random, so the margin is nearly hard. The value is a judgement: a smaller one
# would misclassify more of the runs, and a larger one make Q worse conditioned.
_PENALTY = 1000.0


class Feasibility(NamedTuple):
    """The decision function of the classifier. The names of its fields are keys in stored files."""

    vectors: Floats  # zᵢ, (support vectors, dimension)
    coefficients: Floats  # cᵢ
    intercept: float  # b
    gamma: float  # γ
    metric: Floats  # M

    def margin(self, points: Floats) -> Floats:
        """Return f at rows of points. It is positive where a run is expected to succeed."""
        squared_distances = cdist(points @ self.metric.T, self.vectors, "sqeuclidean")
        return np.exp(-self.gamma * squared_distances) @ self.coefficients + self.intercept

    def gradient(self, point: Floats) -> Floats:
        """Return the gradient of the margin, ∇f = −2γ Mᵀ Σᵢ cᵢ exp(−γ ‖z − zᵢ‖²) (z − zᵢ)."""
        offsets = self.metric @ point - self.vectors
        terms = self.coefficients * np.exp(-self.gamma * np.square(offsets).sum(axis=1))
        return -2 * self.gamma * terms @ offsets @ self.metric


def fit_feasibility(points: Floats, solved: Array) -> Feasibility:
    """Learn the border between the points where runs have `solved` and those where they fail."""
    count, dimension = points.shape
    if solved.all():  # the margin is then 1 everywhere
        return Feasibility(
            vectors=np.empty((0, dimension)),
            coefficients=np.empty(0),
            intercept=1.0,
            gamma=1.0,
            metric=np.eye(dimension),
        )
    metric = whiten(points).matrix
    whitened = points @ metric.T
    # Whitened points lie a mean square of 2 × dimension apart, where this makes the kernel 1/e.
    gamma = 0.5 / dimension
    labels = np.where(solved, 1.0, -1.0)
    kernel_matrix = np.exp(-gamma * cdist(whitened, whitened, "sqeuclidean"))
    factor = cholesky(np.outer(labels, labels) * (kernel_matrix + 1) + np.eye(count) / _PENALTY)
    alphas, _ = nnls(factor, solve_triangular(factor, np.ones(count), trans="T"))
    is_support = alphas > 0
    coefficients = (labels * alphas)[is_support]
    return Feasibility(
        vectors=whitened[is_support],
        coefficients=coefficients,
        intercept=float(coefficients.sum()),
        gamma=gamma,
        metric=metric,
    )
