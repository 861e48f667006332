"""A network of vessels: a tree from each inlet, and vessels that join them or close loops."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, did_you_mean, require_choice
from emuinfer.core.limits import MAX_VESSELS
from emuinfer.haemodynamics.physics import StiffnessLaw

_LARGEST_SIZE = 1e30  # in CGS; beyond it, or below its inverse, powers of a size would overflow


@dataclass(frozen=True)
class Windkessel:
    """The three-element load on an outlet: R1 in series with R2 and C in parallel.

    With only R1 it is a pure resistance. With no resistance at all it holds its pressure.
    """

    proximal_resistance: float  # R1, dyn s/cm⁵
    distal_resistance: float  # R2, dyn s/cm⁵
    compliance: float  # C, cm⁵/dyn
    pressure: float = 0.0  # dyn/cm², that it drains to

    @property
    def resistance(self) -> float:
        """Its resistance to a steady flow, R1 + R2."""
        return self.proximal_resistance + self.distal_resistance


@dataclass(frozen=True)
class Vessel:
    """One vessel, as it is listed.

    What is None gets a default: no taper, the typical stiffness, and the nominal Windkessel.
    """

    name: str
    parent: str | None  # the vessel at whose end it begins; None for one that begins at an inlet
    length: float  # cm
    radius: float  # cm, at its inlet
    radius_out: float | None = None  # cm, at its outlet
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
    """A validated network of vessels.

    Vessels are known by their indices in `vessels`. A *site* is a vessel's index and a fraction of
    its length. A *node* is a place where vessels end: node i is where the daughters of vessel i
    begin, and the inlets' nodes follow those.

    The lumped parts of a circulation round it are sites too, whose indices follow the vessels'. A
    circulation that is all lumped has a network of no vessels.

    Attributes:
        vessels: A root comes first, and every vessel after its parent.
        landmarks: Places that have names of their own, each as a vessel's name and a fraction.
        parts: The names of any lumped parts.
        daughters: For each vessel, those whose parent it is.
        inlets: The vessels that have no parent.
        outlets: The vessels whose ends touch no other vessel.
        starts: The node at which each vessel begins.
        ends: The node at which each vessel ends.
        inlet: The site of the first inlet or, if there is no vessel, of the first part.
        has_loops: Whether any vessel joins another.
    """

    def __init__(
        self,
        vessels: Iterable[Vessel],
        landmarks: Mapping[str, tuple[str, float]] | None = None,
        parts: Sequence[str] = (),
    ) -> None:
        """Connect the vessels, and raise InputError if they make no network that can be solved."""
        listed = list(vessels)
        if listed or not parts:
            _check_names(listed)
        self.parts = tuple(parts)
        self.vessels = _parents_first(listed)
        self.landmarks = dict(landmarks or {})
        self._indices = {vessel.name: index for index, vessel in enumerate(self.vessels)}

        self.daughters: list[list[int]] = [[] for _ in self.vessels]
        self.inlets: list[int] = []
        self.starts: list[int] = []
        for index, vessel in enumerate(self.vessels):
            if vessel.parent is None:
                self.starts.append(len(self) + len(self.inlets))
                self.inlets.append(index)
            else:
                self.starts.append(self._indices[vessel.parent])
                self.daughters[self._indices[vessel.parent]].append(index)
        self.ends = [self.index(vessel.joins or vessel.name) for vessel in self.vessels]
        self.inlet = (0, float(bool(listed) and self.vessels[0].backwards))
        self.has_loops = any(vessel.joins for vessel in self.vessels)
        end_at_junctions = {index for arriving, _ in self.junctions() for index in arriving}
        self.outlets = [index for index in range(len(self)) if index not in end_at_junctions]

        for index, vessel in enumerate(self.vessels):
            _check_sizes(vessel)
            if index in end_at_junctions:
                _check_has_no_load(vessel, bool(self.daughters[index]))
        self._check_connected()
        self._check_outlets_and_stiffness()

    def __len__(self) -> int:
        return len(self.vessels)

    def index(self, name: str) -> int:
        """Return the index of a vessel, or of the vessel that a landmark lies in."""
        if name in self.landmarks:
            return self._indices[self.landmarks[name][0]]
        if name in self.parts:
            raise InputError(
                f"'{name}' is a lumped part, and no vessel of a network. To change or infer it, "
                f"set its numbers under [circulation.{name}]."
            )
        if self.landmarks and name not in self._indices:
            suggestion = did_you_mean(name, [*self.landmarks, *self.parts, *self._indices])
            hint = f"{suggestion} " if suggestion.startswith("Did") else ""
            raise InputError(
                f"Unknown vessel or landmark '{name}'. {hint}The landmarks are "
                f"{', '.join(self.landmarks)}; `emuinfer network` lists the vessels."
            )
        require_choice(
            "vessel", name, [*self.parts, *self._indices] if self.parts else self._indices
        )
        return self._indices[name]

    def site(self, name: str, position: float | None = None) -> tuple[int, float]:
        """Return the site at a position in a vessel: by default its start, or the landmark."""
        if name in self.parts:
            return len(self) + self.parts.index(name), 0.0
        if position is None:
            position = self.landmarks[name][1] if name in self.landmarks else 0.0
        return self.index(name), position

    def name_at(self, site: tuple[int, float]) -> str:
        """Return the name of the vessel or the part in which a site lies."""
        return self.part_at(site) or self.vessels[site[0]].name

    def part_at(self, site: tuple[int, float]) -> str:
        """Return the name of the lumped part that a site is, or "" if it lies in a vessel."""
        return self.parts[site[0] - len(self)] if site[0] >= len(self) else ""

    def path_to(self, vessel: int) -> list[int]:
        """Return a vessel, its parent, and so on up to its inlet."""
        path = [vessel]
        while (parent := self.vessels[path[-1]].parent) is not None:
            path.append(self._indices[parent])
        return path

    def distance_to(self, site: tuple[int, float], lengths: Floats | None = None) -> float:
        """Return the distance from the inlet to a site, by the listed lengths or by `lengths`."""
        index, fraction = site
        length_of = [vessel.length for vessel in self.vessels] if lengths is None else lengths
        to_its_end = sum(length_of[ancestor] for ancestor in self.path_to(index))
        return to_its_end - (1 - fraction) * length_of[index]

    def subtree(self, root: int) -> list[int]:
        """Return a vessel and all that lie downstream of it, in order."""
        members, unvisited = {root}, [root]
        while unvisited:
            daughters = self.daughters[self.ends[unvisited.pop()]]
            unvisited += [daughter for daughter in daughters if daughter not in members]
            members.update(daughters)
        return sorted(members)

    def junctions(self) -> list[tuple[list[int], list[int]]]:
        """Return for each junction the vessels that end there, and those that begin there."""
        arriving_at: list[list[int]] = [[] for _ in self.vessels]
        for index, node in enumerate(self.ends):
            arriving_at[node].append(index)
        return [
            (arriving, leaving)
            for arriving, leaving in zip(arriving_at, self.daughters, strict=True)
            if len(arriving) + len(leaving) > 1
        ]

    def _check_connected(self) -> None:
        """Refuse a network that falls into parts.

        The nodes are merged into sets along each vessel, by the union-find algorithm. Each set is
        known by one of its nodes, which is its leader.
        """
        leaders = list(range(len(self) + len(self.inlets)))

        def leader_of(node: int) -> int:
            while leaders[node] != node:
                leaders[node] = leaders[leaders[node]]  # which shortens the next search
                node = leaders[node]
            return node

        for start, end in zip(self.starts, self.ends, strict=True):
            leaders[leader_of(end)] = leader_of(start)
        if len({leader_of(node) for node in self.starts}) > 1:
            first, second = (self.vessels[index].name for index in self.inlets[:2])
            raise InputError(
                f"Vessels '{first}' and '{second}' both have no parent, and the network falls "
                "into parts. Give every vessel but the root its parent; for several inlets, list "
                "each vessel's start and end nodes in place of its parent."
            )

    def _check_outlets_and_stiffness(self) -> None:
        """Refuse a network with no outlet, or one that lists a property for only some vessels."""
        if self.vessels and not self.outlets:
            raise InputError("The network has no outlet. Add a vessel by which the blood leaves.")
        _check_all_or_none(self.vessels, "stiffness", "vessel")
        outlets = [self.vessels[index] for index in self.outlets]
        _check_all_or_none(outlets, "windkessel", "outlet")
        _check_all_or_none(outlets, "p_out", "outlet")


def _check_names(vessels: list[Vessel]) -> None:
    """Refuse too few or too many vessels, a name that is used twice, or an unknown parent."""
    if not 0 < len(vessels) <= MAX_VESSELS:
        raise InputError(
            f"The network has {len(vessels):,} vessels; give from 1 to {MAX_VESSELS:,}."
        )
    name_counts = Counter(vessel.name for vessel in vessels)
    for vessel in vessels:
        if name_counts[vessel.name] > 1:
            raise InputError(f"Vessel '{vessel.name}' is listed twice. Give each its own name.")
        if vessel.parent is not None and vessel.parent not in name_counts:
            raise InputError(
                f"Vessel '{vessel.name}' has the parent '{vessel.parent}', which is not in the "
                f"network. {did_you_mean(vessel.parent, name_counts)}"
            )


def _parents_first(vessels: list[Vessel]) -> tuple[Vessel, ...]:
    """Keep the listed order, but move each parent in front of its daughters."""
    by_name = {vessel.name: vessel for vessel in vessels}
    placed: dict[str, Vessel] = {}
    for vessel in vessels:
        lineage: dict[str, Vessel] = {}  # the vessel and its ancestors that are not yet placed
        name: str | None = vessel.name
        while name is not None and name not in placed:
            if name in lineage:
                raise InputError(
                    f"Vessel '{name}' is its own ancestor, so the network has a cycle. "
                    "Correct its parent; the root's parent is left empty."
                )
            lineage[name] = by_name[name]
            name = by_name[name].parent
        placed.update(reversed(lineage.items()))
    return tuple(placed.values())


def _check_sizes(vessel: Vessel) -> None:
    """Refuse a size that is not positive and finite. Only R1, R2 and C may be zero."""
    sizes: dict[str, float | None] = {}
    if load := vessel.windkessel:
        elements = {
            "R1": load.proximal_resistance,
            "R2": load.distal_resistance,
            "C": load.compliance,
        }
        sizes = {label: size for label, size in elements.items() if size != 0}
    sizes.update(
        length=vessel.length,
        radius=vessel.radius,
        radius_out=vessel.radius_out,
        stiffness=vessel.stiffness,
    )
    for label, size in sizes.items():
        if size is not None and not 1 / _LARGEST_SIZE < size < _LARGEST_SIZE:
            raise InputError(
                f"Vessel '{vessel.name}' has {label} {size:g}; give a positive number."
            )


def _check_has_no_load(vessel: Vessel, has_daughters: bool) -> None:
    """Refuse an outlet's properties on a vessel that ends at a junction."""
    if vessel.p_out:
        raise InputError(f"Vessel '{vessel.name}' is no outlet. Leave its p_out empty.")
    if vessel.windkessel:
        neighbours = "daughters" if has_daughters else "another vessel at its end"
        raise InputError(
            f"Vessel '{vessel.name}' has {neighbours} and a Windkessel. "
            "Give R1, R2 and C for outlets only."
        )


def _check_all_or_none(vessels: Sequence[Vessel], field: str, kind: str) -> None:
    """Refuse a field that only some of these vessels have. `kind` is what to call them."""
    having = [vessel.name for vessel in vessels if getattr(vessel, field) is not None]
    lacking = [vessel.name for vessel in vessels if getattr(vessel, field) is None]
    if having and lacking:
        label = "R1, R2 and C" if field == "windkessel" else field
        raise InputError(
            f"Vessel '{lacking[0]}' lacks the {label} that '{having[0]}' has. "
            f"List {label} for every {kind} or for none."
        )
