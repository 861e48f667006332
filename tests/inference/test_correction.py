"""The correction gives the simulator's posterior, whatever is wrong with the emulator."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import Parameter, Problem
from emuinfer.inference.proposals.move import path_through
from emuinfer.inference.proposals.surrogate import build_surrogate, emulated_log_density
from emuinfer.inference.sampling.corrected import CorrectedSampler, EmulatorSampler, rotation
from emuinfer.inference.sampling.runner import sample
from emuinfer.machinery.asking import answered
from tests.support import KNOWN_NOISE, TARGETS, decay_problem, only_quick, trained


@pytest.mark.parametrize("name", only_quick(TARGETS, "banana"))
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
            sample(sampler, settings, lambda _: 0, ready.evaluator).trace.draws(posterior)
        )

    assert flaws(CorrectedSampler(modes, settings)) == []
    assert flaws(EmulatorSampler(modes))


@pytest.mark.parametrize("count", [1, 4])
def test_one_path_leaves_the_posterior_as_it_was(count):
    """Long paths forget their start, so they hide an error in where a chain goes on from."""
    parameters = [Parameter(name, -8, 8) for name in "ab"]
    ready = trained(Problem(lambda theta: [*theta, 0, 0], parameters, [0, 0, 1, 1], **KNOWN_NOISE))
    good, posterior, rng = ready.stage, ready.posterior, np.random.default_rng(0)
    biased = replace(good.emulator, mean=good.emulator.mean + np.array([1.2, 0, 0, 0]))
    local = replace(good, surrogate=build_surrogate(posterior, biased))
    sampler = CorrectedSampler(replace(ready.modes, stages=[local]), ready.settings)

    def run(asking):
        return answered(asking, lambda orders: [(np.r_[own.theta, 0, 0], "") for own in orders])

    def ends(starts):
        for theta in starts:
            chain.positions[0], chain.residuals[0] = (theta + 8) / 16, np.r_[-theta, 1, 1]
            run(sampler.advance(chain, count))
            yield posterior.theta(chain.positions[0])

    chain = replace(run(sampler.start(0, rng)), steps=sampler.warmup)
    starts = rng.standard_normal((2500, 2))
    found = np.array([*ends(starts)])
    assert np.mean(found != starts) > 0.3
    assert stats.kstest(found[:, 0], "norm").pvalue > 1e-3
    assert stats.kstest(np.square(found).sum(axis=1), stats.chi2(2).cdf).pvalue > 1e-3
    assert stats.kstest(np.array([*ends(starts[:800] - 1)])[:, 0], "norm").pvalue < 1e-3


def test_every_pick_of_a_rotation_follows_the_weights():
    rng, weights = np.random.default_rng(0), np.array([0.5, 0.05, 0.0, 0.3, 0.15])

    def chance_of_picks(starts):
        picks = np.array([(rotation(np.roll(weights, -at), rng) + at) % 5 for at in starts])
        counts = [np.bincount(column, minlength=5) for column in picks.T]
        assert not any(own[2] for own in counts)
        return min(
            stats.chisquare(own[weights > 0], 6000 * weights[weights > 0])[1] for own in counts
        )

    assert chance_of_picks(rng.choice(5, 6000, p=weights)) > 1e-3
    assert chance_of_picks(rng.choice([0, 1, 3, 4], 6000)) < 1e-6


@pytest.mark.parametrize(("weights", "chance"), [([0.8, 0.2], 0.25), ([0.4, 0.6], 1.0)])
def test_a_rotation_of_two_is_the_rule_of_metropolis(weights, chance):
    rng = np.random.default_rng(0)
    moves = [rotation(np.array(weights), rng)[0] for _ in range(4000)]
    assert np.mean(moves) == pytest.approx(chance, abs=0.025)


def test_a_path_has_its_start_at_any_place_alike():
    rng, places = np.random.default_rng(0), []
    for _ in range(2000):
        points, gains = path_through(np.zeros(1), 3, lambda point: (point + 1, 2.0), rng)
        np.testing.assert_array_equal(gains, 2 * points[:, 0])
        places.append(tuple(points[:, 0]))
    expected = {(0, 1, 2, 3), (0, 1, 2, 1), (0, 3, 2, 1)}
    assert set(places) == expected  # with one point before it or with two, the steps look alike
    assert places.count((0, 1, 2, 3)) == pytest.approx(500, abs=70)
    assert places.count((0, 3, 2, 1)) == pytest.approx(500, abs=70)


@pytest.mark.parametrize("emulator", ["waveform", "rss"])
def test_the_compiled_density_is_the_emulators_prediction(emulator):
    ready = trained(decay_problem(prior_mean=3, prior_sd=1), emulator=emulator)
    local, posterior = ready.stage, ready.posterior
    sampler = EmulatorSampler(ready.modes)
    for position in local.pilot.draws[::1000]:
        expected = posterior.log_density(position, sampler.residual(position))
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
    assert [finding.code for finding in result.findings] == ["solves-failed"]


@pytest.mark.slow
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
