"""What qualifies a population: the draws that it rests on, and the priors that stay in."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.special import softmax

from emuinfer.assessment.pooling.hierarchy import Hierarchy, Populations
from emuinfer.assessment.pooling.likelihoods import Bumps, Likelihood
from emuinfer.assessment.pooling.subjects import Subject
from emuinfer.core.arrays import Floats
from emuinfer.core.findings import Finding

_FEW_DRAWS = 30  # effective ones of a subject, once they are reweighted to a population
_MOST_MOVE = 0.5  # of its posterior sd, by which an error may move an estimate
_CONFOUNDED = 0.3  # the usual correlation in the subjects' draws, from which two parameters are so
_MOST_NAMED = 6


def of_draws(
    model: Hierarchy,
    likelihoods: Mapping[str, Likelihood],
    pooled: Floats,
    populations: Populations,
) -> Iterator[Finding]:
    """Set the fitted densities beside the draws, and those of one half beside the other's.

    `pooled` has a row of each subject's mean. `populations` are some draws of the posterior.
    """
    fits, names = list(likelihoods.values()), np.array(list(likelihoods))
    halves = [[_of_half(own, side) for own in fits] for side in (0, 1)]
    first, second = (model.log_likelihoods(own, populations).sum(axis=1) for own in halves)
    fitted = model.log_likelihoods([own.bumps() for own in fits], populations)
    raw, counts = np.array([_reweighted(model, k, populations) for k in range(len(fits))]).swapaxes(
        0, 1
    )
    thin = np.quantile(counts, 0.1, axis=1) < _FEW_DRAWS
    errors = (
        (first - second) / 2,
        (raw.T - model.log_masses(populations) - fitted)[:, ~thin].sum(axis=1),
    )
    move = np.hypot(*(_moves(populations, own) for own in errors)).max()
    remedy = "Infer them again with a higher --min-ess, or a wider prior."
    beyond = [own.draws_beyond(mean) < 1 for own, mean in zip(fits, pooled, strict=True)]
    if any(beyond):
        yield Finding.of(
            "pooling-doubtful",
            f"The population puts {_listed(names[beyond])} beyond the reach of their own draws, "
            f"where a fitted density only guesses at the likelihood. {remedy}",
        )
    if thin.any() or move > _MOST_MOVE:
        cause = (
            f"Few draws of {_listed(names[thin])} lie where the population does. "
            * thin.any().item()
        )
        yield Finding.of(
            "pooling-approximate",
            f"{cause}A density that is fitted to each subject's draws stands in for them. Its "
            f"errors move the population's estimates by up to about {move:.1f} of their sds. "
            + f"{remedy} Or pool fewer parameters."
            * bool(move > _MOST_MOVE),
            matters=move > _MOST_MOVE,
        )


def of_silence(
    subjects: Sequence[Subject], priors: Mapping[str, Mapping[str, Any]]
) -> Iterator[Finding]:
    """Find a combination in which the draws are as narrow as their priors, to within chance.

    Many subjects would add their errors up to what looks like knowledge of it.
    """
    free = np.array(["mean" not in priors.get(name, {}) for name in subjects[0].priors])
    if not free.any():
        return
    known, given = np.zeros((2, free.size, free.size))
    for own in subjects:
        covariance = np.atleast_2d(np.cov(own.points.T))
        known += np.linalg.inv(covariance + np.diag(1e-10 * covariance.diagonal()))
        given += np.diag(own.prior_precisions)
    shares, axes = eigh(given[np.ix_(free, free)], known[np.ix_(free, free)])
    chance = np.sqrt(2 / np.median([own.ess for own in subjects]))
    if 1 - shares[-1] < chance:
        weights = np.abs(axes[:, -1]) * np.sqrt(given.diagonal()[free])
        names = np.array(list(subjects[0].priors))[free][weights > 0.3 * weights.max()]
        what = f"tell {_listed(names)} apart" if names.size > 1 else f"know {names[0]}"
        for name in names.tolist():
            yield Finding.of(
                "pooling-doubtful",
                f"The subjects' data do not {what}, so that population rests on the noise in their "
                "draws. Give its mean and sd priors, or measure more.",
                name,
            )


def of_confounding(
    subjects: Sequence[Subject], pooled: list[str], populations: Populations
) -> Iterator[Finding]:
    """Find each parameter that is not pooled, and whose prior acts on one that is.

    That prior counts once for each subject, so its error does not shrink as subjects are added. It
    matters if an error of one sd in it would move a population's mean by much of that mean's sd.
    """
    shared = [name for name in subjects[0].priors if all(name in own.priors for own in subjects)]
    for other in (name for name in shared if name not in pooled):
        pulls, correlations = [], []
        for own in (each.of([*pooled, other], 2000) for each in subjects):
            covariance = np.cov(own.points.T)
            pulls.append(covariance[-1, :-1] * np.sqrt(own.prior_precisions[-1]))
            sds = np.sqrt(covariance.diagonal())
            correlations.append(covariance[-1, :-1] / (sds[-1] * sds[:-1]))
        usual = np.mean(correlations, axis=0)
        moves = np.abs(np.mean(pulls, axis=0)) / populations.lines[:, 0].std(axis=0)
        for k in np.flatnonzero(np.abs(usual) > _CONFOUNDED):
            yield Finding.of(
                "confounded",
                f"{pooled[k]} is confounded with {other}, which is not pooled: their correlation "
                f"is {usual[k]:.2f} in a usual subject. If the prior of {other} is off by its sd, "
                f"the mean of {pooled[k]} is off by {moves[k]:.1f} of its own, or more. Pool both, "
                f"unless that prior is truly how {other} varies among subjects.",
                pooled[k],
                matters=moves[k] > _MOST_MOVE,
            )


def _of_half(likelihood: Likelihood, side: int) -> Bumps:
    middle = len(likelihood.subject.points) // 2
    return likelihood.bumps(slice(middle, None) if side else slice(middle))


def _reweighted(model: Hierarchy, number: int, populations: Populations) -> tuple[Floats, Floats]:
    """Return a subject's log-likelihoods from its draws alone, and how many of those count."""
    subject, covariances = model.subjects[number], populations.covariances
    whiten = np.linalg.inv(np.linalg.cholesky(covariances))
    scores = whiten @ (subject.points.T - (model.design[number] @ populations.lines)[:, :, None])
    logs = -0.5 * np.square(scores).sum(axis=1) - subject.log_priors.sum(axis=1)
    weights = np.exp(logs - (top := logs.max(axis=1))[:, None])
    total = weights.sum(axis=1)
    counts = total**2 / np.square(weights).sum(axis=1) * subject.ess / weights.shape[1]
    return top + np.log(total) - 0.5 * np.linalg.slogdet(covariances).logabsdet, counts


def _moves(populations: Populations, errors: Floats) -> Floats:
    """Return how far some errors in the log-likelihood move each estimate, in its sds."""
    values = np.hstack([populations.lines.reshape(len(errors), -1), populations.sds])
    return np.abs(softmax(errors) @ values - values.mean(axis=0)) / values.std(axis=0)


def _listed(names: Any) -> str:
    more = len(names[_MOST_NAMED:])
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * bool(more)
