"""One of the things that were measured, with what is known of its noise."""

import math
import re

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice

NOISES = ("iid", "correlated", "auto")


class Signal:
    """Measured values of one of a simulator's outputs, in the order of time.

    `sd` is the noise's standard deviation: one number, or one for each value. Without it the signal
    has its own unknown variance, with an inverse-gamma prior worth `noise_prior_weight`
    observations and centred on `noise_prior_variance`, or else on the variance of the best fit.
    `period` marks the signal as periodic. `noise` overrides the run's choice of noise model.
    """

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
    ) -> None:
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+-]{0,79}", name):
            raise InputError(
                f"A signal needs a short name of letters and digits, not {name!r:.90}."
            )
        self.name, self.unit, self.noise = name, unit, noise
        self.values = self._numbers("values", values)
        self.size = self.values.size
        self.times = np.arange(float(self.size)) if times is None else self._numbers("times", times)
        self.sd = None if sd is None else self._numbers("sd", sd)
        self.period = None if period is None else float(period)
        self.noise_prior_variance = noise_prior_variance
        self.noise_prior_weight = float(noise_prior_weight)
        self._check()

    def __repr__(self) -> str:
        return f"Signal({self.name!r}, {self.size} values)"

    def _numbers(self, what: str, given: ArrayLike) -> Floats:
        try:
            numbers = np.array(given, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            numbers = np.empty(0)
        if numbers.ndim != 1 or not numbers.size or not np.isfinite(numbers).all():
            raise InputError(f"Give the {what} of '{self.name}' as one row of finite numbers.")
        return numbers

    def _check(self) -> None:
        name, size = self.name, self.size
        if self.noise is not None:
            require_choice("noise", self.noise, NOISES)
        if self.times.size != size or not np.all(np.diff(self.times) > 0):
            raise InputError(f"Give {size} increasing times, one for each value of '{name}'.")
        extent = float(np.ptp(self.times))
        if (
            self.period is not None
            and not max(extent * (1 - 1e-9), 1e-300) <= self.period < math.inf
        ):
            raise InputError(
                f"The times of '{name}' span {extent:g}; give a period at least that long."
            )
        for value in (self.noise_prior_weight, self.noise_prior_variance):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"The noise prior has the value {value:g}; give a positive one.")
        if self.sd is None:
            if size == 1 and self.noise_prior_variance is None:
                raise InputError(
                    f"'{name}' is a single value, which cannot show its own noise. Give its sd."
                )
        elif self.sd.size not in (1, size) or not np.all(self.sd > 0):
            raise InputError(f"Give the sd of '{name}' as one positive number, or {size} of them.")
        elif self.noise_prior_variance is not None:
            raise InputError(f"'{name}' has an sd and also a prior for its variance. Keep one.")
