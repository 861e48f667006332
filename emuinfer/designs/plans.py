"""Space-filling plans on the unit cube, and measures of how well a design fills it.

A plan is an array of points, (size, dimension). It becomes a design when it has been run.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import require_choice, require_count
from emuinfer.core.limits import MAX_DESIGN_RUNS
from emuinfer.problems.simulator import Runs
from emuinfer.problems.space import ParameterSpace

# The size of the first design, over the whole box. These numbers are judgements: a larger design
# is likelier to meet a narrow optimum, but every job pays for its solves. The least size is a power
# of two, at which a Sobol sequence is balanced.
_MIN_GLOBAL_RUNS = 128
_GLOBAL_RUNS_PER_PARAMETER = 16
_MAX_COVERABLE_DIMENSION = 12  # in more dimensions, no affordable design covers the box

_MAXIMIN_STEPS = 4000  # a judgement: more would part the points a little further, and take longer
_DISTANCE_ROUNDING = 1e-12  # distances that differ by less are taken to be equal
_MAX_DISCREPANCY_POINTS = 16_384  # the cost of the discrepancy is quadratic in their number


def sobol(size: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Return a scrambled Sobol sequence. A longer one from the same seed begins with a shorter."""
    log2_size = max(size - 1, 0).bit_length()  # rounded up
    return qmc.Sobol(dimension, rng=rng).random_base2(log2_size)[:size]


def latin_hypercube(size: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Return a Latin hypercube, which has one point in each of `size` equal slices of an axis."""
    return qmc.LatinHypercube(dimension, rng=rng).random(size)


def maximin(size: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Return a Latin hypercube whose closest points are parted by swaps (Morris and Mitchell 1995).

    Each step swaps one coordinate between the most crowded point and a random one, which keeps the
    plan Latin. The swap stays only if both points end further from their nearest neighbours than
    the crowded point was.
    """
    points = latin_hypercube(size, dimension, rng)
    if size < 3:  # no swap changes the distance between two points
        return points
    # A lower bound on each point's distance from its nearest neighbour.
    gaps = _nearest_distances(points)
    for _ in range(_MAXIMIN_STEPS):
        crowded = int(gaps.argmin())
        true_gap = _distances_from(points, crowded).min()
        if true_gap > gaps[crowded] + _DISTANCE_ROUNDING:  # its neighbour has moved away
            gaps[crowded] = true_gap
            continue
        pair = [crowded, int(rng.integers(size))]
        axis = rng.integers(dimension)
        points[pair, axis] = points[pair[::-1], axis]
        distances = np.array([_distances_from(points, index) for index in pair])
        if distances.min() > true_gap:
            gaps = np.minimum(gaps, distances.min(axis=0))
            gaps[pair] = distances.min(axis=1)
        else:
            points[pair, axis] = points[pair[::-1], axis]  # swap them back
    return points


def uniform(size: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Return independent random points, as a baseline for the other plans."""
    return rng.random((size, dimension))


PLANS = {"sobol": sobol, "lhs": latin_hypercube, "maximin": maximin, "random": uniform}


def plan(kind: str, size: int, dimension: int, seed: int = 0) -> Floats:
    """Return `size` points in the unit cube, by the plan of `PLANS` that `kind` names."""
    require_choice("design", kind, PLANS)
    require_count("The size of a design", size, 1, MAX_DESIGN_RUNS)
    return PLANS[kind](size, dimension, np.random.default_rng(seed))


def plan_for(space: ParameterSpace, kind: str, size: int, seed: int = 0) -> Floats:
    """Return a plan for some parameters. Where bounds are a formality, it follows the prior."""
    return space.design_points(plan(kind, size, len(space), seed))


def default_size(dimension: int) -> int:
    """Return the number of runs in the first design over the whole box."""
    if dimension > _MAX_COVERABLE_DIMENSION:
        return _MIN_GLOBAL_RUNS
    return max(_MIN_GLOBAL_RUNS, _GLOBAL_RUNS_PER_PARAMETER * dimension)


@dataclass(frozen=True)
class DesignQuality:
    """How well a design fills the unit cube, and how many of its runs failed.

    Attributes:
        runs: The number of runs.
        discrepancy: The squared centred L2 discrepancy, which is lower for a more even design.
        min_distance: The distance between the two closest points.
        failed: The share of all runs that failed, by the kind of failure.
    """

    runs: int
    discrepancy: float
    min_distance: float
    failed: dict[str, float]


def assess_design(runs: Runs, space: ParameterSpace) -> DesignQuality:
    """Measure the quality of a design that has been run."""
    points = np.clip(space.to_fractions(runs.thetas), 0.0, 1.0)
    return DesignQuality(
        runs=len(runs),
        discrepancy=float(qmc.discrepancy(points[:_MAX_DISCREPANCY_POINTS])),
        min_distance=float(_nearest_distances(points).min()),
        failed={kind: count / len(runs) for kind, count in runs.failures().items()},
    )


def _nearest_distances(points: Floats) -> Floats:
    """Return the distance from each point to its nearest neighbour."""
    distances, _ = KDTree(points).query(points, k=2)
    return distances[:, 1]  # the nearest of all is the point itself


def _distances_from(points: Floats, index: int) -> Floats:
    """Return the distances from one point to all the points, with infinity for itself."""
    distances = np.linalg.norm(points - points[index], axis=1)
    distances[index] = np.inf
    return distances
