"""A hierarchical model of a normal population over several parameters, and its sampler.

Subject s has the parameters θₛ on the pooling scale, and the row xₛ of the design, which is a 1 and
then its centred covariates. The model is

    θₛ ~ N(xₛ B, Σ), truncated to the subject's bounds,        Σ = diag(σ) R diag(σ).

The first row of the coefficients B holds the population's means, and each later row its slopes on
one covariate. σ holds its sds, and R its correlations. With Lₛ as the subject's likelihood,

    p(B, σ, R | data) ∝ p(B, σ, R) · Πₛ ∫ Lₛ(θ) N(θ | xₛ B, Σ, truncated) dθ.

Each integral has a closed form (see `integrals`). So the subjects' own values are not sampled,
which leaves few unknowns and no funnel. An ensemble of emcee's walkers samples the rest.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax
from scipy.stats import truncnorm

from emuinfer.assessment.diagnostics import bulk_ess
from emuinfer.assessment.pooling.integrals import integrate
from emuinfer.assessment.pooling.likelihoods import GaussianTerms
from emuinfer.assessment.pooling.subjects import Subject
from emuinfer.core.arrays import Floats

# The sampler's sizes are judgements, which trade time against Monte Carlo error.
_LEAST_WALKERS = 32
_WALKERS_PER_COORDINATE = 3  # emcee's moves need at least two
_TRIES_PER_WALKER = 30  # random starts, of which the best are kept
_STEPS_PER_ROUND = 400  # after each round, the ESS is tested
_MOST_ROUNDS = 24
_THINNING = 5  # saves memory and time, since successive steps are highly correlated
_TARGET_ESS = 1500  # at which the chains stop
_LEAST_ESS = 400  # with which they have converged, as Vehtari et al. (2021) recommend
# Most moves are by differential evolution, and some are emcee's default stretch moves.
_EVOLUTION_SHARE, _STRETCH_SHARE = 0.9, 0.1

# The largest inverse tanh of a partial correlation. Its tanh is about 3e-8 from 1, and a larger one
# would leave a matrix singular to rounding.
_MOST_FISHER_Z = 9

# A draw of a truncated normal distribution is tried this often. One that still lies outside is
# moved by Gibbs sweeps, which are slower and only approximate.
_REJECTION_TRIES = 20
_GIBBS_SWEEPS = 6


class Populations(NamedTuple):
    """Some values of a population's unknowns. The first axis of each array runs over them."""

    coefficients: Floats  # B, as (population, term, parameter): the means, and then the slopes
    sds: Floats  # σ, as (population, parameter)
    correlations: Floats  # R, as (population, parameter, parameter)

    @property
    def means(self) -> Floats:
        """The means at the mean covariates, as (population, parameter)."""
        return self.coefficients[:, 0]

    @property
    def covariances(self) -> Floats:
        """Σ, as (population, parameter, parameter)."""
        return self.correlations * self.sds[:, :, None] * self.sds[:, None]

    def take(self, rows: Any) -> "Populations":
        """Return those that some indices or a mask select."""
        return Populations(self.coefficients[rows], self.sds[rows], self.correlations[rows])


class _StatedPrior(NamedTuple):
    """A prior that the user gave to a mean, a slope or an sd."""

    row: int  # of B, or the one after its last for σ
    parameter: int
    distribution: Any  # a frozen one of scipy's


class Hierarchy:
    """The model of a population, with its priors.

    The means, slopes and sds have flat priors over what the bounds span, unless others are given.
    No subject's expected value may lie outside the bounds. All matrices of correlations are equally
    likely.

    The sampler's *coordinates* are B row by row, then √σ, and then the inverse tanh of each partial
    correlation.

    Args:
        subjects: Each with the same parameters, which are those to pool.
        covariates: Each covariate's value in every subject, by its name.
        priors: By parameter, and then by "mean", "sd" or a covariate's name, a scipy distribution.

    Attributes:
        subjects: As they were given.
        dimension: The number of parameters.
        limits: The subjects' bounds, as (subject, lower or upper, parameter).
        lower: The lowest of any subject's bounds, for each parameter.
        upper: The highest likewise.
        design: The row xₛ of each subject.
    """

    def __init__(
        self,
        subjects: Sequence[Subject],
        covariates: Mapping[str, Floats],
        priors: Mapping[str, Mapping[str, Any]],
    ) -> None:
        self.subjects = subjects
        self.dimension = len(subjects[0].priors)
        self.limits = np.array([subject.limits for subject in subjects])
        self.lower = self.limits[:, 0].min(axis=0)
        self.upper = self.limits[:, 1].max(axis=0)
        centred_covariates = [values - values.mean() for values in covariates.values()]
        self.design = np.column_stack([np.ones(len(subjects)), *centred_covariates])

        # The ends of the flat priors, with the rows of B and then σ.
        widths = self.upper - self.lower
        steepest_slopes = widths / self.design[:, 1:].std(axis=0)[:, None]
        self._least = np.array([self.lower, *-steepest_slopes, np.zeros(self.dimension)])
        self._greatest = np.array([self.upper, *steepest_slopes, widths])
        self._below_diagonal = np.tril_indices(self.dimension, -1)

        self._stated_priors = []
        for parameter, name in enumerate(subjects[0].priors):
            for row, key in enumerate(("mean", *covariates, "sd")):
                if distribution := priors.get(name, {}).get(key):
                    self._stated_priors.append(_StatedPrior(row, parameter, distribution))

    def log_likelihoods(
        self, likelihoods: Sequence[GaussianTerms], populations: Populations
    ) -> Floats:
        """Return the log of each subject's (column) integral against each population (row)."""
        return _StackedTerms(likelihoods, self.limits).log_likelihoods(self.design, populations)

    def log_masses(self, populations: Populations) -> Floats:
        """Return the log of each population's (row) mass within each subject's (column) bounds.

        A term that is 1 everywhere, and is not truncated, integrates to the inverse of that mass.
        """
        constant = GaussianTerms(
            centres=np.zeros((1, self.dimension)),
            log_values=np.zeros(1),
            slopes=np.zeros((1, self.dimension)),
            precisions=np.zeros((1, self.dimension, self.dimension)),
        )
        terms = _StackedTerms([constant] * len(self.subjects), self.limits, truncate=False)
        return -terms.log_likelihoods(self.design, populations)

    def draw_subject(
        self,
        index: int,
        likelihood: GaussianTerms,
        populations: Populations,
        rng: np.random.Generator,
    ) -> Floats:
        """Return a draw of one subject's parameters under each population, given its likelihood.

        That posterior is a mixture of truncated normal distributions, one for each term. A term is
        picked in proportion to its integral, and then drawn from.
        """
        terms = _StackedTerms([likelihood], self.limits[index, None])
        products = terms.products(self.design[index, None], populations, keep_moments=True)
        count = len(products.log_integrals)
        cumulative_shares = softmax(products.log_integrals, axis=1).cumsum(axis=1)
        picked_terms = (cumulative_shares[:, :-1] < rng.random((count, 1))).sum(axis=1)
        picks = np.arange(count), picked_terms
        return draw_truncated_normals(
            products.means[picks], products.covariances[picks], self.limits[index], rng
        )

    def sample(
        self, likelihoods: Sequence[GaussianTerms], rng: np.random.Generator
    ) -> tuple[Populations, bool]:
        """Sample the posterior until its ESS is enough, and tell whether it converged."""
        import emcee

        terms = _StackedTerms(likelihoods, self.limits)
        starts = self._starts(terms, rng)
        moves = [
            (emcee.moves.DEMove(), _EVOLUTION_SHARE),
            (emcee.moves.StretchMove(), _STRETCH_SHARE),
        ]
        sampler = emcee.EnsembleSampler(
            *starts.shape, self._log_posterior, args=[terms], moves=moves, vectorize=True
        )
        legacy_rng = np.random.RandomState(rng.integers(2**32))  # the only kind that emcee takes
        state = emcee.State(starts, random_state=legacy_rng.get_state())
        for _ in range(_MOST_ROUNDS):
            state = sampler.run_mcmc(
                state,
                _STEPS_PER_ROUND // _THINNING,
                thin_by=_THINNING,
                skip_initial_state_check=True,
            )
            burn_in = sampler.iteration // 3
            chains = sampler.get_chain(discard=burn_in).T  # (coordinate, walker, draw)
            least_ess = min(map(bulk_ess, chains))
            if least_ess >= _TARGET_ESS:
                break
        populations, _ = self._populations_at(chains.reshape(len(chains), -1).T)
        return populations, least_ess >= _LEAST_ESS

    def _starts(self, terms: "_StackedTerms", rng: np.random.Generator) -> Floats:
        """Scatter points round a least-squares fit to the subjects' means, and keep the best."""
        subject_means = np.array([subject.points.mean(axis=0) for subject in self.subjects])
        usual_sds = np.median([subject.points.std(axis=0) for subject in self.subjects], axis=0)
        coefficients = np.linalg.lstsq(self.design, subject_means, rcond=None)[0]
        sds = np.hypot(np.std(subject_means - self.design @ coefficients, axis=0), usual_sds)
        pair_count = self._below_diagonal[0].size
        centre = np.concatenate([*coefficients, np.sqrt(sds), np.zeros(pair_count)])

        # The standard error of each row of B, for an sd of 1. That of the means is 1/√n, which is
        # also about the relative error of σ, and the error of a correlation.
        unit_errors = np.sqrt(np.linalg.inv(self.design.T @ self.design).diagonal())
        widths = np.concatenate(
            [
                np.outer(unit_errors, sds).ravel(),
                unit_errors[0] * np.sqrt(sds),
                np.full(pair_count, unit_errors[0]),
            ]
        )
        walker_count = max(_LEAST_WALKERS, _WALKERS_PER_COORDINATE * centre.size)
        try_count = _TRIES_PER_WALKER * walker_count
        noise = rng.standard_normal((try_count, centre.size))
        tries = centre + widths * noise * rng.lognormal(size=(try_count, 1))
        return tries[np.argsort(-self._log_posterior(tries, terms))[:walker_count]]

    def _populations_at(self, coordinates: Floats) -> tuple[Populations, Floats]:
        """Return the population at each row of coordinates, and the log prior of that row."""
        linear_count = self._least.size
        fisher_z = coordinates[:, linear_count:]
        correlations, log_prior = self._correlations_at(fisher_z)

        # The rows of B and then σ. A negative root gives a negative sd, which is refused below.
        table = coordinates[:, :linear_count].reshape(len(coordinates), -1, self.dimension).copy()
        sd_roots = np.abs(table[:, -1])
        table[:, -1] *= sd_roots
        log_prior += np.log(sd_roots + 1e-300).sum(axis=1)  # the Jacobian, dσ = 2√σ d√σ
        for prior in self._stated_priors:
            log_prior += prior.distribution.logpdf(table[:, prior.row, prior.parameter])
        populations = Populations(table[:, :-1], table[:, -1], correlations)

        expected = self.design @ populations.coefficients
        is_allowed = (
            np.all((table > self._least) & (table < self._greatest), axis=(1, 2))
            & np.all((expected > self.lower) & (expected < self.upper), axis=(1, 2))
            & np.all(np.abs(fisher_z) < _MOST_FISHER_Z, axis=1)
        )
        return populations, np.where(is_allowed, log_prior, -np.inf)

    def _correlations_at(self, fisher_z: Floats) -> tuple[Floats, Floats]:
        """Return R and its log prior, for rows of the inverse tanh of the partial correlations.

        This is the vine of Lewandowski, Kurowicka and Joe (2009). The partial correlations pᵢⱼ are
        free in (−1, 1), with pᵢᵢ = 1, and the Cholesky factor of R is pᵢⱼ √Π(1 − pᵢₖ²) over k < j.
        All R are equally likely if each inverse tanh has the density (1 − pᵢⱼ²)^((d − j)/2), in d
        dimensions and with j counted from 0.
        """
        rows, columns = self._below_diagonal
        partial = np.tile(np.eye(self.dimension), (len(fisher_z), 1, 1))
        partial[:, rows, columns] = np.tanh(fisher_z.clip(-_MOST_FISHER_Z, _MOST_FISHER_Z))
        unexplained = 1 - np.square(np.tril(partial, -1))
        cholesky = partial * np.sqrt(np.cumprod(unexplained, axis=2) / unexplained)
        log_prior = np.log(unexplained[:, rows, columns]) @ ((self.dimension - columns) / 2)
        return cholesky @ cholesky.mT, log_prior

    def _log_posterior(self, coordinates: Floats, terms: "_StackedTerms") -> Floats:
        """Return the log posterior at each row of coordinates, up to a constant."""
        populations, log_density = self._populations_at(coordinates)
        is_allowed = log_density > -np.inf
        if is_allowed.any():
            log_likelihoods = terms.log_likelihoods(self.design, populations.take(is_allowed))
            log_density[is_allowed] += log_likelihoods.sum(axis=1)
        return np.where(np.isfinite(log_density), log_density, -np.inf)


class _Products(NamedTuple):
    """The product of each term with each population, which is a multiple of a normal density."""

    log_integrals: Floats  # (population, term)
    means: Floats  # (population, term, parameter)
    covariances: Floats  # (population, term, parameter, parameter)


class _StackedTerms:
    """The Gaussian terms of some subjects, one after another, as the compiled kernel takes them.

    Args:
        likelihoods: The terms of each subject.
        limits: The subjects' bounds, as (subject, lower or upper, parameter).
        truncate: Whether the terms end at those bounds.
    """

    def __init__(
        self, likelihoods: Sequence[GaussianTerms], limits: Floats, truncate: bool = True
    ) -> None:
        fields = zip(*likelihoods, strict=True)
        self._terms = GaussianTerms(*(np.concatenate(arrays) for arrays in fields))
        self._limits = limits
        self._truncate = truncate
        self._term_counts = np.array([terms.log_values.size for terms in likelihoods])
        self._first_terms = np.append(0, self._term_counts.cumsum())

    def products(
        self, design: Floats, populations: Populations, keep_moments: bool = False
    ) -> _Products:
        """Integrate every term against every population.

        Unless `keep_moments` is set, the means and covariances are only work space.
        """
        term_count, dimension = self._terms.centres.shape
        population_count = len(populations.sds)
        moment_rows = population_count if keep_moments else 1
        products = _Products(
            log_integrals=np.empty((population_count, term_count)),
            means=np.empty((moment_rows, term_count, dimension)),
            covariances=np.empty((moment_rows, term_count, dimension, dimension)),
        )
        integrate(
            self._terms,
            self._first_terms,
            self._truncate,
            np.ascontiguousarray(self._limits),
            np.ascontiguousarray(design @ populations.coefficients),
            np.ascontiguousarray(populations.covariances),
            products.log_integrals,
            products.means,
            products.covariances,
            np.empty((2 * dimension + 2, dimension)),
        )
        return products

    def log_likelihoods(self, design: Floats, populations: Populations) -> Floats:
        """Return the log of the sum of each subject's integrals, as (population, subject)."""
        log_integrals = self.products(design, populations).log_integrals
        has_one_term_per_subject = log_integrals.shape[1] == len(design)
        if has_one_term_per_subject:
            return log_integrals
        starts = self._first_terms[:-1]
        with np.errstate(invalid="ignore"):
            largest = np.maximum.reduceat(log_integrals, starts, axis=1)
            ratios = np.exp(log_integrals - largest.repeat(self._term_counts, axis=1))
        return largest + np.log(np.add.reduceat(ratios, starts, axis=1))


def draw_truncated_normals(
    means: Floats, covariances: Floats, box: Floats, rng: np.random.Generator
) -> Floats:
    """Draw once from each of some normal distributions, all of which are truncated to a box.

    A draw that falls outside is tried again, and as a last resort is moved by Gibbs sampling.

    Args:
        means: A row for each distribution.
        covariances: A matrix for each distribution.
        box: A row of lower bounds, and a row of upper bounds.
        rng: For the draws.
    """
    variances, axes = np.linalg.eigh(covariances)
    square_roots = axes * np.sqrt(variances.clip(min=0))[:, None]
    draws = means.copy()
    outside = np.arange(len(means))
    for _ in range(_REJECTION_TRIES):
        noise = rng.standard_normal((outside.size, means.shape[1], 1))
        draws[outside] = means[outside] + (square_roots[outside] @ noise)[..., 0]
        outside = outside[np.any((draws[outside] < box[0]) | (draws[outside] > box[1]), axis=1)]
    if outside.size:
        draws[outside] = _gibbs_within_box(
            draws[outside].clip(*box), means[outside], covariances[outside], box, rng
        )
    return draws


def _gibbs_within_box(
    draws: Floats, means: Floats, covariances: Floats, box: Floats, rng: np.random.Generator
) -> Floats:
    """Redraw each coordinate of some draws in turn, from its truncated normal conditional."""
    precisions = np.linalg.inv(covariances)
    for _ in range(_GIBBS_SWEEPS):
        for k in range(means.shape[1]):
            sd = precisions[:, k, k] ** -0.5
            centre = draws[:, k] - sd**2 * (precisions[:, k] * (draws - means)).sum(axis=1)
            low, high = (box[:, k, None] - centre) / sd
            draws[:, k] = truncnorm.ppf(rng.random(len(draws)), low, high, centre, sd)
    return draws
