"""The fit of a Gaussian process: its trend, its axes and its knots.

The symbols are those of `process`. For the training points X and the targets Y, the steps are:

1. Choose a frame: a centre, and axes that will each have a length scale.
2. Fit the polynomial trend by least squares, β = argmin ‖Y − H β‖, where H holds its terms at X.
3. Tune the length scales and the nugget η on the residuals E = Y − H β (see `tuning`).
4. Solve for the weights of the knots, α = (K + η I)⁻¹ E. The variance of output k is then
   σ_k² = E_kᵀ α_k / n, which is its maximum-likelihood estimate.
"""

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.emulation.gaussian_process import (
    MANY_PARAMETERS,
    GaussianProcess,
    features_of,
    predict_mean,
    trend_size,
)
from emuinfer.emulation.point_sets import Frame, axis_sds, pick_farthest, whiten
from emuinfer.machinery.helper import call_in_helper

_SMOOTHNESS = (np.inf, 2.5, 1.5)  # the Matérn ν of each of KERNELS; the RBF is its limit

# The numbers below are judgements.
# Only the first points tune the kernel. More barely move the hyperparameters, at a cubic cost.
_MAX_TUNING_POINTS = 400
# In many dimensions, more knots would make a move on the emulator dearer than a solve.
_MAX_KNOTS = 1200
# The gradients that show the active subspace are taken at so many points, by forward differences
# of so many standard deviations. Each point costs a prediction for each parameter.
_GRADIENT_POINTS = 100
_GRADIENT_STEP = 0.01
# Tuning starts from long length scales, in standard deviations of the points. In many dimensions
# the start grows with the distances between points, as the root of the dimension.
_INITIAL_LENGTH_SCALE = 4.0
_INITIAL_LENGTH_SCALE_PER_ROOT_DIMENSION = 2
_UNTUNED_NUGGET = 1e-6
# A trend must leave at least so many degrees of freedom for the process, or its degree is lowered.
_MIN_RESIDUAL_FREEDOM = 2
# This share is added to the diagonal of the normal equations, to keep them solvable in rounding.
_RELATIVE_JITTER = 1e-13


def fit_process(
    points: Floats, targets: Floats, kernel: int, degree: int, is_tuned: bool = True
) -> GaussianProcess:
    """Fit a polynomial trend by least squares, and a Gaussian process to its residuals.

    Args:
        points: The training points in the unit cube, (points, dimension).
        targets: The values to fit, (points, outputs).
        kernel: An index into `KERNELS`.
        degree: The highest degree of the trend. In many dimensions the trend is linear.
        is_tuned: If not, the length scales stay where tuning would start, and torch is not loaded.
    """
    _, dimension = points.shape
    if dimension <= MANY_PARAMETERS or not is_tuned:
        return _fit_in_frame(points, targets, kernel, degree, whiten(points), is_tuned)
    return _fit_in_active_subspace(points, targets, kernel)


def _fit_in_active_subspace(points: Floats, targets: Floats, kernel: int) -> GaussianProcess:
    """Fit a process in many dimensions, with its length scales along the directions that matter.

    A first fit, along the parameters' own axes, shows the few directions in which the residuals of
    a linear trend vary: their active subspace (Constantine 2015). The second fit uses those.
    """
    degree = 1
    sds = axis_sds(points)
    parameter_frame = Frame(points.mean(axis=0), np.diag(1 / sds))
    pilot = _fit_in_frame(
        points[:_MAX_KNOTS], targets[:_MAX_KNOTS], kernel, degree, parameter_frame
    )
    active_frame = Frame(pilot.centre, _active_axes(pilot, points[:_GRADIENT_POINTS], sds) / sds)
    if len(points) <= _MAX_KNOTS:
        return _fit_in_frame(points, targets, kernel, degree, active_frame)
    knot_rows = _choose_knots(points @ pilot.transform.T)
    process = _fit_in_frame(points[knot_rows], targets[knot_rows], kernel, degree, active_frame)
    return _refit_weights(process, knot_rows, points, targets)


def _active_axes(process: GaussianProcess, points: Floats, sds: Floats) -> Floats:
    """Return the principal axes of how the outputs' gradients vary among some points.

    The axes are rows, with the most active first, in coordinates that are divided by `sds`. The
    mean gradient is taken off, since the linear trend accounts for it.
    """
    predictions = predict_mean(process, points)
    steps = np.diag(_GRADIENT_STEP * sds)
    # These are proportional to the gradients: (dimension, points, outputs).
    differences = np.array([predict_mean(process, points + step) - predictions for step in steps])
    variations = (differences - differences.mean(axis=1, keepdims=True)).reshape(sds.size, -1)
    _, eigenvectors = np.linalg.eigh(variations @ variations.T)
    return eigenvectors.T[::-1]


def _choose_knots(scaled_points: Floats) -> Array:
    """Return the rows of the points that tune the kernel, and of those that fill their gaps."""
    tuning_points = scaled_points[:_MAX_TUNING_POINTS]
    other_points = scaled_points[_MAX_TUNING_POINTS:]
    added = pick_farthest(other_points, tuning_points, _MAX_KNOTS - _MAX_TUNING_POINTS)
    return np.append(np.arange(_MAX_TUNING_POINTS), _MAX_TUNING_POINTS + added)


def _refit_weights(
    process: GaussianProcess, knot_rows: Array, points: Floats, targets: Floats
) -> GaussianProcess:
    """Refit the weights of a process to all the points, of which only `knot_rows` are its knots.

    This is the subset of regressors (Rasmussen and Williams 2006, section 8.3.1). With the
    features Φ of all the points, and the correlations K among the knots, it solves

        (ΦᵀΦ + η K) w = Φᵀ Y,

    where η K is added only in the block of the knots, so that the trend is not penalised.
    """
    features = features_of(process, points)
    _, knot_count = process.knots.shape
    normal_matrix = features.T @ features
    normal_matrix[:knot_count, :knot_count] += process.nugget * features[knot_rows, :knot_count]
    normal_matrix += np.diag(_RELATIVE_JITTER * normal_matrix.diagonal())
    weights = np.linalg.solve(normal_matrix, features.T @ targets)
    return process._replace(weights=np.ascontiguousarray(weights.T))


def _fit_in_frame(
    points: Floats, targets: Floats, kernel: int, degree: int, frame: Frame, is_tuned: bool = True
) -> GaussianProcess:
    """Fit a process that has a knot at every point, and a length scale for each axis of a frame."""
    count, dimension = points.shape
    while degree > 0 and count < trend_size(dimension, degree) + _MIN_RESIDUAL_FREEDOM:
        degree -= 1

    # A process without knots has only the terms of the trend as its features.
    trend_only = GaussianProcess(
        centre=frame.centre,
        transform=frame.matrix,
        knots=np.empty((dimension, 0)),
        weights=np.empty((0, trend_size(dimension, degree))),
        variances=np.empty(0),
        nugget=0.0,
        kernel=kernel,
        degree=degree,
    )
    trend_terms = features_of(trend_only, points)
    residuals = targets - trend_terms @ _least_squares(trend_terms, targets)

    whitened = (points - frame.centre) @ frame.matrix.T
    length_scale = _initial_length_scale(dimension)
    if is_tuned:
        log_hyperparameters, knot_weights = call_in_helper(
            "emuinfer.emulation.tuning:tune_and_solve",
            whitened,
            residuals,
            _SMOOTHNESS[kernel],
            length_scale,
            _MAX_TUNING_POINTS,
        )
    else:
        log_hyperparameters = np.log([length_scale] * dimension + [_UNTUNED_NUGGET])
        knot_weights = _knot_weights(trend_only, whitened / length_scale, residuals)
    length_scales = np.exp(log_hyperparameters[:-1])

    # The trend is a polynomial in the scaled coordinates, so the same one needs new coefficients.
    transform = np.ascontiguousarray(frame.matrix / length_scales[:, None])
    trend_only = trend_only._replace(transform=transform)
    trend_weights = _least_squares(features_of(trend_only, points), targets - residuals)
    return trend_only._replace(
        knots=np.ascontiguousarray((whitened / length_scales).T),
        weights=np.ascontiguousarray(np.vstack([knot_weights, trend_weights]).T),
        variances=(residuals * knot_weights).mean(axis=0),
        nugget=float(np.exp(log_hyperparameters[-1])),
    )


def _knot_weights(like: GaussianProcess, knots: Floats, residuals: Floats) -> Array:
    """Return α for rows of scaled points, with the kernel of another process."""
    count, dimension = knots.shape
    process = like._replace(
        centre=np.zeros(dimension),
        transform=np.eye(dimension),
        knots=np.ascontiguousarray(knots.T),
        weights=np.empty((0, count + 1)),
        degree=0,
    )
    correlations = features_of(process, knots)[:, :count]
    return np.linalg.solve(correlations + _UNTUNED_NUGGET * np.eye(count), residuals)


def _initial_length_scale(dimension: int) -> float:
    """Return the length scale from which tuning starts, in standard deviations of the points."""
    if dimension <= MANY_PARAMETERS:
        return _INITIAL_LENGTH_SCALE
    return _INITIAL_LENGTH_SCALE_PER_ROOT_DIMENSION * dimension**0.5


def _least_squares(terms: Floats, targets: Floats) -> Array:
    coefficients, *_ = np.linalg.lstsq(terms, targets)
    return coefficients
