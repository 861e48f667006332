"""One heartbeat: the time loop, what it watches and what it records."""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.grid import Grid, Inflow
from emuinfer.haemodynamics.kernels.boundaries import (
    Outlets,
    prepare_outlets,
    step_inlet,
    step_junctions,
    step_outlets,
)
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.points import Points
from emuinfer.haemodynamics.kernels.scheme import commit_step, evaluate_fluxes, full_step, half_step
from emuinfer.haemodynamics.kernels.spectra import (
    Spectra,
    apply_pressures,
    begin_beat,
    collect_flows,
)
from emuinfer.haemodynamics.kernels.walls import Wall, dilation_range, wave_speed
from emuinfer.machinery.compiled import inner, kernel

PRESSURE, FLOW, AREA = range(3)
SOLVED, OVERLOADED, COLLAPSED, CHOKED, UNSTABLE, NOT_PERIODIC, TOO_LONG = range(7)
_STEPS_BETWEEN_CHECKS = 16


class Probes(NamedTuple):
    """Where to report."""

    cells: Array
    weights: Floats  # how far through each cell


@inner
def run_beat(
    nodes: Points,
    cells: Points,
    outlets: Outlets,
    spectra: Spectra,
    grid: Grid,
    inflow: Inflow,
    medium: Medium,
    probes: Probes,
    dt: float,
    trace: Floats,
) -> tuple[int, int, float]:
    """Advance one period; return the status, the node at fault, and the largest `signal_rate`.

    The last step is shortened to end on the period. So dt is free, and the result is a continuous
    function of it, with no jump when the number of steps changes.
    """
    count, wall, spectral = grid.vessel.size, medium.wall, spectra.impedances.size > 0
    whole_steps = trace.shape[0] - 1
    step_dt, fastest = dt, 0.0
    begin_beat(spectra)
    for step in range(whole_steps + 1):
        evaluate_fluxes(nodes, count, wall)
        _record(nodes, probes, trace, step)
        if step % _STEPS_BETWEEN_CHECKS == 0:
            rate, healthy = signal_rate(nodes, count, medium)
            if not healthy:
                status, node = _find_fault(nodes, count, wall)
                return status, node, fastest
            fastest = max(fastest, rate)
        if step == whole_steps:
            step_dt = max(inflow.period - whole_steps * dt, 1e-9 * dt)
        if step == 0 or step == whole_steps:
            prepare_outlets(outlets, step_dt)
        half_step(nodes, cells, count, step_dt)
        evaluate_fluxes(cells, count, wall)
        full_step(nodes, cells, count, step_dt)
        step_inlet(nodes, cells, inflow, step * dt, step_dt, dt)
        step_junctions(nodes, cells, grid, step_dt, wall)
        start, end = step * dt / inflow.period, (step * dt + step_dt) / inflow.period
        if spectral:
            apply_pressures(spectra, outlets, end)
        step_outlets(nodes, cells, outlets, step_dt, medium.reference_pressure, wall)
        if spectral:
            collect_flows(spectra, outlets, start, end)
        _hold_padding(nodes, grid.last[-1], count)
        commit_step(nodes, count)
    return SOLVED, 0, fastest


@inner
def signal_rate(nodes: Points, count: int, medium: Medium) -> tuple[float, bool]:
    """Return the rate whose inverse is the longest stable step, and whether the state is sound."""
    fastest, faults, wall = 0.0, 0, medium.wall
    least, most = dilation_range(wall)
    carried = 2.0 * medium.momentum_correction - 1.0
    for i in range(count):
        per_area = nodes.per_rest_area[i] * nodes.compression[i] ** 2
        speed, wave = abs(nodes.flow[i]) * per_area, wave_speed(wall, nodes, i)
        drag = (nodes.layer_drag[i] + nodes.viscous_drag[i] * nodes.compression[i]) * (
            nodes.compression[i]
        )
        fastest = max(fastest, (carried * speed + wave) * nodes.per_spacing[i] + 0.5 * drag)
        in_range = (nodes.dilation[i] > least) & (nodes.dilation[i] < most)
        faults += not (in_range & (speed < wave))
    return fastest, faults == 0


@inner
def _find_fault(nodes: Points, count: int, wall: Wall) -> tuple[int, int]:
    least, most = dilation_range(wall)
    for i in range(count):
        if nodes.dilation[i] >= most:
            return OVERLOADED, i
        if nodes.dilation[i] <= least:
            return COLLAPSED, i
        area = nodes.rest_area[i] * nodes.dilation[i]
        if abs(nodes.flow[i]) >= area * wave_speed(wall, nodes, i):
            return CHOKED, i
    for i in range(count):
        if not np.isfinite(nodes.dilation[i] + nodes.flow[i]):
            return UNSTABLE, i
    return UNSTABLE, 0


@inner
def _hold_padding(nodes: Points, last: int, count: int) -> None:
    for i in range(last + 1, count):
        nodes.next_dilation[i], nodes.next_flow[i] = nodes.next_dilation[last], 0.0


@inner
def _record(nodes: Points, probes: Probes, trace: Floats, step: int) -> None:
    for k in range(probes.cells.size):
        i, j, far = probes.cells[k], np.uint32(probes.cells[k] + 1), probes.weights[k]
        near = 1.0 - far
        trace[step, k, PRESSURE] = near * nodes.pressure[i] + far * nodes.pressure[j]
        trace[step, k, FLOW] = near * nodes.flow[i] + far * nodes.flow[j]
        trace[step, k, AREA] = (
            near * nodes.rest_area[i] * nodes.dilation[i]
            + far * nodes.rest_area[j] * nodes.dilation[j]
        )


@kernel
def resample(
    trace: Floats, dt: float, period: float, times: Floats, first: int, column: int, values: Floats
) -> None:
    """Interpolate one column of the trace with cubics, to `values[probe − first, time]`."""
    for j in range(times.size):
        position = (times[j] if 0.0 <= times[j] <= period else times[j] % period) / dt
        i = min(max(int(position), 1), trace.shape[0] - 3)
        x = position - i
        outer, middle = x * (x - 1.0) / 6.0, (x + 1.0) * (x - 2.0) / 2.0
        for row in range(values.shape[0]):
            k = first + row
            values[row, j] = outer * (
                (x + 1.0) * trace[i + 2, k, column] - (x - 2.0) * trace[i - 1, k, column]
            ) + middle * ((x - 1.0) * trace[i, k, column] - x * trace[i + 1, k, column])
