"""With no option, the data choose the noise, and nothing is decided under one that they reject."""

from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import Parameter, Problem, Signal
from emuinfer.assessment.criteria import meaningful_criteria
from emuinfer.problems.noise.autoregressive import AutoregressiveNoise, _log_in_bands
from emuinfer.problems.noise.base import Context
from emuinfer.problems.noise.generalised_rss import GeneralisedRss
from emuinfer.problems.noise.product import Noise
from scripts.common import small_study

TRUTH = {"height": 3.0, "rate": 0.7}
PARAMETERS = [Parameter("height", 0, 10), Parameter("rate", 0.1, 3)]
TIMES = np.linspace(0, 6, 150)
LAGS = np.abs(TIMES[:, None] - TIMES)
CORRELATIONS = {
    "white": np.eye(TIMES.size),
    "rough": np.exp(-LAGS / 0.4),
    "smooth": np.exp(-0.5 * (LAGS / 0.4) ** 2) + 1e-6 * np.eye(TIMES.size),
}


def decay(theta):
    return theta[0] * np.exp(-theta[1] * TIMES)


def measured(errors, seed=0):
    white = np.random.default_rng(seed).normal(size=TIMES.size)
    return decay([*TRUTH.values()]) + 0.1 * np.linalg.cholesky(CORRELATIONS[errors]) @ white


def series(errors, seed=0, **keys):
    return Problem(decay, PARAMETERS, Signal("y", measured(errors, seed), TIMES, **keys))


def held(problems, **options):
    """Count the 95% intervals that hold the truth."""
    found = [emuinfer.infer(problem, min_ess=100, **options).posterior for problem in problems]
    return sum(p[name].lower < TRUTH[name] < p[name].upper for p in found for name in TRUTH)


@pytest.mark.parametrize("errors", ["rough", "smooth"])
def test_intervals_hold_the_truth_where_errors_persist(errors):
    problems = [series(errors, seed) for seed in range(6)]
    assert held(problems) >= 10  # of 12
    assert held(problems, noise="iid") <= 7


def test_white_noise_gets_the_papers_analysis():
    usual, stated = (emuinfer.infer(series("white"), min_ess=100, noise=n) for n in (None, "iid"))
    np.testing.assert_array_equal(usual.draws["rate"], stated.draws["rate"])


def test_smooth_errors_give_the_same_interval_from_fewer_samples():
    def width(step, **options):
        signal = Signal("y", measured("smooth")[::step], TIMES[::step])
        problem = Problem(lambda theta: decay(theta)[::step], PARAMETERS, signal)
        return emuinfer.infer(problem, min_ess=1000, **options).posterior["height"].sd

    assert width(3) / width(1) == pytest.approx(1, abs=0.15)
    assert width(3, noise="iid") / width(1, noise="iid") > 1.5


@pytest.mark.parametrize("keys", [{}, {"times": TIMES[:20], "sd": 0.1}])
def test_other_signals_are_independent_until_their_residuals_reject_that(keys):
    def noise_of(errors, size, **keys):
        signal = Signal("y", measured(errors)[:size], **keys)
        problem = Problem(lambda theta: decay(theta)[:size], PARAMETERS, signal)
        return emuinfer.infer(problem, min_ess=50).noise

    assert noise_of("white", 20, **keys) == "iid"
    assert noise_of("white", 20, times=TIMES[:20]) == "correlated"  # too short to show it
    assert noise_of("rough", 150, **keys | ({"times": TIMES} if keys else {})) == "correlated"


@pytest.mark.parametrize("errors", ["rough", "smooth"])
def test_the_parts_of_the_generalised_rss_give_the_likelihood_under_another_noise(errors):
    problem = series(errors)
    best = problem.observations - decay([*TRUTH.values()])
    noise = Noise(problem, ["correlated"], best)
    (term,), (hyper, values) = noise.terms, noise.estimate(best)
    rss, residual = GeneralisedRss(term, values, best), problem.observations - decay([3.3, 0.75])
    stand_in = rss.stand_ins @ np.sqrt(rss.parts(residual))
    exact = term.project(residual)
    assert term.log_marginal(stand_in, hyper) == pytest.approx(term.log_marginal(exact, hyper))
    other = 0.8 * hyper + 0.1
    error = term.log_marginal(stand_in, other) - term.log_marginal(exact, other)
    assert abs(error) < 0.5  # which the solver's correction removes at little cost
    # With the sum alone, and not its parts, the misfit would be spread as the noise is.
    spread = rss.parts(best) * rss.parts(residual).sum() / rss.parts(best).sum()
    of_sum = term.log_marginal(rss.stand_ins @ np.sqrt(spread), other)
    assert abs(error) < abs(of_sum - term.log_marginal(exact, other))


def test_the_rss_emulator_serves_correlated_noise():
    usual, of_rss = (
        emuinfer.infer(series("smooth"), emulator=target, min_ess=400)
        for target in ("waveform", "rss")
    )
    assert (of_rss.noise, of_rss.verdict, of_rss.emulator.target) == ("correlated", "good", "rss")
    for name in TRUTH:
        ours, theirs = of_rss.posterior[name], usual.posterior[name]
        assert ours.mean == pytest.approx(theirs.mean, abs=0.25 * theirs.sd)
        assert ours.sd == pytest.approx(theirs.sd, rel=0.2)


@pytest.mark.slow
def test_validate_runs_all_four_ways_under_correlated_noise():
    validation = emuinfer.validate(series("smooth"))
    assert validation.passed
    trials = validation.verdicts["model"]
    assert [*trials] == ["corrected", "emulator-waveform", "emulator-rss"]
    assert {trial.result.noise for trial in trials.values()} == {"correlated"}


def test_a_design_is_judged_under_the_noise_that_infer_would_use():
    options = {"designs": ["sobol"], "sizes": [32], "kernels": ["rbf"], "replicates": 1}
    usual, stated = (emuinfer.doe(series("smooth"), noise=n, **options) for n in (None, "iid"))
    assert (usual.noise, stated.noise) == ("correlated", "iid")
    assert {row["target"] for row in usual.rows} == {"waveform", "rss"}


@pytest.mark.slow
def test_no_model_is_chosen_under_a_noise_that_the_residuals_reject(tmp_path):
    study = small_study(tmp_path)  # its pressure is no solution, so the residuals are smooth
    rejected = emuinfer.compare(study, noise="iid", evidence=True, min_ess=100)
    assert (rejected.selection.choice, rejected.selection.probabilities) == (None, None)
    assert "favours" not in repr(rejected)
    assert emuinfer.compare(study, evidence=True, min_ess=100).selection.probabilities


def test_two_values_get_no_criterion_and_many_get_all():
    prior = {"prior_mean": 1, "prior_sd": 0.3}
    parameters = [Parameter(name, -5, 5, **prior) for name in "ab"]
    problem = Problem(lambda theta: theta, parameters, Signal("y", [1.2, 0.9], sd=0.1))
    emuinfer.infer(problem, min_ess=50, out="two")
    emuinfer.infer(series("white"), min_ess=50, out="many")
    assert "WAIC" not in (Path("two") / "report.html").read_text("utf-8")
    assert "WAIC" in (Path("many") / "report.html").read_text("utf-8")
    assert meaningful_criteria(8, 10, 1.5) == ["dic", "waic"]


def test_the_error_of_fit_is_the_posteriors_and_not_the_best_fits():
    held_off = [Parameter("height", 0, 10, prior_mean=2.5, prior_sd=0.001), PARAMETERS[1]]
    result = emuinfer.infer(Problem(decay, held_off, series("white").signals), min_ess=100)
    errors = result.bands["observed"] - result.bands["median"]
    assert result.measurements["y"]["rms_error"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert result.measurements["y"]["rms_error"] > 1.2 * np.sqrt(result.mle["rss"] / TIMES.size)
    (line,) = (line for line in result.plot().axes[0].lines if line.get_label() == "median")
    np.testing.assert_array_equal(line.get_ydata(), result.bands["median"])


@pytest.mark.parametrize("hyper", [(0.1, 0.9), (0.4, 0.5), (0.7, 0.1), (0.95, 0.02)])
def test_a_long_series_in_bands_has_nearly_the_exact_likelihood(hyper):
    times = np.linspace(0, 4, 20_000)
    shapes = np.array([np.exp(-times), times * np.exp(-times)])
    signal = Signal("y", shapes[0], times, sd=1.0)
    problem = Problem(lambda theta: theta @ shapes, PARAMETERS[:2], signal)
    term = AutoregressiveNoise(signal, Context(problem.space, 0.0, shapes[0]))
    values = term.best_values(shapes[0], np.array(hyper), True)
    errors = term._standard_noise(values[None], np.random.default_rng(0))[0]
    banded = term.emulated(errors, shapes.T)
    assert banded.offset.size < 300

    def differences(scores, moved):
        coefficients, slopes = banded.offset - banded.mixing @ scores, np.zeros(banded.offset.size)
        value = _log_in_bands(banded.constants, banded.fixed, coefficients, *moved, slopes)
        return value, term.log_marginal(errors - scores @ shapes, np.array(moved))

    steps = [((0, 0), (0, 0)), ((0.1, -0.1), (0, 0)), ((0, 0), (0.02, 0)), ((0, 0), (0, 0.01))]
    ours, exact = np.transpose([differences(np.array(a), np.add(hyper, b)) for a, b in steps])
    assert np.ptp(ours - exact) < 0.1 + 0.1 * np.ptp(exact)
