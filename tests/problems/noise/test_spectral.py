"""Correlated noise in a periodic signal."""

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import Parameter, Problem
from emuinfer.problems.noise import spectral
from emuinfer.problems.noise.joint import Noise


def phases_of(size):
    return 2 * np.pi * np.arange(size) / size


def problem_with(error, size=256):
    """A linear model of two periodic shapes, whose error is a function of the phases."""
    phases = phases_of(size)
    shapes = np.array([np.exp(2 * np.sin(phases)), np.exp(3 * np.cos(phases)) / 3])
    return Problem(
        lambda theta: theta @ shapes,
        [Parameter("a", 0, 4), Parameter("b", -1, 3)],
        [2.0, 1.0] @ shapes + error(phases),
        times=phases,
        period=2 * np.pi,
    )


def smooth_error(seed):
    normals = np.random.default_rng(seed).normal(size=(2, 12))
    amplitudes = normals * 0.15 / (1 + (np.arange(12) / 4) ** 2)
    return lambda phases: sum(
        cosine * np.cos(k * phases) + sine * np.sin(k * phases)
        for k, (cosine, sine) in enumerate(amplitudes.T)
    )


def white_error(rng):
    return lambda phases: rng.normal(0, 0.3, phases.size)


def test_the_likelihood_is_the_dense_gaussian_one():
    rng = np.random.default_rng(0)
    noise = Noise(problem_with(white_error(rng), 64), ["correlated"], np.zeros(64))
    (term,) = noise.terms
    position = np.array([0, 0, 0.9, 0.3, 0.4])
    noise_values = noise.draw_values(np.zeros(64), position, rng)
    variance, corner, rolloff = noise_values

    white_variance = 64 * term.fixed[0]
    harmonics = np.arange(-term.harmonics, term.harmonics + 1)
    spectrum = (1 + (harmonics / corner) ** 2) ** (-rolloff / 2)
    phases = phases_of(64)
    lags = np.subtract.outer(phases, phases)[..., None]
    covariance = (variance - white_variance) * np.cos(lags * harmonics) @ spectrum / spectrum.sum()
    dense = stats.multivariate_normal(cov=covariance + white_variance * np.eye(64))

    first, second = smooth_error(1)(phases), smooth_error(2)(phases)
    expected = pytest.approx(dense.logpdf(first) - dense.logpdf(second))
    first_terms = noise.pointwise(first, noise_values, position)
    second_terms = noise.pointwise(second, noise_values, position)
    assert (first_terms - second_terms).sum() == expected
    assert noise.log_marginal(first, position) - noise.log_marginal(second, position) == expected


def test_the_floor_stops_faint_harmonics_from_outweighing_the_pulse(monkeypatch):
    """The model's one parameter scales a sharp pulse. The measured one was filtered."""
    phases, harmonics = phases_of(256), np.arange(1, 31)
    components = np.cos(np.outer(phases, harmonics)) / harmonics**2
    filtered = components @ np.where(harmonics < 4, 1, 0.3)
    problem = Problem(
        lambda a: a * components.sum(axis=1),
        [Parameter("a", 0, 2)],
        filtered + np.random.default_rng(0).normal(0, 1e-4, 256),
        times=phases,
        period=2 * np.pi,
    )

    def median():
        return emuinfer.infer(problem, noise="correlated", min_ess=200).posterior["a"].median

    assert median() == pytest.approx(1, abs=0.05)
    monkeypatch.setattr(spectral, "_FLOOR_SHARE", 1e-3)
    assert median() < 0.8


def test_models_that_are_compared_share_the_floor():
    problem, best_residual = problem_with(smooth_error(0)), smooth_error(0)(phases_of(256))
    residuals = [best_residual, 2 * best_residual]
    floors = [
        Noise(problem, ["correlated"], residual, residuals).terms[0].fixed for residual in residuals
    ]
    np.testing.assert_array_equal(*floors)
    assert floors[0][-1] == pytest.approx(np.square(best_residual).mean() / 3, rel=0.01)


@pytest.mark.slow
def test_white_noise_gives_about_the_same_answer_as_iid():
    problem = problem_with(white_error(np.random.default_rng(1)))
    iid = emuinfer.infer(problem, noise="iid")
    correlated = emuinfer.infer(problem, noise="correlated")
    assert iid.residuals.independent
    for name in ("a", "b", "sigma2"):
        shift = correlated.posterior[name].mean - iid.posterior[name].mean
        assert abs(shift) < iid.posterior[name].sd
    for name in ("a", "b"):
        assert correlated.posterior[name].sd == pytest.approx(iid.posterior[name].sd, rel=0.3)


@pytest.mark.slow
def test_sampling_a_smooth_error_more_finely_adds_no_information():
    def sd(noise, size):
        result = emuinfer.infer(problem_with(smooth_error(3), size), noise=noise, min_ess=2000)
        return result.posterior["a"].sd

    assert sd("correlated", 256) == pytest.approx(sd("correlated", 1024), rel=0.15)
    assert sd("iid", 256) == pytest.approx(2 * sd("iid", 1024), rel=0.15)


def test_correlated_residuals_under_iid_noise_give_a_warning():
    result = emuinfer.infer(problem_with(smooth_error(4)), noise="iid", min_ess=100)
    assert not result.summary()["residuals"]["independent"]
    assert any("--noise auto" in warning for warning in result.warnings)


@pytest.mark.slow
def test_correlated_noise_validates_against_the_full_solver():
    validation = emuinfer.validate(problem_with(smooth_error(5)), noise="correlated")
    assert validation.passed
    assert 13 <= validation.references["model"].criteria.observations <= 41  # harmonics


def test_too_few_samples_for_harmonics_get_an_autoregression():
    result = emuinfer.infer(problem_with(smooth_error(0), 20), noise="correlated", min_ess=100)
    assert {"memory", "correlated_share"} < result.posterior.keys()
