"""A network from centrelines, with a vessel for each part of a path between two forks.

Each path runs from the inlet to one outlet. The inscribed spheres along it sweep out a tube, and a
path branches off where it leaves the tubes of those before it. Every path keeps its whole length,
so nothing is lost in the forks. A taper is then fitted to the radii of each vessel.

The thresholds here are judgements with no published source.
"""

from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy  # which loads each subpackage when it is first used

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.network import Network, Vessel
from emuinfer.readers.networks.centreline_paths import Centrelines, read_centrelines
from emuinfer.readers.networks.network_file import NetworkFile
from emuinfer.readers.networks.polydata import PolyData
from emuinfer.tables.numbers import MAX_MAGNITUDE
from emuinfer.tables.units import conversion_factor

# A path is resampled at this spacing, in radii. A finer one places forks better, and costs time.
_SAMPLE_SPACING = 0.25
_MIN_PATH_SAMPLES, _MAX_PATH_SAMPLES = 16, 4000
_MAX_PATHS = 1000  # Each is compared with all before it, so the cost is their square.
_SAME_FORK_DISTANCE = 0.5  # radii; two forks that are closer would leave a uselessly short vessel
_FITTED_RADII = 80  # in a vessel, which is enough for a line
_MAX_RADIUS = 2.5  # cm; no artery's is larger, so a file with a larger one is in another unit
_WIDER_OUTLET = 1.2  # inlet radii, beyond which an outlet suggests that the lines run backwards
# The share by which a radius may miss the fitted taper without a note. A lower one would report
# the noise of segmentation, and a higher one would pass over a stenosis.
_NOTABLE_MISFIT = 0.25


@dataclass(eq=False)
class _Branch:
    """Even samples of a path, from where it leaves the others. Lengths are in the file's unit."""

    distances: Floats  # from the inlet, along the path
    points: Floats
    radii: Floats
    tube_radii: Floats
    in_fork: Array
    start: float = 0.0  # the distance of the fork at which it begins
    forks: dict[float, list["_Branch"]] = field(default_factory=dict)  # daughters, by distance

    def from_sample(self, first: int, start: float) -> "_Branch":
        """Return the part from sample `first` on, as a branch that forks off at `start`."""
        return _Branch(
            self.distances[first:],
            self.points[first:],
            self.radii[first:],
            self.tube_radii[first:],
            self.in_fork[first:],
            start,
        )


class _Taper(NamedTuple):
    """The radii that are fitted to a vessel."""

    inlet_radius: float
    outlet_radius: float
    remark: str = ""  # on a narrowing or a widening that the fit leaves out


def network_from_centrelines(path: Path, unit: str | None, notes: list[str]) -> NetworkFile:
    """Read a .vtp file of centrelines, whose lengths are in `unit`, or else in cm."""
    centrelines = read_centrelines(PolyData(path), path.name, notes)
    if len(centrelines.paths) > _MAX_PATHS:
        raise InputError(
            f"{path.name} has {len(centrelines.paths):,} paths. Keep at most {_MAX_PATHS:,}."
        )
    to_cm = conversion_factor(unit, "length") if unit else 1.0
    vessels = _cut_into_vessels(_build_tree(centrelines, path.name, notes), to_cm, notes)
    network = Network(vessels)
    inlet_radius = vessels[0].radius
    if unit is None and inlet_radius > _MAX_RADIUS:
        raise InputError(
            f"In cm, the inlet of {path.name} has a radius of {inlet_radius:.3g}, which no artery "
            'has. Set unit under [network]; most likely to "mm".'
        )
    widest_outlet = max(vessels[index].outlet_radius for index in network.outlets)
    if widest_outlet > _WIDER_OUTLET * inlet_radius:
        notes.append(
            f"The inlet is where the lines of {path.name} start, but an outlet is wider. Check "
            "their direction."
        )
    if centrelines.has_areas:
        fitted_to = "their sections' areas"
    else:
        fitted_to = "inscribed spheres, which are too small where a section is not round"
    summary = (
        f"The centrelines give {len(vessels)} vessels, and an inlet of radius {inlet_radius:.3g} "
        f"cm. The radii are fitted to {fitted_to}."
    )
    if unit is None:
        summary += " The file states no unit; if it is not cm, set unit under [network]."
    notes.append(summary)
    return NetworkFile(network, (path,))


def _cut_into_vessels(root: _Branch, to_cm: float, notes: list[str]) -> list[Vessel]:
    """Cut the branches at their forks. Vessels are numbered from 1, a generation at a time."""
    vessels: list[Vessel] = []
    queue: deque[tuple[_Branch, float, str | None]] = deque([(root, root.start, None)])
    while queue:
        branch, start, parent = queue.popleft()
        end = min((fork for fork in branch.forks if fork > start), default=branch.distances[-1])
        name = str(len(vessels) + 1)
        taper = _fit_taper(branch, start, end)
        length = to_cm * (end - start)
        vessels.append(
            Vessel(name, parent, length, to_cm * taper.inlet_radius, to_cm * taper.outlet_radius)
        )
        if taper.remark:
            notes.append(f"Vessel '{name}' {taper.remark}")
        if end < branch.distances[-1]:
            queue.append((branch, end, name))
        queue.extend((daughter, end, name) for daughter in branch.forks.get(end, ()))
    return vessels


def _build_tree(centrelines: Centrelines, file_name: str, notes: list[str]) -> _Branch:
    """Attach each path to the branch whose tube it leaves, and return the root."""
    resampled = [_resample(centrelines, path) for path in centrelines.paths]
    paths = [path for path in resampled if path is not None]
    if not paths:
        raise InputError(f"{file_name} has no line with a length and a positive radius. Check it.")
    tree = paths[:1]
    for path in paths[1:]:
        tree_points = np.concatenate([branch.points for branch in tree])
        search = scipy.spatial.KDTree(tree_points, compact_nodes=False, balanced_tree=False)
        gaps, nearest = search.query(path.points)
        is_outside = gaps > np.concatenate([branch.tube_radii for branch in tree])[nearest]
        if is_outside[0]:
            raise InputError(
                f"The lines of {file_name} do not all start in one vessel. Compute the centrelines "
                "from a single inlet."
            )
        if is_outside.any():
            tree.append(_attach(path, tree, nearest, int(is_outside.argmax())))
        else:
            notes.append(
                f"A line of {file_name} never leaves the others' vessels, and is left out."
            )
    return tree[0]


def _attach(path: _Branch, tree: list[_Branch], nearest: Array, first_outside: int) -> _Branch:
    """Make a branch of the part of a path that has left the tree, and add it to its parent's forks.

    Args:
        path: The whole path. Its distances are moved so that they count from the tree's inlet.
        tree: The branches so far.
        nearest: For each sample of the path, the nearest among all samples of the tree in order.
        first_outside: The first sample of the path that is outside the tree's tubes.
    """
    last_inside = first_outside - 1
    tree_distances = np.concatenate([branch.distances for branch in tree])[nearest]
    branch_ends = np.cumsum([branch.distances.size for branch in tree])
    parent = tree[np.searchsorted(branch_ends, nearest[last_inside], "right")]
    path.distances += tree_distances[0]
    fork = float(min(tree_distances[last_inside], path.distances[last_inside]))
    # The parent needs some length before its first fork.
    fork = max(fork, parent.start + (parent.distances[-1] - parent.start) * 1e-3)
    tolerance = _SAME_FORK_DISTANCE * path.tube_radii[last_inside]
    for earlier_fork in parent.forks:
        if abs(earlier_fork - fork) < tolerance and earlier_fork < path.distances[-1]:
            fork = earlier_fork
            break
    daughter = path.from_sample(first_outside, fork)
    parent.forks.setdefault(fork, []).append(daughter)
    return daughter


def _resample(centrelines: Centrelines, path: Array) -> _Branch | None:
    """Sample a path evenly, or return None if it has no length or no usable radius.

    Points without a usable radius still count for the length.
    """
    points = centrelines.points[path]
    distances = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    radii, tube_radii = centrelines.radii[path], centrelines.tube_radii[path]
    usable = (radii > 0) & (radii < MAX_MAGNITUDE) & (tube_radii > 0) & (tube_radii < MAX_MAGNITUDE)
    if not (distances[-1] > 0 and usable.any()):
        return None
    spacing = _SAMPLE_SPACING * np.median(tube_radii[usable])
    count = int(np.clip(distances[-1] / spacing, _MIN_PATH_SAMPLES, _MAX_PATH_SAMPLES))
    even, step = np.linspace(0, distances[-1], count, retstep=True)
    even_tube_radii = np.interp(even, distances[usable], tube_radii[usable])
    return _Branch(
        distances=even,
        points=np.column_stack([np.interp(even, distances, axis) for axis in points.T]),
        radii=np.interp(even, distances[usable], radii[usable]),
        tube_radii=np.maximum(even_tube_radii, step),  # A thinner tube would leak between samples.
        in_fork=np.interp(even, distances, centrelines.in_fork[path]) > 0,
    )


def _fit_taper(branch: _Branch, start: float, end: float) -> _Taper:
    """Fit an exponential taper between two distances, by Siegel's repeated medians.

    Sections are far too large in a fork, so those within a radius of one are left out.
    """
    distances = np.linspace(start, end, _FITTED_RADII)
    radii = np.interp(distances, branch.distances, branch.radii)
    tube_radii = np.interp(distances, branch.distances, branch.tube_radii)
    is_clear = np.interp(distances, branch.distances, branch.in_fork) == 0
    if start > 0:
        is_clear &= distances - start >= tube_radii
    if end in branch.forks:
        is_clear &= end - distances >= tube_radii
    if is_clear.sum() < _FITTED_RADII / 4:  # The vessel is little more than a fork.
        radius = float(np.median(tube_radii))
        return _Taper(radius, radius)

    distances, log_radii = distances[is_clear], np.log(radii[is_clear])
    slope, intercept = scipy.stats.siegelslopes(log_radii, distances)
    # The line must not run beyond the radii that were seen, apart from outliers among those.
    lowest, highest = np.quantile(log_radii, [0.02, 0.98])
    log_ends = np.clip(intercept + slope * np.array([start, end]), lowest, highest)
    inlet_radius, outlet_radius = np.exp(log_ends)

    misfits = scipy.ndimage.median_filter(np.expm1(log_radii - intercept - slope * distances), 3)
    worst = np.abs(misfits).argmax()
    if abs(misfits[worst]) < _NOTABLE_MISFIT:
        return _Taper(inlet_radius, outlet_radius)
    if misfits[worst] < 0:
        comparison, remedy = "narrower", "add a [[stenosis]]"
    else:
        comparison, remedy = "wider", "split it in a table"
    position = (distances[worst] - start) / (end - start)
    remark = (
        f"is {abs(misfits[worst]):.0%} {comparison} in radius at position {position:.2f} than its "
        f"even taper, which leaves that out. If it matters, {remedy}."
    )
    return _Taper(inlet_radius, outlet_radius, remark)
