"""Subchains in straightened coordinates, which take long steps along a thin, curved ridge."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.straightening import Chart, build_chart, straighten, unstraighten
from emuinfer.inference.proposals.subchains import Subchains, adapt
from emuinfer.inference.proposals.surrogate import Surrogate, emulated_log_density, new_scratch
from emuinfer.inference.settings import Settings

# These are judgements. Longer pilots and more anchors cost time, and follow a ridge more surely.
_PLAIN_REACH = 0.9  # below 1, so that each plain move is a single short subchain
_PILOT_STEPS_PER_DIMENSION = 600
_MIN_PILOT_DIMENSION = 6  # a smaller problem gets the pilot of this one
_PILOT_SHARES = (0.25, 1)  # of that length, for the first chart and for the second
_ANCHOR_COUNT = 48
_KEPT_DRAWS = 600
_ROUND_TRIP_TOLERANCE = 1e-4  # in the unit cube; a larger miss is on another branch of the chart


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

    def propose(
        self, surrogate: Surrogate, start: Floats, rng: Generator, tally: Tally, reach: float = 1.0
    ) -> tuple[Floats, float]:
        """Make the three moves, and return as `Move.propose` does."""
        position, _ = self.plain.propose(surrogate, start, rng, tally, _PLAIN_REACH * reach)
        position = self._move_along_ridge(surrogate, position, rng, tally, reach)
        position, _ = self.plain.propose(surrogate, position, rng, tally, _PLAIN_REACH * reach)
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
        if log_density == -np.inf or np.abs(position - start).max() > _ROUND_TRIP_TOLERANCE:
            return start
        target = surrogate, scratch, self.chart, position
        straight_end, _ = self.straightened.propose_on(target, straight_start, rng, tally, reach)
        if np.array_equal(straight_end, straight_start):
            return start
        unstraighten(self.chart, surrogate, scratch, straight_end, position)
        return position


def tune_ridge_move(
    surrogate: Surrogate,
    mode_positions: Floats,
    draws: Floats,
    plain: Subchains,
    settings: Settings,
    rng: Generator,
) -> Pilot:
    """Build a chart and tune subchains in it, and do so again once they have explored the ridge.

    Args:
        surrogate: The emulated posterior.
        mode_positions: Positions that surely lie in the mode, its peak first. They are anchors.
        draws: Earlier draws, of which some anchor the first chart too.
        plain: DRAM as it was tuned in the unit cube.
        settings: The user's choice of sampler.
        rng: The generator.
    """
    parameter_count, dimension = surrogate.process.centre.size, mode_positions.shape[1]
    scratch, peak = new_scratch(surrogate), mode_positions[0]
    unbounded = np.full(dimension, np.inf)
    # Straightened parameters have about unit variance, and the noise's coordinates keep theirs.
    noise_variances = plain.region.covariance.diagonal()[parameter_count:]
    covariance = np.diag(np.append(np.ones(parameter_count), noise_variances))
    for share in _PILOT_SHARES:
        anchors = np.vstack([mode_positions, _thinned(draws, _ANCHOR_COUNT)])
        chart = build_chart(surrogate.process, peak[:parameter_count], anchors[:, :parameter_count])
        start = straighten(chart, surrogate.process, peak)
        region = Region(start, covariance, -unbounded, unbounded)
        target = surrogate, scratch, chart, np.empty(dimension)
        length = int(share * _PILOT_STEPS_PER_DIMENSION * max(dimension, _MIN_PILOT_DIMENSION))
        straight_draws, move = adapt(target, start, region, settings, length, rng)

        straight_draws = np.array(_thinned(straight_draws, _KEPT_DRAWS))
        draws = np.empty_like(straight_draws)
        for straight, draw in zip(straight_draws, draws, strict=True):
            if not np.isfinite(unstraighten(chart, surrogate, scratch, straight, draw)):
                draw[:] = peak
    return Pilot(draws, plain.region.fitted_to(draws), RidgeMove(chart, move, plain))


def _thinned(draws: Floats, count: int) -> Floats:
    """Return evenly spaced draws, at least `count` of them if there are so many."""
    return draws[:: max(len(draws) // count, 1)]
