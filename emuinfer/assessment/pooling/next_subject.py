"""A cohort's population as the prior of the next subject.

That prior is the population's posterior predictive distribution. For a new subject whose covariates
give the mean μ, it is

    p(θ) = the mean, over the population's draws of μ and σ, of N(θ | μ, σ², truncated),

so it allows for what is not known of the population itself. It is tabulated, and wrapped as one of
scipy's distributions, which any parameter accepts as its prior.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.special import logsumexp, ndtri

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice
from emuinfer.core.findings import BAD, WARNING, Finding, findings_in
from emuinfer.problems.parameter import Parameter

_KNOTS = 2001  # of the table, which are far more than a smooth density needs, and cost little
# Each draw of the mean is spread over this share of the mean's sd, so that a draw with a tiny σ
# makes no spike. It is a judgement: more would be smoother, and would lose more of their shape.
_SMOOTHING = 0.3
_YES_OR_NO = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}


@dataclass(frozen=True)
class Origin:
    """The cohort that a prior came from.

    Attributes:
        cohort: Words that name it, and give its number of subjects.
        parameter: The name that the parameter has there.
        covariates: Those of the new subject, as they were given.
        correlations: The mean correlation with each other parameter that was pooled there.
        warnings: The sentences that cast doubt on this population.
    """

    cohort: str
    parameter: str
    covariates: dict[str, Any]
    correlations: dict[str, float]
    warnings: list[str]


class NextSubject(stats.rv_continuous):
    """A distribution whose log density is given at some knots, and is linear between them.

    Args:
        knots: Values in ascending order. The first and the last are the ends of the support.
        log_densities: The log density at those, up to a constant.
        origin: The cohort that it came from.
        **options: Those of scipy's `rv_continuous`.
    """

    def __init__(
        self, knots: Floats, log_densities: Floats, origin: Origin, **options: Any
    ) -> None:
        super().__init__(**options | {"a": knots[0], "b": knots[-1]})
        self.origin = origin
        self._knots = knots
        relative_to_peak = log_densities - log_densities.max()
        masses = cumulative_trapezoid(np.exp(relative_to_peak), knots, initial=0)
        self._probabilities = masses / masses[-1]
        self._log_densities = relative_to_peak - np.log(masses[-1])

    def _updated_ctor_param(self) -> dict[str, Any]:
        """Return the arguments with which scipy makes a frozen copy."""
        return super()._updated_ctor_param() | {
            "knots": self._knots,
            "log_densities": self._log_densities,
            "origin": self.origin,
        }

    def _logpdf(self, x: Floats) -> Floats:
        return np.interp(x, self._knots, self._log_densities)

    def _pdf(self, x: Floats) -> Floats:
        return np.exp(self._logpdf(x))

    def _cdf(self, x: Floats) -> Floats:
        return np.interp(x, self._knots, self._probabilities)

    def _ppf(self, probabilities: Floats) -> Floats:
        return np.interp(probabilities, self._probabilities, self._knots)

    def _munp(self, power: int) -> Any:
        """Return a moment about zero, from which scipy finds the mean and the variance."""
        return np.trapezoid(self._knots**power * np.exp(self._log_densities), self._knots)


def next_subject_prior(
    cohort: Mapping[str, Any], name: str, covariates: Mapping[str, Any], label: str = "a cohort"
) -> Any:
    """Return the prior of one parameter in a new subject, as a frozen scipy distribution.

    Args:
        cohort: A cohort's summary.
        name: That of a parameter which was pooled there.
        covariates: The new subject's value of each of the cohort's covariates.
        label: Names the cohort in messages.

    Raises:
        InputError: If the cohort has no usable population of the parameter, or the covariates do
            not match its own.
    """
    population = _usable_population(cohort, name, label)
    coded_covariates = _code_covariates(cohort, covariates, label)
    means, *slopes, sds = np.array(population["draws"])
    for slope, (covariate, centre) in zip(slopes, population["centres"].items(), strict=True):
        means = means + slope * (coded_covariates[covariate] - centre)
    knots, log_densities = _tabulate_mixture(means, sds, *population["limits"])
    if population["log"]:
        knots, log_densities = np.exp(knots), log_densities - knots  # d(log x) = dx / x

    correlations = cohort["correlations"].get(name, {})
    origin = Origin(
        cohort=f"{label} of {len(cohort['subjects'])} subjects",
        parameter=name,
        covariates=dict(covariates),
        correlations={other: estimate["mean"] for other, estimate in correlations.items()},
        warnings=_warnings_about(cohort, name, coded_covariates),
    )
    return NextSubject(knots, log_densities, origin)()


def origin_findings(parameters: Iterable[Parameter], jointly: bool = False) -> Iterator[Finding]:
    """Yield a finding for each prior that came from a cohort, with any warning that it has there.

    Args:
        parameters: Those whose priors are examined.
        jointly: Whether they are drawn with their cohort's correlations. If they are not, each
            prior is only a margin of its population, and the finding says so.
    """
    all_origins = {parameter.name: _origin_of(parameter) for parameter in parameters}
    origins = {name: origin for name, origin in all_origins.items() if origin is not None}
    for name, origin in origins.items():
        text = f"The prior of {name} is that of a new subject in {origin.cohort}"
        settings = [f"{covariate} = {level}" for covariate, level in origin.covariates.items()]
        text += f", at {', '.join(settings)}." if settings else "."
        from_same_cohort = [
            other for other in origins if other != name and origins[other].cohort == origin.cohort
        ]
        if from_same_cohort and not jointly:
            text += f" It leaves out the correlation with {', '.join(from_same_cohort)} there."
        if origin.warnings:
            text += f" That has a warning: {origin.warnings[0]}"
        if len(origin.warnings) > 1:
            text += f" (It has {len(origin.warnings) - 1} more.)"
        yield Finding.of("prior-from-cohort", text, name, matters=bool(origin.warnings))


def impose_cohort_correlations(parameters: Sequence[Parameter], shares: Floats) -> Floats:
    """Reorder independent draws, so that parameters from one cohort correlate as they do there.

    This is the method of Iman and Conover (1982). Each column keeps its values, and takes the ranks
    of normal scores that have the correlations which are wanted.

    Args:
        parameters: One for each column.
        shares: Rows of independent draws, as cumulative probabilities of the priors.
    """
    origins = [_origin_of(parameter) for parameter in parameters]
    correlations = np.eye(len(parameters))
    for (i, first), (j, second) in permutations(enumerate(origins), 2):
        if first is not None and second is not None and first.cohort == second.cohort:
            correlations[i, j] = first.correlations.get(second.parameter, 0.0)
    eigenvalues, axes = np.linalg.eigh(correlations)
    square_root = axes * np.sqrt(eigenvalues.clip(min=0)) @ axes.T
    ranks = (ndtri(shares) @ square_root).argsort(axis=0).argsort(axis=0)
    return np.take_along_axis(np.sort(shares, axis=0), ranks, axis=0)


def _origin_of(parameter: Parameter) -> Origin | None:
    """Return the origin of a parameter's prior, or None if it did not come from a cohort."""
    family = getattr(parameter.prior, "dist", None)
    return family.origin if isinstance(family, NextSubject) else None


def _tabulate_mixture(
    means: Floats, sds: Floats, lower: float, upper: float
) -> tuple[Floats, Floats]:
    """Return knots, and the log density there of an even mixture of truncated normals.

    Args:
        means: That of each component, before it is truncated.
        sds: That of each component likewise.
        lower: The limit below which all are truncated.
        upper: The limit above which they are.
    """
    # Each component is widened, and the means are drawn together to keep the total variance.
    one_sd_below, median, one_sd_above = np.quantile(means, (0.16, 0.5, 0.84))
    means = median + (means - median) * np.sqrt(1 - _SMOOTHING**2)
    sds = np.hypot(sds, _SMOOTHING * (one_sd_above - one_sd_below) / 2)

    # The knots are evenly spaced near the centre, and ever further apart towards the limits.
    centre, width = np.clip(median, lower, upper), np.median(sds)
    first, last = np.arcsinh((np.array([lower, upper]) - centre) / width)
    knots = centre + width * np.sinh(np.linspace(first, last, _KNOTS))
    knots[[0, -1]] = lower, upper

    # scipy normalises each component at one point, and its parabola carries that to the knots.
    at_centre = stats.truncnorm.logpdf(
        centre, (lower - means) / sds, (upper - means) / sds, means, sds
    )
    squares = np.square((knots[:, None] - means) / sds) - np.square((centre - means) / sds)
    return knots, logsumexp(at_centre - squares / 2, axis=1)


def _warnings_about(
    cohort: Mapping[str, Any], name: str, coded_covariates: Mapping[str, float]
) -> list[str]:
    """Return the cohort's warnings that bear on a parameter, and one for each extrapolation."""
    other_parameters = cohort["population"].keys() - {name}
    warnings = [
        finding.text
        for finding in findings_in(cohort)
        if finding.level == WARNING and finding.about not in other_parameters
    ]
    for covariate, by_subject in cohort["covariates"].items():
        wanted = coded_covariates[covariate]
        if not min(by_subject.values()) <= wanted <= max(by_subject.values()):
            warnings.append(f"No subject there has {covariate} so far out as {wanted:g}.")
    return warnings


def _usable_population(cohort: Mapping[str, Any], name: str, label: str) -> Mapping[str, Any]:
    """Return a parameter's population from a cohort's summary, if it can serve as a prior."""
    populations = cohort.get("population", {})
    if name not in populations:
        pooled = ", ".join(populations) if populations else "no population"
        raise InputError(
            f"'{name}' was not pooled in {label}, which has {pooled}. Repeat that cohort with "
            f"--pool {name}."
        )
    if not populations[name].get("draws"):
        raise InputError(
            f"An earlier release stored {label}, without the draws of its population. Repeat that "
            "cohort with --force."
        )
    faults = [finding for finding in findings_in(cohort) if finding.level == BAD]
    if faults:
        raise InputError(
            f"No prior can come from {label}, which did not converge. Mend that, or leave out "
            f"troubled subjects with --skip-troubled. {faults[0].text}"
        )
    return populations[name]


def _code_covariates(
    cohort: Mapping[str, Any], covariates: Mapping[str, Any], label: str
) -> dict[str, float]:
    """Return the new subject's number in each column of the cohort's covariates.

    A numerical covariate has one column. A categorical one has a column of 0s and 1s for each
    level, which the summary's "levels" name.
    """
    levels = cohort["levels"]
    indicator_columns = set()
    for columns in levels.values():
        indicator_columns.update(columns.values())
    numerical = [column for column in cohort["covariates"] if column not in indicator_columns]
    names = [*levels, *numerical]
    for name in covariates:
        if not names:
            raise InputError(f"There are no covariates in {label}. Remove {name}.")
        require_choice("covariate", name, names)

    coded: dict[str, float] = {}
    for name in names:
        stated = covariates.get(name)
        if stated is None:
            raise InputError(
                f"The population in {label} depends on {', '.join(names)}. Give the new subject's "
                f"{name} under covariates."
            )
        if name in levels:
            coded |= _code_level(name, stated, levels[name])
        else:
            coded[name] = _code_number(name, stated)
    return coded


def _code_level(name: str, stated: Any, columns: Mapping[str, str]) -> dict[str, float]:
    """Return 1 for the column of the level that was stated, in any case, and 0 for the others."""
    matches = [level for level in columns if level.casefold() == str(stated).casefold()]
    chosen = matches[0] if matches else stated
    require_choice(f"value of {name}", chosen, columns)
    return {column: float(level == chosen) for level, column in columns.items()}


def _code_number(name: str, stated: Any) -> float:
    """Return a numerical covariate as a number. Yes and true count as 1, and no and false as 0."""
    number = _YES_OR_NO.get(str(stated).lower(), stated)
    if not (isinstance(number, Real) and isfinite(number)):
        raise InputError(f"The covariate {name} is '{stated}'. Give a number.")
    return float(number)
