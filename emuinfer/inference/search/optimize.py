"""The best fit: SQP on a global emulator finds the basins, and the simulator settles them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, minimize

from emuinfer.core.arrays import Floats
from emuinfer.designs.plans import plan
from emuinfer.designs.store import RunStore
from emuinfer.emulation.emulator import Emulator
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.region import Region
from emuinfer.problems.problem import Problem

SQP_STARTS = 20
_DISTINCT = 0.05  # in the unit cube, between optima
_DIFFERENCE_STEP = 1e-4  # in the unit cube: far above a periodic solver's tolerance
_MAX_ITERATIONS = 50
_MAX_REWEIGHTINGS = 12
_SETTLED = 0.02  # in log-likelihood
_HYPER_SD = 0.05  # a first guess, in the unit cube; samplers adapt it
_UNIFORM_PRECISION = 12.0


@dataclass(frozen=True, eq=False)
class Fit:
    """A point of the unit cube, with the simulator's residual and its derivatives there."""

    point: Floats
    residual: Floats
    slopes: Floats  # (parameters, observations)

    @property
    def rss(self) -> float:
        return float(self.residual @ self.residual)


def sqp_optima(emulator: Emulator, problem: Problem) -> list[Floats]:
    """Minimise the emulated RSS from Sobol starts; return the distinct optima, the best first."""
    lower, upper = problem.space.support

    def log_rss(point: Floats) -> tuple[float, Floats]:
        stencil = point + 1e-6 * np.eye(point.size + 1, point.size, -1)
        values = np.log(problem.rss(emulator.predict_unit(stencil)) + 1e-300)
        return values[0], (values[1:] - values[0]) / 1e-6

    feasible = {"type": "ineq", "fun": lambda point: emulator.feasibility.margin(point[None])}
    optima = [
        minimize(
            log_rss,
            lower + start * (upper - lower),
            jac=True,
            method="SLSQP",
            bounds=np.column_stack([lower, upper]),
            constraints=feasible,
            options={"ftol": 1e-5, "maxiter": _MAX_ITERATIONS},
        )
        for start in plan("sobol", SQP_STARTS, lower.size)
    ]
    optima.sort(key=lambda optimum: (not optimum.success, optimum.fun))
    points = [optimum.x.clip(lower, upper) for optimum in optima if np.isfinite(optimum.fun)]
    return [points[index] for index in _first_of_each(points)]


def least_squares_fits(store: RunStore, starts: list[Floats]) -> list[Fit]:
    """Polish each start that the simulator can solve; return the distinct fits, the best first."""
    starts = [start.clip(*store.problem.space.support) for start in starts]
    solved = store.run(np.array(starts), "optimization").solved
    rough = [_polish(store, start, tolerance=1e-3) for start in np.array(starts)[solved]]
    rough.sort(key=lambda fit: fit.rss)
    fits = [_polish(store, rough[i].point) for i in _first_of_each([fit.point for fit in rough])]
    return sorted(fits, key=lambda fit: fit.rss)


def maximise(store: RunStore, posterior: Posterior, fit: Fit, with_prior: bool) -> Fit:
    """Climb the likelihood, or the posterior, by fitting the noise and the parameters in turn."""
    noise = posterior.noise
    if noise.dimension == 0 and not (with_prior and posterior.prior.precision.any()):
        return fit
    height = -np.inf
    for _ in range(_MAX_REWEIGHTINGS):
        values = noise.estimate(fit.residual)[1]
        previous, height = height, noise.pointwise(fit.residual, values).sum()
        if abs(height - previous) < _SETTLED:
            break
        fit = _polish(store, fit.point, _misfit(posterior, values, with_prior), tolerance=1e-5)
    return fit


def restart(store: RunStore, posterior: Posterior, point: Floats) -> Fit:
    """Maximise the likelihood from a point that is known to solve."""
    fit = _linearise(store, point) if posterior.noise.dimension else _polish(store, point)
    return maximise(store, posterior, fit, with_prior=False)


def laplace_region(
    posterior: Posterior, fit: Fit, with_prior: bool = True, edges: bool = True
) -> Region:
    """Return the Gauss-Newton approximation to the posterior around a maximum.

    On a bound the density falls at the rate of its gradient, not of its curvature. `edges` allows
    for that; without it the covariance is what the data alone say.
    """
    hyper, values = posterior.noise.estimate(fit.residual)
    if variance := (posterior.noise.dimension == 0 and posterior.problem.noise_prior_variance):
        weight = posterior.problem.noise_prior_weight * with_prior
        values = values + (variance - values) * weight / (weight + fit.residual.size)
    misfit = _misfit(posterior, values, with_prior)
    jacobian = _jacobian(misfit, fit)
    gradient = edges * jacobian.T @ misfit(fit.point, fit.residual)
    precision = jacobian.T @ jacobian + np.diag(gradient**2 + _UNIFORM_PRECISION)
    covariance = _HYPER_SD**2 * np.eye(posterior.dimension)
    variances, axes = np.linalg.eigh(precision)
    variances = 1 / variances.clip(min=1e-13 * variances.max())
    covariance[: fit.point.size, : fit.point.size] = (axes * variances) @ axes.T
    prior = posterior.prior
    return Region(np.append(fit.point, hyper), covariance, prior.lower, prior.upper)


Misfit = Callable[[Floats, Floats], Floats]  # of a point and its residual; affine in the residual


def _misfit(posterior: Posterior, values: Floats, with_prior: bool) -> Misfit:
    weights = np.sqrt(posterior.prior.precision) * with_prior

    def misfit(point: Floats, residual: Floats) -> Floats:
        from_prior = weights * (posterior.theta(point) - posterior.prior.mean)
        return np.append(posterior.noise.standardise(residual, values), from_prior)

    return misfit


def _polish(
    store: RunStore, start: Floats, misfit: Misfit = lambda _, r: r, tolerance: float = 1e-7
) -> Fit:
    """Bounded Gauss-Newton. A step to where the simulator fails gives NaN, and is shortened."""
    solution = least_squares(
        lambda point: misfit(point, _residuals(store, point[None])[0]),
        start,
        jac=lambda point: _jacobian(misfit, _linearise(store, point)),
        bounds=store.problem.space.support,
        ftol=tolerance,
        xtol=1e-10,
        gtol=None,
        max_nfev=_MAX_ITERATIONS,
    )
    return _linearise(store, solution.x)


def _jacobian(misfit: Misfit, fit: Fit) -> Floats:
    steps = np.where(fit.point < 0.5, 1e-6, -1e-6)
    moved = [
        misfit(fit.point + step * axis, fit.residual + step * slope)
        for step, axis, slope in zip(steps, np.eye(steps.size), fit.slopes, strict=True)
    ]
    return (np.array(moved) - misfit(fit.point, fit.residual)).T / steps


def _linearise(store: RunStore, point: Floats) -> Fit:
    """Take differences towards the inside of the box, or the other way where that fails."""
    lower, upper = store.problem.space.support
    residual = _residuals(store, point[None])[0]
    steps = np.where(point < 0.5 * (lower + upper), _DIFFERENCE_STEP, -_DIFFERENCE_STEP)
    slopes = np.full((point.size, residual.size), np.nan)
    for signed in (steps, -steps):
        moved = point + np.diag(signed)
        wanted = np.isnan(slopes[:, 0]) & store.problem.space.supports(moved)
        slopes[wanted] = (_residuals(store, moved[wanted]) - residual) / signed[wanted, None]
    return Fit(point, residual, np.nan_to_num(slopes))


def _residuals(store: RunStore, points: Floats) -> Floats:
    return store.problem.observations - store.run(points, "optimization").outputs


def _first_of_each(points: list[Floats]) -> list[int]:
    kept: list[int] = []
    for index, point in enumerate(points):
        if all(np.linalg.norm(point - points[other]) > _DISTINCT for other in kept):
            kept.append(index)
    return kept
