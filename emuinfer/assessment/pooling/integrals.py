"""The integral of each bump of a likelihood against a normal population that is cut to a box."""

import numpy as np

from emuinfer.assessment.pooling.likelihoods import Bumps
from emuinfer.core.arrays import Array, Floats
from emuinfer.machinery.compiled import inner, kernel
from emuinfer.machinery.normal import LOG_ROOT_2PI, log_mass_between

_FAR = 5.5  # sds to a bound, from which it cuts off nothing


@kernel
def integrate(
    bumps: Bumps,
    firsts: Array,
    is_cut: bool,
    limits: Floats,
    means: Floats,
    covariances: Floats,
    logs: Floats,
    centres: Floats,
    spreads: Floats,
    scratch: Floats,
) -> None:
    """Fill `logs` by population and bump. A subject's bumps begin at its entry in `firsts`.

    If `is_cut`, the bumps end at the `limits` as the population does.
    `means` is by population and subject. Each product is a normal curve, whose mean and covariance
    go to `centres` and `spreads`; one row of those may serve all the populations. `scratch` has
    room for two matrices and two rows.
    """
    size = means.shape[2]
    inverse, matrix, pull, place = scratch[:size], scratch[size:-2], scratch[-2], scratch[-1]
    for row in range(means.shape[0]):
        _copy(covariances[row], inverse)
        scale, kept = _invert(inverse), row % centres.shape[0]
        for subject in range(means.shape[1]):
            mean, box = means[row, subject], limits[subject]
            cut = _log_mass_within(box, mean, covariances[row], place, matrix)
            for k in range(firsts[subject], firsts[subject + 1]):
                centre, spread, total = centres[kept, k], spreads[kept, k], bumps.heights[k]
                for i in range(size):
                    pull[i] = bumps.slopes[k, i]
                    for j in range(size):
                        pull[i] -= bumps.precisions[k, i, j] * (mean[j] - bumps.centres[k, j])
                        spread[i, j] = inverse[i, j] + bumps.precisions[k, i, j]
                    total += 0.5 * (pull[i] + bumps.slopes[k, i]) * (mean[i] - bumps.centres[k, i])
                total -= 0.5 * np.log(scale * _invert(spread))
                for i in range(size):
                    centre[i] = mean[i]
                    for j in range(size):
                        centre[i] += spread[i, j] * pull[j]
                    total += 0.5 * pull[i] * (centre[i] - mean[i])
                if is_cut:
                    total += _log_mass_within(box, centre, spread, place, matrix)
                logs[row, k] = total - cut


@inner
def _copy(matrix: Floats, into: Floats) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            into[i, j] = matrix[i, j]


@inner
def _invert(matrix: Floats) -> float:
    """Invert a positive definite one in its place, and return its determinant."""
    determinant = 1.0
    for k in range(matrix.shape[0]):
        determinant *= matrix[k, k]
        pivot, matrix[k, k] = 1.0 / matrix[k, k], 1.0
        for j in range(matrix.shape[0]):
            matrix[k, j] *= pivot
        for i in range(matrix.shape[0]):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(matrix.shape[0]):
                    matrix[i, j] -= factor * matrix[k, j]
    return determinant


@inner
def _log_mass_within(
    box: Floats, mean: Floats, covariance: Floats, place: Floats, matrix: Floats
) -> float:
    """Cut one axis at a time, and take the rest to stay normal (Mendell and Elston 1974).

    That is exact unless bounds cut two axes that are correlated.
    """
    size, total, first = mean.size, 0.0, mean.size
    for i in range(size):
        place[i], room = mean[i], min(mean[i] - box[0, i], box[1, i] - mean[i])
        if room < 0.0 or room * room < _FAR**2 * covariance[i, i]:
            first = min(first, i)
    if first < size:
        _copy(covariance, matrix)
    for k in range(first, size):
        sd = np.sqrt(matrix[k, k])
        low, high = (box[0, k] - place[k]) / sd, (box[1, k] - place[k]) / sd
        if low < -_FAR and high > _FAR:
            continue
        log_mass = log_mass_between(low, high)
        total += log_mass
        if k + 1 == size:
            break
        at_low = np.exp(-0.5 * low * low - LOG_ROOT_2PI - log_mass)
        at_high = np.exp(-0.5 * high * high - LOG_ROOT_2PI - log_mass)
        shift = at_low - at_high
        loss = min(max(shift * shift + high * at_high - low * at_low, 0.0), 1.0)
        for i in range(k + 1, size):
            place[i] += shift * matrix[i, k] / sd
            for j in range(k + 1, size):
                matrix[i, j] -= loss * matrix[i, k] * matrix[k, j] / matrix[k, k]
    return total
