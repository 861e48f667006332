import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import Parameter, Problem
from emuinfer.problems.noise import spectral
from emuinfer.problems.noise.product import Noise


def waves(size):
    phase = 2 * np.pi * np.arange(size) / size
    return np.array([np.exp(2 * np.sin(phase)), np.exp(3 * np.cos(phase)) / 3]), phase


def problem_with(error, size=256):
    shapes, phase = waves(size)
    observed = [2.0, 1.0] @ shapes + error(phase)
    return Problem(
        lambda theta: theta @ shapes,
        [Parameter("a", 0, 4), Parameter("b", -1, 3)],
        observed,
        times=phase,
        period=2 * np.pi,
    )


def smooth(seed):
    amplitudes = (
        np.random.default_rng(seed).normal(size=(2, 12)) * 0.15 / (1 + (np.arange(12) / 4) ** 2)
    )
    return lambda phase: sum(
        a * np.cos(k * phase) + b * np.sin(k * phase) for k, (a, b) in enumerate(amplitudes.T)
    )


def test_the_likelihood_is_the_dense_gaussian_one():
    rng = np.random.default_rng(0)
    problem = problem_with(lambda phase: rng.normal(0, 0.3, phase.size), 64)
    noise, position = Noise(problem, ["correlated"], np.zeros(64)), np.array([0, 0, 0.9, 0.3, 0.4])
    values = noise.draw_values(np.zeros(64), position, rng)
    white = 64 * noise.terms[0].fixed[0]
    harmonics = np.arange(-noise.terms[0].harmonics, noise.terms[0].harmonics + 1)
    spectrum = (1 + (harmonics / values[1]) ** 2) ** (-values[2] / 2)
    phase = waves(64)[1]
    lags = np.subtract.outer(phase, phase)[..., None]
    covariance = (values[0] - white) * np.cos(lags * harmonics) @ spectrum / spectrum.sum()
    dense = stats.multivariate_normal(cov=covariance + white * np.eye(64))
    first, second = smooth(1)(phase), smooth(2)(phase)
    expected = dense.logpdf(first) - dense.logpdf(second)
    terms = [noise.pointwise(residual, values, position) for residual in (first, second)]
    assert (terms[0] - terms[1]).sum() == pytest.approx(expected)
    heights = [noise.log_marginal(residual, position) for residual in (first, second)]
    assert heights[0] - heights[1] == pytest.approx(expected)


def test_faint_harmonics_cannot_outvote_the_pulse(monkeypatch):
    """The model's one parameter scales a sharp pulse. The measured one was filtered."""
    phase, harmonics = waves(256)[1], np.arange(1, 31)
    parts = np.cos(np.outer(phase, harmonics)) / harmonics**2
    filtered = parts @ np.where(harmonics < 4, 1, 0.3) + np.random.default_rng(0).normal(
        0, 1e-4, 256
    )
    problem = Problem(
        lambda a: a * parts.sum(axis=1),
        [Parameter("a", 0, 2)],
        filtered,
        times=phase,
        period=2 * np.pi,
    )

    def median():
        return emuinfer.infer(problem, noise="correlated", min_ess=200).posterior["a"].median

    assert median() == pytest.approx(1, abs=0.05)
    monkeypatch.setattr(spectral, "_FLOOR", 1e-3)
    assert median() < 0.8


def test_models_that_are_compared_share_the_floor():
    problem, residual = problem_with(smooth(0)), smooth(0)(waves(256)[1])
    floors = [
        Noise(problem, ["correlated"], own, [residual, 2 * residual]).terms[0].fixed
        for own in (residual, 2 * residual)
    ]
    np.testing.assert_array_equal(*floors)
    assert floors[0][-1] == pytest.approx(np.square(residual).mean() / 3, rel=0.01)


@pytest.mark.slow
def test_white_noise_gives_about_the_same_answer_as_iid():
    problem = problem_with(lambda phase: np.random.default_rng(1).normal(0, 0.3, phase.size))
    iid, correlated = (emuinfer.infer(problem, noise=noise) for noise in ("iid", "correlated"))
    assert iid.residuals.independent
    for name in ("a", "b", "sigma2"):
        assert (
            abs(correlated.posterior[name].mean - iid.posterior[name].mean) < iid.posterior[name].sd
        )
    for name in "ab":
        assert correlated.posterior[name].sd == pytest.approx(iid.posterior[name].sd, rel=0.3)


@pytest.mark.slow
def test_sampling_a_smooth_error_more_finely_adds_no_information():
    def width(noise, size):
        return (
            emuinfer.infer(problem_with(smooth(3), size), noise=noise, min_ess=2000)
            .posterior["a"]
            .sd
        )

    assert width("correlated", 256) == pytest.approx(width("correlated", 1024), rel=0.15)
    assert width("iid", 256) == pytest.approx(2 * width("iid", 1024), rel=0.15)


def test_iid_is_told_of_correlated_residuals():
    result = emuinfer.infer(problem_with(smooth(4)), noise="iid", min_ess=100)
    assert not result.summary()["residuals"]["independent"]
    assert any("--noise auto" in warning for warning in result.warnings)


@pytest.mark.slow
def test_correlated_noise_validates_against_the_full_solver():
    validation = emuinfer.validate(problem_with(smooth(5)), noise="correlated")
    assert validation.passed
    assert 13 <= validation.references["model"].criteria.observations <= 41  # harmonics


def test_too_few_samples_for_harmonics_get_an_autoregression():
    result = emuinfer.infer(problem_with(smooth(0), 20), noise="correlated", min_ess=100)
    assert {"memory", "correlated_share"} < result.posterior.keys()
