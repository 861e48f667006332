"""Smooth, periodic model mismatch: a likelihood over the harmonics that the measurement holds.

A stationary error on a cycle has independent Fourier coefficients (Whittle's likelihood is exact
there). Harmonics above the measurement's noise floor are left out, so sampling the same beat more
finely adds no information.
"""

import numpy as np
from scipy.optimize import minimize

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.inference.posterior.densities import Likelihood, fill_spectrum, log_spectral
from emuinfer.problems.problem import Problem
from emuinfer.problems.space import Parameter, ParameterSpace

HARMONICS = (12, 40)  # the fewest and the most that are used
_FLOOR_HARMONIC = 100  # the floor is measured from the most used up to this one
_ABOVE_FLOOR = 20.0  # in power; white noise passes it in one harmonic of 10⁷
_MIN_SAMPLES = 48
_NOTABLE_GAP, _MAX_GAP = 0.03, 0.25  # of the period
# The least variance of a coefficient, as a share of the best fit's mean-square misfit. A model that
# is wrong by that much is not to be trusted in harmonics a thousand times fainter; without a floor
# the likelihood gives up the mean pressure to match them.
_FLOOR = 1e-3
# The most variance of the smooth error, in the same unit. A fit absorbs some error, but hardly 96%.
_CEILING = 25.0
_NEGLIGIBLE = 1e-8  # of white noise's variance in one coefficient: the least smooth error


class CorrelatedNoise:
    """White noise plus a Matérn process of unknown variance, corner and roll-off.

    Each has a log-uniform prior. An observation is one harmonic: its cosine and sine together.
    """

    names: tuple[str, ...] = ("sigma2", "corner", "rolloff")
    dimension = 3

    def __init__(self, problem: Problem, best_residual: Floats) -> None:
        self.notes = check_sampling(problem)
        phases, gaps = _phases(problem)
        self.harmonics, self._white_variance = _held_harmonics(phases, problem.observations)
        self.count = 2 * self.harmonics + 1
        weights = 0.5 * (gaps + np.roll(gaps, 1))  # the trapezoid rule, round the cycle
        self._projection = _fourier_basis(phases, self.harmonics) * weights[:, None]
        white = self._white_variance * np.square(self._projection).sum(axis=0)
        misfit = float(np.square(self.project(best_residual)).sum())
        white = np.maximum(white, _FLOOR * misfit)
        largest = _CEILING * max(misfit, white.sum())
        self._space = ParameterSpace(
            [
                Parameter("variance", _NEGLIGIBLE * white[0], largest, log=True),
                Parameter("corner_harmonic", 1.0, float(HARMONICS[1]), log=True),
                Parameter("power", 1.5, 24.0, log=True),
            ]
        )
        self.likelihood = Likelihood(0.0, 0.0, white, self._space.origin, self._space.span)

    def project(self, residuals: Floats) -> Floats:
        return residuals @ self._projection

    def log_marginal(self, residual: Floats, hyper: Floats) -> float:
        return log_spectral(self.likelihood, self.project(residual), hyper)

    def log_conditional(self, residual: Floats, hyper: Floats, values: Floats) -> float:
        return self.log_marginal(residual, hyper)

    def draw_values(self, residual: Floats, hyper: Floats, rng: np.random.Generator) -> Floats:
        return self._values(hyper)

    def estimate(self, residual: Floats) -> tuple[Floats, Floats]:
        coefficients = self.project(residual)
        size = np.clip(self._space.to_unit([np.square(coefficients).sum() + 1e-300, 1, 2])[0], 0, 1)
        fits = [
            minimize(
                lambda hyper: -log_spectral(self.likelihood, coefficients, hyper),
                [size, shape, shape],
                bounds=[(0.0, 1.0)] * self.dimension,
            )
            for shape in (0.2, 0.7)
        ]
        hyper = min(fits, key=lambda fit: fit.fun).x
        return hyper, self._values(hyper)

    def standardise(self, residuals: Floats, values: Floats) -> Floats:
        return self.project(residuals) / np.sqrt(self._variances(values))

    def pointwise(self, residual: Floats, values: Floats) -> Floats:
        variances = self._variances(values)
        terms = -0.5 * (np.log(2 * np.pi * variances) + self.project(residual) ** 2 / variances)
        return np.append(terms[0], terms[1::2] + terms[2::2])

    def centre(self, values: Floats) -> Floats:
        return np.exp(np.log(values).mean(axis=0))

    def _values(self, hyper: Floats) -> Floats:
        """σ² is the whole error's variance at one time: smooth and white together."""
        values = self._space.from_unit(hyper)
        values[0] += self._white_variance
        return values

    def _variances(self, values: Floats) -> Floats:
        smooth = max(values[0] - self._white_variance, self._space.limits[0][0])
        variances = np.empty(self.count)
        fill_spectrum(self.likelihood, self._space.to_unit([smooth, *values[1:]]), variances)
        return variances


def _fourier_basis(phases: Floats, harmonics: int) -> Floats:
    """Return columns of unit mean square: the constant, then each cosine and sine."""
    angles = 2 * np.pi * np.outer(phases, np.arange(1, harmonics + 1))
    waves = np.sqrt(2) * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return np.column_stack([np.ones(phases.size), waves.reshape(phases.size, -1)])


def _held_harmonics(phases: Floats, observations: Floats) -> tuple[int, float]:
    """Return the last harmonic that stands above the noise floor, and the variance beyond it."""
    highest = min(_FLOOR_HARMONIC, int(0.45 * phases.size))
    most = min(HARMONICS[1], 2 * highest // 3)
    # What each harmonic explains beyond the lower ones: a periodogram that gaps do not smear.
    orthonormal = np.linalg.qr(_fourier_basis(phases, highest))[0]
    explained = orthonormal.T @ observations
    power = np.square(explained[1:]).reshape(highest, 2).mean(axis=1)
    held = np.flatnonzero(power[:most] > _ABOVE_FLOOR * power[most:].mean()) + 1
    harmonics = int(held.max(initial=HARMONICS[0]))
    count = 2 * harmonics + 1
    beyond = observations - orthonormal[:, :count] @ explained[:count]
    variance = beyond @ beyond / (phases.size - count)
    return harmonics, max(float(variance), 1e-14 * float(np.square(observations).mean()), 1e-100)


def _phases(problem: Problem) -> tuple[Floats, Floats]:
    phases = (problem.times - problem.times[0]) / problem.period
    return phases, np.diff(phases, append=1.0)


def check_sampling(problem: Problem) -> tuple[str, ...]:
    """Refuse observations that are too sparse for harmonics, and note a gap that blurs them."""
    gaps = _phases(problem)[1]
    if gaps.size < _MIN_SAMPLES or gaps.max() > _MAX_GAP:
        raise InputError(
            f"Correlated noise needs at least {_MIN_SAMPLES} samples and no gap above "
            f"{_MAX_GAP:.0%} of the period; there are {gaps.size}, with a gap of {gaps.max():.0%}. "
            "Use independent noise (--noise iid)."
        )
    if gaps.max() <= _NOTABLE_GAP:
        return ()
    return (
        f"The measurement has a gap of {gaps.max():.0%} of the period. The residual is "
        "interpolated across it, so the correlated likelihood is approximate.",
    )
