"""One of the things that were measured, with what is known of its noise."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice
from emuinfer.problems.function import source_of
from emuinfer.problems.noise import AUTO, NOISES, OWN, UNLESS_REJECTED

LEAST_SERIES = 4  # distinct times, below which a signal can show no correlation
OwnLikelihood = Callable[[Floats, Floats, Mapping[str, float]], ArrayLike]


class Signal:
    """Measured values of one of a simulator's outputs.

    Args:
        name: As the simulator calls it, if that returns its signals by name.
        values: One row of numbers. Those that are masked or NaN are left out.
        times: One for each value, in any order. Values that share a time are replicates.
        sd: The noise's standard deviation, or its scale: one number, or one for each value.
            Without it the signal has its own unknown variance.
        period: Marks the signal as periodic.
        unit: For the report.
        noise: "iid", "correlated", "auto", "student-t", "log-normal" or "poisson". It overrides
            the run's choice. If neither is given, the residuals decide between the first two.
        noise_prior_variance: The centre of an unknown variance's inverse-gamma prior. By default
            that is the variance of the best fit.
        noise_prior_weight: The number of observations that this prior is worth.
        degrees: The degrees of freedom of "student-t" noise; 4 by default.
        log_likelihood: A function of (observed, predicted, parameters) that returns a term for
            each value, in place of a `noise`. The parameters come as a mapping by name.
    """

    period_is_guessed = False
    least_sd = 0.0  # of correlated noise; a closer fit is taken to have absorbed the rest
    shares_clock = False  # with what drives the simulator, so that no shift can be right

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
        log_likelihood: OwnLikelihood | None = None,
    ) -> None:
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+-]{0,79}", name):
            raise InputError(
                f"A signal needs a short name of letters and digits, not {name!r:.90}."
            )
        self.name, self.unit, self.noise = name, unit, noise
        self.has_times = times is not None
        self.period = None if period is None else float(period)
        self.noise_prior_variance = noise_prior_variance
        self.noise_prior_weight = float(noise_prior_weight)
        self.degrees, self.log_likelihood = degrees, log_likelihood
        self._keep_measured(as_numbers(values), times, sd)
        self._check_noise()
        self._check_scale()

    def __repr__(self) -> str:
        return f"Signal({self.name!r}, {self.size} values)"

    @property
    def is_series(self) -> bool:
        """Whether it has times enough to show a correlation."""
        return int(np.count_nonzero(np.diff(self.times))) + 1 >= LEAST_SERIES

    @property
    def default_noise(self) -> str:
        """A series of unknown spread must show its independence, and any other is granted it."""
        return AUTO if self.has_times and self.sd is None else UNLESS_REJECTED

    @property
    def absolute_sd(self) -> Floats | None:
        """The stated sd, if it is in the unit of the values."""
        return None if self.noise == "log-normal" else self.sd

    @property
    def needs_spread(self) -> bool:
        """Whether only the residuals can say how large its noise is."""
        stated = self.sd is not None or self.noise_prior_variance is not None
        return not stated and self.noise not in ("poisson", OWN)

    def as_given(self, kept: Floats) -> Floats:
        """Put rows of kept values back in the user's order. Others stand in for those left out."""
        sources = np.zeros(self.given_size, dtype=int)
        sources[self.kept] = np.arange(self.size)
        return kept[..., sources]

    def identity(self) -> dict[str, Any]:
        """Return plain values that are equal only for equal signals."""
        own = {key: value for key, value in vars(self).items() if key not in _NOT_IDENTITY}
        extras = {
            "degrees": self.degrees,
            "least_sd": self.least_sd or None,
            "own": self.log_likelihood and source_of(self.log_likelihood),
        }
        return own | {key: value for key, value in extras.items() if value is not None}

    def _keep_measured(self, values: Floats, times: ArrayLike | None, sd: ArrayLike | None) -> None:
        """`kept` are the places, among those given, of the measured values in the order of time."""
        name, count = self.name, values.size
        if values.ndim != 1 or np.isnan(values).all() or np.isinf(values).any():
            raise InputError(
                f"Give the values of '{name}' as one row of finite numbers, with NaN for any that "
                "are missing."
            )
        clock = np.arange(float(count)) if times is None else as_numbers(times)
        measured = np.flatnonzero(~np.isnan(values))
        if clock.shape != values.shape or not np.isfinite(clock[measured]).all():
            raise InputError(f"Give {count} finite times, one for each value of '{name}'.")
        self.kept, self.given_size = measured[np.argsort(clock[measured], kind="stable")], count
        self.values, self.times, self.size = values[self.kept], clock[self.kept], self.kept.size
        self.sd = None if sd is None else as_numbers(sd)
        if self.sd is not None:
            is_row = self.sd.shape in ((1,), (count,))
            self.sd = self.sd[self.kept] if is_row and self.sd.size > 1 else self.sd
            if not (is_row and np.all((self.sd > 0) & np.isfinite(self.sd))):
                raise InputError(
                    f"Give the sd of '{name}' as one positive number, or {count} of them."
                )
        extent = float(np.ptp(self.times))
        if (
            self.period is not None
            and not max(extent * (1 - 1e-9), 1e-300) <= self.period < math.inf
        ):
            raise InputError(
                f"The times of '{name}' span {extent:g}; give a period at least that long."
            )

    def _check_noise(self) -> None:
        name = self.name
        if self.noise is not None:
            require_choice("noise", self.noise, NOISES)
        if self.degrees is not None:
            if self.noise != "student-t":
                raise InputError(f"'{name}' has degrees, which need noise \"student-t\". Add that.")
            if not (isinstance(self.degrees, int | float | np.number) and 0 < self.degrees < 1e6):
                raise InputError(f"'{name}' has {self.degrees!r} degrees; give a positive number.")
        if self.log_likelihood is not None:
            if not callable(self.log_likelihood):
                raise InputError(
                    f"Give the log_likelihood of '{name}' as a function of (observed, predicted, "
                    "parameters)."
                )
            if self.noise or self.sd is not None or self.noise_prior_variance:
                raise InputError(
                    f"'{name}' has its own log_likelihood, which says all about its noise. Remove "
                    "its noise, its sd and its prior."
                )
            self.noise = OWN

    def _check_scale(self) -> None:
        for value in (self.noise_prior_weight, self.noise_prior_variance):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"The noise prior has the value {value:g}; give a positive one.")
        if self.size == 1 and self.needs_spread:
            raise InputError(
                f"'{self.name}' is a single value, which cannot show its own noise. Give its sd."
            )
        if self.sd is not None and self.noise_prior_variance is not None:
            raise InputError(
                f"'{self.name}' has an sd and also a prior for its variance. Keep one."
            )


_NOT_IDENTITY = {"kept", "given_size", "has_times", "period_is_guessed", "shares_clock"}
_NOT_IDENTITY |= {"least_sd", "degrees", "log_likelihood"}  # which count only where they are set


def as_numbers(given: Any) -> Floats:
    """Return an array with NaN for what is masked or None; an empty one if it is no numbers."""
    try:
        return np.array(np.ma.array(given, dtype=float, ndmin=1).filled(np.nan))
    except (TypeError, ValueError):
        return np.empty(0)


def white_variance(row: Floats) -> float:
    """Estimate the variance of a series' white part, from differences that the rest lacks."""
    if row.size < 3:
        return 0.0
    return float(min(np.square(np.diff(row)).mean() / 2, np.square(np.diff(row, 2)).mean() / 6))
