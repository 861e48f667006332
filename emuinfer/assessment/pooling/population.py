"""Pool some parameters of some subjects, and describe their population."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from emuinfer.assessment.contrasts import Estimate
from emuinfer.assessment.pooling import checks
from emuinfer.assessment.pooling.hierarchy import Hierarchy, Populations, normal_within
from emuinfer.assessment.pooling.likelihoods import Likelihood
from emuinfer.assessment.pooling.subjects import Subject
from emuinfer.core.arrays import Floats
from emuinfer.core.findings import Finding

_MOST_DRAWS = 4000  # of a subject
_NEW, _OWN, _KEPT, _CHECKED = 20_000, 3000, 1000, 150  # draws of the population, for each use
_LEAST_SPARE = 5  # subjects, beyond those that a line needs
_LEAST_INSIDE = 0.95  # of the population, within the bounds: as much as its stated range holds


@dataclass(frozen=True)
class Population:
    """How one parameter varies among subjects.

    `mean`, `sd` and `slopes` are of the logarithm if `log`. The rest is in the parameter's unit.
    `mean`, `typical` and `new_subject` hold at the `centres`, the means of the covariates.
    """

    mean: Estimate
    sd: Estimate
    slopes: dict[str, Estimate]
    typical: Estimate
    new_subject: Estimate
    log: bool
    centres: dict[str, float]
    lines: dict[str, dict[str, list[float]]]  # along each covariate: x, and the typical's band
    converged: bool
    limits: list[float] = field(default_factory=list)  # to which it is cut, on the scale of `mean`
    draws: list[list[float]] = field(default_factory=list, repr=False)  # of mean, slopes and sd


class Pooled(NamedTuple):
    """All that pooling finds."""

    population: dict[str, Population]
    correlations: dict[tuple[str, str], Estimate]
    subjects: dict[str, dict[str, Estimate]]  # shrunken, by subject and parameter
    findings: list[Finding]


def pool(
    subjects: Mapping[str, Subject],
    parameters: list[str],
    covariates: Mapping[str, Floats],
    priors: Mapping[str, Mapping[str, Any]],
    seed: int,
) -> Pooled:
    """Pool the parameters jointly.

    For each, `priors` may have a scipy distribution for "mean", "sd" or a covariate.
    """
    rng = np.random.default_rng(seed)
    chosen = {name: own.of(parameters, _MOST_DRAWS) for name, own in subjects.items()}
    likelihoods = {name: Likelihood(own, rng) for name, own in chosen.items()}
    bumps = [own.bumps() for own in likelihoods.values()]
    model = Hierarchy(list(chosen.values()), covariates, priors)
    draws, converged = model.sample(bumps, rng)
    order = np.resize(rng.permutation(len(draws.sds)), _NEW)
    many, some = draws.at(order), draws.at(order[:_OWN])
    is_log = [own.log for own in model.subjects[0].priors.values()]

    def estimates(points: Floats) -> dict[str, Estimate]:
        columns = zip(parameters, points.T, is_log, strict=True)
        return {name: Estimate.of(np.exp(own) if log else own) for name, own, log in columns}

    shrunken, means = {}, []
    for number, name in enumerate(subjects):
        points = model.own_draws(number, bumps[number], some, rng)
        shrunken[name] = estimates(points)
        means.append(points.mean(axis=0))
    box = np.array([model.lower, model.upper])
    typical = estimates(draws.lines[:, 0])
    new = estimates(normal_within(many.lines[:, 0], many.covariances, box, rng))
    population = {
        name: Population(
            Estimate.of(draws.lines[:, 0, k]),
            Estimate.of(draws.sds[:, k]),
            {key: Estimate.of(draws.lines[:, j, k]) for j, key in enumerate(covariates, 1)},
            typical[name],
            new[name],
            is_log[k],
            {key: float(values.mean()) for key, values in covariates.items()},
            dict(_bands(some.lines[:, :, k], covariates, is_log[k])),
            converged,
            box[:, k].tolist(),
            np.vstack([some.lines[:_KEPT, :, k].T, some.sds[:_KEPT, k]]).tolist(),
        )
        for k, name in enumerate(parameters)
    }
    correlations = {
        (first, second): Estimate.of(draws.correlations[:, j, k])
        for (j, first), (k, second) in permutations(enumerate(parameters), 2)
    }
    text = "The chains of the population did not converge. Pool fewer parameters, or give priors."
    findings = [
        *[Finding.of("not-converged", text)] * (not converged),
        *checks.of_confounding(list(subjects.values()), parameters, draws),
        *checks.of_silence(model.subjects, priors),
        *checks.of_draws(model, likelihoods, np.array(means), draws.at(order[:_CHECKED])),
        *_of_bounds(model, parameters, some, priors),
    ]
    return Pooled(population, correlations, shrunken, findings)


def _bands(
    lines: Floats, covariates: Mapping[str, Floats], log: bool
) -> Iterator[tuple[str, dict[str, list[float]]]]:
    for term, (name, values) in enumerate(covariates.items(), 1):
        places = np.linspace(values.min(), values.max(), 25)
        along = lines[:, :1] + np.outer(lines[:, term], places - values.mean())
        lower, median, upper = np.quantile(
            np.exp(along) if log else along, (0.025, 0.5, 0.975), axis=0
        ).tolist()
        yield name, {"x": places.tolist(), "lower": lower, "median": median, "upper": upper}


def _of_bounds(
    model: Hierarchy, parameters: list[str], draws: Populations, priors: Mapping[str, Mapping]
) -> Iterator[Finding]:
    below, above = (
        ndtr((own - draws.lines[:, 0]) / draws.sds) for own in (model.lower, model.upper)
    )
    count, terms = model.design.shape
    for name, inside in zip(parameters, np.median(above - below, axis=0), strict=True):
        if count - terms < _LEAST_SPARE and "sd" not in priors.get(name, {}):
            text = (
                f"For {name}, {count} subjects are too few for a flat prior on the sd, so the "
                "upper ends rest on the bounds. Give the sd a prior, or add subjects."
            )
            yield Finding.of("pooling-doubtful", text, name)
        if inside < _LEAST_INSIDE:
            text = (
                f"For {name}, the population reaches the bounds and is cut by them, so its mean "
                "and sd are those of the uncut curve. Quote the range of a new subject."
            )
            yield Finding.of("pooling-doubtful", text, name)
