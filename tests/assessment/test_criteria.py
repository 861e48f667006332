"""The information criteria, against closed forms and ArviZ."""

import arviz
import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import Parameter, Problem
from emuinfer.assessment.criteria import waic_terms


def test_closed_forms_of_a_linear_gaussian_model():
    rng = np.random.default_rng(0)
    n, d = 60, 3  # observations and parameters
    x = rng.normal(size=(n, d))
    y = x @ [1, -1, 0.5] + rng.normal(size=n)
    parameters = [Parameter(name, -5, 5) for name in "abc"]
    problem = Problem(
        lambda theta: x @ theta, parameters, y, noise_prior_variance=1, noise_prior_weight=1e12
    )
    criteria = emuinfer.infer(problem, min_ess=4000).criteria

    hat = x @ np.linalg.pinv(x)
    residual, leverage = y - hat @ y, hat.diagonal()
    deviance = n * np.log(2 * np.pi * (residual @ residual) / (n - d)) + n - d
    assert criteria.aic == pytest.approx(deviance + 2 * d, abs=1e-3)
    assert criteria.aicc == pytest.approx(deviance + 2 * d * n / (n - d - 1), abs=1e-3)
    assert criteria.bic == pytest.approx(deviance + d * np.log(n), abs=1e-3)
    assert criteria.p_dic == pytest.approx(d, abs=0.15)
    assert criteria.dic == pytest.approx(
        n * np.log(2 * np.pi) + residual @ residual + 2 * d, abs=0.3
    )
    penalty = np.sum(leverage**2 / 2 + leverage * residual**2)
    lppd = stats.norm.logpdf(residual, scale=np.sqrt(1 + leverage)).sum()
    assert criteria.p_waic == pytest.approx(penalty, abs=0.25)
    assert criteria.waic == pytest.approx(-2 * (lppd - penalty), abs=0.5)


def test_waic_agrees_with_arviz():
    pointwise = -0.1 * np.random.default_rng(0).chisquare(3, (4, 500, 30))
    by_arviz = arviz.waic(
        arviz.from_dict(log_likelihood={"y": pointwise}), scale="deviance", pointwise=True
    )
    terms, penalties = waic_terms(pointwise.reshape(-1, 30))
    # For S draws, ArviZ divides a variance by S, and the paper by S − 1.
    np.testing.assert_allclose(terms, by_arviz.waic_i, atol=1e-4)
    assert penalties.sum() == pytest.approx(by_arviz.p_waic * 2000 / 1999)
