"""The emulator of the residual sum of squares, under correlated noise."""

import numpy as np
import pytest

import emuinfer
from emuinfer.problems.noise.generalised_rss import GeneralisedRss
from emuinfer.problems.noise.joint import Noise
from tests.problems.noise.decay_series import TRUE_OUTPUT, TRUTH, decay, series_problem


@pytest.mark.parametrize("errors", ["rough", "smooth"])
def test_the_parts_give_the_likelihood_at_other_hyperparameters(errors):
    problem = series_problem(errors)
    best_residual = problem.observations - TRUE_OUTPUT
    noise = Noise(problem, ["correlated"], best_residual)
    (term,) = noise.terms
    hyper, noise_values = noise.estimate(best_residual)
    rss = GeneralisedRss(term, noise_values, best_residual)

    residual = problem.observations - decay([3.3, 0.75])
    exact = term.project(residual)
    from_parts = rss.band_basis @ np.sqrt(rss.parts(residual))
    assert term.log_marginal(from_parts, hyper) == pytest.approx(term.log_marginal(exact, hyper))

    other_hyper = 0.8 * hyper + 0.1
    expected = term.log_marginal(exact, other_hyper)
    error = term.log_marginal(from_parts, other_hyper) - expected
    assert abs(error) < 0.5  # which the solver's correction removes at little cost

    # With the sum alone, and not its parts, the misfit would be spread as the noise is.
    best_parts = rss.parts(best_residual)
    from_sum = rss.band_basis @ np.sqrt(best_parts * rss.parts(residual).sum() / best_parts.sum())
    assert abs(error) < abs(term.log_marginal(from_sum, other_hyper) - expected)


def test_the_rss_emulator_gives_the_posterior_of_the_waveform_emulator():
    of_waveform = emuinfer.infer(series_problem("smooth"), emulator="waveform", min_ess=400)
    of_rss = emuinfer.infer(series_problem("smooth"), emulator="rss", min_ess=400)
    assert (of_rss.noise, of_rss.verdict, of_rss.emulator.target) == ("correlated", "good", "rss")
    for name in TRUTH:
        marginal, expected = of_rss.posterior[name], of_waveform.posterior[name]
        assert marginal.mean == pytest.approx(expected.mean, abs=0.25 * expected.sd)
        assert marginal.sd == pytest.approx(expected.sd, rel=0.2)


@pytest.mark.slow
def test_validate_runs_all_four_ways_under_correlated_noise():
    validation = emuinfer.validate(series_problem("smooth"))
    assert validation.passed
    trials = validation.verdicts["model"]
    assert list(trials) == ["corrected", "emulator-waveform", "emulator-rss"]
    assert {trial.result.noise for trial in trials.values()} == {"correlated"}
