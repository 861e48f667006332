"""With no option the residuals choose the noise, and nothing is decided under one they reject."""

from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import Parameter, Problem, Signal
from emuinfer.assessment.criteria import meaningful_criteria
from scripts.common import small_study
from tests.problems.noise.decay_series import (
    PARAMETERS,
    TIMES,
    TRUTH,
    decay,
    measured,
    series_problem,
)


def count_covering_intervals(problems, **options):
    """Count the 95% intervals that hold the truth."""
    count = 0
    for problem in problems:
        posterior = emuinfer.infer(problem, min_ess=100, **options).posterior
        for name, truth in TRUTH.items():
            if posterior[name].lower < truth < posterior[name].upper:
                count += 1
    return count


@pytest.mark.parametrize("errors", ["rough", "smooth"])
@pytest.mark.slow
def test_intervals_hold_the_truth_where_errors_are_correlated(errors):
    problems = [series_problem(errors, seed) for seed in range(6)]
    assert count_covering_intervals(problems) >= 10  # of 12
    assert count_covering_intervals(problems, noise="iid") <= 7


def test_white_noise_gets_the_papers_analysis():
    default = emuinfer.infer(series_problem("white"), min_ess=100)
    stated = emuinfer.infer(series_problem("white"), min_ess=100, noise="iid")
    np.testing.assert_array_equal(default.draws["rate"], stated.draws["rate"])


def test_smooth_errors_give_the_same_interval_from_fewer_samples():
    def sd(stride, **options):
        signal = Signal("y", measured("smooth")[::stride], TIMES[::stride])
        problem = Problem(lambda theta: decay(theta)[::stride], PARAMETERS, signal)
        return emuinfer.infer(problem, min_ess=1000, **options).posterior["height"].sd

    assert sd(3) / sd(1) == pytest.approx(1, abs=0.15)
    assert sd(3, noise="iid") / sd(1, noise="iid") > 1.5


def chosen_noise(errors, size, has_times, sd=None):
    """Return the noise that a signal of the first `size` values gets by default."""
    times = TIMES[:size] if has_times else None
    signal = Signal("y", measured(errors)[:size], times, sd)
    problem = Problem(lambda theta: decay(theta)[:size], PARAMETERS, signal)
    return emuinfer.infer(problem, min_ess=50).noise


@pytest.mark.parametrize(("has_times", "sd"), [(False, None), (True, 0.1)])
def test_a_signal_without_times_or_with_an_sd_is_independent_unless_rejected(has_times, sd):
    assert chosen_noise("white", 20, has_times, sd) == "iid"
    assert chosen_noise("rough", 150, has_times, sd) == "correlated"


def test_a_series_too_short_to_show_independence_is_correlated():
    assert chosen_noise("white", 20, has_times=True) == "correlated"


def test_a_design_is_judged_under_the_noise_that_infer_would_use():
    options = {"designs": ["sobol"], "sizes": [32], "kernels": ["rbf"], "replicates": 1}
    default = emuinfer.doe(series_problem("smooth"), **options)
    stated = emuinfer.doe(series_problem("smooth"), noise="iid", **options)
    assert (default.noise, stated.noise) == ("correlated", "iid")
    assert {row["target"] for row in default.rows} == {"waveform", "rss"}


@pytest.mark.slow
def test_no_model_is_chosen_under_a_noise_that_the_residuals_reject(tmp_path):
    study = small_study(tmp_path)  # its pressure is no solution, so the residuals are smooth
    rejected = emuinfer.compare(study, noise="iid", evidence=True, min_ess=100)
    assert (rejected.selection.choice, rejected.selection.probabilities) == (None, None)
    assert "favours" not in repr(rejected)
    assert emuinfer.compare(study, evidence=True, min_ess=100).selection.probabilities


def test_two_observations_get_no_information_criterion_and_many_get_all():
    parameters = [Parameter(name, -5, 5, prior_mean=1, prior_sd=0.3) for name in "ab"]
    problem = Problem(lambda theta: theta, parameters, Signal("y", [1.2, 0.9], sd=0.1))
    emuinfer.infer(problem, min_ess=50, out="two")
    emuinfer.infer(series_problem("white"), min_ess=50, out="many")
    assert "WAIC" not in Path("two/report.html").read_text("utf-8")
    assert "WAIC" in Path("many/report.html").read_text("utf-8")
    assert meaningful_criteria(8, 10, 1.5) == ["dic", "waic"]


def test_the_error_of_fit_is_the_posteriors_and_not_the_best_fits():
    wrong_height = Parameter("height", 0, 10, prior_mean=2.5, prior_sd=0.001)
    problem = Problem(decay, [wrong_height, PARAMETERS[1]], series_problem("white").signals)
    result = emuinfer.infer(problem, min_ess=100)
    errors = result.bands["observed"] - result.bands["median"]
    assert result.measurements["y"]["rms_error"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert result.measurements["y"]["rms_error"] > 1.2 * np.sqrt(result.mle["rss"] / TIMES.size)
    (line,) = (line for line in result.plot().axes[0].lines if line.get_label() == "median")
    np.testing.assert_array_equal(line.get_ydata(), result.bands["median"])
