"""Profiles find the mass that lies far along a ridge."""

from dataclasses import replace

import pytest

import emuinfer
from emuinfer import Problem
from scripts.battery import shapes
from tests.inference.known_posteriors import worst_shift


@pytest.mark.parametrize("top", [1e4, 1e5])
@pytest.mark.slow
def test_the_far_end_of_a_ridge_gets_its_mass(top, monkeypatch):
    case = shapes.saturation(top, 0)
    result = emuinfer.infer(*case.subject(), noise="iid", min_ess=300)
    assert result.converged
    assert worst_shift(case, result) < 0.25
    assert len(result.modes) == 1
    monkeypatch.setattr("emuinfer.engine.stages.ridge_profiles", lambda *_: ())
    assert worst_shift(case, emuinfer.infer(*case.subject(), noise="iid", min_ess=100)) > 1


@pytest.mark.slow
def test_a_wide_normal_prior_has_far_mass_too():
    case = shapes.saturation(1e4, 0)
    (flat,) = case.subject()
    parameters = [replace(parameter, prior_mean=0.0, prior_sd=1e5) for parameter in flat.space]
    result = emuinfer.infer(
        Problem(flat.simulator, parameters, flat.signals), noise="iid", min_ess=300
    )
    assert worst_shift(case, result) < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("cap", [150, 400])
def test_under_a_cap_the_far_mass_is_found_within_the_stated_bound(cap):
    case = shapes.saturation(1e4, 1)
    result = emuinfer.infer(*case.subject(), noise="iid", max_solves=cap, min_ess=300)
    assert result.converged
    assert worst_shift(case, result) < min(0.25, result.approximation.mean_shift)


@pytest.mark.slow
def test_a_cap_that_cuts_the_profiles_short_is_reported_and_states_no_bound():
    case = shapes.saturation(1e4, 1)
    result = emuinfer.infer(*case.subject(), noise="iid", max_solves=40, min_ess=300)
    assert not result.converged
    assert "search-unfinished" in [finding.code for finding in result.findings]
    assert result.approximation is None
