"""Sobol indices against closed forms, and against those of the solver."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import Parameter, Problem, Signal, Study


def ishigami(theta):
    return np.full(5, np.sin(theta[0]) * (1 + 0.1 * theta[2] ** 4) + 7 * np.sin(theta[1]) ** 2)


@pytest.mark.parametrize(("method", "samples"), [("emulator", 8192), ("exact", 4096)])
def test_the_ishigami_function(method, samples):
    problem = Problem(ishigami, [Parameter(name, -np.pi, np.pi) for name in "xyz"], np.arange(5.0))
    result = emuinfer.sensitivity(problem, method=method, samples=samples)
    first, second, joint = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    variance, column = first + second + joint, result.quantities.index("mean")
    for kind, parts in (
        ("first_order", [first, second, 0]),
        ("total", [first + joint, second, joint]),
    ):
        expected = np.array(parts) / variance
        np.testing.assert_allclose(getattr(result.indices, kind)[:, column], expected, atol=0.015)
        lower, upper = getattr(result.indices, f"{kind}_interval")[:, column].T
        assert np.all((lower < expected) & (expected < upper) & (upper - lower < 0.1))
    assert "whole box" in result.scope


def test_the_region_leaves_out_failures_and_confounding_is_named():
    def simulator(theta):
        return (
            (theta[0] + theta[1]) * np.ones(6) + theta[2] * np.arange(6)
            if theta[2] < 0.6
            else np.nan
        )

    observed = 1 + 0.2 * np.arange(6) + 0.01 * (-1) ** np.arange(6)
    result = emuinfer.sensitivity(
        Problem(simulator, [Parameter(name, 0, 1) for name in "abc"], observed)
    )
    assert 0.45 < result.region["c"][1] <= 0.6
    assert result.region["a"] == result.region["b"] == [0, 1]
    assert "of the box" in result.scope
    assert any("cannot separate a from b" in finding for finding in result.identifiability.findings)


@pytest.mark.slow
def test_the_emulators_indices_are_those_of_the_solver_for_the_control_mouse(shared):
    study = Study.load(shared / "data/mice/control.toml")
    emulated, solved = (
        emuinfer.sensitivity(study, method=method, samples=512) for method in ("emulator", "exact")
    )
    assert emulated.region == solved.region
    np.testing.assert_allclose(emulated.indices.total, solved.indices.total, atol=0.05)
    np.testing.assert_allclose(emulated.indices.first_order, solved.indices.first_order, atol=0.05)


def one_output(function, parameters):
    return Problem(lambda theta: [function(theta)], parameters, Signal("y", [1.0], sd=1))


def test_the_indices_are_those_of_the_stated_priors():
    def totals(*parameters):
        return emuinfer.sensitivity(one_output(np.sum, parameters)).indices.total[:, -1]

    wide, narrow = Parameter("a", -5, 5), Parameter("b", -10, 10)
    np.testing.assert_allclose(totals(wide, narrow), [0.2, 0.8], atol=0.01)
    normal = replace(wide, prior=stats.norm(0, 1)), replace(narrow, prior_mean=0, prior_sd=0.1)
    np.testing.assert_allclose(totals(*normal), [0.99, 0.01], atol=0.01)


def test_a_log_scale_of_search_changes_no_index_and_a_log_uniform_prior_does():
    def first(**keys):
        parameters = [Parameter("a", 1e-6, 1, **keys), Parameter("b", 1e-6, 1)]
        return emuinfer.sensitivity(one_output(np.sum, parameters)).indices.total[0, -1]

    span = np.log(1e6)
    variance = 1 / (2 * span) - 1 / span**2
    assert first(log=True) == pytest.approx(0.5, abs=0.02)
    assert first(prior="log-uniform") == pytest.approx(variance / (variance + 1 / 12), abs=0.02)


WEIGHTS = np.array([0, 0, 1, 9.0])
PARTS = 1 / 3 / (1 + WEIGHTS) ** 2
TOTALS_OF_G = PARTS / (1 + PARTS) * np.prod(1 + PARTS) / (np.prod(1 + PARTS) - 1)


def g_function(**options):
    """Sobol's function, of which 32 runs make a useless emulator."""
    parameters = [Parameter(name, 0, 1) for name in "abcd"]
    problem = one_output(lambda x: np.prod((abs(4 * x - 2) + WEIGHTS) / (1 + WEIGHTS)), parameters)
    return emuinfer.sensitivity(problem, training_runs=32, **options)


def test_a_poor_emulator_costs_solves_and_not_accuracy():
    result = g_function()
    assert result.accuracy.relative_rss_error > 0.5
    assert result.verdict == "good"
    assert result.error <= 0.03
    np.testing.assert_allclose(result.indices.total[:, -1], TOTALS_OF_G, atol=0.03)


def test_under_a_cap_the_intervals_hold_the_emulators_error_and_the_result_is_not_good():
    results = [g_function(max_solves=900, seed=seed) for seed in range(5)]
    assert all(result.solves <= 900 for result in results)
    assert {finding.code for result in results for finding in result.findings} == {"indices-rough"}
    lower, upper = np.transpose(
        [result.indices.total_interval[:, -1] for result in results], (2, 0, 1)
    )
    assert np.mean((lower < TOTALS_OF_G) & (upper > TOTALS_OF_G)) >= 0.85
    assert np.abs((lower + upper) / 2 - TOTALS_OF_G).max() > 0.03  # so narrow ones would not do


def test_an_output_that_nothing_moves_has_no_indices():
    problem = Problem(
        lambda x: [0.1, x[0], x[1], 2], [Parameter(name, 0, 1) for name in "ab"], np.ones(4)
    )
    result = emuinfer.sensitivity(problem, training_runs=64)
    assert result.verdict == "good"
    np.testing.assert_allclose(result.indices.total[:, -4:], np.eye(2, 4, 1), atol=0.02)


@pytest.mark.parametrize("options", [{"tolerance": 3}, {"max_solves": 50}, {"samples": 3}])
def test_bad_options_are_refused(options):
    with pytest.raises(emuinfer.InputError, match="give a"):
        g_function(**options)
