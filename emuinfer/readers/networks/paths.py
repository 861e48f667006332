"""From a file of centrelines to its paths, each from the inlet to one outlet.

VMTK lists the paths themselves, whole or in tracts. SimVascular lists a tree of short lines.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_CENTRELINE_POINTS
from emuinfer.readers.networks.polydata import PolyData

SPHERE, SECTION = "MaximumInscribedSphereRadius", "CenterlineSectionArea"


@dataclass(frozen=True, eq=False)
class Centrelines:
    """Points with their sizes, and the paths through them."""

    points: Floats
    radii: Floats  # of the section's area, if the file has that
    tubes: Floats  # the radii of the inscribed spheres, if it has those
    in_fork: Array  # as the file marks them
    paths: list[Array]
    has_areas: bool


def read_centrelines(data: PolyData, name: str, notes: list[str]) -> Centrelines:
    """Refuse a file that has no lines, or no sizes."""
    points, cells = data.array("Points"), _cells(data)
    if points is None or not cells:
        raise InputError(
            f"{name} has no lines. Give the centrelines, and not the vessels' surface."
        )
    count, sphere, area = (
        points.size // 3,
        data.array("PointData", SPHERE),
        data.array("PointData", SECTION),
    )
    sizes = [
        own
        for own in (sphere, None if area is None else np.sqrt(area.clip(0) / np.pi))
        if own is not None
    ]
    if not sizes:
        raise InputError(f"{name} gives no radii. It needs {SPHERE} or {SECTION} at its points.")
    forks, used = data.array("PointData", "BifurcationId"), np.concatenate(cells)
    in_fork = np.zeros(count, bool) if forks is None else forks >= 0
    is_whole = points.size % 3 == 0 and all(own.size == count for own in (*sizes, in_fork))
    if not (
        is_whole
        and np.all(np.abs(points.astype(float)) < 1e30)
        and 0 <= used.min() <= used.max() < count
    ):
        raise data.refusal("has arrays that do not match its points")
    points = points.astype(float).reshape(-1, 3)
    blanking, owners, tracts = (
        _of_lines(data, key, len(cells)) for key in ("Blanking", "CenterlineIds", "TractIds")
    )
    for cell, is_blanked in zip(cells, blanking or (), strict=False):
        in_fork[cell] |= bool(is_blanked)
    if owners and tracts:
        joined = defaultdict(list)
        for number in np.argsort(tracts, kind="stable"):
            joined[owners[number]].append(cells[number])
        paths = _from_the_inlet([np.concatenate(joined[own]) for own in sorted(joined)], points)
    elif used.size == 2 * len(cells):
        paths = _through_tree(_inlet_first(cells, points, name, notes), points, name)
    else:
        paths = _through_tree(_from_the_inlet(cells, points), points, name)
    return Centrelines(
        points, sizes[-1].astype(float), sizes[0].astype(float), in_fork, paths, area is not None
    )


def _cells(data: PolyData) -> list[Array]:
    joined, ends = data.array("Lines", "connectivity"), data.array("Lines", "offsets")
    if joined is None or ends is None or not ends.size:
        return []
    if ends[-1] != joined.size or np.diff(ends.astype(int), prepend=0).min() < 1:
        raise data.refusal("has lines that do not match their offsets")
    return np.split(joined.astype(int), ends[:-1].astype(int))


def _of_lines(data: PolyData, name: str, count: int) -> list[int] | None:
    """Cell data has the single vertices first, and then the lines."""
    values, vertices = data.array("CellData", name), data.array("Verts", "offsets")
    first = 0 if vertices is None else vertices.size
    return (
        None
        if values is None or values.size < first + count
        else values[first : first + count].tolist()
    )


def _from_the_inlet(lines: list[Array], points: Floats) -> list[Array]:
    """Paths that all end at one place were drawn towards the inlet."""
    starts, ends = (np.ptp(points[[line[k] for line in lines]], axis=0).sum() for k in (0, -1))
    return [line[::-1] for line in lines] if ends < 0.1 * starts else lines


def _inlet_first(segments: list[Array], points: Floats, name: str, notes: list[str]) -> list[Array]:
    """The inlet is the one free end that all segments point away from, or else towards."""
    places = np.unique(points, axis=0, return_inverse=True)[1].ravel()[np.array(segments)]
    ordered = sorted(map(np.sort, segments), key=min)
    for step in (1, -1):
        starts, ends = places.T[::step]
        if (free := np.flatnonzero(~np.isin(starts, ends))).size == 1:
            first = segments[free[0]]
            return [first[::step], *(own for own in ordered if {*own} != {*first})]
    notes.append(
        f"The segments of {name} point both ways, so its first point is taken for the inlet. "
        "See that it is, with emuinfer check --out."
    )
    return ordered


def _through_tree(lines: list[Array], points: Floats, name: str) -> list[Array]:
    """Walk out from where the first line starts. Lines meet where their ends coincide."""
    touching: dict[bytes, list[tuple[int, Array]]] = defaultdict(list)
    for number, line in enumerate(lines):
        touching[points[line[0]].tobytes()].append((number, line))
        touching[points[line[-1]].tobytes()].append((number, line[::-1]))
    paths, taken, seen, size = list[Array](), set[int](), set[bytes](), 0
    for first in lines:
        if (root := points[first[0]].tobytes()) in seen:
            continue
        seen.add(root)
        trail, waiting = list[Array](), [(0, *own) for own in reversed(touching[root])]
        while waiting:
            depth, number, line = waiting.pop()
            if number in taken:
                continue
            taken.add(number)
            trail[depth:] = [line]
            place = points[line[-1]].tobytes()
            onward = [(depth + 1, *own) for own in touching[place] if own[0] not in taken]
            if place in seen and place != points[line[0]].tobytes():
                raise InputError(
                    f"The centrelines of {name} close a loop, which is not read from them. List "
                    "the network as a table, with the nodes at which each vessel starts and ends."
                )
            seen.add(place)
            waiting += reversed(onward)
            if not onward:
                paths.append(np.concatenate(trail))
                if (size := size + paths[-1].size) > 10 * MAX_CENTRELINE_POINTS:
                    raise InputError(f"{name} has too many long paths. Resample it more coarsely.")
    return paths
