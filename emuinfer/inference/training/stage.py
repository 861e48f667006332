"""An emulator of one mode: how it is fitted to runs, and how its error is measured."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.designs.store import RunStore
from emuinfer.emulation.accuracy import Accuracy
from emuinfer.emulation.emulator import MIN_RUNS, Emulator, fit_emulator
from emuinfer.emulation.process import trend_size
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.pilot import run_pilot
from emuinfer.inference.proposals.surrogate import (
    Surrogate,
    build_surrogate,
    emulated_log_density,
    widened,
)
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.profiles import Waypoint, reweighed
from emuinfer.inference.settings import Settings
from emuinfer.problems.simulator import Runs

LOCAL_KERNEL = "rbf"
TOLERANCE = 0.1  # sd of the log-likelihood's error, at which training ends
CHECK_RUNS = 24
# The error is checked over a widened posterior. Checked on its own draws alone, an emulator that
# is too low in a tail would never be caught there.
CHECK_INFLATION = 1.5
_TRUSTED_ERROR, _MISLEADING_ERROR = 0.6, 30.0
_TAIL_ALLOWANCE = 4.0  # times the error that is allowed elsewhere


@dataclass(frozen=True, eq=False)
class LocalStage:
    """A frozen emulator, with its tuned move and its error on fresh runs."""

    emulator: Emulator  # the one that is sampled
    waveform: Emulator
    surrogate: Surrogate
    pilot: Pilot
    runs: Runs  # all that this stage asked for, checks included
    error: float  # sd of the error in log-likelihood; infinite if it could not be measured
    accuracy: Accuracy | None
    waypoints: list[Waypoint]  # none unless the mode proved hard to emulate
    starts: Floats  # positions that are spread more widely than the posterior, and follow its shape
    border_doubt: float = 0.0  # sds by which uncorrected draws where runs fail could move a mean


class Trainer(ABC):
    """Trains round one mode. Its seed is not the sampler's, so that runs are reused."""

    usual_kernel = LOCAL_KERNEL

    def __init__(
        self,
        store: RunStore,
        mode: LinearModel,
        settings: Settings,
        kernel: str | None = None,
        seed: int = 0,
    ) -> None:
        self._store, self.mode, self._settings = store, mode, settings
        self._kernel = kernel or self.usual_kernel
        self._posterior, self._dimension = mode.posterior, mode.posterior.parameters
        self._rng = np.random.default_rng(seed)
        self._latest: Pilot | None = None
        self._waypoints: list[Waypoint] = []

    @abstractmethod
    def train(self, first: Region, budget: float) -> LocalStage | None:
        """Spend at most `budget` runs, beginning in the region `first`.

        There is no stage if no emulator could be fitted.
        """

    def _run(self, positions: Floats) -> Runs:
        points = positions[:, : self._dimension]
        return self._store.run(points, "training", "Running the local design")

    def _fit(self, runs: Runs, region: Region, curved: bool) -> LocalStage | None:
        store, target, count = self._store, self._settings.emulator, int(runs.solved.sum())
        curved &= count >= 3 * trend_size(self._dimension, 2)

        def fit(target: str) -> Emulator:
            return fit_emulator(
                store.problem, runs, target, self._kernel, store.folder,
                standardise=self.mode.standardise, curved=curved,
            )  # fmt: skip

        if count < MIN_RUNS:
            return None
        try:
            with progress.stage("Fitting the local emulator"):
                emulator = fit(target)
                waveform = emulator if target == "waveform" else fit("waveform")
                self._follow_peak(waveform, runs)
                surrogate = build_surrogate(self._posterior, emulator, self._peak())
                pilot = self._pilot(surrogate, region)
        except np.linalg.LinAlgError:
            return None
        self._latest = pilot
        return LocalStage(emulator, waveform, surrogate, pilot, runs, np.inf, None, [], pilot.draws)

    def _follow_peak(self, emulator: Emulator, runs: Runs) -> None:  # noqa: B027
        """A peak that was found on the simulator stays where it is."""

    def _pilot(self, surrogate: Surrogate, region: Region) -> Pilot:
        """Start at the peak: the centre of a curved posterior lies outside it."""
        known = np.array([self.mode.position, *(waypoint.position for waypoint in self._waypoints)])
        return run_pilot(surrogate, known, region, self._settings, self._rng, self._latest)

    def _weighed_waypoints(self, stage: LocalStage) -> list[Waypoint]:
        """An emulator knows the mass at each better than Laplace's method does."""
        if not self._waypoints:
            return []
        density = partial(emulated_log_density, stage.surrogate)
        return reweighed(self.mode, self._waypoints, density)

    def _peak(self) -> float:
        return self._posterior.noise.log_marginal(self.mode.fit.residual, self.mode.position)

    def _widened(self, stage: LocalStage, inflation: float) -> Floats:
        """In many dimensions a little widening already moves every draw out of the posterior."""
        inflation = 1 + (inflation - 1) * min(np.sqrt(8 / self._posterior.dimension), 1)
        tempered = widened(stage.surrogate, inflation, self.mode.height)
        return self._pilot(tempered, stage.pilot.region).draws

    def _error(self, surrogate: Surrogate, check: Runs, draws: Floats, typical: int) -> float:
        """A constant error cancels in every ratio, so only its spread counts.

        The checks after the `typical` ones are the outermost, where being too low hides a tail.
        """
        count = int(check.solved[:typical].sum())
        if count < 3:
            return np.inf
        space = self._posterior.problem.space
        positions = draws.copy()
        positions[:, : len(space)] = space.to_unit(check.thetas).clip(*space.support)
        residuals = self._posterior.problem.observations - check.successes().outputs
        errors = log_likelihood_errors(
            self._posterior, surrogate, positions[check.solved], residuals
        )
        if not np.isfinite(errors).all():
            return np.inf
        hidden = np.median(errors) - errors[count:].min(initial=np.inf)
        return float(max(errors[:count].std(ddof=1), hidden / _TAIL_ALLOWANCE))


def is_trusted(stage: LocalStage | None) -> bool:
    """Tell whether chains may rely on an emulator."""
    return stage is not None and stage.error <= _TRUSTED_ERROR


def knows_shape(stage: LocalStage) -> bool:
    """Tell whether an emulator's posterior says more of the true one than the peak does."""
    return stage.error <= _MISLEADING_ERROR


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
