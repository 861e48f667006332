"""Whole numbers, angles, joint priors and bare likelihoods, against quadrature and closed forms."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal
from scripts.battery import kinds, sbibm
from tests.support import assert_same_draws

pytestmark = pytest.mark.slow
CASES = kinds.cases() | sbibm.cases()
TURN = 2 * np.pi


def problem_of(name):
    return CASES[name].subject()[0]


def worst_errors(name, result):
    """The largest error of a mean in sds, and that of an sd as a share."""
    moments = CASES[name].moments(result)
    errors = [(abs(x.mean() - mean) / sd, abs(x.std() / sd - 1)) for x, mean, sd in moments]
    return np.max(errors, axis=0)


@pytest.mark.parametrize(
    ("name", "most_solves"),
    [
        *((name, 5000) for name in kinds.cases()),
        ("two moons, bare, 1", 10_000),
        ("two moons, signal, 1", 10_000),
        ("Gaussian mixture, bare, 1", 10_000),
        ("Gaussian mixture, signal, 1", 10_000),
        ("SLCP, bare, 1", 40_000),
    ],
)
def test_each_kind_agrees_with_quadrature(name, most_solves):
    result = emuinfer.infer(problem_of(name), runs_dir=None, workers=1)
    assert result.verdict == "good", result.warnings
    assert np.all(worst_errors(name, result) < [0.2, 0.15])
    assert sum(result.solves.values()) <= most_solves


def test_the_comparison_with_quadrature_can_fail():
    result = emuinfer.infer(problem_of("angle"), runs_dir=None)
    assert worst_errors("angle, with a prior", result)[0] > 0.2


@pytest.mark.parametrize("name", ["whole number", "angle", "simplex, 3", "angle, bare"])
@pytest.mark.parametrize("options", [{"method": "exact"}, {"method": "emulator"}])
def test_the_other_methods_take_each_kind(name, options):
    result = emuinfer.infer(problem_of(name), min_ess=300, runs_dir=None, **options)
    assert result.converged
    assert np.all(worst_errors(name, result) < [0.25, 0.2])


@pytest.mark.parametrize("name", ["whole number", "angle", "simplex, 3", "angle, bare"])
@pytest.mark.parametrize("cap", [200, 4000])
def test_under_a_cap_each_kind_is_right_or_not_converged(name, cap):
    result = emuinfer.infer(problem_of(name), max_solves=cap, min_ess=400, runs_dir=None)
    assert sum(result.solves.values()) <= cap
    assert result.converged or cap == 200
    assert not result.converged or np.all(worst_errors(name, result) < [0.3, 0.2])


@pytest.mark.parametrize("name", ["whole number", "angle", "simplex, 3", "angle, bare"])
def test_each_kind_is_reported_stored_and_validated(name):
    result = emuinfer.infer(problem_of(name), min_ess=200, out="out")
    loaded = emuinfer.load("out")
    assert_same_draws(loaded.draws, result.draws)
    assert (loaded.posterior, loaded.prior) == (result.posterior, result.prior)
    assert Path("out/figures/model-corner.png").exists()
    assert "nan" not in str(loaded).lower()
    assert emuinfer.validate(problem_of(name), min_ess=200).verdicts["model"]["corrected"].passed


def test_the_simulator_gets_only_whole_numbers_and_a_certain_one_converges():
    seen = set()

    def simulator(theta):
        seen.add(theta[0])
        return kinds.erlang(*theta)

    parameters = [Parameter("stages", 1, 20, integer=True), Parameter("rate", 0.2, 8)]
    signal = Signal("y", kinds.erlang(6, 2), sd=0.003)
    result = emuinfer.infer(Problem(simulator, parameters, signal), min_ess=200)
    stages = result.posterior["stages"]
    assert seen == set(range(1, 21))
    assert (result.verdict, result.mle["stages"]) == ("good", 6)
    assert (stages.mean, stages.sd, stages.lower, stages.upper) == (6, 0, 6, 6)


def test_a_whole_number_that_is_certain_is_validated_and_has_nothing_left_to_teach():
    times = np.linspace(0, 4, 20)
    problem = Problem(
        lambda theta: theta[0] * np.exp(-theta[1] * times),
        [Parameter("count", 1, 5, integer=True), Parameter("rate", 0.3, 2)],
        Signal("y", 3 * np.exp(-0.9 * times), sd=0.05),
    )
    assert emuinfer.validate(problem, min_ess=200).passed

    sd = emuinfer.infer(problem).posterior["rate"].sd
    candidates = {
        "of_count": emuinfer.Candidate(lambda theta: theta[0], sd=0.01),
        "of_rate": emuinfer.Candidate(lambda theta: theta[1], sd=sd),
    }
    worths = emuinfer.suggest(problem, candidates=candidates).candidates
    assert worths["of_count"].information == pytest.approx(0, abs=0.02)
    assert worths["of_rate"].information == pytest.approx(np.log(2) / 2, abs=0.08)


def test_whole_numbers_alone_have_their_masses_and_their_evidence():
    parameters = [
        Parameter("n", -2, 3, integer=True),
        Parameter("m", 1, 300, log=True, integer=True),
    ]
    problem = Problem(lambda x: [x[0], x[0] + x[1]], parameters, Signal("y", [2.4, 4], sd=1))
    result = emuinfer.infer(problem, evidence=True, min_ess=2000)
    n, m = np.meshgrid(np.arange(-2, 4), np.arange(1, 301))
    log_terms = stats.norm.logpdf(n, 2.4) + stats.norm.logpdf(n + m, 4) - np.log(n.size)
    masses = np.exp(log_terms - logsumexp(log_terms))
    assert [np.mean(result.draws["n"] == k) for k in n[0]] == pytest.approx(masses.sum(0), abs=0.04)
    assert np.mean(result.draws["m"] == 1) == pytest.approx(masses[0].sum(), abs=0.04)
    assert result.criteria.log_evidence == pytest.approx(logsumexp(log_terms), abs=0.1)


@pytest.mark.parametrize(
    ("name", "cause"), [("heat loss", "underscores"), ("chain", "results use")]
)
def test_a_name_that_cannot_be_used_is_refused_with_its_own_cause(name, cause):
    with pytest.raises(InputError, match=cause):
        Parameter(name, 0, 1)


def test_an_angle_across_its_bounds_is_one_mode_with_circular_summaries():
    seen = []

    def simulator(theta):
        seen.append(theta[0])
        return [np.cos(theta[0]), np.sin(theta[0])]

    # The posterior is von Mises's, round −0.05 with a concentration of 25.
    signal = Signal("y", [np.cos(0.05), -np.sin(0.05)], sd=0.2)
    problem = Problem(simulator, [Parameter("phase", 0, TURN, periodic=True)], signal)
    result = emuinfer.infer(problem, evidence=True)
    phase, known = result.posterior["phase"], stats.vonmises(25)
    assert 0 <= min(*seen, result.draws["phase"].min()) <= max(seen) <= TURN
    assert (result.findings, result.prior_led, len(result.modes)) == ([], {}, 1)
    assert phase.mean == pytest.approx(TURN - 0.05, abs=0.02)
    assert (phase.sd, phase.upper - phase.mean) == pytest.approx(
        (known.std(), known.ppf(0.975)), rel=0.12
    )
    assert phase.data_share > 0.9
    log_evidence = -np.log(TURN * 0.04) - known.logpdf(0) - np.log(TURN)
    assert result.criteria.log_evidence == pytest.approx(log_evidence, abs=0.1)


def test_a_joint_prior_costs_no_solve_where_it_is_zero_and_is_normalised_in_the_evidence():
    seen = []

    def simulator(theta):
        seen.append(theta.sum())
        return theta

    problem = Problem(
        simulator,
        [Parameter(name, 0, 1) for name in "abc"],
        Signal("y", [0.2, 0.3, 0.2], sd=0.03),
        log_prior=lambda p: 5.0 if p["a"] + p["b"] + p["c"] < 1 else -np.inf,
    )
    result = emuinfer.infer(problem, evidence=True, min_ess=400)
    assert max(seen) < 1
    assert result.criteria.log_evidence == pytest.approx(np.log(6), abs=0.1)  # over its volume
    assert result.prior["a"].mean == pytest.approx(0.25, abs=0.02)
    with pytest.raises(InputError, match="log_prior ties them together"):
        emuinfer.sensitivity(problem)


def test_what_a_joint_prior_sets_is_marked_as_the_priors():
    problem = Problem(
        lambda theta: theta[:1],
        [Parameter(name, -50, 50) for name in "ab"],
        Signal("y", [1.0], sd=0.05),
        log_prior=lambda p: -0.5 * p["a"] ** 2 - 0.5 * (p["b"] - 0.5 * p["a"]) ** 2,
    )
    result = emuinfer.infer(problem, min_ess=400)
    assert list(result.prior_led) == ["b"]
    assert result.posterior["b"].mean == pytest.approx(0.5, abs=0.15)


def test_a_bare_likelihood_has_its_maximum_its_evidence_and_no_fit():
    known = stats.multivariate_normal([1, -2], [[0.04, 0.03], [0.03, 0.04]])
    parameters = [Parameter(name, -5, 5) for name in "ab"]
    problem = Problem.from_log_likelihood(lambda x: known.logpdf(x) - 1e7, parameters)
    result = emuinfer.infer(problem, evidence=True, out="out")
    assert result.findings == []
    assert result.mle == pytest.approx({"a": 1, "b": -2}, abs=0.01)
    assert result.criteria.aic == pytest.approx(2e7 - 2 * known.logpdf([1, -2]) + 4, abs=0.01)
    assert result.criteria.log_evidence == pytest.approx(-1e7 - np.log(100), abs=0.1)
    stored = json.loads(Path("out/summary.json").read_text())["models"]["model"]
    assert (stored["criteria"]["waic"], stored["measurements"]) == (None, {})
    assert not Path("out/model/fit.csv").exists()


def test_a_bare_likelihood_may_be_zero_without_failing():
    def cut_normal(theta):
        return -0.5 * theta[0] ** 2 if theta[0] > 1 else -np.inf

    result = emuinfer.infer(Problem.from_log_likelihood(cut_normal, [Parameter("a", -20, 5)]))
    assert result.verdict == "good"
    assert result.posterior["a"].mean == pytest.approx(stats.truncnorm(1, 5).mean(), abs=0.05)


def test_sobol_indices_take_whole_numbers_and_angles():
    parameters = [Parameter("n", 0, 2, integer=True), Parameter("x", -180, 180, periodic=True)]
    problem = Problem(lambda p: p[0] + np.cos(np.radians(p[1])), parameters)
    first_order = emuinfer.sensitivity(problem).indices.first_order[:, 0]
    assert first_order == pytest.approx([4 / 7, 3 / 7], abs=0.03)  # variances of 2/3 and 1/2


@pytest.mark.parametrize("name", ["whole number", "angle", "simplex, 3", "angle, bare"])
def test_the_stages_take_each_kind(name):
    problem = problem_of(name)
    best = emuinfer.optimize(problem)
    theta = [best[name] for name in problem.space.names]
    training = emuinfer.train(problem)
    training.emulator.save("emulator.npz")
    predicted = emuinfer.Emulator.load("emulator.npz").predict(theta)[0]
    assert predicted == pytest.approx(problem.simulator.solve(np.array(theta))[0], abs=0.02)
    assert emuinfer.doe(problem, sizes=[32], replicates=1, kernels=["rbf"]).rows
