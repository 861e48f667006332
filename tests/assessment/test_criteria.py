from dataclasses import replace

import arviz
import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import Parameter, Problem
from emuinfer.assessment.criteria import Criteria, waic_terms
from emuinfer.assessment.selection import select


def test_closed_forms_of_a_linear_gaussian_model():
    rng = np.random.default_rng(0)
    n, d = 60, 3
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
    theirs = arviz.waic(
        arviz.from_dict(log_likelihood={"y": pointwise}), scale="deviance", pointwise=True
    )
    terms, penalties = waic_terms(pointwise.reshape(-1, 30))
    np.testing.assert_allclose(
        terms, theirs.waic_i, atol=1e-4
    )  # they divide by S, the paper by S − 1
    assert penalties.sum() == pytest.approx(theirs.p_waic * 2000 / 1999)


@pytest.mark.parametrize(
    ("gap", "bic_gap", "scatter", "choice", "words"),
    [
        (-40, -35, 0.5, "5d", "Every criterion prefers 5d.*beyond noise"),
        (-8, -3, 0.5, None, "not clearly.*within noise"),
        (-4, 1, 0.01, None, "disagree: BIC for 4d"),
    ],
)
def test_the_verdict_says_when_the_choice_is_unclear(gap, bic_gap, scatter, choice, words):
    base = Criteria(0, 0, 0, 0, 0, 4, 4, 4, 100)
    other = replace(base, aic=gap, aicc=gap, bic=bic_gap, dic=gap, waic=gap)
    terms = gap / 100 + scatter * (-1.0) ** np.arange(100)
    selection = select({"4d": base, "5d": other}, {"4d": np.zeros(100), "5d": terms})
    assert selection.waic_difference_se == pytest.approx(10 * scatter, rel=0.01)
    assert selection.choice == choice
    assert all(part in selection.verdict for part in words.split(".*"))
