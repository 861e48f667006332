"""A network of vessels: a tree from each inlet, and vessels that join them or close loops."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice, suggest
from emuinfer.core.limits import MAX_VESSELS
from emuinfer.haemodynamics.physics import StiffnessLaw

_EXTREME = 1e30  # in CGS; beyond it, or its inverse, powers of a size would overflow


@dataclass(frozen=True)
class Windkessel:
    """The three-element load on an outlet. R1 alone is a resistance; none holds the pressure."""

    proximal_resistance: float  # R1, dyn s/cm⁵
    distal_resistance: float  # R2, dyn s/cm⁵
    compliance: float  # C, cm⁵/dyn
    pressure: float = 0.0  # dyn/cm², that it drains to

    @property
    def resistance(self) -> float:
        return self.proximal_resistance + self.distal_resistance


@dataclass(frozen=True)
class Vessel:
    """One segment. What is None is derived: no taper, one stiffness, the nominal Windkessel."""

    name: str
    parent: str | None
    length: float  # cm
    radius: float  # cm, at the inlet
    radius_out: float | None = None  # cm
    stiffness: float | None = None  # Eh/r0, dyn/cm²
    windkessel: Windkessel | None = None
    p_out: float | None = None  # dyn/cm², that its outlet drains to
    joins: str | None = None  # another vessel, which ends where this one does
    backwards: bool = False  # its file has it the other way, and so do positions and flows in it
    retardation_time: float = 0.0  # s, of a viscous wall
    law: StiffnessLaw | None = None  # which its stiffness follows, from that at its inlet

    @property
    def outlet_radius(self) -> float:
        return self.radius_out or self.radius


class Network:
    """A checked network. A root comes first, and every vessel after its parent.

    Its nodes are numbered by the vessel whose daughters begin there, and then by the inlets.
    """

    def __init__(
        self, vessels: Iterable[Vessel], landmarks: Mapping[str, tuple[str, float]] | None = None
    ) -> None:
        """`landmarks` are places that have names of their own: a vessel, and a fraction of it."""
        listed, self.landmarks = list(vessels), dict(landmarks or {})
        _check_names(listed)
        self.vessels = _parents_first(listed)
        self._indices = {vessel.name: index for index, vessel in enumerate(self.vessels)}
        self.daughters: list[list[int]] = [[] for _ in self.vessels]
        for index, vessel in enumerate(self.vessels):
            if vessel.parent is not None:
                self.daughters[self._indices[vessel.parent]].append(index)
        self.inlets = [i for i, vessel in enumerate(self.vessels) if vessel.parent is None]
        self.starts = [
            len(self) + self.inlets.index(i) if v.parent is None else self._indices[v.parent]
            for i, v in enumerate(self.vessels)
        ]
        self.ends = [self.index(vessel.joins or vessel.name) for vessel in self.vessels]
        self.inlet = (0, float(self.vessels[0].backwards))  # as a vessel and a position in it
        self.has_loops = any(vessel.joins for vessel in self.vessels)
        inner = {index for arriving, _ in self.junctions() for index in arriving}
        self.outlets = [index for index in range(len(self)) if index not in inner]
        for index, vessel in enumerate(self.vessels):
            _check_sizes(vessel)
            if index in inner and vessel.p_out:
                raise InputError(f"Vessel '{vessel.name}' is no outlet. Leave its p_out empty.")
            if index in inner and vessel.windkessel:
                others = "daughters" if self.daughters[index] else "another vessel at its end"
                raise InputError(
                    f"Vessel '{vessel.name}' has {others} and a Windkessel. "
                    "Give R1, R2 and C for outlets only."
                )
        if len(self.without_loops(range(len(self)))) < len(set(self.starts + self.ends)) - 1:
            first, second = (self.vessels[index].name for index in self.inlets[:2])
            raise InputError(
                f"Vessels '{first}' and '{second}' both have no parent, and the network falls "
                "into parts. Give every vessel but the root its parent; for several inlets, list "
                "each vessel's start and end nodes in place of its parent."
            )
        if not self.outlets:
            raise InputError("The network has no outlet. Add a vessel by which the blood leaves.")
        _check_all_or_none(self.vessels, "stiffness", "vessel")
        for field in ("windkessel", "p_out"):
            _check_all_or_none([self.vessels[index] for index in self.outlets], field, "outlet")

    def __len__(self) -> int:
        return len(self.vessels)

    def index(self, name: str) -> int:
        """Return the position in `vessels` of a vessel, or of the one that has a landmark."""
        if name in self.landmarks:
            return self._indices[self.landmarks[name][0]]
        if self.landmarks and name not in self._indices:
            hint = suggest(name, [*self.landmarks, *self._indices])
            hint = f"{hint} " if hint.startswith("Did") else ""
            raise InputError(
                f"Unknown vessel or landmark '{name}'. {hint}The landmarks are "
                f"{', '.join(self.landmarks)}; `emuinfer network` lists the vessels."
            )
        require_choice("vessel", name, self._indices)
        return self._indices[name]

    def site(self, name: str, position: float | None = None) -> tuple[int, float]:
        """Return a vessel's index and a fraction of it: the landmark's, unless one is given."""
        usual = self.landmarks[name][1] if name in self.landmarks else 0.0
        return self.index(name), usual if position is None else position

    def path_to(self, vessel: int) -> list[int]:
        """Return the vessels by which one is reached from its inlet, with itself first."""
        path = [vessel]
        while (parent := self.vessels[path[-1]].parent) is not None:
            path.append(self._indices[parent])
        return path

    def distance_to(self, site: tuple[int, float], lengths: Floats | None = None) -> float:
        """Return the length of that path up to a site, by other `lengths` if they are given."""
        each = [v.length for v in self.vessels] if lengths is None else lengths
        return sum(each[own] for own in self.path_to(site[0])) - (1 - site[1]) * each[site[0]]

    def subtree(self, root: int) -> list[int]:
        """Return a vessel and all that lie below it."""
        members, waiting = {root}, [root]
        for vessel in waiting:
            waiting += [
                below for below in self.daughters[self.ends[vessel]] if below not in members
            ]
            members.update(self.daughters[self.ends[vessel]])
        return sorted(members)

    def junctions(self) -> list[tuple[list[int], list[int]]]:
        """Return for each junction the vessels that end there, and those that begin there."""
        arriving: list[list[int]] = [[] for _ in self.vessels]
        for index, end in enumerate(self.ends):
            arriving[end].append(index)
        pairs = zip(arriving, self.daughters, strict=True)
        return [(ending, leaving) for ending, leaving in pairs if len(ending) + len(leaving) > 1]

    def without_loops(self, chosen: Iterable[int]) -> list[int]:
        """Return some vessels, but for each that would close a loop with those before it."""
        leaders, kept = list(range(len(self) + len(self.inlets))), []

        def group(node: int) -> int:
            while leaders[node] != node:
                leaders[node] = node = leaders[leaders[node]]
            return node

        for index in chosen:
            start, end = group(self.starts[index]), group(self.ends[index])
            if start != end:
                leaders[end] = start
                kept.append(index)
        return kept


def _check_names(vessels: list[Vessel]) -> None:
    if not 0 < len(vessels) <= MAX_VESSELS:
        raise InputError(
            f"The network has {len(vessels):,} vessels; give from 1 to {MAX_VESSELS:,}."
        )
    names = Counter(vessel.name for vessel in vessels)
    for vessel in vessels:
        if names[vessel.name] > 1:
            raise InputError(f"Vessel '{vessel.name}' is listed twice. Give each its own name.")
        if vessel.parent is not None and vessel.parent not in names:
            raise InputError(
                f"Vessel '{vessel.name}' has the parent '{vessel.parent}', which is not in the "
                f"network. {suggest(vessel.parent, names)}"
            )


def _parents_first(vessels: list[Vessel]) -> tuple[Vessel, ...]:
    """Keep the listed order, but move a parent in front of its daughter."""
    by_name = {vessel.name: vessel for vessel in vessels}
    placed: dict[str, Vessel] = {}
    for vessel in vessels:
        ancestors: dict[str, Vessel] = {}
        name: str | None = vessel.name
        while name is not None and name not in placed:
            if name in ancestors:
                raise InputError(
                    f"Vessel '{name}' is its own ancestor, so the network has a cycle. "
                    "Correct its parent; the root's parent is left empty."
                )
            ancestors[name] = by_name[name]
            name = by_name[name].parent
        placed.update(reversed(ancestors.items()))
    return tuple(placed.values())


def _check_sizes(vessel: Vessel) -> None:
    sizes = {
        "length": vessel.length,
        "radius": vessel.radius,
        "radius_out": vessel.radius_out,
        "stiffness": vessel.stiffness,
    }
    may_be_zero = {}
    if load := vessel.windkessel:
        may_be_zero = dict(zip(("R1", "R2", "C"), astuple(load), strict=False))
    for label, size in (may_be_zero | sizes).items():
        if size is None or 1 / _EXTREME < size < _EXTREME or (size == 0 and label in may_be_zero):
            continue
        raise InputError(f"Vessel '{vessel.name}' has {label} {size:g}; give a positive number.")


def _check_all_or_none(vessels: Iterable[Vessel], field: str, kind: str) -> None:
    first = {getattr(vessel, field) is None: vessel.name for vessel in reversed(list(vessels))}
    if len(first) == 2:
        what = "R1, R2 and C" if field == "windkessel" else field
        raise InputError(
            f"Vessel '{first[True]}' lacks the {what} that '{first[False]}' has. "
            f"List {what} for every {kind} or for none."
        )
