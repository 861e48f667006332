"""The whole network at draws of a posterior: solved, or under a cap emulated."""

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.emulation.emulator import fit_emulator
from emuinfer.engine.stages import Drawn
from emuinfer.inference.sampling.runner import PREDICTED_DRAWS, early_draws, first_goal
from emuinfer.inference.settings import Settings
from emuinfer.problems.problem import Problem
from emuinfer.problems.signal import Signal
from emuinfer.problems.simulator import Order, Runs
from emuinfer.study.predictions import Predictions, WholeNetwork, predict

_MOST_RUNS = 400
_SLOW = 2  # times the least length of the chains


def predict_network(whole: WholeNetwork, drawn: Drawn) -> Predictions | None:
    """The chains have solved most of it. Under a cap the store has all of it for every run."""
    positions, evaluator = (
        spread_draws(drawn.sampled.trace.positions, drawn.settings),
        drawn.evaluator,
    )
    thetas = drawn.posterior.theta(positions)
    if not drawn.budget.is_capped:
        known = dict(drawn.sampled.outputs)
        missing = {key: theta for theta in thetas if (key := theta.tobytes()) not in known}
        orders = [Order(theta, "prediction", whole) for theta in missing.values()]
        outcomes = evaluator.show("Predicting the whole network", orders)
        known.update(zip(missing, (output for output, _ in outcomes), strict=True))
        return predict(whole, thetas, (known[theta.tobytes()] for theta in thetas), len(missing))
    outputs, owners = np.empty((len(thetas), whole.outputs)), drawn.modes.mixture.owners(positions)
    for mode in np.unique(owners):
        own = [
            t for t in drawn.modes.stages[mode].fitted.thetas if t.tobytes() in evaluator.requested
        ]
        runs = evaluator.in_full(np.array(own[:_MOST_RUNS])).successes()
        outputs[owners == mode] = _emulated(whole, drawn.problem, runs, thetas[owners == mode])
    return predict(whole, thetas, outputs, 0)


def spread_draws(positions: Array, settings: Settings) -> Array:
    """Choose rows of (chain, draw, value): the early ones, unless the chains were too slow."""
    early = early_draws(settings, len(positions))
    if early <= positions.shape[1] <= _SLOW * first_goal(settings, len(positions)):
        return positions[:, :early].reshape(-1, positions.shape[2])
    rows = positions.reshape(-1, positions.shape[2])
    return rows[np.unique(np.linspace(0, len(rows) - 1, PREDICTED_DRAWS).astype(int))]


def _emulated(whole: WholeNetwork, problem: Problem, runs: Runs, thetas: Floats) -> Floats:
    """Every output counts alike, in units of its spread among the runs."""
    if len(runs) < len(problem.space) + 2:
        return np.full((len(thetas), whole.outputs), np.nan)
    centre, spread = np.median(runs.outputs, axis=0), runs.outputs.std(axis=0)
    own = Problem(whole, problem.space, Signal("all", centre, sd=spread + 1e-9 * spread.max()))
    return fit_emulator(own, runs, "waveform", "rbf").predict(thetas)
