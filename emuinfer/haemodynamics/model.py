"""The forward model as the study lists it, with its mean flows and the resolution that it needs.

This module compiles nothing, so a study can be checked without loading a kernel.
"""

from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_NODE_STEPS_PER_BEAT
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.circuit import poiseuille_resistances, steady_flow
from emuinfer.haemodynamics.circulation import SYSTEMIC_ARTERIES, Circulation
from emuinfer.haemodynamics.configuration import Configuration
from emuinfer.haemodynamics.ejection import Ejection
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.lumped.arrangement import Arrangement
from emuinfer.haemodynamics.network import Network, Vessel, Windkessel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.segments import Segments
from emuinfer.haemodynamics.spans import Spans, divide_into_spans
from emuinfer.haemodynamics.stenosis import Stenosis
from emuinfer.haemodynamics.waveform import Waveform

# The resolution at a refinement of 1. The work of a solve is in proportion to steps times cells,
# and its error to the squares of their sizes. docs/method.md gives the error for the mice.
STEPS_PER_BEAT = 512
# Of the fundamental. A wave then takes two steps to cross a cell, so that the errors of the grid
# and of the step cancel; see `kernels.coefficients`.
CELLS_PER_WAVELENGTH = 256
MAX_TAPER_PER_CELL = 0.04  # in log radius, and in log stiffness
_LEAST_CELLS = 24  # a network with fewer is so cheap that it gets this many
# An inlet's vessel has so many cells on a coarsened grid, or under a shaped ejection. The inflow's
# corners are sharpest there, and on one or two cells the pressure rings by several percent of the
# pulse.
_LEAST_CELLS_AT_INLET = 8

# Eh/r0 over the mean pressure. This is within a factor of two for mice and for people.
_STIFFNESS_PER_PRESSURE = 4
_SHORTEST_SHARE = 1e-9  # of its vessel: the least length that is counted for a segment


class SteadyState(NamedTuple):
    """The mean state, as the nominal loads suggest it before any solve."""

    flows: Floats  # ml/s, in each vessel
    total: float  # ml/s, through the network
    pressure: float  # dyn/cm²; the highest, which is at an inlet


@dataclass(frozen=True, eq=False)
class FlowModel:
    """A network with what drives it, its nominal outlets and its physics.

    A closed circulation is its one inlet, even if the network has no vessels.
    """

    network: Network
    inlets: tuple[InletCondition, ...]  # one for each of `network.inlets`, all of one period
    windkessels: tuple[Windkessel, ...]  # one for each of `network.outlets`
    physics: Physics = field(default_factory=Physics)
    refinement: float = 1.0  # 2 halves the cells and the time step
    load_warning: str = ""  # a warning about the loads, if there is one; a failed solve repeats it
    stenoses: tuple[Stenosis, ...] = ()
    inherited_stiffness: float | None = None  # the typical one, where other inlets have decided it

    @property
    def inflow(self) -> Waveform:
        """The waveform of the first inlet."""
        return self.inlets[0].waveform

    @property
    def period(self) -> float:
        return self.inlets[0].period

    @property
    def heart_index(self) -> int | None:
        """The index of the inlet that is a ventricle or a whole circulation, if one is."""
        for index, inlet in enumerate(self.inlets):
            if isinstance(inlet, Arrangement):
                return index
        return None

    @property
    def circulation(self) -> Circulation | None:
        """The closed circulation, if there is one."""
        return self.inlets[0] if isinstance(self.inlets[0], Circulation) else None

    @property
    def lumps_systemic_arteries(self) -> bool:
        """Whether they are a part of a closed circulation, and not the network."""
        return bool(self.circulation and self.circulation.replaces != SYSTEMIC_ARTERIES)

    def configuration(self) -> Configuration:
        """Return the listed configuration. A vessel with no stiffness gets the typical one."""
        vessels, typical = self.network.vessels, self.typical_stiffness()
        if self.physics.stiffness:
            stiffness = [1.0 for _ in vessels]  # a factor on the law
        else:
            stiffness = [vessel.stiffness or typical for vessel in vessels]
        has_laws = bool(vessels and vessels[0].law)
        laws = np.array([_relative_law(vessel) for vessel in vessels]) if has_laws else None
        radii = [(vessel.radius, vessel.outlet_radius) for vessel in vessels]
        return Configuration(
            lengths=np.array([vessel.length for vessel in vessels], dtype=float),
            radii=np.array(radii, float).reshape(-1, 2),
            stiffness=np.array(stiffness, dtype=float),
            loads=np.array([astuple(load) for load in self.windkessels], float).reshape(-1, 4),
            physics=self.physics,
            stenoses=self.stenoses,
            laws=laws,
        )

    def with_settings(self, physics: Physics, loads: Floats) -> "FlowModel":
        """Return the same network with other physics and other loads, as in `Configuration`."""
        windkessels = tuple(Windkessel(*load) for load in loads.tolist())
        return replace(self, physics=physics, windkessels=windkessels)

    def driven_by(self, inlets: tuple[InletCondition, ...]) -> "FlowModel":
        """Return the same vessels and loads under other inlets."""
        return replace(self, inlets=inlets, inherited_stiffness=self.typical_stiffness())

    def listed_stiffness(self) -> float | None:
        """Return Eh/r0 at the inlet, or None if only a parameter can give it."""
        if not self.network.vessels:
            return None
        law, root = self.physics.stiffness, self.network.vessels[0]
        return float(law.at(root.radius)) if law else root.stiffness

    def typical_stiffness(self) -> float:
        """Return the root's listed stiffness, or else one in proportion to its mean pressure."""
        if listed := self.listed_stiffness():
            return listed
        if self.inherited_stiffness:
            return self.inherited_stiffness
        return _STIFFNESS_PER_PRESSURE * self.steady.pressure

    def total_resistance(self) -> float:
        """Return the resistance of the nominal outlets in parallel."""
        resistances = [load.resistance for load in self.windkessels]
        if not (resistances and all(resistances)):
            return 0.0
        return 1 / sum(1 / resistance for resistance in resistances)

    def flow_shares(self) -> Floats:
        """Return each vessel's share of the flow through the network, or zeros if there is none."""
        total = self.steady.total
        return self.steady.flows / (total if total else np.inf)

    @cached_property
    def steady(self) -> SteadyState:
        """The mean flows and pressure.

        Beside the outlets' resistance that of the vessels is neglected, unless an inlet or an
        outlet holds its pressure.
        """
        network = self.network
        if self.circulation and not network.vessels:
            pressure = MMHG * self.circulation.mean_pressure(SYSTEMIC_ARTERIES)
            return SteadyState(np.empty(0), self.inflow.mean(), pressure)
        inlet_nodes = [network.starts[vessel] for vessel in network.inlets]
        supplies: dict[int, float] = {}
        drains: dict[int, tuple[float, float]] = {}
        for node, inlet in zip(inlet_nodes, self.inlets, strict=True):
            if inlet.holds_pressure:
                drains[node] = (0.0, MMHG * inlet.waveform.mean())
            else:
                supplies[node] = inlet.waveform.mean()
        resistances = poiseuille_resistances(network, self.physics.viscosity or Physics.viscosity)
        if not drains and self.total_resistance():
            return self._steady_from_loads(supplies, resistances)

        for node, load in zip(network.outlets, self.windkessels, strict=True):
            drains[node] = (load.resistance, load.pressure)
        flows, pressures = steady_flow(network, resistances, supplies, drains)
        return SteadyState(flows, flows[network.inlets].sum(), pressures[inlet_nodes].max())

    def _steady_from_loads(self, supplies: dict[int, float], resistances: Floats) -> SteadyState:
        """Share the inflow among the outlets by their conductances.

        The vessels' `resistances` decide only how it divides round any loops.
        """
        network, loads, resistance = self.network, self.windkessels, self.total_resistance()
        total, flows = sum(supplies.values()), np.zeros(len(network))
        flows[network.outlets] = [total * resistance / load.resistance for load in loads]
        if network.has_loops:
            outflows = dict(zip(network.outlets, -flows[network.outlets], strict=True))
            grounded_inlet = {len(network): (0.0, 0.0)}
            flows, _ = steady_flow(network, resistances, supplies | outflows, grounded_inlet)
        else:
            for index in reversed(range(len(network))):
                flows[index] += flows[network.daughters[index]].sum()
        weighted_drains = sum(load.pressure / load.resistance for load in loads)
        return SteadyState(flows, total, (total + weighted_drains) * resistance)

    @property
    def steps(self) -> int:
        """The number of time steps in a beat. No parameter changes it.

        It is a multiple of four, since the first beats take steps four times as long.
        """
        return 4 * round(STEPS_PER_BEAT * self.refinement / 4)

    @cached_property
    def segments(self) -> Segments:
        return Segments(self.network, self.configuration())

    @cached_property
    def spans(self) -> Spans:
        """The spans of the grid, with their numbers of cells. No parameter changes them."""
        if not self.network.vessels:
            return Spans(np.empty(0, int), np.empty(0, int))
        cells = self._cells_needed()
        work = cells.sum() * self.refinement * self.steps
        if work > MAX_NODE_STEPS_PER_BEAT:
            longest = self.network.vessels[self.segments.vessels[cells.argmax()]]
            raise InputError(
                f"A beat would take {self.steps:,} steps on {work / self.steps:,.0f} cells, which "
                f"is beyond the limit on solver work. Vessel '{longest.name}' has the most. Check "
                "the units of length and period, or lower the refinement."
            )
        # A finer grid divides the cells of the usual one, so that the error falls in proportion.
        coarsening, subdivision = min(self.refinement, 1.0), max(self.refinement, 1.0)
        counts = np.maximum(np.round(cells * coarsening), 1).astype(int)
        if coarsening < 1 or any(isinstance(inlet, Ejection) for inlet in self.inlets):
            inlets = self.segments.network.inlets
            counts[inlets] = counts[inlets].clip(min=_LEAST_CELLS_AT_INLET)
        spans = divide_into_spans(counts)
        return spans._replace(cells=np.round(spans.cells * subdivision).astype(int))

    def cell_counts(self) -> Array:
        """Return each segment's number of cells."""
        return self.spans.cells_per_segment()

    def _cells_needed(self) -> Floats:
        """Return the cells that each segment's waves and taper need, at a refinement of 1."""
        listed, vessels = self.configuration(), self.segments.vessels
        start, end = self.segments.extents(listed).clip(0, 1).T
        # Each has a row of log radii and a row of log stiffnesses.
        at_start = np.log(listed.walls_at(vessels, start))
        at_end = np.log(listed.walls_at(vessels, end))
        for_taper = np.abs(at_end - at_start).max(axis=0) / MAX_TAPER_PER_CELL
        for_waves = self._transit_times() / self.period * CELLS_PER_WAVELENGTH
        return np.maximum(for_waves * max(_LEAST_CELLS / for_waves.sum(), 1.0), for_taper)

    def _transit_times(self) -> Floats:
        """Return the time that a wave takes over each segment, at the longest that it may be."""
        listed, segments = self.configuration(), self.segments
        start, end = segments.extents(listed).T
        vessel_lengths = listed.lengths[segments.vessels]
        lengths = (end - start) * vessel_lengths + segments.length_margins
        lengths = lengths.clip(_SHORTEST_SHARE * vessel_lengths, vessel_lengths)
        _, stiffness = listed.walls_at(segments.vessels, (0.5 * (start + end)).clip(0, 1))
        wave_speeds = np.sqrt(stiffness / 1.5 / self.physics.density)  # at rest, c² = 2f/(3ρ)
        return lengths / wave_speeds


def _relative_law(vessel: Vessel) -> tuple[float, float, float]:
    """Return a vessel's stiffness law, scaled to give a factor on its listed stiffness."""
    assert vessel.law and vessel.stiffness
    return vessel.law.k1 / vessel.stiffness, vessel.law.k2, vessel.law.k3 / vessel.stiffness
