import subprocess
import sys

import gpytorch
import numpy as np
import pytest
import torch
from sklearn.gaussian_process.kernels import Matern

import emuinfer
from emuinfer import Emulator
from emuinfer.designs.plans import plan
from emuinfer.emulation import fitting
from emuinfer.emulation.accuracy import measure_accuracy
from emuinfer.emulation.emulator import fit_emulator
from emuinfer.emulation.feasibility import fit_feasibility
from emuinfer.emulation.fitting import fit_process
from emuinfer.emulation.process import KERNELS, predict_mean, predict_variance
from emuinfer.emulation.tuning import SharedKernelGP
from tests.support import ROOT, decay, decay_problem


def runs_of(problem, size, seed=0):
    return problem.simulator.run(problem.space.from_unit(plan("sobol", size, 3, seed)))


@pytest.mark.parametrize("kernel", range(len(KERNELS)))
def test_compiled_prediction_is_gpytorchs_own(kernel):
    points, fresh = plan("sobol", 60, 3), plan("random", 25, 3)
    targets = np.column_stack([np.sin(9 * points.sum(axis=1)), np.abs(points[:, 0] - 0.4)])
    process = fit_process(points, targets, kernel, degree=0)
    mean, variance = predict_mean(process, fresh), predict_variance(process, fresh)
    inputs, wanted = (
        torch.tensor((x - process.centre) @ process.transform.T) for x in (points, fresh)
    )
    for output, values in enumerate(targets.T):
        model = SharedKernelGP(
            inputs, torch.tensor(values - values.mean()), (np.inf, 2.5, 1.5)[kernel]
        )
        model.set_logarithms(np.log([1, 1, 1, process.nugget]))
        with torch.no_grad(), gpytorch.settings.min_variance(double_value=0.0):
            theirs = model.eval().likelihood(model(wanted))
            np.testing.assert_allclose(
                mean[:, output], theirs.mean.numpy() + values.mean(), atol=1e-6
            )
            expected = process.variances[output] * theirs.variance.numpy()
            np.testing.assert_allclose(variance[:, output], expected, rtol=1e-4)


def test_more_points_are_no_worse_beyond_800():
    problem = decay_problem()
    runs, fresh = runs_of(problem, 2000), runs_of(problem, 512, seed=1)
    errors = {
        size: measure_accuracy(
            fit_emulator(problem, runs[:size], "waveform", "matern52"), problem, fresh
        ).rms_error
        for size in (800, 801, 2000)
    }
    assert errors[800] < 1e-3 * fresh.outputs.std()
    assert errors[801] <= errors[800] * 1.02  # one more point moves the hyperparameters a little
    assert errors[2000] <= errors[800]


def test_the_variance_is_calibrated_on_functions_drawn_from_the_kernel():
    points = plan("sobol", 600, 3)
    covariance = Matern(length_scale=[0.5, 1.0, 2.0], nu=2.5)(points) + 1e-9 * np.eye(600)
    values = np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=(600, 10))

    def spread(kernel):
        process = fit_process(points[:150], values[:150], KERNELS.index(kernel), degree=1)
        errors = predict_mean(process, points[150:]) - values[150:]
        return np.sqrt(np.mean(errors**2 / predict_variance(process, points[150:])))

    assert spread("matern52") == pytest.approx(1, abs=0.15)
    assert spread("matern32") != pytest.approx(1, abs=0.15)


def test_the_classifier_learns_a_curved_border():
    problem = decay_problem(lambda theta: decay(theta) if theta[0] > 2 + theta[2] ** 2 else np.nan)
    runs, fresh = runs_of(problem, 128), runs_of(problem, 512, seed=1)
    emulator = fit_emulator(problem, runs, "waveform", "rbf")
    assert 0.4 < fresh.solved.mean() < 0.6
    assert measure_accuracy(emulator, problem, fresh).classified > 0.9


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
    assert (
        subprocess.run([sys.executable, "-c", script], env={"PYTHONPATH": str(ROOT)}).returncode
        == 0
    )


def test_the_border_of_failure_is_learnt_as_well_as_by_scikit_learn():
    from sklearn.svm import SVC

    points, fresh = np.random.default_rng(0).random((2, 300, 3))
    solved, truth = (np.linalg.norm(own - 0.2, axis=1) < 0.8 for own in (points, fresh))
    border = fit_feasibility(points, solved)
    theirs = SVC(C=1000, gamma=border.gamma).fit(points @ border.metric.T, solved)
    least = theirs.score(fresh @ border.metric.T, truth) - 0.02
    assert np.mean((border.margin(fresh) > 0) == truth) > least > truth.mean() + 0.1
    assert len(border.vectors) < 0.25 * len(points)
    ahead, behind = (border.margin(fresh[0] + step * np.eye(3)) for step in (1e-5, -1e-5))
    assert border.slopes(fresh[0]) == pytest.approx((ahead - behind) / 2e-5, rel=1e-4)


def test_runs_beyond_the_knots_make_a_process_better(monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_KNOTS", 120)
    monkeypatch.setattr(fitting, "_MAX_TUNING_POINTS", 60)
    rng = np.random.default_rng(0)
    points, weights = rng.standard_normal((900, 14)), 0.15 * rng.standard_normal((14, 2))
    values = np.sin(points @ weights) + 0.05 * np.abs(points[:, :2])

    def error(count):
        process = fitting.fit_process(points[:count], values[:count], 1, 1)
        return (predict_mean(process, points[600:]) - values[600:]).std()

    assert error(600) < 0.9 * error(120)
