"""Coordinates in which a thin, curved ridge is straight.

Such a ridge is where the outputs stay the same, so the emulated outputs themselves serve as
coordinates, as in randomise-then-optimise (Bardsley et al. 2014). Along directions that no output
sees, the parameters serve. A point x, with the emulator's features φ(x), is mapped to

    s(x) = W φ(x) + A x,

and the density of s is that of x over |det ∂s/∂x|. Newton's method leads back from s to x, starting
at the nearest of some fixed anchors.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.emulation.gaussian_process import (
    GaussianProcess,
    features_of,
    fill_features,
    pull_back,
)
from emuinfer.inference.posterior.region import UNIFORM_PRECISION
from emuinfer.inference.proposals.surrogate import Scratch, Surrogate, evaluate_in_kernel
from emuinfer.machinery.compiler.jit import as_bool, inner, kernel

# The limits of Newton's method are judgements. A position that it fails to reach is only rejected.
_MAX_ITERATIONS = 12
_TOLERANCE = 1e-7  # of the miss in s, which is in units of the noise's sd
ROUNDING_TOLERANCE = 1e-4  # the most that rounding may leave, once the miss no longer halves
_MAX_OVERSHOOT = 0.5  # of an iterate beyond the bounds, in the unit cube


class Chart(NamedTuple):
    """The map s(x), and the anchors from which it is inverted."""

    weights: Floats  # W
    linear: Floats  # A
    anchors: Floats  # points x
    straight_anchors: Floats  # s(x) at each


def build_chart(process: GaussianProcess, centre: Floats, anchors: Floats) -> Chart:
    """Take as coordinates the combinations of scores and parameters that vary most at `centre`."""
    count = centre.size
    jacobian = _score_jacobian(process, centre.copy())
    axes = np.linalg.qr(np.vstack([jacobian, np.eye(count) * np.sqrt(UNIFORM_PRECISION)]))[0].T
    weights = np.ascontiguousarray(axes[:, :-count] @ process.weights)
    linear = np.ascontiguousarray(axes[:, -count:] * np.sqrt(UNIFORM_PRECISION))
    anchors = np.ascontiguousarray(anchors)
    straight_anchors = features_of(process, anchors) @ weights.T + anchors @ linear.T
    return Chart(weights, linear, anchors, straight_anchors)


@kernel
def _score_jacobian(process: GaussianProcess, point: Floats) -> Floats:
    """Return the gradient of each of the emulator's scores at a point, as rows."""
    jacobian = np.zeros((process.weights.shape[0], point.size))
    scaled, features = np.empty(point.size), np.empty(process.weights.shape[1])
    fill_features(process, point, scaled, features)
    for k in range(jacobian.shape[0]):
        by_feature = process.weights[k].copy()
        pull_back(process, scaled, features, by_feature, features.copy(), jacobian[k])
    return jacobian


def straighten(chart: Chart, process: GaussianProcess, position: Floats) -> Floats:
    """Map a position to straightened coordinates. Those of the noise stay as they are."""
    point = position[: len(chart.linear)]
    straight = chart.weights @ features_of(process, point[None])[0] + chart.linear @ point
    return np.append(straight, position[point.size :])


@kernel
def unstraighten(
    chart: Chart, surrogate: Surrogate, scratch: Scratch, straight: Floats, position: Floats
) -> float:
    """Fill in the position that has the `straight` coordinates, and return their log density.

    That is −∞ if Newton's method fails.
    """
    count, prior = chart.linear.shape[0], surrogate.prior
    nearest = _nearest_anchor(chart, straight)
    for i in range(position.size):
        position[i] = chart.anchors[nearest, i] if i < count else straight[i]
    system = np.empty((count, count + 1))
    last_miss = np.inf
    for _ in range(_MAX_ITERATIONS):
        miss = _fill_newton_system(chart, surrogate.process, scratch, straight, position, system)
        log_determinant = _eliminate(system)
        if miss < _TOLERANCE or last_miss / 2 < miss < ROUNDING_TOLERANCE:
            log_density = evaluate_in_kernel(surrogate, position, scratch, as_bool(False))
            return log_density - log_determinant
        for i in range(count):
            position[i] += system[i, count]
            if not prior.lower[i] - _MAX_OVERSHOOT < position[i] < prior.upper[i] + _MAX_OVERSHOOT:
                return -np.inf
        last_miss = miss
    return -np.inf


@inner
def _nearest_anchor(chart: Chart, straight: Floats) -> int:
    """Return the index of the anchor that is nearest in the straightened coordinates."""
    nearest, least_squared_distance = 0, np.inf
    for k in range(chart.anchors.shape[0]):
        squared_distance = 0.0
        for i in range(chart.linear.shape[0]):
            squared_distance += (chart.straight_anchors[k, i] - straight[i]) ** 2
        if squared_distance < least_squared_distance:
            nearest, least_squared_distance = k, squared_distance
    return nearest


@inner
def _fill_newton_system(
    chart: Chart,
    process: GaussianProcess,
    scratch: Scratch,
    goal: Floats,
    position: Floats,
    system: Floats,
) -> float:
    """Fill in ∂s/∂x with the miss `goal` − s(x) as a last column, and return the largest miss."""
    count, features = chart.linear.shape[0], scratch.features
    largest_miss = 0.0
    fill_features(process, position, scratch.scaled, features)
    for i in range(count):
        miss = goal[i]
        for j in range(count):
            system[i, j] = chart.linear[i, j]
            miss -= chart.linear[i, j] * position[j]
        for j in range(features.size):
            scratch.by_feature[j] = chart.weights[i, j]
            miss -= chart.weights[i, j] * features[j]
        pull_back(process, scratch.scaled, features, scratch.by_feature, scratch.spare, system[i])
        system[i, count] = miss
        largest_miss = max(largest_miss, abs(miss))
    return largest_miss


@inner
def _eliminate(system: Floats) -> float:
    """Solve an augmented system in place, by Gauss and Jordan with partial pivoting.

    The solution is left in the last column. Return the logarithm of |determinant|.
    """
    count, determinant = system.shape[0], 1.0
    for column in range(count):
        pivot_row = column
        for i in range(column, count):
            if abs(system[i, column]) > abs(system[pivot_row, column]):
                pivot_row = i
        pivot = system[pivot_row, column]
        determinant *= abs(pivot)
        for j in range(column, count + 1):
            scaled = system[pivot_row, j] / pivot
            system[pivot_row, j] = system[column, j]
            system[column, j] = scaled
        for i in range(count):
            factor = system[i, column] if i != column else 0.0
            for j in range(column, count + 1):
                system[i, j] -= factor * system[column, j]
    return np.log(determinant)
