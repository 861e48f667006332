"""One heartbeat: the loop over its steps."""

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.grid import Grid, Inflow
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.health import SOLVED, find_fault
from emuinfer.haemodynamics.kernels.heart import Heart, eject
from emuinfer.haemodynamics.kernels.inflow import balance_inflows, hold_pressures
from emuinfer.haemodynamics.kernels.joints import balance_runs, eliminate, find_pressures
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.ports import balance_ports, fill_ports
from emuinfer.haemodynamics.kernels.probes import Probes, record
from emuinfer.haemodynamics.kernels.scheme import condense, expand
from emuinfer.haemodynamics.kernels.spectra import (
    Spectra,
    apply_pressures,
    begin_beat,
    collect_flows,
)
from emuinfer.machinery.compiled import as_int, inner

LONG, USUAL, SHORT = 8, 2, 1  # strides: how many columns of the inflow's table a step spans
_STEPS_BETWEEN_CHECKS = 8


@inner
def run_beat(
    mesh: Mesh,
    grid: Grid,
    spectra: Spectra | None,
    inflow: Inflow,
    heart: Heart | None,
    medium: Medium,
    probes: Probes,
    stride: int,
    system: Floats,
    trace: Floats,
) -> tuple[int, int]:
    """Advance one period; return the status, and the node at fault.

    A fault spreads through the whole network in one step. So only SHORT steps, after each of which
    the state is checked, can tell where it began. What is None is left out when compiling.
    """
    steps, ports, sides = inflow.means.shape[1] // stride, grid.loaded.size, grid.plan.sides
    dt, updates = inflow.period / steps, grid.plan.updates
    if spectra is not None:
        begin_beat(spectra)
    for step in range(steps):
        if step % _STEPS_BETWEEN_CHECKS == 0 or stride == SHORT:
            status, node = find_fault(mesh, grid.segment.size, medium.wall)
            if status != SOLVED:
                return status, node
        condense(mesh, grid.bounds, medium)
        hold_pressures(mesh, ports, inflow, step, stride, medium.density)
        if spectra is not None:
            apply_pressures(spectra, mesh, (step + 0.5) / steps)
        balance_runs(mesh, grid.plan.places, system)
        balance_ports(mesh, ports, sides, medium.reference_pressure, system)
        balance_inflows(inflow, sides + ports, sides + grid.heart, step, stride, system)
        done = as_int(0)
        if heart is not None:
            eliminate(updates, done, grid.plan.inwards, system)
            done, impedance = grid.plan.inwards, 1.0 / system[grid.heart]
            behind = medium.reference_pressure + impedance * system[sides + grid.heart]
            system[sides + grid.heart] += eject(mesh, heart, step, stride, dt, behind, impedance)
        eliminate(updates, done, updates.shape[0], system)
        find_pressures(sides, system)
        fill_ports(mesh, ports, system)
        expand(mesh, grid, system)
        if spectra is not None:
            collect_flows(spectra, mesh, step / steps, (step + 1) / steps)
        if stride != LONG:
            record(mesh, probes, medium.wall, dt, trace, step)
    return SOLVED, 0
