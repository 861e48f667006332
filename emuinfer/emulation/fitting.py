"""Fitting a Gaussian process: its trend, its axes and its knots."""

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.emulation.process import MANY, Process, features_of, predict_mean, trend_size
from emuinfer.emulation.whitening import farthest, whiten
from emuinfer.machinery.helper import aside

_SMOOTHNESS = (np.inf, 2.5, 1.5)  # of each of the kernels
_MAX_TUNING_POINTS = 400  # the first ones; more barely move the hyperparameters, at a cubic cost
_MOST_KNOTS = 1200  # in many dimensions, where more would make a move dearer than a solve
_PROBES = 100  # points at which slopes are taken


def fit_process(points: Floats, targets: Floats, kernel: int, degree: int) -> Process:
    """Fit a polynomial trend by least squares, and a process to what it leaves.

    In many dimensions a first fit shows the few directions in which that bends (its active
    subspace; Constantine 2015), and the second has its length scales along those.
    """
    if points.shape[1] <= MANY:
        return _fit(points, targets, kernel, degree, whiten(points))
    spread = points.std(axis=0) + 1e-15
    few = slice(_MOST_KNOTS)
    first = _fit(points[few], targets[few], kernel, 1, (points.mean(axis=0), np.diag(1 / spread)))
    frame = first.centre, _active_axes(first, points[:_PROBES], spread) / spread
    if len(points) <= _MOST_KNOTS:
        return _fit(points, targets, kernel, 1, frame)
    # Those that tune the kernel stay, and the rest of the knots go where the points are sparse.
    scaled = points @ first.transform.T
    added = farthest(
        scaled[_MAX_TUNING_POINTS:], scaled[:_MAX_TUNING_POINTS], _MOST_KNOTS - _MAX_TUNING_POINTS
    )
    knots = np.append(np.arange(_MAX_TUNING_POINTS), _MAX_TUNING_POINTS + added)
    process = _fit(points[knots], targets[knots], kernel, 1, frame)
    return _regressed(process, knots, points, targets)


def _regressed(process: Process, knots: Array, points: Floats, targets: Floats) -> Process:
    """Weigh the same features to fit all the points, of which only some are its `knots`.

    This is the subset of regressors (Rasmussen and Williams 2006, section 8.3.1).
    """
    features, count = features_of(process, points), process.knots.shape[1]
    normal = features.T @ features
    normal[:count, :count] += process.nugget * features[knots, :count]
    normal += np.diag(1e-13 * normal.diagonal())
    weights = np.linalg.solve(normal, features.T @ targets)
    return process._replace(weights=np.ascontiguousarray(weights.T))


def _active_axes(process: Process, points: Floats, spread: Floats) -> Floats:
    """Return the principal axes, as rows, of how the outputs' slopes vary among some points."""
    here = predict_mean(process, points)
    slopes = np.array(
        [predict_mean(process, points + step) - here for step in np.diag(0.01 * spread)]
    )
    changes = (slopes - slopes.mean(axis=1, keepdims=True)).reshape(spread.size, -1)
    return np.linalg.eigh(changes @ changes.T)[1].T[::-1]


def _fit(
    points: Floats, targets: Floats, kernel: int, degree: int, frame: tuple[Floats, Floats]
) -> Process:
    """The frame is a centre, and a map to the axes that each have a length scale."""
    (count, dimension), (centre, whitening) = points.shape, frame
    while degree > 0 and count < trend_size(dimension, degree) + 2:
        degree -= 1
    whitened = (points - centre) @ whitening.T
    bare = Process(
        centre,
        whitening,
        knots=np.empty((dimension, 0)),
        weights=np.empty((0, trend_size(dimension, degree))),
        variances=np.empty(0),
        nugget=0.0,
        kernel=kernel,
        degree=degree,
    )
    terms = features_of(bare, points)
    remainder = targets - terms @ np.linalg.lstsq(terms, targets)[0]
    shape = _SMOOTHNESS[kernel], 4.0 if dimension <= MANY else 2 * dimension**0.5
    logarithms, solved = aside(
        "emuinfer.emulation.tuning:tune_and_solve", whitened, remainder, *shape, _MAX_TUNING_POINTS
    )
    lengths = np.exp(logarithms[:-1])
    bare = bare._replace(transform=np.ascontiguousarray(whitening / lengths[:, None]))
    trend = np.linalg.lstsq(features_of(bare, points), targets - remainder)[0]
    return bare._replace(
        knots=np.ascontiguousarray((whitened / lengths).T),
        weights=np.ascontiguousarray(np.vstack([solved, trend]).T),
        variances=(remainder * solved).mean(axis=0),
        nugget=float(np.exp(logarithms[-1])),
    )
