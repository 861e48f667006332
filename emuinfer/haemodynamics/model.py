"""The forward model as it is listed, and the resolution that it needs.

This module compiles nothing, so a study can be checked without loading a kernel.
"""

from dataclasses import astuple, dataclass, field, replace

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_NODE_STEPS_PER_BEAT, MAX_STEPS_PER_BEAT
from emuinfer.haemodynamics.configuration import Configuration
from emuinfer.haemodynamics.network import Network, Windkessel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.waveform import Waveform

CELLS_PER_WAVELENGTH = 480  # of the fundamental, which leaves 24 for the 20th harmonic
MAX_TAPER_PER_CELL = 0.04  # in log radius, and in log stiffness
_FEW_CELLS = 32  # a network this small is so cheap that it gets twice as many
_CELLS_FOR_TAPER = 4
_SPARE = 0.9  # of the shortest cell, in the time that a wave takes to cross it
_SHORTEST_SPARE_CELL = 2 / 3  # of the usual one
_SHORT = 0.8  # of the usual cell; longer ones are never links
_END_COST, _LINK_COST = 2, 7  # in a step, as multiples of a cell's
_NOTABLE_SLOWDOWN = 5


@dataclass(frozen=True, eq=False)
class FlowModel:
    """A network with its inflow, its nominal outlets and its physics."""

    network: Network
    inflow: Waveform  # ml/s
    windkessels: tuple[Windkessel, ...]  # one for each of `network.outlets`
    physics: Physics = field(default_factory=Physics)
    refinement: float = 1.0  # 2 halves the cells and the time step
    doubt: str = ""  # what is wrong with the loads, if anything; a failed solve points to it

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
        )

    def with_settings(self, physics: Physics, loads: Floats) -> "FlowModel":
        """Return the same network with other physics, and loads as a configuration has them."""
        windkessels = tuple(Windkessel(*load) for load in loads.tolist())
        return replace(self, physics=physics, windkessels=windkessels)

    def listed_stiffness(self) -> float | None:
        """Return that at the inlet, unless only a parameter can give it."""
        law, root = self.physics.stiffness, self.network.vessels[0]
        return float(law.at(root.radius)) if law else root.stiffness

    def mean_pressure(self) -> float:
        """Return the pressure that drives the mean inflow through the nominal outlets."""
        drained = sum(load.pressure / load.resistance for load in self.windkessels)
        return (self.inflow.mean() + drained) * self.total_resistance()

    def total_resistance(self) -> float:
        """Return the resistance of the nominal outlets in parallel."""
        return 1 / sum(1 / load.resistance for load in self.windkessels)

    def flow_shares(self) -> Floats:
        """Return each vessel's share of the inflow, as the nominal outlets alone would split it."""
        conductances = (1 / load.resistance for load in self.windkessels)
        return self.network.gathered(conductances) * self.total_resistance()

    def typical_stiffness(self) -> float:
        """Return the root's listed stiffness, or else one in proportion to the pressure it bears.

        Four times the mean pressure is within a factor of two for mice and for people.
        """
        return self.listed_stiffness() or 4 * self.mean_pressure()

    def cell_counts(self) -> Floats:
        """Return each vessel's number of cells. No parameter changes the grid."""
        for_waves = self._transit_times() / self.inflow.period * CELLS_PER_WAVELENGTH
        listed, each = self.configuration(), np.arange(len(self.network))
        inlets, outlets = (np.log(listed.walls_at(each, end)) for end in (0.0, 1.0))
        tapers = np.abs(outlets - inlets).max(axis=0)
        cells = np.maximum(1.0, np.round(np.maximum(for_waves, tapers / MAX_TAPER_PER_CELL)))
        if cells.sum() <= _FEW_CELLS:
            cells *= 2
        # A parameter may taper any vessel, so each gets a few cells where that barely costs steps.
        least = (for_waves / cells).min()
        shortest = max(_SPARE * least, _SHORTEST_SPARE_CELL)
        if least < _SHORTEST_SPARE_CELL:  # those will be links, and the step is for the rest to set
            shortest = _SHORT
        cells = np.maximum(cells, np.minimum(for_waves // shortest, _CELLS_FOR_TAPER))
        return np.maximum(1.0, np.round(cells * self.refinement))

    def linked(self) -> Array:
        """Tell which vessels' cells are stepped implicitly, so that they do not shorten the step.

        Of the vessels whose cells are short, the shortest are taken, as many as make a beat
        cheapest. One that would close a loop of links is passed over.
        """
        cells, crossings = self.cell_counts(), self._crossings()
        short = [v for v in np.argsort(crossings).tolist() if crossings[v] < _SHORT]
        short = self.network.without_loops(short)
        linked, best = np.zeros(len(cells), bool), (np.inf, 0)
        for count in range(len(short) + 1):
            linked[short[:count][-1:]] = True
            work = cells.sum() + _END_COST * 2 * len(cells) + _LINK_COST * cells[linked].sum()
            best = min(best, (work / crossings[~linked].min(initial=1.0), count))
        linked[short[best[1] :]] = False
        return linked

    def max_steps(self) -> float:
        """Return the number of time steps in a beat beyond which a solve is refused."""
        return min(MAX_STEPS_PER_BEAT, MAX_NODE_STEPS_PER_BEAT / (self.cell_counts() + 1).sum())

    def check_work(self) -> list[str]:
        """Refuse a model that would take too long, and explain one that a short vessel slows.

        That is one which cannot be a link, since it lies in a loop of such vessels.
        """
        slowdowns = np.where(self.linked(), 1.0, 1 / self._crossings())
        steps = slowdowns * CELLS_PER_WAVELENGTH * self.refinement
        vessel, slowdown = self.network.vessels[steps.argmax()], slowdowns.max()
        cause = (
            f"Vessel '{vessel.name}' is {vessel.length:g} cm long, and its short time step slows "
            f"the whole network about {slowdown:,.0f} times. Check its length and units, or merge "
            "it with a neighbour."
        )
        notes = [cause] if slowdown > _NOTABLE_SLOWDOWN else []
        if steps.max() > self.max_steps():
            remedy = notes or ["Check the units of length and period, or lower the refinement."]
            raise InputError(
                f"A beat would take {steps.max():,.0f} steps on {self.cell_counts().sum():,.0f} "
                f"cells, which is beyond the limit on solver work. {remedy[0]}"
            )
        return notes

    def _crossings(self) -> Floats:
        """Return the time that a wave takes over each vessel's cells, in that of a usual cell."""
        usual = self.inflow.period / (CELLS_PER_WAVELENGTH * self.refinement)
        return self._transit_times() / self.cell_counts() / usual

    def _transit_times(self) -> Floats:
        listed = self.configuration()
        stiffness = listed.walls_at(np.arange(len(self.network)), 0.5)[1]
        return listed.lengths / np.sqrt(stiffness / 1.5 / self.physics.density)
