"""Subchains that walk in straight coordinates, and so stride along a thin, curved ridge."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.straightening import Chart, build_chart, straighten, unbend
from emuinfer.inference.proposals.subchains import Subchains, adapt
from emuinfer.inference.proposals.surrogate import Surrogate, emulated_log_density, new_scratch
from emuinfer.inference.settings import Settings

_PLAIN_STRIDE = 0.9
_STEPS_PER_DIMENSION = 600
_ANCHORS, _DRAWS = 48, 600
_SAME_BRANCH = 1e-4  # in the unit cube


@dataclass(frozen=True, eq=False)
class RidgeWalk:
    """A point that the chart does not lead back to is left where it is, which keeps the balance."""

    chart: Chart
    straight: Subchains
    plain: Subchains

    @property
    def name(self) -> str:
        return self.straight.name

    @property
    def steps(self) -> int:
        return self.straight.steps

    def propose(
        self, surrogate: Surrogate, start: Floats, rng: Generator, tally: Tally, stride: float = 1.0
    ) -> tuple[Floats, float]:
        # Plain steps on both sides reach whatever the chart does not, and keep the move reversible.
        position = self.plain.propose(surrogate, start, rng, tally, _PLAIN_STRIDE * stride)[0]
        position = self._along(surrogate, position, rng, tally, stride)
        position = self.plain.propose(surrogate, position, rng, tally, _PLAIN_STRIDE * stride)[0]
        heights = [emulated_log_density(surrogate, end) for end in (start, position)]
        return position, heights[1] - heights[0]

    def _along(
        self, surrogate: Surrogate, start: Floats, rng: Generator, tally: Tally, stride: float
    ) -> Floats:
        scratch, end = new_scratch(surrogate), np.empty(start.size)
        origin = straighten(self.chart, surrogate.process, start)
        height = unbend(self.chart, surrogate, scratch, origin, end)
        if height == -np.inf or np.abs(end - start).max() > _SAME_BRANCH:
            return start
        target = surrogate, scratch, self.chart, end
        arrival = self.straight.walk_from(target, origin, rng, tally, stride)[0]
        if np.array_equal(arrival, origin):
            return start
        unbend(self.chart, surrogate, scratch, arrival, end)
        return end


def tune_ridge_walk(
    surrogate: Surrogate,
    known: Floats,
    draws: Floats,
    plain: Subchains,
    settings: Settings,
    rng: Generator,
) -> Pilot:
    """Anchor at `known` positions and earlier `draws`, and again once the ridge has been walked."""
    count, size = surrogate.process.centre.size, known.shape[1]
    scratch, unbounded = new_scratch(surrogate), np.full(size, np.inf)
    central = known[0]
    for share in (0.25, 1):
        anchors = np.vstack([known, draws[:: max(len(draws) // _ANCHORS, 1)]])
        chart = build_chart(surrogate.process, central[:count], anchors[:, :count])
        start = straighten(chart, surrogate.process, central)
        widths = np.append(np.ones(count), plain.region.covariance.diagonal()[count:])
        region = Region(start, np.diag(widths), -unbounded, unbounded)
        target = surrogate, scratch, chart, np.empty(size)
        length = int(share * _STEPS_PER_DIMENSION * max(size, 6))
        path, move = adapt(target, start, region, settings, length, rng)
        path = np.array(path[:: max(len(path) // _DRAWS, 1)])
        draws = np.empty_like(path)
        for straight, draw in zip(path, draws, strict=True):
            if not np.isfinite(unbend(chart, surrogate, scratch, straight, draw)):
                draw[:] = central
    return Pilot(draws, plain.region.matching(draws), RidgeWalk(chart, move, plain))
