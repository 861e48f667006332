"""Smooth, periodic model mismatch: a likelihood over the harmonics that the measurement holds.

A stationary error on a cycle has independent Fourier coefficients (Whittle's likelihood is exact
there). Harmonics above the measurement's noise floor are left out, so sampling the same beat more
finely adds no information.
"""

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.noise.base import SignalNoise
from emuinfer.machinery.compiled import inner, kernel
from emuinfer.problems.signal import Signal

SPECTRAL = 1
HARMONICS = (12, 40)  # the fewest and the most that are used
_FLOOR_HARMONIC = 100  # the floor is measured from the most used up to this one
_ABOVE_FLOOR = 20.0  # in power; white noise passes it in one harmonic of 10⁷
MIN_SAMPLES = 48
_ROLLOFFS = (1.5, 24.0)
_NOTABLE_GAP, _MAX_GAP = 0.03, 0.25  # of the period
# The least variance of a coefficient, as a share of the best fit's mean-square misfit. A model that
# is wrong by that much is not to be trusted in harmonics a thousand times fainter; without a floor
# the likelihood gives up the mean pressure to match them.
_FLOOR = 1e-3
# The most variance of the smooth error, in the same unit. A fit absorbs some error, but hardly 96%.
_CEILING = 25.0
_NEGLIGIBLE = 1e-8  # of white noise's variance in one coefficient: the least smooth error


class SpectralNoise(SignalNoise):
    """White noise plus a Matérn process of unknown variance, corner and roll-off.

    Each has a log-uniform prior. Where the sd is known, the process has the variance that white
    noise leaves of it. An observation is one harmonic: its cosine and sine together.
    """

    kind = SPECTRAL

    def __init__(self, signal: Signal, best_residual: Floats) -> None:
        super().__init__(signal)
        self.quantities = ("sigma2", "corner", "rolloff")[self.known :]
        self.dimension = len(self.quantities)
        phases, gaps = _phases(signal)
        if gaps.max() > _NOTABLE_GAP:
            self.notes = (
                f"'{signal.name}' has a gap of {gaps.max():.0%} of the period. The residual is "
                "interpolated across it, so the correlated likelihood is approximate.",
            )
        self.harmonics, self._white_variance = _held_harmonics(phases, signal.values)
        self._white_variance *= float(np.mean(np.square(self._per_sd)))
        self.count = 2 * self.harmonics + 1
        weights = 0.5 * (gaps + np.roll(gaps, 1))  # the trapezoid rule, round the cycle
        projection = _fourier_basis(phases, self.harmonics) * weights[:, None]
        self._projection = projection * np.reshape(self._per_sd, (-1, 1))
        if self.known:
            self._white_variance = min(self._white_variance, 1.0)
        self._white = white = self._white_variance * np.square(projection).sum(axis=0)
        misfit = float(np.square(self.project(best_residual)).sum())
        self.fixed = np.maximum(white, _FLOOR * (min(misfit, 1.0) if self.known else misfit))
        variances = [_NEGLIGIBLE * self.fixed[0], _CEILING * max(misfit, self.fixed.sum())]
        if self.known:
            variances = [max(1.0 - self._white_variance, variances[0])] * 2
        ranges = np.log([variances, (1.0, HARMONICS[1]), _ROLLOFFS])
        self.constants = np.append(ranges[:, 0], np.diff(ranges))

    def project(self, residuals: Floats) -> Floats:
        return residuals @ self._projection

    def draw_values(self, coefficients: Floats, hyper: Floats, rng: np.random.Generator) -> Floats:
        return self.best_values(coefficients, hyper, True)

    def best_values(self, coefficients: Floats, hyper: Floats, with_prior: bool) -> Floats:
        """σ² is the whole error's variance at one time: smooth and white together."""
        values = np.array(_shape(self.constants, np.array(hyper)))
        values[0] += self._white_variance
        return values[self.known :]

    def standardise(self, coefficients: Floats, values: Floats) -> Floats:
        return coefficients / np.sqrt(self._variances(values))

    def pointwise(self, coefficients: Floats, values: Floats) -> Floats:
        variances = self._variances(values)
        terms = -0.5 * (np.log(2 * np.pi * variances) + coefficients**2 / variances)
        return np.append(terms[0], terms[1::2] + terms[2::2])

    def observations(self) -> tuple[str, Array]:
        return "harmonic", np.arange(self.harmonics + 1)

    def starts(self, coefficients: Floats) -> list[Floats]:
        size = np.log(coefficients @ coefficients + 1e-300) - self.constants[0]
        size = np.clip(size / (self.constants[3] or 1.0), 0, 1)
        return [np.array([size, shape, shape])[self.known :] for shape in (0.2, 0.7)]

    def _standard_noise(self, values: Floats, rng: np.random.Generator) -> Floats:
        smooth = (np.array([self._variances(row) for row in values]) - self._white).clip(min=0)
        basis = _fourier_basis(_phases(self.signal)[0], self.harmonics)
        errors = (np.sqrt(smooth) * rng.standard_normal(smooth.shape)) @ basis.T
        errors += np.sqrt(self._white_variance) * super()._standard_noise(values, rng)
        return errors / self.spread(values)[0][:, None]

    def _variances(self, values: Floats) -> Floats:
        least = np.exp(self.constants[0])
        total = least if self.known else max(values[0] - self._white_variance, least)
        harmonics = (np.arange(self.count) + 1) // 2
        shape = (1 + (harmonics / values[-2]) ** 2) ** (-0.5 * values[-1])
        return self.fixed + total * shape / shape.sum()


def resolves_harmonics(signal: Signal) -> bool:
    """Tell whether a signal is periodic, and is sampled densely enough all round its cycle."""
    enough = signal.period is not None and signal.size >= MIN_SAMPLES
    return enough and bool(_phases(signal)[1].max() <= _MAX_GAP)


@kernel
def _shape(constants: Floats, hyper: Floats) -> tuple[float, float, float]:
    """Return the smooth error's variance, corner and roll-off."""
    size = hyper[0] if hyper.size == 3 else 0.0
    return (
        np.exp(constants[0] + size * constants[3]),
        np.exp(constants[1] + hyper[hyper.size - 2] * constants[4]),
        np.exp(constants[2] + hyper[hyper.size - 1] * constants[5]),
    )


@inner
def log_spectral(
    constants: Floats,
    white: Floats,
    coefficients: Floats,
    hyper: Floats,
    slopes: Floats,
    hyper_slopes: Floats,
    scratch: Floats,
) -> float:
    """Return the log-likelihood of Fourier coefficients, up to a constant, and set its slopes.

    The smooth error has a Matérn spectrum: flat up to the corner, then falling as a power.
    """
    total, corner, rolloff = _shape(constants, hyper)
    shape_sum = corner_sum = rolloff_sum = 0.0
    for harmonic in range(coefficients.size // 2 + 1):
        beyond = (harmonic / corner) ** 2
        log_shape = -0.5 * rolloff * np.log(1.0 + beyond)
        shape, by_corner = np.exp(log_shape), rolloff * beyond / (1.0 + beyond)
        scratch[0, harmonic], scratch[1, harmonic], scratch[2, harmonic] = (
            shape,
            by_corner,
            log_shape,
        )
        shape *= 2.0 if harmonic else 1.0
        shape_sum += shape
        corner_sum += shape * by_corner
        rolloff_sum += shape * log_shape
    value = by_total = by_corner = by_rolloff = 0.0
    product = 1.0  # of variances in units of the white ones; one logarithm serves several
    for i in range(coefficients.size):
        harmonic = (i + 1) // 2
        smooth = total * scratch[0, harmonic] / shape_sum
        precision = 1.0 / (white[i] + smooth)
        slopes[i] = -coefficients[i] * precision
        value += 0.5 * coefficients[i] * slopes[i]
        product *= precision * white[i]
        if product < 1e-200 or i == coefficients.size - 1:
            value, product = value + 0.5 * np.log(product), 1.0
        by_smooth = 0.5 * (slopes[i] ** 2 - precision) * smooth
        by_total += by_smooth
        by_corner += by_smooth * (scratch[1, harmonic] - corner_sum / shape_sum)
        by_rolloff += by_smooth * (scratch[2, harmonic] - rolloff_sum / shape_sum)
    hyper_slopes[0] = by_total * constants[3]
    hyper_slopes[hyper.size - 2] = by_corner * constants[4]
    hyper_slopes[hyper.size - 1] = by_rolloff * constants[5]
    return value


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


def _phases(signal: Signal) -> tuple[Floats, Floats]:
    phases = (signal.times - signal.times[0]) / (signal.period or np.nan)
    return phases, np.diff(phases, append=1.0)
