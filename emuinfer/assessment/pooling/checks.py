"""Checks that qualify a pooled population.

They ask whether the subjects' draws support it, whether it rests on their priors and not on their
data, and whether the bounds have shaped it. Each yields findings.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtr, softmax

from emuinfer.assessment.pooling.hierarchy import Hierarchy, Populations
from emuinfer.assessment.pooling.likelihoods import GaussianTerms, Likelihood
from emuinfer.assessment.pooling.subjects import Subject
from emuinfer.core.arrays import Array, Floats
from emuinfer.core.findings import Finding

# The thresholds are judgements. Stricter ones would warn of errors that are small beside the
# population's own uncertainty.
# A subject has few draws if, under over a tenth of the populations, reweighting leaves it under 30.
_FEW_DRAWS = 30
_FEW_DRAWS_QUANTILE = 0.1
_MOST_SHIFT = 0.5  # in its posterior sds, by which an error may move an estimate
_CONFOUNDED_CORRELATION = 0.3  # between two parameters, in a usual subject's draws
_LEAST_NAMED_WEIGHT = 0.3  # of the largest, from which a parameter is part of a combination
_LEAST_SPARE_SUBJECTS = 5  # beyond one for each mean and slope, for a flat prior on an sd
_LEAST_MASS_INSIDE = 0.95  # of a population within the bounds: as much as its stated range holds

_CORRELATION_DRAWS = 2000  # of each subject, which give a correlation to about 0.02
_MOST_NAMED = 6  # in a message


def check_fitted_likelihoods(
    model: Hierarchy,
    likelihoods: Mapping[str, Likelihood],
    shrunken_means: Floats,
    populations: Populations,
) -> Iterator[Finding]:
    """Check that the densities which were fitted to the subjects' draws can stand in for them.

    Their noise shows in the difference between fits to the two halves of the draws. Their bias
    shows in the difference from reweighting the draws themselves, where enough of those count.

    Args:
        model: The hierarchy.
        likelihoods: Each subject's, by its name.
        shrunken_means: A row of each subject's posterior mean, once it is pooled.
        populations: Some draws of the population's posterior.
    """
    names = np.array(list(likelihoods))
    fits = list(likelihoods.values())
    remedy = "Infer them again with a higher --min-ess, or a wider prior."
    is_out_of_reach = [
        fit.draws_beyond(mean) < 1 for fit, mean in zip(fits, shrunken_means, strict=True)
    ]
    if any(is_out_of_reach):
        yield Finding.of(
            "pooling-doubtful",
            f"The population puts {_short_list(names[is_out_of_reach])} beyond the reach of their "
            f"own draws, where a fitted density only guesses at the likelihood. {remedy}",
        )

    bias, has_few_draws = _bias_of_fits(model, fits, populations)
    noise = _noise_of_fits(model, fits, populations)
    shift = np.hypot(_shifts_by(noise, populations), _shifts_by(bias, populations)).max()
    shift_matters = shift > _MOST_SHIFT
    if not (shift_matters or has_few_draws.any()):
        return
    text = ""
    if has_few_draws.any():
        text += f"Few draws of {_short_list(names[has_few_draws])} lie where the population does. "
    text += (
        "A density that is fitted to each subject's draws stands in for them. Its errors move the "
        f"population's estimates by up to about {shift:.1f} of their sds. "
    )
    if shift_matters:
        text += f"{remedy} Or pool fewer parameters."
    yield Finding.of("pooling-approximate", text, matters=shift_matters)


def check_information(
    subjects: Sequence[Subject], priors: Mapping[str, Mapping[str, Any]]
) -> Iterator[Finding]:
    """Check for a combination of parameters of which the subjects' data say nothing.

    Along it the draws are as wide as their priors, to within chance. Many subjects would add their
    Monte Carlo errors up to what looks like knowledge of it.

    Args:
        subjects: With the pooled parameters alone.
        priors: Those of the population. A parameter whose mean has one is not at risk.
    """
    names = np.array(list(subjects[0].priors))
    is_free = np.array(["mean" not in priors.get(name, {}) for name in subjects[0].priors])
    if not is_free.any():
        return
    posterior_precision = np.zeros((names.size, names.size))
    prior_precision = np.zeros((names.size, names.size))
    for subject in subjects:
        covariance = np.atleast_2d(np.cov(subject.points.T))
        posterior_precision += np.linalg.inv(covariance + np.diag(1e-10 * covariance.diagonal()))
        prior_precision += np.diag(subject.prior_precisions)

    # Each eigenvalue is the priors' share of the precision along its axis. The largest is last.
    free_block = np.ix_(is_free, is_free)
    prior_shares, axes = eigh(prior_precision[free_block], posterior_precision[free_block])
    variance_error = np.sqrt(2 / np.median([subject.ess for subject in subjects]))  # relative
    if 1 - prior_shares[-1] < variance_error:
        weights = np.abs(axes[:, -1]) * np.sqrt(prior_precision.diagonal()[is_free])
        involved = names[is_free][weights > _LEAST_NAMED_WEIGHT * weights.max()]
        if involved.size > 1:
            failing = f"tell {_short_list(involved)} apart"
        else:
            failing = f"know {involved[0]}"
        text = (
            f"The subjects' data do not {failing}, so that population rests on the noise in their "
            "draws. Give its mean and sd priors, or measure more."
        )
        for name in involved.tolist():
            yield Finding.of("pooling-doubtful", text, name)


def check_confounding(
    subjects: Sequence[Subject], pooled: list[str], populations: Populations
) -> Iterator[Finding]:
    """Check for a parameter that is not pooled, and whose prior acts on one that is.

    That prior counts once for each subject, so its error does not shrink as subjects are added. It
    matters if an error of one sd in it would move a population's mean by much of that mean's sd.

    Args:
        subjects: With all their parameters.
        pooled: The names of those that are pooled.
        populations: Draws of the population's posterior.
    """
    for unpooled in subjects[0].priors:
        if unpooled in pooled or not all(unpooled in subject.priors for subject in subjects):
            continue
        correlations, responses = _dependence_on(unpooled, pooled, subjects)
        shifts = np.abs(responses) / populations.means.std(axis=0)
        for name, correlation, shift in zip(pooled, correlations, shifts, strict=True):
            if abs(correlation) > _CONFOUNDED_CORRELATION:
                yield Finding.of(
                    "confounded",
                    f"{name} is confounded with {unpooled}, which is not pooled: their correlation "
                    f"is {correlation:.2f} in a usual subject. If the prior of {unpooled} is off "
                    f"by its sd, the mean of {name} is off by {shift:.1f} of its own, or more. "
                    f"Pool both, unless that prior is truly how {unpooled} varies among subjects.",
                    name,
                    matters=shift > _MOST_SHIFT,
                )


def check_bounds(
    model: Hierarchy,
    parameters: list[str],
    populations: Populations,
    priors: Mapping[str, Mapping[str, Any]],
) -> Iterator[Finding]:
    """Check whether the bounds set a parameter's sd, or cut off much of its population.

    Args:
        model: The hierarchy.
        parameters: The names of those that are pooled.
        populations: Draws of the population's posterior.
        priors: Those of the population.
    """
    mass_below_lower = ndtr((model.lower - populations.means) / populations.sds)
    mass_below_upper = ndtr((model.upper - populations.means) / populations.sds)
    masses_inside = np.median(mass_below_upper - mass_below_lower, axis=0)
    subject_count, coefficient_count = model.design.shape
    has_few_subjects = subject_count - coefficient_count < _LEAST_SPARE_SUBJECTS
    for name, mass_inside in zip(parameters, masses_inside, strict=True):
        if has_few_subjects and "sd" not in priors.get(name, {}):
            text = (
                f"For {name}, {subject_count} subjects are too few for a flat prior on the sd, so "
                "the upper ends rest on the bounds. Give the sd a prior, or add subjects."
            )
            yield Finding.of("pooling-doubtful", text, name)
        if mass_inside < _LEAST_MASS_INSIDE:
            text = (
                f"For {name}, the population reaches the bounds and is cut by them, so its mean "
                "and sd are those of the uncut curve. Quote the range of a new subject."
            )
            yield Finding.of("pooling-doubtful", text, name)


def _noise_of_fits(model: Hierarchy, fits: list[Likelihood], populations: Populations) -> Floats:
    """Estimate the Monte Carlo error of the total log-likelihood, at each population.

    Half the difference between the two halves of the draws errs as much as their mean does.
    """
    first_halves: list[GaussianTerms] = []
    second_halves: list[GaussianTerms] = []
    for fit in fits:
        middle = len(fit.subject.points) // 2
        first_halves.append(fit.gaussian_terms(slice(middle)))
        second_halves.append(fit.gaussian_terms(slice(middle, None)))
    by_first = model.log_likelihoods(first_halves, populations).sum(axis=1)
    by_second = model.log_likelihoods(second_halves, populations).sum(axis=1)
    return (by_first - by_second) / 2


def _bias_of_fits(
    model: Hierarchy, fits: list[Likelihood], populations: Populations
) -> tuple[Floats, Array]:
    """Estimate the bias of the total log-likelihood at each population, by reweighting the draws.

    Also return a mask of the subjects that are left out, since too few of their draws count.
    """
    reweighted = [_reweight_draws(model, index, populations) for index in range(len(fits))]
    log_likelihoods, effective_draws = np.array(reweighted).swapaxes(0, 1)
    has_few_draws = np.quantile(effective_draws, _FEW_DRAWS_QUANTILE, axis=1) < _FEW_DRAWS
    by_draws = log_likelihoods.T - model.log_masses(populations)
    by_fits = model.log_likelihoods([fit.gaussian_terms() for fit in fits], populations)
    return (by_draws - by_fits)[:, ~has_few_draws].sum(axis=1), has_few_draws


def _reweight_draws(
    model: Hierarchy, index: int, populations: Populations
) -> tuple[Floats, Floats]:
    """Weigh one subject's draws by each population's untruncated density, over the subject's prior.

    Returns:
        For each population, the log of the sum of the weights, which is the log-likelihood up to a
        constant; and the effective number of draws that carry it.
    """
    subject = model.subjects[index]
    covariances = populations.covariances
    means = model.design[index] @ populations.coefficients
    whitening = np.linalg.inv(np.linalg.cholesky(covariances))
    scores = whitening @ (subject.points.T - means[:, :, None])
    log_weights = -0.5 * np.square(scores).sum(axis=1) - subject.log_priors.sum(axis=1)
    largest = log_weights.max(axis=1)
    weights = np.exp(log_weights - largest[:, None])
    totals = weights.sum(axis=1)
    effective_draws = totals**2 / np.square(weights).sum(axis=1) * subject.ess / weights.shape[1]
    log_determinants = np.linalg.slogdet(covariances).logabsdet
    return largest + np.log(totals) - 0.5 * log_determinants, effective_draws


def _shifts_by(errors: Floats, populations: Populations) -> Floats:
    """Return how far an error in each population's log-likelihood moves each estimate, in sds."""
    draws = np.hstack([populations.coefficients.reshape(len(errors), -1), populations.sds])
    return np.abs(softmax(errors) @ draws - draws.mean(axis=0)) / draws.std(axis=0)


def _dependence_on(
    unpooled: str, pooled: list[str], subjects: Sequence[Subject]
) -> tuple[Floats, Floats]:
    """Measure how each pooled parameter depends on another, as means over the subjects.

    Returns:
        Their posterior correlations; and how far each pooled parameter's posterior mean moves when
        the other's prior moves by its own sd, which is their covariance over that sd.
    """
    correlations, responses = [], []
    for whole_subject in subjects:
        subject = whole_subject.subset([*pooled, unpooled], _CORRELATION_DRAWS)
        covariance = np.cov(subject.points.T)
        sds = np.sqrt(covariance.diagonal())
        correlations.append(covariance[-1, :-1] / (sds[-1] * sds[:-1]))
        responses.append(covariance[-1, :-1] * np.sqrt(subject.prior_precisions[-1]))
    return np.mean(correlations, axis=0), np.mean(responses, axis=0)


def _short_list(names: Array) -> str:
    """Join the first few names with commas, and count the rest."""
    listed = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        return f"{listed} and {len(names) - _MOST_NAMED} more"
    return listed
