"""The forward model as it is listed, and the resolution that it needs.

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
from emuinfer.haemodynamics.configuration import Configuration
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.network import Network, Vessel, Windkessel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.runs import Runs, deal
from emuinfer.haemodynamics.segments import Segments
from emuinfer.haemodynamics.stenosis import Stenosis
from emuinfer.haemodynamics.ventricle import Ventricle
from emuinfer.haemodynamics.waveform import Waveform

STEPS = 512  # in a beat
CELLS_PER_WAVELENGTH = 256  # of the fundamental; at two steps to a cell their errors cancel
MAX_TAPER_PER_CELL = 0.04  # in log radius, and in log stiffness
_LEAST_CELLS = 24  # a network with fewer is so cheap that it gets this many


class Steady(NamedTuple):
    """The mean state, as the nominal loads suggest it before any solve."""

    flows: Floats  # in each vessel
    total: float  # flow through the network
    pressure: float  # the highest, which is at an inlet


@dataclass(frozen=True, eq=False)
class FlowModel:
    """A network with what drives it, its nominal outlets and its physics."""

    network: Network
    inlets: tuple[InletCondition, ...]  # one for each of `network.inlets`, all of one period
    windkessels: tuple[Windkessel, ...]  # one for each of `network.outlets`
    physics: Physics = field(default_factory=Physics)
    refinement: float = 1.0  # 2 halves the cells and the time step
    doubt: str = ""  # what is wrong with the loads, if anything; a failed solve points to it
    stenoses: tuple[Stenosis, ...] = ()
    typical: float | None = None  # stiffness, where other inlets have already decided it

    @property
    def inflow(self) -> Waveform:
        """The waveform of the first inlet."""
        return self.inlets[0].waveform

    @property
    def period(self) -> float:
        return self.inlets[0].period

    @property
    def heart(self) -> int | None:
        """The number of the inlet that is a ventricle, if one is."""
        return next((k for k, own in enumerate(self.inlets) if isinstance(own, Ventricle)), None)

    @cached_property
    def segments(self) -> Segments:
        return Segments(self.network, self.configuration())

    def configuration(self) -> Configuration:
        """Return what is listed. Without a listed stiffness, every vessel has the typical one."""
        vessels, typical = self.network.vessels, self.typical_stiffness()
        law = self.physics.stiffness
        return Configuration(
            np.array([vessel.length for vessel in vessels], dtype=float),
            np.array([(vessel.radius, vessel.outlet_radius) for vessel in vessels], dtype=float),
            np.array(
                [1 if law else vessel.stiffness or typical for vessel in vessels], dtype=float
            ),
            np.array([astuple(load) for load in self.windkessels], dtype=float),
            self.physics,
            stenoses=self.stenoses,
            laws=np.array([_in_proportion(v) for v in vessels]) if vessels[0].law else None,
        )

    def with_settings(self, physics: Physics, loads: Floats) -> "FlowModel":
        """Return the same network with other physics, and loads as a configuration has them."""
        windkessels = tuple(Windkessel(*load) for load in loads.tolist())
        return replace(self, physics=physics, windkessels=windkessels)

    def listed_stiffness(self) -> float | None:
        """Return that at the inlet, unless only a parameter can give it."""
        law, root = self.physics.stiffness, self.network.vessels[0]
        return float(law.at(root.radius)) if law else root.stiffness

    def total_resistance(self) -> float:
        """Return the resistance of the nominal outlets in parallel."""
        resistances = [load.resistance for load in self.windkessels]
        return 1 / sum(1 / own for own in resistances) if all(resistances) else 0.0

    def flow_shares(self) -> Floats:
        """Return each vessel's share of the flow through the network."""
        return self.steady.flows / (self.steady.total or np.inf)

    @cached_property
    def steady(self) -> Steady:
        """Beside the outlets the vessels' resistance is neglected, unless a pressure is held."""
        network, loads = self.network, self.windkessels
        means = {
            network.starts[vessel]: (inlet.waveform.mean(), inlet.holds_pressure)
            for vessel, inlet in zip(network.inlets, self.inlets, strict=True)
        }
        supplies = {node: mean for node, (mean, held) in means.items() if not held}
        drains = {node: (0.0, MMHG * mean) for node, (mean, held) in means.items() if held}
        resistances = poiseuille_resistances(network, self.physics.viscosity or Physics.viscosity)
        if not (resistance := self.total_resistance()) or drains:
            ends = zip(network.outlets, loads, strict=True)
            drains |= {node: (load.resistance, load.pressure) for node, load in ends}
            flows, pressures = steady_flow(network, resistances, supplies, drains)
            return Steady(flows, flows[network.inlets].sum(), pressures[list(means)].max())
        total, flows = sum(supplies.values()), np.zeros(len(network))
        flows[network.outlets] = [total * resistance / load.resistance for load in loads]
        if network.has_loops:
            supplies |= dict(zip(network.outlets, -flows[network.outlets], strict=True))
            flows = steady_flow(network, resistances, supplies, {len(network): (0.0, 0.0)})[0]
        else:
            for index in reversed(range(len(network))):
                flows[index] += flows[network.daughters[index]].sum()
        drained = sum(load.pressure / load.resistance for load in loads)
        return Steady(flows, total, (total + drained) * resistance)

    def typical_stiffness(self) -> float:
        """Return the root's listed stiffness, or else one in proportion to the pressure it bears.

        Four times the mean pressure is within a factor of two for mice and for people.
        """
        return self.listed_stiffness() or self.typical or 4 * self.steady.pressure

    def driven_by(self, inlets: tuple[InletCondition, ...]) -> "FlowModel":
        """Return the same vessels and loads under other inlets."""
        return replace(self, inlets=inlets, typical=self.typical_stiffness())

    @property
    def steps(self) -> int:
        """The number of time steps in a beat. No parameter changes it."""
        return 4 * round(STEPS * self.refinement / 4)

    @cached_property
    def runs(self) -> Runs:
        """The cells of each segment. No parameter changes them."""
        listed, each = self.configuration(), self.segments.vessels
        spans = self.segments.spans(listed).clip(0, 1)
        inlets, outlets = (np.log(listed.walls_at(each, end)) for end in spans.T)
        for_taper = np.abs(outlets - inlets).max(axis=0) / MAX_TAPER_PER_CELL
        for_waves = self._transit_times() / self.period * CELLS_PER_WAVELENGTH
        cells = np.maximum(for_waves * max(_LEAST_CELLS / for_waves.sum(), 1.0), for_taper)
        if (work := cells.sum() * self.refinement * self.steps) > MAX_NODE_STEPS_PER_BEAT:
            longest = self.network.vessels[each[cells.argmax()]]
            raise InputError(
                f"A beat would take {self.steps:,} steps on {work / self.steps:,.0f} cells, which "
                f"is beyond the limit on solver work. Vessel '{longest.name}' has the most. Check "
                "the units of length and period, or lower the refinement."
            )
        # A finer grid divides the cells of the usual one, so that the error falls in proportion.
        runs = deal(np.maximum(np.round(cells * min(self.refinement, 1.0)), 1).astype(int))
        return runs._replace(cells=np.round(runs.cells * max(self.refinement, 1.0)).astype(int))

    def cell_counts(self) -> Array:
        """Return each segment's number of cells."""
        return self.runs.of_segments()

    def _transit_times(self) -> Floats:
        """Return the time that a wave takes over each segment, at its longest."""
        listed, segments = self.configuration(), self.segments
        start, end = segments.spans(listed).T
        whole = listed.lengths[segments.vessels]
        lengths = ((end - start) * whole + segments.play).clip(1e-9 * whole, whole)
        stiffness = listed.walls_at(segments.vessels, (0.5 * (start + end)).clip(0, 1))[1]
        return lengths / np.sqrt(stiffness / 1.5 / self.physics.density)


def _in_proportion(vessel: Vessel) -> tuple[float, float, float]:
    """Return its law, scaled to give a factor on the listed stiffness."""
    assert vessel.law and vessel.stiffness
    return vessel.law.k1 / vessel.stiffness, vessel.law.k2, vessel.law.k3 / vessel.stiffness
