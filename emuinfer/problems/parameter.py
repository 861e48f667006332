"""An unknown, with its bounds and its prior."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, suggest
from emuinfer.problems.tails import REACH, Tails

RESERVED_NAMES = ("rss", "sigma2", "corner", "rolloff", "chain", "draw", "reason")
DISTRIBUTION = "distribution"  # the kind of a prior that is one of scipy's
_LEAST_MASS = 1e-9  # that a difference of two probabilities still gives accurately
_LEAST_SHARE = 1e-15  # of a prior's mass, beyond a value whose normal score is still finite
_MOST_LOG = 300.0  # whose exponential is far from overflowing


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
    """An unknown between two bounds, to which its prior is cut.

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
        tails: Set by a study for bounds that its user did not state. Those are then only the box of
            the design, and the prior goes on beyond them.
        pole: Set by a study too. The parameter is then searched and sampled in the logarithm of its
            distance below this value, which changes neither its prior nor any design.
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
    tails: Tails | None = None
    pole: float | None = None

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
    def has_shape(self) -> bool:
        """Whether its prior has a peak, and is not flat in the value or in its logarithm."""
        return self.kind.normal or self.prior_name == DISTRIBUTION

    @property
    def ends(self) -> tuple[float, float]:
        """The values at which the prior is cut: the bounds, unless it goes on beyond those."""
        if self.tails is None:
            return self.lower, self.upper
        candidates = [self.lower, self.upper, *self.tails.ends(self.lower, self.upper)]
        if self.kind.normal and not self.parents:
            mean, sd = self._moments(None, None)
            far = np.array([mean - REACH * sd, mean + REACH * sd])
            if self.kind.on_log:
                far = np.exp(far.clip(-_MOST_LOG, _MOST_LOG))
            candidates += far[(far > self.feasible[0]) & (far < self.feasible[1])].tolist()
        return min(candidates), max(candidates)

    @property
    def limits(self) -> tuple[float, float]:
        """The ends, less what cannot be solved or has no prior density."""
        support = self.prior.support() if self.prior_name == DISTRIBUTION else self.feasible
        lower, upper = self.ends
        return (
            float(max(lower, self.feasible[0], support[0])),
            float(min(upper, self.feasible[1], support[1])),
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
        elif self.tails:
            places, masses = self.tails.masses(self.lower, self.upper, self.kind.on_log)
            values = np.interp(shares * masses[-1], masses, places)
        return np.exp(values) if self.kind.on_log else values

    def scores(self, values: Floats, mean: Any = None, sd: Any = None) -> Floats:
        """Map values to a scale on which the prior is a standard normal distribution.

        A prior with a shape is taken before it is cut. `mean` and `sd` are as for `quantiles`.
        """
        from scipy.special import ndtri

        if self.prior_name == DISTRIBUTION:
            return ndtri(np.clip(self.prior.cdf(values), _LEAST_SHARE, 1 - _LEAST_SHARE))
        places, masses = np.array(self.limits), np.array([0.0, 1.0])
        if self.kind.on_log:
            values, places = np.log(values), np.log(places)
        if self.kind.normal:
            mean, sd = self._moments(mean, sd)
            return (values - mean) / sd
        if self.tails:
            places, masses = self.tails.masses(self.lower, self.upper, self.kind.on_log)
        shares = np.interp(values, places, masses / masses[-1])
        return ndtri(shares.clip(_LEAST_SHARE, 1 - _LEAST_SHARE))

    def excess(self, values: Floats) -> Floats:
        """Return how many sds each value lies out in the tails of a flat prior, if it has any."""
        if self.tails is None or self.has_shape:
            return np.zeros_like(values)
        return self.tails.excess(values, self.lower, self.upper)

    def log_density(self, values: Floats, mean: Any = None, sd: Any = None) -> Floats:
        """Return the prior's, with unit mass between the ends, whether feasible or not.

        `mean` and `sd` are as for `quantiles`.
        """
        from scipy.stats import truncnorm

        low, high = self.ends
        if self.prior_name == DISTRIBUTION:
            if (mass := self.prior.cdf(high) - self.prior.cdf(low)) > _LEAST_MASS:
                return self.prior.logpdf(values) - math.log(mass)
            edges, step = np.linspace(low, high, 2**20, endpoint=False, retstep=True)
            total = np.logaddexp.reduce(self.prior.logpdf(edges + step / 2)) + math.log(step)
            return self.prior.logpdf(values) - total
        fall = 0.5 * self.excess(values) ** 2
        if self.kind.on_log:
            values, low, high = np.log(values), math.log(low), math.log(high)
        jacobians = values * self.kind.on_log
        if self.kind.normal:
            mean, sd = self._moments(mean, sd)
            limits = (low - mean) / sd, (high - mean) / sd
            return truncnorm.logpdf(values.clip(low, high), *limits, mean, sd) - jacobians
        mass = high - low
        if self.tails:
            mass = self.tails.masses(self.lower, self.upper, self.kind.on_log)[1][-1]
            mass += self._infeasible_width()
        return -math.log(mass) - fall - jacobians

    def identity(self) -> list[Any]:
        """Return plain values that are equal only for equal parameters."""
        fields = {**vars(self), "prior": self.prior_name}
        for name in ("tails", "pole"):
            if fields[name] is None:
                del fields[name]  # so that stored results keep their keys
        shape = None
        if self.prior_name == DISTRIBUTION:
            shape = self.quantiles(np.linspace(0.01, 0.99, 25))
        return [fields, shape]

    def _infeasible_width(self) -> float:
        """Return how much of the box lies beyond the value at which its factor vanishes."""
        return max(self.upper - self.feasible[1], 0.0) + max(self.feasible[0] - self.lower, 0.0)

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
