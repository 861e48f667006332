"""The evidence, by bridge sampling (Meng and Wong 1996).

A density is fitted to the first half of each chain. The solves of the second half, and some new
ones at draws of that density, then show the constant by which the posterior is not normalised.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp, softmax

from emuinfer.assessment.density import Density
from emuinfer.assessment.diagnostics import MIN_DRAWS, ess
from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.mixture import Mixture
from emuinfer.inference.sampling.trace import Trace
from emuinfer.problems.noise.base import SignalNoise
from emuinfer.problems.noise.product import Noise

_BATCH = 500  # new points, of which more are drawn until the error is small enough
_SMALL_ERROR = 0.025
_MOST_POINTS = 200  # for each parameter, and for at least five
_NODES = 256  # of each integral over a signal's hyperparameters
_DEFENSIVE = 0.1  # the share of those that come from their prior, which bounds the weights


@dataclass(frozen=True)
class Evidence:
    """The logarithm of the marginal likelihood, with its Monte Carlo standard error."""

    value: float
    error: float


class Integrand:
    """The normalised prior times the likelihood, with all that the noise has integrated out.

    Left in, the hyperparameters of many signals would be far more dimensions than the parameters.
    Each signal's are integrated by importance sampling, which is tuned on the `usual` residuals.
    """

    def __init__(self, posterior: Posterior, usual: Array, rng: np.random.Generator) -> None:
        self._posterior, self._rng, problem = posterior, rng, posterior.problem
        self._terms = [
            (term, part, _hyper_density(term, usual[:, part].astype(float), rng))
            for term, part in zip(posterior.noise.terms, problem.slices, strict=True)
        ]
        self._constant = posterior.log_prior_constant()
        self._constant += sum(term.log_constant() for term in posterior.noise.terms)

    def __call__(self, point: Floats, residual: Array | None) -> float:
        """Return its logarithm. A solve that failed has no residual."""
        if residual is None:
            return -np.inf
        total = self._constant + self._posterior.log_prior(point)
        for term, part, density in self._terms:
            coefficients = term.project(residual[part].astype(float))
            if density is None:
                total += term.log_marginal(
                    coefficients, point[: point.size * term.reads_parameters]
                )
                continue
            nodes = density.draw(_NODES, self._rng)
            nodes = nodes[np.all((nodes >= 0) & (nodes <= 1), axis=1)]
            logs = term.log_marginals(coefficients, nodes) - density.log_density(nodes)
            total += np.logaddexp.reduce(logs) - np.log(_NODES)
        return total


def estimate_evidence(
    posterior: Posterior,
    noise: Noise,
    trace: Trace,
    mixture: Mixture,
    residuals_at: Callable[[Floats], Iterable[Floats | None]],
    rng: np.random.Generator,
) -> Evidence | None:
    """Return the evidence, or None if the chains have moved too little.

    Args:
        posterior: What the chains have sampled.
        noise: That of the evidence. If it has other priors, the draws are weighed to follow it.
        trace: The chains.
        mixture: Parts the draws into modes.
        residuals_at: Solves at rows of points.
        rng: For the new points.
    """
    size, space = posterior.parameters, posterior.problem.space
    kept = trace.positions[:, :: trace.stride]
    half = kept.shape[1] // 2
    early, late = kept[:, :half].reshape(-1, kept.shape[2]), kept[:, half:, :size]
    owners = mixture.owners(early)
    groups = [early[owners == mode, :size] for mode in np.unique(owners)]
    groups = [own for own in groups if len(np.unique(own, axis=0)) > size + 2]
    if half < MIN_DRAWS or not groups:
        return None
    # The density is fitted in the cube that the support spans, so its probits hold all the mass.
    corner, widths = space.support[0], space.support[1] - space.support[0]
    density = Density([(group - corner) / widths for group in groups])
    points = np.ascontiguousarray(late.reshape(-1, size))
    usual, solved = (
        own.reshape(-1, own.shape[2]) for own in np.split(trace.residuals, [half], axis=1)
    )

    def log_ratios(integrand: Integrand, rows: Floats, residuals: Iterable) -> Floats:
        proposed = density.log_density((rows - corner) / widths) - np.log(widths).sum()
        return np.fromiter(map(integrand, rows, residuals), float) - proposed

    integrand = Integrand(Posterior(posterior.problem, noise), usual, rng)
    at_draws = as_sampled = log_ratios(integrand, points, solved)
    if noise is not posterior.noise:
        as_sampled = log_ratios(Integrand(posterior, usual, rng), points, solved)
    weights = softmax(np.nan_to_num(at_draws - as_sampled, nan=-np.inf)).reshape(late.shape[:2])
    at_new = np.empty(0)
    while True:
        new, ratios = corner + widths * density.draw(_BATCH, rng), np.full(_BATCH, -np.inf)
        inside = space.supports(new)
        ratios[inside] = log_ratios(integrand, new[inside], residuals_at(new[inside]))
        at_new = np.append(at_new, ratios)
        evidence = bridge(at_draws.reshape(weights.shape), weights, at_new)
        if (
            evidence and evidence.error < _SMALL_ERROR
        ) or at_new.size + _BATCH > _MOST_POINTS * max(size, 5):
            return evidence


def bridge(at_draws: Floats, weights: Floats, at_new: Floats) -> Evidence | None:
    """Solve for the optimal bridge, with Frühwirth-Schnatter's (2004) error.

    Args:
        at_draws: Log ratios of the integrand to the density, at the posterior's (chain, draw).
        weights: Of those draws; they sum to 1.
        at_new: The same ratios at draws of the density.
    """
    finite = np.append(at_draws[np.isfinite(at_draws)], at_new[np.isfinite(at_new)])
    if not (np.isfinite(at_new).any() and np.isfinite(at_draws).any()):
        return None
    middle = np.median(finite)
    effective = min(ess(expit(at_draws - middle)), 1 / np.square(weights).sum())
    odds = np.log(effective / at_new.size)

    def imbalance(value: float) -> float:
        of_new = logsumexp(-np.logaddexp(0, value - at_new - odds), b=1 / at_new.size)
        return of_new - odds - logsumexp(-np.logaddexp(0, at_draws - value + odds), b=weights)

    value = brentq(imbalance, finite.min() - 50, finite.max() + 50)
    of_new, of_draws = expit(at_new - value + odds), expit(value - at_draws - odds)
    terms = weights * (of_draws / np.sum(weights * of_draws) - 1)
    variance = of_new.var() / of_new.mean() ** 2 / at_new.size
    return Evidence(
        value, float(np.sqrt(variance + terms.size * np.square(terms).sum() / ess(terms)))
    )


def _hyper_density(
    term: SignalNoise, residuals: Floats, rng: np.random.Generator
) -> Density | None:
    if not term.dimension:
        return None
    rows = term.project(residuals[np.linspace(0, len(residuals) - 1, 2 * _NODES).astype(int)])
    hyper, draws = term.starts(rows[0])[0], []
    for coefficients in rows:
        term.walk(coefficients, hyper, rng)
        draws.append(hyper.copy())
    return Density([np.array(draws[MIN_DRAWS:])], _DEFENSIVE)
