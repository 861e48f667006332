"""An emulator of one mode, and how its error is measured."""

from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.emulation.accuracy import Accuracy
from emuinfer.emulation.emulator import Emulator
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.surrogate import Surrogate, emulated_log_density
from emuinfer.inference.search.linear import LinearModel
from emuinfer.problems.simulator import Runs

# Sds of the error in log-likelihood. At the first, two thirds of the corrections are accepted. At
# the second, the emulator says less of the posterior than the peak's own curvature does.
TRUSTED_ERROR, _MISLEADING_ERROR = 0.6, 30.0
_NOTABLY_HIDDEN = 0.025  # of the mass, which is all that lies beyond one end of a 95% interval


@dataclass(frozen=True, eq=False)
class Stage:
    """A frozen emulator, with its tuned move and its error on fresh runs."""

    emulator: Emulator  # the one that is sampled
    waveform: Emulator
    surrogate: Surrogate
    pilot: Pilot
    starts: Floats  # positions that are spread more widely than the posterior, and follow its shape
    fitted: Runs  # what it was fitted to
    runs: Runs  # all that its training asked for, checks included
    error: float = np.inf  # sd of the error in log-likelihood; infinite if it was not measured
    checks: float = 0.0  # the effective number of runs that measured it
    accuracy: Accuracy | None = None
    failing: float = 0.0  # the share of its draws at which the simulator may fail
    hidden: float = 0.0  # the share of the mass that it all but never proposes, if that was tested

    @property
    def hides_mass(self) -> bool:
        """Whether chains need steps that owe nothing to it, to reach all of the posterior."""
        return self.hidden > _NOTABLY_HIDDEN

    @property
    def is_trusted(self) -> bool:
        """Whether chains may rely on it."""
        return self.error <= TRUSTED_ERROR and not self.hides_mass

    @property
    def knows_shape(self) -> bool:
        """Whether its posterior says more of the true one than the peak does."""
        return self.error <= _MISLEADING_ERROR

    def visits(self, peak: LinearModel) -> bool:
        """Tell whether any of its draws lie as near to a peak as the peak's own would."""
        size = peak.fit.point.size
        radii = peak.region().leading(size).radius(self.pilot.draws[:, :size])
        return bool(radii.min() < np.sqrt(size) + 1)


def log_likelihood_errors(
    posterior: Posterior, surrogate: Surrogate, positions: Floats, residuals: Floats
) -> Floats:
    """Return the emulated log-likelihood less the exact one, at positions that were solved."""
    smooth = surrogate._replace(border=surrogate.border._replace(coefficients=np.empty(0)))
    return np.array(
        [
            emulated_log_density(smooth, position)
            - posterior.log_density(position, residual.clip(-1e100, 1e100))
            for position, residual in zip(positions, residuals, strict=True)
        ]
    )
