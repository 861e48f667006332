import arviz
import numpy as np
import pytest
from scipy.signal import lfilter

from emuinfer.assessment import diagnostics
from emuinfer.assessment.agreement import compare_draws
from emuinfer.assessment.convergence import shortfall, summarise
from emuinfer.assessment.residuals import check_residuals

arviz.Numba.disable_numba()  # with it, arviz.mcse fails on numpy 2.4


def ar1(correlation, length=2000, seed=0):
    noise = np.random.default_rng(seed).normal(size=(4, length + 500))
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[:, 500:]


@pytest.mark.parametrize(
    "chains", [ar1(0.9), np.exp(ar1(0.5, 501)), ar1(-0.3), ar1(0.5) + np.arange(4)[:, None] / 5]
)
def test_agreement_with_arviz(chains):
    assert diagnostics.rhat(chains) == pytest.approx(arviz.rhat(chains), rel=1e-6)
    assert diagnostics.bulk_ess(chains) == pytest.approx(arviz.ess(chains), rel=0.005)
    assert diagnostics.tail_ess(chains) == pytest.approx(
        arviz.ess(chains, method="tail"), rel=0.005
    )
    assert diagnostics.mean_error(chains) == pytest.approx(arviz.mcse(chains), rel=0.005)
    assert diagnostics.sd_error(chains) == pytest.approx(arviz.mcse(chains, method="sd"), rel=0.005)


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_the_iact_of_ar1(correlation):
    expected = (1 + correlation) / (1 - correlation)
    assert diagnostics.iact(ar1(correlation, 100_000)) == pytest.approx(expected, rel=0.05)


def test_geweke_keeps_its_level_and_sees_a_drift():
    p_values = np.array([diagnostics.geweke(ar1(0.7, seed=seed)) for seed in range(200)])
    assert 0.01 < np.mean(p_values < 0.05) < 0.11
    assert diagnostics.geweke(ar1(0.7) + np.linspace(1, 0, 2000)) < 1e-4


def test_the_mpsrf_sees_chains_that_differ_only_across_a_ridge():
    along, across = ar1(0, 20_000, 1), 0.01 * ar1(0, 20_000, 2)
    assert diagnostics.mpsrf(np.stack([along, along + across], axis=-1)) < 1.001
    offsets = np.array([-1, -1, 1, 1])[:, None] * 0.01
    apart = np.stack([along, along + across + offsets], axis=-1)
    assert diagnostics.rhat(apart[..., 1]) < 1.001
    assert diagnostics.mpsrf(apart) == pytest.approx(1 + 5 / 4 * 4 / 3, rel=0.03)


@pytest.mark.parametrize(
    ("chains", "word"),
    [(ar1(0) * [[1], [0], [1], [1]], "chain 2 is stuck"), (ar1(0, 3), "3 draws")],
)
def test_a_stuck_or_short_chain_is_explained(chains, word):
    marginal = summarise(chains)
    assert word in marginal.note
    assert marginal.ess is marginal.rhat is None
    assert word in shortfall({"x": chains}, 10)[1]


def test_the_residual_check_keeps_its_level():
    p_values = np.array(
        [check_residuals(row).p_value for seed in range(100) for row in ar1(0, 500, seed)]
    )
    assert 0.02 < np.mean(p_values < 0.05) < 0.09
    assert not check_residuals(ar1(0.3, 500)[0]).independent


def pair(seed, correlation, link=0.8):
    x = ar1(correlation, 3000, 2 * seed)
    return {"x": x, "y": link * x + np.sqrt(1 - link**2) * ar1(correlation, 3000, 2 * seed + 1)}


def test_autocorrelated_chains_of_one_distribution_agree():
    assert [
        compare_draws(pair(seed, 0.2), pair(seed + 50, 0.93)).failures for seed in range(15)
    ] == [[]] * 15


def test_a_shift_a_stretch_and_a_changed_dependence_are_each_caught():
    reference, same = pair(1, 0.8), pair(2, 0.0)
    assert "mean of x" in compare_draws(same | {"x": same["x"] + 0.2}, reference).failures[0]
    assert "sd of x" in compare_draws(same | {"x": same["x"] * 1.15}, reference).failures[0]
    (failure,) = compare_draws(pair(2, 0.0, link=0.3), reference).failures
    assert "joint" in failure
