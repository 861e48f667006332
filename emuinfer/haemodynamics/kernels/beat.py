"""One heartbeat: the loop over its steps."""

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.grid import Grid, Inflow
from emuinfer.haemodynamics.kernels.coefficients import Medium
from emuinfer.haemodynamics.kernels.health import SOLVED, find_fault
from emuinfer.haemodynamics.kernels.inflow import balance_inflows, hold_pressures
from emuinfer.haemodynamics.kernels.joints import balance_runs, solve_joints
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
from emuinfer.machinery.compiled import inner

LONG, USUAL, SHORT = 8, 2, 1  # strides: how many columns of the inflow's table a step spans
_STEPS_BETWEEN_CHECKS = 8


@inner
def run_beat(
    mesh: Mesh,
    grid: Grid,
    spectra: Spectra | None,
    inflow: Inflow,
    medium: Medium,
    probes: Probes,
    stride: int,
    system: Floats,
    trace: Floats,
) -> tuple[int, int]:
    """Advance one period; return the status, and the node at fault.

    A fault spreads through the whole network in one step. So only SHORT steps, after each of which
    the state is checked, can tell where it began. Without `spectra`, their code is not compiled.
    """
    steps, ports, sides = inflow.means.shape[1] // stride, grid.loaded.size, grid.plan.sides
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
        balance_inflows(inflow, sides + ports, step, stride, system)
        solve_joints(grid.plan.updates, sides, system)
        fill_ports(mesh, ports, system)
        expand(mesh, grid, system)
        if spectra is not None:
            collect_flows(spectra, mesh, step / steps, (step + 1) / steps)
        if stride != LONG:
            record(mesh, probes, medium.wall, inflow.period / steps, trace, step)
    return SOLVED, 0
