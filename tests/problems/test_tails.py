"""A prior continues beyond a default bound, and ends at a bound that the user stated."""

import numpy as np
import pytest
from scipy import integrate, stats

import emuinfer
from emuinfer import Parameter, Problem, Signal
from emuinfer.designs.plans import plan_for
from emuinfer.inference.posterior.prior import build_prior, log_prior
from emuinfer.problems.space import ParameterSpace
from emuinfer.problems.tails import Tails
from scripts.common import PAPERS_BOUNDS, small_study, with_values

LOG_SD = 0.4
COMPLIANCE = Parameter("c", -3, 2.5, feasible=(-np.inf, 2), tails=Tails(2, LOG_SD), pole=2.6)
STIFFNESS = Parameter("f", 1, 100, log=True, feasible=(1e-9, np.inf), tails=Tails(0, LOG_SD))


def density_of_compliance(c):
    """Flat in the box, and beyond it a log-normal density of the factor whose mode is the bound."""
    beyond = stats.lognorm(LOG_SD, scale=2.5 * np.exp(LOG_SD**2))
    return 1.0 if c > -3 else beyond.pdf(1 - c / 2) / beyond.pdf(2.5)


def test_the_prior_is_flat_in_the_box_and_log_normal_beyond_it():
    compliances = np.array([1.9, 0, -3, -4, -9, -20])
    densities = np.exp(COMPLIANCE.log_density(compliances))
    mass = 5.5 + integrate.quad(density_of_compliance, -300, -3)[0]
    expected = np.array([density_of_compliance(c) for c in compliances]) / mass
    np.testing.assert_allclose(densities, expected, rtol=1e-4)
    mass_below = integrate.quad(density_of_compliance, -300, -4)[0] / (mass - 0.5)
    assert COMPLIANCE.quantiles(np.array(mass_below)) == pytest.approx(-4, abs=1e-3)


@pytest.mark.parametrize("theta", [[1.0, 50], [-7.0, 300], [-2.0, 0.4]])
def test_the_compiled_prior_has_that_density_and_its_gradient(theta):
    space = ParameterSpace([COMPLIANCE, STIFFNESS])
    prior, gradient = build_prior(space, 0), np.empty(2)

    def compiled(point):
        return log_prior(prior, point, gradient, True)

    def in_python(theta):
        return space.log_priors(np.array([theta])).sum() + space.log_jacobian(np.array(theta))

    point, middle = space.to_unit(theta), [0.0, 10.0]
    rise = compiled(point) - compiled(space.to_unit(middle))
    assert rise == pytest.approx(in_python(theta) - in_python(middle))
    differences = [
        (compiled(point + step) - compiled(point - step)) / 2e-6 for step in 1e-6 * np.eye(2)
    ]
    compiled(point)  # sets the gradient
    np.testing.assert_allclose(gradient, differences, rtol=1e-5)


def test_a_posterior_and_its_evidence_beyond_the_box_are_those_of_quadrature():
    problem = Problem(lambda theta: [4 / (3 - theta[0])], [COMPLIANCE], Signal("y", [0.5], sd=0.15))
    result = emuinfer.infer(problem, evidence=True)
    grid = np.linspace(-80, 2, 40_000)
    joint = np.exp(COMPLIANCE.log_density(grid)) * stats.norm.pdf(0.5, 4 / (3 - grid), 0.15)
    cdf = np.cumsum(joint) / joint.sum()
    distance = stats.kstest(result.draws["c"].ravel(), lambda x: np.interp(x, grid, cdf))
    assert distance.statistic < 0.05
    assert np.interp(-3, grid, cdf) > 0.5  # which a hard bound would have cut off
    assert result.criteria.log_evidence == pytest.approx(np.log(np.trapezoid(joint, grid)), abs=0.1)


def test_the_design_is_that_of_the_papers_box_to_the_last_bit(tmp_path):
    def design(study_text):
        space = small_study(tmp_path, study_text).problem().space
        return space.from_unit(plan_for(space, "sobol", 256))

    np.testing.assert_array_equal(design(""), design(PAPERS_BOUNDS))


def test_a_prior_without_bounds_is_not_cut_by_the_box(tmp_path):
    study_text = "[parameters.c]\nprior_mean = -6\nprior_sd = 0.5\n"
    parameter = small_study(tmp_path, study_text).problem().space.parameters[3]
    probabilities = np.array([0.001, 0.5, 0.999])
    np.testing.assert_allclose(
        parameter.quantiles(probabilities), stats.norm(-6, 0.5).ppf(probabilities)
    )


def test_a_stored_emulator_predicts_beyond_the_box():
    problem = Problem(
        lambda theta: [theta[0], theta[0] ** 2], [COMPLIANCE], Signal("y", [-5, 25], sd=0.1)
    )
    emuinfer.train(problem).emulator.save("emulator.npz")
    emulator = emuinfer.Emulator.load("emulator.npz")
    np.testing.assert_allclose(emulator.predict([-5.01]), [[-5.01, 25.1]], atol=0.01)
    assert emulator.feasible([-5.01]).all()


@pytest.mark.parametrize(
    ("name", "true_value"),
    [
        ("c", -5.0),
        pytest.param("f", 2e6, marks=pytest.mark.slow),
        pytest.param("r2", -4.5, marks=pytest.mark.slow),
    ],
)
def test_a_true_value_outside_the_box_is_found_unless_its_bounds_are_stated(
    tmp_path, name, true_value
):
    truth = {"f": 3e5, "r1": 1.2, "r2": 0.2, "c": -0.8} | {name: true_value}

    def inferred(study_text):
        problem = small_study(tmp_path, study_text).problem("4d")
        clean = problem.simulator([list(truth.values())])[0]
        noisy = clean + np.random.default_rng(1).normal(0, 0.05, clean.size)
        return emuinfer.infer(with_values(problem, noisy), min_ess=100, runs_dir=None)

    free = inferred("")
    warned = {finding.code for finding in free.findings if finding.level != "note"}
    assert (warned - {"grid-error"}, free.prior_led) == (set(), {})  # this grid is coarse
    for parameter, expected in truth.items():
        assert abs(free.posterior[parameter].mean - expected) < 3 * free.posterior[parameter].sd
    bounded = inferred(PAPERS_BOUNDS)
    lower, upper = (1e4, 1e6) if name == "f" else (-3, 2.5)
    assert lower <= bounded.draws[name].min() <= bounded.draws[name].max() <= upper
    assert ("higher" if name == "f" else "lower") in bounded.prior_led[name]
