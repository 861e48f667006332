"""The evidence, or marginal likelihood, by bridge sampling (Meng and Wong 1996).

The evidence is Z = ∫ q(θ) dθ, where q is the prior times the likelihood. Let g be a normalised
density that resembles the posterior, and l = q/g. Given n₁ effective draws of the posterior and n₂
draws of g, the optimal bridge estimate is the Z that solves

    mean over g of  l / (n₁ l + n₂ Z)   =   mean over the posterior of  Z / (n₁ l + n₂ Z).

Here g is a Gaussian mixture that is fitted to the first half of each chain. The second half gives
the posterior's draws, whose solves are already paid for. Only the draws of g need new solves.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp, softmax

from emuinfer.assessment.diagnostics import MIN_DRAWS, ess
from emuinfer.assessment.importance_density import ImportanceDensity
from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.mixture import Mixture
from emuinfer.inference.sampling.trace import Trace
from emuinfer.problems.joint_prior import JointPrior
from emuinfer.problems.noise.base import SignalNoise
from emuinfer.problems.noise.joint import Noise

# New points are solved in batches, until the error of log Z is small or a cap is reached. These are
# judgements that trade solves for precision. A log Bayes factor below about 1 hardly tells two
# models apart, so an error of 0.025 decides nothing.
_BATCH_SIZE = 500
_TARGET_ERROR = 0.025
_MOST_POINTS_PER_PARAMETER = 200
_LEAST_COUNTED_PARAMETERS = 5  # so that even a small problem is allowed two batches

# The draws in each integral over a signal's hyperparameters. They cost no solve, but every point
# needs an integral. The uniform share is drawn from their prior, and so bounds each importance
# weight at ten times the likelihood.
_HYPERPARAMETER_DRAWS = 256
_UNIFORM_SHARE = 0.1

_JOINT_PRIOR_DRAWS = 40_000  # which give its mass to about 1%

_BRACKET = 50  # how far beyond all the log ratios the root is sought; e⁵⁰ outweighs any n₁/n₂


@dataclass(frozen=True)
class Evidence:
    """An estimate of the marginal likelihood.

    Attributes:
        value: Its logarithm.
        error: The Monte Carlo standard error of that logarithm.
    """

    value: float
    error: float


class Integrand:
    """The normalised prior times the likelihood, q, with the noise's unknowns integrated out.

    Left in, the hyperparameters of many signals would be far more dimensions than the parameters.
    So each signal's are integrated out by importance sampling.

    Args:
        posterior: The priors, the data and the model of the noise.
        typical_residuals: Rows of residuals from the posterior, on which that sampling is tuned.
        rng: For that sampling.
    """

    def __init__(
        self, posterior: Posterior, typical_residuals: Array, rng: np.random.Generator
    ) -> None:
        self._posterior = posterior
        self._rng = rng
        self._signals = []
        for term, samples in zip(posterior.noise.terms, posterior.problem.slices, strict=True):
            density = _fit_hyperparameters(term, typical_residuals[:, samples].astype(float), rng)
            self._signals.append((term, samples, density))
        self._log_constant = posterior.log_prior_constant()
        self._log_constant += sum(term.log_constant() for term in posterior.noise.terms)

    def __call__(self, point: Floats, residual: Array | None) -> float:
        """Return log q at a point of the unit cube, given its residual, or None if it failed."""
        if residual is None:
            return -np.inf
        total = self._log_constant + self._posterior.log_prior(point)
        for term, samples, density in self._signals:
            coefficients = term.project(residual[samples].astype(float))
            if density is not None:
                total += self._integrate_hyperparameters(term, coefficients, density)
            elif term.reads_parameters:
                total += term.log_marginal(coefficients, point)
            else:
                total += term.log_marginal(coefficients, np.empty(0))
        return total

    def _integrate_hyperparameters(
        self, term: SignalNoise, coefficients: Floats, density: ImportanceDensity
    ) -> float:
        """Return the log of one signal's likelihood, averaged over its hyperparameters' cube."""
        draws = density.draw(_HYPERPARAMETER_DRAWS, self._rng)
        draws = draws[np.all((draws >= 0) & (draws <= 1), axis=1)]  # the others have no weight
        log_weights = term.log_marginals(coefficients, draws) - density.log_density(draws)
        return np.logaddexp.reduce(log_weights) - np.log(_HYPERPARAMETER_DRAWS)


def estimate_evidence(
    posterior: Posterior,
    noise: Noise,
    trace: Trace,
    mixture: Mixture,
    residuals_at: Callable[[Floats], Iterable[Floats | None]],
    rng: np.random.Generator,
) -> Evidence | None:
    """Estimate the evidence, or return None if the chains have moved too little for that.

    Args:
        posterior: What the chains have sampled.
        noise: The model of the noise under which the evidence is wanted. If it has other priors
            than the posterior's, the draws are reweighted to follow it.
        trace: The chains.
        mixture: Assigns each draw to a mode.
        residuals_at: Solves at rows of points, and gives None for a solve that fails.
        rng: For the new points.
    """
    dimension, space = posterior.parameter_count, posterior.problem.space
    positions = trace.positions[:, :: trace.stride]  # those whose residuals were kept
    half = positions.shape[1] // 2
    early_positions = positions[:, :half].reshape(-1, positions.shape[2])
    groups = _group_by_mode(early_positions, mixture, dimension)
    if half < MIN_DRAWS or not groups:
        return None

    # The density is fitted in the cube that the support spans, so its probits hold all the mass.
    corner = space.support[0]
    widths = space.support[1] - corner
    density = ImportanceDensity([(group - corner) / widths for group in groups])

    def log_ratios(integrand: Integrand, points: Floats, residuals: Iterable) -> Floats:
        """Return log l at rows of points."""
        log_density = density.log_density((points - corner) / widths) - np.log(widths).sum()
        return np.fromiter(map(integrand, points, residuals), float) - log_density

    observation_count = trace.residuals.shape[2]
    early_residuals = trace.residuals[:, :half].reshape(-1, observation_count)
    late_residuals = trace.residuals[:, half:].reshape(-1, observation_count)
    late_chains = positions[:, half:, :dimension]
    late_points = np.ascontiguousarray(late_chains.reshape(-1, dimension))

    integrand = Integrand(Posterior(posterior.problem, noise), early_residuals, rng)
    posterior_ratios = log_ratios(integrand, late_points, late_residuals)
    if noise is posterior.noise:
        ratios_as_sampled = posterior_ratios
    else:
        sampled_integrand = Integrand(posterior, early_residuals, rng)
        ratios_as_sampled = log_ratios(sampled_integrand, late_points, late_residuals)
    log_weights = np.nan_to_num(posterior_ratios - ratios_as_sampled, nan=-np.inf)
    weights = softmax(log_weights).reshape(late_chains.shape[:2])

    most_points = _MOST_POINTS_PER_PARAMETER * max(dimension, _LEAST_COUNTED_PARAMETERS)
    proposal_ratios = np.empty(0)
    while True:
        batch = corner + widths * density.draw(_BATCH_SIZE, rng)
        is_inside = space.supports(batch)
        batch_ratios = np.full(_BATCH_SIZE, -np.inf)
        batch_ratios[is_inside] = log_ratios(
            integrand, batch[is_inside], residuals_at(batch[is_inside])
        )
        proposal_ratios = np.append(proposal_ratios, batch_ratios)
        evidence = bridge(posterior_ratios.reshape(weights.shape), weights, proposal_ratios)
        is_precise = evidence is not None and evidence.error < _TARGET_ERROR
        if is_precise or proposal_ratios.size + _BATCH_SIZE > most_points:
            break
    if evidence is None or space.joint is None:
        return evidence
    prior_mass = _mass_of_joint_prior(space.joint, rng)
    return Evidence(evidence.value - prior_mass.value, math.hypot(evidence.error, prior_mass.error))


def _mass_of_joint_prior(joint: JointPrior, rng: np.random.Generator) -> Evidence:
    """Estimate what a joint prior must be divided by, by importance sampling. It takes no solve."""
    draws = joint.draw_shares(rng.random((_BATCH_SIZE, len(joint.marginals.names))))
    density = ImportanceDensity([draws], _UNIFORM_SHARE)
    shares = density.draw(_JOINT_PRIOR_DRAWS, rng)
    log_weights = joint.at_shares(shares) - density.log_density(shares)
    weights = softmax(log_weights)
    log_mean = logsumexp(log_weights) - np.log(len(shares))
    return Evidence(log_mean, float(weights.std() / weights.mean() / np.sqrt(len(shares))))


def bridge(posterior_ratios: Floats, weights: Floats, proposal_ratios: Floats) -> Evidence | None:
    """Solve the bridge equation for log Z, or return None if either side has no finite ratio.

    The error is Frühwirth-Schnatter's (2004). The variance of log Z is the sum of the squared
    relative errors of the equation's two means, of which the posterior's allows for the chains'
    autocorrelation.

    Args:
        posterior_ratios: log l at the posterior's draws, as a (chain, draw) array.
        weights: The importance weights of those draws, which sum to 1.
        proposal_ratios: log l at the draws of g.
    """
    finite_at_posterior = posterior_ratios[np.isfinite(posterior_ratios)]
    finite_at_proposal = proposal_ratios[np.isfinite(proposal_ratios)]
    if not (finite_at_posterior.size and finite_at_proposal.size):
        return None
    finite_ratios = np.append(finite_at_posterior, finite_at_proposal)

    # Both the autocorrelation and unequal weights limit n₁.
    chain_ess = ess(expit(posterior_ratios - np.median(finite_ratios)))
    effective_draws = min(chain_ess, 1 / np.square(weights).sum())
    log_odds = np.log(effective_draws / proposal_ratios.size)  # log(n₁ / n₂)

    def imbalance(log_z: float) -> float:
        """Return the log of the equation's left side over its right side."""
        left = -np.logaddexp(0, log_z - proposal_ratios - log_odds)
        right = -np.logaddexp(0, posterior_ratios - log_z + log_odds)
        return logsumexp(left, b=1 / proposal_ratios.size) - log_odds - logsumexp(right, b=weights)

    log_z = brentq(imbalance, finite_ratios.min() - _BRACKET, finite_ratios.max() + _BRACKET)

    proposal_terms = expit(proposal_ratios - log_z + log_odds)
    proposal_variance = proposal_terms.var() / proposal_terms.mean() ** 2 / proposal_ratios.size
    posterior_terms = expit(log_z - posterior_ratios - log_odds)
    deviations = weights * (posterior_terms / np.sum(weights * posterior_terms) - 1)
    posterior_variance = deviations.size * np.square(deviations).sum() / ess(deviations)
    return Evidence(log_z, float(np.sqrt(proposal_variance + posterior_variance)))


def _group_by_mode(positions: Floats, mixture: Mixture, dimension: int) -> list[Floats]:
    """Return the parameters' draws in each mode that has enough distinct ones for a covariance."""
    mode_of_draw = mixture.likeliest_labels(positions)
    groups = [positions[mode_of_draw == mode, :dimension] for mode in np.unique(mode_of_draw)]
    return [group for group in groups if len(np.unique(group, axis=0)) > dimension + 2]


def _fit_hyperparameters(
    term: SignalNoise, residuals: Floats, rng: np.random.Generator
) -> ImportanceDensity | None:
    """Fit a density to the hyperparameters of one signal's noise, or return None if it has none.

    Their draws come from a chain that takes one update at each of many typical residuals.
    """
    if not term.dimension:
        return None
    evenly_spaced = np.linspace(0, len(residuals) - 1, 2 * _HYPERPARAMETER_DRAWS).astype(int)
    coefficient_rows = term.project(residuals[evenly_spaced])
    hyperparameters = term.starts(coefficient_rows[0])[0]
    draws = []
    for coefficients in coefficient_rows:
        term.update_hyperparameters(coefficients, hyperparameters, rng)
        draws.append(hyperparameters.copy())
    after_burn_in = np.array(draws[MIN_DRAWS:])
    return ImportanceDensity([after_burn_in], _UNIFORM_SHARE)
