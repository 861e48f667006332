"""Bounds on what an emulator's error does to a posterior that the solver has not corrected.

When a cap on the solves cannot pay for the correction, the draws are the emulator's own. Let e be
the emulator's error in the log-likelihood. To first order, it moves the posterior mean of any
quantity g by cov(g, e). By the Cauchy-Schwarz inequality that is at most s = sd(e), in units of the
sd of g. If the posterior is normal, the same argument gives

    the relative change in an sd               ≤ s / √2,
    the shift in an end of a 95% interval      ≤ s √(1 + 1.96² / 2), in sds.

The sd of e is measured on a few fresh solves, so its upper confidence limit is used.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from emuinfer.assessment import diagnostics
from emuinfer.core.arrays import Floats
from emuinfer.inference.training.local_emulator import LocalEmulator

# In posterior sds. A result whose means may be further off does not count as converged. It is a
# judgement: a shift of 0.3 sd lowers the coverage of a 95% interval to 94%.
MOST_SHIFT = 0.3
_EMULATOR_CONFIDENCE = 0.95  # of the upper limit on the emulator's error
_SAMPLING_CONFIDENCE = 0.99  # of that on the Monte Carlo error, for all the parameters at once
# The standard error of a normal distribution's 2.5% quantile, in sds, times the root of the ESS:
# √(p (1 − p)) / φ(1.96) at p = 0.025.
_QUANTILE_ERROR = 2.67


@dataclass(frozen=True)
class Approximation:
    """Upper bounds on the error of an uncorrected posterior, which hold for any parameter.

    Attributes:
        checks: The number of runs on which the emulators were tested, and not trained.
        mean_shift: The bound on the error of a mean, in posterior sds.
        sd_change: The bound on the error of an sd, as a share of it.
        interval_shift: The bound on the error of either end of a 95% interval, in posterior sds.
    """

    checks: int
    mean_shift: float
    sd_change: float
    interval_shift: float

    @classmethod
    def of_shift(cls, checks: int, shift: float) -> "Approximation":
        """Return all the bounds that follow from that on a mean."""
        return cls(checks, shift, shift / math.sqrt(2), shift * math.sqrt(1 + 1.96**2 / 2))

    def describe(self, checked_by: str = "fresh solves from this posterior") -> str:
        """State the bounds in a sentence, which says what the emulator was `checked_by`."""
        return (
            f"By {self.checks} {checked_by}, and with the Monte Carlo error, "
            "its means are off by at most "
            f"{self.mean_shift:.2g} sd, its sds by {self.sd_change:.1%}, and the ends of its 95% "
            f"intervals by {self.interval_shift:.2g} sd."
        )

    def with_sampling_error(self, draws: Mapping[str, Floats]) -> "Approximation | None":
        """Add the Monte Carlo error of the parameters' (chain, draw) values to the bounds.

        Return None if the chains are too short or too poor for that error to be known.
        """
        if any(diagnostics.why_undiagnosable(chains) for chains in draws.values()):
            return None
        z_score = -ndtri((1 - _SAMPLING_CONFIDENCE) / (2 * len(draws)))  # Bonferroni's, two-sided
        largest_errors = np.max([_sampling_errors(chains) for chains in draws.values()], axis=0)
        mean_error, sd_error, quantile_error = (z_score * largest_errors).tolist()
        return Approximation(
            checks=self.checks,
            mean_shift=self.mean_shift + mean_error,
            sd_change=self.sd_change + sd_error,
            interval_shift=self.interval_shift + quantile_error,
        )


def bound_emulator_error(emulators: list[LocalEmulator]) -> Approximation | None:
    """Bound the error that the worst of some emulators causes, without the Monte Carlo error.

    Return None if any of them has not been tested on fresh solves.
    """
    shifts = []
    checks = 0
    for local in emulators:
        if not (local.accuracy and math.isfinite(local.error)):
            return None
        checks += local.accuracy.runs
        error_limit = upper_limit(local.error, local.effective_test_runs - 1)
        # Draws where the simulator fails, or mass that the emulator hides, would move a mean by
        # about twice their share, in sds.
        shifts.append(math.hypot(error_limit, 2 * (local.failing_share + local.hidden_mass)))
    return Approximation.of_shift(checks, max(shifts))


def upper_limit(rms: float, degrees: float) -> float:
    """Return the upper confidence limit of an RMS that has so many degrees of freedom.

    A sample's variance, times its degrees of freedom over the true one, is chi-squared.
    """
    return rms * math.sqrt(degrees / chdtri(degrees, _EMULATOR_CONFIDENCE))


def needs_no_correction(emulators: list[LocalEmulator]) -> bool:
    """Tell whether the emulators are shown to be accurate enough to go without correction."""
    bounds = bound_emulator_error(emulators)
    return bounds is not None and bounds.mean_shift <= MOST_SHIFT


def _sampling_errors(chains: Floats) -> tuple[float, float, float]:
    """Return the standard errors of the mean, the sd and an end of the interval, all in sds."""
    # Short antithetic chains overrate their precision, so no draw counts for more than one.
    mean_error = max(diagnostics.mcse_mean(chains) / chains.std(), chains.size**-0.5)
    sd_error = diagnostics.mcse_sd(chains) / chains.std()
    quantile_error = _QUANTILE_ERROR / math.sqrt(diagnostics.tail_ess(chains))
    return mean_error, sd_error, quantile_error
