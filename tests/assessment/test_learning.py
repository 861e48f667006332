import numpy as np
import pytest

from emuinfer import Parameter
from emuinfer.assessment.convergence import variance_lag
from emuinfer.assessment.learning import compare_with_prior
from emuinfer.problems.space import ParameterSpace


def test_a_pooled_member_that_only_follows_the_spread_repeats_its_prior():
    members = [Parameter(name, -20, 20, prior_mean=0.0, prior_sd="spread") for name in "abc"]
    space, rng = ParameterSpace([Parameter("spread", 0.1, 3), *members]), np.random.default_rng(0)
    spread = rng.uniform(0.9, 1.1, 4000)
    a, b, c = spread * rng.normal(size=(3, 4000))
    found = compare_with_prior(space, np.column_stack([spread, a, 0.7 * b, c + 0.5]))
    assert [own.repeats_prior for own in found.values()] == [False, True, False, False]
    assert found["a"].contraction == pytest.approx(1 - 1 / np.sqrt(9.31 / 3), abs=0.03)


def test_variances_that_mix_slowly_get_at_most_twice_the_bulks_length():
    normals = np.random.default_rng(0).normal(size=(4, 2000))
    sizes = np.repeat(np.random.default_rng(1).uniform(0.1, 3, (4, 20)), 100, axis=1)
    assert variance_lag({"a": normals}, 8000) == pytest.approx(1, abs=0.1)
    assert variance_lag({"a": sizes * normals}, 8000) == pytest.approx(2, abs=0.2)
