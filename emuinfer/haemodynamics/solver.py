"""The solver as the rest of the package sees it: a configuration in, one periodic beat out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.limits import MAX_BEATS, MAX_VESSELS, WIDTH
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.configuration import DISTAL, DRAIN, PROXIMAL, Configuration
from emuinfer.haemodynamics.grid import Inflow, build_grid, locate, tabulate_inflow
from emuinfer.haemodynamics.kernels import health
from emuinfer.haemodynamics.kernels.coefficients import Medium, Vessels
from emuinfer.haemodynamics.kernels.heart import Heart
from emuinfer.haemodynamics.kernels.mesh import mesh_dtype
from emuinfer.haemodynamics.kernels.periodic import Control, solve_periodic
from emuinfer.haemodynamics.kernels.probes import FLOW, Probes
from emuinfer.haemodynamics.kernels.spectra import Spectra, fourier_tables
from emuinfer.haemodynamics.kernels.walls import LAWS, Wall
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.pumping import Pumping
from emuinfer.haemodynamics.solution import Solution
from emuinfer.haemodynamics.ventricle import Ventricle
from emuinfer.machinery.records import aligned_record

# Of the change over a beat, as a share of the mean pressure. The waveform errs by far less, and
# where one beat more is needed, a mouse's log-likelihood steps by about 0.001.
PERIODIC_TOLERANCE = 5e-6
_LEAST_PRESSURE = 2 * MMHG
_ROUGH_TOLERANCE = 1e-2  # the same, at which the beats of long steps end
_STIFFEST = 1e9  # times that pressure; a stiffer wall's dilation is lost in rounding

_REASONS = {
    health.OVERLOADED: "wall overloaded: the pressure in vessel '{}' is more than its wall carries",
    health.COLLAPSED: "vessel collapsed: the area of vessel '{}' falls to nothing",
    health.CHOKED: "flow choked: the blood in vessel '{}' outruns the pulse wave",
    health.UNSTABLE: "unstable: the solution in vessel '{}' blows up even in shorter steps",
    health.NOT_PERIODIC: f"not periodic: successive beats still differ after {MAX_BEATS}",
}
_FROM_LOADS = (health.OVERLOADED, health.COLLAPSED, health.CHOKED, health.UNSTABLE)
_OUT_OF_RANGE = "out of range: lengths, radii, stiffness and density must be positive and finite"
_TOTAL_DEGREES = {"static": 0.0, "total-unbranched": 2.0, "total": 2.0 * MAX_VESSELS}


class _Layout(NamedTuple):
    """What the stenoses decide."""

    fractions: Floats  # of its vessel, at each node
    shares: Floats  # of its vessel's length, in each segment
    losses: Floats
    probes: Probes


class Solver:
    """Solves configurations on one model's grid, and reports at (vessel, fraction) sites.

    After those it reports at both ends of each stenosis, in the direction of its vessel.
    """

    def __init__(self, model: FlowModel, sites: Sequence[tuple[int, float]]) -> None:
        self._model, self._segments, self._sites = model, model.segments, list(sites)
        self._grid, self._inflow = build_grid(model), tabulate_inflow(model.inlets, model.steps)
        vessels = model.network.vessels
        self._vessels = self._segments.vessels[self._grid.segment]  # of each node
        self._retardation = np.array([own.retardation_time for own in vessels], float)[
            self._vessels
        ]
        self._held = np.zeros((self._inflow.pressures.size, DRAIN + 1))  # the inlets, as loads
        self._held[:, DRAIN] = self._inflow.pressures
        reported = [vessel for vessel, _ in sites]
        reported += [own.vessel for own in model.stenoses for _ in range(2)]
        self._backwards = np.flatnonzero([vessels[vessel].backwards for vessel in reported])
        self._listed = self._lay_out(model.configuration())
        self._dtype = mesh_dtype(self._grid.segment.size + WIDTH)
        self._pressure = max(float(model.steady.pressure), _LEAST_PRESSURE)

    def compile(self, configuration: Configuration) -> None:
        """Load or compile the kernels, and run no beat."""
        self._solve(configuration, 0)
        Solution(np.zeros((4, 1, 3)), 1.0, configuration.physics).at("flow", np.zeros(1))

    def solve(self, configuration: Configuration) -> Solution:
        """Return the periodic beat. It depends on nothing else."""
        return self._solve(configuration, MAX_BEATS)

    def _solve(self, configuration: Configuration, most_beats: int) -> Solution:
        physics, period = configuration.physics, self._inflow.period
        impedances = configuration.impedances
        reason = _why_meaningless(configuration) or self._why_misplaced(configuration)
        layout = (
            self._lay_out(configuration) if configuration.stenoses and not reason else self._listed
        )
        with np.errstate(all="ignore"):
            walls = configuration.walls_at(self._vessels, layout.fractions)
        if reason := reason or _why_no_wall(*walls, self._pressure):
            return Solution(np.empty((0, layout.probes.cells.size, 3)), period, physics, 0, reason)
        lengths, retardation = configuration.lengths[self._segments.vessels], self._retardation
        if physics.retardation_time is not None:
            retardation = np.full(retardation.size, float(physics.retardation_time))
        inflow, ventricle = self._inlets(configuration)
        heart = _heart(ventricle, physics.density, self._pressure, inflow) if ventricle else None
        scale = self._pressure / physics.density
        status, node, beats, trace = solve_periodic(
            aligned_record(self._dtype),
            self._grid,
            np.concatenate([configuration.loads, self._held]),
            None if impedances is None else _spectra(impedances / physics.density),
            inflow._replace(scale=float(configuration.inflow_scale)),
            heart,
            _medium(configuration, period),
            Control(PERIODIC_TOLERANCE * scale, _ROUGH_TOLERANCE * scale, most_beats),
            layout.probes,
            Vessels(lengths * layout.shares, layout.losses, *walls, retardation),
        )
        trace[:, self._backwards, FLOW] *= -1
        reason = "" if status == health.SOLVED else _REASONS[status].format(self._vessel_at(node))
        if status in _FROM_LOADS and self._model.doubt:
            reason += f". {self._model.doubt.removesuffix('.')}"
        if reason or not (heart and ventricle):
            return Solution(trace, period, physics, beats, reason)
        to_mmhg = physics.density / MMHG
        rows = heart.trace[: len(trace)] * [to_mmhg, 1, 1, to_mmhg]
        rows[:, 2] += ventricle.unstressed_volume
        pumping = Pumping(ventricle, rows)
        return Solution(trace, period, physics, beats, pumping.fault, pumping)

    def _inlets(self, configuration: Configuration) -> tuple[Inflow, Ventricle | None]:
        """A ventricle's row is scaled to what it may eject into these loads."""
        model, inlets, inflow = self._model, configuration.inlets, self._inflow
        if model.heart is None:
            return tabulate_inflow(inlets, model.steps) if inlets else inflow, None
        ventricle, loads = (inlets or model.inlets)[model.heart], configuration.loads
        assert isinstance(ventricle, Ventricle)
        conductances = MMHG / (loads[:, PROXIMAL] + loads[:, DISTAL] + 1e-9)
        drain = conductances @ loads[:, DRAIN] / (MMHG * conductances.sum())
        flow = ventricle.ejects(1 / conductances.sum(), drain) / inflow.period
        row, means = self._grid.heart - self._grid.loaded.size, inflow.means.copy()
        means[row] *= flow / (nominal := means[row].mean())
        return inflow._replace(means=means, mean=inflow.mean - nominal + flow), ventricle

    def _lay_out(self, configuration: Configuration) -> _Layout:
        segments, grid = self._segments, self._grid
        spans = segments.spans(configuration).clip(0, 1)
        start, end = spans[grid.segment].T
        across = [
            (own.vessel, own.position + side * own.length / configuration.lengths[own.vessel])
            for own in configuration.stenoses
            for side in (-0.5, 0.5)
        ]
        return _Layout(
            start + grid.fraction * (end - start),
            np.maximum(spans[:, 1] - spans[:, 0], 1e-12),
            segments.losses(configuration, spans),
            Probes(*locate(grid, *segments.find(spans, self._sites + across))),
        )

    def _why_misplaced(self, configuration: Configuration) -> str:
        if configuration.stenoses and (own := self._segments.misplaced(configuration)):
            return f"stenosis misplaced: '{own.name}' reaches beyond its vessel, or into another"
        return ""

    def _vessel_at(self, node: int) -> str:
        return self._model.network.vessels[self._vessels[node]].name


def _why_meaningless(configuration: Configuration) -> str:
    lengths, physics = configuration.lengths, configuration.physics
    total = lengths.sum() + configuration.loads.sum() + configuration.inflow_scale
    finite = math.isfinite(total + physics.reference_pressure)
    if not (finite and lengths.min() > 0 and physics.density > 0 and physics.viscosity >= 0):
        return _OUT_OF_RANGE
    for fault in filter(None, (inlet.fault for inlet in configuration.inlets or ())):
        return f"out of range: {fault}"
    if configuration.loads[:, :DRAIN].min() < 0:
        return "negative Windkessel: a resistance or a compliance is below zero"
    if not (physics.retardation_time or 0) >= 0:
        return "out of range: the retardation time must not be negative"
    if not all(0 <= own.severity < 1 and own.length > 0 for own in configuration.stenoses):
        return "out of range: a stenosis needs a positive length, and a severity from 0 to below 1"
    return ""


def _why_no_wall(radii: Floats, stiffness: Floats, pressure: float) -> str:
    joined = np.concatenate([radii, stiffness])
    if not (math.isfinite(joined.sum()) and joined.min() > 0):
        return _OUT_OF_RANGE
    is_rigid = stiffness.max() > _STIFFEST * pressure
    return "out of range: a wall is so stiff that its dilation is lost in rounding" * int(is_rigid)


def _medium(configuration: Configuration, period: float) -> Medium:
    physics = configuration.physics
    layer, viscous = physics.drag(period)
    return Medium(
        float(physics.density),
        physics.reference_pressure / physics.density,
        float(layer or viscous),
        bool(layer),
        float(physics.momentum_correction),
        Wall(LAWS[physics.wall], math.pi / physics.wall_gamma),
        _TOTAL_DEGREES[physics.junctions],
        bool(configuration.stenoses),
    )


def _heart(own: Ventricle, density: float, pressure: float, inflow: Inflow) -> Heart:
    columns = inflow.means.shape[1]
    unit, volume = MMHG / density, own.stressed_volume  # the first is a mmHg, to the kernels
    return Heart(
        unit * own.elastance((np.arange(columns) + 0.5) / columns),
        unit * own.filling_pressure,
        unit * own.filling_resistance,
        float(own.valve_area),
        float(own.leak_area),
        float(own.valve_length),
        own.opening_rate / unit,
        own.closing_rate / unit,
        1 / (unit * own.max_elastance * own.period),
        pressure / density * np.array([1 / volume, 0.1 * own.period / volume, 1.0]),
        np.empty((columns, 4)),
    )


def _spectra(impedances: Array) -> Spectra:
    outlets, harmonics = impedances.shape
    analysis, synthesis = fourier_tables(harmonics)
    amplitudes, tables = (
        np.zeros(outlets * 2 * harmonics),
        np.empty((2, outlets, analysis.shape[1])),
    )
    return Spectra(impedances, analysis, synthesis, amplitudes, *tables)
