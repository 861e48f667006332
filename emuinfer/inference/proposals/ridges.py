"""Subchains in straightened coordinates, which take long steps along a thin, curved ridge."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.move import SINGLE_MOVE_REACH, Pilot
from emuinfer.inference.proposals.straightening import (
    ROUNDING_TOLERANCE,
    Chart,
    build_chart,
    straighten,
    unstraighten,
)
from emuinfer.inference.proposals.subchains import Subchains, adapt
from emuinfer.inference.proposals.surrogate import Surrogate, emulated_log_density, new_scratch
from emuinfer.inference.settings import Settings

# These are judgements. Longer pilots and more anchors cost time, and follow a ridge more surely.
_PILOT_STEPS = 3600  # in the second chart; the first gets half as many
_ANCHOR_COUNT = 48


@dataclass(frozen=True, eq=False)
class RidgeMove:
    """A move in straightened coordinates, between two plain ones.

    The plain moves reach whatever the chart does not, and one on each side keeps the whole
    reversible.
    """

    chart: Chart
    straightened: Subchains
    plain: Subchains

    @property
    def name(self) -> str:
        return self.straightened.name

    @property
    def steps(self) -> int:
        return self.straightened.steps

    @property
    def cost(self) -> int:
        return self.straightened.cost

    def propose(
        self, surrogate: Surrogate, start: Floats, rng: Generator, tally: Tally, reach: float = 1.0
    ) -> tuple[Floats, float]:
        """Make the three moves, and return as `Move.propose` does."""
        position, _ = self.plain.propose(surrogate, start, rng, tally, SINGLE_MOVE_REACH * reach)
        position = self._move_along_ridge(surrogate, position, rng, tally, reach)
        position, _ = self.plain.propose(surrogate, position, rng, tally, SINGLE_MOVE_REACH * reach)
        gain = emulated_log_density(surrogate, position) - emulated_log_density(surrogate, start)
        return position, gain

    def _move_along_ridge(
        self, surrogate: Surrogate, start: Floats, rng: Generator, tally: Tally, reach: float
    ) -> Floats:
        """Move in the straightened coordinates.

        A position that the chart does not lead back to stays put, which keeps detailed balance.
        """
        scratch, position = new_scratch(surrogate), np.empty(start.size)
        straight_start = straighten(self.chart, surrogate.process, start)
        log_density = unstraighten(self.chart, surrogate, scratch, straight_start, position)
        if log_density == -np.inf or np.abs(position - start).max() > ROUNDING_TOLERANCE:
            return start
        target = surrogate, scratch, self.chart, position
        straight_end, _ = self.straightened.propose_on(target, straight_start, rng, tally, reach)
        if np.array_equal(straight_end, straight_start):
            return start
        unstraighten(self.chart, surrogate, scratch, straight_end, position)
        return position


def tune_ridge_move(
    surrogate: Surrogate, regions: Sequence[Region], settings: Settings, rng: Generator, dram: Pilot
) -> Pilot:
    """Build a chart and tune subchains in it, and do so again once they have explored the ridge.

    The chart is anchored at the centres of the regions, and at first at the draws of plain `dram`.
    """
    assert isinstance(dram.move, Subchains)
    draws, centres = dram.draws, np.array([region.centre for region in regions])
    parameter_count, dimension = surrogate.process.centre.size, centres.shape[1]
    scratch, peak = new_scratch(surrogate), centres[0]
    unbounded = np.full(dimension, np.inf)
    # Straightened parameters have about unit variance, and the noise's coordinates keep theirs.
    noise_variances = dram.region.covariance.diagonal()[parameter_count:]
    covariance = np.diag(np.append(np.ones(parameter_count), noise_variances))
    for length in (_PILOT_STEPS // 2, _PILOT_STEPS):
        anchors = np.vstack([centres, _thinned(draws, _ANCHOR_COUNT)])
        chart = build_chart(surrogate.process, peak[:parameter_count], anchors[:, :parameter_count])
        region = Region(
            straighten(chart, surrogate.process, peak), covariance, -unbounded, unbounded
        )
        target = surrogate, scratch, chart, np.empty(dimension)
        straight_draws, effective_draws, _, move = adapt(target, region, settings, length, rng)

        straight_draws = np.array(straight_draws[::dimension])
        draws = np.empty_like(straight_draws)
        for straight, draw in zip(straight_draws, draws, strict=True):
            if not np.isfinite(unstraighten(chart, surrogate, scratch, straight, draw)):
                draw[:] = peak
    ridge_move = RidgeMove(chart, move, dram.move)
    return Pilot(draws, effective_draws, dram.region.fitted_to(draws), ridge_move)


def _thinned(draws: Floats, count: int) -> Floats:
    """Return evenly spaced draws, at least `count` of them if there are so many."""
    return draws[:: max(len(draws) // count, 1)]
