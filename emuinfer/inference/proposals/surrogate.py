"""The emulated posterior, compiled with its gradient."""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.emulation.emulator import Emulator
from emuinfer.emulation.feasibility import Feasibility
from emuinfer.emulation.process import Process, fill_features, pull_back
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.prior import Prior, prior_with_slopes
from emuinfer.machinery.compiled import brief_kernel, inner
from emuinfer.problems.noise.likelihood import SCRATCH_ROWS, Likelihood, likelihood_with_slopes

_SHARPNESS = 3.0  # of the step down where failure is expected, for each unit of the margin
_WIDEST = 1.5  # sds beyond the usual radius of the widened posterior
_DEPTH = 4.0  # of that step, in log density; it is finite, so a wrong guess cannot veto


class Surrogate(NamedTuple):
    """An emulator, folded into the likelihood so that no step rebuilds a waveform.

    The likelihood's coefficients are `offset − mixing @ scores`. The density is positive wherever
    the prior's is, as the correction requires.
    """

    prior: Prior
    likelihood: Likelihood
    process: Process
    offset: Floats
    mixing: Floats
    border: Feasibility
    peak: float  # the highest log-likelihood that a solve has had
    extent: float  # of an RSS emulator, in its length scales; 0 for a waveform emulator
    rss_offset: float  # that such an emulator adds to the RSS before it takes the logarithm
    power: float = 1.0  # below 1 the posterior is tempered
    floor: float = -np.inf  # log density below which it is not, since a heavy tail would spread far


class Scratch(NamedTuple):
    """Room for one evaluation; `slopes` is left holding its gradient."""

    slopes: Floats
    by_noise: Floats
    point: Floats
    scaled: Floats
    pull: Floats
    features: Floats
    by_feature: Floats
    spare: Floats
    scores: Floats
    coefficients: Floats
    by_coefficient: Floats
    rows: Floats


def build_surrogate(
    posterior: Posterior, emulator: Emulator, peak: float = np.inf, compressed: bool = True
) -> Surrogate:
    """Combine an emulator with a posterior. Unless `compressed`, it has all the coefficients."""
    if emulator.target == "rss":
        return _of_rss(posterior, emulator, peak)
    misfit = posterior.problem.observations - emulator.mean
    likelihood, offset, mixing = posterior.noise.emulated(misfit, emulator.basis, compressed)
    return Surrogate(
        posterior.prior,
        likelihood,
        emulator.process,
        np.array(offset),
        np.array(mixing, order="C"),
        emulator.feasibility,
        peak,
        extent=0.0,
        rss_offset=0.0,
    )


def _of_rss(posterior: Posterior, emulator: Emulator, peak: float) -> Surrogate:
    """Let the roots of the parts of the RSS stand for the whole residual.

    The process is changed to predict the logarithms of those parts as its scores.
    """
    process, generalised = emulator.process, emulator.generalised
    weights = emulator.basis.T @ process.weights
    weights[:, process.knots.shape[1]] += emulator.mean  # the feature that is constant
    size = posterior.problem.observations.size
    likelihood, offset, mixing = posterior.noise.emulated(
        np.zeros(size), np.eye(1, size), not generalised
    )
    return Surrogate(
        posterior.prior,
        likelihood,
        process._replace(weights=np.ascontiguousarray(weights)),
        np.array(offset),
        np.array(generalised.stand_ins if generalised else mixing, order="C"),
        emulator.feasibility,
        peak,
        extent=float(np.linalg.norm(process.knots, axis=0).max()),
        rss_offset=generalised.offset if generalised else 0.0,
    )


def widened(surrogate: Surrogate, inflation: float, height: float) -> Surrogate:
    """Temper so that a normal posterior, whose peak has this height, is so many times as wide."""
    size = surrogate.prior.lower.size
    drop = 0.5 * inflation**2 * (np.sqrt(size) + _WIDEST) ** 2
    return surrogate._replace(power=surrogate.power / inflation**2, floor=height - drop)


def emulated_log_density(surrogate: Surrogate, position: Floats) -> float:
    """Return the log density, up to the same constant as `Posterior.log_density`."""
    return evaluate(surrogate, position, new_scratch(surrogate), False)


def emulated_log_densities(surrogate: Surrogate, positions: Floats) -> Floats:
    """Return it at each row of positions."""
    scratch = new_scratch(surrogate)
    rows = np.ascontiguousarray(positions)
    return np.array([evaluate(surrogate, row, scratch, False) for row in rows])


def new_scratch(surrogate: Surrogate) -> Scratch:
    """Allocate for a surrogate."""
    size, dimension = surrogate.prior.lower.size, surrogate.process.centre.size
    (count, scores), features = surrogate.mixing.shape, surrogate.process.weights.shape[1]
    lengths = [size, size, *[dimension] * 3, *[features] * 3, scores, count, count]
    return Scratch._make(map(np.zeros, [*lengths, (SCRATCH_ROWS, count)]))


@brief_kernel
def evaluate(surrogate: Surrogate, position: Floats, scratch: Scratch, gradient: bool) -> float:
    """Return the log density and, if asked, leave its gradient in `scratch.slopes`."""
    return density_at(surrogate, position, scratch, gradient)


@inner
def density_at(surrogate: Surrogate, position: Floats, scratch: Scratch, gradient: bool) -> float:
    """Do as `evaluate`, for kernels. One that never wants the gradient gets none of its code."""
    prior = prior_with_slopes(surrogate.prior, position, scratch.slopes)
    if prior == -np.inf:
        return prior
    point, coefficients = scratch.point, scratch.coefficients
    for i in range(point.size):
        point[i] = position[i]
    fill_features(surrogate.process, point, scratch.scaled, scratch.features)
    penalty = _pull_within_extent(surrogate, scratch) if surrogate.extent else 0.0
    _multiply(surrogate.process.weights, scratch.features, scratch.scores)
    if surrogate.extent:
        for i in range(scratch.scores.size):
            part = np.exp(min(scratch.scores[i], 600.0)) - surrogate.rss_offset
            scratch.scores[i] = np.sqrt(max(part, 0.0))
    _multiply(surrogate.mixing, scratch.scores, coefficients)
    for i in range(coefficients.size):
        coefficients[i] = surrogate.offset[i] - coefficients[i]
    by_coefficient, by_noise, rows = scratch.by_coefficient, scratch.by_noise, scratch.rows
    likelihood = likelihood_with_slopes(
        surrogate.likelihood, coefficients, position, by_coefficient, by_noise, rows, gradient
    )
    # Where failure is expected the density steps down, and falls where it would rise further.
    failing = _failing(surrogate.border, position, scratch)
    excess = max(likelihood - surrogate.peak, 0.0)
    depth = _DEPTH + 2.0 * excess
    density = prior + likelihood - penalty - failing * depth
    power = surrogate.power if density > surrogate.floor else 1.0
    if gradient:
        weight = 1.0 - 2.0 * failing * (excess > 0.0)
        _finish_gradient(surrogate, scratch, weight, _SHARPNESS * failing * (1.0 - failing) * depth)
        for i in range(position.size):
            scratch.slopes[i] *= power
    return surrogate.power * density + (1.0 - surrogate.power) * min(density - surrogate.floor, 0.0)


@inner
def _finish_gradient(
    surrogate: Surrogate, scratch: Scratch, by_likelihood: float, by_margin: float
) -> None:
    slopes, dimension = scratch.slopes, scratch.point.size
    _multiply_transposed(surrogate.mixing, scratch.by_coefficient, -by_likelihood, scratch.scores)
    _multiply_transposed(surrogate.process.weights, scratch.scores, 1.0, scratch.by_feature)
    process, features = surrogate.process, scratch.features
    pull_back(process, scratch.scaled, features, scratch.by_feature, scratch.spare, slopes)
    for i in range(slopes.size):
        slopes[i] += by_likelihood * scratch.by_noise[i]
    for axis in range(dimension if by_margin else 0):
        for i in range(dimension):
            slopes[i] += by_margin * scratch.pull[axis] * surrogate.border.metric[axis, i]


@inner
def _failing(border: Feasibility, position: Floats, scratch: Scratch) -> float:
    """Return how sure a failure is, and leave the margin's gradient, in its metric, in `pull`."""
    if not border.coefficients.size:
        return 0.0
    point, pull, margin = scratch.point, scratch.pull, border.intercept
    _multiply(border.metric, position, point)
    for axis in range(point.size):
        pull[axis] = 0.0
    for k in range(border.coefficients.size):
        squared_distance = 0.0
        for axis in range(point.size):
            squared_distance += (point[axis] - border.vectors[k, axis]) ** 2
        term = border.coefficients[k] * np.exp(-border.gamma * squared_distance)
        margin += term
        for axis in range(point.size):
            pull[axis] += 2.0 * border.gamma * term * (border.vectors[k, axis] - point[axis])
    return 1.0 / (1.0 + np.exp(min(_SHARPNESS * margin, 600.0)))


@inner
def _pull_within_extent(surrogate: Surrogate, scratch: Scratch) -> float:
    """Far from its runs an emulated RSS may fall again; use that at their edge, and a penalty."""
    point, scaled, squared = scratch.point, scratch.scaled, 0.0
    for i in range(scaled.size):
        squared += scaled[i] ** 2
    excess = squared / surrogate.extent**2
    if excess <= 1.0:
        return 0.0
    centre = surrogate.process.centre
    for i in range(point.size):
        point[i] = centre[i] + (point[i] - centre[i]) / np.sqrt(excess)
    fill_features(surrogate.process, point, scaled, scratch.features)
    return 4.0 * scaled.size * (excess - 1.0)


@inner
def _multiply(matrix: Floats, vector: Floats, product: Floats) -> None:
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * vector[j]
        product[i] = total


@inner
def _multiply_transposed(matrix: Floats, vector: Floats, factor: float, product: Floats) -> None:
    for j in range(matrix.shape[1]):
        product[j] = 0.0
    for i in range(matrix.shape[0]):
        weight = factor * vector[i]
        for j in range(matrix.shape[1]):
            product[j] += weight * matrix[i, j]
