"""A sketch of a person's main arteries, with the sites that were measured."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Polygon

from emuinfer.core.arrays import Floats
from emuinfer.report.figures.style import INK, ORANGE, HouseFigure
from emuinfer.study.description_types import SiteDescription, VesselDescription

_SKIN = "#eeeeee"
_LABELS_AT = 42  # cm to the side
_LINE_HEIGHT = 7  # cm, of a label
# Points in cm, seen from the front. Each artery runs on from the end of its parent, and one on the
# right mirrors that on the left.
_ROOT = (0.0, 127.0)
_COURSES: dict[str, list[tuple[float, float]]] = {
    "ascending_aorta": [(-2, 131), (-1.5, 134)], "aortic_arch_1": [(1, 136)],
    "aortic_arch_2": [(4, 135)], "thoracic_aorta_1": [(4.5, 129)], "thoracic_aorta_2": [(2, 118)],
    "abdominal_aorta_1": [(1, 112)], "abdominal_aorta_2": [(1, 111)],
    "abdominal_aorta_3": [(1, 110)], "abdominal_aorta_4": [(0, 100)],
    "abdominal_aorta_5": [(0, 99)], "brachiocephalic": [(-3, 139)], "renal": [(6, 110)],
    "common_carotid": [(3, 143), (3, 152)], "internal_carotid": [(2, 166)],
    "external_carotid_1": [(5, 158)], "subclavian_1": [(8, 141)],
    "brachial": [(19, 141), (25, 110)], "radial": [(33, 86)], "ulnar_1": [(25.5, 103)],
    "ulnar_2": [(30, 85)], "superficial_palmar_arch_3": [(33, 83)], "digital_3": [(34, 76)],
    "common_iliac": [(4, 94)], "external_iliac": [(8, 83)], "internal_iliac": [(3, 88)],
    "femoral": [(9, 44)], "deep_femoral": [(12, 70)], "posterior_tibial": [(7.5, 8)],
    "anterior_tibial": [(11, 38), (10, 7)],
}  # fmt: skip
_OUTLINE = [
    (0, 155), (5, 155), (6, 147), (20, 145), (24, 138), (30, 110), (37, 85), (38, 73), (31, 73),
    (27, 85), (21, 107), (17, 127), (14, 108), (17, 88), (14, 46), (14, 34), (12, 6), (16, 0),
    (5, 0), (6, 7), (4, 45), (0, 80),
]  # fmt: skip


def body_figure(tree: Sequence[VesselDescription], sites: Mapping[str, SiteDescription]) -> Figure:
    """Draw the arteries within a body's outline, and label the sites.

    A site in an artery that is not drawn is marked where that leaves one that is.
    """
    figure = HouseFigure(figsize=(3.2, 4.2))
    axes = figure.add_axes((0, 0, 1, 1), aspect="equal", xlim=(-40, 100), ylim=(-2, 180))
    axes.set_axis_off()
    other_half = [(-x, y) for x, y in reversed(_OUTLINE)]
    axes.add_patch(Polygon([*_OUTLINE, *other_half], color=_SKIN))
    axes.add_patch(Ellipse((0, 164), 17, 23, color=_SKIN))  # the head

    courses: dict[str, Floats] = {}
    for vessel in tree:
        start = courses[vessel.parent][-1] if vessel.parent else np.array(_ROOT)
        course = courses[vessel.name] = np.vstack([start, _further_points(vessel.name)])
        axes.plot(*course.T, color=ORANGE, lw=0.4 + 2.2 * vessel.radius, solid_capstyle="round")

    names_by_place = defaultdict(list)
    for name, site in sites.items():
        if site.vessel in courses:  # and not in a lumped part
            names_by_place[_point_along(courses[site.vessel], site.position)].append(name[:22])
    leader = {"arrowstyle": "-", "lw": 0.5, "color": INK}
    free_below = np.inf  # the height down to which labels have been placed
    for place in sorted(names_by_place, key=lambda place: -place[1]):
        names = names_by_place[place]
        axes.plot(*place, "o", mfc="white", mec=INK, ms=6)
        half_height = _LINE_HEIGHT * len(names) / 2
        beside = _LABELS_AT, min(place[1], free_below - half_height)
        free_below = beside[1] - half_height
        axes.annotate("\n".join(names), place, beside, va="center", size=7.5, arrowprops=leader)
    return figure


def _further_points(artery: str) -> Floats:
    """Return the points of an artery after its start. One that is not drawn has none."""
    side, _, unsided = artery.partition("_")
    points = _COURSES.get(unsided if side in ("left", "right") else artery, [])
    mirror = [-1 if side == "right" else 1, 1]
    return np.reshape(points, (-1, 2)) * mirror


def _point_along(course: Floats, fraction: float) -> tuple[float, float]:
    distances = np.append(0, np.linalg.norm(np.diff(course, axis=0), axis=1).cumsum())
    x, y = (float(np.interp(fraction * distances[-1], distances, axis)) for axis in course.T)
    return x, y
