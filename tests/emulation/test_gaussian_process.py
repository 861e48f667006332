"""The fit of a Gaussian process, and its compiled prediction."""

import gpytorch
import numpy as np
import pytest
import torch
from sklearn.gaussian_process.kernels import Matern

from emuinfer.designs.plans import plan
from emuinfer.emulation import fitting
from emuinfer.emulation.fitting import fit_process
from emuinfer.emulation.gaussian_process import KERNELS, predict_mean, predict_variance
from emuinfer.emulation.tuning import SharedKernelGP

SMOOTHNESS = {"rbf": np.inf, "matern52": 2.5, "matern32": 1.5}


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_compiled_prediction_equals_gpytorchs(kernel):
    points, held_out = plan("sobol", 60, 3), plan("random", 25, 3)
    targets = np.column_stack([np.sin(9 * points.sum(axis=1)), np.abs(points[:, 0] - 0.4)])
    process = fit_process(points, targets, KERNELS.index(kernel), degree=0)
    mean, variance = predict_mean(process, held_out), predict_variance(process, held_out)

    def scaled(rows):
        return torch.tensor((rows - process.centre) @ process.transform.T)

    for output, target in enumerate(targets.T):
        centred = torch.tensor(target - target.mean())
        model = SharedKernelGP(scaled(points), centred, SMOOTHNESS[kernel])
        model.set_log_hyperparameters(np.log([1, 1, 1, process.nugget]))
        with torch.no_grad(), gpytorch.settings.min_variance(double_value=0.0):
            reference = model.eval().likelihood(model(scaled(held_out)))
            expected_mean = reference.mean.numpy() + target.mean()
            expected_variance = process.variances[output] * reference.variance.numpy()
        np.testing.assert_allclose(mean[:, output], expected_mean, atol=1e-6)
        np.testing.assert_allclose(variance[:, output], expected_variance, rtol=1e-4)


def test_the_variance_is_calibrated_on_functions_drawn_from_the_kernel():
    points = plan("sobol", 600, 3)
    covariance = Matern(length_scale=[0.5, 1.0, 2.0], nu=2.5)(points) + 1e-9 * np.eye(600)
    targets = np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=(600, 10))

    def standardised_error(kernel):
        process = fit_process(points[:150], targets[:150], KERNELS.index(kernel), degree=1)
        errors = predict_mean(process, points[150:]) - targets[150:]
        return np.sqrt(np.mean(errors**2 / predict_variance(process, points[150:])))

    assert standardised_error("matern52") == pytest.approx(1, abs=0.15)
    assert standardised_error("matern32") != pytest.approx(1, abs=0.15)


def test_runs_beyond_the_knots_make_a_process_better(monkeypatch):
    monkeypatch.setattr(fitting, "_MAX_KNOTS", 120)
    monkeypatch.setattr(fitting, "_MAX_TUNING_POINTS", 60)
    rng = np.random.default_rng(0)
    points, weights = rng.standard_normal((900, 14)), 0.15 * rng.standard_normal((14, 2))
    targets = np.sin(points @ weights) + 0.05 * np.abs(points[:, :2])

    def held_out_error(count):
        process = fit_process(points[:count], targets[:count], KERNELS.index("matern52"), degree=1)
        return (predict_mean(process, points[600:]) - targets[600:]).std()

    assert held_out_error(600) < 0.9 * held_out_error(120)
