"""What an uncorrected emulator's error means for the posterior."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from emuinfer.assessment import diagnostics
from emuinfer.core.arrays import Floats
from emuinfer.inference.training.stage import Stage

MOST_SHIFT = 0.3  # sds; a result that may be further off is not converged
_CONFIDENCE = 0.95
_SAMPLING_CONFIDENCE = 0.99  # for all the parameters at once
_END_ERROR = 2.67  # of a normal distribution's 2.5% quantile, in sds, times the root of the ESS


@dataclass(frozen=True)
class Approximation:
    """Upper bounds, for any parameter, from the error on fresh solves and that of the draws.

    To first order an error e in the log-likelihood moves the mean of any quantity by its covariance
    with e. That is at most sd(e) of its own sds, by Cauchy and Schwarz. The bounds for the sd and
    for the interval follow for a normal posterior. They allow for the solves being few.
    """

    checks: int
    mean_shift: float  # in posterior sds
    sd_change: float  # as a share
    interval_shift: float  # of either end of a 95% interval, in sds

    def describe(self) -> str:
        return (
            f"By {self.checks} fresh solves from this posterior, and with the Monte Carlo error, "
            "its means are off by at most "
            f"{self.mean_shift:.2g} sd, its sds by {self.sd_change:.1%}, and the ends of its 95% "
            f"intervals by {self.interval_shift:.2g} sd."
        )

    def with_sampling_error(self, draws: Mapping[str, Floats]) -> "Approximation | None":
        """Add the Monte Carlo error of each parameter's (chain, draw) values, if that is known."""
        if any(map(diagnostics.why_undiagnosable, draws.values())):
            return None
        # Short antithetic chains overrate their precision, so no draw counts for more than one.
        reach = -ndtri((1 - _SAMPLING_CONFIDENCE) / (2 * len(draws)))
        errors = [
            (
                max(diagnostics.mean_error(chains) / chains.std(), chains.size**-0.5),
                diagnostics.sd_error(chains) / chains.std(),
                _END_ERROR / math.sqrt(diagnostics.tail_ess(chains)),
            )
            for chains in draws.values()
        ]
        mean, sd, end = (reach * np.max(errors, axis=0)).tolist()
        return Approximation(
            self.checks, self.mean_shift + mean, self.sd_change + sd, self.interval_shift + end
        )


def approximation_of(stages: list[Stage]) -> Approximation | None:
    """Bound the error of the worst emulator alone, unless one has not been tested."""
    shifts, checks = [], 0
    for stage in stages:
        if not (stage.accuracy and math.isfinite(stage.error)):
            return None
        freedom, checks = stage.checks - 1, checks + stage.accuracy.runs
        error = stage.error * math.sqrt(freedom / chdtri(freedom, _CONFIDENCE))
        # Draws where the simulator fails, or mass that is hidden, would move a mean by about twice
        # their share, in sds.
        shifts.append(math.hypot(error, 2 * (stage.failing + stage.hidden)))
    shift = max(shifts)
    return Approximation(checks, shift, shift / math.sqrt(2), shift * math.sqrt(1 + 1.96**2 / 2))


def is_close(stages: list[Stage]) -> bool:
    """Tell whether the emulators are shown to be good enough to go without correction."""
    bound = approximation_of(stages)
    return bound is not None and bound.mean_shift <= MOST_SHIFT
