"""Smooth, periodic model mismatch: a likelihood over the harmonics that the measurement holds.

A stationary error on a cycle has independent Fourier coefficients (Whittle's likelihood is exact
there). Harmonics above the measurement's noise floor are left out, so sampling the same beat more
finely adds no information.
"""

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.findings import Finding
from emuinfer.machinery.compiled import kernel
from emuinfer.problems.noise.base import Context, piles_up
from emuinfer.problems.noise.harmonics import (
    HARMONICS,
    cycle_weights,
    fourier_basis,
    held_harmonics,
    largest_gap,
    phases_of,
)
from emuinfer.problems.noise.normal import CorrelatedNoise
from emuinfer.problems.signal import Signal

_ROLLOFFS = (1.5, 24.0)
_NOTABLE_GAP = 0.03  # of the period
# The least variance of a coefficient, as a share of the mean-square mismatch that least squares
# leaves. One fault, such as a filter, errs alike in all the faint harmonics, and they must not
# count as many witnesses. With this floor no parameters can beat least squares by more than
# 1/(2 × floor) = 1.5 in log-likelihood, so that fit always stays among the plausible ones.
_FLOOR = 1 / 3
# The smooth error is at least the mismatch that is seen, and a fit may have absorbed 96% of it.
_CEILING = 25.0
_NEGLIGIBLE = 1e-8  # of white noise's variance in one coefficient: the least smooth error


@kernel
def _shape(constants: Floats, hyper: Floats) -> tuple[float, float, float]:
    """Return the smooth error's variance, corner and roll-off."""
    size = hyper[0] if hyper.size == 3 else 0.0
    return (
        np.exp(constants[0] + size * constants[3]),
        np.exp(constants[1] + hyper[hyper.size - 2] * constants[4]),
        np.exp(constants[2] + hyper[hyper.size - 1] * constants[5]),
    )


def log_spectral(
    constants: Floats,
    least: Floats,
    coefficients: Floats,
    hyper: Floats,
    slopes: Floats,
    hyper_slopes: Floats,
    scratch: Floats,
    gradient: bool,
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
    product = 1.0  # of variances in units of the least ones; one logarithm serves several
    for i in range(coefficients.size):
        harmonic = (i + 1) // 2
        smooth = total * scratch[0, harmonic] / shape_sum
        precision = 1.0 / (least[i] + smooth)
        slopes[i] = -coefficients[i] * precision
        value += 0.5 * coefficients[i] * slopes[i]
        product *= precision * least[i]
        if product < 1e-200 or i == coefficients.size - 1:
            value, product = value + 0.5 * np.log(product), 1.0
        by_smooth = 0.5 * (slopes[i] ** 2 - precision) * smooth
        by_total += by_smooth
        by_corner += by_smooth * (scratch[1, harmonic] - corner_sum / shape_sum)
        by_rolloff += by_smooth * (scratch[2, harmonic] - rolloff_sum / shape_sum)
    hyper_slopes[0] += by_total * constants[3]
    hyper_slopes[hyper.size - 2] += by_corner * constants[4]
    hyper_slopes[hyper.size - 1] += by_rolloff * constants[5]
    return value


class SpectralNoise(CorrelatedNoise):
    """White noise plus a Matérn process of unknown variance, corner and roll-off.

    Each has a log-uniform prior. Where the sd is known, the process has the variance that white
    noise leaves of it. An observation is one harmonic: its cosine and sine together.
    """

    compiled = staticmethod(log_spectral)

    def __init__(self, signal: Signal, context: Context) -> None:
        super().__init__(signal, context)
        assert context.residual is not None
        self.quantities = ("sigma2", "corner", "rolloff")[self.known :]
        self.dimension = self.shape_parameters = len(self.quantities)
        self.harmonics, self._white_variance = held_harmonics(
            self._basis, self._distinct_times(), signal.values
        )
        self._white_variance *= float(np.mean(np.square(self._per_sd)))
        self.count = 2 * self.harmonics + 1
        projection = self._basis(self.harmonics) * self._weights()[:, None]
        self._projection = projection * np.reshape(self._per_sd, (-1, 1))
        if self.known:
            self._white_variance = min(self._white_variance, 1.0)
        self._white = self._white_variance * np.square(projection).sum(axis=0)
        # Models that are compared share the floor, or their criteria would compare their floors.
        mismatch, *of_rivals = map(self._mismatch, (context.residual, *context.rivals))
        shared = min([mismatch, *of_rivals, 1.0 if self.known else np.inf])
        self.fixed = np.maximum(self._white, self._floor_share(context.best) * shared)
        least = _NEGLIGIBLE * self._white[0]
        seen = of_rivals if context.shared else [mismatch]
        variances = [max(min(seen), least), _CEILING * (max(seen) + self._white.sum())]
        if self.known:
            variances = [max(1.0 - self._white_variance, least)] * 2
        ranges = np.log([variances, (1.0, HARMONICS[1]), _ROLLOFFS])
        self.constants = np.append(ranges[:, 0], np.diff(ranges))

    def project(self, residuals: Floats) -> Floats:
        return residuals @ self._projection

    def pointwise(self, coefficients: Floats, values: Floats) -> Floats:
        variances = self.fixed + self._spectrum(values)
        terms = -0.5 * (np.log(2 * np.pi * variances) + coefficients**2 / variances)
        return np.append(terms[0], terms[1::2] + terms[2::2])

    def log_constant(self) -> float:
        """The density is that of the harmonics, and not of the samples."""
        return -0.5 * float(np.log(2 * np.pi * self.fixed).sum())

    def standardise(self, rows: Floats, values: Floats, near: Floats) -> Floats:
        return rows / np.sqrt(self.fixed + self._spectrum(values))

    def best_values(self, coefficients: Floats, hyper: Floats, with_prior: bool) -> Floats:
        """σ² is the error's variance at one time: smooth and white together."""
        values = np.array(_shape(self.constants, np.array(hyper)))
        values[0] += self._white_variance
        return values[self.known :]

    def starts(self, coefficients: Floats) -> list[Floats]:
        size = np.log(coefficients @ coefficients + 1e-300) - self.constants[0]
        size = np.clip(size / (self.constants[3] or 1.0), 0, 1)
        return [np.array([size, shape, shape])[self.known :] for shape in (0.2, 0.7)]

    def findings(self, hyper: Floats) -> list[Finding]:
        found = self._assumptions()
        if not self.known and piles_up(hyper[:, 0]):
            text = (
                f"The variance of the mismatch in '{self.signal.name}' presses on its limit, which "
                f"is {_CEILING:g} times the least that the model can reach. The priors or the "
                "other measurements conflict with this one; check them."
            )
            found.append(Finding.of("noise-limit", text, self.signal.name))
        return found

    def observations(self) -> tuple[str, Array]:
        return "harmonic", np.arange(self.harmonics + 1)

    def _basis(self, harmonics: int) -> Floats:
        """Return columns of unit mean square: the constant, and then two for each harmonic."""
        return fourier_basis(phases_of(self.signal), harmonics)

    def _weights(self) -> Floats:
        """Return each sample's share of a mean over the signal."""
        return cycle_weights(phases_of(self.signal))

    def _distinct_times(self) -> int:
        return np.unique(phases_of(self.signal)).size

    def _floor_share(self, residual: Floats) -> float:
        """Return the least variance of a coefficient, as a share of a residual's mismatch."""
        return _FLOOR

    def _assumptions(self) -> list[Finding]:
        signal, notes = self.signal, []
        if signal.period_is_guessed:
            notes.append(
                "The ends of the observations meet, so their noise is taken to be periodic. Give "
                "a period to confirm that, or give them as a Signal without one to deny it."
            )
        if (gap := largest_gap(signal)) > _NOTABLE_GAP:
            notes.append(
                f"'{signal.name}' has a gap of {gap:.0%} of the period. The residual is "
                "interpolated across it, so the correlated likelihood is approximate."
            )
        return [Finding.of("noise-assumed", text, signal.name) for text in notes]

    def _mismatch(self, residual: Floats) -> float:
        """Return the mean square of a residual, less all that white noise could explain."""
        by_chance = self._white.sum() + 2 * np.sqrt(2 * self._white @ self._white)
        seen = float(np.square(self.project(residual)).sum() - by_chance)
        return max(seen, self.signal.least_sd**2)

    def _standard_noise(self, values: Floats, rng: np.random.Generator) -> Floats:
        """The floor limits the trust in a harmonic, and is no part of a new measurement."""
        smooth = np.array([self._spectrum(row) for row in values])
        basis = self._basis(self.harmonics)
        errors = (np.sqrt(smooth) * rng.standard_normal(smooth.shape)) @ basis.T
        errors += np.sqrt(self._white_variance) * super()._standard_noise(values, rng)
        return errors / self._spread(values)[0][:, None]

    def _spectrum(self, values: Floats) -> Floats:
        """Return the smooth error's variance in each coefficient."""
        least = np.exp(self.constants[0])
        total = least if self.known else max(values[0] - self._white_variance, least)
        return total * _shares(self.count, values[-2], values[-1])


def expected_variances(count: int) -> Floats:
    """Return the variance that a fit would allow each coefficient of a smooth error of unit sd.

    The error has not been seen, so its corner and roll-off are the medians of their priors.
    """
    return _FLOOR + _shares(count, np.sqrt(HARMONICS[1]), np.sqrt(np.prod(_ROLLOFFS)))


def _shares(count: int, corner: float, rolloff: float) -> Floats:
    shape = (1 + ((np.arange(count) + 1) // 2 / corner) ** 2) ** (-0.5 * rolloff)
    return shape / shape.sum()
