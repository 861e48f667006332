"""Pooling from end to end: from some subjects' draws to a description of their population."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from emuinfer.assessment.contrasts import Estimate
from emuinfer.assessment.pooling import checks
from emuinfer.assessment.pooling.hierarchy import Hierarchy, Populations, draw_truncated_normals
from emuinfer.assessment.pooling.likelihoods import Likelihood
from emuinfer.assessment.pooling.subjects import Subject
from emuinfer.core.arrays import Floats
from emuinfer.core.findings import Finding

# These numbers of draws are judgements, which trade time or a file's size for Monte Carlo error.
_MOST_SUBJECT_DRAWS = 4000  # of each subject, to which its likelihood is fitted
# The rest are draws of the population.
_NEW_SUBJECT_DRAWS = 20_000  # for the range of a new subject, whose tails need many
_SHRINKAGE_DRAWS = 3000  # for each subject's pooled estimates, and for the bands
_STORED_DRAWS = 1000  # that a result keeps, to make the prior of the next subject
_CHECKED_DRAWS = 150  # for the check of the fits, in which each reweights every subject's draws

_BAND_POINTS = 25  # along a covariate, which are enough to draw a smooth band


@dataclass(frozen=True)
class Population:
    """How one parameter varies among subjects.

    Attributes:
        mean: The population's mean, at the `centres`. It is of the logarithm if `log`.
        sd: The sd among subjects who have the same covariates, on the scale of `mean`.
        slopes: The change in `mean` for each unit of each covariate, by its name.
        typical: The value that `mean` stands for, in the parameter's own unit.
        new_subject: The value in a new subject at the `centres`, in the parameter's own unit.
        log: Whether the parameter's logarithm is what is normal.
        centres: The mean of each covariate, by its name.
        lines: For each covariate, some of its values as "x", and the "lower", "median" and "upper"
            of the typical value's 95% band there.
        converged: Whether the chains of the population converged.
        limits: The two ends at which the population is truncated, on the scale of `mean`.
        draws: A row of draws of the mean, a row for each slope, and a row for the sd.
    """

    mean: Estimate
    sd: Estimate
    slopes: dict[str, Estimate]
    typical: Estimate
    new_subject: Estimate
    log: bool
    centres: dict[str, float]
    lines: dict[str, dict[str, list[float]]]
    converged: bool
    limits: list[float] = field(default_factory=list)
    draws: list[list[float]] = field(default_factory=list, repr=False)


class Pooled(NamedTuple):
    """All that pooling finds.

    Attributes:
        population: That of each parameter, by its name.
        correlations: Among subjects, for each ordered pair of parameters.
        subjects: The estimates that pooling has shrunk, by subject and then by parameter.
        findings: What qualifies all these.
    """

    population: dict[str, Population]
    correlations: dict[tuple[str, str], Estimate]
    subjects: dict[str, dict[str, Estimate]]
    findings: list[Finding]


def pool(
    subjects: Mapping[str, Subject],
    parameters: list[str],
    covariates: Mapping[str, Floats],
    priors: Mapping[str, Mapping[str, Any]],
    seed: int,
) -> Pooled:
    """Infer the joint population of some parameters.

    Args:
        subjects: Each subject's draws and priors, by its name.
        parameters: The names of those to pool.
        covariates: Each covariate's value in every subject, in the subjects' order, by its name.
        priors: By parameter, and then by "mean", "sd" or a covariate's name, a scipy distribution.
            Any that is not given is flat.
        seed: For all the random draws.
    """
    rng = np.random.default_rng(seed)
    likelihoods = {
        name: Likelihood(subject.subset(parameters, _MOST_SUBJECT_DRAWS), rng)
        for name, subject in subjects.items()
    }
    terms = [likelihood.gaussian_terms() for likelihood in likelihoods.values()]
    model = Hierarchy([fit.subject for fit in likelihoods.values()], covariates, priors)
    draws, converged = model.sample(terms, rng)

    # The draws in a random order, which is repeated if they are too few.
    shuffled = draws.take(np.resize(rng.permutation(len(draws.sds)), _NEW_SUBJECT_DRAWS))
    thinned = shuffled.take(np.arange(_SHRINKAGE_DRAWS))
    shrunken, shrunken_means = {}, []
    for index, name in enumerate(subjects):
        points = model.draw_subject(index, terms[index], thinned, rng)
        shrunken[name] = _estimates_in_units(model, points)
        shrunken_means.append(points.mean(axis=0))
    box = np.array([model.lower, model.upper])
    new_subjects = draw_truncated_normals(shuffled.means, shuffled.covariances, box, rng)

    population = _describe_population(model, covariates, draws, thinned, new_subjects, converged)
    correlations = {
        (first, second): Estimate.of(draws.correlations[:, i, j])
        for (i, first), (j, second) in permutations(enumerate(parameters), 2)
    }

    findings = []
    if not converged:
        text = (
            "The chains of the population did not converge. Pool fewer parameters, or give priors."
        )
        findings.append(Finding.of("not-converged", text))
    findings += checks.check_confounding(list(subjects.values()), parameters, draws)
    findings += checks.check_information(model.subjects, priors)
    findings += checks.check_fitted_likelihoods(
        model, likelihoods, np.array(shrunken_means), shuffled.take(np.arange(_CHECKED_DRAWS))
    )
    findings += checks.check_bounds(model, parameters, thinned, priors)
    return Pooled(population, correlations, shrunken, findings)


def _describe_population(
    model: Hierarchy,
    covariates: Mapping[str, Floats],
    draws: Populations,
    thinned: Populations,
    new_subjects: Floats,
    converged: bool,
) -> dict[str, Population]:
    """Summarise the population of each parameter, by its name.

    Args:
        model: The hierarchy.
        covariates: Each covariate's value in every subject, by its name.
        draws: All those of the population's posterior.
        thinned: Some of them, in a random order.
        new_subjects: Rows of the parameters of new subjects, on the pooling scale.
        converged: Whether the chains converged.
    """
    typical = _estimates_in_units(model, draws.means)
    new_subject = _estimates_in_units(model, new_subjects)
    stored = thinned.take(slice(_STORED_DRAWS))
    population = {}
    for k, (name, prior) in enumerate(model.subjects[0].priors.items()):
        slopes = {
            covariate: Estimate.of(draws.coefficients[:, row, k])
            for row, covariate in enumerate(covariates, start=1)
        }
        population[name] = Population(
            mean=Estimate.of(draws.means[:, k]),
            sd=Estimate.of(draws.sds[:, k]),
            slopes=slopes,
            typical=typical[name],
            new_subject=new_subject[name],
            log=prior.log,
            centres={covariate: float(values.mean()) for covariate, values in covariates.items()},
            lines=_regression_bands(thinned.coefficients[:, :, k], covariates, prior.log),
            converged=converged,
            limits=[float(model.lower[k]), float(model.upper[k])],
            draws=np.vstack([stored.coefficients[:, :, k].T, stored.sds[:, k]]).tolist(),
        )
    return population


def _estimates_in_units(model: Hierarchy, points: Floats) -> dict[str, Estimate]:
    """Summarise each parameter in its own unit, given rows of draws on the pooling scale."""
    priors = model.subjects[0].priors
    return {
        name: Estimate.of(np.exp(draws) if prior.log else draws)
        for (name, prior), draws in zip(priors.items(), points.T, strict=True)
    }


def _regression_bands(
    coefficients: Floats, covariates: Mapping[str, Floats], on_log_scale: bool
) -> dict[str, dict[str, list[float]]]:
    """Return the typical value's 95% band along each covariate, with the others at their means.

    Args:
        coefficients: A row for each draw, of one parameter's mean and slopes.
        covariates: Each covariate's value in every subject, by its name.
        on_log_scale: Whether the coefficients are of the parameter's logarithm.
    """
    bands = {}
    for column, (name, values) in enumerate(covariates.items(), start=1):
        grid = np.linspace(values.min(), values.max(), _BAND_POINTS)
        typical = coefficients[:, :1] + np.outer(coefficients[:, column], grid - values.mean())
        if on_log_scale:
            typical = np.exp(typical)
        lower, median, upper = np.quantile(typical, (0.025, 0.5, 0.975), axis=0).tolist()
        bands[name] = {"x": grid.tolist(), "lower": lower, "median": median, "upper": upper}
    return bands
