"""A known covariance, against the closed forms of generalised least squares."""

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal
from emuinfer.machinery.plain_data import digest
from emuinfer.problems.noise.joint import Noise
from tests.support import finding_codes

TIMES = np.random.default_rng(0).permutation(np.linspace(0, 1, 30))
COVARIANCE = 0.5**2 * np.exp(-np.abs(TIMES[:, None] - TIMES) / 0.5) * np.outer(1 + TIMES, 1 + TIMES)
BASIS = np.column_stack([np.ones(30), TIMES])
OBSERVED = np.random.default_rng(1).multivariate_normal(
    BASIS @ [1, 0.5], COVARIANCE, method="cholesky"
)
MEASURED = np.arange(30) != 4
PARAMETERS = [Parameter("level", -10, 10), Parameter("slope", -10, 10)]


def line_problem(**noise):
    signal = Signal("y", np.where(MEASURED, OBSERVED, np.nan), TIMES, **noise)
    return Problem(lambda theta: BASIS @ theta, PARAMETERS, signal)


def test_the_posterior_and_the_evidence_are_those_of_generalised_least_squares():
    basis, covariance = BASIS[MEASURED], COVARIANCE[np.ix_(MEASURED, MEASURED)]
    posterior = np.linalg.inv(basis.T @ np.linalg.solve(covariance, basis))
    mean = posterior @ basis.T @ np.linalg.solve(covariance, OBSERVED[MEASURED])
    sds = np.sqrt(posterior.diagonal())
    best = stats.multivariate_normal(basis @ mean, covariance).logpdf(OBSERVED[MEASURED])
    log_evidence = best + 0.5 * np.linalg.slogdet(2 * np.pi * posterior)[1] - np.log(20**2)

    result = emuinfer.infer(line_problem(covariance=COVARIANCE), evidence=True)
    assert np.abs((result.thetas().mean(axis=0) - mean) / sds).max() < 0.15
    assert result.thetas().std(axis=0) == pytest.approx(sds, rel=0.1)
    assert result.criteria.aic == pytest.approx(-2 * best + 4, abs=0.01)
    assert result.criteria.log_evidence == pytest.approx(log_evidence, abs=0.1)
    assert result.verdict == "good" and result.fits


def test_a_covariance_that_is_far_too_small_is_rejected():
    result = emuinfer.infer(line_problem(covariance=COVARIANCE / 25), min_ess=100)
    assert "noise-rejected" in finding_codes(result)


def test_replicates_have_the_covariance():
    problem = line_problem(covariance=COVARIANCE)
    (term,) = Noise(problem).terms
    errors = term.replicate(np.zeros((40_000, 29)), np.empty((40_000, 0)), np.random.default_rng(0))
    kept = problem.signals[0].kept
    np.testing.assert_allclose(np.cov(errors.T), COVARIANCE[np.ix_(kept, kept)], atol=0.03)


def test_another_covariance_with_the_same_diagonal_is_another_signal():
    first, second = (
        Signal("y", OBSERVED, covariance=matrix).identity()
        for matrix in (COVARIANCE, np.diag(COVARIANCE.diagonal()))
    )
    assert digest(first) != digest(second)


@pytest.mark.parametrize(
    ("noise", "complaint"),
    [
        ({"covariance": COVARIANCE.diagonal()}, "30 by 30"),
        ({"covariance": np.linalg.cholesky(COVARIANCE)}, "not a symmetric matrix"),
        ({"covariance": np.full((30, 30), np.nan)}, "finite numbers"),
        ({"covariance": np.ones((30, 30))}, "not positive definite"),
        ({"covariance": COVARIANCE, "sd": 1}, "Remove its sd"),
        ({"covariance": COVARIANCE, "noise": "student-t"}, "Remove its sd, noise"),
    ],
)
def test_a_bad_covariance_is_refused(noise, complaint):
    with pytest.raises(InputError, match=complaint):
        line_problem(**noise)
