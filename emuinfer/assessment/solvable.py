"""The part of a prior over which a simulator can be solved, as a box of the prior's quantiles."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.designs.plans import plan
from emuinfer.problems.simulator import Runs
from emuinfer.problems.space import ParameterSpace

_MOST_DESIGNS = 6  # each of which is run over what the failures of the last have left
_FEW_FAILURES = 0.005  # of a design's runs; it costs less to leave those out than to cut them away
_MARGIN = 0.15  # of the way from a failure to the anchor, since its border is only roughly known


@dataclass(frozen=True, eq=False)
class PriorRegion:
    """Each parameter between two quantiles of its prior, within which they stay independent."""

    space: ParameterSpace
    lower: Floats
    upper: Floats

    @classmethod
    def whole(cls, space: ParameterSpace) -> "PriorRegion":
        """Return all of the priors. A flat one is taken over its box, without any tails."""
        parameters = (p if p.has_shape else replace(p, tails=None) for p in space)
        return cls(ParameterSpace(parameters), np.zeros(len(space)), np.ones(len(space)))

    @property
    def mass(self) -> float:
        """The share of the prior that it holds."""
        return float(np.prod(self.upper - self.lower))

    def shares(self, uniform: Floats) -> Floats:
        """Map rows of the unit cube to shares of each prior."""
        return self.lower + uniform * (self.upper - self.lower)

    def points(self, uniform: Floats) -> Floats:
        """Map rows of the unit cube to draws of the prior, in the space's own coordinates."""
        thetas = self.space.from_prior(self.shares(uniform))
        return self.space.to_unit(thetas).clip(*self.space.support)

    def limits(self) -> dict[str, list[float]]:
        """Return the least and the greatest value of each parameter."""
        corners = np.array([self.lower, self.upper])
        is_uncut = (corners == 0) | (corners == 1)
        values = np.where(is_uncut, self.space.limits, self.space.from_prior(corners))
        return dict(zip(self.space.names, values.T.tolist(), strict=True))


def solvable_region(
    space: ParameterSpace, best: Floats, run: Callable[[Floats], Runs], size: int, most_runs: float
) -> tuple[PriorRegion, Runs]:
    """Cut the prior back until a design over it has next to no failures. Return that design too.

    Args:
        space: The parameters.
        best: The point of the best fit, near which nothing is cut away.
        run: Solves at rows of points.
        size: The number of runs in each design.
        most_runs: A cap on those of all the designs.
    """
    region, uniform = PriorRegion.whole(space), plan("sobol", size, len(space))
    runs = run(region.points(uniform))
    for _ in range(int(min(_MOST_DESIGNS, most_runs / size)) - 1):
        if not _FEW_FAILURES < np.mean(~runs.solved) < 1:
            break
        shares, distances = region.shares(uniform), region.points(uniform) - best
        anchor = shares[runs.solved][np.linalg.norm(distances[runs.solved], axis=1).argmin()]
        lower, upper = without_failures(region.lower, region.upper, shares[~runs.solved], anchor)
        region = replace(region, lower=lower, upper=upper)
        runs = run(region.points(uniform))
    return region, runs


def without_failures(
    lower: Floats, upper: Floats, failures: Floats, anchor: Floats
) -> tuple[Floats, Floats]:
    """Cut a box back until no failure is inside, keeping the anchor and much of the volume."""
    lower, upper = lower.copy(), upper.copy()
    while len(failures := failures[np.all((failures >= lower) & (failures <= upper), axis=1)]):
        cuts = failures + _MARGIN * (anchor - failures)
        above = failures > anchor
        kept = np.where(above, cuts - lower, upper - cuts) / (upper - lower)
        # Take the cut that removes the most failures for the volume that it costs.
        removed = np.where(above, (-failures).argsort(0).argsort(0), failures.argsort(0).argsort(0))
        merit = (removed + 1) / -np.log(kept.clip(1e-12, 1 - 1e-12))
        row, axis = np.unravel_index(merit.argmax(), merit.shape)
        (upper if above[row, axis] else lower)[axis] = cuts[row, axis]
        failures = np.delete(failures, row, axis=0)
    return lower, upper
