"""Mass that lies far from an optimum, found on the simulator by walking out along its ridges.

Under a wide prior the volume still to come can outweigh any fixed fall in density. So a walk ends
only at a bound, or where all of that volume could no longer make up for the fall.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.designs.plans import plan
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.trust_region import Climber
from emuinfer.machinery.asking import Asking

Told = Callable[[LinearModel], bool]
_NEGLIGIBLE = 5.0  # log mass below the optimum's, which is under 1%
_WALKS = 2  # parameters that are walked, the least determined first
_OWN_SHARE = 0.2  # of a parameter's variance; with less, the walks before it were its ridge too
_NEAR = 4.0  # sds; training reaches so far by itself
_MOST_STRIDES = 12
_ACROSS = (0.5, 8)  # the tolerance and the steps of a climb back to the ridge
_GRID = 32  # points at which a prior is looked at


def ridge_walks(climber: Climber, peak: LinearModel, told: Told) -> Iterator[Asking[None]]:
    """Yield walks along the ridges, each of which goes on as long as what lies there could matter.

    The best fit at each place is `told`, which returns whether to go on.
    """
    space, centre, volume = peak.posterior.problem.space, peak.fit.point, _Volume(peak)
    covariance = peak.region().covariance[np.ix_(volume.axes, volume.axes)]
    left = covariance.copy()
    for _ in range(min(_WALKS, volume.axes.size)):
        index = left.diagonal().argmax()
        if left[index, index] < _OWN_SHARE * covariance[index, index]:
            return
        left -= np.outer(left[index], left[index]) / left[index, index]
        axis, sd = int(volume.axes[index]), np.sqrt(covariance[index, index])
        # A normal posterior is negligible a little before the end of this first stride.
        stride = 1.3 * sd * np.sqrt(2 * volume.margin(peak, peak.height))
        for way in (side[axis] - centre[axis] for side in space.support):
            if abs(way) > _NEAR * sd:
                yield _walk(climber, peak, axis, np.copysign(stride, way), volume, told)


class _Volume:
    """The prior's volume along the `axes` in which it is far wider than a peak, or is flat."""

    def __init__(self, peak: LinearModel) -> None:
        posterior, size = peak.posterior, peak.fit.point.size
        space, covariance = posterior.problem.space, peak.region().covariance[:size, :size]
        spreads = space.to_unit(space.from_prior(plan("sobol", _GRID, size))).std(axis=0)
        is_wide = spreads > _NEAR * np.sqrt(covariance.diagonal())
        is_flat = np.array([own.prior_name in ("flat", "log-uniform") for own in space])
        self.axes: Array = np.flatnonzero(is_flat | (is_wide & [not own.parents for own in space]))
        self._grid = np.linspace(*space.box, _GRID).T[self.axes]
        self._priors = np.empty_like(self._grid)
        for row, axis in enumerate(self.axes):
            points = np.tile(peak.fit.point, (_GRID, 1))
            points[:, axis] = self._grid[row]
            self._priors[row] = np.maximum(list(map(posterior.log_prior, points)), -1e6)
        own = covariance[np.ix_(self.axes, self.axes)]
        self._least = peak.height + 0.5 * np.linalg.slogdet(2 * np.pi * own)[1] - _NEGLIGIBLE

    def margin(self, place: LinearModel, height: float) -> float:
        """Return the log of the most mass that a place could stand for, over a negligible mass.

        That is its density, raised to the prior's highest and spread over all of the volume.
        """
        here: Floats = place.fit.point[self.axes]
        priors = map(np.interp, here, self._grid, self._priors)
        return float(height + self._priors.max(axis=1).sum() - sum(priors) - self._least)


def _walk(
    climber: Climber, peak: LinearModel, axis: int, stride: float, volume: _Volume, told: Told
) -> Asking[None]:
    """Step along the tangent, and climb back to the ridge at right angles to the parameter."""
    support, across = peak.posterior.problem.space.support, np.eye(peak.fit.point.size)[axis]
    here, shortest, deep = peak, abs(stride) / 10, peak.log_mass() - 2 * _NEGLIGIBLE

    def is_negligible(model: LinearModel) -> bool:
        return volume.margin(model, model.summit() + model.promise()) < 0

    def is_far_enough(model: LinearModel) -> bool:
        """Deep in a valley the place need only be rough, and the slopes need not be measured."""
        return is_negligible(model) or model.log_mass() + 2 * (model.summit() - model.height) < deep

    for _ in range(_MOST_STRIDES):
        point = here.fit.point
        tangent = here.region(edges=False).covariance[: point.size, axis]
        goal = (point + stride * tangent / tangent[axis]).clip(*support)
        if abs(goal[axis] - point[axis]) < 1e-12 or abs(stride) < shortest:
            return
        if (residual := (yield from climber.residual(goal))) is None:
            stride = (goal[axis] - point[axis]) / 4  # the ridge may bend away from the failure
            continue
        guess = replace(here.fit, point=goal, residual=residual, settled=False, measured=False)
        fit = yield from climber.climb(guess, *_ACROSS, across, is_far_enough)
        here = LinearModel(peak.posterior, fit, here.hyper, [across])
        if is_negligible(here) or not told(here):
            return
        stride *= 2
