"""Replicated measurements, as the posterior predictive holds them."""

import numpy as np
import pytest
from scipy.signal import lfilter

from emuinfer import Parameter, Problem, Signal
from emuinfer.problems.noise.joint import Noise


@pytest.mark.parametrize("sd", [None, 0.3])
@pytest.mark.parametrize("errors", ["rough", "smooth", "periodic"])
def test_replicates_have_the_noise_that_the_likelihood_expects(errors, sd):
    rng, times = np.random.default_rng(1), np.arange(96) / 96
    misfit = 0.3 * np.sin(2 * np.pi * times) + 0.2 * np.cos(4 * np.pi * times)
    misfit += 0.03 * rng.normal(size=96)
    if errors == "rough":
        misfit = lfilter([0.2], [1, -0.7], rng.normal(size=96))
    period = 1.0 if errors == "periodic" else None
    signal = Signal("y", misfit, times, sd, period)
    problem = Problem(lambda x: times, [Parameter("a", 0, 1)], signal)
    noise = Noise(problem, ["correlated"], misfit)
    (term,) = noise.terms
    values = noise.estimate(misfit)[1]
    copies = term.replicate(np.zeros((4000, 96)), np.tile(values, (4000, 1)), rng)
    if errors != "rough":  # the floor is no part of a replicate
        term.fixed = term._white_by_coefficient

    def spreads(rows):
        return term.standardise(term.project(rows), values, None).std(axis=0)

    np.testing.assert_allclose(spreads(copies), 1, atol=0.06)
    assert spreads(rng.permuted(copies, axis=1)).mean() > 1.2
