"""The search of the whole box goes on for as long as it should, and no longer."""

from contextlib import nullcontext

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal
from emuinfer.core import progress
from scripts.battery import equations
from tests.inference.known_posteriors import worst_shift
from tests.support import TIMES, decay_problem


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
    monkeypatch.setattr("emuinfer.engine.search.grade_misfit", lambda best: "none")
    assert emuinfer.optimize(problem)["place"] == pytest.approx(3, abs=0.1)


@pytest.mark.slow
def test_optima_that_cannot_matter_do_not_keep_the_search_going():
    case = equations.cases()["FitzHugh-Nagumo, 1"]
    result = emuinfer.infer(*case.subject(), min_ess=400)
    assert result.converged
    assert worst_shift(case, result) < 0.25
    assert sum(result.solves.values()) < 2000


def test_the_noise_is_blamed_only_after_a_further_search(monkeypatch):
    # The test for hidden mass counts its solves with the search's, and would blur them.
    monkeypatch.setattr("emuinfer.engine.retraining.measure_hidden_mass", lambda modes, *_: modes)

    def run(ripple):
        base = decay_problem(noise=0.05)
        values = base.observations + ripple * np.sin(4 * TIMES)
        return emuinfer.infer(Problem(base.simulator, base.space, values), noise="iid", min_ess=50)

    clean, rippled = run(0), run(0.15)
    assert "noise-rejected" in [finding.code for finding in rippled.findings]
    second_design = 128
    assert rippled.solves["optimization"] > second_design > 2 * clean.solves["optimization"]


def test_the_search_shows_its_solves_as_they_are_made():
    seen = {}

    def display(meter):
        return nullcontext(lambda: seen.setdefault(meter.description, []).append(meter.done))

    with progress.using_display(display):
        emuinfer.optimize(decay_problem(), runs_dir=None)
    assert len(set(seen["Searching for the optima"])) > 1


@pytest.mark.slow
def test_a_rugged_landscape_is_searched_on_the_simulator():
    times = np.linspace(0, 10, 120)
    observed = np.sin(17.3 * times + 1) + np.random.default_rng(1).normal(0, 0.5, 120)
    parameters = [Parameter("omega", 1, 30), Parameter("phase", -2, 3)]
    result = emuinfer.infer(
        Problem(lambda x: np.sin(x[0] * times + x[1]), parameters, observed), min_ess=200
    )
    assert result.posterior["omega"].mean == pytest.approx(17.3, abs=0.1)
    assert result.search["starts"] >= 9


@pytest.mark.slow
def test_a_users_start_finds_a_very_narrow_optimum():
    def simulator(theta):
        return [5 * (1 - np.exp(-(((theta[0] - 70.01) / 1e-3) ** 2))) * 3, (theta[0] - 20) / 30]

    problem = Problem(simulator, [Parameter("a", 0, 100)], Signal("y", [0, 0], sd=1))
    result = emuinfer.infer(problem, start={"a": 70.0105}, min_ess=200)
    assert result.posterior["a"].mean == pytest.approx(70.01, abs=1e-3)
    with pytest.raises(InputError, match="give 0 to 100"):
        emuinfer.infer(problem, start={"a": 101})
