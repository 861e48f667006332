"""The correction gives the simulator's posterior, whatever is wrong with the emulator."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import Parameter, Problem
from emuinfer.inference.proposals.surrogate import build_surrogate, emulated_log_density
from emuinfer.inference.sampling.corrected import CorrectedSampler, EmulatorSampler
from emuinfer.inference.sampling.runner import sample
from emuinfer.machinery.executor import SerialExecutor
from tests.support import KNOWN_NOISE, TARGETS, decay_problem, trained


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize("admitted_error", [0.0, pytest.param(1.0, marks=pytest.mark.slow)])
@pytest.mark.parametrize("sampler", ["dram", pytest.param("hmc", marks=pytest.mark.slow)])
def test_a_biased_emulator_is_corrected_and_is_wrong_uncorrected(name, admitted_error, sampler):
    target = TARGETS[name]()
    ready = trained(target.problem, sampler=sampler, min_ess=6000, seed=3)
    good, posterior, settings = ready.stage, ready.posterior, ready.settings
    biased = replace(good.emulator, mean=good.emulator.mean + np.array([0.5, -0.4, 0, 0]))
    surrogate = build_surrogate(posterior, biased)._replace(power=0.8)
    local = replace(
        good, emulator=biased, waveform=biased, surrogate=surrogate, error=admitted_error
    )
    modes = replace(ready.modes, stages=[local])

    def flaws(sampler):
        return target.flaws(
            sample(sampler, settings, lambda _: 0, SerialExecutor()).trace.draws(posterior)
        )

    assert flaws(CorrectedSampler(modes, settings)) == []
    assert flaws(EmulatorSampler(modes))


@pytest.mark.parametrize("emulator", ["waveform", "rss"])
def test_the_compiled_density_is_the_emulators_prediction(emulator):
    ready = trained(decay_problem(prior_mean=3, prior_sd=1), emulator=emulator)
    local, posterior = ready.stage, ready.posterior
    sampler = EmulatorSampler(ready.modes)
    for position in local.pilot.draws[::1000]:
        expected = posterior.log_density(position, sampler.residual(position, Counter()))
        assert emulated_log_density(local.surrogate, position) == pytest.approx(expected, abs=1e-5)
    for far in np.random.default_rng(0).random((50, 3)):
        assert np.isfinite(emulated_log_density(local.surrogate, far))


def test_the_posterior_stops_where_the_simulator_fails():
    def simulator(theta):
        return [*theta, 0, 0] if theta[0] > 0.3 else np.nan

    parameters = [Parameter("a", -6, 6), Parameter("b", -6, 6)]
    result = emuinfer.infer(
        Problem(simulator, parameters, [0, 0, 1, 1], **KNOWN_NOISE), min_ess=1500
    )
    assert result.converged
    assert stats.kstest(result.draws["a"].ravel(), stats.truncnorm(0.3, 6).cdf).statistic < 0.05
    assert any("solves while sampling failed" in warning for warning in result.warnings)


def test_a_second_mode_is_not_passed_over():
    def problem(**prior):
        parameters = [Parameter("a", -3, 3, **prior)]
        return Problem(
            lambda theta: [20 * theta[0] ** 2, 0, 0], parameters, [40, 1, -1], **KNOWN_NOISE
        )

    result = emuinfer.infer(problem(), min_ess=200)
    assert result.converged
    assert np.mean(result.draws["a"] > 0) == pytest.approx(0.5, abs=0.1)
    assert "Another mode" in result.warnings[0]
    tilted = emuinfer.infer(problem(prior_mean=1, prior_sd=0.65), min_ess=200)
    assert tilted.converged
    assert "holds about 0.12%" in tilted.warnings[0]  # exp(−2√2 / 0.65²)
    for side in (-1, 1):
        chosen = emuinfer.infer(problem(prior_mean=side, prior_sd=0.4), min_ess=200)
        assert chosen.converged
        assert chosen.posterior["a"].mean == pytest.approx(side * np.sqrt(2), abs=0.01)
