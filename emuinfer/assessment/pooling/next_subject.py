"""A population as the prior of the next subject."""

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

_KNOTS = 2001
_BLUR = 0.3  # the share of the mean's sd that each draw of it is spread over, which smooths them
_TRUTHS = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}


@dataclass(frozen=True)
class Origin:
    """Where a prior came from."""

    cohort: str  # in words
    parameter: str
    covariates: dict[str, Any]
    correlations: dict[str, float]  # their means, with the others that were pooled
    doubts: list[str]


class NextSubject(stats.rv_continuous):
    """A density that is given at some values, whose logarithm is straight between them."""

    def __init__(self, values: Floats, logs: Floats, origin: Origin, **options: Any) -> None:
        super().__init__(**options | {"a": values[0], "b": values[-1]})
        masses = cumulative_trapezoid(np.exp(logs - logs.max()), values, initial=0)
        self._values, self._shares, self.origin = values, masses / masses[-1], origin
        self._logs = logs - logs.max() - np.log(masses[-1])

    def _updated_ctor_param(self) -> dict[str, Any]:  # with which scipy makes the frozen copy
        own = {"values": self._values, "logs": self._logs, "origin": self.origin}
        return super()._updated_ctor_param() | own

    def _logpdf(self, x: Floats) -> Floats:
        return np.interp(x, self._values, self._logs)

    def _pdf(self, x: Floats) -> Floats:
        return np.exp(self._logpdf(x))

    def _cdf(self, x: Floats) -> Floats:
        return np.interp(x, self._values, self._shares)

    def _ppf(self, shares: Floats) -> Floats:
        return np.interp(shares, self._shares, self._values)

    def _munp(self, power: int) -> Any:
        return np.trapezoid(self._values**power * np.exp(self._logs), self._values)


def prior_of(
    cohort: Mapping[str, Any], name: str, covariates: Mapping[str, Any], label: str = "a cohort"
) -> Any:
    """Return a frozen distribution, which allows for what is not known of the population itself.

    `cohort` is a cohort's summary, and `label` names it.
    """
    whole = _population(cohort, name, label)
    places = _places(cohort, covariates, label)
    mean, *slopes, sd = np.array(whole["draws"])
    for slope, (key, centre) in zip(slopes, whole["centres"].items(), strict=True):
        mean = mean + slope * (places[key] - centre)
    lower, middle, upper = np.quantile(mean, (0.16, 0.5, 0.84))
    mean = middle + (mean - middle) * np.sqrt(1 - _BLUR**2)
    sd, (low, high) = np.hypot(sd, _BLUR * (upper - lower) / 2), whole["limits"]
    middle, width = np.clip(middle, low, high), np.median(sd)
    first, last = np.arcsinh((np.array([low, high]) - middle) / width)
    knots = middle + width * np.sinh(np.linspace(first, last, _KNOTS))
    knots[[0, -1]] = low, high
    cuts = stats.truncnorm.logpdf(middle, (low - mean) / sd, (high - mean) / sd, mean, sd)
    squares = np.square((knots[:, None] - mean) / sd) - np.square((middle - mean) / sd)
    logs = logsumexp(cuts - squares / 2, axis=1)
    others = cohort["population"].keys() - {name}
    doubts = [f.text for f in findings_in(cohort) if f.level == WARNING and f.about not in others]
    for key, own in cohort["covariates"].items():
        if not min(own.values()) <= places[key] <= max(own.values()):
            doubts.append(f"No subject there has {key} so far out as {places[key]:g}.")
    origin = Origin(
        f"{label} of {len(cohort['subjects'])} subjects",
        name,
        dict(covariates),
        {other: own["mean"] for other, own in cohort["correlations"].get(name, {}).items()},
        doubts,
    )
    values, logs = (np.exp(knots), logs - knots) if whole["log"] else (knots, logs)
    return NextSubject(values, logs, origin)()


def origin_of(parameter: Parameter) -> Origin | None:
    """Return that of its prior, if that is a population."""
    family = getattr(parameter.prior, "dist", None)
    return family.origin if isinstance(family, NextSubject) else None


def origin_findings(parameters: Iterable[Parameter], jointly: bool = False) -> Iterator[Finding]:
    """Say which priors are populations, and pass on what is doubtful in those.

    Unless they are drawn `jointly`, each is a margin of its population.
    """
    origins = {own.name: origin for own in parameters if (origin := origin_of(own))}
    for name, origin in origins.items():
        given = ", ".join(f"{key} = {value}" for key, value in origin.covariates.items())
        text = f"The prior of {name} is that of a new subject in {origin.cohort}"
        text += f", at {given}." if given else "."
        kin = [n for n, own in origins.items() if own.cohort == origin.cohort and n != name]
        if kin and not jointly:
            text += f" It leaves out the correlation with {', '.join(kin)} there."
        if origin.doubts:
            more = f" (It has {len(origin.doubts) - 1} more.)" * (len(origin.doubts) > 1)
            text += f" That has a warning: {origin.doubts[0]}{more}"
        yield Finding.of("prior-from-cohort", text, name, matters=bool(origin.doubts))


def correlated(parameters: Sequence[Parameter], shares: Floats) -> Floats:
    """Reorder independent columns of quantiles, so that those of one cohort correlate as there.

    This is the method of Iman and Conover (1982).
    """
    origins, matrix = [origin_of(own) for own in parameters], np.eye(len(parameters))
    for (i, one), (j, other) in permutations(enumerate(origins), 2):
        if one and other and one.cohort == other.cohort:
            matrix[i, j] = one.correlations.get(other.parameter, 0.0)
    sizes, axes = np.linalg.eigh(matrix)
    scores = ndtri(shares) @ (axes * np.sqrt(sizes.clip(min=0)) @ axes.T)
    return np.take_along_axis(np.sort(shares, axis=0), scores.argsort(axis=0).argsort(axis=0), 0)


def _population(cohort: Mapping[str, Any], name: str, label: str) -> Mapping[str, Any]:
    population = cohort.get("population", {})
    if name not in population:
        has = ", ".join(population) or "no population"
        raise InputError(
            f"'{name}' was not pooled in {label}, which has {has}. Repeat that cohort with --pool "
            f"{name}."
        )
    if not population[name].get("draws"):
        raise InputError(
            f"An earlier release stored {label}, without the draws of its population. Repeat that "
            "cohort with --force."
        )
    for fault in (own for own in findings_in(cohort) if own.level == BAD):
        raise InputError(
            f"No prior can come from {label}, which did not converge. Mend that, or leave out "
            f"troubled subjects with --skip-troubled. {fault.text}"
        )
    return population[name]


def _places(cohort: Mapping[str, Any], given: Mapping[str, Any], label: str) -> dict[str, float]:
    """Return the new subject's value in each column of the cohort's covariates."""
    levels, places = cohort["levels"], dict[str, float]()
    coded = {column for own in levels.values() for column in own.values()}
    names = [*levels, *(key for key in cohort["covariates"] if key not in coded)]
    for key in given:
        if not names:
            raise InputError(f"There are no covariates in {label}. Remove {key}.")
        require_choice("covariate", key, names)
    for key in names:
        if (value := given.get(key)) is None:
            raise InputError(
                f"The population in {label} depends on {', '.join(names)}. Give the new subject's "
                f"{key} under covariates."
            )
        if key in levels:
            word = next(
                (own for own in levels[key] if own.casefold() == str(value).casefold()), value
            )
            require_choice(f"value of {key}", word, levels[key])
            places |= {column: float(own == word) for own, column in levels[key].items()}
        elif isinstance(value := _TRUTHS.get(str(value).lower(), value), Real) and isfinite(value):
            places[key] = float(value)
        else:
            raise InputError(f"The covariate {key} is '{value}'. Give a number.")
    return places
