"""Coordinates in which a thin, curved ridge is straight.

Such a ridge is where the outputs stay the same, so the emulated outputs themselves serve as
coordinates, as in randomise-then-optimise (Bardsley et al. 2014). Along directions that no output
sees, the parameters serve. Newton's method leads back, from the nearest of some fixed anchors.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.emulation.process import Process, features_of, fill_features, pull_back
from emuinfer.inference.proposals.surrogate import Scratch, Surrogate, density_at
from emuinfer.machinery.compiled import as_bool, inner, kernel

_UNIFORM_WIDTH = 12**-0.5
_ITERATIONS = 12
_TOLERANCES = (1e-7, 1e-3)  # in the noise's sd: to stop at, and the most that rounding may leave


class Chart(NamedTuple):
    """The straight coordinates of a point are `weights @ features + linear @ point`."""

    weights: Floats
    linear: Floats
    anchors: Floats  # points
    straight_anchors: Floats


def build_chart(process: Process, centre: Floats, anchors: Floats) -> Chart:
    """Take the combinations of scores and parameters that vary most at the centre."""
    size = centre.size
    slopes = _score_slopes(process, centre.copy())
    axes = np.linalg.qr(np.vstack([slopes, np.eye(size) / _UNIFORM_WIDTH]))[0].T
    weights = np.ascontiguousarray(axes[:, :-size] @ process.weights)
    linear = np.ascontiguousarray(axes[:, -size:] / _UNIFORM_WIDTH)
    anchors = np.ascontiguousarray(anchors)
    straight = features_of(process, anchors) @ weights.T + anchors @ linear.T
    return Chart(weights, linear, anchors, straight)


@kernel
def _score_slopes(process: Process, point: Floats) -> Floats:
    slopes = np.zeros((process.weights.shape[0], point.size))
    scaled, features = np.empty(point.size), np.empty(process.weights.shape[1])
    fill_features(process, point, scaled, features)
    for k in range(slopes.shape[0]):
        pull_back(process, scaled, features, process.weights[k].copy(), features.copy(), slopes[k])
    return slopes


def straighten(chart: Chart, process: Process, position: Floats) -> Floats:
    """Map a position; the noise's coordinates stay as they are."""
    point = position[: len(chart.linear)]
    straight = chart.weights @ features_of(process, point[None])[0] + chart.linear @ point
    return np.append(straight, position[point.size :])


@kernel
def unbend(
    chart: Chart, surrogate: Surrogate, scratch: Scratch, straight: Floats, position: Floats
) -> float:
    """Set the position, and return the log density of the straight coordinates."""
    size, nearest, least = chart.linear.shape[0], 0, np.inf
    for k in range(chart.anchors.shape[0]):
        distance = 0.0
        for i in range(size):
            distance += (chart.straight_anchors[k, i] - straight[i]) ** 2
        if distance < least:
            nearest, least = k, distance
    for i in range(position.size):
        position[i] = chart.anchors[nearest, i] if i < size else straight[i]
    system, before = np.empty((size, size + 1)), np.inf
    for _ in range(_ITERATIONS):
        miss = _linearise(chart, surrogate.process, scratch, straight, position, system)
        log_determinant = _solve(system)
        if miss < _TOLERANCES[0] or 0.3 * before < miss < _TOLERANCES[1]:
            return density_at(surrogate, position, scratch, as_bool(False)) - log_determinant
        for i in range(size):
            position[i] += system[i, size]
            if not surrogate.prior.lower[i] - 0.5 < position[i] < surrogate.prior.upper[i] + 0.5:
                return -np.inf
        before = miss
    return -np.inf


@inner
def _linearise(
    chart: Chart, process: Process, scratch: Scratch, goal: Floats, position: Floats, system: Floats
) -> float:
    """Fill in the Jacobian with the miss as a last column, and return the largest miss."""
    size, features, largest = chart.linear.shape[0], scratch.features, 0.0
    fill_features(process, position, scratch.scaled, features)
    for i in range(size):
        miss = goal[i]
        for j in range(size):
            system[i, j] = chart.linear[i, j]
            miss -= chart.linear[i, j] * position[j]
        for j in range(features.size):
            scratch.by_feature[j] = chart.weights[i, j]
            miss -= chart.weights[i, j] * features[j]
        pull_back(process, scratch.scaled, features, scratch.by_feature, scratch.spare, system[i])
        system[i, size], largest = miss, max(largest, abs(miss))
    return largest


@inner
def _solve(system: Floats) -> float:
    """Leave the solution in the last column, and return the logarithm of |determinant|."""
    size, determinant = system.shape[0], 1.0
    for column in range(size):
        pivot = column
        for i in range(column, size):
            pivot = i if abs(system[i, column]) > abs(system[pivot, column]) else pivot
        leading = system[pivot, column]
        determinant *= abs(leading)
        for j in range(column, size + 1):
            scaled = system[pivot, j] / leading
            system[pivot, j] = system[column, j]
            system[column, j] = scaled
        for i in range(size):
            factor = system[i, column] if i != column else 0.0
            for j in range(column, size + 1):
                system[i, j] -= factor * system[column, j]
    return np.log(determinant)
