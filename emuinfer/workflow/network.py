"""The whole network at draws of a posterior: solved, or under a cap emulated."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.emulation.emulator import fit_emulator
from emuinfer.inference.sampling.trace import Trace
from emuinfer.problems.problem import Problem
from emuinfer.problems.signal import Signal
from emuinfer.problems.simulator import Runs, Simulator
from emuinfer.study.predictions import Predictions, WholeNetwork, predict, spread_rows
from emuinfer.workflow.pipeline import Pipeline

_MOST_RUNS = 400


def predict_network(
    whole: WholeNetwork, timed: Simulator, pipeline: Pipeline, trace: Trace
) -> Predictions | None:
    """Under a cap the store has kept the whole network of every run, and none is added."""
    positions = trace.positions.reshape(-1, trace.positions.shape[2])
    positions = positions[spread_rows(len(positions))]
    thetas, store = pipeline.posterior.theta(positions), pipeline.store
    if not pipeline.settings.max_solves:
        outcomes = store.executor.map(timed.solve, thetas)
        return predict(whole, thetas, (output for output, _ in outcomes), len(thetas))
    outputs, owners = np.empty((len(thetas), whole.outputs)), pipeline.modes.atlas.owners(positions)
    for mode in np.unique(owners):
        own = [t for t in pipeline.modes.stages[mode].runs.thetas if t.tobytes() in store.requested]
        runs = store.in_full(np.array(own[:_MOST_RUNS])).successes()
        outputs[owners == mode] = _emulated(whole, pipeline.problem, runs, thetas[owners == mode])
    return predict(whole, thetas, outputs, 0)


def _emulated(whole: WholeNetwork, problem: Problem, runs: Runs, thetas: Floats) -> Floats:
    """Every output counts alike, in units of its spread among the runs."""
    if len(runs) < len(problem.space) + 2:
        return np.full((len(thetas), whole.outputs), np.nan)
    centre, spread = np.median(runs.outputs, axis=0), runs.outputs.std(axis=0)
    own = Problem(whole, problem.space, Signal("all", centre, sd=spread + 1e-9 * spread.max()))
    return fit_emulator(own, runs, "waveform", "rbf").predict(thetas)
