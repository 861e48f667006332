"""Each posterior beside its prior."""

import numpy as np
import pytest

from emuinfer import Parameter
from emuinfer.assessment.prior_comparison import compare_with_prior
from emuinfer.problems.space import ParameterSpace


def test_a_pooled_member_that_only_follows_the_spread_repeats_its_prior():
    members = [Parameter(name, -20, 20, prior_mean=0.0, prior_sd="spread") for name in "abc"]
    space, rng = ParameterSpace([Parameter("spread", 0.1, 3), *members]), np.random.default_rng(0)
    spread = rng.uniform(0.9, 1.1, 4000)
    a, b, c = spread * rng.normal(size=(3, 4000))
    comparisons = compare_with_prior(space, np.column_stack([spread, a, 0.7 * b, c + 0.5]))
    assert [comparison.repeats_prior for comparison in comparisons.values()] == [
        False,
        True,
        False,
        False,
    ]
    assert comparisons["a"].contraction == pytest.approx(1 - 1 / np.sqrt(9.31 / 3), abs=0.03)
