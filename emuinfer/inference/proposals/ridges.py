"""Subchains that walk in straight coordinates, and so stride along a thin, curved ridge."""

from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.straightening import Chart, build_chart, straighten, unbend
from emuinfer.inference.proposals.subchains import Subchains, adapt
from emuinfer.inference.proposals.surrogate import Surrogate, emulated_log_density, new_scratch
from emuinfer.inference.settings import Settings

_PLAIN_SHARE = 0.05  # of the moves; they reach whatever the chart does not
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
        self,
        surrogate: Surrogate,
        start: Floats,
        rng: np.random.Generator,
        tally: Tally,
        reach: float = 1.0,
    ) -> tuple[Floats, float]:
        if rng.random() < _PLAIN_SHARE:
            return self.plain.propose(surrogate, start, rng, tally, min(reach, 0.99))
        scratch, end = new_scratch(surrogate), np.empty(start.size)
        origin = straighten(self.chart, surrogate.process, start)
        height = unbend(self.chart, surrogate, scratch, origin, end)
        if height == -np.inf or np.abs(end - start).max() > _SAME_BRANCH:
            return start, 0.0
        target = surrogate, scratch, self.chart, end
        arrival = self.straight.walk_from(target, origin, rng, tally, reach)[0]
        if np.array_equal(arrival, origin):
            return start, 0.0
        unbend(self.chart, surrogate, scratch, arrival, end)
        return end, emulated_log_density(surrogate, end) - emulated_log_density(surrogate, start)


def tune_ridge_walk(
    surrogate: Surrogate,
    known: Floats,
    plain: Subchains,
    settings: Settings,
    rng: np.random.Generator,
) -> Pilot:
    """Begin among draws that are `known`, and take new anchors once more of the ridge is seen."""
    count, size = surrogate.process.centre.size, known.shape[1]
    scratch, unbounded = new_scratch(surrogate), np.full(size, np.inf)
    for share in (0.25, 1):
        anchors = known[np.linspace(0, len(known) - 1, _ANCHORS).astype(int)]
        central = anchors[np.linalg.norm(anchors - anchors.mean(axis=0), axis=1).argmin()]
        chart = build_chart(surrogate.process, central[:count], anchors[:, :count])
        start = straighten(chart, surrogate.process, central)
        widths = np.append(np.ones(count), known[:, count:].var(axis=0) + 1e-6)
        region = Region(start, np.diag(widths), -unbounded, unbounded)
        target = surrogate, scratch, chart, np.empty(size)
        length = int(share * _STEPS_PER_DIMENSION * max(size, 6))
        path, move = adapt(target, start, region, settings, length, rng)
        path = np.array(path[:: max(len(path) // _DRAWS, 1)])
        known = np.empty_like(path)
        heights = [
            unbend(chart, surrogate, scratch, *pair) for pair in zip(path, known, strict=True)
        ]
        known[~np.isfinite(heights)] = central
    return Pilot(known, plain.region.matching(known), RidgeWalk(chart, move, plain))
