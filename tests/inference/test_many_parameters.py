"""Dozens of parameters, against posteriors that are known."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import emuinfer
from emuinfer import Parameter, Problem, Signal
from emuinfer.assessment.diagnostics import bulk_ess, mean_error
from emuinfer.inference.proposals import hamiltonian
from emuinfer.inference.proposals.surrogate import build_surrogate
from emuinfer.inference.sampling import corrected
from emuinfer.inference.sampling.runner import sample
from tests.support import trained


def worst_z(chains, means, variances):
    """The largest error of a mean or a variance, in Monte Carlo errors."""
    moments = [
        (own, mean) if power == 1 else ((own - mean) ** 2, variance)
        for own, mean, variance in zip(chains, means, variances, strict=True)
        for power in (1, 2)
    ]
    return max(abs(values.mean() - expected) / mean_error(values) for values, expected in moments)


@pytest.mark.slow
def test_a_linear_model_keeps_every_component():
    rng = np.random.default_rng(1)
    design = rng.normal(size=(150, 32)) / 6
    observed = design @ rng.uniform(-1, 1, 32) + rng.normal(0, 0.1, 150)
    parameters = [Parameter(f"p{i}", -3, 3) for i in range(32)]
    trained = emuinfer.train(Problem(design.__matmul__, parameters, observed), training_runs=200)
    assert len(trained.emulator.basis) == 32
    assert trained.log_likelihood_error < 1e-6


@pytest.mark.slow
def test_a_curved_posterior_of_forty_parameters():
    """In turned coordinates, five of the forty follow parabolas in five others."""
    turn = stats.ortho_group.rvs(40, random_state=0)

    def straighten(theta):
        z = theta @ turn
        z[..., :5] = (z[..., :5] - 0.4 * z[..., 5:10] ** 2) / 0.5
        return z

    parameters = [Parameter(f"p{i}", -15, 15) for i in range(40)]
    result = emuinfer.infer(
        Problem(straighten, parameters, Signal("z", np.zeros(40), sd=1)), min_ess=400
    )
    draws = np.stack(list(result.draws.values()), axis=-1)
    assert (result.converged, result.sampler) == (True, "hmc")
    assert sum(result.solves.values()) <= 30_000
    assert worst_z(np.moveaxis(straighten(draws), -1, 0), np.zeros(40), np.ones(40)) < 4.5
    assert worst_z(np.moveaxis(draws @ turn, -1, 0), np.zeros(40), np.ones(40)) > 4.5


@pytest.mark.slow
def test_trajectories_on_a_poor_emulator_keep_the_posterior():
    """The emulator is too narrow in one parameter, and off centre. Another is cut by its bound."""
    parameters = [Parameter("half", 0, 8), *(Parameter(f"p{i}", -8, 8) for i in range(13))]
    problem = Problem(lambda theta: theta, parameters, Signal("z", np.zeros(14), sd=1))
    ready = trained(problem, min_ess=16_000)
    settings, good, wrong = ready.settings, ready.stage, np.eye(14)[1]
    biased = replace(
        good.emulator,
        basis=good.emulator.basis * (1 + 0.2 * wrong),
        mean=good.emulator.mean + wrong,
    )
    surrogate = build_surrogate(ready.posterior, biased)
    stage = replace(good, emulator=biased, surrogate=surrogate, error=1.0)
    modes, half = replace(ready.modes, stages=[stage]), stats.halfnorm()

    def error(sampler):
        trace = sample(sampler, settings, lambda _: 0, ready.evaluator).trace
        chains = [trace.draws(ready.posterior)[name] for name in ("half", "p0", "p1")]
        return worst_z(chains, [half.mean(), 0, 0], [half.var(), 1, 1])

    assert error(corrected.CorrectedSampler(modes, settings)) < 4
    assert error(corrected.EmulatorSampler(modes)) > 4


@pytest.mark.slow
def test_wide_and_short_trajectories_cost_little_where_the_error_is_spread():
    """The emulator is a little off in each parameter. The control has as many of them as DRAM."""
    parameters = [Parameter(f"p{i}", -8, 8) for i in range(14)]
    problem = Problem(lambda theta: theta, parameters, Signal("z", np.zeros(14), sd=1))
    ready = trained(problem, min_ess=4000)
    biased = replace(ready.stage.emulator, mean=ready.stage.emulator.mean + 0.7 / np.sqrt(14))
    surrogate = build_surrogate(ready.posterior, biased)
    stage = replace(ready.stage, emulator=biased, surrogate=surrogate, error=0.7)
    sampler = corrected.CorrectedSampler(replace(ready.modes, stages=[stage]), ready.settings)

    def efficiency():
        trace = sample(sampler, ready.settings, lambda _: 0, ready.evaluator).trace
        return np.median([bulk_ess(own) for own in trace.draws(ready.posterior).values()]) / 4000

    assert efficiency() > 0.3
    sampler._wary_share = corrected._WARY_SHARE
    assert efficiency() < 0.3


@pytest.mark.slow
def test_trajectories_move_where_it_is_far_narrower_than_they_were_tuned_for(monkeypatch):
    parameters = [Parameter(f"p{i}", -8, 8) for i in range(4)]
    problem = Problem(lambda theta: theta, parameters, Signal("z", np.zeros(4), sd=1))
    stage, rng = trained(problem, sampler="hmc").stage, np.random.default_rng(0)
    move = replace(stage.pilot.move, step=0.5)
    narrow = stage.surrogate._replace(power=15.0**2)

    def share_that_move():
        starts = 0.5 + rng.normal(size=(200, 4)) / (16 * 15)
        return np.mean([move.propose(narrow, own, rng, Counter())[1] != 0 for own in starts])

    assert share_that_move() > 0.3
    monkeypatch.setattr(hamiltonian, "_STEP_JITTER", (0.4, 1.2))
    assert share_that_move() < 0.02


@pytest.mark.slow
def test_a_hierarchy_with_a_funnel_and_its_report():
    """Sixteen effects are measured weakly, and eight more not at all."""
    observed = np.random.default_rng(2).normal(0, 1.1, 16)
    effects = [
        Parameter(f"e{i}", -30, 30, prior_mean=0.0, prior_sd="spread", group="e") for i in range(24)
    ]
    parameters = [Parameter("spread", 0.01, 3), Parameter("level", -50, 50), *effects]
    signals = [Signal("y", observed, sd=1), Signal("direct", [1.0], sd=0.1)]
    problem = Problem(lambda theta: [*theta[2:18], theta[1]], parameters, signals)
    result = emuinfer.infer(problem, min_ess=600, out="out")
    spreads = np.linspace(0.01, 3, 3000)
    weights = softmax(stats.norm.logpdf(observed, 0, np.hypot(1, spreads)[:, None]).sum(axis=1))
    kept = spreads**2 / (1 + spreads**2)
    means = np.array([weights @ spreads, weights @ kept * observed[0], 0])
    squares = [spreads**2, kept + (kept * observed[0]) ** 2, spreads**2] @ weights
    chains = [result.draws[name] for name in ("spread", "e0", "e23")]
    assert result.converged
    assert sum(result.solves.values()) <= 30_000
    assert worst_z(chains, means, squares - means**2) < 4
    assert worst_z(chains, 1.3 * means, squares - means**2) > 4
    assert result.combinations[0].weights == pytest.approx({"level": 1}, abs=0.01)
    assert Path("out/figures/model-group-e.pdf").exists()
