"""How far a posterior may be off when it rests on a table of runs, and which runs would mend that.

No fresh solve can test the emulator of a table, so its error is taken from cross-validation. It is
measured in two ways, both in posterior sds, and the larger counts.

1. An error δ in the outputs, in units of the noise, moves the mean of a linear model's posterior by
   at most ‖δ‖ sds. The emulator's own variance says how large δ is at the draws, and grows away
   from the runs. The held-out runs nearest to the posterior say how far that can be believed.
2. The emulators of the folds differ from that of all the runs. The sd of their difference in
   log-likelihood over the draws gives the jackknife's estimate. This sees what a large misfit adds.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist

from emuinfer.assessment.emulator_error import Approximation, upper_limit
from emuinfer.core.arrays import Array, Floats
from emuinfer.emulation.accuracy import rms
from emuinfer.emulation.cross_validation import CrossValidated
from emuinfer.emulation.emulator import TINY, Emulator
from emuinfer.emulation.point_sets import pick_farthest
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.search.linear import LinearModel

# Runs for each corner of a simplex, of which there is one more than there are parameters. So many
# surround the posterior, and so many more are proposed. It is a judgement.
_RUNS_PER_CORNER = 4
_CANDIDATES_PER_DRAW = 4
# Proposed runs are scattered round the draws by 1 to this many sds. The posterior is sought anew
# after each batch, so a wider scatter would only leave fewer runs where they are needed.
_MAX_SCATTER = 5.0


def bound_table_error(table: CrossValidated, peak: LinearModel, positions: Floats) -> Approximation:
    """Bound the error of a posterior on a table's emulator, without the Monte Carlo error.

    Args:
        table: The emulator, with its cross-validation.
        peak: The posterior's peak, which gives the units of the noise.
        positions: Some draws of the posterior.
    """
    thetas = peak.posterior.theta(positions)
    successes = table.runs.successes()
    nearest = _nearest(table.emulator, successes.thetas, thetas)
    actual, expected = (sizes[nearest] for sizes in table.errors(peak.standardise))
    calibration = upper_limit(rms(actual / (expected + TINY)), nearest.size)
    by_variance = calibration * rms(table.expected_errors(thetas, peak.standardise))

    of_all = _log_likelihoods(peak.posterior, table.emulator, positions)
    differences = [
        _log_likelihoods(peak.posterior, emulator, positions) - of_all
        for emulator in table.fold_emulators
    ]
    with np.errstate(invalid="ignore"):
        by_jackknife = np.sqrt((len(differences) - 1) * np.var(differences, axis=1).mean())

    # Among runs that failed, the border is only roughly known. As for an emulator that fresh solves
    # have tested, a share of the draws that may fail moves a mean by about twice as much.
    failing_share = np.mean(~table.runs.solved[_nearest(table.emulator, table.runs.thetas, thetas)])
    error = np.nan_to_num(np.maximum(by_variance, by_jackknife), nan=math.inf, posinf=math.inf)
    return Approximation.of_shift(nearest.size, math.hypot(error, 2 * failing_share))


def propose_runs(table: CrossValidated, thetas: Floats, shift: float) -> Floats:
    """Return parameters to run next: round some draws, as far as they may be off, and in the gaps.

    Args:
        table: The runs so far.
        thetas: The draws.
        shift: How far off their mean may be, in sds.
    """
    space, rng = table.emulator.space, np.random.default_rng(0)
    points = space.to_unit(thetas)
    centres = np.tile(points, (_CANDIDATES_PER_DRAW, 1))
    offsets = rng.permutation(centres) - points.mean(axis=0)
    candidates = (centres + np.clip(shift, 1, _MAX_SCATTER) * offsets).clip(*space.support)
    sds = points.std(axis=0) + TINY
    taken = space.to_unit(table.runs.thetas)
    rows = pick_farthest(candidates / sds, taken / sds, _RUNS_PER_CORNER * (len(space) + 1))
    return space.from_unit(candidates[rows])


def _nearest(emulator: Emulator, runs: Floats, draws: Floats) -> Array:
    """Return the rows of the runs that lie nearest to any draw, in the emulator's length scales."""
    to_scales = emulator.process.transform.T
    of_runs, of_draws = (emulator.space.to_unit(thetas) @ to_scales for thetas in (runs, draws))
    distances = cdist(of_runs, of_draws).min(axis=1)
    return np.argsort(distances)[: _RUNS_PER_CORNER * (len(emulator.space) + 1)]


def _log_likelihoods(posterior: Posterior, emulator: Emulator, positions: Floats) -> Floats:
    residuals = posterior.problem.observations - emulator.predict(posterior.theta(positions))
    return np.array(list(map(posterior.noise.log_marginal, residuals, positions)))
