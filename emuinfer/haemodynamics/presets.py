"""The pulmonary arterial trees of a healthy and a hypoxic mouse, from micro-CT.

They are from Qureshi et al. (2019), Biomechanics and Modeling in Mechanobiology 18:219.
"""

from emuinfer.haemodynamics.network import Network, Vessel

# The number of each vessel's parent, counting from 1. Both mice have this branching.
_PARENTS = (None, 1, 1, 2, 2, 3, 3, 4, 4, 8, 8, 10, 10, 6, 6, 14, 14, 16, 16, 18, 18)
# For each mouse, the lengths and then the radii, in units of 10 µm.
_SIZES = {
    "mouse-control": (
        (410, 445, 372, 241, 52, 202, 212, 311, 177, 262, 69,
         140, 62, 81, 184, 83, 302, 469, 177, 178, 55),
        (47, 26, 37, 24, 13, 32, 17, 23, 17, 20, 16, 15, 14, 26, 19, 25, 15, 24, 15, 22, 18),
    ),
    "mouse-hypoxic": (
        (358, 403, 308, 292, 65, 160, 93, 206, 51, 237, 88,
         127, 51, 120, 155, 71, 168, 355, 186, 224, 107),
        (51, 26, 37, 25, 17, 28, 19, 24, 17, 22, 17, 19, 15, 27, 19, 26, 18, 24, 18, 23, 19),
    ),
}  # fmt: skip
_UNITS_PER_CM = 1000
MICE = tuple(_SIZES)


def preset_network(name: str) -> Network:
    """Return the tree of one of the MICE. Its 21 vessels are named "1" to "21"."""
    lengths, radii = _SIZES[name]
    rows = zip(_PARENTS, lengths, radii, strict=True)
    return Network(
        Vessel(
            name=str(number),
            parent=None if parent is None else str(parent),
            length=length / _UNITS_PER_CM,
            radius=radius / _UNITS_PER_CM,
        )
        for number, (parent, length, radius) in enumerate(rows, start=1)
    )
