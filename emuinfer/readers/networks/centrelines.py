"""A network from centrelines: a vessel for each stretch between two forks.

A path branches off where it leaves the tube of those before it. Every path keeps its whole length,
so nothing is lost in the forks.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy  # which loads each subpackage when it is first used

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.network import Network, Vessel
from emuinfer.readers.networks.paths import Centrelines, read_centrelines
from emuinfer.readers.networks.polydata import PolyData
from emuinfer.readers.networks.source import NetworkFile
from emuinfer.tables.units import factor

_SPACING, _MOST_SAMPLES = 0.25, 4000  # of a path's samples, in radii; and their number
_SAME_FORK = 0.5  # radii, within which two forks are one
_MOST_PATHS = 1000
_FITTED = 80  # radii in a vessel, which is enough for a line
_WIDEST = 2.5  # cm; no artery's radius is larger
_UNEVEN = 0.25  # of the fitted radius, by which a stretch may differ without a note


@dataclass(eq=False)
class _Branch:
    """Even samples of a path, from where it leaves the others."""

    distances: Floats  # from the inlet
    points: Floats
    radii: Floats
    tubes: Floats
    in_fork: Array
    start: float = 0.0
    forks: dict[float, list["_Branch"]] = field(default_factory=dict)  # by their distances

    def from_sample(self, first: int, start: float) -> "_Branch":
        arrays = self.distances, self.points, self.radii, self.tubes, self.in_fork
        distances, points, radii, tubes, in_fork = (own[first:] for own in arrays)
        return _Branch(distances, points, radii, tubes, in_fork, start)


def network_from_centrelines(path: Path, unit: str | None, notes: list[str]) -> NetworkFile:
    """Vessels are numbered from the inlet, a generation at a time."""
    lines = read_centrelines(PolyData(path), path.name, notes)
    if len(lines.paths) > _MOST_PATHS:
        raise InputError(
            f"{path.name} has {len(lines.paths):,} paths. Keep at most {_MOST_PATHS:,}."
        )
    scale, vessels = factor(unit or "cm", "length"), list[Vessel]()
    waiting = [(root := _tree(lines, path.name, notes), root.start, "")]
    for branch, start, parent in waiting:
        end = min((own for own in branch.forks if own > start), default=branch.distances[-1])
        name = str(len(vessels) + 1)
        inlet, outlet, doubt = _radii(branch, start, end)
        vessels.append(
            Vessel(name, parent or None, scale * (end - start), scale * inlet, scale * outlet)
        )
        notes += [f"Vessel '{name}' {doubt}"] * bool(doubt)
        waiting += [(branch, end, name)] * bool(end < branch.distances[-1])
        waiting += [(own, end, name) for own in branch.forks.get(end, ())]
    network, radius = Network(vessels), vessels[0].radius
    if unit is None and radius > _WIDEST:
        raise InputError(
            f"In cm, the inlet of {path.name} has a radius of {radius:.3g}, which no artery has. "
            'Set unit under [network]; most likely to "mm".'
        )
    if max(vessels[index].outlet_radius for index in network.outlets) > 1.2 * radius:
        notes.append(
            f"The inlet is where the lines of {path.name} start, but an outlet is wider. Check "
            "their direction."
        )
    sizes = (
        "their sections' areas"
        if lines.has_areas
        else "inscribed spheres, which are too small where a section is not round"
    )
    notes.append(
        f"The centrelines give {len(vessels)} vessels, and an inlet of radius {radius:.3g} cm. The "
        f"radii are fitted to {sizes}."
        + " The file states no unit; if it is not cm, set unit under [network]."
        * (unit is None)
    )
    return NetworkFile(network, (path,))


def _tree(lines: Centrelines, name: str, notes: list[str]) -> _Branch:
    paths = [own for path in lines.paths if (own := _sampled(lines, path))]
    if not paths:
        raise InputError(f"{name} has no line with a length and a positive radius. Check it.")
    tree = paths[:1]
    for path in paths[1:]:
        points = np.concatenate([own.points for own in tree])
        gaps, nearest = scipy.spatial.KDTree(
            points, compact_nodes=False, balanced_tree=False
        ).query(path.points)
        outside = gaps > np.concatenate([own.tubes for own in tree])[nearest]
        if outside[0]:
            raise InputError(
                f"The lines of {name} do not all start in one vessel. Compute the centrelines "
                "from a single inlet."
            )
        if not outside.any():
            notes.append(f"A line of {name} never leaves the others' vessels, and is left out.")
            continue
        along = np.concatenate([own.distances for own in tree])[nearest]
        leaving, sizes = int(outside.argmax()), np.cumsum([own.distances.size for own in tree])
        parent = tree[np.searchsorted(sizes, nearest[leaving - 1], "right")]
        path.distances += along[0]
        fork = float(min(along[leaving - 1], path.distances[leaving - 1]))
        fork = max(fork, parent.start + (parent.distances[-1] - parent.start) * 1e-3)
        same = _SAME_FORK * path.tubes[leaving - 1]
        near = (own for own in parent.forks if abs(own - fork) < same and own < path.distances[-1])
        tree.append(path.from_sample(leaving, fork := next(near, fork)))
        parent.forks.setdefault(fork, []).append(tree[-1])
    return tree[0]


def _sampled(lines: Centrelines, path: Array) -> _Branch | None:
    """Points without a usable radius still count for the length."""
    steps = np.linalg.norm(np.diff(lines.points[path], axis=0), axis=1)
    distances, sizes = (
        np.append(0.0, np.cumsum(steps)),
        np.stack([lines.radii[path], lines.tubes[path]]),
    )
    if not (distances[-1] > 0 and (usable := np.all((sizes > 0) & (sizes < 1e30), axis=0)).any()):
        return None
    count = int(
        np.clip(distances[-1] / (_SPACING * np.median(sizes[1, usable])), 16, _MOST_SAMPLES)
    )
    even = np.linspace(0, distances[-1], count)
    points = np.column_stack([np.interp(even, distances, own) for own in lines.points[path].T])
    radii, tubes = (np.interp(even, distances[usable], own[usable]) for own in sizes)
    tubes = np.maximum(tubes, even[1])
    return _Branch(even, points, radii, tubes, np.interp(even, distances, lines.in_fork[path]) > 0)


def _radii(branch: _Branch, start: float, end: float) -> tuple[float, float, str]:
    """Fit an exponential taper by repeated medians, away from the forks. Say what it misses."""
    places = np.linspace(start, end, _FITTED)
    radii, tubes, marked = (
        np.interp(places, branch.distances, own)
        for own in (branch.radii, branch.tubes, branch.in_fork)
    )
    clear = marked == 0
    clear &= (places - start >= tubes * (start > 0)) & (
        end - places >= tubes * (end in branch.forks)
    )
    if (
        clear.sum() < _FITTED / 4
    ):  # it is little more than a fork, in which sections are far too large
        return (radius := float(np.median(tubes))), radius, ""
    places, logs = places[clear], np.log(radii[clear])
    slope, level = scipy.stats.siegelslopes(logs, places)
    inlet, outlet = np.exp(
        np.clip(level + slope * np.array([start, end]), *np.quantile(logs, [0.02, 0.98]))
    )
    misfits = scipy.ndimage.median_filter(np.expm1(logs - level - slope * places), 3)
    if abs(misfits[worst := np.abs(misfits).argmax()]) < _UNEVEN:
        return inlet, outlet, ""
    kind, remedy = (
        ("narrower", "add a [[stenosis]]")
        if misfits[worst] < 0
        else ("wider", "split it in a table")
    )
    position = (places[worst] - start) / (end - start)
    return (
        inlet,
        outlet,
        (
            f"is {abs(misfits[worst]):.0%} {kind} in radius at position {position:.2f} than its "
            f"even taper, which leaves that out. If it matters, {remedy}."
        ),
    )
