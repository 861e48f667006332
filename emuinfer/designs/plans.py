"""Space-filling plans on the unit cube."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import require_choice, require_count
from emuinfer.core.limits import MAX_DESIGN_RUNS
from emuinfer.problems.simulator import Runs
from emuinfer.problems.space import ParameterSpace

_GLOBAL_RUNS = 128
_MAXIMIN_SWAPS = 4000
_MAX_DISCREPANCY_POINTS = 16_384  # its cost is quadratic


def sobol(size: int, dimension: int, rng: np.random.Generator) -> Floats:
    """A scrambled Sobol sequence. A longer plan from the same seed begins with the shorter."""
    engine = qmc.Sobol(dimension, rng=rng)
    return engine.random_base2(max(size - 1, 0).bit_length())[:size]


def latin_hypercube(size: int, dimension: int, rng: np.random.Generator) -> Floats:
    """One point in each of `size` equal slices of every axis."""
    return qmc.LatinHypercube(dimension, rng=rng).random(size)


def maximin(size: int, dimension: int, rng: np.random.Generator) -> Floats:
    """A Latin hypercube whose closest points are parted by swaps (Morris and Mitchell 1995)."""
    points = latin_hypercube(size, dimension, rng)
    if size < 3:
        return points
    gaps = _nearest_distances(points)
    for _ in range(_MAXIMIN_SWAPS):
        crowded = int(gaps.argmin())
        now = _distances_from(points, crowded).min()
        if now > gaps[crowded] + 1e-12:  # its neighbour has moved since
            gaps[crowded] = now
            continue
        pair, axis = [crowded, int(rng.integers(size))], rng.integers(dimension)
        points[pair, axis] = points[pair[::-1], axis]
        distances = np.array([_distances_from(points, index) for index in pair])
        if distances.min() > now:
            gaps = np.minimum(gaps, distances.min(axis=0))
            gaps[pair] = distances.min(axis=1)
        else:
            points[pair, axis] = points[pair[::-1], axis]
    return points


def uniform(size: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Independent random points, as a baseline."""
    return rng.random((size, dimension))


PLANS = {"sobol": sobol, "lhs": latin_hypercube, "maximin": maximin, "random": uniform}


def plan(kind: str, size: int, dimension: int, seed: int = 0) -> Floats:
    """Return `size` points of the named plan."""
    require_choice("design", kind, PLANS)
    require_count("The size of a design", size, 1, MAX_DESIGN_RUNS)
    return PLANS[kind](size, dimension, np.random.default_rng(seed))


def default_size(dimension: int) -> int:
    """Return the number of runs in a global design. In many dimensions none would cover the box."""
    return max(_GLOBAL_RUNS, 16 * dimension) if dimension <= 12 else _GLOBAL_RUNS


def plan_for(space: ParameterSpace, kind: str, size: int, seed: int = 0) -> Floats:
    """Return the named plan for some parameters, which follows their priors where those lead."""
    return space.design_points(plan(kind, size, len(space), seed))


@dataclass(frozen=True)
class DesignQuality:
    """How well a design fills the unit cube, and how many of its runs failed."""

    runs: int
    discrepancy: float  # centred L2, squared; lower is more even
    min_distance: float
    failed: dict[str, float]  # share of all runs, by kind of failure


def assess_design(runs: Runs, space: ParameterSpace) -> DesignQuality:
    """Measure a design that has been run."""
    points = np.clip(space.to_box(runs.thetas), 0.0, 1.0)
    return DesignQuality(
        runs=len(runs),
        discrepancy=float(qmc.discrepancy(points[:_MAX_DISCREPANCY_POINTS])),
        min_distance=float(_nearest_distances(points).min()),
        failed={kind: count / len(runs) for kind, count in runs.failures().items()},
    )


def _nearest_distances(points: Floats) -> Floats:
    return KDTree(points).query(points, k=2)[0][:, 1]


def _distances_from(points: Floats, index: int) -> Floats:
    distances = np.linalg.norm(points - points[index], axis=1)
    distances[index] = np.inf
    return distances
