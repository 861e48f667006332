"""A measured signal: its values, their times, and what is known of its noise."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice
from emuinfer.problems.function import source_of
from emuinfer.problems.noise import (
    AUTO,
    CENSORED,
    KNOWN_COVARIANCE,
    NOISES,
    UNLESS_REJECTED,
    USER_DEFINED,
)

# The fewest distinct times in which a correlation is looked for. It is a judgement: three values
# have only two pairs of neighbours.
MIN_SERIES_LENGTH = 4
_MAX_DEGREES = 1e6  # of freedom, far beyond which Student's t is already the normal distribution
_SINGLE_PRECISION = 1e-6  # the relative rounding of numbers that were kept in 32 bits
_PERIOD_ROUNDING = 1e-9  # the relative amount by which the times may outlast the period

# A function of (observed, predicted, parameters by name), which returns a term for each value.
UserLogLikelihood = Callable[[Floats, Floats, Mapping[str, float]], ArrayLike]

# `Signal.identity` hashes every attribute by its name, so renaming or adding one changes the keys
# of stored results. These are left out.
_NOT_IN_IDENTITY = {"kept", "given_size", "has_times", "period_is_guessed", "shares_clock"}
_IN_IDENTITY_IF_SET = {
    "least_sd",
    "level_sd",
    "degrees",
    "log_likelihood",
    "covariance_factor",
    "limits",
}


class Signal:
    """Measured values of one of a simulator's outputs.

    Args:
        name: The name under which the simulator returns it, if it returns its signals by name.
        values: One row of numbers. Those that are masked or NaN are left out.
        times: One for each value, in any order. Values that share a time are replicates.
        sd: The noise's standard deviation, or its scale: one number, or one for each value.
            Without it the signal has an unknown variance.
        period: The length of a cycle, which marks the signal as periodic.
        unit: The unit that the report shows.
        noise: "iid", "correlated", "auto", "student-t", "log-normal" or "poisson". It overrides
            the job's choice. If neither is given, the residuals decide between the first two.
        noise_prior_variance: The centre of an unknown variance's inverse-gamma prior. By default
            that is the variance of the best fit's residuals.
        noise_prior_weight: The number of observations that this prior is worth.
        degrees: The degrees of freedom of "student-t" noise; 4 by default.
        log_likelihood: A function of (observed, predicted, parameters) that returns a term for
            each value, in place of a `noise`. The parameters come as a mapping by name.
        covariance: The known covariance matrix of normal noise, in place of `sd`. It has a row and
            a column for each value.
        limits: The least and the greatest value that can be measured, or None for either. A value
            at a limit is censored: it says only that the measurement lay there or beyond. Each
            limit is one number, or one for each value. It needs `sd`.
    """

    # Whether a `Problem` guessed the period, because the ends of the values meet.
    period_is_guessed = False
    # The least sd of correlated noise. A closer fit is taken to have absorbed the rest.
    least_sd = 0.0
    # The sd of the error in its mean, if a calibrated sensor gives that apart from any mismatch.
    level_sd = 0.0
    # Whether it was recorded on one clock with the simulator's input, so that no shift is right.
    shares_clock = False

    def __init__(
        self,
        name: str,
        values: ArrayLike,
        times: ArrayLike | None = None,
        sd: ArrayLike | None = None,
        period: float | None = None,
        *,
        unit: str = "",
        noise: str | None = None,
        noise_prior_variance: float | None = None,
        noise_prior_weight: float = 1.0,
        degrees: float | None = None,
        log_likelihood: UserLogLikelihood | None = None,
        covariance: ArrayLike | None = None,
        limits: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    ) -> None:
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+-]{0,79}", name):
            raise InputError(
                f"A signal needs a short name of letters and digits, not {name!r:.90}."
            )
        self.name = name
        self.unit = unit
        self.noise = noise
        self.has_times = times is not None
        self.period = None if period is None else float(period)
        self.noise_prior_variance = noise_prior_variance
        self.noise_prior_weight = float(noise_prior_weight)
        self.degrees = degrees
        self.log_likelihood = log_likelihood

        all_values = as_numbers(values)
        all_times = np.arange(float(all_values.size)) if times is None else as_numbers(times)
        self._validate_samples(all_values, all_times)
        # `kept` has the indices of the measured values among all those given, in the order of time.
        # From here on `values`, `times`, `sd` and `size` are those of the kept values.
        measured = np.flatnonzero(~np.isnan(all_values))
        self.kept = measured[np.argsort(all_times[measured], kind="stable")]
        self.given_size = all_values.size
        self.values = all_values[self.kept]
        self.times = all_times[self.kept]
        self.size = self.kept.size
        self.sd = None if sd is None else self._select_sds(as_numbers(sd))

        self._validate_period()
        self._validate_noise()
        if log_likelihood is not None:
            self._validate_log_likelihood()
            self.noise = USER_DEFINED
        self.covariance_factor: Floats | None = None  # L, of the kept values' covariance L Lᵀ
        self.limits: Floats | None = None  # of the kept values, as (2, size)
        if covariance is not None:
            self._set_covariance(as_numbers(covariance))
        if limits is not None:
            self._set_limits(limits)
        self._validate_noise_scale()

    def __repr__(self) -> str:
        return f"Signal({self.name!r}, {self.size} values)"

    @property
    def is_series(self) -> bool:
        """Whether it has enough distinct times to show a correlation."""
        distinct_times = int(np.count_nonzero(np.diff(self.times))) + 1
        return distinct_times >= MIN_SERIES_LENGTH

    @property
    def default_noise(self) -> str:
        """The noise model where none is stated.

        A series with times and no sd counts as correlated unless its residuals show independence.
        Any other signal counts as independent unless its residuals reject that.
        """
        return AUTO if self.has_times and self.sd is None else UNLESS_REJECTED

    @property
    def absolute_sd(self) -> Floats | None:
        """The stated sd, if it is in the unit of the values and not that of their logarithms."""
        return None if self.noise == "log-normal" else self.sd

    @property
    def noise_scale_is_unknown(self) -> bool:
        """Whether only the residuals can say how large its noise is."""
        is_stated = self.sd is not None or self.noise_prior_variance is not None
        return not is_stated and self.noise not in ("poisson", USER_DEFINED)

    def censored_sides(self) -> Floats:
        """Return −1 for each value at its lower limit, +1 for each at its upper, and else 0."""
        if self.limits is None:
            return np.zeros(self.size)
        at_lower, at_upper = self.values == self.limits
        return at_upper.astype(float) - at_lower

    def measurable_residual(self, residual: Floats) -> Floats:
        """Return the residual as it would be if the model's outputs were censored too."""
        if self.limits is None:
            return residual
        return self.values - (self.values - residual).clip(*self.limits)

    def in_given_order(self, rows: Floats) -> Floats:
        """Put rows of kept values back in the user's order.

        The first kept value fills the place of each value that was left out.
        """
        sources = np.zeros(self.given_size, dtype=int)
        sources[self.kept] = np.arange(self.size)
        return rows[..., sources]

    def identity(self) -> dict[str, Any]:
        """Return plain values that are equal only for equal signals."""
        left_out = _NOT_IN_IDENTITY | _IN_IDENTITY_IF_SET
        identity = {name: content for name, content in vars(self).items() if name not in left_out}
        if self.degrees is not None:
            identity["degrees"] = self.degrees
        if self.least_sd:
            identity["least_sd"] = self.least_sd
        if self.level_sd:
            identity["level_sd"] = self.level_sd
        if self.log_likelihood is not None:
            identity[USER_DEFINED] = source_of(self.log_likelihood)
        if self.covariance_factor is not None:
            identity["covariance_factor"] = self.covariance_factor
        if self.limits is not None:
            identity["limits"] = self.limits
        return identity

    def _validate_samples(self, values: Floats, times: Floats) -> None:
        """Check that the values are one row, and that each measured one has a finite time."""
        if values.ndim != 1 or np.isnan(values).all() or np.isinf(values).any():
            raise InputError(
                f"Give the values of '{self.name}' as one row of finite numbers, with NaN for any "
                "that are missing."
            )
        if times.shape != values.shape or not np.isfinite(times[~np.isnan(values)]).all():
            raise InputError(
                f"Give {values.size} finite times, one for each value of '{self.name}'."
            )

    def _select_sds(self, sds: Floats) -> Floats:
        """Validate the stated sds, and return the only one, or else those of the kept values."""
        has_right_shape = sds.shape in ((1,), (self.given_size,))
        if has_right_shape and sds.size > 1:
            sds = sds[self.kept]
        if not (has_right_shape and np.all((sds > 0) & np.isfinite(sds))):
            raise InputError(
                f"Give the sd of '{self.name}' as one positive number, or {self.given_size} of "
                "them."
            )
        return sds

    def _set_covariance(self, covariance: Floats) -> None:
        """Validate a covariance, and keep the sds and the Cholesky factor of the kept values."""
        if self.noise or self.sd is not None or self.noise_prior_variance:
            raise InputError(
                f"'{self.name}' has a covariance, which says all about its noise. Remove its sd, "
                "noise, log_likelihood or prior."
            )
        if covariance.shape != (self.given_size, self.given_size):
            raise InputError(
                f"The covariance of '{self.name}' has the shape {covariance.shape}. Give a matrix "
                f"of {self.given_size} by {self.given_size}, or give standard deviations as sd."
            )
        covariance = covariance[np.ix_(self.kept, self.kept)]
        self.sd = np.sqrt(np.abs(covariance.diagonal()))
        asymmetry = np.abs(covariance - covariance.T)
        if not np.all(asymmetry <= _SINGLE_PRECISION * np.outer(self.sd, self.sd)):
            raise InputError(
                f"The covariance of '{self.name}' is not a symmetric matrix of finite numbers. "
                "Give the whole matrix, and not a triangle or a factor of it."
            )
        try:
            self.covariance_factor = np.linalg.cholesky(covariance).astype(float)
        except np.linalg.LinAlgError:
            raise InputError(
                f"The covariance of '{self.name}' is not positive definite, so it claims that some "
                "combination of the values has no error. Add the variance of their independent "
                "errors to its diagonal, or leave out values that follow from the others."
            ) from None
        self.noise = KNOWN_COVARIANCE

    def _set_limits(self, limits: Any) -> None:
        """Validate the limits, and keep those of the kept values. None is an infinite one."""
        if self.noise not in (None, "iid") or self.sd is None or self.covariance_factor is not None:
            raise InputError(
                f"'{self.name}' has limits, which need independent, normal noise and its sd. For "
                "any other noise, give a log_likelihood that allows for them."
            )
        try:
            lower, upper = (
                np.broadcast_to(
                    np.asarray(none if limit is None else limit, float), self.given_size
                )
                for limit, none in zip(limits, (-math.inf, math.inf), strict=True)
            )
        except (TypeError, ValueError):
            raise InputError(
                f"Give the limits of '{self.name}' as (lower, upper). Each is None, one number, "
                f"or {self.given_size} of them."
            ) from None
        lower, upper = lower[self.kept], upper[self.kept]
        if not np.all(lower < upper):
            raise InputError(f"Give the limits of '{self.name}' as numbers, the lower first.")
        for limit in (lower, upper):
            is_at_limit = np.isclose(self.values, limit, rtol=_SINGLE_PRECISION, atol=0)
            self.values = np.where(is_at_limit, limit, self.values)
        beyond = self.values[(self.values < lower) | (self.values > upper)]
        if beyond.size:
            raise InputError(
                f"'{self.name}' has the value {beyond[0]:g}, which is beyond its limits. If it "
                "stands for a censored value, give the limit itself in its place."
            )
        self.limits = np.array([lower, upper])
        self.noise = CENSORED

    def _validate_period(self) -> None:
        """Check that a period is positive and finite, and that the times lie within one cycle."""
        if self.period is None:
            return
        duration = float(np.ptp(self.times))
        shortest = max(duration * (1 - _PERIOD_ROUNDING), 1e-300)
        if not shortest <= self.period < math.inf:
            raise InputError(
                f"The times of '{self.name}' span {duration:g}; give a period at least that long."
            )

    def _validate_noise(self) -> None:
        """Check the name of the noise model, and its degrees of freedom."""
        if self.noise is not None:
            require_choice("noise", self.noise, NOISES)
        if self.degrees is None:
            return
        if self.noise != "student-t":
            raise InputError(
                f"'{self.name}' has degrees, which need noise \"student-t\". Add that."
            )
        is_number = isinstance(self.degrees, int | float | np.number)
        if not (is_number and 0 < self.degrees < _MAX_DEGREES):
            raise InputError(f"'{self.name}' has {self.degrees!r} degrees; give a positive number.")

    def _validate_log_likelihood(self) -> None:
        """Check that the user's likelihood is a function, and is all that describes the noise."""
        if not callable(self.log_likelihood):
            raise InputError(
                f"Give the log_likelihood of '{self.name}' as a function of (observed, predicted, "
                "parameters)."
            )
        if self.noise or self.sd is not None or self.noise_prior_variance:
            raise InputError(
                f"'{self.name}' has its own log_likelihood, which says all about its noise. Remove "
                "its noise, its sd and its prior."
            )

    def _validate_noise_scale(self) -> None:
        """Check that the size of the noise can be known, and is stated in one way at most."""
        for setting in (self.noise_prior_weight, self.noise_prior_variance):
            if setting is not None and not 0 < setting < math.inf:
                raise InputError(f"The noise prior has the value {setting:g}; give a positive one.")
        if self.size == 1 and self.noise_scale_is_unknown:
            raise InputError(
                f"'{self.name}' is a single value, which cannot show its own noise. Give its sd."
            )
        if self.sd is not None and self.noise_prior_variance is not None:
            raise InputError(
                f"'{self.name}' has an sd and also a prior for its variance. Keep one."
            )


def as_numbers(array_like: Any) -> Floats:
    """Convert to floats, with NaN for what is masked or None. Anything else gives no numbers."""
    try:
        return np.array(np.ma.array(array_like, dtype=float, ndmin=1).filled(np.nan))
    except (TypeError, ValueError):
        return np.empty(0)


def white_variance(series: Floats) -> float:
    """Estimate the variance σ² of the white noise in a series that is otherwise smooth.

    The first differences of white noise have the variance 2σ², and the second differences 6σ². The
    smooth part adds a little to both, so the smaller of the two estimates is taken.
    """
    if series.size < 3:
        return 0.0
    from_first_differences = np.square(np.diff(series)).mean() / 2
    from_second_differences = np.square(np.diff(series, 2)).mean() / 6
    return float(min(from_first_differences, from_second_differences))
