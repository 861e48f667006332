"""A subject's likelihood, as a sum of Gaussian terms that is fitted to its posterior draws.

A likelihood is the posterior over the prior. So draws that are weighted by 1/prior can stand for it
(Lunn et al. 2013), but in several dimensions few of them lie where a population does. A fitted
density never runs out, and its integral against a normal population has a closed form.

The log prior is split into a parabola and a remainder. The draws are weighted to take out the
remainder, which is small, and a Gaussian mixture is fitted to them. The parabola is then divided
out of each component exactly, which leaves a Gaussian term.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from emuinfer.assessment.pooling.subjects import Subject
from emuinfer.core.arrays import Floats

# These are judgements. More components follow a bent likelihood better, but add noise, and every
# step of the population's chains integrates each of them.
_TRIAL_COMPONENTS = 3  # of the mixture that tests whether one normal distribution is enough
_MOST_COMPONENTS = 24
_DRAWS_PER_COEFFICIENT = 10  # effective draws, for each number that is fitted
# The fit need only follow the density, and not converge, so it takes a fixed number of steps.
_K_MEANS_STEPS = 5
_EM_STEPS = 12  # of expectation-maximisation, which follow those


class GaussianTerms(NamedTuple):
    """A function that is a sum of terms within a subject's bounds, and is zero beyond them.

    At δ from its centre, a term is exp(log_value + slope·δ − δ·precision·δ / 2). It is not a
    density, since its precision may be singular where the data say nothing. The first axis of each
    array runs over the terms.
    """

    centres: Floats
    log_values: Floats
    slopes: Floats
    precisions: Floats


class _Mixture(NamedTuple):
    """A Gaussian mixture. The first axis of each array runs over the components."""

    log_weights: Floats
    means: Floats
    covariances: Floats

    def weighted_log_densities(self, points: Floats) -> Floats:
        """Return the log of each component's (row) weight times density, at each point (column)."""
        whitening = np.linalg.inv(np.linalg.cholesky(self.covariances))
        scores = whitening @ (points.T - self.means[:, :, None])
        log_peaks = np.log(whitening.diagonal(axis1=1, axis2=2)).sum(axis=1) + self.log_weights
        log_peaks -= 0.5 * points.shape[1] * np.log(2 * np.pi)
        return log_peaks[:, None] - 0.5 * np.square(scores).sum(axis=1)


class _MixtureFit(NamedTuple):
    """The outcome of expectation-maximisation."""

    responsibilities: Floats  # the share of each component (row) in each draw (column)
    mean_log_density: float  # of the weighted draws


class Likelihood:
    """One subject's likelihood: a single Gaussian term if that fits, and else as many as it can.

    Args:
        subject: Its draws and priors.
        rng: Picks the starts of the components.
    """

    def __init__(self, subject: Subject, rng: np.random.Generator) -> None:
        self.subject = subject
        parabola, _ = self._prior_parabola(subject.points)
        log_weights = parabola - subject.log_priors.sum(axis=1)
        self._weights = softmax(log_weights)
        self._log_mean_weight = logsumexp(log_weights) - np.log(log_weights.size)
        self._ess = subject.ess / (log_weights.size * self._weights @ self._weights)
        self._responsibilities = self._choose_fit(rng).responsibilities

    def gaussian_terms(self, rows: slice = slice(None)) -> GaussianTerms:
        """Return the likelihood, as estimated from all the draws or from some rows of them."""
        mixture = self._mixture(self._responsibilities, rows)
        log_prior, prior_slopes = self._prior_parabola(mixture.means)
        log_peaks = mixture.weighted_log_densities(mixture.means).diagonal()
        log_values = log_peaks + self._log_mean_weight - log_prior

        # A term's precision is its component's less the prior's. Where the component is whitened,
        # the eigenvalues of that are the data's shares of the precision.
        cholesky = np.linalg.cholesky(mixture.covariances)
        prior_curvature = cholesky.mT * self.subject.prior_parabolas.curvature @ cholesky
        data_shares, white_axes = np.linalg.eigh(np.eye(cholesky.shape[1]) + prior_curvature)
        axes = np.linalg.inv(cholesky).mT @ white_axes
        # By chance the draws may be wider than their prior. The likelihood is flat there.
        precisions = axes * data_shares.clip(min=0)[:, None] @ axes.mT
        return GaussianTerms(mixture.means, log_values, -prior_slopes, precisions)

    def draws_beyond(self, point: Floats) -> float:
        """Return how many effective draws lie where the fitted density is lower than at a point."""
        mixture = self._mixture(self._responsibilities)
        points = np.vstack([point, self.subject.points])
        log_densities = logsumexp(mixture.weighted_log_densities(points), axis=0)
        return float(self._ess * self._weights @ (log_densities[1:] < log_densities[0]))

    def _prior_parabola(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the parabola that stands for the joint log prior at rows, and its gradient."""
        level, slope, curvature = self.subject.prior_parabolas
        offsets = points - self.subject.points.mean(axis=0)
        log_priors = level + (slope + curvature * offsets / 2) * offsets
        return log_priors.sum(axis=1), slope + curvature * offsets

    def _choose_fit(self, rng: np.random.Generator) -> _MixtureFit:
        """Fit one component, unless Akaike's criterion prefers a few; then fit all that it can."""
        dimension = self.subject.points.shape[1]
        coefficients = (dimension + 1) * (dimension + 2) / 2  # a weight, a mean and a covariance
        supported = int(min(self._ess / (_DRAWS_PER_COEFFICIENT * coefficients), _MOST_COMPONENTS))

        def akaike_score(fit: _MixtureFit) -> float:
            return self._ess * fit.mean_log_density - coefficients * len(fit.responsibilities)

        single = self._fit(1, rng)
        trial = self._fit(min(max(supported, 2), _TRIAL_COMPONENTS), rng)
        if akaike_score(trial) > akaike_score(single):
            return self._fit(supported, rng) if supported > _TRIAL_COMPONENTS else trial
        return single

    def _fit(self, component_count: int, rng: np.random.Generator) -> _MixtureFit:
        """Fit a mixture to the weighted draws by expectation-maximisation, started by k-means."""
        responsibilities = self._k_means(component_count, rng)
        for _ in range(_EM_STEPS if component_count > 1 else 1):
            log_terms = self._mixture(responsibilities).weighted_log_densities(self.subject.points)
            largest = log_terms.max(axis=0)
            responsibilities = np.exp(log_terms - largest)
            totals = responsibilities.sum(axis=0)
            responsibilities /= totals
        return _MixtureFit(responsibilities, float(self._weights @ (largest + np.log(totals))))

    def _k_means(self, cluster_count: int, rng: np.random.Generator) -> Floats:
        """Cluster the whitened draws, and return a row of 0s and 1s for each cluster with any."""
        memberships = np.ones((1, self._weights.size))
        overall = self._mixture(memberships)
        cholesky = np.linalg.cholesky(overall.covariances[0])
        whitened = np.linalg.solve(cholesky, (self.subject.points - overall.means).T).T
        centres = rng.choice(whitened, cluster_count, replace=False)
        if cluster_count == 1:
            return memberships
        for _ in range(_K_MEANS_STEPS):
            # The centre c that is nearest to x has the largest c·x − c·c/2.
            closeness = centres @ whitened.T - np.square(centres).sum(axis=1)[:, None] / 2
            nearest = closeness.argmax(axis=0)
            memberships = (np.unique(nearest)[:, None] == nearest).astype(float)
            centres = memberships @ whitened / memberships.sum(axis=1)[:, None]
        return memberships

    def _mixture(self, responsibilities: Floats, rows: slice = slice(None)) -> _Mixture:
        """Estimate the components from some rows of the draws, given their share in each draw.

        Each covariance is shrunk towards the pooled one, which counts as d + 1 effective draws in d
        dimensions. That keeps a component with few draws from collapsing.
        """
        points = self.subject.points[rows]
        weights = (responsibilities * self._weights)[:, rows] + 1e-200
        weights /= weights.sum()
        masses = weights.sum(axis=1)
        means = weights @ points / masses[:, None]
        offsets = points.T - means[:, :, None]
        scatters = offsets * weights[:, None] @ offsets.mT

        pooled_covariance = scatters.sum(axis=0) + np.diag(1e-10 * points.var(axis=0))
        pooled_mass = (points.shape[1] + 1) / self._ess
        total_masses = (masses + pooled_mass)[:, None, None]
        covariances = (scatters + pooled_mass * pooled_covariance) / total_masses
        return _Mixture(np.log(masses), means, covariances)
