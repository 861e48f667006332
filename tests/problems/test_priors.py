"""The posterior under every kind of prior, against quadrature."""

import numpy as np
import pytest

import emuinfer
from tests.problems.two_signals import (
    A_NODES,
    B_NODES,
    LARGE_LOG_LIKELIHOOD,
    PRIORS,
    SMALL_LOG_LIKELIHOOD,
    matches_quadrature,
    two_signal_problem,
)
from tests.support import only_quick


@pytest.mark.parametrize("prior", only_quick(PRIORS, "normal", "log-uniform", "scipy"))
def test_the_posterior_under_a_prior_agrees_with_quadrature(prior):
    result = emuinfer.infer(two_signal_problem(prior, sd=2e-3), noise="iid", min_ess=3000)
    _, log_density_of_a = PRIORS[prior]
    log_prior = np.repeat(log_density_of_a(A_NODES), B_NODES.size)
    log_likelihood = LARGE_LOG_LIKELIHOOD + SMALL_LOG_LIKELIHOOD
    assert result.converged
    assert matches_quadrature(result, log_likelihood + log_prior)
    # The comparison is sharp enough to notice a lost prior, or a lost signal.
    assert matches_quadrature(result, log_likelihood) == (prior == "flat")
    assert not matches_quadrature(result, LARGE_LOG_LIKELIHOOD + log_prior)
