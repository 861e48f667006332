"""The solver as the rest of the package sees it: parameters in, one periodic beat out."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.limits import MAX_BEATS
from emuinfer.haemodynamics.grid import build_grid, locate, tabulate_inflow
from emuinfer.haemodynamics.kernels import beat
from emuinfer.haemodynamics.kernels.initial import Medium
from emuinfer.haemodynamics.kernels.periodic import Control, solve_periodic
from emuinfer.haemodynamics.kernels.scheme import points_dtype
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.physics import MMHG, Physics

PERIODIC_TOLERANCE = 1e-5  # mmHg
MIN_STEPS = 512

_REASONS = {
    beat.NEGATIVE_LOAD: "negative Windkessel: r1, r2 and c may not exceed 2",
    beat.OVERLOADED: "wall overloaded: the pressure in vessel '{}' is beyond what its wall carries",
    beat.COLLAPSED: "vessel collapsed: the area of vessel '{}' falls to nothing",
    beat.CHOKED: "flow choked: the blood in vessel '{}' outruns the pulse wave",
    beat.UNSTABLE: "unstable: the solution in vessel '{}' blows up even with shorter steps",
    beat.NOT_PERIODIC: f"not periodic: successive beats still differ after {MAX_BEATS}",
    beat.TOO_LONG: "too much work: a beat needs more time steps than the limit allows",
}
_FROM_LOADS = (beat.OVERLOADED, beat.COLLAPSED, beat.CHOKED, beat.UNSTABLE)


@dataclass(frozen=True, eq=False)
class Beat:
    """Waveforms at each site and time. After a failure they are NaN, and `reason` says why."""

    times: Floats  # s
    pressure: Floats  # mmHg
    flow: Floats  # ml/s
    area: Floats  # cm²
    reason: str
    beats: int  # run to reach the periodic state
    time_step: float  # s


class Solver:
    """Solves one model, and reports at given times and (vessel, fraction) sites."""

    def __init__(self, model: FlowModel, sites: Sequence[tuple[int, float]], times: Floats) -> None:
        self._model = model
        self._times = np.array(times, dtype=float)
        self._grid = build_grid(model.network, model.cell_counts(), model.flow_shares())
        self._inflow = tabulate_inflow(model.inflow, model.refinement)
        self._medium = _medium(model.physics, model.inflow.period)
        self._loads = np.array([astuple(load) for load in model.windkessels], dtype=float)
        self._probes = beat.Probes(*locate(self._grid, sites), self._times)
        self._dtype = points_dtype(self._grid.radius.size)
        self._control = Control(
            tolerance=PERIODIC_TOLERANCE * MMHG / model.physics.density,
            max_beats=MAX_BEATS,
            min_steps=float(MIN_STEPS * model.refinement),
            max_steps=float(model.max_steps()),
        )

    def solve(self, theta: Sequence[float] | Floats) -> Beat:
        """Return the periodic beat for (f, r1, r2, c, xi). It depends on nothing else."""
        theta = np.array(theta, dtype=float)
        signals = np.full((3, self._probes.cells.size, self._times.size), np.nan)
        if not (math.isfinite(theta.sum()) and theta[0] > 0 and theta[4] < 2):
            reason = "out of range: parameters must be finite, with f above 0 and xi below 2"
            return Beat(self._times, signals[0], signals[1], signals[2], reason, 0, 0.0)
        status, node, beats, time_step = solve_periodic(
            np.empty(2, self._dtype),
            self._grid,
            self._loads,
            self._inflow,
            self._medium,
            self._control,
            self._probes,
            theta,
            signals,
        )
        physics = self._model.physics
        pressure = (signals[beat.PRESSURE] * physics.density + physics.reference_pressure) / MMHG
        reason = "" if status == beat.SOLVED else _REASONS[status].format(self._vessel_at(node))
        if status in _FROM_LOADS and self._model.doubt:
            reason += f". {self._model.doubt.removesuffix('.')}"
        flow, area = signals[beat.FLOW], signals[beat.AREA]
        return Beat(self._times, pressure, flow, area, reason, beats, time_step)

    def _vessel_at(self, node: int) -> str:
        return self._model.network.vessels[
            np.searchsorted(self._grid.first, node, "right") - 1
        ].name


def _medium(physics: Physics, period: float) -> Medium:
    viscosity = physics.viscosity / physics.density
    layer = viscous = 0.0
    per_radius = math.sqrt(2 * math.pi * viscosity / period) * 2 * math.pi  # 2πν/δ
    if physics.friction == "power-law":
        viscous = 2 * math.pi * viscosity * (physics.profile_order + 2)
    elif physics.friction_radius is not None:
        viscous = per_radius * physics.friction_radius
    else:
        layer = per_radius / math.sqrt(math.pi)
    return Medium(
        density=float(physics.density),
        reference_pressure=physics.reference_pressure / physics.density,
        layer_friction=layer,
        viscous_friction=viscous,
        root_wall=physics.wall == "root",
    )
