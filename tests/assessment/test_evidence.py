"""The evidence against closed forms and quadrature, for each kind of prior and of noise."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import emuinfer
from emuinfer import Parameter, Problem, Signal
from emuinfer.assessment.evidence import Integrand, bridge
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.problems.noise.joint import Noise
from scripts.common import small_study
from scripts.studies.evidence_error import CASES

X = np.linspace(0, 1, 12)
NOISE = np.random.default_rng(3).normal(size=12)


def infer_with_evidence(problem, **options):
    result = emuinfer.infer(problem, evidence=True, runs_dir=None, **options)
    return result.criteria.log_evidence, result


@pytest.mark.parametrize("name", CASES)
def test_the_evidence_matches_its_known_value(name):
    problem, known = CASES[name]()
    log_evidence, result = infer_with_evidence(problem)
    assert abs(log_evidence - known) < min(0.1, 4 * result.criteria.log_evidence_error)
    assert 0 < result.solves["evidence"] <= 1000


def test_the_evidence_leaves_the_draws_alone_and_is_approximate_under_a_cap():
    problem, known = CASES["unknown variance"]()
    plain = emuinfer.infer(problem, runs_dir=None)
    _, result = infer_with_evidence(problem)
    np.testing.assert_array_equal(plain.draws["level"], result.draws["level"])
    assert plain.criteria.log_evidence is None
    assert "flat prior of level, slope" in " ".join(repr(result).split())
    assert "approximate" not in repr(result).lower()
    log_evidence, capped = infer_with_evidence(problem, max_solves=80)
    assert abs(log_evidence - known) < 0.15
    assert sum(capped.solves.values()) <= 80
    assert "approximate evidence" in repr(capped)


@pytest.mark.parametrize(
    "prior",
    [
        {},
        {"log": True},
        {"prior": "log-uniform"},
        {"prior_mean": 4.0, "prior_sd": 2.0},
        {"prior_mean": 4.0, "prior_sd": 2.0, "log": True},
        {"prior_mean": 60.0, "prior_sd": 5.0},
        {"prior": "log-normal", "prior_mean": 1.0, "prior_sd": 0.7},
        {"prior": stats.gamma(3.0), "log": True},
        {"prior": stats.norm(-20.0, 2.0)},
        {"prior_mean": "b", "prior_sd": 1.5},
        {"prior": "log-normal", "prior_mean": 0.5, "prior_sd": "b"},
    ],
)
def test_a_prior_has_unit_mass(prior):
    parameters = [Parameter("a", 0.5, 6, **prior), Parameter("b", 0.3, 2)]
    problem = Problem(lambda theta: theta[0] + X, parameters, NOISE)
    posterior = Posterior(problem, Noise(problem))
    nodes, weights = np.polynomial.legendre.leggauss(40)
    logs = [[posterior.log_prior(np.array([u, v]) / 2 + 0.5) for u in nodes] for v in nodes]
    log_mass = logsumexp(logs, b=np.outer(weights, weights) / 4) + posterior.log_prior_constant()
    assert log_mass == pytest.approx(0, abs=1e-3)


def integrate_over_variance(log_likelihood):
    """Integrate over the inverse-gamma prior that PRIOR states."""
    logs = np.linspace(-9, 6, 600)
    prior = stats.invgamma(1.5, scale=0.45).logpdf(np.exp(logs)) + logs
    return logsumexp([log_likelihood(np.exp(v)) for v in logs] + prior) + np.log(logs[1] - logs[0])


def autoregressive_log_likelihood(y, mean):
    middles, terms = (np.arange(24) + 0.5) / 24, []
    for memory in np.exp(np.log(0.5 * X[1]) * (1 - middles)):
        for share in 1 - middles**2:
            shape = share * np.exp(-np.abs(X - X[:, None]) / memory) + (1 - share) * np.eye(12)
            terms.append(stats.multivariate_t(mean, 0.3 * shape, 3).logpdf(y))
    return logsumexp(terms) - np.log(len(terms))


PRIOR = {"noise_prior_variance": 0.3, "noise_prior_weight": 3.0}
LIKELIHOODS = {
    "known sd": ({"sd": 0.4 + X}, lambda y, m: stats.norm(m, 0.4 + X).logpdf(y).sum()),
    "student, known": (
        {"noise": "student-t", "sd": 0.6},
        lambda y, m: stats.t(4, m, 0.6).logpdf(y).sum(),
    ),
    "student": (
        {"noise": "student-t", "degrees": 3, **PRIOR},
        lambda y, m: integrate_over_variance(lambda v: stats.t(3, m, v**0.5).logpdf(y).sum()),
    ),
    "log-normal": (
        {"noise": "log-normal", **PRIOR},
        lambda y, m: integrate_over_variance(
            lambda v: stats.lognorm(v**0.5, scale=m).logpdf(y).sum()
        ),
    ),
    "poisson": ({"noise": "poisson"}, lambda y, m: stats.poisson(m).logpmf(y).sum()),
    "correlated": ({"noise": "correlated", **PRIOR}, autoregressive_log_likelihood),
    "user-defined": (
        {"log_likelihood": lambda y, m, _: stats.laplace(m).logpdf(y)},
        lambda y, m: stats.laplace(m).logpdf(y).sum(),
    ),
}


def integrand_at(problem, residual):
    noise, rng = Noise(problem, (), residual), np.random.default_rng(0)
    integrand = Integrand(Posterior(problem, noise), residual[None], rng)
    return logsumexp([integrand(np.array([0.5]), residual) for _ in range(20)]) - np.log(20), noise


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_a_likelihood_is_normalised(name):
    keys, known_log_likelihood = LIKELIHOODS[name]
    observed, mean = np.round(7 + NOISE), 6.5 + X
    problem = Problem(lambda _: mean, [Parameter("a", 0, 3)], Signal("y", observed, X, **keys))
    log_integrand, _ = integrand_at(problem, observed - mean)
    assert log_integrand == pytest.approx(known_log_likelihood(observed, mean), abs=0.04)


def periodic_problem():
    times = np.arange(96) / 96
    smooth = 0.3 * np.sin(2 * np.pi * times) + 0.2 * np.cos(6 * np.pi * times)
    residual = smooth + np.random.default_rng(0).normal(0, 0.05, 96)
    signal = Signal("y", residual, times, period=1.0, noise="correlated")
    return Problem(lambda _: 0 * times, [Parameter("a", 0, 3)], signal), residual


def test_the_periodic_likelihood_is_normalised():
    problem, _ = periodic_problem()
    log_integrand, noise = integrand_at(problem, problem.observations)
    (term,), hypers = noise.terms, stats.qmc.Sobol(3, seed=0).random(4096)
    coefficients = term.project(problem.observations)
    logs = [
        term.pointwise(coefficients, term.best_values(coefficients, hyper, True)).sum()
        for hyper in hypers
    ]
    assert log_integrand == pytest.approx(logsumexp(logs) - np.log(4096), abs=0.04)


@pytest.mark.parametrize("noise", ["iid", "correlated", "student-t"])
def test_models_that_are_compared_share_the_priors_of_the_noise(noise):
    problem, residual = periodic_problem()
    rivals, rng = (residual, 2 * residual), np.random.default_rng(0)

    def gap(shared):
        noises = [Noise(problem, [noise], rival, rivals, shared) for rival in rivals]
        typical = 1.5 * residual[None]
        integrands = [Integrand(Posterior(problem, model), typical, rng) for model in noises]
        first, second = (
            np.mean([integrand(np.array([0.5]), 1.2 * residual) for _ in range(30)])
            for integrand in integrands
        )
        return abs(second - first)

    assert gap(True) < 0.04 < 0.1 < gap(False)


def test_the_bridge_states_its_error_for_correlated_and_weighed_draws():
    rng, scores = np.random.default_rng(0), []
    for _ in range(300):
        draws = np.repeat(rng.normal(0.3, 1, (4, 100)), 3, axis=1)
        weights = np.exp(stats.norm.logpdf(draws) - stats.norm.logpdf(draws, 0.3))
        ratios = [
            2 + stats.norm.logpdf(x) - stats.norm.logpdf(x, 0.5, 1.3)
            for x in (draws, rng.normal(0.5, 1.3, 500))
        ]
        estimate = bridge(ratios[0], weights / weights.sum(), ratios[1])
        scores.append((estimate.value - 2) / estimate.error)
    assert abs(np.mean(scores)) < 0.2
    assert 0.85 < np.std(scores) < 1.15


@pytest.mark.slow
def test_compared_models_get_probabilities_that_are_stored(tmp_path):
    study = small_study(tmp_path)
    problem = study.problem("5d")
    beat = problem.simulator.solve(np.array([9e4, 0.8, 0.2, -0.6, 0.3]))[0]
    beat += np.random.default_rng(0).normal(0, 0.03, beat.size)
    np.savetxt(tmp_path / "p.csv", np.column_stack([problem.times, beat]), delimiter=",")
    study = emuinfer.Study.load(tmp_path / "study.toml", pressure=tmp_path / "p.csv")
    options = {"out": tmp_path / "out", "runs_dir": tmp_path / "runs", "min_ess": 300}
    emuinfer.compare(study, **options)
    comparison = emuinfer.compare(study, evidence=True, **options)
    logs = {name: result.criteria.log_evidence for name, result in comparison.models.items()}
    probabilities = emuinfer.load(tmp_path / "out").selection.probabilities
    assert np.log(probabilities["5d"] / probabilities["4d"]) == pytest.approx(
        logs["5d"] - logs["4d"]
    )
    assert probabilities["5d"] > 0.9
    assert "flat prior of xi:" in (tmp_path / "out" / "report.html").read_text()
