"""No mode is lost: at a border of failure, or on a feature narrower than the design."""

import numpy as np
import pytest

import emuinfer
from emuinfer import Parameter, Problem, Signal
from scripts.battery import hidden_modes
from tests.support import TIMES

QUICK = {"min_ess": 400, "runs_dir": None}
NOISE = np.random.default_rng(3).normal(size=TIMES.size)


def squared(theta):
    return theta[0] ** 2 * np.exp(-theta[1] * TIMES)


def mirror(fails_below):
    def simulator(theta):
        return np.full(TIMES.size, np.nan) if theta[0] < fails_below else squared(theta)

    parameters = [Parameter("a", -15, 15), Parameter("k", 0.05, 8, log=True)]
    return Problem(simulator, parameters, Signal("y", squared([1.2, 1]) + 0.05 * NOISE, sd=0.05))


@pytest.mark.parametrize(
    "border",
    [
        pytest.param(-1.2, id="through the mode", marks=pytest.mark.slow),
        pytest.param(-0.9, id="short of it"),
    ],
)
def test_a_mode_at_a_border_has_its_mass(border):
    problem = mirror(border)
    result = emuinfer.infer(problem, evidence=True, **QUICK)
    a, k = np.meshgrid(np.arange(-1.4, 1.4, 0.001) + 0.0005, np.arange(0.7, 1.3, 0.003))
    errors = (squared([a[..., None], k[..., None]]) - problem.observations) / 0.05
    weights = np.exp(-0.5 * np.square(errors).sum(axis=-1)) * (a > border)
    share = weights[a < 0].sum() / weights.sum()
    assert (share > 0.1) == (border == -1.2)
    assert (result.draws["a"] < 0).mean() == pytest.approx(share, abs=0.07)
    scale = 0.001 * 0.003 / (30 * 7.95) / (0.05 * np.sqrt(2 * np.pi)) ** TIMES.size
    assert result.criteria.log_evidence == pytest.approx(np.log(weights.sum() * scale), abs=0.15)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        (hidden_modes.narrow, 7),
        (hidden_modes.narrow, 8),  # among four parameters
        (hidden_modes.narrow, 11),  # beside a flat crest
        (hidden_modes.at_border, 29),  # poorly emulated
    ],
)
@pytest.mark.slow
def test_every_mode_of_a_generated_problem_is_sampled(kind, seed):
    case = kind(seed)
    result = emuinfer.infer(*case.subject(), **QUICK)
    warned = [finding.code for finding in result.findings if finding.level != "note"]
    # The border cuts only the lesser mode, and about as much of all as is worth a warning.
    allowed = {"solves-failed"} if kind is hidden_modes.at_border else set()
    assert (set(warned) - allowed, result.prior_led) == (set(), {})
    for draws, mean, sd in case.moments(result):
        assert abs(draws.mean() - mean) < 0.25 * sd
        assert draws.std() == pytest.approx(sd, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 7])
def test_both_sides_of_a_crest_are_sampled_alike(seed):
    """The outputs fold back at the crest, where no coordinates can straighten them."""

    def simulator(theta):
        return hidden_modes.curve(4.6 / (1 + (theta[0] - 3) ** 2 / 6), theta[1:])

    values = hidden_modes.curve(5.0, [1.0]) + 0.1 * np.random.default_rng(seed).normal(size=50)
    problem = Problem(simulator, [Parameter("u", 0, 10), *hidden_modes.OTHERS], values)
    result = emuinfer.infer(problem, **QUICK)
    assert result.converged
    assert (result.draws["u"] > 3).mean() == pytest.approx(0.5, abs=0.1)


def test_two_sharp_modes_are_learnt_and_have_no_dic():
    def run(lower):
        parameters = [Parameter("a", lower, 3), Parameter("k", 0.1, 2)]
        signal = Signal("y", squared([1.5, 0.8]) + 0.05 * NOISE, sd=0.05)
        return emuinfer.infer(Problem(squared, parameters, signal), **QUICK)

    two_modes, one_mode = run(-3), run(0)
    assert [finding.code for finding in two_modes.findings] == ["other-mode"]
    assert (two_modes.prior_led, two_modes.criteria.dic, two_modes.criteria.p_dic) == (
        {},
        None,
        None,
    )
    assert one_mode.criteria.dic == pytest.approx(one_mode.criteria.waic, rel=0.05)


@pytest.mark.slow
def test_a_mode_that_only_correlated_noise_has_is_found(shared):
    """Independent noise rules out a stiff wall here. By importance sampling it has 12%."""
    study = emuinfer.Study.load(shared / "data/patients/p20/study.toml")
    result = emuinfer.infer(study, "5d", **QUICK)
    assert result.converged
    assert len(result.modes) > 1
    stiff = result.modes[1].best_fit["f"] / 3
    assert 0.05 < np.mean(result.draws["f"] > stiff) < 0.25
