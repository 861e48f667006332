"""Summaries of chains, and the rule for their length."""

import numpy as np
import pytest

from emuinfer.assessment.convergence import shortfall, summarise, variance_ess_shortfall
from tests.assessment.chains import ar1


@pytest.mark.parametrize(
    ("chains", "word"),
    [(ar1(0) * [[1], [0], [1], [1]], "chain 2 is stuck"), (ar1(0, 3), "3 draws")],
)
def test_a_stuck_or_short_chain_is_explained(chains, word):
    marginal = summarise(chains)
    assert word in marginal.note
    assert marginal.ess is marginal.rhat is None
    assert word in shortfall({"x": chains}, 10)[1]


def test_variances_that_mix_slowly_get_at_most_twice_the_bulks_length():
    normals = np.random.default_rng(0).normal(size=(4, 2000))
    sizes = np.repeat(np.random.default_rng(1).uniform(0.1, 3, (4, 20)), 100, axis=1)
    assert variance_ess_shortfall({"a": normals}, 8000) == pytest.approx(1, abs=0.1)
    assert variance_ess_shortfall({"a": sizes * normals}, 8000) == pytest.approx(2, abs=0.2)
