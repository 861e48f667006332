"""From a file of centrelines to its paths, each from the inlet to one outlet.

VMTK lists the paths themselves, whole or cut into tracts. SimVascular lists a tree of short lines.
A line and a path are both arrays of indices into the file's points.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_CENTRELINE_POINTS
from emuinfer.readers.networks.polydata import PolyData
from emuinfer.tables.numbers import MAX_MAGNITUDE

_SPHERE_RADIUS = "MaximumInscribedSphereRadius"
_SECTION_AREA = "CenterlineSectionArea"
# Paths repeat the points that they share, so together they may have more than the file. The limit
# bounds the memory that this can take.
_MAX_PATH_POINTS = 10 * MAX_CENTRELINE_POINTS

# For the coordinates of a point, as bytes: each line that ends there, with its number in the file.
# The line is turned so that it starts at the point.
_LinesByPlace = dict[bytes, list[tuple[int, Array]]]


@dataclass(frozen=True, eq=False)
class Centrelines:
    """Points with their sizes, and the paths through them.

    Attributes:
        points: Coordinates, of shape (points, 3).
        radii: At each point, the radius of the section's area, or else of the inscribed sphere.
        tube_radii: The radius of the inscribed sphere, or else of the section's area.
        in_fork: Whether the file marks each point as lying in a fork.
        paths: The indices of the points from the inlet to each outlet.
        has_areas: Whether the file gives the sections' areas.
    """

    points: Floats
    radii: Floats
    tube_radii: Floats
    in_fork: Array
    paths: list[Array]
    has_areas: bool


def read_centrelines(data: PolyData, file_name: str, notes: list[str]) -> Centrelines:
    """Read the points, their sizes and the paths. A file without lines or sizes is refused."""
    coordinates = data.array("Points")
    lines = _read_lines(data)
    if coordinates is None or not lines:
        raise InputError(
            f"{file_name} has no lines. Give the centrelines, and not the vessels' surface."
        )
    point_count = coordinates.size // 3
    sphere_radii = data.array("PointData", _SPHERE_RADIUS)
    areas = data.array("PointData", _SECTION_AREA)
    section_radii = None if areas is None else np.sqrt(areas.clip(0) / np.pi)
    radii = sphere_radii if section_radii is None else section_radii
    tube_radii = section_radii if sphere_radii is None else sphere_radii
    if radii is None or tube_radii is None:
        raise InputError(
            f"{file_name} gives no radii. It needs {_SPHERE_RADIUS} or {_SECTION_AREA} at its "
            "points."
        )
    fork_ids = data.array("PointData", "BifurcationId")
    in_fork = np.zeros(point_count, bool) if fork_ids is None else fork_ids >= 0
    used_points = np.concatenate(lines)
    is_consistent = (
        coordinates.size % 3 == 0
        and radii.size == tube_radii.size == in_fork.size == point_count
        and np.all(np.abs(coordinates.astype(float)) < MAX_MAGNITUDE)
        and 0 <= used_points.min() <= used_points.max() < point_count
    )
    if not is_consistent:
        raise data.error("has arrays that do not match its points")
    points = coordinates.astype(float).reshape(-1, 3)
    if blanking := _line_data(data, "Blanking", len(lines)):  # VMTK blanks the tracts in a fork.
        for line, is_blanked in zip(lines, blanking, strict=True):
            if is_blanked:
                in_fork[line] = True
    return Centrelines(
        points=points,
        radii=radii.astype(float),
        tube_radii=tube_radii.astype(float),
        in_fork=in_fork,
        paths=_find_paths(data, lines, points, file_name, notes),
        has_areas=areas is not None,
    )


def _read_lines(data: PolyData) -> list[Array]:
    """Return the file's lines, which VTK stores end to end with the offset of each one's end."""
    joined, offsets = data.array("Lines", "connectivity"), data.array("Lines", "offsets")
    if joined is None or offsets is None or not offsets.size:
        return []
    if offsets[-1] != joined.size or np.diff(offsets.astype(int), prepend=0).min() < 1:
        raise data.error("has lines that do not match their offsets")
    return np.split(joined.astype(int), offsets[:-1].astype(int))


def _line_data(data: PolyData, name: str, line_count: int) -> list[int] | None:
    """Return each line's value in an array of cell data, which lists the single vertices first."""
    values, vertices = data.array("CellData", name), data.array("Verts", "offsets")
    first = 0 if vertices is None else vertices.size
    if values is None or values.size < first + line_count:
        return None
    return values[first : first + line_count].tolist()


def _find_paths(
    data: PolyData, lines: list[Array], points: Floats, file_name: str, notes: list[str]
) -> list[Array]:
    """Join the lines into paths, whether they are tracts, single segments or longer lines."""
    path_ids = _line_data(data, "CenterlineIds", len(lines))
    tract_ids = _line_data(data, "TractIds", len(lines))
    if path_ids and tract_ids:
        tracts = defaultdict(list)
        for index in np.argsort(tract_ids, kind="stable"):
            tracts[path_ids[index]].append(lines[index])
        paths = [np.concatenate(tracts[path_id]) for path_id in sorted(tracts)]
        return _orient_from_inlet(paths, points)
    if sum(map(len, lines)) == 2 * len(lines):
        lines = _put_inlet_segment_first(lines, points, file_name, notes)
    else:
        lines = _orient_from_inlet(lines, points)
    return _paths_through_tree(lines, points, file_name)


def _orient_from_inlet(lines: list[Array], points: Floats) -> list[Array]:
    """Reverse lines that all end at about one place, since they were drawn towards the inlet."""
    spread_of_starts = np.ptp(points[[line[0] for line in lines]], axis=0).sum()
    spread_of_ends = np.ptp(points[[line[-1] for line in lines]], axis=0).sum()
    if spread_of_ends < 0.1 * spread_of_starts:
        return [line[::-1] for line in lines]
    return lines


def _put_inlet_segment_first(
    segments: list[Array], points: Floats, file_name: str, notes: list[str]
) -> list[Array]:
    """Order lines of two points so that the first starts at the inlet.

    The inlet is the one free end that all segments point away from, or else towards.
    """
    _, place_of_point = np.unique(points, axis=0, return_inverse=True)
    places = place_of_point.ravel()[np.array(segments)]
    ordered = sorted(map(np.sort, segments), key=min)
    for direction in (1, -1):
        starts, ends = places.T[::direction]
        free_starts = np.flatnonzero(~np.isin(starts, ends))
        if free_starts.size == 1:
            inlet = segments[free_starts[0]]
            others = [segment for segment in ordered if set(segment) != set(inlet)]
            return [inlet[::direction], *others]
    notes.append(
        f"The segments of {file_name} point both ways, so its first point is taken for the inlet. "
        "See that it is, with emuinfer check --out."
    )
    return ordered


def _paths_through_tree(lines: list[Array], points: Floats, file_name: str) -> list[Array]:
    """Follow the lines out from where the first starts. Lines meet where their ends coincide.

    Lines that are not reached from there start trees of their own, as VMTK's whole paths may.
    """
    lines_at: _LinesByPlace = defaultdict(list)
    for number, line in enumerate(lines):
        lines_at[points[line[0]].tobytes()].append((number, line))
        lines_at[points[line[-1]].tobytes()].append((number, line[::-1]))
    paths = []
    total_points = 0
    visited: set[bytes] = set()
    for line in lines:
        root = points[line[0]].tobytes()
        if root in visited:
            continue
        for path in _paths_from(root, lines_at, points, visited, file_name):
            paths.append(path)
            total_points += path.size
            if total_points > _MAX_PATH_POINTS:
                raise InputError(f"{file_name} has too many long paths. Resample it more coarsely.")
    return paths


def _paths_from(
    root: bytes, lines_at: _LinesByPlace, points: Floats, visited: set[bytes], file_name: str
) -> Iterator[Array]:
    """Yield the path from a root to each leaf, depth first, and add their places to `visited`."""
    visited.add(root)
    followed: set[int] = set()
    route: list[Array] = []  # the lines from the root to the current one
    stack = [(0, number, line) for number, line in reversed(lines_at[root])]
    while stack:
        depth, number, line = stack.pop()
        if number in followed:
            continue
        followed.add(number)
        route[depth:] = [line]
        end = points[line[-1]].tobytes()
        if end in visited and end != points[line[0]].tobytes():
            raise InputError(
                f"The centrelines of {file_name} close a loop, which is not read from them. List "
                "the network as a table, with the nodes at which each vessel starts and ends."
            )
        visited.add(end)
        onward = [
            (depth + 1, next_number, next_line)
            for next_number, next_line in lines_at[end]
            if next_number not in followed
        ]
        if onward:
            stack += reversed(onward)
        else:
            yield np.concatenate(route)
