"""The posterior round a point, with the simulator replaced by its tangent."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import logsumexp

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.prior import log_prior
from emuinfer.inference.posterior.region import Region
from emuinfer.problems.noise.generalised_rss import GeneralisedRss
from emuinfer.problems.noise.normal import CorrelatedNoise

_HYPER_SD = 0.1  # a first guess, in the unit cube; samplers adapt it
_HYPER_STEPS = np.linspace(0, 1, 9) ** 2  # from the best one, at which the mass is summed
_UNIFORM_PRECISION = 12.0  # of the cube's own width
_PRIOR_STEP = 1e-3  # in the unit cube, over which a prior's curvature is measured


@dataclass(frozen=True, eq=False)
class Fit:
    """A point of the unit cube, with the simulator's residual and its derivatives there."""

    point: Floats
    residual: Floats
    slopes: Floats  # (parameters, observations)
    settled: bool = False  # whether it is known to be an optimum
    measured: bool = True  # whether the slopes are differences at this very point
    before: "Fit | None" = None  # the one a step earlier, whose slopes show some curvature

    @property
    def rss(self) -> float:
        return float(self.residual @ self.residual)


class LinearModel:
    """The Gauss-Newton model, with the noise at its best for the fit.

    No step is taken along the directions that are `held`, nor in a parameter that is a prior's sd:
    the joint density is highest where that vanishes, but the mass is not there. The fit `before`
    this one shows curvature that Gauss-Newton leaves out, as in Dennis, Gay and Welsch (1981).
    """

    def __init__(
        self,
        posterior: Posterior,
        fit: Fit,
        near: Floats | None = None,
        held: Sequence[Floats] = (),
        before: Fit | None = None,
    ) -> None:
        self.posterior, self.fit = posterior, fit
        noise, self._regions = posterior.noise, dict[bool, Region]()
        self.hyper, self.values = noise.estimate(fit.residual, True, near)
        self.position = np.append(fit.point, self.hyper)
        self.jacobian = self.standardise(fit.slopes).T
        self._by_coefficient, by_parameter = noise.slopes(fit.residual, self.position)
        self._prior_height, prior_slopes = self._prior(fit.point)
        self.gradient = prior_slopes + by_parameter + self.pull(fit.slopes)
        curvatures = noise.curvatures(fit.residual, self.position)
        rows = [self._prior_curvature(), np.diag(np.sqrt(curvatures))[curvatures > 0]]
        self._more_rows = np.vstack(rows if before is None else [*rows, self._secant(before)])
        lower, upper = posterior.problem.space.support
        self._room = lower - fit.point, upper - fit.point
        pressed = np.where(self.gradient > 0, self._room[1], -self._room[0]) < 1e-12
        self._free = ~pressed & ~np.isin(np.arange(fit.point.size), posterior.prior.sd_from)
        moving = [normal for normal in held if np.any(normal[self._free])]
        self._held = np.reshape(moving, (-1, fit.point.size))

    def standardise(self, residuals: Floats) -> Floats:
        """Map rows of changes in the residual, linearly, to units of the noise."""
        return np.concatenate(self.standardise_each(residuals), axis=-1)

    def standardise_each(self, residuals: Floats) -> list[Floats]:
        """Do the same, and keep the signals apart."""
        noise, fit = self.posterior.noise, self.fit
        return noise.standardise_each(residuals, fit.residual, self.values, fit.point)

    def generalised_rss(self) -> GeneralisedRss | None:
        """Return the RSS under this fit's noise, if that is one signal's and is correlated."""
        term, *others = self.posterior.noise.terms
        if others or not isinstance(term, CorrelatedNoise):
            return None
        return GeneralisedRss(term, self.values, self.fit.residual)

    def pull(self, changes: Floats) -> Floats:
        """Return the log-likelihood's slope along each row of changes in the residual."""
        return self.posterior.noise.project(changes) @ self._by_coefficient

    @cached_property
    def height(self) -> float:
        """The log density at the fit."""
        return self.posterior.log_density(self.position, self.fit.residual)

    def gain(self, point: Floats, residual: Floats | None = None) -> float:
        """Return the rise in log density at a point: the true one, given its residual."""
        step = point - self.fit.point
        if residual is None:
            bending = sum(np.square(rows @ step).sum() for rows in (self.jacobian, self._more_rows))
            return float(self.gradient @ step - 0.5 * bending)
        with np.errstate(over="ignore"):
            terms = self.posterior.noise.pointwise(residual, self.values, point)
        return float(self._prior(point)[0] - self._prior_height + (terms - self._terms).sum())

    def promise(self) -> float:
        """Return all the gain that the model sees within the box."""
        return self.gain(self.best_within(1.0))

    def summit(self) -> float:
        """Return the log density that the model expects at its best point.

        Unlike the promise, this lets an unknown variance shrink with the residual.
        """
        point = self.best_within(1.0)
        residual = self.fit.residual + (point - self.fit.point) @ self.fit.slopes
        expected = self.posterior.log_density(np.append(point, self.hyper), residual)
        return max(expected, self.height + self.promise())

    def best_within(
        self, radius: float, tried: Floats | None = None, residual: Floats | None = None
    ) -> Floats:
        """Return the model's best point about so near. It may allow for its error at one tried."""
        gradient, point = self.gradient, self.fit.point.copy()
        if tried is not None and residual is not None:
            error = self.standardise(residual - self.fit.residual) - self.jacobian @ (tried - point)
            gradient = gradient - error @ self.jacobian
        if not self._free.any():
            return point
        basis, sizes = self._axes
        scales = np.hypot(sizes, np.sqrt(self._damping(radius)))
        target = basis.T @ gradient[self._free] / scales
        step, (lower, upper) = basis @ (target / scales), (side[self._free] for side in self._room)
        if np.any(step < lower) or np.any(step > upper):
            rows = np.vstack(
                [scales[:, None] * basis.T, 1e3 * scales.max() * self._held[:, self._free]]
            )
            target = np.append(target, np.zeros(len(self._held)))
            with np.errstate(all="ignore"):
                step = lsq_linear(rows, target, (lower, upper), "bvls").x
        point[self._free] += np.nan_to_num(step)
        return point.clip(*self.posterior.problem.space.support)

    def conditional_sds(self) -> Floats:
        """Return the width of each parameter with the others fixed."""
        return 1 / np.sqrt(np.square(self.jacobian).sum(axis=0) + 1)

    def region(self, edges: bool = True) -> Region:
        """Return the normal approximation to the posterior, taking the fit for its mode.

        On a bound the density falls at the rate of its gradient, not of its curvature. `edges`
        allows for that; without it the covariance is what the data and the priors alone say.
        """
        if edges not in self._regions:
            self._regions[edges] = self._region(edges)
        return self._regions[edges]

    def _region(self, edges: bool) -> Region:
        posterior, size = self.posterior, self.fit.point.size
        falling = np.zeros(size)
        if edges:  # the gradient that is left after the last step, which only a bound can leave
            rows = np.vstack([self.jacobian, self._more_rows])
            falling = self.gradient - rows @ (self.best_within(1.0) - self.fit.point) @ rows
            falling *= ~np.isin(np.arange(size), posterior.prior.sd_from)
        diagonal = np.diag(np.sqrt(falling**2 + _UNIFORM_PRECISION))
        rows = np.vstack([self.jacobian, self._more_rows, diagonal])
        scales = np.linalg.norm(rows, axis=0)
        sizes, axes = np.linalg.svd(rows / scales, full_matrices=False)[1:]
        root = axes.T / sizes.clip(min=3e-7 * sizes[0]) / scales[:, None]
        covariance = _HYPER_SD**2 * np.eye(posterior.dimension)
        covariance[:size, :size] = root @ root.T
        return Region(self.position, covariance, posterior.prior.lower, posterior.prior.upper)

    def log_mass(self) -> float:
        """Return Laplace's estimate of the mode's mass, up to a constant."""
        return self.height + float(np.log(self.region().factor().diagonal()).sum())

    def log_noise_volume(self) -> float:
        """Return what `log_mass` leaves out: how far the mass spreads in the hyperparameters.

        A larger noise fits worse, but frees the parameters. Each is summed over with both effects.
        """
        noise, fit, total = self.posterior.noise, self.fit, 0.0

        def log_mass_at(axis: int, coordinate: float) -> float:
            position = np.where(np.arange(self.position.size) == axis, coordinate, self.position)
            values = noise.best_values(fit.residual, position)
            data = np.hstack(noise.standardise_each(fit.slopes, fit.residual, values, fit.point))
            rows = np.vstack([data.T, self._more_rows, _UNIFORM_PRECISION**0.5 * np.eye(len(data))])
            narrowness = np.log(np.abs(np.diagonal(np.linalg.qr(rows, "r")))).sum()
            return self.posterior.log_density(position, fit.residual) - narrowness

        for axis, best in enumerate(self.hyper, fit.point.size):
            grid = np.unique((best + np.outer((-1, 1), _HYPER_STEPS)).clip(0, 1))
            total += logsumexp([log_mass_at(axis, own) for own in grid], b=np.gradient(grid))
            total -= log_mass_at(axis, best)
        return total

    @cached_property
    def _terms(self) -> Floats:
        return self.posterior.noise.pointwise(self.fit.residual, self.values, self.fit.point)

    @cached_property
    def _axes(self) -> tuple[Floats, Floats]:
        """The directions of the free steps, as columns, and the root of each curvature."""
        held = self._held[:, self._free]
        allowed = np.linalg.svd(held)[2][len(held) :].T if len(held) else np.eye(self._free.sum())
        rows = np.vstack([self.jacobian, self._more_rows])[:, self._free] @ allowed
        sizes, axes = np.linalg.svd(rows, full_matrices=False)[1:]
        return allowed @ axes.T, sizes

    def _damping(self, radius: float) -> float:
        """Return about the least that keeps the step within a radius."""
        basis, sizes = self._axes
        pull = basis.T @ self.gradient[self._free]
        dampings = (np.linalg.norm(pull) / radius + 1e-200) * 0.7 ** np.arange(150)
        lengths = np.linalg.norm(pull / (sizes**2 + dampings[:, None]), axis=1)
        return float(dampings[lengths <= 1.0001 * radius][-1])

    def _secant(self, before: Fit) -> Floats:
        """Return a row for the curvature that a large residual adds along the last step."""
        change, way = self.pull(before.slopes - self.fit.slopes), self.fit.point - before.point
        trusted = change @ way > 0.05 * np.linalg.norm(change) * np.linalg.norm(way)
        return change / np.sqrt(change @ way) if trusted else 0 * change

    def _prior(self, point: Floats) -> tuple[float, Floats]:
        slopes = np.empty(point.size)
        return log_prior(self.posterior.prior, point, slopes), slopes

    def _prior_curvature(self) -> Floats:
        """Return rows whose sum of squares is the prior's curvature, where that is downward."""
        prior, point = self.posterior.prior, self.fit.point
        if not (prior.sd.any() or prior.tabled.size or prior.tails.any()):
            return np.zeros((point.size, point.size))
        differences = []
        for step in _PRIOR_STEP * np.eye(point.size):
            ends = np.clip([point - step, point + step], *self.posterior.problem.space.support)
            change = self._prior(ends[0])[1] - self._prior(ends[1])[1]
            differences.append(change / np.abs(ends[1] - ends[0]).max())
        curvature = np.array(differences)
        spreads = prior.sd_from[prior.sd_from >= 0]
        curvature[spreads], curvature[:, spreads] = 0.0, 0.0
        curvature[spreads, spreads] = 4 * _UNIFORM_PRECISION
        sizes, axes = np.linalg.eigh(0.5 * (curvature + curvature.T))
        return (axes * np.sqrt(sizes.clip(min=0))).T
