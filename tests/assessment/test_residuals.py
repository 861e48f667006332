"""The test of a residual for autocorrelation."""

import numpy as np

from emuinfer.assessment.residuals import check_residuals
from tests.assessment.chains import ar1


def test_the_residual_check_keeps_its_level():
    p_values = np.array(
        [check_residuals(row).p_value for seed in range(100) for row in ar1(0, 500, seed)]
    )
    assert 0.02 < np.mean(p_values < 0.05) < 0.09
    assert not check_residuals(ar1(0.3, 500)[0]).independent
