"""R-hat, the effective sample sizes and their kin, against ArviZ and closed forms."""

import arviz
import numpy as np
import pytest

from emuinfer.assessment import diagnostics
from tests.assessment.chains import ar1

arviz.Numba.disable_numba()  # with it, arviz.mcse fails on numpy 2.4


@pytest.mark.parametrize(
    "chains", [ar1(0.9), np.exp(ar1(0.5, 501)), ar1(-0.3), ar1(0.5) + np.arange(4)[:, None] / 5]
)
def test_agreement_with_arviz(chains):
    assert diagnostics.rhat(chains) == pytest.approx(arviz.rhat(chains), rel=1e-6)
    assert diagnostics.bulk_ess(chains) == pytest.approx(arviz.ess(chains), rel=0.005)
    assert diagnostics.tail_ess(chains) == pytest.approx(
        arviz.ess(chains, method="tail"), rel=0.005
    )
    assert diagnostics.mcse_mean(chains) == pytest.approx(arviz.mcse(chains), rel=0.005)
    assert diagnostics.mcse_sd(chains) == pytest.approx(arviz.mcse(chains, method="sd"), rel=0.005)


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
