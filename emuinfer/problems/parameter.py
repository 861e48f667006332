"""An unknown, with its bounds and its prior."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, suggest

RESERVED_NAMES = ("rss", "sigma2", "corner", "rolloff", "chain", "draw", "reason")
DISTRIBUTION = "distribution"  # the kind of a prior that is one of scipy's
_LEAST_MASS = 1e-9  # that a difference of two probabilities still gives accurately


@dataclass(frozen=True)
class PriorKind:
    """A named prior is uniform or normal, in the value or in its logarithm."""

    normal: bool
    on_log: bool


PRIORS = {
    "flat": PriorKind(normal=False, on_log=False),
    "normal": PriorKind(normal=True, on_log=False),
    "log-uniform": PriorKind(normal=False, on_log=True),
    "log-normal": PriorKind(normal=True, on_log=True),
}


@dataclass(frozen=True)
class Parameter:
    """An unknown between two bounds, to which its prior is always cut.

    Args:
        name: Letters, digits and underscores.
        lower: The least value.
        upper: The greatest value.
        log: Whether to search evenly over orders of magnitude. It does not change the prior.
        prior_mean: Of a normal prior, or of the logarithm for a log-normal one. It may be the name
            of another parameter.
        prior_sd: The standard deviation that goes with it, which may be a name too.
        unit: For the report.
        feasible: A range outside which the simulator is known to fail.
        prior: "flat", "normal", "log-uniform", "log-normal" or a frozen scipy distribution. By
            default it is flat, or normal if a mean and an sd are given.
        group: Parameters of one group are shown together.
    """

    name: str
    lower: float
    upper: float
    log: bool = False
    prior_mean: float | str | None = None
    prior_sd: float | str | None = None
    unit: str = ""
    feasible: tuple[float, float] = (-math.inf, math.inf)
    prior: Any = None
    group: str = ""

    def __post_init__(self) -> None:
        if problem := self._problem_with_bounds() or self._problem_with_prior():
            raise InputError(f"Parameter '{self.name}' {problem}")

    @property
    def prior_name(self) -> str:
        if self.prior is None:
            return "flat" if self.prior_sd is None and self.prior_mean is None else "normal"
        return self.prior if isinstance(self.prior, str) else DISTRIBUTION

    @property
    def kind(self) -> PriorKind:
        """A scipy distribution multiplies a flat prior."""
        return PRIORS.get(self.prior_name, PRIORS["flat"])

    @property
    def on_log_scale(self) -> bool:
        return self.log or self.kind.on_log

    @property
    def parents(self) -> tuple[str, ...]:
        """The parameters that its prior depends on."""
        return tuple(name for name in (self.prior_mean, self.prior_sd) if isinstance(name, str))

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds, less what cannot be solved or has no prior density."""
        support = self.prior.support() if self.prior_name == DISTRIBUTION else self.feasible
        return (
            float(max(self.lower, self.feasible[0], support[0])),
            float(min(self.upper, self.feasible[1], support[1])),
        )

    def quantiles(self, shares: Floats, mean: Any = None, sd: Any = None) -> Floats:
        """Invert the prior. `mean` and `sd` are the values of those that are parameters."""
        from scipy.stats import truncnorm

        low, high = self.limits
        if self.prior_name == DISTRIBUTION:
            below, within = self.prior.cdf(low), self.prior.cdf(high) - self.prior.cdf(low)
            invert = getattr(self.prior, "ppf", None) or self.prior.icdf
            values = (
                invert(below + shares * within) if within > 1e-12 else low + shares * (high - low)
            )
            return np.clip(values, low, high)
        if self.kind.on_log:
            low, high = math.log(low), math.log(high)
        values = low + shares * (high - low)
        if self.kind.normal:
            mean, sd = self._moments(mean, sd)
            values = truncnorm.ppf(shares, (low - mean) / sd, (high - mean) / sd, mean, sd)
        return np.exp(values) if self.kind.on_log else values

    def log_density(self, values: Floats, mean: Any = None, sd: Any = None) -> Floats:
        """Return the prior's, with unit mass between the bounds, whether feasible or not.

        `mean` and `sd` are as for `quantiles`.
        """
        from scipy.stats import truncnorm

        low, high = self.lower, self.upper
        if self.prior_name == DISTRIBUTION:
            if (mass := self.prior.cdf(high) - self.prior.cdf(low)) > _LEAST_MASS:
                return self.prior.logpdf(values) - math.log(mass)
            edges, step = np.linspace(low, high, 2**20, endpoint=False, retstep=True)
            total = np.logaddexp.reduce(self.prior.logpdf(edges + step / 2)) + math.log(step)
            return self.prior.logpdf(values) - total
        if self.kind.on_log:
            values, low, high = np.log(values), math.log(low), math.log(high)
        jacobians = values * self.kind.on_log
        if not self.kind.normal:
            return -math.log(high - low) - jacobians
        mean, sd = self._moments(mean, sd)
        limits = (low - mean) / sd, (high - mean) / sd
        return truncnorm.logpdf(values.clip(low, high), *limits, mean, sd) - jacobians

    def identity(self) -> list[Any]:
        """Return plain values that are equal only for equal parameters."""
        own = {**vars(self), "prior": self.prior_name}
        shape = (
            self.quantiles(np.linspace(0.01, 0.99, 25)) if own["prior"] == DISTRIBUTION else None
        )
        return [own, shape]

    def _moments(self, mean: Any, sd: Any) -> tuple[Any, Any]:
        return self.prior_mean if mean is None else mean, self.prior_sd if sd is None else sd

    def _problem_with_bounds(self) -> str:
        bounds = f"has the bounds [{self.lower:g}, {self.upper:g}]"
        if not self.name.isidentifier() or self.name in RESERVED_NAMES:
            return f"needs a name of letters and digits other than {', '.join(RESERVED_NAMES)}."
        if not -math.inf < self.lower < self.upper < math.inf:
            return f"{bounds}; give two finite numbers, the lower first."
        if self.on_log_scale and self.lower <= 0:
            return f"{bounds}; give a positive lower bound."
        if self.lower >= self.feasible[1] or self.upper <= self.feasible[0]:
            low, high = self.feasible
            return f"{bounds}, but only values from {low:g} to {high:g} can be solved. Move them."
        return ""

    def _problem_with_prior(self) -> str:
        given = [value is not None for value in (self.prior_mean, self.prior_sd)]
        if isinstance(self.prior, str) and self.prior not in PRIORS:
            return f"has the unknown prior '{self.prior}'. {suggest(self.prior, PRIORS)}"
        if any(given) and not self.kind.normal:
            return 'has a prior_mean or prior_sd, which only "normal" and "log-normal" priors take.'
        if self.kind.normal and not all(given):
            return f"has a {self.prior_name} prior; give both prior_mean and prior_sd."
        if not isinstance(self.prior_sd, str | None) and not 0 < self.prior_sd < math.inf:
            return f"has prior_sd {self.prior_sd:g}; give a positive number."
        if not isinstance(self.prior_mean, str | None) and not math.isfinite(self.prior_mean):
            return f"has prior_mean {self.prior_mean:g}; give a finite number."
        return self._problem_with_distribution() if self.prior_name == DISTRIBUTION else ""

    def _problem_with_distribution(self) -> str:
        try:
            is_frozen = not callable(self.prior) and np.ndim(self.prior.logpdf(self.lower)) == 0
            low, high = self.limits
            is_frozen &= not hasattr(self.prior, "pmf") or not np.any(
                self.prior.pmf(round(low + 0.5))
            )
        except (AttributeError, TypeError, ValueError):
            is_frozen = False
        if not is_frozen:
            return (
                "needs a prior's name, or one frozen continuous scipy distribution such as "
                "scipy.stats.lognorm(0.5)."
            )
        if not (low < high and np.isfinite(self.prior.logpdf(np.linspace(low, high, 99))).any()):
            return "has a prior with no density between its bounds. Check both."
        return ""
