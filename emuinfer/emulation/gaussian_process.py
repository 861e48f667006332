"""A fitted Gaussian process, and its compiled prediction.

All outputs share one kernel, so one pass over the training points predicts them all. The formulae
are the standard ones (Rasmussen and Williams 2006, chapters 2 and 4).

A point x of the unit cube is first mapped to coordinates in which every length scale is 1:

    z = T (x − c).

The *knots* zᵢ are the training points in those coordinates. At the distance r = ‖z − zᵢ‖ the
correlation k, and the factor g = −k′(r) / r that its gradient needs, are

    kernel      k(r)                        g(r)
    rbf         exp(−r²/2)                  k(r)
    matern52    (1 + s + s²/3) exp(−s)      (5/3) (1 + s) exp(−s)      with s = √5 r
    matern32    (1 + s) exp(−s)             3 exp(−s)                  with s = √3 r

The *features* φ(x) are the correlations k with the knots, followed by the terms h(z) of a
polynomial trend. Those are 1, z₀, z₁, ... for a linear trend, and 1, z₀, z₀z₀, z₁, z₁z₀, z₁z₁, ...
for a quadratic one. Output j has the predictive mean and variance

    m_j(x) = w_jᵀ φ(x)
    v_j(x) = σ_j² (1 − kᵀ (K + η I)⁻¹ k + η),

where K holds the correlations among the knots and η is the nugget. The variance takes the trend as
known. Any function L of the features, such as a mean or a log-likelihood, has the gradient

    ∇ₓ L = Tᵀ (Σᵢ ∂L/∂kᵢ g(rᵢ) (zᵢ − z) + Σₜ ∂L/∂hₜ ∇hₜ(z)).
"""

import math
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.machinery.compiler.jit import inner, kernel

KERNELS = ("rbf", "matern52", "matern32")
RBF, MATERN52, MATERN32 = range(len(KERNELS))
# With more parameters than this, no affordable design covers a box, and few directions matter, so
# the fit and the engine change their methods. The number is a judgement.
MANY_PARAMETERS = 12

# The constants of `_exp_negative`.
_LOG_2 = math.log(2)
_MAX_EXPONENT = 700.0  # exp(−700) is still a normal double, which exp(−709) is not
# The Taylor coefficients of exp, with the highest power first. For arguments within ±ln(2)/2, the
# first term that is left out is 4e-18.
_TAYLOR_COEFFICIENTS = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_EXPONENT_BIAS = 1023  # of an IEEE 754 double
_MANTISSA_BITS = 52


class GaussianProcess(NamedTuple):
    """A fitted Gaussian process. The names of its fields are keys in stored files."""

    centre: Floats  # c
    transform: Floats  # T, (dimension, dimension)
    knots: Floats  # zᵢ, as columns: (dimension, knots)
    weights: Floats  # w_j, as rows: (outputs, features)
    variances: Floats  # σ_j², of each output about its trend
    nugget: float  # η, as a share of those variances
    kernel: int  # an index into KERNELS
    degree: int  # of the polynomial trend: 0, 1 or 2


def trend_size(dimension: int, degree: int) -> int:
    """Return the number of terms in a polynomial of some degree, in so many variables."""
    return math.comb(dimension + degree, degree)


@inner
def fill_features(
    process: GaussianProcess, point: Floats, scaled: Floats, features: Floats
) -> None:
    """Write the scaled coordinates z of a point into `scaled`, and its φ into `features`."""
    dimension, knot_count = process.knots.shape
    # The places of the correlations first gather the squared distances from the knots.
    for i in range(knot_count):
        features[i] = 0.0
    for axis in range(dimension):
        coordinate = 0.0
        for j in range(dimension):
            coordinate += process.transform[axis, j] * (point[j] - process.centre[j])
        scaled[axis] = coordinate
        for i in range(knot_count):
            features[i] += (coordinate - process.knots[axis, i]) ** 2
    for i in range(knot_count):
        features[i] = _correlation(features[i], process.kernel)

    # The trend: the constant, then each coordinate with its products with those up to itself.
    features[knot_count] = 1.0
    term = knot_count + 1
    if process.degree > 0:
        for axis in range(dimension):
            features[term] = scaled[axis]
            term += 1
            if process.degree > 1:
                for other_axis in range(axis + 1):
                    features[term] = scaled[axis] * scaled[other_axis]
                    term += 1


@inner
def pull_back(
    process: GaussianProcess,
    scaled: Floats,
    features: Floats,
    feature_gradient: Floats,
    scratch: Floats,
    gradient: Floats,
) -> None:
    """Add ∇ₓ L to `gradient`, by the chain rule, for a function L of the features.

    Args:
        process: The process whose features they are.
        scaled: The point's z, as `fill_features` left it.
        features: The point's φ, as `fill_features` left it.
        feature_gradient: ∂L/∂φ. It is overwritten.
        scratch: Space for as many numbers as there are features. It is overwritten.
        gradient: The gradient in the coordinates of the unit cube, to which this one is added.
    """
    dimension, knot_count = process.knots.shape
    _multiply_by_gradient_factors(process, scaled, features, scratch, feature_gradient)
    for axis in range(dimension):
        derivative = 0.0  # of L by this coordinate of z
        for i in range(knot_count):
            derivative += feature_gradient[i] * (process.knots[axis, i] - scaled[axis])
        if process.degree == 1:
            derivative += feature_gradient[knot_count + 1 + axis]
        elif process.degree == 2:
            # After the constant, the term z_a has the place a (a + 3) / 2, and z_a z_b comes
            # b + 1 places later for b ≤ a. The square z_a² counts twice: here, and in the loop.
            linear = knot_count + 1 + axis * (axis + 3) // 2
            square = linear + 1 + axis
            derivative += feature_gradient[linear] + feature_gradient[square] * scaled[axis]
            for other_axis in range(dimension):
                high, low = max(axis, other_axis), min(axis, other_axis)
                product = knot_count + 2 + high * (high + 3) // 2 + low
                derivative += feature_gradient[product] * scaled[other_axis]
        for j in range(dimension):
            gradient[j] += derivative * process.transform[axis, j]


@inner
def _multiply_by_gradient_factors(
    process: GaussianProcess,
    scaled: Floats,
    features: Floats,
    scratch: Floats,
    feature_gradient: Floats,
) -> None:
    """Multiply ∂L/∂kᵢ in `feature_gradient` by g(rᵢ), for each knot."""
    dimension, knot_count = process.knots.shape
    if process.kernel == RBF:  # whose g is the correlation itself
        for i in range(knot_count):
            feature_gradient[i] *= features[i]
    else:
        squared_distances = scratch
        for i in range(knot_count):
            squared_distances[i] = 0.0
        for axis in range(dimension):
            for i in range(knot_count):
                squared_distances[i] += (scaled[axis] - process.knots[axis, i]) ** 2
        for i in range(knot_count):
            feature_gradient[i] *= _matern_gradient_factor(squared_distances[i], process.kernel)


@inner
def _matern_gradient_factor(squared_distance: float, kind: int) -> float:
    """Return g(r) = −k′(r) / r for a Matérn kernel."""
    s = np.sqrt((5.0 if kind == MATERN52 else 3.0) * squared_distance)
    polynomial = 5.0 / 3.0 * (1.0 + s) if kind == MATERN52 else 3.0
    return polynomial * _exp_negative(s)


@inner
def _correlation(squared_distance: float, kind: int) -> float:
    """Return k(r) for one of the kernels."""
    if kind == RBF:
        return _exp_negative(0.5 * squared_distance)
    s = np.sqrt((5.0 if kind == MATERN52 else 3.0) * squared_distance)
    quadratic_term = s * s / 3.0 if kind == MATERN52 else 0.0
    return (1.0 + s + quadratic_term) * _exp_negative(s)


@inner
def _exp_negative(x: float) -> float:
    """Return exp(−x) to double precision, for x ≥ 0. Unlike the library's exp, this vectorises.

    With n the whole number nearest to x / ln 2, exp(−x) = 2⁻ⁿ exp(n ln 2 − x). The first factor is
    built from its bits, and the second is a Taylor series, summed by Horner's rule.
    """
    x = min(x, _MAX_EXPONENT)
    n = np.rint(x * (1 / _LOG_2))
    remainder = n * _LOG_2 - x
    series = 0.0
    for coefficient in _TAYLOR_COEFFICIENTS:
        series = series * remainder + coefficient
    power_of_two = np.int64((_EXPONENT_BIAS - np.int32(n)) << _MANTISSA_BITS).view(np.float64)
    return series * power_of_two


@kernel
def _feature_rows(process: GaussianProcess, points: Floats) -> Floats:
    """Compute the features of each point, from an array of doubles in C order."""
    rows = np.empty((points.shape[0], process.weights.shape[1]))
    scaled = np.empty(points.shape[1])
    for i in range(points.shape[0]):
        fill_features(process, points[i], scaled, rows[i])
    return rows


def features_of(process: GaussianProcess, points: Floats) -> Floats:
    """Return the features φ of each point, (points, features)."""
    # The copy gives every array one type, so that the kernel is compiled only once.
    return _feature_rows(process, np.array(points, dtype=float, order="C"))


def predict_mean(process: GaussianProcess, points: Floats) -> Floats:
    """Return the predictive mean m, (points, outputs)."""
    return features_of(process, points) @ process.weights.T


def predict_variance(process: GaussianProcess, points: Floats) -> Floats:
    """Return the predictive variance v, (points, outputs), which includes the nugget."""
    from scipy.linalg import cholesky, solve_triangular

    dimension, knot_count = process.knots.shape
    # The knots are scaled already, so their features are taken without the transform.
    untransformed = process._replace(centre=np.zeros(dimension), transform=np.eye(dimension))
    knot_correlations = features_of(untransformed, process.knots.T)[:, :knot_count]
    factor = cholesky(knot_correlations + process.nugget * np.eye(knot_count), lower=True)
    point_correlations = features_of(process, points)[:, :knot_count]
    whitened = solve_triangular(factor, point_correlations.T, lower=True)
    explained_share = np.square(whitened).sum(axis=0)  # kᵀ (K + η I)⁻¹ k
    remaining_share = np.maximum(1.0 - explained_share, 0.0) + process.nugget
    return np.outer(remaining_share, process.variances)
