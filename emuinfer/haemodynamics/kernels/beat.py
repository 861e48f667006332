"""One heartbeat: the time loop, what it watches and what it records."""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.grid import Grid, Inflow
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.inflow import feed_joints, hold_pressures
from emuinfer.haemodynamics.kernels.joints import read_ends, settle_ends, sum_ends
from emuinfer.haemodynamics.kernels.links import solve_links, weigh_links
from emuinfer.haemodynamics.kernels.mesh import Mesh, Points
from emuinfer.haemodynamics.kernels.ports import load_joints, prepare_ports, settle_ports
from emuinfer.haemodynamics.kernels.scheme import full_step, half_step, set_fluxes, set_speeds
from emuinfer.haemodynamics.kernels.spectra import (
    Spectra,
    apply_pressures,
    begin_beat,
    collect_flows,
)
from emuinfer.haemodynamics.kernels.viscous import Voigt, add_viscous_pressure, factorise
from emuinfer.haemodynamics.kernels.walls import Wall, dilation_range
from emuinfer.machinery.compiled import inner, kernel

PRESSURE, FLOW, AREA, VISCOUS = range(4)  # the last is of the middle of the step that follows
SOLVED, OVERLOADED, COLLAPSED, CHOKED, UNSTABLE, NOT_PERIODIC, TOO_LONG = range(7)
_STEPS_BETWEEN_CHECKS = 16


class Probes(NamedTuple):
    """Where to report."""

    cells: Array
    weights: Floats  # how far through each cell


@inner
def run_beat(
    mesh: Mesh,
    spectra: Spectra,
    voigt: Voigt | None,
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
    nodes, cells, ports, joints = mesh.nodes, mesh.cells, mesh.ports, grid.joints
    count, wall, spectral = grid.segment.size, medium.wall, spectra.impedances.size > 0
    whole_steps = trace.shape[0] - 1
    step_dt, fastest = dt, 0.0
    begin_beat(spectra)
    set_fluxes(nodes, count, medium)
    read_ends(mesh, joints)
    for step in range(whole_steps + 1):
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
            prepare_ports(ports, joints.loaded.size, step_dt)
        start, end = step * dt, step * dt + step_dt
        weigh_links(mesh, joints, step_dt, medium)
        half_step(nodes, cells, count, step_dt, medium)
        sum_ends(mesh, joints, step_dt, medium)
        hold_pressures(ports, joints.loaded.size, inflow, end, dt, medium.density)
        if spectral:
            apply_pressures(spectra, ports, end / inflow.period)
        load_joints(mesh, joints, step_dt, medium.reference_pressure)
        feed_joints(mesh, joints, inflow, start, end, dt)
        if voigt is not None:
            # The damping of a stenosis changes too fast for old factors to serve.
            if step % _STEPS_BETWEEN_CHECKS == 0 or step == whole_steps or medium.has_losses:
                set_speeds(nodes, count, medium)
                factorise(mesh, grid, voigt, step_dt)
            add_viscous_pressure(mesh, grid, voigt, step_dt, wall)
            _record_viscous(nodes, probes, trace, step)
        solve_links(mesh, joints, step_dt)
        settle_ports(mesh, joints)
        settle_ends(mesh, joints)
        if spectral:
            collect_flows(spectra, ports, start / inflow.period, end / inflow.period)
        full_step(nodes, cells, count, step_dt, medium)
    return SOLVED, 0, fastest


@inner
def signal_rate(nodes: Points, count: int, medium: Medium) -> tuple[float, bool]:
    """Return the rate whose inverse is the longest stable step, and whether the state is sound."""
    set_speeds(nodes, count, medium)
    least, most = dilation_range(medium.wall)
    fastest, faults = 0.0, 0
    for i in range(1, count):
        fastest = max(fastest, nodes.signal_rate[i])
        in_range = (nodes.dilation[i] > least) & (nodes.dilation[i] < most)
        faults += not (in_range & (nodes.speed[i] < nodes.wave_speed[i]))
    return fastest, faults == 0


@inner
def _find_fault(nodes: Points, count: int, wall: Wall) -> tuple[int, int]:
    least, most = dilation_range(wall)
    for i in range(1, count):
        if nodes.dilation[i] >= most:
            return OVERLOADED, i
        if nodes.dilation[i] <= least:
            return COLLAPSED, i
        if nodes.speed[i] >= nodes.wave_speed[i]:
            return CHOKED, i
    for i in range(1, count):
        if not np.isfinite(nodes.dilation[i] + nodes.flow[i]):
            return UNSTABLE, i
    return UNSTABLE, 0


@inner
def _record(nodes: Points, probes: Probes, trace: Floats, step: int) -> None:
    for k in range(probes.cells.size):
        i, j, far = probes.cells[k], np.uint32(probes.cells[k] + 1), probes.weights[k]
        near = 1.0 - far
        trace[step, k, PRESSURE] = near * nodes.pressure[i] + far * nodes.pressure[j]
        trace[step, k, FLOW] = near * nodes.flow[i] + far * nodes.flow[j]
        trace[step, k, AREA] = (
            near * nodes.dilation[i] / nodes.per_rest_area[i]
            + far * nodes.dilation[j] / nodes.per_rest_area[j]
        )


@inner
def _record_viscous(nodes: Points, probes: Probes, trace: Floats, step: int) -> None:
    for k in range(probes.cells.size):
        near, far = (
            nodes.viscous_pressure[probes.cells[k]],
            nodes.viscous_pressure[probes.cells[k] + 1],
        )
        trace[step, k, VISCOUS] = near + probes.weights[k] * (far - near)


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
