"""Profiles along the ridges of a peak, which find mass that lies far from any optimum.

A profile moves one parameter outwards in strides that double, and after each optimises the others
on the simulator. Under a wide prior the volume still to come can outweigh any fixed fall in
density. So a profile ends only at a bound, or where all of that volume could no longer make up for
the fall.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.designs.plans import plan
from emuinfer.inference.posterior.exact import HUGE
from emuinfer.inference.search.linear import ON_BOUND, LinearModel
from emuinfer.inference.search.trust_region import LocalOptimiser
from emuinfer.machinery.asking import Asking

# Is given the best fit at each place along a profile, and returns whether to go on.
Recorder = Callable[[LinearModel], bool]

_NEGLIGIBLE_LOG_MASS = 5.0  # below the optimum's, which is under 1% of it

# The rest are judgements. More profiles and shorter strides miss less mass, and cost more solves.
_MAX_PROFILED_PARAMETERS = 2  # the least determined first
# The share of a parameter's variance that the profiled ones must leave unexplained. With less,
# their profiles have followed its ridge too.
_MIN_UNEXPLAINED_SHARE = 0.2
_TRAINING_REACH = 4.0  # in sds; training gets so far by itself
_MAX_STRIDES = 12  # of a profile, and steps of the optimisation after each
_RIDGE_TOLERANCE = 0.5  # of that optimisation
_PRIOR_GRID_SIZE = 32  # points at which a prior is evaluated


def ridge_profiles(
    optimiser: LocalOptimiser, peak: LinearModel, record: Recorder, first_sds: float | None = None
) -> Iterator[Asking[None]]:
    """Yield the profiles of a peak's least determined parameters, in both directions.

    The first stride is of `first_sds`, or by default ends just beyond a normal posterior.
    """
    space, volume = peak.posterior.problem.space, _PriorVolume(peak)
    covariance = peak.region().covariance[np.ix_(volume.axes, volume.axes)]
    unexplained = covariance.copy()  # given the parameters that have been profiled
    for _ in range(min(_MAX_PROFILED_PARAMETERS, volume.axes.size)):
        i = unexplained.diagonal().argmax()
        if unexplained[i, i] < _MIN_UNEXPLAINED_SHARE * covariance[i, i]:
            return
        unexplained -= np.outer(unexplained[i], unexplained[i]) / unexplained[i, i]
        axis, sd = int(volume.axes[i]), np.sqrt(covariance[i, i])
        negligible_sds = np.sqrt(2 * volume.log_mass_margin(peak, peak.log_density))
        length = sd * (first_sds or negligible_sds + 1)
        for bounds in space.support:
            to_bound = bounds[axis] - peak.fit.point[axis]
            if abs(to_bound) > (first_sds or _TRAINING_REACH) * sd:
                stride = np.copysign(length, to_bound)
                yield _profile(optimiser, peak, axis, stride, volume, record)


class _PriorVolume:
    """The prior's volume along the `axes` in which it is flat, or far wider than a peak."""

    def __init__(self, peak: LinearModel) -> None:
        posterior, count = peak.posterior, peak.fit.point.size
        space, covariance = posterior.problem.space, peak.region().covariance[:count, :count]
        prior_draws = space.to_unit(space.from_prior(plan("sobol", _PRIOR_GRID_SIZE, count)))
        is_wide = prior_draws.std(axis=0) > _TRAINING_REACH * np.sqrt(covariance.diagonal())
        is_flat = np.array([parameter.prior_name in ("flat", "log-uniform") for parameter in space])
        has_no_parent = np.array([not parameter.parents for parameter in space])
        self.axes: Array = np.flatnonzero(is_flat | (is_wide & has_no_parent))

        # The log prior along each of those axes, through the peak.
        self._grids = np.linspace(*space.box, _PRIOR_GRID_SIZE).T[self.axes]
        self._log_priors = np.empty_like(self._grids)
        for row, axis in enumerate(self.axes):
            points = np.tile(peak.fit.point, (_PRIOR_GRID_SIZE, 1))
            points[:, axis] = self._grids[row]
            log_priors = [posterior.log_prior(point) for point in points]
            self._log_priors[row] = np.maximum(log_priors, -HUGE)  # −∞ cannot be interpolated

        marginal = covariance[np.ix_(self.axes, self.axes)]
        peak_log_mass = peak.log_density + 0.5 * np.linalg.slogdet(2 * np.pi * marginal)[1]
        self._negligible_log_mass = peak_log_mass - _NEGLIGIBLE_LOG_MASS

    def log_mass_margin(self, place: LinearModel, log_density: float) -> float:
        """Return the log of the most mass that a place could stand for, over a negligible mass.

        That is its density, raised to the prior's highest and spread over all of the volume.
        """
        coordinates: Floats = place.fit.point[self.axes]
        log_prior_here = sum(map(np.interp, coordinates, self._grids, self._log_priors))
        log_mass = log_density + self._log_priors.max(axis=1).sum() - log_prior_here
        return float(log_mass - self._negligible_log_mass)


def _profile(
    optimiser: LocalOptimiser,
    peak: LinearModel,
    axis: int,
    stride: float,
    volume: _PriorVolume,
    record: Recorder,
) -> Asking[None]:
    """Profile one parameter in one direction, for as long as what lies there could matter.

    Each stride goes along the ridge's tangent, and is followed by an optimisation with that
    parameter fixed. The first `stride` is a signed length along the parameter's `axis`.
    """
    support = peak.posterior.problem.space.support
    direction = np.eye(peak.fit.point.size)[axis]
    min_stride = abs(stride) / _MAX_STRIDES
    valley_log_mass = peak.log_mass() - 2 * _NEGLIGIBLE_LOG_MASS

    def is_negligible(model: LinearModel) -> bool:
        hoped_log_density = model.predicted_maximum() + model.max_predicted_gain()
        return volume.log_mass_margin(model, hoped_log_density) < 0

    def needs_no_refining(model: LinearModel) -> bool:
        """Deep in a valley the place need only be rough, and its Jacobian need not be measured."""
        if is_negligible(model):
            return True
        return (
            model.log_mass() + 2 * (model.predicted_maximum() - model.log_density) < valley_log_mass
        )

    place = peak
    for _ in range(_MAX_STRIDES):
        point = place.fit.point
        tangent = place.region(edges=False).covariance[: point.size, axis]
        goal = (point + stride * tangent / tangent[axis]).clip(*support)
        if abs(goal[axis] - point[axis]) < ON_BOUND or abs(stride) < min_stride:
            return
        residual = yield from optimiser.residual(goal)
        if residual is None:  # the ridge may bend away from the failure
            stride = (goal[axis] - point[axis]) / 2
            continue
        guess = replace(
            place.fit, point=goal, residual=residual, converged=False, has_measured_jacobian=False
        )
        fit = yield from optimiser.maximise(
            guess, _RIDGE_TOLERANCE, _MAX_STRIDES, direction, needs_no_refining
        )
        place = LinearModel(peak.posterior, fit, place.hyper, [direction])
        if is_negligible(place):
            return
        goes_on = record(place)
        if not goes_on:
            return
        stride *= 2
