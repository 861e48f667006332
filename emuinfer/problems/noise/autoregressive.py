"""Correlated error in a signal that is not periodic: a first-order autoregression in time.

With uneven times that is the Ornstein-Uhlenbeck process. White noise is added to it, or the
instrument's jitter would hide the memory of the model's mismatch. A Kalman filter gives the exact
likelihood in one pass.
"""

from functools import cached_property

import numpy as np
from scipy.fft import dct
from scipy.special import betaincc

from emuinfer.core.arrays import Floats
from emuinfer.core.findings import Finding
from emuinfer.machinery.compiled import kernel
from emuinfer.problems.noise.bands import band_sums, in_bands
from emuinfer.problems.noise.base import Context, Emulated, piles_up
from emuinfer.problems.noise.normal import CorrelatedNoise
from emuinfer.problems.noise.variance import Variance, log_marginal
from emuinfer.problems.signal import Signal

_ORIGIN, _SPAN = 3, 4  # among the constants, of the logarithm of the correlation time
_STEP = 5  # among the same, of the time between samples, where they are in bands
_LONG = 3000  # evenly spaced samples, from which an emulator's chain takes them in bands
_DIFFERENCE = 1e-5  # in a hyperparameter, from which the slopes of the bands are taken
_LEAST_SHARE = 1e-9  # of the variance, for either part
_FALSE_ALARMS = 0.002  # the chance that an autoregression's own errors are taken to be smoother
_LONG_MEMORY = 0.25  # of the record, which then holds fewer than two independent errors


@kernel
def _memory_and_share(constants: Floats, first: float, second: float) -> tuple[float, float]:
    memory = np.exp(constants[_ORIGIN] + first * constants[_SPAN])
    return memory, _LEAST_SHARE + (1.0 - 2 * _LEAST_SHARE) * second * (2.0 - second)


@kernel
def _log_in_bands(
    constants: Floats,
    layout: Floats,
    coefficients: Floats,
    first: float,
    second: float,
    slopes: Floats,
) -> float:
    """Return the log-likelihood at two hyperparameters, and set its slopes in the coefficients."""
    memory, share = _memory_and_share(constants, first, second)
    kept = np.exp(-constants[_STEP] / memory)
    squares, log_determinant = band_sums(layout, coefficients, kept, share, slopes)
    value, precision = log_marginal(constants, squares)
    for i in range(slopes.size):
        slopes[i] *= -precision
    return value - 0.5 * log_determinant


@kernel
def _whiten(rows: Floats, steps: Floats, memory: float, share: float) -> Floats:
    """Replace each value by its standardised error of prediction; return their variances."""
    variances, means, doubt = np.empty(steps.size), np.zeros(rows.shape[0]), share
    for i in range(steps.size):
        kept = np.exp(-steps[i] / memory)
        doubt = share + kept * kept * (doubt - share)
        variances[i] = doubt + 1.0 - share
        gain = doubt / variances[i]
        for row in range(rows.shape[0]):
            error = rows[row, i] - kept * means[row]
            means[row] = kept * means[row] + gain * error
            rows[row, i] = error / np.sqrt(variances[i])
        doubt = gain * (1.0 - share)
    return variances


def log_autoregressive(
    constants: Floats,
    steps: Floats,
    coefficients: Floats,
    hyper: Floats,
    slopes: Floats,
    hyper_slopes: Floats,
    scratch: Floats,
    gradient: bool,
) -> float:
    """Run the filter forwards for the log-likelihood, and its adjoint backwards for the slopes."""
    if steps[0] < 0:  # they are the layout of bands
        for axis in range(2 if gradient else 0):
            first, second = _DIFFERENCE * (1 - axis), _DIFFERENCE * axis
            for sign in (-1.0, 1.0):
                moved = hyper[0] + sign * first, abs(hyper[1] + sign * second)
                beside = _log_in_bands(constants, steps, coefficients, moved[0], moved[1], slopes)
                hyper_slopes[axis] += sign * beside / (2 * _DIFFERENCE)
        return _log_in_bands(constants, steps, coefficients, hyper[0], hyper[1], slopes)

    memory, share = _memory_and_share(constants, hyper[0], hyper[1])
    white, size = 1.0 - share, coefficients.size
    mean, doubt, squares, log_determinant, product = 0.0, share, 0.0, 0.0, 1.0
    step, kept = 0.0, 1.0
    for i in range(size):
        if abs(steps[i] - step) > 1e-12 * step:
            step, kept = steps[i], np.exp(-steps[i] / memory)
        scratch[0, i], scratch[1, i], scratch[2, i] = kept, mean, doubt
        doubt = share + kept * kept * (doubt - share)
        variance = doubt + white
        error = coefficients[i] - kept * mean
        mean = kept * mean + doubt / variance * error
        doubt *= white / variance
        squares += error * error / variance
        product *= variance
        if product < 1e-200 or i == size - 1:
            log_determinant, product = log_determinant + np.log(product), 1.0
    value, precision = log_marginal(constants, squares)
    if not gradient:
        return value - 0.5 * log_determinant

    by_mean = by_doubt = by_share = by_log_memory = 0.0
    for i in range(size - 1, -1, -1):
        kept, mean, before = scratch[0, i], scratch[1, i], scratch[2, i]
        doubt = share + kept * kept * (before - share)
        per_variance = 1.0 / (doubt + white)
        error, gain = coefficients[i] - kept * mean, doubt * per_variance
        by_gain = by_mean * error + by_doubt * white
        slopes[i] = by_mean * gain - precision * error * per_variance
        by_variance = (0.5 * precision * error * error * per_variance - 0.5) * per_variance
        by_variance -= by_gain * gain * per_variance
        by_predicted_doubt = by_variance + by_gain * per_variance
        by_predicted_mean = by_mean - slopes[i]
        by_share += by_predicted_doubt * (1.0 - kept * kept) - by_variance - by_doubt * gain
        by_kept = by_predicted_mean * mean + by_predicted_doubt * 2.0 * kept * (before - share)
        by_log_memory += by_kept * kept * steps[i] / memory
        by_mean, by_doubt = by_predicted_mean * kept, by_predicted_doubt * kept * kept
    hyper_slopes[0] += by_log_memory * constants[_SPAN]
    hyper_slopes[1] += (by_share + by_doubt) * (1.0 - 2 * _LEAST_SHARE) * 2.0 * (1.0 - hyper[1])
    return value - 0.5 * log_determinant


class AutoregressiveNoise(CorrelatedNoise):
    """Errors that lie Δt apart have the correlation `correlated_share` × exp(−Δt/`memory`).

    The memory is log-uniform from half a step to the signal's length. The white part's sd is a
    uniform fraction of the whole: a uniform share would all but rule out a small white part, which
    a short series cannot overrule, and its intervals would be too narrow.
    An observation is one sample, given those before it. Replicates share the correlated part.
    """

    compiled = staticmethod(log_autoregressive)
    dimension = shape_parameters = 2

    def __init__(self, signal: Signal, context: Context) -> None:
        super().__init__(signal, context)
        self._variance = Variance(signal, context.closest, context.fitted)
        self.quantities = (*self._variance.quantities, "memory", "correlated_share")
        self.fixed = np.diff(signal.times, prepend=signal.times[0])
        step = np.median(self.fixed[self.fixed > 0])
        shortest, longest = np.log([0.5 * step, np.ptp(signal.times)])
        self.constants = np.array([*self._variance.constants, shortest, longest - shortest])

    @property
    def is_too_slow(self) -> bool:
        """Whether the best fit's errors last so long that it has absorbed an unknown part."""
        memory, share = self._shape_at_best
        return bool(share > 0.5 and memory > _LONG_MEMORY * np.ptp(self.signal.times))

    @property
    def is_too_rough(self) -> bool:
        """Whether the best fit's errors are smoother than any autoregression's.

        The errors of its predictions should be white. For smooth errors they are not: some octave
        of their frequencies holds far more than its share of their power.
        """
        surprises = self._surprises(self.project(self.context.best), self._shape_at_best)[0]
        power = np.square(dct(surprises, norm="ortho"))
        octaves = np.log2(np.arange(power.size) + 1).astype(int)
        counts, shares = np.bincount(octaves), np.bincount(octaves, power) / (power.sum() + 1e-300)
        chances = betaincc(counts / 2, (power.size - counts) / 2, shares.clip(max=1.0))
        return bool(chances[:-1].min() < _FALSE_ALARMS / counts.size)

    def emulated(self, offset: Floats, mixing: Floats) -> Emulated:
        """Take a long and evenly spaced series in bands, if that makes it shorter."""
        steps = self.fixed[1:]
        if offset.size >= _LONG and np.ptp(steps) < 0.01 * steps.mean():
            bands = in_bands(offset, mixing)
            if bands[0].size < offset.size:
                return Emulated(np.append(self.constants, steps.mean()), *bands)
        return super().emulated(offset, mixing)

    def draw_values(self, coefficients: Floats, hyper: Floats, rng: np.random.Generator) -> Floats:
        shape = self._shape(hyper)
        return np.append(self._variance.draw(self._squares(coefficients, shape), rng), shape)

    def best_values(self, coefficients: Floats, hyper: Floats, with_prior: bool) -> Floats:
        shape = self._shape(hyper)
        return np.append(self._variance.best(self._squares(coefficients, shape), with_prior), shape)

    def log_constant(self) -> float:
        return self._variance.log_constant() + self._log_jacobian()

    def standardise(self, rows: Floats, values: Floats, near: Floats) -> Floats:
        surprises = self._surprises(rows, values[-2:])[0]
        return surprises / np.sqrt(self._variance.among(values))

    def pointwise(self, coefficients: Floats, values: Floats) -> Floats:
        surprises, shares = self._surprises(coefficients, values[-2:])
        variance = self._variance.among(values)
        terms = np.log(2 * np.pi * variance * shares) + np.square(surprises) / variance
        return np.log(self._per_sd) - 0.5 * terms

    def findings(self, hyper: Floats) -> list[Finding]:
        """Say so if these errors would have had the smooth model, had the signal allowed that."""
        if self.is_too_rough:
            text = (
                f"The errors of '{self.signal.name}' are smoother than its model of the noise, and "
                "the signal has too few samples or too sharp features for another. The intervals "
                "may be too narrow. Average neighbouring samples, or model what the fit misses."
            )
            return [Finding.of("noise-rejected", text, self.signal.name)]
        # The memory shapes nothing while the correlated share is small.
        white_share = np.square(1 - hyper[:, 1])
        if not piles_up(hyper[:, 0] * (white_share < 0.5)):
            return []
        text = (
            f"The memory of the noise in '{self.signal.name}' presses on its limit, which is the "
            f"record's length of {np.ptp(self.signal.times):.4g}. Slower errors cannot be told "
            "from the parameters, so the intervals may be too narrow. Infer an offset or a drift, "
            "or measure for longer."
        )
        return [Finding.of("noise-limit", text, self.signal.name)]

    def _standard_noise(self, values: Floats, rng: np.random.Generator) -> Floats:
        memory, share = values[:, -2], values[:, -1]
        smooth, white = rng.standard_normal((2, self.signal.size, len(values)))
        for i, step in enumerate(self.fixed[1:], 1):
            kept = np.exp(-step / memory)
            smooth[i] = kept * smooth[i - 1] + np.sqrt(1 - kept**2) * smooth[i]
        return (np.sqrt(share) * smooth + np.sqrt(1 - share) * white).T

    @cached_property
    def _shape_at_best(self) -> Floats:
        coefficients = self.project(self.context.best)
        return self._shape(self.best_hyper(coefficients, self.starts(coefficients)))

    def _shape(self, hyper: Floats) -> Floats:
        return np.array(_memory_and_share(self.constants, float(hyper[0]), float(hyper[1])))

    def _squares(self, coefficients: Floats, shape: Floats) -> float:
        return float(np.square(self._surprises(coefficients, shape)[0]).sum())

    def _surprises(self, coefficients: Floats, shape: Floats) -> tuple[Floats, Floats]:
        rows = np.array(coefficients, ndmin=2, order="C")
        shares = _whiten(rows, self.fixed, float(shape[0]), float(shape[1]))
        return rows.reshape(coefficients.shape), shares
