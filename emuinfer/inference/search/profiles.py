"""How far a mode reaches, found on the simulator by walking out along each parameter's profile.

No emulator has a part in it. So it can show where to train, where to start chains, and afterwards
whether they have left a tail or the end of a ridge unvisited.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.optimize import Climber

_DEEPEST = 9.0  # fall in the log of the marginal density, at which a walk ends
_WAYPOINTS = 14  # at most, in a walk
_COVERED = 3.0  # sds; a parameter that other walks have taken so far needs none of its own
_DRAWS = 1024
_CLIMB = (0.2, 8)  # tolerance and steps, across the way


@dataclass(frozen=True, eq=False)
class Waypoint:
    """The best fit with one parameter held."""

    axis: int
    model: LinearModel
    slice: Region  # the posterior of the other parameters there
    fall: float  # of the log of the marginal density, from the peak's

    @property
    def position(self) -> Floats:
        return self.model.position


def scout(climber: Climber, peak: LinearModel) -> list[Waypoint]:
    """Walk both ways along each parameter, the least determined first."""
    centre = peak.fit.point
    sds = np.sqrt(peak.region().covariance.diagonal()[: centre.size])
    found: list[Waypoint] = []
    for axis in np.argsort(-sds).tolist():
        for sign in (-1, 1):
            reached = max((sign * (w.position[axis] - centre[axis]) for w in found), default=0.0)
            if reached < _COVERED * sds[axis]:
                found += _walk(climber, peak, axis, sign * sds[axis])
    return found


def reweighed(
    peak: LinearModel, waypoints: list[Waypoint], log_density: Callable[[Floats], float]
) -> list[Waypoint]:
    """Find each fall again by importance sampling on a cheap density.

    Laplace's method overrates a slice that is flat on one side only, or that bends.
    """
    normals = np.random.default_rng(0).standard_normal((_DRAWS // 4, peak.fit.point.size))

    def log_marginal(model: LinearModel, others: Region, axis: int) -> float:
        factor, width = others.factor(), np.sqrt(others.covariance[axis, axis])
        steps = normals @ factor.T
        logs = 0.5 * (np.square(normals).sum(axis=1) - np.square(steps[:, axis] / width))
        steps[:, axis] = 0.0
        logs += [log_density(np.append(others.centre + step, model.hyper)) for step in steps]
        return float(logsumexp(logs) + np.log(factor.diagonal()).sum() - np.log(width))

    axes = {waypoint.axis for waypoint in waypoints}
    tops = {axis: log_marginal(peak, _marginal(peak, axis)[1], axis) for axis in axes}
    falls = [tops[w.axis] - log_marginal(w.model, w.slice, w.axis) for w in waypoints]
    return [
        replace(waypoint, fall=min(fall, 4 * _DEEPEST) if fall > -np.inf else waypoint.fall)
        for waypoint, fall in zip(waypoints, falls, strict=True)
    ]


def unvisited_mass(
    peak: LinearModel, waypoints: list[Waypoint], points: Floats
) -> tuple[float, int]:
    """Return the largest share of a profile that lies beyond all the draws, and its parameter."""
    worst = (0.0, 0)
    for axis in {waypoint.axis for waypoint in waypoints}:
        own = [(w.position[axis], w.fall) for w in waypoints if w.axis == axis]
        places, falls = np.array(sorted([*own, (peak.fit.point[axis], 0.0)])).T
        fine = np.linspace(places[0], places[-1], 2000)
        density = np.exp(falls.min() - np.interp(fine, places, falls))
        beyond = (fine < points[:, axis].min()) | (fine > points[:, axis].max())
        # Only one side may have been walked. Then the draws say how wide the rest is, at least.
        missed, seen = (np.trapezoid(density * part, fine) for part in (beyond, ~beyond))
        seen = max(seen, points[:, axis].std() * np.exp(falls.min()))
        worst = max(worst, (float(missed / (missed + seen + 1e-300)), axis))
    return worst


def _walk(climber: Climber, peak: LinearModel, axis: int, step: float) -> list[Waypoint]:
    """Stride out while the density holds up, and shorten the stride where the ridge bends."""
    unit = np.eye(peak.fit.point.size)[axis]
    lower, upper = (side[axis] for side in peak.posterior.problem.space.support)
    top = _marginal(peak, axis)[0]
    here, fall, waypoints = peak, 0.0, list[Waypoint]()
    for _ in range(_WAYPOINTS):
        point = here.fit.point
        step = float(np.clip(step, lower - point[axis], upper - point[axis]))
        if abs(step) < 1e-12 or fall > _DEEPEST:
            break
        tangent = here.region(edges=False).covariance[: point.size, axis]
        fit = climber.start_at(point + step * tangent / tangent[axis])
        fit = fit and climber.climb(fit, *_CLIMB, across=unit)
        if fit is None or not fit.settled:
            step /= 3
            continue
        model = LinearModel(peak.posterior, fit, here.hyper)
        height, region = _marginal(model, axis)
        if top - height > fall + _DEEPEST:
            step /= 3
            continue
        step *= 1.8 if top - height < fall + 1.5 else 1.0
        here, fall = model, top - height
        waypoints.append(Waypoint(axis, model, region, fall))
    return waypoints


def _marginal(model: LinearModel, axis: int) -> tuple[float, Region]:
    """Integrate the other parameters out by Laplace's method."""
    region = model.region(edges=False).leading(model.fit.point.size)
    column = region.covariance[axis] / np.sqrt(region.covariance[axis, axis])
    log_volume = np.log(region.factor().diagonal()).sum() - np.log(column[axis])
    # A hundredth of its own width is left to the held parameter, which keeps the matrix regular.
    covariance = region.covariance - (1 - 1e-4) * np.outer(column, column)
    covariance += np.diag(1e-14 * region.covariance.diagonal())
    others = replace(region, covariance=covariance)
    return model.height + float(log_volume) + _log_share_inside(model, others, axis), others


def _log_share_inside(model: LinearModel, others: Region, axis: int) -> float:
    """Bounds cut the slice, and the density falls faster from one that the fit presses on."""
    normals = np.random.default_rng(0).standard_normal((_DRAWS, others.centre.size))
    steps = normals @ others.factor().T
    steps[:, axis] = 0.0
    points = others.centre + steps
    inside = np.all((points >= others.lower) & (points <= others.upper), axis=1)
    pressed = (others.centre <= others.lower) | (others.centre >= others.upper)
    weights = np.exp(np.minimum(steps[inside] @ (model.gradient * pressed), 0.0))
    return float(np.log((weights.sum() + 1) / _DRAWS))
