"""Several modes, ridges, heavy tails and failures: the whole posterior, or a clear no."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import emuinfer
from emuinfer import Parameter, Problem, Signal
from emuinfer.assessment.diagnostics import mcse_mean
from emuinfer.inference.posterior.mixture import Mixture
from tests.inference.known_posteriors import two_wells

pytestmark = pytest.mark.slow
TIMES = np.linspace(0, 4, 40)
NOISE = np.random.default_rng(7).normal(size=40)


def mean_is_near(chains, expected):
    return abs(np.mean(chains) - expected) < 4 * mcse_mean(chains.astype(float))


@pytest.mark.parametrize("method", ["corrected", "exact"])
def test_modes_of_different_widths_get_their_masses(method):
    result = emuinfer.infer(two_wells(), method=method, min_ess=1500)
    assert result.converged
    assert mean_is_near(result.draws["a"] > 0, 0.75)
    assert [mode.mass for mode in result.modes[:2]] == pytest.approx([0.75, 0.25], abs=0.05)
    assert any("Another mode" in warning for warning in result.warnings)


def test_uncorrected_draws_weigh_overlapping_modes_rightly():
    problem = Problem(
        lambda x: [x[0] ** 2, 0.5 * x[0]], [Parameter("a", -4, 4)], Signal("y", [2.6, 0.5], sd=1)
    )
    grid = np.linspace(-4, 4, 4001)
    weights = softmax(-0.5 * (grid**2 - 2.6) ** 2 - 0.5 * (0.5 * grid - 0.5) ** 2)
    result = emuinfer.infer(problem, method="emulator", min_ess=3000)
    assert result.search["distinct_optima"] == 2
    assert mean_is_near(result.draws["a"], weights @ grid)


def test_without_jumps_the_masses_are_wrong_and_that_is_seen(monkeypatch):
    monkeypatch.setattr(Mixture, "jump", lambda _, mode, position, rng: (mode, position, -np.inf))
    result = emuinfer.infer(two_wells(), min_ess=400, method="emulator")
    assert np.mean(result.draws["a"] > 0) == pytest.approx(0.5, abs=0.01)
    assert not result.converged
    by_default = emuinfer.infer(two_wells(), min_ess=400)
    assert (by_default.converged, by_default.sampler) == (True, "mixture")
    assert mean_is_near(by_default.draws["a"] > 0, 0.75)


def test_modes_are_told_apart_by_their_width():
    observed = 4 * np.exp(-TIMES) + 0.1 * NOISE
    parameters = [Parameter("a", -300, 300), Parameter("k", 0.01, 10)]
    problem = Problem(lambda x: x[0] ** 2 * np.exp(-x[1] * TIMES), parameters, observed)
    result = emuinfer.infer(problem, min_ess=400)
    assert result.converged
    assert mean_is_near(result.draws["a"] > 0, 0.5)


def test_a_curved_ridge_is_sampled_from_end_to_end():
    parameters = [Parameter("a", 0.2, 10), Parameter("b", 0.2, 10)]
    problem = Problem(lambda x: [x[0] * x[1]], parameters, Signal("y", [4.0], sd=0.01))
    result = emuinfer.infer(problem, min_ess=600)
    assert result.converged
    assert sum(result.solves.values()) < 10_000
    assert mean_is_near(np.log(result.draws["a"]), np.log(2))  # uniform from log 0.4 to log 10
    assert mean_is_near(np.log(result.draws["a"] / 2) ** 2, np.log(25) ** 2 / 12)


def test_a_heavy_tail_gets_its_sd():
    rates = np.linspace(0.1, 12, 20_000)
    problem = Problem(
        lambda x: [np.exp(-x[0])], [Parameter("k", 0.1, 12)], Signal("y", [0.3], sd=0.09)
    )
    weights = softmax(stats.norm.logpdf(np.exp(-rates), 0.3, 0.09))
    result = emuinfer.infer(problem)
    sd = np.sqrt(weights @ rates**2 - (weights @ rates) ** 2)
    assert result.converged
    assert result.posterior["k"].sd == pytest.approx(sd, rel=0.15)


def test_a_posterior_that_peaks_on_the_border_of_failure_is_sampled():
    def simulator(theta):
        return [theta[0] - theta[1], theta[1]] if theta[1] < -1.5 else np.nan

    parameters = [Parameter("a", -20, 20), Parameter("b", -20, 20)]
    result = emuinfer.infer(Problem(simulator, parameters, Signal("y", [0, 0], sd=1)))
    assert result.converged
    assert sum(result.solves.values()) < 10_000
    assert mean_is_near(result.draws["b"], stats.truncnorm(-20, -1.5).mean())


def test_huge_outputs_do_not_stop_the_run():
    observed = 2 * np.exp(0.5 * TIMES) + 0.1 * NOISE
    parameters = [Parameter("a", 0.1, 10), Parameter("k", 0, 170)]
    result = emuinfer.infer(
        Problem(lambda x: x[0] * np.exp(x[1] * TIMES), parameters, observed), min_ess=200
    )
    assert result.converged
    assert abs(result.posterior["k"].mean - 0.5) < 4 * result.posterior["k"].sd < 0.05


def test_a_failed_fit_falls_back_to_the_simulator(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError

    for module in ("training.rounds", "search.guide"):
        monkeypatch.setattr(f"emuinfer.inference.{module}.fit_emulator", fail)
    result = emuinfer.infer(two_wells(), min_ess=200)
    assert (result.method, result.converged) == ("exact", True)
