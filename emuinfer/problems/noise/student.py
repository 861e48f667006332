"""Robust noise: a few wild values cost little, and so barely move the fit."""

import math

import numpy as np
from scipy.special import ndtri, stdtr

from emuinfer.core.arrays import Floats
from emuinfer.machinery.compiled import inner, kernel
from emuinfer.problems.noise.base import NONE, Context, SignalNoise
from emuinfer.problems.noise.variance import Variance
from emuinfer.problems.signal import Signal

USUAL_DEGREES = 4.0
_DEGREES, _WEIGHT, _PRIOR_SQUARES, _LOG_CENTRE, _STRETCH = range(5)  # among the constants
_STRETCH_SDS = 2.5  # of log σ², in which its coordinate has an sd of about 0.1, as samplers expect
_EDGE = 1e-12
_MOST_SCORE = 2.5  # wild values are expected here, and must not decide a test of the rest


@inner
def _variance_at(constants: Floats, coordinate: float) -> float:
    """The coordinate is the logistic of log σ², so its range sets no limit to σ²."""
    inside = min(max(coordinate, _EDGE), 1.0 - _EDGE)
    return np.exp(constants[_LOG_CENTRE] + constants[_STRETCH] * np.log(inside / (1.0 - inside)))


@inner
def _likeliest_variance(
    coefficients: Floats, degrees: float, weight: float, prior_squares: float
) -> float:
    """Iterate the EM step (Lange, Little and Taylor 1989), from the normal estimate downwards."""
    variance = prior_squares
    for i in range(coefficients.size):
        variance += coefficients[i] ** 2
    for _ in range(1000):
        squares, before = prior_squares, variance
        for i in range(coefficients.size):
            square = coefficients[i] ** 2
            squares += (degrees + 1.0) * square / (degrees + square / variance)
        variance = squares / (coefficients.size + weight)
        if abs(variance - before) < 1e-9 * variance:
            break
    return variance


@kernel
def _variance_of(constants: Floats, coefficients: Floats, hyper: Floats) -> float:
    """Return σ²: at its coordinate if it has one, else the likeliest; or 1, if the sd is known."""
    if hyper.size:
        return _variance_at(constants, hyper[0])
    if constants[_WEIGHT] == 0.0:
        return 1.0
    prior = constants[_WEIGHT], constants[_PRIOR_SQUARES]
    return _likeliest_variance(coefficients, constants[_DEGREES], *prior)


def log_student(
    constants: Floats,
    fixed: Floats,
    coefficients: Floats,
    hyper: Floats,
    slopes: Floats,
    hyper_slopes: Floats,
    scratch: Floats,
    gradient: bool,
) -> float:
    """Return the log-likelihood, times the prior of an unknown σ²."""
    degrees, variance = constants[_DEGREES], _variance_of(constants, coefficients, hyper)
    count, squares = coefficients.size + constants[_WEIGHT], constants[_PRIOR_SQUARES] / variance
    total = -0.5 * (count * np.log(variance) + squares)
    for i in range(coefficients.size):
        spread = degrees * variance + coefficients[i] ** 2
        total -= 0.5 * (degrees + 1.0) * np.log(spread / (degrees * variance))
        slopes[i] = -(degrees + 1.0) * coefficients[i] / spread
        squares -= slopes[i] * coefficients[i]
    if hyper.size:
        inside = min(max(hyper[0], _EDGE), 1.0 - _EDGE)
        per_logit = inside * (1.0 - inside)
        total -= np.log(per_logit)
        by_logit = 0.5 * (squares - count) * constants[_STRETCH] + 2.0 * inside - 1.0
        hyper_slopes[0] += by_logit / per_logit
    return total


class StudentNoise(SignalNoise):
    """(y − output)/σ has Student's t distribution. σ² is known, or has an inverse-gamma prior."""

    label, compiled, if_wild = "student-t", staticmethod(log_student), ""

    def __init__(self, signal: Signal, context: Context) -> None:
        super().__init__(signal, context)
        self._degrees = degrees = signal.degrees or USUAL_DEGREES
        self.fixed, unscaled = np.zeros(signal.size), Variance(signal, None, context.fitted)
        self.quantities = unscaled.quantities
        self.constants = np.array([degrees, unscaled.weight, unscaled.prior_squares, 0.0, 0.0])
        self._unscaled = self.constants
        if not (self.known or context.residual is None or context.closest is None):
            scale = math.sqrt(_variance_of(self._unscaled, context.closest, NONE))
            prior = Variance(signal, np.full(signal.size, scale), context.fitted)
            self.constants = np.array([degrees, prior.weight, prior.prior_squares, 0.0, 0.0])
            information = 0.5 * (signal.size * degrees / (degrees + 3) + prior.weight)
            self.constants[_LOG_CENTRE] = math.log(
                _variance_of(self.constants, context.residual, NONE)
            )
            self.constants[_STRETCH] = _STRETCH_SDS / math.sqrt(information)
            self.dimension = 1

    def pointwise(self, coefficients: Floats, values: Floats) -> Floats:
        half, spread = 0.5 * self._degrees, self._degrees * self._variance(values)
        peak = math.lgamma(half + 0.5) - math.lgamma(half) - 0.5 * math.log(math.pi * spread)
        return peak + np.log(self._per_sd) - (half + 0.5) * np.log1p(coefficients**2 / spread)

    def log_constant(self) -> float:
        half, shape = 0.5 * self._degrees, 0.5 * self.constants[_WEIGHT]
        peak = math.lgamma(half + 0.5) - math.lgamma(half) - 0.5 * math.log(2 * math.pi * half)
        total = self.count * peak + self._log_jacobian()
        if self.known:
            return total
        prior = shape * math.log(0.5 * self.constants[_PRIOR_SQUARES]) - math.lgamma(shape)
        return total + prior + math.log(self.constants[_STRETCH])

    def standardise(self, rows: Floats, values: Floats, near: Floats) -> Floats:
        """These are the weights of iteratively reweighted least squares."""
        spreads = self._degrees * self._variance(values) + np.square(near)
        return rows * np.sqrt((self._degrees + 1) / spreads)

    def replicate(self, predicted: Floats, values: Floats, rng: np.random.Generator) -> Floats:
        scales = np.sqrt(values[:, :1]) if self.signal.sd is None else self.signal.sd
        return predicted + scales * rng.standard_t(self._degrees, predicted.shape)

    def best_values(self, coefficients: Floats, hyper: Floats, with_prior: bool) -> Floats:
        if self.known:
            return NONE
        constants, hyper = (self.constants, hyper) if with_prior else (self._unscaled, NONE)
        return np.array([_variance_of(constants, coefficients, np.array(hyper))])

    def starts(self, coefficients: Floats) -> list[Floats]:
        return [np.array([0.5])]

    def normal_scores(self, residual: Floats, values: Floats) -> Floats:
        shares = stdtr(self._degrees, self.project(residual) / math.sqrt(self._variance(values)))
        return ndtri(shares).clip(-_MOST_SCORE, _MOST_SCORE)

    def _variance(self, values: Floats) -> float:
        return 1.0 if self.known else float(values[0])
