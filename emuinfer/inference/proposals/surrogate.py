"""The emulated log posterior density, compiled with its gradient.

An emulator is folded into the likelihood, so that no step rebuilds a waveform. At a point x,

    scores = W φ(x)                           the Gaussian process, with the features φ
    coefficients = offset − mixing @ scores   the residual, in the basis that the likelihood reads
    log density = log prior + log-likelihood(coefficients) − P(failure) × depth

The last term steps the density down where the simulator is expected to fail. It is finite, so the
density is positive wherever the prior's is, as the correction requires.

An emulator that adds to a coarse model has an offset that depends on x. That is found outside the
compiled code, for many points at once.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.emulation.emulator import Emulator
from emuinfer.emulation.feasibility import Feasibility
from emuinfer.emulation.gaussian_process import GaussianProcess, fill_features, pull_back
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.prior import Prior, coordinate_as_solved, log_prior_in_kernel
from emuinfer.machinery.compiler.jit import as_bool, brief_kernel, inner, kernel
from emuinfer.problems.noise.compiled_likelihood import (
    SCRATCH_ROWS,
    Likelihood,
    log_likelihood_with_gradient,
)
from emuinfer.problems.simulator import Simulator

MAX_EXPONENT = 600.0  # exp overflows a little above 709

# The rest are judgements, whose effect the correction removes.
# A deeper or sharper step wastes fewer solves on failures, and hides more if the classifier errs.
_FAILURE_DEPTH = 4.0  # in log density
_FAILURE_SHARPNESS = 3.0  # log odds of failure, for each unit of the classifier's margin
_MAX_WIDENED_EXCESS = 1.5  # sds beyond the typical radius, at which widening ends


class Surrogate(NamedTuple):
    """The emulated posterior, as arrays that compiled code can read."""

    prior: Prior
    likelihood: Likelihood
    process: GaussianProcess
    offset: Floats
    mixing: Floats
    feasibility: Feasibility
    max_log_likelihood: float  # the highest that a solve has had
    rss_extent: float  # the radius of an RSS emulator's runs, in length scales; 0 for a waveform's
    rss_offset: float  # that an RSS emulator adds to the RSS before it takes the logarithm
    suits_short_steps: bool  # it does not if it calls a user's function, or has whole numbers
    power: float = 1.0  # below 1 the posterior is tempered
    floor: float = -np.inf  # log density below which it is not, since a heavy tail would spread far


@dataclass(frozen=True, eq=False)
class CoarseSurrogate:
    """The emulated posterior of an emulator that adds to a coarse model. It has no gradient."""

    compiled: Surrogate  # as if the coarse model's outputs were zero
    posterior: Posterior
    coarse: Simulator

    def offsets_at(self, positions: Floats) -> Floats:
        """Return the offset at each row of positions, which is NaN if the coarse model fails."""
        offsets = np.full((len(positions), self.compiled.offset.size), np.nan)
        inside = self.posterior.supports(positions)
        outputs = self.coarse.outputs_at(self.posterior.theta(positions[inside]))
        offsets[inside] = self.compiled.offset - self.posterior.noise.project(outputs)
        return offsets


AnySurrogate = Surrogate | CoarseSurrogate


def compiled_part(surrogate: AnySurrogate) -> Surrogate:
    """Return the arrays of a surrogate of either kind."""
    return surrogate.compiled if isinstance(surrogate, CoarseSurrogate) else surrogate


def _changed(surrogate: AnySurrogate, **fields: Any) -> AnySurrogate:
    if isinstance(surrogate, CoarseSurrogate):
        return replace(surrogate, compiled=surrogate.compiled._replace(**fields))
    return surrogate._replace(**fields)


class Scratch(NamedTuple):
    """The work arrays of one evaluation. `by_x` holds derivatives with respect to x."""

    gradient: Floats  # the result, by the position
    by_noise: Floats  # the likelihood's, by the position, through the noise alone
    point: Floats
    scaled: Floats  # the point, in length scales
    margin_gradient: Floats  # of the classifier, in its own metric
    features: Floats
    by_feature: Floats
    spare: Floats  # for `pull_back`
    scores: Floats
    coefficients: Floats
    by_coefficient: Floats
    likelihood_rows: Floats


def build_surrogate(
    posterior: Posterior,
    emulator: Emulator,
    max_log_likelihood: float = np.inf,
    compressed: bool = True,
) -> AnySurrogate:
    """Combine an emulator with a posterior.

    Args:
        posterior: Gives the prior, the observations and the model of the noise.
        emulator: An emulator of the waveform or of the RSS.
        max_log_likelihood: The highest that a solve has had. Where failure is expected, the density
            falls as the emulated log-likelihood rises above it.
        compressed: Whether a long series may be reduced to fewer coefficients.
    """
    if emulator.target == "rss":
        return _rss_surrogate(posterior, emulator, max_log_likelihood)
    mean_residual = posterior.problem.observations - emulator.mean
    compressed = compressed and emulator.coarse is None
    likelihood, offset, mixing = posterior.noise.emulated(mean_residual, emulator.basis, compressed)
    compiled = Surrogate(
        posterior.prior,
        likelihood,
        emulator.process,
        np.array(offset),
        np.array(mixing, order="C"),
        emulator.feasibility,
        max_log_likelihood,
        rss_extent=0.0,
        rss_offset=0.0,
        suits_short_steps=_suits_short_steps(posterior),
    )
    return CoarseSurrogate(compiled, posterior, emulator.coarse) if emulator.coarse else compiled


def _rss_surrogate(
    posterior: Posterior, emulator: Emulator, max_log_likelihood: float
) -> Surrogate:
    """Build a surrogate in which the roots of the parts of the RSS stand for the whole residual.

    The process is changed to predict the logarithms of those parts as its scores.
    """
    process, generalised = emulator.process, emulator.generalised
    weights = emulator.basis.T @ process.weights
    constant_feature = process.knots.shape[1]
    weights[:, constant_feature] += emulator.mean
    size = posterior.problem.observations.size
    likelihood, offset, mixing = posterior.noise.emulated(
        np.zeros(size), np.eye(1, size), not generalised
    )
    return Surrogate(
        posterior.prior,
        likelihood,
        process._replace(weights=np.ascontiguousarray(weights)),
        np.array(offset),
        np.array(generalised.band_basis if generalised else mixing, order="C"),
        emulator.feasibility,
        max_log_likelihood,
        rss_extent=float(np.linalg.norm(process.knots, axis=0).max()),
        rss_offset=generalised.offset if generalised else 0.0,
        suits_short_steps=_suits_short_steps(posterior),
    )


def _suits_short_steps(posterior: Posterior) -> bool:
    space = posterior.problem.space
    calls_python = space.joint or any(term.reads_parameters for term in posterior.noise.terms)
    return not (calls_python or space.is_integer.any())


def widened(surrogate: AnySurrogate, inflation: float, peak_log_density: float) -> AnySurrogate:
    """Temper a surrogate so that a normal posterior with this peak is `inflation` times as wide."""
    compiled = compiled_part(surrogate)
    fall = 0.5 * inflation**2 * (np.sqrt(compiled.prior.lower.size) + _MAX_WIDENED_EXCESS) ** 2
    return _changed(surrogate, power=compiled.power / inflation**2, floor=peak_log_density - fall)


def without_feasibility(surrogate: AnySurrogate) -> AnySurrogate:
    """Return a surrogate whose density does not step down where failure is expected."""
    feasibility = compiled_part(surrogate).feasibility._replace(coefficients=np.empty(0))
    return _changed(surrogate, feasibility=feasibility)


def emulated_log_density(surrogate: AnySurrogate, position: Floats) -> float:
    """Return the log density, up to the same constant as `Posterior.log_density`."""
    if isinstance(surrogate, CoarseSurrogate):
        return float(emulated_log_densities(surrogate, position[None])[0])
    return evaluate(surrogate, position, new_scratch(surrogate), False)


def emulated_log_densities(surrogate: AnySurrogate, positions: Floats) -> Floats:
    """Return the log density at each row of positions."""
    compiled, positions = compiled_part(surrogate), np.array(positions, order="C")
    offsets = np.empty((len(positions), 0))
    if isinstance(surrogate, CoarseSurrogate):
        offsets = surrogate.offsets_at(positions)
        compiled = compiled._replace(offset=compiled.offset.copy())
    log_densities = _evaluate_rows(compiled, positions, offsets, new_scratch(compiled))
    return np.where(np.isnan(log_densities), -np.inf, log_densities)


@kernel
def _evaluate_rows(
    surrogate: Surrogate, positions: Floats, offsets: Floats, scratch: Scratch
) -> Floats:
    """Evaluate each row. If the `offsets` have columns, they overwrite the surrogate's in turn."""
    log_densities = np.empty(len(positions))
    for row in range(len(positions)):
        for i in range(offsets.shape[1]):
            surrogate.offset[i] = offsets[row, i]
        log_densities[row] = evaluate_in_kernel(surrogate, positions[row], scratch, as_bool(False))
    return log_densities


def new_scratch(surrogate: Surrogate) -> Scratch:
    """Allocate the work arrays for a surrogate."""
    dimension, parameter_count = surrogate.prior.lower.size, surrogate.process.centre.size
    coefficient_count, score_count = surrogate.mixing.shape
    feature_count = surrogate.process.weights.shape[1]
    return Scratch(
        gradient=np.zeros(dimension),
        by_noise=np.zeros(dimension),
        point=np.zeros(parameter_count),
        scaled=np.zeros(parameter_count),
        margin_gradient=np.zeros(parameter_count),
        features=np.zeros(feature_count),
        by_feature=np.zeros(feature_count),
        spare=np.zeros(feature_count),
        scores=np.zeros(score_count),
        coefficients=np.zeros(coefficient_count),
        by_coefficient=np.zeros(coefficient_count),
        likelihood_rows=np.zeros((SCRATCH_ROWS, coefficient_count)),
    )


@brief_kernel
def evaluate(
    surrogate: Surrogate, position: Floats, scratch: Scratch, with_gradient: bool
) -> float:
    """Return the log density and, if asked, leave its gradient in `scratch.gradient`."""
    return evaluate_in_kernel(surrogate, position, scratch, with_gradient)


@inner
def evaluate_in_kernel(
    surrogate: Surrogate, position: Floats, scratch: Scratch, with_gradient: bool
) -> float:
    """Do as `evaluate` within a kernel. One that never wants the gradient gets none of its code."""
    log_prior = log_prior_in_kernel(surrogate.prior, position, scratch.gradient, with_gradient)
    if log_prior == -np.inf:
        return log_prior
    point, coefficients = scratch.point, scratch.coefficients
    for i in range(point.size):
        point[i] = coordinate_as_solved(surrogate.prior, i, position[i])
    fill_features(surrogate.process, point, scratch.scaled, scratch.features)
    penalty = _clamp_to_rss_extent(surrogate, scratch) if surrogate.rss_extent else 0.0
    _multiply(surrogate.process.weights, scratch.features, scratch.scores)
    if surrogate.rss_extent:  # from the logarithms of the parts of the RSS to their roots
        for i in range(scratch.scores.size):
            part = np.exp(min(scratch.scores[i], MAX_EXPONENT)) - surrogate.rss_offset
            scratch.scores[i] = np.sqrt(max(part, 0.0))
    _multiply(surrogate.mixing, scratch.scores, coefficients)
    for i in range(coefficients.size):
        coefficients[i] = surrogate.offset[i] - coefficients[i]
    log_likelihood = log_likelihood_with_gradient(
        surrogate.likelihood,
        coefficients,
        position,
        scratch.by_coefficient,
        scratch.by_noise,
        scratch.likelihood_rows,
        with_gradient,
    )

    # Where failure is expected the density steps down, and falls where it would rise further.
    failure = _failure_probability(surrogate.feasibility, position, scratch)
    excess = max(log_likelihood - surrogate.max_log_likelihood, 0.0)
    depth = _FAILURE_DEPTH + 2.0 * excess
    untempered = log_prior + log_likelihood - penalty - failure * depth
    if with_gradient:
        by_likelihood = 1.0 - 2.0 * failure if excess > 0.0 else 1.0
        by_margin = _FAILURE_SHARPNESS * failure * (1.0 - failure) * depth
        _add_to_prior_gradient(surrogate, scratch, by_likelihood, by_margin)
        power = surrogate.power if untempered > surrogate.floor else 1.0
        for i in range(position.size):
            scratch.gradient[i] *= power
    below_floor = min(untempered - surrogate.floor, 0.0)
    return surrogate.power * untempered + (1.0 - surrogate.power) * below_floor


@inner
def _add_to_prior_gradient(
    surrogate: Surrogate, scratch: Scratch, by_likelihood: float, by_margin: float
) -> None:
    """Add the gradients of the log-likelihood and of the classifier's margin, by the chain rule.

    `by_likelihood` and `by_margin` are the log density's derivatives with respect to those two.
    """
    gradient, parameter_count = scratch.gradient, scratch.point.size
    by_score = scratch.scores  # the scores themselves are no longer needed
    _multiply_transposed(surrogate.mixing, scratch.by_coefficient, -by_likelihood, by_score)
    _multiply_transposed(surrogate.process.weights, by_score, 1.0, scratch.by_feature)
    process, features = surrogate.process, scratch.features
    pull_back(process, scratch.scaled, features, scratch.by_feature, scratch.spare, gradient)
    for i in range(gradient.size):
        gradient[i] += by_likelihood * scratch.by_noise[i]
    if by_margin != 0.0:
        metric = surrogate.feasibility.metric
        for axis in range(parameter_count):
            for i in range(parameter_count):
                gradient[i] += by_margin * scratch.margin_gradient[axis] * metric[axis, i]


@inner
def _failure_probability(feasibility: Feasibility, position: Floats, scratch: Scratch) -> float:
    """Return the logistic function of the classifier's margin, and fill in `margin_gradient`."""
    if not feasibility.coefficients.size:
        return 0.0
    point, gradient = scratch.point, scratch.margin_gradient
    vectors, gamma, margin = feasibility.vectors, feasibility.gamma, feasibility.intercept
    _multiply(feasibility.metric, position, point)
    for axis in range(point.size):
        gradient[axis] = 0.0
    for k in range(feasibility.coefficients.size):
        squared_distance = 0.0
        for axis in range(point.size):
            squared_distance += (point[axis] - vectors[k, axis]) ** 2
        term = feasibility.coefficients[k] * np.exp(-gamma * squared_distance)
        margin += term
        for axis in range(point.size):
            gradient[axis] += 2.0 * gamma * term * (vectors[k, axis] - point[axis])
    return 1.0 / (1.0 + np.exp(min(_FAILURE_SHARPNESS * margin, MAX_EXPONENT)))


@inner
def _clamp_to_rss_extent(surrogate: Surrogate, scratch: Scratch) -> float:
    """Move a point that lies beyond an RSS emulator's runs to their edge, and return a penalty.

    Far from its runs, an emulated RSS may fall again.
    """
    point, scaled = scratch.point, scratch.scaled
    squared_radius = 0.0
    for i in range(scaled.size):
        squared_radius += scaled[i] ** 2
    squared_ratio = squared_radius / surrogate.rss_extent**2
    if squared_ratio <= 1.0:
        return 0.0
    centre = surrogate.process.centre
    for i in range(point.size):
        point[i] = centre[i] + (point[i] - centre[i]) / np.sqrt(squared_ratio)
    fill_features(surrogate.process, point, scaled, scratch.features)
    return _FAILURE_DEPTH * scaled.size * (squared_ratio - 1.0)


@inner
def _multiply(matrix: Floats, vector: Floats, product: Floats) -> None:
    """Set `product` to matrix @ vector, without allocating."""
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * vector[j]
        product[i] = total


@inner
def _multiply_transposed(matrix: Floats, vector: Floats, factor: float, product: Floats) -> None:
    """Set `product` to factor × matrix.T @ vector, without allocating."""
    for j in range(matrix.shape[1]):
        product[j] = 0.0
    for i in range(matrix.shape[0]):
        weight = factor * vector[i]
        for j in range(matrix.shape[1]):
            product[j] += weight * matrix[i, j]
