"""The regions by which the mixture describes the modes."""

from dataclasses import replace

import numpy as np
import pytest

from emuinfer.inference.training.modes import Modes
from tests.inference.known_posteriors import two_wells
from tests.support import trained


@pytest.mark.slow
def test_a_pilot_that_strays_to_the_main_mode_still_describes_the_lesser_one():
    """Jumps go to the same place in another region, so one that spans both modes spoils them."""
    modes = trained(two_wells()).modes
    main, lesser = modes.emulators
    draws = np.vstack([main.pilot.draws, lesser.pilot.draws])
    pilot = replace(lesser.pilot, draws=draws, region=lesser.pilot.region.fitted_to(draws))
    strayed = replace(lesser, pilot=pilot, dispersed_draws=draws)
    region = Modes.of(modes.peaks, [main, strayed]).mixture.regions[1]
    assert 16 * region.centre[0] - 8 == pytest.approx(-2, abs=0.01)
    assert 16 * np.sqrt(region.covariance[0, 0]) == pytest.approx(0.03, rel=0.15)
    assert 16 * np.sqrt(pilot.region.covariance[0, 0]) > 1
