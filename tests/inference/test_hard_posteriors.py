"""Several modes, ridges, heavy tails and failures: the whole posterior, or a clear no."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal
from emuinfer.assessment.diagnostics import mean_error
from emuinfer.inference.posterior.mixture import Mixture
from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.pilot import _gets_as_far
from emuinfer.inference.training.modes import Modes
from tests.support import trained

pytestmark = pytest.mark.slow
TIMES = np.linspace(0, 4, 40)
NOISE = np.random.default_rng(7).normal(size=40)


def near(values, expected):
    return abs(np.mean(values) - expected) < 4 * mean_error(values * 1.0)


def two_wells(ratio=3.0, bound=8.0):
    """Two normal modes of equal height. The one at a = 2 is `ratio` times as wide."""

    def simulator(theta):
        a, b = theta
        return [(a - 2) / (0.03 * ratio) if a > 0 else (a + 2) / 0.03, b - a]

    parameters = [Parameter("a", -bound, bound), Parameter("b", -9, 9)]
    return Problem(simulator, parameters, Signal("y", [0, 0], sd=1))


@pytest.mark.parametrize("method", ["corrected", "exact"])
def test_modes_of_different_widths_get_their_masses(method):
    result = emuinfer.infer(two_wells(), method=method, min_ess=1500)
    assert result.converged
    assert near(result.draws["a"] > 0, 0.75)
    assert [mode.mass for mode in result.modes[:2]] == pytest.approx([0.75, 0.25], abs=0.05)
    assert any("Another mode" in warning for warning in result.warnings)


def test_a_pilot_that_strays_to_the_main_mode_still_charts_its_own():
    """Jumps go to the same place in another chart, so one that spans both modes spoils them."""
    modes = trained(two_wells()).modes
    main, lesser = modes.stages
    draws = np.vstack([main.pilot.draws, lesser.pilot.draws])
    pilot = replace(lesser.pilot, draws=draws, region=lesser.pilot.region.matching(draws))
    strayed = replace(lesser, pilot=pilot, starts=draws)
    chart = Modes.of(modes.peaks, [main, strayed]).mixture.regions[1]
    assert 16 * chart.centre[0] - 8 == pytest.approx(-2, abs=0.01)
    assert 16 * np.sqrt(chart.covariance[0, 0]) == pytest.approx(0.03, rel=0.15)
    assert 16 * np.sqrt(pilot.region.covariance[0, 0]) > 1


def test_one_long_excursion_of_a_slow_walk_does_not_rule_out_a_brisk_move():
    rng = np.random.default_rng(0)
    slow = np.repeat([-1.0, 0.5, 3.5, 0.0, -0.5], 200)[:, None]
    brisk, caught = (Pilot(rng.normal(0, sd, (1000, 1)), None, None) for sd in (1.0, 0.3))
    assert _gets_as_far(brisk, slow, lag=300)
    assert not _gets_as_far(caught, slow, lag=300)
    assert not _gets_as_far(brisk, slow)


def test_uncorrected_draws_weigh_overlapping_modes_rightly():
    problem = Problem(
        lambda x: [x[0] ** 2, 0.5 * x[0]], [Parameter("a", -4, 4)], Signal("y", [2.6, 0.5], sd=1)
    )
    grid = np.linspace(-4, 4, 4001)
    weights = softmax(-0.5 * (grid**2 - 2.6) ** 2 - 0.5 * (0.5 * grid - 0.5) ** 2)
    result = emuinfer.infer(problem, method="emulator", min_ess=3000)
    assert result.search["distinct_optima"] == 2
    assert near(result.draws["a"], weights @ grid)


def test_without_jumps_the_masses_are_wrong_and_that_is_seen(monkeypatch):
    monkeypatch.setattr(Mixture, "jump", lambda _, mode, position, rng: (mode, position, -np.inf))
    result = emuinfer.infer(two_wells(), min_ess=400)
    assert np.mean(result.draws["a"] > 0) == pytest.approx(0.5, abs=0.01)
    assert not result.converged
    assert result.solves["sampling"] < 15_000


def test_modes_are_told_apart_by_their_own_width():
    observed = 4 * np.exp(-TIMES) + 0.1 * NOISE
    parameters = [Parameter("a", -300, 300), Parameter("k", 0.01, 10)]
    problem = Problem(lambda x: x[0] ** 2 * np.exp(-x[1] * TIMES), parameters, observed)
    result = emuinfer.infer(problem, min_ess=400)
    assert result.converged
    assert near(result.draws["a"] > 0, 0.5)


def test_a_rugged_landscape_is_searched_on_the_simulator():
    times = np.linspace(0, 10, 120)
    observed = np.sin(17.3 * times + 1) + np.random.default_rng(1).normal(0, 0.5, 120)
    parameters = [Parameter("omega", 1, 30), Parameter("phase", -2, 3)]
    result = emuinfer.infer(
        Problem(lambda x: np.sin(x[0] * times + x[1]), parameters, observed), min_ess=200
    )
    assert result.posterior["omega"].mean == pytest.approx(17.3, abs=0.1)
    assert result.search["starts"] >= 9


def test_a_start_finds_a_needle():
    def simulator(theta):
        return [5 * (1 - np.exp(-(((theta[0] - 70.01) / 1e-3) ** 2))) * 3, (theta[0] - 20) / 30]

    problem = Problem(simulator, [Parameter("a", 0, 100)], Signal("y", [0, 0], sd=1))
    result = emuinfer.infer(problem, start={"a": 70.0105}, min_ess=200)
    assert result.posterior["a"].mean == pytest.approx(70.01, abs=1e-3)
    with pytest.raises(InputError, match="give 0 to 100"):
        emuinfer.infer(problem, start={"a": 101})


def test_a_curved_ridge():
    parameters = [Parameter("a", 0.2, 10), Parameter("b", 0.2, 10)]
    problem = Problem(lambda x: [x[0] * x[1]], parameters, Signal("y", [4.0], sd=0.01))
    result = emuinfer.infer(problem, min_ess=600)
    assert result.converged
    assert sum(result.solves.values()) < 10_000
    assert near(np.log(result.draws["a"]), np.log(2))  # uniform from log 0.4 to log 10
    assert near(np.log(result.draws["a"] / 2) ** 2, np.log(25) ** 2 / 12)


def test_a_heavy_tail():
    rates = np.linspace(0.1, 12, 20_000)
    problem = Problem(
        lambda x: [np.exp(-x[0])], [Parameter("k", 0.1, 12)], Signal("y", [0.3], sd=0.09)
    )
    weights = softmax(stats.norm.logpdf(np.exp(-rates), 0.3, 0.09))
    result = emuinfer.infer(problem)
    sd = np.sqrt(weights @ rates**2 - (weights @ rates) ** 2)
    assert result.converged
    assert result.posterior["k"].sd == pytest.approx(sd, rel=0.15)


def test_a_best_fit_on_the_border_of_failure():
    def simulator(theta):
        return [theta[0] - theta[1], theta[1]] if theta[1] < -1.5 else np.nan

    parameters = [Parameter("a", -20, 20), Parameter("b", -20, 20)]
    result = emuinfer.infer(Problem(simulator, parameters, Signal("y", [0, 0], sd=1)))
    assert result.converged
    assert sum(result.solves.values()) < 10_000
    assert near(result.draws["b"], stats.truncnorm(-20, -1.5).mean())


def test_huge_outputs_do_not_stop_the_run():
    observed = 2 * np.exp(0.5 * TIMES) + 0.1 * NOISE
    parameters = [Parameter("a", 0.1, 10), Parameter("k", 0, 170)]
    result = emuinfer.infer(
        Problem(lambda x: x[0] * np.exp(x[1] * TIMES), parameters, observed), min_ess=200
    )
    assert result.converged
    assert abs(result.posterior["k"].mean - 0.5) < 4 * result.posterior["k"].sd < 0.05


def test_a_failed_fit_falls_back_to_the_simulator(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError

    for module in ("training.rounds", "search.guide"):
        monkeypatch.setattr(f"emuinfer.inference.{module}.fit_emulator", fail)
    result = emuinfer.infer(two_wells(), min_ess=200)
    assert (result.method, result.converged) == ("exact", True)
