"""Student's t noise, under which a few outliers barely move the fit.

This is the robust model of Lange, Little and Taylor (1989). For residuals rᵢ, the scale σ and ν
degrees of freedom, rᵢ/σ has Student's t distribution:

    log L = Σ [log Γ((ν + 1)/2) − log Γ(ν/2) − ½ log(πνσ²) − ((ν + 1)/2) log(1 + rᵢ²/(νσ²))].

ν is the signal's `degrees`. If the signal states an sd, each residual is divided by that and σ is
1. Otherwise σ² ~ Inverse-Gamma(w/2, w s²/2) as in variance.py, where s² is by default taken from
the likeliest σ² of the best fit.

That prior is not conjugate here, so σ² cannot be integrated out. During the search for the best fit
it is set to its likeliest value for each residual. After that it is sampled, through one
hyperparameter u between 0 and 1:

    log σ² = centre + stretch × log(u/(1 − u)).
"""

import math

import numpy as np
from scipy.special import ndtri, stdtr

from emuinfer.core.arrays import Floats
from emuinfer.machinery.compiler.jit import inner, kernel
from emuinfer.problems.noise.base import NO_VALUES, Context, SignalNoise
from emuinfer.problems.noise.variance import Variance
from emuinfer.problems.signal import Signal

# A common choice for robust fits. Fewer degrees resist outliers more, and lose more precision if
# the errors are in fact normal.
DEFAULT_DEGREES = 4.0

# Indices of the constants: ν, w, w s², and the centre and the stretch of log σ².
_DEGREES, _WEIGHT, _PRIOR_SQUARES, _LOG_CENTRE, _STRETCH = range(5)

# The stretch, in posterior sds of log σ². Near the centre du = d(log σ²)/(4 × stretch), so this
# gives u an sd of about 0.1, which is the scale that the samplers expect.
_STRETCH_SDS = 2.5
_COORDINATE_MARGIN = 1e-12  # keeps u from 0 and 1, where its logit is infinite

_MAX_EM_STEPS = 1000
_EM_TOLERANCE = 1e-9  # the relative change in σ² at which the iteration stops

# Outliers are expected here, and must not decide a test of the other residuals. So normal scores
# are cut at this size, which about 1% of them exceed by chance.
_MAX_NORMAL_SCORE = 2.5


@inner
def _variance_at_coordinate(constants: Floats, coordinate: float) -> float:
    """Return σ² at the hyperparameter u. The logit has no limits, so neither has σ²."""
    u = min(max(coordinate, _COORDINATE_MARGIN), 1.0 - _COORDINATE_MARGIN)
    return np.exp(constants[_LOG_CENTRE] + constants[_STRETCH] * np.log(u / (1.0 - u)))


@inner
def _likeliest_variance(
    coefficients: Floats, degrees: float, weight: float, prior_squares: float
) -> float:
    """Find the likeliest σ² by the EM algorithm (Lange, Little and Taylor 1989).

    It starts from above, and repeats σ² ← (w s² + Σ (ν + 1) rᵢ²/(ν + rᵢ²/σ²)) / (n + w).
    """
    variance = prior_squares
    for i in range(coefficients.size):
        variance += coefficients[i] ** 2
    for _ in range(_MAX_EM_STEPS):
        weighted_squares, previous = prior_squares, variance
        for i in range(coefficients.size):
            square = coefficients[i] ** 2
            weighted_squares += (degrees + 1.0) * square / (degrees + square / variance)
        variance = weighted_squares / (coefficients.size + weight)
        if abs(variance - previous) < _EM_TOLERANCE * variance:
            break
    return variance


@kernel
def _variance_of(constants: Floats, coefficients: Floats, hyper: Floats) -> float:
    """Return σ²: at its hyperparameter if it has one, 1 if the sd is known, else the likeliest."""
    if hyper.size:
        return _variance_at_coordinate(constants, hyper[0])
    if constants[_WEIGHT] == 0.0:
        return 1.0
    return _likeliest_variance(
        coefficients, constants[_DEGREES], constants[_WEIGHT], constants[_PRIOR_SQUARES]
    )


def log_student(
    constants: Floats,
    fixed: Floats,
    coefficients: Floats,
    hyper: Floats,
    coefficient_gradient: Floats,
    hyper_gradient: Floats,
    scratch: Floats,
    with_gradient: bool,
) -> float:
    """Return the log-likelihood, plus the log prior of an unknown σ². See `LogLikelihood`."""
    degrees = constants[_DEGREES]
    variance = _variance_of(constants, coefficients, hyper)
    count = coefficients.size + constants[_WEIGHT]
    # The derivative in log σ² is (weighted_squares − count)/2, once the loop has added to them.
    weighted_squares = constants[_PRIOR_SQUARES] / variance
    log_density = -0.5 * (count * np.log(variance) + weighted_squares)
    for i in range(coefficients.size):
        denominator = degrees * variance + coefficients[i] ** 2
        log_density -= 0.5 * (degrees + 1.0) * np.log(denominator / (degrees * variance))
        coefficient_gradient[i] = -(degrees + 1.0) * coefficients[i] / denominator
        weighted_squares -= coefficient_gradient[i] * coefficients[i]
    if hyper.size:  # change the variable from log σ² to u
        u = min(max(hyper[0], _COORDINATE_MARGIN), 1.0 - _COORDINATE_MARGIN)
        u_per_logit = u * (1.0 - u)
        log_density -= np.log(u_per_logit)
        gradient_in_logit = 0.5 * (weighted_squares - count) * constants[_STRETCH] + 2.0 * u - 1.0
        hyper_gradient[0] += gradient_in_logit / u_per_logit
    return log_density


class StudentNoise(SignalNoise):
    """Independent errors with Student's t distribution, whose scale is known or inferred."""

    label = "student-t"
    compiled = staticmethod(log_student)
    remedy_if_outliers = ""

    def __init__(self, signal: Signal, context: Context) -> None:
        super().__init__(signal, context)
        self._degrees = DEFAULT_DEGREES if signal.degrees is None else signal.degrees
        self.fixed = np.zeros(signal.size)  # unused
        # Without a best fit, σ² has only the prior that the signal states, if any.
        variance_without_fit = Variance(signal, None, context.fitted_share)
        self.quantities = variance_without_fit.quantities
        self._constants_without_fit = self._constants_for(variance_without_fit)
        self.constants = self._constants_without_fit
        if not self.sd_is_known and context.residual is not None:
            self.constants = self._constants_for_sampling(context.residual)
            self.dimension = 1

    def pointwise(self, coefficients: Floats, noise_values: Floats) -> Floats:
        nu_variance = self._degrees * self._variance_from(noise_values)
        log_peak = self._log_gamma_ratio() - 0.5 * math.log(math.pi * nu_variance)
        falls = (0.5 * self._degrees + 0.5) * np.log1p(coefficients**2 / nu_variance)
        return log_peak + np.log(self._inverse_sd) - falls

    def log_constant(self) -> float:
        log_peak = self._log_gamma_ratio() - 0.5 * math.log(math.pi * self._degrees)
        of_likelihood = self.count * log_peak + self._log_jacobian()
        if self.sd_is_known:
            return of_likelihood
        prior_shape = 0.5 * self.constants[_WEIGHT]
        prior_scale = 0.5 * self.constants[_PRIOR_SQUARES]
        of_prior = prior_shape * math.log(prior_scale) - math.lgamma(prior_shape)
        return of_likelihood + of_prior + math.log(self.constants[_STRETCH])

    def standardise(self, rows: Floats, noise_values: Floats, near: Floats) -> Floats:
        """Apply the weights of iteratively reweighted least squares, (ν + 1)/(νσ² + r²)."""
        denominators = self._degrees * self._variance_from(noise_values) + np.square(near)
        return rows * np.sqrt((self._degrees + 1) / denominators)

    def replicate(
        self, predicted: Floats, noise_values: Floats, rng: np.random.Generator
    ) -> Floats:
        scales = np.sqrt(noise_values[:, :1]) if self.signal.sd is None else self.signal.sd
        return predicted + scales * rng.standard_t(self._degrees, predicted.shape)

    def best_values(self, coefficients: Floats, hyper: Floats, with_prior: bool) -> Floats:
        if self.sd_is_known:
            return NO_VALUES
        if with_prior:
            variance = _variance_of(self.constants, coefficients, np.array(hyper))
        else:
            variance = _variance_of(self._constants_without_fit, coefficients, NO_VALUES)
        return np.array([variance])

    def starts(self, coefficients: Floats) -> list[Floats]:
        """Start at the centre, which is the likeliest σ² of the best fit."""
        return [np.array([0.5])]

    def normal_scores(self, residual: Floats, noise_values: Floats) -> Floats:
        t_values = self.project(residual) / math.sqrt(self._variance_from(noise_values))
        return ndtri(stdtr(self._degrees, t_values)).clip(-_MAX_NORMAL_SCORE, _MAX_NORMAL_SCORE)

    def _constants_for(self, prior: Variance) -> Floats:
        """Return the constants for this prior of σ², with no centre or stretch yet."""
        return np.array([self._degrees, prior.weight, prior.prior_squares, 0.0, 0.0])

    def _constants_for_sampling(self, residual: Floats) -> Floats:
        """Return constants whose prior and hyperparameter are centred on the best fit."""
        signal, context, degrees = self.signal, self.context, self._degrees
        assert context.residual_for_prior is not None
        # `Variance` centres on a mean square, which outliers would inflate. So it is given a
        # residual whose every value is the robust scale.
        variance = _variance_of(self._constants_without_fit, context.residual_for_prior, NO_VALUES)
        prior = Variance(signal, np.full(signal.size, math.sqrt(variance)), context.fitted_share)
        constants = self._constants_for(prior)
        constants[_LOG_CENTRE] = math.log(_variance_of(constants, residual, NO_VALUES))
        # Each observation has the Fisher information ν/(2(ν + 3)) about log σ².
        information = 0.5 * (signal.size * degrees / (degrees + 3) + prior.weight)
        constants[_STRETCH] = _STRETCH_SDS / math.sqrt(information)
        return constants

    def _log_gamma_ratio(self) -> float:
        """Return log Γ((ν + 1)/2) − log Γ(ν/2)."""
        half_degrees = 0.5 * self._degrees
        return math.lgamma(half_degrees + 0.5) - math.lgamma(half_degrees)

    def _variance_from(self, noise_values: Floats) -> float:
        """Return σ², which is the one value, or 1 if the sd is known."""
        return 1.0 if self.sd_is_known else float(noise_values[0])
