"""An unknown parameter, with its bounds and its prior.

A parameter has three ranges, which are usually the same:

- Its *bounds*, `lower` and `upper`, span the unit cube and the designs.
- Its *ends* are where its prior is cut. They are the bounds, unless the prior has `tails`, or
  the user has stated none.
- Its *limits* are the ends, less the values that cannot be solved or have no prior density.

The mean or the sd of a normal prior may be another parameter, which is then called a *parent*.
scipy.stats is slow to import, so the methods that need it import it themselves.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, did_you_mean
from emuinfer.problems.grid_prior import MAX_WHOLE_NUMBERS, GridPrior
from emuinfer.problems.open_bounds import open_bounds, whole_bounds
from emuinfer.problems.tails import TAIL_LENGTH_SDS, Tails

# Results use these names for other quantities.
RESERVED_NAMES = ("rss", "sigma2", "corner", "rolloff", "chain", "draw", "reason")
DISTRIBUTION = "distribution"  # the `prior_name` of a prior that is a scipy distribution

# The mass of a scipy prior between two values is a difference of probabilities, and so is in error
# by about 1e-16. Below the first of these it is summed on a grid instead, and below the second the
# quantiles are spread evenly.
_MIN_ACCURATE_MASS = 1e-9
_MIN_INVERTIBLE_MASS = 1e-12
_MASS_GRID_CELLS = 2**20
_MIN_TAIL_PROBABILITY = 1e-15  # keeps a normal score finite, at about ±8
_MAX_EXPONENT = 300.0  # whose exponential is far from overflowing


@dataclass(frozen=True)
class PriorKind:
    """The form of a named prior: uniform or normal, in the value or in its logarithm."""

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
    """An unknown, whose prior is cut to its bounds. A prior that is not flat needs none.

    Args:
        name: A name of letters, digits and underscores.
        lower: The least value, if there is one.
        upper: The greatest value, if there is one.
        log: Whether to search evenly over orders of magnitude. It does not change the prior.
        prior_mean: The mean of a normal prior, or that of the logarithm for a log-normal one. It
            may be the name of another parameter.
        prior_sd: The standard deviation that goes with that mean. It may be a name too.
        unit: The unit that the report shows.
        feasible: A range outside which the simulator is known to fail.
        prior: "flat", "normal", "log-uniform", "log-normal" or a frozen scipy distribution. By
            default it is flat, or normal if a mean and an sd are given.
        group: A heading. Parameters of one group are shown together.
        integer: Whether it takes only whole numbers, both bounds included. Its prior may then be
            a discrete scipy distribution too.
        periodic: Whether it is an angle or a phase, whose two bounds are the same point.
        tails: Set by a study for bounds that its user did not state. Those then bound only the
            design, and the prior continues beyond them.
        pole: Set by a study too. The parameter is then searched and sampled in the logarithm of its
            distance below this value, which changes neither its prior nor any design.
        open_ends: Set where a bound is left out. The bounds then span the bulk of the prior, and
            these are the far values at which it is cut.
        cut: Set by the search, for a periodic parameter. The unit cube then begins at this value,
            which lies far from the posterior, and spans one turn.
    """

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    log: bool = False
    prior_mean: float | str | None = None
    prior_sd: float | str | None = None
    unit: str = ""
    feasible: tuple[float, float] = (-math.inf, math.inf)
    prior: Any = None
    group: str = ""
    integer: bool = False
    periodic: bool = False
    tails: Tails | None = None
    pole: float | None = None
    open_ends: tuple[float, float] | None = None
    cut: float | None = None

    def __post_init__(self) -> None:
        self._validate_prior()
        if self.lower in (None, -math.inf) or self.upper in (None, math.inf):
            self._fill_in_bounds()
        self._validate_name_and_bounds()
        if self.integer or self.periodic:
            self._validate_grid()
        elif self.prior_name == DISTRIBUTION:
            self._require_density_within_limits()

    @property
    def prior_name(self) -> str:
        """The key of the prior in `PRIORS`, or else `DISTRIBUTION`."""
        if self.prior is None:
            return "flat" if self.prior_sd is None and self.prior_mean is None else "normal"
        return self.prior if isinstance(self.prior, str) else DISTRIBUTION

    @property
    def kind(self) -> PriorKind:
        """The form of the prior. A scipy distribution counts as a flat prior times its density."""
        return PRIORS.get(self.prior_name, PRIORS["flat"])

    @property
    def on_log_scale(self) -> bool:
        """Whether its coordinate in the unit cube is linear in its logarithm."""
        return self.log or self.kind.on_log

    @property
    def parents(self) -> tuple[str, ...]:
        """The names of the parameters that its prior depends on."""
        return tuple(name for name in (self.prior_mean, self.prior_sd) if isinstance(name, str))

    @property
    def prior_has_peak(self) -> bool:
        """Whether its prior has a peak, and is not flat in the value or in its logarithm."""
        return self.kind.normal or self.prior_name == DISTRIBUTION

    @property
    def ends(self) -> tuple[float, float]:
        """The values at which the prior is cut: the bounds, unless it continues beyond those."""
        if self.open_ends:
            return self.open_ends
        if self.tails is None:
            return self.lower, self.upper
        extremes = [self.lower, self.upper, *self.tails.ends(self.lower, self.upper)]
        if self.kind.normal and not self.parents:
            extremes += self._feasible_ends_of_normal()
        return min(extremes), max(extremes)

    @property
    def limits(self) -> tuple[float, float]:
        """The ends, less the values that cannot be solved or have no prior density."""
        if self.periodic:
            return self.lower, self.upper
        support = self.prior.support() if self.prior_name == DISTRIBUTION else self.feasible
        lower, upper = self.ends
        return (
            float(max(lower, self.feasible[0], support[0])),
            float(min(upper, self.feasible[1], support[1])),
        )

    @property
    def period(self) -> float | None:
        """The length of a turn, if it is periodic."""
        return self.upper - self.lower if self.periodic else None

    def quantiles(self, probabilities: Floats, mean: Any = None, sd: Any = None) -> Floats:
        """Return quantiles of the prior between the limits.

        Args:
            probabilities: The prior's mass below each quantile.
            mean: The values of the prior's mean, if that is a parameter.
            sd: The values of the prior's sd, if that is a parameter.
        """
        from scipy.stats import truncnorm

        if grid_prior := _grid_prior(self):
            return grid_prior.quantiles(probabilities)
        if self.prior_name == DISTRIBUTION:
            return self._distribution_quantiles(probabilities)
        low, high = self.limits
        if self.kind.on_log:
            low, high = math.log(low), math.log(high)
        if self.kind.normal:
            mean, sd = self._mean_and_sd(mean, sd)
            quantiles = truncnorm.ppf(
                probabilities, (low - mean) / sd, (high - mean) / sd, mean, sd
            )
        elif self.tails:
            grid, masses = self.tails.cumulative_masses(self.lower, self.upper, self.kind.on_log)
            quantiles = np.interp(probabilities * masses[-1], masses, grid)
        else:
            quantiles = low + probabilities * (high - low)
        return np.exp(quantiles) if self.kind.on_log else quantiles

    def normal_scores(self, values: Floats, mean: Any = None, sd: Any = None) -> Floats:
        """Map values to a scale on which the prior is a standard normal distribution.

        A prior with a peak is taken before it is cut. `mean` and `sd` are as for `quantiles`.
        """
        if grid_prior := _grid_prior(self):
            masses = grid_prior.mass_below(values)
            if self.cut is not None:
                cut = self.lower + (self.cut - self.lower) % (self.upper - self.lower)
                masses = (masses - grid_prior.mass_below(np.array(cut))) % 1
            return _normal_quantiles(masses)
        if self.prior_name == DISTRIBUTION:
            return _normal_quantiles(self.prior.cdf(values))
        grid, masses = np.array(self.limits), np.array([0.0, 1.0])
        if self.kind.on_log:
            values, grid = np.log(values), np.log(grid)
        if self.kind.normal:
            mean, sd = self._mean_and_sd(mean, sd)
            return (values - mean) / sd
        if self.tails:
            grid, masses = self.tails.cumulative_masses(self.lower, self.upper, self.kind.on_log)
        return _normal_quantiles(np.interp(values, grid, masses / masses[-1]))

    def sds_beyond_bounds(self, values: Floats) -> Floats:
        """Return how many sds each value lies out in the tails of a flat prior, if it has any."""
        if self.tails is None or self.prior_has_peak:
            return np.zeros_like(values)
        return self.tails.sds_beyond_bounds(values, self.lower, self.upper)

    def log_density(self, values: Floats, mean: Any = None, sd: Any = None) -> Floats:
        """Return the log prior density, with unit mass between the ends, feasible or not.

        `mean` and `sd` are as for `quantiles`.
        """
        from scipy.stats import truncnorm

        if grid_prior := _grid_prior(self):
            return grid_prior.log_density(values)
        if self.prior_name == DISTRIBUTION:
            return self.prior.logpdf(values) - self._distribution_log_mass()
        low, high = self.ends
        fall_in_tails = 0.5 * self.sds_beyond_bounds(values) ** 2
        log_jacobians: Floats | float = 0.0
        if self.kind.on_log:
            values, low, high = np.log(values), math.log(low), math.log(high)
            log_jacobians = values
        if self.kind.normal:
            mean, sd = self._mean_and_sd(mean, sd)
            cuts = (low - mean) / sd, (high - mean) / sd
            return truncnorm.logpdf(values.clip(low, high), *cuts, mean, sd) - log_jacobians
        if self.tails:
            _, masses = self.tails.cumulative_masses(self.lower, self.upper, self.kind.on_log)
            mass = masses[-1] + self._infeasible_width()
        else:
            mass = high - low
        return -math.log(mass) - fall_in_tails - log_jacobians

    def log_shape(self, values: Floats) -> Floats:
        """Return the log density up to a constant, which for a scipy prior takes less time."""
        if self.prior_name == DISTRIBUTION and not (self.integer or self.periodic):
            return self.prior.logpdf(values)
        return self.log_density(values)

    def identity(self) -> list[Any]:
        """Return plain values that are equal only for equal parameters.

        They hold the names of the fields, so renaming one would change the keys of stored results.
        """
        fields = {**vars(self), "prior": self.prior_name}
        del fields["cut"]  # which changes no posterior
        for name in ("tails", "pole", "open_ends", "integer", "periodic"):
            if fields[name] is None or fields[name] is False:
                del fields[name]  # so that results stored without these fields keep their keys
        if self.prior_name == DISTRIBUTION:  # a scipy object is recognised by its quantiles
            return [fields, self.quantiles(np.linspace(0.01, 0.99, 25))]
        return [fields, None]

    def _mean_and_sd(self, mean: Any, sd: Any) -> tuple[Any, Any]:
        """Return the moments of a normal prior: the parents' values, or else the stated numbers."""
        return (
            self.prior_mean if mean is None else mean,
            self.prior_sd if sd is None else sd,
        )

    def _feasible_ends_of_normal(self) -> list[float]:
        """Return the two values at which a normal prior has faded, if they can be solved."""
        mean, sd = self._mean_and_sd(None, None)
        ends = np.array([mean - TAIL_LENGTH_SDS * sd, mean + TAIL_LENGTH_SDS * sd])
        if self.kind.on_log:
            ends = np.exp(ends.clip(-_MAX_EXPONENT, _MAX_EXPONENT))
        return ends[(ends > self.feasible[0]) & (ends < self.feasible[1])].tolist()

    def _infeasible_width(self) -> float:
        """Return how much of the range between the bounds cannot be solved."""
        return max(self.upper - self.feasible[1], 0.0) + max(self.feasible[0] - self.lower, 0.0)

    def _distribution_quantiles(self, probabilities: Floats) -> Floats:
        """Return quantiles of a scipy prior that is cut to the limits."""
        low, high = self.limits
        mass_below = self.prior.cdf(low)
        mass_within = self.prior.cdf(high) - mass_below
        # scipy's two families of distributions have different names for this method.
        inverse_cdf = self.prior.ppf if hasattr(self.prior, "ppf") else self.prior.icdf
        if mass_within > _MIN_INVERTIBLE_MASS:
            quantiles = inverse_cdf(mass_below + probabilities * mass_within)
        else:
            quantiles = low + probabilities * (high - low)
        return np.clip(quantiles, low, high)

    def _distribution_log_mass(self) -> float:
        """Return the logarithm of a scipy prior's mass between the ends."""
        low, high = self.ends
        mass = self.prior.cdf(high) - self.prior.cdf(low)
        if mass > _MIN_ACCURATE_MASS:
            return math.log(mass)
        edges, step = np.linspace(low, high, _MASS_GRID_CELLS, endpoint=False, retstep=True)
        return np.logaddexp.reduce(self.prior.logpdf(edges + step / 2)) + math.log(step)

    def _error(self, complaint: str) -> InputError:
        return InputError(f"Parameter '{self.name}' {complaint}")

    def _fill_in_bounds(self) -> None:
        """Take the bounds that the user has left out from the prior, which must be proper."""
        if self.periodic:
            raise self._error("is periodic; give the two ends of one turn, such as 0 and 2π.")
        if self.parents or not self.prior_has_peak:
            kind = (
                "a prior that depends on others" if self.parents else f"a {self.prior_name} prior"
            )
            raise self._error(
                f"has {kind}, which needs bounds; give two finite numbers, the lower first."
            )
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        fill_in = whole_bounds if self.integer else open_bounds
        box = fill_in(self._distribution(), lower, upper, self.on_log_scale)
        if not box.lower < box.upper:
            raise self._error("has a prior with no density between its bounds. Check both.")
        for name, setting in zip(("lower", "upper", "log", "open_ends"), box, strict=True):
            object.__setattr__(self, name, setting)  # the dataclass is frozen

    def _distribution(self) -> Any:
        """Return a prior that is not flat as a scipy distribution, before any bound cuts it."""
        from scipy import stats

        if self.prior_name == DISTRIBUTION:
            return self.prior
        if not self.kind.normal:
            return stats.loguniform(self.lower, self.upper)
        if self.kind.on_log:
            return stats.lognorm(self.prior_sd, scale=np.exp(self._mean_and_sd(None, None)[0]))
        return stats.norm(self.prior_mean, self.prior_sd)

    def _validate_grid(self) -> None:
        """Check the bounds and the prior of a whole number or of an angle."""
        if self.integer and self.periodic:
            raise self._error("cannot be both integer and periodic. Keep integer alone.")
        if self.parents:
            raise self._error(
                "is integer or periodic, so give its prior_mean and prior_sd as numbers."
            )
        if self.periodic and self.on_log_scale:
            raise self._error("is periodic, and so has no log scale. Remove that.")
        if self.integer and (self.lower % 1 or self.upper % 1):
            raise self._error(
                f"is integer, but has the bounds [{self.lower:g}, {self.upper:g}]; give whole "
                "numbers. Both are included."
            )
        most = MAX_WHOLE_NUMBERS if self.prior_name != "flat" else MAX_WHOLE_NUMBERS**2
        if self.integer and self.upper - self.lower > most:
            raise self._error(
                f"spans over {most:,} whole numbers. Narrow its bounds, or remove integer, which "
                "among so many makes no difference."
            )
        grid_prior = _grid_prior(self)
        if not (grid_prior and grid_prior.has_mass and self.limits[0] < self.limits[1]):
            raise self._error("has a prior with no density between its bounds. Check both.")

    def _validate_name_and_bounds(self) -> None:
        """Check the name, and that the bounds suit the scale and hold some feasible values."""
        has_bounds = f"has the bounds [{self.lower:g}, {self.upper:g}]"
        if not self.name.isidentifier():
            raise self._error(
                "needs a name of letters, digits and underscores that begins with no digit, such "
                "as heat_capacity."
            )
        if self.name in RESERVED_NAMES:
            raise self._error(
                f"has a name that results use. Choose any but {', '.join(RESERVED_NAMES)}."
            )
        if not -math.inf < self.lower < self.upper < math.inf:
            raise self._error(f"{has_bounds}; give two finite numbers, the lower first.")
        if self.on_log_scale and self.lower <= 0:
            raise self._error(f"{has_bounds}; give a positive lower bound.")
        if self.lower >= self.feasible[1] or self.upper <= self.feasible[0]:
            low, high = self.feasible
            raise self._error(
                f"{has_bounds}, but only values from {low:g} to {high:g} can be solved. Move them."
            )

    def _validate_prior(self) -> None:
        """Check the prior's name, and that it has a mean and an sd exactly if it is normal."""
        has_mean, has_sd = self.prior_mean is not None, self.prior_sd is not None
        if isinstance(self.prior, str) and self.prior not in PRIORS:
            raise self._error(
                f"has the unknown prior '{self.prior}'. {did_you_mean(self.prior, PRIORS)}"
            )
        if (has_mean or has_sd) and not self.kind.normal:
            raise self._error(
                'has a prior_mean or prior_sd, which only "normal" and "log-normal" priors take.'
            )
        if self.kind.normal and not (has_mean and has_sd):
            raise self._error(f"has a {self.prior_name} prior; give both prior_mean and prior_sd.")
        if not isinstance(self.prior_sd, str | None) and not 0 < self.prior_sd < math.inf:
            raise self._error(f"has prior_sd {self.prior_sd:g}; give a positive number.")
        if not isinstance(self.prior_mean, str | None) and not math.isfinite(self.prior_mean):
            raise self._error(f"has prior_mean {self.prior_mean:g}; give a finite number.")
        if self.prior_name == DISTRIBUTION and not self._prior_is_usable():
            raise self._error(
                "needs a prior's name, or one frozen continuous scipy distribution such as "
                "scipy.stats.lognorm(0.5). A discrete one needs integer=True."
            )

    def _require_density_within_limits(self) -> None:
        """Check that a scipy prior has some density within the limits."""
        low, high = self.limits
        if not (low < high and np.isfinite(self.prior.logpdf(np.linspace(low, high, 99))).any()):
            raise self._error("has a prior with no density between its bounds. Check both.")

    def _prior_is_usable(self) -> bool:
        """Tell whether the prior is one distribution, of the right kind, with all its arguments."""
        try:
            # A family of distributions is callable, and a batch of them has many medians.
            if callable(self.prior) or np.ndim(self.prior.median()) != 0:
                return False
            return self.integer if _is_discrete(self.prior) else hasattr(self.prior, "logpdf")
        except (AttributeError, TypeError, ValueError):
            return False


def _is_discrete(distribution: Any) -> bool:
    return hasattr(distribution, "pmf") and bool(distribution.pmf(np.round(distribution.median())))


def _grid_prior(parameter: Parameter) -> GridPrior | None:
    """Return the prior of a whole number or an angle, and None for any other parameter."""
    return _build_grid_prior(parameter) if parameter.integer or parameter.periodic else None


@lru_cache
def _build_grid_prior(parameter: Parameter) -> GridPrior:
    log_shape = None
    if parameter.prior_name != "flat":
        distribution = parameter._distribution()
        log_shape = distribution.logpmf if _is_discrete(distribution) else distribution.logpdf
    return GridPrior(parameter.lower, parameter.upper, parameter.periodic, log_shape)


def _normal_quantiles(probabilities: Floats) -> Floats:
    """Return the standard normal quantiles, kept finite at probabilities of 0 and 1."""
    from scipy.special import ndtri

    return ndtri(np.clip(probabilities, _MIN_TAIL_PROBABILITY, 1 - _MIN_TAIL_PROBABILITY))
