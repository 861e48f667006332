"""The compiled density of the emulated posterior."""

import numpy as np
import pytest

from emuinfer.inference.proposals.surrogate import emulated_log_density
from emuinfer.inference.sampling.emulated import EmulatorSampler
from tests.support import decay_problem, trained


@pytest.mark.parametrize("emulator", ["waveform", "rss"])
def test_the_compiled_density_is_the_emulators_prediction(emulator):
    ready = trained(decay_problem(prior_mean=3, prior_sd=1), emulator=emulator)
    local, posterior = ready.main_emulator, ready.posterior
    sampler = EmulatorSampler(ready.modes)
    for position in local.pilot.draws[::1000]:
        expected = posterior.log_density(position, sampler.residual(position))
        assert emulated_log_density(local.surrogate, position) == pytest.approx(expected, abs=1e-5)
    for far in np.random.default_rng(0).random((50, 3)):
        assert np.isfinite(emulated_log_density(local.surrogate, far))
