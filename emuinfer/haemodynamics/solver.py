"""The solver as the rest of the package sees it: a configuration in, one periodic beat out.

This module checks a configuration, converts it to the units of the kernels, and puts a failure
into words. The numerical method is in `kernels`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.limits import MAX_BEATS, MAX_VESSELS, VECTOR_WIDTH
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.configuration import COMPLIANCE, DISTAL, DRAIN, PROXIMAL, Configuration
from emuinfer.haemodynamics.ejection import Ejection
from emuinfer.haemodynamics.grid import Inflow, build_grid, locate_cells, tabulate_inflow
from emuinfer.haemodynamics.kernels.beat import (
    CHOKED,
    COLLAPSED,
    NOT_PERIODIC,
    OVERLOADED,
    SOLVED,
    UNFILLED,
    UNSTABLE,
)
from emuinfer.haemodynamics.kernels.coefficients import Medium, Vessels
from emuinfer.haemodynamics.kernels.mesh import mesh_dtype
from emuinfer.haemodynamics.kernels.periodic import StoppingRule, solve_periodic
from emuinfer.haemodynamics.kernels.probes import FLOW, PRESSURE, Probes
from emuinfer.haemodynamics.kernels.spectra import Spectra, fourier_tables
from emuinfer.haemodynamics.kernels.walls import LAWS, Wall
from emuinfer.haemodynamics.lumped.arrangement import Arrangement, Load
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.solution import VOLUME, Solution
from emuinfer.haemodynamics.tabulation import Tabulated
from emuinfer.machinery.compiler.records import aligned_record

# The largest change over a beat that counts as periodic, as a share of the mean pressure. The
# waveform errs by far less, and where one beat more is needed, a mouse's log-likelihood steps by
# about 0.001.
PERIODIC_TOLERANCE = 5e-6
# The same, for the beats of long steps. It is a judgement: their periodic state is not quite that
# of the usual steps, so to approach it more closely would waste beats.
_COARSE_TOLERANCE = 1e-2
_LEAST_PRESSURE_SCALE = 2 * MMHG  # so that the tolerances do not vanish with the mean pressure
_MOST_STIFFNESS = 1e9  # times the mean pressure; a stiffer wall's dilation is lost in rounding
_LEAST_RESISTANCE = 1e-9  # dyn s/cm⁵; it keeps the conductance of a held outlet finite
_LEAST_LENGTH_SHARE = 1e-12  # of its vessel, for a segment that a stenosis has squeezed to nothing

_REASONS = {
    OVERLOADED: "wall overloaded: the pressure in vessel '{}' is more than its wall carries",
    COLLAPSED: "vessel collapsed: the area of vessel '{}' falls to nothing",
    CHOKED: "flow choked: the blood in vessel '{}' outruns the pulse wave",
    UNSTABLE: "unstable: the solution in vessel '{}' blows up even in shorter steps",
    NOT_PERIODIC: f"not periodic: successive beats still differ after {MAX_BEATS}",
    UNFILLED: "loop unfilled: the network alone would hold all of its volume",
}
_CAUSED_BY_LOADS = (OVERLOADED, COLLAPSED, CHOKED, UNSTABLE)  # failures that wrong loads can cause
_OUT_OF_RANGE = "out of range: lengths, radii, stiffness and density must be positive and finite"
# For each choice of `Physics.junctions`, the most vessels at a junction that keeps total pressure.
_MOST_TOTAL_DEGREE = {"static": 0.0, "total-unbranched": 2.0, "total": 2.0 * MAX_VESSELS}


class _Placement(NamedTuple):
    """The parts of the discrete problem that move with the stenoses."""

    node_fractions: Floats  # of the way along its vessel, for each node
    length_shares: Floats  # of its vessel's length, for each segment
    losses: Floats  # a `Loss` for each segment
    probes: Probes


class Solver:
    """A solver for any configuration of one model, on that model's grid.

    It reports at the given sites, which are pairs of a vessel and a fraction of it. After those it
    reports at both ends of each stenosis, in the direction of its vessel. A site may be a lumped
    part.
    """

    def __init__(self, model: FlowModel, sites: Sequence[tuple[int, float]]) -> None:
        self._model = model
        self._segments = model.segments
        self._sites = [site for site in sites if not model.network.part_at(site)]
        self._parts = [model.network.part_at(site) for site in sites]  # "" for one in a vessel
        self._grid = build_grid(model)
        self._inflow = tabulate_inflow(model.inlets, model.steps)
        self._mesh_dtype = mesh_dtype(self._grid.segment.size + VECTOR_WIDTH)
        self._pressure_scale = max(float(model.steady.pressure), _LEAST_PRESSURE_SCALE)
        self._listed_placement = self._place(model.configuration())

        vessels = model.network.vessels
        self._node_vessels = self._segments.vessels[self._grid.segment]
        retardation = np.array([vessel.retardation_time for vessel in vessels], float)
        self._listed_retardation = retardation[self._node_vessels]

        # An inlet of pressure is a load that has no resistance, and drains to that pressure.
        self._inlet_loads = np.zeros((self._inflow.start_pressures.size, DRAIN + 1))
        self._inlet_loads[:, DRAIN] = self._inflow.start_pressures

        probed = [vessel for vessel, _ in self._sites]
        for stenosis in model.stenoses:
            probed += [stenosis.vessel, stenosis.vessel]
        self._backward_probes = np.flatnonzero([vessels[index].backwards for index in probed])

    def compile(self, configuration: Configuration) -> None:
        """Load or compile the kernels that this configuration needs, and run no beat."""
        self._solve(configuration, max_beats=0)
        Solution(np.zeros((4, 1, 3)), 1.0, configuration.physics).at("flow", np.zeros(1))

    def solve(self, configuration: Configuration) -> Solution:
        """Return the periodic beat, or the reason for its failure. No earlier solve affects it."""
        return self._solve(configuration, MAX_BEATS)

    def _solve(self, configuration: Configuration, max_beats: int) -> Solution:
        """Check a configuration, and run the kernel on it for at most so many beats."""
        physics, period = configuration.physics, self._inflow.period
        if reason := _range_fault(configuration) or self._resolution_fault(configuration):
            return self._failure(configuration, reason)
        placement = self._listed_placement
        if configuration.stenoses:
            if reason := self._stenosis_fault(configuration):
                return self._failure(configuration, reason)
            placement = self._place(configuration)
        vessels = self._kernel_vessels(configuration, placement)
        if reason := _wall_fault(vessels.radii, vessels.stiffness, self._pressure_scale):
            return self._failure(configuration, reason)

        inflow, elements = self._inflow_and_elements(configuration)
        spectra = None
        if configuration.impedances is not None:
            spectra = _kernel_spectra(configuration.impedances / physics.density)
        scale = self._pressure_scale / physics.density
        status, node, beats, trace = solve_periodic(
            aligned_record(self._mesh_dtype),
            self._grid,
            np.concatenate([configuration.loads, self._inlet_loads]),
            spectra,
            inflow._replace(scale=float(configuration.inflow_scale)),
            elements.kernel if elements else None,
            _kernel_medium(configuration, period),
            StoppingRule(PERIODIC_TOLERANCE * scale, _COARSE_TOLERANCE * scale, max_beats),
            placement.probes,
            vessels,
        )
        trace[:, self._backward_probes, FLOW] *= -1

        if status != SOLVED:
            return self._failure(configuration, self._describe_failure(status, node), beats)
        if elements and any(self._parts):
            trace = self._with_parts(trace, elements, configuration)
        ventricles = elements.ventricle_beats(len(trace)) if elements else {}
        reason = next((fault for beat in ventricles.values() if (fault := beat.fault)), "")
        return Solution(trace, period, physics, beats, reason, ventricles)

    def _with_parts(
        self, of_vessels: Floats, elements: Tabulated, configuration: Configuration
    ) -> Floats:
        """Put the lumped parts' waves among those of the sites in vessels, in the same units."""
        steps, physics = len(of_vessels), configuration.physics
        parts = self._parts + [""] * (2 * len(configuration.stenoses))
        trace = np.full((steps, len(parts), VOLUME + 1), np.nan)
        if of_vessels.size:
            trace[:, [not part for part in parts], :VOLUME] = of_vessels
        for site, part in enumerate(parts):
            if part:
                pressure, flow, volume = elements.waves_of(part, steps)
                stress = MMHG * pressure - physics.reference_pressure
                trace[:, site, PRESSURE] = stress / physics.density
                trace[:, site, FLOW], trace[:, site, VOLUME] = flow, volume
        return trace

    def _place(self, configuration: Configuration) -> _Placement:
        """Place the nodes and the probes along their vessels, given where the stenoses are."""
        segments, grid = self._segments, self._grid
        extents = segments.extents(configuration).clip(0, 1)
        start, end = extents[grid.segment].T
        sites = list(self._sites)
        for stenosis in configuration.stenoses:
            vessel, middle = stenosis.vessel, stenosis.position
            half_length = 0.5 * stenosis.length / configuration.lengths[vessel]
            sites += [(vessel, middle - half_length), (vessel, middle + half_length)]
        return _Placement(
            node_fractions=start + grid.fraction * (end - start),
            length_shares=np.maximum(extents[:, 1] - extents[:, 0], _LEAST_LENGTH_SHARE),
            losses=segments.losses(configuration, extents),
            probes=Probes(*locate_cells(grid, *segments.locate(extents, sites))),
        )

    def _kernel_vessels(self, configuration: Configuration, placement: _Placement) -> Vessels:
        """Return the length of each segment and the wall of each node."""
        with np.errstate(all="ignore"):  # `_wall_fault` reports what is not finite
            radii, stiffness = configuration.walls_at(self._node_vessels, placement.node_fractions)
        lengths = configuration.lengths[self._segments.vessels] * placement.length_shares
        retardation = self._listed_retardation
        if configuration.physics.retardation_time is not None:
            retardation = np.full(retardation.size, float(configuration.physics.retardation_time))
        return Vessels(lengths, placement.losses, radii, stiffness, retardation)

    def _inflow_and_elements(self, configuration: Configuration) -> tuple[Inflow, Tabulated | None]:
        """Return the table of the inlets' waveforms, and the lumped elements if there are any.

        Their row of that table is a first guess, which is scaled to what they may drive.
        """
        model, inlets, inflow = self._model, configuration.inlets, self._inflow
        if model.heart_index is None:
            return (tabulate_inflow(inlets, model.steps) if inlets else inflow), None
        arrangement = (inlets or model.inlets)[model.heart_index]
        assert isinstance(arrangement, Arrangement)
        guess = arrangement.first_guess(_as_one_load(configuration))
        elements = Tabulated(
            arrangement, guess, 2 * model.steps, configuration.physics.density, self._pressure_scale
        )
        if not model.network.vessels:
            return inflow, elements

        row = self._grid.heart_joint - self._grid.port_nodes.size
        means = inflow.means.copy()
        nominal_flow = means[row].mean()
        means[row] *= guess.flow / nominal_flow
        total_mean = inflow.total_mean - nominal_flow + guess.flow
        return inflow._replace(means=means, total_mean=total_mean), elements

    def _resolution_fault(self, configuration: Configuration) -> str:
        """Say so if an ejection is too sharp for the time step, or return "" if none is."""
        step = self._inflow.period / self._model.steps
        for inlet in configuration.inlets or self._model.inlets:
            if isinstance(inlet, Ejection) and step > inlet.longest_step:
                refinement = math.ceil(self._model.refinement * step / inlet.longest_step)
                return (
                    f"ejection too sharp for the grid: it peaks at {inlet.peak_time:.2g} s and "
                    f"ends at {inlet.ejection_time:.2g} s, and {inlet.reverse_volume:.2g} ml flow "
                    f"back. Set refinement = {refinement} under [solver]"
                )
        return ""

    def _stenosis_fault(self, configuration: Configuration) -> str:
        """Say which stenosis does not fit, or return "" if all do."""
        stenosis = self._segments.misplaced(configuration)
        if stenosis is None:
            return ""
        return f"stenosis misplaced: '{stenosis.name}' reaches beyond its vessel, or into another"

    def _failure(self, configuration: Configuration, reason: str, beats: int = 0) -> Solution:
        """Return the empty solution of a configuration that failed, after so many beats."""
        trace = np.empty((0, len(self._parts) + 2 * len(self._model.stenoses), 3))
        return Solution(trace, self._inflow.period, configuration.physics, beats, reason)

    def _describe_failure(self, status: int, node: int) -> str:
        """Put a kernel's status into words, with the vessel and any warning about the loads."""
        if status == UNSTABLE and not self._model.network.vessels:
            return "unstable: the solution blows up even in shorter steps"
        if status not in _CAUSED_BY_LOADS:
            return _REASONS[status]
        vessel = self._model.network.vessels[self._node_vessels[node]]
        reason = _REASONS[status].format(vessel.name)
        if self._model.load_warning:
            reason += f". {self._model.load_warning.removesuffix('.')}"
        return reason


def _range_fault(configuration: Configuration) -> str:
    """Say which numbers of a configuration have no physical meaning, or return "" if none."""
    lengths, physics = configuration.lengths, configuration.physics
    total = lengths.sum() + configuration.loads.sum() + configuration.inflow_scale
    all_finite = math.isfinite(total + physics.reference_pressure)
    if not (
        all_finite and lengths.min(initial=1) > 0 and physics.density > 0 and physics.viscosity >= 0
    ):
        return _OUT_OF_RANGE
    for inlet in configuration.inlets or ():
        if fault := inlet.fault:
            return f"out of range: {fault}"
    if configuration.loads[:, :DRAIN].min(initial=0) < 0:
        return "negative Windkessel: a resistance or a compliance is below zero"
    if physics.retardation_time is not None and not physics.retardation_time >= 0:
        return "out of range: the retardation time must not be negative"
    stenoses = configuration.stenoses
    if not all(0 <= stenosis.severity < 1 and stenosis.length > 0 for stenosis in stenoses):
        return "out of range: a stenosis needs a positive length, and a severity from 0 to below 1"
    return ""


def _wall_fault(radii: Floats, stiffness: Floats, pressure_scale: float) -> str:
    """Say why the nodes' walls cannot be solved, or return "" if they can."""
    numbers = np.concatenate([radii, stiffness])
    if not (math.isfinite(numbers.sum()) and numbers.min(initial=1) > 0):
        return _OUT_OF_RANGE
    if stiffness.max(initial=0) > _MOST_STIFFNESS * pressure_scale:
        return "out of range: a wall is so stiff that its dilation is lost in rounding"
    return ""


def _kernel_medium(configuration: Configuration, period: float) -> Medium:
    """Convert the physics. The types are fixed, since any others would be compiled anew."""
    physics = configuration.physics
    layer_drag, constant_drag = physics.drag(period)
    return Medium(
        density=float(physics.density),
        reference_pressure=physics.reference_pressure / physics.density,
        drag=float(layer_drag if layer_drag else constant_drag),
        has_boundary_layer=bool(layer_drag),
        momentum_correction=float(physics.momentum_correction),
        wall=Wall(LAWS[physics.wall], math.pi / physics.wall_gamma),
        most_total_degree=_MOST_TOTAL_DEGREE[physics.junctions],
        has_losses=bool(configuration.stenoses),
    )


def _as_one_load(configuration: Configuration) -> Load | None:
    """Return the outlets in parallel with the walls' compliance at rest, if there is a network."""
    loads, lengths = configuration.loads, configuration.lengths
    if not lengths.size:
        return None
    conductances = MMHG / (loads[:, PROXIMAL] + loads[:, DISTAL] + _LEAST_RESISTANCE)
    drain = conductances @ loads[:, DRAIN] / (MMHG * conductances.sum())
    radii, stiffness = configuration.walls_at(np.arange(lengths.size), 0.5)
    of_walls = 1.5 * np.pi * (radii**2 / stiffness) @ lengths  # at rest, dA/dp = 3A/2f
    return Load(1 / conductances.sum(), MMHG * (of_walls + loads[:, COMPLIANCE].sum()), drain)


def _kernel_spectra(impedances: Array) -> Spectra:
    """Allocate the work arrays for outlets of these impedances, which are over the density."""
    outlets, harmonics = impedances.shape
    analysis, synthesis = fourier_tables(harmonics)
    amplitudes = np.zeros(outlets * 2 * harmonics)
    pressures, flows = np.empty((2, outlets, analysis.shape[1]))
    return Spectra(impedances, analysis, synthesis, amplitudes, pressures, flows)
