"""A fitted Gaussian process, and its compiled prediction.

All outputs share one kernel, so one pass over the training points predicts them all.
"""

import math
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.machinery.compiled import inner, kernel

KERNELS = ("rbf", "matern52", "matern32")
RBF, MATERN52, MATERN32 = range(3)
MANY = 12  # parameters, beyond which no design covers a box, and few directions matter
_LOG_2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))


class Process(NamedTuple):
    """The mean is `weights` times the features: correlations with the knots, then the trend."""

    centre: Floats
    transform: Floats  # from the unit cube to coordinates in which the length scales are 1
    knots: Floats  # (dimension, training points), in those coordinates
    weights: Floats  # (outputs, features)
    variances: Floats  # of each output about its trend
    nugget: float  # relative to those
    kernel: int
    degree: int  # of the polynomial trend: 0, 1 or 2


def trend_size(dimension: int, degree: int) -> int:
    """Return the number of terms in a polynomial."""
    return (1, dimension + 1, (dimension + 1) * (dimension + 2) // 2)[degree]


@inner
def fill_features(process: Process, point: Floats, scaled: Floats, features: Floats) -> None:
    """Evaluate the features of a point, with `scaled` as scratch space."""
    dimension, count = process.knots.shape
    for i in range(count):
        features[i] = 0.0
    for axis in range(dimension):
        coordinate = 0.0
        for j in range(dimension):
            coordinate += process.transform[axis, j] * (point[j] - process.centre[j])
        scaled[axis] = coordinate
        for i in range(count):
            features[i] += (coordinate - process.knots[axis, i]) ** 2
    for i in range(count):
        features[i] = _correlation(features[i], process.kernel)
    features[count] = 1.0
    term = count + 1
    for axis in range(dimension if process.degree > 0 else 0):
        features[term] = scaled[axis]
        term += 1
        for other in range(axis + 1 if process.degree > 1 else 0):
            features[term] = scaled[axis] * scaled[other]
            term += 1


@inner
def pull_back(
    process: Process,
    scaled: Floats,
    features: Floats,
    by_feature: Floats,
    spare: Floats,
    slopes: Floats,
) -> None:
    """Add to `slopes` the gradient of a function whose slopes in the features are `by_feature`.

    `scaled` and `features` are as `fill_features` left them. `by_feature` and `spare`, of the
    same size, are overwritten.
    """
    dimension, count = process.knots.shape
    if process.kernel == RBF:
        for i in range(count):
            by_feature[i] *= features[i]
    else:
        for i in range(count):
            spare[i] = 0.0
        for axis in range(dimension):
            for i in range(count):
                spare[i] += (scaled[axis] - process.knots[axis, i]) ** 2
        for i in range(count):
            by_feature[i] *= _matern_steepness(spare[i], process.kernel)
    for axis in range(dimension):
        slope = 0.0
        for i in range(count):
            slope += by_feature[i] * (process.knots[axis, i] - scaled[axis])
        if process.degree == 1:
            slope += by_feature[count + 1 + axis]
        elif process.degree == 2:
            own = count + 1 + axis * (axis + 3) // 2
            slope += by_feature[own] + by_feature[own + 1 + axis] * scaled[axis]
            for other in range(dimension):
                high, low = max(axis, other), min(axis, other)
                slope += by_feature[count + 2 + high * (high + 3) // 2 + low] * scaled[other]
        for j in range(dimension):
            slopes[j] += slope * process.transform[axis, j]


@inner
def _matern_steepness(squared_distance: float, kind: int) -> float:
    """Return minus the correlation's derivative by the distance, over the distance."""
    r = np.sqrt((5.0 if kind == MATERN52 else 3.0) * squared_distance)
    return (5.0 / 3.0 * (1.0 + r) if kind == MATERN52 else 3.0) * _decay(r)


@inner
def _correlation(squared_distance: float, kind: int) -> float:
    if kind == RBF:
        return _decay(0.5 * squared_distance)
    r = np.sqrt((5.0 if kind == MATERN52 else 3.0) * squared_distance)
    return (1.0 + r + (r * r / 3.0 if kind == MATERN52 else 0.0)) * _decay(r)


@inner
def _decay(x: float) -> float:
    """Return exp(−x) to double precision. Unlike the library's, this one vectorises."""
    x = min(x, 700.0)
    halvings = np.rint(x * (1 / _LOG_2))
    rest = halvings * _LOG_2 - x
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    return series * np.int64((1023 - np.int32(halvings)) << 52).view(np.float64)


@kernel
def _feature_rows(process: Process, points: Floats) -> Floats:
    rows = np.empty((points.shape[0], process.weights.shape[1]))
    scaled = np.empty(points.shape[1])
    for i in range(points.shape[0]):
        fill_features(process, points[i], scaled, rows[i])
    return rows


def features_of(process: Process, points: Floats) -> Floats:
    """Return a row of features for each point."""
    return _feature_rows(process, np.array(points, dtype=float, order="C"))


def predict_mean(process: Process, points: Floats) -> Floats:
    """Return the predictive mean, (points, outputs)."""
    return features_of(process, points) @ process.weights.T


def predict_variance(process: Process, points: Floats) -> Floats:
    """Return the predictive variance, (points, outputs), nugget included."""
    from scipy.linalg import cholesky, solve_triangular

    dimension, count = process.knots.shape
    scaled = process._replace(centre=np.zeros(dimension), transform=np.eye(dimension))
    gram = features_of(scaled, process.knots.T)[:, :count] + process.nugget * np.eye(count)
    cross = features_of(process, points)[:, :count]
    explained = solve_triangular(cholesky(gram, lower=True), cross.T, lower=True)
    remaining = np.maximum(1.0 - np.square(explained).sum(axis=0), 0.0) + process.nugget
    return np.outer(remaining, process.variances)
