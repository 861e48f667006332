"""The correction gives the simulator's posterior, whatever is wrong with the emulator."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import Parameter, Problem, Signal
from emuinfer.assessment.diagnostics import bulk_ess
from emuinfer.inference.proposals.surrogate import build_surrogate
from emuinfer.inference.sampling import corrected
from emuinfer.inference.sampling.corrected import CorrectedSampler, circular_resample
from emuinfer.inference.sampling.emulated import EmulatorSampler
from emuinfer.inference.sampling.runner import sample
from emuinfer.machinery.asking import answered
from tests.inference.known_posteriors import worst_z
from tests.support import KNOWN_NOISE, TARGETS, only_quick, trained


@pytest.mark.parametrize("name", only_quick(TARGETS, "banana"))
@pytest.mark.parametrize(
    "kind", [CorrectedSampler, pytest.param(corrected.DefensiveSampler, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("sampler", ["dram", pytest.param("hmc", marks=pytest.mark.slow)])
def test_a_biased_emulator_is_corrected_and_is_wrong_uncorrected(name, kind, sampler):
    target = TARGETS[name]()
    ready = trained(target.problem, sampler=sampler, min_ess=6000, seed=3)
    good, posterior, settings = ready.main_emulator, ready.posterior, ready.settings
    biased = replace(good.emulator, mean=good.emulator.mean + np.array([0.5, -0.4, 0, 0]))
    surrogate = build_surrogate(posterior, biased)._replace(power=0.8)
    local = replace(good, emulator=biased, waveform=biased, surrogate=surrogate, error=1.0)
    modes = replace(ready.modes, emulators=[local])

    def flaws(sampler):
        return target.flaws(
            sample(sampler, settings, lambda _: 0, ready.evaluator).trace.draws(posterior)
        )

    assert flaws(kind(modes, settings)) == []
    assert flaws(EmulatorSampler(modes))


@pytest.mark.parametrize("count", [1, 4])
def test_one_path_leaves_the_posterior_as_it_was(count):
    """Long paths forget their start, so they hide an error in where a chain goes on from."""
    parameters = [Parameter(name, -8, 8) for name in "ab"]
    ready = trained(Problem(lambda theta: [*theta, 0, 0], parameters, [0, 0, 1, 1], **KNOWN_NOISE))
    good, posterior, rng = ready.main_emulator, ready.posterior, np.random.default_rng(0)
    biased = replace(good.emulator, mean=good.emulator.mean + np.array([1.2, 0, 0, 0]))
    local = replace(good, surrogate=build_surrogate(posterior, biased))
    sampler = CorrectedSampler(replace(ready.modes, emulators=[local]), ready.settings)

    def run(asking):
        return answered(asking, lambda orders: [(np.r_[order.theta, 0, 0], "") for order in orders])

    def ends(starts):
        for theta in starts:
            chain.positions[0], chain.residuals[0] = (theta + 8) / 16, np.r_[-theta, 1, 1]
            run(sampler.advance(chain, count))
            yield posterior.theta(chain.positions[0])

    chain = replace(run(sampler.start(0, rng)), steps=sampler.warmup)
    starts = rng.standard_normal((2500, 2))
    moved = np.array([*ends(starts)])
    assert np.mean(moved != starts) > 0.3
    assert stats.kstest(moved[:, 0], "norm").pvalue > 1e-3
    assert stats.kstest(np.square(moved).sum(axis=1), stats.chi2(2).cdf).pvalue > 1e-3
    assert stats.kstest(np.array([*ends(starts[:800] - 1)])[:, 0], "norm").pvalue < 1e-3


def test_every_pick_of_circular_resampling_follows_the_weights():
    rng, weights = np.random.default_rng(0), np.array([0.5, 0.05, 0.0, 0.3, 0.15])

    def chance_of_picks(starts):
        picks = np.array(
            [(circular_resample(np.roll(weights, -start), rng) + start) % 5 for start in starts]
        )
        counts = [np.bincount(column, minlength=5) for column in picks.T]
        assert not any(row[2] for row in counts)
        return min(
            stats.chisquare(row[weights > 0], 6000 * weights[weights > 0])[1] for row in counts
        )

    assert chance_of_picks(rng.choice(5, 6000, p=weights)) > 1e-3
    assert chance_of_picks(rng.choice([0, 1, 3, 4], 6000)) < 1e-6


@pytest.mark.parametrize(("weights", "chance"), [([0.8, 0.2], 0.25), ([0.4, 0.6], 1.0)])
def test_circular_resampling_of_two_is_the_rule_of_metropolis(weights, chance):
    rng = np.random.default_rng(0)
    moves = [circular_resample(np.array(weights), rng)[0] for _ in range(4000)]
    assert np.mean(moves) == pytest.approx(chance, abs=0.025)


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


@pytest.mark.slow
def test_hmc_trajectories_on_a_poor_emulator_keep_the_posterior():
    """The emulator is too narrow in one parameter, and off centre. Another is cut by its bound."""
    parameters = [Parameter("half", 0, 8), *(Parameter(f"p{i}", -8, 8) for i in range(13))]
    problem = Problem(lambda theta: theta, parameters, Signal("z", np.zeros(14), sd=1))
    ready = trained(problem, min_ess=16_000)
    settings, good, wrong = ready.settings, ready.main_emulator, np.eye(14)[1]
    biased = replace(
        good.emulator,
        basis=good.emulator.basis * (1 + 0.2 * wrong),
        mean=good.emulator.mean + wrong,
    )
    surrogate = build_surrogate(ready.posterior, biased)
    local = replace(good, emulator=biased, surrogate=surrogate, error=1.0)
    modes, half = replace(ready.modes, emulators=[local]), stats.halfnorm()

    def error(sampler):
        trace = sample(sampler, settings, lambda _: 0, ready.evaluator).trace
        chains = [trace.draws(ready.posterior)[name] for name in ("half", "p0", "p1")]
        return worst_z(chains, [half.mean(), 0, 0], [half.var(), 1, 1])

    assert error(corrected.DefensiveSampler(modes, settings)) < 4
    assert error(EmulatorSampler(modes)) > 4


@pytest.mark.slow
def test_wide_and_short_trajectories_cost_little_where_the_error_is_spread():
    """The emulator is a little off in each parameter. The control has as many of them as DRAM."""
    parameters = [Parameter(f"p{i}", -8, 8) for i in range(14)]
    problem = Problem(lambda theta: theta, parameters, Signal("z", np.zeros(14), sd=1))
    ready = trained(problem, min_ess=4000)
    biased = replace(
        ready.main_emulator.emulator, mean=ready.main_emulator.emulator.mean + 0.7 / np.sqrt(14)
    )
    surrogate = build_surrogate(ready.posterior, biased)
    local = replace(ready.main_emulator, emulator=biased, surrogate=surrogate, error=0.7)
    sampler = corrected.DefensiveSampler(replace(ready.modes, emulators=[local]), ready.settings)

    def efficiency():
        trace = sample(sampler, ready.settings, lambda _: 0, ready.evaluator).trace
        draws = trace.draws(ready.posterior)
        return np.median([bulk_ess(chains) for chains in draws.values()]) / 4000

    assert efficiency() > 0.3
    sampler._defensive_share = corrected._MAX_DEFENSIVE_SHARE
    assert efficiency() < 0.3


def test_an_emulator_that_is_too_low_everywhere_is_sampled_and_blames_no_simulator():
    ready = trained(TARGETS["gaussian"]().problem, method="emulator")
    local = ready.main_emulator
    # The last two outputs depend on no parameter, so this lowers the density by 200 everywhere.
    lowered = replace(local.emulator, mean=local.emulator.mean + np.array([0, 0, -19.0, -1.0]))
    modes = replace(ready.modes, emulators=[replace(local, emulator=lowered, waveform=lowered)])
    chain = ready.budget.wait(EmulatorSampler(modes).start(0, np.random.default_rng(0)))
    peak = modes.peaks[0].model
    np.testing.assert_allclose(chain.positions[0], peak.position)
    assert (
        ready.posterior.log_density(chain.positions[0], chain.residuals[0]) < peak.log_density - 100
    )
