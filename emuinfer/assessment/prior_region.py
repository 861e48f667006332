"""The region of the priors over which a simulator can be solved, for a sensitivity analysis.

Sobol indices need independent parameters. If the runs that fail were only left out, those that
remain would be dependent. So the priors are cut back to a box of their quantiles that holds next to
no failures, within which the parameters stay independent.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.designs.plans import plan
from emuinfer.problems.simulator import Runs
from emuinfer.problems.space import ParameterSpace

# These are judgements, which trade solves and the priors' mass against failures that remain.
_MOST_DESIGNS = 6  # each of which is run over what the failures of the last have left
_TOLERATED_FAILURES = 0.005  # of a design's runs; it costs less to leave those out than to cut
# A cut is made this share of the way from a failure to the anchor, since the border of the region
# of failure is only roughly known.
_CUT_MARGIN = 0.15


@dataclass(frozen=True, eq=False)
class PriorRegion:
    """A box in which each parameter lies between two quantiles of its prior.

    Attributes:
        space: The parameters, with their priors.
        lower: For each parameter, the prior's mass below the box.
        upper: For each parameter, the prior's mass below the top of the box.
    """

    space: ParameterSpace
    lower: Floats
    upper: Floats

    @classmethod
    def whole(cls, space: ParameterSpace) -> "PriorRegion":
        """Return the whole of the priors. A flat one is taken over its box, without any tails."""
        parameters = [
            parameter if parameter.prior_has_peak else replace(parameter, tails=None)
            for parameter in space
        ]
        return cls(ParameterSpace(parameters), np.zeros(len(space)), np.ones(len(space)))

    @property
    def mass(self) -> float:
        """The share of the priors' mass that the region holds."""
        return float(np.prod(self.upper - self.lower))

    def probabilities(self, uniform: Floats) -> Floats:
        """Map rows of uniform numbers to the priors' cumulative probabilities in the region."""
        return self.lower + uniform * (self.upper - self.lower)

    def points(self, uniform: Floats) -> Floats:
        """Map rows of uniform numbers to draws from the region, as points of the unit cube."""
        thetas = self.space.from_prior(self.probabilities(uniform))
        return self.space.to_unit(thetas).clip(*self.space.support)

    def limits(self) -> dict[str, list[float]]:
        """Return the least and the greatest value of each parameter, by its name."""
        corners = np.array([self.lower, self.upper])
        is_uncut = (corners == 0) | (corners == 1)
        limits = np.where(is_uncut, self.space.limits, self.space.from_prior(corners))
        return dict(zip(self.space.names, limits.T.tolist(), strict=True))


def solvable_region(
    space: ParameterSpace,
    best: Floats | None,
    run: Callable[[Floats], Runs],
    size: int,
    most_runs: float,
) -> tuple[PriorRegion, Runs]:
    """Cut the priors back until a design over them has next to no failures.

    Args:
        space: The parameters.
        best: The point of the best fit. The nearest run that succeeds is never cut away. Without
            data, that is the one nearest to the middle of all that succeed.
        run: Solves at rows of points.
        size: The number of runs in each design.
        most_runs: A cap on the runs of all the designs together.

    Returns:
        The region, and the runs of the last design, which covers it.
    """
    region = PriorRegion.whole(space)
    design = plan("sobol", size, len(space))
    runs = run(region.points(design))
    design_count = int(min(_MOST_DESIGNS, most_runs / size))
    for _ in range(design_count - 1):
        if not _TOLERATED_FAILURES < np.mean(~runs.solved) < 1:
            break
        probabilities = region.probabilities(design)
        solved_points = region.points(design)[runs.solved]
        offsets = solved_points - (np.median(solved_points, axis=0) if best is None else best)
        anchor = probabilities[runs.solved][np.linalg.norm(offsets, axis=1).argmin()]
        region = _cut_away_failures(region, probabilities[~runs.solved], anchor)
        runs = run(region.points(design))
    return region, runs


def _cut_away_failures(region: PriorRegion, failures: Floats, anchor: Floats) -> PriorRegion:
    """Move a region's faces in until it holds no failure, keeping much of its volume.

    Each failure offers a cut along each axis, between itself and the anchor. The cut that removes
    the most failures, for the log volume that it costs, is made first.

    Args:
        region: That which is cut.
        failures: A row of cumulative probabilities for each run that failed.
        anchor: The same for the point that must stay inside.
    """
    lower, upper = region.lower.copy(), region.upper.copy()
    failures = _rows_within(failures, lower, upper)
    while len(failures):
        cuts = failures + _CUT_MARGIN * (anchor - failures)
        is_above = failures > anchor
        kept_volume = np.where(is_above, cuts - lower, upper - cuts) / (upper - lower)
        failures_beyond = np.where(is_above, _ranks(-failures), _ranks(failures))
        merit = (failures_beyond + 1) / -np.log(kept_volume.clip(1e-12, 1 - 1e-12))
        row, axis = np.unravel_index(merit.argmax(), merit.shape)
        if is_above[row, axis]:
            upper[axis] = cuts[row, axis]
        else:
            lower[axis] = cuts[row, axis]
        failures = _rows_within(np.delete(failures, row, axis=0), lower, upper)
    return replace(region, lower=lower, upper=upper)


def _rows_within(rows: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the rows that lie inside a box."""
    return rows[np.all((rows >= lower) & (rows <= upper), axis=1)]


def _ranks(columns: Floats) -> Array:
    """Return, for each value, how many in its column come before it in ascending order."""
    return columns.argsort(axis=0).argsort(axis=0)
