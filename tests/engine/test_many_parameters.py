"""Dozens of parameters, against posteriors that are known."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import emuinfer
from emuinfer import Parameter, Problem, Signal
from tests.inference.known_posteriors import worst_z


@pytest.mark.slow
def test_a_linear_model_keeps_every_component():
    rng = np.random.default_rng(1)
    design = rng.normal(size=(150, 32)) / 6
    observed = design @ rng.uniform(-1, 1, 32) + rng.normal(0, 0.1, 150)
    parameters = [Parameter(f"p{i}", -3, 3) for i in range(32)]
    training = emuinfer.train(Problem(design.__matmul__, parameters, observed), training_runs=200)
    assert len(training.emulator.basis) == 32
    assert training.log_likelihood_error < 1e-6


@pytest.mark.slow
def test_a_curved_posterior_of_forty_parameters_is_sampled_by_hmc():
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
def test_a_hierarchy_with_a_funnel_is_sampled_and_reported():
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
