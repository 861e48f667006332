"""Emulators of a whole simulator: their accuracy, their classifier and their files."""

import subprocess
import sys

import numpy as np
import pytest

import emuinfer
from emuinfer import Emulator
from emuinfer.designs.plans import plan
from emuinfer.emulation.accuracy import measure_accuracy
from emuinfer.emulation.emulator import fit_emulator
from tests.support import ROOT, decay, decay_problem


def sobol_runs(problem, size, seed=0):
    return problem.simulator.run(problem.space.from_unit(plan("sobol", size, 3, seed)))


@pytest.mark.slow
def test_more_points_are_no_worse_beyond_800():
    problem = decay_problem()
    runs, held_out = sobol_runs(problem, 2000), sobol_runs(problem, 512, seed=1)
    errors = {}
    for size in (800, 801, 2000):
        emulator = fit_emulator(problem, runs[:size], "waveform", "matern52")
        errors[size] = measure_accuracy(emulator, problem, held_out).rms_error
    assert errors[800] < 1e-3 * held_out.outputs.std()
    assert errors[801] <= errors[800] * 1.02  # one more point moves the hyperparameters a little
    assert errors[2000] <= errors[800]


def test_the_classifier_learns_a_curved_border():
    problem = decay_problem(lambda theta: decay(theta) if theta[0] > 2 + theta[2] ** 2 else np.nan)
    runs, held_out = sobol_runs(problem, 128), sobol_runs(problem, 512, seed=1)
    emulator = fit_emulator(problem, runs, "waveform", "rbf")
    assert 0.4 < held_out.solved.mean() < 0.6
    assert measure_accuracy(emulator, problem, held_out).classified > 0.9


def test_a_saved_emulator_predicts_the_same_without_torch():
    emulator = emuinfer.train(decay_problem()).emulator
    emulator.save("emulator.npz")
    thetas = [[3.0, 0.9, 0.5], [3.1, 1.0, 0.45]]
    loaded = Emulator.load("emulator.npz")
    np.testing.assert_array_equal(loaded.predict(thetas), emulator.predict(thetas))
    np.testing.assert_array_equal(loaded.variance(thetas), emulator.variance(thetas))
    np.testing.assert_allclose(loaded.predict(thetas), list(map(decay, thetas)), atol=1e-3)
    script = f"import emuinfer, sys; emuinfer.Emulator.load('emulator.npz').predict({thetas})"
    script += "; sys.exit('torch' in sys.modules)"
    process = subprocess.run([sys.executable, "-c", script], env={"PYTHONPATH": str(ROOT)})
    assert process.returncode == 0
