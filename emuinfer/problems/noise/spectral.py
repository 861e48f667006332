"""Correlated noise in a periodic signal: a likelihood over the residual's first harmonics.

A stationary error on a cycle has independent Fourier coefficients, so the likelihood of Whittle
(1953) is exact there. The residual is reduced to 2K + 1 coefficients cⱼ, which are its mean and the
cosine and sine of the harmonics k = 1, …, K. Higher harmonics lie below the measurement's noise
floor and are left out, so sampling the same beat more finely adds no information.

    cⱼ ~ N(0, vⱼ),    log L = −½ Σⱼ (log(2π vⱼ) + cⱼ²/vⱼ),
    vⱼ = floorⱼ + s² g(kⱼ) / Σᵢ g(kᵢ),    g(k) = (1 + (k/corner)²)^(−rolloff/2).

g is a Matérn spectrum: flat up to the corner, and then falling as a power. It describes the smooth
error, which is mostly the model's mismatch. Below, m is the mismatch of the best fit: the sum of
squares of its coefficients, less what white noise could explain.

| Symbol | Meaning | How it is set |
|---|---|---|
| K | The last harmonic above the noise floor | From the measurement, in harmonics.py |
| floorⱼ | The least variance of a coefficient | m/3, or the white noise's if that is larger |
| s² | The smooth error's variance | Log-uniform from m to 25 m |
| corner | The harmonic at which the spectrum bends | Log-uniform from 1 to 40 |
| rolloff | The power by which it then falls | Log-uniform from 1.5 to 24 |

The hyperparameters are the last three. If the signal states its sd, the residual is in units of
that, and s² is fixed at what the white noise leaves of 1. For the information criteria, an
observation is one harmonic: its cosine and sine together. The floor and the priors are this
package's choices, and docs/noise.md gives the coverage of the intervals that they lead to.

If the signal states the error of its level, it is from a calibrated sensor, and the mismatch is in
its shape alone. Then g(0) = 0, and the mean's variance is the sensor's. One more coefficient, the
residual's part along the signal itself, has only the variance of the sensor's gain. So the model
must have the measured mean and the measured size of pulse, however much else it misses.
"""

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.findings import Finding
from emuinfer.machinery.compiler.jit import kernel
from emuinfer.problems.noise.base import START_COORDINATES, Context, presses_on_upper_limit
from emuinfer.problems.noise.harmonics import (
    MAX_HARMONICS,
    cycle_weights,
    fourier_basis,
    harmonic_of_coefficients,
    harmonics_above_floor,
    largest_gap,
    phases_of,
)
from emuinfer.problems.noise.normal import CorrelatedNoise
from emuinfer.problems.signal import Signal

_CORNER_RANGE = (1.0, MAX_HARMONICS)
# From an error that is rougher than an autoregression, whose roll-off is 2, to one that is all but
# cut off at the corner.
_ROLLOFF_RANGE = (1.5, 24.0)

# The floor, as a share of the mismatch m. One fault, such as a filter, errs alike in all the faint
# harmonics, and they must not count as many independent observations. With this floor no parameters
# can beat least squares by more than 1/(2 × share) = 1.5 in log-likelihood, so that fit always
# stays among the plausible ones.
_FLOOR_SHARE = 1 / 3
# The greatest s², over m. The smooth error is at least the mismatch that is seen, and this allows
# for a fit that has absorbed 96% of it.
_MAX_VARIANCE_RATIO = 25.0
# The least s², over the white noise's variance in one coefficient. It keeps log s² finite at m = 0.
_MIN_VARIANCE_RATIO = 1e-8
# The sd of the error in a calibrated sensor's gain. ANSI/AAMI BP22 allows a transducer 3%.
_GAIN_SD = 0.03
# A gap of more than this share of the period gets a note. It is a judgement: the 40th harmonic has
# a cycle of 2.5% of the period, which such a gap hides.
_NOTABLE_GAP = 0.03

# Indices of the constants. A hyperparameter u from 0 to 1 stands for exp(origin + u × width).
_VARIANCE_ORIGIN, _CORNER_ORIGIN, _ROLLOFF_ORIGIN = 0, 1, 2
_VARIANCE_WIDTH, _CORNER_WIDTH, _ROLLOFF_WIDTH = 3, 4, 5
_SHAPE_OF_MEAN = 6  # g(0), which the coefficient of a gain has too
# Rows of the scratch array, by harmonic: g, and the derivatives of log g in two logarithms.
_SHAPE, _BY_LOG_CORNER, _BY_LOG_ROLLOFF = 0, 1, 2


@kernel
def _spectrum_parameters(constants: Floats, hyper: Floats) -> tuple[float, float, float]:
    """Return s², the corner and the roll-off. Where the sd is known, `hyper` has the last two."""
    variance_coordinate = hyper[0] if hyper.size == 3 else 0.0
    return (
        np.exp(constants[_VARIANCE_ORIGIN] + variance_coordinate * constants[_VARIANCE_WIDTH]),
        np.exp(constants[_CORNER_ORIGIN] + hyper[hyper.size - 2] * constants[_CORNER_WIDTH]),
        np.exp(constants[_ROLLOFF_ORIGIN] + hyper[hyper.size - 1] * constants[_ROLLOFF_WIDTH]),
    )


def log_spectral(
    constants: Floats,
    floors: Floats,
    coefficients: Floats,
    hyper: Floats,
    coefficient_gradient: Floats,
    hyper_gradient: Floats,
    scratch: Floats,
    with_gradient: bool,
) -> float:
    """Return the log-likelihood of Fourier coefficients, up to a constant. See `LogLikelihood`.

    A name `d_x` is the derivative of the log-likelihood in x.
    """
    smooth_variance, corner, rolloff = _spectrum_parameters(constants, hyper)

    # Tabulate g. Sum it over the coefficients, and do the same for its two derivatives.
    shape_sum = corner_sum = rolloff_sum = 0.0
    for harmonic in range(coefficients.size // 2 + 1):
        ratio_squared = (harmonic / corner) ** 2
        log_shape = -0.5 * rolloff * np.log(1.0 + ratio_squared)
        is_mean_or_gain = harmonic == 0 or 2 * harmonic == coefficients.size
        shape = constants[_SHAPE_OF_MEAN] if is_mean_or_gain else np.exp(log_shape)
        by_log_corner = rolloff * ratio_squared / (1.0 + ratio_squared)
        scratch[_SHAPE, harmonic] = shape
        scratch[_BY_LOG_CORNER, harmonic] = by_log_corner
        scratch[_BY_LOG_ROLLOFF, harmonic] = log_shape
        shape *= 2.0 if harmonic else 1.0  # a harmonic has two coefficients, and the mean has one
        shape_sum += shape
        corner_sum += shape * by_log_corner
        rolloff_sum += shape * log_shape

    log_likelihood = d_log_variance = d_log_corner = d_log_rolloff = 0.0
    product = 1.0  # of floor/v, so that one logarithm serves many coefficients
    for i in range(coefficients.size):
        harmonic = (i + 1) // 2
        smooth = smooth_variance * scratch[_SHAPE, harmonic] / shape_sum
        precision = 1.0 / (floors[i] + smooth)
        coefficient_gradient[i] = -coefficients[i] * precision
        log_likelihood += 0.5 * coefficients[i] * coefficient_gradient[i]
        product *= precision * floors[i]
        if product < 1e-200 or i == coefficients.size - 1:  # before it underflows, and at the end
            log_likelihood += 0.5 * np.log(product)
            product = 1.0
        d_log_smooth = 0.5 * (coefficient_gradient[i] ** 2 - precision) * smooth
        d_log_variance += d_log_smooth
        d_log_corner += d_log_smooth * (scratch[_BY_LOG_CORNER, harmonic] - corner_sum / shape_sum)
        d_log_rolloff += d_log_smooth * (
            scratch[_BY_LOG_ROLLOFF, harmonic] - rolloff_sum / shape_sum
        )
    # Where the sd is known the variance's width is 0, so the first line adds nothing.
    hyper_gradient[0] += d_log_variance * constants[_VARIANCE_WIDTH]
    hyper_gradient[hyper.size - 2] += d_log_corner * constants[_CORNER_WIDTH]
    hyper_gradient[hyper.size - 1] += d_log_rolloff * constants[_ROLLOFF_WIDTH]
    return log_likelihood


class SpectralNoise(CorrelatedNoise):
    """White noise plus a periodic Matérn process of unknown variance, corner and roll-off.

    Attributes:
        harmonics: K, the number of harmonics that are used.
        fixed: The floor of each coefficient's variance.
    """

    compiled = staticmethod(log_spectral)

    def __init__(self, signal: Signal, context: Context) -> None:
        super().__init__(signal, context)
        assert context.residual is not None
        self.quantities = (
            ("corner", "rolloff") if self.sd_is_known else ("sigma2", "corner", "rolloff")
        )
        self.dimension = self.shape_parameters = len(self.quantities)

        # The white noise's variance in one sample, in units of the stated sd if there is one.
        self.harmonics, self._white_variance = harmonics_above_floor(
            self._basis, self._distinct_time_count(), signal.values
        )
        self._white_variance *= float(np.mean(np.square(self._inverse_sd)))
        if self.sd_is_known:
            self._white_variance = min(self._white_variance, 1.0)

        self.count = 2 * self.harmonics + 1
        projection = self._basis(self.harmonics) * self._sample_weights()[:, None]
        self._projection = projection * np.reshape(self._inverse_sd, (-1, 1))
        # The white noise's variance in each coefficient.
        self._white_by_coefficient = self._white_variance * np.square(projection).sum(axis=0)

        if signal.level_sd:
            self._add_coefficient_of_gain()

        mismatch = self._mismatch(context.residual)
        rival_mismatches = [self._mismatch(residual) for residual in context.rival_residuals]
        self.fixed = self._floors([mismatch, *rival_mismatches])
        variance_range = self._variance_range(
            rival_mismatches if context.shares_priors else [mismatch]
        )
        log_ranges = np.log([variance_range, _CORNER_RANGE, _ROLLOFF_RANGE])
        shape_of_mean = 0.0 if signal.level_sd else 1.0
        self.constants = np.hstack([log_ranges[:, 0], np.diff(log_ranges)[:, 0], shape_of_mean])

    def project(self, residuals: Floats) -> Floats:
        return residuals @ self._projection

    def pointwise(self, coefficients: Floats, noise_values: Floats) -> Floats:
        variances = self.fixed + self._smooth_variances(noise_values)
        terms = -0.5 * (np.log(2 * np.pi * variances) + coefficients**2 / variances)
        end = 2 * self.harmonics + 1  # after which any gain's term follows, and joins the mean's
        cosine_terms, sine_terms = terms[1:end:2], terms[2:end:2]
        return np.append(terms[0] + terms[end:].sum(), cosine_terms + sine_terms)

    def log_constant(self) -> float:
        """Return the constant of a density over the coefficients, and not over the samples."""
        return -0.5 * float(np.log(2 * np.pi * self.fixed).sum())

    def standardise(self, rows: Floats, noise_values: Floats, near: Floats) -> Floats:
        return rows / np.sqrt(self.fixed + self._smooth_variances(noise_values))

    def best_values(self, coefficients: Floats, hyper: Floats, with_prior: bool) -> Floats:
        """Convert the hyperparameters. "sigma2" is s² plus the white variance of one sample."""
        smooth_variance, corner, rolloff = _spectrum_parameters(self.constants, np.array(hyper))
        if self.sd_is_known:
            return np.array([corner, rolloff])
        return np.array([smooth_variance + self._white_variance, corner, rolloff])

    def starts(self, coefficients: Floats) -> list[Floats]:
        """Start s² at the coefficients' sum of squares, and the others low and high."""
        if self.sd_is_known:
            return super().starts(coefficients)
        origin, width = self.constants[_VARIANCE_ORIGIN], self.constants[_VARIANCE_WIDTH]
        log_excess = np.log(coefficients @ coefficients + 1e-300) - origin
        variance_coordinate = np.clip(log_excess / width if width else log_excess, 0, 1)
        return [np.array([variance_coordinate, start, start]) for start in START_COORDINATES]

    def findings(self, hypers: Floats) -> list[Finding]:
        findings = self._assumptions()
        if not self.sd_is_known and presses_on_upper_limit(hypers[:, 0]):
            text = (
                f"The variance of the mismatch in '{self.signal.name}' presses on its limit, which "
                f"is {_MAX_VARIANCE_RATIO:g} times the least that the model can reach. The priors "
                "or the other measurements conflict with this one; check them."
            )
            findings.append(Finding.of("noise-limit", text, self.signal.name))
        return findings

    def observations(self) -> tuple[str, Array]:
        return "harmonic", np.arange(self.harmonics + 1)

    # `SmoothNoise` overrides the next five methods, for a signal that is not periodic.

    def _basis(self, harmonics: int) -> Floats:
        """Return columns of unit mean square: the constant, and then two for each harmonic."""
        return fourier_basis(phases_of(self.signal), harmonics)

    def _sample_weights(self) -> Floats:
        """Return each sample's weight in a mean over the signal."""
        return cycle_weights(phases_of(self.signal))

    def _distinct_time_count(self) -> int:
        return np.unique(phases_of(self.signal)).size

    def _floor_share(self, residual: Floats) -> float:
        """Return the floor of a coefficient's variance, as a share of a residual's mismatch."""
        return _FLOOR_SHARE

    def _assumptions(self) -> list[Finding]:
        """Report a period that was guessed, and a gap that makes the likelihood approximate."""
        signal, notes = self.signal, []
        if signal.period_is_guessed:
            notes.append(
                "The ends of the observations meet, so their noise is taken to be periodic. Give "
                "a period to confirm that, or give them as a Signal without one to deny it."
            )
        gap = largest_gap(signal)
        if gap > _NOTABLE_GAP:
            notes.append(
                f"'{signal.name}' has a gap of {gap:.0%} of the period. The residual is "
                "interpolated across it, so the correlated likelihood is approximate."
            )
        return [Finding.of("noise-assumed", text, signal.name) for text in notes]

    def _add_coefficient_of_gain(self) -> None:
        """Append the residual's part along the centred signal, scaled to unit mean square."""
        values, weights = self.signal.values, self._sample_weights()
        centred = values - weights @ values
        column = weights * centred / (np.sqrt(weights @ centred**2) + 1e-300)
        self._projection = np.column_stack([self._projection, column])
        white = self._white_variance * np.square(column).sum()
        self._white_by_coefficient = np.append(self._white_by_coefficient, white)
        self.count += 1

    def _mismatch(self, residual: Floats) -> float:
        """Return m: a residual's sum of squared coefficients, less what white noise could explain.

        White noise is allowed the mean of its sum of squares, plus two of that sum's sds.
        """
        white_allowance = self._white_by_coefficient.sum() + 2 * np.sqrt(
            2 * self._white_by_coefficient @ self._white_by_coefficient
        )
        mismatch = float(np.square(self.project(residual)).sum() - white_allowance)
        return max(mismatch, self.signal.least_sd**2)

    def _floors(self, mismatches: list[float]) -> Floats:
        """Return the floor of each coefficient's variance, from the least of these mismatches.

        Models that are compared share the floor, or their criteria would compare their floors.
        """
        mismatch = min(mismatches)
        if self.sd_is_known:
            mismatch = min(mismatch, 1.0)  # the stated variance
        share = self._floor_share(self.context.smallest_residual)
        floors = np.maximum(self._white_by_coefficient, share * mismatch)
        if self.signal.level_sd:
            floors[0] = self._white_by_coefficient[0] + self.signal.level_sd**2
            floors[-1] = self._white_by_coefficient[-1] + _GAIN_SD**2 * self.signal.values.var()
        return floors

    def _variance_range(self, mismatches: list[float]) -> tuple[float, float]:
        """Return the range of the prior of s², which must allow for each of these mismatches."""
        negligible = _MIN_VARIANCE_RATIO * self._white_by_coefficient[0]
        if self.sd_is_known:
            variance = max(1.0 - self._white_variance, negligible)
            return variance, variance
        least = max(min(mismatches), negligible)
        greatest = _MAX_VARIANCE_RATIO * (max(mismatches) + self._white_by_coefficient.sum())
        return least, greatest

    def _unit_errors(self, noise_values: Floats, rng: np.random.Generator) -> Floats:
        """Draw smooth and white errors. The floor only limits trust, so replicates leave it out."""
        variances = np.array([self._smooth_variances(row) for row in noise_values])
        coefficients = np.sqrt(variances) * rng.standard_normal(variances.shape)
        basis = self._basis(self.harmonics)
        errors = coefficients[:, : basis.shape[1]] @ basis.T
        errors += np.sqrt(self._white_variance) * super()._unit_errors(noise_values, rng)
        sd_by_draw, _ = self._sd_factors(noise_values)
        return errors / sd_by_draw[:, None]

    def _smooth_variances(self, noise_values: Floats) -> Floats:
        """Return the smooth error's variance in each coefficient."""
        least = np.exp(self.constants[_VARIANCE_ORIGIN])
        total = least if self.sd_is_known else max(noise_values[0] - self._white_variance, least)
        corner, rolloff = noise_values[-2], noise_values[-1]
        return total * _matern_shares(self.count, corner, rolloff, self.constants[_SHAPE_OF_MEAN])


def expected_variances(count: int) -> Floats:
    """Return the variance that a fit would allow each coefficient of a smooth error of unit sd.

    The error has not been seen, so its corner and roll-off are the medians of their priors.
    """
    corner = np.sqrt(np.prod(_CORNER_RANGE))
    rolloff = np.sqrt(np.prod(_ROLLOFF_RANGE))
    return _FLOOR_SHARE + _matern_shares(count, corner, rolloff)


def _matern_shares(count: int, corner: float, rolloff: float, shape_of_mean: float = 1.0) -> Floats:
    """Return g/Σg, which is each of so many coefficients' share of the smooth error's variance."""
    shape = (1 + (harmonic_of_coefficients(count) / corner) ** 2) ** (-0.5 * rolloff)
    shape[0] = shape_of_mean
    if count % 2 == 0:  # the last is a gain's
        shape[-1] = shape_of_mean
    return shape / shape.sum()
