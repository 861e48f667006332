"""All the mass is found, and no solve is wasted on the way."""

from dataclasses import replace

import numpy as np
import pytest

import emuinfer
from emuinfer import Parameter, Problem, Signal, Study
from scripts.battery import equations, shapes
from tests.support import decay_problem, trained


def shift(case, result):
    return max(abs(np.mean(draws) - mean) / sd for draws, mean, sd in case.moments(result))


@pytest.mark.parametrize("top", [1e4, 1e5])
@pytest.mark.slow
def test_the_far_end_of_a_ridge_gets_its_mass(top, monkeypatch):
    case = shapes.saturation(top, 0)
    result = emuinfer.infer(*case.subject(), noise="iid", min_ess=300)
    assert result.converged
    assert shift(case, result) < 0.25
    assert len(result.modes) == 1
    monkeypatch.setattr("emuinfer.engine.stages.ridge_walks", lambda *_: ())
    assert shift(case, emuinfer.infer(*case.subject(), noise="iid", min_ess=100)) > 1


@pytest.mark.slow
def test_a_wide_normal_prior_has_far_mass_too():
    (flat,) = (case := shapes.saturation(1e4, 0)).subject()
    parameters = [replace(own, prior_mean=0.0, prior_sd=1e5) for own in flat.space]
    result = emuinfer.infer(
        Problem(flat.simulator, parameters, flat.signals), noise="iid", min_ess=300
    )
    assert shift(case, result) < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("cap", [40, 150, 400])
def test_under_a_cap_the_far_mass_is_found_or_no_bound_is_stated(cap):
    case = shapes.saturation(1e4, 1)
    result = emuinfer.infer(*case.subject(), noise="iid", max_solves=cap, min_ess=300)
    assert shift(case, result) < 0.25 or not result.converged
    assert result.approximation is None or cap > 40


@pytest.mark.slow
def test_residuals_that_are_amiss_make_the_search_harder(monkeypatch):
    """A narrow line, which the first design does not touch, stands beside a broad hump."""
    places = np.linspace(0, 10, 2000)

    def line(theta):
        width = 1.0 if theta[0] < 6 else 0.008
        return np.exp(-0.5 * ((places - theta[0]) / width) ** 2) / np.sqrt(width) * theta[1]

    values = line([8.13, 1]) + line([3, 0.5]) + np.random.default_rng(0).normal(0, 0.1, 2000)
    parameters = [Parameter("place", 0, 10), Parameter("height", 0.3, 2)]
    problem = Problem(line, parameters, Signal("y", values, places, sd=0.1))
    assert emuinfer.optimize(problem)["place"] == pytest.approx(8.13, abs=1e-3)
    monkeypatch.setattr("emuinfer.engine.stages.doubt_of", lambda best: "none")
    assert emuinfer.optimize(problem)["place"] == pytest.approx(3, abs=0.1)


@pytest.mark.slow
def test_optima_that_cannot_matter_do_not_keep_the_search_going():
    case = equations.cases()["FitzHugh-Nagumo, 1"]
    result = emuinfer.infer(*case.subject(), min_ess=400)
    assert result.converged
    assert shift(case, result) < 0.25
    assert sum(result.solves.values()) < 2000


def test_only_under_a_cap_does_the_design_follow_the_seed():
    def first_run(**settings):
        return tuple(trained(decay_problem(), **settings).search.design.thetas[0])

    assert first_run(seed=1) == first_run(seed=2)
    assert first_run(seed=1, max_solves=40) != first_run(seed=2, max_solves=40)


@pytest.mark.slow
def test_predictions_reuse_the_chains_solves_and_are_the_solvers_own(sample_study):
    study = Study.load(sample_study)
    result = emuinfer.infer(study, "4d", min_ess=200)
    assert result.solves["prediction"] < 40
    theta = {name: result.draws[name][0, 0] for name in result.prior}
    beat = study.simulate(theta, points=128, model="4d")
    assert result.predictions.derived["systolic_pressure"][0] == pytest.approx(beat.pressure.max())
