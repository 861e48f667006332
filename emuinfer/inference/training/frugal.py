"""Training for those who count solves. Each batch first tests the emulator, and then joins it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.designs.ledger import Ledger
from emuinfer.emulation.accuracy import measure_accuracy
from emuinfer.emulation.emulator import Emulator
from emuinfer.emulation.process import MANY
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.search.frugal import batch_size
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.profiles import scout
from emuinfer.inference.search.threads import emulated_climber, emulated_peak, nearest
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.stage import CHECK_INFLATION, LocalStage, Trainer
from emuinfer.problems.simulator import Runs

LEAST_CHECKS = 6
_GROWTH = 0.3  # of a batch, as a share of those before it
_MOST_RUNS = 3000
_NEAREST = 4  # runs for each parameter; far ones would blunt the fit
_NEAR = 3.0  # times the posterior's typical radius


class Frugal(Trainer):
    """No batch depends on the budget. `mode` is the peak as the last emulator has it."""

    def __init__(
        self,
        ledger: Ledger,
        mode: LinearModel,
        settings: Settings,
        seed: int,
        enough: Callable[[LocalStage], bool],
    ) -> None:
        many = mode.posterior.parameters > MANY
        super().__init__(ledger.store, mode, settings, "matern52" if many else None, seed)
        self._ledger, self._enough = ledger, enough

    def train(self, first: Region, budget: float) -> LocalStage | None:
        """Return the last stage that was tested, or else an untested one."""
        ledger, space, region = self._ledger, self._store.problem.space, first
        best, made = None, ledger.runs[:0]
        while True:
            wide = replace(region, covariance=CHECK_INFLATION**2 * region.covariance)
            near = nearest(ledger.runs, space, wide, _NEAREST)
            if (stage := self._fit(near, region, curved=len(made) > 0)) is None:
                return best
            size = max(batch_size(self._dimension), int(_GROWTH * len(made)))
            positions = self._batch(stage, size)[: int(min(ledger.room, budget - len(made)))]
            if len(positions) < LEAST_CHECKS:
                return best or stage
            made, region = (
                made + (check := ledger.run(positions[:, : self._dimension])),
                stage.pilot.region,
            )
            best = replace(
                stage,
                waypoints=self._weighed_waypoints(stage),
                error=self._error(stage.surrogate, check, positions, len(check)),
                border_doubt=self._doubt_of_border(near, check, region),
                accuracy=measure_accuracy(stage.emulator, self._store.problem, check),
            )
            if self._enough(best) or len(made) > _MOST_RUNS:
                return best

    def _follow_peak(self, emulator: Emulator, runs: Runs) -> None:
        """Find the peak again, and how far it reaches. The next batch tests both."""
        reach = np.ptp(self._store.problem.space.to_unit(runs.thetas), axis=0)
        peak = emulated_peak(emulator, self._posterior, self.mode.fit.point, reach)
        if emulator.feasibility.margin(peak.fit.point[None])[0] <= 0:
            return  # it lies beyond a border of failure, where the emulator only extrapolates
        self.mode = peak
        if self._dimension <= MANY:
            climber = emulated_climber(emulator, self._posterior, self.mode.fit.point, 2 * reach)
            self._waypoints = scout(climber, self.mode)

    def _batch(self, stage: LocalStage, size: int) -> Floats:
        """The first two are the ends of the widest axis, where a tail may hide."""
        draws = self._widened(stage, CHECK_INFLATION)
        own = draws[:, : self._dimension]
        along = own @ np.linalg.eigh(np.atleast_2d(np.cov(own.T)))[1][:, -1]
        ends = np.argsort(along)[[len(along) // 100, -1 - len(along) // 100]]
        return draws[[*ends, *self._rng.choice(len(draws), size - 2, replace=size > len(draws))]]

    def _doubt_of_border(self, near: Runs, check: Runs, region: Region) -> float:
        """Draws where the simulator fails would move a mean by about twice their share, in sds."""
        failed = self._store.problem.space.to_unit(near[~near.solved].thetas)
        radii = region.leading(self._dimension).radius(failed) if len(failed) else np.empty(0)
        failures = int((~check.solved).sum())
        bordered = failures or np.any(radii < _NEAR * np.sqrt(self._dimension))
        return 2 * (failures + 1) / (len(check) + 2) if bordered else 0.0
