"""The Gauss-Newton model of the posterior round a point: the simulator replaced by its tangent.

For a step s from the point, the model predicts a gain in log density of

    gᵀ s − (|J s|² + |R s|²) / 2,

where g is the gradient, J is the Jacobian of the residual in units of the noise, and the rows of R
hold all other curvature: that of the prior, of a noise that depends on the parameters, and of a
large residual. The same model gives the normal approximation to a mode, and Laplace's estimate of
its mass.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, lsq_linear
from scipy.special import logsumexp

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.prior import log_prior
from emuinfer.inference.posterior.region import UNIFORM_PRECISION, Region
from emuinfer.problems.noise.generalised_rss import GeneralisedRss
from emuinfer.problems.noise.normal import CorrelatedNoise

WHOLE_BOX = 1.0  # a radius, in the unit cube, that hardly limits a step

# These are judgements, in the unit cube.
_HYPER_SD = 0.1  # a first guess for the noise's hyperparameters; samplers adapt it
_HYPER_OFFSETS = np.linspace(0, 1, 9) ** 2  # from the best hyperparameter, to sum its mass at
_PRIOR_STEP = 1e-3  # over which a prior's curvature is measured
# The least cosine between a step and the change in the gradient, for their secant to be believed.
_MIN_SECANT_COSINE = 0.05

# Numerical limits.
ON_BOUND = 1e-12  # the distance within which a point is on a bound
_MIN_SINGULAR_RATIO = 3e-7  # keeps the covariance's condition number within about 1e13
_CONSTRAINT_WEIGHT = 1e3  # of a fixed direction in a bounded least-squares step


@dataclass(frozen=True, eq=False)
class Fit:
    """A point of the unit cube, with the simulator's residual and its derivatives there."""

    point: Floats
    residual: Floats
    jacobian: Floats  # of the residual, transposed: (parameters, observations)
    converged: bool = False  # whether it is known to be an optimum
    has_measured_jacobian: bool = True  # by finite differences at this very point
    previous: "Fit | None" = None  # the fit a step earlier, whose Jacobian shows some curvature
    covariance: Floats | None = None  # of the mass round it, if a population has shown that
    curvature_rows: Floats | None = None  # of R, for a bare log-likelihood

    @property
    def rss(self) -> float:
        """The residual sum of squares."""
        return float(self.residual @ self.residual)


class LinearModel:
    """The Gauss-Newton model round a fit, with the noise at its best for that fit.

    No step is taken in a parameter that is a prior's sd: the joint density is highest where that
    vanishes, but the mass is not there. Nor is one taken in a whole number.

    Args:
        posterior: The density that is modelled.
        fit: The point, with its residual and slopes.
        hyper_guess: A start for the estimate of the noise's hyperparameters.
        fixed_directions: Directions along which no step is taken.
        previous: The fit a step earlier. It shows curvature that Gauss-Newton leaves out, as in
            Dennis, Gay and Welsch (1981).

    Attributes:
        hyper: The noise's best hyperparameters, in the unit cube.
        noise_values: The noise's best values, such as σ².
        position: The point, followed by `hyper`.
        jacobian: J, of shape (observations, parameters).
        gradient: g.
    """

    def __init__(
        self,
        posterior: Posterior,
        fit: Fit,
        hyper_guess: Floats | None = None,
        fixed_directions: Sequence[Floats] = (),
        previous: Fit | None = None,
    ) -> None:
        self.posterior = posterior
        self.fit = fit
        self._regions: dict[bool, Region] = {}
        noise = posterior.noise
        self.hyper, self.noise_values = noise.estimate(fit.residual, True, hyper_guess)
        self.position = np.append(fit.point, self.hyper)
        self.jacobian = self.standardise(fit.jacobian).T
        if posterior.problem.is_bare:  # its output is no residual, and shows no curvature
            self.jacobian = np.zeros_like(self.jacobian)

        self._by_coefficient, gradient_via_noise = noise.gradients(fit.residual, self.position)
        self._log_prior_at_fit, prior_gradient = self._log_prior(fit.point)
        self.gradient = prior_gradient + gradient_via_noise + self._likelihood_slopes(fit.jacobian)

        noise_curvatures = noise.curvatures(fit.residual, self.position)
        rows = [self._prior_rows(), np.diag(np.sqrt(noise_curvatures))[noise_curvatures > 0]]
        if fit.curvature_rows is not None:
            rows.append(fit.curvature_rows)
        elif previous is not None:
            rows.append(self._secant_row(previous))
        self._other_rows = np.vstack(rows)  # R

        lower, upper = posterior.problem.space.support
        self._min_step, self._max_step = lower - fit.point, upper - fit.point
        is_pressed = np.where(self.gradient > 0, self._max_step, -self._min_step) < ON_BOUND
        self._is_prior_sd = np.isin(np.arange(fit.point.size), posterior.prior.sd_from)
        self._is_free = ~(is_pressed | self._is_prior_sd | posterior.problem.space.is_integer)
        binding = [direction for direction in fixed_directions if np.any(direction[self._is_free])]
        self._fixed_directions = np.reshape(binding, (-1, fit.point.size))

    def standardise(self, residuals: Floats) -> Floats:
        """Map rows of changes in the residual, linearly, to units of the noise."""
        return np.concatenate(self.standardise_by_signal(residuals), axis=-1)

    def standardise_by_signal(self, residuals: Floats) -> list[Floats]:
        """Map rows of changes in the residual to units of the noise, signal by signal."""
        noise, fit = self.posterior.noise, self.fit
        return noise.standardise_by_signal(residuals, fit.residual, self.noise_values, fit.point)

    def generalised_rss(self) -> GeneralisedRss | None:
        """Return the RSS under this fit's noise, if that is one signal's and is correlated."""
        term, *other_terms = self.posterior.noise.terms
        if other_terms or not isinstance(term, CorrelatedNoise):
            return None
        return GeneralisedRss(term, self.noise_values, self.fit.residual)

    @cached_property
    def log_density(self) -> float:
        """The log density at the fit."""
        return self.posterior.log_density(self.position, self.fit.residual)

    def tangent(self, thetas: Floats) -> Floats:
        """Return the outputs that the simulator's tangent gives at rows of parameters."""
        problem, fit = self.posterior.problem, self.fit
        steps = problem.space.to_unit(thetas) - fit.point
        return problem.observations - fit.residual - steps @ fit.jacobian

    def predicted_gain(self, point: Floats) -> float:
        """Return the gain in log density that the model predicts at a point."""
        step = point - self.fit.point
        curvature = np.square(self.jacobian @ step).sum() + np.square(self._other_rows @ step).sum()
        return float(self.gradient @ step - 0.5 * curvature)

    def actual_gain(self, point: Floats, residual: Floats | None) -> float:
        """Return the gain at a point whose residual is known, with the noise held as it is.

        It is −∞ if the solve failed, so that there is no residual.
        """
        if residual is None:
            return -np.inf
        with np.errstate(over="ignore"):
            log_likelihoods = self.posterior.noise.pointwise(residual, self.noise_values, point)
        prior_gain = self._log_prior(point)[0] - self._log_prior_at_fit
        return float(prior_gain + (log_likelihoods - self._log_likelihoods_at_fit).sum())

    def max_predicted_gain(self) -> float:
        """Return all the gain that the model predicts within the box."""
        return self.predicted_gain(self.best_within(WHOLE_BOX))

    def predicted_maximum(self) -> float:
        """Return the log density that the model predicts at its best point.

        Unlike the predicted gain, this lets an unknown variance shrink with the residual.
        """
        point = self.best_within(WHOLE_BOX)
        residual = self.fit.residual + (point - self.fit.point) @ self.fit.jacobian
        with_free_variance = self.posterior.log_density(np.append(point, self.hyper), residual)
        if self.posterior.problem.is_bare:  # a tangent to a log-likelihood has no maximum
            with_free_variance = -np.inf
        return max(with_free_variance, self.log_density + self.max_predicted_gain())

    def best_within(
        self, radius: float, tried: Floats | None = None, residual: Floats | None = None
    ) -> Floats:
        """Return the model's best point within the bounds and about a `radius` from the fit.

        This is a Levenberg-Marquardt step. If a point was `tried` and had this `residual`, the
        step allows for the error that the model made there.
        """
        gradient, point, is_free = self.gradient, self.fit.point.copy(), self._is_free
        if tried is not None and residual is not None:
            error = self.standardise(residual - self.fit.residual) - self.jacobian @ (tried - point)
            gradient = gradient - error @ self.jacobian
        if not is_free.any():
            return point
        axes, singular_values = self._principal_axes
        scales = np.hypot(singular_values, np.sqrt(self._damping(radius)))
        target = axes.T @ gradient[is_free] / scales
        step = axes @ (target / scales)

        min_step, max_step = self._min_step[is_free], self._max_step[is_free]
        if np.any(step < min_step) or np.any(step > max_step):
            constraints = _CONSTRAINT_WEIGHT * scales.max() * self._fixed_directions[:, is_free]
            rows = np.vstack([scales[:, None] * axes.T, constraints])
            target = np.append(target, np.zeros(len(constraints)))
            with np.errstate(all="ignore"):
                step = lsq_linear(rows, target, (min_step, max_step), "bvls").x
        point[is_free] += np.nan_to_num(step)
        return point.clip(*self.posterior.problem.space.support)

    def conditional_sds(self) -> Floats:
        """Return the sd of each parameter with the others fixed, which is at most 1."""
        return 1 / np.sqrt(np.square(self.jacobian).sum(axis=0) + 1)

    def region(self, edges: bool = True) -> Region:
        """Return the normal approximation to the posterior, taking the fit for its mode.

        On a bound the density falls at the rate of its gradient, not of its curvature. `edges`
        allows for that; without it the covariance is what the data and the priors alone say.
        """
        if edges not in self._regions:
            self._regions[edges] = self._build_region(edges)
        return self._regions[edges]

    def log_mass(self) -> float:
        """Return Laplace's estimate of the mode's log mass, up to a constant."""
        return self.log_density + float(np.log(self.region().factor().diagonal()).sum())

    def log_noise_volume(self) -> float:
        """Return what `log_mass` leaves out: how far the mass spreads in the hyperparameters.

        A larger noise fits worse, but frees the parameters. Each hyperparameter is summed over in
        turn, with both effects.
        """
        total = 0.0
        for axis, best in enumerate(self.hyper, self.fit.point.size):
            grid = np.unique((best + np.outer((-1, 1), _HYPER_OFFSETS)).clip(0, 1))
            log_masses = [self._log_mass_with_hyper(axis, coordinate) for coordinate in grid]
            total += logsumexp(log_masses, b=np.gradient(grid))
            total -= self._log_mass_with_hyper(axis, best)
        return total

    def _log_mass_with_hyper(self, axis: int, coordinate: float) -> float:
        """Return Laplace's estimate over the parameters, with one hyperparameter changed."""
        noise, fit = self.posterior.noise, self.fit
        position = self.position.copy()
        position[axis] = coordinate
        noise_values = noise.best_values(fit.residual, position)
        slopes = np.hstack(
            noise.standardise_by_signal(fit.jacobian, fit.residual, noise_values, fit.point)
        )
        box_rows = np.sqrt(UNIFORM_PRECISION) * np.eye(len(slopes))
        triangle = np.linalg.qr(np.vstack([slopes.T, self._other_rows, box_rows]), "r")
        half_log_precision = np.log(np.abs(np.diagonal(triangle))).sum()
        return self.posterior.log_density(position, fit.residual) - half_log_precision

    def _build_region(self, edges: bool) -> Region:
        """Invert the precision of the model, of the box and, with `edges`, of the bounds."""
        posterior, count = self.posterior, self.fit.point.size
        model_rows = np.vstack([self.jacobian, self._other_rows])
        # The gradient that is left after the last step, which only a bound can leave.
        remaining_gradient = np.zeros(count)
        if edges:
            last_step = self.best_within(WHOLE_BOX) - self.fit.point
            remaining_gradient = self.gradient - model_rows @ last_step @ model_rows
            remaining_gradient *= ~self._is_prior_sd
        box_rows = np.diag(np.sqrt(remaining_gradient**2 + UNIFORM_PRECISION))
        rows = np.vstack([self.jacobian, self._other_rows, box_rows])

        scales = np.linalg.norm(rows, axis=0)
        _, singular_values, axes = np.linalg.svd(rows / scales, full_matrices=False)
        singular_values = singular_values.clip(min=_MIN_SINGULAR_RATIO * singular_values[0])
        root = axes.T / singular_values / scales[:, None]
        covariance = _HYPER_SD**2 * np.eye(posterior.dimension)
        covariance[:count, :count] = root @ root.T
        if self.fit.covariance is not None:
            covariance[:count, :count] = self.fit.covariance
        return Region(self.position, covariance, posterior.prior.lower, posterior.prior.upper)

    @cached_property
    def _log_likelihoods_at_fit(self) -> Floats:
        return self.posterior.noise.pointwise(self.fit.residual, self.noise_values, self.fit.point)

    @cached_property
    def _principal_axes(self) -> tuple[Floats, Floats]:
        """The principal directions of the allowed steps, as columns, and each one's √curvature."""
        fixed = self._fixed_directions[:, self._is_free]
        if len(fixed):
            allowed = np.linalg.svd(fixed)[2][len(fixed) :].T  # their null space
        else:
            allowed = np.eye(self._is_free.sum())
        rows = np.vstack([self.jacobian, self._other_rows])[:, self._is_free] @ allowed
        _, singular_values, axes = np.linalg.svd(rows, full_matrices=False)
        return allowed @ axes.T, singular_values

    def _damping(self, radius: float) -> float:
        """Return the least damping that keeps the step within a radius."""
        axes, singular_values = self._principal_axes
        gradient = axes.T @ self.gradient[self._is_free]

        def excess_length(log_damping: float) -> float:
            return math.hypot(*gradient / (singular_values**2 + np.exp(log_damping))) - radius

        enough = np.log(2 * math.hypot(*gradient) / radius + 1e-200)
        negligible = enough + 2 * np.log(np.finfo(float).eps)
        if excess_length(negligible) <= 0:
            return np.exp(negligible)
        return np.exp(brentq(excess_length, negligible, enough))

    def _likelihood_slopes(self, residual_changes: Floats) -> Floats:
        """Return the log-likelihood's slope along each row of changes in the residual."""
        return self.posterior.noise.project(residual_changes) @ self._by_coefficient

    def _secant_row(self, previous: Fit) -> Floats:
        """Return a row of R for the curvature that a large residual adds along the last step."""
        gradient_change = self._likelihood_slopes(previous.jacobian - self.fit.jacobian)
        step = self.fit.point - previous.point
        curvature = gradient_change @ step
        if curvature > _MIN_SECANT_COSINE * np.linalg.norm(gradient_change) * np.linalg.norm(step):
            return gradient_change / np.sqrt(curvature)
        return 0 * gradient_change

    def _log_prior(self, point: Floats) -> tuple[float, Floats]:
        gradient = np.empty(point.size)
        return log_prior(self.posterior.prior, point, gradient, True), gradient

    def _prior_rows(self) -> Floats:
        """Return the rows of R that hold the prior's curvature, where that is downward."""
        prior, point = self.posterior.prior, self.fit.point
        if not (prior.sd.any() or prior.tabulated.size or prior.tails.any() or prior.joint_token):
            return np.zeros((point.size, point.size))
        differences = []
        for step in _PRIOR_STEP * np.eye(point.size):
            low, high = np.clip([point - step, point + step], *self.posterior.problem.space.support)
            gradient_fall = self._log_prior(low)[1] - self._log_prior(high)[1]
            differences.append(gradient_fall / np.abs(high - low).max())
        curvature = np.array(differences)
        sd_indices = prior.sd_from[prior.sd_from >= 0]
        curvature[sd_indices], curvature[:, sd_indices] = 0.0, 0.0
        curvature[sd_indices, sd_indices] = UNIFORM_PRECISION
        eigenvalues, axes = np.linalg.eigh(0.5 * (curvature + curvature.T))
        return (axes * np.sqrt(eigenvalues.clip(min=0))).T
