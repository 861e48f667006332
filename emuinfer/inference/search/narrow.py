"""Signs of features too narrow for a design to resolve, and where to climb from for them."""

from collections.abc import Iterator
from itertools import product, starmap

import numpy as np
from scipy.spatial.distance import cdist

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.budget import Budget
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.machinery.asking import Asking, together

_SURPRISING = 6.0  # times the usual error
_MOST_RUNS = 1024  # the last of a design, which are looked at
_RAREST = 64  # runs for each surprise
_NARROW = 0.05  # of the box, within which the outputs change as much as over all of it
_PROBES = 1.5 ** np.arange(-6, 6)  # in those widths


def surprises(points: Floats, outputs: Floats) -> Array:
    """Return the runs that lie far off a smooth surface through all the others, the furthest first.

    Such a run has met a narrow feature. Its other parameters are arbitrary, so it need not fit well
    to be the only sign of a narrow optimum. The `outputs` are in units of the noise. The surface is
    a polyharmonic spline, whose errors on leaving out each run need one inverse (Rippa 1999).
    """
    skipped = max(len(points) - _MOST_RUNS, 0)
    points, outputs, count = points[skipped:], outputs[skipped:], len(points) - skipped
    trend = np.linalg.qr(np.insert(points, 0, 1.0, axis=1))[0]
    if count < 6 * trend.shape[1]:
        return np.empty(0, dtype=int)
    kernel = cdist(points, points) ** 3 + 1e-12 * np.eye(count)
    system = np.block([[kernel, trend], [trend.T, np.zeros((trend.shape[1],) * 2)]])
    precision = np.linalg.inv(system)[:count, :count]
    pulls, usual, errors = precision @ outputs, np.median(precision.diagonal()), dict[int, float]()
    for _ in range(count // _RAREST + 2):  # each is taken out, or its neighbours would seem odd too
        sizes = np.linalg.norm(pulls, axis=1) / np.sqrt(usual * precision.diagonal().clip(1e-300))
        sizes[[*errors]] = 0.0
        errors[row := int(sizes.argmax())] = sizes.max()
        weights = precision[row] / precision[row, row]
        pulls, precision = (own - np.outer(weights, own[row]) for own in (pulls, precision))
    # An error below the noise is no feature, however exactly the rest are foretold.
    least = _SURPRISING * (np.median(sizes) + 1)
    return skipped + np.array([row for row, size in errors.items() if size > least], dtype=int)


def on_feature(surprise: Fit, best: LinearModel, outputs: Floats) -> Iterator[Floats]:
    """Yield the best optimum with a surprise's values where that is narrow, if it is anywhere.

    From the surprise itself, a climb would creep along the feature's crest by steps of its width.
    """
    is_narrow = _widths(best.standardise(surprise.slopes), outputs) < _NARROW
    if is_narrow.any():
        yield np.where(is_narrow, surprise.point, best.fit.point)


def far_flanks(budget: Budget, optimum: LinearModel, outputs: Floats) -> Asking[list[Floats]]:
    """Return starts beyond the crest of each narrow feature on whose flank an optimum lies.

    Outputs that rise through the data and fall back fit them twice. So each parameter in which they
    are far steeper than over the design, whose `outputs` are given, is followed until they turn.
    """
    fit, problem = optimum.fit, optimum.posterior.problem
    widths = _widths(optimum.jacobian.T, outputs)

    def beyond(axis: int, sign: int) -> Asking[Floats]:
        line = fit.point + np.outer(sign * widths[axis] * _PROBES, np.eye(fit.point.size)[axis])
        line = line[problem.space.supports(line)]
        residuals = problem.observations - (yield from budget.ask(line)).outputs
        along = sign * optimum.standardise(residuals - fit.residual) @ optimum.jacobian[:, axis]
        return line[np.flatnonzero(np.diff(along, prepend=0.0) < 0)[:1]]

    lines = starmap(beyond, product(np.flatnonzero(widths < _NARROW), (1, -1)))
    return [start for own in (yield from together(lines)) for start in own]


def _widths(slopes: Floats, outputs: Floats) -> Floats:
    """Return the step in each parameter that would change the outputs as much as a design does."""
    spread = np.median(np.linalg.norm(outputs - np.median(outputs, axis=0), axis=1))
    return spread / (np.linalg.norm(slopes, axis=1) + 1e-300)
