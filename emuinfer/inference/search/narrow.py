"""Signs of features too narrow for a design to resolve, and starts from which to optimise on them.

There are two signs. An outlying run, far off a smooth surface through the others, has met such a
feature. And an optimum on the side of one may have a mirror optimum on its other side, since
outputs that rise through the data and fall back fit them twice.
"""

from itertools import chain

import numpy as np
from scipy.spatial.distance import cdist

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.budget import Budget
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.machinery.asking import Asking, together

# These are judgements. Laxer tests would find fainter features, and follow more false signs.
_OUTLIER_FACTOR = 6.0  # times the usual error
_MAX_SPLINE_RUNS = 1024  # the last of a design; the spline's cost grows as the cube of this
_RUNS_PER_OUTLIER = 64  # one in so many may be outlying, and two more
_NARROW_WIDTH = 0.05  # of the box, within which the outputs change as much as over all of it
_PROBE_DISTANCES = np.sqrt(2) ** np.arange(-7, 7)  # from an optimum, in widths of its feature
_NUGGET = 1e-12  # keeps the spline's system regular


def outlying_runs(points: Floats, outputs: Floats) -> Array:
    """Return the rows that lie far off a smooth surface through all the others, the furthest first.

    Such a run has met a narrow feature. Its other parameters are arbitrary, so it need not fit well
    to be the only sign of a narrow optimum. The `outputs` are in units of the noise. The surface is
    a polyharmonic spline, whose errors on leaving out each run need one inverse (Rippa 1999).
    """
    first_row = max(len(points) - _MAX_SPLINE_RUNS, 0)
    points, outputs = points[first_row:], outputs[first_row:]
    count = len(points)
    trend = np.linalg.qr(np.insert(points, 0, 1.0, axis=1))[0]
    term_count = trend.shape[1]
    if count < max(_RUNS_PER_OUTLIER, 2 * term_count):
        return np.empty(0, dtype=int)
    kernel = cdist(points, points) ** 3 + _NUGGET * np.eye(count)
    system = np.block([[kernel, trend], [trend.T, np.zeros((term_count, term_count))]])
    precision = np.linalg.inv(system)[:count, :count]
    coefficients = precision @ outputs
    usual_precision = np.median(precision.diagonal())

    worst_errors: dict[int, float] = {}
    for _ in range(count // _RUNS_PER_OUTLIER + 2):
        scales = np.sqrt(usual_precision * precision.diagonal().clip(1e-300))
        errors = np.linalg.norm(coefficients, axis=1) / scales
        errors[list(worst_errors)] = 0.0
        worst = int(errors.argmax())
        worst_errors[worst] = errors.max()
        # The worst run is taken out of the spline, or its neighbours would seem outlying too.
        weights = precision[worst] / precision[worst, worst]
        coefficients = coefficients - np.outer(weights, coefficients[worst])
        precision = precision - np.outer(weights, precision[worst])
    # An error below the noise is no feature, however exactly the rest are predicted.
    threshold = _OUTLIER_FACTOR * (np.median(errors) + 1)
    rows = [row for row, error in worst_errors.items() if error > threshold]
    return first_row + np.array(rows, dtype=int)


def start_on_feature(outlier: Fit, best: LinearModel, design_outputs: Floats) -> Floats | None:
    """Return the best optimum, with an outlying run's values in the parameters where it is narrow.

    Return None if it is narrow in none. From the outlying run itself, an optimisation would creep
    along the feature's crest by steps of its width.
    """
    is_narrow = _feature_widths(best.standardise(outlier.jacobian), design_outputs) < _NARROW_WIDTH
    if not is_narrow.any():
        return None
    return np.where(is_narrow, outlier.point, best.fit.point)


def mirror_starts(
    budget: Budget, optimum: LinearModel, design_outputs: Floats
) -> Asking[list[Floats]]:
    """Return starts beyond the crest of each narrow feature on whose side an optimum lies.

    Each parameter in which the outputs are far steeper than over the design is followed, in both
    directions, until they turn.
    """
    fit, problem = optimum.fit, optimum.posterior.problem
    widths = _feature_widths(optimum.jacobian.T, design_outputs)

    def first_beyond_crest(axis: int, sign: int) -> Asking[Floats]:
        """Return that point as one row, or no row if the outputs never turn."""
        offsets = sign * widths[axis] * _PROBE_DISTANCES
        line = fit.point + np.outer(offsets, np.eye(fit.point.size)[axis])
        line = line[problem.space.supports(line)]
        runs = yield from budget.ask(line)
        changes = problem.observations - runs.outputs - fit.residual
        along_tangent = sign * optimum.standardise(changes) @ optimum.jacobian[:, axis]
        has_turned = np.diff(along_tangent, prepend=0.0) < 0
        return line[np.flatnonzero(has_turned)[:1]]

    narrow_axes = np.flatnonzero(widths < _NARROW_WIDTH).tolist()
    starts = yield from together(
        first_beyond_crest(axis, sign) for axis in narrow_axes for sign in (1, -1)
    )
    return list(chain.from_iterable(starts))


def _feature_widths(slopes: Floats, design_outputs: Floats) -> Floats:
    """Return the step in each parameter that would change the outputs as much as a design does."""
    deviations = design_outputs - np.median(design_outputs, axis=0)
    spread = np.median(np.linalg.norm(deviations, axis=1))
    return spread / (np.linalg.norm(slopes, axis=1) + 1e-300)
