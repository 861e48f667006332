"""Correlated noise in a signal that is not periodic: a first-order autoregression plus white noise.

The residual r is normal, and two different samples at the times tᵢ and tⱼ have

    Var(rᵢ) = σ²,    Cov(rᵢ, rⱼ) = σ² ρ exp(−|tᵢ − tⱼ|/τ).

The correlated part is the Ornstein-Uhlenbeck process, so the times may be uneven, and samples at
one time share it. Without the white part, an instrument's jitter would hide how long the model's
mismatch persists.

| Symbol | Reported as | Prior |
|---|---|---|
| σ² | `sigma2` | Known, or inverse-gamma and integrated out, as in variance.py |
| τ | `memory` | Log-uniform from half the median time step to the length of the record |
| ρ | `correlated_share` | √(1 − ρ), the white part's sd over the whole, is uniform from 0 to 1 |

A uniform prior on ρ itself would all but rule out a small white part. A short series could not
overrule that, and its intervals would be too narrow. The priors are this package's choices, and
docs/noise.md gives the coverage of the intervals that they lead to.

The Kalman filter gives the exact likelihood in one pass. It tracks the mean m of the correlated
part, and its variance P in units of σ². From m = 0 and P = ρ, each sample does this:

    φ = exp(−(tᵢ − tᵢ₋₁)/τ)                  the decay since the sample before
    P ← ρ + φ² (P − ρ)                       the prediction's variance
    eᵢ = rᵢ − φ m,    Fᵢ = P + 1 − ρ         the innovation, and its variance
    m ← φ m + (P/Fᵢ) eᵢ,    P ← P (1 − ρ)/Fᵢ   the update, whose gain is P/Fᵢ

Then log L = −½ Σ (log(2πσ² Fᵢ) + eᵢ²/(σ² Fᵢ)). For the information criteria, an observation is one
sample, given those before it.
"""

from functools import cached_property

import numpy as np
from scipy.fft import dct
from scipy.special import betaincc

from emuinfer.core.arrays import Floats
from emuinfer.core.findings import Finding
from emuinfer.machinery.compiler.jit import kernel
from emuinfer.problems.noise.base import Context, EmulatedTerm, presses_on_upper_limit
from emuinfer.problems.noise.frequency_bands import band_sums, compress_to_bands
from emuinfer.problems.noise.normal import CorrelatedNoise
from emuinfer.problems.noise.variance import Variance, log_likelihood_of_squares
from emuinfer.problems.signal import Signal

# Indices of the constants, after those of `Variance`. The first hyperparameter u stands for
# τ = exp(origin + u × width). Only a series in frequency bands has the time step.
_MEMORY_ORIGIN, _MEMORY_WIDTH, _TIME_STEP = 3, 4, 5
# Rows of the scratch array, by sample: φ, and the m and P that the sample before has left.
_DECAY, _MEAN, _STATE_VARIANCE = 0, 1, 2

_MIN_SHARE = 1e-9  # of the variance that either part keeps, so that no Fᵢ vanishes

# A chain on an emulator takes a series in frequency bands if it has this many samples, and its time
# steps differ by less than this share. Both are judgements: the filter is exact, and cheap enough
# for a shorter series. The solver corrects the chain, so they affect only speed.
_MIN_SAMPLES_FOR_BANDS = 3000
_MAX_UNEVENNESS_FOR_BANDS = 0.01
_DIFFERENCE_STEP = 1e-5  # in a hyperparameter; a central difference is most accurate near this step

# The chance that errors which are an autoregression are taken to be smoother than one.
_FALSE_ALARM_RATE = 0.002
# A τ over this share of the record leaves fewer than two independent errors, which lie 2τ apart.
_LONG_MEMORY = 0.25
# τ counts only where the correlated part holds more than this share of the variance.
_DOMINANT_SHARE = 0.5


@kernel
def _memory_and_share(
    constants: Floats, memory_coordinate: float, share_coordinate: float
) -> tuple[float, float]:
    """Convert the two hyperparameters to τ and ρ. The second is u = 1 − √(1 − ρ)."""
    memory = np.exp(constants[_MEMORY_ORIGIN] + memory_coordinate * constants[_MEMORY_WIDTH])
    share = _MIN_SHARE + (1.0 - 2 * _MIN_SHARE) * share_coordinate * (2.0 - share_coordinate)
    return memory, share


@kernel
def _log_in_bands(
    constants: Floats,
    layout: Floats,
    coefficients: Floats,
    memory_coordinate: float,
    share_coordinate: float,
    coefficient_gradient: Floats,
) -> float:
    """Return the log-likelihood of a series in frequency bands, and set its gradient in those."""
    memory, share = _memory_and_share(constants, memory_coordinate, share_coordinate)
    decay = np.exp(-constants[_TIME_STEP] / memory)
    squares, log_determinant = band_sums(layout, coefficients, decay, share, coefficient_gradient)
    log_likelihood, precision = log_likelihood_of_squares(constants, squares)
    for i in range(coefficient_gradient.size):
        coefficient_gradient[i] *= -precision
    return log_likelihood - 0.5 * log_determinant


@kernel
def _whiten(rows: Floats, time_steps: Floats, memory: float, share: float) -> Floats:
    """Run the filter along each row, replace each rᵢ with eᵢ/√Fᵢ, and return the variances Fᵢ."""
    variances = np.empty(time_steps.size)
    means = np.zeros(rows.shape[0])
    state_variance = share
    for i in range(time_steps.size):
        decay = np.exp(-time_steps[i] / memory)
        state_variance = share + decay * decay * (state_variance - share)
        variances[i] = state_variance + 1.0 - share
        gain = state_variance / variances[i]
        for row in range(rows.shape[0]):
            innovation = rows[row, i] - decay * means[row]
            means[row] = decay * means[row] + gain * innovation
            rows[row, i] = innovation / np.sqrt(variances[i])
        state_variance = gain * (1.0 - share)
    return variances


def log_autoregressive(
    constants: Floats,
    time_steps: Floats,
    coefficients: Floats,
    hyper: Floats,
    coefficient_gradient: Floats,
    hyper_gradient: Floats,
    scratch: Floats,
    with_gradient: bool,
) -> float:
    """Return the log-likelihood, with an unknown σ² integrated out. See `LogLikelihood`.

    The filter runs forwards for the likelihood, and its adjoint backwards for the gradient. A name
    `d_x` is the derivative of the log-likelihood in x.
    """
    # A series in frequency bands has their layout, which begins below zero, in place of time steps.
    # Its gradient in the hyperparameters is taken by central differences.
    if time_steps[0] < 0:
        layout = time_steps
        if with_gradient:
            for axis in range(2):
                memory_step, share_step = _DIFFERENCE_STEP * (1 - axis), _DIFFERENCE_STEP * axis
                for sign in (-1.0, 1.0):
                    moved = _log_in_bands(
                        constants,
                        layout,
                        coefficients,
                        hyper[0] + sign * memory_step,
                        abs(hyper[1] + sign * share_step),
                        coefficient_gradient,
                    )
                    hyper_gradient[axis] += sign * moved / (2 * _DIFFERENCE_STEP)
        return _log_in_bands(
            constants, layout, coefficients, hyper[0], hyper[1], coefficient_gradient
        )

    # The forward pass.
    memory, share = _memory_and_share(constants, hyper[0], hyper[1])
    white_share, size = 1.0 - share, coefficients.size
    mean, state_variance = 0.0, share
    squares, log_determinant = 0.0, 0.0
    product = 1.0  # of the Fᵢ, so that one logarithm serves many samples
    time_step, decay = 0.0, 1.0
    for i in range(size):
        if abs(time_steps[i] - time_step) > 1e-12 * time_step:  # even steps need one exponential
            time_step, decay = time_steps[i], np.exp(-time_steps[i] / memory)
        scratch[_DECAY, i] = decay
        scratch[_MEAN, i] = mean
        scratch[_STATE_VARIANCE, i] = state_variance
        state_variance = share + decay * decay * (state_variance - share)
        variance = state_variance + white_share
        innovation = coefficients[i] - decay * mean
        mean = decay * mean + state_variance / variance * innovation
        state_variance *= white_share / variance
        squares += innovation * innovation / variance
        product *= variance
        if product < 1e-200 or i == size - 1:  # before it underflows, and at the end
            log_determinant += np.log(product)
            product = 1.0
    log_likelihood, precision = log_likelihood_of_squares(constants, squares)
    if not with_gradient:
        return log_likelihood - 0.5 * log_determinant

    # The backward pass. `d_mean` and `d_state` belong to the m and P that sample i leaves.
    d_mean = d_state = d_share = d_log_memory = 0.0
    for i in range(size - 1, -1, -1):
        # Repeat the filter's step.
        decay = scratch[_DECAY, i]
        mean = scratch[_MEAN, i]
        state_before = scratch[_STATE_VARIANCE, i]
        state_variance = share + decay * decay * (state_before - share)
        per_variance = 1.0 / (state_variance + white_share)
        innovation = coefficients[i] - decay * mean
        gain = state_variance * per_variance
        # Go back through the update.
        d_gain = d_mean * innovation + d_state * white_share
        coefficient_gradient[i] = d_mean * gain - precision * innovation * per_variance
        d_variance = (0.5 * precision * innovation * innovation * per_variance - 0.5) * per_variance
        d_variance -= d_gain * gain * per_variance
        # Go back through the prediction.
        d_predicted_state = d_variance + d_gain * per_variance
        d_predicted_mean = d_mean - coefficient_gradient[i]
        d_share += d_predicted_state * (1.0 - decay * decay) - d_variance - d_state * gain
        d_decay = d_predicted_mean * mean + d_predicted_state * 2.0 * decay * (state_before - share)
        d_log_memory += d_decay * decay * time_steps[i] / memory
        d_mean = d_predicted_mean * decay
        d_state = d_predicted_state * decay * decay
    hyper_gradient[0] += d_log_memory * constants[_MEMORY_WIDTH]
    # The filter starts from P = ρ, so the last `d_state` counts towards ρ too.
    hyper_gradient[1] += (d_share + d_state) * (1.0 - 2 * _MIN_SHARE) * 2.0 * (1.0 - hyper[1])
    return log_likelihood - 0.5 * log_determinant


class AutoregressiveNoise(CorrelatedNoise):
    """An autoregression plus white noise, of unknown correlation time τ and correlated share ρ.

    An argument named `correlation` is the pair (τ, ρ), which are also the last two values.

    Attributes:
        fixed: The time since the sample before, which is 0 for the first.
    """

    compiled = staticmethod(log_autoregressive)
    dimension = 2
    shape_parameters = 2

    def __init__(self, signal: Signal, context: Context) -> None:
        super().__init__(signal, context)
        self._variance = Variance(signal, context.residual_for_prior, context.fitted_share)
        self.quantities = (*self._variance.quantities, "memory", "correlated_share")
        self.fixed = np.diff(signal.times, prepend=signal.times[0])
        median_step = np.median(self.fixed[self.fixed > 0])
        log_shortest, log_longest = np.log([0.5 * median_step, np.ptp(signal.times)])
        self.constants = np.array(
            [*self._variance.constants, log_shortest, log_longest - log_shortest]
        )

    @property
    def residual_has_long_memory(self) -> bool:
        """Whether the best fit's errors last so long that the fit has absorbed an unknown part."""
        memory, share = self._correlation_of_best_fit
        return bool(share > _DOMINANT_SHARE and memory > _LONG_MEMORY * np.ptp(self.signal.times))

    @property
    def residual_is_too_smooth(self) -> bool:
        """Whether the best fit's errors are smoother than any autoregression's.

        The innovations should be white. For smooth errors they are not: some octave of their
        frequencies holds far more than its share of their power. For white innovations, the share
        of k among n cosines has a Beta(k/2, (n − k)/2) distribution. Each octave but the highest is
        tested against that, with Bonferroni's correction.
        """
        coefficients = self.project(self.context.smallest_residual)
        innovations, _ = self._innovations(coefficients, self._correlation_of_best_fit)
        power = np.square(dct(innovations, norm="ortho"))
        octaves = np.log2(np.arange(power.size) + 1).astype(int)
        counts = np.bincount(octaves)
        power_shares = np.bincount(octaves, power) / (power.sum() + 1e-300)
        p_values = betaincc(counts / 2, (power.size - counts) / 2, power_shares.clip(max=1.0))
        return bool(p_values[:-1].min() < _FALSE_ALARM_RATE / counts.size)

    def emulated(self, offset: Floats, mixing: Floats) -> EmulatedTerm:
        """Take a long and evenly spaced series in frequency bands, if that makes it shorter."""
        time_steps = self.fixed[1:]
        is_even = np.ptp(time_steps) < _MAX_UNEVENNESS_FOR_BANDS * time_steps.mean()
        if offset.size >= _MIN_SAMPLES_FOR_BANDS and is_even:
            bands = compress_to_bands(offset, mixing)
            if bands.offset.size < offset.size:
                constants = np.append(self.constants, time_steps.mean())
                return EmulatedTerm(constants, bands.layout, bands.offset, bands.mixing)
        return super().emulated(offset, mixing)

    def draw_values(self, coefficients: Floats, hyper: Floats, rng: np.random.Generator) -> Floats:
        correlation = self._correlation_at(hyper)
        squares = self._sum_of_squares(coefficients, correlation)
        return np.append(self._variance.draw(squares, rng), correlation)

    def best_values(self, coefficients: Floats, hyper: Floats, with_prior: bool) -> Floats:
        correlation = self._correlation_at(hyper)
        squares = self._sum_of_squares(coefficients, correlation)
        return np.append(self._variance.estimate(squares, with_prior), correlation)

    def log_constant(self) -> float:
        return self._variance.log_constant() + self._log_jacobian()

    def standardise(self, rows: Floats, noise_values: Floats, near: Floats) -> Floats:
        innovations, _ = self._innovations(rows, noise_values[-2:])
        return innovations / np.sqrt(self._variance.from_values(noise_values))

    def pointwise(self, coefficients: Floats, noise_values: Floats) -> Floats:
        innovations, relative_variances = self._innovations(coefficients, noise_values[-2:])
        variance = self._variance.from_values(noise_values)
        log_variances = np.log(2 * np.pi * variance * relative_variances)
        deviances = log_variances + np.square(innovations) / variance
        return np.log(self._inverse_sd) - 0.5 * deviances

    def findings(self, hypers: Floats) -> list[Finding]:
        """Report errors that are too smooth for this model, or a τ that presses on its limit.

        Such errors get `SmoothNoise` where the signal allows it, so here it did not.
        """
        if self.residual_is_too_smooth:
            text = (
                f"The errors of '{self.signal.name}' are smoother than its model of the noise, and "
                "the signal has too few samples or too sharp features for another. The intervals "
                "may be too narrow. Average neighbouring samples, or model what the fit misses."
            )
            return [Finding.of("noise-rejected", text, self.signal.name)]
        white_shares = np.square(1 - hypers[:, 1])
        memory_coordinates = np.where(white_shares < 1 - _DOMINANT_SHARE, hypers[:, 0], 0.0)
        if not presses_on_upper_limit(memory_coordinates):
            return []
        text = (
            f"The memory of the noise in '{self.signal.name}' presses on its limit, which is the "
            f"record's length of {np.ptp(self.signal.times):.4g}. Slower errors cannot be told "
            "from the parameters, so the intervals may be too narrow. Infer an offset or a drift, "
            "or measure for longer."
        )
        return [Finding.of("noise-limit", text, self.signal.name)]

    def _unit_errors(self, noise_values: Floats, rng: np.random.Generator) -> Floats:
        memory, share = noise_values[:, -2], noise_values[:, -1]
        correlated, white = rng.standard_normal((2, self.signal.size, len(noise_values)))
        for i, time_step in enumerate(self.fixed[1:], 1):
            decay = np.exp(-time_step / memory)
            correlated[i] = decay * correlated[i - 1] + np.sqrt(1 - decay**2) * correlated[i]
        return (np.sqrt(share) * correlated + np.sqrt(1 - share) * white).T

    @cached_property
    def _correlation_of_best_fit(self) -> Floats:
        """The (τ, ρ) that best explain the residual of the model that fits best."""
        coefficients = self.project(self.context.smallest_residual)
        return self._correlation_at(self.best_hyper(coefficients, self.starts(coefficients)))

    def _correlation_at(self, hyper: Floats) -> Floats:
        return np.array(_memory_and_share(self.constants, float(hyper[0]), float(hyper[1])))

    def _sum_of_squares(self, coefficients: Floats, correlation: Floats) -> float:
        """Return Σ eᵢ²/Fᵢ, through which alone the likelihood depends on σ²."""
        innovations, _ = self._innovations(coefficients, correlation)
        return float(np.square(innovations).sum())

    def _innovations(self, coefficients: Floats, correlation: Floats) -> tuple[Floats, Floats]:
        """Return eᵢ/√Fᵢ for one row of coefficients or for several, and the variances Fᵢ."""
        rows = np.array(coefficients, ndmin=2, order="C")
        variances = _whiten(rows, self.fixed, float(correlation[0]), float(correlation[1]))
        return rows.reshape(coefficients.shape), variances
