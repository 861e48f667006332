"""The solver as the rest of the package sees it: a configuration in, one periodic beat out."""

import math
from collections.abc import Sequence

import numpy as np

from emuinfer.core.arrays import Array
from emuinfer.core.limits import MAX_BEATS, WIDTH
from emuinfer.haemodynamics.configuration import DRAIN, Configuration
from emuinfer.haemodynamics.grid import build_grid, locate, tabulate_inflow
from emuinfer.haemodynamics.kernels import beat
from emuinfer.haemodynamics.kernels.coefficients import Medium, Vessels
from emuinfer.haemodynamics.kernels.mesh import mesh_dtype
from emuinfer.haemodynamics.kernels.periodic import Control, solve_periodic
from emuinfer.haemodynamics.kernels.spectra import Spectra, fourier_tables
from emuinfer.haemodynamics.kernels.walls import LAWS, Wall
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.physics import MMHG, Physics
from emuinfer.haemodynamics.solution import Solution
from emuinfer.machinery.simd import aligned_record

PERIODIC_TOLERANCE = 1e-5  # mmHg
MIN_STEPS = 512

_REASONS = {
    beat.OVERLOADED: "wall overloaded: the pressure in vessel '{}' is beyond what its wall carries",
    beat.COLLAPSED: "vessel collapsed: the area of vessel '{}' falls to nothing",
    beat.CHOKED: "flow choked: the blood in vessel '{}' outruns the pulse wave",
    beat.UNSTABLE: "unstable: the solution in vessel '{}' blows up even with shorter steps",
    beat.NOT_PERIODIC: f"not periodic: successive beats still differ after {MAX_BEATS}",
    beat.TOO_LONG: "too much work: a beat needs more time steps than the limit allows",
}
_FROM_LOADS = (beat.OVERLOADED, beat.COLLAPSED, beat.CHOKED, beat.UNSTABLE)


class Solver:
    """Solves configurations on one model's grid, and reports at (vessel, fraction) sites."""

    def __init__(self, model: FlowModel, sites: Sequence[tuple[int, float]]) -> None:
        self._model = model
        self._grid = build_grid(
            model.network, model.cell_counts(), model.linked(), model.flow_shares()
        )
        self._inflow = tabulate_inflow(model.inflow, model.refinement)
        backwards = [model.network.vessels[vessel].backwards for vessel, _ in sites]
        along = [(v, 1 - x if back else x) for (v, x), back in zip(sites, backwards, strict=True)]
        self._probes, self._backwards = (
            beat.Probes(*locate(self._grid, along)),
            np.flatnonzero(backwards),
        )
        self._dtype = mesh_dtype(max(self._grid.vessel.size, self._grid.joints.nodes.size + WIDTH))
        self._steps = float(MIN_STEPS * model.refinement), float(model.max_steps())

    def compile(self, configuration: Configuration) -> None:
        """Load or compile the kernels, and run no beat."""
        self._solve(configuration, 0)
        Solution(np.zeros((4, 1, 3)), 1.0, 1.0, configuration.physics).at("flow", np.zeros(1))

    def solve(self, configuration: Configuration) -> Solution:
        """Return the periodic beat. It depends on nothing else."""
        return self._solve(configuration, MAX_BEATS)

    def _solve(self, configuration: Configuration, most_beats: int) -> Solution:
        physics, period = configuration.physics, self._inflow.period
        impedances = configuration.impedances
        with np.errstate(all="ignore"):
            walls = configuration.walls_at(self._grid.vessel, self._grid.fraction)
        vessels = Vessels(configuration.lengths, *walls)
        if reason := _why_meaningless(configuration, vessels):
            return Solution(
                np.empty((0, self._probes.cells.size, 3)), 0.0, period, physics, 0, reason
            )
        status, node, beats, time_step, trace = solve_periodic(
            aligned_record(self._dtype),
            self._grid,
            configuration.loads,
            _NO_SPECTRA if impedances is None else _spectra(impedances / physics.density),
            self._inflow,
            _medium(physics, period),
            Control(PERIODIC_TOLERANCE * MMHG / physics.density, most_beats, *self._steps),
            self._probes,
            vessels,
        )
        trace[:, self._backwards, beat.FLOW] *= -1
        reason = "" if status == beat.SOLVED else _REASONS[status].format(self._vessel_at(node))
        if status in _FROM_LOADS and self._model.doubt:
            reason += f". {self._model.doubt.removesuffix('.')}"
        return Solution(trace, time_step, period, physics, beats, reason)

    def _vessel_at(self, node: int) -> str:
        return self._model.network.vessels[self._grid.vessel[node]].name


def _why_meaningless(configuration: Configuration, vessels: Vessels) -> str:
    joined, physics = np.concatenate(vessels), configuration.physics
    finite = math.isfinite(joined.sum() + configuration.loads.sum() + physics.reference_pressure)
    if not (finite and joined.min() > 0 and physics.density > 0 and physics.viscosity >= 0):
        return "out of range: lengths, radii, stiffness and density must be positive and finite"
    if configuration.loads[:, :DRAIN].min() < 0:
        return "negative Windkessel: a resistance or a compliance is below zero"
    return ""


def _medium(physics: Physics, period: float) -> Medium:
    layer, viscous = physics.drag(period)
    return Medium(
        float(physics.density),
        physics.reference_pressure / physics.density,
        float(layer or viscous),
        bool(layer),
        float(physics.momentum_correction),
        Wall(LAWS[physics.wall], math.pi / physics.wall_gamma),
    )


def _spectra(impedances: Array) -> Spectra:
    outlets, harmonics = impedances.shape
    analysis, synthesis = fourier_tables(harmonics)
    amplitudes, tables = (
        np.empty((outlets, 2 * harmonics)),
        np.empty((2, outlets, analysis.shape[1])),
    )
    return Spectra(impedances, analysis, synthesis, amplitudes, *tables)


_NO_SPECTRA = _spectra(np.empty((0, 0), complex))
