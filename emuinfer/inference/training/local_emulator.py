"""The local emulator of one peak, and the measure of its error."""

from dataclasses import dataclass, field

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.emulation.accuracy import Accuracy
from emuinfer.emulation.emulator import Emulator
from emuinfer.inference.posterior.exact import HUGE, Posterior
from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.surrogate import (
    AnySurrogate,
    emulated_log_densities,
    without_feasibility,
)
from emuinfer.inference.search.linear import LinearModel
from emuinfer.problems.simulator import Runs

# These two are sds of the error in log-likelihood.
TRUSTED_ERROR = 0.6  # at which two thirds of the corrections are accepted
_MISLEADING_ERROR = 30.0  # at which an emulator says less than the peak's own curvature does
NOTABLE_HIDDEN_MASS = 0.025  # all that lies beyond one end of a 95% interval


@dataclass(frozen=True, eq=False)
class LocalEmulator:
    """A frozen local emulator, with its tuned move and its error on fresh runs.

    Attributes:
        emulator: The emulator that is sampled, of the waveform or of the RSS.
        waveform: An emulator of the waveform, which may be the same one.
        surrogate: The emulated posterior.
        pilot: Draws from that, and the move that they have tuned.
        dispersed_draws: Positions that follow the posterior's shape, but are spread more widely.
        fitted_runs: The runs that it was fitted to.
        runs: All the runs that its training asked for, those of its tests included.
        error: The sd of its error in log-likelihood, which is infinite if it was not measured.
        effective_test_runs: The effective number of runs that measured the error.
        accuracy: The error of its outputs on those runs.
        failing_share: The share of its draws at which the simulator may fail.
        hidden_mass: The share of the mass that it all but never proposes, if that was tested.
        probes: The points that this test solved, with those that showed the most of it first.
    """

    emulator: Emulator
    waveform: Emulator
    surrogate: AnySurrogate
    pilot: Pilot
    dispersed_draws: Floats
    fitted_runs: Runs
    runs: Runs
    error: float = np.inf
    effective_test_runs: float = 0.0
    accuracy: Accuracy | None = None
    failing_share: float = 0.0
    hidden_mass: float = 0.0
    probes: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def hides_mass(self) -> bool:
        """Whether chains need proposals that do without it, to reach all of the posterior."""
        return self.hidden_mass > NOTABLE_HIDDEN_MASS

    @property
    def is_trusted(self) -> bool:
        """Whether chains may rely on it."""
        return self.error <= TRUSTED_ERROR and not self.hides_mass

    @property
    def is_vetted(self) -> bool:
        """Whether it is a trusted coarse model that no run of this job has shaped.

        It then has no reason to be worse beyond its own draws than among them.
        """
        coarse, has_learnt = self.emulator.coarse, self.emulator.basis.any()
        return bool(coarse and coarse.is_vetted and self.is_trusted and not has_learnt)

    @property
    def is_informative(self) -> bool:
        """Whether its posterior says more of the true one than the normal approximation does."""
        return self.error <= _MISLEADING_ERROR

    def visits(self, peak: LinearModel) -> bool:
        """Tell whether any of its draws lie as near to a peak as the peak's own draws would."""
        count = peak.fit.point.size
        return peak.region().leading(count).is_visited_by(self.pilot.draws[:, :count])


def log_likelihood_errors(
    posterior: Posterior, surrogate: AnySurrogate, positions: Floats, residuals: Floats
) -> Floats:
    """Return the emulated log-likelihood less the exact one, at positions that were solved."""
    exact = map(posterior.log_density, positions, residuals.clip(-HUGE, HUGE))
    return emulated_log_densities(without_feasibility(surrogate), positions) - list(exact)
